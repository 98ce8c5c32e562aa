"""Multiple correspondence analysis, with a weight for each category.

For the indicators' shares p, covariance C and weights a, the standard coordinates y solve
``C (a y) = root p y`` with ``sum a p y^2 = 1``. Plain MCA has a = 1 / m for m variables, and is
MAXVAR rescaled. A passive category has a = 0: the equation then places it among the others.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.factored import plus_product
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, RowScores
from kettenring.design.whitening import Whitening
from kettenring.inference.estimator import Points, Replicate
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.inference.supplementary import AxisDerivatives, ObjectFeatures
from kettenring.sets.estimator import SetsEstimator
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE, first_positive

FORMS = ("indicator", "burt", "adjusted", "joint")


@dataclass(frozen=True)
class Variant:
    """What to analyse, and how to report it."""

    term_weights: np.ndarray  # they add up to 1
    is_active: np.ndarray  # by category
    form: str = "indicator"
    scaling: str = "principal"

    @cached_property
    def is_unweighted(self) -> bool:
        return bool(np.ptp(self.term_weights) < 1e-12)

    @property
    def is_plain(self) -> bool:
        """Whether the axes are those of MAXVAR."""
        return self.is_unweighted and bool(self.is_active.all()) and self.form != "joint"

    def inertias(self, roots: np.ndarray, form: str | None = None) -> np.ndarray:
        """Return principal inertias from eigenvalues of the indicator (or fitted Burt) table."""
        form, m = form or self.form, len(self.term_weights)
        if form == "adjusted":
            return np.where(roots > 1 / m + TIE, ((m * roots - 1) / (m - 1)) ** 2, 0.0)
        return roots if form == "indicator" else roots**2

    def log_slopes(self, roots: np.ndarray) -> np.ndarray:
        """Return the derivatives of the logarithms of `inertias`."""
        offset = 1 / len(self.term_weights) if self.form == "adjusted" else 0.0
        return (1 if self.form == "indicator" else 2) / (roots - offset)

    @property
    def power(self) -> float:
        """The power of the principal inertia that takes standard coordinates to `params`."""
        return 0.0 if self.scaling == "standard" else 0.5


class MCAEstimator(SetsEstimator):
    """What the forms of MCA share. A subclass finds the axes, and passes them to `_adopt`."""

    standard: np.ndarray  # coordinates
    roots: np.ndarray

    def __init__(self, sample: Sample, whitening: Whitening, variant: Variant) -> None:
        self.sample, self.whitening, self.variant = sample, whitening, variant
        self.coded = Blocks(np.diff(whitening.layout.bounds))
        self.shares = whitening.mean
        self.weights = variant.term_weights[self.coded.owner] * variant.is_active
        self.mass, self.bounds = self.weights * self.shares, (0.0, 1.0)

    @property
    def directions(self) -> np.ndarray:
        """The weights of the indicators that give the objects' principal coordinates."""
        return self.weights[:, None] * self.standard

    @property
    def term_variances(self) -> np.ndarray:
        """The variance of each term's part in the objects' principal coordinates."""
        return self.coded.sums(self.directions * self.whitening.within(self.directions))

    @property
    def is_fuzzy(self) -> bool:
        """Whether some cases are split between the levels of a term."""
        return bool(len(self.whitening.layout.numeric))

    @property
    def is_maxvar(self) -> bool:  # type: ignore[override]
        return self.variant.is_plain and not self.is_fuzzy

    @property
    def value_slopes(self) -> np.ndarray:
        return self.values * self.variant.log_slopes(self.roots)

    def at(self, replicate: Replicate, chunk: Chunk) -> Self:
        moved = super().at(replicate, chunk)
        moved.standard = moved.params / moved.values**self.variant.power
        return moved

    def from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return self.variant.inertias(values / self.coded.count) if self.is_maxvar else values

    @property
    @abstractmethod
    def all_inertias(self) -> dict[str, np.ndarray]:
        """Every principal inertia that is known and not 0, as `estimate`, and their shares."""

    @property
    @abstractmethod
    def distances(self) -> np.ndarray:
        """The squared distance of each category from the origin, in the whole space."""

    @property
    def explained(self) -> float:
        """For the joint form, the share of the inertia between variables that it fits."""
        return np.nan

    @cached_property
    def points(self) -> Points:
        principal, sides = self.standard * np.sqrt(self.values), np.zeros(len(self.mass), np.intp)
        return Points(self.mass, principal, self.distances, sides)

    @property
    def total_inertia(self) -> float:
        return float(self.mass @ self.points.distances)

    @property
    def cronbach_alpha(self) -> np.ndarray:
        ratio = self.term_variances.sum(axis=0) * self.object_scale**2
        return self.coded.count / (self.coded.count - 1) * (1 - ratio)

    def burt_distances(self, *, between: bool) -> np.ndarray:
        """Return the squared distances of the Burt table's rows, or of their off-diagonal part."""
        covariance = self.whitening.covariance
        metric, squares = self.weights / self.shares, []
        for term, block in enumerate(self.coded.slices):
            counted = self.coded.owner != term if between else 1.0
            squares.append(covariance[block] ** 2 @ (metric * counted))
        return np.concatenate(squares) / self.shares**2

    @cached_property
    def between_distances(self) -> np.ndarray:
        return self.burt_distances(between=True)

    def value_shares(self) -> dict[str, np.ndarray]:
        columns = self.all_inertias.items()
        return {k: v[: len(self.values)] for k, v in columns if k.startswith("share")}

    def burt(self) -> np.ndarray:
        """Return the share of the cases in each pair of categories."""
        return self.whitening.covariance + np.outer(self.shares, self.shares)

    def rebuilt_burt(self, ndim: int) -> np.ndarray:
        roots = self.roots if self.variant.form == "indicator" else np.sqrt(self.values)
        standard = self.standard[:, :ndim]
        return np.outer(self.shares, self.shares) * (1 + (standard * roots[:ndim]) @ standard.T)

    def rebuilt_rows(self, scores: np.ndarray, block: slice = slice(None)) -> np.ndarray:
        """Return the indicators that the first `principal_scores` imply, as categories x rows."""
        return self.shares[block, None] * (1 + self.standard[block, : len(scores)] @ scores)

    def object_contributions(self, chunk: Chunk) -> np.ndarray:
        parts = self.shown_scores(chunk) ** 2 * chunk.masses
        return parts / parts.sum(axis=1, keepdims=True)

    def object_cos2(self, chunk: Chunk) -> np.ndarray:
        steps = self.weights * (1 / self.shares - 2)
        distances = self.whitening.layout.project(chunk, steps[:, None]) + self.mass.sum()
        layout = self.whitening.layout
        shares = chunk.numbers[layout.numbers]  # unlike an indicator, a share is not its square
        distances += (self.weights / self.shares)[layout.numeric] @ (shares**2 - shares)
        return self.principal_scores(chunk) ** 2 / distances

    @property
    def score_scale(self) -> np.ndarray:
        return 1 / self.object_scale if self.variant.scaling == "principal" else super().score_scale

    def object_features(self) -> ObjectFeatures:
        scale, features = self.values**self._supplementary_power, super().object_features().features
        return ObjectFeatures(self.principal_scores, features, scale, standardize=False)

    def axis_derivatives(self, linear: Linearization) -> AxisDerivatives:
        growth = Bread(self._supplementary_power * linear.values.matrix / self.values[:, None])
        weights = [linear.direction(dim) for dim in range(len(self.values))]
        return AxisDerivatives(linear.scores, weights, growth)

    @property
    def _supplementary_power(self) -> float:
        """The power of the inertia that takes a centroid of principal scores to `params`' scale."""
        variant = self.variant
        return variant.power - (1.0 if variant.form == "indicator" else 0.5)

    def principal_scores(self, chunk: Chunk) -> np.ndarray:
        """Return the weighted mean of each row's standard coordinates, as dimensions x rows."""
        return self.whitening.project(chunk, self.directions)

    def score_errors(self, linear: Linearization, meat: np.ndarray, chunk: Chunk) -> np.ndarray:
        if self.variant.scaling != "principal":
            return super().score_errors(linear, meat, chunk)
        ndim = len(self.values)
        parts = Packing(own=linear.scores.size, x=ndim)
        both = linear.scores.beside(RowScores(self.principal_scores, ndim))
        meat, errors = self.sample.meat(both), []
        for dim in range(ndim):
            # A row's score is the sum of its categories' weights, less the mean of that sum.
            moved = linear.direction(dim).padded(both.size)
            centre = self.shares @ moved + parts.unit("x")[dim]
            covariance = Bread(moved - centre / self.coded.count).covariance(meat)
            rows = (self.whitening.layout.dense(b) for b in chunk.batches(len(covariance)))
            errors.append(np.concatenate([[], *((g * (covariance @ g)).sum(axis=0) for g in rows)]))
        return np.sqrt(np.maximum(errors, 0.0))

    def _adopt(self, roots: np.ndarray, standard: np.ndarray) -> None:
        self.standard = standard * first_positive(standard * self.variant.is_active[:, None])
        self.roots, self.values = roots, self.variant.inertias(roots)
        self.params = self.standard * self.values**self.variant.power

    def _replicate(self, roots: np.ndarray, standard: np.ndarray, shares: np.ndarray) -> Replicate:
        values = self.variant.inertias(roots)
        params = np.where(shares[:, None] > 0, standard * values**self.variant.power, np.nan)
        return Replicate(params, values)

    def _rescale(self, dim: int, moved: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Turn the derivatives of the standard coordinates into those of `params`, in place."""
        growth = self.variant.power * self.variant.log_slopes(self.roots)[dim] * root
        moved = plus_product(moved, self.standard[:, dim], growth)
        moved *= self.values[dim] ** self.variant.power
        return moved

    def _linearization(
        self, scores: RowScores, params: list[Bread], roots: np.ndarray, **more: object
    ) -> Linearization:
        """Complete the derivatives of `params` and `roots` with those that follow from them."""
        growth = self.variant.log_slopes(self.roots)[:, None] * roots

        def directions(dim: int) -> Bread:
            bread, power = params[dim], self.variant.power
            moved = bread.matrix / self.values[dim] ** power
            moved = plus_product(moved, self.standard[:, dim], -power * growth[dim, bread.columns])
            return Bread(self.weights[:, None] * moved, bread.start)

        values = Bread(self.values[:, None] * growth)
        return Linearization(scores, params, values, directions=directions, **more)  # type: ignore[arg-type]
