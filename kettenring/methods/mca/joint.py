"""Joint correspondence analysis, and the derivatives of its stationary equations."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from kettenring.design.chunk import Chunk
from kettenring.design.moments import moments
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, indicator_scores
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, listing
from kettenring.inference.diagnostics import SEPARATED
from kettenring.inference.estimator import Replicate, no_errors
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.methods.mca.estimator import MCAEstimator, Variant
from kettenring.methods.mca.joint_solver import JointProblem
from kettenring.solvers.eigen import TIE, extreme

MOST_LOADINGS = 3_000  # for the delta method, which solves a dense system in all of them
_STEP = 0.1  # in standard errors, for the curvature of a polynomial


class JointMCA(MCAEstimator):
    """The fit of the tables between variables alone. Its loadings are F = y sqrt(root)."""

    def __init__(
        self,
        sample: Sample,
        whitening: Whitening,
        variant: Variant,
        ndim: int,
        max_iter: int,
        tol: float,
    ) -> None:
        super().__init__(sample, whitening, variant)
        self.max_iter, self.tol, self.bounds = max_iter, tol, (0.0, np.inf)
        self.problem = JointProblem(whitening.covariance, self.shares, self.weights, self.coded)
        loadings = self.problem.start(ndim)
        if loadings.size:
            loadings, record = self.problem.solve(loadings, max_iter, tol)
            self.records = [record]
        self._adopt(*_axes(loadings, self.mass))
        self.neighbours = self.roots
        self.is_small = self.standard.size <= MOST_LOADINGS
        checked = self.is_small and len(self.roots) and self.records[0].converged
        self.is_unique = not checked or self.problem.factored(self.loadings) is not None

    @property
    def loadings(self) -> np.ndarray:
        return self.standard * np.sqrt(self.roots)

    @property
    def all_inertias(self) -> dict[str, np.ndarray]:
        return {"estimate": self.values}

    @property
    def distances(self) -> np.ndarray:
        within = ~self.problem.between * (self.loadings @ self.loadings.T)
        return self.between_distances + within**2 @ self.mass

    @property
    def explained(self) -> float:
        return 1 - self.problem.loss(self.loadings) / float(self.mass @ self.between_distances)

    def notes(self) -> list[str]:
        notes = ["The dimensions of a joint analysis are not nested: they change with ndim."]
        if not self.is_unique:
            notes.append(
                Caution(
                    "The joint analysis is not identified: other coordinates and inertias fit "
                    'exactly as well. Lower ndim, or use form="adjusted".'
                )
            )
        elif not self.records[0].converged:
            notes.append(
                Caution(
                    "A joint analysis may have no solution, with one variable's coordinates "
                    "growing without end. If more iterations do not help, lower ndim or use "
                    'form="adjusted".'
                )
            )
        return notes + super().notes()

    def refit(self, chunk: Chunk) -> Replicate | None:
        sums = moments(self.whitening.layout, chunk)
        problem = JointProblem(sums.covariance(), sums.mean, self.weights, self.coded)
        loadings, record = problem.solve(self.loadings, self.max_iter, max(self.tol, 1e-7))
        roots, standard = _axes(loadings, problem.masses)
        if not record.converged or len(roots) < len(self.roots):
            return None
        return self._replicate(roots, standard, sums.mean)

    def linearize(self) -> Linearization:
        """Apply the implicit function theorem. The scores are g, and g times each g'(a F)."""
        (size, ndim), loadings = self.standard.shape, self.loadings
        factored = None
        if self.is_small and self.records[0].converged:
            factored = self.problem.factored(loadings)
        if factored is None:
            note = (
                "The joint analysis has no standard errors, since it has no isolated solution."
                if self.is_small
                else f"The delta method for a joint analysis is limited to {MOST_LOADINGS:,} "
                "coordinates, so there are no standard errors. Use bootstrap()."
            )
            # The fit itself has warned if there is no isolated solution.
            return no_errors(self, [note if self.is_small else Caution(note)])
        parts = Packing(shares=size, products=(ndim, size))
        products = parts.positions("products", 1).reshape(ndim, size)
        terms = [(parts.positions("shares", 1), np.ones(size))]
        weights = self.weights[:, None] * loadings
        scores = indicator_scores(self.whitening.layout, weights, parts.size, products, terms)
        moved = -scipy.linalg.lu_solve(factored, self._by_scores(parts))[: loadings.size]
        bias = partial(self._bias, factored, moved, parts)
        roots, params = np.empty((ndim, parts.size)), []
        for dim, (own, root) in enumerate(zip(np.split(moved, ndim), self.roots, strict=True)):
            roots[dim] = 2 * (self.mass * loadings[:, dim]) @ own
            roots[dim, parts["shares"]] += self.weights * loadings[:, dim] ** 2
            own = own / np.sqrt(root) - np.outer(self.standard[:, dim], roots[dim] / (2 * root))
            params.append(Bread(self._rescale(dim, own, roots[dim])))
        return self._linearization(scores, params, roots, bias=bias, gaps=scores.gaps(roots))

    def _bias(
        self, factored: Any, moved: np.ndarray, parts: Packing, meat: np.ndarray
    ) -> np.ndarray:
        """Return the second-order term of the inertias.

        A root, less the equations times their multipliers, has no slope in the loadings. So its
        bias is the sum of its curvatures along the columns of a root of the meat.
        """
        (size, ndim), loadings = self.standard.shape, self.loadings
        slopes = np.zeros((len(factored[1]), ndim))
        slopes[: loadings.size] = scipy.linalg.block_diag(*(2 * self.mass * loadings.T)).T
        multipliers = scipy.linalg.lu_solve(factored, slopes, trans=1)
        by_equation = multipliers[: loadings.size].reshape(ndim, size, ndim) / self.shares[:, None]
        triangle, order, rank, _ = scipy.linalg.lapack.dpstrf(meat)
        steps = np.triu(triangle)[:rank, np.argsort(order)]
        # The Burt table's change meets the loadings' change. The scores hold its product with a F
        # only, so there the multipliers give way to their regression on a F, which is close.
        weighted, root = self.weights[:, None] * loadings, np.sqrt(self.shares)[:, None]
        regression = np.linalg.pinv(root * weighted) @ (root * by_equation)
        total, (first, second) = np.zeros(ndim), np.triu_indices(ndim, 1)

        def terms(shares: np.ndarray, loadings: np.ndarray) -> np.ndarray:
            """Sum the rest of the Lagrangian over a batch of points."""
            masses = (self.weights * shares)[..., None] * loadings
            gram = (loadings.transpose(0, 2, 1) @ masses).sum(axis=0)
            extended = np.concatenate([np.ones_like(shares)[..., None], loadings], axis=2)
            whole, fitted = extended.transpose(0, 2, 1) @ masses, np.empty((size, ndim))
            for block in self.coded.slices:
                others = whole - extended[:, block].transpose(0, 2, 1) @ masses[:, block]
                fitted[block] = (shares[:, block, None] * (extended[:, block] @ others)).sum(axis=0)
            turns = gram[first, second] @ multipliers[size * ndim :]
            return gram.diagonal() + np.einsum("kt,tks->s", fitted, by_equation) - turns

        for batch in np.array_split(steps, 1 + steps.size * ndim // 1_000_000):
            shares = batch[:, parts["shares"]]
            turns = (batch @ moved.T).reshape(-1, ndim, size).transpose(0, 2, 1)
            for sign, factor in ((1, 0.5), (-1, 0.5), (0, -1.0)):
                point = self.shares + sign * _STEP * shares, loadings + sign * _STEP * turns
                total += factor * terms(*point) / _STEP**2
            products = batch[:, parts["products"]].reshape(-1, ndim, size)
            between = products - shares[:, None] * weighted.T
            crossed = (between @ (self.weights[:, None] * turns)).sum(axis=0)
            total -= np.einsum("ut,tus->s", crossed, regression)
        return 2 * self.roots * total

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        """Warn of an axis that can turn as far as one of two close eigenvectors does.

        No eigenvalue follows the last fitted one, so the rule for gaps cannot show that.
        """
        if not np.isfinite(errors).all():
            return []
        active, flat = self.variant.is_active, []
        scale = np.sqrt(self.shares[active] / self.weights[active])
        for dim in range(len(self.values)):
            turns = linear.direction(dim).rows(active).covariance(meat) * np.outer(scale, scale)
            flat += [dim + 1] if extreme(turns, 1)[0][0] > 1 / (2 * SEPARATED) ** 2 else []
        note = (
            f"The data barely determine dimension {listing(flat)} of the joint analysis: quite "
            "different coordinates fit about as well. Its intervals and ellipses are unreliable. "
            'You can still read any other dimension, or fit form="adjusted".'
        )
        return [Caution(note)] if flat else []

    def _by_scores(self, parts: Packing) -> np.ndarray:
        """Differentiate the equations of `JointProblem.jacobian` by the mean scores."""
        loadings, shares = self.loadings, self.shares
        fitted = self.problem.between * (1 + loadings @ loadings.T)
        rows = []
        for dim, weights in enumerate(self.weights * loadings.T):
            diagonal = (weights + fitted @ (shares * weights)) / shares
            by_shares = parts.place(shares=-fitted * weights - np.diag(diagonal))
            rows.append(by_shares + parts.unit("products", dim) / shares[:, None])
        for s, t in combinations(range(len(self.roots)), 2):
            rows.append(parts.place(shares=self.weights * loadings[:, s] * loadings[:, t]))
        return np.vstack(rows)


def _axes(loadings: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split loadings on principal axes into roots that are not 0, and standard coordinates."""
    roots = masses @ loadings**2
    return roots[roots > TIE], loadings[:, roots > TIE] / np.sqrt(roots[roots > TIE])
