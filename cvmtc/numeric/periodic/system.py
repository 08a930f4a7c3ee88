"""A lattice with a choice of basic clusters: the source of the equations for each symmetry that a state may have.

The regions and their counting numbers, Eq. (3), are the same for all states. An ordered state has less symmetry than
the paramagnet, so it has more unknowns and its own `Equations`. Cubes of k dimensions in a hypercubic lattice of d > k
are solved on the lattice of k dimensions, with the counting numbers and the regions per site of d.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from cvmtc.errors import InputError, choice
from cvmtc.lattices.hypercubic import CUBES, hypercubic_name, hypercubic_net
from cvmtc.lattices.net import Net
from cvmtc.lattices.patterns import Pattern, unfrustrated_pattern
from cvmtc.lattices.problem import Problem
from cvmtc.lattices.symmetry import Group
from cvmtc.numeric.periodic.arithmetic import DOUBLE, Arithmetic
from cvmtc.numeric.periodic.equations import DENSE_SLOTS, Equations
from cvmtc.regions import hypercubic
from cvmtc.regions.orbits import Layout
from cvmtc.regions.periodic import PeriodicRegions, periodic_regions

_CANCELLATION = 5000
"""If the sizes of the counting numbers around a site add up to more than this, they cancel too much for doubles."""
_BASE_BITS = 96
"""Where doubles will not do, the precision is this many bits, plus twice those that the cancellation takes."""


@dataclass(frozen=True, eq=False)
class System:
    """One approximation of one lattice."""

    regions: PeriodicRegions
    name: str
    dim: int
    """The dimension of space. It exceeds that of `lattice` when that stands for a higher hypercubic lattice."""
    arithmetic: Arithmetic = DOUBLE
    is_rung: bool = False
    """Whether the system is a rung of the ladder of clusters, whose searches for order are cut down to stay quick."""
    _equations: dict[object, Equations] = field(default_factory=dict, init=False)

    @property
    def lattice(self) -> Net:
        return self.regions.lattice

    @property
    def cluster(self) -> str:
        return self.regions.cluster

    @property
    def is_explicit(self) -> bool:
        """Whether `lattice` is the real lattice, with a Brillouin zone that can be searched."""
        return self.dim == self.lattice.dim <= 3

    @property
    def local_field(self) -> float:
        """The largest field that a site's neighbours can exert, in `dim` dimensions."""
        return self.lattice.local_field * self.dim / self.lattice.dim

    @cached_property
    def unfrustrated(self) -> Pattern | None:
        """The spin pattern that satisfies every bond, if there is one."""
        return unfrustrated_pattern(self.lattice)

    def equations(self, group: Group | None = None, dense_slots: int = DENSE_SLOTS) -> Equations:
        """The equations for states with the symmetry of `group`; by default, with all of it."""
        group = self.regions.group if group is None else group
        key = (group.cell, group.rotations.tobytes(), group.images.tobytes(), dense_slots)
        if key not in self._equations:
            weight = None if self.dim == self.lattice.dim else partial(hypercubic.weight, self.dim, self.lattice.dim)
            self._equations[key] = Equations(Layout(self.regions, group, weight), self.arithmetic, dense_slots)
        return self._equations[key]

    def equations_for(self, pattern: Pattern) -> Equations:
        """The equations for states with the symmetry of a spin pattern."""
        return self.equations(self.regions.group.keeping_pattern(pattern.cell, pattern.moments))

    def with_bits(self, bits: int) -> System:
        """The same system in a precision of at least this many bits."""
        return replace(self, arithmetic=Arithmetic(max(bits, self.arithmetic.bits)))


def system_for(problem: Problem, cluster: str) -> System:
    """The system of one named approximation."""
    if problem.has_geometry:
        return System(periodic_regions(problem.net, cluster), problem.name, problem.dim)
    dim = problem.dim
    name = choice(f"cluster in {dim} dimensions:", cluster, CUBES)
    if dim == 1 and name in ("cube", "tesseract"):
        raise InputError(f"a {name} does not fit in one dimension; use --cluster pair")
    k = min(CUBES[name], dim)
    regions = replace(periodic_regions(problem.on(hypercubic_net(k)), name if k > 1 else "pair"), cluster=name)
    return System(regions, hypercubic_name(dim), dim, _arithmetic_for_cubes(dim, k))


def _arithmetic_for_cubes(dim: int, k: int) -> Arithmetic:
    """A precision that survives the cancellation among the counting numbers of k-cubes, which grow as dim^k."""
    total = sum(hypercubic.faces_above(dim, 0, j) * abs(hypercubic.counting_number(dim, k, j)) for j in range(k + 1))
    return DOUBLE if total < _CANCELLATION else Arithmetic(_BASE_BITS + 2 * total.bit_length())
