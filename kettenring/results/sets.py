"""The result of any method that scores the coded columns of a formula's terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.terms import Term, label_index
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, check_choice, listing
from kettenring.inference import derived, stability
from kettenring.inference.diagnostics import thin_data, tied_axes
from kettenring.inference.estimator import SetsEstimator
from kettenring.inference.intervals import critical_value
from kettenring.inference.sandwich import meats
from kettenring.inference.supplementary import Objects, Turns, set_objects, set_turns
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.description import Description
from kettenring.results.independence import IndependenceTests
from kettenring.results.objects import ObjectScores
from kettenring.results.provenance import as_cases

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CORRELATED_TERMS = 10  # whose correlations a summary prints as a matrix
_MOST_PAIRS = 5_000


@dataclass(frozen=True, eq=False)
class InducedCorrelations:
    """Correlations of the sets' variates with their sampling covariance.

    Attributes
    ----------
    matrix : DataFrame
        Terms by terms.
    table : DataFrame
        By (term, other): `estimate`, `std_error`, and an interval made on Fisher's z scale.
    cov : DataFrame
        The covariance of those estimates. The pairs run down the columns of the matrix's lower
        triangle. Times `nobs`, it is the Gamma matrix of a weighted least squares fit.
    nobs : float
    """

    matrix: pd.DataFrame
    table: pd.DataFrame
    cov: pd.DataFrame
    nobs: float


@dataclass(frozen=True, eq=False)
class VariableSampling:
    """Errors when the terms are a sample of variables, and the objects are fixed.

    Attributes
    ----------
    dimensions : DataFrame
        `estimate`, `std_error`, and a t interval on one degree of freedom fewer than the terms.
    scores_se : DataFrame or None
        The errors of the object scores. None for streamed data.
    """

    dimensions: pd.DataFrame
    scores_se: pd.DataFrame | None


class SetsResult(Description, IndependenceTests, ObjectScores):
    """Scores for each set, and all that follows from them."""

    _estimator: SetsEstimator

    def __init__(self, estimator: SetsEstimator, call: str, notes: Iterable[str] = ()) -> None:
        sample = estimator.sample
        notes = [*notes, *_solver_notes(estimator), *thin_data(sample)]
        super().__init__(sample, estimator, label_index(sample.design.terms), call, notes)

    @property
    def discrimination(self) -> pd.DataFrame:
        """The squared correlation ratio of each term with the object scores.

        ``tidy("discrimination")`` has the standard errors, and the whole matrix of each term.
        """
        matrices = derived.discrimination_matrices(self._estimator)
        return frames.wide(np.diagonal(matrices, axis1=1, axis2=2), self._term_index)

    def correlations(self, dim: int = 1) -> pd.DataFrame:
        """Return the correlations of the variates of those sets that have one in `dim`."""
        axis = frames.dim_position(dim, self._ndim)
        active, scores, _ = derived.unit_scores(self._estimator, axis)
        matrix = scores.T @ self._whitening.covariance @ scores
        matrix = np.clip((matrix + matrix.T) / 2, -1.0, 1.0)
        np.fill_diagonal(matrix, 1.0)
        names = self._term_index[active]
        return pd.DataFrame(matrix, index=names, columns=names.rename(None))

    def induced_correlations(
        self, dim: int = 1, *, method: str = "delta", alpha: float = 0.05
    ) -> InducedCorrelations:
        """Return `correlations` with their errors and covariance, for a path or factor model.

        Parameters
        ----------
        dim : int
        method : {"delta", "isserlis"}
            "delta" counts the estimation of the scores. "isserlis" takes them as fixed, which is
            right if they make all regressions linear (de Leeuw 1984, (12)).
        alpha : float
        """
        check_choice("method", method, ("delta", "isserlis"))
        matrix, critical = self.correlations(dim), self._critical(alpha)
        first, second = np.triu_indices(len(matrix), 1)
        if len(first) > _MOST_PAIRS:
            raise KettenringError(
                f"The limit is {_MOST_PAIRS:,} pairs, and there are {len(first):,}."
            )
        linear = self._checked_delta().linearization if method == "delta" else None
        axis = frames.dim_position(dim, self._ndim)
        found = derived.induced_correlations(self._estimator, axis, linear)
        covariance = found.bread.covariance(meats(self._sample, [found.scores])[0])
        names = [matrix.index[first], matrix.index[second]]
        index = pd.MultiIndex.from_arrays(names, names=["term", "other"])
        errors = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        table = frames.on_fisher_scale(frames.wald_table(found.estimates, errors, critical, index))
        return InducedCorrelations(matrix, table, pd.DataFrame(covariance, index, index), self.nobs)

    def variable_sampling(self, *, alpha: float = 0.05) -> VariableSampling:
        """Return the errors if the terms, not the objects, are the sample (de Leeuw 1984).

        This is for MAXVAR and its equivalents, and it wants many terms.
        """
        if not self._has_eigenvalues or self._eigen_sense < 0:
            raise KettenringError("Sampling of variables is defined for MAXVAR and plain MCA only.")
        frame, values = self._sample.frame, self._estimator.values
        chunk = None if frame is None else self._sample.encode(frame)[0]
        errors, objects = stability.variable_sampling(self._whitening, self._ndim, chunk)
        errors *= values / self._spectrum[: len(values)]
        critical = critical_value(alpha, len(self._terms) - 1)
        table = frames.wald_table(values, errors, critical, frames.dim_index(len(values)))
        if objects is None or chunk is None or frame is None:
            return VariableSampling(table, None)
        return VariableSampling(table, self._on_frame(objects, chunk, frame))

    @property
    def _whitening(self) -> Whitening:
        return self._estimator.whitening

    @property
    def _terms(self) -> tuple[Term, ...]:
        return self._sample.design.terms

    @property
    def _term_index(self) -> pd.Index:
        return pd.Index([term.name for term in self._terms], name="term")

    def _object_errors(self, chunk: Chunk) -> np.ndarray:
        return derived.object_errors(self._estimator, self._checked_delta().linearization, chunk)

    def _objects(self) -> Objects:
        return set_objects(self._estimator)

    def _turns(self) -> Turns:
        return set_turns(self._estimator, self._checked_delta().linearization)

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        return super()._components() | {"discrimination": self._discrimination_table}

    def _linear_discrimination(self) -> derived.Derived:
        return derived.discrimination(self._estimator, self._checked_delta().linearization)

    def _discrimination_table(self, alpha: float) -> pd.DataFrame:
        found = self._linear_discrimination()
        errors = found.bread.errors(meats(self._sample, [found.scores])[0])
        pairs = combinations_with_replacement(self.discrimination.columns, 2)
        rows = [(term, *pair) for pair in pairs for term in self._term_index]
        index = pd.MultiIndex.from_tuples(rows, names=["term", "dim", "other_dim"])
        table = frames.wald_table(found.estimates, errors, self._critical(alpha), index)
        floor = np.where([row[1] == row[2] for row in rows], 0.0, -1.0)
        table["conf_low"] = np.maximum(table["conf_low"], floor)
        return table.assign(conf_high=np.minimum(table["conf_high"], 1.0))

    def _ways_to_leave_out(self) -> dict[str, Callable[[], tuple[np.ndarray, pd.Index]]]:
        ways = {"category": self._without_categories, "variable": self._without_terms}
        return super()._ways_to_leave_out() | ways

    def _without_categories(self) -> tuple[np.ndarray, pd.Index]:
        linear = self._checked_delta().linearization
        changes = stability.without_categories(self._sample, self._estimator, linear)
        return changes, self._index[self._sample.design.layout.indicators]

    def _without_terms(self) -> tuple[np.ndarray, pd.Index]:
        values = self._estimator.without_terms()
        if values is None:
            raise KettenringError("This method is not defined with a term left out. Refit instead.")
        return values - self._estimator.values, self._term_index

    def _tables(self) -> list[Table]:
        parts = [part for term in self._terms for part in term.parts]
        cases = [n for part in parts for n in part.cases or [self.nobs] * len(part.labels)]
        is_described = bool(self._sample.design.supplementary)
        return [
            self._terms_table(),
            self._dimensions_table(),
            *self._convergence_tables(),
            self._params_table(cases=as_cases(cases)),
            *self._relation_tables(),
            *([self._description_table(self.discrimination)] if is_described else []),
            *self._supplementary_tables(),
            *self._test_tables(),
        ]

    def _terms_table(self) -> Table:
        design, labels = self._sample.design, self._sample.variable_labels
        names = pd.Index([term.name for term in design.all_terms], name="term")
        roles = ["active"] * len(design.terms) + ["partialled out"] * len(design.given)
        table = pd.DataFrame(
            {
                "role": roles + ["supplementary"] * len(design.supplementary),
                "coding": [term.coding for term in design.all_terms],
                "columns": [len(term.labels) for term in design.all_terms],
                "rank": as_cases(
                    [*self._whitening.ranks, *[np.nan] * (len(names) - len(design.terms))]
                ),
                "label": [
                    "; ".join(labels[c] for c in dict.fromkeys(term.columns) if labels.get(c))
                    for term in design.request.terms
                ],
            },
            index=names,
        )
        needless = ["role"] * (len(names) == len(design.terms))
        needless += ["label"] * (not any(table["label"]))
        return Table("terms", "Terms", table.drop(columns=needless))

    def _convergence_tables(self) -> list[Table]:
        table = self.convergence.drop(columns=["history", "error"]).dropna(axis=1, how="all")
        if table.empty:
            return []
        if len(table) == 1:  # one run of the solver found all dimensions
            table = table.reset_index(drop=True)
        footnote = "Certified: proved to be the global optimum." if "certified" in table else ""
        return [Table("convergence", "Convergence", table, footnote=footnote)]

    def _relation_tables(self) -> list[Table]:
        """Return the tables on how the sets relate to each other and to the objects."""
        tables = []
        for dim in range(1, self._ndim + 1):
            table, title = self.correlations(dim), f"Correlations of the variates, dimension {dim}"
            if len(table) > _MOST_CORRELATED_TERMS:
                others = table.where(~np.eye(len(table), dtype=bool))
                table = others.agg(["min", "mean", "max"]).T.rename_axis("term")
                title += ": each with the others"
            tables.append(Table(f"correlations{dim}", title, table))
        title = "Discrimination: squared correlation ratio with the object scores"
        return [*tables, Table("discrimination", title, self.discrimination)]

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {"discrimination": self._plot_discrimination}

    def _plot_discrimination(self, ax: Axes | None, *, dims: Sequence[int] = (1, 2)) -> Axes:
        from kettenring.report.plots.bars import vectors

        table = self.discrimination
        axes = frames.plane(dims, table.shape[1])
        labels = [f"Discrimination in dimension {axis + 1}" for axis in axes]
        return vectors(table.iloc[:, axes], axis_labels=labels, ax=ax)


def _solver_notes(estimator: SetsEstimator) -> list[str]:
    notes = [] if estimator.neighbours is None else tied_axes(estimator.neighbours)

    def where(*dims: int) -> str:
        return f" in dimension {listing(dims)}" if len(estimator.records) > 1 else ""

    failed = [dim + 1 for dim, record in enumerate(estimator.records) if not record.converged]
    if failed:
        notes.append(
            Caution(
                f"The solver did not converge{where(*failed)}, so the estimates may be wrong. "
                "Raise max_iter."
            )
        )
    for dim, record in enumerate(estimator.records):
        if record.converged and not record.certified and record.starts_at_best == 1 < record.starts:
            notes.append(
                f"Only 1 of {record.starts} starts reached the best value{where(dim + 1)}. "
                "A better one may exist: raise n_starts."
            )
    ranks = zip(estimator.sample.design.terms, estimator.whitening.ranks, strict=True)
    deficient = [
        term.name
        for term, rank in ranks
        if rank < len(term.labels) - sum(part.is_factor for part in term.parts)
    ]
    if deficient:
        notes.append(
            f"Some columns are redundant in {listing(deficient)}. The variates are unique; of the "
            "scores that give them, the smallest are shown."
        )
    return notes
