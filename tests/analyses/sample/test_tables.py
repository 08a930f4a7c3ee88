"""Finite models with any number of states, and with forbidden ones."""

import csv
import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from exact import enumerate_tables, uai_text

import cvmtc


def random_model(seed, is_tree=False):
    rng = np.random.default_rng(seed)
    states = rng.integers(1 if seed % 5 == 0 else 2, 3 if seed % 3 == 0 else 5, 8).tolist()
    if is_tree:
        scopes = [rng.permutation([rng.integers(0, new), new]).tolist() for new in range(1, 6)] + [[7, 2, 6]]
    else:
        scopes = [rng.choice(8, rng.integers(1, 4), replace=False).tolist() for _ in range(10)]
    shapes = [[states[variable] for variable in scope] for scope in scopes]
    tables = [np.exp(rng.normal(0, 0.5, shape)) * (rng.random(shape) > 0.25 * (seed % 4 > 0)) for shape in shapes]
    evidence = {int(variable): int(rng.integers(states[variable])) for variable in rng.choice(8, seed % 3)}
    return states, list(zip(scopes, tables, strict=True)), evidence


@pytest.fixture
def saved(write):
    def save(states, factors, evidence=()):
        pairs = dict(evidence).items()
        write(" ".join(map(str, [len(pairs), *(x for pair in pairs for x in pair)])), "model.uai.evid")
        return write(uai_text(states, factors), "model.uai")

    return save


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize(
    ("is_tree", "options"),
    [(False, {"cluster": "exact"}), (True, {"cluster": "pair"}), (True, {"solver": "double-loop"})],
)
def test_against_enumeration(saved, seed, is_tree, options):
    model = random_model(seed, is_tree)
    log_z, marginals, energy = enumerate_tables(*model, beta=1.3)
    if log_z == -math.inf:
        with pytest.raises(cvmtc.InputError, match=r"probability zero|forbid every state"):
            cvmtc.solve(saved(*model), 1.3, **options)
        return
    solution = cvmtc.solve(saved(*model), 1.3, **options)
    assert (solution.log_z, 8 * solution.energy) == pytest.approx((log_z, energy), abs=1e-7)
    assert solution.probabilities == pytest.approx(marginals, abs=1e-7)
    assert not solution.probabilities[marginals == 0].any()


def test_the_default_is_close_on_loopy_models(saved):
    errors = []
    for model in map(random_model, range(40)):
        log_z, marginals, _ = enumerate_tables(*model)
        if log_z > -math.inf:
            errors.append(abs(cvmtc.solve(saved(*model)).probabilities - marginals).max())
    assert len(errors) > 20
    assert np.median(errors) < 0.005
    assert max(errors) < 0.15


def grid(side, table):
    site = np.arange(side**2).reshape(side, side)
    return [((a, b), table) for axis in (0, 1) for a, b in zip(site.flat, np.roll(site, 1, axis).flat, strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0.8, 1.02, 1.03, 1.5])
def test_a_periodic_potts_sample_is_the_infinite_lattice(saved, temperature):
    """Either side of the plaquette's first-order transition at T = 1.0258, so both starts are needed."""
    solution = cvmtc.solve(saved([3] * 36, grid(6, np.exp(np.eye(3)))), 1 / temperature)
    (point,) = cvmtc.sweep(dim=2, potts=3, temperatures=temperature)
    assert solution.cluster == "plaquette"
    assert (solution.free_energy, solution.energy) == pytest.approx((point.free_energy, point.energy), abs=1e-7)


def test_hard_squares(saved):
    """Baxter's entropy of the square lattice with no two neighbours occupied is ln 1.503048."""
    solution = cvmtc.solve(saved([2] * 64, grid(8, [[1, 1], [1, 0]])))
    assert solution.entropy == pytest.approx(math.log(1.503048), abs=3e-4)
    m = solution.magnetizations[0]
    assert 1 + 2 * m + solution.correlations == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("cluster", ["pair", "triangle", "exact"])
def test_a_contradiction_that_no_single_table_shows(saved, cli, cluster):
    different = [(pair, 1 - np.eye(3)) for pair in combinations(range(4), 2)]
    result = cli(f"solve --cluster {cluster}", saved([3] * 4, different))
    assert (result.status, "forbid every state" in result.err) == (2, True)


def test_evidence_of_probability_zero(saved, cli):
    result = cli("solve", saved([2, 3, 2], [((0, 1), np.eye(2, 3)), ((1, 2), np.eye(3, 2))], {0: 0, 2: 1}))
    assert (result.status, "evidence has probability zero" in result.err) == (2, True)


def test_marginals_have_a_column_for_each_state(saved, cli):
    path = saved([2, 3], [((0, 1), [[1, 2, 0], [3, 4, 0]])])
    (row,) = cli("solve --csv --marginals m.csv --correlations c.csv", path).rows
    first, second = csv.DictReader(Path("m.csv").read_text().splitlines())
    assert (row["magnetization"], first["p_2"], second["magnetization"], second["p_2"]) == ("", "", "", "0.0")
    assert [float(first["magnetization"]), float(second["p_1"])] == pytest.approx([0.4, 0.6])
    assert Path("c.csv").read_text().split()[1] == "0,1,"


@pytest.mark.parametrize(
    ("command", "words"), [("critical --model", "Ising spins"), ("solve --solver newton", "4m, damped")]
)
def test_what_needs_two_states_says_so(saved, cli, command, words):
    result = cli(command, saved([3, 3], [((0, 1), np.ones((3, 3)))]))
    assert (result.status, words in result.err) == (2, True)


def test_parity_constraints_get_a_note(saved):
    """They leave every pair uncorrelated, and yet fix the other spins."""
    rng, odd = np.random.default_rng(0), np.indices((2, 2, 2)).sum(axis=0) % 2
    factors = [(rng.choice(16, 3, replace=False).tolist(), odd) for _ in range(12)]
    model = [2] * 16, factors + [([site], 0.2 + rng.random(2)) for site in range(16)]
    solution, (_, marginals, _) = cvmtc.solve(saved(*model), cluster="pair"), enumerate_tables(*model)
    assert f"by up to {abs(solution.probabilities - marginals).max():.2g} in a probability" in solution.note
