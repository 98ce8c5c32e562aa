"""What all correspondence analyses of a two-way table share: the table, and the scalings."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, in_words
from kettenring.inference.diagnostics import SEPARATED, WOBBLE
from kettenring.inference.estimator import Estimator
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.solvers.ascent import Settings
from kettenring.solvers.deviations import Model
from kettenring.solvers.weighted_svd import Axes

DENSE_CELLS = 10_000_000  # the largest table that is ever spelt out


@dataclass(frozen=True)
class Analysis:
    """What was asked of a table."""

    model: Model
    ndim: int
    loss: str = "ls"
    partial: str | None = None
    reference: np.ndarray | None = None  # proportions
    pseudocount: float | None = None  # None: half a case, if a logarithm needs it
    scaling: str = "principal"
    settings: Settings = field(default_factory=Settings)

    @property
    def is_marginal(self) -> bool:
        """Whether the observed table is compared with independence."""
        return self.partial is None and self.reference is None

    @property
    def has_transition(self) -> bool:
        """Whether each row's coordinates follow from its counts and the columns' coordinates."""
        return self.is_marginal and self.loss == "ls"

    @property
    def is_standard(self) -> bool:
        """Whether this is ordinary correspondence analysis."""
        return self.has_transition and self.model.name == "standard"


def tabulate(shape: Sequence[int], chunk: Chunk) -> Any:
    """Sum the masses by the first two factors. A large table is sparse."""
    rows, columns = chunk.codes[:2]
    if shape[0] * shape[1] <= 250_000:
        cells = rows.astype(np.intp) * shape[1] + columns
        return np.bincount(cells, chunk.masses, shape[0] * shape[1]).reshape(shape)
    return sparse.csr_array((chunk.masses, (rows.astype(np.int32), columns)), tuple(shape))


def dense(table: Any, purpose: str) -> np.ndarray:
    if isinstance(table, np.ndarray):
        return table
    if table.shape[0] * table.shape[1] > DENSE_CELLS:
        raise KettenringError(
            f"{purpose} needs every cell of the table, and {table.shape[0]:,} x "
            f"{table.shape[1]:,} is over the limit of {DENSE_CELLS:,}. Merge or leave out rows "
            "or columns."
        )
    return table.toarray()


def scale_factors(singular: np.ndarray, scaling: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors from standard coordinates to a scaling, and their derivatives."""
    if scaling == "principal":
        return singular, np.ones(len(singular))
    if scaling == "standard":
        return np.ones(len(singular)), np.zeros(len(singular))
    centroids = np.sqrt((1 + singular) / 2)
    return centroids, 1 / (4 * centroids)


def rescaled(axes: Axes, linear: Linearization, scaling: str) -> list[Bread]:
    """Return the breads of the coordinates in a scaling, from a `TwoWay.linearize()`."""
    assert linear.directions is not None
    breads, standard = [], axes.standard
    for dim, (factor, slope) in enumerate(zip(*scale_factors(axes.singular, scaling), strict=True)):
        bread = linear.directions(dim)
        if not np.isnan(bread.matrix).all():
            value = linear.values.matrix[dim, bread.columns] / (2 * axes.singular[dim])
            matrix = factor * bread.matrix + np.outer(slope * standard[:, dim], value)
            bread = Bread(matrix, bread.start)
        breads.append(bread)
    return breads


class TwoWay(Estimator):
    """Axes of a table. `values` holds their inertias, and `neighbours` their singular values."""

    axes: Axes
    spectrum: np.ndarray  # the singular values that are known and not null
    total: float  # the inertia of all dimensions
    distances: np.ndarray  # squared, of the rows and the columns from the origin
    whitening: Whitening | None  # if terms are partialled out
    pseudocount = 0.0  # the cases that were added to each cell

    def __init__(self, sample: Sample, analysis: Analysis) -> None:
        self.sample, self.analysis = sample, analysis
        self.shape = tuple(sample.design.layout.sizes.tolist())
        table = sample.reduce(partial(tabulate, self.shape))
        self.observed = table / table.sum()
        self.margins = np.concatenate([self.observed.sum(axis=1), self.observed.sum(axis=0)])

    def settle(self, axes: Axes, metric: np.ndarray) -> None:
        """Keep the axes that were asked for."""
        if not len(axes.singular):
            raise KettenringError(
                "The table has no dimension: it does not depart from the model at all, as when "
                "all rows are proportional. If the data list cells, give their counts, as in "
                '"count ~ a + b".'
            )
        self.spectrum, self.axes, self.mass = axes.singular, axes.first(self.analysis.ndim), metric
        self.neighbours = axes.singular[: self.analysis.ndim + 1]
        self.values, self.params = self.axes.singular**2, self.coordinates(self.axes)

    def coordinates(self, axes: Axes) -> np.ndarray:
        return axes.standard * scale_factors(axes.singular, self.analysis.scaling)[0]

    @abstractmethod
    def linearize_axes(self) -> Linearization:
        """Linearize the standard coordinates and the singular values."""

    @abstractmethod
    def rebuilt(self, ndim: int) -> np.ndarray:
        """Return the proportions that the first dimensions imply."""

    def linearize(self) -> Linearization:
        """Linearize `params` and the inertias. `directions` has the standard coordinates."""
        plain, twice = self.linearize_axes(), 2 * self.axes.singular
        values, bias = Bread(plain.values.matrix * twice[:, None]), plain.bias
        linear = replace(plain, values=values, directions=plain.params.__getitem__)
        return replace(
            linear,
            params=rescaled(self.axes, linear, self.analysis.scaling),
            bias=None if bias is None else lambda meat: twice * bias(meat),
        )

    @cached_property
    def variates(self) -> np.ndarray:
        """The coordinates with mean 0 and variance 1 among the cases, on each side."""
        sides = []
        for side in self.sample.design.layout.blocks:
            scores, margin = self.axes.standard[side], self.margins[side]
            scores = scores - margin @ scores
            spread = np.sqrt(margin @ scores**2)
            sides.append(scores / np.where(spread > 1e-10, spread, np.inf))
        return np.vstack(sides)

    @cached_property
    def correlations(self) -> np.ndarray:
        """The correlation of the row and column variates in each dimension."""
        rows, columns = np.vsplit(self.variates, [self.shape[0]])
        return (rows * (self.observed @ columns)).sum(axis=0)

    def object_scores(self, chunk: Chunk) -> np.ndarray:
        """Return the sum of a case's two variates, with variance 1."""
        weights = self.variates / np.sqrt(np.maximum(2 + 2 * self.correlations, 1e-12))
        return self.sample.design.layout.project(chunk, weights)

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        """Warn of an axis that may be null, where the delta method fails, or barely determined."""
        assert linear.directions is not None
        faint = 2 * self.values < SEPARATED * linear.values.errors(meat)
        sides = self.sample.design.layout.bounds[:-1]
        for dim in range(len(faint)):
            squares = self.mass * linear.directions(dim).covariances(meat)
            faint[dim] |= (np.add.reduceat(squares, sides) > WOBBLE).any()
        if not faint.any():
            return []
        names = "dimension" + "s" * int(faint.sum() > 1) + f" {in_words(np.flatnonzero(faint) + 1)}"
        return [
            Caution(
                f"The data barely determine {names}, which may be no more than chance. The "
                "intervals and ellipses there are unreliable; compare bootstrap()."
            )
        ]
