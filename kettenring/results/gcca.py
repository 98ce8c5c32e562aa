"""The result of generalized canonical correlation analysis."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kettenring.errors import listing
from kettenring.estimators.canonical import Canonical
from kettenring.estimators.eigen import EigenCanonical
from kettenring.results.provenance import Method
from kettenring.results.sets import SetsResult

KETTENRING_1971 = (
    "Kettenring, J. R. (1971). Canonical analysis of several sets of variables. Biometrika, 58, "
    "433-451."
)
MEYER_1991 = (
    "Meyer, R. (1991). Canonical correlation analysis as a starting point for extensions of "
    "correspondence analysis. Statistique et Analyse des Données, 16, 55-77."
)


class GCCAResult(SetsResult):
    """A generalized canonical correlation analysis.

    `params` holds scores with mean 0 and variance 1 in each set, and `dimensions` the criterion.
    The object scores have variance 1. They are the sum of the sets' variates, which for MAXVAR
    and MINVAR are weighted by the eigenvector of their correlations.
    """

    _estimator: Canonical
    _criterion: str
    _definition: str

    def __init__(
        self, estimator: Canonical, criterion: str, definition: str, call: str, notes: Iterable[str]
    ) -> None:
        self._set(_criterion=criterion, _definition=definition)
        self._set(_value_name=f"Value of {criterion.upper()}")
        if isinstance(estimator, EigenCanonical):
            self._set(_eigen_sense=estimator.sense)
        super().__init__(estimator, call, [*notes, *_absent_sets(estimator)])

    @property
    def _has_eigenvalues(self) -> bool:
        return isinstance(self._estimator, EigenCanonical)

    def _shares(self) -> dict[str, np.ndarray]:
        if self._has_eigenvalues and self._eigen_sense > 0:
            return {"share": self._estimator.values / self._whitening.ranks.sum()}
        return {}

    def _facts(self) -> list[tuple[str, str]]:
        call, *others = super()._facts()
        return [call, ("Criterion", f"{self._criterion.upper()}: {self._definition}"), *others]

    def _method(self) -> Method:
        design = self._sample.design
        later = (
            "Later dimensions are further eigenvectors of the same problem."
            if self._has_eigenvalues
            else "In later dimensions, each set's variate is uncorrelated with its earlier ones."
        )
        given = listing((term.name for term in design.given), 20)
        paragraph = (
            f"We related {listing((term.name for term in design.terms), 20)} by generalized "
            f"canonical correlation analysis (Kettenring 1971; Meyer 1991)"
            f"{f', with {given} partialled out' if given else ''}. Each set is scored to give a "
            f"variate of unit variance. The criterion was {self._criterion.upper()}: "
            f"{self._definition}. {later}"
        )
        title = "Generalized canonical correlation analysis"
        return Method(title, paragraph, (KETTENRING_1971, MEYER_1991))


def _absent_sets(estimator: Canonical) -> list[str]:
    names = np.array([term.name for term in estimator.sample.design.terms], dtype=object)
    absent = ~estimator.active
    if isinstance(estimator, EigenCanonical):
        return [
            f"{listing(names[absent[:, dim]])} has no part in dimension {dim + 1}: its scores are "
            "shown as 0, and have no standard errors."
            for dim in np.flatnonzero(absent.any(axis=0))
        ]
    first = np.where(absent.any(axis=1), absent.argmax(axis=1), 0)
    return [
        f"{listing(names[first == dim])} has no rank left after dimension {dim}, and drops out: "
        "its later scores and errors are 0, and the criterion covers the other sets."
        for dim in np.unique(first[first > 0])
    ]
