"""The tests of independence and of the number of dimensions, for results that have sets."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.whitening import Whitening
from kettenring.errors import KettenringError, check_choice, check_count, warn
from kettenring.inference import independence
from kettenring.inference.hypothesis import HypothesisTest, monte_carlo_pvalue
from kettenring.inference.intervals import check_alpha
from kettenring.inference.null_spectrum import gaussian_eigenvalues, limit_densities
from kettenring.inference.permutation import permuted
from kettenring.inference.resampling import Draws
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.base import Result
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import spectrum

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCREE_LENGTH = 12
_BAND_WORK = 2e10  # draws x rank^3 that a scree plot may spend on its band


class IndependenceTests(Result):
    """A result whose terms can be tested for independence."""

    _eigen_sense = 1  # -1 if the smallest eigenvalues are of interest

    def test_independence(
        self, method: str = "asymptotic", *, n_resamples: int = 999, rng: Any = None
    ) -> HypothesisTest:
        """Test that all terms are independent, by the sum of the chi-squares of all pairs.

        Parameters
        ----------
        method : {"asymptotic", "permutation"}
            Under a sampling design, or with terms partialled out, the asymptotic test has a
            second-order Rao-Scott correction, and permutations do not apply.
        n_resamples, rng
            For permutations. The default seed is fixed.
        """
        draws = permutation_draws(method, n_resamples, rng)
        return independence.complete_independence(self._sample, self._whitening, draws)

    def test_partial_independence(
        self, dim: int = 1, method: str = "asymptotic", *, n_resamples: int = 999, rng: Any = None
    ) -> pd.DataFrame:
        """Test each term for independence of all others, by its part in a MAXVAR dimension.

        The test belongs to the MAXVAR solution, whatever was fitted. The other options are those
        of `test_independence`.
        """
        check_count("dim", dim)
        draws = permutation_draws(method, n_resamples, rng)
        table, notes = independence.partial_independence(
            self._sample, self._whitening, dim - 1, draws
        )
        warn(notes)
        return table

    def test_dimensions(
        self,
        method: str = "asymptotic",
        *,
        alpha: float = 0.05,
        n_resamples: int = 999,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Compare each eigenvalue with what complete independence would give in its place.

        The eigenvalues are the fit's own if it has them, and otherwise those of MAXVAR.

        Parameters
        ----------
        method : {"asymptotic", "permutation"}
            Draw block Gaussian matrices, or permute the terms. Under a sampling design the
            Gaussian matrices are scaled by the mean design effect, a first-order correction.
        alpha : float
            `null_low` and `null_high` hold the central 1 - alpha of the null distribution.
        n_resamples, rng
            The number of draws, and their seed.

        Returns
        -------
        DataFrame
            By dimension: `statistic` (the eigenvalue), `null_low`, `null_high`, `pvalue`.
        """
        check_alpha(alpha)
        draws = Draws(n_resamples, rng)
        if permutation_draws(method, n_resamples, rng):
            whitened = permuted(self._sample, self._whitening, draws)
            null = np.array([np.linalg.eigvalsh(each)[::-1] for each in whitened])
        else:
            null = gaussian_eigenvalues(self._whitening.ranks, self._effective_cases, draws)
        sense, count = self._eigen_sense, len(self._eigenvalues)
        null = self._from_maxvar(null[:, ::sense][:, :count])
        observed = self._from_maxvar(self._eigenvalues)
        low, high = np.quantile(null, [alpha / 2, 1 - alpha / 2], axis=0)
        pvalue = monte_carlo_pvalue(sense * observed, sense * null)
        columns = {"statistic": observed, "null_low": low, "null_high": high, "pvalue": pvalue}
        return pd.DataFrame(columns, index=frames.dim_index(count))

    @property
    def _whitening(self) -> Whitening:
        raise NotImplementedError

    @property
    def _has_eigenvalues(self) -> bool:
        """Whether the values of the dimensions are `_from_maxvar` of MAXVAR's eigenvalues."""
        return False

    def _from_maxvar(self, values: np.ndarray) -> np.ndarray:
        """Take MAXVAR eigenvalues to the scale of this result, by a rising function."""
        return values

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return spectrum(self._whitening.whitened, Blocks(self._whitening.ranks)).all_values

    @property
    def _eigenvalues(self) -> np.ndarray:
        """The spectrum in the order of the dimensions. Two sets mirror theirs about 1."""
        ranks = self._whitening.ranks
        return self._spectrum[:: self._eigen_sense][: ranks.min() if len(ranks) == 2 else None]

    @cached_property
    def _effective_cases(self) -> float:
        if not independence.needs_correction(self._sample):
            return self.nobs
        correction = independence.pair_correction(self._sample, self._whitening)
        if correction is None:
            raise KettenringError("The table has too many cells to estimate its design effect.")
        return self.nobs / correction.design_effect[-1]

    @cached_property
    def _partial_tests(self) -> tuple[pd.DataFrame, list[str]]:
        table, notes = independence.partial_independence(self._sample, self._whitening, 0)
        warn(notes)
        return table, notes

    def _glance(self) -> dict[str, Any]:
        test = self.test_independence()
        return {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}

    def _all_notes(self) -> list[str]:
        return super()._all_notes() + (self._partial_tests[1] if self._has_many_terms else [])

    @property
    def _has_many_terms(self) -> bool:
        return len(self._whitening.ranks) > 2

    def _test_tables(self) -> list[Table]:
        test = self.test_independence()
        assert test.pairwise is not None
        row = {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}
        total = pd.DataFrame([row], index=pd.Index(["all terms"], name="term"))
        footnote = f"Null hypothesis: {test.null}. Reference: {test.distribution}."
        tables = [Table("independence", "Test of complete independence", total, footnote=footnote)]
        if self._has_many_terms:
            pairs, title = test.pairwise, "Tests of each pair"
            if len(pairs) > 28:
                strength = (pairs["statistic"] / pairs["df"]).to_numpy()
                pairs = pairs.iloc[np.argsort(-strength, kind="stable")].reset_index()
                pairs.index = pd.RangeIndex(1, len(pairs) + 1, name="rank")
                title += ", strongest first"
            tables += [
                Table("pairwise", title, pairs, max_rows=28 if pairs is test.pairwise else 15),
                Table(
                    "partial_independence",
                    "Tests of partial independence",
                    self._partial_tests[0],
                    footnote="Null hypothesis: the term is independent of all others. The test "
                    "uses dimension 1 of MAXVAR (de Leeuw 1984).",
                ),
            ]
        return tables

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {"spectrum": self._plot_spectrum}

    def _plot_scree(self, ax: Axes | None) -> Axes:
        from kettenring.report.plots.intervals import scree

        if not self._has_eigenvalues:
            return super()._plot_scree(ax)
        values = self._from_maxvar(self._eigenvalues)[: max(_SCREE_LENGTH, self._ndim)]
        table = self.dimensions.reindex(frames.dim_index(len(values))).assign(estimate=values)
        band, draws = None, min(int(_BAND_WORK / self._whitening.ranks.sum() ** 3.0), 999)
        if draws >= 99:
            null = self.test_dimensions(n_resamples=draws).iloc[: len(values)]
            band = null[["null_low", "null_high"]].set_axis(["low", "high"], axis=1)
        labels = {"band_label": "95% range under independence", "interval_label": "95% interval"}
        return scree(table, band=band, ylabel=self._value_name, ax=ax, **labels)

    def _plot_spectrum(self, ax: Axes | None) -> Axes:
        from kettenring.report.plots.intervals import spectrum as draw

        curves = limit_densities(self._whitening.ranks, self._effective_cases)
        return draw(self._spectrum, curves, xlabel="MAXVAR eigenvalue", ax=ax)


def permutation_draws(method: str, n_resamples: int, rng: Any) -> Draws | None:
    check_choice("method", method, ("asymptotic", "permutation"))
    return Draws(n_resamples, rng) if method == "permutation" else None
