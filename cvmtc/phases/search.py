"""A problem with the user's choice of cluster and supercell, checked once and then asked about any field.

`LatticeSearch` is how the analyses reach this package. It turns the cluster's name into a `System`, by way of the
ladder for `auto`, and gives the `Diagram` and the transition in each field. A cluster that the user named is reported
as it is. One that the program picked is also checked against `evidence`, and may be replaced by a smaller one.

Fields are given in the user's unit. The diagrams, like the net, are in that of the temperature.
"""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from dataclasses import replace
from decimal import Decimal

from cvmtc import progress
from cvmtc.errors import InputError, NoAnswerError
from cvmtc.lattices.hypercubic import CUBES, hypercubic_net
from cvmtc.lattices.patterns import MAX_ENUMERATED, cells_within
from cvmtc.lattices.problem import Problem
from cvmtc.lattices.supercell import Supercell, parse_supercell
from cvmtc.numeric.periodic import precise
from cvmtc.numeric.periodic.system import system_for
from cvmtc.phases.auto import AUTO, Ladder
from cvmtc.phases.candidates import diagram_for
from cvmtc.phases.diagram import Diagram, Transition
from cvmtc.phases.evidence import is_refuted, why_order_is_expected
from cvmtc.regions.ladder import MAX_STATES
from cvmtc.regions.rungs import parse_rung

MAX_SOLVER_DIGITS = 1000
"""The most digits of a beta_c that has no closed form, which bounds the time."""
MAX_FIELD_RATIO = 1e4
"""The largest field on a site, as a multiple of that of its bonds. A larger one is likely a mistake of units."""


def cluster_names(problem: Problem) -> list[str]:
    """The named approximations of a lattice, the default first."""
    if problem.is_by_dimension or problem.source is None:
        return [*(name for name, k in CUBES.items() if 1 < k <= problem.dim), "pair"]
    listed = list(dict(problem.source.clusters)) or [AUTO]
    return list(dict.fromkeys([*listed, "pair"]))


def _largest_cube(problem: Problem) -> str:
    """The name of the largest hypercube that the ladder's limit on states allows."""
    for name, k in reversed(CUBES.items()):
        net = problem.on(hypercubic_net(k))
        if 1 < k <= problem.dim and net.states(dict(net.clusters)[name][0]) <= MAX_STATES:
            return name
    return "pair"


class LatticeSearch:
    """One problem with one approximation."""

    def __init__(
        self, problem: Problem, cluster: str | None = None, supercell: object = None, beta_max: float = 0.0
    ) -> None:
        """`cluster` None means the lattice's default. The disordered branch is followed at least to `beta_max`."""
        if not problem.has_bonds:
            raise InputError(f"{problem.disorder} leaves no bond; keep some")
        self.problem, self.beta_max = problem, beta_max
        self.supercell = None if supercell is None else self._parse_supercell(supercell)
        self.ladder: Ladder | None = None
        """The lattice's ladder, if the cluster is one of its rungs."""
        default = "plaquette" if problem.is_by_dimension else cluster_names(problem)[0]
        name = (cluster or default).strip().lower()
        is_listed = problem.source is not None and name in dict(problem.source.clusters)
        self.is_auto = name == AUTO and not is_listed
        is_built_in_default = cluster is None and problem.is_built_in
        self._was_picked = problem.has_geometry and (self.is_auto or is_built_in_default)
        """Whether the program picked the cluster, and so must check its answer against the evidence."""
        self.replacement: str | None = None
        """The note on why `for_transition` took this cluster instead of another, if it did."""
        if problem.has_geometry and not is_listed and (self.is_auto or parse_rung(name)):
            self.ladder = Ladder(problem.unbiased.net, self.supercell, is_choosing=self.is_auto)
            self.system = self.ladder.system(self.ladder.best if self.is_auto else name)
        else:
            self.system = system_for(problem.unbiased, _largest_cube(problem) if self.is_auto else name)
        self._diagrams: dict[float, Diagram] = {}

    def with_cluster(self, name: str) -> LatticeSearch:
        """The same problem with another cluster. A rung shares what the ladder has solved already."""
        if self.ladder is None or name not in (rung.name for rung in self.ladder.rungs):
            return LatticeSearch(self.problem, name, self.supercell_matrix, self.beta_max)
        other = copy(self)
        other.system, other._diagrams = self.ladder.system(name), {}
        other.is_auto = other._was_picked = False
        return other

    def for_transition(self, field: float) -> LatticeSearch:
        """The search that should answer in this field: itself, or a smaller cluster if the one picked has no answer."""
        if not self._was_picked or self._has_answer(field):
            return self
        if self.solved_field(field) and self.ladder:
            smaller = self.with_cluster(self.ladder.best_small)
            smaller.replacement = f"{self.system.cluster}, the best rung in zero field, has no answer in this one"
        elif self.has_refuted_order(field):
            smaller = self.with_cluster("pair")
            smaller.replacement = self.refutation
            smaller._was_picked = True
        else:
            return self
        return smaller if smaller._has_answer(field) else self

    def has_refuted_order(self, field: float) -> bool:
        """Whether the cluster was picked, and finds an order where the exact solution has none."""
        if self._was_picked and not self.solved_field(field):
            with suppress(NoAnswerError):
                return is_refuted(self.system.lattice, self.diagram(field).transition())
        return False

    @property
    def refutation(self) -> str:
        """The note for a cluster that `has_refuted_order`."""
        return f"the exact solution has no transition, so the order that {self.system.cluster} finds is an artefact"

    def _has_answer(self, field: float) -> bool:
        try:
            self.transition(field)
        except NoAnswerError:
            return False
        return True

    @property
    def supercell_matrix(self) -> object:
        """The user's supercell, in a form that another `LatticeSearch` takes."""
        return self.supercell and self.supercell.matrix

    def _parse_supercell(self, given: object) -> Supercell:
        if self.problem.dim > 3:
            raise InputError(f"--supercell is for up to 3 dimensions, and this has {self.problem.dim}; leave it out")
        net = self.problem.net
        return parse_supercell(given, net.dim, cells_within(net, MAX_ENUMERATED))

    def check(self, fields: list[float], digits: int | None = None) -> None:
        """Refuse fields, or a number of digits, that are past what this cluster can solve."""
        system, kelvin = self.system, self.problem.material.kelvin
        limit = MAX_FIELD_RATIO * system.local_field / kelvin
        strongest = max(*(abs(field + self.problem.bias) for field in fields), system.lattice.onsite_field / kelvin)
        if strongest > limit:
            raise InputError(
                f"a field of {strongest:g} on a site is past the limit of {limit:g}, which is {MAX_FIELD_RATIO:,.0f} "
                "times that of its bonds. Use a weaker field or crystal field, and check that its unit is the bonds'"
            )
        if digits is not None:
            self._check_digits(fields, digits)

    def _check_digits(self, fields: list[float], digits: int) -> None:
        """Refuse `--digits` where multiple precision cannot serve.

        It only finds the zero of a ferromagnet's inverse susceptibility, and only for a small cluster.
        """
        system, net = self.system, self.system.lattice
        if any(fields) or self.problem.bias or not system.unfrustrated or not (net.is_ferromagnet or net.built_in):
            raise InputError("--digits is for ferromagnets and built-in bipartite antiferromagnets in zero field")
        if not net.is_bilinear or net.onsite_field or net.disorder:
            raise InputError("--digits is for bonds J s s' alone: no Potts states, crystal field or disorder")
        if digits > MAX_SOLVER_DIGITS:
            raise InputError(
                f"{digits:,} digits are past the limit of {MAX_SOLVER_DIGITS:,} for this cluster. Lower --digits, or "
                "use the plaquette of --dim, which has a closed form"
            )
        if (unknowns := system.equations().size) > precise.MAX_SLOTS:
            raise InputError(
                f"the cluster {system.cluster} has {unknowns:,} unknown fields, and the limit for --digits is "
                f"{precise.MAX_SLOTS}. Drop --digits, or choose a smaller --cluster"
            )

    def solved_field(self, field: float) -> float:
        """A user's field plus the problem's own, in the net's unit. Where h and -h are alike, only h > 0 is solved."""
        total = self.problem.material.kelvin * (field + self.problem.bias)
        return abs(total) if self.system.lattice.is_symmetric else total

    @property
    def neutral_field(self) -> float:
        """The user's field that cancels the problem's own, so that `solved_field` is zero."""
        return -self.problem.bias

    def diagram(self, field: float) -> Diagram:
        """The diagram in a user's field. That of zero field is kept, and that of the latest other field."""
        field = self.solved_field(field)
        if field not in self._diagrams:
            if field:
                self._diagrams = {kept: diagram for kept, diagram in self._diagrams.items() if kept == 0}
            if self.ladder:
                self._diagrams[field] = self.ladder.diagram(self.system.cluster, field, self.beta_max)
            else:
                self._diagrams[field] = diagram_for(self.system, field, self.supercell, self.beta_max)
        return self._diagrams[field]

    def transition(self, field: float) -> Transition:
        """The transition in a user's field. In zero field, a picked cluster breaks down if evidence is against it."""
        with self.system.arithmetic.active():
            diagram = self.diagram(field)
            transition = diagram.transition()
        if self.has_refuted_order(field):
            raise NoAnswerError("breakdown", self.refutation)
        if transition.order or diagram.field or not self._was_picked:
            return transition
        if reason := why_order_is_expected(diagram, self.ladder.bond_ordered_rung if self.ladder else None):
            raise NoAnswerError(
                "breakdown",
                f"{self.system.cluster} finds no order down to T = {1 / diagram.disordered.beta:.3g}, but {reason}; "
                "`extrapolate` can look for the transition",
            )
        return transition

    def bethe_beta(self, field: float) -> float | None:
        """beta_c in Bethe's approximation; None if that has no answer."""
        with suppress(NoAnswerError, InputError), progress.silence():
            if self.system.cluster == "pair":
                with self.system.arithmetic.active():
                    return self.diagram(field).transition().beta
            if self.ladder:
                return self.ladder.diagram("pair", self.solved_field(field)).transition().beta
            system = system_for(self.problem.unbiased, "pair")
            with system.arithmetic.active():
                return diagram_for(system, self.solved_field(field), self.supercell).transition().beta
        return None

    def precise_beta(self, digits: int) -> Decimal:
        """beta_c times the size of the coupling, to many digits."""
        sign = 1.0 if self.problem.is_built_in or self.problem.coupling > 0 else -1.0
        system = LatticeSearch(replace(self.problem, coupling=sign), self.system.cluster).system
        with system.arithmetic.active():
            branch = diagram_for(system, 0.0).disordered
            state = branch.at(branch.beta)
        return Decimal(f"{precise.critical_beta(system, state, branch.beta, digits):.{digits}g}")
