"""The choice of the strips' direction and widths, from a trial of the narrowest ones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.waves import as_fraction
from cvmtc.numeric.strips.layer import Layer
from cvmtc.numeric.strips.machine import Machine
from cvmtc.numeric.strips.refusals import MergedGapsError
from cvmtc.numeric.strips.rows import Direction, cut_into_rows
from cvmtc.numeric.strips.sequence import FEWEST_CROSSINGS, Shape, StripSequence

LONGEST_PERIOD = 6
"""The longest period of an order around the strip, in cells. Too few widths fit a longer one."""
_ON_THE_FRACTION = 1e-4
"""A wavevector this close to a fraction is that fraction: lattice vectors are typed with few digits."""
_DIRECTIONS = ((1, 0), (0, 1), (1, 1), (1, -1), (2, 1), (1, 2), (2, -1), (1, -2))
"""The lattice vectors along which rows may run."""
_DIRECTIONS_TRIED = 4
"""The most directions that are compared: those with the fewest states in a column."""
_MULTIPLES = (1, 2, 3)
"""The widths step by these multiples of the order's period, since another order may be degenerate with it."""
TRIAL_SHARE = 0.04
"""The trial of each shape may take this share of the budget."""
_SMALLEST_USEFUL_ASPECT = 0.15
"""A smaller aspect adds no merit: shorter rows crowd the eigenvalues, and bring the crossings no nearer their limit."""
_COLUMN_PENALTY = 0.2
"""The merit of a shape is divided by this power of the states of a column."""
_COLDEST_GUIDED = 5.0
"""The first crossing is sought down to this multiple of the guide's inverse temperature."""
_COLDEST_UNGUIDED = 400.0
"""The multiple in place of `_COLDEST_GUIDED` where the guide's inverse temperature is only a bound."""


@dataclass(frozen=True, eq=False)
class Guide:
    """Where to look for a transition, and for which order."""

    beta: float
    waves: Array | None = None
    """The order's wavevector and its images, a row each, in units of the net's reciprocal vectors. None if unknown."""
    is_bound: bool = False
    """Whether `beta` is no estimate, and only so hot that nothing orders."""

    @property
    def coldest(self) -> float:
        """The largest beta at which the first crossing is sought."""
        return self.beta * (_COLDEST_UNGUIDED if self.is_bound else _COLDEST_GUIDED)


class Survey:
    """A trial of the narrow strips in the most promising directions."""

    def __init__(self, layer: Layer, guide: Guide, budget: float, machine: Machine) -> None:
        self._guide, self._budget, self._machine = guide, budget, machine
        self._sequences: dict[Shape, StripSequence] = {}
        self.shapes = shapes_of(layer, guide.waves)

    @property
    def broken(self) -> list[StripSequence]:
        """The sequences that were tried and whose crossings broke off."""
        return [sequence for sequence in self._sequences.values() if sequence.is_broken]

    def best_sequences(self) -> list[StripSequence]:
        """Up to two sequences of strips in different directions, each with enough crossings and none missing."""
        affordable = [shape for shape in self.shapes if shape.has_enough_widths(self._budget)]
        sequences: list[StripSequence] = []
        for shape in sorted(affordable[:_DIRECTIONS_TRIED], key=self._merit, reverse=True):
            allowance = TRIAL_SHARE * self._budget if sequences else self._budget - self._machine.spent
            try:
                sequence = self._unbroken_sequence(shape, allowance)
            except MergedGapsError:
                if sequences:  # the narrow strips of a worse direction do not overrule a better one
                    break
                raise
            if sequence:
                sequences.append(sequence)
            never_crosses = self.broken and not any(tried.crossings for tried in self._sequences.values())
            if len(sequences) == 2 or never_crosses:
                break
        return sequences

    def _unbroken_sequence(self, shape: Shape, allowance: float) -> StripSequence | None:
        """Strips whose widths step by the order's period, or a multiple. None if each breaks off or costs too much."""
        for multiple in _MULTIPLES:
            longer = replace(shape, period=multiple * shape.period)
            if not longer.has_enough_widths(allowance):
                return None
            sequence = self._sequence(longer)
            while not sequence.is_broken:
                is_enough = len(sequence.crossings) >= FEWEST_CROSSINGS
                if sequence.spent + sequence.next_cost > (TRIAL_SHARE * self._budget if is_enough else 2 * allowance):
                    return sequence if is_enough else None
                sequence.widen()
        return None

    def _sequence(self, shape: Shape) -> StripSequence:
        """The sequence of strips of a shape, which is begun when first needed."""
        if shape not in self._sequences:
            self._sequences[shape] = StripSequence(shape, self._guide.beta, self._guide.coldest, self._machine)
        return self._sequences[shape]

    def _merit(self, shape: Shape) -> float:
        """The score of a shape: the greatest width that the budget allows, with a penalty for the states of a column.

        The width is in units in which a cell has unit area and correlations are isotropic. Of two equally wide shapes,
        that with fewer states in a column is better, since it has more widths.
        """
        aspect = max(shape.aspect or self._rough_aspect(shape), _SMALLEST_USEFUL_ASPECT)
        widest = max(shape.widths_within(self._budget))
        return float(widest / math.sqrt(aspect) / shape.rows.column_states**_COLUMN_PENALTY)

    def _rough_aspect(self, shape: Shape) -> float:
        """A rough ratio of the correlation lengths along and across the strip, as if eta were 1/4."""
        sequence = self._sequence(shape)
        sequence.widen()
        return sequence.crossings[0].scaled_gap * 4 / math.pi if sequence.crossings else 1.0


def shapes_of(layer: Layer, waves: Array | None) -> list[Shape]:
    """A shape for each direction in which an order with these waves has a short period, the fewest states first."""
    shapes = []
    for direction in _distinct_directions(layer):
        phases = np.zeros(1) if waves is None else waves @ (direction @ layer.periods)
        if fraction := as_fraction(phases, LONGEST_PERIOD, _ON_THE_FRACTION):
            shapes.append(Shape(cut_into_rows(layer, direction), fraction[1], layer.aspect(direction)))
    return sorted(shapes, key=lambda shape: shape.rows.column_states)


def _distinct_directions(layer: Layer) -> list[Direction]:
    """The shortest lattice vectors; of those alike by symmetry, only one."""
    distinct: list[Direction] = []
    for direction in _DIRECTIONS:
        images = np.concatenate([direction @ layer.rotations, -(direction @ layer.rotations)])
        if not any(tuple(image) in distinct for image in images.tolist()):
            distinct.append(direction)
    return distinct
