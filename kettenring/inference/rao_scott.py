"""Second-order Rao-Scott corrections of chi-square statistics.

Each statistic here is n times the squared length of a mean of row scores, which in a simple
random sample have unit covariance under the null. Otherwise it is a weighted sum of chi-squares,
and the weights are the eigenvalues of n times the meat: the generalized design effects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kettenring.design.sample import Sample
from kettenring.design.sampling.blocks import MeatBlocks
from kettenring.design.sampling.designs import Sampling
from kettenring.design.scores import RowScores

MOST_SCORES = 100_000
TOO_MANY_CELLS = "none: the table has too many cells for the correction that this design needs"


@dataclass(frozen=True)
class Correction:
    """Divide a statistic by `scale`, and refer it over `df` to F(df, df_denom)."""

    scale: np.ndarray
    df: np.ndarray
    df_denom: np.ndarray
    design_effect: np.ndarray  # the mean of the generalized design effects

    @property
    def reference(self) -> str:
        """What the last statistic is compared with."""
        return (
            f"statistic / df against F({self.df[-1]:.1f}, {self.df_denom[-1]:.1f}), after a "
            "second-order Rao-Scott correction"
        )


@dataclass(frozen=True)
class Traces:
    """For each statistic, the trace of its meat and of the meat's square; and the meat's df."""

    trace: np.ndarray
    square: np.ndarray
    df: float

    @classmethod
    def of(
        cls, trace: np.ndarray, square: np.ndarray, df: float, kurtosis: np.ndarray | float = 0.0
    ) -> Traces:
        """Take the bias out of `square`, which would make the test conservative.

        It comes from each unit's product with itself. Srivastava (2005) allows for that as in
        normal scores. Rare cells and unequal weights have a higher `kurtosis`, and then Himeno and
        Yamada's (2014) estimate is the smaller one: it leaves those products out.
        """
        unbiased = square
        if df > 1:
            unbiased = (square - trace**2 / df) * df**2 / ((df - 1) * (df + 2))
        if df > 2:
            apart = df * (df - 1) * square + (1 - df * kurtosis) * trace**2
            unbiased = np.minimum(unbiased, apart * df / ((df + 1) * (df - 1) * (df - 2)))
        return cls(trace, unbiased, df)

    @classmethod
    def of_blocks(cls, found: MeatBlocks, sampling: Sampling) -> Traces:
        trace, square = np.array([(each.trace(), np.vdot(each, each)) for each in found.blocks]).T
        return cls.of(trace, square, min(found.df, sampling.test_df), found.kurtosis)

    def correction(self, sizes: np.ndarray, sampling: Sampling) -> Correction:
        trace = np.where(self.trace > 0, self.trace, np.nan)
        satterthwaite = np.maximum(trace**2 / np.maximum(self.square, trace**2 / sizes), 1.0)
        total = trace * sampling.nobs
        return Correction(
            total / satterthwaite, satterthwaite, satterthwaite * self.df, total / sizes
        )


def has_merged_rows(sample: Sample) -> bool:
    """Whether a row may stand for several cases."""
    is_shorter = sample.chunk is not None and len(sample.chunk) < sample.sampling.nobs
    return is_shorter or sample.design.request.freq is not None


def meat_blocks(sample: Sample, scores: RowScores, parts: Sequence[slice]) -> MeatBlocks | None:
    if scores.size > MOST_SCORES:
        return None
    return sample.sampling.meat_blocks(sample.reduce, scores, parts, has_merged_rows(sample))


def correct(sample: Sample, scores: RowScores, parts: Sequence[slice]) -> Correction | None:
    """Return the correction for the statistic of each part of the scores, if it is feasible."""
    if (found := meat_blocks(sample, scores, parts)) is None:
        return None
    sizes = np.array([part.stop - part.start for part in parts])
    return Traces.of_blocks(found, sample.sampling).correction(sizes, sample.sampling)
