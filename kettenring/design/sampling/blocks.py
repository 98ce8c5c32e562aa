"""The diagonal blocks of a meat, and how unequally the units contribute to each."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sampling.totals import Reduce, unit_totals
from kettenring.design.scores import RowScores

MOST_UNEQUAL_CASES = 20_000  # past which no single case counts, and the kurtosis is left at 0


class MeatBlocks(NamedTuple):
    """For each part of some scores, a matrix with the eigenvalues of its meat, and a kurtosis.

    The kurtosis is the units' mean fourth power of length in that part, over their squared mean
    square. So it is 1 if all are of one length.
    """

    blocks: Iterable[np.ndarray]
    kurtosis: np.ndarray
    df: float

    @classmethod
    def of_root(cls, root: np.ndarray, parts: Sequence[slice], df: float) -> MeatBlocks:
        """Return those of T'T, for a root T that has a row for each unit."""
        return cls(root_blocks(root, parts), root_kurtosis(root, parts), df)


def root_blocks(root: np.ndarray, parts: Sequence[slice]) -> Iterator[np.ndarray]:
    """Yield a matrix with the eigenvalues of each diagonal block of T'T."""
    pieces = (root[:, part] for part in parts)
    return (t.T @ t if t.shape[1] < len(t) else t @ t.T for t in pieces)


def root_kurtosis(root: np.ndarray, parts: Sequence[slice]) -> np.ndarray:
    lengths = _squared_lengths(root.T, parts)
    return kurtosis(len(root), lengths.sum(axis=1), (lengths**2).sum(axis=1))


def kurtosis(units: float, second: np.ndarray, fourth: np.ndarray) -> np.ndarray:
    """Return it from the sums of the lengths' second and fourth powers."""
    return units * np.divide(fourth, second**2, np.zeros(len(second)), where=second**2 > 0)


def case_kurtosis(
    reduce: Reduce, scores: RowScores, parts: Sequence[slice], cases: float
) -> np.ndarray:
    """Return that of the weighted cases about the overall mean, whatever their strata."""
    if cases > MOST_UNEQUAL_CASES:
        return np.zeros(len(parts))
    totals = reduce(partial(unit_totals, scores, pooled=True))
    return kurtosis(cases, *reduce(partial(_powers, scores, parts, totals.mean, totals.mass)))


def _powers(
    scores: RowScores, parts: Sequence[slice], mean: np.ndarray, mass: float, chunk: Chunk
) -> np.ndarray:
    found = np.zeros((2, len(parts)))
    for batch in chunk.batches(max(scores.size, scores.width)):
        lengths = _squared_lengths(scores.function(batch) - mean[:, None], parts)
        lengths *= ((1.0 if batch.weight is None else batch.weight) / mass) ** 2
        found += lengths @ batch.counts, lengths**2 @ batch.counts
    return found


def _squared_lengths(scores: np.ndarray, parts: Sequence[slice]) -> np.ndarray:
    """From scores x units to parts x units. The parts may overlap."""
    ends = np.array([part.indices(len(scores))[:2] for part in parts])
    cuts, places = np.unique(ends, return_inverse=True)
    pieces = np.add.reduceat(np.square(scores[: cuts[-1]]), cuts[:-1], dtype=float)
    # Nested parts end together, and their last scores may be far the smallest.
    onward = np.vstack([pieces[::-1].cumsum(axis=0)[::-1], np.zeros(scores.shape[1])])
    starts, stops = places.reshape(-1, 2).T
    return onward[starts] - onward[stops]
