"""The linearization of a fit that has no standard errors."""

from __future__ import annotations

import numpy as np

from kettenring.errors import Caution
from kettenring.inference.estimator import Estimator
from kettenring.inference.sandwich import Bread, Linearization
from kettenring.inference.scores import RowScores


def no_errors(fit: Estimator, cause: str = "is not unique", remedy: str = "") -> Linearization:
    """Return NaN for every error, with a note: `cause` and `remedy`, if the solver converged."""
    if not all(record.converged for record in fit.records):
        cause, remedy = "did not converge", ""
    size, columns = fit.params.shape
    return Linearization(
        RowScores(lambda chunk: np.zeros((1, len(chunk))), 1),
        [Bread(np.full((size, 1), np.nan))] * columns,
        Bread(np.full((len(fit.values), 1), np.nan)),
        [Caution(f"The solution {cause}, so it has no standard errors. {remedy}".strip())],
    )
