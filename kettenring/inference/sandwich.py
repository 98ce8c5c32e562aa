"""Pass 2: one sandwich for every method and every sampling design.

A method states how its estimates move with a mean of row scores. The influence of a row is
``bread @ (scores(row) - mean)``, so the covariance is ``bread @ meat @ bread.T``, where the meat
is the covariance of that mean under the sampling design.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.moments import Moments
from kettenring.design.sample import Sample
from kettenring.design.sampling import Sampling
from kettenring.inference.scores import RowScores


@dataclass(frozen=True)
class Bread:
    """Derivatives of some estimates (rows) by the mean scores, of which the first is `start`.

    A row of NaN marks an estimate that has no valid standard error.
    """

    matrix: np.ndarray
    start: int = 0

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.matrix.shape[1])

    def padded(self, size: int) -> np.ndarray:
        """Return the derivatives by all of `size` scores."""
        return np.pad(self.matrix, ((0, 0), (self.start, size - self.columns.stop)))

    def rows(self, rows: slice | np.ndarray) -> Bread:
        return Bread(self.matrix[rows], self.start)

    def covariance(self, meat: np.ndarray, other: Bread | None = None) -> np.ndarray:
        other = other or self
        return self.matrix @ meat[self.columns, other.columns] @ other.matrix.T

    def covariances(self, meat: np.ndarray, other: Bread | None = None) -> np.ndarray:
        """Return the diagonal of `covariance`."""
        other = other or self
        product = self.matrix @ meat[self.columns, other.columns]
        return np.einsum("ij,ij->i", product, other.matrix)

    def errors(self, meat: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.covariances(meat), 0.0))


@dataclass(frozen=True)
class Linearization:
    """All that a method must supply to have standard errors."""

    scores: RowScores
    params: Sequence[Bread]  # for each column of the parameters
    values: Bread  # for the value of each dimension
    notes: Sequence[str] = ()  # the reason for each NaN
    # The bias of the values, from the meat. Optimising makes a value look better than it is.
    bias: Callable[[np.ndarray], np.ndarray] | None = None
    # The influence on each gap between `Estimator.neighbours`, to check that axes are separated.
    gaps: RowScores | None = None
    # The derivative of a column of `SetsEstimator.directions`, where those are not the parameters.
    directions: Callable[[int], Bread] | None = None


def mean_scores(sample: Sample, scores: RowScores) -> np.ndarray:
    return sample.reduce(partial(_unit_totals, scores, pooled=True)).mean


def meats(sample: Sample, scores: Sequence[RowScores], *, simple: bool = False) -> list[np.ndarray]:
    """Return the covariance of each set of mean scores, in one pass over the rows.

    With `simple`, return what a simple random sample of as many cases would give.
    """
    sampling = sample.sampling
    if simple or sampling.is_simple:
        totals = sample.reduce(partial(_each, [each.moments for each in scores]))
        cases = sampling.nobs if sampling.is_simple else sampling.nobs - 1
        return [np.divide(meat := total.covariance(), cases, out=meat) for total in totals]
    if sampling.is_clustered:
        return [root.T @ root for root in cluster_roots(sample, scores)]
    parts: list[Callable[[Chunk], object]] = [partial(_unit_totals, each) for each in scores]
    parts += [partial(_squared_weight_moments, each, sampling) for each in scores]
    sums = sample.reduce(partial(_each, parts))
    return [_case_meat(sums[i], sums[i + len(scores)], sampling) for i in range(len(scores))]


def cluster_roots(sample: Sample, scores: Sequence[RowScores]) -> list[np.ndarray]:
    """Return matrices T (clusters x scores) for which T'T is the meat of a clustered design."""
    stratum, draws = sample.sampling.stratum, sample.sampling.draws
    assert stratum is not None and draws is not None
    roots = []
    for totals in sample.reduce(partial(_each, [partial(_unit_totals, s) for s in scores])):
        root = totals.centred(len(stratum))
        means = np.zeros((len(draws), root.shape[1]))
        np.add.at(means, stratum, root)
        means *= ((draws > 1) / draws)[:, None]  # a lone cluster is centred at the overall mean
        root -= means[stratum]
        root *= np.sqrt(_inflation(draws))[stratum, None]
        roots.append(root)
    return roots


class _Sums(tuple):
    """Several sums that travel together."""

    __slots__ = ()

    def __add__(self, other: tuple) -> _Sums:  # type: ignore[override]
        return _Sums(mine + theirs for mine, theirs in zip(self, other, strict=True))


def _each(functions: Sequence[Callable[[Chunk], object]], chunk: Chunk) -> _Sums:
    return _Sums(function(chunk) for function in functions)


@dataclass(frozen=True)
class _UnitTotals:
    """Weighted totals of the scores, and in the last column of the weights, for some units."""

    units: np.ndarray
    totals: np.ndarray

    def __add__(self, other: _UnitTotals) -> _UnitTotals:
        units = np.union1d(self.units, other.units)
        totals = np.zeros((len(units), self.totals.shape[1]))
        for each in (self, other):
            totals[np.searchsorted(units, each.units)] += each.totals
        return _UnitTotals(units, totals)

    @property
    def mass(self) -> float:
        return float(self.totals[:, -1].sum())

    @property
    def mean(self) -> np.ndarray:
        return self.totals[:, :-1].sum(axis=0) / self.mass

    def centred(self, units: int) -> np.ndarray:
        """Return each unit's part in the error of the mean. A unit with no case in use has none."""
        centred = np.zeros((units, self.totals.shape[1] - 1))
        centred[self.units] = (self.totals[:, :-1] - self.totals[:, -1:] * self.mean) / self.mass
        return centred


def _unit_totals(scores: RowScores, chunk: Chunk, pooled: bool = False) -> _UnitTotals:
    units = np.zeros(1, np.intp)
    if chunk.unit is not None and not pooled:
        units, chunk = np.unique(chunk.unit), chunk.take(np.argsort(chunk.unit, kind="stable"))
    totals = np.zeros((len(units), scores.size + 1))
    for batch in chunk.batches(max(scores.size, scores.width)):
        values, mass = scores.function(batch), batch.masses
        if batch.unit is None or pooled:
            totals[0] += np.append(values @ mass, mass.sum())
        else:
            present, firsts = np.unique(batch.unit, return_index=True)
            rows = np.searchsorted(units, present)
            totals[rows, :-1] += np.add.reduceat(values * mass, firsts, axis=1).T
            totals[rows, -1] += np.add.reduceat(mass, firsts)
    return _UnitTotals(units, totals)


def _inflation(draws: np.ndarray) -> np.ndarray:
    return np.where(draws > 1, draws / np.maximum(draws - 1, 1e-9), 1.0)


def _squared_weight_moments(scores: RowScores, sampling: Sampling, chunk: Chunk) -> Moments:
    assert sampling.draws is not None
    inflation = _inflation(sampling.draws)[0 if chunk.unit is None else chunk.unit]
    weight = 1.0 if chunk.weight is None else chunk.weight
    return scores.moments(chunk.reweighted(chunk.masses * weight * inflation))


def _case_meat(totals: _UnitTotals, squares: Moments, sampling: Sampling) -> np.ndarray:
    """The meat of a design in which each case is drawn on its own."""
    draws = sampling.draws
    assert draws is not None
    offset = squares.mean - totals.mean
    meat = (squares.covariance() + np.outer(offset, offset)) * (squares.mass / totals.mass**2)
    strata = totals.centred(len(draws))
    return meat - strata.T @ (strata * (_inflation(draws) * (draws > 1) / draws)[:, None])
