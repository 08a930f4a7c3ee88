"""The physical problem on an infinite lattice: the one value that a public function hands to the solvers.

It holds the lattice as it was read, and what the user's options change: the sign and size of the couplings, the spins,
the unit and the disorder. `Problem.net` applies them all.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

from cvmtc.lattices.disorder import Disorder
from cvmtc.lattices.hypercubic import hypercubic_name, hypercubic_net
from cvmtc.lattices.material import Material
from cvmtc.lattices.net import Net
from cvmtc.lattices.spins import Spin


@dataclass(frozen=True)
class Problem:
    """A lattice with everything that defines its Hamiltonian, and nothing about how it is solved."""

    dim: int
    source: Net | None = None
    """The lattice as it was read; None for a hypercubic one that is given only by its dimension, which may be huge."""
    coupling: float = 1.0
    """The factor on every bond of the source."""
    is_by_dimension: bool = False
    """Whether the user asked for the hypercubic lattice of some dimension, as the paper does."""
    spin: Spin | None = None
    """The spin that replaces the source's on every site, if one is given."""
    crystal_field: float | None = None
    """The crystal field D that replaces the source's on every site, if one is given."""
    material: Material = field(default_factory=Material)
    disorder: Disorder | None = None
    quadrature: int | None = 3
    """The number of Gauss-Hermite points that stand for Gaussian disorder; None for a fine grid."""

    @property
    def name(self) -> str:
        return self.source.name if self.source else hypercubic_name(self.dim)

    @property
    def is_built_in(self) -> bool:
        return self.source is None or self.source.built_in

    @property
    def has_geometry(self) -> bool:
        """Whether the problem is solved on its net. A hypercubic one without a source is solved on a cube's faces."""
        return self.source is not None

    @cached_property
    def net(self) -> Net:
        """The net with its final couplings, in kelvin if they have a unit. Do not ask for it with a large `dim`."""
        return self.on(self.source or hypercubic_net(self.dim))

    @cached_property
    def model(self) -> Net:
        """A net with this problem's spins and kinds of interaction: `net`, or a chain if there is no source."""
        return self.net if self.source else self.on(hypercubic_net(1))

    @cached_property
    def bias(self) -> float:
        """The uniform field that the single-site terms J s amount to, in the user's unit; 0 if they are not uniform.

        The solvers add it to the applied field, and take the `unbiased` problem.
        """
        if self.source is None:
            return 0.0
        fields = [term.J for term in self.source.terms if term.powers == (1,)]
        is_uniform = len(set(fields)) == 1 and len(fields) == len(self.model.sites)
        return fields[0] if is_uniform else 0.0

    @cached_property
    def unbiased(self) -> Problem:
        """The same problem without the terms that make up its `bias`."""
        if not (self.source and self.bias):
            return self
        terms = tuple(term for term in self.source.terms if term.powers != (1,))
        return replace(self, source=replace(self.source, terms=terms))

    @property
    def has_bonds(self) -> bool:
        """Whether the disorder leaves any bond. `diluted:0` does not."""
        return self.disorder is None or bool(self.disorder.unit)

    @property
    def needs_quadrature(self) -> bool:
        """Whether the disorder is continuous, so that results depend on `quadrature`."""
        return self.disorder is not None and self.disorder.is_gaussian

    def on(self, net: Net) -> Net:
        """A net with this problem's spins, coupling, unit and disorder."""
        spins = net.spins
        if self.spin:
            spins = tuple(replace(self.spin, crystal_field=spin.crystal_field) for spin in spins)
        if self.crystal_field is not None:
            spins = tuple(replace(spin, crystal_field=self.crystal_field) for spin in spins)
        net = replace(net.scaled(self.coupling), spins=spins).converted(self.material.kelvin)
        if self.disorder is None or not (unit := self.disorder.unit):
            return net
        # The typical factor goes into the bonds, so that they alone show which order is favoured, and how strongly.
        frozen = self.disorder.frozen(self.quadrature).divided(unit)
        return replace(net.scaled(unit), disorder=frozen if len(frozen.factors) > 1 else None)
