"""What is asked of a route to the true transition, and the interface that every route has."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cvmtc.analyses.truth.result import Extrapolation
from cvmtc.errors import NoAnswerError
from cvmtc.lattices.net import Net
from cvmtc.lattices.patterns import unfrustrated_pattern
from cvmtc.lattices.problem import Problem
from cvmtc.numeric.planar.kac_ward import Exact, exact_beta

if TYPE_CHECKING:
    from cvmtc.phases.diagram import Transition
    from cvmtc.phases.search import LatticeSearch

AUTO = "auto"
MAX_SIMULATED_DIM = 5
"""Beyond this, three sizes do not reach the laws of finite size, and the lattice is not written out."""

UNFRUSTRATED_GOAL = 4.5e-4
"""The default relative uncertainty: what a simulation with cluster updates reaches in about ten seconds."""
FRUSTRATED_GOAL = 2.5e-3
"""The default for a frustrated model, whose simulation can flip only single spins."""
QUENCHED_GOAL = 1.5e-3
"""The default for an average over samples of disorder."""
ALLOY_GOAL = 5e-3
"""The default at a fixed composition, so that the true value is within 1%."""
QUICK_GOAL = 3e-3
"""The goal of a quick estimate, for any model."""


@dataclass(frozen=True)
class Route:
    """One way to the true transition."""

    name: str
    """As `--method` takes it."""
    refusal: Callable[[Request], str | None]
    """Why it does not apply to this model, and what to do instead; None if it applies. This is quick."""
    compute: Callable[[Request], Extrapolation]
    """Works until it reaches the goal or has spent the budget. It raises `NoAnswerError` if it has no answer, and with
    the method `auto` it does so as soon as it sees that a later route is the better one."""


@dataclass(frozen=True)
class Request:
    """A model, a goal and a budget. It also keeps what several routes need, so that this is computed once."""

    problem: Problem
    field: float = 0.0
    composition: float | None = None
    """The fraction of up spins, if that is held fixed instead of the field."""
    method: str = AUTO
    precision: float | None = None
    """The relative uncertainty that the user asked for."""
    budget: float = 1.0
    """The work allowed, as a share of each route's default. Work is counted and never timed."""
    seed: int = 0
    order: int | None = None
    """The order at which to stop the series."""
    digits: int | None = None
    """The number of digits that are wanted of the exact solution."""
    threads: int | None = None
    known_search: LatticeSearch | None = None
    """A cluster approximation that has been solved already, to serve as the guide."""
    previous: Extrapolation | None = None
    """The result for a model close to this one, such as the last row of a list, from which a route may start."""
    placement: dict[str, Any] | None = None
    """Where the samples of disorder run and are stored."""

    @property
    def is_written_out(self) -> bool:
        """Whether the dimension is low enough to list the lattice's bonds."""
        return self.problem.dim <= MAX_SIMULATED_DIM

    @property
    def net(self) -> Net:
        """The lattice without its uniform field. In a high dimension, a chain with the same spins and bonds."""
        return self.problem.unbiased.net if self.is_written_out else self.problem.model

    @property
    def is_in_field(self) -> bool:
        return bool(self.field + self.problem.bias)

    @property
    def is_unfrustrated(self) -> bool:
        """Whether one state satisfies every interaction."""
        if all(bond.J > 0 for bond in self.net.bonds) and all(term.J > 0 for term in self.net.terms):
            return True
        return not self.is_in_field and unfrustrated_pattern(self.net) is not None

    @property
    def is_quick(self) -> bool:
        """Whether this is the quick estimate that `critical` prints beside a cluster's value."""
        return self.budget < 1

    @property
    def default_goal(self) -> float:
        """The relative uncertainty to reach if the user asks for none."""
        if self.is_quick:
            return QUICK_GOAL
        if self.composition is not None:
            return ALLOY_GOAL
        if self.net.disorder:
            return QUENCHED_GOAL
        return UNFRUSTRATED_GOAL if self.is_unfrustrated else FRUSTRATED_GOAL

    @property
    def goal(self) -> float:
        """The relative uncertainty with which a result is good enough, so that no further route is tried."""
        return self.precision or self.default_goal

    @property
    def effort(self) -> float:
        """The budget, raised for a goal finer than the default as a statistical error asks: by the ratio squared."""
        if self.is_quick:
            return self.budget
        return self.budget * max(1.0, (self.default_goal / self.goal) ** 2)

    @property
    def thread_count(self) -> int:
        from cvmtc.numeric.jit import available_cores

        return self.threads or available_cores()

    @cached_property
    def planar_solution(self) -> Exact | None:
        """Kac and Ward's solution, if the model has one."""
        return exact_beta(self.net) if self.is_written_out and not self.is_in_field else None

    @cached_property
    def search(self) -> LatticeSearch:
        """The cluster approximation that tells a route which order to look for, and at what temperature."""
        from cvmtc.phases.hints import guiding_search

        search = self.known_search or guiding_search(self.problem, self.field)
        search.check([self.field])
        return search

    @cached_property
    def cluster_transition(self) -> Transition | None:
        """The transition in that approximation; None if it has no answer."""
        try:
            return self.search.transition(self.field)
        except NoAnswerError:
            return None

    @property
    def blank(self) -> Extrapolation:
        """The result before anything is known."""
        blank = Extrapolation(lattice=self.problem.name, field=self.field, unit=self.problem.material.unit)
        return blank if self.composition is None else replace(blank, composition=self.composition, field=None)

    @property
    def guided(self) -> Extrapolation:
        """The result with only the guiding cluster's columns filled. An alloy is simulated without a guide."""
        if self.composition is not None:
            return self.blank
        found = self.cluster_transition
        return replace(self.blank, cluster=self.search.system.cluster, cvm_beta_c=found.beta if found else None)
