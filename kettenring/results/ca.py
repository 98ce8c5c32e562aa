"""The result of a correspondence analysis of two variables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.crosstab import TableInput, as_table, texts
from kettenring.design.terms import label_index
from kettenring.errors import KettenringError, check_choice
from kettenring.estimators.correspondence import MOST_SCORES, Correspondence
from kettenring.estimators.table_losses import Likelihood
from kettenring.estimators.two_way import TwoWay, rescaled, scale_factors
from kettenring.estimators.yanai import Yanai
from kettenring.inference import derived, stability
from kettenring.inference.hypothesis import upper_tail
from kettenring.inference.sandwich import Bread
from kettenring.report.summary import Table
from kettenring.results import ca_methods, frames
from kettenring.results.objects import ObjectScores
from kettenring.results.provenance import Method, as_cases
from kettenring.results.two_way_supplementary import TwoWaySupplementary
from kettenring.results.two_way_tests import TwoWayTests
from kettenring.results.typical_rows import TypicalRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BIPLOTS = {
    "both": ("principal", "principal"),
    "rows": ("principal", "standard"),
    "columns": ("standard", "principal"),
}
_NAMES = {"principal": "Principal", "standard": "Standard", "gifi": "Gifi"}


class CAResult(TwoWaySupplementary, TwoWayTests, ObjectScores):
    """A correspondence analysis of a two-way table.

    `params` holds the coordinates, rows first, and `dimensions` the principal inertias. If the
    data were cases, `scores` holds the sum of each case's two coordinates, with variance 1. If
    they were a table, it holds the coordinates of the table's rows.
    """

    def __init__(
        self, estimator: TwoWay, table: TableInput | None, call: str, notes: Iterable[str]
    ) -> None:
        sample = estimator.sample
        self._set(_table=table, _params_name=f"{_NAMES[estimator.analysis.scaling]} coordinates")
        side = sample.design.terms[self._described_side].name
        self._set(_centroid_name=f"Each lies at the centroid of its cases, as scored by {side}")
        notes = [*notes, *ca_methods.notes(estimator)]
        super().__init__(sample, estimator, label_index(sample.design.terms), call, notes)

    @property
    def loss(self) -> float:
        """The value of the loss: the inertia that is left, the deviance, or the absolute errors."""
        estimator = self._estimator
        if self._analysis.loss == "ls":
            return max(estimator.total - float(estimator.values.sum()), 0.0)
        return self.deviance if self._analysis.loss == "ml" else estimator.records[0].history[-1]

    @property
    def deviance(self) -> float:
        """The likelihood ratio statistic of the RC(M) model against the saturated one."""
        return self._likelihood().deviance

    @property
    def df_resid(self) -> int:
        """The degrees of freedom of `deviance`: (rows - 1 - M)(columns - 1 - M)."""
        rows, columns = self._likelihood().shape
        return (rows - 1 - self._ndim) * (columns - 1 - self._ndim)

    @property
    def optima(self) -> pd.DataFrame:
        """The Gaussian model's positions of rows and columns, on one scale with variance 1.

        ``tidy("optima")`` has their errors.
        """
        self._need_gaussian()
        return frames.wide(self._estimator.axes.standard, self._index)

    @property
    def tolerances(self) -> pd.Series:
        """The width of the Gaussian curves on the scale of `optima`; see ``tidy("tolerances")``."""
        self._need_gaussian()
        widths = self._estimator.values**-0.25
        return pd.Series(widths, frames.dim_index(self._ndim), name="tolerance")

    @property
    def convergence(self) -> pd.DataFrame:
        """The optimiser's record: one row, since all dimensions are fitted at once.

        It has no rows for least squares. `history` holds the loss after each iteration, and for
        maximum likelihood the deviance over the cases.
        """
        table = super().convergence
        return table.set_axis(pd.Index(["all"][: len(table)], name="dim"))

    @property
    def scores(self) -> pd.DataFrame:
        """The scores of the cases, or the coordinates of a table's rows, on the data's index."""
        if self._table is None:
            return super().scores
        given = self._table.given
        if self._analysis.has_transition:
            return self.transform(given)
        rows = self.params.iloc[: self._estimator.shape[0]].droplevel(0)
        return rows.reindex(texts(given.rows)).set_axis(given.rows)

    def transform(self, new: Any, *, unseen: str = "raise") -> pd.DataFrame:
        """Score new data of the kind that was fitted: cases, or the rows of a table.

        Parameters
        ----------
        new : DataFrame, or anything else that was allowed in the fit
        unseen : {"raise", "missing"}
            What to do with a level, or a table's column, that the fit did not see: refuse it, or
            take those cases as missing.
        """
        if self._table is None:
            return super().transform(new, unseen=unseen)
        return self._project(new, 0, unseen)

    def augment(
        self, new: Any = None, *, se_fit: bool = False, unseen: str = "raise"
    ) -> pd.DataFrame:
        """Return the fitted data, or `new` data, with `scores` as columns dim1, ...

        With `se_fit`, columns se1, ... hold their standard errors: for the cases of the standard
        and Yanai's analyses, and for the active rows of a table.
        """
        if self._table is None:
            return super().augment(new, se_fit=se_fit, unseen=unseen)
        if se_fit and new is not None:
            raise KettenringError("For the errors of further rows, use supplementary_rows=.")
        added = self.scores if new is None else self.transform(new, unseen=unseen)
        if se_fit:
            errors = self.bse.iloc[: self._estimator.shape[0]].droplevel(0)
            added = frames.with_errors(added, errors.reindex(texts(added.index)))
        frame = new if isinstance(new, pd.DataFrame) else None
        if frame is None:
            frame = (self._table.given if new is None else as_table(new, "new")).frame()
        while added.columns.isin(frame.columns).any():
            added = added.add_prefix(".")
        return frame.assign(**{name: added[name].to_numpy() for name in added})

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of all coordinates, by (term, level, dim) both ways."""
        if not self._has_coordinate_errors and self._estimator.params.size > MOST_SCORES:
            raise KettenringError(" ".join(self._checked_delta().linearization.notes))
        return super().cov_params()

    def typical_rows(
        self, n_groups: int = 2, *, n_starts: int = 50, rng: Any = None
    ) -> TypicalRows:
        """Group the rows around axes that need not be orthogonal, in the model of this fit.

        Each row is attached to the one axis that shows it best, so that an axis is a pattern
        that rows really have, or its opposite (Escoufier, section 4.3).

        Parameters
        ----------
        n_groups : int
        n_starts : int
            The number of starts, against local optima.
        rng : int or numpy.random.Generator, optional
            The default is a fixed seed.
        """
        estimator = self._estimator
        if not isinstance(estimator, Correspondence):
            raise KettenringError('Typical rows need weights for the rows. Use partial="daudin".')
        labels = [self._labels(side) for side in (0, 1)]
        return TypicalRows(estimator.spelt_out(), labels, self._call, n_groups, n_starts, rng)

    def _likelihood(self) -> Likelihood:
        if not isinstance(self._estimator, Likelihood):
            raise KettenringError('Only a fit with loss="ml" has a deviance.')
        return self._estimator

    def _need_gaussian(self) -> None:
        if self._analysis.model.name != "gaussian":
            raise KettenringError('Only a fit with model="gaussian" has optima and tolerances.')

    def _object_errors(self, chunk: Chunk) -> np.ndarray:
        estimator = self._estimator
        if isinstance(estimator, Yanai):
            return derived.object_errors(
                estimator.canonical, estimator.canonical.linearize(), chunk
            )
        if not (self._analysis.is_standard and self._has_coordinate_errors):
            raise KettenringError(
                "The scores of the cases have errors in the standard and Yanai's analyses only, "
                "and not for a large table. See bse for those of the rows and columns."
            )
        # A score is the sum of two Gifi coordinates, over one plus the singular value.
        delta, singular, errors = self._checked_delta(), estimator.axes.singular, []
        row, column = chunk.codes[:2] + self._sample.design.layout.offsets[:, None]
        for dim, bread in enumerate(rescaled(estimator.axes, delta.linearization, "gifi")):
            sigma, value = singular[dim], delta.linearization.values.matrix[dim, bread.columns]
            weights = estimator.axes.standard[:, dim] / np.sqrt(2 + 2 * sigma)
            moves = (bread.matrix - np.outer(weights, value / (2 * sigma))) / (1 + sigma)
            both = Bread(moves).covariance(delta.meat)
            errors.append(both[row, row] + both[column, column] + 2 * both[row, column])
        return np.sqrt(np.maximum(errors, 0.0))

    @property
    def _short_name(self) -> str:
        analysis = self._analysis
        names = [analysis.model.name, analysis.loss != "ls" and analysis.loss, analysis.partial]
        return " ".join(name for name in names if name)

    def _method(self) -> Method:
        return ca_methods.method(self._estimator)

    def _facts(self) -> list[tuple[str, str]]:
        call, cases, errors = super()._facts()
        if self._analysis.loss in ("l1", "minimax"):
            errors = ("Errors", f"by bootstrap() only; {self._sample.sampling.description}")
        return [call, *ca_methods.facts(self._estimator), cases, errors]

    def _glance(self) -> dict[str, Any]:
        own: dict[str, Any] = {"loss": self.loss}
        if self._analysis.loss == "ls":
            own["total_inertia"] = self.total_inertia
        if self._analysis.loss == "ml":
            own |= {"deviance": self.deviance, "df_resid": self.df_resid}
        return own | super()._glance()

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        own = {"optima": self._optima_table, "tolerances": self._tolerances_table}
        return super()._components() | (own if self._analysis.model.name == "gaussian" else {})

    def _optima_table(self, alpha: float) -> pd.DataFrame:
        points, errors = self._estimator.axes.standard, self._spreads("standard")[:, :-1]
        index = frames.long_index(self._index, self._ndim)
        return frames.wald_table(points.ravel(), errors.ravel(), self._critical(alpha), index)

    def _tolerances_table(self, alpha: float) -> pd.DataFrame:
        inertias, widths = self._dimensions(alpha), self.tolerances
        errors = widths * inertias["std_error"] / inertias["estimate"] / 4
        low, high = inertias["conf_high"] ** -0.25, inertias["conf_low"] ** -0.25
        return pd.DataFrame(
            {"estimate": widths, "std_error": errors, "conf_low": low, "conf_high": high}
        )

    def _spreads(self, scaling: str, plane: Sequence[int] = (0,)) -> np.ndarray:
        """Return the errors of the coordinates in any scaling, then their covariance in a plane."""
        delta = self._checked_delta()
        breads = rescaled(self._estimator.axes, delta.linearization, scaling)
        across = breads[plane[0]].covariances(delta.meat, breads[plane[-1]]) * (len(plane) - 1)
        return np.column_stack([*(bread.errors(delta.meat) for bread in breads), across])

    def _ways_to_leave_out(self) -> dict[str, Callable[[], tuple[np.ndarray, pd.Index]]]:
        if not self._has_coordinate_errors:
            raise KettenringError(
                "Leaving out is approximated from the derivatives of the coordinates, and this fit "
                "has none: see the notes of its summary. Refit instead."
            )
        return super()._ways_to_leave_out() | {"category": self._without_categories}

    def _without_categories(self) -> tuple[np.ndarray, pd.Index]:
        linear = self._checked_delta().linearization
        return stability.without_categories(self._sample, self._estimator, linear), self._index

    def _tables(self) -> list[Table]:
        cases = [n for term in self._sample.design.terms for n in term.parts[0].cases]
        return [
            self._dimensions_table(),
            *self._inertia_tables(),
            *self._fit_tables(),
            self._description_table(),
            self._params_table(cases=as_cases(cases)),
            *self._gaussian_tables(),
            self._contributions_table(),
            *self._supplementary_tables(),
            *self._test_tables(),
        ]

    def _fit_tables(self) -> list[Table]:
        if self._analysis.loss == "ls":
            return []
        table = self.convergence[["converged", "iterations", "starts", "starts_at_best"]]
        footnote = ""
        own: dict[str, Any] = {"loss": self.loss}
        if self._analysis.loss == "ml":
            own = {"deviance": self.deviance, "df_resid": self.df_resid}
            if not self._sample.sampling.is_simple:
                footnote = (
                    "Under a sampling design the deviance is not chi-square, and has no test."
                )
            elif self.df_resid:
                own["pvalue"] = upper_tail(np.array(self.deviance), np.array(self.df_resid), np.inf)
                footnote = "Null hypothesis: the model holds. Reference: chi-square."
        table = pd.concat([pd.DataFrame(own, table.index), table], axis=1)
        return [Table("fit", "Fit", table.reset_index(drop=True), footnote=footnote)]

    def _gaussian_tables(self) -> list[Table]:
        if self._analysis.model.name != "gaussian":
            return []
        optima = frames.with_errors(
            self.optima, frames.wide(self._spreads("standard")[:, :-1], self._index)
        )
        footnote = "The standard deviation of the response curves, on the scale of the optima."
        return [
            Table("optima", "Optima, with standard errors", optima),
            Table(
                "tolerances",
                "Tolerances, with 95% intervals",
                self._tolerances_table(0.05),
                footnote=footnote,
            ),
        ]

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        plots = super()._plots() | {"biplot": self._plot_biplot}
        if self._table is not None:
            del plots["objects"]  # the rows are on the map
        return plots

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
        scalings = [self._analysis.scaling] * 2
        return self._draw(
            ax, scalings, dims, alpha if ellipses else None, simultaneous, supplementary
        )

    def _plot_biplot(
        self,
        ax: Axes | None,
        *,
        principal: str = "rows",
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        ellipses: bool = True,
        simultaneous: bool = False,
        supplementary: bool = True,
    ) -> Axes:
        from kettenring.report.plots.style import name_axes

        check_choice("principal", principal, _BIPLOTS)
        scalings = _BIPLOTS[principal]
        ax = self._draw(
            ax, scalings, dims, alpha if ellipses else None, simultaneous, supplementary
        )
        name_axes(ax, title="Rows in {}, columns in {} coordinates".format(*scalings))
        return ax

    def _draw(
        self,
        ax: Axes | None,
        scalings: Sequence[str],
        dims: Sequence[int],
        alpha: float | None,
        simultaneous: bool,
        supplementary: bool,
    ) -> Axes:
        plane, sides = frames.plane(dims, self._ndim), self._sample.design.layout.blocks
        axes, pairs = self._estimator.axes, list(zip(scalings, sides, strict=True))
        points = np.vstack(
            [axes.standard[b] * scale_factors(axes.singular, s)[0] for s, b in pairs]
        )
        table, regions, label, theirs = frames.wide(points, self._index), None, "", None
        if alpha is not None:
            options: dict[str, Any] = {"alpha": alpha, "simultaneous": simultaneous}
            spreads = np.vstack([self._spreads(scaling, plane)[side] for scaling, side in pairs])
            parts = points[:, plane], spreads[:, plane], spreads[:, -1], self._index
            regions = frames.ellipse_table(*parts, df=self._sample.sampling.df, **options)
            label = frames.ellipse_label(**options)
            theirs = methodcaller("ellipses", dims=dims, **options)
        placed = self._placed(scalings, theirs) if supplementary else []
        names = [name for each, _ in placed for name in each.index.unique("term")]
        table = pd.concat([table, *(each for each, _ in placed)])
        regions = None if regions is None else pd.concat([regions, *(each for _, each in placed)])
        return self._draw_map(ax, plane, table, regions, label, names)
