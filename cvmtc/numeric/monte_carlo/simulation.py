"""One simulation from end to end: a survey of each connected piece, a study of its sizes, and the answer."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from cvmtc.errors import NoAnswerError
from cvmtc.lattices.connectivity import Component, distinct_components
from cvmtc.lattices.net import Net
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.monte_carlo import findings
from cvmtc.numeric.monte_carlo.findings import Simulated
from cvmtc.numeric.monte_carlo.geometry import Shape, piece_of
from cvmtc.numeric.monte_carlo.hint import Hint
from cvmtc.numeric.monte_carlo.order import Order
from cvmtc.numeric.monte_carlo.resources import Resources
from cvmtc.numeric.monte_carlo.sequence import SizeSequence
from cvmtc.numeric.monte_carlo.sizes import Size
from cvmtc.numeric.monte_carlo.study import study
from cvmtc.numeric.monte_carlo.survey import Survey, survey
from cvmtc.numeric.transition_kinds import FIRST_ORDER

_LONGEST_COLD_PERIOD = 4
"""The samples also fit the ground state, if its period is at most this many cells."""
_ANOTHER_WAVE = 0.05
"""An order differs from the cluster's if their waves are further apart than this, in reciprocal vectors."""

Stored = Callable[[Survey], Sequence[Size]]
"""A function that gives the sizes which a stored run of an earlier release holds for a survey's piece."""


@numerical_failures()
def simulate(net: Net, field: float, hint: Hint, goal: float, resources: Resources, stored: Stored) -> Simulated:
    """The hottest transition of any connected piece. The work stops at the relative uncertainty `goal`."""
    if net.disorder and not hint.breaks_symmetry:
        raise NoAnswerError("not-converged", "under disorder, only an order that breaks a symmetry can be simulated")
    components = distinct_components(net)
    results = []
    for component in components:
        share = replace(resources, budget=resources.budget / len(components))
        results.append(simulate_component(net, component, field, hint, goal, share, stored))
    return min(results, key=lambda result: result.beta)


def simulate_component(
    net: Net,
    component: Component,
    field: float,
    hint: Hint,
    goal: float,
    resources: Resources,
    stored: Stored = lambda _: (),
) -> Simulated:
    """The hottest transition of one connected piece."""
    expected, period = _expected_order(net, component, field, hint)
    return _Simulation(resources, expected, period, hint, goal, stored).transition()


def _expected_order(net: Net, component: Component, field: float, hint: Hint) -> tuple[Order, Shape]:
    """The hint's order on a piece, and the period that the samples should fit."""
    piece = piece_of(net, component, field, hint.beta, hint.k)
    k = np.zeros(piece.rank) if hint.k is None else piece.periods @ hint.k
    order = Order(piece, hint.is_biased, hint.is_quadrupolar).at(k)
    wider = reduce(Order.with_wave, (piece.periods @ k for k in hint.cold_waves), order)
    if wider.period is not None and max(wider.period) <= _LONGEST_COLD_PERIOD:
        return order, wider.period
    return order, order.period or (1,) * piece.rank


@dataclass(frozen=True)
class _Simulation:
    """The simulation of one connected piece."""

    resources: Resources
    expected: Order
    period: Shape
    hint: Hint
    goal: float
    stored: Stored

    def transition(self) -> Simulated:
        """The transition that a survey finds and the sizes confirm.

        A frustrated model can seem to order in a short survey. So if the sizes confirm nothing, a longer survey either
        withdraws the order, or gives an interval in which it sets in.
        """
        surveyed = survey(self.resources, self.expected, self.period, self.hint)
        try:
            return self._studied(surveyed)
        except NoAnswerError as error:
            failure = error
        if surveyed.has_order and self.resources.left > self.resources.budget / 2:
            surveyed = survey(self.resources, self.expected, self.period, self.hint, is_second_look=True)
            if not surveyed.has_order:
                return self._studied(surveyed)
        if not surveyed.has_order:
            raise failure
        raise NoAnswerError(failure.status, f"{failure.reason}. {findings.onset_of_order(surveyed)}")

    def _studied(self, surveyed: Survey) -> Simulated:
        """The result of running ever larger sizes around the survey's transition."""
        if surveyed.beta == math.inf:
            return findings.no_transition(surveyed.coldest)
        inherited = self.stored(surveyed) if surveyed.order.star == self.expected.star else ()
        sizes = SizeSequence(self.resources, surveyed, inherited)
        if coexistence := study(sizes, self.goal):
            result = findings.from_free_energies(coexistence)
        else:
            result = findings.from_sizes(sizes, self.hint.breaks_symmetry)
        return self._with_order(result, sizes) if result.beta < math.inf else result

    def _with_order(self, result: Simulated, sizes: SizeSequence) -> Simulated:
        """The result, with the order's wavevector and the notes about that order."""
        order, notes = sizes.survey.order, []
        heat_alone = "only the specific heat locates the transition"
        if sizes.evidence.follows_order or (sizes.survey.has_order and result.kind == FIRST_ORDER):
            distance = order.distance_to(np.array(self.expected.star[0])).max()
            is_another_order = self.hint.k is None or bool(distance > _ANOTHER_WAVE)
            result = replace(result, wavevector=order.wavevector, is_another_order=is_another_order)
            if order.period is None:
                result = replace(result, is_modulated=True)
                notes.append("the order is modulated, and its wavevector may be incommensurate")
        elif not sizes.survey.has_order:
            if self.hint.breaks_symmetry:
                notes.append("no wave of the spins orders, and only the energy shows the transition")
        elif sizes.is_round:
            notes.append(f"the order's wavevector changes with the size, so {heat_alone}")
        else:
            notes.append(f"the layers or chains are coupled so weakly that {heat_alone}")
        return replace(result, notes=(*notes, *result.notes))
