"""How many moves a size needs and what they cost, predicted from the last size that was run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from cvmtc.numeric.monte_carlo.batches import MEASURED_STEPS, STEPS, Batch
from cvmtc.numeric.monte_carlo.sizes import Size
from cvmtc.numeric.monte_carlo.tempering import STEP_SECONDS

AIMED_TIME = 5.0
"""The moves in a step are chosen so that the autocorrelation time is about this many steps."""
_LOCAL_EXPONENT = 2.1
"""The autocorrelation time of single flips grows as this power of the length."""
_CLUSTER_EXPONENT = 0.8
"""The same power with cluster updates."""
_CLUSTER_TIME = 3.0
"""With cluster updates, the autocorrelation time is about this many moves."""
_CLUSTER_COST = 4.5
"""A move with a cluster update costs about this many times as much."""


@dataclass(frozen=True)
class Pace:
    """How slowly a size relaxes, and what one move of it costs."""

    rank: int
    sites: int
    uses_clusters: bool
    time: float
    """The autocorrelation time, in moves."""
    move_seconds: float

    @classmethod
    def of(cls, size: Size, batch: Batch) -> Pace:
        """The pace that a size was measured to have."""
        time = size.slowness * MEASURED_STEPS * batch.moves
        step_seconds = size.work / (len(size.results) * STEPS)
        move_seconds = (step_seconds - STEP_SECONDS) / batch.moves
        return cls(len(size.shape), size.sites, batch.uses_clusters, time, move_seconds)

    def at(self, sites: int, clusters_help: bool) -> Pace:
        """The pace expected of another size. It turns to cluster updates if single flips would be slow."""
        growth = sites / self.sites
        exponent = _CLUSTER_EXPONENT if self.uses_clusters else _LOCAL_EXPONENT
        time = self.time * growth ** (exponent / self.rank)
        pace = replace(self, sites=sites, time=time, move_seconds=self.move_seconds * growth)
        if clusters_help and not self.uses_clusters and time > _CLUSTER_COST * _CLUSTER_TIME:
            return replace(pace, uses_clusters=True, time=_CLUSTER_TIME, move_seconds=_CLUSTER_COST * pace.move_seconds)
        return pace

    @property
    def moves(self) -> int:
        """The moves in a step: enough for equilibrium, and to outweigh the interpreter's part of the step."""
        return math.ceil(self.time / AIMED_TIME + STEP_SECONDS / self.move_seconds)

    @property
    def batch_seconds(self) -> float:
        """The nominal seconds of one batch."""
        return STEPS * (STEP_SECONDS + self.moves * self.move_seconds)
