"""What a multiple correspondence analysis says about itself, and its tables."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.sample import Sample
from kettenring.design.terms import label_index
from kettenring.errors import Caution, KettenringError, check_choice, check_count, listing
from kettenring.methods.mca.estimator import MCAEstimator
from kettenring.report.table import Arrays, Table
from kettenring.results import frames
from kettenring.results.fit import Fit, Wording, kept
from kettenring.results.frames import as_cases
from kettenring.results.inertia import contributing_rows, contributions_table
from kettenring.results.provenance import DEVILLE_SAPORTA_1983
from kettenring.results.supplementary import supplementary_tables
from kettenring.results.tables import convergence_tables, dimensions_table, params_table
from kettenring.sets.dimensions import maxvar_supported
from kettenring.sets.hypotheses import independence_tables, marked_uncorrected, maxvar_spectrum
from kettenring.sets.result import SETS
from kettenring.sets.tables import description_table, discrimination_table, sides, terms_table
from kettenring.solvers.eigen import TIE

_SPECTRUM_ROWS = 10
GREENACRE_1988 = (
    "Greenacre, M. J. (1988). Correspondence analysis of multivariate categorical data by "
    "weighted least-squares. Biometrika, 75, 457-467."
)

FORM_NAMES = {
    "indicator": "the indicator matrix",
    "burt": "the Burt table",
    "adjusted": "the tables between variables",
    "joint": "the Burt table with fitted diagonal blocks",
}
SCALING_NAMES = {
    "principal": "principal coordinates for categories and objects",
    "standard": "standard coordinates for categories and objects",
    "gifi": "principal coordinates for categories, and standard ones for objects",
}
_ANALYSES = {
    "indicator": "multiple correspondence analysis of the indicator matrix",
    "burt": "multiple correspondence analysis of the Burt table",
    "adjusted": "multiple correspondence analysis with adjusted inertias",
    "joint": "joint correspondence analysis",
}


def inertia(fit: Fit[MCAEstimator]) -> pd.DataFrame:
    columns = fit.estimator.all_inertias
    return pd.DataFrame(columns, frames.dim_index(len(columns["estimate"])))


def chi_square(fit: Fit[MCAEstimator]) -> pd.DataFrame:
    if not fit.estimator.is_maxvar:
        raise KettenringError(
            "The chi-squares split over the axes of a plain MCA only. Refit without passive "
            'categories, fuzzy terms, imputation, term_weights and form="joint", or use '
            "test_independence()."
        )
    parts = fit.nobs * (maxvar_spectrum(fit) - 1) ** 2 / 2
    share = parts / (parts.sum() if parts.sum() > 1e-12 else np.nan)
    columns = {"statistic": parts, "share": share, "cumulative": share.cumsum()}
    return marked_uncorrected(fit, pd.DataFrame(columns, frames.dim_index(len(parts))))


def reconstruct(
    fit: Fit[MCAEstimator], ndim: int, what: str, new: Any, unseen: str
) -> pd.DataFrame:
    check_choice("what", what, ("indicators", "categories", "burt"))
    check_count("ndim", ndim)
    estimator, count = fit.estimator, fit.axis(ndim) + 1
    if what == "burt":
        if new is not None:
            raise KettenringError("The Burt table has no rows of cases: leave out new=.")
        table = fit.nobs * estimator.rebuilt_burt(count)
        return pd.DataFrame(table, fit.index.copy(), fit.index.copy())
    if estimator.variant.form == "joint":
        raise KettenringError('A joint analysis fits tables, not rows. Pass what="burt".')
    chunk, frame = fit.sample.coded_rows(new, unseen)
    scores = estimator.principal_scores(chunk)[:count]
    if what == "indicators":
        fitted = frames.on_rows(estimator.rebuilt_rows(scores), chunk.position, frame)
        return pd.DataFrame(fitted, frame.index, fit.index.copy())
    columns = {}
    for term, block in zip(fit.terms, estimator.coded.slices, strict=True):
        codes = np.full(len(frame), -1)
        codes[chunk.position] = estimator.rebuilt_rows(scores, block).argmax(axis=0)
        columns[term.name] = pd.Categorical.from_codes(codes, term.labels)
    return pd.DataFrame(columns, frame.index)


@kept("supported")
def supported(fit: Fit[MCAEstimator]) -> int | None:
    """Count the dimensions above chance. With imputed gaps, it is those of the observed answers."""
    is_imputed = fit.sample.design.is_imputed and fit.estimator.variant.is_plain
    return maxvar_supported(fit) if fit.estimator.is_maxvar or is_imputed else None


def glance(fit: Fit[MCAEstimator]) -> dict[str, Any]:
    estimator = fit.estimator
    joint = {"share_explained": estimator.explained} if estimator.variant.form == "joint" else {}
    return {"total_inertia": estimator.total_inertia} | joint | SETS.glance(fit)


def summary_tables(fit: Fit[MCAEstimator]) -> list[Table]:
    alphas = ", ".join(f"{alpha:.3f}" for alpha in fit.estimator.cronbach_alpha)
    return [
        terms_table(fit),
        dimensions_table(fit),
        *_inertia_tables(fit),
        *convergence_tables(fit),
        description_table(fit, "categories that contribute", _sides),
        params_table(fit, cases=as_cases([n for term in fit.terms for n in term.parts[0].cases])),
        contributions_table(fit),
        discrimination_table(fit, f"Cronbach's alpha: {alphas}."),
        *supplementary_tables(fit),
        *independence_tables(fit),
    ]


def _sides(fit: Fit[MCAEstimator], axis: int) -> dict[str, str]:
    rows, estimator = contributing_rows(fit, axis), fit.estimator
    estimates, strength = estimator.params[rows, axis], estimator.points.contributions[rows, axis]
    points = [(term.name, level) for term in fit.terms for level in term.labels]
    return sides((points[row] for row in rows), estimates, strength)


def _inertia_tables(fit: Fit[MCAEstimator]) -> list[Table]:
    if fit.estimator.variant.form == "joint":
        return []
    footnote = (
        "Share: of the total inertia. Benzécri: of the sum of the adjusted inertias, which is "
        "optimistic. Greenacre: of the inertia between variables, which is conservative."
    )
    columns = {k: v for k, v in fit.estimator.all_inertias.items() if not np.isnan(v).all()}
    table = Arrays(columns, frames.dim_index(len(columns["estimate"])))
    footnote = footnote if "share_benzecri" in columns else ""
    title, headings = "All principal inertias", {"estimate": "Inertia"}
    return [Table("inertia", title, table, {}, footnote, _SPECTRUM_ROWS, headings)]


def wording(fit: Fit[MCAEstimator]) -> Wording:
    estimator, design, variant = fit.estimator, fit.sample.design, fit.estimator.variant
    is_joint = variant.form == "joint"
    sentences = [
        f"We analysed {listing((term.name for term in design.terms), 20)} by "
        f"{_ANALYSES[variant.form]} "
        f"({'Greenacre 1988' if is_joint else 'Deville and Saporta 1983'}), and report "
        f"{SCALING_NAMES[variant.scaling]}."
    ]
    if not variant.is_active.all():
        sentences.append(
            "These categories were passive, with the margins of the whole table kept (subset "
            f"analysis): {_passive(estimator, 20)}."
        )
    if not variant.is_unweighted:
        sentences.append(f"The weights of the variables were {_weights(estimator, 20)}.")
    if design.supplementary:
        names = listing((term.name for term in design.supplementary), 20)
        sentences.append(f"Supplementary, with no part in the axes: {names}.")
    title = "Joint correspondence analysis" if is_joint else "Multiple correspondence analysis"
    reference = GREENACRE_1988 if is_joint else DEVILLE_SAPORTA_1983
    inertia = f"{estimator.total_inertia:.4g} in all, of {FORM_NAMES[variant.form]}"
    if is_joint:
        inertia += f"; the fit explains {estimator.explained:.1%} of that between variables"
    return Wording(
        title,
        " ".join(sentences),
        (reference,),
        [("Inertia", inertia), ("Scaling", SCALING_NAMES[variant.scaling])],
        value_name="Principal inertia",
        params_name=f"{'Standard' if variant.scaling == 'standard' else 'Principal'} coordinates",
        centroid_name="Each lies at the centroid of its cases, scaled as the active ones",
    )


def fit_notes(fit: Fit[MCAEstimator]) -> list[str]:
    estimator, variant = fit.estimator, fit.estimator.variant
    notes = [*_too_fine(fit.sample), *_margins(estimator)]
    if not variant.is_active.all():
        notes.append(
            f"Passive categories, which have no part in the axes: {_passive(estimator, 12)}. They "
            "still count in the discrimination, and in the tests of independence."
        )
        if variant.form == "adjusted":
            notes.append(
                "The adjusted inertias rescale the axes of the subset's indicator matrix, and can "
                'understate its associations. form="joint" fits those by least squares.'
            )
    if not variant.is_unweighted:
        notes.append(f"The weights of the terms, as shares, are {_weights(estimator, 12)}.")
    if variant.form != "joint" and estimator.roots[0] > 1 - TIE:
        notes.append(
            Caution(
                "The cases fall into disconnected groups that share no category. A dimension with "
                "the inertia 1 only tells those groups apart: analyse them one by one."
            )
        )
    return notes + estimator.notes()


def summary_notes(fit: Fit[MCAEstimator]) -> list[str]:
    notes = []
    if (
        fit.estimator.variant.form != "joint"
        and not fit.estimator.is_fuzzy
        and np.isnan(fit.estimator.all_inertias["share_benzecri"]).all()
    ):
        notes.append(
            "No principal inertia exceeds 1/m, so all adjusted inertias are 0 and have no "
            "shares: the axes show no association."
            if fit.estimator.variant.is_unweighted
            else "Benzécri's and Greenacre's shares are not defined for unequal term_weights."
        )
    if (
        fit.estimator.variant.form == "adjusted"
        and (fit.estimator.points.cos2.sum(axis=1) > 1 + 1e-9).any()
    ):
        notes.append(
            "Some qualities exceed 1: the adjusted axes overshoot those categories' "
            "associations. The joint form fits them by least squares."
        )
    return notes


def _passive(estimator: MCAEstimator, limit: int) -> str:
    index = label_index(estimator.sample.design.terms)[~estimator.variant.is_active]
    return listing((" ".join(pair) for pair in index), limit)


def _weights(estimator: MCAEstimator, limit: int) -> str:
    pairs = zip(estimator.sample.design.terms, estimator.variant.term_weights, strict=True)
    return listing((f"{term.name} {weight:.3g}" for term, weight in pairs), limit)


def _margins(estimator: MCAEstimator) -> list[str]:
    """Warn of a level that holds the sums of its term's other levels, as a table's total does."""
    design, covariance, found = estimator.sample.design, estimator.whitening.covariance, []
    if design.request.freq is None:
        return []
    for term, block in zip(design.terms, estimator.coded.slices, strict=True):
        halves = np.flatnonzero(np.abs(estimator.shares[block] - 0.5) < 1e-12)
        for level in halves if len(term.labels) > 2 else []:
            links = np.abs(np.delete(covariance[block], block, axis=1)).max(axis=1)
            if links[level] < 1e-12 < links.max():
                found.append(f"{term.name} {term.labels[level]}")
    if not found:
        return []
    return [
        Caution(
            f"These levels have the sums of their term's other counts: {listing(found)}. If they "
            "are totals, remove their rows: they double the cases, and distort the axes."
        )
    ]


def _too_fine(sample: Sample) -> list[str]:
    """Warn of a column that is more likely an identifier or a measurement than a question."""
    if all(len(term.labels) > sample.sampling.nobs / 2 for term in sample.design.terms):
        return [
            Caution(
                "mca takes each row as a case and each distinct value as a category, and few rows "
                "share a value in any column. For a two-way table of counts, use ca()."
            )
        ]
    most = max(20, sample.sampling.nobs / 5)
    terms = [term for term in sample.design.terms if len(term.labels) > most]
    if not terms:
        return []
    return [
        Caution(
            "mca takes each distinct value as a category, and few cases share one in "
            f"{listing(f'{term.name} ({len(term.labels):,} levels)' for term in terms)}. Leave an "
            "identifier out; cut a measurement with bins(x, 5), or make it supplementary."
        )
    ]
