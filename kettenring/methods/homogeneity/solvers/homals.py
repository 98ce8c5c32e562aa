"""Homogeneity analysis by alternating least squares, on whitened moments.

The loss is the mean over the m sets of ``E|x - B_j'z_j|^2``, where the object scores x are
uncorrelated with variance 1 (de Leeuw, Michailides and Wang 1997, (2)). The best x for given
weights B is ``(B'SB)^(-1/2) B'z``, so the rows are never needed, and what is left to maximise is
``(2 tr (B'SB)^(1/2) - tr B'DB) / m``. S holds the moments, and D their blocks within sets.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy.linalg

from kettenring.solvers.ascent import Convergence, Settings
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.cholesky import Cholesky
from kettenring.solvers.cones import Cone
from kettenring.solvers.eigen import TIE
from kettenring.solvers.fixed_point import Step, best_fixed_point


@dataclass(frozen=True)
class Homogeneity:
    """Sets of variables, where each variable has uncorrelated columns of unit variance.

    The weights of a variable in `single` have rank one: they are q a', where the unit vector q
    lies in the variable's cone, if it has one.
    """

    whitened: np.ndarray
    variables: Blocks
    sets: np.ndarray  # of each variable, in rising order
    single: Mapping[int, Cone | None]

    @property
    def count(self) -> int:
        return int(self.sets[-1]) + 1

    @cached_property
    def within(self) -> np.ndarray:
        """The moments within sets, and 0 between them."""
        owner = self.sets[self.variables.owner]
        return self.whitened * (owner[:, None] == owner)

    def solve(
        self, starts: Iterable[np.ndarray], settings: Settings
    ) -> tuple[np.ndarray, np.ndarray, Convergence]:
        """Return the weights on principal axes, the mean discriminations, and the record."""
        weights, record = best_fixed_point(self.step, starts, settings)
        roots, axes = _root(weights.T @ self.whitened @ weights)
        return weights @ axes, roots / self.count, record

    def step(self, weights: np.ndarray) -> Step:
        """Standardize the object scores, and regress them on each variable in turn."""
        cross = self.whitened @ weights
        roots, axes = _root(weights.T @ cross)
        targets = cross @ (axes / roots) @ axes.T
        shared = np.bincount(self.sets)[self.sets] > 1
        moved = np.where(shared[self.variables.owner, None], weights, targets)
        for position in sorted({*np.flatnonzero(shared).tolist(), *self.single}):
            block = self.variables.slices[position]
            target = targets[block]
            if shared[position]:
                target = target - self.within[block] @ moved + moved[block]
            if position in self.single:
                target = _rank_one(target, weights[block], self.single[position])
            moved[block] = target
        fitted = (moved * (self.within @ moved if shared.any() else moved)).sum()
        value = (2 * _root(moved.T @ self.whitened @ moved)[0].sum() - fitted) / self.count
        return Step(moved, float(value), float(np.abs(moved - weights).max()))

    def scores(self, weights: np.ndarray, position: int) -> np.ndarray:
        """Return q for a variable of rank one, with the sign that makes ordered scores rise."""
        scores = np.linalg.svd(weights[self.variables.slices[position]], full_matrices=False)[0]
        cone = self.single[position]
        return scores[:, 0] * (1.0 if cone is None else cone.signs(scores[:, 0])[0])

    def pulls(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the means of ``z_j (x - B_j'z_j)'`` at a solution: 0 but for the restrictions."""
        return self.whitened @ weights / (values * self.count) - self.within @ weights

    def derivatives(
        self, weights: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Differentiate a solution by the means of ``z_j (x - B_j'z_j)'`` and of xx', both flat.

        Return the derivatives of the weights (columns x dimensions x means) and of the values.
        Tied levels stay tied. Dimensions with equal values get NaN, and if other weights fit as
        well for any further reason, there is no answer.
        """
        (size, ndim), roots = weights.shape, values * self.count
        cross, identity = self.whitened @ weights, np.eye(ndim)
        # The derivatives of B'SB by B, and how those of its root follow from them.
        slopes = np.einsum("kt,us->stku", cross, identity)
        slopes = (slopes + slopes.transpose(1, 0, 2, 3)).reshape(ndim**2, -1)
        sums, products = np.add.outer(roots, roots).ravel(), np.outer(roots, roots).ravel()
        hessian = np.kron(self.whitened, identity / roots) - np.kron(self.within, identity)
        hessian -= slopes.T @ (slopes / (2 * sums * products)[:, None])
        tangents, bends = self._chart(weights, self.pulls(weights, values))
        stiffness = -(tangents.T @ (tangents.T @ hessian).T) - bends
        # A rotation of the axes leaves the loss as it is: hold it now, and choose it below.
        for s, t in combinations(range(ndim), 2):
            turn = np.outer(weights[:, s], identity[t]) - np.outer(weights[:, t], identity[s])
            turn = tangents.T @ turn.ravel()
            stiffness += np.outer(turn, turn) / (turn @ turn)
        if (factor := Cholesky.of(stiffness, 1e-8)) is None:
            return None
        forces = np.hstack([np.eye(size * ndim), -slopes.T / (2 * sums)])
        moves = tangents @ factor.solve(tangents.T @ forces)
        changes = slopes @ moves
        changes[:, size * ndim :] += np.diag(products)
        changes = (changes / sums[:, None]).reshape(ndim, ndim, -1)
        gaps = np.subtract.outer(roots, roots) + np.diag(np.full(ndim, np.inf))
        tied = np.abs(gaps) < TIE
        turns = -changes / np.where(tied, np.inf, gaps)[..., None]
        moves = moves.reshape(size, ndim, -1) + np.tensordot(weights, turns, 1)
        growth = changes.diagonal().T / self.count
        moves[:, tied.any(axis=0)], growth[tied.any(axis=0)] = np.nan, np.nan
        return moves, growth

    def _chart(self, weights: np.ndarray, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the allowed moves as columns, and what their curvature adds to the Hessian."""
        from scipy import sparse

        ndim, tangents, bends = weights.shape[1], [], []
        for position, block in enumerate(self.variables.slices):
            if position not in self.single:
                tangents.append(sparse.identity(weights[block].size))
                bends.append(np.zeros(tangents[-1].shape))
                continue
            q, cone = self.scores(weights, position), self.single[position]
            held = q[:, None] if cone is None else np.column_stack([q, cone.held(q)])
            free, loadings = scipy.linalg.null_space(held.T), q @ weights[block]
            length = max(float(np.linalg.norm(loadings)), 1e-12)
            stretch, swing = np.kron(q[:, None], np.eye(ndim)), np.kron(free, loadings[:, None])
            tangents.append(sparse.coo_array(np.hstack([stretch, swing / length])))
            bend = np.zeros((ndim + free.shape[1],) * 2)
            bend[ndim:, :ndim] = free.T @ pull[block] / length
            bends.append(bend + bend.T)
        return sparse.csr_array(sparse.block_diag(tangents)), scipy.linalg.block_diag(*bends)


def _root(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of a matrix's square root, in falling order, and their vectors."""
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.maximum(values[::-1], 1e-30)), vectors[:, ::-1]


def _rank_one(target: np.ndarray, current: np.ndarray, cone: Cone | None) -> np.ndarray:
    """Approximate `target` by q a': first q for the current a, and then a for that q."""
    pull = target @ current[np.abs(current).sum(axis=1).argmax()]
    if not pull.any():
        pull = target.sum(axis=1) + 1e-100
    scores = pull / np.linalg.norm(pull)
    scores = scores if cone is None else cone.unit(scores)
    return np.outer(scores, scores @ target)
