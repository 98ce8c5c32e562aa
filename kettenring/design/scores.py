"""Row scores: what each row adds to a method's estimating equations."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.counting import STRIDE, is_short, is_wide, panel_tables
from kettenring.design.factored import HUGE, Factored, symmetrized
from kettenring.design.moments import (
    Moments,
    count_moments,
    cross_products,
    projected,
    sparse_products,
    unit_sums,
)

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

_ROWS, _MOST_TABLES, _TABLE_CELLS = 262_144, 15, 40_000_000  # that are counted at once
_STRIP = 128  # columns of the tables that are mapped at once
_SMALL = 30_000_000  # multiplications, up to which one dense product beats the cross-tables
_MOSTLY = 0.85  # see `has_huge_factor`


class Packing:
    """The named parts of a vector of scores, in order.

    A part has a size, or is (count, size) for several pieces of one size. ``parts["psi"]`` is the
    slice of a part, and ``parts["products", k]`` that of a piece.
    """

    def __init__(self, **sizes: int | tuple[int, int]) -> None:
        self.size = 0
        self._slices: dict[str | tuple[str, int], slice] = {}
        for name, shape in sizes.items():
            count, size = shape if isinstance(shape, tuple) else (1, shape)
            start = self.size
            for piece in range(count):
                self._slices[name, piece] = slice(self.size, self.size + size)
                self.size += size
            self._slices[name] = slice(start, self.size)

    def __getitem__(self, key: str | tuple[str, int]) -> slice:
        return self._slices[key]

    def offset(self, dim: int) -> int:
        """Return where a dimension's scores start, if each dimension has these parts."""
        return dim * self.size

    def positions(self, name: str, ndim: int) -> np.ndarray:
        """Return where a part stands in each of those dimensions: dimensions x its size."""
        return np.arange(self.offset(ndim)).reshape(ndim, self.size)[:, self[name]]

    def unit(self, name: str, piece: int | None = None) -> np.ndarray:
        """Return the derivatives of a part, or of a piece, by all the scores."""
        part = self[name if piece is None else (name, piece)]
        return np.eye(part.stop - part.start, self.size, k=part.start)

    def place(self, **blocks: np.ndarray) -> np.ndarray:
        """From derivatives by some parts to those by all the scores: the others get 0."""
        placed = np.zeros((*next(iter(blocks.values())).shape[:-1], self.size))
        for name, block in blocks.items():
            placed[..., self[name]] = block
        return placed


@dataclass(frozen=True)
class RowScores:
    """A function from a short batch of rows to `size` x rows. Its mean need not be 0.

    `width` is how many numbers it spells out for a row on the way, if that is more than `size`.
    """

    function: Callable[[Chunk], np.ndarray]
    size: int
    width: int = 0

    @property
    def is_sparse(self) -> bool:
        """Whether their `moments` are `Factored`, as any meat should then be."""
        return False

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

    def totals(self, chunk: Chunk, unit: np.ndarray, count: int) -> np.ndarray:
        """Sum the scores times their mass in each of `count` units, as units x scores."""
        totals = np.zeros((count, self.size))
        if count == 1:
            for batch in chunk.batches(max(self.size, self.width)):
                totals += self.function(batch) @ batch.masses
            return totals
        for batch in replace(chunk, unit=unit).by_unit(max(self.size, self.width)):
            assert batch.unit is not None
            present, firsts = np.unique(batch.unit, return_index=True)
            values = self.function(batch) * batch.masses
            is_single = len(present) == len(batch)
            totals[present] += (values if is_single else np.add.reduceat(values, firsts, axis=1)).T
        return totals

    def beside(self, other: RowScores) -> RowScores:
        """Return these scores with the other's below them."""

        def both(chunk: Chunk) -> np.ndarray:
            return np.vstack([self.function(chunk), other.function(chunk)])

        return RowScores(both, self.size + other.size, max(self.width, other.width))

    def then(self, matrix: csr_array) -> RowScores:
        """Return a sparse matrix times these scores."""
        width = max(self.size, self.width)
        return RowScores(lambda chunk: matrix @ self.function(chunk), matrix.shape[0], width)

    def gaps(self, slopes: np.ndarray) -> RowScores | None:
        """Return the influence on the gaps between values, from their slopes in these scores."""
        steps = np.nan_to_num(np.diff(slopes, axis=0))

        def function(chunk: Chunk) -> np.ndarray:
            return steps @ self.function(chunk)[: steps.shape[1]]

        return RowScores(function, len(steps), max(self.size, self.width)) if len(steps) else None


@dataclass(frozen=True, kw_only=True)
class _IndicatorScores(RowScores):
    layout: Layout
    weights: np.ndarray
    maps: list[csc_array]
    within: bool

    @property
    def is_sparse(self) -> bool:
        return has_huge_factor(self.layout)

    def moments(self, chunk: Chunk) -> Moments:
        """Count a few weighted cross-tables, in place of any dense product over the rows."""
        from scipy.sparse import hstack

        if self.is_sparse:
            return self._sparse_moments(chunk)
        is_small = len(chunk) * self.size**2 <= _SMALL
        if is_small or (is_short(self.layout, len(chunk)) and not self.within):
            return super().moments(chunk)
        count, maps = len(self.maps), hstack(self.maps, "csc")
        places = np.arange(maps.shape[1]).reshape(count, -1)  # of each map's columns
        diagonals, half = np.zeros(places.shape), np.zeros((self.size, self.size))
        for own, tables in self._strips(chunk):
            near, far = places[:, own], places[:, own.start :]
            strip = np.zeros((*far.shape, *near.shape))
            for (s, t), table in tables.items():
                strip[t, :, s] = strip[s, :, t] = table
                diagonals[t, own] += 0.0 if s else table.diagonal()
            strip[:, : near.shape[1]] /= 2  # that square is its own mirror image
            left, right = maps[:, near.ravel()], maps[:, far.ravel()] @ strip.reshape(far.size, -1)
            reached = np.unique(left.indices)
            half[reached] += left.tocsr()[reached] @ right.T
        sums = maps @ diagonals.ravel()
        return Moments(float(chunk.masses.sum()), sums, symmetrized(half))

    def totals(self, chunk: Chunk, unit: np.ndarray, count: int) -> np.ndarray:
        totals = np.zeros((self.size, count))
        for start in range(0, len(chunk), _ROWS):
            batch = chunk.take(rows := slice(start, start + _ROWS))
            masses = [batch.masses, *(batch.masses * projected(self.layout, batch, self.weights))]
            sums = unit_sums(self.layout, batch, masses, unit[rows], count)
            for each, table in zip(self.maps, sums, strict=True):
                totals += each @ table
        return totals.T

    def then(self, matrix: csr_array) -> RowScores:
        maps = [(matrix @ each).tocsc() for each in self.maps]
        function = super().then(matrix).function
        return replace(self, function=function, size=matrix.shape[0], maps=maps)

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(len(self.maps)), 2))

    def _batches(
        self, chunk: Chunk, pairs: list[tuple[int, int]], length: int
    ) -> Iterator[tuple[Chunk, list[np.ndarray]]]:
        """Yield some rows, with the weights of their cross-table for each pair of maps."""
        for start in range(0, len(chunk), length):
            batch = chunk.take(slice(start, start + length))
            factors = [1.0, *projected(self.layout, batch, self.weights)]
            yield batch, [batch.masses * factors[s] * factors[t] for s, t in pairs]

    def _strips(self, chunk: Chunk) -> Iterator[tuple[slice, dict[tuple[int, int], np.ndarray]]]:
        """Yield some columns of some pairs' cross-tables, from the diagonal down."""
        layout, pairs = self.layout, self._pairs
        if is_wide(layout, len(chunk)) and not self.within:
            for batch, masses in self._batches(chunk, pairs, STRIDE):
                for own, strips in panel_tables(layout, batch, masses):
                    yield own, dict(zip(pairs, strips, strict=True))
            return
        most = max(min(_TABLE_CELLS // layout.size**2, _MOST_TABLES), 1)
        for some in (pairs[first : first + most] for first in range(0, len(pairs), most)):
            tables = np.zeros((len(some), layout.size, layout.size))
            for batch, masses in self._batches(chunk, some, _ROWS):
                if self.within:  # a factor's table with itself is diagonal
                    margins = unit_sums(layout, batch, masses, np.zeros(len(batch), np.intp), 1)
                    tables.reshape(len(some), -1)[:, :: layout.size + 1] += margins[..., 0]
                else:
                    cross_products(layout, batch, masses, list(tables))
            for start in range(0, layout.size, _STRIP):
                own = slice(start, start + _STRIP)
                yield own, dict(zip(some, tables[:, start:, own], strict=True))

    def _sparse_moments(self, chunk: Chunk) -> Moments:
        from scipy.sparse import csr_array

        sums, half, pairs = np.zeros(self.size), csr_array((self.size, self.size)), self._pairs
        for first in range(0, len(pairs), _MOST_TABLES):
            some = pairs[first : first + _MOST_TABLES]
            for batch, masses in self._batches(chunk, some, _ROWS):
                tables = sparse_products(self.layout, batch, masses)
                for (s, t), table in zip(some, tables, strict=True):
                    sums += 0.0 if s else self.maps[t] @ table.diagonal()
                    half += self.maps[s] / (1 + (s == t)) @ table @ self.maps[t].T
        return Moments(float(chunk.masses.sum()), sums, Factored.of(half + half.T))


@dataclass(frozen=True, kw_only=True)
class PartlyCounted(RowScores):
    """Scores of categorical rows, some of which are sums over a row's levels.

    They are `matrix` times the `rest` with the indicators below it. The indicators' products with
    each other are counted, which spares much of the dense product over the rows.
    """

    layout: Layout
    rest: RowScores
    matrix: np.ndarray

    def moments(self, chunk: Chunk) -> Moments:
        layout, rest, counted = self.layout, self.rest, count_moments(self.layout, chunk)
        later = layout.later_levels[0]
        own, cross = np.zeros((rest.size, rest.size)), np.zeros((layout.size, rest.size))
        sums, by_later = np.zeros(rest.size), np.zeros((rest.size, len(later)))
        for batch in chunk.batches(max(rest.size, rest.width)):
            scores, indicators = rest.function(batch), layout.later_indicators(batch)
            sums += scores @ batch.masses
            if (mass := batch.mass) is not None:
                scores, indicators = scores * np.sqrt(mass), indicators * np.sqrt(mass)
            own += scores @ scores.T
            by_later += scores @ indicators.T
        cross[later] = by_later.T
        cross[layout.offsets] = sums - np.add.reduceat(cross, layout.offsets)
        products = self.matrix @ np.block([[own, cross.T], [cross, counted.products]])
        sums = self.matrix @ np.append(sums, counted.sums)
        return Moments(counted.mass, sums, products @ self.matrix.T)


def has_huge_factor(layout: Layout) -> bool:
    """Whether one factor has most of many columns. Its levels never meet, so tables are sparse."""
    return bool(layout.sizes.max(initial=0) > max(HUGE, _MOSTLY * layout.size))


def indicator_scores(
    layout: Layout,
    weights: np.ndarray,
    size: int,
    products: np.ndarray,
    terms: Sequence[tuple[np.ndarray, np.ndarray]],
    *,
    within: bool = False,
) -> RowScores:
    """Return `size` scores of a row's indicators g. They may be fuzzy.

    The scores at the run of positions ``products[s]`` are g times ``g @ weights[:, s]``. Each of
    the `terms` is a pair (positions, factors) with the categories last, and adds factors times g
    at those positions.
    With `within`, their `moments` hold only for pairs of scores of the same factor.
    """
    from scipy.sparse import csc_array

    def to_map(rows: np.ndarray, values: np.ndarray) -> csc_array:
        """Take the entries of each category's column, as categories x entries."""
        starts = np.arange(layout.size + 1) * rows.shape[1]
        return csc_array((values.ravel(), rows.ravel(), starts), (size, layout.size))

    cells = [np.broadcast_arrays(*term, np.empty((1, layout.size)))[:2] for term in terms]
    maps = [to_map(*(np.vstack(each).T for each in zip(*cells, strict=True)))]
    maps += [to_map(at[:, None], np.ones(layout.size)) for at in products]

    def function(chunk: Chunk) -> np.ndarray:
        indicators = layout.dense(chunk)
        scores = maps[0] @ indicators
        for start, factor in zip(products[:, 0], weights.T @ indicators, strict=True):
            scores[start : start + layout.size] += indicators * factor
        return scores

    if len(layout.numeric):  # the cross-tables serve only where an indicator is its own square
        return RowScores(function, size)
    return _IndicatorScores(
        function, size, layout=layout, weights=weights, maps=maps, within=within
    )
