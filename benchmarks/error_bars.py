"""Hold the error bars of `extrapolate` against true values from elsewhere, and write the page about them.

python benchmarks/error_bars.py docs/error-bars.md

Every case goes to a CSV file beside the page.
"""

import csv
import io
import math
import os
import statistics
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import true_values

import cvmtc
from cvmtc.files import write_atomically

GROUPS = {
    "monte-carlo": {
        "cubic, bcc, fcc, diamond, d = 4": true_values.hypercubic_and_cubic_lattices,
        "spin 1, Potts, Baxter-Wu, disorder": true_values.other_spins,
        "two-dimensional test models": true_values.two_dimensional_models,
        "fields, and magnets with several shells": true_values.fields_and_shells,
        "named planar lattices": true_values.named_planar,
        "random planar lattices": partial(true_values.random_planar, 30),
        "alloys that unmix": true_values.unmixing_alloys,
        "alloys that order": true_values.ordering_alloys,
    },
    "strips": {
        "random planar lattices": partial(true_values.random_planar, 45),
        "Potts, 3 to 6 states, random couplings": true_values.potts,
        "eight-vertex": true_values.eight_vertex,
        "Baxter-Wu, hard hexagons": true_values.baxter_models,
        "Blume-Capel, tricritical and first-order": true_values.blume_capel,
        "slow crossovers and frustration": true_values.slow_crossovers,
    },
    "series": {"random planar lattices": partial(true_values.random_planar, 14)},
}
TITLES = {"monte-carlo": "Monte Carlo", "strips": "Strips", "series": "Series"}
INTRODUCTION = """# The error bars of `extrapolate`

The true value should lie within twice the `uncertainty`. `make error-bars` tests that at the default precision, and
writes this page. [`error-bars.csv`](error-bars.csv) has every case, with its true value and where that is from.

A true value is exact, published, or from another method than the one tested. The published ones have their sources in
[`best-known.csv`](../cvmtc/data/best-known.csv) and [`true-values.csv`](../tests/data/true-values.csv). The random
models were not used to tune the error bars.

The *pull* is the error divided by the uncertainty, to which that of the true value is added in quadrature. The last two
columns are medians, relative to beta_c. A case is not *scored* if it gets no number, or truly has no transition.
"""
HEADER = ("models", "true value", "cases", "scored", "pull up to 2", "largest pull", "error", "uncertainty")


class Trial(NamedTuple):
    """One row of the CSV file."""

    method: str
    group: str
    model: str
    true_beta_c: float
    truth: str
    status: str
    transition: str | None
    error: float | None = None
    uncertainty: float | None = None
    pull: float | None = None


def trial(method, group, case):
    result = cvmtc.extrapolate(**case.arguments, method=method, strict=False)
    found = Trial(method, group, case.name, case.beta_c, case.truth, result.status, result.transition)
    if result.status == "ok" and case.beta_c < math.inf:
        error = result.beta_c / case.beta_c - 1
        uncertainty = result.uncertainty / case.beta_c
        pull = error / math.hypot(uncertainty, case.uncertainty / case.beta_c)
        found = found._replace(
            error=float(f"{error:.1e}"), uncertainty=float(f"{uncertainty:.1e}"), pull=round(pull, 2)
        )
    print(*found, sep="; ", file=sys.stderr, flush=True)
    return found


def summary(title, trials):
    """The cells of one row of the page."""
    scored = [trial for trial in trials if trial.pull is not None]
    pulls = [abs(trial.pull) for trial in scored]
    sources = "" if title == "all" else ", ".join(sorted({trial.truth for trial in trials}))
    error = statistics.median(abs(trial.error) for trial in scored)
    uncertainty = statistics.median(trial.uncertainty for trial in scored)
    within = sum(pull <= 2 for pull in pulls)
    return title, sources, len(trials), len(scored), within, f"{max(pulls):.1f}", f"{error:.1e}", f"{uncertainty:.1e}"


def section(method, trials):
    rows = [summary(group, [trial for trial in trials if trial.group == group]) for group in GROUPS[method]]
    if len(rows) > 1:
        rows.append(summary("all", trials))
    lines = [f"| {' | '.join(map(str, cells))} |\n" for cells in (HEADER, *rows)]
    lines.insert(1, "|---" * len(HEADER) + "|\n")
    return f"\n## {TITLES[method]}\n\n{''.join(lines)}"


def as_csv(trials):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([Trial._fields, *trials])
    return text.getvalue()


if __name__ == "__main__":
    page, sections, everything = Path(sys.argv[1]), [], []
    for method, groups in GROUPS.items():
        trials = [trial(method, group, case) for group, cases in groups.items() for case in cases()]
        sections.append(section(method, trials))
        everything += trials
    write_atomically(page.with_suffix(".csv"), as_csv(everything))
    write_atomically(page, INTRODUCTION + "".join(sections))
