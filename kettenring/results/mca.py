"""The result of multiple correspondence analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError
from kettenring.estimators.joint import JointMultiple
from kettenring.estimators.mca import EigenMultiple, Multiple, Plan
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.inertia import Inertia, Points
from kettenring.results.mca_objects import MultipleObjects
from kettenring.results.mca_text import FORM_NAMES, SCALING_NAMES, describe_method, fit_notes
from kettenring.results.provenance import Method, as_cases
from kettenring.results.sets import VariableSampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPECTRUM_ROWS = 10


class MCAResult(Inertia, MultipleObjects):
    """A multiple correspondence analysis.

    `params` holds the coordinates of the categories, `scores` those of the rows, and `dimensions`
    the principal inertias. `transform` places supplementary rows. A passive category has the mass
    0, and lies where its cases put it.
    """

    _value_name = "Principal inertia"
    _centroid_name = "Each lies at the centroid of its cases, scaled as the active ones"
    _marked_by, _marking_rule = "contribution", "categories that contribute"

    def __init__(self, estimator: Multiple, call: str, notes: Iterable[str]) -> None:
        kind = "Standard" if estimator.plan.scaling == "standard" else "Principal"
        self._set(_params_name=f"{kind} coordinates")
        super().__init__(estimator, call, [*notes, *fit_notes(estimator)])

    @property
    def total_inertia(self) -> float:
        """The inertia of the table that was analysed.

        For the adjusted form it is the mean inertia of the tables between variables, and for the
        joint form that of the Burt table with the fitted diagonal blocks.
        """
        return float(self._points.masses @ self._points.distances)

    @property
    def inertia(self) -> pd.DataFrame:
        """Every principal inertia that is not 0, whatever `ndim` is, with its shares.

        `share` and `cumulative` are parts of `total_inertia`. `share_benzecri` and
        `share_greenacre` count only what an axis has above the inertia 1/m of a lone variable.
        A joint analysis has its fitted dimensions only, and they have no shares of their own.
        """
        estimator = self._estimator
        if not isinstance(estimator, EigenMultiple):
            return pd.DataFrame({"estimate": estimator.values}, frames.dim_index(self._ndim))
        values = self._plan.inertias(estimator.all_roots)
        adjusted = self._plan.inertias(estimator.all_roots, "adjusted")
        if not (self._plan.is_unweighted and adjusted.any()):
            adjusted = np.full(len(adjusted), np.nan)
        terms = len(self._terms)
        between = self._points.masses @ self._between_distances * terms / (terms - 1)
        columns = {
            "estimate": values,
            "share": values / self.total_inertia,
            "cumulative": values.cumsum() / self.total_inertia,
            "share_benzecri": adjusted / adjusted.sum(),
            "share_greenacre": adjusted / between,
        }
        return pd.DataFrame(columns, frames.dim_index(len(values)))[values > 0]

    @property
    def cronbach_alpha(self) -> pd.Series:
        """The reliability of each dimension's object scores, as a sum of scored items."""
        estimator, terms = self._estimator, len(self._terms)
        ratio = estimator.term_variances.sum(axis=0) * estimator.object_scale**2
        alpha = terms / (terms - 1) * (1 - ratio)
        return pd.Series(alpha, frames.dim_index(self._ndim), name="cronbach_alpha")

    @property
    def burt(self) -> pd.DataFrame:
        """The cases in each pair of categories. Sampling weights are scaled to add up to `nobs`."""
        shares = self._estimator.shares
        table = self.nobs * (self._whitening.covariance + np.outer(shares, shares))
        return pd.DataFrame(table.round(8) + 0.0, self._index.copy(), self._index.copy())

    def chi_square(self) -> pd.DataFrame:
        """Split the sum of the chi-squares of all pairs of terms over all the axes.

        An axis with the indicator inertia L has n (m L - 1)^2 / 2, so the last axes count as the
        first do. The parts are descriptive: they are not chi-square variables, and have no
        correction for a design. `test_independence` splits the same sum by pair.
        """
        if not self._plan.is_plain:
            raise KettenringError(
                "The chi-squares split over the axes of a plain MCA only. Refit without passive "
                'categories, term_weights and form="joint", or use test_independence().'
            )
        parts = self.nobs * (self._spectrum - 1) ** 2 / 2
        share = parts / (parts.sum() if parts.sum() > 1e-12 else np.nan)
        columns = {"statistic": parts, "share": share, "cumulative": share.cumsum()}
        return pd.DataFrame(columns, frames.dim_index(len(parts)))

    def variable_sampling(self, *, alpha: float = 0.05) -> VariableSampling:
        """Return the errors if the terms, not the objects, are the sample (de Leeuw 1984).

        This is for a plain MCA of the indicator matrix, and it wants many terms. `scores_se`
        belongs to object scores with variance 1, whatever the scaling.
        """
        if self._plan.form != "indicator":
            raise KettenringError('Sampling of variables is defined for form="indicator" only.')
        return super().variable_sampling(alpha=alpha)

    @property
    def _plan(self) -> Plan:
        return self._estimator.plan

    @property
    def _has_eigenvalues(self) -> bool:
        return self._plan.is_plain

    def _from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return self._plan.inertias(values / len(self._terms)) if self._plan.is_plain else values

    def _burt_distances(self, *, between: bool) -> np.ndarray:
        """Return the squared distances of the Burt table's rows, or of their off-diagonal part."""
        estimator, covariance = self._estimator, self._whitening.covariance
        metric, squares = estimator.weights / estimator.shares, []
        for term, block in enumerate(estimator.coded.slices):
            counted = estimator.coded.owner != term if between else 1.0
            squares.append(covariance[block] ** 2 @ (metric * counted))
        return np.concatenate(squares) / estimator.shares**2

    @cached_property
    def _between_distances(self) -> np.ndarray:
        return self._burt_distances(between=True)

    def _find_points(self) -> Points:
        estimator, terms = self._estimator, len(self._terms)
        if isinstance(estimator, JointMultiple):
            within = ~estimator.problem.between * (estimator.loadings @ estimator.loadings.T)
            distances = self._between_distances + within**2 @ estimator.mass
        elif self._plan.form == "adjusted":
            distances = self._between_distances * terms / (terms - 1)
        elif self._plan.form == "burt":
            distances = self._burt_distances(between=False)
        else:
            distances = 1 / estimator.shares - 1
        return Points(estimator.mass, estimator.standard * np.sqrt(estimator.values), distances)

    def _shares(self) -> dict[str, np.ndarray]:
        table = self.inertia.iloc[: self._ndim]
        return {name: table[name].to_numpy() for name in table if name.startswith("share")}

    @property
    def _explained(self) -> float:
        """The share of the inertia between variables that a joint analysis fits."""
        estimator = self._estimator
        assert isinstance(estimator, JointMultiple)
        loss = estimator.problem.loss(estimator.loadings)
        return 1 - loss / float(estimator.mass @ self._between_distances)

    def _glance(self) -> dict[str, Any]:
        joint = {"share_explained": self._explained} if self._plan.form == "joint" else {}
        return {"total_inertia": self.total_inertia} | joint | super()._glance()

    def _method(self) -> Method:
        return describe_method(self._estimator)

    def _facts(self) -> list[tuple[str, str]]:
        call, *others = super()._facts()
        inertia = f"{self.total_inertia:.4g} in all, of {FORM_NAMES[self._plan.form]}"
        if self._plan.form == "joint":
            inertia += f"; the fit explains {self._explained:.1%} of that between variables"
        return [call, ("Inertia", inertia), ("Scaling", SCALING_NAMES[self._plan.scaling]), *others]

    def _all_notes(self) -> list[str]:
        notes = super()._all_notes()
        if self._plan.form != "joint" and self.inertia["share_benzecri"].isna().all():
            notes.append(
                "No principal inertia exceeds 1/m, so all adjusted inertias are 0 and have no "
                "shares: the axes show no association."
                if self._plan.is_unweighted
                else "Benzécri's and Greenacre's shares are not defined for unequal term_weights."
            )
        if self._plan.form == "adjusted" and (self.cos2.sum(axis=1) > 1 + 1e-9).any():
            notes.append(
                "Some qualities exceed 1: the adjusted axes overshoot those categories' "
                "associations. The joint form fits them by least squares."
            )
        return notes

    def _tables(self) -> list[Table]:
        cases = as_cases([n for term in self._terms for n in term.parts[0].cases])
        discrimination = self.discrimination
        title = "Discrimination: squared correlation ratio with the object scores"
        footnote = "Cronbach's alpha: " + ", ".join(f"{a:.3f}" for a in self.cronbach_alpha) + "."
        return [
            self._terms_table(),
            self._dimensions_table(),
            *self._inertia_tables(),
            *self._convergence_tables(),
            self._description_table(discrimination),
            self._params_table(cases=cases),
            self._contributions_table(),
            Table("discrimination", title, discrimination, footnote=footnote),
            *self._supplementary_tables(),
            *self._test_tables(),
        ]

    def _inertia_tables(self) -> list[Table]:
        if self._plan.form == "joint":
            return []
        footnote = (
            "Share: of the total inertia. Benzécri: of the sum of the adjusted inertias, which is "
            "optimistic. Greenacre: of the inertia between variables, which is conservative."
        )
        table = self.inertia.dropna(axis=1, how="all")
        footnote = footnote if "share_benzecri" in table else ""
        title, headings = "All principal inertias", {"estimate": "Inertia"}
        return [Table("inertia", title, table, {}, footnote, _SPECTRUM_ROWS, headings)]

    def _active_points(self, axis: int) -> pd.DataFrame:
        tables = {"estimate": self.params, "contribution": self.contributions, "cos2": self.cos2}
        columns = {name: table.iloc[:, axis] for name, table in tables.items()}
        return pd.DataFrame({"kind": "coordinate", **columns})[self._plan.is_active]

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        caption = "Discrimination of each term."
        return [*super()._figures(), (caption, partial(self.plot, "discrimination"))]

    def _plot_scree(self, ax: Axes | None) -> Axes:
        from kettenring.report.plots.intervals import scree

        if self._plan.is_plain:
            return super()._plot_scree(ax)
        values = self.inertia["estimate"].iloc[: max(_SPECTRUM_ROWS, self._ndim)]
        table = self.dimensions.reindex(values.index).assign(estimate=values)
        return scree(table, ylabel=self._value_name, ax=ax)
