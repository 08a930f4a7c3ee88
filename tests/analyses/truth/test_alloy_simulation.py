"""`extrapolate --composition`, against exact and independent values."""

import math
from itertools import product

import numpy as np
import pytest
from conftest import DATA
from scipy.special import softmax

import cvmtc
from cvmtc.analyses.references import reference
from cvmtc.analyses.truth.by_alloy_simulation import _piece
from cvmtc.analyses.truth.request import Request
from cvmtc.readers.catalog import resolve


def assert_agrees(result, t_c, its_error=0.0, precision=0.01):
    assert result.t_c_uncertainty < precision * t_c
    assert abs(result.t_c - t_c) < 3 * math.hypot(result.t_c_uncertainty, its_error)


def yangs_binodal(x):
    """Where the spontaneous magnetization of the square ferromagnet is that of the alloy."""
    return 2 / math.asinh((1 - (2 * x - 1) ** 8) ** -0.25)


@pytest.mark.slow
@pytest.mark.parametrize("is_held", [False, True])
def test_the_kernel_samples_a_small_alloy_as_enumeration_does(is_held):
    from cvmtc.numeric.monte_carlo.alloy.ensemble import _STIFFNESS, Box, Ensemble

    triangles = [{"points": [[0, 0], [1, 0], [0, 1]], "J": 0.15}]
    piece = _piece(Request(resolve(cvmtc.Lattice(np.eye(2), [{"shell": 1, "J": -1}], terms=triangles))))
    spins = np.array(list(product((1, -1), repeat=16))).reshape(-1, 4, 4)
    energies = np.zeros(len(spins))
    for sites, _, J in piece.interactions:
        energies -= J * np.prod([np.roll(spins, -site[:2], (1, 2)) for site in sites], axis=0).sum(axis=(1, 2))
    sums = spins.sum(axis=(1, 2))
    weights = softmax(-0.3 * energies + 0.2 * sums - is_held * _STIFFNESS * (sums - 8) ** 2 / 2)

    ensemble = Ensemble(Box(piece, (4, 4)), np.random.default_rng(0), 0.5)
    ensemble.betas[:], ensemble.fields[:], ensemble.is_held[:] = 0.3, 0.2, is_held
    averages = ensemble.measure(4800)
    measured = averages.energy.mean(), averages.magnetization.mean()
    assert measured == pytest.approx((weights @ energies / 16, weights @ sums / 16), abs=4e-3)


@pytest.mark.slow
@pytest.mark.parametrize("x", [0.02, 0.12, 0.15, 0.3])
def test_the_square_ferromagnet_unmixes_on_yangs_binodal(x):
    """At 0.02, a sample that is merely cooled does not unmix until it is 30% too cold."""
    result = cvmtc.extrapolate("square", composition=x)
    assert_agrees(result, yangs_binodal(x))
    assert (result.transition, result.order) == ("first-order", "disordered")
    assert (result.composition_ordered, result.field) == pytest.approx((1 - x, 0), abs=0.02)


@pytest.mark.slow
def test_the_top_of_the_cubic_gap_is_the_curie_point():
    """It comes out 0.6% too hot if long waves of the composition do not relax."""
    curie_beta = reference("cubic").beta_c
    assert cvmtc.extrapolate("cubic", composition=0.5).beta_c == pytest.approx(curie_beta, rel=0.003)


@pytest.mark.slow
def test_the_square_antiferromagnet_orders_where_strips_do_in_its_field():
    result = cvmtc.extrapolate("square", coupling=-1, composition=0.42)
    strips = cvmtc.extrapolate("square", coupling=-1, field=result.field, method="strips")
    assert_agrees(result, strips.t_c)
    assert (result.transition, result.order) == ("continuous", "2-sublattice")


@pytest.mark.slow
def test_an_order_that_small_samples_show_early_is_not_taken_for_a_second_phase():
    """On strips, the critical line has this composition at a field of 2."""
    t_c = cvmtc.extrapolate("square", coupling=-1, field=2, method="strips").t_c
    assert_agrees(cvmtc.extrapolate("square", coupling=-1, composition=0.57292), t_c)


@pytest.mark.slow
def test_where_the_boundary_is_steep_the_error_bar_covers_that_of_the_composition():
    """Strips put the transition in the field 3 at T = 1.29145. Cylinders up to 16 wide have this composition there."""
    assert_agrees(cvmtc.extrapolate("square", coupling=-1, composition=0.61418), 1.29145, precision=0.015)


@pytest.mark.slow
def test_fcc_at_equal_parts_orders_as_it_does_in_zero_field():
    result = cvmtc.extrapolate("fcc", coupling=-1, composition=0.5)
    in_zero_field = cvmtc.extrapolate("fcc", coupling=-1)
    assert_agrees(result, in_zero_field.t_c, in_zero_field.t_c_uncertainty)
    assert (result.transition, result.order) == ("first-order", "L1_0")


@pytest.mark.slow
def test_fcc_at_a_quarter_orders_a_little_below_the_tetrahedron():
    """The tetrahedron gives 1.9315 here. At equal parts it is 9% too hot, and L1_2 is the less frustrated order."""
    result = cvmtc.extrapolate("fcc", coupling=-1, composition=0.25)
    assert 1.9315 / 1.09 < result.t_c < 1.9315 / 1.03
    assert result.t_c_uncertainty < 0.005 * result.t_c
    assert (result.transition, result.order) == ("first-order", "L1_2")
    assert result.composition_ordered == pytest.approx(0.253, abs=0.003)


@pytest.mark.slow
def test_layers_order_well_above_where_cooling_shows_it():
    """Cooled, they stay disordered down to 130 K. The cluster of seven sites, which has no hysteresis, gives 138.84."""
    result = cvmtc.extrapolate(DATA / "alloys" / "layered-vacancies", composition=0.5)
    assert (result.transition, result.t_c) == ("first-order", pytest.approx(138.84, rel=0.01))


@pytest.mark.slow
def test_the_command_draws_the_true_transition_over_the_clusters_diagram(cli, tmp_path):
    pure, row = cli("extrapolate --dim 2 --composition 0,0.02 --csv --plot gap.svg").rows
    assert (pure["status"], row["order"], row["composition"]) == ("no-transition", "disordered", "0.02")
    assert all(label in (tmp_path / "gap.svg").read_text() for label in ("Monte Carlo", "two phases"))


@pytest.mark.slow
def test_critical_takes_the_simulation_as_its_reference_whatever_the_threads():
    point = cvmtc.critical("square", composition=0.02, reference="full")
    assert point.reference_t_c == cvmtc.extrapolate("square", composition=0.02, threads=1).t_c
    assert (point.reference_transition, point.reference_t_c_uncertainty > 0) == ("first-order", True)


def test_a_chain_and_a_pure_component_have_no_transition(cli):
    for options in ("--dim 1 --composition 0.3", "--dim 3 --composition 0,1"):
        assert {row["status"] for row in cli(f"extrapolate {options} --csv").rows} == {"no-transition"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--dim 2 --composition 0.3,1.2", "from 0 to 1"),
        ("--dim 2 --composition 0.3 --field 1", "does not go with --composition"),
        ("--dim 2 --composition 0.3 --spin 1", "binary alloy"),
        ("--dim 2 --composition 0.3 --method strips", "is for --method monte-carlo"),
        ("--dim 4 --composition 0.3", "up to 3 dimensions"),
        ("--dim 3 --composition 0.0001", "too dilute"),
    ],
)
def test_what_cannot_be_simulated_is_refused(cli, options, message):
    run = cli(f"extrapolate {options}")
    assert (run.status, message in run.err) == (2, True)
