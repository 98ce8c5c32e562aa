"""What `optimal_scaling` and `princals` say about themselves, and their tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError
from kettenring.methods.scaling.criteria import Path
from kettenring.methods.scaling.estimator import AspectScaling, path_estimates
from kettenring.methods.scaling.princals import Princals, PrincalsLinearization
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.fit import Fit, Wording, kept
from kettenring.results.plane import widened_table
from kettenring.results.provenance import DE_LEEUW_1997
from kettenring.sets.result import TRANSFORMED
from kettenring.sets.tables import correlation_table, set_tables, terms_in_words

_MOST_IN_SUMMARY, _MOST_IN_TABLE = 900, 5_000  # equations x variables of a path model


def _scaling_sentence(fit: Fit, aim: str) -> str:
    terms, given = terms_in_words(fit, ",")
    sentence = (
        f"We scored {terms}{given} to mean 0 and variance 1 by "
        f"{aim} (de Leeuw, Michailides and Wang 1997)."
    )
    if fit.estimator.cones:
        sentence += (
            " Ordinal and monotone terms kept their order, and the standard errors are "
            "conditional on the levels that this tied."
        )
    return sentence


def aspect_wording(fit: Fit[AspectScaling]) -> Wording:
    definition, name = fit.estimator.criterion.definition, fit.details["aspect"]
    if fit.estimator.penalty is not None:
        definition = definition.replace(
            ", minimised", ", less twice the mean log Jacobian, minimised"
        )
    name = name if len(name) <= 24 else name.partition("(")[0]
    return Wording(
        "Optimal scaling",
        f"{_scaling_sentence(fit, 'optimal scaling')} The aspect was {definition}.",
        (DE_LEEUW_1997,),
        [("Aspect", definition)],
        value_name="Value of the aspect",
        short_name=name.upper() if name.isidentifier() else name,
    )


def princals_wording(fit: Fit) -> Wording:
    paragraph = (
        f"{_scaling_sentence(fit, 'nonlinear principal component analysis')} The scores "
        f"optimise {fit.estimator.criterion.definition.removesuffix(', maximised')}."
    )
    return Wording("Nonlinear principal component analysis", paragraph, (DE_LEEUW_1997,))


def aspect_components(fit: Fit[AspectScaling]) -> dict[str, Any]:
    own = {"equations": _equations, "coefficients": _coefficients} if _paths(fit) else {}
    return {**TRANSFORMED.components(fit), **own}


def _paths(fit: Fit[AspectScaling]) -> Sequence[tuple[int, Sequence[int]]]:
    """Return the target and the predictors of each regression, if the aspect has any."""
    criterion = fit.estimator.criterion
    return criterion.equations if isinstance(criterion, Path) else ()


@kept("paths")
def _path_estimates(fit: Fit) -> np.ndarray:
    """The estimates above their errors: each R squared, and then the coefficients."""
    if len(_paths(fit)) * len(fit.terms) > _MOST_IN_TABLE:
        raise KettenringError(
            "The model has too many coefficients for their errors. Use correlations()."
        )
    found = path_estimates(
        fit.estimator, fit.delta.linearization, cast(Path, fit.estimator.criterion)
    )

    return np.array([found.estimates, fit.delta.derived_errors(found)])


def _equations(fit: Fit, alpha: float) -> pd.DataFrame:
    index = fit.term_index[[target for target, _ in _paths(fit)]].rename("target")
    estimates, errors = _path_estimates(fit)[:, : len(index)]
    table = frames.wald_table(estimates, errors, fit.critical(alpha), index)
    return table.assign(**{end: table[end].clip(0, 1) for end in ("conf_low", "conf_high")})


def _coefficients(fit: Fit, alpha: float) -> pd.DataFrame:
    names, equations = fit.term_index, _paths(fit)
    pairs = [(names[target], names[each]) for target, others in equations for each in others]
    index = pd.MultiIndex.from_tuples(pairs, names=["target", "term"])
    estimates, errors = _path_estimates(fit)[:, len(equations) :]
    return frames.wald_table(estimates, errors, fit.critical(alpha), index)


_factors = kept("factors")(lambda fit: fit.estimator.factors())  # Box-Cox needs the rows for them


def aspect_tables(fit: Fit[AspectScaling]) -> list[Table]:
    tables, equations = [correlation_table(fit, of="scored variables")], len(_paths(fit))
    if factors := _factors(fit):
        columns = {f"factor {number}": each for number, each in enumerate(factors[0].T, 1)}
        table = pd.DataFrame(columns | {"uniqueness": factors[1]}, index=fit.term_index)
        footnote = "Unrotated maximum likelihood estimates, without standard errors."
        tables.append(Table("factors", "Factor loadings", table, footnote=footnote))
    if 0 < equations * len(fit.terms) <= _MOST_IN_SUMMARY:
        footnote = "The errors count the estimation of the scores."
        if fit.estimator.whitening.ranks.max() > 1:
            footnote += (
                " Free scores push a coefficient away from 0, so an interval that excludes 0 is "
                "not a test that the term matters."
            )
        if equations > 1:
            tables.append(
                Table("equations", "Squared multiple correlations", _equations(fit, 0.05))
            )
        table = _coefficients(fit, 0.05)
        tables.append(Table("coefficients", "Standardized coefficients", table, footnote=footnote))
    return set_tables(fit, tables)


def loadings(fit: Fit[Princals]) -> pd.DataFrame:
    return frames.wide(fit.estimator.loadings, fit.term_index)


def cronbach_alpha(fit: Fit[Princals]) -> pd.Series:
    terms, values = len(fit.terms), fit.estimator.values
    alpha = terms / (terms - 1) * (1 - 1 / values)
    return pd.Series(alpha, frames.dim_index(len(values)), name="cronbach_alpha")


def variance_accounted(fit: Fit) -> pd.DataFrame:
    squares = loadings(fit) ** 2
    return squares.assign(total=squares.sum(axis=1))


@kept("loadings")
def _loading_errors(fit: Fit[Princals]) -> np.ndarray:
    linear = cast(PrincalsLinearization, fit.delta.linearization)
    return np.column_stack([bread.errors(fit.delta.meat) for bread in linear.loadings])


def long_loadings(fit: Fit, alpha: float) -> pd.DataFrame:
    """Intervals for loadings, which are correlations, are made on Fisher's z scale."""
    index = pd.MultiIndex.from_product(
        [fit.term_index, frames.dim_index(len(fit.estimator.values))]
    )
    estimates, errors = fit.estimator.loadings, _loading_errors(fit)
    return frames.on_fisher_scale(widened_table(fit, estimates, errors, alpha, index))


def princals_tables(fit: Fit[Princals]) -> list[Table]:
    table = frames.with_errors(loadings(fit), frames.wide(_loading_errors(fit), fit.term_index))
    alphas = f"Cronbach's alpha: {', '.join(f'{alpha:.3f}' for alpha in cronbach_alpha(fit))}."
    own = [
        Table("loadings", "Loadings, with standard errors", table),
        Table(
            "variance_accounted", "Variance accounted for", variance_accounted(fit), footnote=alphas
        ),
        correlation_table(fit, of="scored variables"),
    ]
    return set_tables(fit, own)
