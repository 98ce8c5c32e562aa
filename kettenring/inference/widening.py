"""What intervals and ellipses need beyond first-order errors, on a map that can be rotated.

A gap of z standard errors between two eigenvalues lets their axes turn with the variance
1 / (4 z^2). Where z is small that is not enough: the estimated gap tends to be too wide, and a
point moves along an arc, not a line. The forms below follow from that. Their constants come from
the calibration study.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

_SPREAD, _SHRINKAGE, _ARC = 7.0, 0.12, 0.3
_FEW_UNITS = 300  # at which a gap is twice as doubtful as in a large sample; at most three times
_PSEUDO_CASES = 0.5
_INTERVAL, _SIMULTANEOUS = 0.5, 4.0  # what these need, beside a pointwise ellipse


@dataclass(frozen=True)
class Widening:
    """The doubts of a fit, for any of its points.

    ``sharpness(axis, other)`` is the inertia of the active points on an axis over their variance,
    up to a rotation in the plane with the other axis, if that is another. In a table of two terms,
    each active category has its `term` and its effective `sizes`.
    """

    gaps: np.ndarray  # between successive eigenvalues; the last may be to one that is not fitted
    units: float  # the effective clusters, or cases
    sharpness: Callable[[int, int], float]
    term: np.ndarray | None = None
    sizes: np.ndarray | None = None
    is_restricted: bool = False  # whether points may be held to a line, or tied

    def of_ellipses(
        self,
        points: np.ndarray,
        errors: np.ndarray,
        axes: Sequence[int],
        *,
        in_plane: bool,
        simultaneous: bool = False,
    ) -> np.ndarray:
        """Return the widened errors on one or two axes. `points` has all dimensions.

        `in_plane` says that the errors are those up to a rotation among the first axes.
        """
        shown = axes if len(axes) == 2 else range(points.shape[1])
        factor = _SIMULTANEOUS if simultaneous else 1.0 if len(axes) == 2 else _INTERVAL
        variances = errors**2
        for axis, own in zip(axes, variances.T, strict=True):
            plane = axes if len(axes) == 2 else (0, 1)
            other = sum(plane) - axis if in_plane and axis in plane else axis
            growth, shrinkage = self._leaving(axis, other, shown)
            added = growth * own + shrinkage * points[:, axis] ** 2
            if not in_plane:
                added += self._turning(points, axis, shown)
            own += factor * added + self._unseen(own)
        if simultaneous and self.is_restricted:  # whose errors have heavy tails, in any direction
            variances += (errors**2).sum(axis=1, keepdims=True) / 2
        return np.sqrt(variances)

    def stretch(
        self, points: np.ndarray, errors: np.ndarray, *, in_plane: bool = False
    ) -> np.ndarray:
        """Return the factors by which intervals grow, as points x dimensions."""
        wider = np.hstack(
            [
                self.of_ellipses(points, errors[:, [axis]], [axis], in_plane=in_plane)
                for axis in range(points.shape[1])
            ]
        )
        return np.divide(wider, errors, out=np.ones_like(wider), where=errors > 0)

    def _distance(self, first: int, second: int) -> float:
        """Return the standard errors between two eigenvalues, or infinity if they are not known."""
        low, high = sorted((first, second))
        found = self.gaps[low:high].sum() if low >= 0 and high <= len(self.gaps) else np.inf
        return np.inf if np.isnan(found) else float(found)

    def _leaving(self, axis: int, partner: int, shown: Sequence[int]) -> tuple[float, float]:
        """Allow for turns towards the nearest dimensions that are not shown.

        The errors grow as far as they consist of such a turn, and it shrinks the coordinates.
        Return the variance to add, as multiples of a point's own and of its squared coordinate.
        """
        growth, shrinkage = 0.0, 0.0
        for step in (-1, 1):
            other = axis + step
            while other in shown:
                other += step
            if np.isfinite(z := self._distance(axis, other)):
                doubt = 1 / (1 + z**2 / 2)
                share = np.fmin(self.sharpness(axis, partner) / max(4 * z**2, 1e-300), 1.0)
                growth += _SPREAD * min(1 + _FEW_UNITS / self.units, 3.0) * doubt * share**3
                shrinkage += _SHRINKAGE * doubt**2
        return growth, shrinkage

    def _turning(self, points: np.ndarray, axis: int, shown: Sequence[int]) -> np.ndarray:
        """Return the variance to add for the arc of a turn towards the axes that are shown."""
        added = np.zeros(len(points))
        for other in shown:
            if other != axis:
                doubt = (1 + self._distance(axis, other) ** 2 / 4) ** -4
                added += _ARC * doubt * np.nansum(points[:, [axis, other]] ** 2, axis=1)
        return added

    def _unseen(self, variances: np.ndarray) -> np.ndarray | float:
        """Return the variance that half a typical case would add to each category.

        The few cases of a thin category in a two-way table may all lie in one or two cells. Its
        own variance then says nothing of the others.
        """
        if self.term is None or self.sizes is None:
            return 0.0
        sizes = np.where(variances > 0, self.sizes, 0.0)
        squares = np.bincount(self.term, sizes**2 * np.nan_to_num(variances))
        typical = squares / np.maximum(np.bincount(self.term, sizes), 1.0)
        return _PSEUDO_CASES * (sizes > 0) * typical[self.term] / np.maximum(sizes, 1.0) ** 2
