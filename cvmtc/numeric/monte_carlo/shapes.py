"""Which samples are simulated: ever larger ones that fit an order, and are round in correlation lengths."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from cvmtc.numeric.monte_carlo.geometry import Piece, Shape, scaled
from cvmtc.numeric.monte_carlo.order import Order

ROUND_ENOUGH = 1.45
"""The largest aspect ratio, in correlation lengths, that counts as round."""
FEWEST_SITES = 100
"""Smaller samples are too far from the laws of finite size to be of use."""
MOST_SITES = 300_000
"""A batch of this size takes about 300 MB."""
_LARGEST_FIRST_SAMPLE = 3000
"""If the smallest round sample has more sites, three sizes would take too long."""
_GROWTH = 1.4
"""Each size is about this many times as long as the last."""
_LEEWAY = 0.16
"""To fit a modulated order, a side may be made longer or shorter by this share."""


def grown(piece: Piece, period: Shape, sites: int, most_sites: int) -> Shape:
    """The smallest multiple of a period with enough `sites` that is round, or as round as `most_sites` allows.

    Each side is at least twice the reach of the interactions, so that none of them meets itself round the sample.
    """
    shape = -(-2 * piece.reach // period) * period
    while True:
        sides = piece.sides(tuple(shape))
        longer = shape + np.where(sides == sides.min(), period, 0)
        is_finished = piece.aspect(tuple(shape)) <= ROUND_ENOUGH or piece.sites(tuple(longer)) > most_sites
        if piece.sites(tuple(shape)) >= sites and is_finished:
            return tuple(shape.tolist())
        shape = longer


def round_block(piece: Piece, period: Shape) -> Shape:
    """The smallest multiple of a period that is round. Its multiples are similar to each other, as scaling needs."""
    shape = np.array(period)
    while piece.aspect(tuple(shape)) > ROUND_ENOUGH:
        axis = piece.sides(tuple(shape)).argmin()
        shape[axis] += period[axis]
    return tuple(shape.tolist())


def can_be_round(piece: Piece, period: Shape) -> bool:
    """Whether a round sample is affordable. It is not where layers or chains are very weakly coupled."""
    first = next(similar_shapes(piece, period))
    return piece.sites(first) <= max(_LARGEST_FIRST_SAMPLE, piece.sites(grown(piece, period, FEWEST_SITES, 0)))


def similar_shapes(piece: Piece, period: Shape) -> Iterator[Shape]:
    """Growing multiples of the round block."""
    block = round_block(piece, period)
    shortest = int(np.ceil(2 * piece.reach / block).max())
    multiple = next(each for each in count(shortest) if piece.sites(scaled(block, each)) >= FEWEST_SITES)
    while True:
        yield scaled(block, multiple)
        multiple = max(multiple + 1, round(multiple * _GROWTH))


def flat_shapes(piece: Piece, period: Shape) -> Iterator[Shape]:
    """Growing samples that get longer only where they are shortest, for layers that cannot be made round."""
    sites = FEWEST_SITES * 2**piece.rank
    while True:
        shape = grown(piece, period, sites, 0)
        yield shape
        sites = math.ceil(piece.sites(shape) * _GROWTH**2)


def fitted_to(order: Order, shape: Shape) -> Shape:
    """For a modulated order: the nearby shape whose sides are closest to whole numbers of its waves."""
    if order.period is not None:
        return shape
    fitted = []
    for side, reach, components in zip(shape, order.piece.reach, np.array(order.star).T, strict=True):
        leeway = max(1, round(_LEEWAY * side))
        candidates = np.arange(max(side - leeway, reach + 1), side + leeway + 1)
        waves = np.outer(candidates, components)
        misfits = abs(waves - np.rint(waves)).max(axis=1) + abs(candidates / side - 1) / 2
        fitted.append(int(candidates[np.round(misfits, 6).argmin()]))
    return tuple(fitted)
