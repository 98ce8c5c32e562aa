"""Escoufier's other criteria: maximum likelihood, weighted L1 and minimax (section 4.1)."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores
from kettenring.errors import Caution, KettenringError, listing
from kettenring.inference.estimator import no_errors
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.methods.ca.estimator import Analysis
from kettenring.methods.ca.least_squares import Correspondence, cell_scores
from kettenring.methods.ca.solvers.deviations import Deviations
from kettenring.methods.ca.solvers.low_rank import approximate
from kettenring.methods.ca.solvers.rc_model import Association, maximize
from kettenring.methods.ca.solvers.weighted_svd import Axes, weighted_svd
from kettenring.solvers.ascent import Convergence

_VANISHING = 1e-8  # fitted cases in a cell
_MOST_PARAMETERS = 2_000  # of the likelihood
_MOST_CELLS = 5_000  # for linear programs


class Multistart(Correspondence):
    """All dimensions at once, from several starts. They are not nested, and have no shares."""

    def __init__(self, sample: Sample, analysis: Analysis, rng: np.random.Generator) -> None:
        self.seed = int(rng.integers(2**63))
        super().__init__(sample, analysis)

    @property
    def loss(self) -> float:
        return self.records[0].history[-1]

    def starts(self, first: np.ndarray) -> list[np.ndarray]:
        """Return the least squares factors, then random ones of their size."""
        rng, size = np.random.default_rng(self.seed), np.sqrt((first**2).mean(axis=0))
        more = self.analysis.settings.n_starts - 1
        return [first, *(size * rng.normal(size=first.shape) for _ in range(more))]


def _factors(axes: Axes) -> np.ndarray:
    return axes.standard * np.sqrt(axes.singular)


class RCModel(Multistart):
    """Goodman's RC(M) model. Its axes are those of the log model of the fitted table."""

    def solve(self) -> Axes:
        deviations = self.deviations
        ndim = min(self.analysis.ndim, min(self.shape) - 1)
        if (ndim + 1) * sum(self.shape) > _MOST_PARAMETERS:
            raise KettenringError(
                f'loss="ml" takes up to {_MOST_PARAMETERS:,} parameters, and (ndim + 1) x (rows + '
                f"columns) is {(ndim + 1) * sum(self.shape):,}. Merge categories, or use least "
                "squares."
            )
        self.likelihood = Association(deviations.table, np.log(deviations.expected))
        first = self._least_squares(deviations).first(ndim)
        if not len(first.singular):
            return first
        starts = [_parameters(factors) for factors in self.starts(_factors(first))]
        self.theta, record = maximize(self.likelihood, starts, self.analysis.settings)
        self.records = (record,)
        fitted = np.exp(np.maximum(self.likelihood.logs(self.theta), -600.0))
        self.deviations = Deviations(fitted, deviations.model, deviations.reference)
        return _axes_of(self.theta, deviations)

    def solve_again(self, deviations: Deviations, kept: np.ndarray) -> Axes | None:
        if min(deviations.table.shape) <= len(self.values):
            return None
        likelihood = Association(deviations.table, np.log(deviations.expected))
        starts = [self.theta[:, kept]]
        own = self._least_squares(deviations).first(len(self.values))
        starts += [_parameters(_factors(own))] * (len(own.singular) == len(self.values))
        theta, record = maximize(likelihood, starts, self.analysis.settings)
        return _axes_of(theta, deviations) if record.converged else None

    @property
    def loss(self) -> float:
        """The deviance."""
        return max(self.cases * self.records[0].history[-1], 0.0)

    def linearize_axes(self) -> Linearization:
        if not self.records[0].converged:
            return no_errors(self, ["There are no standard errors, since no maximum was found."])
        return super().linearize_axes()

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        """Warn of a maximum so near the boundary that the empty cells alone set the scores."""
        labels = [term.labels for term in self.sample.design.terms]
        empty = np.argwhere(self.cases * self.deviations.table < _VANISHING)
        if not (len(empty) and self.records[0].converged):
            return super().diagnose(linear, meat, errors)
        cells = listing(f"({labels[0][row]}, {labels[1][column]})" for row, column in empty)
        return [
            Caution(
                f"The fitted counts of the cells {cells} are all but 0, so the scores and their "
                "errors are unstable. Merge categories, or pass pseudocount=0.5."
            )
        ]

    def scores(self) -> RowScores:
        """Return each case's part in the likelihood equations."""
        rows, columns = np.vsplit(self.theta[1:].T, [self.shape[0]])
        return cell_scores(Axes(np.ones(rows.shape[1]), rows, columns), None)

    def through_cells(self, dim: int, direct: np.ndarray) -> np.ndarray:
        """The fitted logarithms move by dU V' + U dV', and by terms that centring removes."""
        split, (r, c) = self.shape[0], np.split(self.mass, [self.shape[0]])
        u, v = np.hsplit(self.theta[1:], [split])
        moves = self._sensitivity.reshape(*self.theta.shape, -1)[1:]
        du, dv = moves[:, :split], moves[:, split:]
        psi, phi = r * self.axes.rows[:, dim], c * self.axes.columns[:, dim]
        rows = np.tensordot(v @ phi, du, 1) + u.T @ (phi @ dv)
        columns = np.tensordot(u @ psi, dv, 1) + v.T @ (psi @ du)
        return direct @ (self.mass[:, None] * np.vstack([rows, columns]))

    def gaps(self, values: Bread) -> RowScores | None:
        return self.scores().gaps(values.matrix)

    @cached_property
    def _sensitivity(self) -> np.ndarray:
        return self.likelihood.sensitivity(self.theta)

    def _least_squares(self, deviations: Deviations) -> Axes:
        table = deviations.table
        table = table if table.min() > 0 else table + 0.5 / self.cases
        logs = deviations.centred(np.log(table / deviations.expected))
        return weighted_svd(logs, deviations.rows, deviations.columns)

    def measure(self) -> None:
        """Take the distances in the fitted table, since the observed one may have zeros."""
        self.distances = self.axes.standard**2 @ self.values
        self.total = float(self.values.sum())


def _parameters(factors: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(len(factors)), factors.T])


def _axes_of(theta: np.ndarray, deviations: Deviations) -> Axes:
    rows, columns = np.hsplit(theta[1:], [len(deviations.rows)])
    matrix = deviations.centred(rows.T @ columns)
    return weighted_svd(matrix, deviations.rows, deviations.columns).first(len(rows))


class LeastAbsolute(Multistart):
    """The approximation with the least sum, or the least maximum, of r_i s_j |error|."""

    is_smooth = False

    def solve(self) -> Axes:
        if self.shape[0] * self.shape[1] > _MOST_CELLS:
            raise KettenringError(
                f'loss="{self.analysis.loss}" takes up to {_MOST_CELLS:,} cells, and the table is '
                f"{self.shape[0]:,} x {self.shape[1]:,}. Merge categories, or use least squares."
            )
        deviations = self.deviations
        first = deviations.decompose(self.analysis.ndim).first(self.analysis.ndim)
        if not len(first.singular):
            return first
        starts = self.starts(_factors(first) * deviations.metric[:, None])
        axes, record = self._search(deviations, starts)
        self.records = (record,)
        return axes

    def solve_again(self, deviations: Deviations, kept: np.ndarray) -> Axes | None:
        own = deviations.decompose(len(self.values)).first(len(self.values))
        if len(own.singular) < len(self.values):
            return None
        starts = [_factors(own), _factors(self.axes)[kept]]
        axes, record = self._search(deviations, [s * deviations.metric[:, None] for s in starts])
        return axes if record.converged else None

    def linearize_axes(self) -> Linearization:
        note = (
            f'The standard errors are NaN: loss="{self.analysis.loss}" is not smooth, so the delta '
            "method does not apply. Use bootstrap()."
        )
        return no_errors(self, [note])

    def _search(self, deviations: Deviations, starts: list[np.ndarray]) -> tuple[Axes, Convergence]:
        weights, analysis = deviations.weights, self.analysis
        matrix = deviations.matrix * weights
        found, record = approximate(matrix, analysis.loss, starts, analysis.settings)
        axes = weighted_svd(found / weights, deviations.rows, deviations.column_metric)
        return axes.first(starts[0].shape[1]), record
