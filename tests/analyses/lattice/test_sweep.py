import math

import numpy as np
import pytest
from conftest import CONFIGS, reference_rows

import cvmtc
from cvmtc.analyses.lattice.comparisons import onsager
from cvmtc.symbolic import plaquette as p

QUANTITIES = ("free_energy", "energy", "entropy", "magnetization", "specific_heat", "susceptibility")


@pytest.mark.parametrize("row", reference_rows("thermodynamics.csv"), ids=lambda row: "-".join(list(row.values())[:4]))
def test_independent_values(row):
    T, h = float(row["temperature"]), float(row["field"])
    (point,) = cvmtc.sweep(row["lattice"], cluster=row["cluster"], temperatures=T, fields=h)
    assert [getattr(point, name) for name in QUANTITIES] == pytest.approx([float(row[n]) for n in QUANTITIES], abs=2e-8)


@pytest.mark.parametrize(("T", "h"), [(0.05, 0), (0.3, 0), (1, -0.2), (0.2, 1e-4), (5, 30)])
def test_a_chain_is_exact(T, h):
    (point,) = cvmtc.sweep(dim=1, temperatures=T, fields=h)
    root = math.sqrt(math.sinh(h / T) ** 2 + math.exp(-4 / T))
    assert point.free_energy == pytest.approx(-1 - T * math.log(math.cosh(h / T) + root), rel=1e-12)
    assert point.magnetization == pytest.approx(math.sinh(h / T) / root, abs=1e-9)
    assert point.susceptibility == pytest.approx(math.cosh(h / T) * math.exp(-4 / T) / root**3 / T, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "T", "h"),
    [
        ({"lattice": "kagome"}, 1.8, 0.3),
        ({"lattice": "square", "coupling": -1}, 1.5, 2.0),
        ({"lattice": "fcc", "coupling": -1}, 1.5, 7.0),
        ({"dim": 40, "cluster": "cube"}, 60, 0.5),
        ({"lattice": "square", "cluster": "2x6"}, 2.0, 0.1),
    ],
)
def test_derivatives_of_the_free_energy(system, T, h):
    step = 1e-4
    grid = cvmtc.sweep(temperatures=[T - step, T, T + step], fields=[h - step, h, h + step], **system)
    point, colder, hotter, lower, higher = (grid[i] for i in (4, 3, 5, 1, 7))
    differences = [
        colder.free_energy - hotter.free_energy,
        hotter.energy - colder.energy,
        lower.free_energy - higher.free_energy,
        higher.magnetization - lower.magnetization,
    ]
    expected = [point.entropy, point.specific_heat, point.magnetization, point.susceptibility]
    assert np.array(differences) / (2 * step) == pytest.approx(expected, rel=2e-6)
    assert point.free_energy == pytest.approx(point.energy - T * point.entropy, rel=1e-11)


def test_a_row_does_not_depend_on_the_grid():
    grid = np.linspace(3, 6, 13).tolist()
    up, down = (cvmtc.sweep(dim=3, cluster="cube", temperatures=Ts) for Ts in (grid, grid[::-1]))
    assert up == down[::-1]
    assert up[5:6] == cvmtc.sweep(dim=3, cluster="cube", temperatures=grid[5])


@pytest.mark.parametrize("lattice", ["square", "cubic", "fcc"])
def test_classical_exponents_next_to_the_critical_point(lattice):
    t_c = cvmtc.critical(lattice).t_c
    near, nearer, above = cvmtc.sweep(lattice, temperatures=t_c * (1 + np.array([-1e-6, -1e-8, 1e-8])))
    assert near.magnetization / nearer.magnetization == pytest.approx(10, rel=1e-3)
    assert above.susceptibility / nearer.susceptibility == pytest.approx(2, rel=1e-3)
    assert (nearer.phase, above.phase, above.magnetization) == ("ferromagnetic", "paramagnetic", 0)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["plaquette", "2x3", "3x3", "2x5"])
def test_at_the_critical_point_the_susceptibility_is_huge_or_withheld(cluster):
    t_c = cvmtc.critical("square", cluster=cluster).t_c
    (point,) = cvmtc.sweep("square", cluster=cluster, temperatures=t_c, strict=False)
    assert point.status == "not-converged" or point.susceptibility > 1e12


@pytest.mark.parametrize(("lattice", "z"), [("cubic", 6), ("fcc", 12)])
def test_cold_states_are_ordered_not_mixtures(lattice, z):
    """A mixture of up and down would have a spurious entropy of ln 2; the true state has single flipped spins."""
    (point,) = cvmtc.sweep(lattice, temperatures=0.05)
    gap = 2 * z / 0.05
    assert (point.magnetization, point.free_energy) == pytest.approx((1, -z / 2))
    assert point.specific_heat == pytest.approx(gap**2 * math.exp(-gap), rel=1e-9, abs=0)


def test_cold_states_in_many_dimensions():
    (point,) = cvmtc.sweep(dim=10**6, temperatures=0.05)
    assert (point.magnetization, point.energy) == (1, -1e6)


def test_the_antiferromagnet_mirrors_the_ferromagnet():
    (ferro,), (anti,) = (cvmtc.sweep(dim=3, temperatures=3.5, coupling=J) for J in (1, -1))
    assert (anti.order_parameter, anti.specific_heat) == pytest.approx((ferro.magnetization, ferro.specific_heat))
    assert (anti.phase, anti.magnetization) == ("antiferromagnetic", 0)
    (cold,) = cvmtc.sweep(dim=3, temperatures=0.3, fields=1, coupling=-1)
    assert (cold.order_parameter, cold.entropy) == pytest.approx((1, 0), abs=1e-9)


def test_a_first_order_transition_is_discontinuous_in_the_order_but_not_the_free_energy():
    below, above = cvmtc.sweep("fcc", coupling=-1, temperatures=[1.893302, 1.893304])
    assert (below.order_parameter > 0.8, above.order_parameter) == (True, 0)
    assert below.free_energy == pytest.approx(above.free_energy, abs=2e-6)


@pytest.mark.slow
def test_the_kagome_antiferromagnet_has_paulings_entropy():
    (point,) = cvmtc.sweep("kagome", coupling=-1, temperatures=0.05)
    assert point.entropy == pytest.approx(math.log(2) + 2 / 3 * math.log(3 / 4))


@pytest.mark.slow
def test_a_given_supercell_is_searched():
    automatic, given = (
        cvmtc.sweep(CONFIGS / "annni.toml", cluster="pair", temperatures=3, supercell=cell)[0]
        for cell in (None, "1x1x16")
    )
    assert "1x1x16" in given.supercells
    assert "incommensurate" in given.note
    assert given.free_energy < automatic.free_energy
    assert given.wavevector == pytest.approx((0, 0, 2 * math.pi * 3 / 16))


@pytest.mark.parametrize(("dim", "T"), [(2, 2.0), (2, 3.0), (3, 4.0), (6, 9.0)])
def test_messages_satisfy_the_papers_updates(dim, T):
    (point,) = cvmtc.sweep(dim=dim, temperatures=T, messages=True)
    values = {p.d: dim, p.J: 1, p.beta: 1 / T, p.U: point.U, p.u_P: point.u_P, p.u_L: point.u_L}
    assert point.U > 0
    for field, update in p.updates().items():
        assert float(update.xreplace(p.traces()).subs(values)) == pytest.approx(values[field], abs=1e-11)


@pytest.mark.parametrize("T", [1.2, 8.0])
def test_onsagers_curves_meet_a_large_cluster_away_from_the_transition(T):
    (point,) = cvmtc.sweep("square", cluster="3x3", temperatures=T)
    names = ("free_energy", "energy", "entropy", "order_parameter", "specific_heat")
    assert [getattr(onsager(T), name) for name in names] == pytest.approx([getattr(point, n) for n in names], abs=1e-6)
