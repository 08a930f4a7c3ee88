"""Exact ln Z and moments, by summing over one spin at a time along a junction tree (Dechter's bucket elimination).

The *bucket* of a site multiplies its own terms by the messages of its children, and sums over the site: that is its
message, a table over its separator. Going back, the probabilities of the separator give those of each child's.
Within a bucket, bit 0 of a state is its own site, and the higher bits are the separator in the order of summing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from cvmtc import progress
from cvmtc.arrays import TINY, Array, walsh
from cvmtc.models.constraints import impossible
from cvmtc.models.model import Model
from cvmtc.numeric.finite.buckets import Product, product_of, share_out, sum_out
from cvmtc.regions.junction_tree import JunctionTree

STORED_BYTES = 2_000_000_000
"""The most memory for messages that are kept for the backward pass. Beyond it, they are computed again from a few."""
_RESCALE_BEYOND = 1e6
"""Weights are scaled back to 1 only once the largest is off by this factor, which saves a pass over most tables."""
_LINEAR_RANGE = 600
"""Tables hold weights while the logarithm of their product spans less than this, and else their logarithms."""


@dataclass
class _Bucket:
    """The terms and the messages that are multiplied together before one site is summed over."""

    scope: list[int]
    """The bucket's site and then its separator, each as its position in the order of summing."""
    children: list[int] = field(default_factory=list)
    terms: list[tuple[int, int, list[int]]] = field(default_factory=list)
    """The kind and the row of each term that it holds, and the term's sites."""


@dataclass(frozen=True, eq=False)
class _Table:
    """Weights whose largest is near 1, or their logarithms."""

    values: Array
    is_linear: bool
    span: float
    """The range of the logarithms of the weights, widened to include zero."""

    @classmethod
    def of(cls, values: Array, is_linear: bool) -> tuple[_Table, float]:
        """A table of these values, scaled in place; and the logarithm of the scale that was taken out.

        A root's message has a single entry, and all of it goes into the scale.
        """
        top, bottom = float(values.max()), float(values.min())
        if not is_linear:
            values -= top
            return cls(values, False, top - bottom), top
        scale = 1.0
        if len(values) == 1 or not 1 / _RESCALE_BEYOND < top < _RESCALE_BEYOND:
            scale = top
            values *= 1 / scale
        span = max(math.log(top / scale), 0) - math.log(min(bottom / scale, 1))
        return cls(values, True, span), math.log(scale)

    def as_form(self, linear: bool) -> Array:
        """The weights if `linear`, and else their logarithms."""
        if linear == self.is_linear:
            return self.values
        return np.asarray(np.exp(self.values) if linear else np.log(self.values))


class ExactSolver:
    """A model's buckets, and the order in which they are summed. A site is named by its position in `tree.order`."""

    def __init__(self, model: Model, tree: JunctionTree) -> None:
        self.model = model
        self.place = place = np.argsort(tree.order)
        self.buckets = [_Bucket([at, *sorted(place[list(rest)].tolist())]) for at, rest in enumerate(tree.separators)]
        for at, bucket in enumerate(self.buckets):
            if len(bucket.scope) > 1:
                self.buckets[bucket.scope[1]].children.append(at)
        for kind, (sites, _) in enumerate(model.terms):
            for row, spins in enumerate(np.sort(place[sites], axis=1).tolist()):
                self.buckets[spins[0]].terms.append((kind, row, spins))
        self.schedule = self._children_first()
        # A message has half of its bucket's states, at 8 bytes each.
        self._bytes = np.cumsum([0, *(4 * tree.sizes[at] for at in self.schedule)])

    def _children_first(self) -> list[int]:
        """The buckets with each after its children; depth first, so that few messages are waiting at any time."""
        pending = [at for at, bucket in enumerate(self.buckets) if len(bucket.scope) == 1]  # the roots
        parents_first = []
        while pending:
            parents_first.append(pending.pop())
            pending += sorted(self.buckets[parents_first[-1]].children, key=lambda at: -len(self.buckets[at].scope))
        return parents_first[::-1]

    def solve(self, beta: float) -> tuple[float, list[Array]]:
        """ln Z without the model's constant, and the mean of each of its terms or of each entry of its tables."""
        if self.model.tables:
            run: _Passes = _TablePasses(self, [tables.logs(beta) for tables in self.model.tables])
        else:
            run = _Passes(self, [beta * values for _, values in self.model.terms])
        run.forward_and_back(0, len(self.schedule), {})
        return math.fsum(run.scales.values()), run.moments

    def stored_bytes(self, first: int, last: int) -> int:
        """The memory that the messages of some steps of the schedule take."""
        return int(self._bytes[last] - self._bytes[first])

    def middle(self, first: int, last: int) -> int:
        """The step of the schedule that halves the memory of the messages from `first` to `last`."""
        half = (self._bytes[first] + self._bytes[last]) // 2
        return int(np.clip(np.searchsorted(self._bytes, half), first + 1, last - 1))


class _Passes:
    """The forward and the backward pass at one temperature, for Ising spins.

    The forward pass collects ln Z as the sum of `scales`, and the backward pass fills `moments`.
    """

    def __init__(self, solver: ExactSolver, coefficients: list[Array]) -> None:
        self.solver, self.buckets, self.coefficients = solver, solver.buckets, coefficients
        self.scales: dict[int, float] = {}
        self.moments = [np.zeros(len(values)) for values in coefficients]
        self.probabilities: dict[int, Array] = {}

    def forward_and_back(self, first: int, last: int, waiting: dict[int, _Table]) -> None:
        """Both passes over some steps of the schedule, given the messages that are `waiting` before them.

        If their messages do not fit in memory, the later half is done first, and the earlier half's are computed twice.
        """
        solver, messages = self.solver, dict(waiting)
        if last - first > 1 and solver.stored_bytes(first, last) > STORED_BYTES:
            middle = solver.middle(first, last)
            for at in solver.schedule[first:middle]:
                messages[at] = self._forward(at, messages)
                for child in self.buckets[at].children:
                    del messages[child]
            self.forward_and_back(middle, last, messages)
            messages.clear()
            self.forward_and_back(first, middle, waiting)
            return
        for at in solver.schedule[first:last]:
            messages[at] = self._forward(at, messages)
        for step in reversed(range(first, last)):
            progress.report("summing exactly", len(solver.schedule) - step, len(solver.schedule))
            del messages[solver.schedule[step]]
            self._backward(solver.schedule[step], messages)

    def _product(self, at: int, messages: dict[int, _Table]) -> tuple[Product, list[int], list[int], float]:
        """The product of a bucket's tables: one local table for all its terms, and each child's message.

        Also returns the bucket from which each table comes; each term as a subset of the local table's sites; and the
        logarithm of the scale that was taken out of the local table.
        """
        bucket = self.buckets[at]
        local_sites = sorted({site for _, _, sites in bucket.terms for site in sites})
        subsets = [_mask(sites, local_sites) for _, _, sites in bucket.terms]
        fields = np.zeros(1 << len(local_sites))
        fields[subsets] = [self.coefficients[kind][row] for kind, row, _ in bucket.terms]
        local, scale = _Table.of(walsh(fields), is_linear=False)

        scopes = {at: local_sites} | {child: self.buckets[child].scope[1:] for child in bucket.children}
        sources = sorted(scopes, key=lambda source: len(scopes[source]))
        tables = [local if source == at else messages[source] for source in sources]
        masks = [_mask(scopes[source], bucket.scope) for source in sources]
        linear = sum(table.span for table in tables) < _LINEAR_RANGE
        product = product_of([table.as_form(linear) for table in tables], masks, len(bucket.scope), linear)
        return product, sources, subsets, scale

    def _forward(self, at: int, messages: dict[int, _Table]) -> _Table:
        """A bucket's message, scaled to about 1."""
        progress.report("summing exactly")
        product, *_, scale = self._product(at, messages)
        sums = np.empty(1 << (len(self.buckets[at].scope) - 1))  # numpy asks for large pages, and numba does not
        sum_out(product, sums)
        message, message_scale = _Table.of(sums, product.linear)
        self.scales[at] = scale + message_scale
        return message

    def _backward(self, at: int, messages: dict[int, _Table]) -> None:
        """From the probabilities of a bucket's separator, find those of its children's, and the means of its terms."""
        product, sources, subsets, _ = self._product(at, messages)
        of_small, of_large = np.zeros(len(product.small)), np.zeros(len(product.large))
        share_out(product, self.probabilities.pop(at, np.ones(1)), of_small, of_large)
        marginals = np.split(of_small, product.high[1:-1, 0])[: len(sources) - 1]
        self.probabilities.update(zip(sources, [*marginals, of_large], strict=True))
        means = walsh(self.probabilities.pop(at))[subsets].tolist()
        for (kind, row, _), mean in zip(self.buckets[at].terms, means, strict=True):
            self.moments[kind][row] = mean


class _TablePasses(_Passes):
    """The passes for any number of states. Tables are logarithms, with their axes in the order of summing."""

    def _view(self, entries: list[Array], kind: int, row: int) -> Array:
        """One of the model's tables, as a view into `entries`, with its axes in the order of summing."""
        model = self.solver.model
        sites, (start, stop) = model.tables[kind].sites[row], model.tables[kind].starts[row : row + 2]
        table = entries[kind][start:stop].reshape(model.free_states[sites], order="F")
        return table.transpose(np.argsort(self.solver.place[sites]))

    def _weights(self, at: int, messages: dict[int, _Table]) -> tuple[Array, Array]:
        """The weights of a bucket's states, relative to the largest for each state of the separator; and ln of that."""
        bucket = self.buckets[at]
        parts = [(sites, self._view(self.coefficients, kind, row)) for kind, row, sites in bucket.terms]
        parts += [(self.buckets[child].scope[1:], messages[child].values) for child in bucket.children]
        parts.sort(key=lambda part: part[1].size)
        logs = np.asarray(sum(np.expand_dims(table, _other_axes(bucket.scope, sites)) for sites, table in parts))
        top = logs.max(axis=0)
        logs -= np.where(top > -np.inf, top, 0)
        return np.exp(logs, out=logs), top

    def _forward(self, at: int, messages: dict[int, _Table]) -> _Table:
        progress.report("summing exactly")
        weights, top = self._weights(at, messages)
        logs = top + np.log(np.maximum(weights.sum(axis=0), TINY))
        self.scales[at] = float(logs.max())
        if self.scales[at] == -math.inf:
            raise impossible(self.solver.model)
        return _Table(logs - self.scales[at], is_linear=False, span=math.inf)

    def _backward(self, at: int, messages: dict[int, _Table]) -> None:
        bucket, joint = self.buckets[at], self._weights(at, messages)[0]
        joint *= self.probabilities.pop(at, 1.0) / np.maximum(joint.sum(axis=0), TINY)
        for child in bucket.children:
            self.probabilities[child] = joint.sum(axis=_other_axes(bucket.scope, self.buckets[child].scope[1:]))
        for kind, row, sites in bucket.terms:
            self._view(self.moments, kind, row)[...] = joint.sum(axis=_other_axes(bucket.scope, sites))


def _mask(sites: list[int], scope: list[int]) -> int:
    """Some of the sites of a scope, as bits."""
    return sum(1 << scope.index(site) for site in sites)


def _other_axes(scope: list[int], sites: list[int]) -> tuple[int, ...]:
    """The axes of a table over `scope` that belong to none of `sites`."""
    return tuple(axis for axis, site in enumerate(scope) if site not in sites)
