"""The evidence from strips: their scaled gaps crossing, and the crossings on their way to infinite width."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import PchipInterpolator

from cvmtc.analyses.truth.result import Extrapolation
from cvmtc.plots.figure import COLOURS, axis_label, figure, plain

if TYPE_CHECKING:
    from cvmtc.numeric.strips.study import Finding

_CROSSINGS = 7
"""Only this many crossings are drawn: those of the widest strips."""
_TICK_SPACING = 0.06
"""The least distance between two labels, as a fraction of the axis."""


def plot_strips(result: Extrapolation, path: str) -> None:
    """Two panels: the scaled gaps of strips of each width, and the extrapolation of their crossings."""
    assert result.strips is not None
    with figure(path, 10, 4.4) as canvas:
        left, right = canvas.subplots(1, 2)
        _scaled_gaps(left, result.strips, result.unit)
        _extrapolation(right, result.strips, result.unit)
        facts = [rf"$T_c$ = {result.t_c:.7g} $\pm$ {result.t_c_uncertainty:.2g}{' K' if result.unit else ''}"]
        facts += filter(None, (result.transition, result.universality))
        canvas.suptitle(f"{plain(result.lattice)}: {', '.join(facts)}")


def _scaled_gaps(axes: Axes, finding: Finding, unit: str | None) -> None:
    """Draw each strip's scaled gap x = L / (2 pi xi) against T, in units of length that make correlations isotropic."""
    aspect = finding.exponents.aspect
    scale = 2 * math.pi * (aspect or 1)
    for curve, colour in zip(finding.curves, COLOURS, strict=False):
        betas = np.linspace(curve.betas[0], curve.betas[-1], 100)
        scaled_gaps = np.exp(PchipInterpolator(curve.betas, np.log(curve.scaled_gaps))(betas))
        axes.plot(1 / betas, scaled_gaps / scale, color=colour, label=f"$L$ = {curve.width}")
    axes.axvline(1 / finding.limit.beta, color="black", linewidth=0.8, label="$T_c$")
    axes.set(xlabel=axis_label("temperature", unit), ylabel=r"scaled gap $x_L = L / (2 \pi \xi_L)$")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.ticklabel_format(useOffset=False)
    axes.legend()


def _extrapolation(axes: Axes, finding: Finding, unit: str | None) -> None:
    """The temperature at which each two widths cross, against 1 / L^2, and its limit."""
    crossings = finding.crossings[-_CROSSINGS:]
    t_c, error = 1 / finding.limit.beta, finding.limit.uncertainty / finding.limit.beta**2
    inverse_squares = [crossing.width**-2 for crossing in crossings]
    axes.plot(inverse_squares, [1 / crossing.beta for crossing in crossings], "o-", label="crossing of two widths")
    axes.plot([inverse_squares[-1], 0], [1 / crossings[-1].beta, t_c], ":", color=COLOURS[0])
    axes.errorbar(
        0, t_c, 2 * error, fmt="s", color=COLOURS[1], clip_on=False, label="limit, with twice its uncertainty"
    )
    labelled = [crossings[-1]]
    for crossing in reversed(crossings):
        if crossing.width**-2 - labelled[-1].width ** -2 > _TICK_SPACING * inverse_squares[0]:
            labelled.append(crossing)
    ticks = [crossing.width**-2 for crossing in labelled]
    axes.set_xticks([0, *ticks], [r"$\infty$", *(str(crossing.wide) for crossing in labelled)])
    axes.set(xlabel="the greater width $L$, on a scale of $1 / L^2$", ylabel=axis_label("temperature", unit))
    axes.set_xlim(left=0)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend()
