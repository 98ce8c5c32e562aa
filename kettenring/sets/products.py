"""The influence on the variates: on their correlations, eigenvectors, and curves."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.scores import Packing, RowScores
from kettenring.design.whitening import Whitening
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.sets.canonical import Canonical
from kettenring.sets.estimator import SetsEstimator


class Batch:
    """Some rows, spelt out only in the form that is asked for."""

    def __init__(self, whitening: Whitening, chunk: Chunk) -> None:
        self.whitening, self.chunk = whitening, chunk

    @classmethod
    def of_columns(cls, whitening: Whitening, columns: np.ndarray) -> Batch:
        """Return made-up rows, which have centred coded columns and no codes."""
        batch = cls(whitening, Chunk(np.empty((0, columns.shape[1]), np.intp), columns[:0]))
        batch.columns = columns
        return batch

    @cached_property
    def columns(self) -> np.ndarray:
        return self.whitening.columns(self.chunk)


class SetMaps:
    """A matrix for each set, to multiply its centred coded columns by.

    If every set is one categorical variable, the product is a look-up in a table.
    """

    def __init__(self, whitening: Whitening, maps: Sequence[np.ndarray]) -> None:
        self.pieces = list(zip(maps, whitening.layout.blocks, strict=True))
        self.tables = None
        if whitening.is_categorical:
            self.tables = [each - each @ whitening.mean[block, None] for each, block in self.pieces]

    def times(self, coded: np.ndarray) -> np.ndarray:
        return np.vstack([each @ coded[block] for each, block in self.pieces])

    def of(self, batch: Batch) -> np.ndarray:
        if self.tables is None:
            return self.times(batch.columns)
        return batch.whitening.layout.look_up(batch.chunk, self.tables)


def variate_maps(estimator: Canonical, dim: int) -> SetMaps:
    """Return the maps from a row to the sets' variates in a dimension."""
    scores = estimator.params[None, :, dim]
    return SetMaps(estimator.whitening, [scores[:, block] for block in estimator.coded.slices])


def moved_products(
    estimator: Canonical, linear: Linearization, probes: Sequence[tuple[int, np.ndarray]]
) -> tuple[RowScores, list[np.ndarray]]:
    """Linearize R z, for the correlations R of a dimension and a fixed vector z, in each probe.

    Return row scores that extend those of `linear`, and for each probe a sets x scores matrix.
    """
    whitening, coded = estimator.whitening, estimator.coded
    readers = {dim: variate_maps(estimator, dim) for dim in {dim for dim, _ in probes}}

    def function(chunk: Chunk) -> np.ndarray:
        batch = Batch(whitening, chunk)
        variates = {dim: reader.of(batch) for dim, reader in readers.items()}
        return np.vstack([variates[dim] * (vector @ variates[dim]) for dim, vector in probes])

    parts, moves = Packing(own=linear.scores.size, products=(len(probes), coded.count)), []
    crosses = {dim: reader.times(whitening.covariance) for dim, reader in readers.items()}
    for number, (dim, vector) in enumerate(probes):
        chain = crosses[dim] * vector[coded.owner] + coded.member * (vector @ crosses[dim])
        moves.append(linear.params[dim].chained(chain).padded(parts.size))
        moves[-1] += parts.unit("products", number)
    added = RowScores(function, len(probes) * coded.count, whitening.layout.size)
    return linear.scores.beside(added), moves


def product_bread(
    estimator: Canonical, params: Bread, dim: int, loadings: np.ndarray, turn: np.ndarray
) -> Bread:
    """Differentiate the scores of a dimension times their set's loading, which moves by `turn`."""
    owner = estimator.coded.owner
    moved = loadings[owner, None] * params.padded(turn.shape[1])
    return Bread(moved + estimator.params[:, [dim]] * turn[owner])


def curves(
    estimator: SetsEstimator, linear: Linearization, points: Sequence[tuple[slice, np.ndarray]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the centred transformation and its errors, each as points x dimensions.

    A variable comes as its coded columns and their values (columns x points). The mean that
    centres the curve is estimated, and counts.
    """
    whitening, params = estimator.whitening, estimator.params
    size, ndim = params.shape
    readers = np.zeros((len(points), ndim, size))
    for reader, (columns, _) in zip(readers, points, strict=True):
        reader[:, columns] = params[columns].T

    def heights(chunk: Chunk) -> np.ndarray:
        return whitening.layout.project(chunk, readers.reshape(-1, size).T)

    scores = linear.scores.beside(RowScores(heights, len(points) * ndim))
    meat = estimator.sample.meat(scores)
    parts, found = Packing(own=linear.scores.size, heights=(len(points), ndim)), []
    for number, (columns, values) in enumerate(points):
        centred, errors = values.T - whitening.mean[columns], []
        for dim, bread in enumerate(linear.params):
            mean = parts.unit("heights", number)[dim]
            moved = bread.rows(columns).chained(centred).padded(parts.size) - mean
            errors.append(Bread(moved).errors(meat))
        found.append((centred @ params[columns], np.column_stack(errors)))
    return found
