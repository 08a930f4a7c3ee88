"""Many random samples of a lattice: each one's critical point, or its thermodynamics.

Each sample has a seed of its own, made from the run's seed and its number. So its result does not depend on which
process computes it, or when, and a run can be resumed or extended.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cvmtc import progress
from cvmtc.analyses.ensemble.store import CRITICAL, THERMAL, SampleResult, Store
from cvmtc.analyses.ensemble.workers import run_tasks
from cvmtc.analyses.sample.critical import first_instability_of
from cvmtc.analyses.sample.solve import solve_many
from cvmtc.errors import InputError, scales, whole
from cvmtc.files import FilePath
from cvmtc.lattices.disorder import Disorder
from cvmtc.lattices.material import Material
from cvmtc.models.samples import MAX_SEED, Recipe, recipe
from cvmtc.readers.catalog import LatticeSpec, resolve
from cvmtc.regions.finite import LONGEST_DEFAULT_LOOP, check_cluster, finite_regions, loop_name
from cvmtc.regions.periodic import shortest_loop

MAX_ROWS = 1_000_000
"""The most rows of one run. They are all kept in memory, and the run's file is rewritten whole."""


@dataclass(frozen=True)
class _Task:
    """One sample. Calling it gives the sample's rows; it can be pickled and sent to another process."""

    recipe: Recipe
    cluster: str
    temperatures: tuple[float, ...]
    sample: int
    seed: int
    material: Material

    def __call__(self) -> list[SampleResult]:
        model = self.recipe.sample(self.seed)
        row = SampleResult(
            sample=self.sample, seed=self.seed, lattice=self.recipe.lattice.name, cluster=self.cluster,
            size="x".join(map(str, self.recipe.shape)), couplings=str(self.recipe.disorder),
        )  # fmt: skip
        with threadpool_limits(1), progress.silence():  # threaded sums would make the last digits depend on the machine
            if not self.temperatures:
                point = first_instability_of(replace(finite_regions(model, self.cluster), notes=()))
                return [_filled(row, point, CRITICAL)]
            solutions = solve_many(
                model, 1 / np.array(self.temperatures), cluster=self.cluster, threads=1, strict=False
            )
        rows = []
        for T, solution in zip(self.temperatures, solutions, strict=True):
            filled = _filled(replace(row, temperature=T), solution, THERMAL)
            rows.append(self._per_site(filled, model.spins / self.recipe.sites) if filled.status == "ok" else filled)
        return rows

    def _per_site(self, row: SampleResult, occupied: float) -> SampleResult:
        """The row per site of the lattice, of which a fraction is `occupied`, with energies in the material's unit."""
        values: dict[str, Any] = {name: occupied * getattr(row, name) for name in THERMAL}
        values.update({name: self.material.energy(values[name]) for name in ("free_energy", "energy")})
        return replace(row, **values)


def _filled(row: SampleResult, result: object, quantities: tuple[str, ...]) -> SampleResult:
    """The row with these quantities, the status and the note copied from a result."""
    return replace(row, **{name: getattr(result, name) for name in (*quantities, "status", "note")})


def sample_seed(seed: int, sample: int) -> int:
    """The seed of one sample of a run. Its 48 bits are too many to collide, and few enough for a spreadsheet."""
    return int.from_bytes(hashlib.sha256(f"{seed} {sample}".encode()).digest()[:6], "big")


def ensemble(
    lattice: LatticeSpec | None = None,
    *,
    size: int | Sequence[int],
    couplings: str | Iterable[str],
    samples: int,
    seed: int = 0,
    dim: int | None = None,
    cluster: str | None = None,
    temperatures: Iterable[float] | None = None,
    coupling: float = 1.0,
    field_std: float = 0.0,
    periodic: bool = True,
    jobs: int = 1,
    scheduler: str | None = None,
    store: FilePath | None = None,
    resume: bool = False,
    unit: str | None = None,
) -> list[SampleResult]:
    """A row for each sample and kind of `couplings`; with `temperatures`, one for each temperature too.

    The samples are those of `generate` with each row's `seed`. Failed ones are rows like any other: check `status`.

    Args:
        jobs: the number of local processes. With more than one, a script must guard its top level with
            `if __name__ == "__main__"`.
        scheduler: the address of a Dask scheduler, to use instead.
        store: a CSV file to which finished samples are saved as they come.
        resume: keep the samples that `store` already has.
    """
    problem = resolve(lattice, dim, coupling, unit=unit)
    base = recipe(problem, size, "ferro", field_std, periodic)
    kinds = list(dict.fromkeys(map(Disorder.parse, [couplings] if isinstance(couplings, str) else couplings)))
    Ts = () if temperatures is None else tuple(dict.fromkeys(scales("temperature", temperatures)))
    in_parts = "split the work into runs with different seeds"
    samples = whole("the number of samples", samples, 1, MAX_ROWS, in_parts)
    seed = whole("the seed", seed, 0, MAX_SEED)
    if not kinds:
        raise InputError("give at least one kind of couplings")
    if (row_count := len(kinds) * samples * max(len(Ts), 1)) > MAX_ROWS:
        raise InputError(
            f"samples, couplings and temperatures make {row_count:,} rows, and the limit is {MAX_ROWS:,}; {in_parts}"
        )
    if field_std and not Ts:
        raise InputError("samples with fields have no critical point; add --temperatures or drop --field-std")
    if resume and store is None:
        raise InputError("--resume needs the file of the earlier run; add -o FILE")
    name = check_cluster(cluster) if cluster else loop_name(shortest_loop(base.lattice, LONGEST_DEFAULT_LOOP))
    # Stored files are matched against this text, so its form is part of their format.
    bonds = [(b.source, b.target, list(b.offset), b.J) for b in base.lattice.bonds]
    parameters = (len(base.lattice.sites), bonds, base.shape, base.field_std, bool(periodic), name, seed, Ts)
    kind_names = [str(kind) for kind in kinds]
    saved = Store(store, repr((*parameters, kind_names)), kind_names, samples, Ts, resume)
    tasks = [
        _Task(replace(base, disorder=kind), name, Ts, sample, sample_seed(seed, sample), problem.material)
        for kind in kinds
        for sample in range(samples)
        if (str(kind), sample) not in saved.finished
    ]
    try:
        progress.report("samples", len(saved.finished), len(kinds) * samples)
        with run_tasks(tasks, jobs, scheduler) as results:
            for rows in results:
                saved.add(rows)
                progress.report("samples", len(saved.finished), len(kinds) * samples)
    finally:
        saved.save()
    return saved.rows()
