"""The stable solution of a finite model at one temperature: the best of a few starts.

Ising spins start from a guess at the ground state, since in zero field an iteration would never leave the paramagnet.
If there are fields, a second start points along them. With more than two states a transition is usually of first
order, so a disordered and an ordered start are always compared.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from cvmtc.arrays import Array
from cvmtc.numeric.finite import starts
from cvmtc.numeric.finite.beliefs import DAMPED, Beliefs
from cvmtc.numeric.finite.correlations import LONG_RANGE, correlation_strength
from cvmtc.numeric.finite.hessian import entries_of
from cvmtc.numeric.finite.iteration import ACCELERATED, ROUGH_TOLERANCE, WITHOUT_HESSIAN, Outcome, converge
from cvmtc.numeric.finite.network import Network

# Whether to accelerate. An accelerated answer must be tested with the Hessian.
_MAX_HESSIAN_ENTRIES = 30_000_000
"""The most entries of a Hessian that tests an answer. One with more would take over a gigabyte."""
_MAX_TESTED_OVERLAP = 5
"""The most sites in which regions may overlap. Beyond it, as for 3x3 blocks, the Hessian costs more than it saves."""

# The second start.
_SECOND_START_SPINS = 5000
"""Ising models with more spins than this are solved from one start only, which halves their time."""
_SECOND_START_SPINS_IF_HARD = 1000
"""The limit in place of `_SECOND_START_SPINS` if the first start needed more than plain sweeps and mixing."""
_OTHER_STATE = 0.1
"""Two solutions are different states if some moment differs by this much."""
_LOG_Z_GAIN = 1e-7
"""Values of ln Z that differ by less than this are equal."""
_NOISE = 0.01
"""The size of the random fields that push a disordered start off any symmetric saddle."""

# The mirror image.
_EXTRAPOLATING = ("anderson", "newton")
"""The solvers whose long steps can carry the beliefs across the paramagnet."""
_REVERSED = -0.3
"""Magnetizations oppose the start if their cosine with it is below this."""
_UNMAGNETIZED = 1e-6
"""Magnetizations whose root mean square is below this have no direction."""


@dataclass(frozen=True)
class _Request:
    """The arguments of one call of `Solver.solve`."""

    beta: float
    tolerance: float
    max_sweeps: int
    solvers: tuple[str, ...]

    def run(self, start: Callable[[], Beliefs], spent: int = 0) -> Outcome:
        """Iterate from a start, with the sweeps that remain after those `spent`."""
        return converge(start, self.tolerance, self.max_sweeps - spent, self.solvers)

    def run_second(self, start: Callable[[], Beliefs], first: Outcome, tolerance: float) -> Outcome:
        """Iterate from a second start. It may take ten times the first one's sweeps, or else a tenth of the limit."""
        share = max(10 * first.sweeps, self.max_sweeps // 10)
        return converge(start, tolerance, min(self.max_sweeps - first.sweeps, share), self.solvers)


class Solver:
    """Solves one network at any temperature."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.regions = network.regions

    def solve(self, beta: float, tolerance: float, max_sweeps: int, solvers: tuple[str, ...] | None = None) -> Outcome:
        """The best solution that the starts lead to. `max_sweeps` is for all of them together."""
        request = _Request(beta, tolerance, max_sweeps, solvers or self._default_solvers)
        return self._solve_spins(request) if self.network.is_ising else self._solve_tables(request)

    @cached_property
    def _default_solvers(self) -> tuple[str, ...]:
        """The solvers to try: the accelerated ones if the Hessian can test their answer. With tables it is singular."""
        levels = self.network.levels
        if not self.network.is_ising or not levels or levels[0].size > _MAX_TESTED_OVERLAP:
            return WITHOUT_HESSIAN
        return ACCELERATED if entries_of(self.network) <= _MAX_HESSIAN_ENTRIES else WITHOUT_HESSIAN

    @cached_property
    def _fields(self) -> Array:
        """The field on each Ising site, in the graph's numbering."""
        return np.asarray(self.regions.model.fields[np.argsort(self.regions.place)])

    @cached_property
    def _ground_state(self) -> Array:
        """A guess at the ground state: each Ising spin, or for a model of tables which state of each site is chosen."""
        if not self.network.is_ising:
            return starts.guess_states(self.regions)
        bonds, couplings = self.regions.terms[1]
        return starts.guess_spins(bonds, couplings, self._fields)

    def _start_along(self, beta: float, spins: Array) -> Beliefs:
        """The start in which each Ising site is pinned along `spins`."""
        return starts.pinned_start(self.network, beta, starts.spin_pins(self.regions, beta, spins))

    def _solve_spins(self, request: _Request) -> Outcome:
        """Start from the guessed ground state; then, where it may help, from its mirror image and along the fields."""
        best = request.run(partial(self._start_along, request.beta, self._ground_state))
        if best.status == "ok" and best.solver in _EXTRAPOLATING and best.sweeps < request.max_sweeps:
            best = self._mirror_if_reversed(best, request)
        was_easy = best.solver in ("4m", "anderson")
        is_small = len(self._fields) <= (_SECOND_START_SPINS if was_easy else _SECOND_START_SPINS_IF_HARD)
        if self._fields.any() and is_small and best.status != "breakdown" and best.sweeps < request.max_sweeps:
            best = self._try_along_fields(best, request)
        return best

    def _mirror_if_reversed(self, first: Outcome, request: _Request) -> Outcome:
        """If the magnetizations ended opposite to the start, solve from their mirror image; keep that unless worse."""
        log_z, moments = first.beliefs.summary()
        magnetizations = moments[self.network.term_entries[0]]
        size = max(float(np.sqrt(np.mean(magnetizations**2))), _UNMAGNETIZED)
        if np.mean(magnetizations * self._ground_state[self.regions.place]) > _REVERSED * size:
            return first
        second = request.run(partial(starts.mirrored_start, first.beliefs, request.beta), first.sweeps)
        is_kept = second.status == "ok" and second.beliefs.summary()[0] > log_z - _LOG_Z_GAIN
        if second.solver not in _EXTRAPOLATING:  # report the solver that did the hard part
            second = replace(second, solver=first.solver)
        return _one_of(first, second, is_kept)

    def _try_along_fields(self, first: Outcome, request: _Request) -> Outcome:
        """Solve roughly from spins along their fields. If that gives another state, finish it and keep the better."""
        aligned = np.where(self._fields, np.sign(self._fields), self._ground_state)
        rough = request.run_second(partial(self._start_along, request.beta, aligned), first, ROUGH_TOLERANCE)
        first = replace(first, sweeps=first.sweeps + rough.sweeps)
        if rough.status != "ok":
            return first
        log_z = -np.inf
        if first.status == "ok":
            log_z, moments = first.beliefs.summary()
            if abs(rough.beliefs.summary()[1] - moments).max() < _OTHER_STATE:
                return first
        second = request.run(rough.beliefs.copy, first.sweeps)
        return _one_of(first, second, second.status == "ok" and second.beliefs.summary()[0] > log_z + _LOG_Z_GAIN)

    def _solve_tables(self, request: _Request) -> Outcome:
        """Compare a disordered start with an ordered one, unless the free energy is convex and has one minimum."""
        start = partial(starts.pinned_start, self.network, request.beta)
        noise = np.random.default_rng(0).uniform(-_NOISE, _NOISE, len(self._ground_state))
        disordered = request.run(partial(start, noise, DAMPED))
        if disordered.sweeps >= request.max_sweeps or self.regions.is_convex:
            return disordered
        pins = starts.state_pins(self.regions.model, request.beta, self._ground_state)
        ordered = request.run_second(partial(start, pins), disordered, request.tolerance)
        return _one_of(disordered, ordered, self._is_ordered_better(ordered, disordered))

    def _is_ordered_better(self, ordered: Outcome, disordered: Outcome) -> bool:
        """Whether the ordered start has the higher ln Z, or is the only one to have short-ranged correlations.

        The disordered start can end in a mixture of ordered states, whose spurious entropy raises its ln Z.
        """
        if ordered.status != "ok" or disordered.status != "ok":
            return ordered.status == "ok"
        log_z, strength = self._log_z_and_correlation_strength(ordered)
        other_log_z, other_strength = self._log_z_and_correlation_strength(disordered)
        return log_z > other_log_z + _LOG_Z_GAIN or strength < LONG_RANGE < other_strength

    def _log_z_and_correlation_strength(self, outcome: Outcome) -> tuple[float, float]:
        log_z, moments = outcome.beliefs.summary()
        return log_z, correlation_strength(self.regions.model, self.network.means(moments))


def _one_of(first: Outcome, second: Outcome, takes_second: bool) -> Outcome:
    """One of two outcomes, with the sweeps of both."""
    return replace(second if takes_second else first, sweeps=first.sweeps + second.sweeps)
