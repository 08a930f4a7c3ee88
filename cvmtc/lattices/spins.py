"""What sits on a site: a spin of any size, or a Potts variable.

Both kinds answer the same questions: what a bond and a field multiply, and which symmetries the states have. A solver
that uses these answers works for either. The module also gives the orthogonal functions of a site's state, in which the
fields and moments of the cluster variation method are expanded.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import ClassVar

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError, shorten, whole

MAX_SPIN = 3.5
"""The largest spin S: that of a half-filled f shell, as in Gd and Eu."""
MAX_POTTS = 6
"""The most Potts states. A cluster of n sites has q^n states, so more would leave only the smallest clusters."""


@dataclass(frozen=True, repr=False)
class Spin:
    """A spin whose states are numbers s. A bond has the energy -J s s', and a field -h s."""

    values: tuple[float, ...]
    """The value of s in each state, from up to down."""
    crystal_field: float = 0.0
    """The crystal field D, which adds D s^2 to H."""

    is_potts: ClassVar[bool] = False
    is_numeric: ClassVar[bool] = True
    """Whether the states are numbers, so that s can be reversed and raised to a power, or only names."""
    hamiltonian: ClassVar[str] = "H = -sum J s s' - h sum s"
    relation: ClassVar[str] = "="
    """The word between `s` and its states in a sentence."""

    @staticmethod
    def of_size(size: object, name: str = "the spin") -> Spin:
        """The spin with s = -S, ..., S in steps of 1. S may be text such as 3/2. `name` is what an error calls it."""
        text = str(size).strip()
        sizes = [Fraction(twice, 2) for twice in range(1, round(2 * MAX_SPIN) + 1)]
        for S in sizes:
            if text in (str(S), str(float(S))):
                return Spin(tuple(float(S - step) for step in range(int(2 * S) + 1)))
        raise InputError(f"{name} must be one of {', '.join(map(str, sizes))}, not {shorten(size)}")

    @staticmethod
    def potts(states: object, name: str = "the number of Potts states") -> Spin:
        """A Potts variable with this many states."""
        q = whole(name, states, 2, MAX_POTTS)
        return PottsSpin((1.0,) + (-1 / (q - 1),) * (q - 1))

    @property
    def states(self) -> int:
        return len(self.values)

    @property
    def components(self) -> Array:
        """(states, components): each state as a vector. A bond's energy is -J times the dot product of two."""
        return np.array(self.values)[:, None]

    @property
    def in_field(self) -> Array:
        """(states,): the quantity that the field h multiplies, which is the first of the `components`."""
        return self.components[:, 0]

    @property
    def magnetization_slope(self) -> float:
        """The change of the magnetization, the mean of `values`, per change of the mean of `in_field`."""
        return 1.0

    @property
    def is_bilinear(self) -> bool:
        """Whether bonds order it as they do an Ising spin. A crystal field that favours small |s| can prevent that."""
        return self.states == 2 or self.crystal_field <= 0

    @property
    def interchangeable_states(self) -> int:
        """The number of states that can be permuted freely without changing a bond's energy; 0 unless it is above 2."""
        return 0

    @property
    def distinct_states(self) -> int:
        """The number of states that have different energies in a field. They are the first ones."""
        return len(set(self.values))

    @property
    def sizes(self) -> int:
        """The number of values of |s|, from the largest down, that the crystal field can favour."""
        return (self.states + 1) // 2 if self.crystal_field > 0 else 1

    def __repr__(self) -> str:
        """A fixed form of text: the stored samples of `extrapolate` are matched against it, so it must not change."""
        return f"Spin(values={self.values!r}, crystal_field={self.crystal_field!r}, is_potts={self.is_potts})"

    def __str__(self) -> str:
        if self.values == ISING.values:
            return "+1 or -1"
        return ", ".join(str(Fraction(s)) for s in reversed(self.values))


@dataclass(frozen=True, repr=False)
class PottsSpin(Spin):
    """One of q equivalent states. A bond has the energy -J delta(s, s'), and a field -h delta(s, 0).

    Its `values` are those of the order parameter, (q delta(s, 0) - 1) / (q - 1).
    """

    is_potts: ClassVar[bool] = True
    is_numeric: ClassVar[bool] = False
    hamiltonian: ClassVar[str] = "H = -sum J delta(s, s') - h sum delta(s, 0)"
    relation: ClassVar[str] = "in"

    @property
    def components(self) -> Array:
        return np.eye(self.states)

    @property
    def magnetization_slope(self) -> float:
        return self.states / (self.states - 1)

    @property
    def is_bilinear(self) -> bool:
        return self.states == 2

    @property
    def interchangeable_states(self) -> int:
        return self.states if self.states > 2 else 0

    def __str__(self) -> str:
        return f"one of {self.states} states"


ISING = Spin((1.0, -1.0))


@cache
def spin_basis(states: int) -> Array:
    """(states, functions): orthogonal polynomials of the state. Under a flip, that of degree k gains (-1)^k."""
    points = [Fraction(states - 1 - 2 * state) for state in range(states)]
    return _orthogonal([[point**power for point in points] for power in range(states)])


@cache
def contrast_basis(states: int) -> Array:
    """(states, functions): Helmert's contrasts, which stay well conditioned for many states."""
    indicators = [[Fraction(-(state == k)) for state in range(states)] for k in range(states - 1, 0, -1)]
    return _orthogonal([[Fraction(1)] * states, *indicators])


def _orthogonal(functions: list[list[Fraction]]) -> Array:
    """(states, functions): these functions of the state, made orthogonal by Gram-Schmidt in exact arithmetic.

    Each is scaled to whole numbers over a power of two, with a mean square near 1, and so is exact in any precision.
    """
    orthogonal: list[Array] = []
    for function in map(np.array, functions):
        rest = function - sum(other * (function @ other) / (other @ other) for other in orthogonal)
        numerators = rest * math.lcm(*(value.denominator for value in rest))
        numerators /= math.gcd(*map(int, numerators))
        mean_square = numerators @ numerators / len(rest)
        orthogonal.append(numerators / Fraction(2) ** round(math.log2(mean_square) / 2))
    basis = np.array(orthogonal, float).T
    basis.flags.writeable = False
    return basis
