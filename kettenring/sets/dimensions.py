"""The number of dimensions of a fit that has sets: each is tested, given the earlier ones."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import astuple, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.inference import residual_rank
from kettenring.inference.dimensions import CLEAR, LEVEL, Noise, Reference, Sequence, leading
from kettenring.inference.hypothesis import monte_carlo_pvalue
from kettenring.inference.independence import needs_correction
from kettenring.inference.intervals import check_alpha
from kettenring.inference.permutation import permuted
from kettenring.inference.resampling import Draws
from kettenring.inference.residual_rank import Residuals
from kettenring.inference.row_noise import RowNoise, can_measure, is_plain
from kettenring.inference.sign_flips import flipped_extremes
from kettenring.results import frames
from kettenring.results.fit import Fit, kept
from kettenring.results.plots import SCREE_LENGTH, draw_scree
from kettenring.sets.hypotheses import (
    maxvar_spectrum,
    observed_rows,
    permutation_draws,
    unlabelled_test,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOO_LARGE = "The table has too many cells for the correction that this design needs."
_NO_NULL = (
    "A dimension has no test once its eigenvalue is no more than the average, or the earlier "
    "dimensions are enough to fit any data."
)
_ONLY_FIRST = "The smallest eigenvalues have no null hypothesis but that of independence."
_LEAST_DRAWS = 150  # for the three moments of a null distribution
_AHEAD = 4  # dimensions past the supported ones that get a null distribution of their own


def dimension_tests(
    fit: Fit,
    method: str = "asymptotic",
    alpha: float = 0.05,
    count: int = 999,
    rng: Any = None,
    most: int | None = None,
) -> pd.DataFrame:
    """Test the dimensions, or only the first `most` of them."""
    check_alpha(alpha)
    estimator, draws = fit.estimator, Draws(count, rng)
    shuffles = permutation_draws(method, count, rng)
    matrices = permuted(fit.sample, estimator.whitening, shuffles) if shuffles else ()
    null = np.array([np.linalg.eigvalsh(each)[:: -estimator.eigen_sense] for each in matrices])
    if len(fit.terms) > 2:
        draws.count = max(draws.count, _LEAST_DRAWS)
        table = _many_sets(fit, alpha, draws, null[:, 0] if shuffles else None, most)
    else:
        squares = _squares(fit)
        totals = ((null - 1) ** 2).sum(axis=1) / 2 / squares.sum() if shuffles else None
        table = residual_table(squares, residuals(fit), alpha, totals)
        roots = np.sqrt(np.minimum(table.iloc[:, :3].to_numpy(), 1.0))
        table.iloc[:, :3] = 1 + (roots if estimator.eigen_sense > 0 else -roots[:, [0, 2, 1]])
    for name in table.columns[:3]:
        table[name] = estimator.from_maxvar(table[name].to_numpy()) + 0 * table[name]
    return table


def _table(values: np.ndarray, found: np.ndarray, why: str) -> pd.DataFrame:
    low, high, pvalues = found.T
    columns = {"statistic": values, "null_low": low, "null_high": high, "pvalue": pvalues}
    table = pd.DataFrame(columns, index=frames.dim_index(len(values)))
    if np.isnan(pvalues).any():
        table.attrs["note"] = why
    return table


def residual_table(
    values: np.ndarray,
    tests: Residuals,
    alpha: float,
    permutations: np.ndarray | None = None,
    why: str = TOO_LARGE,
) -> pd.DataFrame:
    """Tabulate the tests of two sets. `permutations` has their whole inertia over the observed.

    The band holds the values that a dimension would have if it and all later ones were scaled to
    the limits of their sum. So a value leaves the band just when its test rejects.
    """
    shares, pvalues = (alpha / 2, 1 - alpha / 2), tests.pvalues
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = np.array([tests.quantiles(share) for share in shares]) / tests.statistic
    if permutations is not None:
        factors[:, 0] = np.quantile(permutations, shares)
        pvalues[0] = monte_carlo_pvalue(np.ones(()), permutations)
    low, high = values * np.where(np.isfinite(factors), factors, np.nan)
    return _table(values, np.column_stack([low, high, pvalues]), why)


def _squares(fit: Fit) -> np.ndarray:
    """Return the squared canonical correlations of two sets."""
    return np.minimum(maxvar_spectrum(fit)[: fit.estimator.whitening.ranks.min()] - 1, 1.0) ** 2


def residuals(fit: Fit) -> Residuals:
    whitening, squares = fit.estimator.whitening, _squares(fit)
    plain = residual_rank.chi_squares(squares, 0.0, whitening.ranks, fit.nobs)
    if needs_correction(fit.sample):
        first = unlabelled_test(fit)
        scale, df, df_denom = _corrections(fit)
        statistic = np.append(first.statistic, plain.statistic[1:] / scale)
        return Residuals(statistic, np.append(first.df, df), np.append(first.df_denom, df_denom))
    if not whitening.is_categorical:
        return residual_rank.bartlett(squares, whitening.ranks, fit.nobs)
    (rows, columns), shares = whitening.layout.blocks, whitening.metric
    table = whitening.covariance[rows, columns] + np.outer(shares[rows], shares[columns])
    return residual_rank.for_table(plain, table[np.ix_(shares[rows] > 0, shares[columns] > 0)])


@kept("residual_corrections")
def _corrections(fit: Fit) -> np.ndarray:
    return residual_rank.corrections(fit.sample, fit.estimator.whitening)


def _sequence(fit: Fit) -> Sequence | None:
    modelled = _modelled(fit)
    return modelled and replace(modelled, measured=partial(_measured, fit))


@kept("sequence", stored=False)
def _modelled(fit: Fit) -> Sequence | None:
    whitening, effects, df = fit.estimator.whitening, None, None
    if needs_correction(fit.sample):
        pairs = unlabelled_test(fit).pairwise
        if pairs is None or "design_effect" not in pairs:
            return None
        effects, df = (np.where(np.isnan(pairs[n]), 1.0, pairs[n]) for n in ("design_effect", "df"))
    noise = Noise(whitening.ranks, fit.nobs, effects, df, fit.sample.sampling.effective_share)
    categories = whitening if whitening.is_categorical else None
    return Sequence(maxvar_spectrum(fit), fit.estimator.maxvar_vectors, noise, categories)


def _measured(fit: Fit, earlier: int, is_brief: bool) -> Reference | None:
    """Under independence in a simple sample, the model of the noise needs nothing from the rows.

    But where the outcome for dimension 1 is in doubt, it is settled by flipping their signs.
    """
    moments = _null_moments(fit, earlier) if earlier or needs_correction(fit.sample) else None
    found, sequence = None if moments is None else Reference(*moments), _modelled(fit)
    assert sequence is not None
    if earlier or sequence.limit_suffices:
        return found
    if not 0 < (found or sequence.limit(0)).score(sequence.values[0]) < CLEAR:
        return found
    return (_briefly_flipped(fit) if is_brief else None) or _flipped(fit) or found


def _flipped(fit: Fit) -> Reference | None:
    """Return the null distribution of the fit's first eigenvalue, negated if it is the smallest."""
    moments, row = _flipped_moments(fit), -1 if fit.estimator.eigen_sense > 0 else 0
    return None if moments is None else Reference(*moments[row])


@kept("flipped_moments")
def _flipped_moments(fit: Fit) -> np.ndarray | None:
    """Return them as one row. A saved fit may have two: for the smallest, then the largest."""
    found = _flip(fit, None)
    return None if found is None else np.array([astuple(found)])


@kept("briefly_flipped", stored=False)
def _briefly_flipped(fit: Fit) -> Reference | None:
    return _flip(fit, maxvar_spectrum(fit)[0])


def _flip(fit: Fit, judged: float | None) -> Reference | None:
    if not can_measure(fit.sample, len(maxvar_spectrum(fit))):
        return None
    batches = flipped_extremes(_row_noise(fit), fit.estimator.eigen_sense)
    return Reference.simulated(batches, judged)


@kept("null_moments")
def _null_moments(fit: Fit, earlier: int) -> np.ndarray | None:
    if not can_measure(fit.sample, len(maxvar_spectrum(fit))):
        return None
    edge = _row_noise(fit).edge(maxvar_spectrum(fit), fit.estimator.maxvar_vectors(earlier))
    return np.array(astuple(edge.reference))


@kept("row_noise", stored=False)
def _row_noise(fit: Fit) -> RowNoise:
    sample, whitening = fit.sample.as_observed(fit.estimator.whitening)
    found = observed_rows(fit)
    if is_plain(sample.sampling):
        return found
    sequence = _modelled(fit)
    assert sequence is not None
    return found.matched(sequence.noise.pair_variances, whitening.whitened)


def keep_nulls(fit: Fit) -> None:
    """Work out all that the tests need from the rows."""
    if len(fit.terms) == 2:
        residuals(fit)
        return
    is_measured = can_measure(fit.sample, fit.estimator.whitening.ranks.sum())
    if not (is_measured and (sequence := _sequence(fit))):
        return
    if fit.estimator.eigen_sense > 0:
        for dim in range(min(sequence.testable, sequence.supported() + _AHEAD)):
            sequence.measured(dim, False)
    elif needs_correction(fit.sample):
        _flipped_moments(fit)


def _many_sets(
    fit: Fit, alpha: float, draws: Draws, permutations: np.ndarray | None, most: int | None
) -> pd.DataFrame:
    sense, sequence, shares = fit.estimator.eigen_sense, _sequence(fit), [alpha / 2, 1 - alpha / 2]
    values = maxvar_spectrum(fit)[::sense]
    found = np.full((len(values), 3), np.nan)
    if sequence is None:
        return _table(values, found, TOO_LARGE)
    why = _NO_NULL if sense > 0 else _ONLY_FIRST
    if sense > 0:
        count = min(sequence.testable, most or len(values))
        own = count if count <= _AHEAD else sequence.supported() + _AHEAD
        for dim in range(count):
            if dim < own:  # each starts from the seed, as in `supported`, so that the two agree
                reference = sequence.reference(dim, deepcopy(draws))
            else:
                reference = reference.times(values[dim:].mean() / values[dim - 1 :].mean())
            found[dim] = *reference.quantile(np.array(shares)), reference.pvalue(values[dim])
    elif permutations is None:
        flipped = _flipped(fit) if needs_correction(fit.sample) else None
        reference = flipped or Reference.of(-sequence.noise.smallest(draws))
        found[0] = *-reference.quantile(np.array(shares))[::-1], reference.pvalue(-values[0])
    if permutations is not None:
        pvalue = monte_carlo_pvalue(sense * values[0], sense * permutations)
        found[0] = *np.quantile(permutations, shares), pvalue
    return _table(values, found, why)


@kept("supported")
def supported(fit: Fit) -> int | None:
    """Count the dimensions that stand above chance, if the tests are of the fit's own."""
    return maxvar_supported(fit) if fit.estimator.is_maxvar else None


def maxvar_supported(fit: Fit) -> int | None:
    """Count those of MAXVAR, whatever was fitted."""
    if len(fit.terms) == 2:
        return leading(residuals(fit).pvalues)
    sequence = _sequence(fit) if fit.estimator.eigen_sense > 0 else None
    return None if sequence is None else sequence.supported()


def supported_notes(fit: Fit) -> list[str]:
    if (count := fit.outline.supported(fit)) is None:
        return []
    found = f"{count:,} dimension{'s' * (count > 1)}" if count else "no dimension"
    note = (
        f"The data support {found}, by a test of each at the {LEVEL:.0%} level given the earlier "
        "ones; see test_dimensions()."
    )
    if count < (fitted := len(fit.estimator.values)):
        which = f"s {count + 1} to {fitted}" if fitted > count + 1 else f" {fitted}"
        note += f" Dimension{which} may be no more than chance."
    return [note]


def plot_eigenvalues(fit: Fit, ax: Axes | None) -> Axes:
    """Draw the scree of MAXVAR or its equal, with the band of chance."""
    tests = dimension_tests(fit, most=max(SCREE_LENGTH, len(fit.estimator.values)))
    return draw_scree(fit, ax, tests["statistic"], tests)
