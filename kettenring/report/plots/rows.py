"""Plots with a row for each category: their labels, and the dot plot that two of them share."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kettenring.errors import KettenringError
from kettenring.report.plots import names, style

_INCHES_A_ROW = 0.17
_TALLEST = 9.5
_LEAST_POINTS_A_ROW = 7.0
LABEL_WIDTH = 46  # characters


def terms_and_levels(index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's term and level as text. A plain index is one term, without a name."""
    levels = np.array([str(level) for level in index.get_level_values(-1)], dtype=object)
    if index.nlevels == 1:
        return np.full(len(index), "", dtype=object), levels
    return np.array([str(term) for term in index.get_level_values(0)], dtype=object), levels


def term_styles(terms: np.ndarray) -> dict[str, tuple[str, str]]:
    """Return each term's colour and marker, in order of first appearance."""
    names = list(dict.fromkeys(terms))
    pairs = zip(style.colours(len(names)), style.markers(len(names)), strict=True)
    return dict(zip(names, pairs, strict=True))


def require_values(finite: np.ndarray) -> None:
    """Refuse a plot that would be empty."""
    if not finite.any():
        raise KettenringError("There is nothing to plot: no row has a finite value.")


def lacking(what: str, present: np.ndarray) -> str:
    """Say how many rows have no `what`, or nothing if all have."""
    count = (~present).sum()
    return f"No {what} is available for {count:,} of {len(present):,}" if count else ""


def row_axes(ax: Axes | None, lines: int) -> tuple[Axes, int]:
    """Return Axes as tall as lines of labels need if they are ours, and how many they can hold."""
    ax = style.new_axes(ax, height=float(np.clip(1.4 + _INCHES_A_ROW * lines, 2.4, _TALLEST)))
    return ax, max(int(style.size_in_points(ax)[1] / _LEAST_POINTS_A_ROW), 4)


def heights(labels: Sequence[str]) -> np.ndarray:
    """Return the lines that each label takes, with a gap if some take several."""
    lines = np.array([label.count("\n") + 1 for label in labels])
    return lines + 0.5 * (lines > 1)


def label_rows(ax: Axes, labels: Sequence[str]) -> np.ndarray:
    """Label rows from the top, in type small enough not to collide. Return where they are."""
    tall = heights(labels)
    places = tall.cumsum() - tall / 2 - 0.5
    size = min(8.5, 0.8 * style.size_in_points(ax)[1] / tall.sum())
    ax.tick_params(axis="y", length=0)
    ax.set_yticks(places, labels, fontsize=size, linespacing=1.05, **style.literal())
    ax.set_ylim(tall.sum() - 0.3, -0.7)
    style.without_y_label(ax)
    return places


def dot_plot(
    table: pd.DataFrame,
    ax: Axes | None,
    *,
    joined: Collection[str] = (),
    hollow: Collection[str] = (),
    titles: Mapping[str, str] | None = None,
) -> tuple[Axes, list[str]]:
    """Draw `estimate`, and `conf_low` to `conf_high`, by term. Return notes for the reader too.

    The table may mark rows as `unreliable`, and those that are correlations as `arrow`.
    """
    terms, levels = terms_and_levels(table.index)
    styles, size = term_styles(terms), table["estimate"].abs().to_numpy(dtype=float)
    require_values(np.isfinite(size))
    flags = table.reindex(columns=["unreliable", "arrow"], fill_value=False)
    unreliable, is_correlation = flags.to_numpy(dtype=bool).T
    stem, rests = names.without_stem((titles or {}).get(term, term) for term in styles)
    headings = {t: names.folded(r, LABEL_WIDTH - 6) for t, r in zip(styles, rests, strict=True)}
    is_alone = ((levels == terms) | (levels == "")) & ~pd.Series(terms).duplicated(False).to_numpy()
    texts = [
        (headings[term] if alone else names.folded(level, LABEL_WIDTH)) + " (r)" * r + "†" * weak
        for term, level, alone, r, weak in zip(
            terms, levels, is_alone, is_correlation.tolist(), unreliable.tolist(), strict=True
        )
    ]
    # A numeric term has one row, which is its own heading.
    headed = {term: heights([headings[term]])[0] for term in terms[~is_alone] if term}
    ax, room = row_axes(ax, int(heights(texts).sum() + sum(headed.values())))
    order = np.argsort(-size, kind="stable")
    is_first = ~pd.Series(terms[order]).duplicated().to_numpy()
    needed = heights(texts)[order] + is_first * [headed.get(term, 0) for term in terms[order]]
    shown = np.isin(np.arange(len(table)), order[: max((needed.cumsum() <= room).sum(), 1)])

    listed: list[tuple[str, str, int]] = []  # term, label, and row of the table or -1
    for term in dict.fromkeys(terms[shown]):
        listed += [(term, headings[term], -1)] if term in headed else []
        listed += [
            (term, texts[row], row) for row in np.flatnonzero(shown & (terms == term)).tolist()
        ]
    places, y = label_rows(ax, [label for _, label, _ in listed]), np.zeros(len(table))
    for (term, _, row), place, tick in zip(listed, places, ax.get_yticklabels(), strict=True):
        tick.set_fontweight("bold" if row < 0 or (headed and is_alone[row]) else "normal")
        tick.set_fontstyle("italic" if term in hollow else "normal")
        if row >= 0:
            y[row] = place
    ax.hlines(y[shown], 0, 1, "#eeeeee", lw=0.6, zorder=0, transform=ax.get_yaxis_transform())
    for term in dict.fromkeys(terms[shown]):
        (colour, marker), chosen = styles[term], shown & (terms == term)
        part, dashes = table[chosen], [":" if weak else "-" for weak in unreliable[chosen]]
        ax.hlines(y[chosen], part["conf_low"], part["conf_high"], colour, dashes, linewidth=1.3)  # type: ignore[arg-type]
        ax.plot(
            part["estimate"].to_numpy(dtype=float),
            y[chosen],
            color=colour,
            marker=marker,
            markersize=4,
            markerfacecolor="white" if term in hollow else colour,
            linestyle="-" if term in joined and chosen.sum() == (terms == term).sum() else "",
            linewidth=0.6,
        )
    style.zero_lines(ax, horizontal=False)
    # One huge interval runs off the plot rather than squeeze the others.
    ends = np.append(table["estimate"][shown].dropna(), 0)
    if (reach := np.ptp(ends)) and shown.sum() > 10:
        ax.set_xlim(*np.clip(ax.get_xlim(), ends.min() - reach / 2, ends.max() + reach / 2))
    notes = {
        f"Variables: {stem}": stem,
        f"The {shown.sum()} of {len(table):,} categories farthest from zero are shown": ~shown,
        "(r): the correlation of a number with the dimension": is_correlation & shown,
        "† and dotted lines: too few cases for a reliable interval": unreliable & shown,
    }
    return ax, [note for note, applies in notes.items() if any(applies)]
