"""The stability of a finite model's paramagnet.

The linearised 4M equations have a zero mode exactly where the Hessian of the free energy, sum_r c_r C_r^-1, has one.
C_r is the covariance, in region r's belief, of the odd products of spins that r shares with other regions. That matrix
is sparse and symmetric, so Lanczos finds its lowest eigenvalue.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, splu

from cvmtc.arrays import Array, bits, spread
from cvmtc.errors import NoAnswerError
from cvmtc.numeric.finite.network import Network
from cvmtc.regions.graph import TooLargeError

MAX_ENTRIES = 200_000_000


@dataclass(frozen=True, eq=False)
class _Group:
    """Regions (rows) that share equally many odd subsets (columns)."""

    regions: Array
    masks: Array
    variables: Array


@dataclass(frozen=True, eq=False)
class SoftMode:
    eigenvalue: float
    vector: Array
    stiffness: float
    """The largest entry of an inverse covariance; rounding errors in the eigenvalue grow with it."""


class Hessian:
    def __init__(self, network: Network) -> None:
        self.network = network
        graph, w = network.graph, network.wiring
        frames = np.repeat(np.arange(len(w.frame)), np.diff(graph.starts)[w.frame])
        frames = np.concatenate([frames, np.arange(len(w.frame))])
        holders, masks = np.concatenate([graph.ancestor, w.frame]), np.concatenate([graph.mask, (1 << w.size) - 1])
        found = []
        for mask in np.unique(masks).tolist():
            chosen = np.flatnonzero((masks == mask) & (graph.counting[holders] != 0))
            inside = spread(bits(mask))
            (odd,) = np.nonzero(np.bitwise_count(inside) % 2)
            names = w.owned_start[frames[chosen], None] + odd
            row, column = np.nonzero(w.owned[names])
            found.append((holders[chosen[row]], inside[odd[column]], names[row, column]))
        regions, subsets, names = map(np.concatenate, zip(*found, strict=True))
        variables = np.unique(names, return_inverse=True)[1].astype(np.int32)
        self.size = int(variables.max()) + 1
        counts = np.bincount(regions)
        if (counts**2).sum() > MAX_ENTRIES:
            raise TooLargeError(
                f"the stability matrix has {(counts**2).sum():.1e} entries, and the limit is {MAX_ENTRIES:.0e}. "
                "Choose a smaller cluster"
            )
        order = np.argsort(regions, kind="stable")
        self._groups = []
        for count in np.unique(counts[regions]):
            rows = order[counts[regions[order]] == count].reshape(-1, count)
            self._groups.append(_Group(regions[rows[:, 0]], subsets[rows], variables[rows]))

    def _covariance(self, moments: Array, group: _Group, masks: Array) -> Array:
        """Between other odd subsets of each region and its shared ones. Odd moments vanish in the paramagnet."""
        starts = self.network.offset[group.regions, None, None]
        return np.asarray(moments[starts + (masks[:, :, None] ^ group.masks[:, None, :])])

    def softest(self, moments: Array, guess: SoftMode | None) -> SoftMode:
        matrix, stiffness = sparse.csr_array((self.size,) * 2), 1.0
        for group in self._groups:
            try:
                inverse = np.linalg.inv(self._covariance(moments, group, group.masks))
            except np.linalg.LinAlgError:
                return SoftMode(0.0, np.zeros(self.size), np.inf)
            stiffness = max(stiffness, float(abs(inverse).max()))
            values = self.network.graph.counting[group.regions, None, None] * (inverse + inverse.transpose(0, 2, 1)) / 2
            rows, columns = np.broadcast_arrays(group.variables[:, :, None], group.variables[:, None, :])
            matrix += sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape=matrix.shape)
        start = np.random.default_rng(0).normal(size=self.size) / np.sqrt(self.size)
        value, vector = _lowest(matrix, start if guess is None else guess.vector + 0.1 * start, stiffness)
        return SoftMode(value, vector, stiffness)

    def site_amplitudes(self, moments: Array, mode: SoftMode) -> Array:
        """The change of each site's magnetization in a mode, with unit norm and the largest one positive."""
        amplitudes = np.zeros(self.network.regions.model.spins)
        for group in self._groups:
            fields = np.linalg.solve(self._covariance(moments, group, group.masks), mode.vector[group.variables, None])
            sizes = self.network.graph.sizes[group.regions]
            for size in np.unique(sizes).tolist():
                part = _Group(*(values[sizes == size] for values in (group.regions, group.masks, group.variables)))
                response = self._covariance(moments, part, 1 << np.arange(size)[None]) @ fields[sizes == size]
                amplitudes[self.network.sites(part.regions)] = response[..., 0]
        amplitudes = amplitudes[self.network.regions.place]
        return np.asarray(amplitudes / np.linalg.norm(amplitudes) * np.sign(amplitudes[abs(amplitudes).argmax()]))


def _lowest(matrix: sparse.csr_array, start: Array, stiffness: float) -> tuple[float, Array]:
    if len(start) <= 200:
        values, vectors = np.linalg.eigh(matrix.toarray())
        return float(values[0]), vectors[:, 0]
    rows, columns = matrix.nonzero()
    is_thin = len(start) * float(abs(rows - columns).max()) ** 2 < 2e10  # cheap to factorise, as in two dimensions
    identity = sparse.eye_array(len(start))
    first_shift = 1e-6
    if stiffness < 100:
        with suppress(ArpackNoConvergence):  # ARPACK's tolerance is relative, so the eigenvalue is moved away from zero
            lanczos = partial(eigsh, matrix + identity, 1, which="SA", maxiter=500)
            values, vectors = lanczos(v0=start, tol=1e-4)
            if abs(values[0] - 1) < 2e-3:  # only here do its digits matter
                start, first_shift = vectors[:, 0], max(1 - values[0], 0) + 2e-4
                if not is_thin:
                    values, vectors = lanczos(v0=start, tol=1e-9)
            if abs(values[0] - 1) >= 2e-3 or not is_thin:
                return float(values[0] - 1), vectors[:, 0]
    # Strong bonds spread the spectrum and slow Lanczos down. Invert at a shift that the pivots prove to be below it.
    for shift in first_shift * 10.0 ** np.arange(20):
        options = {"diag_pivot_thresh": 0, "permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        factors = splu(sparse.csc_array(matrix + shift * identity), **options)
        if (factors.U.diagonal() > 0).all():
            try:
                inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
                values, vectors = eigsh(inverse, 1, v0=start, ncv=16, tol=1e-7, maxiter=200)
            except ArpackNoConvergence:
                break
            return float(1 / values[0] - shift), vectors[:, 0]
    raise NoAnswerError("not-converged", "the lowest eigenvalue of the stability matrix was not found")
