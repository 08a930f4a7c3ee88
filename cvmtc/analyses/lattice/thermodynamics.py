"""The thermodynamic quantities of one solved state, as a row of a sweep.

`numeric.periodic.observables` computes them from the beliefs. The specific heat and the susceptibility come from linear
response, which is ill conditioned in a cold chain and very close to T_c. A small cluster is then solved again in
multiple precision, and a large one has no answer.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cvmtc.analyses.lattice.sweep_point import WORST_CONDITION, SweepPoint
from cvmtc.arrays import Array
from cvmtc.errors import NoAnswerError, joined
from cvmtc.lattices.net import Net
from cvmtc.numeric.failures import numerical_failures
from cvmtc.numeric.periodic import precise
from cvmtc.numeric.periodic.arithmetic import Number
from cvmtc.numeric.periodic.system import System
from cvmtc.phases.diagram import Diagram
from cvmtc.phases.ordered import Phase

# When doubles are not enough for the responses.
_ILL_CONDITIONED = 1e8
"""Beyond this condition number the responses are computed with more bits."""
_LEAST_BITS = 200
"""The fewest bits with which a state is solved again."""
_BITS_PER_FIELD = 12
"""The bits added for each unit of the strongest field theta.

A field theta makes probabilities of exp(-4 theta), and the responses cancel twice as many digits as those have.
"""
_MAX_BITS = 20_000
"""The most bits with which a state is solved again, which bounds the time of one point."""

# What rounding error leaves in a result.
_ROUNDING = 1e-9
"""A quantity that cannot be negative may come out negative by this much."""
_UNMAGNETIZED = 1e-11
"""A smaller magnetization in zero field is the rounding error of the sum over an antiferromagnet's sublattices."""
_DIVERGED = -1e9
"""A susceptibility below this is at T_c to the last digit, where it may take either sign."""

_NEGATIVE_ENTROPY = "the entropy is negative: this cluster is too small here"


@numerical_failures()
def measured(point: SweepPoint, system: System, phase: Phase, diagram: Diagram) -> SweepPoint:
    """The row with the thermodynamics of a phase, per site and in the unit of the temperature."""
    beta, field, equations = 1 / point.temperature, diagram.field, phase.state.equations
    observables, minus_energy = phase.observables, equations.drive(1, field)
    energy_variance, energy_condition = observables.variance(minus_energy)
    response, response_condition = observables.variance(equations.in_field)
    condition = max(energy_condition, response_condition)
    if equations.size > precise.MAX_SLOTS:
        if condition > WORST_CONDITION or not -_ROUNDING < response < _ILL_CONDITIONED:
            raise NoAnswerError("not-converged", "the linearised equations are too nearly singular for the responses")
    elif condition > _ILL_CONDITIONED:
        return _measured_precisely(point, system, phase, diagram)

    net, order, offset = system.lattice, diagram.order_of(phase), equations.offset(field)
    vacant_entropy, vacant_square = _of_vacancies(net)
    entropy = observables.entropy - vacant_entropy
    specific_heat = energy_variance * beta**2
    response *= net.spin.magnetization_slope
    return replace(
        point,
        phase=order.phase,
        wavevector=order.wavevector,
        order_parameter=order.parameter,
        free_energy=offset - (observables.log_z - vacant_entropy) / beta,
        energy=offset - observables.mean(minus_energy),
        entropy=entropy,
        magnetization=_oriented(float(observables.magnetizations.mean()), point.field or 0.0, net),
        mean_s2=observables.mean_square - vacant_square if net.spin.is_numeric else None,
        specific_heat=0.0 if -_ROUNDING < specific_heat < 0 else float(specific_heat),
        susceptibility=math.inf if response < _DIVERGED else float(response * beta),
        note=joined(point.note, _NEGATIVE_ENTROPY if entropy < -_ROUNDING else None),
    )


def _measured_precisely(point: SweepPoint, system: System, phase: Phase, diagram: Diagram) -> SweepPoint:
    """The row of `measured`, after solving the state again with as many bits as its strongest field calls for."""
    strongest = float(abs(phase.state.theta).max())
    sharper = system.with_bits(min(_LEAST_BITS + int(_BITS_PER_FIELD * strongest), _MAX_BITS))
    with sharper.arithmetic.active():
        state = precise.sharpen(sharper, phase.state, 1 / point.temperature, diagram.field)
        return measured(point, sharper, Phase(state, phase.pattern), diagram)


def _of_vacancies(net: Net) -> tuple[float, float]:
    """The entropy and the s^2, per site, of the free spins that the solver leaves on empty sites."""
    share = net.random_factor.vacancies
    entropy, square = np.mean([(math.log(spin.states), np.square(spin.values).mean()) for spin in net.spins], axis=0)
    return share * float(entropy), share * float(square)


def _oriented(magnetization: float, field: float, net: Net) -> float:
    """The magnetization with its sign. Where h and -h are alike only h > 0 is solved, so it takes the field's sign.

    In zero field the state with m > 0 is given, and not its mirror image. With unequal spins m may change sign on
    warming, so there it is the state that has m > 0 at T = 0.
    """
    if not field and abs(magnetization) <= _UNMAGNETIZED:
        return 0.0
    if not net.is_symmetric or (not field and len(set(net.spins)) > 1):
        return magnetization
    return math.copysign(1, field or magnetization) * magnetization


def with_messages(point: SweepPoint, system: System, phase: Phase) -> SweepPoint:
    """The row with the paper's fields U, u_P and u_L, for the plaquette on a hypercubic lattice (Sec. IV).

    By Eq. (7), a region's theta differs from that of a smaller one by the messages that enter only the smaller.
    """
    state, d = phase.state, system.dim
    if np.ptp(phase.observables.magnetizations) > _ROUNDING:
        return replace(point, note="the paper's messages are uniform, and this state is not")
    layout = state.equations.layout
    sizes = np.array([block.kind.size for block in state.equations.blocks])[layout.block_of]

    def theta(size: int, orbits: Array) -> Number:
        """The field on one of these orbits, in the region that has `size` sites."""
        return state.theta[np.flatnonzero((sizes == size) & orbits[layout.orbit])[0]]

    spins = layout.order == 1
    bonds = (layout.order == 2) & (state.equations.minus_energy != 0)
    missing_from_link = theta(1, spins) - theta(2, spins)  # u_L + 2 (d - 1) u_P
    missing_from_plaquette = theta(1, spins) - theta(4, spins)  # 2 u_L + (4 d - 5) u_P
    u_P = 2 * missing_from_link - missing_from_plaquette
    u_L = missing_from_link - 2 * (d - 1) * u_P
    U = theta(2, bonds) - theta(4, bonds)
    sign = math.copysign(1, point.field or 0.0)
    return replace(point, U=float(U), u_P=sign * float(u_P), u_L=sign * float(u_L))
