"""The common tangent of the disordered alloy and a precipitate, from their free energies.

The alloy's free energy has a tangent at its composition, whose slope is the field that holds that composition. A second
phase precipitates once its own free energy dips below that tangent: once, in that field, it has the higher ln Z. The
excess of its ln Z per site is the *driving force*, and the transition is where that changes sign.

The precipitate is simulated alone and at a fixed field, so there is no interface and nothing has to nucleate. Its ln Z
comes from pinning it ever more strongly to one configuration (Frenkel and Ladd, J. Chem. Phys. 81, 3188 (1984)), and
is then carried along the isopleth by d ln Z = -E d beta + M d b.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from cvmtc.arrays import Array
from cvmtc.numeric.monte_carlo.alloy.ensemble import Averages, Box, Ensemble
from cvmtc.numeric.monte_carlo.alloy.isopleth import ORDERED, Isopleth
from cvmtc.numeric.monte_carlo.alloy.structures import Structure
from cvmtc.numeric.monte_carlo.energy import measure_energy
from cvmtc.numeric.monte_carlo.geometry import tiled
from cvmtc.numeric.monte_carlo.integration import BLOCKS, pinning_rule
from cvmtc.numeric.monte_carlo.lanes import LANES
from cvmtc.numeric.monte_carlo.sizes import Noisy

SWEEPS_PER_MEASURED = 2.5
"""A comparison makes this many sweeps in all for each one that its scan measures."""
_OTHER_MAGNETIZATION = 0.15
"""A replica whose magnetization is this far from the alloy's is in another phase, even if it has no order."""
_SHIFT_OF_LOG_Z = 1.0
"""The corrections of finite size to the difference of two values of ln Z, for the whole sample, are about this."""
_SHIFT_OF_FIELD = 3.0
"""An ideal solution's field is off by 1 / (sites (1 - m^2)), and that of clustering atoms by this many times that."""
_MARGIN = 2
"""The pinning is done this many lanes inside the range in which the precipitate lasts, if that is wide enough."""
_UNIFORM = 0.08
"""With a larger Edwards-Anderson parameter, an alloy is too near the top of a gap to be one of two distinct fluids."""
_SUPERHEATING = 0.01
"""A second fluid must last to this fraction above its tangent. Nearer the top of a gap it is only melting slowly."""
_FEWEST_LANES = 2
"""Hysteresis over fewer lanes cannot tell a metastable phase from critical slowing down."""
_BESIDE = 1.5
"""A phase can be lost by chance while it is still the stable one, up to this many lanes from the transition."""
_FITTED_LANES = 2
"""The driving force is fitted by a straight line through this many lanes on either side of its zero."""
_FITTED_RANGE = 0.015
"""The fit also takes any other lanes within this fraction of the zero's beta."""


@dataclass(frozen=True, eq=False)
class Precipitate:
    """A structure, relaxed at each temperature and field of an isopleth."""

    structure: Structure
    isopleth: Isopleth
    box: Box
    averages: Averages
    lanes: Array
    """The lanes in which both it and the disordered alloy last: the range of the hysteresis."""
    driving_force: Array
    """(BLOCKS, those lanes): its ln Z per site, less the alloy's."""
    work: float

    @property
    def betas(self) -> Array:
        return np.asarray(self.isopleth.betas[self.lanes])

    @property
    def first_stable(self) -> int:
        """The place among `lanes` from which on the driving force is positive; their number if it never is."""
        positive = np.flatnonzero(self.driving_force.mean(axis=0) > 0)
        return int(positive[0]) if len(positive) else len(self.lanes)

    def onset(self) -> Noisy | None:
        """The beta at which the driving force is zero, with its noise; None unless that rises with beta."""
        nearest = min(self.first_stable, len(self.lanes) - 1)
        if len(self.lanes) < 2:
            return None
        near = abs(np.arange(len(self.lanes)) - nearest + 0.5) < _FITTED_LANES
        near |= abs(self.betas / self.betas[nearest] - 1) < _FITTED_RANGE
        betas, forces = self.betas[near], self.driving_force[:, near]
        slopes, intercepts = np.polyfit(betas, forces.T, 1)
        if slopes.mean() <= 0:
            return None
        beta = -intercepts.mean() / slopes.mean()
        noise = np.std(slopes * beta + intercepts, ddof=1) / math.sqrt(BLOCKS)
        return Noisy(float(beta), float(noise / slopes.mean()))

    @property
    def has_common_tangent(self) -> bool:
        """Whether the driving force changes sign where both phases last, or within its error of that range."""
        onset = self.onset()
        if onset is None or len(self.lanes) < _FEWEST_LANES:
            return False
        is_fluid = self.averages.order[self.lane_at(onset.value)] < ORDERED
        if is_fluid and self._is_near_top_of_gap(onset.value):
            return False
        margin = _BESIDE * (self.betas[1] - self.betas[0]) + onset.error
        return bool(onset.error < np.ptp(self.betas) and self.betas[0] - margin < onset.value < self.betas[-1] + margin)

    def _is_near_top_of_gap(self, beta: float) -> bool:
        """Whether two fluids relax too slowly at this beta to have a free energy each. `unmixing.py` then applies."""
        is_alloy_uniform = self.isopleth.averages.order[self.lane_at(beta)] <= _UNIFORM
        can_be_superheated = self.betas[0] < (1 - _SUPERHEATING) * beta
        return not (is_alloy_uniform and can_be_superheated)

    @property
    def tangent_beta(self) -> Noisy:
        """The `onset` of a precipitate that has a common tangent."""
        onset = self.onset()
        assert onset is not None
        return onset

    @property
    def finite_size_error(self) -> float:
        """An estimate of the error of that beta. Holding the composition shifts ln Z and the field as 1 / sites."""
        m, forces = self.isopleth.m, self.driving_force.mean(axis=0)
        excess_m = abs(self.averages.magnetization[:, self.lanes].mean() - m)
        shift = (_SHIFT_OF_LOG_Z + _SHIFT_OF_FIELD * excess_m / (1 - m**2)) / self.box.sites
        return float(shift * np.ptp(self.betas) / np.ptp(forces))

    def lane_at(self, beta: float) -> int:
        """The lane nearest to a beta, of those in which the precipitate lasts."""
        return int(self.lanes[abs(self.betas - beta).argmin()])


def compare(structure: Structure, isopleth: Isopleth, box: Box, sweeps: int, rng: np.random.Generator) -> Precipitate:
    """Start every lane of an isopleth from a structure, see where it lasts, and find its driving force there."""
    start = tiled(structure.spins, box.shape)
    scan = _in_fields(box, start, isopleth.betas, isopleth.fields, rng)
    scan.settle(sweeps // 2)
    averages = scan.measure(sweeps)
    lanes = _hysteresis(averages, isopleth)
    if not len(lanes):
        return Precipitate(structure, isopleth, box, averages, lanes, np.zeros((BLOCKS, 0)), scan.work)

    anchor = min(_MARGIN + len(lanes) // 8, len(lanes) // 2)
    lane = lanes[anchor]
    is_ordered = averages.order[lane] > ORDERED
    side = np.sign(averages.magnetization[:, lane].mean() - isopleth.m)
    reference = np.where(averages.contrast[:, lane] > 0, 1, -1) if is_ordered else np.full(box.sites, side)
    pinned = _in_fields(box, scan.spins[:, lane], isopleth.betas[lane], isopleth.fields[lane], rng)
    log_z = _pinned_log_z(pinned, reference.astype(np.int8), sweeps)

    betas, fields = isopleth.betas[lanes], isopleth.fields[lanes]
    excess_m = averages.magnetization[:, lanes] - isopleth.m
    along = cumulative_trapezoid(excess_m, fields, initial=0)
    along -= cumulative_trapezoid(averages.energy[:, lanes], betas, initial=0)
    its_log_z = (log_z - fields[anchor] * isopleth.m - along[:, anchor])[:, None] + along
    field_noise = excess_m * (isopleth.averages.field[:, lanes] - fields)
    driving_force = its_log_z + field_noise - isopleth.log_z[:, lanes]
    return Precipitate(structure, isopleth, box, averages, lanes, driving_force, scan.work + pinned.work)


def _in_fields(box: Box, start: Array, betas: Array, fields: Array, rng: np.random.Generator) -> Ensemble:
    """Replicas at fixed fields that all start from one configuration."""
    ensemble = Ensemble(box, rng, 0.0)
    ensemble.release(betas, fields)
    ensemble.start_from(start)
    return ensemble


def _hysteresis(averages: Averages, isopleth: Isopleth) -> Array:
    """The coldest run of lanes in which the alloy is disordered, and the other start stays in a phase of its own."""
    has_other_m = (abs(averages.magnetization - isopleth.m) > _OTHER_MAGNETIZATION).all(axis=0)
    lasts = (has_other_m | (averages.order > isopleth.averages.order + ORDERED))[: isopleth.end]
    lasts[0] = False
    if not lasts.any():
        return np.zeros(0, int)
    last = np.flatnonzero(lasts)[-1]
    first = np.flatnonzero(~lasts[:last])[-1] + 1
    return np.arange(first + 1, last + 1)  # the hottest may have melted during the run


def _pinned_log_z(ensemble: Ensemble, reference: Array, sweeps: int) -> Array:
    """ln Z per site from each block: that of the reference alone, plus the integral of `unpinned` over the pinning."""
    box, beta, field = ensemble.box, ensemble.betas[0], ensemble.fields[0]
    net = box.piece.net
    largest_cost = 2 * (beta * (net.local_field + net.onsite_field) + abs(field))
    ensemble.reference = reference
    ensemble.pinning, weights = pinning_rule(LANES, largest_cost)
    ensemble.settle(sweeps // 3)
    unpinned = ensemble.measure(2 * sweeps // 3).unpinned
    energy = measure_energy(box.sample, np.repeat(reference[:, None], LANES, axis=1)).sum(axis=0)[0] / box.sites
    return np.asarray(-beta * energy + field * reference.mean() + unpinned @ weights)
