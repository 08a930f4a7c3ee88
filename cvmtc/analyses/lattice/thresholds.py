"""The special points of T_c against the strength of disorder: where order vanishes, and the multicritical point.

The multicritical point is where T_c meets the Nishimori line. Under dilution T_c falls continuously to zero, so the
threshold is where the paramagnet at T = 0 turns unstable: the cluster's estimate of the percolation threshold. Any
other threshold is found by bisection on whether there is a transition.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Unpack

from scipy.optimize import brentq

from cvmtc import progress
from cvmtc.analyses.lattice.critical import critical_point
from cvmtc.analyses.lattice.quenched import nishimori_temperature
from cvmtc.analyses.references import percolation
from cvmtc.errors import InputError, NoAnswerError
from cvmtc.lattices.disorder import Disorder
from cvmtc.lattices.problem import Problem
from cvmtc.numeric.periodic.continuation import follow
from cvmtc.phases.search import LatticeSearch
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, resolve

_ACCURACY = 1e-7
"""The accuracy of a strength that is the zero of a smooth function."""
_BISECTION_ACCURACY = 2e-4
"""The accuracy of a strength found by bisection, where every factor of two costs a whole search for a transition."""
_FROZEN = 12.0
"""At this beta times the weakest bond, a diluted lattice is at T = 0 to ten digits."""
_DENSER = 1.3
"""The search for the threshold of dilution raises the fraction kept by this ratio, until there is order."""


@dataclass(frozen=True, kw_only=True)
class DisorderLimits:
    """The special points of one kind of disorder, with one cluster."""

    kind: str
    cluster: str
    threshold: float | None = None
    """The strength at which the order vanishes."""
    percolation: float | None = None
    """The published percolation threshold of a built-in lattice."""
    percolation_source: str | None = None
    multicritical: float | None = None
    """The strength at which the transition meets the Nishimori line."""
    multicritical_t: float | None = None
    """The temperature at which the transition meets the Nishimori line."""


def disorder_limits(
    lattice: LatticeSpec | None = None,
    *,
    ordered: str,
    disordered: str | None = None,
    dim: int | None = None,
    cluster: str | None = None,
    coupling: float = 1.0,
    **model: Unpack[ModelOptions],
) -> DisorderLimits:
    """The threshold and the multicritical point between two strengths of one kind of disorder, in zero field.

    A point that does not lie between them is None.

    Args:
        ordered: a disorder such as `pm:0.05`, with which the lattice orders.
        disordered: a stronger one. For dilution it may be left out.
        cluster: the one used at every strength; by default that of `ordered`. The rest are as in `critical`.
    """
    first, last = Disorder.parse(ordered), Disorder.parse(disordered or ordered)
    if (first.kind, first.ratio) != (last.kind, last.ratio):
        raise InputError(f"{first} and {last} must differ in their strength alone")
    problem = resolve(lattice, dim, coupling, disorder=ordered, **model)

    def problem_at(strength: float) -> Problem:
        return replace(problem, disorder=replace(first, strength=strength))

    line = _CriticalLine(problem_at, LatticeSearch(problem, cluster))
    limits = DisorderLimits(kind=first.kind, cluster=line.cluster)
    if problem.is_built_in and (known := percolation(problem.name, first.kind)):
        limits = replace(limits, percolation=known[0], percolation_source=known[1])
    with progress.silence():
        if (root := _root(line.above_nishimori, first.value, last.value, _ACCURACY)) is not None:
            limits = replace(limits, multicritical=root, multicritical_t=nishimori_temperature(line.problem_at(root)))
        if first.is_dilution and line.is_continuous:
            return replace(limits, threshold=line.dilution_threshold(first.value))
        return replace(limits, threshold=_root(line.orders, first.value, last.value, _BISECTION_ACCURACY))


def _root(function: Callable[[float], float], first: float, second: float, accuracy: float) -> float | None:
    """The zero of a function that falls from positive to negative; None if it does not, or has no answer on the way."""
    try:
        if function(first) > 0 > function(second):
            return float(brentq(function, first, second, xtol=accuracy))
    except NoAnswerError:
        pass
    return None


class _CriticalLine:
    """T_c against the strength of the disorder, with the cluster of one search."""

    def __init__(self, problem_at: Callable[[float], Problem], search: LatticeSearch) -> None:
        self.problem_at, self.cluster = problem_at, search.system.cluster
        self.is_continuous = search.system.lattice.is_bilinear and search.system.unfrustrated is not None
        """Whether the transition is sure to be continuous, so that the paramagnet's stability decides it."""
        self.t_c = cache(self._t_c)
        self._cold_margin = cache(self._margin)

    def _t_c(self, value: float) -> float:
        """T_c at this strength of the disorder; 0 if there is no transition."""
        if not self.problem_at(value).has_bonds:
            return 0.0
        point = critical_point(LatticeSearch(self.problem_at(value), self.cluster), with_bethe=False)
        if point.t_c is None:
            raise NoAnswerError(point.status, point.note or "")
        return point.t_c

    def orders(self, value: float) -> float:
        """1 if there is a transition and -1 if not, for bisection."""
        return 1.0 if self.t_c(value) else -1.0

    def above_nishimori(self, value: float) -> float:
        """T_c less the temperature of the Nishimori line, kept finite; zero if there is no such line."""
        problem = self.problem_at(value)
        T = nishimori_temperature(problem)
        return 0.0 if T is None else max(self.t_c(value) - T, -problem.model.local_field)

    def _margin(self, value: float) -> float:
        """The stability margin of the paramagnet at T = 0."""
        search = LatticeSearch(self.problem_at(value), self.cluster)
        equations = search.system.equations()
        beta = _FROZEN / min(search.system.lattice.strengths.values())
        with search.system.arithmetic.active():
            probe = search.diagram(0.0).probe
            paramagnet = follow(equations.free("even"), equations.drive(beta, 0))
            return probe.softest(paramagnet).margin

    def dilution_threshold(self, ordered: float) -> float | None:
        """The fraction kept, below `ordered`, at which the paramagnet at T = 0 turns unstable.

        It is approached from below: far beyond it, the paramagnet can turn stable again.
        """
        problem = self.problem_at(ordered)
        neighbours = max(map(len, problem.model.steps)) * problem.dim / problem.model.dim
        low = 1 / neighbours  # with a smaller fraction kept, not even a tree orders
        with suppress(NoAnswerError):
            while low < ordered:
                high = min(_DENSER * low, ordered, 1 - _ACCURACY)
                if self._cold_margin(high) < 0:
                    return _root(self._cold_margin, low, high, _ACCURACY * low)
                low *= _DENSER
        return None
