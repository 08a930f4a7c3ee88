"""The migration of version 1 of the samples file, which cvmtc 0.3.0 wrote: its batches become sizes of today's fit.

A row of that version holds the means of twelve samples, but not their shape or temperatures. Those are hidden in its
key, a digest of the batch's settings. They are recovered by trying the settings that 0.3.0 could have chosen:

- a scan of two sizes at 16 temperatures, which gave the variance of the energy where their Binder ratios cross;
- then rounds of three sizes, each twice as long as the last, at one beta of five digits. A size was reweighted to five
  betas, whose spacing followed from that variance.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count, islice, product

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.batches import Measured
from cvmtc.numeric.monte_carlo.geometry import Piece, Shape, scaled
from cvmtc.numeric.monte_carlo.shapes import round_block
from cvmtc.numeric.monte_carlo.sizes import Size
from cvmtc.numeric.monte_carlo.survey import Survey

# These describe what 0.3.0 did, so they must never change.
_SAMPLES = 12
_SCAN_TEMPERATURES = 16
_STEPS = (200, 600, 1800, 5400)
_PLACES = (-1.0, -0.5, 0.0, 0.5, 1.0)
"""The betas of a size, in units of its half-width."""
_WIDEST = 0.15
"""The largest half-width, as a share of beta."""
_GROWTH = 1.45
_SHORTEST_SIDE = 3
_FEWEST_SITES = 60
_SLOWEST = 0.04
"""A size with a longer autocorrelation time was not in equilibrium, and was run again."""

_ROUNDS = 5
"""This many growths of the sizes are tried. The last has samples about 20 times as long as the smallest."""
_FARTHEST = 0.3
"""A round's beta is sought within this share of the survey's."""
_FEWEST_ROWS = 4
"""A size with fewer rows has no error bar."""


@dataclass(frozen=True, eq=False)
class RowV1:
    """A batch as cvmtc 0.3.0 stored it: the means of m^2, m^4 and the energy's variance at each beta."""

    key: str
    squares: Array
    fourths: Array
    variances: Array
    slowness: float
    work: float


@dataclass(frozen=True)
class _Settings:
    """The settings that the batches of one size share."""

    shape: Shape
    beta: float
    half_width: float
    steps: int


class Migration:
    """Finds the settings of the stored rows, and hands them to a simulation as sizes."""

    def __init__(self, rows: Mapping[str, RowV1], seed: int) -> None:
        self._seed = seed
        self._scan = [row for row in rows.values() if len(row.squares) == _SCAN_TEMPERATURES]
        self.unmatched = {key: row for key, row in rows.items() if len(row.squares) == len(_PLACES)}
        """The rows whose settings have not been found."""

    def sizes(self, survey: Survey) -> list[Size]:
        """The stored sizes of the survey's piece that were in equilibrium."""
        piece = survey.order.piece
        found = []
        for settings in self._candidates(survey):
            rows = self._take_rows(piece, settings)
            if len(rows) >= _FEWEST_ROWS and np.mean([row.slowness for row in rows]) <= _SLOWEST:
                window = settings.beta - settings.half_width, settings.beta + settings.half_width
                found.append(Size(settings.shape, piece.sites(settings.shape), window, tuple(map(_as_measured, rows))))
        return found

    def _candidates(self, survey: Survey) -> Iterator[_Settings]:
        """The three sizes of each round whose first batches, which are of its largest size, are in the file."""
        piece = survey.order.piece
        rounds = list(islice(_round_shapes(piece, survey.period), _ROUNDS))
        variances = [variance / piece.sites(rounds[0][1]) for variance in self._variances_at_crossings()]
        for beta, variance, shapes in product(_five_digit_numbers_around(survey.beta), variances, rounds):
            if not self.unmatched:
                return
            half_widths = [_half_width(beta, variance * piece.sites(shape)) for shape in shapes]
            for steps in _STEPS:
                keys = self._keys(piece, _Settings(shapes[-1], beta, half_widths[-1], steps))
                if any(key in self.unmatched for key in islice(keys, 2)):
                    yield from (
                        _Settings(shape, beta, width, steps) for shape, width in zip(shapes, half_widths, strict=True)
                    )

    def _variances_at_crossings(self) -> list[float]:
        """The energy's variance in the scan's larger size, wherever its Binder ratio falls below the smaller's."""
        if len(self._scan) < 2:
            return []
        by_size = sorted(self._scan, key=lambda row: row.variances.sum())
        small, large = by_size[: len(by_size) // 2], by_size[len(by_size) // 2 :]
        gaps = _binder_ratio(small) - _binder_ratio(large)
        variances = np.mean([row.variances for row in large], axis=0)
        crossings = np.flatnonzero((gaps[:-1] < 0) & (gaps[1:] >= 0))
        return [float(np.interp(0, gaps[at : at + 2], variances[at : at + 2])) for at in crossings]

    def _keys(self, piece: Piece, settings: _Settings) -> Iterator[str]:
        """The keys of the batches numbered 0, 1, ..."""
        betas = [settings.beta, *(settings.beta + settings.half_width * place for place in _PLACES)]
        parts = (piece.homes.tolist(), settings.shape, [f"{beta:.7g}" for beta in betas], _SAMPLES, settings.steps)
        start = repr(parts)[:-1]
        for number in count():
            yield hashlib.sha256(f"{start}, {self._seed}, {number})".encode()).hexdigest()[:16]

    def _take_rows(self, piece: Piece, settings: _Settings) -> list[RowV1]:
        """Remove the rows that have these settings from the unmatched ones, and return them."""
        keys = islice(self._keys(piece, settings), 2 * len(self.unmatched) + _SCAN_TEMPERATURES)
        return [self.unmatched.pop(key) for key in keys if key in self.unmatched]


def _binder_ratio(rows: list[RowV1]) -> Array:
    squares, fourths = np.mean([(row.squares, row.fourths) for row in rows], axis=0)
    return np.asarray(fourths / squares**2)


def _round_shapes(piece: Piece, period: Shape) -> Iterator[list[Shape]]:
    """The three shapes of each round in turn."""
    block = round_block(piece, period)
    shortest = int(np.ceil(np.maximum(2 * piece.reach, _SHORTEST_SIDE) / block).max())
    multiple = next(each for each in count(shortest) if piece.sites(scaled(block, each)) >= _FEWEST_SITES)
    while True:
        yield [scaled(block, factor * multiple) for factor in (1, 2, 4)]
        multiple = max(multiple + 1, round(_GROWTH * multiple))


def _half_width(beta: float, variance: float) -> float:
    return float(f"{min(1 / math.sqrt(variance), _WIDEST * beta):.5g}")


def _five_digit_numbers_around(beta: float) -> list[float]:
    """The betas that a round may have had, the nearest to this one first."""
    step = 10.0 ** (math.floor(math.log10((1 - _FARTHEST) * beta)) - 4)
    numbers = {float(f"{number:.5g}") for number in np.arange((1 - _FARTHEST) * beta, (1 + _FARTHEST) * beta, step)}
    return sorted(numbers, key=lambda number: abs(number - beta))


def _as_measured(row: RowV1) -> Measured:
    """The row as one ladder with the weight of its samples."""
    return Measured(
        key=row.key,
        weights=np.full((1, len(_PLACES)), float(_SAMPLES)),
        squares=_SAMPLES * row.squares[None],
        fourths=_SAMPLES * row.fourths[None],
        variances=_SAMPLES * row.variances[None],
        histogram=np.zeros((2, 0)),
        peak=np.zeros(0),
        rivalry=1.0,
        barrier=0.0,
        slowness=row.slowness,
        work=row.work,
    )
