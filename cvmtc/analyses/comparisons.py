"""What a plot of a sweep shows beside it: the critical temperature and, on the square lattice, Bethe and Onsager."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.special import ellipe, ellipkm1

from cvmtc.analyses.critical import CriticalPoint, critical_line
from cvmtc.analyses.sweeps import SweepPoint, sweep


@dataclass(frozen=True)
class Comparisons:
    transitions: list[CriticalPoint]
    """In each field, or only the first if the plot is against the field."""
    curves: dict[str, list[SweepPoint]]


def comparisons(temperatures: list[float], fields: list[float], messages: bool, **system: Any) -> Comparisons:
    """For the arguments of a call to `sweep`."""
    marked = list(dict.fromkeys(fields)) if len(temperatures) >= len(fields) else fields[:1]
    transitions = critical_line(fields=marked, strict=False, **system)
    first, curves = transitions[0], {}
    if first.lattice == "square" and first.reference_source and not any(fields) and len(set(temperatures)) > 1:
        grid = np.linspace(min(temperatures), max(temperatures), 400).tolist()
        if first.cluster != "pair":
            curves["Bethe"] = sweep("square", temperatures=grid, cluster="pair", coupling=system["coupling"])
        curves["exact (Onsager)"] = [onsager(T, system["coupling"]) for T in grid]
    return Comparisons(transitions, curves)


def onsager(temperature: float, J: float = 1.0) -> SweepPoint:
    """The square lattice in zero field, exactly (Onsager; Yang for the order parameter)."""
    K = min(abs(J) / temperature, 50)  # colder than this, nothing changes in a plot
    tanh, k = math.tanh(2 * K), 2 * math.tanh(2 * K) / math.cosh(2 * K)
    complement = 2 * tanh**2 - 1
    first, second = float(ellipkm1(max(complement**2, 1e-300))), float(ellipe(min(k * k, 1)))
    integral = quad(lambda x: math.log((1 + math.sqrt(max(1 - (k * math.sin(x)) ** 2, 0))) / 2), 0, math.pi / 2)[0]
    log_z = math.log(2 * math.cosh(2 * K)) + integral / math.pi
    energy = -(1 + 2 / math.pi * complement * first) / tanh
    heat = (
        2 / math.pi * (K / tanh) ** 2 * (2 * first - 2 * second - (1 - complement) * (math.pi / 2 + complement * first))
    )
    return SweepPoint(
        temperature=temperature,
        field=0.0,
        free_energy=-abs(J) * log_z / K,
        energy=abs(J) * energy,
        entropy=log_z + K * energy,
        order_parameter=(1 - math.sinh(2 * K) ** -4) ** 0.125 if complement > 0 else 0.0,
        specific_heat=heat,
    )
