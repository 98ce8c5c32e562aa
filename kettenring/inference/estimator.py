"""What a fitted method offers to the shared inference."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.inference.sandwich import Linearization
from kettenring.solvers.ascent import Convergence


@dataclass(frozen=True)
class Replicate:
    """A fit to other weights. It may have more dimensions than the original, to match from.

    A parameter that the replicate cannot estimate, as of a category that it lost, is NaN.
    """

    params: np.ndarray
    values: np.ndarray


class Estimator(ABC):
    """A fitted method, as arrays. It must pickle, so it keeps no closures.

    With the three abstract methods, a method has standard errors under every sampling design,
    intervals, ellipses, Wald tests, resampling and leave-out diagnostics.
    """

    params: np.ndarray  # parameters x columns
    values: np.ndarray  # one for each dimension; most methods have a column for each
    mass: np.ndarray  # the weight of each parameter when a replicate is matched to the fit
    records: Sequence[Convergence] = ()  # of an iterative solver, by dimension
    neighbours: np.ndarray | None = None  # the eigenvalues, and the next: see `Linearization.gaps`
    log_scale = False  # whether intervals for the values are made for their logarithms
    bounds = (0.0, np.inf)  # of the values
    ordered_axes = True  # whether a replicate's dimensions may come in another order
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

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        """Return cautions, beyond those on gaps, about errors that the data do not support."""
        return []


class SetsEstimator(Estimator):
    """A method that scores the coded columns of a formula's terms.

    Within each set, a column of `params` is proportional to the scores of that set's variate.
    """

    sample: Sample
    whitening: Whitening

    @property
    def directions(self) -> np.ndarray:
        """Weights of the coded columns that give the object scores, up to their scale."""
        return self.params

    @property
    def object_scale(self) -> np.ndarray:
        """One over the standard deviation of the rows along each of the `directions`."""
        variances = (self.directions * (self.whitening.covariance @ self.directions)).sum(axis=0)
        return np.divide(1, np.sqrt(np.abs(variances)), where=variances > 1e-12, out=variances * 0)

    def without_terms(self) -> np.ndarray | None:
        """Return the values with each term left out and the others' scores kept: terms x values."""
        return None

    def object_scores(self, chunk: Chunk) -> np.ndarray:
        """Return scores with mean 0 and variance 1 in the fitted data."""
        return self.whitening.project(chunk, self.directions * self.object_scale)
