"""The marginals of large regions, the right side of Eq. (8), without matrices.

Fast transforms turn the fields theta into log-weights. Each marginal is summed from the smallest one that contains it,
and a transform back gives its fields phi. A lattice with little symmetry has hundreds of marginals, so those of one
size are computed together, whichever regions they belong to. All of them lie end to end in one *table*.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cvmtc.arrays import Array, bits
from cvmtc.numeric import work
from cvmtc.numeric.periodic.beliefs import Belief, Marginaliser
from cvmtc.regions.orbits import Block, Frame
from cvmtc.regions.space import Space


@dataclass(frozen=True, eq=False)
class _Marginal:
    """The belief of a block, summed over the sites outside a frame."""

    block: int
    frame: Frame
    parent: int
    """The mask of the smallest marginal, or of the whole region, that it can be summed from."""
    terms: Array
    """The states of the parent that add up to each state of this marginal, as (terms, states)."""


@dataclass(frozen=True, eq=False)
class _Stage:
    """Marginals that are computed together: they have the same variables and the same number of terms."""

    space: Space
    span: slice
    """The part of the table that these marginals take."""
    terms: Array
    """The indices in the table of the terms that add up to each entry, as (terms, entries of the span)."""
    products: Array
    """The indices, within the span, of the products whose fields phi are wanted."""
    slots: Array
    """The slot that takes the field of each of those `products`."""


class Cascade:
    """The function from theta to phi, on all the slots. Its slope is a function that applies d phi / d theta."""

    def __init__(self, blocks: list[Block], marginalisers: list[Marginaliser]) -> None:
        self._size = 0
        self._starts: dict[tuple[int, int], int] = {}
        """Where the log-weights of a block on a mask of its sites begin in the table."""
        self._wholes = [self._add_wholes(blocks, space) for space in dict.fromkeys(b.kind.space for b in blocks)]
        self._conditional = [
            (marginaliser, self._span_of_whole(index, block))
            for index, (block, marginaliser) in enumerate(zip(blocks, marginalisers, strict=True))
            if marginaliser.is_conditional
        ]
        by_shape = defaultdict(list)
        for index, block in enumerate(blocks):
            for marginal in _marginals(index, block):
                by_shape[block.kind.space.part(marginal.frame.mask), len(marginal.terms)].append(marginal)
        largest_first = sorted(by_shape, key=lambda key: -key[0].size)
        self._stages = [self._add_stage(blocks, key[0], by_shape[key]) for key in largest_first]
        entries = self._size + sum(stage.terms.size for stage in self._stages) / 4
        self._work = work.units(calls=10 * (len(self._stages) + len(self._conditional) + 2), entries=entries)
        """The work of applying the derivative once. Computing the marginals takes a few times more."""

    def _reserve(self, block: int, mask: int, states: int) -> None:
        """Make room at the end of the table for a block's marginal on a mask of its sites."""
        self._starts[block, mask] = self._size
        self._size += states

    def _span_of_whole(self, index: int, block: Block) -> slice:
        """Where the log-weights of a whole region lie in the table."""
        start = self._starts[index, _whole_mask(block)]
        return slice(start, start + block.kind.space.size)

    def _add_wholes(self, blocks: list[Block], space: Space) -> tuple[Space, slice, Array]:
        """Reserve room for the whole regions with this space. Return it, their span, and each product's slot or -1."""
        start, slots = self._size, []
        for index, block in enumerate(blocks):
            if block.kind.space is space:
                self._reserve(index, _whole_mask(block), space.size)
                slots.append(np.where(block.slot_of < 0, -1, block.slot_of + block.span.start))
        return space, slice(start, self._size), np.array(slots, np.intp)

    def _add_stage(self, blocks: list[Block], space: Space, marginals: list[_Marginal]) -> _Stage:
        """Reserve room for marginals of one shape, and list where their terms and their fields lie."""
        start, terms, products, slots = self._size, [], [], []
        for marginal in marginals:
            terms.append(marginal.terms + self._starts[marginal.block, marginal.parent])
            products.append(marginal.frame.products + self._size - start)
            slots.append(marginal.frame.slots + blocks[marginal.block].span.start)
            self._reserve(marginal.block, marginal.frame.mask, space.size)
        return _Stage(space, slice(start, self._size), np.hstack(terms), np.hstack(products), np.hstack(slots))

    def _log_weights(self, theta: Array) -> Array:
        """A new table, in which only the whole regions are filled in."""
        table, padded = np.empty(self._size), np.append(theta, 0.0)
        for space, span, slots in self._wholes:
            table[span] = space.log_weights(padded[slots]).ravel()
        return table

    def _fields(self, theta: Array, table: Array) -> Array:
        """phi, from a full table. A product that no smaller region holds keeps its theta."""
        phi = theta.copy()
        for stage in self._stages:
            fields = stage.space.fields(table[stage.span].reshape(-1, stage.space.size))
            phi[stage.slots] = fields.ravel()[stage.products]
        return phi

    def __call__(self, theta: Array) -> Belief:
        """Fill in the table from the largest marginals to the smallest, each as the logarithm of a sum of weights."""
        work.spend(5 * self._work)
        table = self._log_weights(theta)
        responses = []
        for marginaliser, span in self._conditional:
            table[span], respond = marginaliser.joint_logs(table[span])
            responses.append((span, respond))
        shares = []
        for stage in self._stages:
            logs = table[stage.terms]
            shift = logs.max(axis=0)
            weights = np.exp(logs - shift)
            total = weights.sum(axis=0)
            table[stage.span] = np.log(total) + shift
            shares.append(weights / total)
        return Belief(self._fields(theta, table), lambda: self._derivative(shares, responses))

    def _derivative(
        self, shares: list[Array], responses: list[tuple[slice, Callable[[Array], Array]]]
    ) -> Callable[[Array], Array]:
        """The function that applies d phi / d theta.

        The logarithm of a sum changes by the mean change of its terms' logarithms, weighted by their `shares` of the
        sum. `responses` keep the regions that have frozen variables normalised at each value of those.
        """
        averages = []
        for stage, share in zip(self._stages, shares, strict=True):
            rows = np.arange(0, share.size + 1, len(share), dtype=np.int32)
            averages.append(csr_array((share.T.ravel(), stage.terms.T.ravel(), rows), (share.shape[1], self._size)))

        def apply(change: Array) -> Array:
            work.spend(self._work)
            table = self._log_weights(change)
            for span, respond in responses:
                table[span] = respond(table[span])
            for stage, average in zip(self._stages, averages, strict=True):
                table[stage.span] = average @ table
            return self._fields(change, table)

        return apply


def _whole_mask(block: Block) -> int:
    return (1 << block.kind.size) - 1


def _marginals(index: int, block: Block) -> Iterator[_Marginal]:
    """The marginal on each frame of a block, the largest first."""
    masks = [_whole_mask(block)]
    for frame in sorted(block.frames, key=lambda frame: -frame.mask.bit_count()):
        parent = next(mask for mask in reversed(masks) if mask & frame.mask == frame.mask)
        kept = sum(1 << position for position, bit in enumerate(bits(parent)) if frame.mask >> bit & 1)
        within = block.kind.space.part(parent)
        terms = within.outside(kept)[:, None] + within.inside(kept)
        yield _Marginal(index, frame, parent, terms.astype(np.int32))
        masks.append(frame.mask)
