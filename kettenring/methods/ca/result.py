"""The result of a correspondence analysis of two variables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from kettenring.errors import KettenringError, check_choice, check_count
from kettenring.inference.hypothesis import HypothesisTest, with_adjusted
from kettenring.methods.ca import association, hypotheses, plots, supplementary, tables, text
from kettenring.methods.ca.estimator import TwoWay
from kettenring.methods.ca.least_squares import MOST_SCORES
from kettenring.methods.ca.typical_rows import TypicalRows
from kettenring.results import frames
from kettenring.results.base import BASIC, Result
from kettenring.results.fit import Fit
from kettenring.results.inertia import CONTRIBUTIONS_FIGURE, point_masses
from kettenring.results.placed import Supplementary
from kettenring.results.plots import basic_figures
from kettenring.results.supplementary import supplementary_figures
from kettenring.sets.dimensions import supported_notes
from kettenring.sets.hypotheses import outcome, permutation_draws
from kettenring.sets.tables import discrimination


class CAResult(Result[TwoWay]):
    """A correspondence analysis of a two-way table.

    `params` holds the coordinates, rows first, and `dimensions` the principal inertias. If the
    data were cases, `scores` holds the sum of each case's two coordinates, with variance 1. If
    they were a table, it holds the coordinates of the table's rows.
    """

    _outline = replace(
        BASIC,
        wording=text.wording,
        notes=text.notes,
        tables=tables.summary_tables,
        supported=hypotheses.supported,
        summary_notes=lambda fit: [
            *supported_notes(fit),
            *hypotheses.sparse_notes(fit),
            *BASIC.summary_notes(fit),
            *supplementary.further_notes(fit),
        ],
        components=tables.components,
        glance=tables.glance,
        plots=plots.kinds,
        figures=lambda fit: basic_figures(fit) | CONTRIBUTIONS_FIGURE | supplementary_figures(fit),
        clouds=plots.clouds,
        score=tables.score,
        table=tables.active_counts,
        omissions=tables.omissions,
        marks=tables.marks,
        placement=supplementary.placement,
        place=supplementary.place_terms,
        placed_groups=supplementary.groups,
        quantities=supplementary.quantities,
    )

    @property
    def loss(self) -> float:
        """The value of the loss: the inertia that is left, the deviance, or the absolute errors."""
        return self._fit.estimator.loss

    @property
    def deviance(self) -> float:
        """The likelihood ratio statistic of the RC(M) model against the saturated one."""
        self._need_likelihood()
        return self.loss

    @property
    def df_resid(self) -> int:
        """The degrees of freedom of `deviance`: (rows - 1 - M)(columns - 1 - M)."""
        self._need_likelihood()
        return tables.residual_df(self._fit)

    @property
    def optima(self) -> pd.DataFrame:
        """The Gaussian model's positions of rows and columns, on one scale with variance 1.

        ``tidy("optima")`` has their errors.
        """
        return tables.optima(self._fit)

    @property
    def tolerances(self) -> pd.Series:
        """The width of the Gaussian curves on the scale of `optima`; see ``tidy("tolerances")``."""
        return tables.tolerances(self._fit)

    @property
    def convergence(self) -> pd.DataFrame:
        """The optimiser's record: one row, since all dimensions are fitted at once.

        It has no rows for least squares. `history` holds the loss after each iteration, and for
        maximum likelihood the deviance over the cases.
        """
        table = super().convergence
        return table.set_axis(pd.Index(["all"][: len(table)], name="dim"))

    @property
    def total_inertia(self) -> float:
        """The sum of all principal inertias. In the standard model it is chi-square over n."""
        tables.need_least_squares(self._fit, "The total inertia")
        return self._fit.estimator.total

    @property
    def inertia(self) -> pd.DataFrame:
        """The principal inertia of every axis that is not null, whatever `ndim` is.

        A large sparse table has the first ``ndim + 1`` only. The shares are of the total.
        """
        return tables.inertia(self._fit)

    @property
    def masses(self) -> pd.Series:
        """The weight of each point, by (term, level)."""
        return point_masses(self._fit)

    @property
    def contributions(self) -> pd.DataFrame:
        """Each point's part in the inertia of each dimension. Rows add up to 1, as columns do."""
        return frames.wide(self._fit.estimator.points.contributions, self._fit.index)

    @property
    def signed_contributions(self) -> pd.DataFrame:
        """`contributions` with the signs of the coordinates."""
        return frames.wide(self._fit.estimator.points.signed_contributions, self._fit.index)

    @property
    def cos2(self) -> pd.DataFrame:
        """The share of each point's squared distance from the origin that a dimension shows."""
        tables.need_least_squares(self._fit, "A squared cosine")
        return frames.wide(self._fit.estimator.points.cos2, self._fit.index)

    @property
    def discrimination(self) -> pd.DataFrame:
        """The squared correlation ratio of each term with the scores of the cases."""
        return discrimination(self._fit)

    @property
    def cronbach_alpha(self) -> pd.Series:
        """The reliability of each dimension's scores of the cases, as a sum of two scored items."""
        alpha = self._fit.estimator.cronbach_alpha
        return pd.Series(alpha, frames.dim_index(len(alpha)), name="cronbach_alpha")

    @property
    def tau(self) -> float:
        """Goodman and Kruskal's tau: the share of wrong guesses of the column that the row saves.

        It belongs to the observed table, whatever was fitted. ``tidy("tau")`` has its error.
        """
        return association.tau(self._fit.estimator.observed)

    @property
    def supplementary_rows(self) -> Supplementary:
        """The rows of `supplementary_rows=`: coordinates, errors, cosines and test values."""
        return Supplementary(supplementary.further_group(self._fit, 0), self._fit)

    @property
    def supplementary_columns(self) -> Supplementary:
        """The columns of `supplementary_columns=`, as for the rows."""
        return Supplementary(supplementary.further_group(self._fit, 1), self._fit)

    def project(self, table: Any, side: str = "rows") -> pd.DataFrame:
        """Place further rows or columns by the transition formula, in the scaling of `params`.

        The fitted table's own rows and columns come back as their coordinates.

        Parameters
        ----------
        table : DataFrame, array or sparse matrix
            Counts, laid out as the fitted table is. A frame is matched by its labels.
        side : {"rows", "columns"}
            Which of the two to place.

        Returns
        -------
        DataFrame
            A row for each point, with the columns dim1, dim2, ...

        Examples
        --------
        >>> from kettenring import ca, datasets
        >>> fit = ca(datasets.smoke())
        >>> fit.project(datasets.smoke().head(2)).round(2).to_numpy()
        array([[ 0.07,  0.19],
               [-0.26,  0.24]])
        """
        check_choice("side", side, supplementary.SIDES)
        return supplementary.project(self._fit, table, supplementary.SIDES.index(side), "raise")

    def correlations(self, dim: int = 1) -> pd.DataFrame:
        """Return the correlation, among the cases, of the row and the column coordinates.

        Parameters
        ----------
        dim : int
            The dimension, counted from 1.

        Returns
        -------
        DataFrame
            A square matrix, by term.
        """
        r, names = self._fit.estimator.correlations[self._fit.axis(dim)], self._fit.term_index
        return pd.DataFrame([[1.0, r], [r, 1.0]], names, names.rename(None))

    def chi_square(self, by: str = "dimension") -> pd.DataFrame:
        """Split Pearson's chi-square, uncorrected for any design, into `statistic` and `share`.

        Parameters
        ----------
        by : {"dimension", "category", "cell"}
            The rows add up to the whole, as the columns do. Cells also have the signed
            `residual`, whose square is their part.

        Returns
        -------
        DataFrame
            A row for each dimension, category or cell.

        Examples
        --------
        >>> from kettenring import ca, datasets
        >>> fit = ca(datasets.smoke())
        >>> fit.chi_square()["statistic"].round(1).tolist()
        [14.4, 1.9, 0.1]
        """
        return tables.chi_square(self._fit, by)

    def reconstruct(self, ndim: int | None = None) -> pd.DataFrame:
        """Return the table that the first `ndim` dimensions imply, in counts that add up to `nobs`.

        All dimensions of a least squares fit give back the table, and 0 what the model expects
        without them. With fewer, a cell may be negative, and a log model's total is only near
        `nobs`. The default is all that were fitted.

        Parameters
        ----------
        ndim : int, optional
            How many dimensions to use.

        Returns
        -------
        DataFrame
            Laid out as the fitted table is.

        Examples
        --------
        >>> from kettenring import ca, datasets
        >>> fit = ca(datasets.smoke())
        >>> fit.reconstruct(1).iloc[0].round(1).tolist()
        [3.8, 2.5, 3.4, 1.3]
        """
        return tables.reconstruct(self._fit, self._fit.ndim if ndim is None else ndim)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of all coordinates, by (term, level, dim) both ways.

        Returns
        -------
        DataFrame
            A square matrix. The roots of its diagonal are the standard errors.
        """
        fit = self._fit
        if not supplementary.has_coordinate_errors(fit) and fit.estimator.params.size > MOST_SCORES:
            raise KettenringError(" ".join(fit.errors.notes))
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

        Returns
        -------
        TypicalRows
            The `axes`, each row's axis in `groups`, and a `plot`.

        Examples
        --------
        >>> from kettenring import ca, datasets
        >>> fit = ca(datasets.smoke())
        >>> fit.typical_rows(2).groups.nunique()
        2
        """
        fit: Fit = self._fit
        if fit.estimator.analysis.partial == "yanai":
            raise KettenringError('Typical rows need weights for the rows. Use partial="daudin".')
        labels = [supplementary.side_labels(fit, side) for side in (0, 1)]
        return TypicalRows(fit.estimator.spelt_out(), labels, fit.call, n_groups, n_starts, rng)

    def test_tau(
        self, method: str = "asymptotic", *, n_resamples: int = 999, rng: Any = None
    ) -> HypothesisTest:
        """Test that tau is 0, by Light and Margolin's statistic (n - 1)(columns - 1) tau.

        Parameters
        ----------
        method : {"asymptotic", "permutation", "catanova"}
            "catanova" refers it to chi-square, as they did. That rejects too often unless the
            columns are equally frequent; "asymptotic" corrects for it, and for any design.
        n_resamples, rng
            For permutations. The default seed is fixed.

        Returns
        -------
        HypothesisTest
            With `statistic`, `df` and `pvalue`.
        """
        return hypotheses.tau_test(self._fit, method, n_resamples, rng)

    def test_independence(
        self,
        method: str = "asymptotic",
        *,
        n_resamples: int = 999,
        rng: Any = None,
        adjust: str = "holm",
    ) -> HypothesisTest:
        """Test that rows and columns are independent, by Pearson's chi-square.

        With ``| z``, test that they are uncorrelated once z is partialled out.

        Parameters
        ----------
        method : {"asymptotic", "permutation"}
            Under a sampling design, or with terms partialled out, the asymptotic test has a
            second-order Rao-Scott correction, and permutations do not apply.
        n_resamples, rng
            For permutations. The default seed is fixed.
        adjust : str
            As for the other methods. One pair has nothing to adjust for.

        Returns
        -------
        HypothesisTest
            With `statistic`, `df` and `pvalue`, and each pair's test in `pairwise`.
        """
        draws = permutation_draws(method, n_resamples, rng)
        return hypotheses.table_test(self._fit, draws, adjust)

    def test_partial_independence(
        self,
        dim: int = 1,
        method: str = "asymptotic",
        *,
        n_resamples: int = 999,
        rng: Any = None,
        adjust: str = "holm",
    ) -> pd.DataFrame:
        """Return `test_independence` for each term: with two terms, the hypotheses are one.

        Parameters
        ----------
        dim : int
            The dimension, counted from 1.
        method : {"asymptotic", "permutation"}
            Where the p-values come from.
        n_resamples : int
            The number of permutations.
        rng : int or numpy.random.Generator, optional
            The default is a fixed seed.
        adjust : str
            How the p-values allow for their number, as in `test_independence`.

        Returns
        -------
        DataFrame
            `statistic`, `df`, `pvalue` and the adjusted p-value, by term.
        """
        check_count("dim", dim)
        test = self.test_independence(method, n_resamples=n_resamples, rng=rng, adjust=adjust)
        columns = with_adjusted(pd.DataFrame([outcome(test)]), adjust)
        return pd.DataFrame(columns).iloc[[0, 0]].set_axis(self._fit.term_index)

    def test_dimensions(
        self,
        method: str = "asymptotic",
        *,
        alpha: float = 0.05,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Test each dimension, given the earlier ones, by the chi-square that those leave.

        Read down to the first that is not rejected. The inertias are the fit's own for least
        squares against independence. Otherwise they are those of the standard model, and with
        ``| z`` those of Yanai's analysis.

        Parameters
        ----------
        method : {"asymptotic", "permutation"}
            Under a sampling design each asymptotic test has a second-order Rao-Scott correction.
            Permutations serve dimension 1 alone, since they would undo the earlier dimensions too.
        alpha : float
            An inertia lies between `null_low` and `null_high` if its residual chi-square is in the
            central 1 - alpha of the null distribution.
        n_resamples, rng
            The number of permutations, and their seed.

        Returns
        -------
        DataFrame
            By dimension: `statistic` (the inertia), `null_low`, `null_high`, `pvalue`. Where
            there is no test they are NaN, and ``attrs["note"]`` says why.
        """
        return hypotheses.inertia_tests(self._fit, method, alpha, n_resamples, rng)

    def _need_likelihood(self) -> None:
        if self._fit.estimator.analysis.loss != "ml":
            raise KettenringError('Only a fit with loss="ml" has a deviance.')
