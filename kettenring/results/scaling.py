"""The result of optimal scaling for an aspect."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.errors import Caution, KettenringError, in_words, listing
from kettenring.estimators.scaling import Scaling, path_estimates
from kettenring.inference.sandwich import meats
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.provenance import Method
from kettenring.results.transformations import Transformations
from kettenring.solvers.aspects import Path
from kettenring.solvers.likelihood import LEAST_UNIQUENESS, FactorLikelihood

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DE_LEEUW_1997 = (
    "de Leeuw, J., Michailides, G. and Wang, D. Y. (1997). Correspondence and component analysis. "
    "UCLA Department of Statistics Papers."
)
_MOST_IN_SUMMARY, _MOST_IN_TABLE = 900, 5_000  # equations x variables of a path model


class SingleScaling(Transformations):
    """A result with one scoring of each variable."""

    _estimator: Scaling

    def __init__(self, estimator: Scaling, call: str, notes: Iterable[str] = ()) -> None:
        notes = [*notes, *estimator.degeneracy_notes, *estimator.order_notes]
        super().__init__(estimator, call, notes)

    def _relation_tables(self) -> list[Table]:
        correlations = super()._relation_tables()[0]
        title = correlations.title.replace("variates, dimension 1", "scored variables")
        return [replace(correlations, title=title)]

    def _scaling_sentence(self, aim: str) -> str:
        design = self._sample.design
        given = in_words((term.name for term in design.given), 20)
        sentence = (
            f"We scored {in_words((term.name for term in design.terms), 20)}"
            f"{f', with {given} partialled out,' if given else ''} to mean 0 and variance 1 by "
            f"{aim} (de Leeuw, Michailides and Wang 1997)."
        )
        if self._estimator.cones:
            sentence += (
                " Ordinal and monotone terms kept their order, and the standard errors are "
                "conditional on the levels that this tied."
            )
        return sentence

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        """One column of scores needs no map, and one value no scree plot."""
        traced = self._transformation_figures()
        needless = [("map",), ("scree",), ("scores",) if traced else ()]
        others = [
            (text, f) for text, f in super()._figures() if getattr(f, "args", 0) not in needless
        ]
        return traced + others


class OptimalScalingResult(SingleScaling):
    """Scores of mean 0 and variance 1 that optimise an aspect, whose value is in `dimensions`.

    `correlations()` has the correlations of the scored variables, and ``plot("transformations")``
    draws the scores. For `smc`, `sum_smc` and `path`, ``tidy("coefficients")`` and
    ``tidy("equations")`` have the standardized coefficients and each R squared. The object
    scores are the standardized sum of the variables, each turned to agree with the others.
    """

    _value_name = "Value of the aspect"
    _aspect: str

    def __init__(self, estimator: Scaling, aspect: str, call: str) -> None:
        self._set(_aspect=aspect)
        super().__init__(estimator, call, _heywood_cases(estimator))

    @property
    def _short_name(self) -> str:
        name = self._aspect if len(self._aspect) <= 24 else self._aspect.partition("(")[0]
        return name.upper() if name.isidentifier() else name

    @property
    def _definition(self) -> str:
        definition = self._estimator.criterion.definition
        if self._estimator.penalty is None:
            return definition
        return definition.replace(", minimised", ", less twice the mean log Jacobian, minimised")

    def _facts(self) -> list[tuple[str, str]]:
        call, *others = super()._facts()
        return [call, ("Aspect", self._definition), *others]

    def _method(self) -> Method:
        paragraph = (
            f"{self._scaling_sentence('optimal scaling')} The aspect was {self._definition}."
        )
        return Method("Optimal scaling", paragraph, (DE_LEEUW_1997,))

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        if not isinstance(self._estimator.criterion, Path):
            return super()._components()
        ours = {"equations": self._equations, "coefficients": self._coefficients}
        return super()._components() | ours

    @property
    def _path(self) -> Path:
        assert isinstance(self._estimator.criterion, Path)
        return self._estimator.criterion

    @cached_property
    def _path_estimates(self) -> np.ndarray:
        """The estimates above their errors: each R squared, and then the coefficients."""
        if len(self._path.equations) * len(self._terms) > _MOST_IN_TABLE:
            raise KettenringError(
                "The model has too many coefficients for their errors. Use correlations()."
            )
        found = path_estimates(self._estimator, self._checked_delta().linearization, self._path)
        (meat,) = meats(self._sample, [found.scores])
        return np.array([found.estimates, found.bread.errors(meat)])

    def _equations(self, alpha: float) -> pd.DataFrame:
        index = self._term_index[[target for target, _ in self._path.equations]].rename("target")
        estimates, errors = self._path_estimates[:, : len(index)]
        table = frames.wald_table(estimates, errors, self._critical(alpha), index)
        return table.assign(**{end: table[end].clip(0, 1) for end in ("conf_low", "conf_high")})

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        names, equations = self._term_index, self._path.equations
        pairs = [(names[target], names[each]) for target, others in equations for each in others]
        index = pd.MultiIndex.from_tuples(pairs, names=["target", "term"])
        estimates, errors = self._path_estimates[:, len(equations) :]
        return frames.wald_table(estimates, errors, self._critical(alpha), index)

    def _relation_tables(self) -> list[Table]:
        tables, criterion = super()._relation_tables(), self._estimator.criterion
        if isinstance(criterion, FactorLikelihood):
            tables.append(self._factor_table(criterion))
        if isinstance(criterion, Path):
            if len(criterion.equations) * len(self._terms) > _MOST_IN_SUMMARY:
                return tables
            footnote = "The errors count the estimation of the scores."
            if self._whitening.ranks.max() > 1:
                footnote += (
                    " Free scores push a coefficient away from 0, so an interval that excludes 0 "
                    "is not a test that the term matters."
                )
            if len(criterion.equations) > 1:
                title = "Squared multiple correlations"
                tables.append(Table("equations", title, self._equations(0.05)))
            coefficients = self._coefficients(0.05)
            title = "Standardized coefficients"
            tables.append(Table("coefficients", title, coefficients, footnote=footnote))
        return tables

    def _factor_table(self, criterion: FactorLikelihood) -> Table:
        fit = criterion.fit(self.correlations().to_numpy())
        loadings = fit.loadings * np.where(fit.loadings.sum(axis=0) < 0, -1, 1)
        columns = {f"factor {number + 1}": each for number, each in enumerate(loadings.T)}
        table = pd.DataFrame(columns | {"uniqueness": np.exp(fit.logs)}, index=self._term_index)
        footnote = "Unrotated maximum likelihood estimates, without standard errors."
        return Table("factors", "Factor loadings", table, footnote=footnote)


def _heywood_cases(estimator: Scaling) -> list[str]:
    if not isinstance(estimator.criterion, FactorLikelihood):
        return []
    logs = estimator.criterion.fit(estimator.stationary(0)[0].correlations).logs
    floored = np.flatnonzero(np.exp(logs) < 1.0001 * LEAST_UNIQUENESS)
    if not len(floored):
        return []
    return [
        Caution(
            f"The uniqueness of {listing(estimator.sample.design.terms[j].name for j in floored)} "
            f"is at its floor of {LEAST_UNIQUENESS} (a Heywood case), and the errors take it as "
            "fixed there. The model may have too many factors, or too few variables."
        )
    ]
