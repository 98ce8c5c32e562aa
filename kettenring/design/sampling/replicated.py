"""Designs whose variance is the spread over replicates: published weights, and the jackknife.

A fit's own estimates are refitted to each replicate. All else takes its meat from the replicates'
means of the row scores, which needs one pass and no refit.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.moments import Moments, count_moments, several_moments
from kettenring.design.sampling.blocks import MeatBlocks
from kettenring.design.sampling.designs import (
    FEW_CLUSTERS,
    ROOT_CELLS,
    Draw,
    Sampling,
    damped,
    meat_of,
)
from kettenring.design.sampling.totals import Reduce, Sums, each_of
from kettenring.design.scores import RowScores
from kettenring.design.survey.plan import SurveyDesign, replicate_scales
from kettenring.errors import Caution
from kettenring.storage.withheld import Withheld

_MASS_CELLS = 8_000_000  # replicates x rows that are spelt out at once
_NO_ROWS: Any = Withheld(
    "This method refits its rows to each replicate, so it cannot stream under this design. Load "
    "the data into a DataFrame."
)


class Replicated(Sampling):
    """What the two have in common."""

    @property
    def scales(self) -> np.ndarray:
        """The factor of each replicate's squared deviation."""
        raise NotImplementedError

    @property
    def method(self) -> str:
        """Where the errors come from, for a report."""
        raise NotImplementedError

    @property
    def is_mse(self) -> bool:
        """Whether deviations are from the estimate, and not from the replicates' mean."""
        raise NotImplementedError

    @property
    def deletes_units(self) -> bool:
        """Whether each replicate stands for a unit of its own, so that none can stand in for it."""
        raise NotImplementedError

    def masses(self, chunk: Chunk, numbers: range) -> np.ndarray:
        """Return those of some replicates, as replicates x rows."""
        raise NotImplementedError

    def root_df(self, root: np.ndarray) -> np.ndarray | None:
        """Return the degrees of freedom of each column's variance, or None if all have `df`."""
        return None

    def root(self, replicates: np.ndarray, estimates: np.ndarray) -> np.ndarray:
        """Return T (replicates x estimates), for which T'T is the covariance.

        Where a replicate is NaN the others stand in for it, if they can.
        """
        scales = self.scales[:, None]
        known = ~np.isnan(replicates - estimates) & (scales > 0)
        deviations = np.where(known, replicates - estimates, 0.0)
        if not self.is_mse:
            deviations -= known * deviations.sum(axis=0) / known.sum(axis=0).clip(1)
        part = (scales * known).sum(axis=0) / scales.sum()
        return deviations * np.sqrt(scales / np.where(part > 0.5, part, np.nan))

    def meats(self, reduce: Reduce, scores: Sequence[RowScores]) -> list[np.ndarray]:
        return list(map(meat_of, scores, self._mean_roots(reduce, scores)))

    def meat_blocks(
        self, reduce: Reduce, scores: RowScores, parts: Sequence[slice], is_merged: bool
    ) -> MeatBlocks:
        (root,) = self._mean_roots(reduce, [scores])
        return MeatBlocks.of_root(root, parts, self.df)

    def replicate_rows(self, reduce: Reduce, rows: Chunk | None) -> Iterator[Chunk]:
        """Yield each replicate, to be refitted. For a stream it has its sums, and no rows."""
        sums = _SharedSums(self, reduce)
        for number in range(len(self.scales)):
            if rows is None:
                chunk = _Replicate(_NO_ROWS, _NO_ROWS)
            else:
                mass = self.masses(rows, range(number, number + 1))[0]
                chunk = _Replicate(rows.codes, rows.numbers, mass, None, rows.unit, rows.position)
            vars(chunk)["source"] = partial(sums.of, number)
            yield chunk

    def replicate_moments(self, reduce: Reduce, layout: Layout, first: int) -> dict[int, Moments]:
        """Return the moments of as many replicates from the `first` on as memory allows."""
        numbers = range(first, len(self.scales))[: max(ROOT_CELLS // layout.size**2, 1)]
        found = reduce(partial(self._moments, layout, numbers))
        return dict(zip(numbers, found, strict=True))

    def _moments(self, layout: Layout, numbers: range, chunk: Chunk) -> Any:
        step, total = max(_MASS_CELLS // len(numbers), 512), None
        for start in range(0, max(len(chunk), 1), step):
            batch = chunk.take(slice(start, start + step))
            found = Sums(several_moments(layout, batch, list(self.masses(batch, numbers))))
            total = found if total is None else total + found
        return total

    def _mean_roots(self, reduce: Reduce, scores: Sequence[RowScores]) -> Iterator[np.ndarray]:
        for totals in self._replicate_totals(reduce, scores):
            means = totals[:, :-1] / np.where(totals[:, -1:] > 0, totals[:, -1:], np.nan)
            yield self.root(means[1:], means[0])

    def _replicate_totals(self, reduce: Reduce, scores: Sequence[RowScores]) -> Sequence[Any]:
        """Sum the scores, and last the masses: for the whole sample, then for each replicate."""
        return reduce(partial(each_of, [partial(self._score_totals, each) for each in scores]))

    def _score_totals(self, scores: RowScores, chunk: Chunk) -> np.ndarray:
        numbers = range(len(self.scales))
        totals = np.zeros((len(numbers) + 1, scores.size + 1))
        for batch in chunk.batches(max(scores.size, scores.width, len(numbers))):
            masses = np.vstack([batch.masses, self.masses(batch, numbers)])
            totals[:, :-1] += masses @ scores.function(batch).T
            totals[:, -1] += masses.sum(axis=1)
        return totals


@dataclass(frozen=True, kw_only=True)
class ReplicateWeights(Replicated):
    """A design that is known only through columns of replicate weights."""

    is_simple: ClassVar[bool] = False
    variance: ClassVar[str] = "replicate weights"

    plan: SurveyDesign

    @cached_property
    def scales(self) -> np.ndarray:
        return replicate_scales(self.plan)

    @property
    def is_mse(self) -> bool:
        return bool(self.plan.mse)

    @property
    def deletes_units(self) -> bool:
        return (self.plan.kind or "").startswith("jk")

    @property
    def method(self) -> str:
        centre = "the estimate" if self.is_mse else "their mean"
        return f"refits to each replicate weight, centred at {centre}"

    @property
    def error_notes(self) -> list[str]:
        note = f"The replicate weights have only {self.df:g} degrees of freedom: errors are rough."
        return [Caution(note)] if self.df < FEW_CLUSTERS else []

    def point_df(self, clusters: np.ndarray, whole: float) -> np.ndarray:
        """The clusters are not known, so these are cases, and they spread over all replicates."""
        return np.minimum(clusters - 1, self.df)

    def masses(self, chunk: Chunk, numbers: range) -> np.ndarray:
        assert chunk.replicates is not None
        weights = chunk.replicates[numbers.start : numbers.stop]
        return weights if chunk.count is None else weights * chunk.count

    def bootstrap(self, chunk: Chunk, rng: np.random.Generator, half: bool) -> Draw:
        """Add up the replicates' changes of the weights with random signs.

        That gives a total the variance of the design (the generalised bootstrap).
        """
        masses, weights = chunk.masses, self.masses(chunk, range(len(self.scales)))
        scaled = masses.sum() / weights.sum(axis=1).mean()  # a common factor changes no estimate
        centre = masses if self.is_mse else weights.mean(axis=0) * scaled

        def draw() -> tuple[np.ndarray, float]:
            signs = np.sqrt(self.scales) * rng.choice([-1.0, 1.0], len(self.scales))
            return damped(masses, scaled * (signs @ weights) - signs.sum() * centre)

        return draw


class _Replicate(Chunk):
    """Rows whose sums come from a pass that serves all the replicates."""

    source: Any = None  # no field, so that a changed copy sums its own rows

    def total(self, function: Callable[[Any, Chunk], Any], argument: Any) -> Any:
        return self.source(function, argument) if self.source else function(argument, self)


class _SharedSums:
    """Sums for all the replicates, made when the first of them asks."""

    def __init__(self, sampling: Replicated, reduce: Reduce) -> None:
        self.sampling, self.reduce = sampling, reduce
        self.found: dict[tuple[Any, Any], tuple[Any, dict[int, Any]]] = {}

    def of(self, number: int, function: Callable[[Any, Chunk], Any], argument: Any) -> Any:
        key = function, argument if isinstance(argument, tuple) else id(argument)
        if number not in self.found.get(key, (None, ()))[1]:
            if function is count_moments:
                sums = self.sampling.replicate_moments(self.reduce, argument, number)
            else:
                numbers = range(number, len(self.sampling.scales))[:200]
                each = [
                    partial(self._reweighted, self.sampling, function, argument, k) for k in numbers
                ]
                sums = dict(zip(numbers, self.reduce(partial(each_of, each)), strict=True))
            self.found[key] = argument, sums  # held, so that no other object takes its id
        return self.found[key][1][number]

    @staticmethod
    def _reweighted(
        sampling: Replicated, function: Any, argument: Any, number: int, chunk: Chunk
    ) -> Any:
        mass = sampling.masses(chunk, range(number, number + 1))[0]
        return function(argument, chunk.reweighted(mass))
