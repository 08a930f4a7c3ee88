"""What a series of sizes shows: where the transition is, whether there is one at all, and of which kind."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.scaling import Fit, fit_binder, fit_peaks, growth_exponent
from cvmtc.numeric.monte_carlo.sizes import Noisy, Size
from cvmtc.numeric.monte_carlo.survey import GROWTH
from cvmtc.numeric.monte_carlo.universality import ISING, binder_priors, peak_priors
from cvmtc.numeric.transition_kinds import CONTINUOUS, FIRST_ORDER

BINDER = "Binder ratios"
SUSCEPTIBILITY = "peaks of the susceptibility"
HEAT = "peaks of the specific heat"


@dataclass(frozen=True)
class BarrierTest:
    """Lee and Kosterlitz's test for a first-order transition, Phys. Rev. Lett. 65, 137 (1990).

    The barrier is ln(peak / valley) of the energy's histogram. With a latent heat it grows as L^(d-1).
    """

    single_peak: float = 0.3
    """A lower barrier is noise."""
    first_order: float = 1.5
    """The least barrier that counts as two phases, whose free energies are then integrated. Some critical points in two
    dimensions have one of about 1."""
    least_growth: float = 0.75
    """The share of a surface's growth that it must show."""


BARRIER = BarrierTest()
_STEEPEST_CONTINUOUS = {2: 1.38, 3: 1.95}
"""By dimension: up to this 1 / nu a transition is continuous. A weak first-order one shows more, and at last d."""
_TRICRITICAL = 2.1
"""In three dimensions no continuous transition has a 1 / nu above 2."""
_WELL_LOCATED = 0.015
"""With a larger relative uncertainty of beta_c, the exponent that is measured there does not tell the kind."""
_LEAST_SHARPENING = 0.6
"""A transition gets sharper at least as this power of the length. A Kosterlitz-Thouless one does so as a logarithm."""
_LEAST_HEAT_GROWTH = 0.1
"""The least power with which the specific heat grows at a transition. The 2D Ising logarithm looks like 0.25."""
_CROSSOVER_SHIFT = 0.15
"""On the way to first-order behaviour the corrections grow with the size for a while, against the fit's assumption.
This share of the largest size's rounding is added to the uncertainty wherever its histogram has two peaks."""
_UNRESOLVED_SHIFT = 0.4
"""The fit is on weak ground if there are only two sizes, if the order is not followed, or if no sample fits it.
This share of the largest size's rounding is then added to the uncertainty."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """The conclusions from the sizes that have been run so far."""

    order: Order
    follows_order: bool
    """Whether m^2 is a guide. Otherwise only the specific heat is used."""
    sizes: Sequence[Size]
    """From the smallest to the largest."""

    def pseudocritical_beta(self, size: Size) -> Noisy:
        """A size's own transition: the peak of its susceptibility if it has one, and else of its specific heat."""
        peak = size.peak(Size.susceptibility)
        return peak if self.follows_order and peak.error < math.inf else size.peak(Size.specific_heat)

    @cached_property
    def _fits(self) -> dict[str, Fit]:
        """The fits that include the largest size, by the name of the quantity that they follow."""
        priors = peak_priors(self.order, self.follows_order)
        fits = {HEAT: fit_peaks(self.sizes, Size.specific_heat, priors)}
        if self.follows_order and self.sizes:
            fits[SUSCEPTIBILITY] = fit_peaks(self.sizes, Size.susceptibility, priors)
        if self.follows_order and self.sizes and not self.shows_latent_heat:  # Binder's ratio then has no limit
            guess = self.pseudocritical_beta(self.sizes[-1]).value
            fits[BINDER] = fit_binder(
                self.sizes, binder_priors(self.order, self.sizes[-1].shape, self._is_ising_class), guess
            )
        return {name: fit for name, fit in fits.items() if fit and fit.points[-1].size is self.sizes[-1]}

    @property
    def quantity(self) -> str:
        """The name of the quantity with the most precise fit."""
        return min(self._fits, key=lambda name: self._fits[name].uncertainty)

    @cached_property
    def fit(self) -> Fit | None:
        """The most precise fit. Its uncertainty is widened for what the other fits and the histograms put in doubt."""
        if not self._fits:
            return None
        best = self._fits[self.quantity]
        for name in (BINDER, SUSCEPTIBILITY):
            other = self._fits.get(name, best)
            if abs(other.beta - best.beta) > 2 * math.hypot(other.uncertainty, best.uncertainty):
                best = best.with_unresolved((other.beta - best.beta) / 2)
        if self.shows_latent_heat:
            # The law of the shift is not known: it is 1 / L^d as a rule, but slower if planes can flip at no cost.
            # So the whole step from the largest size to the limit is in doubt.
            best = best.with_unresolved(best.beta - self.pseudocritical_beta(self.sizes[-1]).value)
        rounding = self.sizes[-1].rounding(best.beta)
        if self.sizes[-1].barrier > BARRIER.single_peak:
            return best.with_unresolved(_CROSSOVER_SHIFT * rounding)
        if self._size_count < 3 or not self.follows_order or self.order.period is None:
            return best.with_unresolved(_UNRESOLVED_SHIFT * rounding)
        return best

    @property
    def assumes_ising_class(self) -> bool:
        """Whether the universal Binder ratio was among the priors of the result."""
        return self.quantity == BINDER and self._is_ising_class

    @property
    def _is_ising_class(self) -> bool:
        """Whether the order has one real component, in two or three dimensions, with no sign of two phases."""
        has_one_component = self.order.polarization is not None
        return has_one_component and self.order.piece.rank in ISING and self.sizes[-1].barrier < BARRIER.single_peak

    @cached_property
    def _half_size(self) -> Size:
        """The size that is nearest to half as long as the largest."""
        largest = self.sizes[-1]
        smaller = [size for size in self.sizes if size.sites < largest.sites]
        return min(smaller, key=lambda size: abs(math.log(2 * size.length / largest.length)))

    @cached_property
    def inverse_nu(self) -> Noisy:
        """The effective 1 / nu: the power of the length with which the order sets in more steeply."""
        assert self.fit is not None
        pair = self._half_size, self.sizes[-1]
        return growth_exponent(*pair, *(size.steepness(size.clipped(self.fit.beta)) for size in pair))

    @cached_property
    def heat_growth(self) -> Noisy:
        """The power of the length with which the peak of the specific heat grows: alpha / nu, or d at first order."""
        pair = self._half_size, self.sizes[-1]
        return growth_exponent(*pair, *(size.specific_heat(size.peak(Size.specific_heat).value) for size in pair))

    @property
    def is_enough(self) -> bool:
        """Whether there are three sizes, or two of which one is twice as long."""
        if self.fit is None:
            return False
        return self._size_count >= 3 or self.sizes[-1].sites >= 2**self.order.piece.rank * self.sizes[0].sites

    @property
    def _size_count(self) -> int:
        return len({size.sites for size in self.sizes})

    @property
    def shows_transition(self) -> bool:
        """Whether the feature that is followed gets sharper with the size, as it must at a transition."""
        if not self.is_enough:
            return False
        if not self.follows_order:
            return self.heat_grows
        if self._may_be_kosterlitz_thouless and not self.heat_grows:
            return False
        return self.inverse_nu.value > _LEAST_SHARPENING and not self._order_fades

    @property
    def _order_fades(self) -> bool:
        """Whether m^2 falls faster with the size than at any critical point, even at the coldest beta.

        That is so in two dimensions if frustration leaves a model critical only at T = 0. Its samples still seem to
        order where the correlation length passes their own.
        """
        if self.order.piece.rank > 2 or self.order.period is None:
            return False
        pair = self._half_size, self.sizes[-1]
        coldest = min(size.window[1] for size in pair)
        susceptibilities = (size.sites * np.exp(size.log_squares(size.clipped(coldest))) for size in pair)
        return growth_exponent(*pair, *susceptibilities).value < GROWTH.critical

    @property
    def heat_grows(self) -> bool:
        """Whether the peak of the specific heat grows with the size."""
        return self.heat_growth.value > _LEAST_HEAT_GROWTH

    @property
    def _may_be_kosterlitz_thouless(self) -> bool:
        """Whether the order has several components in two dimensions, as a Kosterlitz-Thouless transition needs.

        Over these sizes such an order seems to sharpen almost as at an Ising transition, but its specific heat does not
        grow.
        """
        piece = self.order.piece
        return piece.rank == 2 and self.order.components > 1 and not piece.is_random

    @property
    def shows_no_transition(self) -> bool:
        """Whether the peak of the specific heat has clearly stopped growing."""
        return self.is_enough and self.heat_growth.value + self.heat_growth.error < _LEAST_HEAT_GROWTH

    @property
    def shows_latent_heat(self) -> bool:
        """Whether the energy's histogram has two peaks that a critical point cannot explain, as it may in 2D."""
        has_two_peaks = self.sizes[-1].barrier > BARRIER.single_peak
        return self._has_growing_barrier or (has_two_peaks and self.order.piece.rank > 2)

    @property
    def _has_growing_barrier(self) -> bool:
        """Whether the largest size passes the `BarrierTest`."""
        if len(self.sizes) < 2:
            return False
        before, last = self.sizes[-2:]
        surfaces = (last.length / before.length) ** (self.order.piece.rank - 1)
        return last.barrier > max(BARRIER.first_order, before.barrier * (1 + BARRIER.least_growth * (surfaces - 1)))

    @cached_property
    def kind(self) -> str | None:
        """Continuous or first-order; None if these sizes cannot tell."""
        if self._has_growing_barrier:
            return FIRST_ORDER
        if not self.follows_order or self.fit is None or self.fit.uncertainty > _WELL_LOCATED * self.fit.beta:
            return None
        rank, exponent = self.order.piece.rank, self.inverse_nu
        if self.sizes[-1].barrier > max(BARRIER.single_peak, self.sizes[-2].barrier):
            return FIRST_ORDER if rank == 3 and exponent.value - exponent.error > _TRICRITICAL else None
        steepest = _STEEPEST_CONTINUOUS.get(rank, rank / 2 + 0.5)
        return CONTINUOUS if exponent.value + exponent.error < steepest else None
