"""What the estimators that score a formula's terms share.

What follows from the scores depends on the rows twice: directly through the moments, which adds
row scores to the estimator's own, and through the estimated scores, which is the chain rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.moments import moments
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, RowScores
from kettenring.design.whitening import Whitening, whiten
from kettenring.errors import KettenringError, listing
from kettenring.inference.diagnostics import convergence_notes, thin_data, tied_axes
from kettenring.inference.estimator import Estimator, Points, Replicate
from kettenring.inference.sandwich import Bread, Derived, Linearization
from kettenring.inference.supplementary import AxisDerivatives, ObjectFeatures
from kettenring.sets.passive import passive_notes, regression_shifts
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import WHOLE, Spectrum, spectrum


class SetsEstimator(Estimator):
    """A method that scores the coded columns of a formula's terms.

    Within each set, a column of `params` is proportional to the scores of that set's variate.
    """

    whitening: Whitening
    coded: Blocks  # the coded columns of each set
    follows_replicates = True
    is_maxvar = False  # whether the values are `from_maxvar` of MAXVAR's eigenvalues
    eigen_sense = 1  # -1 if the smallest of those are of interest

    @property
    def directions(self) -> np.ndarray:
        """Weights of the coded columns that give the object scores, up to their scale."""
        return self.params

    @property
    def object_scale(self) -> np.ndarray:
        """One over the standard deviation of the rows along each of the `directions`."""
        variances = (self.directions * (self.whitening.covariance @ self.directions)).sum(axis=0)
        return np.divide(1, np.sqrt(np.abs(variances)), where=variances > 1e-12, out=variances * 0)

    def at(self, replicate: Replicate, chunk: Chunk) -> Self:
        moved = super().at(replicate, chunk)
        moved.whitening = whiten_replicate(self.sample, chunk)
        return moved

    def without_terms(self) -> np.ndarray | None:
        """Return the values with each term left out and the others' scores kept: terms x values."""
        return None

    def object_scores(self, chunk: Chunk) -> np.ndarray:
        """Return scores with mean 0 and variance 1 in the fitted data."""
        return self.whitening.project(chunk, self.directions * self.object_scale)

    @cached_property
    def maxvar(self) -> Spectrum:
        """The spectrum of MAXVAR, in the whitened columns. No imputed cell has a part in it."""
        whitening = self.sample.as_observed(self.whitening)[1]
        return spectrum(whitening.compact, Blocks(whitening.ranks))

    @property
    def is_maxvar_at_hand(self) -> bool:
        """Whether `maxvar` is known already, or costs no more than one of its vectors."""
        return "maxvar" in vars(self) or self.whitening.ranks.sum() <= WHOLE

    @property
    def maxvar_values(self) -> np.ndarray:
        return self.maxvar.all_values

    def maxvar_vectors(self, count: int) -> np.ndarray:
        """Return the first eigenvectors, in the whitened columns. Their values must exceed 1."""
        return self.maxvar.vectors[:, :count]

    def from_maxvar(self, values: np.ndarray) -> np.ndarray:
        """Take MAXVAR's eigenvalues to the scale of this method's values, by a rising function."""
        return values

    @property
    def centroid_scale(self) -> np.ndarray:
        """The factors from centroids of standardized object scores to the scale of the map."""
        return np.ones(self.directions.shape[1])

    @property
    def points(self) -> Points:
        """The categories at their centroids, and the numbers at their correlations.

        Whatever the criterion, a column's squared cosine is then its squared correlation with the
        object scores, and a term's parts add up to its discrimination if it is one variable.
        """
        whitening = self.whitening
        is_category = np.isin(np.arange(len(whitening.metric)), whitening.layout.indicators)
        metric = np.where(whitening.metric > 0, whitening.metric, np.nan)
        cross = whitening.covariance @ self.directions * self.object_scale
        return Points(
            np.where(is_category, whitening.metric, whitening.metric > 0),
            cross / np.where(is_category, metric, np.sqrt(metric))[:, None],
            np.where(is_category, (1 - metric) / metric, 1.0),
            np.zeros(len(metric), np.intp),
        )

    def notes(self) -> list[str]:
        notes = [] if self.neighbours is None else tied_axes(self.neighbours)
        notes += convergence_notes(self.records)
        notes += passive_notes(self.sample, self.whitening)
        design = self.sample.design
        deficient = [
            term.name
            for j, (term, rank) in enumerate(zip(design.terms, self.whitening.ranks, strict=True))
            if rank + (j in design.passive)
            < sum(len(part.labels) - (part.is_factor or part.is_fuzzy) for part in term.parts)
        ]
        if deficient:
            notes.append(
                f"Some columns are redundant in {listing(deficient)}. The variates are unique; of "
                "the scores that give them, the smallest are shown."
            )
        return notes + thin_data(self.sample)

    def score_errors(self, linear: Linearization, meat: np.ndarray, chunk: Chunk) -> np.ndarray:
        return self.object_errors(linear, chunk)

    def object_features(self) -> ObjectFeatures:
        whitening = self.whitening

        def features(chunk: Chunk) -> np.ndarray:
            columns = whitening.columns(chunk)
            return (
                np.vstack([columns, whitening.given(chunk)]) if whitening.slopes.size else columns
            )

        size = whitening.layout.size + whitening.slopes.shape[1]
        return ObjectFeatures(self.object_scores, RowScores(features, size), self.centroid_scale)

    def axis_derivatives(self, linear: Linearization) -> AxisDerivatives:
        """Linearize those features. A row also moves the scores' regression on the given terms."""
        found = linear.scores, self._scaled_directions(linear)
        if given := self.whitening.slopes.shape[1]:
            found = self._with_regression(*found, RowScores(self.whitening.given, given))
        return AxisDerivatives(*found)

    def _scaled_directions(self, linear: Linearization) -> list[Bread]:
        breads = ((linear.direction(dim), scale) for dim, scale in enumerate(self.object_scale))
        return [Bread(bread.matrix * scale, bread.start) for bread, scale in breads]

    def _with_regression(
        self, scores: RowScores, breads: list[Bread], regressors: RowScores
    ) -> tuple[RowScores, list[Bread]]:
        """Append to each dimension's weights those that keep its scores clear of `regressors`."""

        def products(chunk: Chunk) -> np.ndarray:
            x = self.object_scores(chunk)
            return (x[:, None] * regressors.function(chunk)).reshape(-1, len(chunk))

        parts = Packing(own=scores.size, products=(len(breads), regressors.size))
        return scores.beside(RowScores(products, len(breads) * regressors.size)), [
            Bread.stack([bread, Bread(-parts.unit("products", dim))], parts.size)
            for dim, bread in enumerate(breads)
        ]

    def object_weights(self, linear: Linearization) -> tuple[RowScores, list[np.ndarray]]:
        """Linearize the weights Y that give the standardized object scores x.

        Return row scores, and for each dimension the derivative of its column of Y by all of them.
        """
        weights, breads = (self.directions * self.object_scale).T, []
        parts = Packing(own=linear.scores.size, squares=(len(weights), 1))
        for dim, bread in enumerate(self._scaled_directions(linear)):
            moved = bread.padded(parts.size)
            stretch = weights[dim] @ self.whitening.covariance @ moved
            stretch[parts["squares", dim]] += 0.5
            breads.append(moved - np.outer(weights[dim], stretch))
        squares = RowScores(lambda chunk: self.object_scores(chunk) ** 2, len(weights))
        return linear.scores.beside(squares), breads

    def object_errors(
        self, linear: Linearization, chunk: Chunk, *, growth: Bread | None = None
    ) -> np.ndarray:
        """Return the standard errors of the scores of fixed profiles, as dimensions x rows.

        If the caller multiplies each dimension by an estimated factor, `growth` is the bread of
        that factor's logarithm, and the caller multiplies these errors by the factor too.
        """
        whitening = self.whitening
        scores, moves = self.object_weights(linear)
        if growth is not None:
            weights = (self.directions * self.object_scale).T
            for move, own, rate in zip(moves, weights, growth.padded(scores.size), strict=True):
                move += np.outer(own, rate)
        # A row also moves the mean of the scores, and their regression on the given terms.
        regressors = RowScores(whitening.regressors, 1 + whitening.slopes.shape[1])
        scores, breads = self._with_regression(scores, [Bread(move) for move in moves], regressors)
        meat, errors = self.sample.meat(scores), []
        for bread in breads:
            covariance = bread.covariance(meat)
            variances = [np.empty(0)]
            for batch in chunk.batches(len(covariance)):
                profiles = np.vstack([whitening.columns(batch), whitening.regressors(batch)])
                variances.append((profiles * (covariance @ profiles)).sum(axis=0))
            errors.append(np.sqrt(np.maximum(np.concatenate(variances), 0.0)))
        return np.array(errors)

    @property
    def discrimination(self) -> np.ndarray:
        """The covariances of the object scores' regressions on each term: m x p x p."""
        whitening = self.whitening
        fitted = whitening.reduce(whitening.covariance @ self.directions) * self.object_scale
        return np.add.reduceat(fitted[:, :, None] * fitted[:, None, :], whitening.bounds[:-1])

    def linear_discrimination(self, linear: Linearization) -> Derived:
        """Linearize each term's matrix, for the pairs of dimensions s <= t: pairs x terms, flat."""
        whitening = self.whitening
        scores, breads = self.object_weights(linear)
        cross = whitening.covariance @ self.directions * self.object_scale
        readers = self.coded.member * whitening.expand(whitening.reduce(cross)).T[:, None]
        shifts = regression_shifts(self.sample, whitening, cross)[..., None]

        def factors(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            fits = readers @ whitening.columns(chunk)
            return fits, self.object_scores(chunk)[:, None] - fits / 2 + shifts

        slopes = readers @ whitening.covariance
        return linear_pairs(self.discrimination, scores, slopes, breads, factors)


def linear_pairs(
    matrices: np.ndarray,
    scores: RowScores,
    slopes: np.ndarray,
    breads: Sequence[np.ndarray] | np.ndarray,
    factors: Callable[[Chunk], tuple[np.ndarray, np.ndarray]],
) -> Derived:
    """Linearize the entries s <= t of each set's symmetric matrix: pairs x sets, flat.

    An entry moves by ``slopes[s] @ breads[t]`` through the fit, by ``a[s] * b[t]`` for a row's
    `factors` (a, b), and by the same with s and t swapped.
    """
    pairs = list(combinations_with_replacement(range(len(breads)), 2))

    def direct(chunk: Chunk) -> np.ndarray:
        a, b = factors(chunk)
        return np.vstack([a[s] * b[t] + a[t] * b[s] for s, t in pairs])

    chain = np.vstack([slopes[s] @ breads[t] + slopes[t] @ breads[s] for s, t in pairs])
    return Derived.of(np.concatenate([matrices[:, s, t] for s, t in pairs]), scores, chain, direct)


def whiten_sample(sample: Sample) -> Whitening:
    """Run pass 1, and refuse a term that has no variation left."""
    design = sample.design
    whitening = whiten(design, sample.reduce(partial(moments, design.fitted_layout)))
    for term, rank in zip(design.terms, whitening.ranks, strict=True):
        if rank == 0:
            given = listing(each.name for each in design.given)
            cause = f"once {given} is partialled out" if given else "in the rows that are used"
            raise KettenringError(f"The term {term.name!r} is constant {cause}. Leave it out.")
    return whitening


def whiten_replicate(sample: Sample, chunk: Chunk) -> Whitening:
    return whiten(sample.design, moments(sample.design.fitted_layout, chunk))
