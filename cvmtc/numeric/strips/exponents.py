"""The critical exponents, from the crossings, and what they say about the kind of transition.

At a critical point the scaled gap is pi * eta * aspect (Cardy, J. Phys. A 17, L385 (1984)), and its slope grows as
width^(1/nu). The aspect is the length of a row over that of a column, in units in which correlations are isotropic.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cvmtc.numeric.strips.crossings import Crossing
from cvmtc.numeric.transition_kinds import CONTINUOUS, FIRST_ORDER

_BASELINE = 0.75
"""A trend is taken from the crossing nearest to this fraction of the greatest width. A nearer one magnifies noise."""
_VOLUME_EXPONENT = 2.0
"""The largest 1/nu of a continuous transition. At a first-order one the slopes grow exponentially with the width."""
_CLOSING = 0.3
"""At a first-order transition, ln X falls faster than this with ln(width). In a critical phase it changes less."""
_OPEN = -0.04
"""At a continuous transition, d ln X / d ln(width) is above this: X falls slowly, if at all."""
_STEADY = 0.06
"""At a continuous transition, 1/nu changes with ln(width) by less than this."""
_POTTS_LIMIT = 1.5
"""1/nu of the four-state Potts model. Lines of critical points end there, and weak first-order transitions pass it."""
_LOOK_AHEAD = 3.0
"""The range of ln(width) over which 1/nu must stay below `_POTTS_LIMIT` if it keeps drifting at its present rate."""
_MERGED_EXPONENT = 0.4
"""Below this 1/nu, the gap curves of all widths lie on one another: 1/nu is zero in a Kosterlitz-Thouless phase."""
_MERGING_EXPONENT = 0.75
"""The gap curves are expected to merge if 1/nu is below 1, falls, and is heading for less than this."""
_FALLING = -0.05
"""1/nu counts as falling if its change with ln(width) is below this. A slower fall may be noise."""


class Trend(NamedTuple):
    """How a quantity that is measured on each pair of strips depends on their width."""

    last: float
    """The value on the widest pair."""
    limit: float
    """The value at infinite width, if the corrections fall as width^-2."""
    drift: float
    """The derivative of the value with respect to ln(width)."""

    @classmethod
    def of(cls, widths: Sequence[float], values: Sequence[float]) -> Trend:
        earlier = min(range(len(widths) - 1), key=lambda index: abs(widths[index] - _BASELINE * widths[-1]))
        ratio, change = widths[-1] / widths[earlier], values[-1] - values[earlier]
        return cls(values[-1], values[-1] + change / (ratio**2 - 1), change / math.log(ratio))

    @property
    def remainder(self) -> float:
        """The distance between the limit and the last measured value."""
        return abs(self.limit - self.last)


class Tolerance(NamedTuple):
    """How closely a measured exponent must agree with a known one."""

    least: float
    """The limit may be off by this plus twice its remainder, since the slopes also have corrections in 1 / width."""
    most: float
    """The bound on the limit's distance from the known value, and on its remainder."""

    def allows(self, measured: Trend, known: float) -> bool:
        allowed = min(self.least + 2 * measured.remainder, self.most)
        return abs(measured.limit - known) <= allowed and measured.remainder <= self.most


class Universality(NamedTuple):
    """A universality class in two dimensions: its exponents, and how closely measured ones must match them.

    The default tolerances are tight, since narrow strips can pass a Potts model's exponents on their way to Ising's.
    """

    name: str
    eta: float
    thermal_exponent: float
    """1 / nu."""
    correction_exponent: float
    """omega: the scaled gap reaches its limit as width^-omega."""
    eta_tolerance: Tolerance = Tolerance(0.003, 0.007)
    thermal_tolerance: Tolerance = Tolerance(0.01, 0.03)

    def agrees(self, eta: Trend, thermal: Trend) -> bool:
        is_eta_right = self.eta_tolerance.allows(eta, self.eta)
        return is_eta_right and self.thermal_tolerance.allows(thermal, self.thermal_exponent)


CLASSES = (
    Universality("Ising", 1 / 4, 1, 2, Tolerance(0.003, 0.02), Tolerance(0.01, 0.06)),
    Universality("three-state Potts", 4 / 15, 6 / 5, 4 / 5),
    Universality("four-state Potts", 1 / 4, 3 / 2, 0),
)
"""The known classes. See Wu, Rev. Mod. Phys. 54, 235 (1982), and Nienhuis, J. Phys. A 15, 199 (1982)."""


@dataclass(frozen=True)
class Exponents:
    """The critical exponents that a sequence of crossings gives."""

    thermal: Trend
    """The trend of 1 / nu."""
    scaled_gap: Trend
    """The trend of the scaled gap X at the crossings."""
    aspect: float | None
    """The aspect, as defined at the top of this module; None if it could not be measured."""

    @classmethod
    def of(cls, crossings: Sequence[Crossing], aspect: float | None) -> Exponents:
        widths = [crossing.width for crossing in crossings]
        thermal = Trend.of(widths, [crossing.thermal_exponent for crossing in crossings])
        return cls(thermal, Trend.of(widths, [crossing.scaled_gap for crossing in crossings]), aspect)

    @property
    def eta(self) -> Trend | None:
        """The trend of eta = X / (pi * aspect); None if the aspect is not known."""
        if self.aspect is None:
            return None
        return Trend(*(value / (math.pi * self.aspect) for value in self.scaled_gap))

    @property
    def universality(self) -> Universality | None:
        """The class with which both exponents agree."""
        return next((known for known in CLASSES if self.eta and known.agrees(self.eta, self.thermal)), None)

    @property
    def gap_drift(self) -> float:
        """The change of ln X with ln(width)."""
        return self.scaled_gap.drift / self.scaled_gap.last

    @property
    def kind(self) -> str | None:
        """The kind of transition, continuous or first-order.

        None where the strips cannot tell: near a tricritical point, or with a correlation length beyond their widths.
        """
        if self.thermal.last > _VOLUME_EXPONENT and self.gap_drift < -_CLOSING:
            return FIRST_ORDER
        stays_below_limit = self.thermal.last + _LOOK_AHEAD * abs(self.thermal.drift) < _POTTS_LIMIT
        is_settled = self.gap_drift > _OPEN and abs(self.thermal.drift) < _STEADY
        return CONTINUOUS if self.universality or (stays_below_limit and is_settled) else None

    @property
    def have_merged(self) -> bool:
        """Whether the gap curves of all widths lie on one another already."""
        return max(self.thermal.last, self.thermal.limit) < _MERGED_EXPONENT and abs(self.gap_drift) < _CLOSING

    @property
    def gaps_merge(self) -> bool:
        """Whether the gap curves have merged, or will: those of wider strips cross at an ever smaller angle."""
        is_falling = self.thermal.last < 1 and self.thermal.drift < _FALLING
        will_merge = is_falling and self.thermal.limit < _MERGING_EXPONENT and abs(self.gap_drift) < _CLOSING
        return self.have_merged or will_merge
