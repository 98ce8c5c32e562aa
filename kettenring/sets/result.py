"""The result of any method that scores the coded columns of a formula's terms."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from kettenring.errors import KettenringError
from kettenring.inference.hypothesis import HypothesisTest
from kettenring.results.base import BASIC
from kettenring.results.derived import Quantity, supplementary_quantities
from kettenring.results.estimates import changes_table, without_levels
from kettenring.results.fit import Fit
from kettenring.results.numbers import has_numbers
from kettenring.sets import dimensions, hypotheses, tables
from kettenring.sets.estimator import SetsEstimator
from kettenring.sets.other_errors import (
    InducedCorrelations,
    VariableSampling,
    induced,
    sample_variables,
)
from kettenring.sets.transformations import long_transformations, plot_transformations
from kettenring.sets.variates import SETS_VARIATES, VariatesResult

S = TypeVar("S", bound=SetsEstimator, covariant=True)


def _without_terms(fit: Fit[SetsEstimator]) -> pd.DataFrame:
    if (values := fit.estimator.without_terms()) is None:
        raise KettenringError("This method is not defined with a term left out. Refit instead.")
    return changes_table(fit, values - fit.estimator.values, fit.term_index)


def _plots(fit: Fit[SetsEstimator]) -> dict[str, Any]:
    own = {"spectrum": hypotheses.plot_spectrum, "discrimination": tables.plot_discrimination}
    scree = {"scree": dimensions.plot_eigenvalues} if fit.estimator.is_maxvar else {}
    return {**BASIC.plots(fit), **own, **scree}


def _quantities(fit: Fit) -> dict[str, Quantity]:
    """Numeric columns are read by their loadings, so the bootstrap follows those."""
    loadings = Quantity(
        fit.index, lambda fit: SETS_VARIATES.table(fit, "loadings").to_numpy(), (-1.0, 1.0)
    )
    return supplementary_quantities(fit) | ({"loadings": loadings} if has_numbers(fit) else {})


SETS = replace(
    BASIC,
    tables=tables.set_tables,
    summary_notes=lambda fit: [
        *dimensions.supported_notes(fit),
        *hypotheses.partial_notes(fit),
        *BASIC.summary_notes(fit),
    ],
    supported=dimensions.supported,
    components=lambda fit: {
        **BASIC.components(fit),
        "discrimination": tables.long_discrimination,
        **SETS_VARIATES.components(),
    },
    glance=lambda fit: hypotheses.outcome(hypotheses.unlabelled_test(fit)),
    plots=_plots,
    omissions=lambda fit: {
        **BASIC.omissions(fit),
        "category": without_levels,
        "variable": _without_terms,
    },
    marks=tables.correlated_columns,
    quantities=_quantities,
)
# For the methods whose scores are transformations of the variables.
TRANSFORMED = replace(
    SETS,
    components=lambda fit: {**SETS.components(fit), "transformations": long_transformations},
    plots=lambda fit: {**SETS.plots(fit), "transformations": plot_transformations},
)


class SetsResult(VariatesResult[S]):
    """Scores for each set, and all that follows from them."""

    _outline = SETS

    @property
    def discrimination(self) -> pd.DataFrame:
        """The squared correlation ratio of each term with the object scores.

        ``tidy("discrimination")`` has the standard errors, and the whole matrix of each term.
        """
        return tables.discrimination(self._fit)

    def correlations(self, dim: int = 1) -> pd.DataFrame:
        """Return the correlations of the variates of those sets that have one in `dim`.

        Parameters
        ----------
        dim : int
            The dimension, counted from 1.

        Returns
        -------
        DataFrame
            A square matrix, by term.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> fit.correlations(1).loc["A"].round(2).tolist()
        [1.0, 0.4, 0.36]
        """
        return tables.correlations(self._fit, dim)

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

        Returns
        -------
        InducedCorrelations
            The `matrix`, a `table` of the pairs with their errors, and their covariance `cov`.
        """
        return induced(self._fit, dim, method, alpha)

    def variable_sampling(self, *, alpha: float = 0.05) -> VariableSampling:
        """Return the errors if the terms, not the objects, are the sample (de Leeuw 1984).

        This is for MAXVAR and its equivalents, and it wants many terms.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        VariableSampling
            The eigenvalues with their errors in `dimensions`, and the objects' errors in
            `scores_se`.
        """
        return sample_variables(self._fit, alpha)

    def test_independence(
        self,
        method: str = "asymptotic",
        *,
        n_resamples: int = 999,
        rng: Any = None,
        adjust: str = "holm",
    ) -> HypothesisTest:
        """Test that all terms are independent, by the sum of the chi-squares of all pairs.

        Parameters
        ----------
        method : {"asymptotic", "permutation"}
            Under a sampling design, or with terms partialled out, the asymptotic test has a
            second-order Rao-Scott correction, and permutations do not apply.
        n_resamples, rng
            For permutations. The default seed is fixed.
        adjust : str
            How the p-values of the pairs allow for their number: "holm", "bonferroni", "sidak",
            "holm-sidak", "simes-hochberg", "hommel", "fdr_bh" or "fdr_by", as in statsmodels'
            `multipletests`. The column is named for it, as in `pvalue_fdr_bh`.

        Returns
        -------
        HypothesisTest
            With `statistic`, `df` and `pvalue`, and each pair's test in `pairwise`.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> test = fit.test_independence()
        >>> print(test.pvalue < 0.001, len(test.pairwise))
        True 3
        """
        draws = hypotheses.permutation_draws(method, n_resamples, rng)
        return hypotheses.independence_test(self._fit, draws, adjust)

    def test_partial_independence(
        self,
        dim: int = 1,
        method: str = "asymptotic",
        *,
        n_resamples: int = 999,
        rng: Any = None,
        adjust: str = "holm",
    ) -> pd.DataFrame:
        """Test each term for independence of all others, by its part in a MAXVAR dimension.

        The test belongs to the MAXVAR solution, whatever was fitted. The other options are those
        of `test_independence`.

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
        draws = hypotheses.permutation_draws(method, n_resamples, rng)
        return hypotheses.partial_tests(self._fit, dim, draws, adjust)

    def test_dimensions(
        self,
        method: str = "asymptotic",
        *,
        alpha: float = 0.05,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Test each dimension, given the earlier ones. Read down to the first that is not rejected.

        The null hypothesis is that the earlier dimensions account for all association between
        the terms. Two sets have the residual chi-square, or with numbers Bartlett's test. With
        more, the eigenvalue is set against the largest that noise would leave. The eigenvalues
        are the fit's own if it has them, and otherwise those of MAXVAR.

        Parameters
        ----------
        method : {"asymptotic", "permutation"}
            Only the asymptotic tests allow for a design. Permutations serve dimension 1 alone,
            since they would undo the earlier dimensions too.
        alpha : float
            `null_low` and `null_high` hold the central 1 - alpha of the null distribution.
        n_resamples, rng
            The number of draws and their seed, for permutations and for small matrices.

        Returns
        -------
        DataFrame
            By dimension: `statistic` (the eigenvalue), `null_low`, `null_high`, `pvalue`. Where
            no null hypothesis holds they are NaN, and ``attrs["note"]`` says why.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ A + B + C", datasets.wg93())
        >>> (fit.test_dimensions()["pvalue"].head(2) < 0.05).tolist()
        [True, True]
        """
        return dimensions.dimension_tests(self._fit, method, alpha, n_resamples, rng)
