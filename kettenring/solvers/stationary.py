"""A criterion on whitened moments, and its stationary equations with their derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from kettenring.solvers.blocks import Blocks
from kettenring.solvers.cholesky import Cholesky
from kettenring.solvers.cones import Cone
from kettenring.solvers.criteria import Criterion
from kettenring.solvers.jacobian import Jacobian

_MANY_SETS = 16


@dataclass(frozen=True)
class Problem:
    """A criterion on whitened moments. The weights stay orthogonal to the columns of `fixed`.

    A set that has one of the `cones` keeps monotone scores, and may have no fixed column. Its
    scores may turn from rising to falling if the problem is `reversible`. A `penalty` is added to
    the criterion.
    """

    whitened: np.ndarray
    blocks: Blocks
    criterion: Criterion
    fixed: np.ndarray
    cones: Mapping[int, Cone] = field(default_factory=dict)
    penalty: Jacobian | None = None
    reversible: bool = True

    def feasible(self, weights: np.ndarray) -> np.ndarray:
        """Return the nearest allowed weights, for one vector or a stack of them."""
        return self.unit(weights - (weights @ self.fixed) @ self.fixed.T)

    def unit(self, pulls: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
        """Return for each set the unit vector of its cone that goes furthest along its pull.

        The scores keep the directions that they have in the weights `like`, if those are given.
        """
        weights = self.blocks.normalize(pulls)
        for position, cone in self.cones.items():
            block = self.blocks.slices[position]
            own = weights[..., block]
            own[:] = cone.unit(own) if like is None else cone.unit_like(own, like[..., block])
        return weights

    def deflated(self) -> np.ndarray:
        """Return the moments with the fixed directions projected out."""
        half = self.whitened - self.fixed @ (self.fixed.T @ self.whitened)
        return half - (half @ self.fixed) @ self.fixed.T

    def gradient(self, weights: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        """Return the criterion's, for a stack of feasible weights with these correlations."""
        if self._short_root is None:
            return self.criterion.gradient(correlations)
        variates = (self._short_root * weights[:, None]).reshape(-1, weights.shape[1])
        variates = (variates @ self.blocks.member.T).reshape(len(weights), -1, self.blocks.count)
        return self.criterion.gradient_of_root(variates)

    @cached_property
    def _short_root(self) -> np.ndarray | None:
        """F with F'F equal to the moments, if there are far fewer cases than sets."""
        whitened, most = self.whitened, self.blocks.count / 2
        least_rank = len(whitened) ** 2 / np.vdot(whitened, whitened)
        if self.blocks.count < _MANY_SETS or least_rank > most:
            return None
        root, order, rank, _ = scipy.linalg.lapack.dpstrf(whitened, tol=1e-12)
        return np.triu(root[:rank])[:, np.argsort(order)] if rank <= most else None


class Stationary:
    """The equations ``sum_l G_jl S_jl b_l = mu_j b_j + F nu`` at the weights b.

    S is the whitened covariance, G the gradient of the criterion times its sense, and b has a
    block of unit length for each set (de Leeuw, Michailides and Wang 1997, Theorem 3.5). The
    orthonormal columns F of `fixed` are directions that b must stay orthogonal to. The ties that
    hold a set inside its cone join them, so the equations are those of Karush, Kuhn and Tucker.
    """

    def __init__(self, problem: Problem, weights: np.ndarray) -> None:
        blocks, criterion, penalty = problem.blocks, problem.criterion, problem.penalty
        self.problem, self.blocks, self.weights = problem, blocks, weights
        spread = blocks.spread(weights)
        self.cross = problem.whitened @ spread
        self.correlations = spread.T @ self.cross
        self.value = float(criterion.value(self.correlations))
        self.gradient = criterion.sense * criterion.gradient(self.correlations)
        self.slope = (self.cross * self.gradient[blocks.owner]).sum(axis=1)
        if penalty is not None:  # `slope` is half the derivative of the value
            self.value += float(penalty.value(weights))
            self.slope += criterion.sense * penalty.gradient(weights) / 2
        self.multipliers = blocks.sums(weights * self.slope)
        ties = [self._held(position, cone) for position, cone in problem.cones.items()]
        self.normals = np.concatenate([spread, problem.fixed, *ties], axis=1)
        self.residual = self.tangent(self.slope)
        pull = np.abs(self.multipliers - self.gradient.diagonal())
        self.scale = max(pull.max(), 1e-6 * np.abs(self.gradient).max(), 1e-300)
        # The angle between each set's weights and the direction in which the others pull them.
        self.error = float((blocks.norms(self.residual) / (pull + 1e-4 * self.scale)).max())

    def _held(self, position: int, cone: Cone) -> np.ndarray:
        block = self.blocks.slices[position]
        weights = self.weights[block]
        own = cone.held(weights, self.slope[block] - self.multipliers[position] * weights)
        held = np.zeros((len(self.weights), own.shape[1]))
        held[block] = own
        return held

    def tangent(self, vectors: np.ndarray) -> np.ndarray:
        """Project onto the directions in which the weights are free to move."""
        return vectors - self.normals @ (self.normals.T @ vectors)

    @cached_property
    def hessian(self) -> np.ndarray:
        """The derivative of the equations by the weights, for fixed multipliers."""
        owner, criterion, penalty = self.blocks.owner, self.problem.criterion, self.problem.penalty
        curvature = criterion.curvature(self.correlations)
        hessian = self.gradient[owner][:, owner] * self.problem.whitened
        hessian += criterion.sense * curvature.hessian(self.cross, owner)
        if penalty is not None:
            hessian += criterion.sense * penalty.hessian(self.weights) / 2
        hessian.flat[:: len(owner) + 1] -= self.multipliers[owner]
        return hessian

    @cached_property
    def _cholesky(self) -> Cholesky | None:
        free = self.tangent(self.tangent(self.hessian).T) / self.scale
        return Cholesky.of(self.normals @ self.normals.T - free, 1e-8)

    @property
    def is_isolated(self) -> bool:
        """Whether the criterion worsens in every free direction, as at a unique optimum."""
        return self._cholesky is not None

    def solve(self, forces: np.ndarray) -> np.ndarray:
        """Return the free move of the weights that offsets a change `forces` of the equations."""
        assert self._cholesky is not None
        return self._cholesky.solve(self.tangent(forces) / self.scale)
