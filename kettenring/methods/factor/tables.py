"""What PCA, FAMD and MFA say about themselves, and their tables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kettenring.errors import Caution, in_words, listing
from kettenring.methods.factor.estimator import FactorEstimator
from kettenring.methods.factor.groups import group_tables
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.fit import Fit, Wording
from kettenring.results.inertia import contributing_points, contributions_table, inertia_shares
from kettenring.results.numbers import placed_numbers
from kettenring.results.plane import widened_table
from kettenring.results.supplementary import supplementary_tables
from kettenring.results.tables import dimensions_table, params_table
from kettenring.sets.hypotheses import outcome_table, unlabelled_test
from kettenring.sets.imputation.notes import with_imputation
from kettenring.sets.result import SETS
from kettenring.sets.tables import description_table, discrimination_table, terms_table

_SPECTRUM_ROWS = 10
_DOMINANT = 0.9  # of the total variance, in one number that keeps its units
_PEARSON = (
    "Pearson, K. (1901). On lines and planes of closest fit to systems of points in space. "
    "Philosophical Magazine, 2, 559-572."
)
_PAGES = (
    "Pagès, J. (2004). Analyse factorielle de données mixtes. Revue de Statistique Appliquée, "
    "52(4), 93-111."
)
_ESCOFIER_PAGES = (
    "Escofier, B. and Pagès, J. (1994). Multiple factor analysis (AFMULT package). Computational "
    "Statistics and Data Analysis, 18, 121-140."
)


def inertia(fit: Fit[FactorEstimator]) -> pd.DataFrame:
    return inertia_shares(fit.estimator.all_values, fit.estimator.total_inertia)


def loadings(fit: Fit[FactorEstimator]) -> pd.DataFrame:
    return frames.wide(fit.estimator.correlations, fit.index)[~fit.estimator.coding.is_category]


def long_loadings(fit: Fit[FactorEstimator], alpha: float) -> pd.DataFrame:
    found, rows = placed_numbers(fit), ~fit.estimator.coding.is_category
    estimates, errors = loadings(fit).to_numpy(), found.errors[rows]
    fit.warn_of_errors(on_axes=True)
    index = frames.long_index(fit.index[rows], fit.ndim)
    return frames.on_fisher_scale(widened_table(fit, estimates, errors, alpha, index))


def marks(fit: Fit[FactorEstimator], axis: int) -> pd.DataFrame:
    """Return the points that contribute at least the average, numbers at their correlations."""
    table = contributing_points(fit, axis)
    correlations = loadings(fit).iloc[:, axis].reindex(table.index)
    kind = np.where(correlations.isna(), "coordinate", "correlation")
    return table.assign(kind=kind, estimate=correlations.fillna(table["estimate"]))


def glance(fit: Fit[FactorEstimator]) -> dict[str, Any]:
    return {"total_inertia": fit.estimator.total_inertia} | SETS.glance(fit)


def summary_tables(fit: Fit[FactorEstimator]) -> list[Table]:
    coding, parts = fit.estimator.coding, [part for term in fit.terms for part in term.parts]
    counts = np.array([n for part in parts for n in part.cases or [fit.nobs]], dtype=float)
    if fit.sample.design.is_imputed:  # under a design, only a number's effective cases are kept
        observed = fit.support.cases if fit.sample.sampling.is_simple else np.nan
        counts = np.where(coding.is_category, counts, observed)
    cases = frames.as_cases(counts.tolist())
    is_mixed = coding.is_category.any()
    links = [discrimination_table(fit)] if is_mixed and not coding.groups else []
    title = f"Test of independence of the {'groups' if coding.groups else 'variables'}"
    return [
        terms_table(fit),
        dimensions_table(fit),
        Table("inertia", "All eigenvalues", inertia(fit), max_rows=_SPECTRUM_ROWS),
        *(group_tables(fit) if coding.groups else []),
        description_table(fit, "points that contribute"),
        params_table(fit, **({"cases": cases} if is_mixed else {})),
        contributions_table(fit),
        *links,
        *supplementary_tables(fit),
        outcome_table("independence", title, unlabelled_test(fit)),
    ]


def pca_wording(fit: Fit[FactorEstimator]) -> Wording:
    matrix = "correlations" if fit.estimator.coding.is_standardized.all() else "covariances"
    how = f"principal component analysis (Pearson 1901) of their {matrix}"
    found = _wording(fit, "Principal component analysis", how, _PEARSON, "Loadings")
    # Covariances with gaps have no test of the observed answers to point to.
    return replace(found, untested=Wording.untested) if matrix == "covariances" else found


def famd_wording(fit: Fit[FactorEstimator]) -> Wording:
    how = "factor analysis of mixed data (Pagès 2004)"
    return _wording(fit, "Factor analysis of mixed data", how, _PAGES, "Coordinates")


def mfa_wording(fit: Fit[FactorEstimator]) -> Wording:
    how = (
        "multiple factor analysis (Escofier and Pagès 1994), which divides each of these groups "
        "by its own first eigenvalue"
    )
    found = _wording(fit, "Multiple factor analysis", how, _ESCOFIER_PAGES, "Coordinates")
    untested = "the axes have no test; test_dimensions() counts the dimensions that groups share"
    return replace(found, untested=untested)


def _wording(fit: Fit[FactorEstimator], title: str, how: str, source: str, name: str) -> Wording:
    estimator, design = fit.estimator, fit.sample.design
    coding = estimator.coding
    has_units = ~(coding.is_category | coding.is_standardized)
    places = {
        "categories at the centroids of their cases": coding.is_category,
        "scaled numbers at their correlations with the dimensions": coding.is_standardized,
        "unscaled numbers at their covariances with the standardized dimensions": has_units,
    }
    where = in_words(text for text, columns in places.items() if columns.any())
    sentences = [
        f"We analysed {in_words((term.name for term in design.terms), 20)} by {how}.",
        f"We report principal coordinates for the cases, with {where}.",
    ]
    if coding.groups and has_units.any():
        unscaled = fit.term_index[estimator.coded.sums(has_units) > 0]
        sentences.append(f"The numbers of {in_words(unscaled, 20)} were centred, but not scaled.")
    if design.supplementary:
        names = in_words((term.name for term in design.supplementary), 20)
        sentences.append(f"Supplementary, with no part in the axes: {names}.")
    facts = [("Inertia", f"{estimator.total_inertia:.4g} in all"), (name, where)]
    centroids = "Each lies at the centroid of its cases"
    wording = Wording(
        title, " ".join(sentences), (source,), facts, params_name=name, centroid_name=centroids
    )
    return with_imputation(fit, wording)


def fit_notes(fit: Fit[FactorEstimator]) -> list[str]:
    estimator = fit.estimator
    notes: list[str] = []
    names = np.array([level if term == level else f"{term} {level}" for term, level in fit.index])
    if len(constant := names[estimator.axes.scales == 0]):
        notes.append(Caution(f"Constant, and so with no part in the axes: {listing(constant)}."))
    if estimator.coding.groups:
        if lone := [term.name for term in fit.terms if len(term.parts) == 1]:
            notes.append(
                f"Groups of one variable: {listing(lone)}. Each weighs as much as a whole group "
                "does. To put variables together, write block(a, b, name=...)."
            )
    elif not (estimator.coding.is_standardized | estimator.coding.is_category).any():
        shares = estimator.whitening.covariance.diagonal() / estimator.total_inertia
        if shares.max() > _DOMINANT:
            notes.append(
                Caution(
                    f"{names[shares.argmax()]} has {shares.max():.0%} of the variance, so "
                    "dimension 1 is little more than that number. Unless all have the same "
                    "units, use scale=True."
                )
            )
    fine = [
        f"{part.name} ({len(part.labels):,} levels)"
        for term in fit.terms
        for part in term.parts
        if len(part.labels) > max(20, fit.nobs / 5)
    ]
    if fine:
        notes.append(
            Caution(
                f"Few cases share a category in {listing(fine)}. Leave an identifier out, and "
                "make sure that a measurement was read as numbers."
            )
        )
    return notes + estimator.notes()
