"""Clusters side by side: the named ones of several lattices, or the whole ladder of one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from cvmtc import progress
from cvmtc.analyses.critical_point import CriticalPoint, located
from cvmtc.analyses.lattice.critical import critical, critical_point, with_reference
from cvmtc.errors import checked, joined
from cvmtc.numeric.mean_field import mean_field
from cvmtc.phases.auto import AUTO
from cvmtc.phases.labels import order_of_wave
from cvmtc.phases.search import LatticeSearch, cluster_names
from cvmtc.readers import catalog
from cvmtc.readers.catalog import LatticeSpec, resolve
from cvmtc.regions.graph import TooLargeError

MEAN_FIELD, REFERENCE = "mean-field", "reference"


def lattice_table(lattices: Iterable[LatticeSpec] | None = None, *, strict: bool = False) -> list[CriticalPoint]:
    """The critical point of each lattice, by default each built-in one, with each of its named clusters.

    A cluster that breaks down is part of such a comparison, so here `strict` is off by default.
    """
    jobs = [
        (lattice, cluster)
        for lattice in (catalog.BUILT_IN if lattices is None else lattices)
        for cluster in cluster_names(resolve(lattice))
    ]
    points = []
    for lattice, cluster in progress.track(jobs, "lattices"):
        with progress.silence():
            points.append(critical(lattice, cluster=cluster, strict=strict))
    return points


def ladder_table(
    lattice: LatticeSpec | None = None, *, dim: int | None = None, coupling: float = 1.0, strict: bool = False
) -> list[CriticalPoint]:
    """The paper's comparison for one lattice: mean field, Bethe, each larger cluster, and the reference if it is known.

    The first row's `cluster` is `mean-field` and the last one's `reference`. The rung that `auto` picks says so in its
    note. Rungs that fail are rows too, unless `strict`.
    """
    problem = resolve(lattice, dim, coupling)
    auto = LatticeSearch(problem, AUTO)
    rungs = [rung.name for rung in auto.ladder.rungs] if auto.ladder else []
    named = [name for name in cluster_names(problem) if name not in (AUTO, "pair")]
    picked = critical_point(auto)
    rows = [with_reference(_mean_field_row(auto, picked), problem)]
    for name in progress.track(list(dict.fromkeys(["pair", *rungs, *named])), "clusters"):
        if name == picked.cluster:
            rows.append(replace(picked, note=joined(f"--cluster {AUTO} picks this", picked.note)))
        elif row := _other_row(auto, name):
            rows.append(checked(row, strict))
    if picked.reference_beta_c is not None:
        blank = CriticalPoint(lattice=problem.name, dim=problem.dim, cluster=REFERENCE)
        rows.append(with_reference(replace(blank, **located(picked.reference_beta_c)), problem))
    return rows


def _other_row(auto: LatticeSearch, name: str) -> CriticalPoint | None:
    """Without the doubts, which the table itself shows. None for a cluster too large to search this lattice with."""
    try:
        with progress.silence():
            search = auto.with_cluster(name)
            if search.ladder and not search.ladder.is_quick(name):
                return None
            row = critical_point(search)
    except TooLargeError:
        return None
    return replace(row, note=None) if row.beta_c and row.beta_c < math.inf else row


def _mean_field_row(auto: LatticeSearch, picked: CriticalPoint) -> CriticalPoint:
    row = CriticalPoint(lattice=picked.lattice, dim=picked.dim, cluster=MEAN_FIELD, transition="continuous")
    if not auto.problem.has_geometry:
        beta = 1 / auto.system.local_field
        return replace(row, **located(beta), phase=picked.phase, wavevector=picked.wavevector)
    found = mean_field(auto.system.lattice)
    order = order_of_wave(auto.system, found.k, found.amplitudes)
    return replace(row, **located(found.beta), phase=order.phase, wavevector=order.wavevector)
