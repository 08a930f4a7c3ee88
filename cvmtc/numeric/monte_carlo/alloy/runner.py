"""What the steps of the simulation share, and what they return."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.alloy.ensemble import Box
from cvmtc.numeric.monte_carlo.alloy.isopleth import Isopleth, cool_alloy
from cvmtc.numeric.monte_carlo.geometry import Piece, scaled
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.resources import Resources
from cvmtc.numeric.monte_carlo.shapes import grown, round_block
from cvmtc.numeric.monte_carlo.sizes import Noisy

_FEWEST_SOLUTES = 20
"""A sample holds at least this many atoms of the rarer component."""


@dataclass(frozen=True, kw_only=True)
class Onset:
    """The hottest point at which the alloy is no longer one disordered phase."""

    beta: Noisy
    """Its inverse temperature; infinite if there is no such point."""
    kind: str | None = None
    method: str = ""
    field: float | None = None
    """The reduced field that holds the composition there."""
    other_m: float | None = None
    """The magnetization of the phase that appears."""
    structure: Array | None = None
    """A block of its ideal order, if that is known. It is uniform in a miscibility gap."""
    wavevector: tuple[float, ...] | None = None
    is_modulated: bool = False
    """Whether the order has no short period, so that its wavevector may be incommensurate."""
    notes: tuple[str, ...] = ()


class Runner:
    """What every step needs: the alloy, the goal, the samples, and the random numbers."""

    def __init__(self, piece: Piece, m: float, goal: float, resources: Resources) -> None:
        self.piece, self.m, self.goal, self.resources = piece, m, goal, resources
        self._runs = 0

    def generator(self) -> np.random.Generator:
        """New random numbers for the next run."""
        self._runs += 1
        return self.resources.generator(self._runs)

    def box(self, period: int, sites: float) -> Box:
        """A round sample that holds an order of this period, and has at least `sites` sites."""
        needed = math.ceil(max(sites, 2 * _FEWEST_SOLUTES / (1 - abs(self.m))))
        return Box(self.piece, grown(self.piece, (period,) * self.piece.rank, needed, 2 * needed))

    def round_box(self, sites: int) -> Box:
        """The smallest multiple of the round block with at least `sites` sites. Such boxes are all similar."""
        block = round_block(self.piece, (1,) * self.piece.rank)
        shapes = (scaled(block, multiple) for multiple in count(1))
        long_enough = (shape for shape in shapes if all(shape > self.piece.reach))
        return Box(self.piece, next(shape for shape in long_enough if self.piece.sites(shape) >= sites))

    def cooled(self, box: Box, betas: Array, sweeps: int) -> Isopleth:
        """The isopleth in a sample, at these betas."""
        task = partial(cool_alloy, box, self.m, betas, sweeps, self.generator())
        (found,) = self.resources.run([task], f"cooling the alloy, in {box.sites:,} sites")
        return found


def betas_around(beta: float, window: tuple[float, float], lanes_below: int) -> Array:
    """The betas of an isopleth: some lanes from 0 up to a window of multiples of beta, and the others within it."""
    low, high = window
    below = np.linspace(0, low, lanes_below, endpoint=False)
    return beta * np.concatenate([below, np.geomspace(low, high, LANES - lanes_below)])
