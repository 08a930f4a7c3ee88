"""The strong bonds of a lattice, from which its clusters are chosen.

A tiny coupling must not make the clusters larger. The *backbone* is the net without its negligible bonds. The
*skeleton* is smaller still: only the strongest bonds, down to those that first connect it as far as all of them do.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

from cvmtc.lattices.cells import primitive, without_spectators
from cvmtc.lattices.connectivity import connected_dimension
from cvmtc.lattices.net import Net

NEGLIGIBLE = 0.01
"""A bond weaker than this fraction of the strongest moves T_c by less than a change of cluster would."""
_NEGLIGIBLE_BETWEEN_CHAINS = 0.1
"""Where weak bonds hold chains together, others down to this fraction of them matter too."""


def _at_least(net: Net, strength: float) -> Net:
    """The net without the interactions between sites that are weaker than this."""
    terms = tuple(term for term in net.terms if abs(term.J) >= strength or len(term.sites) == 1)
    return replace(net, bonds=tuple(bond for bond in net.bonds if abs(bond.J) >= strength), terms=terms)


def _connecting_strength(net: Net, dimension: int) -> float:
    """The largest |J| such that the bonds of at least that strength connect the sites in `dimension` directions."""
    strengths = sorted({abs(bond.J) for bond in net.links}, reverse=True)
    return next(J for J in strengths if connected_dimension(_at_least(net, J)) >= dimension)


@lru_cache(maxsize=32)
def backbone(net: Net) -> Net:
    """The net without negligible bonds or idle sites, on its primitive cell.

    Chains order only through the bonds between them, so those are kept however weak they are.
    """
    needed = _connecting_strength(net, min(connected_dimension(net), 2))
    strongest = max(abs(bond.J) for bond in net.links)
    cutoff = NEGLIGIBLE * strongest
    if needed < cutoff:
        cutoff = needed * _NEGLIGIBLE_BETWEEN_CHAINS
    return primitive(without_spectators(_at_least(net, cutoff)))


@lru_cache(maxsize=32)
def skeleton(net: Net) -> Net:
    """The strongest bonds that reach in as many directions as all of them do."""
    return _at_least(net, _connecting_strength(net, connected_dimension(net)))
