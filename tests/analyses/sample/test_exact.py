"""`--cluster exact`."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from exact import enumerate_model
from hypothesis import given
from hypothesis import strategies as st

import cvmtc
from cvmtc.numeric.finite import exact
from cvmtc.regions.junction_tree import junction_tree


def assert_exact(model, beta):
    solution, (log_z, m, correlations) = cvmtc.solve(model, beta, cluster="exact"), enumerate_model(model, beta)
    assert solution.log_z == pytest.approx(log_z, rel=1e-12, abs=1e-11)
    assert solution.magnetizations == pytest.approx(m, abs=1e-9)
    assert solution.correlations == pytest.approx(correlations, abs=1e-9)


def random_model(seed, spins, density):
    rng = np.random.default_rng(seed)
    bonds, triples = (np.array(list(combinations(range(spins), size))) for size in (2, 3))
    bonds, triples = bonds[rng.random(len(bonds)) < density], triples[rng.random(len(triples)) < density / 20]
    higher = ((triples, rng.normal(size=len(triples))),)
    return cvmtc.Model(range(spins), bonds, rng.normal(size=len(bonds)), rng.normal(size=spins), higher, 0.7)


@given(st.integers(0, 10**6), st.integers(3, 14), st.sampled_from([0, 0.15, 0.4, 1]), st.sampled_from([0.2, 3, 500]))
def test_against_enumeration(seed, spins, density, beta):
    assert_exact(random_model(seed, spins, density), beta)


@pytest.mark.parametrize("beta", [0.7, 300])
def test_messages_that_do_not_fit_are_computed_again(monkeypatch, beta):
    monkeypatch.setattr(exact, "STORED_BYTES", 100)
    assert_exact(random_model(1, 15, 0.6), beta)
    assert_exact(random_model(2, 15, 0.2), beta)


def test_a_torus_has_kaufmans_partition_function():
    size, beta = 10, 0.44
    cosines = np.cos(np.pi * np.arange(2 * size) / size)
    gamma = np.arccosh(math.cosh(2 * beta) / math.tanh(2 * beta) - cosines)
    gamma[0] = 2 * beta + math.log(math.tanh(beta))
    parts = [np.prod(2 * f(size * gamma[parity::2] / 2)) for f in (np.cosh, np.sinh) for parity in (0, 1)]
    log_z = math.log(sum(parts) / 2) + size**2 / 2 * math.log(2 * math.sinh(2 * beta))
    solution = cvmtc.solve(cvmtc.generate("square", size=size), beta, cluster="exact")
    assert (solution.log_z, solution.magnetization) == (pytest.approx(log_z, abs=1e-10), 0)


@pytest.mark.parametrize("size", [(24, 24), (24, 40), (40, 24)])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_grid_has_the_width_of_its_short_side(size, shuffled):
    model = cvmtc.generate("square", size=size, periodic=False)
    if shuffled:
        model = replace(model, bonds=np.random.default_rng(0).permutation(model.spins)[model.bonds])
    assert junction_tree(model).width == 24


def test_a_wide_model_is_refused_with_its_width(cli):
    cli("generate --lattice square --size 30 --open -o sample.txt")
    result = cli("solve sample.txt --beta 0.3 --cluster exact")
    assert (result.status, "width 30" in result.err, "is 24" in result.err) == (2, True, True)


def test_the_command_writes_exact_marginals(cli, write):
    (row,) = cli("solve --beta 1 --cluster Exact --csv", write("a b 1\nb c 1\na c 1\n")).rows
    assert float(row["log_z"]) == pytest.approx(math.log(2 * math.exp(3) + 6 * math.exp(-1)))
    assert (row["cluster"], row["solver"], row["status"]) == ("exact", "junction-tree", "ok")


def test_a_sample_has_no_exact_critical_point():
    with pytest.raises(cvmtc.InputError, match="no exact critical point"):
        cvmtc.critical_sample(cvmtc.generate("square", size=4), cluster="exact")


@pytest.mark.slow
def test_the_widest_model_agrees_with_its_transpose():
    model = cvmtc.generate("square", size=24, periodic=False, couplings="gaussian", field_std=0.3)
    turned = np.arange(model.spins).reshape(24, 24).T.ravel()
    first = cvmtc.solve(model, 1, cluster="exact")
    second = cvmtc.solve(replace(model, bonds=turned[model.bonds], fields=model.fields[turned]), 1, cluster="exact")
    assert first.log_z == pytest.approx(second.log_z, abs=1e-9)
    assert first.magnetizations == pytest.approx(second.magnetizations[turned], abs=1e-10)
