"""Weighted cross-tables of factors, from their codes. Several factors are counted as one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.io.threads import in_threads

MERGED_LEVELS = 128  # a table of two merged factors then stays in the processor's cache
STRIDE = 131_072  # rows
_SHORT = 7_500  # rows times the levels of a factor
_SEVERAL = 3  # weights, from which one sparse product beats a bincount for each
_MANY_GROUPS, _PANEL_LEVELS, _PANEL_CELLS = 16, 256, 200_000  # see `panel_tables`

Weights = Sequence[np.ndarray | None]  # None is 1 for every row


@dataclass(frozen=True)
class Merged:
    """Several factors as one, whose levels are all their combinations."""

    codes: np.ndarray
    size: int
    columns: np.ndarray
    indicators: np.ndarray | None  # coded columns x merged levels; None for a lone factor

    def split(self, table: np.ndarray) -> np.ndarray:
        """Sum a table's rows, one for each merged level, into a row for each coded column."""
        return table if self.indicators is None else self.indicators @ table


def merge(layout: Layout, chunk: Chunk, most: float | None = None) -> list[Merged]:
    """Merge neighbouring factors: counting one pair of merged triples counts nine pairs.

    The default for the `most` levels of a group suits tables of two groups.
    """
    most = min(MERGED_LEVELS, np.sqrt(len(chunk) / 2) if most is None else most)
    codes, sizes = chunk.codes[layout.factors], layout.sizes.tolist()
    groups, first = [], 0
    while first < len(sizes):
        stop, size, merged = first + 1, sizes[first], codes[first]
        while stop < len(sizes) and size * sizes[stop] <= most:
            merged = merged.astype(np.uint8) * sizes[stop] + codes[stop].astype(np.uint8)
            stop, size = stop + 1, size * sizes[stop]
        columns = [layout.offsets[f] + np.arange(sizes[f]) for f in range(first, stop)]
        indicators = _indicators(tuple(sizes[first:stop])) if stop > first + 1 else None
        groups.append(Merged(merged, size, np.concatenate(columns), indicators))
        first = stop
    return groups


@lru_cache(maxsize=256)
def _indicators(sizes: tuple[int, ...]) -> np.ndarray:
    levels = np.indices(sizes).reshape(len(sizes), -1)
    return np.vstack([np.eye(size)[:, level] for size, level in zip(sizes, levels, strict=True)])


def group_tables(
    groups: list[Merged], weights: Weights, length: int
) -> Iterator[tuple[np.ndarray, np.ndarray | None, np.ndarray]]:
    """Yield rows, columns and their tables by weight, for the blocks on and above the diagonal.

    A lone factor's table with itself comes as its diagonal, with no columns.
    """
    tally = _Tally(weights, length)
    for position, group in enumerate(groups):
        margins, own = tally.table(group)[0].T, group.columns
        if group.indicators is None:
            yield own, None, margins
        else:
            yield own, own, group.split(margins[:, :, None] * group.indicators.T)
        if later := groups[position + 1 :]:
            columns = np.concatenate([other.columns for other in later])
            strips = np.vstack([o.split(tally.table(group, o).reshape(o.size, -1)) for o in later])
            strips = strips.reshape(len(columns), group.size, -1).transpose(2, 1, 0)
            yield own, columns, group.split(np.ascontiguousarray(strips))


class _Tally:
    """Sums each of some weights over the rows in each cell of a table."""

    def __init__(self, weights: Weights, length: int) -> None:
        self.strides: list[tuple[slice, Any, Any]] = []
        is_sparse = len(weights) >= _SEVERAL and all(each is not None for each in weights)
        for start in range(0, max(length, 1), STRIDE):
            rows, size = slice(start, start + STRIDE), min(STRIDE, length - start)
            shares: Any = [None if each is None else each[rows] for each in weights]
            if not start or size < STRIDE:  # strides of one length share their work space
                space = _membership(size) if is_sparse else np.empty(size, np.intp)
            self.strides.append((rows, np.column_stack(shares) if is_sparse else shares, space))

    def table(self, group: Merged, other: Merged | None = None) -> np.ndarray:
        """Return the other group's levels x the group's levels x weights."""
        size, total = group.size * (other.size if other else 1), None
        for rows, shares, space in self.strides:
            cells = space if isinstance(shares, list) else space(size).indices
            if other is None:
                cells[:] = group.codes[rows]
            else:
                np.multiply(other.codes[rows], group.size, out=cells, dtype=cells.dtype)
                cells += group.codes[rows]
            if isinstance(shares, list):
                found = np.array([np.bincount(cells, share, size) for share in shares], float).T
            else:
                found = space(size) @ shares
            total = found if total is None else np.add(total, found, out=total)
        assert total is not None
        return total.reshape(-1, group.size, total.shape[1])


def _membership(length: int, width: int = 1) -> Callable[[int], Any]:
    """Return a maker of sparse matrices of cells x rows, in which a row lies in `width` cells.

    The caller fills their `indices`. Making one costs as much as using it, so they are kept.
    """
    from scipy.sparse import csc_array

    starts = np.arange(length + 1, dtype=np.int32) * width
    arrays = np.ones(length * width), np.zeros(length * width, np.int32), starts
    return cache(lambda cells: csc_array(arrays, (cells, length)))


def is_short(layout: Layout, length: float) -> bool:
    """Whether the rows are so few that spelling them out beats going through all pairs' tables."""
    return length * max(layout.size / max(len(layout.sizes), 1), 5) <= _SHORT


def is_wide(layout: Layout, length: int) -> bool:
    """Whether there are so many small factors that `panel_tables` beats `group_tables`."""
    most = min(MERGED_LEVELS, np.sqrt(length / 2))
    if len(layout.numeric) or len(layout.sizes) < _MANY_GROUPS or most < 2:
        return False
    groups = np.log(layout.sizes).sum() / np.log(most)  # at least
    return bool(layout.sizes.max() <= MERGED_LEVELS and groups >= _MANY_GROUPS)


def panel_tables(
    layout: Layout, chunk: Chunk, weights: Weights
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield some coded columns, and their tables with themselves and all later ones.

    Those are weights x (own and later columns) x own columns. Neighbouring groups stand side by
    side in a panel, so that one sweep over the rows counts a group's tables with all of them.
    """
    groups, length, count = merge(layout, chunk), len(chunk), len(weights)
    largest = max(group.size for group in groups)
    levels = max(min(_PANEL_LEVELS, _PANEL_CELLS // (largest * count)), largest)
    panels, first = [], 0
    while first < len(groups):
        ends = np.cumsum([group.size for group in groups[first:]])
        stop = first + int((ends <= levels).sum())
        panels.append(_Panel(groups[first:stop], levels))
        first = stop
    shares = np.column_stack([np.ones(length) if each is None else each for each in weights])
    count_from = partial(_panel_strip, shares)
    strips = in_threads(count_from, (panels[first:] for first in range(len(panels))))
    return zip((panel.columns for panel in panels), strips, strict=True)


def _panel_strip(shares: np.ndarray, panels: list[_Panel]) -> np.ndarray:
    """Return the first panel's tables with all of them."""
    own, (length, count) = panels[0], shares.shape
    levels = own.indicators.shape[1]
    starts = [np.multiply(group.codes, levels, dtype=np.int32) for group in own.groups]
    strips, tables = {}, np.empty((levels * count, own.indicators.shape[0]))
    for width in {len(panel.groups) for panel in panels}:
        space, repeated = _membership(length, width), [np.repeat(each, width) for each in starts]
        for other in (panel for panel in panels if len(panel.groups) == width):
            for cells, (columns, split) in zip(repeated, own.splits, strict=True):
                membership = space(len(split) * levels)
                np.add(cells, other.codes, out=membership.indices)
                table = (membership @ shares).reshape(len(split), -1)
                np.matmul(table.T, split, out=tables[:, columns])
            strips[other] = other.indicators @ tables.reshape(levels, -1)
    found = np.vstack([strips.pop(other) for other in panels])
    return found.reshape(len(found), count, -1).swapaxes(0, 1)


class _Panel:
    """Groups whose merged levels are numbered on from one to the next, up to `levels`."""

    def __init__(self, groups: list[Merged], levels: int) -> None:
        from scipy.sparse import csr_array

        self.groups, first = groups, int(groups[0].columns[0])
        self.columns = slice(first, int(groups[-1].columns[-1]) + 1)
        starts = np.cumsum([0, *(group.size for group in groups[:-1])], dtype=np.int32)
        codes = np.array([group.codes for group in groups], np.int32) + starts[:, None]
        self.codes = codes.T.ravel()  # row by row
        indicators = np.zeros((self.columns.stop - first, levels))
        self.splits = []  # each group's place among the columns, and its levels x those
        for group, start in zip(groups, starts.tolist(), strict=True):
            own = slice(group.columns[0] - first, group.columns[-1] + 1 - first)
            indicators[own, start : start + group.size] = split = group.split(np.eye(group.size))
            self.splits.append((own, split.T))
        self.indicators = csr_array(indicators)
