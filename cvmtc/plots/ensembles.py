"""Disorder averages, with their standard errors."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure

from cvmtc.analyses.ensemble.summary import EnsembleSummary
from cvmtc.lattices.disorder import STRENGTHS, Disorder
from cvmtc.plots.figure import axis_label, column, figure, plain
from cvmtc.plots.thermodynamics import panels


def plot_ensemble(summaries: list[EnsembleSummary], title: str, unit: str | None, path: str) -> None:
    """The averaged thermodynamics if the summaries have temperatures, and else T_c against the disorder."""
    is_thermal = summaries[0].temperature is not None
    width, height = (7.5, 5.8) if is_thermal else (5.5, 5.5)
    title += f", {summaries[0].samples} samples"
    if failed := sum(summary.failed for summary in summaries):
        title += f"; {failed} failed in all"
    with figure(path, width, height) as canvas:
        if is_thermal:
            _against_temperature(canvas, summaries, unit)
        else:
            _against_disorder(canvas, summaries, unit)
        canvas.suptitle(plain(title))


def _bars(axes: Any, xs: list[float], rows: list[EnsembleSummary], name: str, label: str) -> None:
    """Draw the mean of the quantity `name` in each row, with its standard error."""
    axes.errorbar(xs, column(rows, name), column(rows, f"{name}_error"), marker="o", ms=3, capsize=2, label=label)


def _against_temperature(canvas: Figure, summaries: list[EnsembleSummary], unit: str | None) -> None:
    """A panel for each quantity, and in it a curve for each kind of couplings."""
    for name, axes in panels(canvas, ("free_energy", "energy", "entropy", "edwards_anderson"), unit=unit).items():
        for couplings in dict.fromkeys(summary.couplings for summary in summaries):
            rows = sorted((s for s in summaries if s.couplings == couplings), key=lambda s: s.temperature or 0)
            _bars(axes, column(rows, "temperature"), rows, name, couplings)
    canvas.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


def _against_disorder(canvas: Figure, summaries: list[EnsembleSummary], unit: str | None) -> None:
    """T_c above, and below it the participation ratio, which shows whether the unstable mode is extended."""
    curves = defaultdict(list)
    for summary in summaries:
        disorder = Disorder.parse(summary.couplings)
        curves[disorder.kind].append((disorder.value, summary))
    upper, lower = canvas.subplots(2, sharex=True, height_ratios=(2, 1))
    for kind, points in curves.items():
        points.sort(key=lambda point: point[0])
        for axes, name in ((upper, "t_c"), (lower, "participation_ratio")):
            _bars(axes, [x for x, _ in points], [row for _, row in points], name, kind)
    upper.set_ylabel(f"first instability {axis_label('t_c', unit)}")
    lower.set(xlabel=" or ".join(STRENGTHS.get(kind, kind) for kind in curves), ylabel="participation ratio")
    lower.set_ylim(0, 1.05)
    if len(curves) > 1:
        upper.legend()
