"""Pass 1: the weighted cross-products of the coded columns, counted from integer codes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.counting import (
    MERGED_LEVELS,
    STRIDE,
    Merged,
    group_tables,
    is_short,
    is_wide,
    merge,
    panel_tables,
)
from kettenring.design.factored import mirror, plus_product

_SMALL = 1_000_000  # multiplications a factor: up to this, one product beats many bincounts
_LONG = 10_000  # rows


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

    def covariance(self) -> np.ndarray:
        """Divide by the mass, not by one less."""
        return plus_product(self.products / self.mass, -self.mean, self.mean)

    def into_meat(self, divisor: float) -> np.ndarray:
        """Return the `covariance` over a divisor. That overwrites the products, which are large."""
        meat = self.products
        meat /= self.mass * divisor
        return plus_product(meat, self.mean / -divisor, self.mean)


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
    is_small = layout.size**2 * len(chunk) <= _SMALL * max(len(layout.sizes), 1)
    work = sum(0.5 if each is None else 1 for each in weights)  # a matrix times itself takes half
    if is_small or is_short(layout, len(chunk) * work):
        dense = layout.dense(chunk)
        for weight, product in zip(weights, products, strict=True):
            product += (dense if weight is None else dense * weight) @ dense.T
        return
    if is_wide(layout, len(chunk)):
        for start in range(0, len(chunk), STRIDE):
            part = slice(start, start + STRIDE)
            shares = [None if each is None else each[part] for each in weights]
            for own, tables in panel_tables(layout, chunk.take(part), shares):
                for product, table in zip(products, tables, strict=True):
                    product[own.start :, own] += table
        for product in products:
            mirror(product.T)
        return
    groups = merge(layout, chunk)
    for rows, columns, tables in group_tables(groups, weights, len(chunk)):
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

    cells = []
    for rows, columns, tables in group_tables(merge(layout, chunk), weights, len(chunk)):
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
    for group in merge(layout, chunk, MERGED_LEVELS):
        own = weights[group.columns]
        by_level = own if group.indicators is None else group.indicators.T @ own
        total += by_level.take(group.codes, axis=0)
    return total.T


def unit_sums(
    layout: Layout, chunk: Chunk, weights: Sequence[np.ndarray], unit: np.ndarray, count: int
) -> np.ndarray:
    """Sum each weight by level and unit, as weights x coded columns x `count` units."""
    sums = np.zeros((len(weights), layout.size, count))
    for group in merge(layout, chunk, len(chunk) / max(count, 1)):
        cells = group.codes.astype(np.intp)
        if count > 1:
            cells = cells * count + unit
        for total, weight in zip(sums, weights, strict=True):
            table = np.bincount(cells, weight, group.size * count)
            total[group.columns] = group.split(table.reshape(group.size, count))
    return sums


def _grid(rows: np.ndarray, columns: np.ndarray) -> Any:
    """Index a block by rising positions: with slices, which are far quicker, if it has no gaps."""
    if all(each[-1] - each[0] == len(each) - 1 for each in (rows, columns)):
        return np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return np.ix_(rows, columns)


def _add_numbers(
    numbers: np.ndarray,
    numeric: np.ndarray,
    groups: list[Merged],
    weight: np.ndarray | None,
    product: np.ndarray,
) -> None:
    for start in range(0, numbers.shape[1], STRIDE):
        rows = slice(start, start + STRIDE)
        weighted = numbers[:, rows] if weight is None else numbers[:, rows] * weight[rows]
        product[np.ix_(numeric, numeric)] += weighted @ numbers[:, rows].T
        for group in groups:
            codes = group.codes[rows].astype(np.intp)
            sums = group.split(np.array([np.bincount(codes, x, group.size) for x in weighted]).T)
            product[np.ix_(group.columns, numeric)] += sums
            product[np.ix_(numeric, group.columns)] += sums.T
