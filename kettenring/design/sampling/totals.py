"""Sums of row scores, by sampling unit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.factored import plus_product
from kettenring.design.scores import RowScores

# Sums a function of a chunk over all rows: see `Sample.reduce`.
Reduce = Callable[[Callable[[Chunk], Any]], Any]


class Sums(tuple):
    """Several sums that travel together."""

    __slots__ = ()

    def __add__(self, other: tuple) -> Sums:  # type: ignore[override]
        return Sums(mine + theirs for mine, theirs in zip(self, other, strict=True))


def each_of(functions: Sequence[Callable[[Chunk], object]], chunk: Chunk) -> Sums:
    return Sums(function(chunk) for function in functions)


@dataclass(frozen=True)
class UnitTotals:
    """Weighted totals of the scores, and in the last column of the weights, for some units."""

    units: np.ndarray
    totals: np.ndarray

    def __add__(self, other: UnitTotals) -> UnitTotals:
        units = np.union1d(self.units, other.units)
        totals = np.zeros((len(units), self.totals.shape[1]))
        for each in (self, other):
            totals[np.searchsorted(units, each.units)] += each.totals
        return UnitTotals(units, totals)

    @property
    def mass(self) -> float:
        return float(self.totals[:, -1].sum())

    @property
    def mean(self) -> np.ndarray:
        return self.totals[:, :-1].sum(axis=0) / self.mass

    def centred(self, units: int) -> np.ndarray:
        """Return each unit's part in the error of the mean. A unit with no case in use has none."""
        present = self.totals[:, :-1] / self.mass
        present = plus_product(present, self.totals[:, -1] / -self.mass, self.mean)
        if len(present) == units:
            return present
        centred = np.zeros((units, present.shape[1]))
        centred[self.units] = present
        return centred


def unit_totals(scores: RowScores, chunk: Chunk, pooled: bool = False) -> UnitTotals:
    units, unit = np.zeros(1, np.intp), np.zeros(len(chunk), np.intp)
    if chunk.unit is not None and not pooled:
        units, unit = present_units(chunk.unit)
    masses = np.bincount(unit, chunk.masses, len(units))
    totals = scores.totals(chunk, unit, len(units))
    return UnitTotals(units, np.hstack([totals, masses[:, None]], dtype=totals.dtype))


def present_units(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the units that occur, and each row's position among them."""
    is_present = np.bincount(unit) > 0
    return np.flatnonzero(is_present), (is_present.cumsum() - 1)[unit]


def sum_by(group: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """Return the sum of the rows in each of `count` groups."""
    from scipy.sparse import csr_array

    cells = np.ones(len(group)), (group, np.arange(len(group)))
    return csr_array(cells, (count, len(group))) @ rows


def in_groups(reduce: Reduce, groups: int, of_unit: np.ndarray | None) -> Reduce:
    """Deal the clusters by `of_unit`, or the cases at random, into groups that stand for units."""
    return lambda function: reduce(partial(_regroup, function, of_unit, groups))


def _regroup(
    function: Callable[[Chunk], Any], of_unit: np.ndarray | None, groups: int, chunk: Chunk
) -> Any:
    if of_unit is not None:
        return function(replace(chunk, unit=of_unit[chunk.unit]))
    rng = np.random.default_rng(0)
    if chunk.count is not None:  # a stream's equal rows, merged into cells
        cases = np.repeat(np.arange(len(chunk)), chunk.count.astype(int))
        chunk = replace(chunk.take(cases), count=None)
    return function(replace(chunk, unit=rng.permutation(len(chunk)) % groups))
