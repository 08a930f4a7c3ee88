"""The point at which a line of continuous transitions turns into one of first order.

Along the ordered branch beta = beta_c (1 + a m^2 + ...), and `phases.landau` computes a. The tricritical point is the
zero of a in the parameter, found by Brent's method, provided that no other order sets in before it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Unpack

from scipy.optimize import brentq

from cvmtc import progress
from cvmtc.errors import InputError, NoAnswerError, real
from cvmtc.phases.diagram import Diagram
from cvmtc.phases.landau import landau_coefficient
from cvmtc.phases.search import LatticeSearch
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, describe, resolve

_HALVINGS = 8
"""The range of the parameter is halved up to this many times, in search of a negative Landau coefficient."""
_ACCURACY = 1e-8
"""The relative accuracy of the parameter, which is about that of the Landau coefficient itself."""
_VANISHING = 1e-4
"""At a true zero, the Landau coefficient is below this fraction of its first value. Otherwise it is discontinuous."""
_SAME_BETA = 1e-6
"""A first-order transition within this fraction of the instability's beta is the tricritical point, to rounding."""


@dataclass(frozen=True, kw_only=True)
class TricriticalPoint:
    """The `value` of the parameter, and the temperature, at which the transition turns first-order."""

    parameter: str
    value: float
    t_c: float
    cluster: str


def tricritical(
    lattice: LatticeSpec | None = None,
    *,
    parameter: str,
    between: tuple[float, float],
    dim: int | None = None,
    cluster: str | None = None,
    coupling: float = 1.0,
    field: float = 0.0,
    disorder: str | None = None,
    **model: Unpack[ModelOptions],
) -> TricriticalPoint | None:
    """Where the transition turns from continuous to first order as one parameter changes; None if it does not.

    Args:
        parameter: `crystal_field`, `field`, or the name of one of the lattice's.
        between: a value at which the transition is continuous, and one at which it is of first order or absent.
        cluster: the one used at every value; by default that of the first. The rest are as in `critical`.
    """

    def search_at(value: float, cluster: str | None) -> LatticeSearch:
        options, source = model.copy(), lattice
        if parameter == "crystal_field":
            options["crystal_field"] = value
        elif parameter != "field":
            if lattice is None:
                raise InputError("the parameter must be crystal_field or field, unless a lattice file names others")
            source = describe(lattice).with_parameters(**{parameter: value})
        return LatticeSearch(resolve(source, dim, coupling, disorder, **options), cluster)

    first, second = (real("each end of the range", end) for end in between)
    system = search_at(first, cluster).system

    @cache
    def diagram_at(value: float) -> Diagram:
        progress.report(f"locating the tricritical point: {parameter} = {value:.7g}")
        return search_at(value, system.cluster).diagram(value if parameter == "field" else field)

    try:
        with system.arithmetic.active():
            value = _sign_change(diagram_at, first, second)
            if value is None:
                return None
            beta = diagram_at(value).disordered.beta
            if diagram_at(value).transition().beta < beta * (1 - _SAME_BETA):  # some other order comes first
                return None
    except NoAnswerError:
        return None
    return TricriticalPoint(parameter=parameter, value=value, t_c=1 / beta, cluster=system.cluster)


def _sign_change(diagram_at: Callable[[float], Diagram], continuous: float, other: float) -> float | None:
    """The zero of Landau's coefficient between two values of the parameter; None if it has none.

    At the `other` value the paramagnet may have no instability. So the range is halved until it ends at a negative
    coefficient.
    """

    @cache
    def coefficient(value: float) -> float:
        """Landau's coefficient; zero where there is no instability."""
        diagram = diagram_at(value)
        with progress.silence():
            return landau_coefficient(diagram) or 0.0

    if (first := coefficient(continuous)) <= 0:
        return None
    for _ in range(_HALVINGS):
        if coefficient(other) < 0:
            root = float(brentq(coefficient, continuous, other, xtol=_ACCURACY * max(abs(continuous), abs(other))))
            return root if 0 < abs(coefficient(root)) < _VANISHING * first else None
        middle = (continuous + other) / 2
        if coefficient(middle) > 0:
            continuous = middle
        else:
            other = middle
    return None
