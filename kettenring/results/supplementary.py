"""Supplementary terms in a result: their tables, maps and tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.terms import label_index
from kettenring.errors import Caution, KettenringError, listing, warn
from kettenring.inference.diagnostics import THIN
from kettenring.inference.intervals import critical_value
from kettenring.inference.supplementary import Objects, Placement, Turns
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.base import Result
from kettenring.results.provenance import as_cases

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Supplementary:
    """Terms that are placed on the axes without shaping them.

    A category lies at the centroid of its cases' object scores. The errors and ellipses count
    the uncertainty of the axes too. The tests ask whether a term is unrelated to the active ones.
    """

    _index: pd.MultiIndex
    _is_category: np.ndarray
    _estimates: np.ndarray
    _covariances: np.ndarray
    _correlations: np.ndarray
    _statistic: np.ndarray
    _pvalue: np.ndarray
    _anova: pd.DataFrame
    _df: float

    @property
    def params(self) -> pd.DataFrame:
        """The coordinates of the categories, by (term, level)."""
        return self._wide(self._estimates, self._is_category)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        return self._wide(self._errors, self._is_category)

    @property
    def cos2(self) -> pd.DataFrame:
        """The squared correlation of each category's indicator with the object scores.

        In an analysis of the indicator matrix, it is the share of the category's squared distance
        from the origin that the axis shows.
        """
        return self._wide(self._correlations**2, self._is_category)

    @property
    def test_values(self) -> pd.DataFrame:
        """How many standard errors each category lies from where a random group would."""
        return self._wide(self._statistic, self._is_category)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations of the numeric columns with the object scores, by (term, level)."""
        return self._wide(self._estimates, ~self._is_category)

    @property
    def anova(self) -> pd.DataFrame:
        """One-way analysis of variance by (term, dim): `eta2`, and its F test."""
        return self._anova.copy()

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return coordinates and correlations, as `kind` says, with intervals and tests.

        The interval of a correlation is made on Fisher's z scale.
        """
        return self._long(alpha).reset_index()

    def ellipses(
        self, alpha: float = 0.05, dims: Sequence[int] = (1, 2), simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return a confidence ellipse for each category, as the fit does for the active ones."""
        axes, rows = frames.plane(dims, self._estimates.shape[1]), self._is_category
        if not rows.any():
            raise KettenringError("No supplementary term has categories. For codes, write C(x).")
        return frames.ellipse_table(
            self._estimates[rows][:, axes],
            self._errors[rows][:, axes],
            self._covariances[rows, axes[0], axes[-1]] * (len(axes) - 1),
            self._index[rows],
            alpha=alpha,
            df=self._df,
            simultaneous=simultaneous,
        )

    def __repr__(self) -> str:
        terms = listing(self._index.unique("term"))
        return f"<Supplementary {terms}; see .params, .correlations, .anova and .tidy()>"

    @property
    def _errors(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diagonal(self._covariances, axis1=1, axis2=2), 0.0))

    def _wide(self, values: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
        return frames.wide(values[rows], self._index[rows])

    def _long(self, alpha: float) -> pd.DataFrame:
        ndim, critical = self._estimates.shape[1], critical_value(alpha, self._df)
        estimates, errors = self._estimates.ravel(), self._errors.ravel()
        table = frames.wald_table(estimates, errors, critical, frames.long_index(self._index, ndim))
        numeric = np.repeat(~self._is_category, ndim)
        table.iloc[numeric] = frames.on_fisher_scale(table.iloc[numeric]).to_numpy()
        table.insert(0, "kind", np.where(numeric, "correlation", "coordinate"))
        return table.assign(statistic=self._statistic.ravel(), pvalue=self._pvalue.ravel())


class SupplementaryTerms(Result):
    """A result that places the terms of `supplementary=` on its axes.

    A subclass gives `_objects` and `_turns`, and puts `_supplementary_tables()` in its summary.
    """

    _kept_caches: tuple[str, ...] = (*Result._kept_caches, "_supplementary")
    _centroid_name = "Centroids of the object scores"

    @property
    def supplementary(self) -> Supplementary:
        """The supplementary terms: coordinates, correlations, errors, ellipses and tests."""
        if not self._sample.design.supplementary:
            raise KettenringError(
                'The fit has no supplementary terms. Name some, as in supplementary="~ age + sex".'
            )
        return self._supplementary

    def _objects(self) -> Objects:
        """Return the object scores, and the features of a row that they are linear in."""
        raise NotImplementedError

    def _turns(self) -> Turns:
        """Return the derivatives of the features' weights."""
        raise NotImplementedError

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self._sample, self._objects())

    @cached_property
    def _supplementary(self) -> Supplementary:
        placement, terms = self._placement, self._sample.design.supplementary
        index = pd.MultiIndex.from_product(
            [[term.name for term in terms], frames.dim_index(placement.estimates.shape[1])],
            names=["term", "dim"],
        )
        anova = pd.DataFrame({name: v.ravel() for name, v in placement.anova().items()}, index)
        warn(self._supplementary_notes())
        return Supplementary(
            label_index(terms),
            placement.is_category,
            placement.estimates,
            placement.covariances(self._turns()),
            placement.correlations,
            *placement.test_values(),
            anova,
            self._sample.sampling.df,
        )

    def _supplementary_notes(self) -> list[str]:
        parts = [part for term in self._sample.design.supplementary for part in term.parts]
        share, notes = self._sample.sampling.effective_share, []
        thin = [
            f"{part.name} {label} ({cases:g})"
            for part in parts
            for label, cases in zip(part.labels, part.cases, strict=False)
            if cases * share < THIN
        ]
        if thin:
            notes.append(f"Thin supplementary categories have unreliable errors: {listing(thin)}.")
        constant = [
            part.name
            for part in parts
            if (len(part.labels) == 1 if part.is_factor else part.span[0] == part.span[1])
        ]
        if constant:
            notes.append(f"Constant supplementary terms have no test: {listing(constant)}.")
        return [Caution(note) for note in notes]

    def _all_notes(self) -> list[str]:
        return super()._all_notes() + self._supplementary_notes()

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        own: dict[str, Callable[[float], pd.DataFrame]] = {
            "supplementary": lambda alpha: self.supplementary._long(alpha),
            "anova": lambda alpha: self.supplementary.anova,
        }
        return super()._components() | (own if self._sample.design.supplementary else {})

    def _supplementary_tables(self) -> list[Table]:
        terms = self._sample.design.supplementary
        if not terms:
            return []
        found, tables = self.supplementary, []
        estimates, errors = (
            frames.wide(v, found._index) for v in (found._estimates, found._errors)
        )
        table = frames.with_errors(estimates, errors)
        tests = {f"test{dim + 1}": values for dim, values in enumerate(found._statistic.T)}
        formats = dict.fromkeys(tests, ".2f")
        table, category = table.assign(**tests), found._is_category
        if category.any():
            parts = [part for term in terms for part in term.parts]
            cases = [n for part in parts for n in part.cases or [np.nan] * len(part.labels)]
            rows = table[category]
            rows.insert(0, "cases", as_cases(np.array(cases)[category]))
            footnote = (
                f"{self._centroid_name}. The errors count the uncertainty of the axes. A test "
                "value beyond about 2 in size sets the category apart from a random group."
            )
            title = "Supplementary categories, with standard errors and test values"
            tables.append(Table("supplementary", title, rows, formats, footnote))
        if not category.all():
            title = "Supplementary numbers: correlations with the object scores"
            footnote = "Among the cases that have the number. Test: t statistic."
            rows = table[~category]
            tables.append(Table("supplementary_numbers", title, rows, formats, footnote))
        corrected = "" if self._sample.sampling.is_simple else " Rao-Scott corrected."
        anova = Table(
            "anova",
            "Supplementary terms: one-way analysis of variance of the object scores",
            found.anova,
            footnote=f"Null hypothesis: the term is unrelated to the active ones.{corrected}",
            headings={"eta2": "Eta squared", "statistic": "F"},
        )
        return [*tables, anova]

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        own = {"supplementary": self._plot_supplementary, "circle": self._plot_circle}
        return super()._plots() | (own if self._sample.design.supplementary else {})

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        figures = super()._figures()
        if self._sample.design.supplementary:
            if self._placement.is_category.any():
                caption = "The supplementary categories, with 95% confidence regions."
                figures.append((caption, partial(self.plot, "supplementary")))
            if np.isfinite(self._placement.estimates[~self._placement.is_category]).any():
                caption = "Correlations of the supplementary numbers with the object scores."
                figures.append((caption, partial(self.plot, "circle")))
        return figures

    def _supplementary_points(self, *, numeric: bool = False) -> pd.DataFrame:
        """Return the coordinates, or the correlations, without the cost of their errors."""
        placement, index = self._placement, label_index(self._sample.design.supplementary)
        rows = placement.is_category != numeric
        return frames.wide(placement.estimates[rows], index[rows])

    def _plot_map(
        self,
        ax: Axes | None,
        *,
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        ellipses: bool = True,
        simultaneous: bool = False,
        supplementary: bool = True,
    ) -> Axes:
        axes, label = frames.plane(dims, self._ndim), frames.ellipse_label(alpha, simultaneous)
        points, names = self.params, []
        regions = self.ellipses(alpha, dims, simultaneous) if ellipses else None
        if supplementary and self._sample.design.supplementary:
            others = self._supplementary_points()
            # Some methods have one column of parameters, and object scores in several dimensions.
            if len(others) and others.shape[1] == self._ndim:
                points, names = pd.concat([points, others]), list(others.index.unique("term"))
                if regions is not None:
                    more = self.supplementary.ellipses(alpha, dims, simultaneous)
                    regions = pd.concat([regions, more])
        return self._draw_map(ax, axes, points, regions, label, names)

    def _plot_supplementary(
        self,
        ax: Axes | None,
        *,
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        ellipses: bool = True,
        simultaneous: bool = False,
    ) -> Axes:
        points = self._supplementary_points()
        if points.empty:
            raise KettenringError('No supplementary term has categories. Try plot("circle").')
        regions = self.supplementary.ellipses(alpha, dims, simultaneous) if ellipses else None
        axes, label = frames.plane(dims, points.shape[1]), frames.ellipse_label(alpha, simultaneous)
        return self._draw_map(ax, axes, points, regions, label, list(points.index.unique("term")))

    def _plot_circle(self, ax: Axes | None, *, dims: Sequence[int] = (1, 2)) -> Axes:
        from kettenring.report.plots.bars import vectors

        table = self._supplementary_points(numeric=True)
        if table.empty:
            raise KettenringError('No supplementary term is numeric. Try plot("supplementary").')
        axes = frames.plane(dims, table.shape[1])
        table.index = [term if term == level else f"{term}: {level}" for term, level in table.index]
        labels = [f"Correlation with dimension {axis + 1}" for axis in axes]
        return vectors(table.iloc[:, axes], axis_labels=labels, circle=True, ax=ax)
