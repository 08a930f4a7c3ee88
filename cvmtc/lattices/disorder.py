"""Quenched disorder: an independent random factor on each bond, or on each site.

`Disorder` is what the user names, such as `diluted:0.8`; it can draw the factors of a finite sample. `Frozen` is what
the solvers of the infinite lattice average over: the few values that the factor takes, with their probabilities.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, choice, real, shorten

STRENGTHS = {
    "diluted": "fraction of bonds kept",
    "sites": "fraction of sites kept",
    "pm": "fraction of bonds reversed",
    "binary": "fraction of bonds changed",
    "gaussian": "mean coupling, for unit variance",
}
"""The meaning of the number in `KIND:STRENGTH`, for each kind of disorder."""
_DEFAULT_STRENGTHS = {"ferro": 1.0, "pm": 0.5, "gaussian": 0.0}
_MAX_FACTOR = 1e6
"""The largest size of a Gaussian's mean, or of the factor of `binary`."""
_COLDEST = 0.05
"""The T at which a search for order stops, over the weakest bond. There tanh(J / T) is 1 to rounding error."""
_COLDEST_GAUSSIAN = 0.25
"""The T at which a search stops with Gaussian bonds, over their width. Below it no quadrature resolves them."""
_GRID = np.arange(-80, 81) / 16
"""The points of the fine grid that replaces a Gaussian, in standard deviations. It gives the moments to 1e-5."""


@dataclass(frozen=True)
class Frozen:
    """The discrete distribution of the random factor. A site's factor multiplies every term that the site is in."""

    factors: tuple[float, ...]
    probabilities: tuple[float, ...]
    is_on_sites: bool = False
    coldest: float = _COLDEST
    """The temperature at which a search stops, in units of the weakest bond."""

    @property
    def mean(self) -> float:
        return float(np.dot(self.factors, self.probabilities))

    @property
    def vacancies(self) -> float:
        """The fraction of the sites that are empty."""
        return 1 - self.mean if self.is_on_sites else 0.0

    @property
    def has_negative_factors(self) -> bool:
        return min(self.factors) < 0

    def divided(self, unit: float) -> Frozen:
        """The distribution of the factor over `unit`."""
        factors = tuple(factor / unit for factor in self.factors)
        return replace(self, factors=factors, coldest=self.coldest / abs(unit))


NO_DISORDER = Frozen((1.0,), (1.0,))
"""The factor on a clean lattice."""


@dataclass(frozen=True)
class Disorder:
    """A kind of disorder as users name it."""

    kind: str
    strength: float | None = None
    ratio: float | None = None
    """The factor on the changed bonds of `binary`; None for any other kind."""

    @classmethod
    def parse(cls, text: str) -> Disorder:
        """The disorder written as `KIND`, `KIND:STRENGTH` or `binary:STRENGTH:FACTOR`."""
        name, *numbers = str(text).split(":")
        kind = choice("kind of disorder", name, ("ferro", *STRENGTHS))
        if not numbers and kind in _DEFAULT_STRENGTHS:
            return cls(kind)
        if kind == "ferro":
            raise InputError("ferro takes no number; use --coupling to scale the bonds")
        try:
            values = [float(number) for number in numbers]
        except ValueError:
            values = []

        meaning = f"the {STRENGTHS[kind]}"
        if kind == "binary":
            if len(values) != 2:
                raise InputError(
                    f"cannot read {shorten(text)}; write binary:0.5:0.25, with {meaning} and the factor on those"
                )
            ratio = real("the factor on the changed bonds", values[1], -_MAX_FACTOR, _MAX_FACTOR)
            return cls(kind, real(meaning, values[0], 0, 1), ratio)
        if len(values) != 1:
            raise InputError(f"cannot read {shorten(text)}; write {kind}:0.8, with {meaning}")
        if kind == "gaussian":
            return cls(kind, real(meaning, values[0], -_MAX_FACTOR, _MAX_FACTOR))
        return cls(kind, real(meaning, values[0], 0, 1))

    def __str__(self) -> str:
        numbers = (repr(number).removesuffix(".0") for number in (self.strength, self.ratio) if number is not None)
        return ":".join([self.kind, *numbers])

    @property
    def value(self) -> float:
        """The strength, or the kind's default one."""
        return _DEFAULT_STRENGTHS[self.kind] if self.strength is None else self.strength

    @property
    def is_on_sites(self) -> bool:
        return self.kind == "sites"

    @property
    def is_dilution(self) -> bool:
        return self.kind in ("diluted", "sites")

    @property
    def is_gaussian(self) -> bool:
        return self.kind == "gaussian"

    @property
    def is_random(self) -> bool:
        """Whether the factor takes more than one value. That of `diluted:1` does not."""
        return len(self.frozen(2).factors) > 1

    @property
    def _outcomes(self) -> tuple[float, float]:
        """The two values of a factor that is not Gaussian. The first has the probability `value`."""
        if self.kind == "pm":
            return -1.0, 1.0
        if self.kind == "binary":
            return self.ratio or 0.0, 1.0
        return 1.0, 0.0

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count,): independent random factors."""
        if self.is_gaussian:
            return rng.normal(self.value, 1.0, count)
        return np.where(rng.random(count) < self.value, *self._outcomes)

    def frozen(self, points: int | None) -> Frozen:
        """The distribution of the factor.

        A Gaussian is replaced by the Gauss-Hermite quadrature with this many `points`, or with None by a fine grid.
        """
        if self.is_gaussian:
            if points:
                nodes, weights = np.polynomial.hermite_e.hermegauss(points)
            else:
                nodes, weights = _GRID, np.exp(-(_GRID**2) / 2)
            factors, shares = self.value + nodes, weights / weights.sum()
            return Frozen(tuple(factors.tolist()), tuple(shares.tolist()), coldest=_COLDEST_GAUSSIAN)
        probabilities: dict[float, float] = {}
        for factor, probability in zip(self._outcomes, (self.value, 1 - self.value), strict=True):
            if probability:
                probabilities[factor] = probabilities.get(factor, 0.0) + probability
        weakest = min((abs(factor) for factor in probabilities if factor), default=1.0)
        return Frozen(tuple(probabilities), tuple(probabilities.values()), self.is_on_sites, _COLDEST * weakest)

    @property
    def unit(self) -> float:
        """A typical size of the factor, with the sign of its mean; 0 if no bond is left."""
        frozen = self.frozen(2)
        size = math.hypot(self.value, 1) if self.is_gaussian else max(map(abs, frozen.factors))
        return math.copysign(size, frozen.mean)

    @property
    def has_two_orders(self) -> bool:
        """Whether the mean bond and the majority of bonds have opposite signs.

        The mean decides the order at high temperatures, and the majority at low ones.
        """
        frozen = self.frozen(2)
        return self.kind == "binary" and frozen.mean * np.dot(np.sign(frozen.factors), frozen.probabilities) < 0
