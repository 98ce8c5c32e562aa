"""The tests of a two-way table: independence, the number of dimensions, and tau."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, check_choice, warn
from kettenring.inference import residual_rank
from kettenring.inference.dimensions import leading
from kettenring.inference.hypothesis import (
    ADJUSTMENTS,
    HypothesisTest,
    monte_carlo_pvalue,
    upper_tail,
)
from kettenring.inference.intervals import check_alpha, value_interval
from kettenring.inference.permutation import shuffled
from kettenring.inference.resampling import Draws
from kettenring.inference.residual_rank import Residuals
from kettenring.methods.ca import association
from kettenring.methods.ca.estimator import TwoWay, tabulate
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.fit import Fit, kept
from kettenring.sets import dimensions, hypotheses
from kettenring.sets.estimator import whiten_sample

_MOST_WHITENED = 2_000  # rows and columns, for the tests that use the Burt matrix
_NO_RANK = "The rank of a logarithmic model has no test here, beyond that of independence."


@dataclass(frozen=True)
class _TwoSets:
    """The table as the shared tests see it: a MAXVAR eigenvalue is 1 plus a singular value."""

    sample: Sample
    known: Whitening | None
    eigen_sense = 1

    @cached_property
    def whitening(self) -> Whitening:
        return self.known or whiten_sample(self.sample)

    @property
    def maxvar_values(self) -> np.ndarray:
        rank = self.whitening.ranks[0]
        singular = np.linalg.svd(self.whitening.whitened[:rank, rank:], compute_uv=False)
        return 1 + np.concatenate(
            [singular, np.zeros(np.ptp(self.whitening.ranks)), -singular[::-1]]
        )

    def from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return (values - 1) ** 2


def as_sets(fit: Fit[TwoWay]) -> Fit:
    return replace(fit, estimator=_two_sets(fit))  # type: ignore[arg-type]


@kept("two_sets", stored=False)
def _two_sets(fit: Fit[TwoWay]) -> _TwoSets:
    if _is_large(fit):
        raise KettenringError(f"This takes up to {_MOST_WHITENED:,} rows and columns in all.")
    whitening = fit.estimator.whitening or fit.kept.get("whitening")  # see stored.py
    return _TwoSets(fit.sample, whitening)


def _is_large(fit: Fit[TwoWay]) -> bool:
    return sum(fit.estimator.shape) > _MOST_WHITENED and fit.estimator.analysis.partial is None


def tau_test(
    fit: Fit[TwoWay], method: str = "asymptotic", count: int = 999, rng: Any = None
) -> HypothesisTest:
    check_choice("method", method, ("asymptotic", "permutation", "catanova"))
    if method == "catanova" and not fit.sample.sampling.is_simple:
        raise KettenringError('Under a sampling design, use method="asymptotic".')
    test = _tau_test(fit, method == "catanova")
    if method == "permutation":
        return _permuted_test(fit, test, association.tau, Draws(count, rng))
    warn(sparse_notes(fit))
    if method == "catanova":
        warn(_unequal_notes(fit))
    return test


def _unequal_notes(fit: Fit[TwoWay]) -> list[str]:
    rows = fit.estimator.shape[0]
    size = association.classical_size(rows, fit.estimator.margins[rows:])
    note = (
        "The table's columns are not equally common, so at the 5% level this test rejects a true "
        f'null about {size:.0%} of the time. Use method="asymptotic".'
    )
    return [Caution(note)] if size > 0.065 else []


@kept("tau_test")
def _tau_test(fit: Fit[TwoWay], classical: bool) -> HypothesisTest:
    null = "{} does not help to predict {}".format(*fit.term_index)
    return association.tau_test(fit.sample, fit.estimator.observed, null, classical=classical)


def table_test(
    fit: Fit[TwoWay], draws: Draws | None = None, adjust: str = "holm"
) -> HypothesisTest:
    check_choice("adjust", adjust, ADJUSTMENTS)
    warn([] if draws else sparse_notes(fit))
    if not _is_large(fit):
        return hypotheses.independence_test(as_sets(fit), draws, adjust)

    def chi_square(table: Any) -> float:
        return fit.nobs * association.total_inertia(table, "standard")

    (rows, columns), statistic = fit.estimator.shape, chi_square(fit.estimator.observed)
    df = (rows - 1) * (columns - 1)
    null = "{} and {} are mutually independent".format(*fit.term_index)
    pvalue, reference = upper_tail(np.array(statistic), np.array(df), np.inf), "chi-square"
    if not fit.sample.sampling.is_simple:
        pvalue, reference = np.array(np.nan), association.TOO_MANY_CELLS
    test = HypothesisTest(statistic, df, float(pvalue), null, reference)
    return _permuted_test(fit, test, chi_square, draws) if draws else test


def inertia_tests(
    fit: Fit, method: str = "asymptotic", alpha: float = 0.05, count: int = 999, rng: Any = None
) -> pd.DataFrame:
    estimator = fit.estimator
    if not estimator.analysis.has_transition:
        return dimensions.dimension_tests(as_sets(fit), method, alpha, count, rng)
    check_alpha(alpha)
    draws, totals = Draws(count, rng), None
    if hypotheses.permutation_draws(method, count, rng):
        tables = [estimator.observed], _permuted_tables(fit, draws)
        found = np.array([association.total_inertia(each, "standard") for each in chain(*tables)])
        totals = found[1:] / found[0]
    else:
        warn(sparse_notes(fit))
    why = _NO_RANK if estimator.analysis.model.logs else dimensions.TOO_LARGE
    return dimensions.residual_table(estimator.spectrum**2, _residuals(fit), alpha, totals, why)


def _residuals(fit: Fit[TwoWay]) -> Residuals:
    """Return the tests of the standard model. The nonsymmetric one has the same rank."""
    estimator, is_simple = fit.estimator, fit.sample.sampling.is_simple
    ranks, table = np.array(estimator.shape) - 1, estimator.observed
    if estimator.analysis.is_standard and is_simple:
        found = residual_rank.chi_squares(estimator.spectrum**2, estimator.total, ranks, fit.nobs)
        return residual_rank.for_table(found, table) if isinstance(table, np.ndarray) else found
    parts = np.full((3, len(estimator.spectrum)), np.nan)
    if not _is_large(fit):
        count = 1 if estimator.analysis.model.logs else min(parts.shape[1], ranks.min())
        parts[:, :count] = np.array(astuple(dimensions.residuals(as_sets(fit))))[:, :count]
    parts[2] = np.inf if is_simple else parts[2]
    return Residuals(*parts)


@kept("supported")
def supported(fit: Fit[TwoWay]) -> int | None:
    """Count the dimensions that stand above chance, if the tests are of the fit's own."""
    analysis = fit.estimator.analysis
    if analysis.partial == "yanai":
        return leading(dimensions.residuals(as_sets(fit)).pvalues)
    is_own = analysis.has_transition and not analysis.model.logs
    return leading(_residuals(fit).pvalues) if is_own else None


def chance_band(fit: Fit[TwoWay]) -> pd.DataFrame | None:
    """Return `inertia_tests` for a scree plot, if they are of the fit's own values."""
    analysis = fit.estimator.analysis
    return inertia_tests(fit) if analysis.has_transition or analysis.partial == "yanai" else None


def _permuted_tables(fit: Fit[TwoWay], draws: Draws) -> Iterator[Any]:
    for chunk in shuffled(fit.sample, draws):
        yield tabulate(fit.estimator.shape, chunk) / fit.nobs


def _permuted_test(
    fit: Fit[TwoWay], test: HypothesisTest, measure: Callable[[Any], float], draws: Draws
) -> HypothesisTest:
    null = np.array([measure(table) for table in _permuted_tables(fit, draws)])
    pvalue = float(monte_carlo_pvalue(np.array(measure(fit.estimator.observed)), null))
    reference = f"{draws.count:,} permutations"
    return HypothesisTest(test.statistic, test.df, pvalue, test.null, reference)


def sparse_notes(fit: Fit[TwoWay]) -> list[str]:
    """Cochran's rule."""
    estimator, sampling = fit.estimator, fit.sample.sampling
    rows, columns = np.split(estimator.margins, [estimator.shape[0]])
    share = association.sparse_share(rows, columns, sampling.effective_cases)
    if share <= 0.2:
        return []
    can_permute = sampling.is_simple and fit.estimator.analysis.partial is None
    remedy = ' Use method="permutation".' if can_permute else ""
    return [
        Caution(
            f"{share:.0%} of the cells expect under 5 cases, so the large-sample tests of "
            f"independence are rough.{remedy}"
        )
    ]


@kept("tau")
def _tau(fit: Fit[TwoWay]) -> np.ndarray:
    """Return the estimate, its error and its bias, each as an array of one."""
    table, parts = fit.estimator.observed, (association.tau_error, association.tau_bias)
    return np.array([[association.tau(table)], *([f(fit.sample, table)] for f in parts)])


def long_tau(fit: Fit[TwoWay], alpha: float) -> pd.DataFrame:
    (tau, error, bias), critical = _tau(fit), fit.critical(alpha)
    low, high = value_interval(tau, error, bias, critical, log_scale=False, bounds=(0.0, 1.0))
    table = frames.wald_table(tau, error, critical, fit.term_index[1:])
    return table.assign(conf_low=low, conf_high=high)


def hypothesis_tables(fit: Fit[TwoWay]) -> list[Table]:
    tables = [hypotheses.outcome_table("independence", "Test of independence", table_test(fit))]
    if not fit.estimator.analysis.model.symmetric and fit.estimator.analysis.is_marginal:
        title = "Goodman and Kruskal's tau, with its bias-corrected 95% interval"
        tables.append(hypotheses.outcome_table("tau", title, tau_test(fit), long_tau(fit, 0.05)))
    return tables
