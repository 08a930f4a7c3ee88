"""The step size of a search for the first instability."""

from __future__ import annotations


def cooling_step(before: tuple[float, float], now: tuple[float, float], local_field: float, noise: float) -> float:
    """The next increase of beta, from two points (beta, stability margin).

    A margin can turn positive again soon after the instability, so the step never goes far past its likely zero.
    """
    step = 0.25 * max(now[0], 1 / local_field)
    if noise < now[1] < before[1]:
        ahead = now[1] * (now[0] - before[0]) / (before[1] - now[1])
        return min(step, max(1.05 * ahead, 0.005 * now[0]))
    return step
