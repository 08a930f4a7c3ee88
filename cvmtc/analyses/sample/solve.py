"""Marginals and thermodynamics of a finite model."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from typing import Any

from cvmtc import progress
from cvmtc.analyses.sample.solution import Solution
from cvmtc.errors import InputError, checked, choice, real, scales, whole
from cvmtc.models.model import Model
from cvmtc.readers.models.read import as_model
from cvmtc.readers.models.regions import RegionsSpec
from cvmtc.regions.finite import EXACT, check_cluster

TOLERANCE = 1e-9
"""The default tolerance for the undamped residual."""
MAX_SWEEPS = 50_000
"""The default limit on the sweeps at one temperature."""
MAX_STRENGTH = 1e6
"""The largest product of beta and a coupling or a field that is accepted."""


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
            diagonal; a pair (bonds, couplings); a networkx graph with `J` on edges and `h` on nodes; or a dimod model.
        fields: fields to add to the model's: one number, or one for each site.
        cluster: `pair`, `triangle`, `plaquette`, `cube`, `3x3`, `loops:N` or `exact`; by default, the short loops.
        regions: the basic clusters, in place of `cluster`: lists of site labels, or a file with one on each line.
        solver: the one solver to use: `4m`, `damped`, `anderson`, `newton` or `double-loop`. By default each takes
            over as needed.
        tolerance: the undamped residual at which the iteration has converged.
        max_sweeps: the most sweeps at one temperature.
        threads: the number of threads; by default one for each core, up to 8. The results do not depend on it.
        strict: raise `NoAnswerError` instead of returning a result whose `status` is a failure.
    """
    cluster = cluster and check_cluster(cluster)
    if cluster and regions is not None:
        raise InputError("give either --cluster or --regions, not both")
    if cluster == EXACT and solver:
        raise InputError("--cluster exact does not iterate; leave --solver out")
    values = None if betas is None else scales("beta", betas)
    tolerance = real("the tolerance", tolerance, 1e-14, 1e-3)
    max_sweeps = whole("max sweeps", max_sweeps, 1, 10**9)
    threads = None if threads is None else whole("the number of threads", threads, 1, 256)
    model = as_model(model, fields)
    if values is None and model.default_beta is None:
        raise InputError("give the temperature, with --beta or --temperatures")
    values = values or [model.default_beta or 1.0]
    _check_strength(model, max(values))

    from cvmtc.analyses.sample.attempts import Attempts, Settings
    from cvmtc.numeric.finite.iteration import SOLVERS, WITHOUT_HESSIAN

    settings = Settings(tolerance, max_sweeps, solver and choice("solver", solver, SOLVERS), threads)
    if model.tables and settings.solver not in (None, *WITHOUT_HESSIAN):
        raise InputError(
            f"--solver {solver} is for two states with none forbidden; choose from {', '.join(WITHOUT_HESSIAN)}"
        )
    attempts = Attempts(model, cluster, regions, settings)
    with closing(attempts.at_each(values)) as solutions:
        return progress.collect(checked(solution, strict) for solution in solutions)


def _check_strength(model: Model, beta: float) -> None:
    """Refuse a beta at which some coupling or field passes `MAX_STRENGTH`."""
    strengths = [tables.values for tables in model.tables] or [J for _, J in model.terms]
    strongest = max(abs(J).max(initial=0) for J in strengths)
    if beta * strongest > MAX_STRENGTH:
        raise InputError(
            f"beta times the strongest coupling or field is {beta * strongest:.7g}, past the limit of "
            f"{MAX_STRENGTH:g}; keep beta below {MAX_STRENGTH / strongest:.3g}"
        )
