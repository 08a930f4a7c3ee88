"""Cluster updates in all the lanes at once (Swendsen and Wang, Phys. Rev. Lett. 58, 86 (1987)).

Each satisfied bond is frozen with the probability 1 - exp(-2 beta J s s'), and each cluster of sites that frozen bonds
join is then flipped or not at random. Larger spins keep their size and change their sign. Potts spins are Ising spins
for one move, in two of their states (Wolff's embedding, Phys. Rev. Lett. 62, 361 (1989)).

To find the clusters, every site draws a random label, and the lowest label spreads along the frozen bonds. A cluster is
flipped if the label that it ends with is odd.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cvmtc.arrays import TINY, Array
from cvmtc.numeric.jit import lean_inline, lean_kernel
from cvmtc.numeric.monte_carlo.geometry import Piece
from cvmtc.numeric.monte_carlo.lanes import (
    LANES,
    Lanes,
    convert,
    from_bits,
    load,
    load_repeated,
    store,
    to_bits,
    view,
    where,
)
from cvmtc.numeric.monte_carlo.random_numbers import boltzmann_threshold, uniform
from cvmtc.numeric.monte_carlo.sample import POTTS, Sample

_WEAK_FRUSTRATION = 0.06
"""Up to this share of unsatisfied bonds, cluster updates were measured to be a gain."""
STIFF_BOND = 0.9
"""Above this beta J, a spin that such a bond holds flips in less than one attempt of six."""
_LABEL_SHIFT = 20
"""A label is the exponent of a float32 with the first three bits of its fraction: eight steps in each factor of two."""
_MIDDLE_LABEL = (127 + 16) << 3
"""That label for 2^16. Counted from there, the labels of `uniform` fit a signed byte."""


class Bonds(NamedTuple):
    """The bonds of a sample, each listed once, and the bonds at each site."""

    ends: Array
    """(bonds, 2)."""
    coupling_row: Array
    """For each bond, its row in `Sample.couplings`."""
    first_link: Array
    """Site i has the links from `first_link[i]` up to `first_link[i + 1]`."""
    links: Array
    """(2 bonds, 2): the site at the other end, and the bond."""


def allows_clusters(piece: Piece) -> bool:
    """Whether flipping a cluster changes no energy but that of the bonds on its border."""
    if piece.net.is_potts:
        return all(len(interaction.sites) == 2 for interaction in piece.interactions)
    odd = (interaction for interaction in piece.interactions if any(power % 2 for power in interaction.powers))
    return all(interaction.powers == (1, 1) for interaction in odd)


def do_clusters_help(piece: Piece, pattern: Array | None, beta: float) -> bool:
    """Whether cluster updates are allowed and worth their cost near beta, where `pattern` is the ordered state.

    Under frustration the clusters span the sample before the spins order, so that they only flip it as a whole. They
    still help where some bonds are so stiff that single spins hardly ever flip.
    """
    if not allows_clusters(piece):
        return False
    if piece.net.is_potts or is_stiff(piece, beta):
        return True
    return pattern is not None and not piece.net.has_random_signs and _frustration(piece, pattern) < _WEAK_FRUSTRATION


def is_stiff(piece: Piece, beta: float) -> bool:
    """Whether the strongest bond makes single flips rare at this beta."""
    return beta * max(piece.net.strengths.values()) > STIFF_BOND


def _frustration(piece: Piece, pattern: Array) -> float:
    """The share of the bonds' strength that a (*period, sites of the cell) block of states leaves unsatisfied."""
    values = np.stack([np.take(spin.values, pattern[..., site]) for site, spin in enumerate(piece.spins)], axis=-1)
    energies = []
    for (first, second), _, J in (term for term in piece.interactions if term.powers == (1, 1)):
        others = np.roll(values[..., second[-1]], first[:-1] - second[:-1], axis=tuple(range(piece.rank)))
        energies.append(-J * values[..., first[-1]] * others)
    return float(np.maximum(energies, 0).sum() / max(np.abs(energies).sum(), TINY))


def bonds_of(sample: Sample) -> Bonds:
    """The bonds of a sample, as the cluster update reads them."""
    cells = np.arange(len(sample.neighbours))[:, None]
    groups = np.repeat(np.arange(len(sample.power)), np.diff(sample.first_entry))
    entries = np.flatnonzero((sample.others[groups] == 1) & (sample.entry_power == 1))
    groups = groups[entries]
    sites = cells * len(sample.states) + np.searchsorted(sample.first_group, groups, side="right") - 1
    others = sample.neighbours[:, sample.column[entries]]
    is_disordered = len(sample.couplings) > len(sample.power)
    rows = groups + cells * (len(sample.power) if is_disordered else 0)
    once = sites < others
    ends = np.column_stack([sites[once], others[once]])
    by_site = np.argsort(ends.ravel(), kind="stable")
    links = np.column_stack([ends[:, ::-1].ravel()[by_site], by_site // 2])
    first_link = np.searchsorted(ends.ravel()[by_site], np.arange(len(cells) * len(sample.states) + 1))
    return Bonds(*(np.ascontiguousarray(array, np.uint32) for array in (ends, rows[once], first_link, links)))


def swendsen_wang(
    sample: Sample, bonds: Bonds, spins: Array, betas: Array, streams: Array, rng: np.random.Generator
) -> int:
    """One update of `spins`. It returns the number of links that the labels crossed, which measures its work."""
    if sample.kind != POTTS:
        return _flip_clusters(sample, bonds, spins, betas, streams)
    first, second = rng.choice(sample.states[0], 2, replace=False).astype(np.int8)
    before = (spins == first).view(np.int8) - (spins == second).view(np.int8)
    after = before.copy()
    crossed = _flip_clusters(sample, bonds, after, betas / 2, streams)  # delta(s, s') is (1 + s s') / 2
    spins += (after - before) // 2 * (first - second)
    return crossed


def _flip_clusters(sample: Sample, bonds: Bonds, spins: Array, betas: Array, streams: Array) -> int:
    """One Swendsen-Wang update of spins that have a sign. It returns the links crossed."""
    frozen = np.empty(len(bonds.ends), np.uint64)
    labels = np.empty((len(spins), LANES), np.int8)
    _freeze_bonds(bonds, sample.couplings, spins, betas.astype(np.float32)[None], streams, frozen)
    return _label_and_flip(bonds, frozen, spins, streams, labels, np.ones(len(spins), np.bool_))


@lean_kernel
def _freeze_bonds(bonds: Bonds, couplings: Array, spins: Array, betas: Array, streams: Array, frozen: Array) -> None:
    """Set one bit of `frozen` for each bond and lane."""
    for bond in range(len(frozen)):
        first = convert(load(spins, bonds.ends[bond, 0]), np.int16)
        second = convert(load(spins, bonds.ends[bond, 1]), np.int16)
        binding = load_repeated(couplings, bonds.coupling_row[bond]) * convert(first * second, np.float32)
        stays_free = boltzmann_threshold(binding * load(betas, 0), 2, 1)
        frozen[bond] = to_bits(uniform(streams) > stays_free)


@lean_inline
def _random_label(streams: Array) -> Lanes:
    """The logarithm of a uniform number, so that the lowest of any number of labels is as often odd as even."""
    return convert((view(uniform(streams), np.int32) >> _LABEL_SHIFT) - _MIDDLE_LABEL, np.int8)


@lean_kernel
def _label_and_flip(bonds: Bonds, frozen: Array, spins: Array, streams: Array, labels: Array, is_new: Array) -> int:
    """Spread the labels until none changes, and flip the clusters with odd ones. It returns the links crossed.

    `is_new` marks the sites whose label has not yet been offered to their neighbours.
    """
    sites = len(spins)
    for site in range(sites):
        store(labels, site, _random_label(streams))
    crossed, crossed_before, is_forwards = 0, -1, True
    while crossed > crossed_before:
        crossed_before = crossed
        for place in range(sites):
            site = place if is_forwards else sites - 1 - place
            if is_new[site]:
                is_new[site] = False
                crossed += _offer_label(bonds, frozen, labels, is_new, site)
        is_forwards = not is_forwards
    for site in range(sites):
        spin = load(spins, site)
        store(spins, site, where(load(labels, site) & 1 == 1, 0 - spin, spin))
    return crossed


@lean_inline
def _offer_label(bonds: Bonds, frozen: Array, labels: Array, is_new: Array, site: int) -> int:
    """Pass a site's label along its frozen bonds, wherever it is the lower one."""
    label = load(labels, site)
    first, last = bonds.first_link[site], bonds.first_link[site + 1]
    for link in range(first, last):
        other, bond = bonds.links[link, 0], bonds.links[link, 1]
        its_label = load(labels, other)
        takes = to_bits(label < its_label) & frozen[bond]
        store(labels, other, where(from_bits(takes), label, its_label))
        is_new[other] |= takes != 0
    return int(last - first)
