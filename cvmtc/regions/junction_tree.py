"""A junction tree of a finite model, as an order in which to sum over its spins.

Summing over a spin joins its remaining neighbours, its *separator*, into a clique. With these cliques as the basic
clusters, the cluster variation method is exact. The *width* is the size of the largest separator; with other
than two states, it is the number of Ising spins that would have as many states.

Finding the narrowest tree is NP-hard, so a few standard orders are tried: least degree, least fill-in, and sweeps.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee

from cvmtc import progress
from cvmtc.models.model import Model
from cvmtc.regions.cycles import link_matrix
from cvmtc.regions.graph import TooLargeError

MAX_WIDTH = 24
"""The largest width of a tree that is summed. One message then takes 130 MB."""
MAX_WORK = 10**11
"""The most states of all separators together. Summing them takes about half an hour."""
_QUICK_WORK = 3 * 10**8
"""A tree with no more states than this is summed in a few seconds."""
_QUICK_SITES = 2000
"""The most sites for which the search for a tree is itself quick."""
_MEASURED_WIDTH = 64
"""The width up to which an order is followed, so that a refusal can say how far past the limit the model is."""
_GREEDY_SITES = 20_000
"""The most sites for which the order of least degree is tried. It is too slow on more, except on a near-tree."""
_NEARLY_A_TREE = 1.1
"""A graph is nearly a tree if it has fewer bonds than this for each site."""
_FILL_SITES = 2000
"""The most sites for which the order of least fill-in, the slowest to find, is tried."""
_GOOD_ENOUGH = 64
"""No other order is tried if one needs fewer states than this for each site."""
_TABLE_COST = 10
"""A model of tables is summed without the compiled kernels, and takes about this many times longer."""

Graph = dict[int, set[int]]


@dataclass(frozen=True, eq=False)
class JunctionTree:
    """An order of summing over the sites, and what it costs."""

    order: list[int]
    separators: list[set[int]]
    """The separator of each site in `order`: its neighbours that are left when it is summed over."""
    sizes: list[int]
    """The number of states of each site and its separator together."""
    cost: int
    """The time for one state, relative to that of Ising spins."""

    @property
    def width(self) -> int:
        """The size of the largest separator, as the number of Ising spins that would have as many states."""
        return max((max(self.sizes) - 1).bit_length() - 1, 0)

    @property
    def work(self) -> int:
        """The states of all separators together, times the cost of one."""
        return self.cost * sum(self.sizes) // 2


def junction_tree(model: Model) -> JunctionTree:
    """The cheapest tree that a few orders give. It is refused past `MAX_WIDTH` or `MAX_WORK`."""
    tree = _best_tree(model, _MEASURED_WIDTH)
    if tree is None or tree.width > MAX_WIDTH:
        width = tree.width if tree else f"more than {_MEASURED_WIDTH}"
        raise TooLargeError(
            f"the narrowest junction tree found has width {width}, and the limit for --cluster exact is {MAX_WIDTH}. "
            "Leave --cluster out for an approximation"
        )
    if tree.work > MAX_WORK:
        raise TooLargeError(
            f"the junction tree has width {tree.width} and {tree.work:.1e} states in all, and the limit for --cluster "
            f"exact is {MAX_WORK:.0e}. Leave --cluster out for an approximation"
        )
    return tree


def quick_tree(model: Model) -> JunctionTree | None:
    """A tree that is found and summed in a few seconds, if there is one."""
    tree = _best_tree(model, MAX_WIDTH) if model.spins <= _QUICK_SITES else None
    return tree if tree and tree.work <= _QUICK_WORK else None


def _best_tree(model: Model, widest: int) -> JunctionTree | None:
    """The tree of least work among a few orders; None if each has a separator of more than `widest` sites.

    Greedy orders suit irregular graphs. Grids do best when swept, as they are numbered or from a corner.
    """
    pairs = np.concatenate(
        [sites[:, pair] for sites, _ in model.terms[1:] for pair in combinations(range(sites.shape[1]), 2)]
    )
    links = link_matrix(model.spins, pairs)
    states = model.free_states.tolist()
    searches: list[Callable[[_Elimination], bool]] = []
    if model.spins <= _GREEDY_SITES or len(pairs) < _NEARLY_A_TREE * model.spins:
        searches.append(lambda elimination: elimination.greedily(elimination.degree))
    searches += [partial(_Elimination.in_order, sites=order) for order in _sweeps(links)]
    if model.spins <= _FILL_SITES:
        searches.append(lambda elimination: elimination.greedily(elimination.fill))
    cost = _TABLE_COST if model.tables else 1
    best = None
    for search in searches:
        progress.report("looking for a junction tree")
        elimination = _Elimination(links, states, min(widest, best.width + 1) if best else widest)
        if not search(elimination):
            continue
        tree = JunctionTree(elimination.order, elimination.separators, elimination.sizes, cost)
        if best is None or _badness(tree) < _badness(best):
            best = tree
        if best.work < _GOOD_ENOUGH * model.spins:
            break
    return best


def _badness(tree: JunctionTree) -> tuple[int, int]:
    """A key that sorts trees from best to worst: by their work within `MAX_WIDTH`, and beyond it first by width."""
    return max(tree.width, MAX_WIDTH), tree.work


def _sweeps(links: csr_array) -> Iterator[Iterable[int]]:
    """Orders that sweep a grid: as numbered; by distance from a far corner; and by rows or diagonals.

    Corners are the sites with fewest neighbours. The distances from two that share a side add up to the row's number,
    however the grid is numbered.
    """
    yield range(links.shape[0])
    yield reverse_cuthill_mckee(links, symmetric_mode=True).tolist()
    degrees = np.diff(links.indptr)
    corners = np.flatnonzero(degrees == degrees[degrees > 0].min(initial=len(degrees)))
    if len(corners) > 1:
        first = dijkstra(links, unweighted=True, indices=corners[0])
        second = dijkstra(links, unweighted=True, indices=corners[1 + first[corners[1:]].argmin()])
        yield np.lexsort((first, first + second)).tolist()
        yield np.lexsort((second, first)).tolist()
        yield np.lexsort((-second, first)).tolist()


class _Elimination:
    """The graph while its sites are summed over. A site's neighbours are copied only when they are first needed."""

    def __init__(self, links: csr_array, states: list[int], widest: int) -> None:
        self.links, self.states, self.widest = links, states, widest
        self.sizes: list[int] = []
        self.graph: Graph = {}
        self.order: list[int] = []
        self.separators: list[set[int]] = []

    def neighbours(self, site: int) -> set[int]:
        if site not in self.graph:
            self.graph[site] = set(self.links.indices[self.links.indptr[site] : self.links.indptr[site + 1]].tolist())
        return self.graph[site]

    def degree(self, site: int) -> int:
        """The number of joint states of a site's neighbours; past `widest` of them, a huge one that grows with them."""
        around = self.neighbours(site)
        if len(around) > self.widest:
            return (1 << (4 * self.widest)) * len(around)
        return math.prod(map(self.states.__getitem__, around))

    def fill(self, site: int) -> int:
        """The number of pairs of a site's neighbours that are not yet joined; past `widest` of them, an upper bound."""
        around = self.neighbours(site)
        if len(around) > self.widest:
            return len(around) ** 2
        return sum(len(around - self.neighbours(other)) - 1 for other in around) // 2

    def _remove(self, site: int) -> bool:
        """Sum over a site, which joins all its neighbours. False, with nothing done, if they are too many."""
        around = self.neighbours(site)
        if len(around) > self.widest:
            return False
        for other in around:
            joined = self.neighbours(other)
            joined |= around
            joined -= {site, other}
        self.order.append(site)
        self.separators.append(around)
        self.sizes.append(self.states[site] * self.degree(site))
        return True

    def in_order(self, sites: Iterable[int]) -> bool:
        """Remove these sites in turn; False if a separator is too wide."""
        return all(map(self._remove, sites))

    def greedily(self, cost: Callable[[int], int]) -> bool:
        """Always remove the cheapest site; False if a separator is too wide. Only its neighbours are priced again."""
        prices = {site: cost(site) for site in range(self.links.shape[0])}
        heap = sorted((price, site) for site, price in prices.items())
        while heap:
            price, site = heapq.heappop(heap)
            if prices.get(site) != price:  # an entry that is out of date
                continue
            if not self._remove(site):
                return False
            del prices[site]
            for other in self.separators[-1]:
                prices[other] = cost(other)
                heapq.heappush(heap, (prices[other], other))
        return True
