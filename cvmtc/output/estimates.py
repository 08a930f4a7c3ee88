"""How far a job has come, and the time that it has left."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Count:
    """The number of steps that a job has done out of its total, with their times in seconds on any one clock."""

    total: int
    start: float
    done: int = 0
    _first: tuple[int, float] | None = field(default=None, init=False)
    """The count and the time at the first advance."""
    _latest: float = field(default=0.0, init=False)
    """The time of the latest advance."""

    def advance(self, done: int, now: float) -> None:
        """Note that this many steps are finished at this time."""
        if done > self.done:
            self.done, self._latest = done, now
            self._first = self._first or (done, now)

    def seconds_left(self, now: float, left_in_step: float | None = None) -> float | None:
        """The time to the end at the mean pace so far; None if there is nothing to go by.

        The first step also pays for imports and set-up, so it counts only until there is a second. A step that is
        overdue counts as if it ended now, unless `left_in_step` gives the seconds that it still needs.
        """
        later_steps = self.total - self.done - 1  # after the one under way
        if self._first is None:
            if left_in_step is None:
                return None
            first_step = now - self.start + left_in_step
            return left_in_step + first_step * later_steps
        first_done, first_time = self._first
        steps, seconds = self.done - first_done, self._latest - first_time
        if steps == 0:
            steps, seconds = first_done, first_time - self.start
        pace = seconds / steps
        waited = now - self._latest
        this_step = max(pace, waited + (left_in_step or 0.0))
        if this_step > pace:
            pace = (seconds + this_step) / (steps + 1)
        return max(this_step - waited + pace * later_steps, 0.0)


def clock_text(seconds: float) -> str:
    """A duration as 0:07, 12:30 or 1:02:03."""
    minutes, second = divmod(round(seconds), 60)
    hours, minute = divmod(minutes, 60)
    return f"{hours}:{minute:02}:{second:02}" if hours else f"{minute}:{second:02}"
