"""Coded rows, and where their codes and numbers stand among the coded columns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

Total = TypeVar("Total")

BATCH_ROWS = 65_536
_DENSE_CELLS = 400_000  # a dense batch of this size stays in the processor's cache

# glibc hands freed memory back to the system, and pays to fetch it anew for the next batch, until
# the process has once freed a larger block. This one is never touched, so it takes no memory.
np.empty(2**24, np.uint8)


@dataclass(frozen=True)
class Chunk:
    """Rows in use. The last axis of every array runs over the rows."""

    codes: np.ndarray  # factors x rows
    numbers: np.ndarray  # numeric columns x rows, less a fixed shift
    count: np.ndarray | None = None  # the cases that a row stands for
    weight: np.ndarray | None = None  # the sampling weight of each of them
    unit: np.ndarray | None = None  # the row's (stratum, cluster), see `Sampling`
    position: np.ndarray | None = None  # in the frame that the rows were read from
    keys: np.ndarray | None = None  # its leaf above its cell, see `Survey`
    replicates: np.ndarray | None = None  # replicates x rows: what each has in place of `weight`

    def __len__(self) -> int:
        return self.codes.shape[1]

    @property
    def mass(self) -> np.ndarray | None:
        """Count times weight, or None if that is 1 throughout."""
        if self.count is None or self.weight is None:
            return self.weight if self.count is None else self.count
        return self.count * self.weight

    @property
    def masses(self) -> np.ndarray:
        """Count times weight."""
        mass = self.mass
        return np.ones(len(self)) if mass is None else mass

    @property
    def counts(self) -> np.ndarray:
        return np.ones(len(self)) if self.count is None else self.count

    def total(self, function: Callable[[Any, Chunk], Total], argument: Any) -> Total:
        """Return a sum over the rows. A design's replicates share one pass for theirs."""
        return function(argument, self)

    def take(self, rows: slice | np.ndarray) -> Chunk:
        arrays = (getattr(self, field.name) for field in fields(self))
        return Chunk(*(None if array is None else _at(array, rows) for array in arrays))  # type: ignore[arg-type]

    def batches(self, width: int | None = None) -> Iterator[Chunk]:
        """Yield slices of the rows, short enough to spell out `width` numbers for each row."""
        size = BATCH_ROWS if width is None else max(_DENSE_CELLS // max(width, 1), 512)
        for start in range(0, len(self), size):
            yield self.take(slice(start, start + size))

    def by_unit(self, width: int) -> Iterator[Chunk]:
        """Yield `batches` in the order of the units."""
        assert self.unit is not None
        short = self.unit.astype(np.min_scalar_type(self.unit.max(initial=0)))  # sorts faster
        return self.take(np.argsort(short, kind="stable")).batches(width)

    def merged(self) -> Chunk:
        """Merge equal rows into cells with counts, where that shortens the chunk much."""
        if len(self.numbers) or any(x is not None for x in (self.weight, self.unit, self.keys)):
            return self
        shape = tuple(int(codes.max(initial=0)) + 1 for codes in self.codes)
        if not shape or math.prod(shape) > len(self):
            return self
        cells = np.zeros(math.prod(shape))
        for batch in self.batches():
            cells += np.bincount(np.ravel_multi_index(batch.codes, shape), batch.count, len(cells))
        filled = np.flatnonzero(cells)
        codes = np.array(np.unravel_index(filled, shape), dtype=self.codes.dtype)
        return Chunk(codes, np.empty((0, len(filled))), cells[filled])

    def reweighted(self, mass: np.ndarray) -> Chunk:
        """Return the same rows with other masses, as a replicate has them."""
        design = self.unit, self.position, self.keys, self.replicates
        return type(self)(self.codes, self.numbers, mass, None, *design)


def _at(array: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
    """`take` is the quicker, and keeps each column's rows together."""
    if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
        return array.take(rows, axis=-1)
    return array[..., rows]


@dataclass(frozen=True)
class Layout:
    """The coded columns of consecutive terms: an indicator for each level, and the numbers."""

    factors: slice  # rows of `Chunk.codes`
    offsets: np.ndarray  # the first coded column of each factor
    sizes: np.ndarray  # the levels of each factor
    numbers: slice  # rows of `Chunk.numbers`
    numeric: np.ndarray  # the coded column of each of those
    bounds: np.ndarray  # the first coded column of each term, and the total

    @property
    def size(self) -> int:
        return int(self.bounds[-1])

    @cached_property
    def blocks(self) -> list[slice]:
        """The coded columns of each term."""
        return [slice(int(a), int(b)) for a, b in zip(self.bounds, self.bounds[1:], strict=False)]

    @cached_property
    def indicators(self) -> np.ndarray:
        """The coded columns that are not numeric."""
        return np.delete(np.arange(self.size), self.numeric)

    @cached_property
    def is_factor(self) -> np.ndarray:
        """For each term, whether it is one categorical variable and nothing else."""
        spans = set(zip(self.offsets, self.offsets + self.sizes, strict=True))
        return np.array([(block.start, block.stop) in spans for block in self.blocks], dtype=bool)

    def dense(self, chunk: Chunk) -> np.ndarray:
        """Spell out a short batch as coded columns x rows."""
        rows = len(chunk)
        columns = np.zeros((self.size, rows))
        flat = (chunk.codes[self.factors] + self.offsets[:, None]) * rows + np.arange(rows)
        columns.ravel()[flat] = 1.0
        columns[self.numeric] = chunk.numbers[self.numbers]
        return columns

    @cached_property
    def later_levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The coded columns of all levels but each factor's first, and their factors."""
        columns = np.setdiff1d(self.indicators, self.offsets)
        return columns, np.searchsorted(self.offsets, columns) - 1

    def later_indicators(self, chunk: Chunk) -> np.ndarray:
        """Spell out a short batch as `later_levels` x rows. The first levels follow from those."""
        columns, factors = self.later_levels
        levels = (columns - self.offsets[factors]).astype(chunk.codes.dtype)
        return (chunk.codes[self.factors][factors] == levels[:, None]).astype(float)

    def look_up(self, chunk: Chunk, tables: Sequence[np.ndarray]) -> np.ndarray:
        """Stack each factor's table (any number of rows x its levels) at the rows' levels."""
        found, stop = np.empty((sum(map(len, tables)), len(chunk)), tables[0].dtype), 0
        for table, codes in zip(tables, chunk.codes[self.factors].astype(np.intp), strict=True):
            start, stop = stop, stop + len(table)
            table.take(codes, axis=1, out=found[start:stop], mode="clip")  # which makes no copy
        return found

    def project(self, chunk: Chunk, weights: np.ndarray) -> np.ndarray:
        """Return the coded rows times `weights` (coded columns x q), as q x rows."""
        total = chunk.numbers[self.numbers].T @ weights[self.numeric]
        for codes, offset in zip(chunk.codes[self.factors], self.offsets, strict=True):
            total += weights[offset:].take(codes, axis=0)
        return total.T
