"""Criteria that need iteration: SUMCOR, SSQCOR, GENVAR, and any other smooth aspect."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, PartlyCounted, RowScores
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution
from kettenring.inference.diagnostics import SEPARATED, flat_optimum
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.sets.canonical import Canonical, Solution
from kettenring.sets.monotone import cones_of, doubtful_ties, order_notes
from kettenring.sets.passive import with_passive
from kettenring.sets.products import Batch, SetMaps, variate_maps
from kettenring.solvers.ascent import Settings
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.criteria import Criterion
from kettenring.solvers.eigen import first_positive
from kettenring.solvers.jacobian import Jacobian
from kettenring.solvers.stationary import Stationary
from kettenring.solvers.successive import (
    follow_optimum,
    most_dimensions,
    solve_successive,
    subproblem,
)

DimensionScores = Callable[[Batch, list[np.ndarray]], list[np.ndarray]]


class IterativeCanonical(Canonical):
    """Optimal scores for a criterion, dimension after dimension.

    `loadings` (sets x dimensions) weighs the variates in the object scores. It is 1, or -1 for a
    set that was reversed so that its scores rise.
    """

    least_gap = SEPARATED  # see `flat_optimum`

    ordered_axes = False  # a replicate starts from this solution, and keeps its order

    def __init__(
        self,
        sample: Sample,
        whitening: Whitening,
        criterion: Criterion,
        ndim: int,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(sample, whitening)
        self.criterion, self.settings = criterion, settings
        self.log_scale, self.bounds = criterion.log_scale, criterion.bounds(self.blocks.count)
        self.cones = cones_of(sample.design, whitening)
        self.sign_groups = self.coded.owner if criterion.sign_free else None
        ndim = min(ndim, most_dimensions(whitening.ranks))
        self.penalty = self._penalty(whitening, sample.chunk)
        moments, blocks = whitening.whitened, self.blocks
        weights, self.values, self.records = solve_successive(
            moments, blocks, criterion, ndim, settings, rng, self.cones, self.penalty
        )
        self.weights = weights * first_positive(whitening.expand(weights))
        self.loadings = np.ones((self.blocks.count, ndim))
        if (trends := self._trends()).any():
            first = trends[trends != 0][0]
            if criterion.sign_free:
                self.loadings[first * trends < 0, 0] = -1.0
            self.weights[:, 0] *= first * self.loadings[self.blocks.owner, 0]
        self.params = whitening.expand(self.weights)

    @property
    def directions(self) -> np.ndarray:
        return self.params * self.loadings[self.coded.owner]

    def order_notes(self) -> list[str]:
        return order_notes(self.sample.design, self.whitening, self.cones, self.weights[:, 0])

    def transition_weights(self, dim: int, r: np.ndarray) -> np.ndarray:
        return self.criterion.transition(r)

    def solve_again(self, whitening: Whitening, chunk: Chunk) -> Solution | None:
        return self._by_chords(whitening) or self._by_ascent(whitening, chunk)

    def stationary(self, dim: int) -> tuple[Stationary, np.ndarray]:
        """Return a dimension's equations at the solution, and the whitened columns in them."""
        whitened, earlier = self.whitening.whitened, self.weights[:, :dim]
        problem, columns = subproblem(
            whitened, self.blocks, self.criterion, earlier, self.cones, self.penalty
        )
        return Stationary(problem, self.weights[columns, dim]), columns

    def linearize(self) -> Linearization:
        """Apply the implicit function theorem to the stationary equations of each dimension.

        The scores of a dimension are: psi, the row's change of the equations, along the
        `_tangents`; its change of the value; the products of each set's variate with that set's
        variates so far, for unit variance and zero correlation; and `metric_scores`. A dimension
        depends on the scores of the earlier ones too, through their weights. Tied levels stay tied.
        """
        whitening, (size, ndim) = self.whitening, self.params.shape
        functions: list[DimensionScores] = []
        moves: list[np.ndarray] = []  # of the whitened weights
        params, values = [Bread.unknown(size)] * ndim, [Bread.unknown()] * ndim
        notes, optimism, total = [], [], 0
        for dim in range(ndim):
            point, columns = self.stationary(dim)
            kink = self.criterion.kink(point.correlations)
            if kink or not (self.records[dim].converged and point.is_isolated):
                notes.append(self._no_errors(dim, kink))
                break
            blocks, tangents = point.blocks, self._tangents(dim)
            basis = scipy.linalg.block_diag(*tangents)
            parts = Packing(
                earlier=total,
                psi=basis.shape[1],
                value=1,
                products=(dim + 1, blocks.count),
                metric=self.nulls.shape[1],
            )
            total, so_far = parts.size, self.weights[columns, : dim + 1].T
            couplings = [blocks.sums(weights * point.slope) for weights in so_far]
            forces, spread = parts.place(psi=basis), blocks.spread(point.weights)
            forced = -spread @ parts.unit("products", dim) / 2  # the move that constraints demand
            for other, move in enumerate(moves):
                earlier = Bread(move[columns]).padded(total)
                products = parts.unit("products", other) + spread.T @ earlier
                forces -= couplings[other][blocks.owner, None] * earlier
                forced -= blocks.spread(so_far[other]) @ products
            free = point.solve(forces + point.hessian @ forced)
            moves.append(np.zeros((len(self.weights), total)))
            moves[dim][columns] = forced + free
            params[dim] = Bread(whitening.expand(moves[dim]) - parts.place(metric=self.nulls))
            value = 2 * point.slope @ forced + parts.unit("value")
            values[dim] = Bread(self.criterion.sense * value)
            optimism.append((parts["psi"], basis.T @ free, point.correlations))
            functions.append(self._dimension_scores(dim, point, couplings, tangents))

        def bias(meat: np.ndarray) -> np.ndarray:
            """The gain from fitting the scores, and the bias of the criterion for fixed ones."""
            result = np.full(ndim, np.nan)
            cases = self.sample.sampling.effective_cases
            for dim, (psi, free, correlations) in enumerate(optimism):
                result[dim] = self.criterion.sense * (free * meat[psi, : free.shape[1]]).sum()
                result[dim] += self.criterion.bias(correlations) / cases
            return result

        def directions(dim: int) -> Bread:
            return Bread(params[dim].matrix * self.loadings[self.coded.owner, dim, None])

        scores, params = self._scores(functions, max(total, 1), params)
        slopes = Bread.stack(values, scores.size)
        return Linearization(scores, params, slopes, notes, bias, directions=directions)

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        notes = self._flat_optimum(linear, meat) + self._doubtful_ties(errors, meat)
        return notes + super().diagnose(linear, meat, errors)

    def without_terms(self) -> np.ndarray | None:
        if not self.criterion.exchangeable or self.penalty is not None:
            return None
        values = np.tile(self.values, (self.blocks.count, 1))
        for dim, active in enumerate(self.active.T):
            correlations = self.stationary(dim)[0].correlations
            for position, term in enumerate(np.flatnonzero(active)):
                rest = np.delete(np.delete(correlations, position, 0), position, 1)
                values[term, dim] = self.criterion.value(rest)
        return values

    def _trends(self) -> np.ndarray:
        """Return 1 or -1 for each set whose first scores should rise, as they do or not; else 0."""
        trends = np.zeros(self.blocks.count)
        for position, cone in self.cones.items():
            trends[position] = cone.signs(self.weights[self.blocks.slices[position], 0])[0]
        return trends

    def _penalty(self, whitening: Whitening, chunk: Chunk | None) -> Jacobian | None:
        return None

    def _penalty_scores(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray] | None:
        """Return each row's term of the penalty, and its derivative by the scores."""
        return None

    @cached_property
    def _inverse_hessians(self) -> list[np.ndarray] | None:
        """For each dimension, the move of the scores for a pull on the coded columns."""
        inverses = []
        for dim in range(self.weights.shape[1]):
            point, columns = self.stationary(dim)
            if self.cones or self.penalty is not None or not point.is_isolated:
                return None
            basis = self.whitening.expand(np.eye(len(self.weights))[:, columns])
            inverses.append(self.criterion.sense * basis @ point.solve(basis.T))
        return inverses

    def _by_chords(self, whitening: Whitening) -> Solution | None:
        """Solve a replicate cheaply, if it is near enough to the fit."""
        if self._inverse_hessians is None or (whitening.ranks != self.blocks.sizes).any():
            return None
        carry = np.zeros(self.weights.shape[:1] + self.params.shape[:1])  # from scores to weights
        for basis, own, coded in zip(
            whitening.bases, self.blocks.slices, self.coded.slices, strict=True
        ):
            carry[own, coded] = basis.T @ whitening.covariance[coded, coded]
        inverses = [carry @ each @ carry.T for each in self._inverse_hessians]
        start, tol = carry @ self.params, 10 * self.settings.rough().tol
        return follow_optimum(whitening.whitened, self.blocks, self.criterion, start, inverses, tol)

    def _by_ascent(self, whitening: Whitening, chunk: Chunk) -> Solution | None:
        ndim = self.weights.shape[1]
        if ((whitening.ranks[:, None] > np.arange(ndim)) != self.active).any():
            return None
        settings, blocks = self.settings.rough(), Blocks(whitening.ranks)
        cones = cones_of(self.sample.design, whitening) if self.cones else {}
        start, penalty = whitening.weights_of(self.params), self._penalty(whitening, chunk)
        weights, values, records = solve_successive(
            whitening.whitened, blocks, self.criterion, ndim, settings, start, cones, penalty
        )
        return (weights, values) if all(record.converged for record in records) else None

    def _flat_optimum(self, linear: Linearization, meat: np.ndarray) -> list[str]:
        return flat_optimum(self.whitening, self.active, linear.params, meat, self.least_gap)

    def _doubtful_ties(self, errors: np.ndarray, meat: np.ndarray) -> list[str]:
        if not self.cones or np.isnan(errors[:, 0]).any():
            return []
        psi, tangents = Blocks(self.blocks.sizes - 1), self._tangents(0)
        noise = [each @ meat[b, b] @ each.T for each, b in zip(tangents, psi.slices, strict=True)]
        return doubtful_ties(self.sample.design, self.stationary(0)[0], self.cones, noise)

    def _no_errors(self, dim: int, kink: str) -> Caution:
        cause = "did not converge"
        if kink:
            cause = f"lies where the criterion is not smooth: {kink}"
        elif self.records[dim].converged:
            cause = "is tied: other scores give the same value, so its axis is not identified"
        later = " Neither it nor any later one" if dim + 1 < self.params.shape[1] else ""
        outcome = f"{later} has standard errors." if later else " It has no standard errors."
        return Caution(f"Dimension {dim + 1} {cause}.{outcome}")

    def _tangents(self, dim: int) -> list[np.ndarray]:
        """Return for each active set a basis orthogonal to its weights so far."""
        blocks = [block for block in self.blocks.slices if block.stop - block.start > dim]
        bases = (np.linalg.qr(self.weights[block, : dim + 1], "complete")[0] for block in blocks)
        return [basis[:, dim + 1 :] for basis in bases]

    def _dimension_scores(
        self, dim: int, point: Stationary, couplings: list[np.ndarray], tangents: list[np.ndarray]
    ) -> DimensionScores:
        whitening, sense = self.whitening, self.criterion.sense
        active = np.flatnonzero(self.active[:, dim])
        owner = np.repeat(np.arange(len(active)), [each.shape[1] for each in tangents])
        maps = [np.empty((0, block.stop - block.start)) for block in self.coded.slices]
        for term, tangent in zip(active, tangents, strict=True):
            maps[term] = (whitening.bases[term] @ tangent).T
        along = SetMaps(whitening, maps)
        cross = whitening.covariance @ self.coded.spread(self.params[:, dim])[:, active]
        cross = sense * along.times(cross)
        curvature = self.criterion.curvature(point.correlations).along(cross, owner)
        sets = slice(None) if len(active) == self.blocks.count else active

        def function(batch: Batch, variates: list[np.ndarray]) -> list[np.ndarray]:
            so_far = [each[sets] for each in variates[: dim + 1]]
            own = so_far[-1]
            pull = point.gradient @ own
            value = np.einsum("jn,jn->n", pull, own)[None]
            for coupling, other in zip(couplings, so_far, strict=True):
                pull -= coupling[:, None] * other
            psi = along.of(batch)
            psi *= pull[owner]
            curvature.add_rows(psi, own, cross, owner)
            if (penalty := self._penalty_scores(batch.chunk)) is not None:
                value += sense * penalty[0]
                psi += sense * along.times(penalty[1]) / 2
            return [psi, value]

        return function

    def _scores(
        self, functions: list[DimensionScores], size: int, params: list[Bread]
    ) -> tuple[RowScores, list[Bread]]:
        whitening = self.whitening
        readers = [variate_maps(self, dim) for dim in range(len(functions))]

        def of_batch(batch: Batch, *, is_whole: bool = True) -> np.ndarray:
            variates, pieces = [reader.of(batch) for reader in readers], []
            for dim, function in enumerate(functions):
                pieces += function(batch, variates)
                pieces += self._constraints(dim, variates, batch) if is_whole else []
            return np.vstack(pieces or [np.zeros(len(batch.chunk))])

        def of_columns(columns: np.ndarray) -> np.ndarray:
            return of_batch(Batch.of_columns(whitening, columns))

        # The work on a row is several times its scores, and a short batch keeps it in the cache.
        width = 3 * max(size, whitening.layout.size)
        scores = RowScores(lambda chunk: of_batch(Batch(whitening, chunk)), size, width)
        if not (functions and whitening.is_categorical):
            return with_passive(self.sample, whitening, self.params, scores, of_columns, params)
        matrix, layout = self._from_rest(len(functions)), whitening.layout
        rest = RowScores(  # in longer batches, as their products outweigh the cache
            lambda chunk: of_batch(Batch(whitening, chunk), is_whole=False),
            matrix.shape[1] - layout.size,
        )
        counted = PartlyCounted(
            scores.function, size, width, layout=layout, rest=rest, matrix=matrix
        )
        return counted, params

    def _constraints(
        self, dim: int, variates: list[np.ndarray], batch: Batch | None = None
    ) -> list[np.ndarray]:
        """Return the products of each set's variate with its variates so far, and its metric's."""
        active, metric = self.active[:, dim], variates[dim]
        if batch is not None and not self.whitening.is_categorical:
            metric = self.metric_scores(batch.chunk, batch.columns, dim)
        sets = slice(None) if active.all() else active
        return [*(variates[dim][sets] * other[sets] for other in variates[: dim + 1]), metric]

    def _from_rest(self, ndim: int) -> np.ndarray:
        """Return the matrix of `PartlyCounted`. Each of the `_constraints` needs one code."""
        by_level, rows = [self.coded.member * each for each in self.params.T], []
        ends = np.cumsum([np.maximum(self.blocks.sizes - 1 - d, 0).sum() + 1 for d in range(ndim)])
        parts = Packing(rest=int(ends[-1]), indicators=len(self.params))
        for dim, units in enumerate(np.split(parts.unit("rest"), ends[:-1])):
            rows += [units, parts.place(indicators=np.vstack(self._constraints(dim, by_level)))]
        return np.vstack(rows)
