"""Clusters side by side: the named ones of several lattices, or the whole ladder of one.

Each row is a `CriticalPoint`. The ladder's table is the paper's comparison, from mean field to the true value, for any
lattice.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Unpack

from cvmtc import progress
from cvmtc.analyses.critical_point import CriticalPoint, blank_point, located
from cvmtc.analyses.lattice.critical import critical, critical_point
from cvmtc.analyses.lattice.true_values import computed_reference, missing_reference_note, with_reference
from cvmtc.analyses.reference_words import QUICK
from cvmtc.analyses.references import true_value
from cvmtc.errors import checked, joined
from cvmtc.phases.auto import AUTO
from cvmtc.phases.mean_field import mean_field_transition
from cvmtc.phases.search import LatticeSearch, cluster_names
from cvmtc.readers import catalog
from cvmtc.readers.catalog import LatticeSpec, ModelOptions, resolve
from cvmtc.regions.graph import TooLargeError

MEAN_FIELD = "mean-field"
"""The `cluster` of the first row of a ladder's table."""
REFERENCE = "reference"
"""The `cluster` of the last row of a ladder's table, which holds the true value."""


def lattice_table(
    lattices: Iterable[LatticeSpec] | None = None, *, strict: bool = False, **model: Unpack[ModelOptions]
) -> list[CriticalPoint]:
    """The critical point of each lattice, by default each built-in one, with each of its named clusters.

    A cluster that breaks down is part of such a comparison, so here `strict` is off by default. One with too many
    states for the `model` is left out.
    """
    jobs = [
        (lattice, cluster)
        for lattice in (catalog.BUILT_IN if lattices is None else lattices)
        for cluster in cluster_names(resolve(lattice))
    ]
    points = []
    for lattice, cluster in progress.track(jobs, "lattices"):
        try:
            with progress.silence():
                points.append(critical(lattice, cluster=cluster, strict=strict, **model))
        except TooLargeError:
            if not any(model.values()):
                raise
    return points


def ladder_table(
    lattice: LatticeSpec | None = None,
    *,
    dim: int | None = None,
    coupling: float = 1.0,
    strict: bool = False,
    **model: Unpack[ModelOptions],
) -> list[CriticalPoint]:
    """The paper's comparison for one lattice: mean field, Bethe, each larger cluster, and the true value.

    The first row's `cluster` is `mean-field` and the last one's `reference`. The rung that `auto` picks says so in its
    note. Rungs that fail are rows too, unless `strict`. A true value that is neither published nor exact is a quick
    estimate of `extrapolate`'s.
    """
    problem = resolve(lattice, dim, coupling, **model)
    auto = LatticeSearch(problem, AUTO)
    rungs = [rung.name for rung in auto.ladder.rungs] if auto.ladder else []
    named = [name for name in cluster_names(problem) if name not in (AUTO, "pair")]
    picked = critical_point(auto.for_transition(0.0))
    rows = [_mean_field_row(auto)]
    for name in progress.track(list(dict.fromkeys(["pair", *rungs, *named])), "clusters"):
        if name == picked.cluster:
            rows.append(replace(picked, note=joined(f"--cluster {AUTO} picks this", picked.note)))
        elif row := _other_row(auto, name):
            rows.append(checked(row, strict))
    known = true_value(problem) or computed_reference(problem, 0.0, QUICK, auto)
    if known is None:
        return [*rows[:-1], replace(rows[-1], note=joined(rows[-1].note, missing_reference_note(QUICK)))]
    true_row = replace(blank_point(problem, REFERENCE), **located(known.beta_c))
    rows.append(replace(true_row, transition=known.transition if known.beta_c < math.inf else None))
    return [with_reference(row, known) for row in rows]


def _other_row(auto: LatticeSearch, name: str) -> CriticalPoint | None:
    """The row of a cluster that `auto` did not pick; None if it is too large to search this lattice with.

    One with a transition gets no doubts, since the table itself shows how the clusters differ.
    """
    try:
        with progress.silence():
            search = auto.with_cluster(name)
            if search.ladder and not search.ladder.is_quick(name):
                return None
            row = critical_point(search)
    except TooLargeError:
        return None
    return replace(row, note=None) if row.beta_c and row.beta_c < math.inf else row


def _mean_field_row(auto: LatticeSearch) -> CriticalPoint:
    transition = mean_field_transition(auto.problem)
    row = replace(blank_point(auto.problem, MEAN_FIELD), **located(transition.beta))
    if transition.order is None:
        return row
    return replace(
        row, transition=transition.kind, phase=transition.order.phase, wavevector=transition.order.wavevector
    )
