"""Optimise a criterion over one unit vector of weights for each set."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kettenring.solvers.stationary import Problem, Stationary

ALGORITHMS = ("auto", "cyclic", "simultaneous")
_MANY_SETS = 40  # past this, a new gradient for every set costs more than it gains
_SETTLED = 2e-3  # a sweep that moves no weight further hands over to Newton's method
_NEWTON_STEPS = 12
_FEW_STARTS, _FINALISTS = 40, 5


@dataclass(frozen=True)
class Settings:
    algorithm: str = "auto"
    n_starts: int = 10
    max_iter: int = 1000
    tol: float = 1e-10

    def rough(self, tol: float = 1e-6) -> Settings:
        """Return settings that ask for no more than `tol`, as suffices for a replicate."""
        return replace(self, tol=max(self.tol, tol))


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


def optimize(
    problem: Problem, starts: np.ndarray, settings: Settings, *, warm: bool = False
) -> tuple[Stationary, Convergence]:
    """Return the best optimum found from the starts (starts x weights).

    All starts are swept together until they settle. Newton's method then finishes each distinct
    one, and any that it cannot finish is swept further. A `warm` start goes to Newton at once.

    Where an order binds, other ties or the other direction may be better once the other sets have
    adapted to them. Those are tried as new starts, for as long as that gains.
    """
    point, record = _from_starts(problem, starts, settings, warm)
    sense, held = problem.criterion.sense, replace(problem, reversible=False)
    while not warm and len(starts := _restarts(problem, point)):
        other, found = _from_starts(held, _promising(held, starts), settings, warm)
        if sense * (other.value - point.value) <= 1e-9 * abs(point.value):
            break
        point, record = other, replace(found, starts=record.starts, starts_at_best=1)
    return point, record


def best_near(problem: Problem, start: np.ndarray) -> Stationary:
    """Return, roughly, the optimum from one start whose variables keep their directions."""
    held, settings = replace(problem, reversible=False), Settings(max_iter=40, tol=1e-3)
    return _from_starts(held, start[None], settings, warm=True)[0]


def _restarts(problem: Problem, point: Stationary) -> np.ndarray:
    """Reverse each variable that has ties, and move a set that is mostly tied to its edges."""
    starts = []
    for position, cone in problem.cones.items() if problem.penalty is None else ():
        block = problem.blocks.slices[position]
        own = point.weights[block]
        pull = point.slope[block] - point.gradient[position, position] * own
        ties, signs = cone.ties(own), cone.signs(own)
        reversals = 1 - 2 * np.eye(cone.count)[np.unique(cone.parts[ties])]
        others = [cone.unit(pull, signs * reversal) for reversal in reversals]
        if ties.mean() >= 0.5:
            edges = cone.edges(signs)[:: len(ties) // 6 + 1]
            others += [*edges, *([] if problem.criterion.sign_free else -edges)]
        for other in others:
            starts.append(point.weights.copy())
            starts[-1][block] = other
    return np.array(starts)


def _promising(problem: Problem, starts: np.ndarray) -> np.ndarray:
    """Race many starts by cheap sweeps, dropping the worse half now and then, and keep a few.

    The gradient is held for a whole sweep, which improves a criterion that it minorizes.
    """
    criterion, blocks = problem.criterion, problem.blocks
    if len(starts) <= _FEW_STARTS or not criterion.is_minorized:
        return starts
    moments, weights, sweeps = problem.deflated(), problem.feasible(starts), 6

    def correlations() -> np.ndarray:
        rows = [weights[:, b] @ moments[b] * weights @ blocks.member.T for b in blocks.slices]
        return np.stack(rows, axis=1)

    while len(weights) > _FINALISTS:
        for _ in range(sweeps):
            gradient = criterion.sense * problem.gradient(weights, correlations())
            gradient *= 1 - np.eye(blocks.count)
            for position, block in enumerate(blocks.slices):
                pull = (weights * gradient[:, position, blocks.owner]) @ moments[:, block]
                old, cone = weights[:, block], problem.cones.get(position)
                new = _rescaled(pull) + 1e-12 * old
                new /= np.linalg.norm(new, axis=1, keepdims=True)
                weights[:, block] = new if cone is None else cone.unit_like(new, old)
        order = np.argsort(-criterion.sense * criterion.value(correlations()), kind="stable")
        # Most starts fall back to the optimum that they left, and one of those is enough.
        kept = order[:1].tolist()
        for start in order[1:]:
            if len(kept) >= max(len(order) // 2, _FINALISTS):
                break
            cosines = (weights[kept] * weights[start]) @ blocks.member.T
            kept += [start] if cosines.min(axis=1).max() <= 0.999 else []
        weights, sweeps = weights[kept], 4
    return weights


def _from_starts(
    problem: Problem, starts: np.ndarray, settings: Settings, warm: bool
) -> tuple[Stationary, Convergence]:
    weights = problem.feasible(starts)
    histories: list[list[float]] = [[] for _ in weights]
    points: dict[int, Stationary] = {}
    pending = list(range(len(weights)))
    patience, settled = (int(bool(problem.cones)) if warm else 20), _SETTLED
    while pending:
        budget = settings.max_iter - max(len(histories[start]) for start in pending)
        if patience and budget > 0:
            climb = _Sweeps(problem, weights[pending], bold=settled < _SETTLED)
            for values in climb.run(settings.algorithm, min(patience, budget), settled):
                for start, value in zip(pending, values, strict=True):
                    histories[start].append(float(value))
            weights[pending] = climb.weights
        finished: list[tuple[np.ndarray, Stationary]] = []
        for start in pending:
            twin = next((p for w, p in finished if _same_optimum(problem, w, weights[start])), None)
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


def _same_optimum(problem: Problem, first: np.ndarray, second: np.ndarray) -> bool:
    cosines = problem.blocks.sums(first * second)
    cosines = np.abs(cosines) if problem.criterion.sign_free else cosines * np.sign(cosines[0])
    return bool(cosines.min() > 0.999)


def _newton(
    problem: Problem, weights: np.ndarray, history: list[float], settings: Settings
) -> Stationary:
    """Take Newton steps for as long as they lead to an optimum, not to a saddle."""
    point = Stationary(problem, weights)
    for _ in range(min(_NEWTON_STEPS, settings.max_iter - len(history))):
        if point.error <= settings.tol or not point.is_isolated:
            break
        step = point.solve(point.residual)
        for length in (1.0, 0.5, 0.2, 0.05):
            moved = problem.unit(point.weights + length * step, like=point.weights)
            trial = Stationary(problem, moved)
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
    Theorem 4.2), as far as their cones allow in the direction in which the other sets pull them.
    These are Theorems 3.6 and 3.4 of de Leeuw, Michailides and Wang (1997), and they improve a
    convex criterion. For any other, a step that gains too little is damped until it gains enough.

    A set's own variate holds back a simultaneous step, and all but stops a set that the others
    pull weakly. A `bold` step, for starts that have proved slow, goes half way in every set.
    """

    def __init__(self, problem: Problem, weights: np.ndarray, *, bold: bool = False) -> None:
        self.bold = bold
        self.problem, self.blocks, self.criterion = problem, problem.blocks, problem.criterion
        self.moments, self.weights = problem.deflated(), weights
        self.cross, self.correlations = self._products(weights)
        self.values = self._value(self.correlations, weights)

    def run(self, algorithm: str, sweeps: int, settled: float) -> list[np.ndarray]:
        """Sweep until no weight moves by more than `settled`; return the values after each."""
        together = algorithm == "simultaneous" or (
            algorithm == "auto" and self.blocks.count > _MANY_SETS
        )
        together |= self.problem.penalty is not None  # which the correlations do not determine
        history, last = [], self.weights.copy()
        for _ in range(sweeps):
            before = self.weights.copy()
            if together:
                self._move_all()
            else:
                for position, block in enumerate(self.blocks.slices):
                    self._move_one(position, block)
                if self.criterion.is_minorized:
                    self.values = self.criterion.value(self.correlations)
            is_settled = np.abs(self.weights - before).max() < settled
            if self.bold and self.problem.cones and not (together or is_settled):
                step, last = self.weights - last, self.weights.copy()
                self._leap(step)
            history.append(self.values)
            if is_settled:
                break
        return history

    def _leap(self, step: np.ndarray) -> None:
        """Repeat a step where that gains. Along a flat ridge the steps then keep growing."""
        new = self.problem.unit(self.weights + step, like=self.weights)
        cross, correlations = self._products(new)
        values = self._value(correlations, new)
        gains = self.criterion.sense * (values - self.values) > 0
        self.weights[gains], self.cross[gains] = new[gains], cross[gains]
        self.correlations[gains] = correlations[gains]
        self.values = np.where(gains, values, self.values)

    def _value(self, correlations: np.ndarray, weights: np.ndarray) -> np.ndarray:
        values, penalty = self.criterion.value(correlations), self.problem.penalty
        return values if penalty is None else values + penalty.value(weights)

    def _gradient(self) -> np.ndarray:
        return self.criterion.sense * self.problem.gradient(self.weights, self.correlations)

    def _products(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cross = np.stack([weights[:, b] @ self.moments[b] for b in self.blocks.slices], axis=-1)
        return cross, self.blocks.sums(weights[..., None] * cross)

    def _falls_short(self, values: np.ndarray, promised: np.ndarray) -> np.ndarray:
        gain = self.criterion.sense * (values - self.values)
        return gain < 1e-3 * promised - 1e-13 * np.abs(self.values)

    def _move_one(self, position: int, block: slice) -> None:
        gradient = self._gradient()[:, position]
        gradient[:, position] = 0.0
        cross, old = self.cross[:, block], self.weights[:, block]
        pull = _rescaled((cross @ gradient[..., None])[..., 0])
        correlations, damping = self.correlations.copy(), np.full((len(old), 1), 1e-12)
        cone, values = self.problem.cones.get(position), self.values
        for _ in range(30):
            new = pull + damping * old
            if cone is None:
                new /= np.sqrt((new**2).sum(axis=1, keepdims=True))
            else:
                new = cone.unit(new) if self.problem.reversible else cone.unit_like(new, old)
            row = (new[:, None] @ cross)[:, 0]
            row[:, position] = 1.0
            correlations[:, position], correlations[:, :, position] = row, row
            if self.criterion.is_minorized:  # it cannot fall short, so its value can wait
                break
            values = self.criterion.value(correlations)
            promised = (gradient * (row - self.correlations[:, position])).sum(axis=1)
            short = self._falls_short(values, promised)
            if not short.any():
                break
            damping[short] = np.maximum(4 * damping[short], 0.3)
        self.weights[:, block], self.correlations, self.values = new, correlations, values
        self.cross[:, :, position] = new @ self.moments[block]

    def _move_all(self) -> None:
        gradient = self._gradient()
        diagonal = np.arange(self.blocks.count)
        # Meyer's update counts a set's own variate for SUMCOR and SSQCOR, but not for GENVAR.
        gradient[:, diagonal, diagonal] = gradient[:, diagonal, diagonal].clip(0) * (not self.bold)
        slope = (self.cross * gradient[:, self.blocks.owner]).sum(axis=2)
        if self.problem.penalty is not None:
            slope += self.criterion.sense * self.problem.penalty.gradient(self.weights) / 2
        pull, damping = _rescaled(slope), np.full((len(slope), 1), 1e-12)
        if self.bold and self.problem.penalty is None:
            pull = self.blocks.normalize(slope) + self.weights
        for _ in range(30):
            new = self.problem.unit(pull + damping * self.weights, like=self.weights)
            cross, correlations = self._products(new)
            values = self._value(correlations, new)
            short = self._falls_short(values, (slope * (new - self.weights)).sum(axis=1))
            if not short.any():
                break
            damping[short] = np.maximum(4 * damping[short], 0.1)
        self.weights, self.cross, self.correlations, self.values = new, cross, correlations, values


def _rescaled(rows: np.ndarray) -> np.ndarray:
    return rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
