"""What all bases of the harmonic analysis share.

With weights w that add up to 1, individual i is observed for a time r_i, in a unit that makes the
mean of r equal to 1. A dimension has scores z with E[r z] = 0 and E[r z^2] = 1, and an encoding
a(t, state) for which ``value * z_i`` is the mean of a along the history of i. In turn, a is the
least squares fit to z within the basis.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores
from kettenring.errors import Caution, KettenringError, listing
from kettenring.inference.delta import Delta
from kettenring.inference.estimator import Estimator, Points
from kettenring.inference.sandwich import Bread
from kettenring.methods.qha.estimator.splines import Splines
from kettenring.methods.qha.histories.sample import Histories
from kettenring.methods.qha.histories.spells import Spells, rounding
from kettenring.solvers.eigen import TIE, first_positive, tied

_LOOSE = 1e-3  # the share of a spline's mass that its neighbours cannot stand in for


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    """Divide where the divisor is positive."""
    out = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    return np.divide(top, bottom, out=out, where=bottom > 0)


def looked_up(table: np.ndarray) -> RowScores:
    """Return row scores that are already known: individuals x scores."""
    return RowScores(lambda chunk: table[chunk.position].T, table.shape[1])


class Harmonic(Estimator):
    """A harmonic analysis. A cell is a state in a period, numbered ``period * states + state``."""

    bounds = (0.0, 1.0)
    is_widened = False  # the bands of its curves are not
    neighbours: np.ndarray
    kept: np.ndarray  # the cells, or the (function, state) pairs, that have a parameter
    masses: np.ndarray  # the share of all time that each parameter stands for
    scores: np.ndarray  # individuals x neighbours
    total_inertia: float
    spectrum: np.ndarray  # the eigenvalues that are known and not 0

    def __init__(self, histories: Histories) -> None:
        self.histories, self.states = histories, len(histories.states)
        spells, chunk = histories.spells, histories.sample.rows("Harmonic analysis")
        self.weights = self.weights_of(chunk)
        self.cases = np.zeros(spells.people)
        self.cases[chunk.position] = chunk.counts
        observed = spells.total(spells.duration)
        self.unit = float(self.weights @ observed)
        self.observed = observed / self.unit
        self.spent = Splines(histories.breaks, 0, self.states).products(spells, self.unit)
        self.cell_mass = self.weights @ self.spent
        self.cell_cases = self.cases @ (self.spent > 0)

    @property
    def sample(self) -> Sample:  # type: ignore[override]
        return self.histories.sample

    def value_shares(self) -> dict[str, np.ndarray]:
        return {"share": self.values / self.total_inertia}

    @cached_property
    def contributions(self) -> tuple[np.ndarray, np.ndarray]:
        """The part in each eigenvalue of each cell, and of each parameter."""
        by_cell, by_parameter = self.inertias()
        return by_cell / self.values, by_parameter / self.values

    @cached_property
    def points(self) -> Points:
        sides = np.zeros(len(self.masses), np.intp)
        return Points(self.masses, self.params, self.distances(), sides, self.contributions[1])

    @cached_property
    def discrimination(self) -> np.ndarray:
        """The mean squared encoding over the mean squared score, by period."""
        squares = self.weights[:, None] * self.scores[:, : len(self.values)] ** 2
        parts = (self.contributions[0] * self.values, self.spent.T @ squares)
        between, total = (self.by_period(part).sum(axis=1) for part in parts)
        return ratio(between, total, np.nan)

    @property
    def occupancy(self) -> np.ndarray:
        """The mean share of the individuals in each state: periods x states."""
        return self.by_period(self.cell_mass) / (
            np.diff(self.histories.breaks)[:, None] / self.unit
        )

    @cached_property
    def coverage(self) -> tuple[np.ndarray, np.ndarray]:
        """The cases whose state is known in each period, and the share of their time."""
        is_known, periods = np.arange(self.states) != self.histories.unobserved, len(self.occupancy)
        entries = self.spent[:, np.flatnonzero(np.tile(is_known, periods))].tocoo()
        seen = np.zeros((len(self.cases), periods), dtype=bool)
        seen[entries.row, entries.col // is_known.sum()] = True
        cases = np.array([self.cases[column].sum() for column in seen.T])
        return cases, np.minimum(self.occupancy[:, is_known].sum(axis=1), 1.0)

    def weights_of(self, chunk: Chunk) -> np.ndarray:
        """Return a weight for every individual, in use or not. They add up to 1."""
        weights = np.zeros(self.histories.spells.people)
        weights[chunk.position] = chunk.masses
        return weights / weights.sum()

    def keep_values(self, values: np.ndarray, ndim: int) -> int:
        """Keep the fitted eigenvalues and the next. Return how many those are."""
        self.neighbours = np.minimum(values[values > TIE][: ndim + 1], 1.0)
        self.values = self.neighbours[:ndim]
        if not len(self.values):
            raise KettenringError(
                "The individuals do not differ in the time they spend in each state and period, "
                "so there is nothing to analyse. Check the data, or use more breaks."
            )
        return len(self.neighbours)

    def signs(self, scores: np.ndarray) -> np.ndarray:
        """Return the signs that give the first occupied cell a positive mean, in any basis."""
        totals = self.spent.T @ (self.weights[:, None] * scores)
        return first_positive(ratio(totals, self.cell_mass[:, None]))

    @property
    def is_loose(self) -> np.ndarray:
        """Mark the spline coefficients that hardly move the encoding where it exists."""
        return self.mass < _LOOSE * self.masses

    @property
    def is_valid(self) -> np.ndarray:
        """Whether each dimension has standard errors."""
        return ~tied(self.neighbours)[: len(self.values)] & (self.values < 1 - TIE)

    def object_scores(self, chunk: Chunk) -> np.ndarray:
        return self.scores[chunk.position, : len(self.values)].T

    def score(self, spells: Spells) -> tuple[np.ndarray, np.ndarray]:
        """Return the scores of any histories, and whether each has time without an encoding."""
        integrals, time = self._along(spells)
        lacking = time < spells.total(spells.duration) * (1 - 1e-7) / self.unit
        return ratio(integrals / self.values, time[:, None], np.nan), lacking

    def period_of(self, times: np.ndarray) -> np.ndarray:
        """Return the period of each time. The last period holds its end."""
        breaks = self.histories.breaks
        return np.searchsorted(breaks[1:-1], times + rounding(breaks), "right")

    def by_period(self, cells: np.ndarray) -> np.ndarray:
        """Reshape values by cell to periods x states (x the rest)."""
        return cells.reshape(-1, self.states, *cells.shape[1:])

    @cached_property
    def time_shares(self) -> np.ndarray:
        """The share of each eigenvalue that the period alone, without the state, explains."""
        totals = self.spent.T @ (self.weights[:, None] * self.scores[:, : len(self.values)])
        masses = self.by_period(self.cell_mass).sum(axis=1)[:, None]
        return ratio(self.by_period(totals).sum(axis=1) ** 2, masses).sum(axis=0) / self.values

    def value_moves(self) -> np.ndarray:
        """Return each individual's influence on the `neighbours`."""
        return self.neighbours * self.observed[:, None] * self.scores**2 - self._squares()

    def gaps(self) -> RowScores | None:
        return looked_up(np.diff(self.value_moves())) if len(self.neighbours) > 1 else None

    def invalid_notes(self) -> list[str]:
        dims = np.flatnonzero(self.values >= 1 - TIE) + 1
        note = (
            f"Dimension {listing(dims)} has the eigenvalue 1: it separates groups of individuals "
            "who never share a state in the same period, and it has no standard errors."
        )
        return [Caution(note)] if len(dims) else []

    def history_errors(self, spells: Spells, delta: Delta) -> np.ndarray:
        """Return how the scores of fixed histories would vary over fits to other samples."""
        raise KettenringError(
            'The scores have standard errors with basis="step" or "bspline", but not with "exact".'
        )

    @abstractmethod
    def encoding(self, state: int, times: np.ndarray) -> np.ndarray:
        """Return a state's encoding as times x dimensions, with NaN where it has none."""

    @abstractmethod
    def encoding_moves(
        self, state: int, times: np.ndarray, dim: int, delta: Callable[[], Delta]
    ) -> tuple[Bread, np.ndarray]:
        """Return a bread and a meat for the encoding at times where it exists."""

    @abstractmethod
    def cases_at(self, state: int, times: np.ndarray) -> np.ndarray:
        """Return the number of individuals that an encoding rests on most directly."""

    @abstractmethod
    def inertias(self) -> tuple[np.ndarray, np.ndarray]:
        """Split each eigenvalue, the integral of the squared encoding, by cell and by parameter."""

    @abstractmethod
    def distances(self) -> np.ndarray:
        """Return the sum of each squared parameter over all dimensions, fitted or not."""

    @abstractmethod
    def _along(self, spells: Spells) -> tuple[np.ndarray, np.ndarray]:
        """Integrate the encodings along histories. Return that, and the time that has one."""

    @abstractmethod
    def _squares(self) -> np.ndarray:
        """Integrate the squared encodings of the `neighbours` along the fitted histories."""


def weighted_products(table: sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return ``table' diag(weights) table``."""
    rows, size = table.shape
    if table.nnz < 0.05 * rows * size:
        return (table.T @ table.multiply(weights[:, None]).tocsr()).toarray()
    products, step = np.zeros((size, size)), max(400_000 // size, 512)
    for first in range(0, rows, step):
        batch = table[first : first + step].toarray() * np.sqrt(weights[first : first + step, None])
        products += batch.T @ batch
    return products
