"""The look that all figures share, and saving them."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from cvmtc.files import write_atomically

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")  # safe for the colour-blind
MARKERS = "osD^vP*"
LABELS = {
    "temperature": "temperature $T$",
    "t_c": "$T_c$",
    "beta": r"$\beta$",
    "beta_c": r"$\beta_c$",
    "field": "field $h$",
    "crystal_field": "crystal field $D$",
    "mean_s2": r"$\langle s^2 \rangle$",
    "free_energy": "free energy $f$",
    "energy": "energy $e$",
    "entropy": "entropy $s$",
    "magnetization": "magnetization $m$",
    "order_parameter": "order parameter",
    "specific_heat": "specific heat $c$",
    "susceptibility": r"susceptibility $\chi$",
    "edwards_anderson": r"Edwards-Anderson $q$",
}
_UNITS = {"temperature": "K", "t_c": "K", "beta": "1/K", "beta_c": "1/K", "susceptibility": "1/{}"}
"""The unit of each quantity when the couplings have one. {} stands for the couplings' unit."""
_UNITS |= dict.fromkeys(("field", "crystal_field", "free_energy", "energy"), "{}")
_UNITS |= dict.fromkeys(("entropy", "specific_heat"), "$k_B$")
_STYLE: Any = {
    "font.family": "serif",
    "font.size": 10,
    "mathtext.fontset": "dejavuserif",
    "axes.prop_cycle": cycler(color=COLOURS),
    "lines.linewidth": 1.5,
    "lines.markersize": 5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "text.usetex": False,
}


@contextmanager
def figure(path: str, width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, saved when the block ends."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values|No artists with labels")
        canvas = Figure((width, height), layout="constrained")
        yield canvas
        image = io.BytesIO()
        canvas.savefig(image, format=Path(path).suffix[1:].lower(), dpi=200)
    write_atomically(path, image.getvalue())


def axis_label(name: str, unit: str | None) -> str:
    """The label of a column or a parameter, with its unit if the couplings have one."""
    if unit is None or name not in _UNITS:
        return LABELS.get(name, plain(name))
    return f"{LABELS[name]} ({_UNITS[name].format(unit)})"


def composition_label(components: tuple[str, ...]) -> str:
    return f"fraction of {plain(components[1]) if components else 'up spins'}, $x$"


def plain(text: str) -> str:
    """Users' text, kept out of matplotlib's mathematics."""
    return text.replace("$", r"\$")


def column(rows: Iterable[object], name: str) -> list[float]:
    """An attribute of each row, with NaN where it is missing, which leaves a gap in a curve."""
    return [math.nan if (value := getattr(row, name)) is None else value for row in rows]
