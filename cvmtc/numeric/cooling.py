"""The step size of a search for the first instability."""

from __future__ import annotations

_LARGEST, _SMALLEST = 0.25, 0.005
"""Steps, as fractions of beta."""
_OVERSHOOT = 1.05
"""A margin can turn positive again soon after the instability, so a step goes only so far past its likely zero."""


def cooling_step(before: tuple[float, float], now: tuple[float, float], local_field: float, noise: float) -> float:
    """The next increase of beta, from two points (beta, stability margin)."""
    (earlier_beta, earlier_margin), (beta, margin) = before, now
    step = _LARGEST * max(beta, 1 / local_field)
    if not noise < margin < earlier_margin:
        return step
    to_zero = margin * (beta - earlier_beta) / (earlier_margin - margin)
    return min(step, max(_OVERSHOOT * to_zero, _SMALLEST * beta))
