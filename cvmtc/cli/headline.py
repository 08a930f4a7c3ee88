"""What people read first from `critical`: the true T_c with its error bar, and how far off the cluster's is."""

from __future__ import annotations

import math
import shlex
from collections.abc import Callable
from typing import Any

import cvmtc
from cvmtc.cli.bundles import LatticeChoice
from cvmtc.cli.lists import as_typed

_EXACT_DIGITS = 7
"""The significant digits shown of a value that has no uncertainty."""
_CLUSTER_DIGITS = 4
"""The significant digits shown of a cluster's T_c, which is rarely right to more."""
_PLAIN_EXPONENTS = range(-4, 7)
"""The powers of ten at which a number is written without an exponent."""


def rounded(value: float, uncertainty: float | None) -> str:
    """The value and its uncertainty, both to the second digit of the uncertainty, as 2.269 +- 0.012."""
    if not uncertainty:
        return f"{value:.{_EXACT_DIGITS}g}"
    exponent = math.floor(math.log10(value))
    if exponent not in _PLAIN_EXPONENTS:
        return f"({rounded(value / 10**exponent, uncertainty / 10**exponent)})e{exponent}"
    decimals = 1 - math.floor(math.log10(uncertainty))
    return " +- ".join(f"{round(number, decimals):.{max(decimals, 0)}f}" for number in (value, uncertainty))


def cluster_line(point: cvmtc.CriticalPoint) -> str:
    """The line of the headline that gives the cluster's T_c."""
    if point.t_c is None:
        return f"cluster {point.cluster}: no answer ({point.status})"
    if not point.t_c:
        return f"cluster {point.cluster}: no transition"
    t_c = float(f"{point.t_c:.{_CLUSTER_DIGITS}g}")
    return f"cluster {point.cluster}: T_c = {t_c:g}{_kelvin(point)}"


def headline(point: cvmtc.CriticalPoint) -> list[str]:
    """The lines above a row that has a reference: the true T_c, its source and the cluster's T_c. Else no lines."""
    if point.reference_t_c is None:
        return []
    if not point.reference_t_c:
        return ["true T_c = 0: no transition", f"source: {point.reference_source}", cluster_line(point)]
    true = f"true T_c = {rounded(point.reference_t_c, point.reference_t_c_uncertainty)}{_kelvin(point)}"
    return [
        ", ".join(filter(None, [true, point.reference_transition])),
        f"source: {point.reference_source}",
        ", ".join(filter(None, [cluster_line(point), _deviation(point)])),
    ]


def _kelvin(point: cvmtc.CriticalPoint) -> str:
    return " K" if point.unit else ""


def _deviation(point: cvmtc.CriticalPoint) -> str | None:
    """How far the cluster's T_c is from the true one, in words. Within two standard errors they agree."""
    if not (point.t_c and point.reference_t_c):
        return None
    difference = point.t_c - point.reference_t_c
    if abs(difference) <= 2 * (point.reference_t_c_uncertainty or 0):
        return "which agrees within the error bar"
    percent = float(f"{100 * abs(difference) / point.reference_t_c:.2g}")
    return f"{percent:g}% too {'high' if difference > 0 else 'low'}"


def rounded_styles(point: cvmtc.CriticalPoint) -> dict[str, Callable[[float], str]]:
    """The formats of the columns below a headline: few digits for the cluster, and an error bar for the reference."""
    styles: dict[str, Callable[[float], str]] = dict.fromkeys(
        ("beta_c", "t_c", "bethe_beta_c"), f"{{:.{_CLUSTER_DIGITS + 1}g}}".format
    )
    return styles | {"reference_beta_c": lambda beta: rounded(beta, point.reference_uncertainty)}


def extrapolate_command(choice: LatticeChoice, coupling: float, **lists: list[Any] | None) -> str:
    """The `cvmtc extrapolate` command for the same model. `lists` are the values of further options, by name."""
    given = {
        "dim": choice.dim,
        "lattice": choice.lattice,
        "spin": choice.spin,
        "potts": choice.potts,
        "crystal-field": choice.crystal_fields,
        "unit": choice.unit,
        "coupling": None if coupling == 1 else coupling,
        **lists,
    }
    words = ["cvmtc", "extrapolate"]
    for option, value in given.items():
        if value is not None:
            words += [f"--{option}", as_typed(value)]
    for name, values in choice.settings:
        words += ["--set", f"{name}={as_typed(values)}"]
    return shlex.join(words)
