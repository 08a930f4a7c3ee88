"""The pieces into which the bonds join the sites: the whole lattice, or layers, chains and finite groups.

A walk along the bonds gives each site of the cell one position. A bond that leads to the same site in another cell
shows a period of the piece, and the rank of all such periods is the dimension of the piece.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cvmtc.arrays import Array
from cvmtc.errors import InputError
from cvmtc.lattices.net import Net
from cvmtc.lattices.shells import advice_to_merge, shells
from cvmtc.lattices.supercell import integer_basis
from cvmtc.lattices.symmetry import space_group

_NEARLY_EQUAL = 1.1
"""The largest ratio of two distances that may be one shell, split by coordinates with only two digits."""
_SHELLS_EXAMINED = 4
"""This many shells are searched for one that too few digits have split."""


@dataclass(frozen=True, eq=False)
class Component:
    """One connected piece. Its translates by the lattice's vectors are pieces too."""

    cells: dict[int, Array]
    """The cell in which the piece holds each site, by the site's index. For a periodic piece, one such cell."""
    periods: Array
    """(rank, dim): a basis of the translations that map the piece onto itself, in cells."""

    @property
    def rank(self) -> int:
        """The number of directions in which the piece is infinite: 2 for a layer, 0 for a finite group."""
        return len(self.periods)


@lru_cache(maxsize=32)
def components(net: Net) -> tuple[Component, ...]:
    """One piece of each class of translates. A site without bonds is in none."""
    pieces: list[Component] = []
    for site in np.flatnonzero(net.bonded).tolist():
        if not any(site in component.cells for component in pieces):
            pieces.append(_component_of(net, site))
    return tuple(pieces)


def _component_of(net: Net, start: int) -> Component:
    """The piece that holds this site of the cell at the origin, by a depth-first search."""
    cells = {start: np.zeros(net.dim, np.int64)}
    pending, periods = [start], []
    while pending:
        site = pending.pop()
        for step, _ in net.steps[site]:
            neighbour, cell = int(site + step[-1]), cells[site] + step[:-1]
            if neighbour not in cells:
                cells[neighbour] = cell
                pending.append(neighbour)
            periods.append(cell - cells[neighbour])
    return Component(cells, integer_basis(np.array(periods)))


def distinct_components(net: Net) -> list[Component]:
    """The connected pieces that can order, one of each kind that symmetry does not relate."""
    found = [component for component in components(net) if component.rank > 1]
    if len(found) < 2:
        return found
    classes = space_group(net).site_classes()
    return list({classes[list(component.cells)].min(): component for component in found}.values())


def connected_dimension(net: Net) -> int:
    """The number of directions in which the bonds reach infinitely far: 2 for uncoupled layers, whatever `dim` is."""
    return max(component.rank for component in components(net))


def is_connected(net: Net) -> bool:
    """Whether a path of bonds joins any two sites that have bonds."""
    first, *others = components(net)
    return not others and first.rank == net.dim and round(abs(np.linalg.det(first.periods))) == 1


def connection_notes(net: Net) -> list[str]:
    """Notes for the user on sites without bonds, and on a lattice that falls apart into separate pieces."""
    notes = []
    if idle := np.flatnonzero(~net.bonded).tolist():
        noun = "site" if len(idle) == 1 else "sites"
        notes.append(f"no bond reaches {noun} {', '.join(map(str, idle))} of the cell")
    rank = connected_dimension(net)
    if rank < net.dim:
        pieces = ("finite groups", "chains", "layers")[rank]
        notes.append(
            f"the bonds connect the sites in only {rank} of the lattice's {net.dim} dimensions: it falls apart into "
            f"separate {pieces}{_likely_cause(net)}"
        )
    elif not is_connected(net):
        notes.append("the bonds split the sites into separate, interpenetrating lattices")
    return notes


def _likely_cause(net: Net) -> str:
    """The end of the note on a lattice that falls apart: advice if one shell seems split in two, and else nothing.

    The sign of a split is a shell that the user named, with one just beyond it that has no bonds.
    """
    if not net.named_shells:
        return ""
    with suppress(InputError):
        for number, (inner, outer) in enumerate(pairwise(shells(net, _SHELLS_EXAMINED)), 1):
            is_bonded = [shell.bonds[0].sites in net.graph.couplings for shell in (inner, outer)]
            is_just_beyond = outer.distance < _NEARLY_EQUAL * inner.distance
            if number in net.named_shells and is_bonded == [True, False] and is_just_beyond:
                return (
                    f". The pairs at distance {inner.distance:.4g} have bonds and those at {outer.distance:.4g} have "
                    f"none; the coordinates may have too few digits. {advice_to_merge(net, inner, outer)}"
                )
    return ""
