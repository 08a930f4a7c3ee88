"""Whether some beliefs are a local minimum of the free energy, and Newton's method to descend to one.

Both rest on the Hessian being positive definite. A sparse factorisation shows that where it is cheap, and conjugate
gradients elsewhere. One factorisation, or one product with the Hessian, counts as a sweep.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from cvmtc import progress
from cvmtc.arrays import Array
from cvmtc.errors import Status
from cvmtc.numeric.finite.beliefs import Beliefs
from cvmtc.numeric.finite.hessian import Hessian, factorise_if_positive

_LEAST_VARIANCE = 1e-10
"""The term added to every variance. Moments cannot resolve a smaller one, and a spin so frozen makes no soft mode."""

# The test for a minimum.
_MARGINAL = 1e-9
"""A curvature counts as negative beyond this fraction of the curvature of sum_r |c_r| C_r^-1."""
_ROUNDING = 3e-15
"""The rounding error that is added to `_MARGINAL`, in units of the largest entry of an inverse covariance."""
_SOLVED = 0.03
"""The residual at which conjugate gradients stop, as a fraction of one entry of the right-hand side.

If they have met no negative curvature by then, there is none: a random right-hand side has about one entry's worth
along every mode.
"""
_QUICKLY_FACTORISED = 60_000
"""On a Hessian with more rows than this, conjugate gradients are tried first even if a factorisation is cheap."""
_PUSH = 1.0
"""The largest field with which a saddle is pushed along its unstable mode."""

# Newton's method.
_LONGEST_STEP = 1.0
"""The most that one step changes a field."""
_FIRST_SHIFT = 1e-3
"""The smallest shift that is tried to make the free energy convex."""
_SHIFT_RATIO = 3
"""The shift grows by this ratio until the Hessian is positive definite, and shrinks by it after each step."""
_SETTLED = 1e-3
"""After a step that changes no field by more than this, the next is tried with no shift."""
_STEP_ACCURACY = 1e-3
"""The relative accuracy of a step from conjugate gradients. The last step shrinks the residual by this factor."""
_MAX_STEPS = 100
"""The most steps of Newton's method: far more than a descent that converges needs."""
_VANISHING = 30
"""Log-beliefs that spread by this much more while descending are running to zero probabilities."""


def _curvature_tolerance(inverses: list[Array]) -> float:
    """The shift of the Hessian within which a negative curvature may be rounding error."""
    return _MARGINAL + _ROUNDING * max(float(abs(inverse).max()) for inverse in inverses)


def is_minimum(hessian: Hessian, beliefs: Beliefs, limit: int) -> tuple[bool | None, Array | None]:
    """Whether consistent beliefs are a minimum; None if that is not settled before they have had `limit` sweeps.

    For a saddle, it also returns a field on each site that pushes the beliefs downhill, if one is found.
    """
    moments = beliefs.summary()[1]
    inverses = hessian.inverses(moments, _LEAST_VARIANCE)
    matrix = hessian.matrix(inverses, _curvature_tolerance(inverses))
    beliefs.sweeps += 1
    factorises_first = hessian.is_cheap_to_factorise and hessian.size <= _QUICKLY_FACTORISED
    if factorises_first and factorise_if_positive(matrix):
        return True, None
    progress.report("testing the solution's stability")
    rhs = np.sqrt(abs(matrix.diagonal())) * np.random.default_rng(0).normal(size=hessian.size)
    solution, downhill = _conjugate_gradients(matrix, rhs, _SOLVED / math.sqrt(hessian.size), beliefs, limit)
    if downhill is not None:
        return False, _push_along(hessian.site_changes(moments, downhill, _LEAST_VARIANCE))
    if factorises_first:  # the factorisation has shown a saddle, though no way down was found
        return False, None
    if solution is not None:
        return True, None
    if hessian.is_cheap_to_factorise:
        return bool(factorise_if_positive(matrix)), None
    return None, None


def _push_along(spins: Array) -> Array | None:
    """Fields along a mode's change of the spins, in the direction that magnetizes; None if it moves no spin."""
    if not spins.any():
        return None
    return np.asarray(math.copysign(_PUSH, spins.sum()) * spins / abs(spins).max())


def _conjugate_gradients(
    matrix: sparse.csr_array, rhs: Array, accuracy: float, beliefs: Beliefs, limit: int
) -> tuple[Array | None, Array | None]:
    """Solve matrix x = rhs by conjugate gradients, scaled by the diagonal, to a relative `accuracy`.

    Returns (x, None); or (None, a direction of negative curvature) on meeting one; or neither if the sweeps run out.
    """
    scale = 1 / np.sqrt(abs(matrix.diagonal()))
    solution, residual = np.zeros(len(rhs)), scale * rhs
    direction, norm = residual.copy(), float(residual @ residual)
    goal = accuracy**2 * norm
    while norm > goal:
        if beliefs.sweeps >= limit:
            return None, None
        beliefs.sweeps += 1
        image = scale * (matrix @ (scale * direction))
        curvature = float(direction @ image)
        if not curvature > 0:
            return None, scale * direction
        solution += norm / curvature * direction
        residual -= norm / curvature * image
        previous, norm = norm, float(residual @ residual)
        direction = residual + norm / previous * direction
    return scale * solution, None


def _solve_if_positive(
    hessian: Hessian, matrix: sparse.csr_array, rhs: Array, beliefs: Beliefs, limit: int
) -> Array | None:
    """The solution of matrix x = rhs, or None unless the matrix is positive definite."""
    beliefs.sweeps += 1
    if not hessian.is_cheap_to_factorise:
        return _conjugate_gradients(matrix, rhs, _STEP_ACCURACY, beliefs, limit)[0]
    factors = factorise_if_positive(matrix)
    return np.asarray(factors.solve(rhs)) if factors else None


def descend(hessian: Hessian, beliefs: Beliefs, tolerance: float, limit: int) -> Status:
    """Newton's method, on a free energy that is made just convex enough. It leaves a saddle along its unstable modes.

    With w_r = c_r + shift |c_r| and the gradient g = sum_r c_r theta_r - beta J, a step takes every region's moments
    m_r to the common m that solves sum_r w_r C_r^-1 (m - m_r) = -g, by adding C_r^-1 (m - m_r) to its fields.
    """
    gradient = np.zeros(hessian.size)
    shift = 0.0
    first_span = beliefs.span()
    status: Status = "not-converged"
    for _ in range(_MAX_STEPS):
        steps, shift = _newton_step(hessian, beliefs, gradient, shift, limit)
        size = max(float(abs(step).max()) for step in steps) if steps else math.nan
        if not math.isfinite(size):
            break
        steps = [step * _LONGEST_STEP / max(size, _LONGEST_STEP) for step in steps]
        gradient += hessian.collect([c[:, None] * step for c, step in zip(hessian.weights(), steps, strict=True)])
        _add_fields(hessian, beliefs, steps)
        progress.report(f"newton: sweep {beliefs.sweeps}, step {size:.1e}")
        if not shift and size < tolerance / _STEP_ACCURACY:
            status = "ok"
            break
        if beliefs.span() > first_span + _VANISHING:
            status = "breakdown"
            break
        shift = shift / _SHIFT_RATIO if size > _SETTLED and shift > _FIRST_SHIFT else 0.0
    # Restore sum_r c_r theta_r = beta J, which the other solvers rely on.
    _add_fields(hessian, beliefs, [-gradient[group.variables] for group in hessian.groups])
    return status


def _newton_step(
    hessian: Hessian, beliefs: Beliefs, gradient: Array, shift: float, limit: int
) -> tuple[list[Array], float]:
    """The change of the fields of each group's shared subsets, if one is found, and the shift that it took."""
    moments = beliefs.summary()[1]
    inverses = hessian.inverses(moments, _LEAST_VARIANCE)
    means = [hessian.means(moments, group) for group in hessian.groups]
    common = np.zeros(hessian.size)  # the step is measured from any one region's value of each moment
    for group, mean in zip(hessian.groups, means, strict=True):
        common[group.variables] = mean
    gaps = [mean - common[group.variables] for group, mean in zip(hessian.groups, means, strict=True)]
    field_gaps = list(map(_times, inverses, gaps))
    least = _curvature_tolerance(inverses)
    while beliefs.sweeps < limit and shift < _SHIFT_RATIO:
        used = max(shift, least)
        rhs = hessian.collect(
            [w[:, None] * field_gap for w, field_gap in zip(hessian.weights(used), field_gaps, strict=True)]
        )
        move = _solve_if_positive(hessian, hessian.matrix(inverses, used), rhs - gradient, beliefs, limit)
        if move is not None:
            parts = zip(hessian.groups, inverses, field_gaps, strict=True)
            return [_times(inverse, move[group.variables]) - field_gap for group, inverse, field_gap in parts], shift
        shift = max(_SHIFT_RATIO * shift, _FIRST_SHIFT)
    return [], shift


def _add_fields(hessian: Hessian, beliefs: Beliefs, fields: list[Array]) -> None:
    """Add (regions, shared subsets) fields to the log-beliefs of each group."""
    network = beliefs.network
    change = np.zeros(len(beliefs.tables))
    for group, values in zip(hessian.groups, fields, strict=True):
        change[network.offset[group.regions, None] + group.masks] = values
    logs = beliefs.logs(out=beliefs.tables)
    logs += network.transform(change)
    beliefs.load(logs)


def _times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return np.asarray(np.einsum("rij,rj->ri", matrices, vectors))
