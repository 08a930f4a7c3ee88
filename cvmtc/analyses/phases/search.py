"""A user's choice of lattice, cluster and supercell, checked once and then asked about any field."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal

from cvmtc import progress
from cvmtc.analyses.phases.diagram import Diagram, Transition
from cvmtc.errors import InputError, NoAnswerError
from cvmtc.files import FilePath
from cvmtc.lattices import catalog
from cvmtc.lattices.patterns import MAX_ENUMERATED
from cvmtc.lattices.supercell import parse_supercell
from cvmtc.numeric.periodic import precise
from cvmtc.numeric.periodic.system import system_for

MAX_SOLVER_DIGITS = 1000
MAX_FIELD_RATIO = 1e4


class LatticeSearch:
    def __init__(
        self,
        lattice: FilePath | None,
        dim: int | None,
        cluster: str | None,
        coupling: float,
        supercell: object = None,
        beta_max: float = 0.0,
    ) -> None:
        self.source, self.coupling = catalog.resolve(lattice, dim), catalog.check_coupling(coupling)
        self.system = system_for(self.source, cluster, self.coupling)
        self.beta_max = beta_max
        self.supercell = None
        if supercell is not None:
            if not self.system.is_explicit:
                raise InputError("--supercell is for lattices of up to three dimensions; leave it out")
            geometry = self.system.lattice
            self.supercell = parse_supercell(supercell, geometry.dim, max(1, MAX_ENUMERATED // len(geometry.sites)))
        self._latest: Diagram | None = None

    def check(self, fields: list[float], digits: int | None = None) -> None:
        system = self.system
        if max(map(abs, fields)) > MAX_FIELD_RATIO * system.local_field:
            raise InputError(f"the field is past the limit of {MAX_FIELD_RATIO * system.local_field:g} for these bonds")
        if digits is None:
            return
        if any(fields) or not system.unfrustrated or not (system.lattice.is_ferromagnet or system.lattice.built_in):
            raise InputError("--digits is for ferromagnets and built-in bipartite antiferromagnets in zero field")
        if digits > MAX_SOLVER_DIGITS or system.equations().size > precise.MAX_SLOTS:
            raise InputError(
                f"the general solver gives up to {MAX_SOLVER_DIGITS} digits, for clusters with up to "
                f"{precise.MAX_SLOTS} unknown fields (this has {system.equations().size}); lower or drop --digits"
            )

    def diagram(self, field: float) -> Diagram:
        if self._latest is None or self._latest.field != abs(field):
            self._latest = Diagram(self.system, abs(field), self.supercell, self.beta_max)
        return self._latest

    def transition(self, field: float) -> Transition:
        with self.system.arithmetic.active():
            return self.diagram(field).transition()

    def bethe_beta(self, field: float) -> float | None:
        """None if that approximation has no answer."""
        with suppress(NoAnswerError, InputError), progress.silence():
            if self.system.cluster == "pair":
                return self.transition(field).beta
            system = system_for(self.source, "pair", self.coupling)
            with system.arithmetic.active():
                return Diagram(system, abs(field), self.supercell).transition().beta
        return None

    def precise_beta(self, digits: int) -> Decimal:
        """beta_c times the size of the coupling, to many digits."""
        system = system_for(self.source, self.system.cluster, 1.0 if self.system.lattice.built_in else self._sign)
        with system.arithmetic.active():
            branch = Diagram(system, 0.0).disordered
            state = branch.at(branch.beta)
        return Decimal(f"{precise.critical_beta(system, state, branch.beta, digits):.{digits}g}")

    @property
    def _sign(self) -> float:
        return self.coupling / abs(self.coupling)
