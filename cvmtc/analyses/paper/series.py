"""The expansion of 1 / (2 d beta_c) in powers of 1/d, in exact fractions.

The pair and the plaquette have closed forms, which are expanded symbolically. The cube and the tesseract have none, so
their coefficients are read off a solution in high precision at an enormous d.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from cvmtc import progress
from cvmtc.analyses.references import exact_series
from cvmtc.errors import InputError, NoAnswerError, choice, whole
from cvmtc.lattices.disorder import Disorder
from cvmtc.lattices.hypercubic import CUBES
from cvmtc.lattices.problem import Problem

MAX_ORDER = {"pair": 300, "plaquette": 300, "cube": 20, "tesseract": 10}
"""The highest order for each cluster, which bounds the time. Without a closed form, the digits grow as its square."""
MAX_DILUTED_ORDER = 20
"""The highest order with dilution, where each order takes one more iteration of the whole series."""


@dataclass(frozen=True, kw_only=True)
class SeriesTerm:
    """The coefficient of 1/d^order."""

    order: int
    coefficient: Fraction
    bethe: Fraction
    exact: Fraction | None
    """The published coefficient of the exact series, where it is known."""

    @property
    def is_exact(self) -> bool | None:
        return None if self.exact is None else self.coefficient == self.exact

    @property
    def bethe_is_exact(self) -> bool | None:
        return None if self.exact is None else self.bethe == self.exact


def series(order: int = 3, *, cluster: str = "plaquette", disorder: str | None = None) -> list[SeriesTerm]:
    """1 / (2 d beta_c) on the hypercubic lattice through 1/d^order, for `pair`, `plaquette`, `cube` or `tesseract`.

    The first two also take the `disorder` `diluted:P`.
    """
    cluster = choice("cluster for a series:", cluster, CUBES)
    kept = Fraction(1) if disorder is None else kept_fraction(disorder)
    if kept < 1:
        return _diluted(order, cluster, kept)
    has_longer_series = MAX_ORDER[cluster] < MAX_ORDER["plaquette"]
    instead = "lower it, or take --cluster plaquette" if has_longer_series else "lower it"
    order = whole(f"the order for the {cluster}", order, 0, MAX_ORDER[cluster], instead)

    from cvmtc.symbolic import plaquette
    from cvmtc.symbolic.series import expand

    bethe = expand(plaquette.bethe_form(), order)
    if cluster == "pair":
        coefficients = bethe
    elif cluster == "plaquette":
        form = plaquette.closed_form()
        assert form is not None
        coefficients = expand(form, order)
    else:
        coefficients = solver_series(cluster, order)
    exact = dict(enumerate(exact_series()))
    return [
        SeriesTerm(order=n, coefficient=coefficients[n], bethe=bethe[n], exact=exact.get(n)) for n in range(order + 1)
    ]


def kept_fraction(disorder: str) -> Fraction:
    """The P of `diluted:P`, as exactly the decimal number that was typed."""
    parsed = Disorder.parse(disorder)
    if parsed.kind != "diluted" or not parsed.value:
        raise InputError(f"derive and series take only diluted:P with P above 0, not {parsed}; use `critical`")
    return Fraction(repr(parsed.value))


def _diluted(order: int, cluster: str, kept: Fraction) -> list[SeriesTerm]:
    """The series with a fraction `kept` of the bonds, for which no exact values are listed."""
    if CUBES[cluster] > 2:
        raise InputError("with dilution, a series is for the pair or the plaquette; choose one of them")
    order = whole("the order with dilution", order, 0, MAX_DILUTED_ORDER)

    from cvmtc.symbolic.dilution import expand

    pairs = zip(expand(kept, order, cluster), expand(kept, order, "pair"), strict=True)
    return [
        SeriesTerm(order=n, coefficient=coefficient, bethe=bethe, exact=None)
        for n, (coefficient, bethe) in enumerate(pairs)
    ]


def solver_series(cluster: str, order: int) -> list[Fraction]:
    """The coefficients of a cluster that has no closed form, read off at one enormous d and verified at another.

    With 1/d = 10^-places, the value is a_0 to that many places, which fixes the fraction a_0. Subtracting it and
    multiplying by d leaves a_1 to as many places, and so on.
    """
    places = 24 + 5 * order
    progress.report("solving at large d", 0, 2)
    coefficients = _read_off(cluster, order, 10**places, places)
    progress.report("solving at large d", 1, 2)
    unrelated_dim = 3 * 10 ** (places + 2) + 1
    if coefficients != _read_off(cluster, order, unrelated_dim, places):
        raise NoAnswerError("not-converged", "two reconstructions of the series differ; lower the order")
    return coefficients


def _read_off(cluster: str, order: int, dim: int, places: int) -> list[Fraction]:
    """The coefficients from the solution in one dimension of about 10^places."""
    largest_denominator = 10 ** (places // 3)  # two such fractions differ by far more than 1/d
    largest_coefficient = 10 ** (places // 4)  # a larger remainder shows that the fraction before it was wrong
    digits = (places + 3) * (order + 1)
    remainder = 1 / (2 * dim * _exact_beta(dim, cluster, digits))
    coefficients = []
    for _ in range(order + 1):
        coefficients.append(remainder.limit_denominator(largest_denominator))
        remainder = (remainder - coefficients[-1]) * dim
        if abs(remainder) > largest_coefficient:
            raise NoAnswerError("not-converged", "a coefficient is not a simple fraction; lower the order")
    return coefficients


def _exact_beta(dim: int, cluster: str, digits: int) -> Fraction:
    """The cluster's beta_c J to this many digits, from the lattice solver."""
    from cvmtc.numeric.periodic.continuation import follow
    from cvmtc.numeric.periodic.precise import critical_beta
    from cvmtc.numeric.periodic.system import system_for

    system = system_for(Problem(dim), cluster)
    with system.arithmetic.active():  # at such a d, mean field is a first guess good to dozens of digits
        beta = 1 / system.arithmetic.number(2 * dim)
        state = follow(system.equations().free("even"), system.equations().drive(beta, 0))
    return Fraction(*map(int, critical_beta(system, state, beta, digits).as_integer_ratio()))
