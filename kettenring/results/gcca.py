"""The result of generalized canonical correlation analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from kettenring.errors import in_words, listing
from kettenring.estimators.canonical import Canonical
from kettenring.estimators.eigen import EigenCanonical
from kettenring.estimators.iterative import IterativeCanonical
from kettenring.estimators.lp import LpCanonical
from kettenring.estimators.monotone import has_order
from kettenring.inference.diagnostics import exact_relation
from kettenring.results.provenance import Method
from kettenring.results.transformations import Transformations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KETTENRING_1971 = (
    "Kettenring, J. R. (1971). Canonical analysis of several sets of variables. Biometrika, 58, "
    "433-451."
)
MEYER_1991 = (
    "Meyer, R. (1991). Canonical correlation analysis as a starting point for extensions of "
    "correspondence analysis. Statistique et Analyse des Données, 16, 55-77."
)


class GCCAResult(Transformations):
    """A generalized canonical correlation analysis.

    `params` holds scores with mean 0 and variance 1 in each set, and `dimensions` the criterion.
    The object scores have variance 1. They are the sum of the sets' variates, which for MAXVAR
    and MINVAR are weighted by the eigenvector of their correlations. An ordinal term whose rising
    scores run against the others is subtracted, and a note says so.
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
        if isinstance(estimator, LpCanonical):
            notes = [*notes, *estimator.spike_notes()]
        first = estimator.blocks.correlations(estimator.whitening.whitened, estimator.weights[:, 0])
        notes = [*notes, *_absent_sets(estimator), *_order(estimator)]
        super().__init__(estimator, call, notes + exact_relation(np.abs(first).min()))

    @property
    def _has_eigenvalues(self) -> bool:
        return isinstance(self._estimator, EigenCanonical)

    @property
    def _short_name(self) -> str:
        estimator = self._estimator
        power = f", p={estimator.p:g}" if isinstance(estimator, LpCanonical) else ""
        return self._criterion.upper() + power

    def _shares(self) -> dict[str, np.ndarray]:
        if self._has_eigenvalues and self._eigen_sense > 0:
            return {"share": self._estimator.values / self._whitening.ranks.sum()}
        return {}

    def _facts(self) -> list[tuple[str, str]]:
        call, *others = super()._facts()
        return [call, ("Criterion", f"{self._criterion.upper()}: {self._definition}"), *others]

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        ordered = has_order(self._sample.design)
        return super()._figures() + (self._transformation_figures() if ordered else [])

    def _method(self) -> Method:
        design = self._sample.design
        later = (
            "Later dimensions are further eigenvectors of the same problem."
            if self._has_eigenvalues
            else "In later dimensions, each set's variate is uncorrelated with its earlier ones."
        )
        if has_order(design):
            later += " Ordinal and monotone terms keep their order in dimension 1 only."
        given = in_words((term.name for term in design.given), 20)
        paragraph = (
            f"We related {in_words((term.name for term in design.terms), 20)} by generalized "
            f"canonical correlation analysis (Kettenring 1971; Meyer 1991)"
            f"{f', with {given} partialled out' if given else ''}. Each set is scored to give a "
            f"variate of unit variance. The criterion was {self._criterion.upper()}: "
            f"{self._definition}. {later}"
        )
        title = "Generalized canonical correlation analysis"
        return Method(title, paragraph, (KETTENRING_1971, MEYER_1991))


def _order(estimator: Canonical) -> list[str]:
    if not (isinstance(estimator, IterativeCanonical) and estimator.cones):
        return []
    terms, notes = estimator.sample.design.terms, estimator.order_notes
    if against := listing(terms[j].name for j in np.flatnonzero(estimator.loadings[:, 0] < 0)):
        notes.append(
            f"The rising scores of {against} run against dimension 1: high levels go with low "
            "object scores, so read their side of the map in reverse."
        )
    if estimator.params.shape[1] > 1:
        notes.append(
            "The order binds dimension 1 only. Later scores are free of it, and each set's variate "
            "is uncorrelated with its earlier ones."
        )
    return notes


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
