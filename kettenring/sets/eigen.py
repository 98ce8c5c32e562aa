"""MAXVAR and MINVAR: successive eigenvectors of the whitened moments."""

from __future__ import annotations

from typing import Self

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.factored import Factored, placed, plus_product, row_products
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, RowScores, has_huge_factor, indicator_scores
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution
from kettenring.inference.estimator import Replicate
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.sets.canonical import Canonical, Solution
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE, extreme, first_positive, outer_sum, tied


class EigenCanonical(Canonical):
    """The solutions of ``C y = value D y``, for the covariance C and its diagonal blocks D.

    `vectors` holds y, with y'Dy = 1. Scaled to unit variance in each set it gives `params`, and
    `loadings` holds the scale factors.
    """

    is_maxvar = True
    is_widened = False  # the intervals of its loadings and redundancies are not

    def __init__(self, sample: Sample, whitening: Whitening, ndim: int, sense: int = 1) -> None:
        super().__init__(sample, whitening)
        self.eigen_sense, self.bounds = sense, (0.0, float(self.blocks.count))
        ranks = whitening.ranks
        # Two sets have a canonical correlation for each dimension of the smaller, and no more.
        ndim = min(ndim, ranks.min() if len(ranks) == 2 else ranks.sum())
        count = min(ndim + 1, ranks.sum())
        values, vectors = extreme(whitening.compact, count, self.blocks, sense=sense)
        if sense > 0:
            ndim = min(ndim, int(np.count_nonzero(values > TIE)))
        vectors = vectors[:, : ndim + 1]
        vectors = vectors * (self.blocks.norms(vectors.T) > 1e-9).T[self.blocks.owner]
        vectors *= first_positive(whitening.expand(self.blocks.normalize(vectors.T).T))
        self.neighbours = np.maximum(values[: ndim + 1], 0.0)
        self.vectors = whitening.expand(vectors)
        self.values = self.neighbours[:ndim]
        self.loadings = self.blocks.norms(vectors[:, :ndim].T).T
        self.weights = self.blocks.normalize(vectors[:, :ndim].T).T
        self.params = whitening.expand(self.weights)

    @property
    def directions(self) -> np.ndarray:
        return self.vectors[:, : len(self.values)]

    @property
    def can_turn(self) -> bool:
        """Two sets have the same loadings in all dimensions."""
        return self.blocks.count == 2

    @property
    def is_tied(self) -> np.ndarray:
        assert self.neighbours is not None
        return tied(self.neighbours)[: len(self.values)]

    @property
    def has_fixed_weights(self) -> bool:
        return True

    @property
    def eigenvalues(self) -> np.ndarray | None:
        return self.maxvar.all_values if self.eigen_sense > 0 and self.blocks.count > 2 else None

    def at(self, replicate: Replicate, chunk: Chunk) -> Self:
        moved = super().at(replicate, chunk)
        moved.vectors = moved.params * moved.loadings[self.coded.owner]
        return moved

    def value_shares(self) -> dict[str, np.ndarray]:
        return {"share": self.values / self.whitening.ranks.sum()} if self.eigen_sense > 0 else {}

    def transition_weights(self, dim: int, r: np.ndarray) -> np.ndarray:
        """Meyer's (5.1) weighs all sets alike, but for scores that have the sizes `loadings`."""
        sizes = self.loadings[self.active[:, dim], dim]
        return sizes / sizes[:, None]

    def without_terms(self) -> np.ndarray:
        """Return the Rayleigh quotient of each eigenvector with the term's part cut out."""
        if self.eigen_sense < 0:
            return np.array([self._without(term) for term in range(self.blocks.count)])
        shares = self.loadings**2
        return self.values - (self.values - 1) * shares / np.maximum(1 - shares, 1e-12)

    def _without(self, term: int) -> np.ndarray:
        """Solve anew, for what is left of a near dependence says little of the next one."""
        kept = self.blocks.owner != term
        values = np.linalg.eigvalsh(self.whitening.whitened[np.ix_(kept, kept)])
        return np.append(values, self.values * np.nan)[: len(self.values)]

    def solve_again(self, whitening: Whitening, chunk: Chunk) -> Solution:
        blocks, ndim = Blocks(whitening.ranks), len(self.values)
        most = whitening.ranks.min() if blocks.count == 2 else len(blocks.owner)
        count = max(min(ndim + 2, most), ndim)
        values, vectors = extreme(whitening.compact, count, blocks, sense=self.eigen_sense)
        return blocks.normalize(vectors.T).T, values

    def linearize(self) -> Linearization:
        """Differentiate the eigenproblem.

        A row z moves the equations by psi = z_j (x - value w_j), where w_j = z_j'y_j and x is
        their sum. So the value moves by y'psi, and y by the resolvent times psi. The scores of a
        dimension are psi, the squared variates (for their unit variance) and `metric_scores`.
        """
        size, ndim = self.params.shape
        parts = Packing(psi=size, squares=self.blocks.count, metric=self.nulls.shape[1])
        invalid = self.is_tied | (self.values < TIE)
        params, values, stretches = [Bread.unknown(size)] * ndim, [Bread.unknown()] * ndim, {}
        for dim in np.flatnonzero(~invalid).tolist():
            moved, start = self._resolvent(dim), parts.offset(dim)
            stretches[dim] = self._loading_slopes(dim) @ moved
            params[dim] = Bread(self._params_bread(dim, moved, stretches[dim], parts), start)
            values[dim] = Bread(self.vectors[None, :, dim], start)

        def bias(meat: np.ndarray) -> np.ndarray:
            """The second-order term of the value: E[psi' resolvent psi - d(value) y' dD y]."""
            result, psi = np.full(ndim, np.nan), parts["psi"]
            for dim, stretch in stretches.items():
                own = meat[params[dim].columns, values[dim].columns]
                turns = row_products(params[dim].matrix[:, psi], own[psi])
                result[dim] = np.nansum(turns * self.loadings[self.coded.owner, dim])
                by_variates = self.coded.spread(self.params[:, dim]).T @ own[psi]
                result[dim] += (stretch * by_variates).sum()
                squares = own[parts["squares"]] @ self.vectors[:, dim]
                result[dim] -= self.loadings[:, dim] ** 2 @ squares
            return result

        def directions(dim: int) -> Bread:
            return params[dim] if invalid[dim] else Bread(self._resolvent(dim), parts.offset(dim))

        zero = (
            "Dimension {} has the eigenvalue 0: some sets are exactly related, so it has no errors."
        )
        notes = [Caution(zero.format(dim + 1)) for dim in np.flatnonzero(self.values < TIE)]
        assert self.neighbours is not None
        gaps = gap_scores(self.whitening, self.vectors, self.neighbours)
        scores = self._scores(parts)
        slopes = Bread.stack(values, scores.size)
        return Linearization(scores, params, slopes, notes, bias, gaps, directions)

    def sign_strengths(self, linear: Linearization, meat: np.ndarray) -> np.ndarray:
        """Return the z score of the loading of each set of rank 1."""
        strengths, single = np.full(self.loadings.shape, np.inf), self.blocks.sizes == 1
        for dim in range(len(self.values) if single.any() else 0):
            loadings = linear.direction(dim).chained(self._loading_slopes(dim)[single])
            errors = np.maximum(loadings.errors(meat), 1e-300)
            strengths[single, dim] = self.loadings[single, dim] / errors
        return np.where(self.loadings > 0, strengths, np.inf)

    def _loading_slopes(self, dim: int) -> np.ndarray:
        """Return the derivative of each set's loading by y."""
        return self.coded.spread(self.whitening.within(self.params[:, dim])).T

    def _resolvent(self, dim: int) -> np.ndarray:
        """Return the derivative of y by the mean of psi, but for a change of y's length."""
        factors, rest = self.maxvar.resolvent(self.values[dim])
        vectors = self.whitening.expand(self.maxvar.vectors)
        if rest and self.whitening.is_categorical and has_huge_factor(self.whitening.layout):
            from scipy.sparse import diags_array

            # A factor's `inverse` is one over its shares on the diagonal, less 1 throughout.
            shares = np.where(self.whitening.metric > 0, self.whitening.metric, np.inf)
            inverse = Factored.of(diags_array(rest / shares))
            inverse = plus_product(inverse, self.coded.member.T * -rest, self.coded.member)
            return plus_product(inverse, vectors * factors, vectors.T)
        resolvent = outer_sum(vectors, factors)
        for j, block in enumerate(self.coded.slices if rest else []):
            resolvent[block, block] += rest * self.whitening.inverse(j)
        return resolvent

    def _params_bread(
        self, dim: int, moved: np.ndarray, stretch: np.ndarray, parts: Packing
    ) -> np.ndarray:
        spread, loadings = (
            self.coded.spread(self.params[:, dim]),
            self.loadings[self.coded.owner, dim],
        )
        moved = plus_product(moved, -spread, stretch)
        moved /= np.where(loadings > 0, loadings, np.nan)[:, None]
        bread = placed(moved, (len(moved), parts.size), slice(None), parts["psi"])
        units = np.vstack([parts.unit("squares"), parts.unit("metric")])
        return plus_product(bread, -np.hstack([spread / 2, self.nulls]), units)

    def _scores(self, parts: Packing) -> RowScores:
        whitening, coded, ndim = self.whitening, self.coded, len(self.values)
        if whitening.is_categorical:
            psi = parts.positions("psi", ndim)
            terms = [
                (psi, (-self.values * self.directions).T),
                (parts.positions("squares", ndim)[:, coded.owner], self.params.T**2),
                (parts.positions("metric", ndim)[:, coded.owner], self.params.T),
            ]
            return indicator_scores(
                whitening.layout, self.directions, ndim * parts.size, psi, terms
            )
        readers = [coded.member * scores for scores in self.params.T]

        def function(chunk: Chunk) -> np.ndarray:
            columns, pieces = whitening.columns(chunk), []
            for dim, reader in enumerate(readers):
                variates = reader @ columns
                w = variates * self.loadings[:, dim, None]
                psi = columns * (w.sum(axis=0) - self.values[dim] * w)[coded.owner]
                pieces += [psi, variates**2, self.metric_scores(chunk, columns, dim)]
            return np.vstack(pieces)

        return RowScores(function, ndim * parts.size)


def gap_scores(
    whitening: Whitening, vectors: np.ndarray, values: np.ndarray, weights: np.ndarray | float = 1.0
) -> RowScores | None:
    """Return the influence on the gaps between eigenvalues, from de Leeuw (1984), (8).

    `vectors` solves C y = value D y with y'Dy = 1, and an eigenvalue moves by x^2 - value w'w.
    Categories may have `weights`, as a column, that multiply their parts in x and in w'w.
    """
    layout = whitening.layout
    if len(values) < 2:
        return None
    if whitening.is_categorical or np.ndim(weights):  # weighted categories may be fuzzy
        both = weights * np.hstack([vectors, vectors**2 * values])

        def function(chunk: Chunk) -> np.ndarray:
            sums, squares = np.split(whitening.project(chunk, both), 2)
            return np.diff(sums**2 - squares, axis=0)

        return RowScores(function, len(values) - 1, both.shape[1])
    readers = Blocks(np.diff(layout.bounds)).member * vectors.T[:, None]

    def dense_function(chunk: Chunk) -> np.ndarray:
        parts = readers @ whitening.columns(chunk)
        return np.diff(parts.sum(axis=1) ** 2 - values[:, None] * (parts**2).sum(axis=1), axis=0)

    return RowScores(dense_function, len(values) - 1, layout.size)
