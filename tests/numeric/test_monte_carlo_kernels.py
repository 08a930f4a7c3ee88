"""The updates, the tempering and the reweighting, against sums over every state of a small sample."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import chi2

import cvmtc
from cvmtc.lattices.connectivity import components
from cvmtc.lattices.patterns import energy
from cvmtc.lattices.supercell import Supercell
from cvmtc.numeric.jit import lean_kernel
from cvmtc.numeric.monte_carlo.batches import GRID_POINTS, Batch
from cvmtc.numeric.monte_carlo.clusters import allows_clusters, bonds_of, swendsen_wang
from cvmtc.numeric.monte_carlo.coexistence import _excess_log_z
from cvmtc.numeric.monte_carlo.geometry import piece_of
from cvmtc.numeric.monte_carlo.lanes import LANES, load, store
from cvmtc.numeric.monte_carlo.order import Order, OrderMeter
from cvmtc.numeric.monte_carlo.random_numbers import boltzmann_threshold, new_streams, random_bits
from cvmtc.numeric.monte_carlo.sample import build_sample
from cvmtc.numeric.monte_carlo.sizes import Size, jackknife_error
from cvmtc.numeric.monte_carlo.tempering import Replicas, autocorrelation_time
from cvmtc.readers.catalog import resolve

SQUARE, BONDS = np.eye(2), [{"shell": 1, "J": 1}]
TRIANGLE = {"points": [[0, 0], [1, 0], [0, 1]], "J": 0.2}
BIQUADRATIC = {"points": [[0, 0], [1, 0]], "powers": [2, 2], "J": -0.3}
MIXED = cvmtc.Lattice(
    [[1, 1], [1, -1]], [{"shell": 1, "J": -1}], sites=[[0, 0], [0.5, 0.5]], spin=[0.5, 1.5], crystal_field=0.3
)
MODELS = {
    "ising": ("square", {}, 0.0, (4, 4)),
    "two-shells": (cvmtc.Lattice(SQUARE, [*BONDS, {"shell": 2, "J": -0.375}]), {}, 0.0, (4, 4)),
    "field": ("square", {"coupling": -1}, 0.75, (4, 4)),
    "three-spins": (cvmtc.Lattice(SQUARE, BONDS, terms=[TRIANGLE]), {}, 0.0, (3, 3)),
    "potts": ("square", {"potts": 3}, 0.0, (3, 3)),
    "potts-antiferromagnet": ("square", {"potts": 4, "coupling": -1}, 0.0, (3, 3)),
    "potts-field": ("square", {"potts": 3}, -0.4, (3, 3)),
    "spin-1": ("square", {"spin": 1, "crystal_field": 0.8}, 0.0, (3, 3)),
    "biquadratic": (cvmtc.Lattice(SQUARE, BONDS, terms=[BIQUADRATIC], spin=1), {}, 0.0, (3, 3)),
    "ferrimagnet": (MIXED, {}, 0.0, (2, 2)),
    "terms": (cvmtc.Lattice(SQUARE, BONDS, terms=[TRIANGLE, BIQUADRATIC], spin=1), {}, -0.3, (3, 3)),
}
WITH_CLUSTERS = ["ising", "two-shells", "potts", "potts-antiferromagnet", "spin-1", "biquadratic", "ferrimagnet"]


def piece_for(lattice, model, field):
    net = resolve(lattice, **model).net
    return piece_of(net, components(net)[0], field, 0.3)


def enumerated(piece, field, shape):
    """Every state of a sample, and its energy from the code of the cluster method."""
    net = piece.net
    states = np.array(list(product(*(range(spin.states) for spin in net.spins * np.prod(shape)))))
    cell = Supercell.spanned_by(np.diag(shape).tolist())
    constant = np.prod(shape) * sum(spin.crystal_field * spin.values[0] ** 2 for spin in net.spins if spin.states == 2)
    return states, energy(net, cell, np.eye(states.max() + 1)[states], field) * states.shape[1] - constant


def p_value(measured, energies, beta):
    """Pearson's test of independent measurements against the Boltzmann distribution of the energy."""
    levels, level = np.unique(energies.round(3), return_inverse=True)
    nearest = abs(measured.ravel()[:, None] - levels).argmin(axis=1)
    assert abs(measured.ravel() - levels[nearest]).max() < 2e-3
    expected = measured.size * np.bincount(level, softmax(-beta * energies))
    bins = np.unique(np.cumsum(expected) // (measured.size / 12.5), return_inverse=True)[1]
    observed, expected = np.bincount(bins[nearest], minlength=bins.max() + 1), np.bincount(bins, expected)
    return chi2.sf(((observed - expected) ** 2 / expected).sum(), len(expected) - 1)


def energies_in_lanes(replicas, betas, steps, moves=12):
    replicas.advance(betas, 10 * moves)
    return np.array([(replicas.advance(betas, moves), replicas.energies().sum(axis=0))[1] for _ in range(steps)])


@pytest.mark.parametrize(
    ("name", "uses_clusters"), [*((name, False) for name in MODELS), *((name, True) for name in WITH_CLUSTERS)]
)
def test_each_lane_samples_the_boltzmann_distribution_of_its_own_beta(name, uses_clusters):
    lattice, model, field, shape = MODELS[name]
    piece, rng = piece_for(lattice, model, field), np.random.default_rng(1)
    assert allows_clusters(piece) == (name in WITH_CLUSTERS)
    replicas = Replicas(build_sample(piece, shape, rng), rng, uses_clusters)
    measured = energies_in_lanes(replicas, np.tile([0.15, 0.35], LANES // 2), 400, 4 if uses_clusters else 20)
    energies = enumerated(piece, field, shape)[1]
    assert min(p_value(measured[:, ::2], energies, 0.15), p_value(measured[:, 1::2], energies, 0.35)) > 1e-3
    assert p_value(measured[:, 1::2], energies, 0.38) < 1e-3  # the test can tell


@pytest.mark.parametrize("name", ["ising", "two-shells", "potts"])
def test_cluster_updates_need_no_single_flips(name):
    lattice, model, field, shape = MODELS[name]
    piece, rng = piece_for(lattice, model, field), np.random.default_rng(2)
    replicas = Replicas(build_sample(piece, shape, rng), rng)
    bonds, streams, measured = bonds_of(replicas.sample), new_streams(rng), []
    for step in range(3200):
        swendsen_wang(replicas.sample, bonds, replicas.spins, np.full(LANES, 0.3), streams, rng)
        if step % 16 == 15:
            measured.append(replicas.energies().sum(axis=0))
    assert p_value(np.array(measured[5:]), enumerated(piece, field, shape)[1], 0.3) > 1e-3


@pytest.mark.parametrize("uses_clusters", [False, True])
@pytest.mark.parametrize("disorder", ["sites:0.75", "pm:0.25", "binary:0.5:0.25"])
def test_each_lane_samples_its_own_disorder(disorder, uses_clusters):
    piece, rng = piece_for("square", {"disorder": disorder}, 0.0), np.random.default_rng(3)
    sample = build_sample(piece, (3, 3), rng, realizations=16)
    bonds = bonds_of(sample)
    couplings = sample.couplings[bonds.coupling_row]
    assert len(np.unique(couplings, axis=1).T) > 8
    spins = np.array(list(product((1, -1), repeat=9)))
    exact = -spins[:, bonds.ends].prod(axis=2) @ couplings
    measured = energies_in_lanes(Replicas(sample, rng, uses_clusters), np.full(LANES, 0.3), 300, 6)
    assert min(p_value(measured[:, own::16], exact[:, own], 0.3) for own in range(16) if exact[:, own].any()) > 1e-4


def test_disorder_has_its_distribution():
    sample = build_sample(piece_for("cubic", {"disorder": "sites:0.8"}, 0.0), (8, 8, 8), np.random.default_rng(4), 16)
    bonds = bonds_of(sample)
    assert sample.occupied.mean() == pytest.approx(0.8, abs=0.02)
    assert (sample.couplings[bonds.coupling_row] == sample.occupied[bonds.ends].prod(axis=1)).all()


@pytest.mark.parametrize("uses_clusters", [False, True])
def test_the_lanes_are_independent(uses_clusters):
    """Even from one configuration at one temperature."""
    rng = np.random.default_rng(5)
    replicas = Replicas(build_sample(piece_for("square", {}, 0.0), (4, 4), rng), rng, uses_clusters)
    replicas.start_from(np.zeros(16, int), np.arange(LANES))
    steps = 2000
    correlations = np.corrcoef(energies_in_lanes(replicas, np.full(LANES, 0.25), steps, 4).T)
    pulls = correlations[np.triu_indices(LANES, 1)] * np.sqrt(steps)
    assert (abs(pulls).max() < 5, abs(pulls.mean()) < 0.1) == (True, True)
    assert pulls.std() == pytest.approx(1, abs=0.07)


@lean_kernel
def _draw(streams, bits):
    for row in range(len(bits)):
        store(bits, row, random_bits(streams))


@lean_kernel
def _thresholds(costs):
    for row in range(len(costs)):
        store(costs, row, boltzmann_threshold(load(costs, row), 1, 1))


def test_the_generator_is_xoshiro():
    streams, bits = new_streams(np.random.default_rng(6)), np.zeros((50, LANES), np.int32)
    s0, s1, s2, s3 = streams.view(np.uint32).copy()
    _draw(streams, bits)
    for row in bits.view(np.uint32):
        assert (row == s0 + s3).all()
        shifted = s1 << 9
        s2, s3 = s2 ^ s0, s3 ^ s1
        s0, s1, s2, s3 = s0 ^ s3, s1 ^ s2, s2 ^ shifted, s3 << 11 | s3 >> 21


def test_the_acceptance_is_exact_to_single_precision():
    costs = np.linspace(-5, 21, 100 * LANES, dtype=np.float32).reshape(-1, LANES)
    true = np.minimum(1, np.exp(-costs.astype(float)))
    _thresholds(costs)
    assert costs / 2.0**31 == pytest.approx(true, rel=3e-6)


def test_tempering_and_reweighting_give_the_exact_curves():
    piece, shape, window = piece_for("square", {"spin": 1, "crystal_field": 1.5}, 0.0), (3, 3), (0.5, 1.1)
    order = Order(piece, is_biased=False).at(np.zeros(2))
    results = tuple(Batch(order, True, shape, window, 3, False, None, 0, number)() for number in range(8))
    size, betas = Size(shape, 9, window, results), np.linspace(*window, GRID_POINTS)
    states, energies = enumerated(piece, 0.0, shape)
    weights, squares = softmax(-np.outer(betas, energies), axis=1), (1.0 - states).mean(axis=1) ** 2
    binder = weights @ squares**2 / (weights @ squares) ** 2
    heat = betas**2 * (weights @ energies**2 - (weights @ energies) ** 2) / 9
    for found, true in ((size.binder(betas), binder), (size.specific_heat(betas), heat)):
        assert (abs(found[0] - true) < 4 * jackknife_error(found)).all()
        assert (jackknife_error(found) < 0.02 * true).all()


@pytest.mark.parametrize("name", ["field", "potts-field", "terms"])
def test_the_two_integrals_of_the_free_energy_agree_where_there_is_one_phase(name):
    lattice, model, field, shape = MODELS[name]
    piece, rng = piece_for(lattice, model, field), np.random.default_rng(7)
    states, energies = enumerated(piece, field, shape)
    excess, _ = _excess_log_z(piece, build_sample(piece, shape, rng), states[energies.argmin()], 0.25, rng)
    assert abs(excess.value) < 4 * excess.error < 0.06 * logsumexp(-0.25 * energies)


@pytest.mark.parametrize(("model", "k"), [({}, (0.5, 0.25)), ({"potts": 3}, (0, 0)), ({"spin": 1}, (0.2, 0.4))])
def test_the_meter_agrees_with_the_fourier_transform(model, k):
    piece, shape, rng = piece_for("honeycomb", model, 0.0), (8, 12), np.random.default_rng(8)
    order, replicas = Order(piece, is_biased=False).at(np.array(k)), Replicas(build_sample(piece, shape, rng), rng)
    structure = order.structure_factor(replicas.sample, shape, replicas.spins)
    squares = OrderMeter(order, replicas.sample, shape).squares(replicas.spins)
    assert squares == pytest.approx(structure[tuple(order.fft_indices(shape).T)].sum(axis=0))


@pytest.mark.parametrize("time", [1.0, 6.0])
def test_the_autocorrelation_time_of_a_known_process(time):
    memory, rng = (2 * time - 1) / (2 * time + 1), np.random.default_rng(9)
    values = rng.normal(size=(3000, 8, 8))
    for step in range(1, len(values)):
        values[step] += memory * values[step - 1]
    assert autocorrelation_time(values, 1) == pytest.approx(time, rel=0.15)
