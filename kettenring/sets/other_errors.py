"""Errors of the induced correlations, and errors when the variables are the sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError, check_choice
from kettenring.inference.intervals import critical_value
from kettenring.inference.stability import variable_sampling
from kettenring.results import frames
from kettenring.results.fit import Fit, kept
from kettenring.results.plane import warn_of_unwidened
from kettenring.sets.correlations import induced_correlations
from kettenring.sets.estimator import SetsEstimator
from kettenring.sets.hypotheses import maxvar_spectrum
from kettenring.sets.tables import correlations
from kettenring.storage.pickles import Pickled

_MOST_PAIRS = 5_000


@dataclass(frozen=True, eq=False)
class InducedCorrelations(Pickled):
    """Correlations of the sets' variates with their sampling covariance.

    Attributes
    ----------
    matrix : DataFrame
        Terms by terms.
    table : DataFrame
        By (term, other): `estimate`, `std_error`, and an interval made on Fisher's z scale.
    cov : DataFrame
        The covariance of those estimates. The pairs run down the columns of the matrix's lower
        triangle. Times `nobs`, it is the Gamma matrix of a weighted least squares fit.
    nobs : float
    """

    matrix: pd.DataFrame
    table: pd.DataFrame
    cov: pd.DataFrame
    nobs: float


@dataclass(frozen=True, eq=False)
class VariableSampling(Pickled):
    """Errors when the terms are a sample of variables, and the objects are fixed.

    Attributes
    ----------
    dimensions : DataFrame
        `estimate`, `std_error`, and a t interval on one degree of freedom fewer than the terms.
    scores_se : DataFrame or None
        The errors of the object scores. None for streamed data, or a fit saved without its rows.
    """

    dimensions: pd.DataFrame
    scores_se: pd.DataFrame | None


def induced(fit: Fit[SetsEstimator], dim: int, method: str, alpha: float) -> InducedCorrelations:
    check_choice("method", method, ("delta", "isserlis"))
    matrix, critical = correlations(fit, dim), fit.critical(alpha)
    first, second = np.triu_indices(len(matrix), 1)
    if len(first) > _MOST_PAIRS:
        raise KettenringError(f"The limit is {_MOST_PAIRS:,} pairs, and there are {len(first):,}.")
    covariance = _induced_covariance(fit, fit.axis(dim), method)
    if method == "delta":
        warn_of_unwidened(fit, "induced_correlations", of_scores=True)
    names = [matrix.index[first], matrix.index[second]]
    index = pd.MultiIndex.from_arrays(names, names=["term", "other"])
    errors = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    table = frames.wald_table(matrix.to_numpy()[first, second], errors, critical, index)
    covariance = pd.DataFrame(covariance, index, index, copy=True)
    return InducedCorrelations(matrix, frames.on_fisher_scale(table), covariance, fit.nobs)


@kept("induced_correlations")
def _induced_covariance(fit: Fit[SetsEstimator], axis: int, method: str) -> np.ndarray:
    linear = fit.delta.linearization if method == "delta" else None
    found = induced_correlations(fit.estimator, axis, linear)
    return found.bread.covariance(fit.sample.meat(found.scores))


def sample_variables(fit: Fit[SetsEstimator], alpha: float) -> VariableSampling:
    if not fit.estimator.is_maxvar or fit.estimator.eigen_sense < 0:
        raise KettenringError(
            "Sampling of variables is defined for MAXVAR and its equivalents only."
        )
    frame, values = fit.sample.frame, fit.estimator.values
    chunk = None if frame is None else fit.sample.coded_rows(None)[0]
    errors, objects = variable_sampling(fit.estimator.whitening, fit.ndim, chunk)
    errors *= values / maxvar_spectrum(fit)[: len(values)]
    critical = critical_value(alpha, len(fit.terms) - 1)
    table = frames.wald_table(values, errors, critical, frames.dim_index(len(values)))
    if objects is None or chunk is None or frame is None:
        return VariableSampling(table, None)
    return VariableSampling(table, frames.on_frame(objects, chunk, frame))
