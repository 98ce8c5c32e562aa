"""How many dimensions? Each method has the null hypothesis that suits its scaling.

Scaled PCA and FAMD are MAXVAR: the earlier dimensions account for all association between the
variables. Numbers that keep their units have no common size to set an eigenvalue against, so there
the null is that the remaining eigenvalues are equal. MFA has the tests of MAXVAR on its groups,
which count the dimensions that those share.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.scores import RowScores
from kettenring.errors import KettenringError, check_choice
from kettenring.inference.dimensions import LEVEL, leading
from kettenring.inference.intervals import check_alpha
from kettenring.inference.rao_scott import correct
from kettenring.inference.residual_rank import Residuals
from kettenring.methods.factor.estimator import FactorEstimator
from kettenring.results import frames
from kettenring.results.fit import Fit, kept
from kettenring.sets import dimensions as shared

_CASES_A_COLUMN = 2  # under which the canonical correlations of groups are near 1 by chance
_QUICK = 2e9  # products that a summary may spend on the tests of equal eigenvalues
_TOO_WIDE = "There are too few cases for so many columns."
_IMPUTED = 'Imputing spreads the eigenvalues of covariances, so they have no test. Use ndim="cv".'


def has_units(fit: Fit[FactorEstimator]) -> bool:
    """Tell whether this is a PCA of covariances."""
    coding = fit.estimator.coding
    return not (coding.groups or (coding.is_category | coding.is_standardized).all())


def dimension_tests(
    fit: Fit[FactorEstimator],
    method: str = "asymptotic",
    alpha: float = 0.05,
    count: int = 999,
    rng: Any = None,
    most: int | None = None,
) -> pd.DataFrame:
    check_alpha(alpha)
    check_choice("method", method, ("asymptotic", "permutation"))
    if has_units(fit):
        if method == "permutation":
            raise KettenringError(
                "Permutations keep each number's own variance, so they cannot test whether the "
                'eigenvalues of covariances are equal. Use method="asymptotic", or scale=True.'
            )
        return _equal_values_table(fit, alpha)
    table = shared.dimension_tests(fit, method, alpha, count, rng, most)
    if _is_too_wide(fit):
        table.iloc[int(method == "permutation") :, 1:] = np.nan
        table.attrs["note"] = _TOO_WIDE
    return table


def _is_too_wide(fit: Fit[FactorEstimator]) -> bool:
    columns = fit.estimator.whitening.ranks.sum()
    return bool(fit.estimator.coding.groups and _CASES_A_COLUMN * columns > fit.nobs)


@kept("equal_values")
def _equal_values(fit: Fit[FactorEstimator]) -> np.ndarray:
    """Return the statistic, df and df_denom (rows) that each eigenvalue and the later are equal.

    The statistic is n times their squared spread, which is the squared length of the mean of the
    components' products, less its trace (John 1971). Its null distribution is estimated from those
    products, so it asks for neither normality nor a simple sample.
    """
    estimator, count = fit.estimator, len(fit.estimator.all_values)
    found = np.full((3, count), np.nan)
    if count < 2 or count >= fit.nobs - 1 or fit.sample.design.is_imputed:
        return found
    values = estimator.all_values / estimator.all_values[-1]
    vectors = estimator.spectrum.vectors[:, :count] / np.sqrt(estimator.all_values[-1])
    # Helmert's contrasts of the squares, so that the products each test needs stand at the end.
    later = np.arange(count - 1, 0, -1)[:, None]
    contrasts = np.eye(count - 1, count) - np.triu(np.ones((count - 1, count)), 1) / later
    contrasts *= np.sqrt(later / (later + 1))
    first, second = (each[:-1] for each in np.triu_indices(count))
    starts = np.flatnonzero(first == second)

    def products(chunk: Chunk) -> np.ndarray:
        components = estimator.whitening.project(chunk, vectors)
        scores = np.sqrt(2) * components[first] * components[second]
        scores[starts] = contrasts @ components**2
        return scores

    parts = [slice(start, len(first)) for start in starts]
    if (null := correct(fit.sample, RowScores(products, len(first)), parts)) is not None:
        spreads = np.cumsum((contrasts @ values)[::-1] ** 2)[::-1]
        # The mean and each earlier dimension use up a case.
        left = 1 - np.arange(1, count) / fit.sample.sampling.effective_cases
        found[:, :-1] = (
            fit.nobs * spreads * np.maximum(left, 0) / null.scale,
            null.df,
            null.df_denom,
        )
    return found


def _equal_values_table(fit: Fit[FactorEstimator], alpha: float) -> pd.DataFrame:
    """The band is where a value would lie if the spread from it on were at the test's limits."""
    values, tests = fit.estimator.all_values, Residuals(*_equal_values(fit))
    means = np.cumsum(values[::-1])[::-1] / np.arange(len(values), 0, -1)
    statistic = np.where(tests.statistic > 0, tests.statistic, np.nan)
    low, high = (
        means + (values - means) * np.sqrt(tests.quantiles(share) / statistic)
        for share in (alpha / 2, 1 - alpha / 2)
    )
    columns = {"statistic": values, "null_low": low, "null_high": high, "pvalue": tests.pvalues}
    table = pd.DataFrame(columns, frames.dim_index(len(values)))
    is_tested = np.isfinite(tests.statistic).any() or len(values) == 1
    table.attrs["note"] = "The last eigenvalue has none to equal." if is_tested else _TOO_WIDE
    if fit.sample.design.is_imputed:
        table.attrs["note"] = _IMPUTED
    return table


def is_quick(fit: Fit[FactorEstimator]) -> bool:
    """Tell whether the tests are worth making unasked."""
    return not has_units(fit) or fit.nobs * len(fit.index) ** 2 <= _QUICK


@kept("supported")
def _supported_by_observed(fit: Fit[FactorEstimator]) -> int | None:
    return shared.maxvar_supported(fit)


def supported(fit: Fit[FactorEstimator]) -> int | None:
    """Count the fit's own dimensions that stand above chance, in the observed answers."""
    if not has_units(fit):
        is_imputed = fit.sample.design.is_imputed and not fit.estimator.coding.groups
        return _supported_by_observed(fit) if is_imputed else shared.supported(fit)
    is_tested = is_quick(fit) and not fit.sample.design.is_imputed
    return leading(Residuals(*_equal_values(fit)).pvalues) if is_tested else None


@kept("shared_dimensions")
def _shared_by_groups(fit: Fit[FactorEstimator]) -> int | None:
    return None if _is_too_wide(fit) else shared.maxvar_supported(fit)


def supported_notes(fit: Fit[FactorEstimator]) -> list[str]:
    if not fit.estimator.coding.groups:
        return shared.supported_notes(fit)
    if (count := _shared_by_groups(fit)) is None:
        return []
    found = f"{count:,} dimension{'s' * (count > 1)}" if count else "no dimension"
    return [
        f"The groups share {found}, by a test of each at the {LEVEL:.0%} level given the earlier "
        "ones; see test_dimensions(). An axis may also show what one group has alone: the groups' "
        "coordinates tell which."
    ]
