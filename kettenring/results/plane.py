"""A fit's map, with its errors axis by axis and up to a rotation in the plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from kettenring.errors import Caution
from kettenring.inference.plane import along_line, planes, without_turn
from kettenring.inference.sandwich import Bread
from kettenring.inference.separation import CLOSE_AXES, WIDENED, unstable_plane
from kettenring.inference.widening import Widening
from kettenring.results import frames
from kettenring.results.cloud import Cloud, Spread, matrices, spread_in, spread_of
from kettenring.results.fit import Fit, kept
from kettenring.results.ties import is_tied_plane, tied_covariances


def active_cloud(fit: Fit, points: pd.DataFrame, spread: Spread, aligned: Spread | None) -> Cloud:
    """Return a cloud of the parameters, or of other points of the same categories.

    `aligned` is asked for planes with the lower axis first only.
    """
    turned = partial(in_plane, fit, aligned) if aligned and fit.estimator.can_turn else None
    if not fit.estimator.is_direct:
        spread = partial(_with_lines, fit, points, spread)
        turned = turned and partial(_with_lines, fit, points, turned)
    df, widening = partial(_df, fit, points.shape), partial(active_widening, fit, points.shape[1])
    return Cloud(points, spread, df, True, fit.support, turned, widening)


def map_widening(fit: Fit) -> Widening | None:
    """Return that of any points on a map that can be rotated."""
    if not fit.estimator.can_turn or fit.gaps is None:
        return None
    units = min(fit.sizes[1, -1], fit.sample.sampling.df + 1)  # replicates hide their clusters
    return Widening(fit.gaps, max(units, 1.0), partial(_sharpness, fit))


def active_widening(fit: Fit, ndim: int) -> Widening | None:
    """Return that of the categories in `ndim` columns, if those are the axes of the map."""
    if (found := map_widening(fit)) is None or ndim != fit.estimator.map.shape[1]:
        return None
    found = replace(found, is_restricted=not fit.estimator.is_direct)
    parts = [part for term in fit.terms for part in term.parts]
    is_category = [part.is_factor or part.is_fuzzy for part in parts for _ in part.labels]
    if len(fit.terms) != 2 or len(is_category) != len(fit.index):
        return found
    sizes = fit.support.cases * is_category  # numbers have no cells, and each has its own units
    return replace(found, term=np.asarray(fit.index.codes[0], int), sizes=sizes)


def _sharpness(fit: Fit, axis: int, other: int) -> float:
    estimator = fit.estimator
    if other != axis:
        errors = aligned_map(fit, *sorted((axis, other)))[0][:, int(axis > other)]
    elif estimator.has_one_scoring:
        errors = _spread(fit, axis)[0][:, 0]
    else:
        errors = fit.quiet_errors.params[:, axis]
    known = np.isfinite(errors + estimator.map[:, axis])
    mass, points = estimator.mass[known], estimator.map[known, axis]
    return float(mass @ points**2 / max(mass @ errors[known] ** 2, 1e-200))


def widened_table(
    fit: Fit, estimates: np.ndarray, errors: np.ndarray, alpha: float, index: pd.Index
) -> pd.DataFrame:
    """Return the long `wald_table` of loadings, which have a column for each axis of the map."""
    critical = np.full(errors.shape, fit.critical(alpha))
    if widening := map_widening(fit):
        critical *= widening.stretch(estimates, errors)
    return frames.wald_table(estimates.ravel(), errors.ravel(), critical.ravel(), index)


def warn_of_unwidened(fit: Fit, component: str, *, of_scores: bool = False) -> None:
    """Warn of close axes, where the fit only notes them because it widens its coordinates'."""
    warn_of_close_axes(fit, f"the intervals of {component!r} may be too narrow", of_scores)


def warn_of_close_axes(fit: Fit, effect: str, of_scores: bool) -> None:
    """Make that note a warning, but not for results `of_scores` if one scoring serves all axes."""
    if not fit.estimator.is_widened or (of_scores and fit.estimator.has_one_scoring):
        return
    notes = fit.quiet_errors.on_axes
    if close := next((n for n in notes if n.startswith(CLOSE_AXES) and WIDENED in n), None):
        fit.warn_once([Caution(f"{close.partition(WIDENED)[0]}{effect}.")])


def map_cloud(fit: Fit) -> Cloud:
    """Return the points of `Estimator.map`."""
    points = frames.wide(fit.estimator.map, fit.index)

    def spread(axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        fit.warn_of_errors(on_axes=True)
        return _spread(fit, *axes)

    return active_cloud(fit, points, spread, lambda axes: aligned_map(fit, *axes))


def _df(fit: Fit, shape: tuple[int, int]) -> np.ndarray:
    return np.broadcast_to(fit.params_df, shape)


def _with_lines(
    fit: Fit, points: pd.DataFrame, spread: Spread, axes: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Widen the ellipses of each variable that is restricted to a line."""
    errors, across = spread(axes)
    sizes = [len(part.labels) for term in fit.terms for part in term.parts]
    if len(axes) < 2 or sum(sizes) != len(points):
        return errors, across
    found = matrices(errors, across)
    shown, mass = points.to_numpy()[:, axes], fit.estimator.mass
    for rows in np.split(np.arange(len(points)), np.cumsum(sizes)[:-1]):
        found[rows] += along_line(shown[rows], mass[rows], found[rows])
    return spread_in(found, [0, 1])


def in_plane(fit: Fit, aligned: Spread, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return an aligned `Spread` for two axes in any order, and warn if their plane is unstable."""
    errors, covariances = aligned(sorted(axes))
    warn_of_plane(fit, axes)
    return errors[:, np.argsort(axes)], covariances


def warn_of_plane(fit: Fit, axes: Sequence[int]) -> None:
    fit.warn_of_errors(on_axes=False)
    fit.warn_once(plane_notes(fit, axes))


def plane_notes(fit: Fit, axes: Sequence[int] = (0, 1)) -> list[str]:
    """Say so if the plane of two axes is not settled, and which ndim would be."""
    if not fit.estimator.can_turn or fit.estimator.map.shape[1] < 2:
        return []
    # An iterative solution may be flat in ways that no gap between eigenvalues shows.
    flat = [] if fit.estimator.is_direct else fit.quiet_errors.on_axes
    spared = (CLOSE_AXES, "The data do not settle")  # ties and signs of scores leave a plane be
    others = [note for note in flat if isinstance(note, Caution) and not note.startswith(spared)]
    if fit.gaps is None:
        return list(others)
    cases = fit.sample.sampling.effective_cases
    is_enough = fit.estimator.is_direct or fit.estimator.is_widened
    return [*unstable_plane(fit.gaps, sorted(axes), cases, is_enough), *others]


def map_turns(fit: Fit) -> Bread:
    return fit.quiet_delta.turns


def aligned_spread(
    fit: Fit, points: np.ndarray, breads: Sequence[Bread], first: int, second: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `Spread` of any points that turn with the map, given on all axes."""
    turn = map_turns(fit).matrix[planes(points.shape[1]).index((first, second))]
    turned = without_turn(points[:, [first, second]], [breads[first], breads[second]], turn)
    return spread_of(turned, fit.quiet_delta.meat)


@kept("plane")
def aligned_map(fit: Fit, first: int, second: int) -> tuple[np.ndarray, np.ndarray]:
    if is_tied_plane(fit, first, second):
        return spread_in(tied_covariances(fit, first, second)["params"], [0, 1])
    refits = fit.quiet_delta.refits
    if refits and fit.estimator.map is fit.estimator.params:
        own, (x, y) = refits.own, refits.in_plane([first, second])
        return np.column_stack([own.errors(x), own.errors(y)]), own.covariances(x, y)
    breads = fit.estimator.map_breads(fit.quiet_delta.linearization)
    return aligned_spread(fit, fit.estimator.map, breads, first, second)


@kept("map")
def _spread(fit: Fit, *axes: int) -> tuple[np.ndarray, np.ndarray]:
    breads = fit.estimator.map_breads(fit.quiet_delta.linearization)
    return spread_of([breads[axis] for axis in axes], fit.quiet_delta.meat)
