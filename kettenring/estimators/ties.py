"""Whether the ties of an ordered scoring would hold in another sample."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kettenring.errors import Caution, listing
from kettenring.solvers.cones import Cone

_FIRM = 2.0  # standard errors between 0 and the force that holds a tie


def has_loose_tie(cone: Cone, weights: np.ndarray, pull: np.ndarray, noise: np.ndarray) -> bool:
    """Whether the `pull` on these weights, with the covariance `noise`, might open a tie."""
    reader = np.linalg.pinv(cone.normals[cone.ties(weights)].T)
    variances = ((reader @ noise) * reader).sum(axis=1)
    return bool(((reader @ pull) ** 2 < _FIRM**2 * variances).any())


def loose_tie_notes(names: Sequence[str]) -> list[str]:
    message = (
        f"The data do not settle where the scores of {listing(names)} are tied, so errors that are "
        "conditional on the ties may be too small. Use bootstrap()."
    )
    return [Caution(message)] if names else []
