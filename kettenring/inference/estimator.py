"""What a fitted method offers to the shared inference."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores
from kettenring.errors import Caution, KettenringError
from kettenring.inference.intervals import value_interval
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.inference.supplementary import AxisDerivatives, ObjectFeatures
from kettenring.solvers.ascent import Convergence

SCALINGS = ("principal", "standard", "gifi")


@dataclass(frozen=True)
class Replicate:
    """A fit to other weights. It may have more dimensions than the original, to match from.

    A parameter that the replicate cannot estimate, as of a category that it lost, is NaN.
    """

    params: np.ndarray
    values: np.ndarray


class Estimator(ABC):
    """A fitted method, as arrays. It is stored, so it keeps no closures.

    With the three abstract methods, a method has standard errors under every sampling design,
    intervals, ellipses, Wald tests, resampling and leave-out diagnostics.
    """

    sample: Sample
    params: np.ndarray  # parameters x columns
    values: np.ndarray  # one for each dimension; most methods have a column for each
    mass: np.ndarray  # the weight of each parameter when a replicate is matched to the fit
    records: Sequence[Convergence] = ()  # of an iterative solver, by dimension
    neighbours: np.ndarray | None = None  # the eigenvalues, and the next: see `Linearization.gaps`
    log_scale = False  # whether intervals for the values are made for their logarithms
    bounds = (0.0, np.inf)  # of the values
    ordered_axes = True  # whether a replicate's dimensions may come in another order
    has_one_scoring = False  # whether `params` has one column, however many values there are
    is_smooth = True  # whether the estimates move smoothly with the data
    follows_replicates = False  # whether `at` brings the object scores up to date
    sign_groups: np.ndarray | None = None  # labels parameters that change sign on their own

    @abstractmethod
    def linearize(self) -> Linearization:
        """Return the row scores and the bread."""

    @abstractmethod
    def refit(self, chunk: Chunk) -> Replicate | None:
        """Fit the same rows with other masses (`Chunk.mass`). Return None if that fails."""

    @abstractmethod
    def object_scores(self, chunk: Chunk) -> np.ndarray:
        """Return the scores of any rows, as dimensions x rows."""

    @property
    def can_turn(self) -> bool:
        """Whether a rotation of the axes rotates the `map` as a whole."""
        return self.ordered_axes and not self.has_one_scoring

    @property
    def map(self) -> np.ndarray:
        """The points that stand for the parameters on a map."""
        return self.params

    def map_breads(self, linear: Linearization) -> Sequence[Bread]:
        return linear.params

    @property
    def is_direct(self) -> bool:
        """Whether the solution is that of an eigenproblem, or is otherwise known to be the best."""
        return all(record.certified for record in self.records)

    @property
    def is_widened(self) -> bool:
        """Whether the `Widening` of its intervals and ellipses makes up for close eigenvalues."""
        return self.can_turn and self.is_direct and not self.has_one_scoring

    @property
    def eigenvalues(self) -> np.ndarray | None:
        """The `neighbours`, and any later ones that are known."""
        return self.neighbours

    @property
    def value_slopes(self) -> np.ndarray:
        """The derivative of each value by its eigenvalue."""
        return np.ones(len(self.values))

    def at(self, replicate: Replicate, chunk: Chunk) -> Self:
        """Return a copy with a replicate's rows and estimates, good for object scores only.

        Extend this to bring up to date whatever else those follow from.
        """
        moved, kind = copy(self), type(self)
        for name in vars(self):
            if isinstance(getattr(kind, name, None), cached_property):
                del vars(moved)[name]
        moved.sample = replace(self.sample, chunk=chunk)
        moved.params, moved.values = np.nan_to_num(replicate.params), replicate.values
        return moved

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        """Return cautions, beyond those on gaps, about errors that the data do not support."""
        return []

    def notes(self) -> list[str]:
        """Return what a reader must know of the solution itself."""
        return []

    def value_shares(self) -> dict[str, np.ndarray]:
        """Return further columns for the table of dimensions."""
        return {}

    @property
    def points(self) -> Points:
        """The parameters as points with masses."""
        raise KettenringError("The parameters of this method are not points with masses.")

    def value_interval(
        self, errors: np.ndarray, bias: np.ndarray, critical: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        return value_interval(
            self.values, errors, bias, critical, log_scale=self.log_scale, bounds=self.bounds
        )

    def length_variances(self) -> np.ndarray | None:
        """Return the noise that scaling each term's scores to unit variance hides, where it counts.

        It is the relative variance of their length in a simple random sample, by term and column.
        """
        return None

    def added_meat(self, scores: RowScores) -> np.ndarray | None:
        """Return any variance of the mean scores that the sampled cases do not show."""
        return None

    @property
    def score_scale(self) -> np.ndarray:
        """The factors from `object_scores` to the scores that a user is shown."""
        return np.ones(len(self.values))

    def shown_scores(self, chunk: Chunk) -> np.ndarray:
        batches = list(chunk.batches()) or [chunk]
        scores = np.hstack([self.object_scores(batch) for batch in batches])
        scores *= self.score_scale[:, None]
        return scores

    def score_errors(self, linear: Linearization, meat: np.ndarray, chunk: Chunk) -> np.ndarray:
        """Return the standard errors of `shown_scores`, for fixed profiles."""
        raise KettenringError("The object scores of this method have no standard errors.")

    def object_features(self) -> ObjectFeatures:
        """Describe the object scores, so that supplementary terms can be placed among them."""
        raise KettenringError("This method cannot place supplementary terms.")

    def axis_derivatives(self, linear: Linearization) -> AxisDerivatives:
        """Linearize the weights of `object_features`."""
        raise KettenringError("This method has no errors for supplementary terms.")


def no_errors(estimator: Estimator, notes: Sequence[str]) -> Linearization:
    """Return a linearization that leaves every standard error NaN, for the reasons in `notes`."""
    size, columns = estimator.params.shape
    nothing = RowScores(lambda chunk: np.zeros((1, len(chunk))), 1)
    values = Bread.unknown(len(estimator.values))
    return Linearization(nothing, [Bread.unknown(size)] * columns, values, notes)


def unidentified(
    estimator: Estimator, cause: str = "is not unique", remedy: str = ""
) -> Linearization:
    """Return `no_errors`, with a warning: `cause` and `remedy`, if the solver converged."""
    if not all(record.converged for record in estimator.records):
        cause, remedy = "did not converge", ""
    note = f"The solution {cause}, so it has no standard errors. {remedy}"
    return no_errors(estimator, [Caution(note.strip())])


@dataclass(frozen=True)
class Points:
    """The parameters as weighted points. One with the mass 0 has no part in the axes."""

    masses: np.ndarray
    principal: np.ndarray  # coordinates, whatever the scaling of the parameters
    distances: np.ndarray  # squared, from the origin in the whole space
    sides: np.ndarray  # 0, 1...: the contributions add up to 1 within each
    parts: np.ndarray | None = None  # the contributions, where they are no mass times a square

    @property
    def inertias(self) -> np.ndarray:
        """Those of the dimensions, up to a common factor."""
        return self.masses @ np.nan_to_num(self.principal) ** 2

    @cached_property
    def contributions(self) -> np.ndarray:
        if self.parts is not None:
            return self.parts
        return self._fractions(self.masses[:, None] * np.nan_to_num(self.principal) ** 2)

    @property
    def signed_contributions(self) -> np.ndarray:
        return self.contributions * np.sign(np.nan_to_num(self.principal))

    @property
    def cos2(self) -> np.ndarray:
        distances = np.where(self.distances > 1e-24, self.distances, np.nan)
        return self.principal**2 / distances[:, None]

    @property
    def inertia_shares(self) -> np.ndarray:
        return self._fractions((self.masses * np.nan_to_num(self.distances))[:, None])[:, 0]

    @property
    def average(self) -> np.ndarray:
        """The mean contribution on each point's side."""
        return 1 / np.bincount(self.sides, self.masses > 0)[self.sides]

    def _fractions(self, parts: np.ndarray) -> np.ndarray:
        totals = np.column_stack([np.bincount(self.sides, column) for column in parts.T])
        return parts / np.where(totals > 0, totals, np.nan)[self.sides]
