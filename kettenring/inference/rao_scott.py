"""Second-order Rao-Scott corrections of chi-square statistics.

Each statistic here is n times the squared length of a mean of row scores, which in a simple
random sample have unit covariance under the null. Otherwise it is a weighted sum of chi-squares,
and the weights are the eigenvalues of n times the meat: the generalized design effects.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample, Total
from kettenring.inference.sandwich import cluster_roots, meats
from kettenring.inference.scores import RowScores

MOST_SCORES = 100_000
_EXACT_SCORES, _EXACT_WORK = 3_000, 1e11
_ROOT_CELLS = 30_000_000


@dataclass(frozen=True)
class Correction:
    """Divide a statistic by `scale`, and refer it over `df` to F(df, df_denom)."""

    scale: np.ndarray
    df: np.ndarray
    df_denom: np.ndarray
    design_effect: np.ndarray  # the mean of the generalized design effects


def correct(sample: Sample, scores: RowScores, parts: Sequence[slice]) -> Correction | None:
    """Return the correction for the statistic of each part of the scores, if it is feasible."""
    sampling = sample.sampling
    if sampling.is_clustered:
        assert sampling.stratum is not None
        is_exact = len(sampling.stratum) * scores.size <= _ROOT_CELLS
    else:
        has_counts = sample.design.request.freq is not None
        rows = sampling.nobs if sample.chunk is None else len(sample.chunk)
        is_cheap = has_counts or rows < sampling.nobs or rows * scores.size**2 <= _EXACT_WORK
        is_exact = scores.size <= _EXACT_SCORES and is_cheap
        if not is_exact and (has_counts or rows < sampling.nobs):
            return None
    if scores.size > MOST_SCORES:
        return None
    if not is_exact:
        sample = _Grouped.of(sample, min(2000, _ROOT_CELLS // scores.size))
    if sample.sampling.is_clustered:
        (root,) = cluster_roots(sample, [scores])
        pieces = (root[:, part] for part in parts)
        blocks = (t.T @ t if t.shape[1] < len(t) else t @ t.T for t in pieces)
    else:
        (meat,) = meats(sample, [scores])
        blocks = (meat[part, part] for part in parts)
    first, second = np.array([(np.trace(block), (block**2).sum()) for block in blocks]).T
    sizes = np.array([part.stop - part.start for part in parts])
    df = min(sample.sampling.df, max(sampling.nobs - 1, 1))
    first = np.where(first > 0, first, np.nan)
    # The plain trace of the squared meat is too large by far when clusters are few beside the
    # scores, which would make the test conservative. This is Srivastava's (2005) unbiased form.
    unbiased = (second - first**2 / df) * df**2 / ((df - 1) * (df + 2)) if df > 1 else second
    satterthwaite = np.maximum(first**2 / np.maximum(unbiased, first**2 / sizes), 1.0)
    total = first * sampling.nobs
    return Correction(total / satterthwaite, satterthwaite, satterthwaite * df, total / sizes)


@dataclass(frozen=True, kw_only=True)
class _Grouped(Sample):
    """A sample whose clusters, or cases, are dealt into random groups that stand for clusters."""

    of_unit: np.ndarray | None
    groups: int

    @classmethod
    def of(cls, sample: Sample, groups: int) -> _Grouped:
        sampling, of_unit = sample.sampling, None
        if sampling.is_clustered and sampling.stratum is not None:
            of_unit = np.random.default_rng(0).permutation(len(sampling.stratum)) % groups
        kept = {field.name: getattr(sample, field.name) for field in fields(Sample)}
        kept["sampling"] = replace(
            sampling,
            is_clustered=True,
            stratum=np.zeros(groups, np.intp),
            draws=np.array([float(groups)]),
            df=min(sampling.df, groups - 1.0),
        )
        return cls(**kept, of_unit=of_unit, groups=groups)

    def reduce(self, function: Callable[[Chunk], Total]) -> Total:
        return super().reduce(partial(_regroup, function, self.of_unit, self.groups))


def _regroup(
    function: Callable[[Chunk], Total], of_unit: np.ndarray | None, groups: int, chunk: Chunk
) -> Total:
    if of_unit is not None:
        return function(replace(chunk, unit=of_unit[chunk.unit]))
    rng = np.random.default_rng(0)
    if chunk.count is not None:  # a stream's equal rows, merged into cells
        cases = np.repeat(np.arange(len(chunk)), chunk.count.astype(int))
        chunk = replace(chunk.take(cases), count=None)
    return function(replace(chunk, unit=rng.permutation(len(chunk)) % groups))
