"""The step size of a search for the first instability.

The *margin* is the lowest eigenvalue of a stability matrix, and turns negative at the instability. While it falls, the
line through its last two values predicts its zero, and the step goes just past that.
"""

from __future__ import annotations

_LARGEST = 0.25
"""The largest step, as a fraction of beta. A longer one could pass over a whole window of instability."""
_SMALLEST = 0.005
"""The smallest step, as a fraction of beta. With shorter ones, a margin that only nears zero would stall the search."""
_OVERSHOOT = 1.05
"""A step is this multiple of the distance to the predicted zero. The margin can turn positive again soon after it."""


def cooling_step(before: tuple[float, float], now: tuple[float, float], local_field: float, noise: float) -> float:
    """The next increase of beta, from two points (beta, margin). A margin below `noise` predicts nothing.

    Nothing orders before beta = 1 / `local_field`, so that sets the size of the first steps.
    """
    (earlier_beta, earlier_margin), (beta, margin) = before, now
    step = _LARGEST * max(beta, 1 / local_field)
    if not noise < margin < earlier_margin:
        return step
    to_zero = margin * (beta - earlier_beta) / (earlier_margin - margin)
    return min(step, max(_OVERSHOOT * to_zero, _SMALLEST * beta))
