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
    """Samples that broke down or did not converge, and so are missing from the means."""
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
    summaries = []
    for (couplings, temperature), group in groups.items():
        counts = Counter(row.status for row in group)
        failed = sum(count for status, count in counts.items() if status in FAILURES)
        means: dict[str, Any] = {}
        for name in (*CRITICAL, *THERMAL):
            if values := [value for row in group if (value := getattr(row, name)) is not None]:
                means[name] = statistics.fmean(values)
                if len(values) > 1 and math.isfinite(means[name]):
                    means[f"{name}_error"] = statistics.stdev(values) / math.sqrt(len(values))
        if failed:
            means["note"] = (
                f"{failed} of {len(group)} samples of {couplings} have no answer, so the means may be biased"
            )
        statuses: tuple[Status, ...] = ("ok", "no-transition", "not-converged", "breakdown")
        summaries.append(
            EnsembleSummary(
                couplings=couplings, temperature=temperature, samples=len(group), no_transition=counts["no-transition"],
                failed=failed, status=next(status for status in statuses if counts[status]), **means,
            )
        )  # fmt: skip
    return summaries
