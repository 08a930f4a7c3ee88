"""The beliefs from which an iteration starts, and the guesses at the ground state that they are pinned to."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from cvmtc.arrays import Array
from cvmtc.models.model import Model
from cvmtc.numeric.finite.beliefs import Beliefs
from cvmtc.numeric.finite.network import Network
from cvmtc.regions.finite import FiniteRegions

_LEAST_PIN = 0.5
"""A pinning field exceeds what the neighbours can exert by this much, so that it polarises a spin even when hot."""


def pinned_start(network: Network, beta: float, pins: Array, rate: float = 1.0) -> Beliefs:
    """The beliefs after one sweep in the extra fields `pins`, which are then taken away. The messages remember them."""
    logs = network.minus_energy(beta)
    network.add_fields(logs, pins)
    beliefs = Beliefs(network, logs)
    if beliefs.sweep(rate) < np.inf:
        beliefs.push(-pins)
    else:  # the sweep overflowed: start with no messages
        beliefs.load(network.minus_energy(beta))
    return beliefs


def mirrored_start(beliefs: Beliefs, beta: float) -> Beliefs:
    """Beliefs of Ising spins with every spin flipped in the messages, but not in the energy."""
    network = beliefs.network
    logs = network.minus_energy(beta)
    messages = beliefs.logs() - logs
    for (_, block), (_, message) in zip(network.blocks(logs), network.blocks(messages), strict=True):
        block += message[:, ::-1]  # reversing a table flips every spin
    return Beliefs(network, logs)


def spin_pins(regions: FiniteRegions, beta: float, spins: Array) -> Array:
    """A field on each Ising site that holds it along `spins`, whatever its neighbours do."""
    bonds, couplings = regions.terms[1]
    local_fields = np.bincount(bonds.ravel(), np.repeat(abs(couplings), 2), len(spins))
    return np.asarray(spins * (beta * local_fields + _LEAST_PIN))


def state_pins(model: Model, beta: float, is_chosen: Array) -> Array:
    """The log-weights that hold each site of a model of tables in its chosen state. They are zero for the others."""
    energy_ranges = np.zeros(model.spins)
    for tables in model.tables[1:]:
        ranges = 2 * np.maximum.reduceat(abs(tables.values), tables.starts[:-1])
        energy_ranges += np.bincount(tables.sites.ravel(), np.repeat(ranges, tables.sites.shape[1]), model.spins)
    return np.asarray(is_chosen * (beta * np.repeat(energy_ranges, model.free_states) + 2 * _LEAST_PIN))


def guess_spins(bonds: Array, couplings: Array, fields: Array) -> Array:
    """A guess at the Ising ground state: +1 or -1 on each site, satisfying a spanning forest of the strongest bonds.

    Each tree points along its total field; if that is zero, so that most of its spins are up.
    """
    n = len(fields)
    ends = tuple(bonds.T)
    forest = minimum_spanning_tree(csr_array((-abs(couplings), ends), shape=(n, n)))
    i, j = (index.astype(np.int32) for index in forest.nonzero())

    # Let node i be "spin i up" and node i + n be "spin i down", and join the nodes that satisfy a bond together.
    # Each tree then becomes two components, one for either sign.
    if len(i):
        is_antiferromagnetic = csr_array((couplings, ends), shape=(n, n))[i, j] < 0
        j = j + n * is_antiferromagnetic.astype(np.int32)
    joined = np.concatenate([i, i + n]), np.concatenate([j, (j + n) % (2 * n)])
    doubled = csr_array((np.ones(2 * len(i)), joined), shape=(2 * n, 2 * n))
    _, component = connected_components(doubled, directed=False)
    spins = np.where(component[:n] < component[n:], 1.0, -1.0)
    tree = np.minimum(component[:n], component[n:])

    along_field = np.bincount(tree, spins * fields)
    alignment = np.where(along_field != 0, along_field, np.bincount(tree, spins))
    return np.asarray(spins * np.where(alignment < 0, -1, 1)[tree])


def guess_states(regions: FiniteRegions) -> Array:
    """A greedy guess at the ground state of a model of tables: 1 for one state of each site, and 0 for its others.

    Each site in turn takes the best state for the tables whose other sites are already set.
    """
    model, place = regions.model, regions.place
    completed_by = defaultdict(list)
    for tables in model.tables:
        for sites, logs in tables.each(tables.logs(), model.free_states):
            last_site = max(sites, key=lambda site: place[site])
            completed_by[last_site].append((sites, logs))
    states: list[int | slice] = [slice(None)] * model.spins  # a site that is not set yet ranges over all its states
    for site in np.argsort(place).tolist():
        scores = sum(logs[tuple(states[other] for other in sites)] for sites, logs in completed_by[site])
        states[site] = int(np.argmax(scores))
    site_tables = model.tables[0]
    return np.bincount(site_tables.starts[:-1] + np.array(states), minlength=len(site_tables.values))
