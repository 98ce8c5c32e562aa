"""Joint correspondence analysis: least squares on the Burt table's off-diagonal blocks.

With shares p, covariances C and masses r = a p of the categories, the loadings F minimise
``sum r_k r_l (C_kl / (p_k p_l) - F_k . F_l)^2`` over the pairs from different variables
(Greenacre 1988). A category with a = 0 is fitted to the others, and does not move them.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
import scipy

from kettenring.solvers.ascent import Convergence
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE, extreme

_NEWTON_SIZE, _NEWTON_EVERY = 800, 5
_SINGULAR = 1e-9


class JointProblem:
    """The criterion for one table, its stationary equations, and their derivatives."""

    def __init__(
        self, covariance: np.ndarray, shares: np.ndarray, weights: np.ndarray, blocks: Blocks
    ) -> None:
        self.blocks, self.masses = blocks, weights * shares
        self.between = blocks.owner[:, None] != blocks.owner
        inverse = np.divide(1, shares, out=np.zeros(len(shares)), where=shares > 0)
        self.ratios = covariance * self.between * np.outer(inverse, inverse)

    def residuals(self, loadings: np.ndarray) -> np.ndarray:
        return self.ratios - self.between * (loadings @ loadings.T)

    def loss(self, loadings: np.ndarray) -> float:
        return float(self.masses @ self.residuals(loadings) ** 2 @ self.masses)

    def equations(self, loadings: np.ndarray) -> np.ndarray:
        """Return each category's normal equations, as categories x dimensions."""
        return self.residuals(loadings) @ (self.masses[:, None] * loadings)

    def start(self, ndim: int) -> np.ndarray:
        """Return the adjusted MCA solution, in as many of `ndim` dimensions as it has."""
        root, count = np.sqrt(self.masses), self.blocks.count
        values, vectors = extreme(self.ratios * np.outer(root, root), min(ndim, len(root)))
        values, vectors = values[values > TIE], vectors[:, values > TIE]
        return self.ratios @ (root[:, None] * vectors) * np.sqrt(count / (count - 1) / values)

    def solve(
        self, loadings: np.ndarray, max_iter: int, tol: float
    ) -> tuple[np.ndarray, Convergence]:
        """Regress each variable on the others in turn, and try a Newton step now and then."""
        history: list[float] = []
        error = np.inf
        while len(history) < max_iter and error > tol:
            loadings = self.rotated(self._sweep(loadings))
            history.append(self.loss(loadings))
            if len(history) % _NEWTON_EVERY == 0 and loadings.size <= _NEWTON_SIZE:
                loadings = self._newton(loadings, history[-1])
            error = float(np.abs(self.equations(loadings)).max() / np.abs(loadings).max() ** 2)
        return loadings, Convergence(error <= tol, len(history), error, 1, 1, tuple(history))

    def rotated(self, loadings: np.ndarray) -> np.ndarray:
        """Turn the loadings to their principal axes."""
        return loadings @ np.linalg.eigh(loadings.T @ (self.masses[:, None] * loadings))[1][:, ::-1]

    def jacobian(self, loadings: np.ndarray) -> np.ndarray:
        """Differentiate `equations` by the loadings, both stacked dimension by dimension.

        A border adds the equations that keep the axes principal, one for each pair of them.
        """
        (size, ndim), weighted = loadings.shape, self.masses[:, None] * loadings
        pairs = list(combinations(range(ndim), 2))
        matrix = np.zeros((size * ndim + len(pairs),) * 2)
        rows = [slice(dim * size, (dim + 1) * size) for dim in range(ndim)]
        for s, t in np.ndindex(ndim, ndim):
            block = matrix[rows[s], rows[t]]
            block -= self.between * np.outer(loadings[:, t], weighted[:, s])
            block[np.diag_indices(size)] -= self.between @ (weighted[:, s] * loadings[:, t])
            if s == t:
                block += self.residuals(loadings) * self.masses
        for row, (s, t) in enumerate(pairs, size * ndim):
            matrix[row, rows[s]], matrix[row, rows[t]] = weighted[:, t], weighted[:, s]
            matrix[rows[s], row], matrix[rows[t], row] = loadings[:, t], loadings[:, s]
        return matrix

    def factored(self, loadings: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the LU form of `jacobian`, or None if other loadings nearby fit as well."""
        matrix = self.jacobian(loadings)
        norm = np.abs(matrix).sum(axis=0).max()
        factors, pivots, zero = scipy.linalg.lapack.dgetrf(matrix)
        if zero or scipy.linalg.lapack.dgecon(factors, norm)[0] < _SINGULAR:
            return None
        return factors, pivots

    def _sweep(self, loadings: np.ndarray) -> np.ndarray:
        loadings, weighted = loadings.copy(), self.masses[:, None] * loadings
        gram = loadings.T @ weighted
        for block in self.blocks.slices:
            gram -= loadings[block].T @ weighted[block]
            loadings[block] = np.linalg.lstsq(gram, (self.ratios[block] @ weighted).T, 1e-12)[0].T
            weighted[block] = self.masses[block, None] * loadings[block]
            gram += loadings[block].T @ weighted[block]
        return loadings

    def _newton(self, loadings: np.ndarray, loss: float) -> np.ndarray:
        factored = self.factored(loadings)
        if factored is None:
            return loadings
        target = np.zeros(len(factored[1]))
        target[: loadings.size] = self.equations(loadings).T.ravel()
        step = scipy.linalg.lu_solve(factored, target)[: loadings.size].reshape(-1, len(loadings))
        for length in (1.0, 0.5, 0.25):
            if self.loss(trial := loadings - length * step.T) <= loss * (1 + 1e-13):
                return self.rotated(trial)
        return loadings
