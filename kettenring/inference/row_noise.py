"""The largest eigenvalue that noise would leave, measured on the rows' own residuals.

What lies between the blocks, beside the earlier dimensions, is a sum of independent matrices: one
for each case or cluster. Their squares give each entry's variance, and so the edge of a Gaussian
matrix. Their cubes say how far heavy cases and clusters carry the edge beyond that.

Units are held as arrays of units x rows x columns, with each row times the root of its mass.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import groupby, pairwise, product
from typing import Any, cast

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.sampling.designs import CaseSampling, ClusterSampling, Sampling
from kettenring.design.whitening import Whitening
from kettenring.inference.dimensions import Reference, shared_variances
from kettenring.solvers.blocks import Blocks

_LEAST_COLUMNS = 6  # smaller matrices are simulated
_MOST_CELLS, _MOST_PRODUCTS, _MOST_CLUSTER_CELLS = 2e6, 1e9, 5e7
_MOST_SIMPLE_CASES = 5_000  # past which no case of a simple sample is heavy enough to count
_BATCH_CELLS, _STACK_ROWS = 200_000, 1_024
_STEPS, _PANEL = 12, 24
_FEW_ROWS = 1_000
_UP_TO_A_POLE = 1 - np.geomspace(0.004, 0.8, 24)[:, None]


def can_measure(sample: Sample, size: int) -> bool:
    """Tell whether the rows are there, and few enough to go through for each dimension."""
    if sample.chunk is None and sample.stream is None:
        return False
    sampling = sample.sampling
    if sampling.is_simple and sampling.nobs > _MOST_SIMPLE_CASES:
        return False
    clusters = len(sampling.stratum) if isinstance(sampling, ClusterSampling) else 0
    cells, largest = sampling.nobs * size, clusters * size**2
    is_quick = cells <= _MOST_CELLS and cells * size <= _MOST_PRODUCTS
    return size >= _LEAST_COLUMNS and is_quick and largest <= _MOST_CLUSTER_CELLS


def is_plain(sampling: Sampling) -> bool:
    """Tell whether the weights and clusters are all that there is to a design."""
    if type(sampling) in (CaseSampling, ClusterSampling):
        return len(cast(CaseSampling, sampling).draws) == 1
    return sampling.is_simple


@dataclass(frozen=True)
class Edge:
    """The edge of the spectrum. Ratios are relative to `reach`."""

    centre: float  # of U, where the eigenvector lies
    reach: float  # a Gaussian matrix has its edge twice as far from the centre
    scale: float  # of Tracy and Widom's law for that matrix, as a ratio
    skew: float  # the ratio that equal units would add, as in a Wishart matrix
    excess: float  # and that which the heaviest ones add to it
    leverage: float  # of the units on the mean and the earlier dimensions
    within: float  # the chance that two parts of the eigenvector lie in one block
    dominance: float  # the chance that two parts of the variance come from one unit
    push: float  # down, by the earlier eigenvalues

    @property
    def reference(self) -> Reference:
        """Allow for the finite size. The constants were tuned by simulation."""
        scale = self.scale * (1 + self.skew) ** (4 / 3)
        heavy = self.skew * (1 - 1.06 * self.within) + 0.52 * self.excess
        heavy += 3.35 * self.leverage * (self.skew + self.excess)  # heavy units have shrunk most
        mean = self.centre + self.reach * (2 + heavy - 1.66 * scale)
        mean -= self.push * max(1 - 1.9 * self.within, 0.0)
        spread = (1 + 0.45 * self.excess) * np.exp(-0.62 * self.scale - 1.1 * self.dominance**0.5)
        return Reference(mean, max(1.268 * self.reach * scale * spread, 1e-12), 0.4)


@dataclass(frozen=True)
class RowNoise:
    """The whitened rows, in stacks of units that have about as many. The first column is 1."""

    stacks: list[np.ndarray]
    counts: list[np.ndarray]  # how often each unit occurs
    blocks: Blocks
    factors: np.ndarray | float = 1.0  # on the entries' variances, for the rest of the design

    @classmethod
    def of(cls, sample: Sample, whitening: Whitening) -> RowNoise:
        pieces = zip(*sample.reduce(partial(_spelt_out, whitening)), strict=True)
        rows, counts, weights, units = map(np.concatenate, pieces)
        rows *= np.sqrt(weights / (weights @ counts))[:, None]
        if not isinstance(sample.sampling, ClusterSampling):
            cuts = range(_STACK_ROWS, len(rows), _STACK_ROWS)  # short stacks stay in the cache
            stacks = np.split(rows[:, None], cuts)
            return cls(stacks, np.split(counts, cuts), Blocks(whitening.ranks))
        stacks = _stacked(rows * np.sqrt(counts)[:, None], units)
        return cls(stacks, [np.ones(len(each)) for each in stacks], Blocks(whitening.ranks))

    def matched(self, variances: np.ndarray, whitened: np.ndarray) -> RowNoise:
        """Rescale each pair of blocks to the design's variance, summed over the pair's entries.

        That brings in what the rows do not show: strata, replicates, calibration and the like.
        """
        counts, masses = self.unit_masses
        own, units = self._variances([each[..., 1:] for each in self.stacks]), counts.sum()
        own += whitened * (whitened * (counts @ masses**2) - 2 * self._by_mass)
        pairs, owner = np.triu_indices(self.blocks.count, 1), self.blocks.owner
        totals = self.blocks.sums(self.blocks.sums(own).T)[pairs] * units / (units - 1)
        factors = np.zeros((self.blocks.count,) * 2)
        factors[pairs] = np.divide(variances, totals, np.ones(len(totals)), where=totals > 1e-14)
        return replace(self, factors=(factors + factors.T)[np.ix_(owner, owner)])

    @cached_property
    def unit_masses(self) -> tuple[np.ndarray, np.ndarray]:
        """How often each unit occurs, and its share of the weight."""
        masses = [(stack[..., 0] ** 2).sum(axis=1) for stack in self.stacks]
        return np.concatenate(self.counts), np.concatenate(masses)

    def inner_products(self, whitened: np.ndarray) -> np.ndarray:
        """Return those of each unit's products with themselves, and with all times their masses.

        The products are those between blocks, less their mean.
        """
        (counts, masses), owner = self.unit_masses, self.blocks.owner
        between, found = whitened - np.eye(len(whitened)), []
        weighted = self._by_mass * (owner[:, None] != owner) - between * (counts @ masses**2)
        for stack in self.stacks:
            units, mass = stack[..., 1:], (stack[..., 0] ** 2).sum(axis=1)
            own = self._between(units, np.ones(len(units)))
            own -= 2 * mass[:, None, None] * _times(units, between)
            squares = (own * units).sum((1, 2))
            found.append([squares, (_times(units, weighted) * units).sum((1, 2))])
        squares, pulls = np.hstack(found)
        squares += masses**2 * np.vdot(between, between)
        return np.array([squares, pulls - masses * np.vdot(between, weighted)])

    def edge(self, values: np.ndarray, vectors: np.ndarray) -> Edge:
        """Return the edge beside the eigenvectors `vectors`. `values` are all eigenvalues."""
        first, rest = np.split(values, [vectors.shape[1]])
        # Noise of the variance v raises an eigenvalue 1 + x by v / x.
        heights = (first - 1 + np.sqrt(np.maximum((first - 1) ** 2 - 4 * rest.var(), 0))) / 2
        shared = np.minimum(shared_variances(self.blocks, vectors, heights), first)
        taken, residuals, regressors = vectors * (1 - np.sqrt(1 - shared / first)), [], []
        for stack, units in zip(self.stacks, self._columns, strict=True):
            scores = _times(units, vectors)
            residuals.append(units - _times(scores, taken.T))  # with covariance S - FF'
            regressors.append(np.concatenate([stack[..., :1], scores / np.sqrt(first)], axis=2))
        loadings = vectors * np.sqrt(shared)
        if self.blocks.sizes.max() > 1:
            axes = self._axes(residuals, loadings)
            loadings = axes.T @ loadings
            for each, own in product(residuals, self._panels):
                each[..., own] = _times(each[..., own], axes[own, own])
        measured, unique = self._variances(residuals) * self.factors, 1 - (loadings**2).sum(axis=1)
        variances = measured + 1e-4 * measured.mean() + 1e-30  # a column may have none at all
        shares = _shares(variances, unique)
        slopes = np.sqrt(shares / (variances @ shares))  # the resolvent's diagonal at the edge
        parts = shares / slopes
        counts = np.concatenate(self.counts)
        pairs = zip(residuals, regressors, strict=True)
        squares, cubes, peaks, leverages = np.hstack([self._powers(*p, slopes) for p in pairs])
        total = max(counts @ squares, 1e-300)
        effect = slopes @ measured @ slopes / total  # that many cases count as one
        masses = squares / total
        lengths = effect * cubes / np.maximum(squares, 1e-12 * total)
        skew = max(counts * masses @ lengths, 0.0)
        points = _UP_TO_A_POLE / max((lengths * peaks).max(), 0.7)
        added = (points**2 * lengths / (1 - points * (lengths * peaks))) @ (counts * masses)
        edges = (1 / points + points)[:, 0] + added
        return Edge(
            centre=shares @ unique,
            reach=parts.sum(),
            scale=np.cbrt((parts**3).sum()) / parts.sum(),
            skew=skew,
            excess=edges.min() - 2 - skew,
            leverage=effect * counts @ leverages / total,
            within=(self.blocks.sums(shares) ** 2).sum(),
            dominance=effect * counts @ masses**2,
            push=_push(loadings, shares, slopes / (1 + skew)),
        )

    @property
    def precision(self) -> type:
        """That in which null distributions are worked out."""
        return np.float32 if sum(each[..., 0].size for each in self.stacks) > _FEW_ROWS else float

    @cached_property
    def _columns(self) -> list[np.ndarray]:
        return [each[..., 1:].astype(self.precision) for each in self.stacks]

    @cached_property
    def _by_mass(self) -> np.ndarray:
        """The sum of the units' matrices, each times its mass."""
        total = np.zeros((len(self.blocks.owner),) * 2)
        for stack, counts in zip(self.stacks, self.counts, strict=True):
            factors = np.sqrt(counts * (stack[..., 0] ** 2).sum(axis=1))
            rows = (stack[..., 1:] * factors[:, None, None]).reshape(-1, len(total))
            total += rows.T @ rows
        return total

    @cached_property
    def _alike(self) -> list[np.ndarray]:
        """The columns of the blocks of each size, as blocks x size."""
        sizes = self.blocks.sizes
        own = sizes[self.blocks.owner]
        return [np.flatnonzero(own == size).reshape(-1, size) for size in np.unique(sizes)]

    @cached_property
    def _panels(self) -> list[slice]:
        """Runs of whole blocks, by which a product with a block diagonal matrix skips its zeros."""
        runs = groupby(self.blocks.slices, lambda block: block.start // _PANEL)
        starts = [next(run).start for _, run in runs]
        return [slice(*ends) for ends in pairwise([*starts, len(self.blocks.owner)])]

    def _within(self, units: np.ndarray) -> np.ndarray:
        """Multiply each unit's rows by the diagonal blocks of its own matrix."""
        if self.blocks.sizes.max() == 1:
            return units * (units**2).sum(axis=1, keepdims=True)
        found = np.empty_like(units)
        for columns in self._alike:
            own = units.take(columns, axis=2).swapaxes(1, 2).copy()
            found[:, :, columns] = (own @ (own.swapaxes(2, 3).copy() @ own)).swapaxes(1, 2)
        return found

    def _block_squares(self, units: np.ndarray, slopes: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the squared length of single rows in each block, as rows x blocks."""
        if self.blocks.sizes.max() == 1:
            return units[:, 0] ** 2 * slopes
        return _times(units**2, (self.blocks.member * slopes).T)[:, 0].astype(float)

    def _between(self, units: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Multiply each unit's rows by its count and its own matrix without the diagonal blocks."""
        if units.shape[1] > 1:
            between = _inner(units, units) @ units - self._within(units)
            return np.multiply(between, counts[:, None, None], out=between)
        own = self._block_squares(units)
        others = (own.sum(axis=1, keepdims=True) - own) * counts[:, None]
        return units * others.astype(units.dtype).take(self.blocks.owner, axis=1)[:, None]

    def _axes(self, residuals: list[np.ndarray], loadings: np.ndarray) -> np.ndarray:
        """Return axes within the blocks, along which both U and the noise are nearly diagonal."""
        size = len(loadings)
        squares, axes = np.zeros((2, size, size))
        for units, counts in zip(residuals, self.counts, strict=True):
            left, right = units.reshape(-1, size), self._between(units, counts).reshape(-1, size)
            for own in self._panels:
                squares[own, own] += left[:, own].T @ right[:, own]
        both = squares / np.sqrt(max(squares.trace() / size, 1e-30)) - loadings @ loadings.T
        for columns in self._alike:
            cells = columns[:, :, None], columns[:, None]
            axes[cells] = np.linalg.eigh(both[cells])[1]
        return axes

    def _variances(self, stacks: list[np.ndarray]) -> np.ndarray:
        """Sum the squared entries of the units' matrices, between blocks."""
        owner = self.blocks.owner
        found, step = np.zeros((len(owner),) * 2), _BATCH_CELLS // len(owner) ** 2 + 1
        for units, counts in zip(stacks, self.counts, strict=True):
            if units.shape[1] == 1:
                squares = units[:, 0] ** 2 * np.sqrt(counts, dtype=units.dtype)[:, None]
                found += squares.T @ squares
                continue
            for some in np.split(units, range(step, len(units), step)):
                matrices = some.swapaxes(1, 2).copy() @ some
                found += np.einsum("cab,cab->ab", matrices, matrices)
        return found * (owner[:, None] != owner)

    def _powers(self, units: np.ndarray, regressors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return for each unit tr T^2, tr T^3, its peak, and tr T^2 weighted by the leverages.

        T is its matrix without the diagonal blocks, with each column times the root of its slope.
        The peak is 1 if its eigenvalues are alike, and more if one of them stands out.
        """
        if units.shape[1] == 1:
            parts = self._block_squares(units, slopes)
            gram, own = parts.sum(axis=1)[:, None, None], _inner(parts[:, None], parts[:, None])
            inside = np.einsum("cj,cj,cj->c", parts, parts, parts)
        else:
            units = units * np.sqrt(slopes)
            within = self._within(units)
            gram, own = _inner(units, units), _inner(within, units)
            inside = np.einsum("cij,cij->c", within, within)
        whole = gram @ gram
        square, third = whole - own, (whole * gram).sum((1, 2))
        peaks = (whole**2).sum((1, 2)) * (gram**2).sum((1, 2)) / np.maximum(third**2, 1e-300)
        cubes = ((square - 2 * own) * gram).sum((1, 2)) + 2 * inside
        leverages = (_inner(regressors, regressors) * square).sum((1, 2))
        return np.array([np.einsum("cii->c", square), cubes, peaks, leverages])


def _spelt_out(whitening: Whitening, chunk: Chunk) -> list[tuple[np.ndarray, ...]]:
    """Return the rows, counts, weights and units, in a list that adds up over chunks."""
    ones = np.ones(len(chunk))
    rows = np.ones((len(chunk), 1 + whitening.bounds[-1]))
    rows[:, 1:] = whitening.whitened_columns(chunk).T
    weights, units = (ones if each is None else each for each in (chunk.weight, chunk.unit))
    return [(rows, chunk.counts, weights, units)]


def _stacked(rows: np.ndarray, units: np.ndarray) -> list[np.ndarray]:
    """Pad clusters of about one size with zeros. Long ones shrink, and keep their products."""
    _, unit, sizes = np.unique(units, return_inverse=True, return_counts=True)
    order, starts = np.argsort(unit, kind="stable"), sizes.cumsum() - sizes
    stacks: list[Any] = []
    classes = np.ceil(np.log2(sizes))
    for chosen in (classes == each for each in np.unique(classes)):
        places = np.arange(sizes[chosen].max())
        stack = rows[order.take(starts[chosen, None] + places, mode="clip")]
        stack[places >= sizes[chosen, None]] = 0
        stacks.append(np.linalg.qr(stack, "r") if len(places) > rows.shape[1] else stack)
    return stacks


def _times(units: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    count, rows, columns = units.shape
    product = units.reshape(count * rows, columns) @ matrix.astype(units.dtype, order="C")
    return product.reshape(count, rows, matrix.shape[1])


def _inner(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first @ second.swapaxes(1, 2)


def _shares(variances: np.ndarray, unique: np.ndarray) -> np.ndarray:
    """Return the shares x that the columns have in the eigenvector at the edge.

    They maximise x'u + 2 sum sqrt(x (variances x)), less the distance that Tracy and Widom's law
    keeps from that edge. So a few columns that vary much by chance do not draw all of it.
    """
    shares = np.full(len(unique), 1 / len(unique))
    rise = 1 + np.sqrt(variances.sum() / len(unique))  # as in a Wishart matrix
    unique = unique / rise
    for _ in range(_STEPS):
        spread = variances.dot(shares)
        squares = shares * spread
        parts = np.sqrt(squares)
        terms = parts - 0.6 * math.cbrt(rise / parts.dot(squares) ** 2) * parts * squares
        slopes = unique + terms / shares + variances.dot(terms / spread)
        steps = (slopes - shares.dot(slopes)) * (0.8 / parts.sum())
        shares *= np.exp(np.minimum(np.maximum(steps, -0.8), 0.8))
        shares /= shares.sum()
    return shares


def _push(loadings: np.ndarray, shares: np.ndarray, resolvent: np.ndarray) -> float:
    """Return how far the earlier eigenvalues lower the edge: the more, the closer they are."""
    strengths, axes = np.linalg.eigh((loadings.T * resolvent) @ loadings)
    gaps = np.maximum(strengths - 1, len(shares) ** (-1 / 3))
    return float(shares @ (loadings @ axes) ** 2 @ (1 / gaps))
