"""The threads that multiply by a transfer matrix, and the count of their work."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

from cvmtc.numeric.jit import Workers
from cvmtc.numeric.work import OutOfWorkError

_STATES_PER_THREAD = 2**16
"""The fewest states that a thread is given. Handing over fewer takes longer than the work."""


class Machine:
    """Threads and a limit on their work.

    Each entry of a product is computed by one thread, so their number changes neither a result nor the count of work.
    """

    def __init__(self, workers: Workers, threads: int, limit: float) -> None:
        """`workers` has a thread less than `threads`: the caller's is one of them."""
        self._workers, self._threads = workers, threads
        self.limit = limit
        """The most work that may be done, in multiplications."""
        self.spent = 0.0
        """The work done so far, in multiplications."""

    def charge(self, work: float) -> None:
        """Count some work. Raises `OutOfWorkError` past the limit."""
        self.spent += work
        if self.spent > self.limit:
            raise OutOfWorkError

    def shares(self, pieces: int, states: int) -> list[tuple[int, int]]:
        """The range of pieces for each thread, if all pieces together have this many states."""
        count = max(1, min(self._threads, pieces, states // _STATES_PER_THREAD))
        return list(pairwise(pieces * share // count for share in range(count + 1)))

    def run(self, calls: list[partial[None]]) -> None:
        """Run the calls at once, the first in this thread, and wait for them all."""
        futures = [self._workers.submit(call) for call in calls[1:]]
        calls[0]()
        for future in futures:
            future.result()
