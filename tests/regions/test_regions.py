"""The region graph against plain sets, and the paper's five theorems on random clusters."""

from collections import Counter
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cvmtc
from cvmtc.analyses.lattice.listings import _in_more_dimensions
from cvmtc.arrays import bits, spin_products
from cvmtc.lattices.net import at_origin
from cvmtc.numeric.periodic.system import System, system_for
from cvmtc.phases.search import LatticeSearch
from cvmtc.readers.catalog import resolve
from cvmtc.regions import messages
from cvmtc.regions.cycles import Adjacency, chordless_cycles
from cvmtc.regions.graph import build, by_size

cluster_sets = st.lists(st.frozensets(st.integers(0, 6), min_size=1, max_size=4), min_size=2, max_size=6)
seeds = st.integers(0, 10**6)


def graph_of(clusters):
    return build(by_size(map(sorted, clusters)))


def regions_of(graph):
    return [frozenset(graph.sites(r)) for r in range(len(graph))]


def is_regular(graph):
    return all(messages.is_gauge_free(graph, r) for r in range(len(graph)))


class PaperFields:
    """The paper's beliefs, written out directly: `enters[r][q, field]` is 1 if that field acts on subset q of r."""

    def __init__(self, graph):
        self.graph = graph
        self.fields = [
            (p, r, frozenset(graph.sites(r)[i] for i in bits(q)))
            for r in range(len(graph))
            for q in messages.owned_subsets(len(graph.sites(r)), graph.mask[graph.ancestor == r].tolist()).tolist()
            for p in graph.ancestors(r)
        ]
        self.subsets = [
            [frozenset(graph.sites(r)[i] for i in bits(q)) for q in range(1 << len(graph.sites(r)))]
            for r in range(len(graph))
        ]
        self.enters = [np.zeros((len(subsets), len(self.fields))) for subsets in self.subsets]
        for index, (p, r, q) in enumerate(self.fields):
            for region in messages.entered_regions(graph, p, r):
                self.enters[region][self.subsets[region].index(q), index] = 1

    def moments(self, couplings, values):
        found = []
        for subsets, enters in zip(self.subsets, self.enters, strict=True):
            signs = spin_products(*[np.arange(len(subsets))] * 2)
            weights = np.exp(signs @ (np.array([couplings.get(q, 0) for q in subsets]) + enters @ values))
            found.append(signs @ weights / weights.sum())
        return found

    def gradient(self, couplings, values):
        terms = zip(self.graph.counting, self.moments(couplings, values), self.enters, strict=True)
        return sum(c * moments @ enters for c, moments, enters in terms)

    def stationary_point(self, couplings):
        values, hessian = np.zeros(len(self.fields)), self.hessian()
        for _ in range(200):
            values -= np.linalg.solve(hessian, self.gradient(couplings, values))
        assert abs(self.gradient(couplings, values)).max(initial=0) < 1e-11
        return values

    def hessian(self):
        """At infinite temperature."""
        return sum(c * enters.T @ enters for c, enters in zip(self.graph.counting, self.enters, strict=True))


def weak_couplings(clusters, seed):
    rng = np.random.default_rng(seed)
    terms = sorted({q for cluster in clusters for n in (1, 2) for q in combinations(sorted(cluster), n)})
    return {frozenset(q): rng.uniform(-0.04, 0.04) for q in terms}


@given(cluster_sets)
def test_closure_ancestors_and_counting_numbers(clusters):
    expected = {a for a in clusters if not any(a < b for b in clusters)}
    while new := {a & b for a in expected for b in expected if a & b} - expected:
        expected |= new
    graph = graph_of(clusters)
    regions = regions_of(graph)
    assert sorted(map(sorted, regions)) == sorted(map(sorted, expected))
    for r, region in enumerate(regions):
        assert set(graph.ancestors(r)) == {p for p, other in enumerate(regions) if region < other}
        assert all({graph.sites(p)[i] for i in bits(mask)} == region for p, mask in graph.ancestors(r).items())
        assert graph.counting[[r, *graph.ancestors(r)]].sum() == 1


@given(cluster_sets)
def test_theorem_1_counting_numbers_sum_to_zero_over_each_message(clusters):
    graph = graph_of(clusters)
    sums = [
        graph.counting[messages.entered_regions(graph, p, r)].sum()
        for r in range(len(graph))
        for p in graph.ancestors(r)
    ]
    assert not any(sums)


@given(cluster_sets, seeds)
def test_theorems_2_and_4_moment_matching_gives_consistent_beliefs(clusters, seed):
    graph = graph_of(clusters)
    assume(is_regular(graph))
    paper, couplings = PaperFields(graph), weak_couplings(clusters, seed)
    seen = {}
    for subsets, moments in zip(
        paper.subsets, paper.moments(couplings, paper.stationary_point(couplings)), strict=True
    ):
        for subset, moment in zip(subsets, moments, strict=True):
            assert seen.setdefault(subset, moment) == pytest.approx(moment, abs=1e-9)

    sites = sorted(set().union(*clusters))
    rows = [[sites.index(site) for site in (min(q), max(q))] for q in couplings]
    regions = [[sites.index(site) for site in cluster] for cluster in clusters]
    solution = cvmtc.solve((rows, list(couplings.values())), 1.0, regions=regions)
    assert solution.magnetizations == pytest.approx([seen[frozenset([site])] for site in sites], abs=1e-8)


@given(cluster_sets, st.data())
def test_theorem_3_switching_messages_off_gives_the_smaller_approximation(clusters, data):
    large = graph_of(clusters)
    small = graph_of(data.draw(st.lists(st.sampled_from(regions_of(large)), min_size=1, max_size=4)))

    def entering(graph):
        regions = regions_of(graph)
        return {
            (regions[p], regions[r], regions[entered])
            for r in range(len(graph))
            for p in graph.ancestors(r)
            for entered in messages.entered_regions(graph, p, r)
        }

    assert {entry for entry in entering(large) if set(entry) <= set(regions_of(small))} == entering(small)


@given(cluster_sets)
def test_theorem_5_no_gauge_is_left_exactly_where_we_say(clusters):
    graph = graph_of(clusters)
    paper = PaperFields(graph)
    assume(paper.fields)
    assert (np.linalg.matrix_rank(paper.hessian()) == len(paper.fields)) == is_regular(graph)


def test_the_papers_fields_fail_for_blocks_with_zero_counting_numbers():
    graph = graph_of([{0, 1, 2}, {0, 2, 3}, {0, 3, 4}])
    paper = PaperFields(graph)
    assert not is_regular(graph)
    assert np.linalg.matrix_rank(paper.hessian()) < len(paper.fields)
    assert [kind.gauge_free for kind in cvmtc.list_regions("square", cluster="3x3")] == [True] * 3 + [False] * 3


@given(seeds, st.integers(3, 7))
def test_chordless_cycles_match_networkx(seed, longest):
    graph = nx.gnm_random_graph(12, 22, seed)
    found = chordless_cycles(Adjacency(12, np.array(graph.edges)), longest)
    ours = sorted(sorted(cycle) for cycles in found.values() for cycle in cycles.tolist())
    assert ours == sorted(map(sorted, nx.chordless_cycles(graph, longest)))


def test_a_spin_of_the_square_lattice_needs_8_fields_not_12(cli):
    rows = [list(row.values()) for row in cli("regions --lattice square --csv").rows]
    assert rows == [
        ["4", "1", "1.0", "0", "0", "0", "true"],
        ["2", "-1", "2.0", "2", "2", "2", "true"],
        ["1", "1", "1.0", "8", "8", "12", "true"],
    ]


@pytest.mark.parametrize(
    ("lattice", "cluster"), [("cubic", "cube"), ("fcc", "tetrahedron-octahedron"), ("kagome", None)]
)
def test_there_is_one_field_for_each_consistency_condition(lattice, cluster):
    """A subset that is in K regions needs K - 1 equalities."""
    kinds = cvmtc.list_regions(lattice, cluster=cluster)
    regions = LatticeSearch(resolve(lattice), cluster).system.regions
    subsets = Counter(
        at_origin(subset)
        for sites in regions.regions
        for n in range(len(sites))
        for subset in combinations(sites, n + 1)
    )
    conditions = (subsets.total() - len(subsets)) / len(regions.lattice.sites)
    assert sum(kind.fields * kind.per_site for kind in kinds) == pytest.approx(conditions)


@pytest.mark.parametrize("d", [4, 7, 1000])
def test_counting_numbers_in_any_dimension_are_the_papers(d):
    kinds = cvmtc.list_regions(dim=d)
    assert [kind.counting_number for kind in kinds] == [1, 1 - 2 * (d - 1), 1 - 2 * d * (2 - d)]
    assert kinds[-1].ancestors == 2 * d + 2 * d * (d - 1)


def test_recounting_squares_for_three_dimensions_gives_the_cubic_lattice():
    system = System(system_for(resolve("square"), "plaquette").regions, "cubic", 3)
    for flat, direct in zip(cvmtc.list_regions(dim=2), cvmtc.list_regions(dim=3), strict=True):
        assert repr(_in_more_dimensions(system, flat)) == repr(direct)
