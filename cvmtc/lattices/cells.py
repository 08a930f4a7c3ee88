"""The same lattice on another cell, so that no result depends on the one that a user chose.

The primitive cell is spanned by the pure translations of the space group. Sites, clusters and supercells pass from one
description to another through their Cartesian positions.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.net import Bond, Cluster, Net, as_cluster, as_rows
from cvmtc.lattices.shells import TOLERANCE
from cvmtc.lattices.supercell import Supercell, integer_basis
from cvmtc.lattices.symmetry import Group, space_group

_ROUNDING = 1e-9
"""The rounding error allowed in comparing two lengths, or a coordinate with a whole number.

Without it the last digits, and so the processor, would pick the cell.
"""


def short_basis(vectors: Array) -> Array:
    """The shortest basis of the lattice that these rows span (Minkowski's reduction).

    From each row the nearest integer combination of the others is subtracted, until none gets shorter.
    """
    basis = np.array(vectors, float)
    nearby = np.array(list(product((0, 1), repeat=len(basis) - 1)))
    improved = len(basis) > 1
    while improved:
        improved = False
        for index in range(len(basis)):
            others = np.delete(basis, index, axis=0)
            multiples = np.floor(np.linalg.lstsq(others.T, basis[index])[0] + _ROUNDING) + nearby
            candidates = basis[index] - multiples @ others
            lengths = np.linalg.norm(candidates, axis=1)
            if lengths.min() < (1 - TOLERANCE) * np.linalg.norm(basis[index]):
                first_shortest = np.argmax(lengths <= (1 + _ROUNDING) * lengths.min())
                basis[index], improved = candidates[first_shortest], True
    return basis


@lru_cache(maxsize=32)
def primitive(net: Net) -> Net:
    """The net on its smallest cell, with short vectors; the net itself if it is on such a cell already."""
    group = space_group(net)
    translations = group.subgroup((group.rotations == np.eye(net.dim)).all(axis=(1, 2)))
    vectors = _primitive_vectors(net, translations)
    if np.allclose(vectors, net.vectors):
        return net
    kept = np.unique(translations.site_classes())  # the first of each set of translates
    fractions = np.array(net.sites)[kept] @ np.array(net.vectors) @ np.linalg.inv(vectors)
    fractions = np.maximum(fractions - np.floor(fractions + _ROUNDING), 0.0)
    spins = tuple(net.spins[site] for site in kept)
    geometry = replace(net, vectors=as_rows(vectors), sites=as_rows(fractions), spins=spins, clusters=())
    couplings = {_same_cluster(np.array(pair), net, geometry): J for pair, J in net.couplings.items()}
    bonds = tuple(Bond(first[-1], second[-1], second[:-1], J) for (first, second), J in couplings.items())
    terms = (term.moved(_same_sites(np.array(term.sites), net, geometry)) for term in net.terms)
    return replace(geometry, bonds=bonds, terms=tuple(dict.fromkeys(terms)))


def _primitive_vectors(net: Net, translations: Group) -> Array:
    """A short Cartesian basis of the lattice that the net's vectors and the translations within its cell span."""
    sites = np.array(net.sites)
    images = translations.images[:, 0]
    shifts = images[:, :-1] + sites[images[:, -1]] - sites[0]
    count = len(translations)  # they form a group, so each is a multiple of 1 / count
    numerators = np.vstack([np.rint(count * shifts), count * np.eye(net.dim)])
    return short_basis(integer_basis(numerators) / count @ np.array(net.vectors))


def without_spectators(net: Net) -> Net:
    """The net without the sites that have no link."""
    kept = np.flatnonzero(net.bonded).tolist()
    new_index = (np.cumsum(net.bonded) - 1).tolist()
    bonds = tuple(bond._replace(source=new_index[bond.source], target=new_index[bond.target]) for bond in net.bonds)
    terms = tuple(
        term._replace(sites=tuple((*site[:-1], new_index[site[-1]]) for site in term.sites))
        for term in net.terms
        if term.sites[0][-1] in kept
    )
    sites, spins = tuple(net.sites[site] for site in kept), tuple(net.spins[site] for site in kept)
    return replace(net, sites=sites, spins=spins, bonds=bonds, terms=terms, clusters=())


def transfer(clusters: Iterable[Cluster], source: Net, target: Net) -> set[Cluster]:
    """Clusters of one net, and all their translates, on a net that has the same points in a larger cell."""
    anchors = [source.nearest_site(point)[0] for point in target.positions(np.array(target.home))[target.bonded]]
    return {
        _same_cluster(np.add(cluster, (*anchor[:-1], 0)), source, target)
        for cluster in clusters
        for anchor in anchors
        if anchor[-1] == cluster[0][-1]
    }


def same_supercell(cell: Supercell, source: Net, target: Net) -> Supercell:
    """A supercell of one net in units of another's vectors, which span all the periods of the first."""
    rows = np.array(cell.matrix) @ np.array(source.vectors) @ np.linalg.inv(target.vectors)
    return Supercell.spanned_by(np.rint(rows).astype(int).tolist())


def _same_sites(sites: Array, source: Net, target: Net) -> Array:
    """The sites of `target` that lie where these of `source` do."""
    return np.array([target.nearest_site(point)[0] for point in source.positions(sites)])


def _same_cluster(sites: Array, source: Net, target: Net) -> Cluster:
    """The cluster of `target` that lies where these sites of `source` do, translated to the origin."""
    return as_cluster(_same_sites(sites, source, target))
