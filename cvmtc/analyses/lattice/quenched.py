"""What quenched disorder adds to a result: a check of the quadrature, and the lines beyond which a glass may come.

Gaussian couplings are averaged by quadrature, with more and more points until the result settles. The solver assumes
one replica-symmetric state, so it cannot see a spin glass. A result gets a note if it is colder than the Nishimori line
or, where there is none, than the spin-glass instability in Bethe's approximation.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

from cvmtc.analyses.critical_point import CriticalPoint
from cvmtc.analyses.references import percolation
from cvmtc.errors import joined
from cvmtc.lattices.problem import Problem
from cvmtc.numeric.spin_glass import bethe_spin_glass_beta
from cvmtc.phases.search import LatticeSearch
from cvmtc.regions.graph import TooLargeError

T = TypeVar("T")
GLASS = "a spin glass may come first, and this method cannot see one"
_NEAR_THRESHOLD = 1.0
"""A diluted lattice counts as near its percolation threshold if T_c is below this multiple of its weakest bond."""

# Refining the quadrature of a Gaussian.
_POINTS = (3, 4, 6, 8, 12, 16, 24, 32)
"""The numbers of points that are tried in turn. A region's states grow as this to the power of its bonds."""
SETTLED = 1e-5
"""A relative change this small from one quadrature to the next ends the refinement."""
UNSETTLED = 0.02
"""If the last change is larger than this, the result is `not-converged`."""
_MOST_STATES = 2**19
"""The refinement stops before a region has more states than this, which bounds the time."""
_QUICK_STATES = 2**16
"""The limit on a region's states once the change is already below the square root of `SETTLED`."""


def refined(
    search: LatticeSearch, compute: Callable[[LatticeSearch], T], change: Callable[[T, T], float]
) -> tuple[T, T]:
    """(rough, fine): what `compute` gives with the last two quadratures of Gaussian couplings.

    `change` measures how much two results differ. Any other model is computed once, and that result is returned twice.
    """
    problem, cluster = search.problem, search.system.cluster
    if not problem.needs_quadrature:
        result = compute(search)
        return result, result
    largest = max(search.system.regions.regions, key=search.system.lattice.states)
    results: list[T] = []
    for points in _POINTS:
        finer = replace(problem, quadrature=points)
        net = replace(search.system.lattice, disorder=finer.model.disorder)
        last_change = change(*results[-2:]) if len(results) > 1 else math.inf
        limit = _QUICK_STATES if last_change < SETTLED**0.5 else _MOST_STATES
        if last_change < SETTLED or (len(results) > 1 and net.states(largest) > limit):
            break
        try:
            results.append(compute(LatticeSearch(finer, cluster, search.supercell_matrix, search.beta_max)))
        except TooLargeError:
            if len(results) < 2:
                raise
            break
    return results[-2], results[-1]


def relative_change(first: float | None, second: float | None) -> float:
    """How much two values differ, relative to the larger. If one is missing or infinite, 0 or infinity."""
    if first is None or second is None or math.inf in (first, second):
        return 0.0 if first == second else math.inf
    return abs(first - second) / (max(abs(first), abs(second)) or 1.0)


def quadrature_note(change: float) -> str | None:
    """The note for a quadrature whose last refinement changed the result by this fraction."""
    if change <= SETTLED:
        return None
    if change > UNSETTLED:
        return "the quadrature of the Gaussian does not converge here; a smaller cluster allows a finer one"
    return f"the quadrature of the Gaussian is good to about {change:.0e}"


def nishimori_temperature(problem: Problem) -> float | None:
    """The temperature of the Nishimori line, where exp(-2 beta J) is the odds of a bond's being reversed.

    The line exists for spins of two states, on bonds of one size with random signs or with a Gaussian factor:
    Nishimori, Prog. Theor. Phys. 66, 1169 (1981). For any other model the result is None.
    """
    disorder, clean = problem.disorder, replace(problem, disorder=None).model.as_ising
    if disorder is None or clean is None:
        return None
    sizes = {abs(bond.J) for bond in clean.bonds}
    if len(sizes) > 1:
        return None
    if disorder.kind == "gaussian":
        return sizes.pop() / abs(disorder.value) if disorder.value else math.inf
    if disorder.kind != "pm" and disorder.ratio != -1:
        return None
    P = disorder.value
    if P == 0.5:
        return math.inf
    if not 0 < P < 1:
        return 0.0
    return 2 * sizes.pop() / abs(math.log((1 - P) / P))


def with_disorder(point: CriticalPoint, problem: Problem) -> CriticalPoint:
    """The row with the lines of a glass, and a note wherever a cluster finds an order that the disorder destroys."""
    notes = _doubts(point, problem) if point.t_c else ()
    return with_glass_lines(replace(point, note=joined(point.note, *notes)), problem)


def _doubts(point: CriticalPoint, problem: Problem) -> Iterator[str]:
    """The notes on an order near or below the percolation threshold, or in a random field in two dimensions."""
    disorder, net = problem.disorder, problem.model
    if disorder is None or net.disorder is None:
        return
    known = percolation(problem.name, disorder.kind) if problem.is_built_in else None
    if known and disorder.value <= known[0]:
        yield f"do not trust this: up to the percolation threshold of {known[0]:g}, the true T_c is 0"
    elif 0 in net.disorder.factors and (point.t_c or 0) < _NEAR_THRESHOLD * min(net.strengths.values()):
        yield "near the percolation threshold a cluster's T_c is much too high, and the true one may be 0"
    if point.field and problem.dim == 2:
        yield "do not trust this: a field makes the disorder a random field, which leaves no order in two dimensions"


def with_glass_lines(point: CriticalPoint, problem: Problem) -> CriticalPoint:
    """The row with the Nishimori temperature and, if the bonds have random signs, Bethe's spin-glass temperature."""
    net = replace(problem, quadrature=None).model
    if net.disorder is None or not net.has_random_signs:
        return replace(point, nishimori_t=nishimori_temperature(problem))
    is_two_state = replace(net, disorder=None).as_ising is not None
    glass = 1 / bethe_spin_glass_beta(net, problem.dim / net.dim, net.disorder) if is_two_state else None
    point = replace(point, nishimori_t=nishimori_temperature(problem), bethe_spin_glass_t=glass)
    return replace(point, note=joined(point.note, *glass_notes(point, point.t_c or 0.0)))


def glass_notes(lines: CriticalPoint, T: float) -> Iterator[str]:
    """The note, if any, that a glass may come before the temperature T. `lines` is a row of `with_glass_lines`."""
    if lines.nishimori_t is not None:
        if lines.nishimori_t > T * (1 + SETTLED):
            yield f"this is colder than the Nishimori line: {GLASS}"
    elif lines.bethe_spin_glass_t is None:
        yield f"with bonds of random sign, {GLASS}"
    elif lines.bethe_spin_glass_t > T:
        yield f"this is colder than Bethe's spin-glass line: {GLASS}"
