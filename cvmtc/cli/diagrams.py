"""Finding the tricritical points along a list of critical points, where the transition turns first-order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import cvmtc
from cvmtc.errors import joined

Locator = Callable[..., "cvmtc.TricriticalPoint | None"]
"""`cvmtc.tricritical`, with the model already given."""


def described(point: cvmtc.TricriticalPoint) -> str:
    """A tricritical point in words, for a note."""
    return f"tricritical point: {point.parameter} = {point.value:.6g}, T = {point.t_c:.6g} ({point.cluster})"


class TricriticalSearch:
    """Seeks a tricritical point wherever a continuous transition has a first-order neighbour, as the rows come.

    With a crystal field the first-order line is so short that a list can step over all of it. So a neighbour without a
    transition counts too. `values` holds the value of the `parameter` in each row.
    """

    def __init__(self, parameter: str, values: list[float], locate: Locator) -> None:
        self.parameter, self.values, self._locate = parameter, values, locate
        self.found: list[cvmtc.TricriticalPoint] = []
        self._neighbours: list[list[int]] = [[] for _ in values]
        """The neighbours of each row: the rows with the next lower and the next higher value."""
        for lower, higher in pairwise(sorted(range(len(values)), key=values.__getitem__)):
            self._neighbours[lower].append(higher)
            self._neighbours[higher].append(lower)
        self._settled = 0

    def settle(self, points: list[cvmtc.CriticalPoint]) -> int:
        """Compare the newest row with its finished neighbours, and note a tricritical point in the continuous row.

        Returns how many of the leading rows can get no further note.
        """
        newest = len(points) - 1
        for neighbour in self._neighbours[newest]:
            if neighbour < newest:
                self._seek(points, newest, neighbour)
                self._seek(points, neighbour, newest)
        while self._settled <= newest:
            awaits_neighbour = any(neighbour > newest for neighbour in self._neighbours[self._settled])
            if awaits_neighbour and points[self._settled].transition == "continuous":
                break
            self._settled += 1
        return self._settled

    def _seek(self, points: list[cvmtc.CriticalPoint], row: int, other_row: int) -> None:
        """If `row` is continuous and `other_row` is not, locate the point between them and note it in `row`."""
        point, other = points[row], points[other_row]
        has_ended = other.status == "no-transition" and self.parameter != "field"
        turns_first_order = other.transition == "first-order" and other.wavevector == point.wavevector
        if point.transition != "continuous" or not (has_ended or turns_first_order):
            return
        between = (self.values[row], self.values[other_row])
        if located := self._locate(parameter=self.parameter, between=between, cluster=point.cluster):
            points[row] = replace(point, note=joined(point.note, f"next to the {described(located)}"))
            self.found = sorted([*self.found, located], key=lambda tricritical: tricritical.value)
