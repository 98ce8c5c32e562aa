"""Pass 1: the weighted cross-products of the coded columns, counted from integer codes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.factored import mirror, plus_product

_MERGED_LEVELS = 128  # a table of two merged factors then stays in the processor's cache
_SMALL = 1_000_000  # multiplications a factor: up to this, one product beats many bincounts
_STRIDE, _LONG = 131_072, 10_000  # rows
_SEVERAL = 3  # weights, from which one sparse product beats a bincount for each
_PANEL_LEVELS, _PANEL_WEIGHTS, _MANY_GROUPS = 256, 16, 16  # see `_panels`


@dataclass(frozen=True)
class Moments:
    """Weighted sums of 1, x and xx' over the coded rows x. Those of two chunks add up."""

    mass: float
    sums: np.ndarray
    products: np.ndarray  # the cross-tables of all pairs, if the terms are categorical

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            self.mass + other.mass, self.sums + other.sums, self.products + other.products
        )

    @property
    def mean(self) -> np.ndarray:
        return self.sums / self.mass

    def covariance(self, divisor: float = 1.0) -> np.ndarray:
        """Divide by the mass, not by one less; and then by the `divisor`."""
        return plus_product(self.products / (self.mass * divisor), self.mean / -divisor, self.mean)


def moments(layout: Layout, chunk: Chunk) -> Moments:
    return chunk.total(count_moments, layout)


def count_moments(layout: Layout, chunk: Chunk) -> Moments:
    return several_moments(layout, chunk, [chunk.mass])[0]


def several_moments(
    layout: Layout, chunk: Chunk, masses: Sequence[np.ndarray | None]
) -> list[Moments]:
    """Return the moments under each of the masses, from one coding of the rows."""
    tables = [np.zeros((layout.size, layout.size)) for _ in masses]
    cross_products(layout, chunk, masses, tables)
    numbers, found = chunk.numbers[layout.numbers], []
    for mass, products in zip(masses, tables, strict=True):
        sums = products.diagonal().copy()  # an indicator is its own square
        sums[layout.numeric] = numbers.sum(axis=1) if mass is None else numbers @ mass
        found.append(Moments(float(len(chunk) if mass is None else mass.sum()), sums, products))
    return found


def cross_products(
    layout: Layout, chunk: Chunk, weights: Sequence[np.ndarray | None], products: list[np.ndarray]
) -> None:
    """Add the sum of w xx' over the coded rows x to a product, for each weight w (None: 1)."""
    if layout.size**2 * len(chunk) <= _SMALL * max(len(layout.sizes), 1):
        dense = layout.dense(chunk)
        for weight, product in zip(weights, products, strict=True):
            product += (dense if weight is None else dense * weight) @ dense.T
        return
    groups = _merge(layout, chunk, min(_MERGED_LEVELS, np.sqrt(len(chunk) / 2)))
    for rows, columns, tables in _count(groups, _Tally(weights, len(chunk))):
        cells = (rows, rows) if columns is None else _grid(rows, columns)
        for product, table in zip(products, tables, strict=True):
            product[cells] += table
    for product in products:
        mirror(product)
    if len(layout.numeric):
        numbers = chunk.numbers[layout.numbers]
        for weight, product in zip(weights, products, strict=True):
            _add_numbers(numbers, layout.numeric, groups, weight, product)


def sparse_products(layout: Layout, chunk: Chunk, weights: Sequence[np.ndarray]) -> list[Any]:
    """Return the `cross_products` of factors as sparse matrices."""
    from scipy.sparse import csr_array

    groups = _merge(layout, chunk, min(_MERGED_LEVELS, np.sqrt(len(chunk) / 2)))
    cells = []
    for rows, columns, tables in _count(groups, _Tally(weights, len(chunk))):
        if columns is None:
            cells.append((rows, rows, tables))
            continue
        down, across = np.nonzero(tables.any(axis=0))
        cells.append((rows[down], columns[across], tables[:, down, across]))
        if rows is not columns:
            cells.append((columns[across], rows[down], cells[-1][-1]))
    rows, columns, tables = (np.hstack(each) for each in zip(*cells, strict=True))
    return [csr_array((table, (rows, columns)), (layout.size,) * 2) for table in tables]


def projected(layout: Layout, chunk: Chunk, weights: np.ndarray) -> np.ndarray:
    """Return `Layout.project`, with fewer look-ups if the rows are many."""
    if len(chunk) < _LONG:
        return layout.project(chunk, weights)
    total = chunk.numbers[layout.numbers].T @ weights[layout.numeric]
    for group in _merge(layout, chunk, _MERGED_LEVELS):
        own = weights[group.columns]
        total += (own if group.indicators is None else group.indicators.T @ own).take(
            group.codes, 0
        )
    return total.T


def unit_sums(
    layout: Layout, chunk: Chunk, weights: Sequence[np.ndarray], unit: np.ndarray, count: int
) -> np.ndarray:
    """Sum each weight by level and unit, as weights x coded columns x `count` units."""
    sums = np.zeros((len(weights), layout.size, count))
    for group in _merge(layout, chunk, min(_MERGED_LEVELS, len(chunk) / max(count, 1))):
        cells = group.codes.astype(np.intp)
        if count > 1:
            cells = cells * count + unit
        for total, weight in zip(sums, weights, strict=True):
            table = np.bincount(cells, weight, group.size * count)
            total[group.columns] = group.split(table.reshape(group.size, count))
    return sums


@dataclass(frozen=True)
class _MergedFactors:
    """Several factors as one, whose levels are all their combinations."""

    codes: np.ndarray  # of the rows; a panel has rows x its groups
    size: int
    columns: np.ndarray
    indicators: Any  # coded columns x merged levels; None for a lone factor

    def split(self, table: np.ndarray) -> np.ndarray:
        """Sum a table's rows, one for each merged level, into a row for each coded column."""
        return table if self.indicators is None else self.indicators @ table


def _merge(layout: Layout, chunk: Chunk, most: float) -> list[_MergedFactors]:
    """Merge neighbouring factors: counting one pair of merged triples counts nine pairs."""
    codes, sizes = chunk.codes[layout.factors], layout.sizes.tolist()
    groups, first = [], 0
    while first < len(sizes):
        stop, size, merged = first + 1, sizes[first], codes[first]
        while stop < len(sizes) and size * sizes[stop] <= most:
            merged = merged.astype(np.uint8) * sizes[stop] + codes[stop].astype(np.uint8)
            stop, size = stop + 1, size * sizes[stop]
        columns = [layout.offsets[f] + np.arange(sizes[f]) for f in range(first, stop)]
        indicators = _indicators(tuple(sizes[first:stop])) if stop > first + 1 else None
        groups.append(_MergedFactors(merged, size, np.concatenate(columns), indicators))
        first = stop
    return groups


@lru_cache(maxsize=256)
def _indicators(sizes: tuple[int, ...]) -> np.ndarray:
    levels = np.indices(sizes).reshape(len(sizes), -1)
    return np.vstack([np.eye(size)[:, level] for size, level in zip(sizes, levels, strict=True)])


def _panels(groups: list[_MergedFactors]) -> list[_MergedFactors]:
    """Set neighbouring groups side by side, so that one sweep over the rows counts them all."""
    from scipy.sparse import csr_array

    panels, first = [], 0
    while first < len(groups):
        ends = np.cumsum([group.size for group in groups[first:]], dtype=np.int32)
        own = groups[first : first + max(int((ends <= _PANEL_LEVELS).sum()), 1)]
        first += len(own)
        if len(own) == 1:
            panels += own
            continue
        codes = np.array([group.codes for group in own], np.int32).T.copy()
        codes[:, 1:] += ends[: len(own) - 1]
        columns = np.concatenate([group.columns for group in own])
        indicators = np.zeros((len(columns), ends[len(own) - 1]))
        for group, end in zip(own, ends, strict=False):
            rows = np.searchsorted(columns, group.columns)
            indicators[rows, end - group.size : end] = group.split(np.eye(group.size))
        panels.append(_MergedFactors(codes, indicators.shape[1], columns, csr_array(indicators)))
    return panels


class _Tally:
    """Sums each of some weights over the rows in each cell of a table."""

    def __init__(self, weights: Sequence[np.ndarray | None], length: int) -> None:
        self.weights, self.length = weights, length
        self.is_sparse = len(weights) >= _SEVERAL and all(each is not None for each in weights)
        self._repeated: tuple[Any, dict[int, np.ndarray]] = None, {}
        self._space: dict[tuple[int, ...], tuple[np.ndarray, ...]] = {}
        self._matrices: dict[tuple[int, ...], Any] = {}

    def table(self, group: _MergedFactors, other: _MergedFactors | None = None) -> np.ndarray:
        """Return the other group's levels x the group's levels x weights."""
        size, total = group.size * (other.size if other else 1), None
        is_panel = other is not None and other.codes.ndim == 2
        for start in range(0, max(self.length, 1), _STRIDE):
            rows = slice(start, start + _STRIDE)
            own = self._repeat(group, other.codes.shape[1]) if other and is_panel else group.codes
            own = own[rows]
            if is_panel or self.is_sparse:
                membership = self._membership(size, own.shape)
                cells = membership.indices.reshape(own.shape)
            else:
                cells = self._cells[: len(own)]
            if other is None:
                cells[:] = own
            else:
                np.multiply(other.codes[rows], group.size, out=cells, dtype=cells.dtype)
                cells += own
            if is_panel or self.is_sparse:
                found = membership @ self._stacked[rows]
            else:
                shares = (None if each is None else each[rows] for each in self.weights)
                found = np.array([np.bincount(cells, share, size) for share in shares], float).T
            total = found if total is None else np.add(total, found, out=total)
        assert total is not None
        return total.reshape(-1, group.size, total.shape[1])

    @cached_property
    def _cells(self) -> np.ndarray:
        return np.empty(min(self.length, _STRIDE), np.intp)

    @cached_property
    def _stacked(self) -> np.ndarray:
        return np.column_stack([np.ones(self.length) if w is None else w for w in self.weights])

    def _repeat(self, group: _MergedFactors, width: int) -> np.ndarray:
        """Return the group's codes in each of a panel's columns."""
        if self._repeated[0] is not group:
            self._repeated = group, {}
        found = self._repeated[1]
        if width not in found:
            found[width] = np.repeat(group.codes.astype(np.int32), width).reshape(-1, width)
        return found[width]

    def _membership(self, size: int, shape: tuple[int, ...]) -> Any:
        """Return a sparse matrix of cells x rows, whose `indices` are for the caller to fill.

        Making one costs as much as using it, so it is reused.
        """
        from scipy.sparse import csc_array

        if shape not in self._space:
            count, starts = math.prod(shape), np.arange(shape[0] + 1, dtype=np.int32)
            starts *= math.prod(shape[1:])
            self._space[shape] = np.ones(count), np.zeros(count, np.int32), starts
        if (key := (size, *shape)) not in self._matrices:
            self._matrices[key] = csc_array(self._space[shape], (size, shape[0]))
        return self._matrices[key]


def _count(
    groups: list[_MergedFactors], tally: _Tally
) -> Iterator[tuple[np.ndarray, np.ndarray | None, np.ndarray]]:
    """Yield rows, columns and their tables by weight, for the blocks on and above the diagonal.

    A lone factor's table with itself comes as its diagonal, with no columns.
    """
    is_wide = len(groups) >= _MANY_GROUPS and tally.length <= _STRIDE
    later = _panels(groups) if is_wide and len(tally.weights) <= _PANEL_WEIGHTS else groups
    for group in groups:
        own = group.columns
        if later[0] is group:
            later, margins = later[1:], tally.table(group)[0].T
            if group.indicators is None:
                yield own, None, margins
            else:
                yield own, own, group.split(margins[:, :, None] * group.indicators.T)
        if later:
            columns = np.concatenate([other.columns for other in later])
            strips = np.vstack([o.split(tally.table(group, o).reshape(o.size, -1)) for o in later])
            start, stop = np.searchsorted(columns, [own[0], own[-1] + 1])  # in its own panel
            strips = strips[start:].reshape(len(columns) - start, group.size, -1)
            strips = group.split(np.ascontiguousarray(strips.transpose(2, 1, 0)))
            if stop:
                yield own, own, strips[..., : len(own)]
            if stop < len(columns):
                yield own, columns[stop:], strips[..., stop - start :]
            later = later[1:] if later[0].columns[-1] == own[-1] else later


def _grid(rows: np.ndarray, columns: np.ndarray) -> Any:
    """Index a block by rising positions: with slices, which are far quicker, if it has no gaps."""
    if all(each[-1] - each[0] == len(each) - 1 for each in (rows, columns)):
        return np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return np.ix_(rows, columns)


def _add_numbers(
    numbers: np.ndarray,
    numeric: np.ndarray,
    groups: list[_MergedFactors],
    weight: np.ndarray | None,
    product: np.ndarray,
) -> None:
    for start in range(0, numbers.shape[1], _STRIDE):
        rows = slice(start, start + _STRIDE)
        weighted = numbers[:, rows] if weight is None else numbers[:, rows] * weight[rows]
        product[np.ix_(numeric, numeric)] += weighted @ numbers[:, rows].T
        for group in groups:
            codes = group.codes[rows].astype(np.intp)
            sums = group.split(np.array([np.bincount(codes, x, group.size) for x in weighted]).T)
            product[np.ix_(group.columns, numeric)] += sums
            product[np.ix_(numeric, group.columns)] += sums.T
