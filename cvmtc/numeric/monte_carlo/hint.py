"""What a simulation is told beforehand. It checks all of it, so a wrong hint costs time and not accuracy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from cvmtc.arrays import Array


@dataclass(frozen=True)
class Hint:
    """What a cluster approximation says."""

    beta: float
    """The beta of its transition; if it has none, a beta at which nothing has ordered yet."""
    is_biased: bool
    """Whether the disordered state is magnetized."""
    k: Array | None = None
    """The wavevector of its order, in units of the net's reciprocal vectors."""
    is_quadrupolar: bool = False
    """Whether the sizes of the spins order, and not their signs."""
    breaks_symmetry: bool = True
    """False at a transition like that from gas to liquid."""
    states: Callable[[Array], Array] | None = None
    """A function from sites of the net to their states in the ordered phase."""
    cold_waves: tuple[Array, ...] = ()
    """The wavevectors of the ground state, for which the samples should leave room."""
