"""How many cases and clusters each coded column rests on, by Kish's effective size."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.moments import unit_sums
from kettenring.design.sampling.totals import Reduce, UnitTotals, each_of, present_units


def effective_sizes(reduce: Reduce, layout: Layout, *, clustered: bool) -> np.ndarray:
    """Return the cases above the clusters, for each coded column and then for the whole sample.

    A number rests on the whole sample. Without clusters, each case is a cluster.
    """
    parts: list[Any] = [
        partial(_weight_sums, layout),
        *[partial(_cluster_sums, layout)] * clustered,
    ]
    (total, squares), *by_cluster = reduce(partial(each_of, parts))
    spreads = [squares, *((each.totals**2).sum(axis=0) for each in by_cluster)]
    return total**2 / np.maximum([spreads[0], spreads[-1]], 1e-300)


def _weight_sums(layout: Layout, chunk: Chunk) -> np.ndarray:
    squares = chunk.masses if chunk.weight is None else chunk.masses * chunk.weight
    return _sums(layout, chunk, [chunk.masses, squares], np.zeros(len(chunk), np.intp), 1)[:, 0]


def _cluster_sums(layout: Layout, chunk: Chunk) -> UnitTotals:
    assert chunk.unit is not None
    units, unit = present_units(chunk.unit)
    return UnitTotals(units, _sums(layout, chunk, [chunk.masses], unit, len(units))[0])


def _sums(
    layout: Layout, chunk: Chunk, values: list[np.ndarray], unit: np.ndarray, count: int
) -> np.ndarray:
    """Sum some values by unit, within each category; for a number, and last, over all rows."""
    wholes = np.array([np.bincount(unit, each, count) for each in values], float)[:, None]
    sums = np.hstack([unit_sums(layout, chunk, values, unit, count), wholes])
    sums[:, layout.numeric] = wholes
    return sums.swapaxes(1, 2)
