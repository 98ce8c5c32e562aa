"""One scoring of each variable that optimises an aspect, and what follows from its correlations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.errors import Caution, listing
from kettenring.estimators.iterative import IterativeCanonical
from kettenring.estimators.set_maps import Batch
from kettenring.inference.derived import Derived
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.inference.scores import RowScores
from kettenring.solvers.aspects import Path
from kettenring.solvers.eigen import TIE


class Scaling(IterativeCanonical):
    """Where the signs are free, every variable that has an order keeps its direction."""

    def sign_strengths(self, linear: Linearization, meat: np.ndarray) -> np.ndarray:
        strengths = super().sign_strengths(linear, meat)
        if self.criterion.sign_free:  # the sign is a convention, and not an estimate
            strengths[self._trends() != 0] = np.inf
        return strengths

    @property
    def degeneracy_notes(self) -> list[str]:
        """Warn of scores that gain their value from a quirk of the data."""
        terms, notes = self.sample.design.terms, []
        values, vectors = np.linalg.eigh(self.stationary(0)[0].correlations)
        related = np.flatnonzero((vectors[:, values < TIE] ** 2).sum(axis=1) > 1e-6)
        if len(related) and self.blocks.sizes[related].max() > 1:
            notes.append(
                f"The scores make {listing(terms[j].name for j in related)} exactly related, which "
                "may be all that they show. Look for a variable that repeats another, and for rare "
                "levels that share their cases."
            )
        if len(names := list(self._scoring_missingness())) > 1:
            notes.append(
                f"The scores of {listing(names)} mostly set missing values apart from observed "
                "ones, so the fit shows who did not answer, and not what was answered. Use "
                'missing="drop", or drop the cases that lack many answers.'
            )
        return [Caution(note) for note in notes]

    def _scoring_missingness(self) -> Iterator[str]:
        """Yield the terms that owe over half their variance to an indicator of missing values."""
        covariance = self.whitening.covariance
        for term, block in zip(self.sample.design.terms, self.coded.slices, strict=True):
            ends = block.start + np.cumsum([len(part.labels) for part in term.parts])
            columns = ends[[part.has_missing for part in term.parts]] - 1
            shared = covariance[columns, block] @ self.params[block, 0]
            if (shared**2 > 0.5 * covariance[columns, columns]).any():
                yield term.name

    def _flat_optimum(self, linear: Linearization, meat: np.ndarray) -> list[str]:
        note = Caution(
            "The optimum is flat: quite different scores do about as well, so their intervals are "
            "unreliable. Compare bootstrap(), or restrict the scores more."
        )
        return [note] if super()._flat_optimum(linear, meat) else []

    def _no_errors(self, dim: int, kink: str) -> Caution:
        cause = "other scores give the same value"
        cause = kink or (cause if self.records[0].converged else "the solver did not converge")
        return Caution(f"There are no standard errors, because {cause}.")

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
