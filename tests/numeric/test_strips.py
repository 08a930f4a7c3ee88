"""The transfer matrix against closed forms and against the matrix written out, and the fits on made-up crossings."""

import math
from itertools import product

import numpy as np
import pytest
from conftest import CONFIGS, DATA

from cvmtc.lattices.cells import primitive
from cvmtc.numeric.jit import Workers
from cvmtc.numeric.strips.arnoldi import leading_eigenpairs
from cvmtc.numeric.strips.crossings import Crossing, find_crossing
from cvmtc.numeric.strips.exponents import Exponents
from cvmtc.numeric.strips.layer import layers_of
from cvmtc.numeric.strips.limit import extrapolated, power_fit
from cvmtc.numeric.strips.machine import Machine
from cvmtc.numeric.strips.rows import cut_into_rows
from cvmtc.numeric.strips.strip import Strip
from cvmtc.numeric.work import OutOfWorkError
from cvmtc.readers.catalog import resolve

MODELS = DATA / "two-dimensions"


def layer(lattice, field=0.0, **model):
    (only,) = layers_of(primitive(resolve(lattice, None, 1.0, None, **model).net), field)
    return only


def strip(layer, width, direction=(1, 0), period=1, limit=math.inf):
    return Strip(cut_into_rows(layer, direction), width, period, Machine(Workers(0), 1, limit))


def onsager_gap(width, beta):
    """Of a periodic strip of the square lattice: Kaufman, Phys. Rev. 76, 1232 (1949)."""
    dual = math.atanh(math.exp(-2 * beta))
    k = np.pi * np.arange(2 * width) / width
    gammas = np.arccosh(np.maximum(math.cosh(2 * beta) * math.cosh(2 * dual) - np.cos(k), 1))
    gammas[0] = 2 * (beta - dual)
    return (gammas[1::2].sum() - gammas[::2].sum()) / 2


def written_out_gap(layer, width, direction, beta):
    """From the dense matrix between blocks of as many rows as any interaction spans, by summing every energy."""
    to_strip = np.linalg.inv([direction, (0, 1) if direction[0] == 1 else (-1, 0)])
    factors = [(np.rint(sites[:, :2] @ to_strip).astype(int), sites[:, 2], table) for sites, table in layer.factors]
    depth = max(np.ptp(cells[:, 1]) for cells, _, _ in factors)
    block = list(product(range(depth), range(width), range(len(layer.states))))
    states = np.array(list(product(*(range(layer.states[site]) for _, _, site in block))))
    energy = np.zeros((len(states), len(states)))
    for (cells, kinds, table), row, column in product(factors, range(depth), range(width)):
        indices = []
        for (x, y), kind in zip(cells - (0, cells[:, 1].min()), kinds, strict=True):
            values = states[:, block.index(((y + row) % depth, (x + column) % width, kind))]
            indices.append(values[:, None] if y + row < depth else values[None, :])
        energy += table[tuple(indices)]
    first, second = np.sort(abs(np.linalg.eigvals(np.exp(-beta * energy))))[:-3:-1]
    return math.log(first / second) / depth


@pytest.mark.parametrize(("width", "beta"), [(4, 0.3), (11, 0.44), (15, 0.5)])
def test_the_square_lattice_has_onsagers_gap(width, beta):
    assert strip(layer("square"), width).scaled_gap(beta) == pytest.approx(width * onsager_gap(width, beta), rel=1e-8)


@pytest.mark.parametrize(
    ("lattice", "model", "width", "direction", "period"),
    [
        (MODELS / "triangular-af.toml", {"field": 3.0}, 6, (1, 0), 3),
        (MODELS / "square-j2-0.3.toml", {"field": 0.2}, 4, (1, 1), 1),
        (MODELS / "eight-vertex.toml", {}, 6, (1, 0), 2),
        (MODELS / "honeycomb-three-shells.toml", {}, 4, (1, 0), 1),
        (CONFIGS / "baxter-wu.toml", {}, 6, (0, 1), 3),
        ("kagome", {}, 3, (1, 0), 1),
        ("triangular", {"spin": 1, "crystal_field": 2}, 5, (1, 0), 1),
        ("square", {"potts": 4, "field": -0.5}, 4, (1, 1), 1),
    ],
    ids=["field", "diagonal", "four spins", "three shells", "three spins", "kagome", "spin 1", "potts"],
)
def test_any_model_has_the_gap_of_its_matrix_written_out(lattice, model, width, direction, period):
    own = layer(lattice, **model)
    expected = width * written_out_gap(own, width, direction, 0.6)
    assert strip(own, width, direction, period).scaled_gap(0.6) == pytest.approx(expected, rel=1e-7)


def test_a_state_that_moves_around_the_strip_measures_the_aspect():
    triangular, beta = layer("triangular"), math.log(3) / 4
    wide = strip(triangular, 12)
    measured = (12 * wide.gap_with_momentum(beta, 1) - wide.scaled_gap(beta)) / (2 * math.pi)
    assert triangular.aspect((1, 0)) == pytest.approx(math.sqrt(3) / 2)
    assert measured == pytest.approx(math.sqrt(3) / 2, rel=0.01)
    assert layer(CONFIGS / "anisotropic.toml").aspect((1, 0)) is None


@pytest.mark.parametrize("start", [0.2, 0.44, 0.9])
def test_a_crossing_is_found_from_either_side(start):
    square = layer("square")
    found = find_crossing(strip(square, 6), strip(square, 7), [], start, 5.0)
    assert 6 * onsager_gap(6, found.beta) == pytest.approx(7 * onsager_gap(7, found.beta), rel=1e-8)


def test_the_work_has_a_limit():
    with pytest.raises(OutOfWorkError):
        strip(layer("square"), 10, limit=1e6).scaled_gap(0.44)


def test_arnoldi_separates_close_eigenvalues_of_either_sign():
    rng = np.random.default_rng(1)
    basis, values = rng.normal(size=(200, 200)), np.array([1, -0.999999, 0.9999, *rng.uniform(-0.5, 0.5, 197)])
    matrix = basis * values @ np.linalg.inv(basis)
    found, _ = leading_eigenpairs(lambda vector: matrix @ vector, np.ones(200), 2, 1e-12)
    assert found == pytest.approx(values[:2], abs=1e-9)


def made_up_crossings(eta, y, omega, widest=12):
    """Those of X = pi eta (1 - (beta - 1) L^y + 0.1 L^-omega)."""
    crossings = []
    for narrow in range(4, widest):
        wide = narrow + 1
        shift = 0.1 * (wide**-omega - narrow**-omega) / (wide**y - narrow**y)
        gap = math.pi * eta * (1 - shift * wide**y + 0.1 * wide**-omega)
        crossings.append(Crossing(narrow, wide, 1 + shift, gap, narrow**y, wide**y))
    return crossings


def test_a_fit_with_the_right_power_is_exact():
    assert power_fit(made_up_crossings(0.25, 1.2, 0.8), 1.2, [0.8, 2]) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("omega", [0.7, 1.0, 1.5, 2.0])
def test_the_uncertainty_allows_for_a_wrong_power(omega):
    crossings = made_up_crossings(0.25, 1.3, omega)
    limit = extrapolated(crossings, Exponents.of(crossings, aspect=1.0))
    assert abs(limit.beta - 1) < 2 * limit.uncertainty < 1e-3


@pytest.mark.parametrize(
    ("eta", "y", "name"),
    [(1 / 4, 1, "Ising"), (4 / 15, 1.2, "three-state Potts"), (1 / 4, 1.5, "four-state Potts"), (1 / 4, 1.2, None)],
)
def test_a_class_needs_both_exponents(eta, y, name):
    known = Exponents.of(made_up_crossings(eta, y, 2), aspect=1.0).universality
    assert (known and known.name) == name
