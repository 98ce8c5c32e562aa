"""The products of every two sets' whitened columns, and the size of their sampling variance.

There are thousands of products, and their meat has millions of cells. But a correction needs two
traces only. For cases that were drawn one by one, those of a pair follow from its table of squared
weights, and those of all pairs together from the inner products of the rows.

The last sets only the degrees of freedom of the whole test. With many rows it is most of the work,
and is done in single precision, which is good to about six digits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, product

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.moments import Moments, count_moments, several_moments
from kettenring.design.sample import Sample
from kettenring.design.sampling.blocks import MOST_UNEQUAL_CASES, MeatBlocks, kurtosis
from kettenring.design.sampling.designs import ROOT_CELLS
from kettenring.design.sampling.totals import unit_totals
from kettenring.design.scores import RowScores
from kettenring.design.whitening import Whitening
from kettenring.inference.rao_scott import (
    MOST_SCORES,
    Correction,
    Traces,
    has_merged_rows,
    meat_blocks,
)

_MOST_ROWS, _GROUPS, _MOST_STRATA = 4_000, 400, 500
_FEW_ROWS = 1_000  # up to which double precision costs little
_STRIP = 192  # rows whose inner products with the others are held at once
_WORTH_A_PRODUCT = 20_000  # scores of a unit's rows


def correct_pairs(sample: Sample, whitening: Whitening) -> Correction | None:
    """Return the Rao-Scott correction of each pair's statistic, and last that of their sum.

    The sum of several pairs is corrected as if the units were alike: see `unequal_units`.
    """
    first, second = np.triu_indices(len(whitening.ranks), 1)
    sizes = whitening.ranks[first] * whitening.ranks[second]
    if sizes.sum() > MOST_SCORES:
        return None
    scores, ends = _scores(whitening), np.append(0, sizes.cumsum()).tolist()
    if (traces := _case_traces(sample, scores, sizes)) is None:
        parts = [*(slice(*pair) for pair in pairwise(ends)), slice(0, ends[-1])]
        if (found := meat_blocks(sample, scores, parts)) is None:
            return None
        found.kurtosis[-1] *= len(sizes) == 1
        traces = Traces.of_blocks(found, sample.sampling)
    return traces.correction(np.append(sizes, scores.size), sample.sampling)


@dataclass(frozen=True, kw_only=True)
class _PairScores(RowScores):
    """The cells of a row's outer product that lie above the diagonal blocks, pair after pair."""

    whitening: Whitening
    columns: Callable[[Chunk], np.ndarray]  # whitened columns x rows
    cells: np.ndarray  # their flat positions
    precision: type

    def totals(self, chunk: Chunk, unit: np.ndarray, count: int) -> np.ndarray:
        """A unit's totals are one product of its rows, so no row's scores are spelt out."""
        if len(chunk) * self.size < _WORTH_A_PRODUCT * count:
            return super().totals(chunk, unit, count)
        totals: np.ndarray = np.zeros((count, self.size), self.precision)
        for batch in replace(chunk, unit=unit).by_unit(self.width):
            assert batch.unit is not None
            columns = self.columns(batch)
            columns *= np.sqrt(batch.masses).astype(self.precision)
            starts = np.flatnonzero(np.diff(batch.unit, prepend=-1)).tolist()
            for start, stop in pairwise([*starts, len(batch)]):
                own = columns[:, start:stop]
                totals[batch.unit[start]] += (own @ own.T).take(self.cells, mode="clip")
        return totals


def _scores(whitening: Whitening, precision: type = float) -> _PairScores:
    bounds = whitening.bounds
    owner = np.repeat(np.arange(len(bounds) - 1), whitening.ranks)
    left, right = np.nonzero(owner[:, None] < owner)
    order = np.lexsort((owner[right], owner[left]))
    left, right = left[order], right[order]
    whitened = partial(whitening.whitened_columns, precision=precision)

    def function(chunk: Chunk) -> np.ndarray:
        columns = whitened(chunk)
        products = columns[left]
        products *= columns[right]
        return products

    cells = left * len(owner) + right
    return _PairScores(
        function,
        len(cells),
        whitening.layout.size,
        whitening=whitening,
        columns=whitened,
        cells=cells,
        precision=precision,
    )


def _case_traces(sample: Sample, scores: _PairScores, sizes: np.ndarray) -> Traces | None:
    """Return the traces without the meat. None if that cannot be done, or would not be quicker."""
    sampling, chunk, whitening = sample.sampling, sample.chunk, scores.whitening
    factors, is_merged = sampling.case_factors, has_merged_rows(sample)
    if factors is None or not whitening.is_tabular or (sizes**2).sum() > ROOT_CELLS / 3:
        return None
    inflation, centring = factors
    if len(inflation) > min(_MOST_STRATA, ROOT_CELLS / scores.size):
        return None
    is_short = chunk is not None and len(chunk) <= _MOST_ROWS
    if sampling.can_hold(scores, is_merged):
        if chunk is None or not is_short or 4 * len(chunk) * scores.width > scores.size**2:
            return None
    elif is_merged and not is_short:
        return None
    squares = sample.reduce(partial(_squared_table, whitening, inflation))
    shrink, strata = np.sqrt(inflation * centring), np.zeros((0, scores.size))
    if len(inflation) > 1:
        totals = sample.reduce(partial(unit_totals, scores))
        strata = totals.centred(len(inflation)) * shrink[:, None]
    first, second = _pair_traces(whitening, squares, strata, sizes)
    unequal = _pair_kurtosis(sample, whitening, squares.mass)
    pairs = Traces.of(first, second, sampling.test_df, unequal)
    if len(sizes) == 1:
        whole = pairs.square
    elif chunk is not None and is_short:
        square = _whole_square(whitening, chunk, inflation, shrink)
        whole = Traces.of(first.sum(keepdims=True), np.array([square]), sampling.test_df).square
    else:
        groups = min(_GROUPS, round(sampling.nobs))
        # Single precision has a short range, so it is not for weights of an extreme size.
        is_single = sampling.nobs > _FEW_ROWS and 1e-15 < squares.mass < 1e15
        scores = _scores(whitening, np.float32) if is_single else scores
        found = sampling.grouped_blocks(sample.reduce, scores, [slice(None)], None, groups)
        blocks = (block.astype(float) for block in found.blocks)
        rough = Traces.of_blocks(MeatBlocks(blocks, np.zeros(1), found.df), sampling)
        whole = rough.square * (first.sum() / rough.trace) ** 2
    return Traces(np.append(first, first.sum()), np.append(pairs.square, whole), pairs.df)


def _squared_masses(inflation: np.ndarray, chunk: Chunk) -> np.ndarray:
    weight = 1.0 if chunk.weight is None else chunk.weight
    return chunk.masses * weight * inflation[0 if chunk.unit is None else chunk.unit]


def _squared_table(whitening: Whitening, inflation: np.ndarray, chunk: Chunk) -> Moments:
    """Return the cross-tables of the squared weights, with the mass of the plain ones."""
    found = count_moments(whitening.layout, chunk.reweighted(_squared_masses(inflation, chunk)))
    return Moments(float(chunk.masses.sum()), found.sums, found.products)


def _pair_traces(
    whitening: Whitening, squares: Moments, strata: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Return the trace of each pair's meat, above that of its square. Alike pairs go together."""
    levels, layout = whitening.levels, whitening.layout
    shapes, kind = np.unique([each.shape for each in levels], axis=0, return_inverse=True)
    kind, (first, second) = kind.ravel(), np.triu_indices(len(levels), 1)
    starts, traces = sizes.cumsum() - sizes, np.zeros((2, len(sizes)))
    for one, other in product(range(len(shapes)), repeat=2):
        (pairs,) = np.nonzero((kind[first] == one) & (kind[second] == other))
        if not len(pairs):
            continue
        j, k, (r, s) = first[pairs], second[pairs], shapes[[one, other], 1]
        x, y = (np.array([levels[term] for term in terms]) for terms in (j, k))
        table = _blocks(
            squares.products, layout.bounds[j], layout.bounds[k], x.shape[1], y.shape[1]
        )
        table /= squares.mass**2
        mean = _blocks(whitening.whitened, whitening.bounds[j], whitening.bounds[k], r, s)
        shift = x.transpose(0, 2, 1) @ table @ y - table.sum((1, 2), keepdims=True) * mean / 2
        cross = shift.reshape(len(pairs), -1, 1) * mean.reshape(len(pairs), 1, -1)
        meat = (_outer(x).transpose(0, 2, 1) @ table @ _outer(y)).reshape(len(pairs), r, r, s, s)
        meat = meat.transpose(0, 1, 3, 2, 4).reshape(cross.shape) - cross - cross.transpose(0, 2, 1)
        if len(strata):
            own = strata[:, starts[pairs, None] + np.arange(r * s)]
            meat -= own.transpose(1, 2, 0) @ own.transpose(1, 0, 2)
        traces[:, pairs] = np.einsum("pii->p", meat), np.einsum("pij,pij->p", meat, meat)
    return traces


def _pair_kurtosis(sample: Sample, whitening: Whitening, mass: float) -> np.ndarray | float:
    """Return each pair's `case_kurtosis`. A case's length in a pair follows from its cell."""
    cases, layout = sample.sampling.nobs, whitening.layout
    if cases > MOST_UNEQUAL_CASES:
        return 0.0
    levels, starts = whitening.levels, layout.bounds[:-1]
    rows = list(zip(levels, pairwise(whitening.bounds), strict=True))
    left = np.vstack([each @ whitening.whitened[start:stop] for each, (start, stop) in rows])
    inner = np.hstack([left[:, start:stop] @ each.T for each, (start, stop) in rows])
    own = np.concatenate([(each**2).sum(axis=1) for each in levels])
    means = _block_sums(whitening.whitened**2, whitening.bounds[:-1])
    lengths = np.outer(own, own) - 2 * inner + means.repeat(layout.sizes, 0).repeat(layout.sizes, 1)
    second, fourth = sample.reduce(partial(_power_tables, layout, mass / cases))
    pairs = np.triu_indices(len(levels), 1)
    sums = (_block_sums(each, starts)[pairs] for each in (second * lengths, fourth * lengths**2))
    return kurtosis(cases, *sums)


def _power_tables(layout: Layout, mean_weight: float, chunk: Chunk) -> np.ndarray:
    """Return the cross-tables of the second and of the fourth powers of the weights."""
    weight = 1.0 if chunk.weight is None else chunk.weight / mean_weight
    masses = [chunk.counts * weight**power for power in (2, 4)]
    return np.array([each.products for each in several_moments(layout, chunk, masses)])


def _block_sums(matrix: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(np.add.reduceat(matrix, starts, axis=1), starts)


def _blocks(
    matrix: np.ndarray, tops: np.ndarray, lefts: np.ndarray, height: int, width: int
) -> np.ndarray:
    rows, columns = tops[:, None] + np.arange(height), lefts[:, None] + np.arange(width)
    return matrix[rows[:, :, None], columns[:, None, :]]


def _outer(levels: np.ndarray) -> np.ndarray:
    return (levels[..., None] * levels[..., None, :]).reshape(*levels.shape[:2], -1)


def _whole_square(
    whitening: Whitening, chunk: Chunk, inflation: np.ndarray, shrink: np.ndarray
) -> float:
    """Return the trace of the squared meat of all pairs.

    If two rows' columns have the inner product k_j in set j, their scores have the inner product
    sum_{j<l} k_j k_l, which is half of (sum k_j)^2 - sum k_j^2.
    """
    layout, columns = whitening.layout, whitening.whitened_columns(chunk)
    between = whitening.whitened - np.eye(len(columns))
    offsets = np.einsum("ij,ij->j", between @ columns, columns) - (between**2).sum() / 2
    mass = chunk.masses.sum()
    roots, strata = np.sqrt(_squared_masses(inflation, chunk)) / mass, np.zeros((len(chunk), 0))
    if chunk.unit is not None and len(shrink) > 1:
        shares = chunk.masses / mass / np.maximum(roots, 1e-300)
        strata = (chunk.unit[:, None] == np.arange(len(shrink))) * shrink * shares[:, None]
    # A row's products with itself are far the largest, and are kept apart.
    tables = [(levels @ levels.T) ** 2 for levels in whitening.levels]
    (within,) = layout.project(chunk, np.concatenate([each.diagonal() for each in tables])[:, None])
    selves = ((np.einsum("ij,ij->j", columns, columns) ** 2 - within) / 2 - offsets) * roots**2
    precision = np.float32 if len(chunk) > _FEW_ROWS else float
    # The sum of k_j^2, with both rows' offsets, is linear in the other row's indicators.
    squares = layout.look_up(chunk, [each.astype(precision) for each in tables])
    own = np.vstack([squares, offsets, np.ones(len(chunk))], dtype=precision)
    other = np.vstack([layout.dense(chunk), np.ones(len(chunk)), offsets], dtype=precision)
    own *= roots.astype(precision)
    other *= roots.astype(precision)
    columns *= np.sqrt(roots)
    columns = columns.astype(precision, copy=False)
    total, along = selves @ selves, selves[:, None] * strata
    for start in range(0, len(chunk), _STRIP):
        rows, later = slice(start, start + _STRIP), slice(start, None)
        twice = columns[:, later].T @ columns[:, rows]  # the centred scores' weighted products
        twice *= twice
        twice -= other[:, later].T @ own[:, rows]
        twice[:_STRIP] = np.tril(twice[:_STRIP], -1)  # each pair of rows is met once
        if strata.size:
            along[rows] += twice.T @ strata[later] / 2
            along[later] += twice @ strata[rows] / 2
        total += np.einsum("ij,ij->i", twice, twice).sum(dtype=float) / 2
    return float(total - 2 * (along**2).sum() + ((strata.T @ along) ** 2).sum())
