"""The errors of a map up to a rotation within its plane.

The population's map is turned to lie closest to the fitted one, by mass-weighted Procrustes. To
first order that takes the angle ``sum m (x dy - y dx) / sum m (x^2 + y^2)`` out of the errors
(dx, dy). What is left stays finite as the two eigenvalues meet.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from kettenring.design.factored import plus_product
from kettenring.inference.sandwich import Bread


def planes(ndim: int) -> list[tuple[int, int]]:
    return list(combinations(range(ndim), 2))


def turns(points: np.ndarray, mass: np.ndarray, breads: Sequence[Bread], size: int) -> Bread:
    """Return the derivatives of the map's angle in each of the `planes`, by `size` scores."""
    used = (mass > 0) & np.isfinite(points).all(axis=1)
    weighted = np.where(used[:, None], mass[:, None] * points, 0.0)
    inertias = (weighted[used] * points[used]).sum(axis=0)
    moves = [bread.rows(used).chained(weighted[used].T).padded(size) for bread in breads]
    angles = [
        (moves[b][a] - moves[a][b]) / (inertias[a] + inertias[b]) for a, b in planes(len(breads))
    ]
    return Bread(np.reshape(angles, (-1, size)))


def without_turn(points: np.ndarray, breads: Sequence[Bread], turn: np.ndarray) -> list[Bread]:
    """Return the breads of the two columns of `points`, less the derivatives `turn` of an angle."""
    (x, y), (dx, dy) = points.T, (bread.padded(len(turn)) for bread in breads)
    return [Bread(plus_product(dx, y, turn)), Bread(plus_product(dy, -x, turn))]


def aligned_covariances(
    points: np.ndarray, covariances: np.ndarray, with_turns: np.ndarray, of_turns: np.ndarray
) -> np.ndarray:
    """Return the covariance of each point in each of the `planes`: points x planes x 2 x 2.

    The arguments are the covariances of each point's coordinates, those of its coordinates with
    the angles (points x dimensions x planes), and the variances of the angles.
    """
    found = np.empty((len(points), len(of_turns), 2, 2))
    for number, (a, b) in enumerate(planes(points.shape[1])[: len(of_turns)]):
        lever = np.column_stack([points[:, b], -points[:, a]])[:, :, None]
        cross = lever * with_turns[:, None, [a, b], number]
        found[:, number] = covariances[:, [a, b]][:, :, [a, b]] + cross + cross.swapaxes(1, 2)
        found[:, number] += of_turns[number] * lever * lever.swapaxes(1, 2)
    return found


def along_line(points: np.ndarray, mass: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return what to add to the covariances of three or more points q a that lie on one line.

    To first order a point with q near 0 has no width across the line. The next order adds the
    variance of q times that of the line's direction.
    """
    if len(points) < 3 or not np.isfinite(covariances).all():
        return np.zeros_like(covariances)
    (rest, inertia), (across, along) = _principal(points.T @ (mass[:, None] * points))
    if not rest < 1e-10 * inertia:
        return np.zeros_like(covariances)
    angle = min(mass @ (covariances @ across @ across) / inertia, 1.0)
    return (angle * covariances @ along @ along)[:, None, None] * np.outer(across, across)


def _principal(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors.T


def procrustes(points: np.ndarray, target: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Return the rotation or reflection R that brings ``points @ R`` closest to the target.

    `points` may be a stack of maps.
    """
    cross = np.nan_to_num(points).swapaxes(-1, -2) @ np.nan_to_num(mass[:, None] * target)
    left, _, right = np.linalg.svd(cross)
    return left @ right
