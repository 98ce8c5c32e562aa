"""One scoring of each variable that optimises an aspect, and what follows from its correlations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kettenring.errors import Caution, listing
from kettenring.inference.sandwich import Bread, Derived, Linearization
from kettenring.methods.scaling.criteria import Path
from kettenring.methods.scaling.likelihood import LEAST_UNIQUENESS, FactorLikelihood
from kettenring.sets.iterative import IterativeCanonical
from kettenring.sets.products import moved_products
from kettenring.solvers.eigen import TIE, trend


class AspectScaling(IterativeCanonical):
    """Where the signs are free, every variable that has an order keeps its direction."""

    has_one_scoring = True

    def notes(self) -> list[str]:
        own = [*self._heywood_cases(), *self._degeneracy_notes(), *self.order_notes()]
        return own + super().notes()

    def sign_strengths(self, linear: Linearization, meat: np.ndarray) -> np.ndarray:
        strengths = super().sign_strengths(linear, meat)
        if self.criterion.sign_free:  # the sign is a convention, and not an estimate
            strengths[self._trends() != 0] = np.inf
        return strengths

    def _degeneracy_notes(self) -> list[str]:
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
                'missing="passive", or drop the cases that lack many answers.'
            )
        return [Caution(note) for note in notes]

    def factors(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the loadings and the uniquenesses, if the aspect is a factor model."""
        if not isinstance(self.criterion, FactorLikelihood):
            return None
        found = self.criterion.fit(self.stationary(0)[0].correlations)
        return found.loadings * np.where(found.loadings.sum(axis=0) < 0, -1, 1), np.exp(found.logs)

    def _heywood_cases(self) -> list[str]:
        factors = self.factors()
        floored = np.flatnonzero(factors[1] < 1.0001 * LEAST_UNIQUENESS if factors else [])
        note = (
            f"The uniqueness of {listing(self.sample.design.terms[j].name for j in floored)} "
            f"is at its floor of {LEAST_UNIQUENESS} (a Heywood case), and the errors take it "
            "as fixed there. The model may have too many factors, or too few variables."
        )
        return [Caution(note)] if len(floored) else []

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
                trends[position] = trend(own, self.mass[block][: len(own)])
        return trends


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
