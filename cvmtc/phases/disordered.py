"""The disordered state, followed from infinite temperature to its first instability.

The state is cooled in steps, and its margin is computed after each. Once that is negative, the last two temperatures
bracket the instability, and Brent's method finds the zero of the margin. That is beta_c, unless a first-order
transition comes before it.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import partial

from cvmtc import progress
from cvmtc.arrays import TINY
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.cooling import cooling_step
from cvmtc.numeric.failures import numerical_failures, root_between
from cvmtc.numeric.periodic.continuation import BranchEndError, follow
from cvmtc.numeric.periodic.equations import State
from cvmtc.numeric.periodic.internal_symmetry import symmetric_part
from cvmtc.numeric.periodic.stability import MARGINAL, Mode, Probe, margin
from cvmtc.numeric.periodic.system import System

# Cooling.
_SMALLEST_STEP = 1e-12
"""The branch has ended if it cannot be cooled by this fraction of beta."""
_SAME_BRANCH = 1e-3
"""A step of this fraction of beta is too short to reach another branch."""
_FOLDING = 0.02
"""Where a branch ends, a margin below this within its own symmetry shows a fold."""

# Locating the instability.
_CLEARLY_STABLE = 100 * MARGINAL
"""A margin that rounding cannot turn negative, and so can start a bracket."""
_ZERO = 1e-12
"""A margin that is zero to the accuracy of an iterative eigenvalue."""
_DISCONTINUOUS = 1e-6
"""A margin that is larger than this where it changes sign has not passed through zero."""
_DENSE_ACCURACY = 1e-15
"""The relative accuracy of beta_c where the Jacobian is a dense matrix: all that doubles allow."""
_KRYLOV_ACCURACY = 1e-11
"""The relative accuracy of beta_c with iterative linear solves, which are no more accurate than this."""
_MAX_MODES = 30
"""The most times that another wave may turn out to go unstable before the one that was located."""


@dataclass(frozen=True)
class _Node:
    """A solved point of the branch, from which others are reached."""

    beta: float
    state: State
    margin: float


class Disordered:
    """The disordered branch, cooled as far as beta = `limit`.

    It ends at `beta`: in the unstable `mode`, in a `failure`, or, with neither, at the limit.
    """

    _negligible = 0.0
    """A margin up to this size counts as zero."""

    def __init__(self, system: System, field: float, probe: Probe, limit: float) -> None:
        self.system, self.field, self.probe = system, field, probe
        self.equations = system.equations()
        self._project = symmetric_part(self.equations, field)
        self.mode: Mode | None = None
        self.failure: NoAnswerError | None = None
        self._nodes = [_Node(0.0, self._origin(), 1.0)]
        try:
            self._cool(limit)
        except NoAnswerError as error:
            self.failure = error

    def _origin(self) -> State:
        """The state at infinite temperature."""
        return self.equations.free("even" if self.system.lattice.is_even and not self.field else "all")

    @property
    def beta(self) -> float:
        """The beta at which the branch ends."""
        return self._nodes[-1].beta

    def at(self, beta: float) -> State:
        """The state at any beta up to the end. It depends on no earlier call."""
        next_colder = min(bisect_left(self._nodes, beta, key=lambda node: node.beta), len(self._nodes) - 1)
        start = self._nodes[next_colder if next_colder > 1 else 0]  # within the first step, from T = infinity
        try:
            return self._follow(start.state, beta)
        except BranchEndError:
            raise NoAnswerError(
                "not-converged", f"the paramagnet's equations are singular to rounding error at T = {1 / beta:.3g}"
            ) from None

    def _follow(self, state: State, beta: float) -> State:
        """The state at `beta`, by continuation from another state of the branch."""
        return follow(state, self.equations.drive(beta, self.field), project=self._project)

    @numerical_failures()
    def _cool(self, limit: float) -> None:
        """Add nodes until the state turns unstable, the branch ends, or beta reaches the limit."""
        step = 0.5 / self.system.local_field  # half way to the earliest beta at which anything can order
        while self.beta < limit:
            last = self._nodes[-1]
            beta, state, ended = self._advance(last, min(step, limit - last.beta))
            progress.report(f"cooling the paramagnet: T = {1 / beta:.6g}")
            mode = self.probe.softest(state)
            if mode.margin < -MARGINAL:
                self._locate(_Node(beta, state, mode.margin), mode)
                return
            self._nodes.append(_Node(beta, state.bare(), mode.margin))
            if ended:
                raise self._why_it_ends(state, beta)
            step = cooling_step((last.beta, last.margin), (beta, mode.margin), self.system.local_field, _CLEARLY_STABLE)

    def _why_it_ends(self, state: State, beta: float) -> NoAnswerError:
        """The failure of a branch that ends while it is stable: a fold, or else the solver's."""
        if margin(state, state.parity) < _FOLDING:
            if self.system.is_rung:
                advice = "`table --lattice` lists other rungs"
            else:
                advice = "--cluster auto looks for one that does not"
            return NoAnswerError(
                "breakdown",
                f"the paramagnetic solution folds back at beta = {beta:.5g}, before any instability; {advice}",
            )
        return NoAnswerError("not-converged", f"the paramagnet could not be followed past beta = {beta:.5g}")

    @property
    def _has_hidden_symmetry(self) -> bool:
        """Whether the equations may leave a symmetry unused: that of Potts states, or of flipping sublattices."""
        net = self.system.lattice
        return not net.is_bilinear and (net.is_potts or any(len(term.sites) > 2 for term in net.terms))

    def _advance(self, last: _Node, step: float) -> tuple[float, State, bool]:
        """Cool by up to `step`: the new beta, the state there, and whether the branch ends there.

        An instability breaks a symmetry. So a state that is unstable within its own symmetry lies on another branch,
        and the step is tried again shorter. Only a hidden symmetry can break that way.
        """
        is_tested = self.equations.is_dense or last.state.parity == "all"
        while step > _SMALLEST_STEP * last.beta:
            beta = last.beta + step
            try:
                state, ended = self._follow(last.state, beta), False
            except BranchEndError as end:
                state, ended = end.state, True
                beta = self.equations.beta_of(state.drive)
            if not is_tested or margin(state, state.parity) > -MARGINAL:
                return beta, state, ended
            if self._has_hidden_symmetry and not ended and step < _SAME_BRANCH * last.beta:
                return beta, state, ended
            step /= 3
        return last.beta, last.state, True

    def _locate(self, unstable: _Node, mode: Mode) -> None:
        """End the branch at the zero of a mode's margin, between the last stable node and an unstable one.

        If another wave is already unstable at that zero, the search is repeated for that wave.
        """
        while self._nodes[-1].margin < _CLEARLY_STABLE:
            self._nodes.pop()
        states = {self.beta: self._nodes[-1].state, unstable.beta: unstable.state.bare()}
        margins = {(unstable.beta, mode): unstable.margin}
        if mode.k is None:  # then there is only one mode, so the stable node has its margin
            margins[self.beta, mode] = self._nodes[-1].margin
        zero = self._negligible if self.equations.is_dense else max(self._negligible, 2 * _ZERO)
        accuracy = _DENSE_ACCURACY if self.equations.is_dense else _KRYLOV_ACCURACY

        def solve(beta: float) -> State:
            nearest = min(states, key=lambda other: abs(other - beta))
            state = self._follow(states[nearest], beta)
            states[beta] = state.bare()
            return state

        def margin_at(beta: float, mode: Mode) -> float:
            if (beta, mode) in margins:
                return margins[beta, mode]
            progress.report(f"locating the instability: T = {1 / max(beta, TINY):.10g}")
            value = self.probe.softest(solve(beta), mode).margin
            margins[beta, mode] = value
            return value if abs(value) > zero else 0.0

        beta = unstable.beta
        for _ in range(_MAX_MODES):
            if margin_at(self.beta, mode) <= 0:  # the bracket must start further back
                self._nodes.pop()
                continue
            previous = beta
            beta = root_between(partial(margin_at, mode=mode), self.beta, previous, accuracy)
            if abs(margin_at(beta, mode)) > _DISCONTINUOUS:
                raise NoAnswerError(
                    "not-converged", f"the stability is lost abruptly at T = {1 / beta:.5g}: rounding error"
                )
            if mode.k is not None:
                mode = self.probe.softest(solve(beta))
                is_preceded = mode.margin <= -max(_ZERO, self._negligible)
                if is_preceded and beta <= previous * (1 - MARGINAL):  # else the zero has stopped moving
                    continue
            self._nodes.append(_Node(beta, solve(beta).bare(), 0.0))
            self.mode = mode
            return
        raise NoAnswerError("not-converged", "the search for the first unstable wavevector did not settle")
