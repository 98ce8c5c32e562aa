"""One scoring of each variable that optimises an aspect, and what follows from its correlations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.estimators.iterative import IterativeCanonical
from kettenring.estimators.set_maps import Batch
from kettenring.inference.derived import Derived
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.inference.scores import RowScores
from kettenring.solvers.aspects import Path


class Scaling(IterativeCanonical):
    """Where the signs are free, every variable that has an order keeps its direction."""

    def sign_strengths(self, linear: Linearization, meat: np.ndarray) -> np.ndarray:
        strengths = super().sign_strengths(linear, meat)
        if self.criterion.sign_free:  # the sign is a convention, and not an estimate
            strengths[self._trends() != 0] = np.inf
        return strengths

    def _trends(self) -> np.ndarray:
        trends, scores = super()._trends(), self.whitening.expand(self.weights[:, 0])
        pieces = zip(self.sample.design.terms, self.coded.slices, strict=True)
        for position, (term, block) in enumerate(pieces):
            part = term.parts[0]
            if position in self.cones or term.is_block:
                continue
            own = scores[block][: len(part.labels) - part.has_missing]
            if part.coding == "numeric":
                trends[position] = np.sign(own[0])
            elif part.ordered:
                shares, ranks = self.mass[block][: len(own)], np.arange(len(own))
                slope = (shares * own) @ (ranks - np.average(ranks, weights=shares))
                trends[position] = np.sign(slope) * (abs(slope) > 1e-9)
        return trends


def moved_products(
    estimator: IterativeCanonical, linear: Linearization, probes: Sequence[tuple[int, np.ndarray]]
) -> tuple[RowScores, list[np.ndarray]]:
    """Linearize R z, for the correlations R of a dimension and a fixed vector z, in each probe.

    Return row scores that extend those of `linear`, and for each probe a sets x scores matrix.
    """
    whitening, coded = estimator.whitening, estimator.coded
    readers = {dim: estimator.reader(dim) for dim in {dim for dim, _ in probes}}

    def function(chunk: Chunk) -> np.ndarray:
        batch = Batch(whitening, chunk)
        variates = {dim: reader.of(batch) for dim, reader in readers.items()}
        return np.vstack([variates[dim] * (vector @ variates[dim]) for dim, vector in probes])

    added, moves = coded.count * len(probes), []
    crosses = {dim: reader.times(whitening.covariance) for dim, reader in readers.items()}
    for number, (dim, vector) in enumerate(probes):
        chain = crosses[dim] * vector[coded.owner] + coded.member * (vector @ crosses[dim])
        direct = np.eye(coded.count, added, k=number * coded.count)
        moves.append(np.hstack([chain @ linear.params[dim].padded(linear.scores.size), direct]))
    return linear.scores.beside(RowScores(function, added, whitening.layout.size)), moves


def path_estimates(estimator: IterativeCanonical, linear: Linearization, path: Path) -> Derived:
    """Linearize the squared multiple correlations of the equations, and then their coefficients."""
    r = estimator.stationary(0)[0].correlations
    residuals = path.residuals(r)
    scores, moves = moved_products(estimator, linear, [(0, row) for row in residuals])
    estimates = [1 - ((residuals @ r) * residuals).sum(axis=1)]
    breads = [-row[None] @ move for row, move in zip(residuals, moves, strict=True)]
    pieces = zip(path.equations, residuals, path.precisions(r), moves, strict=True)
    for (_, predictors), row, precision, move in pieces:
        estimates.append(-row[list(predictors)])
        breads.append(precision[list(predictors)] @ move)
    return Derived(np.concatenate(estimates), scores, Bread(np.vstack(breads)))
