"""The outcome of a test, and the arithmetic of p-values."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from kettenring.errors import KettenringError
from kettenring.storage.pickles import Pickled

Columns = dict[str, np.ndarray]

ADJUSTMENTS = (
    "holm",
    "bonferroni",
    "sidak",
    "holm-sidak",
    "simes-hochberg",
    "hommel",
    "fdr_bh",
    "fdr_by",
)


@dataclass(frozen=True, eq=False)
class HypothesisTest(Pickled):
    """The outcome of a test.

    Attributes
    ----------
    statistic, df, pvalue : float
    null : str
        The hypothesis that is tested.
    distribution : str
        What the statistic is compared with, or why it cannot be.
    df_denom : float
        The denominator's degrees of freedom, if ``statistic / df`` is referred to F.
    pairwise : DataFrame or None
        For a test of complete independence, the test of each pair of terms.
    """

    statistic: float
    df: float
    pvalue: float
    null: str
    distribution: str
    df_denom: float = np.inf
    pairwise: pd.DataFrame | None = field(default=None)

    def __repr__(self) -> str:
        pvalue = "< 0.0001" if self.pvalue < 1e-4 else f"= {self.pvalue:.4f}"
        df = "" if np.isnan(self.df) else f"df = {self.df:.5g}, "
        return (
            f"Null hypothesis: {self.null}\n"
            f"statistic = {self.statistic:.3f}, {df}p {pvalue}\n"
            f"Reference: {self.distribution}"
        )


def upper_tail(statistic: np.ndarray, df: np.ndarray, df_denom: np.ndarray | float) -> np.ndarray:
    """Refer a statistic to chi-square, or for finite `df_denom` refer statistic / df to F."""
    statistic = np.maximum(statistic, 0.0)
    if np.isinf(df_denom).all():
        return special.chdtrc(df, statistic)
    return special.fdtrc(df, df_denom, statistic / df)


def monte_carlo_pvalue(observed: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return (count + 1) / (draws + 1), counting draws that tie but for rounding."""
    reached = draws >= observed - 1e-10 * np.maximum(np.abs(observed), 1e-3)
    return (reached.sum(axis=0) + 1) / (len(draws) + 1)


def with_adjusted(tests: Columns | pd.DataFrame, adjust: str) -> Columns:
    """Copy the columns of some tests, and add their p-values as adjusted for their number."""
    columns = {name: np.array(tests[name]) for name in tests}
    pvalues = columns["pvalue"]
    adjusted, known = np.full(len(pvalues), np.nan), np.flatnonzero(~np.isnan(pvalues))
    order = known[np.argsort(pvalues[known])]
    if adjust == "holm":
        # Every summary has this one. statsmodels takes longer to import than a summary to make,
        # and its Holm runs the garbage collector on each call.
        steps = pvalues[order] * np.arange(len(order), 0, -1)
        adjusted[order] = np.minimum(np.maximum.accumulate(steps), 1.0)
    elif len(order):
        from statsmodels.stats.multitest import multipletests

        with np.errstate(divide="ignore"):
            adjusted[order] = multipletests(pvalues[order], method=adjust, is_sorted=True)[1]
    first = {name: columns[name] for name in ("statistic", "df", "pvalue")}
    return first | {f"pvalue_{adjust.replace('-', '_')}": adjusted} | columns


def wald(estimates: np.ndarray, covariance: np.ndarray, df: float, null: str) -> HypothesisTest:
    """Test that the estimates are 0. Under a design, the adjusted Wald F (Korn and Graubard)."""
    if not np.isfinite(covariance).all():
        return HypothesisTest(np.nan, np.nan, np.nan, null, "none: these scores have no errors")
    varies = covariance.diagonal() > 1e-24
    if not varies.any():
        raise KettenringError(
            "The contrast is fixed by the scaling of the scores: nothing to test."
        )
    errors = np.sqrt(covariance.diagonal()[varies])
    values, vectors = np.linalg.eigh(covariance[np.ix_(varies, varies)] / np.outer(errors, errors))
    kept = values > 1e-9
    rank = int(kept.sum())
    statistic = float(((vectors.T @ (estimates[varies] / errors))[kept] ** 2 / values[kept]).sum())
    if np.isinf(df):
        return HypothesisTest(
            statistic, rank, float(special.chdtrc(rank, statistic)), null, "chi-square (Wald test)"
        )
    if np.count_nonzero(varies) > df:
        reason = "none: there are more contrasts than the design has degrees of freedom"
        return HypothesisTest(np.nan, rank, np.nan, null, reason)
    df_denom = df - rank + 1
    statistic *= df_denom / df
    pvalue = float(special.fdtrc(rank, df_denom, statistic / rank))
    reference = f"statistic / df against F({rank}, {df_denom:g}) (adjusted Wald test)"
    return HypothesisTest(statistic, rank, pvalue, null, reference, df_denom)
