"""Solving one model at several temperatures: with the user's cluster, or else with the first that gives an answer.

By default the short loops are tried first, then smaller clusters down to pairs, and last an exact sum if that is quick.
The row's note says which was taken, and what speaks against the answer.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Event

from cvmtc import progress
from cvmtc.analyses.sample.doubts import disagreement, doubts, failure_note
from cvmtc.analyses.sample.solution import Solution, with_observables
from cvmtc.errors import joined
from cvmtc.models.constraints import has_allowed_state, impossible
from cvmtc.models.model import Model
from cvmtc.numeric.finite.solver import Solver
from cvmtc.numeric.finite.table_network import network_for
from cvmtc.numeric.jit import available_cores
from cvmtc.readers.models.regions import RegionsSpec, read_clusters
from cvmtc.regions.finite import AUTO, EXACT, FiniteRegions, fallback_note, finite_regions, first_regions
from cvmtc.regions.junction_tree import JunctionTree, junction_tree, quick_tree

MAX_THREADS = 8
"""The most threads that are used by default."""
_DEFAULT_CLUSTER_SWEEPS = 10_000
"""Loops that the user did not ask for give way to a smaller cluster after this many sweeps."""
_DEFAULT_CLUSTER_SHARE = 5
"""With a higher `max_sweeps`, loops that the user did not ask for get `max_sweeps` divided by this."""
_THREADED_SPINS = 500
"""On fewer spins than this the time goes into Python, which threads cannot share."""
_CHEAP_WORK = 10**8
"""A junction tree with no more work than this is summed within a second."""


@dataclass(frozen=True)
class Settings:
    """The options of `solve` that say how to iterate."""

    tolerance: float
    max_sweeps: int
    solver: str | None
    threads: int | None


class Attempts:
    """The solvers of one model, each built once and used at every temperature."""

    def __init__(self, model: Model, cluster: str | None, regions: RegionsSpec | None, settings: Settings) -> None:
        self.model, self.settings = model, settings
        self.threads = settings.threads or min(available_cores(), MAX_THREADS)
        self.is_default = cluster in (None, AUTO) and regions is None
        self.tree = junction_tree(model) if cluster == EXACT else None
        self.first: Solver | None = None
        self._constraints_note = None if self.tree else self._check_constraints()
        if self.tree is None:
            progress.report("finding the regions")
            given = None if regions is None else read_clusters(regions, model)
            self.first = self._solver(first_regions(model, cluster, given))
        self._fallbacks: dict[str, Solver] = {}

    def _solver(self, regions: FiniteRegions) -> Solver:
        return Solver(network_for(regions, self.threads))

    def _check_constraints(self) -> str | None:
        """Refuse a model with no allowed state. Returns a note if that cannot be settled."""
        is_possible = has_allowed_state(self.model) if self.model.tables else True
        if is_possible is False:
            raise impossible(self.model)
        if is_possible is None and self._quick_tree:
            self._exactly(self._quick_tree, 1.0)  # this raises if Z = 0
        elif is_possible is None:
            return "doubtful: a search found no state that the tables allow, so Z may be zero"
        return None

    def _fallback(self, cluster: str) -> Solver:
        """The solver for a smaller cluster, which is built when first needed."""
        if cluster not in self._fallbacks:
            self._fallbacks[cluster] = self._solver(finite_regions(self.model, cluster))
        return self._fallbacks[cluster]

    @cached_property
    def _quick_tree(self) -> JunctionTree | None:
        return quick_tree(self.model)

    def at_each(self, betas: list[float]) -> Generator[Solution, None, None]:
        """The solution at each beta, in order. Temperatures run in parallel if one cannot keep the threads busy."""
        if len(betas) == 1:
            yield self.at(betas[0])
        elif self._has_idle_threads:
            yield from self._in_parallel(betas)
        else:
            yield from map(self.at, progress.track(betas, progress.ROWS))

    @property
    def _has_idle_threads(self) -> bool:
        """Whether the model is large enough to gain from threads, yet too small for one sweep to use them."""
        if self.threads == 1 or self.first is None or self.model.spins < _THREADED_SPINS:
            return False
        return not self.first.network.can_use_threads

    def _in_parallel(self, betas: list[float]) -> Iterator[Solution]:
        """The solution at each beta, computed on a pool of threads.

        Only the calling thread hears Ctrl-C, so the others stop at their next report of progress. The temperatures that
        are finished by then are still given, even if an earlier one is not.
        """
        abandoned, outer = Event(), progress.listener.get()

        def listen(activity: str, done: int, total: int | None) -> None:
            if abandoned.is_set():
                raise CancelledError
            if outer is not None:
                outer(activity, 0, None)

        with ThreadPoolExecutor(self.threads, initializer=lambda: progress.listener.set(listen)) as pool:
            waiting = deque(pool.submit(self.at, beta) for beta in betas)
            try:
                for _ in progress.track(betas, progress.ROWS):
                    wait([waiting[0]])
                    yield waiting.popleft().result()
            except KeyboardInterrupt:
                abandoned.set()
                yield from [future.result() for future in waiting if future.done() and not future.exception()]
                raise
            finally:
                abandoned.set()
                pool.shutdown(cancel_futures=True)

    def at(self, beta: float) -> Solution:
        """The solution at one beta, from the first cluster that gives one, with all its notes."""
        if self.first is None:
            assert self.tree is not None
            return self._exactly(self.tree, beta)
        regions = self.first.network.regions
        notes = regions.notes
        solution = self._approximately(self.first, beta, spent=0)
        for cluster in regions.fallbacks:
            if not self._needs_fallback(solution) or solution.sweeps >= self.settings.max_sweeps:
                break
            notes = (fallback_note(cluster, solution.cluster, solution.status),)
            solution = self._approximately(self._fallback(cluster), beta, solution.sweeps)
        if self._needs_fallback(solution) and self._quick_tree:
            return self._exactly(self._quick_tree, beta, fallback_note(EXACT, solution.cluster, solution.status))
        solution = self._cross_checked(solution)
        is_in_doubt = solution.note or solution.cluster != regions.cluster
        advice = "--cluster exact would be quick here" if is_in_doubt and self._quick_tree else None
        return replace(solution, note=joined(*self.model.notes, *notes, solution.note, self._constraints_note, advice))

    def _cross_checked(self, solution: Solution) -> Solution:
        """The solution, with a note if it is of a model of tables and a cheap exact sum disagrees with it.

        Constraints can tie variables together with no sign in their correlations.
        """
        tree = self._quick_tree if self.model.tables and solution.status == "ok" else None
        if tree is None or tree.work > _CHEAP_WORK:
            return solution
        exact = self._exactly(tree, solution.beta)
        return replace(solution, note=joined(solution.note, disagreement(solution, exact)))

    @property
    def _may_fall_back(self) -> bool:
        """Whether the user left both the cluster and the solver to us."""
        return self.is_default and self.settings.solver is None

    def _needs_fallback(self, solution: Solution) -> bool:
        """Whether a default cluster has failed, for another reason than a low `max_sweeps`."""
        has_failed = solution.status == "breakdown" or (solution.status != "ok" and self._may_fall_back)
        was_cut_short = self.settings.max_sweeps <= solution.sweeps <= _DEFAULT_CLUSTER_SWEEPS
        return self.is_default and has_failed and not was_cut_short

    def _approximately(self, solver: Solver, beta: float, spent: int) -> Solution:
        """Solve by message passing, after `spent` sweeps have gone on other clusters."""
        settings, network = self.settings, solver.network
        only = (settings.solver,) if settings.solver else None
        max_sweeps = settings.max_sweeps - spent
        if self._may_fall_back and network.regions.cluster != "pair":
            max_sweeps = min(max_sweeps, max(_DEFAULT_CLUSTER_SWEEPS, settings.max_sweeps // _DEFAULT_CLUSTER_SHARE))
        outcome = solver.solve(beta, settings.tolerance, max_sweeps, only)
        solution = Solution(
            beta=beta, temperature=1 / beta, spins=self.model.spins, cluster=network.regions.cluster, model=self.model,
            sweeps=spent + outcome.sweeps, residual=outcome.residual, solver=outcome.solver, status=outcome.status,
        )  # fmt: skip
        if outcome.status != "ok":
            return replace(solution, note=failure_note(solution))
        log_z, tables = outcome.beliefs.summary(in_place=True)
        moments = network.means(tables)
        del outcome, tables  # the largest array is not needed beside the next ones
        solution = with_observables(solution, log_z, moments)
        notes = list(doubts(solution, moments))
        return replace(solution, note=joined(*notes)) if notes and not network.regions.is_exact else solution

    def _exactly(self, tree: JunctionTree, beta: float, *notes: str) -> Solution:
        """Solve by summing along a junction tree."""
        from cvmtc.numeric.finite.exact import ExactSolver

        solution = Solution(
            beta=beta, temperature=1 / beta, spins=self.model.spins, cluster=EXACT, model=self.model, sweeps=0,
            residual=0.0, solver="junction-tree", status="ok", note=joined(*self.model.notes, *notes),
        )  # fmt: skip
        return with_observables(solution, *ExactSolver(self.model, tree).solve(beta))
