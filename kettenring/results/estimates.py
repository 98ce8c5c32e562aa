"""A fit's estimates and object scores with their errors, and the inference that all share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.levels import label
from kettenring.errors import Caution, KettenringError, check_choice, suggestion
from kettenring.inference.hypothesis import HypothesisTest, wald
from kettenring.inference.intervals import critical_value
from kettenring.inference.sandwich import Bread
from kettenring.inference.separation import near_ties
from kettenring.inference.stability import without_cases, without_categories
from kettenring.results import frames
from kettenring.results.cloud import Cloud
from kettenring.results.fit import Fit, kept
from kettenring.results.plane import (
    active_cloud,
    active_widening,
    aligned_map,
    map_cloud,
    warn_of_close_axes,
)
from kettenring.results.reliability import reach

Contrast = Mapping[tuple[str, object, int | str], float]

_TOO_OFTEN = "a test on single axes may reject too often"


def convergence(fit: Fit) -> pd.DataFrame:
    records = fit.estimator.records
    columns = ["converged", "iterations", "error", "starts", "starts_at_best", "certified"]
    rows = [[getattr(record, name) for name in [*columns, "history"]] for record in records]
    return pd.DataFrame(rows, frames.dim_index(len(rows)), [*columns, "history"])


def long_params(fit: Fit, alpha: float) -> pd.DataFrame:
    index, params = frames.long_index(fit.index, fit.ndim), fit.estimator.params
    errors = fit.errors.params
    critical = np.broadcast_to(reach(fit.support, fit.params_df, alpha), params.shape)
    if widening := active_widening(fit, fit.ndim):
        critical = critical * widening.stretch(params, errors)
    return frames.wald_table(params.ravel(), errors.ravel(), critical.ravel(), index)


def dimensions(fit: Fit, alpha: float = 0.05) -> pd.DataFrame:
    columns = dimension_columns(fit, alpha, value_doubt(fit))
    return pd.DataFrame(columns, frames.dim_index(len(fit.estimator.values)))


def dimension_columns(
    fit: Fit, alpha: float, doubt: tuple[np.ndarray, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return those of `dimensions`, given the `value_doubt`."""
    estimator, critical = fit.estimator, critical_value(alpha, fit.values_df)
    fit.warn_of_errors(on_axes=False)
    low, high = estimator.value_interval(*doubt, critical)
    columns = {"estimate": estimator.values, "std_error": fit.quiet_errors.values}
    columns |= {"conf_low": low, "conf_high": high, **estimator.value_shares()}
    if not fit.sample.sampling.is_simple:
        columns["design_effect"] = design_effects(fit)[1]
    return columns


def tie_effects(fit: Fit) -> tuple[Any, Any]:
    """Return `near_ties` on the scale of the values."""
    estimator = fit.estimator
    if estimator.neighbours is None or fit.gaps is None:
        return 0.0, 0.0
    wobbles = None
    if estimator.can_turn and not estimator.has_one_scoring:
        variances, squares = fit.quiet_errors.params**2, np.nan_to_num(estimator.params) ** 2
        wobbles = estimator.mass @ np.where(squares > 0, variances, 0) / (estimator.mass @ squares)
    excess, variance = near_ties(estimator.neighbours, fit.gaps, len(estimator.values), wobbles)
    return estimator.value_slopes * excess, estimator.value_slopes**2 * variance


def value_doubt(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors and the bias of the values for their intervals, which allow for ties."""
    errors, (excess, variance) = fit.quiet_errors, tie_effects(fit)
    if fit.estimator.has_one_scoring and len(errors.bias) > 1:
        # Only the sum of the values is optimised, so it is not known how they share the bias.
        variance = variance + np.nanmax(errors.bias**2, initial=0.0)
    widened = np.sqrt(errors.values**2 + variance * (errors.values > 1e-12))
    return widened, np.where(errors.bias == 0, 0.0, errors.bias - excess)


@kept("design_effects")
def design_effects(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return those of the parameters, and those of the values."""
    return fit.quiet_delta.design_effects()


def covariance(fit: Fit) -> np.ndarray:
    """Return that of all parameters. It is large, so only a saved fit keeps it."""
    return fit.kept["covariance"] if "covariance" in fit.kept else fit.delta.covariance()


def params_cloud(fit: Fit) -> Cloud:
    def spread(axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        errors = fit.errors.params[:, axes]
        return errors, _across(fit, *sorted(axes)) if len(axes) == 2 else np.zeros(len(errors))

    is_map = fit.estimator.map.shape == fit.estimator.params.shape
    aligned = (lambda axes: aligned_map(fit, *axes)) if is_map else None
    return active_cloud(fit, fit.params, spread, aligned)


def ellipses(
    fit: Fit, alpha: float, dims: Sequence[int], simultaneous: bool, align: str
) -> pd.DataFrame:
    """Return those of the parameters. A plane is that of the map, where the two differ."""
    is_map = align == "plane" and fit.estimator.has_one_scoring and fit.estimator.can_turn
    cloud = map_cloud(fit) if is_map else params_cloud(fit)
    return cloud.ellipses(fit.plane(dims, cloud.points.shape[1]), alpha, simultaneous, align)


@kept("across")
def _across(fit: Fit, first: int, second: int) -> np.ndarray:
    own = fit.delta.own
    return own.covariances(own.params[first], own.params[second])


def wald_test(fit: Fit, contrasts: Contrast | Sequence[Contrast]) -> HypothesisTest:
    rows = list(contrasts) if isinstance(contrasts, Sequence) else [contrasts]
    if not rows or not all(map(_is_contrast, rows)):
        raise KettenringError("Give each contrast as a dict from (term, level, dim) to a number.")
    test = _wald(fit, rows, "the contrasts are 0")
    warn_of_close_axes(fit, _TOO_OFTEN, of_scores=True)
    return test


def merge_test(
    fit: Fit, term: str, levels: Sequence[object], dims: Sequence[int] | None
) -> HypothesisTest:
    levels = list(dict.fromkeys([levels] if np.isscalar(levels) else levels))
    found = [_position(fit, term, level) for level in levels]
    if not 1 < len(found) < np.count_nonzero(fit.index.get_level_values(0) == term):
        raise KettenringError(
            f"Name two or more levels of {term!r}, but not all. To ask whether the whole term "
            "matters, use test_partial_independence()."
        )
    dims = range(1, fit.ndim + 1) if dims is None else np.ravel(dims).tolist()
    rows: list[Contrast] = [
        {(term, levels[0], dim): 1.0, (term, level, dim): -1.0}
        for dim in dims
        for level in levels[1:]
    ]
    names = " and ".join(map(label, levels))
    test = _wald(fit, rows, f"the levels {names} of {term} have the same scores")
    if len(dims) < fit.ndim:  # levels that coincide on all axes do so however those turn
        warn_of_close_axes(fit, _TOO_OFTEN, of_scores=True)
    return test


def _position(fit: Fit, term: str, level: object) -> int:
    terms = fit.index.get_level_values(0)
    if term not in terms:
        raise KettenringError(f"The fit has no term {term!r}.{suggestion(term, terms)}")
    levels = fit.index.get_level_values(1)
    found = np.flatnonzero((terms == term) & (levels == label(level)))
    if not len(found):
        hint = suggestion(level, levels[terms == term])
        raise KettenringError(f"{term!r} has no level {level!r}.{hint}")
    return int(found[0])


def _wald(fit: Fit, rows: Sequence[Contrast], null: str) -> HypothesisTest:
    weights = np.zeros((len(rows), *fit.estimator.params.shape))
    for row, contrast in zip(weights, rows, strict=True):
        for (term, level, dim), coefficient in contrast.items():
            row[_position(fit, term, level), fit.axis(dim)] += coefficient
    used = weights.any(axis=0)  # so that a NaN elsewhere does no harm
    if "covariance" in fit.kept:
        among = covariance(fit)[np.ix_(used.ravel(), used.ravel())]
    else:
        own = fit.delta.own
        moves = np.zeros((used.sum(), max(bread.columns.stop for bread in own.params)))
        for move, (position, axis) in zip(moves, np.argwhere(used), strict=True):
            move[own.params[axis].columns] = own.params[axis].matrix[position]
        among = own.covariance(Bread(moves))
    hidden = _hidden_covariance(fit, weights)
    weights, estimates = weights[:, used], fit.estimator.params[used]
    return wald(
        weights @ estimates, weights @ among @ weights.T + hidden, fit.sample.sampling.df, null
    )


def _hidden_covariance(fit: Fit, weights: np.ndarray) -> np.ndarray:
    """Return what to add to the covariance of contrasts that lie within one weak variate.

    Such a contrast is 0 whatever the variate's length, so it is tested as if on the scores before
    their scaling, as in Fieller's method. Otherwise the noise of an unrelated term, blown up to
    unit variance, would pass for a difference.
    """
    hidden, variances = np.zeros((len(weights),) * 2), fit.estimator.length_variances()
    if variances is None:
        return hidden
    estimates, counts = (
        (weights * fit.estimator.params).sum(axis=(1, 2)),
        (weights != 0).sum((1, 2)),
    )
    for term, axis in np.argwhere(variances):
        block = fit.sample.design.layout.blocks[term]
        if (is_within := (weights[:, block, axis] != 0).sum(axis=1) == counts).any():
            is_simple = fit.sample.sampling.is_simple
            effect = (
                1.0 if is_simple else np.nan_to_num(design_effects(fit)[0][block, axis], nan=1.0)
            )
            own = estimates * is_within
            hidden += np.outer(own, own) * variances[term, axis] * np.mean(effect)
    return hidden


def _is_contrast(row: object) -> bool:
    return (
        isinstance(row, Mapping)
        and len(row) > 0
        and all(isinstance(key, tuple) and len(key) == 3 for key in row)
        and all(isinstance(coefficient, Real) for coefficient in row.values())
    )


def without_objects(fit: Fit) -> pd.DataFrame:
    sample, purpose = fit.sample, "Leaving out objects"
    chunk, frame = sample.unmerged(purpose), sample.data(purpose)
    changes = without_cases(sample, fit.estimator, fit.delta.linearization, chunk)
    return changes_table(fit, frames.on_rows(changes.T, chunk.position, frame), frame.index)


def without_levels(fit: Fit) -> pd.DataFrame:
    changes = without_categories(fit.sample, fit.estimator, fit.delta.linearization)
    return changes_table(fit, changes, fit.index[fit.sample.design.layout.indicators])


def changes_table(fit: Fit, changes: np.ndarray, index: pd.Index) -> pd.DataFrame:
    names = [*frames.dim_index(len(fit.estimator.values)), "displacement"]
    return pd.DataFrame(changes, index=index, columns=names[: changes.shape[1]])


def leave_out(fit: Fit, what: str) -> pd.DataFrame:
    ways = fit.outline.omissions(fit)
    check_choice("what", what, ways)
    return ways[what](fit)


@dataclass(frozen=True)
class Scored:
    """Scores and perhaps their errors, with a function that gives the rows they belong to."""

    scores: pd.DataFrame
    errors: pd.DataFrame | None
    rows: Callable[[], pd.DataFrame]

    def augmented(self) -> pd.DataFrame:
        frame, added = self.rows(), self.scores
        if self.errors is not None:
            added = frames.with_errors(added, self.errors)
        while set(added.columns) & set(frame.columns):
            added = added.add_prefix(".")
        return frame.assign(**{name: added[name].to_numpy() for name in added})


def score_rows(fit: Fit, new: Any = None, unseen: str = "raise", se_fit: bool = False) -> Scored:
    """Score `new` rows of cases, or for None the fitted ones."""
    (chunk, frame), errors = fit.sample.coded_rows(new, unseen), None
    if se_fit:
        found = fit.estimator.score_errors(fit.delta.linearization, fit.delta.meat, chunk)
        if (has_gaps := fit.sample.has_gaps(chunk)).any():
            note = "The score of a row with gaps has no error, as its own answers are not known."
            found = np.where(has_gaps, np.nan, found)
            fit.warn_once([Caution(note)])
        errors = frames.on_frame(found, chunk, frame)
    scores = frames.on_frame(fit.estimator.shown_scores(chunk), chunk, frame)
    return Scored(scores, errors, lambda: frame)
