"""The survey: whether a model orders, in which way and about where, without relying on a guess of the order.

Two samples, one twice as long as the other, are simulated over a wide range of temperatures. The susceptibility of each
configuration's strongest wave, at whichever wavevector, grows with the length L

    as ln L in a disordered state,  as L^(2 - eta) at a critical point,  and as L^d in an ordered state.

A frustrated model that is critical only at T = 0 has eta = 1/2 or more, and so stays below the growth of an order.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from cvmtc.arrays import TINY, Array
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.monte_carlo.clusters import STIFF_BOND, allows_clusters, is_stiff
from cvmtc.numeric.monte_carlo.geometry import Piece, Shape, scaled
from cvmtc.numeric.monte_carlo.hint import Hint
from cvmtc.numeric.monte_carlo.order import RIVAL, Order, OrderMeter, peak_of
from cvmtc.numeric.monte_carlo.resources import MORE_TIME, Resources
from cvmtc.numeric.monte_carlo.scans import RUNGS, Scan, scan, scan_seconds
from cvmtc.numeric.monte_carlo.shapes import fitted_to, grown


@dataclass(frozen=True)
class GrowthTest:
    """The test for order, on the power of the length with which the susceptibility grows."""

    disordered: float = 1.5
    """The most in a state without order: that of a frustrated one that is critical at T = 0."""
    critical: float = 1.7
    """The power passes this at a transition, where it is 2 - eta."""
    ordered: float = 1.85
    """A higher power shows an order, in which the power is at least 2."""
    rungs: int = 4
    """The power is averaged over this many rungs, since each is noisy."""
    faintest: float = 7.0
    """The susceptibility of the strongest wave in random spins. An order must stand out above it."""


GROWTH = GrowthTest()


@dataclass(frozen=True)
class _Stage:
    """The smaller sample of a survey."""

    sites: int
    most_sites: int
    periods: tuple[int, ...]
    """The sample fits the first of these that it can afford, to give orders other than the expected one room."""


_STAGES = (_Stage(150, 700, (12, 6, 2, 1)), _Stage(450, 1400, (20, 4, 2, 1)))
"""The first stage, and the second for a model in which the first finds no order."""
_BETAS = (0.7, 4.0)
"""The range of a scan, in multiples of the hint's beta."""
_COLDEST_WITHOUT_HINT = 25.0
"""The cold end of that range if the hint has no transition, so that its beta is only a lower bound."""
_COLDEST_OF_ALL = 100.0
"""The limit of the cold end. A wider range would leave the rungs too far apart."""
_REPEATED_SCANS = 4
"""The number of scans that are averaged in a second look, and under disorder, where a scan has only two samples."""
_NEXT_WAVE = 0.7
"""A peak within this share of the spacing of a sample's waves may be the expected wave, which does not fit it."""
_SAME_ORDER = 0.25
"""A mode with this share of the strongest one's weight is another component of the order parameter."""


@dataclass(frozen=True, eq=False)
class Survey:
    """A rough transition and its order, at which the sizes are aimed."""

    order: Order
    has_order: bool
    """Whether the order was seen. Otherwise `beta` is that of the peak of the specific heat, or else infinite."""
    beta: float
    variance: float
    """The variance of the energy at that beta, per site."""
    period: Shape
    """The numbers of cells that the sides of the samples should be multiples of."""
    pattern: Array | None
    """The states of a block of cells in the cold phase."""
    coldest: float
    """The largest beta that was tried."""
    hysteresis: tuple[float, float] | None = None
    """The betas between which one ladder stayed ordered and the other disordered."""
    bounds: tuple[float, float] | None = None
    """A beta at which the model is clearly disordered, and one at which it is clearly ordered."""


def survey(resources: Resources, expected: Order, period: Shape, hint: Hint, is_second_look: bool = False) -> Survey:
    """Scan pairs of samples until one shows an order, or none is left to try.

    `expected` is the hint's order, or a uniform one if it has none, and `period` leaves room for it. A second look
    spends longer on the larger samples alone, to check an order that the sizes could not confirm.
    """
    first, second = _STAGES
    attempts = [(first, expected), (second, expected)]
    if any(spin.is_numeric and spin.states > 2 for spin in expected.piece.spins):
        attempts.insert(1, (first, replace(expected, is_quadrupolar=not expected.is_quadrupolar)))
    repeats = _REPEATED_SCANS if is_second_look or expected.piece.is_random else 1
    for stage, order in attempts[-1:] if is_second_look else attempts:
        betas = _ladder(order.piece, hint, stage)
        small, large = _scan_two_sizes(resources, order, _small_shape(order, period, stage), betas, hint, repeats)
        if not hint.breaks_symmetry:
            rung_of_hint = int(abs(betas - hint.beta).argmin())
            return replace(_without_order(expected, period, large, rung_of_hint), beta=hint.beta)
        onset = _onset(small, large)
        if onset == 0 and betas[0] * order.piece.net.local_field > 1:  # nothing orders above the local field
            return survey(resources, expected, period, replace(hint, beta=hint.beta / 2), is_second_look)
        if onset is not None:
            return replace(_ordered(order, period, large, onset), bounds=_bounds(small, large, onset))
    return _without_order(expected, period, large, _heat_peak(large))


def _ladder(piece: Piece, hint: Hint, stage: _Stage) -> Array:
    """The betas of a scan.

    If the strong bonds leave many ground states, a weak one may pick among them. So the second stage goes on until
    even the weakest bond is stiff.
    """
    hottest, coldest = _BETAS
    if hint.k is None:
        coldest = _COLDEST_WITHOUT_HINT
    if stage is not _STAGES[0]:
        weakest = min(piece.net.strengths.values())
        coldest = min(max(coldest, STIFF_BOND / (hint.beta * weakest)), _COLDEST_OF_ALL)
    return np.asarray(hint.beta * np.geomspace(hottest, coldest, RUNGS))


def _small_shape(order: Order, period: Shape, stage: _Stage) -> Shape:
    """The shape of a stage's smaller sample."""
    for wider in stage.periods:
        shape = grown(order.piece, tuple(np.lcm(period, wider)), stage.sites, stage.most_sites)
        if order.piece.sites(shape) <= stage.most_sites:
            break
    return fitted_to(order, shape)


def _scan_two_sizes(
    resources: Resources, order: Order, shape: Shape, betas: Array, hint: Hint, repeats: int
) -> tuple[Scan, Scan]:
    """The mean of some scans of a sample, and of one twice as long.

    One ladder of a scan starts from random spins. The other starts from the hint's order in the small sample, and from
    the small sample's order in the large one.
    """
    piece = order.piece
    is_slow = hint.k is None or is_stiff(piece, hint.beta) or piece.is_random
    uses_clusters = allows_clusters(piece) and is_slow
    if scan_seconds(order, scaled(shape, 2)) > resources.left:
        raise NoAnswerError(
            "not-converged",
            f"the cell is so large, or the bonds so many, that a first look at {piece.sites(scaled(shape, 2)):,} sites "
            f"does not fit in the time allowed; {MORE_TIME}",
        )

    def scanned(shape: Shape, pattern: Array | None) -> Scan:
        generators = [resources.generator(*shape, number) for number in range(repeats)]
        tasks = [partial(scan, order, shape, betas, pattern, uses_clusters, rng) for rng in generators]
        return Scan.mean_of(resources.run(tasks, f"survey of {piece.sites(shape):,} sites"))

    pattern = hint.states(piece.net_sites(shape)).reshape(*shape, -1) if hint.states else None
    small = scanned(shape, pattern)
    ordered = np.flatnonzero(small.susceptibilities > max(GROWTH.faintest, small.susceptibilities.max() / 2))
    if hint.breaks_symmetry:
        pattern = small.states[min(ordered[0] + 2, ordered[-1])] if len(ordered) else None
    return small, scanned(scaled(shape, 2), pattern)


def _growth(small: Scan, large: Scan) -> Array:
    """On each rung, the power of the length with which the susceptibility grows."""
    return np.asarray(np.log2(np.maximum(large.susceptibilities, TINY) / np.maximum(small.susceptibilities, TINY)))


def _onset(small: Scan, large: Scan) -> int | None:
    """The rung at which the hottest order sets in; None if there is no order."""
    following = sliding_window_view(_growth(small, large), GROWTH.rungs)
    is_ordered = (following.min(axis=1) > GROWTH.critical) & (following.mean(axis=1) > GROWTH.ordered)
    is_ordered &= large.susceptibilities[GROWTH.rungs - 1 :] > 2**GROWTH.ordered * GROWTH.faintest
    return int(is_ordered.argmax()) if is_ordered.any() else None


def _bounds(small: Scan, large: Scan, onset: int) -> tuple[float, float] | None:
    """The nearest betas on either side of the onset at which the state is beyond doubt."""
    is_disordered = _growth(small, large)[:onset] < GROWTH.disordered
    hot = np.flatnonzero(np.cumprod(is_disordered))
    cold = onset + GROWTH.rungs - 1
    if not len(hot) or large.lags[cold]:
        return None
    return float(large.betas[hot[-1]]), float(large.betas[cold])


def _heat_peak(large: Scan) -> int | None:
    """The rung at which the specific heat is highest; None if that is an end of the ladder."""
    rung = int(uniform_filter1d(large.betas**2 * large.variances, 3, mode="nearest").argmax())
    return rung if 0 < rung < RUNGS - 1 else None


def _without_order(order: Order, period: Shape, large: Scan, rung: int | None) -> Survey:
    """The survey of a model that shows no order, aimed at a rung if there is one to aim at."""
    coldest = float(large.betas[-1])
    if rung is None:
        return Survey(order, False, math.inf, 0.0, period, None, coldest)
    pattern = _commonest_block(large.states[-1], period)
    return Survey(order, False, float(large.betas[rung]), _variance_near(large, rung), period, pattern, coldest)


def _ordered(expected: Order, period: Shape, large: Scan, onset: int) -> Survey:
    """The survey of a model that orders: in the expected waves, unless the structure factor peaks elsewhere."""
    just_ordered = slice(onset, onset + 2)
    structure = large.structures[just_ordered].mean(axis=0)
    order = expected
    peak = peak_of(structure)
    is_outdone = structure.max() > RIVAL * expected.height_in(structure)
    if is_outdone and (expected.distance_to(peak) * large.shape).max() > _NEXT_WAVE:
        order = expected.at(peak)
    if order.period is None:
        period, pattern = (1,) * len(period), None
    else:
        period = tuple(np.lcm(period if order.star == expected.star else 1, order.period).tolist())
        pattern = _commonest_block(large.states[onset + 2], period)
        order = _with_components(order, large, just_ordered)
    beta = math.sqrt(large.betas[onset] * large.betas[max(onset - 1, 0)])
    coldest = float(large.betas[-1])
    return Survey(order, True, beta, _variance_near(large, onset), period, pattern, coldest, _hysteresis(large, onset))


def _hysteresis(large: Scan, onset: int) -> tuple[float, float] | None:
    """The betas over which the ladder that started from random spins stays disordered, if over two rungs or more."""
    lagging = int(np.cumprod(large.lags[onset:]).sum())
    return (float(large.betas[onset]), float(large.betas[onset + lagging - 1])) if lagging > 1 else None


def _variance_near(large: Scan, rung: int) -> float:
    """The variance of the energy near a rung: the median of three, since one of them may hold two phases."""
    return float(np.median(large.variances[max(rung - 1, 0) : rung + 2]))


def _commonest_block(states: Array, period: Shape) -> Array | None:
    """(*period, sites of the cell): each site's commonest state among the periods of a configuration."""
    shape = states.shape[:-1]
    if np.remainder(shape, period).any():
        return None
    split = [length for side, cells in zip(shape, period, strict=True) for length in (side // cells, cells)]
    periods = states.reshape(*split, -1)
    counts = [(periods == state).sum(axis=tuple(range(0, len(split), 2))) for state in range(states.max() + 1)]
    return np.asarray(np.argmax(counts, axis=0))


def _with_components(order: Order, large: Scan, rungs: slice) -> Order:
    """A single wave's order with its number of components: the modes of the cell that order together.

    They are the principal components of the amplitudes. If there is only one, the order is projected on it.
    """
    if len(order.star) > 1 or order.piece.is_random:
        return order
    if order.piece.net.is_potts:
        return replace(order, components=order.piece.spins[0].states - 1)
    meter = OrderMeter(order, large.sample, large.shape)
    columns = [meter.amplitudes(spins)[0][:, lanes[rungs].ravel()] for spins, lanes in large.snapshots]
    amplitudes = np.concatenate(columns, axis=1)
    weights, modes = np.linalg.eigh(amplitudes @ amplitudes.T)
    components = int(np.sum(weights > _SAME_ORDER * weights[-1]))
    if components > 1:
        return replace(order, components=components)
    mode = np.round(modes[:, -1], 3)
    sign = np.sign(mode[np.flatnonzero(mode)[0]])
    return replace(order, polarization=tuple((sign * mode + 0.0).tolist()))
