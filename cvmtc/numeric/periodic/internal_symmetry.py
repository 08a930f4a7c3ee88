"""Symmetries that act on the states of the spins, and that the equations do not build in.

The disordered state of a Potts model is unchanged by any permutation of the states, and that of the Baxter-Wu model by
a flip of two sublattices. Where such a symmetry breaks, an ordered solution crosses the disordered one and the Jacobian
is singular, so rounding error decides which of the two Newton's method follows. Within the symmetric fields that point
is regular, so every step is projected onto those.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from cvmtc.arrays import Array, row_keys
from cvmtc.numeric.periodic.equations import Equations
from cvmtc.regions.orbits import Block
from cvmtc.regions.space import Space

Projection = Callable[[Array], Array]
"""A function that takes values on all the slots, and returns their symmetric part."""


def symmetric_part(equations: Equations, field: float) -> Projection | None:
    """The projection onto the fields that a disordered state can have; None if no symmetry restricts them."""
    net = equations.layout.lattice
    if net.spin.interchangeable_states:
        classes = [_potts_classes(block, keep_first=bool(field)) for block in equations.blocks]
        # Multiple precision has digits to spare, and the transforms work in doubles.
        return partial(_averaged, equations.blocks, classes) if equations.arithmetic.is_double else None
    if net.terms:
        allowed = _unflipped_slots(equations, field)
        if not allowed.all():
            return partial(np.multiply, allowed)
    return None


def _potts_classes(block: Block, keep_first: bool) -> Array:
    """The class of each state of a region. States that a permutation of the Potts states relates have one class.

    With `keep_first`, only those permutations count that keep the first state, which a field favours.
    """
    space = block.kind.space
    digits = space.digits(np.arange(space.size))
    spins, frozen = np.hsplit(digits, [block.kind.size])
    first_alike = (spins[:, :, None] == spins[:, None, :]).argmax(axis=2)  # the first site in each site's state
    is_favoured = (spins == 0) & keep_first
    keys = row_keys(np.hstack([first_alike, is_favoured, frozen]))
    return np.asarray(np.unique(keys, return_inverse=True)[1])


def _averaged(blocks: list[Block], classes: list[Array], theta: Array) -> Array:
    """The fields whose log-weights are those of `theta`, averaged over each class of states."""
    parts = []
    for block, class_of in zip(blocks, classes, strict=True):
        space = block.kind.space
        logs = space.log_weights(np.append(theta[block.span], 0.0)[block.slot_of])
        means = np.bincount(class_of, logs) / np.bincount(class_of)
        parts.append(space.fields(means[class_of])[block.products])
    return np.concatenate(parts)


def _unflipped_slots(equations: Equations, field: float) -> Array:
    """Whether each slot's product is kept by every flip of some spins that keeps the energy.

    Give each product the set of sites in which it is odd. A belief has moments only for the sums modulo 2 of the sets
    of its fields, and hands those on to the regions that it overlaps. This is repeated until no product is added.
    """
    orbit = equations.layout.orbit
    odd_sites = [_odd_sites(block.kind.space, block.kind.size) for block in equations.blocks]
    allowed, count = equations.drive(1, field) != 0, 0
    while count < allowed.sum():
        count = allowed.sum()
        for block, sets in zip(equations.blocks, odd_sites, strict=True):
            has_field = np.append(allowed[orbit[block.span]], False)[block.slot_of]
            has_moment = np.isin(sets[block.products], _sums_modulo_two(sets[has_field]))
            allowed[orbit[block.span][has_moment]] = True
    return np.asarray(allowed[orbit])


def _odd_sites(space: Space, sites: int) -> Array:
    """For each product, the mask of the sites whose flip reverses it."""
    degrees = space.digits(np.arange(space.size))[:, :sites]
    return np.asarray(degrees % 2 @ (1 << np.arange(sites)))


def _sums_modulo_two(masks: Array) -> list[int]:
    """Every exclusive or of some of these masks."""
    sums = {0}
    for mask in np.unique(masks).tolist():
        if mask not in sums:
            sums |= {mask ^ other for other in sums}
    return list(sums)
