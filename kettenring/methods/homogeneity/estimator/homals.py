"""Homogeneity analysis, with rank-one restrictions and sets (Gifi's HOMALS and OVERALS)."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg

from kettenring.design.chunk import Chunk
from kettenring.design.formula import WrittenTerm
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, RowScores
from kettenring.design.terms import Design, Term
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution
from kettenring.inference.diagnostics import SEPARATED, exact_relation, separation_within
from kettenring.inference.estimator import Replicate, unidentified
from kettenring.inference.sandwich import Bread, Derived, Linearization
from kettenring.inference.supplementary import AxisDerivatives
from kettenring.methods.homogeneity.solvers.homals import Homogeneity
from kettenring.sets.canonical import Canonical, Solution
from kettenring.sets.eigen import gap_scores
from kettenring.sets.estimator import linear_pairs, whiten_replicate, whiten_sample
from kettenring.sets.monotone import cones_of, has_loose_tie, loose_tie_notes, order_notes
from kettenring.sets.passive import with_passive
from kettenring.sets.products import Batch
from kettenring.solvers.ascent import Settings
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE, extreme, first_positive


class Homals(Canonical):
    """Quantifications whose sum in each set is as near as may be to common object scores.

    `centroids` holds them for object scores of unit variance (MCA1). With `standard` (MCA2),
    `params` has them rescaled to a mean variance of 1. `object_scores` has unit variance in both.

    A block that holds a restricted variable is solved variable by variable. `split` is the sample
    with each such variable as a term of its own, and `weights` refers to its whitening, `parts`.
    """

    bounds = (0.0, 1.0)

    def __init__(
        self,
        sample: Sample,
        rank_one: Collection[str],
        ndim: int,
        settings: Settings,
        rng: np.random.Generator,
        *,
        standard: bool = False,
    ) -> None:
        super().__init__(sample, whiten_sample(sample))
        self.settings, self.standard = settings, standard
        self.rank_one = frozenset(rank_one)
        design, self.sets = _split(sample.design, self.rank_one)
        self.split = replace(sample, design=design)
        is_split = len(self.sets) > self.blocks.count
        self.parts = whiten_sample(self.split) if is_split else self.whitening
        problem = self._problem(self.parts)
        self.is_restricted = bool(problem.single)
        most = sum(1 if k in problem.single else rank for k, rank in enumerate(self.parts.ranks))
        count = min(ndim + 1, len(self.whitening.whitened))
        values, vectors = extreme(self.whitening.whitened, count, self.blocks)
        vectors = self.whitening.expand(vectors)
        for found in range(min(ndim, most, np.count_nonzero(values > TIE)), 0, -1):
            starts = self._starts(vectors[:, :found] * np.sqrt(values[:found]), rng)
            weights, self.values, record = problem.solve(starts, settings)
            if self.values[-1] > 1e-6:  # the restrictions may leave fewer dimensions
                break
        if not self.is_restricted:
            record = replace(record, certified=record.converged)
        self.records = [record]
        self.neighbours = self.values
        if not self.is_restricted:
            self.neighbours = np.maximum(values[: found + 1], 0.0) / self.blocks.count
            self.vectors = vectors[:, : found + 1]
        self.weights = weights * first_positive(self.parts.expand(weights))
        self.centroids = self.parts.expand(self.weights)
        self.params = self.centroids * self._scale(self.values)

    @cached_property
    def nulls(self) -> np.ndarray:
        return scipy.linalg.block_diag(*self.parts.nulls)

    @property
    def can_turn(self) -> bool:
        return True

    def at(self, replicate: Replicate, chunk: Chunk) -> Self:
        moved = super().at(replicate, chunk)
        moved.centroids = moved.params / self._scale(moved.values)
        return moved

    @property
    def active(self) -> np.ndarray:
        return self.discrimination.diagonal(axis1=1, axis2=2) > 1e-18

    @property
    def discrimination(self) -> np.ndarray:
        """The covariances of each set's variates, for MCA1: sets x dimensions x dimensions."""
        covariance, y = self.whitening.covariance, self.centroids
        return np.array([y[b].T @ covariance[b, b] @ y[b] for b in self.coded.slices])

    @property
    def is_maxvar(self) -> bool:  # type: ignore[override]
        return not self.is_restricted

    def from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return values / self.blocks.count

    def value_shares(self) -> dict[str, np.ndarray]:
        share = self.values * self.blocks.count / self.whitening.ranks.sum()
        return {"share": share} if self.is_maxvar else {}

    @property
    def loss(self) -> float:
        return float((1 - self.values).sum())

    @property
    def score_scale(self) -> np.ndarray:
        return 1 / self.centroid_scale

    @property
    def centroid_scale(self) -> np.ndarray:
        return self._scale(self.values)

    def score_errors(self, linear: Linearization, meat: np.ndarray, chunk: Chunk) -> np.ndarray:
        errors = self.object_errors(linear, chunk, growth=self._growth(linear, 1))
        return errors * self.score_scale[:, None]

    def axis_derivatives(self, linear: Linearization) -> AxisDerivatives:
        return replace(super().axis_derivatives(linear), log_scale=self._growth(linear, -1))

    def _growth(self, linear: Linearization, power: int) -> Bread | None:
        """Return the derivatives of the logarithm of a power of `score_scale`, if that varies."""
        if not self.standard:
            return None
        return Bread(power * linear.values.matrix / (2 * self.values[:, None]), linear.values.start)

    def centroid_breads(self, linear: Linearization) -> np.ndarray:
        """Differentiate the MCA1 quantifications: dimensions x coded columns x scores."""
        size = linear.scores.size
        breads = np.array([bread.padded(size) for bread in linear.params])
        if not self.standard:
            return breads
        growth = linear.values.padded(size) / (2 * self.values[:, None])
        stretch = self.centroids.T[..., None] * growth[:, None]
        return breads * np.sqrt(self.values)[:, None, None] + stretch

    def linear_discrimination(self, linear: Linearization) -> Derived:
        """Linearize each set's matrix, for the pairs of dimensions s <= t: pairs x sets, flat."""
        whitening, coded = self.whitening, self.coded
        readers = coded.member * self.centroids.T[:, None]
        slopes = (readers @ whitening.covariance) * coded.member

        def factors(chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
            variates = readers @ whitening.columns(chunk)
            return variates, variates / 2

        breads = self.centroid_breads(linear)
        return linear_pairs(self.discrimination, linear.scores, slopes, breads, factors)

    def notes(self) -> list[str]:
        return [*self.order_notes(), *exact_relation(self.values[0]), *super().notes()]

    def order_notes(self) -> list[str]:
        problem, scores = self._problem(self.parts), np.zeros(len(self.weights))
        cones = {k: cone for k, cone in problem.single.items() if cone is not None}
        for position in cones:
            scores[problem.variables.slices[position]] = problem.scores(self.weights, position)
        return order_notes(self.split.design, self.parts, cones, scores)

    def without_terms(self) -> np.ndarray:
        """Return the mean discrimination of the other sets, with their quantifications kept."""
        others = [self.centroids * (1 - member[:, None]) for member in self.coded.member]
        totals = np.array([(y * (self.whitening.covariance @ y)).sum(axis=0) for y in others])
        own = self.discrimination.diagonal(axis1=1, axis2=2)
        return totals / np.maximum(own.sum(axis=0) - own, 1e-12) / (self.blocks.count - 1)

    def _whiten(self, chunk: Chunk) -> Whitening:
        return whiten_replicate(self.split, chunk)

    def solve_again(self, parts: Whitening, chunk: Chunk) -> Solution | None:
        ndim = len(self.values)
        if self.is_restricted:
            starts = [parts.weights_of(self.centroids)]
            weights, values, record = self._problem(parts).solve(starts, self.settings.rough())
            if not record.converged:
                return None
        else:
            count = min(ndim + 2, len(parts.whitened))
            values, weights = extreme(parts.whitened, count, Blocks(parts.ranks))
            weights, values = weights * np.sqrt(np.abs(values)), values / self.blocks.count
        kept = values >= TIE
        if not kept[:ndim].all():
            return None
        return weights[:, kept] * self._scale(values[kept]), values[kept]

    def linearize(self) -> Linearization:
        """The scores are those of `Homogeneity.derivatives`, and then `metric_scores`."""
        (size, ndim), problem = self.params.shape, self._problem(self.parts)
        converged = self.records[0].converged
        found = problem.derivatives(self.weights, self.values) if converged else None
        if found is None:
            return unidentified(self, remedy="Try another ndim, or leave out redundant variables.")
        (moves, growth), params = found, []
        parts = Packing(means=growth.shape[1], metric=(ndim, self.nulls.shape[1]))
        for dim, scale in enumerate(self._scale(self.values)):
            bread = self.parts.expand(moves[:, dim]) * scale
            if self.standard:
                bread -= np.outer(self.params[:, dim], growth[dim] / (2 * self.values[dim]))
            params.append(Bread(parts.place(means=bread) - self.nulls @ parts.unit("metric", dim)))

        def bias(meat: np.ndarray) -> np.ndarray:
            """The gain from fitting the weights, without their change of length."""
            psi, gains = meat[: self.weights.size, parts["means"]].reshape(moves.shape), []
            for dim, (weights, value) in enumerate(zip(self.weights.T, self.values, strict=True)):
                stretch = weights @ problem.within @ moves[:, dim] / (value * self.blocks.count)
                gains.append(((moves[:, dim] - np.outer(weights, stretch)) * psi[:, dim]).sum())
            return np.array(gains) / self.blocks.count

        def of_columns(columns: np.ndarray) -> np.ndarray:
            return self._scores(Batch.of_columns(self.whitening, columns))

        scores = RowScores(lambda rows: self._scores(Batch(self.whitening, rows)), parts.size, size)
        scores, params = with_passive(
            self.sample, self.whitening, self.params, scores, of_columns, params
        )
        gaps = scores.gaps(growth) if self.is_restricted else self._eigenvalue_gaps()
        return Linearization(scores, params, Bread(growth), [], bias, gaps)

    def diagnose(self, linear: Linearization, meat: np.ndarray, errors: np.ndarray) -> list[str]:
        """Warn of a flat optimum, and of loose ties."""
        if not self.is_restricted or not np.isfinite(errors).all():
            return []
        lengths = np.sqrt(self.values * self.blocks.count) * self._scale(self.values)
        pairs = zip(linear.params, lengths, strict=True)
        moves = np.vstack([self.parts.weights_of(b.padded(len(meat))) / size for b, size in pairs])
        needed = separation_within(self.sample) if len(self.values) > 1 else SEPARATED
        if np.linalg.eigvalsh(Bread(moves).covariance(meat))[-1] < 1 / (2 * needed) ** 2:
            return self._loose_ties(meat)
        note = (
            "Quite different quantifications fit about as well, so the intervals and ellipses "
            "are unreliable. Compare bootstrap(). You can still read the values of the dimensions."
        )
        return [Caution(note), *self._loose_ties(meat)]

    def _loose_ties(self, meat: np.ndarray) -> list[str]:
        problem, ndim, names = self._problem(self.parts), len(self.values), []
        pulls = problem.pulls(self.weights, self.values)
        for position, cone in problem.single.items():
            block = problem.variables.slices[position]
            scores = problem.scores(self.weights, position)
            loadings = scores @ self.weights[block]
            reader = Bread(np.kron(np.eye(len(scores)), loadings), block.start * ndim)
            noise = reader.covariance(meat)
            if cone is not None and has_loose_tie(cone, scores, pulls[block] @ loadings, noise):
                names.append(self.split.design.terms[position].name)
        return loose_tie_notes(names)

    def _scores(self, batch: Batch) -> np.ndarray:
        chunk, columns = batch.chunk, batch.columns
        variates = (self.coded.member * self.centroids.T[:, None]) @ columns
        x = variates.sum(axis=1) / (self.values * self.blocks.count)[:, None]
        owner = np.repeat(self.sets, self.parts.ranks)
        psi = self.parts.reduce(columns)[:, None] * (x - variates.transpose(1, 0, 2))[owner]
        pieces = [psi.reshape(-1, len(chunk)), (x[:, None] * x).reshape(-1, len(chunk))]
        return np.vstack(pieces + [self.metric_scores(chunk, columns, d) for d in range(len(x))])

    def _eigenvalue_gaps(self) -> RowScores | None:
        assert self.neighbours is not None
        count = self.blocks.count
        return gap_scores(self.whitening, self.vectors / np.sqrt(count), self.neighbours * count)

    def _scale(self, values: np.ndarray) -> np.ndarray:
        return 1 / np.sqrt(values) if self.standard else np.ones(len(values))

    def _problem(self, parts: Whitening) -> Homogeneity:
        cones = cones_of(self.split.design, parts)
        single = {
            position: cones.get(position)
            for position, term in enumerate(self.split.design.terms)
            if parts.ranks[position] > 1 and _is_single(term, self.rank_one)
        }
        return Homogeneity(parts.whitened, Blocks(parts.ranks), self.sets, single)

    def _starts(self, centroids: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Start from the solution without restrictions, and with any, then at random."""
        first = self.parts.weights_of(centroids)
        yield first
        for _ in range(self.settings.n_starts - 1 if self.is_restricted else 0):
            yield rng.normal(size=first.shape)


def _is_single(term: Term, rank_one: Collection[str]) -> bool:
    """Whether a term has a variable that is restricted to rank one."""
    return any(
        (part.monotone or part.name in rank_one) and len(part.labels) > 1 + part.is_factor
        for part in term.parts
    )


def _split(design: Design, rank_one: Collection[str]) -> tuple[Design, np.ndarray]:
    """Make a term of each variable in a block with restrictions. Also return each term's set."""
    request, terms, written, sets = design.request, [], [], []
    for position, (term, source) in enumerate(zip(design.terms, request.terms, strict=False)):
        pairs = [(term, source)]
        if _is_single(term, rank_one):
            pairs = [
                (Term(part.name, (part,)), WrittenTerm(part.name, (variables,)))
                for part, variables in zip(term.parts, source.parts, strict=True)
            ]
        terms += [pair[0] for pair in pairs]
        written += [pair[1] for pair in pairs]
        sets += [position] * len(pairs)
    rest = slice(request.n_active, None)
    request = replace(request, terms=(*written, *request.terms[rest]), n_active=len(terms))
    return Design(request, (*terms, *design.all_terms[rest])), np.array(sets)
