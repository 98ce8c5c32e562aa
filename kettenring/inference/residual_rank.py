"""How many dimensions do two sets share? The chi-square that the earlier ones leave.

If k canonical correlations are not 0, n times the sum of the other squares is a weighted sum of
chi-squares. The weights are the eigenvalues of the covariance of the products of the remaining
variates. They are 1 if those variates are independent, and not only uncorrelated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores
from kettenring.design.whitening import Whitening
from kettenring.inference.hypothesis import upper_tail
from kettenring.inference.rao_scott import correct

_TOLERATED = 0.03, 0.07  # the size at 5% within which the textbook's chi-square is kept
_TABLE_WORK = 2e8


@dataclass(frozen=True)
class Residuals:
    """For each dimension, a statistic that is referred to chi-square, or over `df` to F."""

    statistic: np.ndarray
    df: np.ndarray
    df_denom: np.ndarray

    @property
    def pvalues(self) -> np.ndarray:
        return upper_tail(self.statistic, self.df, self.df_denom)

    def quantiles(self, share: float) -> np.ndarray:
        if np.isinf(self.df_denom).all():
            return special.chdtri(self.df, 1 - share)
        return self.df * special.fdtri(self.df, self.df_denom, share)


def chi_squares(squares: np.ndarray, total: float, ranks: np.ndarray, cases: float) -> Residuals:
    """Return the residual chi-squares, from the first squared correlations and the sum of all."""
    earlier = np.arange(len(squares))
    left = np.cumsum(squares[::-1])[::-1] + max(total - squares.sum(), 0.0)
    df = (ranks[0] - earlier) * (ranks[1] - earlier)
    return Residuals(cases * left, df.astype(float), np.full(len(df), np.inf))


def bartlett(squares: np.ndarray, ranks: np.ndarray, cases: float) -> Residuals:
    """Return Bartlett's (1941) tests, from all squared correlations."""
    logs = -np.log(np.maximum(1 - squares, 1e-15))
    factor = cases - 1 - (ranks.sum() + 1) / 2
    return chi_squares(logs, 0.0, ranks, factor if cases > ranks.sum() + 1 else np.nan)


def for_table(plain: Residuals, table: np.ndarray) -> Residuals:
    """Correct the chi-squares of a table of shares, where strong earlier dimensions call for it.

    The two moments of the weights are those in the table that the earlier dimensions rebuild.
    """
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    fitted, effects, dfs = np.outer(rows, columns), np.ones(len(plain.df)), plain.df.copy()
    steps = min(len(dfs), int(_TABLE_WORK / (table.size * sum(table.shape))))
    if steps < 2:
        return plain
    x, singular, y = np.linalg.svd((table - fitted) / np.sqrt(fitted), full_matrices=False)
    x, y = x / np.sqrt(rows)[:, None], y.T / np.sqrt(columns)[:, None]
    # The inner products of the categories on the dimensions that are left.
    left, right = np.diag(1 / rows) - 1, np.diag(1 / columns) - 1
    for dim in range(1, steps):
        u, v = x[:, dim - 1], y[:, dim - 1]
        fitted = fitted + singular[dim - 1] * np.outer(rows * u, columns * v)
        left, right = left - np.outer(u, u), right - np.outer(v, v)
        shares = np.maximum(fitted, 0.0)
        first = max(left.diagonal() @ shares @ right.diagonal(), 1e-12)
        second = max(((left**2 @ shares) * (shares @ right**2)).sum(), 1e-24)
        effects[dim], dfs[dim] = first / plain.df[dim], np.clip(first**2 / second, 1, dfs[dim])
    scales = effects * plain.df / dfs
    size = special.chdtrc(dfs, plain.quantiles(0.95) / scales)
    is_off = (size < _TOLERATED[0]) | (size > _TOLERATED[1])
    statistic = plain.statistic / np.where(is_off, scales, 1.0)
    return Residuals(statistic, np.where(is_off, dfs, plain.df), plain.df_denom)


def corrections(sample: Sample, whitening: Whitening) -> np.ndarray:
    """Return Rao and Scott's scale, df and df_denom (rows) for each dimension but the first."""
    sample, whitening = sample.as_observed(whitening)
    rank, count = whitening.ranks[0], whitening.ranks.min()
    if count == 1:
        return np.empty((3, 0))
    u, _, vt = np.linalg.svd(whitening.whitened[:rank, rank:])
    first, second = np.indices(whitening.ranks - 1).reshape(2, -1) + 1
    # In this order, the products that each dimension leaves stand together at the end.
    order = np.argsort(np.minimum(first, second), kind="stable")
    first, second = first[order], second[order]

    def products(chunk: Chunk) -> np.ndarray:
        columns = whitening.whitened_columns(chunk)
        return (u.T @ columns[:rank])[first] * (vt @ columns[rank:])[second]

    starts = np.searchsorted(np.minimum(first, second), np.arange(1, count))
    scores = RowScores(products, len(first), whitening.layout.size)
    found = correct(sample, scores, [slice(start, len(first)) for start in starts])
    if found is None:
        return np.full((3, count - 1), np.nan)
    return np.array([found.scale, found.df, found.df_denom])
