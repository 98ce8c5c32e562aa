"""What `homals`, `lineals` and `kpl` say about themselves, and their tables."""

from __future__ import annotations

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.terms import pair_index
from kettenring.errors import KettenringError, in_words
from kettenring.inference.sandwich import Bread
from kettenring.methods.homogeneity.estimator import rank_one
from kettenring.methods.homogeneity.estimator.homals import Homals
from kettenring.methods.homogeneity.estimator.kpl import Kpl
from kettenring.methods.homogeneity.estimator.lineals import Lineals
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.derived import Quantity, supplementary_quantities
from kettenring.results.estimates import convergence
from kettenring.results.fit import Fit, Wording, kept
from kettenring.results.plane import warn_of_unwidened
from kettenring.results.provenance import DE_LEEUW_1997
from kettenring.sets.hypotheses import maxvar_spectrum
from kettenring.sets.result import TRANSFORMED
from kettenring.sets.tables import (
    correlation_table,
    discrimination,
    relation_tables,
    set_tables,
    terms_in_words,
)

_STATISTICS = ("eta2", "r2", "difference")
_MOST_TERMS = 40  # for the errors of all pairs
_SHOWN_PAIRS, _SHOWN_EIGENVALUES = 30, 12
_CURVED_CATEGORIES, _CURVED_OBJECTS = 2 / 3, 1 / 4  # shares from which a dimension is a curve
GIFI_1990 = "Gifi, A. (1990). Nonlinear Multivariate Analysis. Chichester: Wiley."
_VAN_DER_BURG_1988 = (
    "van der Burg, E., de Leeuw, J. and Verdegaal, R. (1988). Homogeneity analysis with K sets of "
    "variables: an alternating least squares approach with optimal scaling features. "
    "Psychometrika, 53, 177-197."
)
_DE_LEEUW_1988 = (
    "de Leeuw, J. (1988). Multivariate analysis with linearizable regressions. Psychometrika, 53, "
    "437-454."
)
_NORMALIZATIONS = (
    "MCA1: the object scores have variance 1",
    "MCA2: the quantifications have mean variance 1, and each object lies at the mean of its own",
)


def named_singles(fit: Fit[Homals]) -> dict[str, rank_one.RankOne]:
    found = rank_one.singles(fit.estimator)
    if not found:
        raise KettenringError("No variable has rank one. Use ordinal(x), or pass rank_one=.")
    names = [each.part.name for each in found]
    if len(set(names)) < len(names):  # a variable stands in two blocks
        names = [f"{fit.index[each.columns.start][0]}: {each.part.name}" for each in found]
    return dict(zip(names, found, strict=True))


def single_scores(fit: Fit[Homals]) -> pd.Series:
    found = named_singles(fit)
    index = pair_index([(name, level) for name in found for level in found[name].part.labels])
    return pd.Series(np.concatenate([each.scores for each in found.values()]), index, name="score")


def loadings(fit: Fit[Homals]) -> pd.DataFrame:
    index = pd.Index(list(named_singles(fit)), name="term")
    return frames.wide(rank_one.loadings(fit.estimator), index)


def homals_components(fit: Fit[Homals]) -> dict[str, Any]:
    own = {"single_scores": _long_single_scores, "loadings": _long_loadings}
    shared = {k: each for k, each in TRANSFORMED.components(fit).items() if k not in own}
    return {**shared, **(own if rank_one.singles(fit.estimator) else {})}


def homals_quantities(fit: Fit[Homals]) -> dict[str, Quantity]:
    fitted = rank_one.singles(fit.estimator)

    def signed_loadings(moved: Fit[Homals]) -> np.ndarray:
        """Keep each variable's scores running the way that the fitted ones do."""
        pairs = zip(rank_one.singles(moved.estimator), fitted, strict=True)
        mass = fit.estimator.mass
        signs = np.sign([mass[old.columns] @ (new.scores * old.scores) for new, old in pairs])
        return signs[:, None] * rank_one.loadings(moved.estimator)

    own = (
        {"loadings": Quantity(loadings(fit).index, signed_loadings, (-1.0, 1.0))} if fitted else {}
    )
    return supplementary_quantities(fit) | own


@kept("rank_one")
def _single_errors(fit: Fit[Homals]) -> list[np.ndarray]:
    found = rank_one.single_influence(fit.estimator, fit.delta.linearization)
    return [fit.delta.derived_errors(each) for each in found]


def _long_single_scores(fit: Fit[Homals], alpha: float) -> pd.DataFrame:
    scores, errors = single_scores(fit), _single_errors(fit)[0]
    return frames.wald_table(scores.to_numpy(), errors, fit.critical(alpha), scores.index)


def _long_loadings(fit: Fit[Homals], alpha: float) -> pd.DataFrame:
    wide, errors = loadings(fit), _single_errors(fit)[1]
    warn_of_unwidened(fit, "loadings")
    index = pd.MultiIndex.from_product([wide.index, frames.dim_index(fit.ndim)])
    table = frames.wald_table(wide.to_numpy().ravel(), errors, fit.critical(alpha), index)
    return table.clip(-1, 1).assign(std_error=errors)


def homals_tables(fit: Fit[Homals]) -> list[Table]:
    title = "Discrimination: squared correlation of each quantified set with the object scores"
    tables = [Table("discrimination", title, discrimination(fit))]
    if rank_one.singles(fit.estimator):
        title = "Loadings: correlations of the variables of rank one with the object scores"
        tables.append(Table("loadings", title, loadings(fit)))
    return set_tables(fit, tables)


def linearity(fit: Fit[Lineals]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(
        permutations(fit.term_index, 2), names=["response", "predictor"]
    )
    return pd.DataFrame(fit.estimator.pair_table(), index, list(_STATISTICS))


@kept("linearity")
def _linearity_errors(fit: Fit[Lineals]) -> np.ndarray:
    if len(fit.terms) > _MOST_TERMS:
        raise KettenringError(
            f"The errors of all pairs are limited to {_MOST_TERMS} terms. Use .linearity."
        )
    found = fit.estimator.linearity(fit.delta.linearization)
    ratios, squares = np.split(found.bread.matrix, 2)
    moves = np.stack([ratios, squares, ratios - squares], axis=1).reshape(-1, len(ratios.T))
    return fit.delta.derived_errors(replace(found, bread=Bread(moves)))


def long_linearity(fit: Fit[Lineals], alpha: float) -> pd.DataFrame:
    errors, wide = _linearity_errors(fit), linearity(fit)
    rows = [(*pair, name) for pair in wide.index for name in _STATISTICS]
    index = pd.MultiIndex.from_tuples(rows, names=[*wide.index.names, "measure"])
    table = frames.wald_table(wide.to_numpy().ravel(), errors, fit.critical(alpha), index)
    return table.clip(0, 1).assign(std_error=errors)


def lineals_tables(fit: Fit[Lineals]) -> list[Table]:
    table = Table(
        "linearity",
        "Squared correlation ratios and squared correlations",
        linearity(fit),
        dict.fromkeys(_STATISTICS, ".4f"),
        "A regression is linear if the difference is 0.",
        _SHOWN_PAIRS,
        {"eta2": "Eta squared", "r2": "r squared"},
    )
    if len(table.frame) > _SHOWN_PAIRS:
        ranked = table.frame.sort_values("difference", ascending=False, kind="stable")
        table = replace(table, content=ranked, title=f"{table.title}, least linear first")
    record = convergence(fit)[["converged", "iterations"]].reset_index(drop=True)
    own = {"convergence": Table("convergence", "Convergence", record)}
    return [own.get(each.name, each) for each in set_tables(fit, [correlation_table(fit), table])]


def eigenvalues(fit: Fit[Kpl]) -> pd.DataFrame:
    spectra, sets = fit.estimator.spectra, len(fit.terms)
    columns = {
        "estimate": spectra.values / sets,
        "system": spectra.systems + 1,
        "component": spectra.components + 1,
        "mca": np.maximum(maxvar_spectrum(fit), 0.0) / sets,
    }
    return pd.DataFrame(columns, frames.dim_index(len(spectra.values)))


def horseshoe(fit: Fit[Kpl]) -> pd.DataFrame:
    found, shares = fit.estimator.horseshoe, fit.estimator.system_shares()
    columns = {
        "share_objects": found.objects,
        "share_categories": found.categories,
        "system": shares.argmax(axis=0) + 1,
        "share_system": shares.max(axis=0),
        "horseshoe": (found.objects >= _CURVED_OBJECTS) & (found.categories >= _CURVED_CATEGORIES),
    }
    return pd.DataFrame(columns, frames.dim_index(len(found.objects))).iloc[1:]


def kpl_tables(fit: Fit[Kpl]) -> list[Table]:
    title, headings = "All eigenvalues, beside those of MCA", {"estimate": "KPL", "mca": "MCA"}
    tables = [Table("eigenvalues", title, eigenvalues(fit), {}, "", _SHOWN_EIGENVALUES, headings)]
    if len(horseshoe(fit)):
        footnote = (
            "Objects, categories: the share of their scores that a polynomial of dimension 1 "
            "explains. In system: the share of the dimension that lies in that system."
        )
        headings = {
            "share_objects": "Objects",
            "share_categories": "Categories",
            "share_system": "In system",
        }
        title = "Is a dimension of MCA only a curve of dimension 1?"
        tables.append(Table("horseshoe", title, horseshoe(fit), {}, footnote, headings=headings))
    return set_tables(fit, tables + relation_tables(fit))


def homals_wording(fit: Fit[Homals]) -> Wording:
    estimator, (terms, given) = fit.estimator, terms_in_words(fit)
    normalization, references = _NORMALIZATIONS[estimator.standard], [GIFI_1990, DE_LEEUW_1997]
    paragraph = (
        f"We quantified {terms} by homogeneity analysis with alternating least squares (Gifi 1990; "
        f"de Leeuw, Michailides and Wang 1997){given}. The normalization was {normalization}."
    )
    if estimator.is_restricted:
        names = in_words(named_singles(fit), 20)
        paragraph += f" All dimensions share one scoring (rank one) of {names}."
    if any(term.is_block for term in fit.terms):
        paragraph += " The variables of a set add up (van der Burg, de Leeuw and Verdegaal 1988)."
        references.append(_VAN_DER_BURG_1988)
    return Wording(
        "Homogeneity analysis",
        paragraph,
        references,
        [
            ("Loss", f"{estimator.loss:.4f}, of at most {fit.ndim}"),
            ("Normalization", normalization),
        ],
        value_name="Mean discrimination",
        params_name="Quantifications",
        centroid_name=Wording.centroid_name + ", over the mean discrimination" * estimator.standard,
    )


def lineals_wording(fit: Fit[Lineals]) -> Wording:
    terms, given = terms_in_words(fit)
    return Wording(
        "Linearised regressions",
        f"We scored {terms} to make all bivariate regressions as linear as possible (de Leeuw "
        f"1988; de Leeuw, Michailides and Wang 1997){given}. The loss was the sum, over all "
        "ordered pairs, of the squared correlation ratio less the squared correlation. It was "
        "minimised from the scores of a dimension of multiple correspondence analysis.",
        (_DE_LEEUW_1988, DE_LEEUW_1997),
        value_name="Sum of the correlation ratios less the squared correlations",
    )


def kpl_wording(fit: Fit[Kpl]) -> Wording:
    terms, given = terms_in_words(fit, ",")
    share = fit.estimator.diagonal_share
    return Wording(
        "KPL diagonalisation of the Burt matrix",
        f"We approximated the Burt matrix of {terms}{given} by its KPL diagonalisation (de Leeuw, "
        "Michailides and Wang 1997). Each variable was given uncorrelated scorings, rotated so "
        "that the tables of all pairs were as nearly diagonal as possible in the least squares "
        "sense. The eigenvalues are those of the correlation matrices of matching scorings, "
        "divided by the number of variables.",
        (DE_LEEUW_1997,),
        [("Fit", f"{share:.1%} of the inertia between variables lies within the systems")],
    )


def horseshoe_notes(fit: Fit[Kpl]) -> list[str]:
    table = horseshoe(fit)
    return [
        f"Horseshoe: dimension {str(dim).removeprefix('dim')} of MCA is mostly a curve of "
        f"dimension 1, which explains {row.share_categories:.0%} of its category scores and "
        f"{row.share_objects:.0%} of its object scores. It need not be a trait of its own: one "
        "strong trait gives such a curve, and so do a few distinct groups of cases."
        for dim, row in table[table["horseshoe"]].iterrows()
    ]
