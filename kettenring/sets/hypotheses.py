"""The tests of independence, for a fit that has sets."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError, check_choice, check_count, warn
from kettenring.inference.hypothesis import (
    ADJUSTMENTS,
    Columns,
    HypothesisTest,
    with_adjusted,
)
from kettenring.inference.independence import (
    complete_independence,
    limit_densities,
    needs_correction,
    pair_correction,
    partial_independence,
)
from kettenring.inference.resampling import Draws
from kettenring.inference.row_noise import RowNoise
from kettenring.report.table import Arrays, Table
from kettenring.results.fit import Fit, kept

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def permutation_draws(method: str, n_resamples: int, rng: Any) -> Draws | None:
    check_choice("method", method, ("asymptotic", "permutation"))
    return Draws(n_resamples, rng) if method == "permutation" else None


def independence_test(fit: Fit, draws: Draws | None = None, adjust: str = "holm") -> HypothesisTest:
    check_choice("adjust", adjust, ADJUSTMENTS)
    test = unlabelled_test(fit) if draws is None else _complete(fit, draws)
    pairs = Arrays(with_adjusted(test.pairwise, adjust), _pair_labels(fit))
    return replace(test, pairwise=pairs.frame())


def _term_labels(fit: Fit) -> dict[str, list[str]]:
    return {"term": [term.name for term in fit.terms]}


def _pair_labels(fit: Fit) -> dict[str, list[str]]:
    names = np.array(_term_labels(fit)["term"], object)
    first, second = np.triu_indices(len(names), 1)
    return {"term": names[first].tolist(), "other": names[second].tolist()}


def _complete(fit: Fit, draws: Draws | None = None) -> HypothesisTest:
    whitening = fit.estimator.whitening
    return complete_independence(fit.sample, whitening, draws, lambda: observed_rows(fit))


@kept("observed_rows", stored=False)
def observed_rows(fit: Fit) -> RowNoise:
    return RowNoise.of(*fit.sample.as_observed(fit.estimator.whitening))


#: The asymptotic test, of whose pairs only the columns count. A saved fit may have them as a frame.
unlabelled_test = kept("independence")(_complete)


def partial_tests(
    fit: Fit, dim: int = 1, draws: Draws | None = None, adjust: str = "holm"
) -> pd.DataFrame:
    check_count("dim", dim)
    check_choice("adjust", adjust, ADJUSTMENTS)
    table, notes = _asymptotic(fit, dim - 1) if draws is None else _partial(fit, dim - 1, draws)
    warn(notes)
    return Arrays(with_adjusted(table, adjust), _term_labels(fit)).frame()


def _partial(fit: Fit, axis: int, draws: Draws | None = None) -> tuple[Columns, list[str]]:
    estimator = fit.estimator
    is_known = estimator.is_maxvar and not axis and estimator.is_maxvar_at_hand
    known = estimator.maxvar_vectors(1)[:, 0] if is_known else None
    return partial_independence(fit.sample, estimator.whitening, axis, draws, known)


_asymptotic = kept("partial_independence")(_partial)


def partial_notes(fit: Fit) -> list[str]:
    return list(_asymptotic(fit, 0)[1]) if len(fit.terms) > 2 else []


@kept("maxvar_spectrum", stored=False)
def maxvar_spectrum(fit: Fit) -> np.ndarray:
    return fit.estimator.maxvar_values


@kept("effective_cases")
def effective_cases(fit: Fit) -> float:
    if not needs_correction(fit.sample):
        return fit.nobs
    correction = pair_correction(fit.sample, fit.estimator.whitening)
    if correction is None:
        raise KettenringError("The table has too many cells to estimate its design effect.")
    return fit.nobs / correction.design_effect[-1]


def marked_uncorrected(fit: Fit, parts: pd.DataFrame) -> pd.DataFrame:
    """Under a design, head the parts of a chi-square with the words that they ignore it."""
    if fit.sample.sampling.is_simple:
        return parts
    return parts.rename_axis(columns="uncorrected for the design")


def outcome(test: HypothesisTest) -> dict[str, Any]:
    return {"statistic": test.statistic, "df": test.df, "pvalue": test.pvalue}


def outcome_table(name: str, title: str, test: HypothesisTest, frame: Any = None) -> Table:
    """Return a table of one test, after any columns of `frame`."""
    if frame is None:
        columns = {name: [value] for name, value in outcome(test).items()}
        frame = Arrays(columns, {"term": ["all terms"]})
    else:
        frame = frame.assign(**outcome(test))
    footnote = f"Null hypothesis: {test.null}. Reference: {test.distribution}."
    return Table(name, title, frame, footnote=footnote)


def independence_tables(fit: Fit) -> list[Table]:
    test = unlabelled_test(fit)
    tables = [outcome_table("independence", "Test of complete independence", test)]
    if len(fit.terms) > 2:
        partial, notes = _asymptotic(fit, 0)
        warn(notes)
        tables += [
            _pairs_table(with_adjusted(test.pairwise, "holm"), _pair_labels(fit)),
            Table(
                "partial_independence",
                "Tests of partial independence",
                Arrays(with_adjusted(partial, "holm"), _term_labels(fit)),
                footnote="Null hypothesis: the term is independent of all others. The test "
                "uses dimension 1 of MAXVAR (de Leeuw 1984).",
            ),
        ]
    return tables


def _pairs_table(tests: Columns, labels: dict[str, list[str]]) -> Table:
    """Many pairs are numbered by their strength, with their terms as columns."""
    title, count = "Tests of each pair", len(labels["term"])
    if count <= 28:
        return Table("pairwise", title, Arrays(tests, labels))
    order = np.argsort(-(tests["statistic"] / tests["df"]), kind="stable")
    terms = {name: np.array(each, object) for name, each in labels.items()}
    columns = {name: each[order] for name, each in (terms | tests).items()}
    ranks = pd.RangeIndex(1, count + 1, name="rank")
    return Table("pairwise", f"{title}, strongest first", Arrays(columns, ranks), max_rows=15)


def plot_spectrum(fit: Fit, ax: Axes | None) -> Axes:
    from kettenring.report.plots.intervals import spectrum as draw

    curves = limit_densities(fit.estimator.whitening.ranks, effective_cases(fit))
    return draw(maxvar_spectrum(fit), curves, xlabel="MAXVAR eigenvalue", ax=ax)
