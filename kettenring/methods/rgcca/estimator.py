"""The fit of regularised GCCA: from the coded rows to the weights, and again for other masses."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.errors import KettenringError, listing
from kettenring.inference.estimator import Estimator, Points, Replicate
from kettenring.inference.sandwich import Linearization
from kettenring.inference.supplementary import AxisDerivatives, ObjectFeatures
from kettenring.methods.rgcca.columns import Columns
from kettenring.methods.rgcca.influence import Influence
from kettenring.methods.rgcca.solvers.deflation import Model, Removed, Solution, solve
from kettenring.methods.rgcca.solvers.scaling import Regression, Scaled, optimal_tau
from kettenring.methods.rgcca.solvers.validation import Rows, tuning_scores
from kettenring.sets.structure import deviations
from kettenring.solvers.ascent import Settings
from kettenring.solvers.eigen import agreeing, first_positive


class Regularised(Estimator):
    """`params` stacks the sets' weights, which apply to their scaled and deflated columns.

    The other arrays have the dimensions first, and then the columns of all sets as they came.
    """

    is_scaled = True
    ordered_axes = False  # each dimension is defined by those before it

    def __init__(
        self,
        sample: Sample,
        candidates: Sequence[Model],
        ndim: int,
        settings: Settings,
        rng: np.random.Generator,
    ) -> None:
        self.sample, self.settings, self.model = sample, settings, candidates[0]
        self.seed = int(rng.integers(2**32))
        sets, cases = self.sets, sample.sampling.effective_cases
        self._check_variation()

        def shrinkage(dim: int, removed: Removed) -> np.ndarray:
            tau = self.model.tau.copy()
            for k in np.flatnonzero(np.isnan(tau)):
                own = slice(k, k + 1) if k < len(sets) else slice(None)
                tau[k] = optimal_tau(sets[own], removed[own], cases)
            return tau

        self.candidates: list[Model] = []
        self.tuning = np.empty(0)
        if len(candidates) > 1:
            if self.rows.units < 5:
                raise KettenringError('"cv" needs five cases or more, or five clusters.')
            first = shrinkage(0, [[] for _ in sets])
            self.candidates = [
                replace(m, tau=np.where(np.isnan(m.tau), first, m.tau)) for m in candidates
            ]
            self.tuning = tuning_scores(self.rows, self.candidates, self.generator(), show=True)
            self.model = candidates[int(self.tuning.argmax())]
        found = solve([each.matrix for each in sets], self.model, shrinkage, ndim, settings, rng)
        self.taus, self.values, self.records = found.taus, found.values, found.records
        self._describe(found)
        self.mass = np.ones(len(self.params))
        if self.model.scheme != "horst":
            sizes = [own.stop - own.start for own in self.members]
            self.sign_groups = np.repeat(np.arange(len(sizes)), sizes)

    def _check_variation(self) -> None:
        design = self.sample.design
        for term, own in zip(design.terms, self.sets, strict=True):
            if not own.factors.any():
                given = listing(each.name for each in design.given)
                cause = f"once {given} is partialled out" if given else "in the rows that are used"
                raise KettenringError(f"The set {term.name!r} is constant {cause}. Leave it out.")

    def _describe(self, found: Solution) -> None:
        """Settle the signs, and work out all that the tables need of the rows."""
        sets, ndim = self.sets, len(found.values)
        variates = np.hstack([each.matrix for each in sets]) @ found.readers
        sizes = np.linalg.norm(variates, axis=1, keepdims=True)
        variates /= sizes
        weights, readers = np.split(_expanded(sets, np.vstack([found.weights, found.readers])), 2)
        signs = np.ones_like(sizes)
        if self.model.scheme != "horst":
            signs[:, 0] = [agreeing(each.T @ each) for each in variates]
        signs *= first_positive(self._stacked(weights * signs))[:, None, None]
        variates *= signs
        self.params = self._stacked(weights * signs)
        self.scale = np.concatenate([each.scale for each in sets])
        self.spread = np.sqrt(np.concatenate([each.products.variances for each in sets]))
        self.slopes = sets[0].regression.whitener @ np.hstack([each.coefficients for each in sets])
        self.readers = readers * (signs / sizes) * self.scale[:, None]  # of unit variates
        flat = variates.swapaxes(0, 1).reshape(variates.shape[1], -1)
        cross = (
            np.vstack([each.covariances(flat) for each in sets])
            / deviations(self.spread**2)[:, None]
        )
        self.correlations = np.clip(cross, -1, 1).reshape(len(cross), ndim, -1).swapaxes(0, 1)
        self.among = (flat.T @ flat).reshape(ndim, sizes.shape[2], ndim, -1)

    def _stacked(self, weights: np.ndarray) -> np.ndarray:
        return np.hstack([weights[:, own, k] for k, own in enumerate(self.members)]).T

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.sample.design)

    @cached_property
    def members(self) -> list[slice]:
        return self.model.members(self.columns.sizes)

    @cached_property
    def sets(self) -> list[Scaled]:
        return self._scaled(self.sample.rows("rgcca"))

    def _scaled(self, chunk: Chunk) -> list[Scaled]:
        masses, model, columns = chunk.masses, self.model, self.columns
        used = slice(None) if masses.all() else np.flatnonzero(masses)
        regression = Regression(columns.regressors(chunk)[used], masses[used] / masses.sum())
        # A bound is on the columns themselves, so no other basis can stand for them.
        tried = np.min(
            [each.sparsity for each in [model, *vars(self).get("candidates", [])]], axis=0
        )
        is_sparse = (tried < 1) | (model.superblock and tried[-1] < 1)
        return [
            Scaled(raw[used], regression, groups, model.scale, model.block_scale, sparse)
            for raw, groups, sparse in zip(
                columns.sets(chunk), columns.groups, is_sparse, strict=False
            )
        ]

    @property
    def rows(self) -> Rows:
        """The scaled sets, for cross-validation and permutations."""
        chunk, root = self.sample.rows("Cross-validation"), self.sets[0].regression.root
        has_clusters = self.sample.design.request.cluster is not None
        return Rows(
            [each.matrix / root for each in self.sets],
            self.columns.regressors(chunk),
            chunk.counts,
            chunk.masses / chunk.counts,
            chunk.unit if has_clusters else None,
        )

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @property
    def weights(self) -> np.ndarray:
        """`params` as dimensions x columns x sets."""
        spread, start = np.zeros_like(self.readers), 0
        for k, own in enumerate(self.members):
            spread[:, own, k] = self.params[start : (start := start + own.stop - own.start)].T
        return spread

    def refit(self, chunk: Chunk) -> Replicate | None:
        """Keep the fit's tau and sparsity. Start from its weights, and also afresh."""
        if (chunk.masses < 0).any():
            return None
        sets, ndim, weights = self._scaled(chunk), len(self.values), self.weights
        if not all(each.factors.any() for each in sets):
            return None
        warm = [
            np.hsplit(each.reduce(np.hstack(list(weights[:, own]))), ndim)
            for each, own in zip(sets, self.members, strict=False)
        ]
        found = solve(
            [each.matrix for each in sets],
            self.model,
            lambda dim, _: self.taus[dim],
            ndim,
            replace(self.settings.rough(1e-8), n_starts=2),
            self.generator(),
            np.concatenate(warm, axis=1),
        )
        if len(found.records) < ndim or not all(record.converged for record in found.records):
            return None
        weights = _expanded(sets, found.weights)
        weights[:, (np.concatenate([each.factors for each in sets]) == 0) & (self.scale > 0)] = (
            np.nan
        )
        return Replicate(self._stacked(weights), found.values)

    def project(self, chunk: Chunk, readers: np.ndarray) -> np.ndarray:
        """Return the centred columns times some weights (columns x any), as any x rows."""
        found = self.columns.layout.project(chunk, readers)
        return found - (self.columns.regressors(chunk) @ (self.slopes @ readers)).T

    @property
    def mixture(self) -> np.ndarray:
        """The weight of each variate in the object scores: dimensions x sets."""
        count = len(self.members)
        weights = np.eye(count)[-1] if self.model.superblock else np.ones(count)
        variances = np.einsum("j,sjsk,k->s", weights, self.among, weights)
        return weights / np.sqrt(np.maximum(variances, 1e-12))[:, None]

    @property
    def object_correlations(self) -> np.ndarray:
        """Those of each column with the object scores. A constant column has NaN."""
        return np.einsum("sck,sk->cs", self.correlations, self.mixture)

    @property
    def is_used(self) -> np.ndarray:
        """For each column, whether it has a weight in any dimension."""
        return (self.scale > 0) & self.weights.any(axis=(0, 2))

    @property
    def points(self) -> Points:
        """The columns on the correlation circle. The superblock's copies have no mass."""
        padding, ones = (0, len(self.params) - len(self.scale)), np.ones(len(self.params))
        masses = np.pad(self.is_used, padding).astype(float)
        principal = np.pad(self.object_correlations, (padding, (0, 0)))
        return Points(masses, principal, ones, np.zeros(len(ones), int))

    def object_scores(self, chunk: Chunk) -> np.ndarray:
        return self.project(chunk, np.einsum("sck,sk->cs", self.readers, self.mixture))

    @cached_property
    def influence(self) -> Influence:
        return Influence(copy(self))  # with no way back, so that a dropped fit is freed at once

    def linearize(self) -> Linearization:
        return self.influence.linearization()

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        return self.influence.doubts(linear, meat)

    def score_errors(self, linear: Linearization, meat: np.ndarray, chunk: Chunk) -> np.ndarray:
        return self.influence.score_errors(chunk)

    def object_features(self) -> ObjectFeatures:
        return ObjectFeatures(
            self.object_scores, self.influence.features(), np.ones(len(self.values))
        )

    def axis_derivatives(self, linear: Linearization) -> AxisDerivatives:
        return self.influence.axis_derivatives()


def _expanded(sets: Sequence[Scaled], weights: np.ndarray) -> np.ndarray:
    """Take weights (any x coordinates x sets) to the sets' own columns."""
    flat = np.hstack(list(weights))
    parts = np.split(flat, np.cumsum([each.matrix.shape[1] for each in sets])[:-1])
    found = np.vstack([each.expand(part) for each, part in zip(sets, parts, strict=True)])
    return np.array(np.hsplit(found, len(weights)))
