"""How far to trust a cluster's transition where the true one is not known. Each doubt is one sentence for a note.

Some doubts follow from the geometry: two dimensions, weakly coupled layers, an incommensurate order. The others come
from comparing the result with an exact solution, or with the other rungs of the ladder. The percentages in them are
those of the page "How accurate is it", which also counts how often the doubts are right.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from cvmtc.errors import NoAnswerError
from cvmtc.lattices.backbone import backbone
from cvmtc.lattices.connectivity import connected_dimension, distinct_components
from cvmtc.lattices.net import Net
from cvmtc.lattices.patterns import unfrustrated_pattern
from cvmtc.numeric.monte_carlo.geometry import piece_of
from cvmtc.numeric.planar.kac_ward import Exact, exact_beta
from cvmtc.phases.diagram import Transition
from cvmtc.phases.labels import BOND_ORDERED, INCOMMENSURATE
from cvmtc.phases.rung_solver import SoundRung
from cvmtc.phases.search import LatticeSearch

DISAGREEMENT = 0.1
"""Two values of beta_c contradict each other if they differ by more than this fraction."""
_SAME_WAVE = 0.1
"""Wavevectors this close, relative to their length, describe one phase."""
_SLOWING = 0.75
"""Rungs do not converge if a step in beta_c from one to the next is more than this fraction of the step before."""
_CONTINUOUS_POTTS = 4
"""The most states of a two-dimensional Potts ferromagnet that orders continuously.

See Baxter, J. Phys. C 6, L445 (1973).
"""
_LAYERED = 3.0
"""A magnet is layered if its correlations reach this many times as many cells along two axes as along the third."""


def doubts_of_geometry(search: LatticeSearch, transition: Transition) -> list[str]:
    """The doubts on a transition in any field, from the fluctuations that no cluster of this size can hold."""
    if not search.problem.has_geometry or transition.order is None:
        return []
    net = search.problem.unbiased.net
    if transition.order.phase == BOND_ORDERED:
        return ["an order of the bonds alone is usually an artefact of too small a cluster"]
    if connected_dimension(net) == 2:
        return [
            *_kind_in_two_dimensions(net, transition),
            "in two dimensions a cluster's T_c is usually 3 to 12% too high",
        ]
    if transition.order.phase == INCOMMENSURATE:
        return ["with an incommensurate order a cluster's T_c can be 10% too high"]
    if _is_layered(net, transition.beta):
        return ["the layers are weakly coupled, and then a cluster's T_c can be 10% too high"]
    return []


def doubts(search: LatticeSearch, transition: Transition) -> list[str]:
    """The doubts on a transition in zero field, where the clusters can be compared with each other."""
    if not search.problem.has_geometry:
        return []
    net, cluster = search.problem.unbiased.net, search.system.cluster
    is_frustrated = not (search.system.unfrustrated or unfrustrated_pattern(backbone(net)))
    exact = exact_beta(net) if is_frustrated or not net.built_in else None
    needs_check = is_frustrated or search.is_auto
    if exact:
        if _contradicts(exact, transition) and (needs_check or exact.beta == math.inf):
            return [_contradiction(cluster, exact, transition)]
        return []
    if not needs_check:
        return []
    if not (search.ladder and search.is_auto):
        return [f"{_competition(net)}, so T_c may be off, and nothing checked it; `table --lattice` compares clusters"]
    doubt = _ladder_doubt(cluster, search.ladder.compared, is_frustrated)
    if doubt is None:
        return []
    return [f"without disorder, {doubt}" if net.disorder and cluster != "pair" else doubt]


def neutral_doubts(search: LatticeSearch, where: str) -> list[str]:
    """The doubts in zero field, for a user who asked about another point. `where` starts each of them."""
    try:
        return [f"{where}, {doubt}" for doubt in doubts(search, search.transition(search.neutral_field))]
    except NoAnswerError:
        return [f"{where}, this cluster has no answer, so nothing checked it"]


def _competition(net: Net) -> str:
    """Why the order is not obvious, in words."""
    if net.is_potts:
        return "the Potts bonds have many ground states"
    return "the terms may compete" if net.terms else "the lattice is frustrated"


def _kind_in_two_dimensions(net: Net, transition: Transition) -> Iterator[str]:
    """Doubts that a transition in two dimensions is first-order.

    A cubic term in the free energy makes a cluster's transition first-order. Fluctuations can prevent that.
    """
    if transition.kind != "first-order":
        return
    is_potts_ferromagnet = net.is_potts and net.is_aligning
    if net.disorder:
        yield "it is not first-order: in two dimensions any disorder makes a transition continuous (Aizenman and Wehr)"
    elif is_potts_ferromagnet and net.spins[0].states <= _CONTINUOUS_POTTS:
        yield f"it is not first-order: in two dimensions up to {_CONTINUOUS_POTTS} Potts states order continuously"
    elif not is_potts_ferromagnet:
        yield "it may not be first-order: in two dimensions a cluster often says so of a continuous transition"


def _is_layered(net: Net, beta: float) -> bool:
    """Whether the correlations at this beta reach much less far along one axis than along the other two."""
    for component in distinct_components(net):
        if component.rank == 3:
            _, in_layer, across_layers = sorted(piece_of(net, component, 0.0, beta).sides((1, 1, 1)))
            return bool(across_layers > _LAYERED * in_layer)
    return False


def _contradicts(exact: Exact, transition: Transition) -> bool:
    """Whether a cluster is far from the exact beta_c, or is first-order where that transition is continuous."""
    if math.inf in (exact.beta, transition.beta):
        return exact.beta != transition.beta
    return abs(transition.beta / exact.beta - 1) > DISAGREEMENT or transition.kind == "first-order"


def _contradiction(cluster: str, exact: Exact, transition: Transition) -> str:
    """The note for a cluster that `_contradicts` the exact solution."""
    if exact.beta == math.inf:
        return f"do not trust this: the exact solution has no transition, and the order is an artefact of {cluster}"
    return f"do not trust {cluster} here: the exact solution orders continuously, at T = {1 / exact.beta:.6g}"


def _ladder_doubt(cluster: str, compared: list[SoundRung], is_frustrated: bool) -> str | None:
    """The doubt, if any, that the sound rungs cast on `cluster`. `compared` has the best first.

    A smaller rung that merely has a higher T_c casts none.
    """
    transition = next((solved.transition for solved in compared if solved.rung.name == cluster), None)
    if transition is None:
        return "no rung of the ladder is sound here, so nothing checked this result"
    if cluster == "pair" and transition.beta < math.inf:
        return "no cluster larger than a pair is both sound and quick here, and T_c may be 10 to 30% too high"
    others = [solved for solved in compared if solved.rung.name != cluster]
    if not (is_frustrated and others):
        return None
    if difference := _difference(transition, others[0].transition):
        return f"the rungs disagree: {others[0].rung.name} finds {difference}"
    if len(others) > 1 and _fails_to_converge([solved.transition.beta for solved in compared]):
        return "T_c keeps falling from rung to rung, so the true one may be much lower, or zero"
    return None


def _difference(transition: Transition, other: Transition) -> str | None:
    """The result of another rung in words, if it casts doubt on `transition`; else None."""
    if other.order is None:
        return "no transition" if transition.order else None
    if transition.order is None or other.beta > (1 + DISAGREEMENT) * transition.beta:
        return f"T_c = {1 / other.beta:.4g}"
    waves = np.array([transition.order.wavevector or (), other.order.wavevector or ()])
    if transition.order.phase != other.order.phase or np.ptp(waves, axis=0).max() > _SAME_WAVE * abs(waves).max():
        return "another order"
    if transition.kind == "first-order" and other.kind != "first-order":
        return "a continuous transition"
    return None


def _fails_to_converge(betas: list[float]) -> bool:
    """Whether, over the three best rungs, the last step in beta_c is large and hardly smaller than the one before."""
    last, before = betas[0] - betas[1], betas[1] - betas[2]
    return last > DISAGREEMENT / 2 * betas[0] and last > _SLOWING * before > 0
