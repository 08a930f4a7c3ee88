"""The window of a size: the range of beta that its ladders span.

It is measured in *roundings*, 1 / sqrt(Var E). That is both the range over which the size rounds the transition off and
the range over which one rung can be reweighted.
"""

from __future__ import annotations

import math

from cvmtc.numeric.monte_carlo.scaling import Fit
from cvmtc.numeric.monte_carlo.sizes import Size

Window = tuple[float, float]

SURVEY_ERROR = 0.06
"""The survey locates a transition to about this share of its beta."""
_MARGIN = 1.0
"""A window reaches this many roundings beyond the expected transition and the expected peak."""
_WIDEST = 3.0
"""The largest half-width of a window, in roundings. Exchanges then still succeed more often than not."""
_WIDEST_SHARE = 0.2
"""The largest half-width of a window, as a share of beta."""


def window_around(beta: float, rounding: float, uncertainty: float) -> Window:
    """The window around an estimate of the transition.

    Its ends are round numbers, so that the last digits of another processor lead to the same batches.
    """
    half_width = min(_MARGIN * rounding + uncertainty, _WIDEST * rounding, _WIDEST_SHARE * beta)
    half_width = float(f"{half_width:.2g}")
    centre = round(beta, 1 - math.floor(math.log10(half_width)))
    return centre - half_width, centre + half_width


def next_window(last: Size, peak: float, fit: Fit, sites: int) -> Window:
    """The window of a larger size, whose peak is narrower than the last one's and nearer to the transition."""
    shrinkage = math.sqrt(last.sites / sites)
    rounding = last.rounding(peak)
    beta = min(max(fit.beta, peak - rounding), peak + 2 * rounding)  # a peak is never further from the transition
    shift = (peak - beta) * shrinkage
    return window_around(beta + shift / 2, rounding * shrinkage, abs(shift) / 2 + min(fit.uncertainty, rounding / 2))


def moved_window(size: Size, peak: float) -> Window:
    """The window for another run of a size whose peak lay at an end of its window, or beyond."""
    low, high = size.window
    centre = peak + (peak - (low + high) / 2) * 0.75
    return window_around(centre, size.rounding(peak), (high - low) / 2)


def narrowed_window(size: Size, peak: float) -> Window:
    """The window for another run of a slow size. It drops the coldest rungs, which are the slowest."""
    rounding = size.rounding(peak)
    return window_around(peak - rounding / 4, rounding, rounding / 4)
