"""What a multiple correspondence analysis says about itself: its notes and its method."""

from __future__ import annotations

from kettenring.design.terms import label_index
from kettenring.errors import Caution, listing
from kettenring.estimators.joint import JointMultiple
from kettenring.estimators.mca import Multiple
from kettenring.results.provenance import Method
from kettenring.solvers.eigen import TIE

DEVILLE_SAPORTA_1983 = (
    "Deville, J.-C. and Saporta, G. (1983). Correspondence analysis, with an extension towards "
    "nominal time series. Journal of Econometrics, 22, 169-189."
)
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


def describe_method(estimator: Multiple) -> Method:
    design, plan = estimator.sample.design, estimator.plan
    is_joint = plan.form == "joint"
    sentences = [
        f"We analysed {listing((term.name for term in design.terms), 20)} by "
        f"{_ANALYSES[plan.form]} ({'Greenacre 1988' if is_joint else 'Deville and Saporta 1983'}), "
        f"and report {SCALING_NAMES[plan.scaling]}."
    ]
    if not plan.is_active.all():
        sentences.append(
            "These categories were passive, with the margins of the whole table kept (subset "
            f"analysis): {_passive(estimator, 20)}."
        )
    if not plan.is_unweighted:
        sentences.append(f"The weights of the variables were {_weights(estimator, 20)}.")
    if design.supplementary:
        names = listing((term.name for term in design.supplementary), 20)
        sentences.append(f"Supplementary, with no part in the axes: {names}.")
    title = "Joint correspondence analysis" if is_joint else "Multiple correspondence analysis"
    reference = GREENACRE_1988 if is_joint else DEVILLE_SAPORTA_1983
    return Method(title, " ".join(sentences), (reference,))


def fit_notes(estimator: Multiple) -> list[str]:
    plan, notes = estimator.plan, []
    if not plan.is_active.all():
        notes.append(
            f"Passive categories, which have no part in the axes: {_passive(estimator, 12)}. They "
            "still count in the discrimination, and in the tests of independence."
        )
        if plan.form == "adjusted":
            notes.append(
                "The adjusted inertias rescale the axes of the subset's indicator matrix, and can "
                'understate its associations. form="joint" fits those by least squares.'
            )
    if not plan.is_unweighted:
        notes.append(f"The weights of the terms, as shares, are {_weights(estimator, 12)}.")
    if not isinstance(estimator, JointMultiple):
        if estimator.roots[0] > 1 - TIE:
            notes.append(
                Caution(
                    "The cases fall into disconnected groups that share no category. A dimension "
                    "with the inertia 1 only tells those groups apart: analyse them one by one."
                )
            )
        return notes
    notes.append("The dimensions of a joint analysis are not nested: they change with ndim.")
    if not estimator.is_unique:
        notes.append(
            Caution(
                "The joint analysis is not identified: other coordinates and inertias fit exactly "
                'as well. Lower ndim, or use form="adjusted".'
            )
        )
    elif not estimator.records[0].converged:
        notes.append(
            Caution(
                "A joint analysis may have no solution, with one variable's coordinates growing "
                'without end. If more iterations do not help, lower ndim or use form="adjusted".'
            )
        )
    return notes


def _passive(estimator: Multiple, limit: int) -> str:
    index = label_index(estimator.sample.design.terms)[~estimator.plan.is_active]
    return listing((" ".join(pair) for pair in index), limit)


def _weights(estimator: Multiple, limit: int) -> str:
    pairs = zip(estimator.sample.design.terms, estimator.plan.term_weights, strict=True)
    return listing((f"{term.name} {weight:.3g}" for term, weight in pairs), limit)
