"""The influence on what follows from the scores: objects, discrimination, correlations.

Each of these depends on the rows twice: directly through the moments, which adds row scores to
the estimator's own, and through the estimated scores, which is the chain rule on its bread.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.inference.estimator import SetsEstimator
from kettenring.inference.sandwich import Bread, Linearization, meats
from kettenring.inference.scores import RowScores
from kettenring.solvers.blocks import Blocks


@dataclass(frozen=True)
class Derived:
    """Estimates, and their bread on some row scores."""

    estimates: np.ndarray
    scores: RowScores
    bread: Bread


def object_weights(
    estimator: SetsEstimator, linear: Linearization
) -> tuple[RowScores, list[np.ndarray]]:
    """Linearize the weights Y that give the standardized object scores x.

    Return row scores, and for each dimension the derivative of its column of Y by all of them.
    """
    whitening, scale = estimator.whitening, estimator.object_scale
    squares = RowScores(lambda chunk: estimator.object_scores(chunk) ** 2, len(scale))
    scores = linear.scores.beside(squares)
    breads = []
    for dim, weights in enumerate((estimator.directions * scale).T):
        bread = linear.directions(dim) if linear.directions else linear.params[dim]
        moved = scale[dim] * bread.padded(scores.size)
        stretch = weights @ whitening.covariance @ moved
        stretch[linear.scores.size + dim] += 0.5
        breads.append(moved - np.outer(weights, stretch))
    return scores, breads


def object_errors(
    estimator: SetsEstimator, linear: Linearization, chunk: Chunk, *, growth: Bread | None = None
) -> np.ndarray:
    """Return the standard errors of the scores of fixed profiles, as dimensions x rows.

    If the caller multiplies each dimension by an estimated factor, `growth` is the bread of that
    factor's logarithm, and the caller multiplies these errors by the factor too.
    """
    whitening = estimator.whitening
    scores, breads = object_weights(estimator, linear)
    if growth is not None:
        weights, rates = (
            (estimator.directions * estimator.object_scale).T,
            growth.padded(scores.size),
        )
        breads = [b + np.outer(w, rate) for b, w, rate in zip(breads, weights, rates, strict=True)]

    def regressors(batch: Chunk) -> np.ndarray:
        return np.vstack([np.ones(len(batch)), whitening.given(batch)])

    def refits(batch: Chunk) -> np.ndarray:
        """A row moves the mean of the scores, and their regression on the given terms."""
        return (estimator.object_scores(batch)[:, None] * regressors(batch)).reshape(-1, len(batch))

    width = 1 + whitening.slopes.shape[1]
    both = scores.beside(RowScores(refits, len(breads) * width))
    (meat,) = meats(estimator.sample, [both])
    errors = []
    for dim, bread in enumerate(breads):
        shift = np.eye(width, both.size, k=scores.size + dim * width)
        covariance = Bread(np.vstack([Bread(bread).padded(both.size), -shift])).covariance(meat)
        variances = [np.empty(0)]
        for batch in chunk.batches(len(covariance)):
            profiles = np.vstack([whitening.columns(batch), regressors(batch)])
            variances.append((profiles * (covariance @ profiles)).sum(axis=0))
        errors.append(np.sqrt(np.maximum(np.concatenate(variances), 0.0)))
    return np.array(errors)


def discrimination_matrices(estimator: SetsEstimator) -> np.ndarray:
    """Return the covariances of the object scores' regressions on each term: m x p x p."""
    whitening = estimator.whitening
    fitted = whitening.reduce(whitening.covariance @ estimator.directions) * estimator.object_scale
    return np.add.reduceat(fitted[:, :, None] * fitted[:, None, :], whitening.bounds[:-1])


def discrimination(estimator: SetsEstimator, linear: Linearization) -> Derived:
    """Linearize each term's matrix, for the pairs of dimensions s <= t: pairs x terms, flat."""
    whitening = estimator.whitening
    coded = Blocks(np.diff(whitening.layout.bounds))
    scores, breads = object_weights(estimator, linear)
    cross = whitening.covariance @ estimator.directions * estimator.object_scale
    readers = coded.member * whitening.expand(whitening.reduce(cross)).T[:, None]
    pairs = list(combinations_with_replacement(range(len(breads)), 2))

    def function(chunk: Chunk) -> np.ndarray:
        fits, x = readers @ whitening.columns(chunk), estimator.object_scores(chunk)
        return np.vstack([fits[s] * x[t] + fits[t] * x[s] - fits[s] * fits[t] for s, t in pairs])

    slopes = readers @ whitening.covariance
    chain = np.vstack([slopes[s] @ breads[t] + slopes[t] @ breads[s] for s, t in pairs])
    matrices = discrimination_matrices(estimator)
    return Derived(
        np.concatenate([matrices[:, s, t] for s, t in pairs]),
        scores.beside(RowScores(function, len(chain))),
        Bread(np.hstack([chain, np.eye(len(chain))])),
    )


def unit_scores(estimator: SetsEstimator, dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sets that have a variate, its unit-variance scores (K x sets), and its scale."""
    whitening = estimator.whitening
    spread = Blocks(np.diff(whitening.layout.bounds)).spread(estimator.params[:, dim])
    variances = (spread * (whitening.covariance @ spread)).sum(axis=0)
    active = np.flatnonzero(variances > 1e-18)
    scale = np.sqrt(variances[active])
    return active, spread[:, active] / scale, scale


def induced_correlations(
    estimator: SetsEstimator, dim: int, linear: Linearization | None
) -> Derived:
    """Linearize the correlations of the variates, for the pairs j < l.

    Without the estimator's linearization the scores count as fixed: de Leeuw's (12),
    which is Isserlis's formula. The two agree if all regressions are linear.
    """
    whitening = estimator.whitening
    active, scores, scale = unit_scores(estimator, dim)
    cross = whitening.covariance @ scores
    first, second = np.triu_indices(scores.shape[1], 1)
    estimates = (scores.T @ cross)[first, second]

    def function(chunk: Chunk) -> np.ndarray:
        u = scores.T @ whitening.columns(chunk)
        return u[first] * u[second] - estimates[:, None] * (u[first] ** 2 + u[second] ** 2) / 2

    direct = RowScores(function, len(first), whitening.layout.size)
    if linear is None:
        return Derived(estimates, direct, Bread(np.eye(len(first))))
    own = linear.scores
    moved = linear.params[dim].padded(own.size)
    chain = np.zeros((len(first), own.size))
    for position, term in enumerate(active):
        block = whitening.layout.blocks[term]
        pairs = np.flatnonzero((first == position) | (second == position))
        others = first[pairs] + second[pairs] - position
        slopes = cross[block][:, others] - cross[block][:, [position]] * estimates[pairs]
        chain[pairs] += slopes.T @ moved[block] / scale[position]
    return Derived(estimates, own.beside(direct), Bread(np.hstack([chain, np.eye(len(first))])))
