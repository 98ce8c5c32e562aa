"""Row scores: what each row adds to a method's estimating equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.moments import Moments, cross_products

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class RowScores:
    """A function from a short batch of rows to `size` x rows. Its mean need not be 0.

    `width` is how many numbers it spells out for a row on the way, if that is more than `size`.
    """

    function: Callable[[Chunk], np.ndarray]
    size: int
    width: int = 0

    def moments(self, chunk: Chunk) -> Moments:
        """Sum 1, the scores and their outer products over the rows, each times its mass."""
        sums, products = np.zeros(self.size), np.zeros((self.size, self.size))
        for batch in chunk.batches(max(self.size, self.width)):
            scores, mass = self.function(batch), batch.mass
            sums += scores @ batch.masses
            if mass is not None:
                scores = scores * np.sqrt(mass)
            products += scores @ scores.T
        return Moments(float(chunk.masses.sum()), sums, products)

    def beside(self, other: RowScores) -> RowScores:
        """Return these scores with the other's below them."""

        def both(chunk: Chunk) -> np.ndarray:
            return np.vstack([self.function(chunk), other.function(chunk)])

        return RowScores(both, self.size + other.size, max(self.width, other.width))


@dataclass(frozen=True, kw_only=True)
class _IndicatorScores(RowScores):
    layout: Layout
    weights: np.ndarray
    maps: list[csr_array]

    def moments(self, chunk: Chunk) -> Moments:
        """Count a few weighted Burt tables, in place of any dense product over the rows."""
        pairs = list(combinations_with_replacement(range(len(self.maps)), 2))
        tables = [np.zeros((self.layout.size,) * 2) for _ in pairs]
        for start in range(0, len(chunk), 262_144):
            batch = chunk.take(slice(start, start + 262_144))
            factors = [1.0, *self.layout.project(batch, self.weights)]
            masses = [batch.masses * factors[s] * factors[t] for s, t in pairs]
            cross_products(self.layout, batch, masses, tables)
        sums, products = np.zeros(self.size), np.zeros((self.size, self.size))
        # Each map reaches few of the scores, so only those rows of it are multiplied.
        reached = [np.flatnonzero(np.diff(each.indptr)) for each in self.maps]
        maps = [each[rows] for each, rows in zip(self.maps, reached, strict=True)]
        while pairs:
            (s, t), table = pairs.pop(), tables.pop()
            block = maps[s] @ (maps[t] @ table).T
            products[np.ix_(reached[s], reached[t])] += block
            if s != t:
                products[np.ix_(reached[t], reached[s])] += block.T
            if s == 0:
                sums += self.maps[t] @ table.diagonal()
        return Moments(float(chunk.masses.sum()), sums, products)


def indicator_scores(layout: Layout, weights: np.ndarray, maps: list[csr_array]) -> RowScores:
    """Return the scores ``maps[0] @ g + sum_s (maps[s + 1] @ g) * (g @ weights[:, s])``.

    g is a row's vector of indicators, so the layout must hold categorical terms only.
    """

    def function(chunk: Chunk) -> np.ndarray:
        indicators = layout.dense(chunk)
        scores = maps[0] @ indicators
        for each, factor in zip(maps[1:], weights.T @ indicators, strict=True):
            scores += each @ (indicators * factor)
        return scores

    return _IndicatorScores(function, maps[0].shape[0], layout=layout, weights=weights, maps=maps)
