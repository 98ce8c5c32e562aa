"""The transformation of each variable, as a table and as a plot."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kettenring.design.formula import Variable
from kettenring.design.levels import MISSING, POOLED
from kettenring.design.terms import Part, pair_index, parts_of
from kettenring.errors import KettenringError, listing, suggestion
from kettenring.results import frames
from kettenring.results.fit import Fit, kept
from kettenring.results.plane import warn_of_unwidened
from kettenring.results.titles import is_rating, term_titles
from kettenring.sets.estimator import SetsEstimator
from kettenring.sets.products import curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_POINTS = 100  # of a curve
_Shape = tuple[Part, list[str], np.ndarray, np.ndarray, np.ndarray]


def transformation_figure(fit: Fit[SetsEstimator]) -> dict[str, str]:
    """Return the figure for a report, if it can be drawn: a stream has no splines' values."""
    try:
        _shapes(fit)
    except KettenringError:
        return {}
    caption = "The transformation of each variable, with 95% pointwise intervals."
    return {"transformations": caption}


def coded_parts(fit: Fit[SetsEstimator]) -> Iterator[tuple[Part, tuple[Variable, ...], slice]]:
    """Yield each variable of the active terms, as coded and as written, and its columns."""
    parts, start = (part for term in fit.terms for part in term.parts), 0
    for part, written in zip(parts, parts_of(fit.sample.design.request.terms), strict=False):
        yield part, written, slice(start, start + len(part.labels))
        start += len(part.labels)


@kept("transformations")
def _shapes(fit: Fit[SetsEstimator]) -> list[_Shape]:
    """For each variable: its levels or values as text and as numbers, scores, and errors."""
    params, errors = fit.estimator.params, fit.errors.params
    grids = {
        columns.start: (columns, *_grid(fit, part, written, columns))
        for part, written, columns in coded_parts(fit)
        if not (part.is_factor or part.is_fuzzy)
    }
    found: Iterator[tuple[np.ndarray, np.ndarray]] = iter(())
    if grids:
        points = [(columns, coded) for columns, _, coded in grids.values()]
        found = iter(curves(fit.estimator, fit.delta.linearization, points))
    shapes = []
    for part, _, columns in coded_parts(fit):
        if part.is_factor or part.is_fuzzy:
            values = np.full(len(part.labels), np.nan)
            shapes.append((part, list(part.labels), values, params[columns], errors[columns]))
        else:
            values = grids[columns.start][1]
            labels = [MISSING if np.isnan(value) else f"{value:.6g}" for value in values]
            shapes.append((part, labels, values, *next(found)))
    return shapes


def _grid(
    fit: Fit[SetsEstimator], part: Part, written: tuple[Variable, ...], columns: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Return values of a numeric variable across its range, and their coded columns."""
    assert part.shift is not None
    names = list(dict.fromkeys(written[0].columns.values()))
    frame, width = fit.sample.frame, len(part.shift)
    has_scale = frame is not None and len(names) == 1 and frame[names[0]].dtype.kind in "iuf"
    if width == 1 and not (has_scale and written[0].code):
        values = np.linspace(part.span[0], part.span[1], _POINTS)
        coded = values[None] - part.shift
    elif frame is not None and has_scale:
        chunk = fit.sample.rows("Tracing a curve")
        observed = frame[names[0]].to_numpy(dtype=float, na_value=np.nan)[chunk.position]
        values, rows = np.unique(observed, return_index=True)
        values, rows = values[np.isfinite(values)], rows[np.isfinite(values)]
        evenly = np.searchsorted(values, np.linspace(values[0], values[-1], _POINTS // 2))
        chosen = np.union1d(evenly, np.linspace(0, len(values) - 1, _POINTS // 2).astype(int))
        values = values[chosen]
        coded = fit.estimator.whitening.layout.dense(chunk.take(rows[chosen]))[columns][:width]
    else:
        fit.sample.data(f"Tracing the curve of {part.name}")
        raise KettenringError(f"{part.name} is not a function of one numeric column.")
    if not part.has_missing:
        return values, coded
    coded = np.pad(coded, ((0, 1), (0, 1)))
    coded[-1, -1] = 1.0
    return np.append(values, np.nan), coded


def long_transformations(fit: Fit[SetsEstimator], alpha: float) -> pd.DataFrame:
    parts, labels, *arrays = zip(*_shapes(fit), strict=True)
    values, estimates, errors = map(np.concatenate, arrays)
    warn_of_unwidened(fit, "transformations", of_scores=True)
    names = [part.name for part in parts]
    if len(set(names)) < len(names):  # a variable stands in two blocks
        names = [f"{term.name}: {part.name}" for term in fit.terms for part in term.parts]
    pairs = [(name, each) for name, own in zip(names, labels, strict=True) for each in own]
    index = frames.long_index(pair_index(pairs), fit.ndim)
    table = frames.wald_table(estimates.ravel(), errors.ravel(), fit.critical(alpha), index)
    table.insert(0, "value", np.repeat(values, fit.ndim))
    return table


def plot_transformations(
    fit: Fit[SetsEstimator],
    ax: Axes | None,
    *,
    terms: str | Sequence[str] | None = None,
    dim: int = 1,
    alpha: float = 0.05,
) -> Axes:
    from kettenring.report.plots.transformations import transformation_panels

    axis = fit.axis(dim)
    table = long_transformations(fit, alpha).iloc[axis :: fit.ndim].droplevel("dim")
    names = table.index.get_level_values("term")
    drawn = list(zip(names.unique(), coded_parts(fit), strict=True))
    if terms is not None:
        chosen = []
        for term in [terms] if isinstance(terms, str) else terms:
            found = [
                (name, (part, written, columns))
                for name, (part, written, columns) in drawn
                if term in (name, *written[0].columns.values())
            ]
            if not found:
                hint = suggestion(term, names) or f" It has {listing(names.unique())}."
                raise KettenringError(f"The fit has no variable {term!r}.{hint}")
            chosen += found
        drawn = chosen
    notes = [f"{100 * (1 - alpha):g}% pointwise intervals"]
    if axis == 0 and any("conditional on these ties" in note for note in fit.notes):
        notes[0] += ", conditional on the tied levels"
    scores = table["estimate"].round(9).groupby(level="term").nunique()
    if steps := [
        n for n, (part, *_) in drawn if part.monotone and scores[n] == 2 < len(part.labels)
    ]:
        notes.append(
            f"The ties leave two scores in {listing(steps)}, which standardizing all but fixes: "
            "a thin band there does not show how sure the ties are"
        )
    return transformation_panels(
        table[names.isin([name for name, _ in drawn])],
        joined=[name for name, (part, *_) in drawn if part.ordered or is_rating(part)],
        apart=(MISSING, POOLED),
        ylabel="Score" if fit.ndim == 1 else f"Score in dimension {axis + 1}",
        notes=notes,
        titles=term_titles(fit),
        ax=ax,
    )
