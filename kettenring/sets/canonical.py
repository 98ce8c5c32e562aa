"""Estimators that give each set a variate of unit variance."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from scipy import special

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.errors import KettenringError
from kettenring.inference.diagnostics import WOBBLE, turning_axes, uncertain_signs, weak_terms
from kettenring.inference.estimator import Replicate
from kettenring.inference.sandwich import Linearization
from kettenring.sets.correlations import unit_scores, variate_correlations
from kettenring.sets.estimator import SetsEstimator, whiten_replicate
from kettenring.sets.monotone import UnidentifiedOrder
from kettenring.solvers.blocks import Blocks

_STRONG = 100.0  # the squared z score from which a variate's length counts as known
Solution = tuple[np.ndarray, np.ndarray]  # weights of the whitened columns, and the values


class Canonical(SetsEstimator):
    """Scores of unit variance for each set and dimension."""

    most_wobble = WOBBLE  # see `weak_terms`
    weights: np.ndarray  # of the whitened columns; a unit vector, or 0, in each set
    loadings: np.ndarray  # sets x dimensions: the weight of each variate in the object scores

    def __init__(self, sample: Sample, whitening: Whitening) -> None:
        self.sample, self.whitening = sample, whitening
        self.mass = whitening.metric
        self.blocks = Blocks(whitening.ranks)
        self.coded = Blocks(np.diff(whitening.layout.bounds))

    @property
    def active(self) -> np.ndarray:
        """Sets x dimensions: whether the set has a variate."""
        return self.blocks.norms(self.weights.T).T > 0.5

    @property
    def can_turn(self) -> bool:
        """Each set's scores have a length of their own in each dimension."""
        return False

    @abstractmethod
    def solve_again(self, whitening: Whitening, chunk: Chunk) -> Solution | None:
        """Solve a replicate in which every set still varies."""

    def refit(self, chunk: Chunk) -> Replicate | None:
        whitening = self._whiten(chunk)
        if not whitening.ranks.all() or whitening.ranks.sum() < self.params.shape[1]:
            return None
        try:
            solution = self.solve_again(whitening, chunk)
        except UnidentifiedOrder:
            return None
        if solution is None:
            return None
        is_present = whitening.metric[:, None] > 0  # a replicate may lose categories
        return Replicate(np.where(is_present, whitening.expand(solution[0]), np.nan), solution[1])

    def at(self, replicate: Replicate, chunk: Chunk) -> Self:
        """Loadings that are more than signs are an eigenvector of the variates' correlations."""
        moved = super().at(replicate, chunk)
        if hasattr(self, "loadings") and not np.isin(self.loadings, (-1, 0, 1)).all():
            moved.loadings = moved.follow_loadings(self.loadings)
        return moved

    def follow_loadings(self, fitted: np.ndarray) -> np.ndarray:
        """Return for each dimension the eigenvector that is most like the `fitted` one."""
        found = []
        for dim, own in enumerate(fitted.T):
            vectors = np.linalg.eigh(self.covariances_of_variates(dim))[1]
            likeness = own @ vectors
            nearest = np.abs(likeness).argmax()
            found.append(vectors[:, nearest] * np.copysign(1.0, likeness[nearest]))
        return np.column_stack(found)

    def covariances_of_variates(self, dim: int) -> np.ndarray:
        readers = self.coded.spread(self.params[:, dim])
        return readers.T @ self.whitening.covariance @ readers

    def _whiten(self, chunk: Chunk) -> Whitening:
        return whiten_replicate(self.sample, chunk)

    def order_notes(self) -> list[str]:
        """Say where an order binds."""
        return []

    def transition_weights(self, dim: int, r: np.ndarray) -> np.ndarray:
        """Return the weight of each set (across) in the transition formula of each other (down)."""
        raise KettenringError(
            "This criterion has no transition formulae: it is not linear in the centroids."
        )

    def transition(self, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights and each set's eigenvalue, with NaN for a set that has no variate."""
        active, r = variate_correlations(self, dim)
        own = self.transition_weights(dim, r) * (1 - np.eye(len(r)))
        values = np.full(self.blocks.count, np.nan)
        weights = np.full((len(values), len(values)), np.nan)
        weights[np.ix_(active, active)], values[active] = own, (own * r).sum(axis=1)
        return weights, values

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        notes = weak_terms(
            self.sample, self.whitening, linear.params, meat, errors, self.most_wobble
        )
        if self.neighbours is None:
            notes += turning_axes(self.sample, self.whitening, self.params, linear.params, meat)
        return notes + uncertain_signs(self.sample, self.sign_strengths(linear, meat))

    def sign_strengths(self, linear: Linearization, meat: np.ndarray) -> np.ndarray:
        """Return the evidence for the sign of each set with one direction left: sets x dimensions.

        This is the z score of its variate's correlation with the sum of the others. It is
        infinite for all other sets, whose uncertainty shows in their standard errors.
        """
        sampling, strengths = self.sample.sampling, np.full(self.active.shape, np.inf)
        for dim, weights in enumerate(self.weights.T):
            last = self.blocks.sizes == dim + 1
            if last.any():
                r = self.blocks.correlations(self.whitening.whitened, weights)
                rest = np.maximum(r.sum() - 2 * r.sum(axis=0) + 1, 1e-12)
                z = (r.sum(axis=0) - 1) * np.sqrt(sampling.effective_cases / rest)
                strengths[last, dim] = np.abs(z[last])
        return strengths

    def length_variances(self) -> np.ndarray:
        """A variate's length before scaling is its correlation with what the other sets predict."""
        found, cases = (
            np.zeros((self.blocks.count, self.params.shape[1])),
            self.sample.sampling.nobs,
        )
        for dim in range(found.shape[1]):
            active, _, scale = unit_scores(self, dim)
            if len(active) < 2 or not np.allclose(scale, 1):
                continue
            r, ranks = variate_correlations(self, dim)[1], self.blocks.sizes[active]
            squares, choices = self._predicted(dim, r)
            if len(active) == 2:
                choices = ranks[::-1]
            # The fit chose among several predictions. Take off what that adds by chance.
            df = (np.sqrt(ranks) + np.sqrt(choices) - 1) ** 2
            strength = -cases * np.log(np.clip(1 - squares, 1e-12, 1))
            strength = special.chdtri(ranks, special.chdtrc(df, strength))
            found[active, dim] = np.where(strength < _STRONG, 1 / np.maximum(strength, 1e-6), 0.0)
        return found

    def _predicted(self, dim: int, r: np.ndarray) -> tuple[np.ndarray, np.ndarray | int]:
        """Return the share of each variate that the others predict, and among how many ways."""
        if not self.has_fixed_weights:
            return 1 - 1 / np.linalg.inv(r + 1e-12 * np.eye(len(r))).diagonal(), len(r) - 1
        weights = self.transition_weights(dim, r) * (1 - np.eye(len(r)))
        variances = np.maximum((weights @ r * weights).sum(axis=1), 1e-300)
        return (weights * r).sum(axis=1) ** 2 / variances, 1

    @property
    def has_fixed_weights(self) -> bool:
        """Whether a weak set has no say in how the others combine to predict it."""
        return False

    @cached_property
    def nulls(self) -> np.ndarray:
        """The null spaces N of all sets, as coded columns x directions."""
        return scipy.linalg.block_diag(*self.whitening.nulls)

    def metric_scores(self, chunk: Chunk, columns: np.ndarray, dim: int) -> np.ndarray:
        """Return N'(d * a) for each row, where d is the row's part in the metric D.

        The scores a are pinned down by N'Da = 0, so they move by minus N times this. For a
        categorical variable it is the variate itself, and the move keeps the scores centred.
        """
        whitening, layout = self.whitening, self.whitening.layout
        weights = self.nulls.T * self.params[:, dim]
        if whitening.slopes.size:
            columns = layout.dense(chunk) - whitening.mean[: layout.size, None]
        scores = weights @ columns
        if len(layout.numeric):
            numbers = columns[layout.numeric]
            scores += weights[:, layout.numeric] @ (numbers**2 - numbers)
        return scores
