"""A fit's estimates, their errors, and the inference that every method shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.levels import label
from kettenring.design.sample import Sample
from kettenring.errors import KettenringError, check_choice, suggestion, warn
from kettenring.inference.delta import Delta, Errors
from kettenring.inference.estimator import Estimator
from kettenring.inference.hypothesis import HypothesisTest, wald
from kettenring.inference.intervals import critical_value, value_interval
from kettenring.inference.sandwich import Bread
from kettenring.results import frames
from kettenring.results.frozen import Frozen

if TYPE_CHECKING:
    from kettenring.results.bootstrap import BootstrapResult

Contrast = Mapping[tuple[str, object, int | str], float]


class Estimates(Frozen):
    """Parameters and dimensions with their standard errors, which are computed on first use."""

    _kept_caches: tuple[str, ...] = ("_errors",)
    _sample: Sample
    _estimator: Estimator
    _index: pd.MultiIndex
    _call: str
    _notes: tuple[str, ...]

    def __init__(
        self,
        sample: Sample,
        estimator: Estimator,
        index: pd.MultiIndex,
        call: str,
        notes: Iterable[str] = (),
    ) -> None:
        notes = (*sample.notes, *notes)
        self._set(_sample=sample, _estimator=estimator, _index=index, _call=call, _notes=notes)
        warn(notes)

    @property
    def nobs(self) -> int | float:
        """The number of cases used: the sum of the counts."""
        cases = self._sample.sampling.nobs
        return int(cases) if cases.is_integer() else cases

    @property
    def converged(self) -> bool:
        """Whether every solver converged."""
        return all(record.converged for record in self._estimator.records)

    @property
    def convergence(self) -> pd.DataFrame:
        """The optimiser's record by dimension. It has no rows for a direct solution.

        `error` is how far the stationary equations are from holding, `starts_at_best` counts the
        starts that reached the best value, `certified` says whether that value is proved to be
        the global optimum (None if there is no such proof for the criterion), and `history`
        holds the value after each iteration.
        """
        records = self._estimator.records
        columns = ["converged", "iterations", "error", "starts", "starts_at_best", "certified"]
        rows = [[getattr(record, name) for name in [*columns, "history"]] for record in records]
        return pd.DataFrame(rows, frames.dim_index(len(rows)), [*columns, "history"])

    @property
    def params(self) -> pd.DataFrame:
        """The estimates, by (term, level) and dimension."""
        return frames.wide(self._estimator.params, self._index)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`. NaN, with a note, where theory supports none."""
        return frames.wide(self._errors.params, self._index)

    @property
    def dimensions(self) -> pd.DataFrame:
        """The value of each dimension, with its error and a bias-corrected 95% interval."""
        return self._dimensions(0.05)

    @property
    def design_effects(self) -> pd.DataFrame:
        """The variance of `params` over that in a simple random sample of as many cases."""
        return frames.wide(self._design_effects[0], self._index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `conf_low` and `conf_high` by (term, level, dim), at the level 1 - alpha.

        Under a sampling design the intervals use t on the design's degrees of freedom.
        """
        return self._long(alpha)[["conf_low", "conf_high"]]

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of all parameters, by (term, level, dim) both ways."""
        index = frames.long_index(self._index, self._ndim)
        return pd.DataFrame(self._checked_delta().covariance(), index=index, columns=index)

    def ellipses(
        self, alpha: float = 0.05, dims: Sequence[int] = (1, 2), simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return a confidence ellipse for each category in the plane of `dims`.

        The columns are the centre `x`, `y`, the half axes `semi_major`, `semi_minor`, and the
        `angle` of the major axis in degrees. Simultaneous ellipses all cover their points at once
        with probability at least 1 - alpha (Bonferroni).
        """
        axes, covariances = frames.plane(dims, self._ndim), np.zeros(len(self._index))
        if len(axes) == 2:
            first, second = (self._delta.linearization.params[axis] for axis in axes)
            covariances = first.covariances(self._delta.meat, second)
        return frames.ellipse_table(
            self._estimator.params[:, axes],
            self._errors.params[:, axes],
            covariances,
            self._index,
            alpha=alpha,
            df=self._sample.sampling.df,
            simultaneous=simultaneous,
        )

    def wald_test(self, contrasts: Contrast | Sequence[Contrast]) -> HypothesisTest:
        """Test that linear combinations of the parameters are all 0.

        Parameters
        ----------
        contrasts : dict, or list of dict
            Each maps (term, level, dim) to a coefficient, as in
            ``{("age", "20-25", 1): 1, ("age", "25-30", 1): -1}``.
        """
        rows = list(contrasts) if isinstance(contrasts, Sequence) else [contrasts]
        if not rows or not all(map(_is_contrast, rows)):
            raise KettenringError(
                "Give each contrast as a dict from (term, level, dim) to a number."
            )
        return self._wald(rows, "the contrasts are 0")

    def test_merge(
        self, term: str, levels: Sequence[object], *, dims: Sequence[int] | None = None
    ) -> HypothesisTest:
        """Test whether some levels of a term have the same scores, so that they may be merged.

        The Wald test covers all fitted dimensions, or `dims`.
        """
        levels = list(dict.fromkeys([levels] if np.isscalar(levels) else levels))
        found = [self._position(term, level) for level in levels]
        if not 1 < len(found) < np.count_nonzero(self._index.get_level_values(0) == term):
            raise KettenringError(
                f"Name two or more levels of {term!r}, but not all. To ask whether the whole term "
                "matters, use test_partial_independence()."
            )
        dims = range(1, self._ndim + 1) if dims is None else np.ravel(dims).tolist()
        rows: list[Contrast] = [
            {(term, levels[0], dim): 1.0, (term, level, dim): -1.0}
            for dim in dims
            for level in levels[1:]
        ]
        names = " and ".join(map(label, levels))
        return self._wald(rows, f"the levels {names} of {term} have the same scores")

    def bootstrap(
        self, n_resamples: int = 999, rng: Any = None, *, method: str = "bootstrap"
    ) -> BootstrapResult:
        """Refit resampled cases, or clusters within strata, and align each fit with this one.

        Parameters
        ----------
        n_resamples : int
        rng : int or numpy.random.Generator, optional
            The default is a fixed seed.
        method : {"bootstrap", "half"}
            "half" is Hartigan's half-sampling.
        """
        from kettenring.results.bootstrap import BootstrapResult

        check_choice("method", method, ("bootstrap", "half"))
        return BootstrapResult(self, n_resamples, rng, half=method == "half")

    def tidy(self, component: str = "params", *, alpha: float = 0.05) -> pd.DataFrame:
        """Return a long table with `estimate`, `std_error`, `conf_low` and `conf_high`.

        Parameters
        ----------
        component : str
            "params", "dimensions", or another part of the fit that has errors, such as
            "discrimination". An unknown name gets a list of those that this result has.
        alpha : float
            One minus the level of the intervals.
        """
        components = self._components()
        check_choice("component", component, components)
        return components[component](alpha).reset_index()

    def glance(self) -> pd.DataFrame:
        """Return one row that describes the fit."""
        values = {f"dim{dim + 1}": value for dim, value in enumerate(self._estimator.values)}
        row = {"nobs": self.nobs, "ndim": self._ndim, "converged": self.converged, **values}
        return pd.DataFrame([row | self._glance()])

    def _glance(self) -> dict[str, Any]:
        return {}

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        return {"params": self._long, "dimensions": self._dimensions}

    def _shares(self) -> dict[str, np.ndarray]:
        """Return further columns of `dimensions`."""
        return {}

    @property
    def _ndim(self) -> int:
        return self._estimator.params.shape[1]

    @cached_property
    def _delta(self) -> Delta:
        return Delta(self._sample, self._estimator)

    @cached_property
    def _errors(self) -> Errors:
        errors = self._delta.errors()
        warn(errors.notes)
        return errors

    def _checked_delta(self) -> Delta:
        """Return the delta method, once its warnings are out."""
        _ = self._errors
        return self._delta

    @cached_property
    def _design_effects(self) -> tuple[np.ndarray, np.ndarray]:
        return self._checked_delta().design_effects()

    def _critical(self, alpha: float) -> float:
        return critical_value(alpha, self._sample.sampling.df)

    def _long(self, alpha: float) -> pd.DataFrame:
        index, critical = frames.long_index(self._index, self._ndim), self._critical(alpha)
        estimates = self._estimator.params.ravel()
        return frames.wald_table(estimates, self._errors.params.ravel(), critical, index)

    def _dimensions(self, alpha: float) -> pd.DataFrame:
        estimator, critical, errors = self._estimator, self._critical(alpha), self._errors
        values = estimator.values
        table = frames.wald_table(values, errors.values, critical, frames.dim_index(len(values)))
        table["conf_low"], table["conf_high"] = value_interval(
            values,
            errors.values,
            errors.bias,
            critical,
            log_scale=estimator.log_scale,
            bounds=estimator.bounds,
        )
        table = table.assign(**self._shares())
        if not self._sample.sampling.is_simple:
            table["design_effect"] = self._design_effects[1]
        return table

    def _position(self, term: str, level: object) -> int:
        terms = self._index.get_level_values(0)
        if term not in terms:
            raise KettenringError(f"The fit has no term {term!r}.{suggestion(term, terms)}")
        levels = self._index.get_level_values(1)
        found = np.flatnonzero((terms == term) & (levels == label(level)))
        if not len(found):
            hint = suggestion(level, levels[terms == term])
            raise KettenringError(f"{term!r} has no level {level!r}.{hint}")
        return int(found[0])

    def _wald(self, rows: Sequence[Contrast], null: str) -> HypothesisTest:
        delta = self._checked_delta()
        breads, size = delta.linearization.params, delta.linearization.scores.size
        estimates, matrix = np.zeros(len(rows)), np.zeros((len(rows), size))
        for row, contrast in enumerate(rows):
            for (term, level, dim), coefficient in contrast.items():
                position, axis = self._position(term, level), frames.dim_position(dim, self._ndim)
                estimates[row] += coefficient * self._estimator.params[position, axis]
                matrix[row, breads[axis].columns] += coefficient * breads[axis].matrix[position]
        covariance = Bread(matrix).covariance(delta.meat)
        return wald(estimates, covariance, self._sample.sampling.df, null)


def _is_contrast(row: object) -> bool:
    return (
        isinstance(row, Mapping)
        and len(row) > 0
        and all(isinstance(key, tuple) and len(key) == 3 for key in row)
        and all(isinstance(coefficient, Real) for coefficient in row.values())
    )
