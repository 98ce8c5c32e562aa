"""The tests of a two-way table: independence, the number of dimensions, and tau."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, check_choice, check_count, warn
from kettenring.estimators.canonical import whiten_sample
from kettenring.estimators.correspondence import Correspondence
from kettenring.estimators.two_way import tabulate
from kettenring.inference import association
from kettenring.inference.hypothesis import HypothesisTest, monte_carlo_pvalue, upper_tail
from kettenring.inference.intervals import check_alpha, value_interval
from kettenring.inference.permutation import shuffled
from kettenring.inference.resampling import Draws
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.independence import IndependenceTests, permutation_draws
from kettenring.results.two_way import TwoWayGeometry

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WHITENED = 2_000  # rows and columns, for the tests that use the Burt matrix
_NULL_WORK = 2e10  # draws x cells x rank that a scree plot may spend on its band
_SCREE_LENGTH = 12


class TwoWayTests(TwoWayGeometry, IndependenceTests):
    """Tests for a table of any size."""

    @property
    def tau(self) -> float:
        """Goodman and Kruskal's tau: the share of wrong guesses of the column that the row saves.

        It belongs to the observed table, whatever was fitted. ``tidy("tau")`` has its error.
        """
        return association.tau(self._estimator.observed)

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
        """
        check_choice("method", method, ("asymptotic", "permutation", "catanova"))
        if method == "catanova" and not self._sample.sampling.is_simple:
            raise KettenringError('Under a sampling design, use method="asymptotic".')
        null = "{} does not help to predict {}".format(*self._term_index)
        test = association.tau_test(
            self._sample, self._estimator.observed, null, classical=method == "catanova"
        )
        if method != "permutation":
            warn(self._sparse_notes())
            return test
        return self._permuted_test(test, association.tau, Draws(n_resamples, rng))

    def test_independence(
        self, method: str = "asymptotic", *, n_resamples: int = 999, rng: Any = None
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
        """
        draws = permutation_draws(method, n_resamples, rng)
        warn([] if draws else self._sparse_notes())
        if not self._is_large:
            return super().test_independence(method, n_resamples=n_resamples, rng=rng)

        def chi_square(table: Any) -> float:
            return self.nobs * association.total_inertia(table, "standard")

        (rows, columns), statistic = self._estimator.shape, chi_square(self._estimator.observed)
        df = (rows - 1) * (columns - 1)
        null = "{} and {} are mutually independent".format(*self._term_index)
        pvalue, reference = upper_tail(np.array(statistic), np.array(df), np.inf), "chi-square"
        if not self._sample.sampling.is_simple:
            pvalue, reference = np.array(np.nan), association.TOO_MANY_CELLS
        test = HypothesisTest(statistic, df, float(pvalue), null, reference)
        return self._permuted_test(test, chi_square, draws) if draws else test

    def test_partial_independence(
        self, dim: int = 1, method: str = "asymptotic", *, n_resamples: int = 999, rng: Any = None
    ) -> pd.DataFrame:
        """Return `test_independence` for each term: with two terms, the hypotheses are one."""
        check_count("dim", dim)
        test = self.test_independence(method, n_resamples=n_resamples, rng=rng)
        return pd.DataFrame([_row(test) | {"pvalue_holm": test.pvalue}] * 2, self._term_index)

    def test_dimensions(
        self,
        method: str = "asymptotic",
        *,
        alpha: float = 0.05,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Compare each principal inertia with what independence would give in its place.

        The inertias are the fit's own for least squares against independence. Otherwise they are
        those of the standard model, and with ``| z`` those of Yanai's analysis.

        Parameters
        ----------
        method : {"asymptotic", "permutation"}
            Draw Gaussian matrices, or permute the cases. Under a sampling design the Gaussian
            matrices are scaled by the mean design effect, a first-order correction.
        alpha : float
            `null_low` and `null_high` hold the central 1 - alpha of the null distribution.
        n_resamples, rng
            The number of draws, and their seed.

        Returns
        -------
        DataFrame
            By dimension: `statistic` (the inertia), `null_low`, `null_high`, `pvalue`.
        """
        estimator = self._estimator
        if not self._analysis.has_transition:
            return super().test_dimensions(method, alpha=alpha, n_resamples=n_resamples, rng=rng)
        assert isinstance(estimator, Correspondence)
        check_alpha(alpha)
        draws, observed = Draws(n_resamples, rng), estimator.spectrum**2
        if permutation_draws(method, n_resamples, rng):
            null = np.zeros((draws.count, len(observed)))
            for row, table in zip(null, self._permuted_tables(draws), strict=True):
                found = estimator.inertias_of(table)[: len(observed)]
                row[: len(found)] = found
        elif estimator.deviations.is_sparse:
            raise KettenringError(
                'The table is too large for Gaussian matrices. Use method="permutation", with a '
                "small n_resamples."
            )
        else:
            warn(self._sparse_notes())
            rows, columns = estimator.shape[0], estimator.deviations.columns
            model, cases = self._analysis.model, self._effective_cases
            null = association.null_inertias(model, rows, columns, cases, draws)
            observed, null = observed[: null.shape[1]], null[:, : len(observed)]
        low, high = np.quantile(null, [alpha / 2, 1 - alpha / 2], axis=0)
        table = pd.DataFrame({"statistic": observed, "null_low": low, "null_high": high})
        table["pvalue"] = monte_carlo_pvalue(observed, null)
        return table.set_axis(frames.dim_index(len(observed)))

    @property
    def _is_large(self) -> bool:
        return sum(self._estimator.shape) > _MOST_WHITENED and self._analysis.partial is None

    @property
    def _has_many_terms(self) -> bool:
        return False

    @cached_property
    def _whitening(self) -> Whitening:
        if self._is_large:
            raise KettenringError(f"This takes up to {_MOST_WHITENED:,} rows and columns in all.")
        return self._estimator.whitening or whiten_sample(self._sample)

    def _from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return (values - 1) ** 2

    def _permuted_tables(self, draws: Draws) -> Iterator[Any]:
        for chunk in shuffled(self._sample, draws):
            yield tabulate(self._estimator.shape, chunk) / self.nobs

    def _permuted_test(
        self, test: HypothesisTest, measure: Callable[[Any], float], draws: Draws
    ) -> HypothesisTest:
        null = np.array([measure(table) for table in self._permuted_tables(draws)])
        pvalue = float(monte_carlo_pvalue(np.array(measure(self._estimator.observed)), null))
        reference = f"{draws.count:,} permutations"
        return HypothesisTest(test.statistic, test.df, pvalue, test.null, reference)

    def _sparse_notes(self) -> list[str]:
        """Cochran's rule."""
        estimator, sampling = self._estimator, self._sample.sampling
        rows, columns = np.split(estimator.margins, [estimator.shape[0]])
        share = association.sparse_share(rows, columns, self.nobs * sampling.effective_share)
        if share <= 0.2:
            return []
        can_permute = sampling.is_simple and self._analysis.partial is None
        remedy = ' Use method="permutation".' if can_permute else ""
        return [
            Caution(
                f"{share:.0%} of the cells expect under 5 cases, so the large-sample tests of "
                f"independence are rough.{remedy}"
            )
        ]

    def _all_notes(self) -> list[str]:
        return super()._all_notes() + self._sparse_notes()

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        return super()._components() | {"tau": self._tau_table}

    def _tau_table(self, alpha: float) -> pd.DataFrame:
        observed, critical = self._estimator.observed, self._critical(alpha)
        parts = (association.tau_error, association.tau_bias)
        tau, error, bias = np.array([[self.tau], *([f(self._sample, observed)] for f in parts)])
        low, high = value_interval(tau, error, bias, critical, log_scale=False, bounds=(0.0, 1.0))
        table = frames.wald_table(tau, error, critical, self._term_index[1:])
        return table.assign(conf_low=low, conf_high=high)

    def _test_tables(self) -> list[Table]:
        test = self.test_independence()
        frame = pd.DataFrame([_row(test)], pd.Index(["all terms"], name="term"))
        tables = [Table("independence", "Test of independence", frame, footnote=_footnote(test))]
        if not self._analysis.model.symmetric and self._analysis.is_marginal:
            test = self.test_tau()
            frame = self._tau_table(0.05).assign(**_row(test))
            title = "Goodman and Kruskal's tau, with its bias-corrected 95% interval"
            tables.append(Table("tau", title, frame, footnote=_footnote(test)))
        return tables

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        plots = super()._plots()
        del plots["spectrum"]  # its limit laws are for many small sets
        return plots

    def _plot_scree(self, ax: Axes | None) -> Axes:
        from kettenring.report.plots.intervals import scree

        if self._analysis.loss != "ls":
            return super()._plot_scree(ax)
        values = self.inertia["estimate"].iloc[: max(_SCREE_LENGTH, self._ndim)]
        table, band = self.dimensions.reindex(values.index).assign(estimate=values), None
        rows, columns = self._estimator.shape
        work = rows * columns * max(min(rows, columns), 100.0)
        work = work if self._analysis.has_transition else float(rows + columns) ** 3
        draws = min(int(_NULL_WORK / work), 999)
        is_feasible = draws >= 99 and (self._sample.sampling.is_simple or rows * columns <= 2_500)
        if is_feasible and (self._analysis.has_transition or self._analysis.partial == "yanai"):
            null = self.test_dimensions(n_resamples=draws)
            band = null[["null_low", "null_high"]].set_axis(["low", "high"], axis=1)
        labels = {"band_label": "95% range under independence", "interval_label": "95% interval"}
        return scree(table, band=band, ylabel=self._value_name, ax=ax, **labels)


def _row(test: HypothesisTest) -> dict[str, float]:
    return {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}


def _footnote(test: HypothesisTest) -> str:
    return f"Null hypothesis: {test.null}. Reference: {test.distribution}."
