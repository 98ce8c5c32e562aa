"""Association in a two-way table: Goodman and Kruskal's tau, and its test."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores
from kettenring.inference.hypothesis import HypothesisTest, upper_tail
from kettenring.inference.rao_scott import TOO_MANY_CELLS, correct
from kettenring.methods.ca.solvers.deviations import MODELS, Deviations


def total_inertia(table: Any, model: str) -> float:
    """Return chi-square over n for the standard model, and tau's numerator for the other."""
    deviations = Deviations(table, MODELS[model])
    return float(deviations.rows @ deviations.distances()[: table.shape[0]])


def tau(table: Any) -> float:
    """Return the share of errors in guessing the column that knowing the row avoids."""
    columns = table.sum(axis=0)
    return total_inertia(table, "nonsymmetric") / float(1 - columns @ columns)


def tau_error(sample: Sample, table: Any) -> float:
    r, c, value = table.sum(axis=1), table.sum(axis=0), tau(table)
    concentration = (table * table).sum(axis=1) / r**2

    def influence(chunk: Chunk) -> np.ndarray:
        row, column = chunk.codes[:2]
        numerator = 2 * table[row, column] / r[row] - concentration[row] - 2 * c[column]
        return (numerator + 2 * value * c[column])[None] / (1 - c @ c)

    return float(np.sqrt(max(sample.meat(RowScores(influence, 1)).item(), 0.0)))


def tau_bias(sample: Sample, table: Any) -> float:
    """Return what the noise of the row profiles adds to tau: (I - 1) / n under independence."""
    r, c, sampling = table.sum(axis=1), table.sum(axis=0), sample.sampling
    noise = (1 - (table * table).sum(axis=1) / r**2).sum() / (1 - c @ c)
    return float(noise - 1 + tau(table)) / sampling.effective_cases


def tau_test(sample: Sample, table: Any, null: str, *, classical: bool) -> HypothesisTest:
    """Refer Light and Margolin's C = (n - 1)(J - 1) tau to its distribution under independence.

    That is a sum of chi-squares on I - 1 degrees of freedom, weighted by the eigenvalues of the
    columns' covariance. The classical test takes them as equal, which needs equal margins.
    """
    (rows, columns), r, c = table.shape, table.sum(axis=1), table.sum(axis=0)
    statistic = (sample.sampling.nobs - 1) * (columns - 1) * tau(table)
    df, trace = (rows - 1) * (columns - 1), 1 - c @ c
    if classical:
        scale, reference_df, df_denom, reference = 1.0, df, np.inf, "chi-square"
    elif sample.sampling.is_simple:
        reference_df = (rows - 1) * _effective_columns(c)
        scale, df_denom = df / reference_df, np.inf
        reference = f"{scale:.3f} times chi-square on {reference_df:,.1f} df (Satterthwaite)"
    else:
        layout = sample.design.layout

        def products(chunk: Chunk) -> np.ndarray:
            x, y = np.vsplit(layout.dense(chunk) - np.concatenate([r, c])[:, None], [rows])
            x /= np.sqrt(r * trace / (columns - 1))[:, None]
            return (x[:, None] * y).reshape(-1, len(chunk))

        found = correct(sample, RowScores(products, rows * columns), [slice(0, rows * columns)])
        if found is None:
            return HypothesisTest(statistic, df, np.nan, null, TOO_MANY_CELLS, np.nan)
        statistic, df, df_denom = statistic / found.scale[0], found.df[0], found.df_denom[0]
        scale, reference_df, reference = 1.0, df, found.reference
    pvalue = upper_tail(np.array(statistic / scale), np.array(reference_df), df_denom)
    return HypothesisTest(float(statistic), df, float(pvalue), null, reference, float(df_denom))


def _effective_columns(shares: np.ndarray) -> float:
    """Return Satterthwaite's degrees of freedom for one row: J - 1, if the shares are equal."""
    square = shares @ shares
    return (1 - square) ** 2 / (square - 2 * (shares**3).sum() + square**2)


def classical_size(rows: int, shares: np.ndarray) -> float:
    """Return how often the classical test at 5% rejects a true null, given the columns' shares."""
    df, reference_df = (rows - 1) * (len(shares) - 1), (rows - 1) * _effective_columns(shares)
    return float(special.chdtrc(reference_df, special.chdtri(df, 0.05) * reference_df / df))


def sparse_share(rows: np.ndarray, columns: np.ndarray, cases: float) -> float:
    """Return the share of the cells that expect under 5 cases, given the margins."""
    thin = np.searchsorted(np.sort(columns), 5 / (cases * rows))
    return float(thin.sum() / len(rows) / len(columns))
