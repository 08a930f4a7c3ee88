"""What a plot of a sweep shows beside it: the critical temperature and, on the square lattice, Bethe and Onsager."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad
from scipy.special import ellipe, ellipkm1

from cvmtc.analyses.critical_point import CriticalPoint
from cvmtc.analyses.lattice.critical import critical_point
from cvmtc.analyses.lattice.sweep_point import SweepPoint, in_unit
from cvmtc.analyses.lattice.sweeps import sweep_points
from cvmtc.arrays import TINY
from cvmtc.phases.search import LatticeSearch

_CURVE_POINTS = 400
"""Enough temperatures for a curve to look smooth, even at the peak of the specific heat."""
_FROZEN = 50
"""Onsager's solution is evaluated at no larger beta J than this, beyond which nothing changes in a plot."""


@dataclass(frozen=True)
class Comparisons:
    """The transitions and the curves that are drawn beside a sweep."""

    transitions: list[CriticalPoint]
    """The transition in each field, or only in the first if the plot is against the field."""
    curves: dict[str, list[SweepPoint]]
    """Other solutions of the same model, by their labels."""


def comparisons(search: LatticeSearch, points: list[SweepPoint]) -> Comparisons:
    """The comparisons for the points of a sweep, given the search that made them."""
    temperatures = list(dict.fromkeys(point.temperature for point in points))
    fields = list(dict.fromkeys(point.field or 0.0 for point in points))
    marked = fields if len(temperatures) >= len(fields) else fields[:1]
    transitions = [critical_point(search, field) for field in marked]
    problem, curves = search.problem, {}
    is_square_ising = problem.is_built_in and problem.name == "square" and problem.net.is_ising
    if is_square_ising and not any(fields) and len(temperatures) > 1:
        grid = np.linspace(min(temperatures), max(temperatures), _CURVE_POINTS).tolist()
        if search.system.cluster != "pair":
            curves["Bethe"] = sweep_points(search.with_cluster("pair"), grid, [0.0])
        curves["exact (Onsager)"] = [in_unit(onsager(T, problem.net.bonds[0].J), problem.material) for T in grid]
    return Comparisons(transitions, curves)


def onsager(temperature: float, J: float = 1.0) -> SweepPoint:
    """The exact thermodynamics of the square lattice in zero field.

    The free energy is that of Onsager, Phys. Rev. 65, 117 (1944), and the order parameter that of Yang, Phys. Rev. 85,
    808 (1952). `K1` and `E1` are the complete elliptic integrals of the modulus k.
    """
    K = min(abs(J) / temperature, _FROZEN)
    tanh = math.tanh(2 * K)
    k = 2 * tanh / math.cosh(2 * K)
    complement = 2 * tanh**2 - 1  # its square is 1 - k^2, and it is positive below T_c
    K1 = float(ellipkm1(max(complement**2, TINY)))
    E1 = float(ellipe(min(k * k, 1)))

    def integrand(angle: float) -> float:
        return math.log((1 + math.sqrt(max(1 - (k * math.sin(angle)) ** 2, 0))) / 2)

    integral, _ = quad(integrand, 0, math.pi / 2)
    log_z = math.log(2 * math.cosh(2 * K)) + integral / math.pi
    energy = -(1 + 2 / math.pi * complement * K1) / tanh
    heat = 2 / math.pi * (K / tanh) ** 2 * (2 * K1 - 2 * E1 - (1 - complement) * (math.pi / 2 + complement * K1))
    return SweepPoint(
        temperature=temperature,
        field=0.0,
        free_energy=-abs(J) * log_z / K,
        energy=abs(J) * energy,
        entropy=log_z + K * energy,
        order_parameter=(1 - math.sinh(2 * K) ** -4) ** (1 / 8) if complement > 0 else 0.0,
        specific_heat=heat,
    )
