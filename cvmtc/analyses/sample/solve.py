"""Marginals and thermodynamics of a finite model."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import InputError, Status, checked, choice, real, scales, whole
from cvmtc.files import FilePath
from cvmtc.models.model import Model
from cvmtc.readers.models import as_model
from cvmtc.readers.regions import read_clusters
from cvmtc.regions.finite import FiniteRegions, check_cluster, finite_regions

TOLERANCE = 1e-9
MAX_SWEEPS = 50_000
MAX_STRENGTH = 1e6
"""The largest beta times a coupling or a field."""

RegionsSpec = FilePath | Iterable[Sequence[Hashable]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A finite model at one temperature. `log_z` is for the whole system, and the other quantities are per site."""

    beta: float
    spins: int
    cluster: str
    log_z: float | None = None
    free_energy: float | None = None
    energy: float | None = None
    entropy: float | None = None
    magnetization: float | None = None
    sweeps: int
    residual: float
    """The largest change of a field that an undamped sweep would make."""
    solver: str
    status: Status
    temperature: float
    edwards_anderson: float | None = None
    """The mean of the squared magnetizations."""
    note: str | None = None
    model: Model = field(repr=False)
    magnetizations: Array | None = field(default=None, repr=False)
    """<s_i>, in the order of `model.labels`."""
    correlations: Array | None = field(default=None, repr=False)
    """<s_i s_j>, in the order of `model.bonds`."""


def regions_of(model: Model, cluster: str | None, regions: RegionsSpec | None) -> FiniteRegions:
    progress.report("finding the regions")
    return finite_regions(model, cluster, None if regions is None else read_clusters(regions, model))


def solve(
    model: Any,
    beta: float | None = None,
    *,
    fields: Any = None,
    cluster: str | None = None,
    regions: RegionsSpec | None = None,
    solver: str | None = None,
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
    threads: int | None = None,
    strict: bool = True,
) -> Solution:
    """Solve a finite model at one beta, which defaults to 1 for UAI and `.fg` files. See `solve_many` for the rest."""
    (solution,) = solve_many(
        model, None if beta is None else [beta], fields=fields, cluster=cluster, regions=regions, solver=solver,
        tolerance=tolerance, max_sweeps=max_sweeps, threads=threads, strict=strict,
    )  # fmt: skip
    return solution


def solve_many(
    model: Any,
    betas: Iterable[float] | None,
    *,
    fields: Any = None,
    cluster: str | None = None,
    regions: RegionsSpec | None = None,
    solver: str | None = None,
    tolerance: float = TOLERANCE,
    max_sweeps: int = MAX_SWEEPS,
    threads: int | None = None,
    strict: bool = True,
) -> list[Solution]:
    """Solve a finite model by 4M message passing at each beta, building its regions once.

    Args:
        model: a `Model`; a path; a symmetric or triangular matrix of couplings, dense or sparse, with fields on its
            diagonal; a pair (bonds, couplings); or a networkx graph with `J` or `weight` on edges and `h` on nodes.
        fields: added to the model's: one number, or one for each site.
        cluster: `pair`, `triangle`, `plaquette`, `cube`, `3x3` or `loops:N`; by default, the shortest loops.
        regions: instead, the basic clusters as lists of site labels, or a file with one a line.
        solver: only `4m`, `damped` or `double-loop`; by default each in turn, until one converges.
        tolerance: for the undamped residual.
        threads: by default, one for each core, up to 8. The results do not depend on it.
        strict: raise `NoAnswerError` instead of returning a result whose `status` is a failure.
    """
    cluster = cluster and check_cluster(cluster)
    values = None if betas is None else scales("beta", betas)
    tolerance, max_sweeps = real("the tolerance", tolerance, 1e-14, 1e-3), whole("max sweeps", max_sweeps, 1, 10**9)
    threads = None if threads is None else whole("the number of threads", threads, 1, 256)
    model = as_model(model, fields)
    if values is None and model.default_beta is None:
        raise InputError("give the temperature, with --beta or --temperatures")
    values = values or [model.default_beta or 1.0]
    if max(values) * max(abs(J).max(initial=0) for _, J in model.terms) > MAX_STRENGTH:
        raise InputError(
            f"beta times the strongest coupling or field is past the limit of {MAX_STRENGTH:g}; lower beta"
        )
    built = regions_of(model, cluster, regions)

    from cvmtc.numeric.finite.iteration import SOLVERS
    from cvmtc.numeric.finite.network import Network, available_cores
    from cvmtc.numeric.finite.solver import Solver

    solvers = SOLVERS if solver is None else (choice("solver", solver, SOLVERS),)

    @cache
    def solver_for(regions: FiniteRegions) -> Solver:
        return Solver(Network(regions, threads or min(available_cores(), 8)))

    @cache
    def pairs() -> FiniteRegions:
        return finite_regions(model, "pair")

    def attempt(built: FiniteRegions, beta: float, *notes: str) -> Solution:
        outcome = solver_for(built).solve(beta, tolerance, max_sweeps, solvers)
        solution = Solution(
            beta=beta, temperature=1 / beta, spins=model.spins, cluster=built.cluster, sweeps=outcome.sweeps,
            residual=outcome.residual, solver=outcome.solver, status=outcome.status, model=model,
        )  # fmt: skip
        if outcome.status == "ok":
            log_z, moments = outcome.beliefs.summary()
            solution = _measure(solution, log_z, [moments[entries] for entries in outcome.beliefs.network.term_entries])
        return replace(solution, note="; ".join([*model.notes, *notes, *_warnings(solution)]) or None)

    solutions = []
    for beta in progress.track(values, "temperatures") if len(values) > 1 else values:
        solution = attempt(built, beta, *built.notes)
        if solution.status == "breakdown" and cluster is None and regions is None and built.cluster != "pair":
            solution = attempt(pairs(), beta, f"picked --cluster pair, since {built.cluster} breaks down here")
        solutions.append(checked(solution, strict))
    return solutions


def _measure(solution: Solution, log_z: float, moments: list[Array]) -> Solution:
    model, beta = solution.model, solution.beta
    m = np.zeros(model.spins) if model.is_symmetric and abs(moments[0]).max() < 1e-6 else np.clip(moments[0], -1, 1)
    m[list(model.observed)] = list(model.observed.values())
    correlations = m[model.bonds].prod(axis=1)
    correlations[model.free_bonds] = np.clip(moments[1], -1, 1)
    log_z += beta * model.constant - len(model.observed) * math.log(2)
    total = model.constant + sum(float((J * mean).sum()) for (_, J), mean in zip(model.terms, moments, strict=True))
    m.flags.writeable = correlations.flags.writeable = False
    return replace(
        solution,
        log_z=log_z,
        free_energy=-log_z / beta / model.spins,
        energy=-total / model.spins,
        entropy=(log_z - beta * total) / model.spins,
        magnetization=float(m.mean()),
        edwards_anderson=float((m * m).mean()),
        magnetizations=m,
        correlations=correlations,
    )


def _warnings(solution: Solution) -> Iterator[str]:
    if solution.status == "breakdown":
        yield "the free energy has no minimum with finite fields: some probabilities run to zero. Try another cluster"
    elif solution.status != "ok":
        yield "the residual did not reach the tolerance. Raise --max-sweeps, or try another cluster"
    elif solution.entropy is not None and solution.entropy < -1e-6:
        yield "the entropy is negative: this cluster is too small at this temperature"
