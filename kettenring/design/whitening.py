"""Partial out the given terms, and give each set uncorrelated columns of unit variance."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.factored import HUGE, Factored, plus_product
from kettenring.design.moments import Moments, projected
from kettenring.design.scores import has_huge_factor
from kettenring.design.terms import Design

_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Whitening:
    """A basis W for each set, with W'CW = I for the set's covariance C.

    The scores of a set are determined only up to the null space N of C. Of all those that give
    one variate, W spans those with the least D-norm, where D is the diagonal of `metric`: so
    W'DN = 0, and N'DN = I. For a categorical variable that is the centred scores.
    """

    layout: Layout
    fitted_layout: Layout
    bases: list[np.ndarray]  # that of a huge factor is `Factored`
    nulls: list[np.ndarray]
    metric: np.ndarray  # the share of each level; the variance of each numeric column
    covariance: np.ndarray  # of the coded columns, with the given terms partialled out
    mean: np.ndarray  # of the fitted columns
    slopes: np.ndarray  # coded columns x whitened given columns
    given_basis: np.ndarray

    @cached_property
    def ranks(self) -> np.ndarray:
        return np.array([basis.shape[1] for basis in self.bases])

    @cached_property
    def bounds(self) -> np.ndarray:
        """The first whitened column of each set, and the total."""
        return np.concatenate([[0], np.cumsum(self.ranks)])

    @cached_property
    def whitened(self) -> np.ndarray:
        """The covariance of the whitened columns. Its diagonal blocks are identities."""
        whitened = np.eye(self.bounds[-1])
        for own, strip in self._strips():
            for rows in (slice(own.start), slice(own.stop, None)):
                whitened[rows, own], whitened[own, rows] = strip[rows], strip[rows].T
        return whitened

    @cached_property
    def compact(self) -> np.ndarray:
        """`whitened`, which is `Factored` if one factor is huge."""
        if not has_huge_factor(self.layout) or len(self.bases) < 2:
            return self.whitened
        from scipy.sparse import coo_array

        owns, strips = zip(*self._strips(), strict=True)
        size, columns = self.bounds[-1], np.hstack(strips)
        others = np.r_[owns]
        huge, whole = np.delete(np.arange(size), others), np.arange(size)
        parts = [
            (columns, whole[:, None], others),
            (columns[huge], others, huge[:, None]),
            (np.ones(len(huge)), huge, huge),
        ]
        cells = [np.broadcast_arrays(*part) for part in parts]
        values, down, across = (
            np.concatenate(each, axis=None) for each in zip(*cells, strict=True)
        )
        return Factored.of(coo_array((values, (down, across)), (size, size)))

    def _strips(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield each set's place and columns in `whitened`, but not the largest set's."""
        others = np.delete(np.arange(len(self.bases)), self.ranks.argmax()).tolist()
        if not others:
            return
        halves = [self.bases[j].T @ self.covariance[self.layout.blocks[j]] for j in others]
        columns, bounds, stop = self.reduce(np.vstack(halves).T), self.bounds.tolist(), 0
        for j in others:
            start, stop = stop, stop + bounds[j + 1] - bounds[j]
            yield slice(bounds[j], bounds[j + 1]), columns[:, start:stop]

    @cached_property
    def is_categorical(self) -> bool:
        """Whether each set is one categorical variable, with nothing partialled out or passive."""
        is_whole = self.ranks.sum() == np.count_nonzero(self.metric) - len(self.bases)
        return self.is_tabular and bool(is_whole)

    @property
    def is_tabular(self) -> bool:
        """Whether each set's whitened columns follow from one code."""
        return bool(self.layout.is_factor.all()) and not self.slopes.size

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """The whitened columns at each level of each set, if it `is_tabular`."""
        pieces = zip(self.bases, self.layout.blocks, strict=True)
        return [basis - self.mean[block] @ basis for basis, block in pieces]

    @cached_property
    def _runs(self) -> list[np.ndarray]:
        """The bases, in stacks of neighbours that have one shape. A huge one stands alone."""
        runs: list[np.ndarray] = []
        for (levels, _), run in groupby(self.bases, np.shape):
            alike = list(run)
            runs += alike if levels > HUGE else [np.array(alike)]
        return runs

    def expand(self, whitened: np.ndarray) -> np.ndarray:
        """Return W times `whitened`: from weights of whitened columns to scores."""
        return _diagonal_times(self._runs, whitened)

    def reduce(self, coded: np.ndarray) -> np.ndarray:
        """Return W' times `coded`: from coded columns to whitened ones."""
        runs = [each.T if len(each.shape) == 2 else each.swapaxes(1, 2) for each in self._runs]
        return _diagonal_times(runs, coded)

    def within(self, scores: np.ndarray) -> np.ndarray:
        """Return the covariance of each coded column with its own set's variate."""
        return np.concatenate([self.covariance[b, b] @ scores[b] for b in self.layout.blocks])

    def weights_of(self, scores: np.ndarray) -> np.ndarray:
        """Return the weights of whitened columns that give each set the same variate."""
        return self.reduce(self.within(scores))

    def inverse(self, term: int) -> np.ndarray:
        """Return WW' for one set: a generalized inverse of its covariance."""
        if self.layout.is_factor[term] and not self.slopes.size:
            return np.diag(_inverse_root(self.metric[self.layout.blocks[term]]) ** 2) - 1.0
        return np.asarray(self.bases[term] @ self.bases[term].T)

    def given(self, chunk: Chunk) -> np.ndarray:
        """Return the whitened given columns x rows."""
        weights = np.vstack([np.zeros_like(self.slopes), self.given_basis])
        return projected(self.fitted_layout, chunk, weights) - (self.mean @ weights)[:, None]

    def regressors(self, chunk: Chunk) -> np.ndarray:
        """Return the constant, and below it the `given` columns."""
        return np.vstack([np.ones(len(chunk)), self.given(chunk)])

    def columns(self, chunk: Chunk) -> np.ndarray:
        """Spell out a short batch as centred coded columns x rows, less the given terms' part."""
        columns = self.layout.dense(chunk)
        columns -= self.mean[: self.layout.size, None]
        if self.slopes.size:
            columns -= self.slopes @ self.given(chunk)
        return columns

    def whitened_columns(self, chunk: Chunk, precision: type = float) -> np.ndarray:
        """Spell out a short batch as whitened columns x rows."""
        if not self.is_tabular or self.layout.sizes.max() > HUGE:
            return self.reduce(self.columns(chunk)).astype(precision, copy=False)
        tables: list[np.ndarray] = [each.T.astype(precision, order="C") for each in self.levels]
        return self.layout.look_up(chunk, tables)

    def project(self, chunk: Chunk, scores: np.ndarray) -> np.ndarray:
        """Return the sum of the sets' variates for each column of scores, as q x rows."""
        weights = np.vstack([scores, -self.given_basis @ (self.slopes.T @ scores)])
        return projected(self.fitted_layout, chunk, weights) - (self.mean @ weights)[:, None]


def whiten(design: Design, moments: Moments) -> Whitening:
    """Whiten the active terms, from the moments of `Design.fitted_layout`."""
    layout, fitted = design.layout, design.fitted_layout
    covariance, mean = moments.covariance(), moments.mean
    metric = mean.copy()
    metric[fitted.numeric] = covariance.diagonal()[fitted.numeric]
    # What is left of a constant's variance is rounding error.
    metric[fitted.numeric] *= metric[fitted.numeric] > 1e-13 * mean[fitted.numeric] ** 2
    active, given = slice(layout.size), slice(layout.size, None)
    given_basis = np.empty((0, 0))
    if design.given:
        given_basis = _basis(covariance[given, given], metric[given])[0]
    slopes = covariance[active, given] @ given_basis
    if design.given:
        covariance = covariance[active, active] - slopes @ slopes.T
    pairs = [
        _factor_basis(metric[block])
        if is_factor and not slopes.size
        else _basis(covariance[block, block], metric[block])
        for block, is_factor in zip(layout.blocks, layout.is_factor, strict=True)
    ]
    bases, nulls = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    for term in design.passive:
        block = layout.blocks[term]
        bases[term] = _uncorrelated(np.asarray(bases[term]), covariance[block, block.stop - 1])
        bases[term][-1] *= not layout.is_factor[term]  # that score is 0 but for rounding
    return Whitening(
        layout, fitted, bases, nulls, metric[active], covariance, mean, slopes, given_basis
    )


def _diagonal_times(runs: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Multiply by a block diagonal matrix, which is given as blocks and stacks of blocks."""
    pieces, start, values = [], 0, np.asarray(values)
    for run in runs:
        *stacked, rows, columns = run.shape
        count, others = math.prod(stacked), values.shape[1:]
        own = values[start : (start := start + count * columns)]
        product = run @ own.reshape(*stacked, columns, math.prod(others))
        pieces.append(product.reshape(count * rows, *others))
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _basis(covariance: np.ndarray, metric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    scale = _inverse_root(metric)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    vectors *= scale[:, None]
    kept = values > _RANK_TOLERANCE
    return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept]


def _uncorrelated(basis: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Keep the variates that are uncorrelated with a column, unless that does not vary."""
    along = covariances @ basis
    if not along.any():
        return basis
    return basis @ np.linalg.qr(along[:, None], "complete")[0][:, 1:]


def _factor_basis(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Householder reflection of the root shares spans their complement, with no eigenproblem."""
    (present,) = (shares > 0).nonzero()
    scale, pivot, others = _inverse_root(shares), present[0], present[1:]
    normal = np.sqrt(shares)
    normal[pivot] += 1.0
    cells, shape = (others, np.arange(len(others))), (len(shares), len(others))
    if len(others) > HUGE:
        from scipy.sparse import csr_array

        basis = Factored.of(csr_array((scale[others], cells), shape))
    else:
        basis = np.zeros(shape)
        basis[cells] = scale[others]
    basis = plus_product(basis, normal * scale, normal[others] / -normal[pivot])
    return basis, np.ones((len(shares), 1))


def _inverse_root(metric: np.ndarray) -> np.ndarray:
    """Return 1 / sqrt(metric), and 0 for a column that does not vary."""
    return 1 / np.sqrt(np.where(metric > 0, metric, np.inf))
