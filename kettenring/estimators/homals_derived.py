"""What follows from a homogeneity analysis, with its influence: discrimination and rank one."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.terms import Part
from kettenring.estimators.homals import Homals
from kettenring.inference.derived import Derived, object_weights
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.inference.scores import RowScores
from kettenring.solvers.signs import first_positive


def centroid_breads(fit: Homals, linear: Linearization) -> np.ndarray:
    """Return the derivatives of the MCA1 quantifications: dimensions x coded columns x scores."""
    size = linear.scores.size
    breads = np.array([bread.padded(size) for bread in linear.params])
    if not fit.standard:
        return breads
    growth = linear.values.padded(size) / (2 * fit.values[:, None])
    return (
        breads * np.sqrt(fit.values)[:, None, None] + fit.centroids.T[..., None] * growth[:, None]
    )


def discrimination(fit: Homals, linear: Linearization) -> Derived:
    """Linearize each set's matrix, for the pairs of dimensions s <= t: pairs x sets, flat."""
    whitening, coded = fit.whitening, fit.coded
    pairs = list(combinations_with_replacement(range(len(fit.values)), 2))
    readers, breads = coded.member * fit.centroids.T[:, None], centroid_breads(fit, linear)
    slopes = (readers @ whitening.covariance) * coded.member
    chain = np.vstack([slopes[s] @ breads[t] + slopes[t] @ breads[s] for s, t in pairs])

    def function(chunk: Chunk) -> np.ndarray:
        variates = readers @ whitening.columns(chunk)
        return np.vstack([variates[s] * variates[t] for s, t in pairs])

    matrices = fit.discrimination
    return Derived(
        np.concatenate([matrices[:, s, t] for s, t in pairs]),
        linear.scores.beside(RowScores(function, len(chain))),
        Bread(np.hstack([chain, np.eye(len(chain))])),
    )


@dataclass(frozen=True)
class Single:
    """A variable quantified as ``outer(scores, weights)``, with scores of variance 1."""

    part: Part
    columns: slice
    scores: np.ndarray
    weights: np.ndarray


def singles(fit: Homals) -> list[Single]:
    """Return the variables of rank one: by restriction, or as numbers or binary variables."""
    found, stop = [], 0
    for part in (part for term in fit.sample.design.terms for part in term.parts):
        columns = slice(stop, stop := stop + len(part.labels))
        if part.monotone or part.name in fit.rank_one or len(part.labels) == 1 + part.is_factor:
            y, covariance = fit.centroids[columns], fit.whitening.covariance[columns, columns]
            variances, axes = np.linalg.eigh(y.T @ covariance @ y)
            length = np.sqrt(variances[-1]) if variances[-1] > 1e-20 else np.nan
            scores = y @ axes[:, -1] / length
            sign = _rising(part, scores, fit.mass[columns])
            found.append(Single(part, columns, sign * scores, sign * length * axes[:, -1]))
    return found


def loadings(fit: Homals) -> np.ndarray:
    """Return the correlations of each variable of rank one with the object scores."""
    cross = fit.whitening.covariance @ fit.directions * fit.object_scale
    return np.array([each.scores @ cross[each.columns] for each in singles(fit)])


def single_influence(fit: Homals, linear: Linearization) -> tuple[Derived, Derived]:
    """Linearize the scores of the variables of rank one, and their loadings (flat)."""
    found, whitening, ndim = singles(fit), fit.whitening, len(fit.values)
    scores, turns = object_weights(fit, linear)
    reader = np.zeros((len(found), whitening.layout.size))
    for row, each in zip(reader, found, strict=True):
        row[each.columns] = np.nan_to_num(each.scores)

    def function(chunk: Chunk) -> np.ndarray:
        variates = reader @ whitening.columns(chunk)
        products = variates[:, None] * fit.object_scores(chunk)
        return np.vstack([variates**2, products.reshape(-1, len(chunk))])

    both = scores.beside(RowScores(function, len(found) * (ndim + 1)))
    breads = centroid_breads(fit, linear)
    cross = whitening.covariance @ fit.directions * fit.object_scale
    moves, shifts = [], []
    for number, each in enumerate(found):
        slope, squared = reader[number] @ whitening.covariance, each.weights @ each.weights
        move = Bread(np.tensordot(each.weights / squared, breads[:, each.columns], 1))
        stretch = slope[each.columns] @ move.padded(both.size)
        stretch[scores.size + number] += 0.5
        moves.append(move.padded(both.size) - np.outer(each.scores, stretch))
        shift = np.eye(ndim, both.size, k=scores.size + len(found) + number * ndim)
        shift += Bread(slope @ np.array(turns)).padded(both.size)
        shifts.append(shift + cross[each.columns].T @ moves[-1])
    return (
        Derived(np.concatenate([each.scores for each in found]), both, Bread(np.vstack(moves))),
        Derived(loadings(fit).ravel(), both, Bread(np.vstack(shifts))),
    )


def _rising(part: Part, scores: np.ndarray, shares: np.ndarray) -> float:
    """Return the sign that makes scores rise with the levels, or a first coefficient positive."""
    if part.is_factor:
        places = np.arange(len(scores) - part.has_missing)
        shares = shares[places]
        trend = (shares * scores[places]) @ (places - shares @ places / shares.sum())
        if abs(trend) > 1e-9:
            return float(np.sign(trend))
    return float(first_positive(scores))
