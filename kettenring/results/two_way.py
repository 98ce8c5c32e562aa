"""The geometry of a two-way analysis: inertia, reconstruction, and what the axes mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.errors import KettenringError, check_choice, check_count, listing
from kettenring.estimators.correspondence import Correspondence
from kettenring.estimators.two_way import Analysis, TwoWay, dense
from kettenring.estimators.yanai import Yanai
from kettenring.inference.delta import Delta
from kettenring.inference.sandwich import mean_scores
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.inertia import Inertia, Points

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TwoWayGeometry(Inertia):
    """Rows and columns as two clouds of points."""

    _estimator: TwoWay
    _value_name = "Principal inertia"

    @property
    def total_inertia(self) -> float:
        """The sum of all principal inertias. In the standard model it is chi-square over n."""
        self._need_least_squares("The total inertia")
        return self._estimator.total

    @property
    def inertia(self) -> pd.DataFrame:
        """The principal inertia of every axis that is not null, whatever `ndim` is.

        A large sparse table has the first ``ndim + 1`` only. The shares are of the total.
        """
        singular = self._estimator.spectrum
        share = singular**2 / self.total_inertia
        columns = {"estimate": singular**2, "share": share, "cumulative": share.cumsum()}
        return pd.DataFrame(columns | {"singular_value": singular}, frames.dim_index(len(share)))

    @property
    def contributions(self) -> pd.DataFrame:
        """Each point's part in the inertia of each dimension. Rows add up to 1, as columns do."""
        if isinstance(self._estimator, Yanai):  # a part of a quadratic form, which may be negative
            parts = self._estimator.axes.standard * self._estimator.loadings
            return frames.wide(parts, self._index)
        return super().contributions

    @property
    def cos2(self) -> pd.DataFrame:
        """The share of each point's squared distance from the origin that a dimension shows."""
        self._need_least_squares("A squared cosine")
        return super().cos2

    @property
    def discrimination(self) -> pd.DataFrame:
        """The squared correlation ratio of each term with the scores of the cases."""
        estimator = self._estimator
        if isinstance(estimator, Yanai):
            return frames.wide(np.tile((1 + estimator.correlations) / 2, (2, 1)), self._term_index)
        rows, columns = np.vsplit(estimator.variates, [estimator.shape[0]])
        means = np.vstack([estimator.observed @ columns, estimator.observed.T @ rows])
        means = estimator.variates + means / estimator.margins[:, None]
        between = np.add.reduceat(estimator.margins[:, None] * means**2, [0, len(rows)])
        return frames.wide(between / (2 + 2 * estimator.correlations), self._term_index)

    @property
    def cronbach_alpha(self) -> pd.Series:
        """The reliability of each dimension's scores of the cases, as a sum of two scored items."""
        r = self._estimator.correlations
        return pd.Series(2 * r / (1 + r), frames.dim_index(self._ndim), name="cronbach_alpha")

    def correlations(self, dim: int = 1) -> pd.DataFrame:
        """Return the correlation, among the cases, of the row and the column coordinates."""
        r = self._estimator.correlations[frames.dim_position(dim, self._ndim)]
        names = self._term_index
        return pd.DataFrame([[1.0, r], [r, 1.0]], names, names.rename(None))

    def chi_square(self, by: str = "dimension") -> pd.DataFrame:
        """Split Pearson's chi-square, uncorrected for any design, into `statistic` and `share`.

        Parameters
        ----------
        by : {"dimension", "category", "cell"}
            The rows add up to the whole, as the columns do. Cells also have the signed
            `residual`, whose square is their part.
        """
        check_choice("by", by, ("dimension", "category", "cell"))
        estimator, whole = self._estimator, self.nobs * self._estimator.total
        if not self._analysis.is_standard:
            raise KettenringError(
                "Only the standard analysis of the observed table splits chi-square. See inertia "
                "for this fit's own parts, and test_independence() for the statistic."
            )
        if by == "dimension":
            table = self.nobs * self.inertia[["estimate"]].set_axis(["statistic"], axis=1)
            if whole - table["statistic"].sum() > 1e-9 * whole:
                table.loc["others"] = whole - table["statistic"].sum()
        elif by == "category":
            parts = self.nobs * estimator.mass * estimator.distances
            table = pd.DataFrame({"statistic": parts}, self._index.copy())
        else:
            observed = self.nobs * dense(estimator.observed, "A split by cell")
            expected = self.reconstruct(0)
            residual = ((observed - expected) / np.sqrt(expected)).to_numpy().ravel()
            index = pd.MultiIndex.from_product([expected.index, expected.columns])
            table = pd.DataFrame({"residual": residual, "statistic": residual**2}, index)
        return table.assign(share=table["statistic"] / whole)

    def reconstruct(self, ndim: int | None = None) -> pd.DataFrame:
        """Return the table that the first `ndim` dimensions imply, in counts that add up to `nobs`.

        All dimensions of a least squares fit give back the table, and 0 what the model expects
        without them. With fewer, a cell may be negative, and a log model's total is only near
        `nobs`. The default is all that were fitted.
        """
        ndim = self._ndim if ndim is None else ndim
        check_count("ndim", ndim, 0)
        if ndim:
            frames.dim_position(ndim, self._ndim)
        table = self.nobs * self._estimator.rebuilt(ndim)
        if isinstance(self._estimator, Correspondence):
            table -= self._estimator.pseudocount
        return pd.DataFrame(table, *map(self._labels, (0, 1)))

    def _marking(self, axis: int) -> pd.DataFrame:
        """Return the points that contribute more than the average, in order along the axis."""
        parts = {"estimate": self.params, "contribution": self.contributions}
        if self._analysis.loss == "ls":
            parts["cos2"] = self.cos2
        table = pd.DataFrame({name: part.iloc[:, axis] for name, part in parts.items()})
        order = np.lexsort([table["estimate"], self._clouds])
        average = 1 / np.bincount(self._clouds)[self._clouds]
        return table.iloc[order[(table["contribution"].to_numpy() > average - 1e-12)[order]]]

    @property
    def _analysis(self) -> Analysis:
        return self._estimator.analysis

    @property
    def _term_index(self) -> pd.Index:
        return pd.Index([term.name for term in self._sample.design.terms], name="term")

    def _labels(self, side: int) -> pd.Index:
        term = self._sample.design.terms[side]
        return pd.Index(term.labels, name=term.name)

    def _need_least_squares(self, what: str) -> None:
        if self._analysis.loss != "ls":
            raise KettenringError(
                f'{what} needs loss="ls": the dimensions of loss="{self._analysis.loss}" are not '
                "orthogonal parts of the table. See `loss` for how well they fit."
            )

    def _find_points(self) -> Points:
        estimator = self._estimator
        principal = estimator.axes.standard * estimator.axes.singular
        clouds = np.repeat([0, 1], estimator.shape)
        return Points(estimator.mass, principal, estimator.distances, clouds)

    def _shares(self) -> dict[str, np.ndarray]:
        estimator = self._estimator
        return {"share": estimator.values / estimator.total} if self._analysis.loss == "ls" else {}

    def _dimensions(self, alpha: float) -> pd.DataFrame:
        """Square the intervals of the singular values, which are nearer to normal."""
        table, errors = super()._dimensions(alpha), self._errors
        singular = self._estimator.axes.singular
        centre = singular - errors.bias / (2 * singular)
        half = self._critical(alpha) * errors.values / (2 * singular)
        low, high = np.clip(centre - half, 0.0, singular), np.maximum(centre + half, singular)
        return table.assign(
            conf_low=low**2, conf_high=np.minimum(high**2, self._estimator.bounds[1])
        )

    @cached_property
    def _delta(self) -> Delta:
        """Count the cases that were added to each cell as sampled too (Gart's variance).

        Otherwise an empty cell, whose logarithm is the least certain, would add no error.
        """
        estimator, sample = self._estimator, self._sample
        delta = Delta(sample, estimator)
        if estimator.pseudocount and self._analysis.partial is None:
            scores = delta.linearization.scores
            codes = np.indices(estimator.shape).reshape(2, -1)
            grid = scores.moments(Chunk(codes, np.empty((0, codes.shape[1]))))
            added, offset = (
                estimator.pseudocount * grid.mass,
                grid.mean - mean_scores(sample, scores),
            )
            between = np.outer(offset, offset) * self.nobs / (self.nobs + added)
            delta.meat += (grid.covariance() + between) * added / self.nobs**2
        return delta

    @cached_property
    def _design_effects(self) -> tuple[np.ndarray, np.ndarray]:
        delta = self._checked_delta()
        plain = Delta(self._sample, self._estimator) if self._estimator.pseudocount else delta
        return plain.design_effects()

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {"discrimination": self._plot_discrimination}

    def _plot_discrimination(self, ax: Axes | None, *, dims: Sequence[int] = (1, 2)) -> Axes:
        from kettenring.report.plots.bars import vectors

        plane = frames.plane(dims, self._ndim)
        labels = [f"Discrimination in dimension {axis + 1}" for axis in plane]
        return vectors(self.discrimination.iloc[:, plane], axis_labels=labels, ax=ax)

    def _inertia_tables(self) -> list[Table]:
        if self._analysis.loss != "ls":
            return []
        table, footnote = self.inertia, f"Total inertia: {self.total_inertia:.6g}."
        if self._analysis.is_standard:
            table["statistic"] = self.nobs * table["estimate"]
        if table["cumulative"].iloc[-1] < 1 - 1e-9:
            footnote += " The later dimensions of this large table were not computed."
        headings = {"estimate": "Principal inertia", "statistic": "Chi-square"}
        title = "Decomposition of the inertia"
        return [Table("inertia", title, table, footnote=footnote, max_rows=12, headings=headings)]

    def _contributions_table(self) -> Table:
        if self._analysis.loss == "ls":
            return super()._contributions_table()
        parts = self.contributions.rename(columns=lambda name: name.replace("dim", "ctr"))
        return Table("contributions", "Contributions", pd.concat([self.masses, parts], axis=1))

    def _description_table(self) -> Table:
        rows, points, parts = {}, self.params, self.contributions
        for dim, term in product(points, self._term_index):
            own = parts[dim].loc[term].sort_values(ascending=False, kind="stable")
            places = points[dim].loc[term].reindex(own.index)
            ends = [own[sign * places > 0] for sign in (-1, 1)]
            marking = [end.index[: max((end > 1 / len(own)).sum(), 1)] for end in ends]
            rows[dim, term] = [listing(names, 3) for names in marking]
        index = pd.MultiIndex.from_tuples(rows, names=["dim", "term"])
        return Table(
            "description",
            "What each dimension opposes",
            pd.DataFrame(rows.values(), index, ["negative", "positive"]),
            footnote="At each end, the largest contributor, then any others above the average.",
        )
