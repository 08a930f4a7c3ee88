"""The exact route, the simulation from end to end, and the choice between them."""

import math
from decimal import Decimal, localcontext

import exact
import pytest
from conftest import CONFIGS, LATTICES, slow

import cvmtc


def covers(result, true):
    """Three times the uncertainty: the seed is fixed, but rounding may differ between machines."""
    return abs(result.beta_c - true) < 3 * result.uncertainty


def test_planar_lattices_are_exact(write):
    text, beta_c = exact.honeycomb(1, 0.8, 0.6)
    result = cvmtc.extrapolate(write(text), coupling=-2)
    assert (result.beta_c, result.uncertainty, result.transition) == (
        pytest.approx(beta_c / 2, rel=1e-12),
        0,
        "continuous",
    )
    assert result.method.startswith("exact")


def test_any_number_of_exact_digits(cli):
    with localcontext(prec=80):
        onsager = (1 + Decimal(2).sqrt()).ln() / 2 / Decimal("0.3")
    (row,) = cli("extrapolate --dim 2 --coupling 0.3 --digits 60 --csv").rows
    assert abs(Decimal(row["beta_c"]) - onsager) < Decimal("1e-59")


@pytest.mark.parametrize(
    ("options", "true"),
    [
        ({"lattice": "kagome"}, 0.4665660103),
        ({"lattice": "cubic", "coupling": -1}, 0.221654626),
        slow({"lattice": "square", "spin": 1, "crystal_field": 1}, 1 / 1.3986),
        slow({"lattice": "square", "potts": 3}, math.log(1 + math.sqrt(3))),
        slow({"lattice": LATTICES / "square-j2-1.toml"}, 1 / 2.082),
    ],
    ids=["kagome", "antiferromagnet", "blume-capel", "potts", "stripes"],
)
def test_the_simulation_covers_the_truth(options, true):
    result = cvmtc.extrapolate(**options, method="monte-carlo", precision=0.006)
    assert (covers(result, true), result.uncertainty < 0.007 * true) == (True, True)
    assert (result.method.startswith("Monte Carlo"), result.transition != "first-order") == (True, True)


@pytest.mark.slow
def test_uncoupled_layers_are_simulated_one_by_one(write):
    layers = write((CONFIGS / "layered.toml").read_text().replace("J = 0.2", "J = 0"))
    assert covers(cvmtc.extrapolate(layers, method="monte-carlo", precision=0.01), math.asinh(1) / 2)


def test_a_seed_gives_one_result_with_any_threads():
    first, second, other = (
        cvmtc.extrapolate(dim=3, method="monte-carlo", precision=0.02, seed=seed, threads=threads)
        for seed, threads in ((5, 1), (5, 3), (6, 3))
    )
    assert first == second
    assert other.beta_c != first.beta_c


@pytest.mark.slow
def test_a_first_order_transition(cli, tmp_path):
    (row,) = cli("extrapolate --dim 3 --potts 6 --precision 0.01 --plot histograms.png --csv").rows
    assert (row["transition"], float(row["beta_c"])) == ("first-order", pytest.approx(0.7392, rel=3e-3))
    assert (tmp_path / "histograms.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        "--lattice triangular --coupling -1",
        "--lattice pyrochlore --coupling -1",
        "--dim 2 --coupling -1 --field 4.5",
    ],
)
def test_what_does_not_order_gets_no_number(cli, options):
    result = cli(f"extrapolate {options} --method monte-carlo --csv")
    assert (result.status, result.rows[0]["status"], result.rows[0]["t_c"]) == (0, "no-transition", "0.0")
    assert "no transition found above T" in result.err


@pytest.mark.slow
def test_a_kosterlitz_thouless_transition_is_not_simulated_as_a_sharp_one():
    """This antiferromagnet has six ground states, and orders as the six-state clock model does."""
    lattice = cvmtc.Lattice([[1, 0], [0.5, 3**0.5 / 2]], [{"shell": 1, "J": -1}, {"shell": 2, "J": 0.5}])
    result = cvmtc.extrapolate(lattice, method="monte-carlo", strict=False)
    assert (result.status, "Kosterlitz-Thouless" in result.note) == ("not-converged", True)


def test_a_ferromagnet_in_a_field_needs_no_simulation():
    result = cvmtc.extrapolate("fcc", spin=1, field=0.1)
    assert (result.status, result.method) == ("no-transition", "exact")


@pytest.mark.slow
def test_the_table_of_a_lattice_gets_its_true_value():
    *clusters, true = cvmtc.ladder_table(LATTICES / "bcc-j1-j2.toml")
    assert (true.cluster, true.beta_c) == ("reference", pytest.approx(0.11048, rel=2e-3))
    assert clusters[1].relative_error == pytest.approx(clusters[1].beta_c / true.beta_c - 1)
    assert true.reference_source.startswith("computed here")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--dim 3 --method exact", "do not cross"),
        ("--dim 3 --digits 20", "do not cross"),
        ("--dim 3 --spin 1 --method series", "two states"),
        ("--dim 2 --method monte-carlo --order 9", "--method series"),
        ("--dim 3 --precision 0", "the precision"),
        ("--dim 3 --seed -1", "the seed"),
    ],
)
def test_refusals(cli, options, words):
    result = cli(f"extrapolate {options}")
    assert (result.status, words in result.err) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "true", "kind"),
    [("fcc-antiferromagnet", 0.581, "first-order"), ("stacked-triangular-af", 0.343, "continuous")],
)
def test_frustrated_defaults(name, true, kind):
    result = cvmtc.extrapolate(LATTICES / f"{name}.toml")
    assert (result.beta_c, result.transition) == (pytest.approx(true, abs=0.007), kind)
    assert result.uncertainty < 0.01 * true


@pytest.mark.slow
@pytest.mark.parametrize("precision", [None, 0.01])
def test_small_samples_do_not_set_a_first_order_transition(precision):
    """Planes of the fcc antiferromagnet flip at no cost, so 1,728 sites still order 1.8% too hot.

    The simulation of cvmtc 0.3.0, a separate code, gave 1.738 +- 0.002.
    """
    result = cvmtc.extrapolate("fcc", coupling=-1, precision=precision)
    assert abs(result.t_c - 1.738) < 2 * math.hypot(result.t_c_uncertainty, 0.002)


def test_a_term_that_only_helps_a_ferromagnet_brings_no_other_waves():
    square = {"points": [[0, 0], [1, 0], [0, 1], [1, 1]], "J": 0.4}
    result = cvmtc.extrapolate(cvmtc.Lattice([[1, 0], [0, 1]], [{"shell": 1, "J": 1}], terms=[square]), precision=0.02)
    assert (result.wavevector, "long period" in (result.note or "")) == ((0, 0), False)
    assert 0.9 < result.cvm_beta_c / result.beta_c < 1


@pytest.mark.slow
@pytest.mark.parametrize("model", [{"lattice": "fcc", "coupling": -1, "field": 7}, {"lattice": CONFIGS / "alloy.toml"}])
def test_a_latent_heat_is_found_in_a_field_and_with_terms(model):
    """Tetrahedra are about 8% too hot in zero field, too."""
    result = cvmtc.extrapolate(**model)
    assert (result.transition, result.uncertainty < 0.01 * result.beta_c) == ("first-order", True)
    assert result.cvm_beta_c / result.beta_c == pytest.approx(0.92, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(("lattice", "D"), [("cubic", 2.95), ("fcc", 5.9)])
def test_a_strongly_first_order_transition_is_where_the_cluster_has_it(lattice, D):
    """Both phases are nearly frozen, so a cluster is nearly exact."""
    result = cvmtc.extrapolate(lattice, spin=1, crystal_field=D, precision=0.003)
    assert (result.transition, covers(result, result.cvm_beta_c)) == ("first-order", True)


@pytest.mark.slow
def test_a_weak_first_order_transition_in_a_field_is_not_called_rounded():
    """The first-order line of this model goes on to about three times this field."""
    result = cvmtc.extrapolate(dim=3, potts=3, field=0.0005, strict=False)
    assert (result.status, "still grows" in result.note) == ("not-converged", True)


@pytest.mark.slow
@pytest.mark.parametrize(("field", "kind"), [(-6, "continuous"), (9, "first-order")])
def test_the_samples_leave_room_for_an_order_of_period_four(field, kind):
    vectors = [[-0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0.5, 0.5, -0.5]]
    lattice = cvmtc.Lattice(vectors, [{"shell": 1, "J": -1}, {"shell": 2, "J": -0.5}])
    result = cvmtc.extrapolate(lattice, field=field, precision=0.01)
    tetrahedron = cvmtc.critical(lattice, field=field, cluster="diameter:2")
    assert (result.transition, result.t_c) == (kind, pytest.approx(tetrahedron.t_c, rel=0.08))
