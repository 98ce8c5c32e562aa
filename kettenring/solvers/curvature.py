"""The second derivative of a function of a correlation matrix, in a form that is cheap to apply."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Curvature:
    """How the gradient G changes with a symmetric change D of the correlations::

        dG = entrywise * D + sum(P D Q + Q D P for P, Q in pairs) + c S D S + sum_t <E_t, D> F_t

    where ``square = (c, S)``, and ``outer = (E, F)`` holds two stacks.
    All matrices are symmetric and m x m.

    Below, `cross` (columns x m) holds the covariances of coded or whitened columns with the m
    variates, and `owner` the set of each column.
    """

    entrywise: np.ndarray | None = None
    pairs: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    outer: tuple[np.ndarray, np.ndarray] | None = None
    square: tuple[float, np.ndarray] | None = None

    @property
    def products(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The pairs (P, Q) whose products P D Q make up `pairs` and `square`."""
        products = [*self.pairs, *((right, left) for left, right in self.pairs)]
        if self.square is not None:
            products.append((self.square[0] * self.square[1], self.square[1]))
        return products

    def __call__(self, change: np.ndarray) -> np.ndarray:
        result = np.zeros_like(change) if self.entrywise is None else self.entrywise * change
        for left, right in self.products:
            result = result + left @ change @ right
        if self.outer is not None:
            result = result + np.tensordot(np.tensordot(self.outer[0], change), self.outer[1], 1)
        return result

    def hessian(self, cross: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """Return the derivative of ``sum_l G[owner[k], l] cross[k, l]`` by the weights, through G.

        The weight of column k moves the correlations by e c' + c e', where c is row k of `cross`
        and e the unit vector of its set.
        """
        result = np.zeros((len(owner), len(owner)))
        grid = owner[:, None], owner
        if self.entrywise is not None:
            result += (owner[:, None] == owner) * ((cross * self.entrywise[owner]) @ cross.T)
            result += self.entrywise[grid] * cross[:, owner] * cross[:, owner].T
        for left, right in self.products:
            by_left, by_right = cross @ left, cross @ right
            result += left[grid] * (by_right @ cross.T)
            result += by_left[:, owner].T * by_right[:, owner]
        if self.outer is not None:
            probes, responses = (_contract(stack, cross, owner) for stack in self.outer)
            result += 2 * responses @ probes.T
        return result

    def along(self, cross: np.ndarray, owner: np.ndarray) -> Curvature:
        """Return this without `outer`, if that adds only rounding error in `add_rows`.

        So it is at a stationary point where each F is a multiple of the gradient, as in GENVAR.
        """
        if self.outer is None:
            return self
        responses = np.abs(_contract(self.outer[1], cross, owner))
        is_idle = (responses < _ROUNDING * np.abs(self.outer[1]).max()).all()
        return replace(self, outer=None) if is_idle else self

    def add_rows(
        self, out: np.ndarray, variates: np.ndarray, cross: np.ndarray, owner: np.ndarray
    ) -> None:
        """Add ``sum_l dG[owner[k], l] cross[k, l]`` with D = uu' to `out`, for each column u."""
        if self.entrywise is not None:
            out += variates[owner] * ((cross * self.entrywise[owner]) @ variates)
        for left, right in self.products:
            term = (cross @ right) @ variates
            term *= (left @ variates)[owner]
            out += term
        if self.outer is not None:
            probes = np.einsum("tjn,jn->tn", self.outer[0] @ variates, variates)
            out += np.dot(_contract(self.outer[1], cross, owner), probes)


def _contract(stack: np.ndarray, cross: np.ndarray, owner: np.ndarray) -> np.ndarray:
    return np.einsum("tkl,kl->kt", stack[:, owner], cross)
