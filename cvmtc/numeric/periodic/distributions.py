"""One region's belief as probabilities, with its ln z_r, its entropy, and means and covariances under it.

The belief is b = exp(logs) / z, Eq. (5), where `logs` has sum_q theta[q] s_q for each state. Under quenched disorder it
is conditional on the frozen variables w: p(s, w) = P(w) exp(logs) / z(w). Its ln z, its entropy and its covariances are
then those at fixed w, averaged with P(w).
"""

from __future__ import annotations

import numpy as np

from cvmtc.arrays import Array
from cvmtc.lattices.disorder import Frozen
from cvmtc.numeric.periodic.arithmetic import Arithmetic, Number
from cvmtc.regions.space import Space


class Distribution:
    """A belief over a table whose entries each stand for `degeneracy` equivalent states.

    Sums are taken relative to the likeliest state, so that tiny excitations keep their digits.
    """

    def __init__(self, logs: Array, degeneracy: Array, arithmetic: Arithmetic) -> None:
        top = int(logs.argmax())
        self._top = top
        gaps = logs - logs[top]
        weights = degeneracy * arithmetic.exp(gaps)
        excess = arithmetic.log1p(np.delete(weights, top).sum() + (weights[top] - 1))  # ln of the weights' sum
        self.probabilities: Array = weights / weights.sum()
        self.log_z: Number = logs[top] + excess
        self.entropy: Number = excess - self.probabilities @ gaps

    def mean(self, values: Array) -> Number:
        """The mean of a function of the state."""
        return values[self._top] + self.probabilities @ (values - values[self._top])

    def centred(self, values: Array) -> Array:
        """A function of the state less its mean. Several functions may be given as columns."""
        gaps = values - values[self._top]
        return np.asarray(gaps - self.probabilities @ gaps)

    def covariance(self, first: Array, second: Array) -> Number:
        return self.probabilities @ (self.centred(first) * self.centred(second))


class Conditions:
    """The distribution P(w) of a region's frozen variables.

    The entries of the region's table fall into *runs*: consecutive entries whose frozen variables are equivalent.
    """

    def __init__(
        self, space: Space, disorder: Frozen, states: Array, degeneracy: Array, arithmetic: Arithmetic
    ) -> None:
        """`states` has one state of each entry, in rising order."""
        frozen, self.starts, self.run = np.unique(states // space.spin_states, return_index=True, return_inverse=True)
        digits = space.digits(frozen * space.spin_states)[:, [variable.is_frozen for variable in space.variables]]
        copies = np.add.reduceat(degeneracy, self.starts) / space.spin_states
        probabilities = arithmetic.array(disorder.probabilities)
        probability_of_w = (probabilities / probabilities.sum())[digits].prod(axis=1)
        self.log_prior = arithmetic.log(probability_of_w)
        """ln P(w) in each run."""
        self.prior = probability_of_w * copies
        """The probability of each run."""
        self.share = degeneracy / copies[self.run]
        """For each entry, how many of its states have one given value of w."""


class Conditional(Distribution):
    """A belief that is normalised for each value of the frozen variables."""

    def __init__(self, logs: Array, conditions: Conditions, arithmetic: Arithmetic) -> None:
        self._starts, self._run, prior = conditions.starts, conditions.run, conditions.prior
        tops = np.maximum.reduceat(logs, self._starts)
        weights = conditions.share * arithmetic.exp(logs - tops[self._run])
        totals = np.add.reduceat(weights, self._starts)
        log_zs = tops + arithmetic.log(totals)
        self._probabilities_given_w = weights / totals[self._run]
        self._top = 0
        self.probabilities = self._probabilities_given_w * prior[self._run]
        self.log_z = prior @ log_zs
        self.entropy = self.probabilities @ (log_zs[self._run] - logs)
        self.shifts = (conditions.log_prior - log_zs)[self._run]
        """For each entry, the term that is added to its log-weight to give ln p(s, w)."""

    def centred(self, values: Array) -> Array:
        """A function of the state less its mean at fixed w."""
        means = np.add.reduceat((self._probabilities_given_w * values.T).T, self._starts)
        return np.asarray(values - means[self._run])
