"""The evidence for an extrapolation: every approximant against the order of the series."""

from __future__ import annotations

from matplotlib.ticker import MaxNLocator

from cvmtc.analyses.lattice.extrapolation import Extrapolation
from cvmtc.plots.figure import MARKERS, column, figure, plain


def plot_extrapolation(result: Extrapolation, path: str) -> None:
    with figure(path, 7, 4.8) as canvas:
        axes = canvas.subplots()
        if not (result.evidence and result.beta_c and result.uncertainty):
            axes.text(0.5, 0.5, plain(f"{result.lattice}: {result.note}"), ha="center", va="center", wrap=True)
            axes.set_axis_off()
            return
        beta, error = result.beta_c, result.uncertainty
        axes.axhspan(beta - 2 * error, beta + 2 * error, color="0.94", label="twice the uncertainty")
        axes.axhspan(beta - error, beta + error, color="0.85", label="uncertainty")
        axes.axhline(beta, color="black", linewidth=0.8, label="estimate")
        for index, family in enumerate(dict.fromkeys(estimate.family for estimate in result.evidence)):
            own = [estimate for estimate in result.evidence if estimate.family == family]
            orders = [estimate.order + 0.12 * (index - 2) for estimate in own]
            axes.plot(
                orders, column(own, "beta"), MARKERS[index], ms=3, alpha=0.7, label=family.replace("Pade", "Padé")
            )
        hidden = sum(abs(estimate.beta - beta) > 6 * error for estimate in result.evidence)
        axes.set(ylim=(beta - 6 * error, beta + 6 * error), ylabel=r"$\beta_c$")
        axes.set_xlabel(f"order of the series ({hidden} of {len(result.evidence)} approximants lie outside the frame)")
        axes.set_title(plain(result.lattice) + rf": $\beta_c$ = {beta:.7g} $\pm$ {error:.2g}")
        axes.ticklabel_format(useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        canvas.legend(loc="outside lower center", ncols=3, fontsize=9)
