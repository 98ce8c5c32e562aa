"""What all correspondence analyses of a two-way table share: the table, and the scalings."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
from scipy import sparse

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, in_words
from kettenring.inference.diagnostics import SIGNED, WOBBLE
from kettenring.inference.estimator import Estimator, Points, Replicate
from kettenring.inference.sandwich import Bread, Derived, Linearization
from kettenring.methods.ca.solvers.deviations import Model
from kettenring.methods.ca.solvers.weighted_svd import Axes
from kettenring.solvers.ascent import Settings
from kettenring.solvers.blocks import Blocks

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
    return chunk.total(_count_table, tuple(shape))


def _count_table(shape: tuple[int, int], chunk: Chunk) -> Any:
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
    breads, standard = [], axes.standard
    for dim, (factor, slope) in enumerate(zip(*scale_factors(axes.singular, scaling), strict=True)):
        bread = linear.direction(dim)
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
    follows_replicates = True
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

    @property
    def eigenvalues(self) -> np.ndarray:
        return self.spectrum

    @property
    def value_slopes(self) -> np.ndarray:
        return 2 * self.axes.singular

    def at(self, replicate: Replicate, chunk: Chunk) -> Self:
        moved, singular = super().at(replicate, chunk), np.sqrt(replicate.values)
        standard = moved.params / scale_factors(singular, self.analysis.scaling)[0]
        moved.axes = Axes(singular, *np.vsplit(standard, [self.shape[0]]))
        return moved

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

    @property
    def loss(self) -> float:
        return max(self.total - float(self.values.sum()), 0.0)

    @property
    def cronbach_alpha(self) -> np.ndarray:
        return 2 * self.correlations / (1 + self.correlations)

    @cached_property
    def points(self) -> Points:
        principal, sides = self.axes.standard * self.axes.singular, np.repeat([0, 1], self.shape)
        return Points(self.mass, principal, self.distances, sides)

    def ratio(self, scaling: str = "") -> np.ndarray:
        """Return the factors from principal coordinates to a scaling, by default the fit's own."""
        singular = self.axes.singular
        return scale_factors(singular, scaling or self.analysis.scaling)[0] / singular

    def value_shares(self) -> dict[str, np.ndarray]:
        return {"share": self.values / self.total} if self.analysis.loss == "ls" else {}

    def value_interval(
        self, errors: np.ndarray, bias: np.ndarray, critical: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Square the intervals of the singular values, which are nearer to normal."""
        singular = self.axes.singular
        centre, half = singular - bias / (2 * singular), critical * errors / (2 * singular)
        low, high = np.clip(centre - half, 0.0, singular), np.maximum(centre + half, singular)
        return low**2, np.minimum(high**2, self.bounds[1])

    def added_meat(self, scores: RowScores) -> np.ndarray | None:
        """Count the cases that were added to each cell as sampled too (Gart's variance).

        Otherwise an empty cell, whose logarithm is the least certain, would add no error.
        """
        if not self.pseudocount or self.analysis.partial is not None:
            return None
        codes, cases = np.indices(self.shape).reshape(2, -1), self.sample.sampling.nobs
        grid = scores.moments(Chunk(codes, np.empty((0, codes.shape[1]))))
        added, offset = self.pseudocount * grid.mass, grid.mean - self.sample.mean(scores)
        between = np.outer(offset, offset) * cases / (cases + added)
        return (grid.covariance() + between) * added / cases**2

    def score_errors(self, linear: Linearization, meat: np.ndarray, chunk: Chunk) -> np.ndarray:
        if not self.analysis.is_standard or all(np.isnan(b.matrix).all() for b in linear.params):
            raise KettenringError(
                "The scores of the cases have errors in the standard and Yanai's analyses only, "
                "and not for a large table. See bse for those of the rows and columns."
            )
        # A score is the sum of two Gifi coordinates, over one plus the singular value.
        (row, column), errors = chunk.codes[:2] + self.sample.design.layout.offsets[:, None], []
        for dim, bread in enumerate(rescaled(self.axes, linear, "gifi")):
            sigma, value = self.axes.singular[dim], linear.values.matrix[dim, bread.columns]
            weights = self.axes.standard[:, dim] / np.sqrt(2 + 2 * sigma)
            moves = (bread.matrix - np.outer(weights, value / (2 * sigma))) / (1 + sigma)
            both = Bread(moves).covariance(meat)
            errors.append(both[row, row] + both[column, column] + 2 * both[row, column])
        return np.sqrt(np.maximum(errors, 0.0))

    def _side_means(self, weights: np.ndarray) -> np.ndarray:
        """Return the mean, in each row and column, of the sum of a case's two `weights`."""
        rows, columns = np.vsplit(weights, [self.shape[0]])
        others = np.vstack([self.observed @ columns, self.observed.T @ rows])
        return weights + others / self.margins[:, None]

    @property
    def discrimination(self) -> np.ndarray:
        """The covariances of the mean scores of the rows, and of the columns: 2 x p x p."""
        means = self._side_means(self.variates / np.sqrt(2 + 2 * self.correlations))
        products = self.margins[:, None, None] * means[:, :, None] * means[:, None]
        return np.add.reduceat(products, [0, self.shape[0]])

    def linear_discrimination(self, linear: Linearization) -> Derived:
        """Linearize `discrimination`, for the pairs of dimensions s <= t: pairs x sides, flat.

        A case moves the table itself, and the standard deviations of the coordinates and of their
        sum. It also moves the coordinates, whose bread is in `linear`.
        """
        layout, sides = self.sample.design.layout, Blocks(np.array(self.shape))
        u, scale, matrices = self.variates, np.sqrt(2 + 2 * self.correlations), self.discrimination
        means, shares = self._side_means(u / scale), self.margins[:, None]
        deviations = sides.sums(shares * u * self.axes.standard)[sides.owner]
        pairs = list(combinations_with_replacement(range(len(scale)), 2))
        chain = np.zeros((len(pairs), 2, linear.scores.size))
        squares = np.zeros((len(pairs), 2, len(scale), 2))  # by each squared variate
        for number, pair in enumerate(pairs):
            for s, t in (pair, pair[::-1]):
                # The slopes of both sides' entries by the variates of s, then by its coordinates.
                slopes = self._side_means(sides.spread(means[:, t]))
                slopes = (slopes - np.outer(means[:, s], matrices[:, s, t])) * shares / scale[s]
                stretch = sides.sums(slopes * u[:, [s]])
                slopes = (slopes - stretch[sides.owner] * shares * u[:, [s]]) / deviations[:, [s]]
                chain[number] += linear.direction(s).chained(slopes.T).padded(linear.scores.size)
                squares[number, :, s] -= stretch.T / 2

        def function(chunk: Chunk) -> np.ndarray:
            codes = chunk.codes[:2] + layout.offsets[:, None]
            x, m, direct = self.object_scores(chunk), means[codes].transpose(2, 0, 1), []
            for s, t in pairs:
                shrink = matrices[:, s, t, None] * (x[s] ** 2 + x[t] ** 2) / 2
                direct.append(m[s] * x[t] + m[t] * x[s] - m[s] * m[t] - shrink)
            moves = np.array(direct) + np.einsum("pjsk,kns->pjn", squares, u[codes] ** 2)
            return moves.reshape(-1, len(chunk))

        estimates = np.concatenate([matrices[:, s, t] for s, t in pairs])
        return Derived.of(estimates, linear.scores, np.concatenate(chain), function)

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        """Note an axis that may be null, or is barely determined.

        Widened principal coordinates cover there too, since they shrink with the axis. Any others
        get a warning.
        """
        faint = 2 * self.values < SIGNED * linear.values.errors(meat)
        sides = self.sample.design.layout.bounds[:-1]
        for dim in range(len(faint)):
            squares = self.mass * linear.direction(dim).covariances(meat)
            faint[dim] |= (np.add.reduceat(squares, sides) > WOBBLE).any()
        if not faint.any():
            return []
        names = "dimension" + "s" * int(faint.sum() > 1) + f" {in_words(np.flatnonzero(faint) + 1)}"
        note = f"The data barely determine {names}, which may be no more than chance."
        if self.is_widened and self.analysis.scaling == "principal":
            return [f"{note} The intervals and ellipses there are wide; see test_dimensions()."]
        return [
            Caution(
                f"{note} The intervals and ellipses there are unreliable; compare bootstrap(). You "
                "can still read the inertias, and any other dimension."
            )
        ]
