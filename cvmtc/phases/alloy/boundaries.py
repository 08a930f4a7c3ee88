"""The lines of a temperature-composition diagram.

Isotherms are solved on an even grid of temperatures, and more are added by bisection wherever the sequence of phases
changes or a boundary moves quickly. Their tie lines are then joined into lines.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

from cvmtc import progress
from cvmtc.errors import NoAnswerError
from cvmtc.phases.alloy.isotherm import Isotherm, TieLine
from cvmtc.phases.alloy.model import Alloy, Seed

_STEPS = 16
"""The number of steps of the grid of temperatures up to the hottest transition."""
_FIRST_STEP = 3
"""The step of the grid in which the coldest isotherm lies. Each lies in the middle of its step."""
_HALVINGS = 5
"""The most times that a step is halved, which locates a change of phases to 0.2% of the hottest transition."""
_COLD_HALVINGS = 3
"""The most times that a step is halved in the colder half, where isotherms are costly and boundaries steep."""
_SMOOTH = 0.025
"""The largest change of a boundary's composition between two isotherms. A step with a larger one is halved."""
_MOST_STEPS = 3 * _STEPS
"""The step at which the grid ends even if the alloy is not yet disordered at every composition."""


Line = list[tuple[float, TieLine]]
"""The tie lines between two phases, with their temperatures, from cold to hot."""


@dataclass
class Boundaries:
    """The isotherms of a phase diagram, and the temperatures at which they fall short."""

    isotherms: dict[float, list[TieLine]] = field(default_factory=dict)
    """The tie lines of each isotherm, by its temperature."""
    failures: dict[float, NoAnswerError] = field(default_factory=dict)
    """The reason why an isotherm is missing or partial, by its temperature."""
    incomplete: list[float] = field(default_factory=list)
    """The temperatures at which an order of longer period was missed."""

    def lines(self) -> list[Line]:
        """The phase boundaries: the tie lines of successive isotherms, joined where they link the same two phases."""
        lines: list[Line] = []
        open_lines: list[Line] = []
        for T, tie_lines in sorted(self.isotherms.items()):
            open_lines = _lines_to_continue(open_lines, tie_lines)
            lines += [line for line in open_lines if not line]
            for line, tie_line in zip(open_lines, tie_lines, strict=True):
                line.append((T, tie_line))
        return lines


def _lines_to_continue(lines: list[Line], tie_lines: list[TieLine]) -> list[Line]:
    """The line that each tie line continues: the nearest of `lines` between the same phases, or else an empty one."""
    ends = [line[-1][1] for line in lines]
    pairs = [
        (_distance(end, tie_line), line_index, tie_index)
        for line_index, end in enumerate(ends)
        for tie_index, tie_line in enumerate(tie_lines)
        if _kind(end) == _kind(tie_line)
    ]
    continued: dict[int, int] = {}  # from the index of a tie line to that of its line
    for _, line_index, tie_index in sorted(pairs):
        if tie_index not in continued and line_index not in continued.values():
            continued[tie_index] = line_index
    return [lines[continued[tie_index]] if tie_index in continued else [] for tie_index in range(len(tie_lines))]


def _kind(tie_line: TieLine) -> tuple[str, ...]:
    """The kind of transition and the names of the two phases, which all the tie lines of one boundary share."""
    return tie_line.kind, tie_line.left.structure.name, tie_line.right.structure.name


def _distance(first: TieLine, second: TieLine) -> float:
    """The larger of the changes in magnetization at the two ends, from one tie line to another."""
    return max(abs(first.left.m - second.left.m), abs(first.right.m - second.right.m))


def trace(alloy: Alloy, hottest: float, seeds: dict[float, Seed]) -> Boundaries:
    """The isotherms of an alloy, up to the temperature at which it is disordered at every composition.

    `hottest` is the highest known T of a transition. `seeds` are states of the orders that set in, by the T of each.
    """
    boundaries, step = Boundaries(), hottest / _STEPS
    for number in range(_FIRST_STEP, _MOST_STEPS + 1):
        T = step * (number + 0.5)
        _add_isotherm(boundaries, alloy, T, seeds)
        if hottest < T and not boundaries.isotherms.get(T):
            break
    for halving in range(_HALVINGS):
        for (cold, below), (hot, above) in pairwise(sorted(boundaries.isotherms.items())):
            middle = (cold + hot) / 2
            is_fine_enough = halving >= _COLD_HALVINGS and hot < hottest / 2
            has_failed = bool(boundaries.failures.keys() & {cold, middle, hot})
            if not is_fine_enough and not has_failed and _differ(below, above, 2 * alloy.spin * _SMOOTH):
                _add_isotherm(boundaries, alloy, middle, seeds)
    return boundaries


def _add_isotherm(boundaries: Boundaries, alloy: Alloy, T: float, seeds: dict[float, Seed]) -> None:
    """Solve the isotherm at T, and record its tie lines or its failure in `boundaries`.

    Its seeds are the ordered phases of the next colder isotherm, the disordered phases of the next hotter one, and the
    order that sets in next above T.
    """
    progress.report(f"tracing the boundaries: T = {T:.5g}")
    colder_T = max((known for known in boundaries.isotherms if known < T), default=0.0)
    hotter_T = min((known for known in boundaries.isotherms if known > T), default=0.0)
    colder = boundaries.isotherms.get(colder_T, [])
    hotter = boundaries.isotherms.get(hotter_T, [])
    onsets = [seeds[onset] for onset in sorted(seeds) if onset > T]
    nearby = [*_phases_between(colder, is_ordered=True), *_phases_between(hotter, is_ordered=False), *onsets[:1]]
    try:
        with progress.silence():
            isotherm = Isotherm(alloy, 1 / T, nearby)
            boundaries.isotherms[T] = isotherm.tie_lines()
    except NoAnswerError as error:
        boundaries.failures[T] = error
        return
    if isotherm.failure:
        boundaries.failures[T] = isotherm.failure
    elif isotherm.is_incomplete:
        boundaries.incomplete.append(T)


def _differ(below: list[TieLine], above: list[TieLine], tolerance: float) -> bool:
    """Whether two isotherms have different phases, or a boundary whose magnetization moves by more than `tolerance`."""
    if list(map(_kind, below)) != list(map(_kind, above)):
        return True
    return any(_distance(*pair) > tolerance for pair in zip(below, above, strict=True))


def _phases_between(tie_lines: list[TieLine], is_ordered: bool) -> list[Seed]:
    """Seeds of the ordered phases, or of the disordered ones, that lie between successive tie lines.

    Each is taken in the middle of the range of fields in which it is stable.
    """
    seeds = []
    for first, second in pairwise(tie_lines):
        left, right = first.right, second.left
        middle = (left.field + right.field) / 2
        if left.branch.alloy.net.is_symmetric:
            middle = abs(middle)
        for end in (left, right):
            point = end.branch.at(middle) if bool(end.structure.waves) == is_ordered else None
            if point and point.structure == left.structure:
                seeds.append((middle, point.phase))
                break
    return seeds
