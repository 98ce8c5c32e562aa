"""The forms of MCA that are one eigenproblem, and its derivatives."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.factored import Factored, placed, plus_product, row_products
from kettenring.design.moments import moments
from kettenring.design.sample import Sample
from kettenring.design.scores import Packing, RowScores, has_huge_factor, indicator_scores
from kettenring.design.whitening import Whitening
from kettenring.inference.estimator import Replicate
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.methods.mca.estimator import MCAEstimator, Variant
from kettenring.sets.eigen import gap_scores
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE, Spectrum, extreme, outer_sum, spectrum, tied

_NARROW = 500  # categories


class EigenMCA(MCAEstimator):
    """The indicator, Burt and adjusted forms: one eigenproblem, scaled in three ways."""

    def __init__(self, sample: Sample, whitening: Whitening, variant: Variant, ndim: int) -> None:
        super().__init__(sample, whitening, variant)
        # For few categories the whole spectrum, which the errors need, costs no more.
        whole = self._spectrum if len(self.shares) <= _NARROW else None
        roots, standard = self._solve(whitening.covariance, self.shares, ndim + 1, whole)
        ndim = min(ndim, int(np.count_nonzero(variant.inertias(roots))))
        self.neighbours, self._vectors = roots[: ndim + 1], standard[:, : ndim + 1]
        self._adopt(roots[:ndim], standard[:, :ndim])

    @property
    def eigenvalues(self) -> np.ndarray:
        roots = self._spectrum.all_values * self._unit
        return roots[self.variant.inertias(roots) > TIE]

    @cached_property
    def all_inertias(self) -> dict[str, np.ndarray]:
        roots, terms = self._spectrum.all_values * self._unit, self.coded.count
        values = self.variant.inertias(roots := roots[roots > TIE])
        adjusted = self.variant.inertias(roots, "adjusted")
        if self.is_fuzzy or not (self.variant.is_unweighted and adjusted.any()):
            adjusted = np.full(len(adjusted), np.nan)
        between = self.mass @ self.between_distances * terms / (terms - 1)
        columns = {
            "estimate": values,
            "share": values / self.total_inertia,
            "cumulative": values.cumsum() / self.total_inertia,
            "share_benzecri": adjusted / adjusted.sum(),
            "share_greenacre": adjusted / between,
        }
        return {name: column[values > 0] for name, column in columns.items()}

    @property
    def distances(self) -> np.ndarray:
        if self.variant.form == "adjusted":
            return self.between_distances * self.coded.count / (self.coded.count - 1)
        if self.variant.form == "burt":
            return self.burt_distances(between=False)
        return self.whitening.covariance.diagonal() / self.shares**2

    def without_terms(self) -> np.ndarray:
        """Return the Rayleigh quotient of each axis with a term cut out, and the weights reset."""
        parts = self.coded.sums(self.mass[:, None] * self.standard**2)
        left = self.roots * (1 - 2 * parts) + self.term_variances
        left /= np.maximum(1 - parts, 1e-12) * (1 - self.variant.term_weights[:, None])
        fewer = Variant(self.variant.term_weights[1:], self.variant.is_active, self.variant.form)
        if self.variant.form == "adjusted" and self.coded.count == 2:
            return np.zeros_like(left)  # one variable has no association to show
        return fewer.inertias(left)

    def refit(self, chunk: Chunk) -> Replicate | None:
        if (rows := self.sample.refilled(chunk)) is None:
            return None
        sums, ndim = moments(self.whitening.layout, rows), len(self.values)
        roots, standard = self._solve(sums.covariance(), sums.mean, ndim + 2)
        kept = np.count_nonzero(self.variant.inertias(roots))
        return (
            self._replicate(roots[:kept], standard[:, :kept], sums.mean) if kept >= ndim else None
        )

    def linearize(self) -> Linearization:
        """Differentiate the eigenproblem.

        A row with the indicators g and the principal coordinate x moves the equations by
        psi = (g - p) x - root g y. So the root moves by (a y)'psi, and y by the resolvent times
        psi. The scores of a dimension are g (x - root y), then x, then the row's part in y's norm.
        """
        assert self.neighbours is not None
        size, ndim = self.standard.shape
        parts, valid = Packing(psi=size, x=1, norm=1), np.flatnonzero(~tied(self.neighbours)[:ndim])
        params, roots = [Bread.unknown(size)] * ndim, [Bread.unknown()] * ndim
        for dim in valid.tolist():
            weights, start = self.directions[:, dim], parts.offset(dim)
            root = parts.place(psi=weights, x=-weights @ self.shares)
            roots[dim] = Bread(root[None], start)
            moved = self._standard_slopes(dim, root, parts)
            params[dim] = Bread(self._rescale(dim, moved, root), start)

        def bias(meat: np.ndarray) -> np.ndarray:
            """The second-order term of the roots, led by E[(a psi)' resolvent psi], rescaled."""
            result, slopes = np.full(ndim, np.nan), self.variant.log_slopes(self.roots)
            psi, x = parts["psi"], parts["x"].start
            for dim in valid:
                bread, (root,) = params[dim], roots[dim].matrix
                own = meat[bread.columns, bread.columns]
                turns = row_products(bread.matrix, own[psi])
                turns -= self.shares * (bread.matrix @ own[x])
                result[dim] = self.weights @ turns / self.values[dim] ** self.variant.power
                # Less the root's covariance with y's scale and norm, and the variance of mean x.
                stretch = self.variant.power * slopes[dim] * root + parts.unit("norm")[0] / 2
                result[dim] -= root @ own @ stretch + own[x, x]
            return result * self.values * slopes

        scores = self._scores(parts)
        gaps = gap_scores(self.whitening, self._vectors, self.neighbours, self.weights[:, None])
        slopes = Bread.stack(roots, scores.size).matrix
        return self._linearization(scores, params, slopes, bias=bias, gaps=gaps)

    @cached_property
    def _unit(self) -> float:
        """The weight of the largest term, which most of its eigenvalues equal if it is huge."""
        return float(self.variant.term_weights[self.coded.sums(self.variant.is_active).argmax()])

    def _scaled(
        self, covariance: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Blocks | None]:
        """Return the symmetric form of the problem over `_unit`, its rows, scale and blocks."""
        kept = self.variant.is_active & (shares > 0)
        scale = np.sqrt(self.weights[kept] / shares[kept])
        matrix = covariance.copy() if kept.all() else covariance[np.ix_(kept, kept)]
        matrix *= scale / self._unit
        matrix *= scale[:, None]
        sizes = self.coded.sums(kept).astype(int)
        largest = sizes.argmax()
        is_huge = sizes[largest] >= 100 and not self.is_fuzzy
        if not is_huge or self.variant.term_weights[largest] != self._unit:
            return matrix, kept, scale, None
        # A term's own block is the identity less a product of its root shares. With one category
        # split off, those lie among the columns that `spectrum` keeps of a huge block.
        sizes[largest] -= 1
        return matrix, kept, scale, Blocks(np.insert(sizes, largest, 1))

    def _solve(
        self, covariance: np.ndarray, shares: np.ndarray, count: int, whole: Spectrum | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return up to `count` eigenvalues that are not 0, and their standard coordinates."""
        matrix, kept, scale, blocks = self._scaled(covariance, shares)
        if not len(matrix):
            return np.empty(0), np.empty((len(shares), 0))
        if whole is None:
            roots, vectors = extreme(matrix, min(count, len(matrix)), blocks)
        else:
            roots, vectors = whole.values[:count], whole.vectors[:, :count]
        roots = np.minimum(roots * self._unit, 1.0)
        roots, vectors = roots[roots > TIE], vectors[:, roots > TIE]
        directions = np.zeros((len(shares), len(roots)))
        directions[kept] = scale[:, None] * vectors
        return roots, covariance @ directions / np.outer(np.maximum(shares, 1e-300), roots)

    @cached_property
    def _spectrum(self) -> Spectrum:
        """That of the symmetric form over `_unit`."""
        if not self.is_maxvar:
            matrix, _, _, blocks = self._scaled(self.whitening.covariance, self.shares)
            return spectrum(matrix, blocks)
        # The tests need MAXVAR's, which is smaller by a null vector for each term.
        vectors = np.hstack([self.whitening.expand(self.maxvar.vectors), self.coded.member.T])
        vectors *= np.sqrt(self.shares)[:, None]
        return Spectrum(np.append(self.maxvar.values, np.zeros(self.coded.count)), vectors)

    def _resolvent(self, dim: int) -> np.ndarray:
        """Return the pseudo-inverse of (root I - the symmetric form), with both over `_unit`."""
        vectors = self._spectrum.vectors
        factors, rest = self._spectrum.resolvent(self.roots[dim] / self._unit)
        if rest and has_huge_factor(self.whitening.layout):
            from scipy.sparse import eye_array

            identity = Factored.of(rest * eye_array(len(vectors)))
            return plus_product(identity, vectors * factors, vectors.T)
        resolvent = outer_sum(vectors, factors)
        resolvent.flat[:: len(vectors) + 1] += rest
        return resolvent

    def _standard_slopes(self, dim: int, root: np.ndarray, parts: Packing) -> np.ndarray:
        """Differentiate the standard coordinates by the dimension's own scores."""
        active, shares, size = self.variant.is_active, self.shares, len(self.shares)
        resolvent, scale = self._resolvent(dim), 1 / np.sqrt(self.mass[active])
        resolvent *= scale[:, None]
        resolvent *= scale * self.weights[active] / self._unit
        at = slice(size) if active.all() else np.flatnonzero(active)  # psi comes first
        moved = placed(resolvent, (size, parts.size), at, at)
        x, norm = -(moved @ parts.place(psi=shares)), -self.standard[:, dim] * active / 2
        units = np.vstack([parts.unit("x"), parts.unit("norm")])
        moved = plus_product(moved, np.column_stack([x, norm]), units)
        if len(passive := np.flatnonzero(~active)):
            rows = (self.whitening.covariance[passive] * self.weights) @ moved
            rows[np.arange(len(passive)), passive] += 1.0
            rows[:, parts["x"]] -= shares[passive, None]
            rows -= np.outer(shares[passive] * self.standard[passive, dim], root)
            rows /= self.roots[dim] * shares[passive, None]
            moved = plus_product(moved, 1.0 * (np.arange(size)[:, None] == passive), rows)
        return moved

    def _scores(self, parts: Packing) -> RowScores:
        ndim, y, weights = len(self.roots), self.standard, self.directions
        psi = parts.positions("psi", ndim)
        terms = [
            (psi, (-self.roots * y - self.shares @ weights).T),
            (parts.positions("x", ndim), weights.T),
            (parts.positions("norm", ndim), (weights * y).T),
        ]
        return indicator_scores(self.whitening.layout, weights, ndim * parts.size, psi, terms)
