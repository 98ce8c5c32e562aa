"""Optimise a criterion over one unit vector of weights for each set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kettenring.solvers.blocks import Blocks
from kettenring.solvers.criteria import Criterion
from kettenring.solvers.stationary import Stationary

ALGORITHMS = ("auto", "cyclic", "simultaneous")
_MANY_SETS = 40  # past this, a new gradient for every set costs more than it gains
_SETTLED = 2e-3  # a sweep that moves no weight further hands over to Newton's method
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Settings:
    algorithm: str = "auto"
    n_starts: int = 10
    max_iter: int = 1000
    tol: float = 1e-10


@dataclass(frozen=True)
class Convergence:
    """The optimiser's record for one dimension."""

    converged: bool
    iterations: int
    error: float  # see `Stationary.error`
    starts: int
    starts_at_best: int
    history: tuple[float, ...]  # the value after each sweep and Newton step of the best start
    certified: bool | None = None  # whether the optimum is proved global; None if none can be


@dataclass(frozen=True)
class Problem:
    """A criterion on whitened moments. The weights stay orthogonal to the columns of `fixed`."""

    whitened: np.ndarray
    blocks: Blocks
    criterion: Criterion
    fixed: np.ndarray

    def at(self, weights: np.ndarray) -> Stationary:
        return Stationary(self.whitened, self.blocks, self.criterion, weights, self.fixed)

    def feasible(self, weights: np.ndarray) -> np.ndarray:
        """Return the nearest allowed weights, for one vector or a stack of them."""
        return self.blocks.normalize(weights - (weights @ self.fixed) @ self.fixed.T)

    def deflated(self) -> np.ndarray:
        """Return the moments with the fixed directions projected out."""
        half = self.whitened - self.fixed @ (self.fixed.T @ self.whitened)
        return half - (half @ self.fixed) @ self.fixed.T


def optimize(
    problem: Problem, starts: np.ndarray, settings: Settings, *, warm: bool = False
) -> tuple[Stationary, Convergence]:
    """Return the best optimum found from the starts (starts x weights).

    All starts are swept together until they settle. Newton's method then finishes each distinct
    one, and any that it cannot finish is swept further. A `warm` start goes to Newton at once.
    """
    weights = problem.feasible(starts)
    histories: list[list[float]] = [[] for _ in weights]
    points: dict[int, Stationary] = {}
    pending = list(range(len(weights)))
    patience, settled = (0 if warm else 20), _SETTLED
    while pending:
        budget = settings.max_iter - max(len(histories[start]) for start in pending)
        if patience and budget > 0:
            climb = _Sweeps(problem, weights[pending])
            for values in climb.run(settings.algorithm, min(patience, budget), settled):
                for start, value in zip(pending, values, strict=True):
                    histories[start].append(float(value))
            weights[pending] = climb.weights
        finished: list[tuple[np.ndarray, Stationary]] = []
        for start in pending:
            twin = next((p for w, p in finished if _same(problem, w, weights[start])), None)
            points[start] = twin or _newton(problem, weights[start], histories[start], settings)
            if twin is None and points[start].error <= settings.tol:
                finished.append((weights[start].copy(), points[start]))
            weights[start] = points[start].weights
        pending = [start for start in pending if budget > 0 and points[start].error > settings.tol]
        patience, settled = max(2 * patience, 20), settled / 30
    values = problem.criterion.sense * np.array([points[s].value for s in range(len(weights))])
    at_best = values >= values.max() - 1e-9 * abs(values.max())
    best = min(
        np.flatnonzero(at_best).tolist(), key=lambda start: points[start].error > settings.tol
    )
    point, history = points[best], tuple(histories[best])
    converged = point.error <= settings.tol
    return point, Convergence(
        converged, len(history), point.error, len(weights), int(at_best.sum()), history
    )


def _same(problem: Problem, first: np.ndarray, second: np.ndarray) -> bool:
    cosines = problem.blocks.sums(first * second)
    cosines = np.abs(cosines) if problem.criterion.sign_free else cosines * np.sign(cosines[0])
    return bool(cosines.min() > 0.999)


def _newton(
    problem: Problem, weights: np.ndarray, history: list[float], settings: Settings
) -> Stationary:
    """Take Newton steps for as long as they lead to an optimum, not to a saddle."""
    point = problem.at(weights)
    for _ in range(min(_NEWTON_STEPS, settings.max_iter - len(history))):
        if point.error <= settings.tol or not point.is_isolated:
            break
        step = point.solve(point.residual)
        for length in (1.0, 0.5, 0.2, 0.05):
            trial = problem.at(problem.feasible(point.weights + length * step))
            if problem.criterion.sense * (trial.value - point.value) >= -1e-13 * abs(point.value):
                break
        else:
            break
        point = trial
        history.append(point.value)
    return point


class _Sweeps:
    """Majorization steps for a stack of starts.

    A step moves the weights of one set (Kettenring 1971), or of all sets at once (Meyer 1991,
    Theorem 4.2), to the direction in which the other sets pull them. That improves a convex
    criterion. For any other, a step that gains too little is damped until it gains enough.
    """

    def __init__(self, problem: Problem, weights: np.ndarray) -> None:
        self.blocks, self.criterion = problem.blocks, problem.criterion
        self.moments, self.weights = problem.deflated(), weights
        self.cross, self.correlations = self._products(weights)
        self.values = self.criterion.value(self.correlations)

    def run(self, algorithm: str, sweeps: int, settled: float) -> list[np.ndarray]:
        """Sweep until no weight moves by more than `settled`; return the values after each."""
        together = algorithm == "simultaneous" or (
            algorithm == "auto" and self.blocks.count > _MANY_SETS
        )
        history = []
        for _ in range(sweeps):
            before = self.weights.copy()
            if together:
                self._move_all()
            else:
                for position, block in enumerate(self.blocks.slices):
                    self._move_one(position, block)
            history.append(self.values)
            if np.abs(self.weights - before).max() < settled:
                break
        return history

    def _products(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cross = np.stack([weights[:, b] @ self.moments[b] for b in self.blocks.slices], axis=-1)
        return cross, self.blocks.sums(weights[..., None] * cross)

    def _falls_short(self, values: np.ndarray, promised: np.ndarray) -> np.ndarray:
        gain = self.criterion.sense * (values - self.values)
        return gain < 1e-3 * promised - 1e-13 * np.abs(self.values)

    def _move_one(self, position: int, block: slice) -> None:
        gradient = self.criterion.sense * self.criterion.gradient(self.correlations)[:, position]
        gradient[:, position] = 0.0
        cross, old = self.cross[:, block], self.weights[:, block]
        pull = _rescaled((cross @ gradient[..., None])[..., 0])
        correlations, damping = self.correlations.copy(), np.full((len(old), 1), 1e-12)
        for _ in range(30):
            new = pull + damping * old
            new /= np.sqrt((new**2).sum(axis=1, keepdims=True))
            row = (new[:, None] @ cross)[:, 0]
            row[:, position] = 1.0
            correlations[:, position], correlations[:, :, position] = row, row
            values = self.criterion.value(correlations)
            promised = (gradient * (row - self.correlations[:, position])).sum(axis=1)
            short = self._falls_short(values, promised)
            if not short.any():
                break
            damping[short] = np.maximum(4 * damping[short], 0.3)
        self.weights[:, block], self.correlations, self.values = new, correlations, values
        self.cross[:, :, position] = new @ self.moments[block]

    def _move_all(self) -> None:
        gradient = self.criterion.sense * self.criterion.gradient(self.correlations)
        diagonal = np.arange(self.blocks.count)
        # Meyer's update counts a set's own variate for SUMCOR and SSQCOR, but not for GENVAR.
        gradient[:, diagonal, diagonal] = np.maximum(gradient[:, diagonal, diagonal], 0.0)
        slope = (self.cross * gradient[:, self.blocks.owner]).sum(axis=2)
        pull, damping = _rescaled(slope), np.full((len(slope), 1), 1e-12)
        for _ in range(30):
            new = self.blocks.normalize(pull + damping * self.weights)
            cross, correlations = self._products(new)
            values = self.criterion.value(correlations)
            short = self._falls_short(values, (slope * (new - self.weights)).sum(axis=1))
            if not short.any():
                break
            damping[short] = np.maximum(4 * damping[short], 0.1)
        self.weights, self.cross, self.correlations, self.values = new, cross, correlations, values


def _rescaled(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
