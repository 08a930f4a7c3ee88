"""Disorder averages, with standard errors."""

from __future__ import annotations

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from cvmtc.analyses.ensemble.store import CRITICAL, THERMAL, SampleResult
from cvmtc.errors import FAILURES, Status


@dataclass(frozen=True, kw_only=True)
class EnsembleSummary:
    """Means over the samples that have an answer; each `_error` is the standard error of the mean before it.

    A sample with no transition counts as `t_c` = 0, and makes the mean of `beta_c` infinite.
    """

    couplings: str
    temperature: float | None
    samples: int
    no_transition: int
    failed: int
    """The number of samples that broke down or did not converge, and so are missing from the means."""
    status: Status
    beta_c: float | None = None
    beta_c_error: float | None = None
    t_c: float | None = None
    t_c_error: float | None = None
    participation_ratio: float | None = None
    participation_ratio_error: float | None = None
    free_energy: float | None = None
    free_energy_error: float | None = None
    energy: float | None = None
    energy_error: float | None = None
    entropy: float | None = None
    entropy_error: float | None = None
    magnetization: float | None = None
    magnetization_error: float | None = None
    edwards_anderson: float | None = None
    edwards_anderson_error: float | None = None
    note: str | None = None


def summarize(rows: Iterable[SampleResult]) -> list[EnsembleSummary]:
    """One summary for each kind of couplings and temperature."""
    groups = defaultdict(list)
    for row in rows:
        groups[row.couplings, row.temperature].append(row)
    return [_summary(group) for group in groups.values()]


def _summary(group: list[SampleResult]) -> EnsembleSummary:
    """The means of rows with the same couplings and temperature. Its status is the best of theirs."""
    couplings = group[0].couplings
    counts = Counter(row.status for row in group)
    failed = sum(count for status, count in counts.items() if status in FAILURES)
    note = f"{failed} of {len(group)} samples of {couplings} have no answer, so the means may be biased"
    best_first: tuple[Status, ...] = ("ok", "no-transition", "not-converged", "breakdown")
    return EnsembleSummary(
        couplings=couplings,
        temperature=group[0].temperature,
        samples=len(group),
        no_transition=counts["no-transition"],
        failed=failed,
        status=next(status for status in best_first if counts[status]),
        note=note if failed else None,
        **_means(group),
    )


def _means(group: list[SampleResult]) -> dict[str, Any]:
    """The mean of each quantity over the rows that have it, and its standard error s / sqrt(n) where that exists."""
    means = {}
    for name in (*CRITICAL, *THERMAL):
        values = [getattr(row, name) for row in group if getattr(row, name) is not None]
        if values:
            means[name] = statistics.fmean(values)
        if len(values) > 1 and math.isfinite(means[name]):
            means[f"{name}_error"] = statistics.stdev(values) / math.sqrt(len(values))
    return means
