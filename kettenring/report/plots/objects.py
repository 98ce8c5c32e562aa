"""The map of objects. Objects that coincide are merged, so its cost hardly grows with the rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from kettenring.report.plots import rows, style
from kettenring.report.plots.ellipses import draw_ellipse, extent
from kettenring.report.plots.names import BRIEF, folded, key_entries, tags
from kettenring.report.scene import ELLIPSE_COLUMNS

# Markers here differ in colour alone. Paul Tol's "muted" scheme has two more than our usual one.
NINE_COLOURS = (
    "#332288", "#CC6677", "#117733", "#DDCC77", "#88CCEE", "#882255", "#44AA99", "#999933",
    "#AA4499",
)  # fmt: skip
_MOST_GROUPS = len(NINE_COLOURS)
_MOST_MARKERS = 20_000
_FINE_CELLS, _COARSE_CELLS = 2000, 140
_MISSING_COLOUR = "#c4c4c4"
_COLOUR = "#222222"
_MOST_NAMES = 40
_REGION_NOTES = {
    "confidence": "Solid: {} confidence ellipse of the mean, with the axes taken as fixed",
    "concentration": "Dashed: concentration ellipse, which holds {} of a normal group",
}


class _Groups(NamedTuple):
    codes: np.ndarray
    labels: list[str]
    colours: list[str]


def object_map(
    scores: pd.DataFrame,
    *,
    groups: pd.Series | None = None,
    weights: ArrayLike | None = None,
    axis_labels: Sequence[str] | None = None,
    names: Sequence[str] | None = None,
    regions: Mapping[str, pd.DataFrame] | None = None,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the objects. Those that coincide become one marker, of an area that shows their weight.

    One column of `scores` gives a histogram. `groups` colours the objects: by level if
    categorical, or on a scale if numeric. It, `weights` and the objects' `names` are in the order
    of `scores`. `regions` holds the groups' "confidence" or "concentration" ellipses.
    """
    axis_names = style.map_axis_names(scores, axis_labels)
    xy = scores.to_numpy(dtype=float)
    mass = np.ones(len(xy)) if weights is None else np.asarray(weights, dtype=float)
    scored = np.isfinite(xy).all(axis=1)
    used = scored & (mass > 0)
    rows.require_values(used)
    xy, mass = xy[used], mass[used]
    values = None if groups is None else groups[used]

    unscored = f"Not shown, for want of scores: {(~scored).sum():,} of {len(scored):,} rows"
    notes = [] if scored.all() else [unscored]
    if scores.shape[1] == 1:
        ax = style.new_axes(ax)
        note = _histogram(ax, xy[:, 0], mass, values)
        style.name_axes(ax, axis_names[0], "Share of the objects")
        style.add_note(ax, note, *notes)
        return ax
    shapes = [table[ELLIPSE_COLUMNS].to_numpy() for table in (regions or {}).values()]
    corners = np.array([xy.min(axis=0), xy.max(axis=0)])
    ax = style.map_axes(ax, extent(corners, np.vstack(shapes)) if shapes else corners, tallest=6.4)
    if regions and values is not None:
        values = values.astype("category")
    notes.insert(0, _bubbles(ax, xy, mass, values, 0.35 if regions else 0.6))
    style.name_axes(ax, *axis_names)
    marks = pd.DataFrame({"x": [], "y": [], "label": [], "colour": [], "priority": []})
    if regions:
        marks, said = _draw_means(ax, regions, _categories(values, mass), level)
        notes += said
    if names is not None:
        # Objects that coincide share a label.
        own = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "label": np.array(names)[used]})
        own = own.round(9).groupby(["x", "y"], sort=False)["label"].agg(["first", "size"])
        more = [f" (+{size - 1})" * (size > 1) for size in own["size"]]
        own = own.assign(label=own["first"] + more, colour=_COLOUR).reset_index()
        own["priority"] = np.hypot(own["x"], own["y"])
        if len(own) > _MOST_NAMES:
            notes.append(f"The {_MOST_NAMES} outermost objects are labelled")
        own = own.nlargest(_MOST_NAMES, "priority")
        marks = pd.concat([marks, own]) if len(marks) else own
        notes.append("(+n): further objects at the same place" if any(more) else "")
    if not len(marks):
        style.add_note(ax, *notes)
        return ax
    style.place_labels(
        ax,
        marks[["x", "y"]],
        [folded(label, BRIEF + 6, 3) for label in marks["label"]],
        colours=list(marks["colour"]),
        faint=xy[:: len(xy) // 1000 + 1],
        priority=marks["priority"].to_numpy(),
        notes=notes,
    )
    return ax


def _draw_means(
    ax: Axes, regions: Mapping[str, pd.DataFrame], groups: _Groups, level: float
) -> tuple[pd.DataFrame, list[str]]:
    """Draw the groups' means and ellipses. Return the points to label, and what they are."""
    palette, notes = dict(zip(groups.labels, groups.colours, strict=True)), []
    for kind, table in regions.items():
        colours = [palette.get(label, style.GREY) for label in table.index]
        weak = table["unreliable"].to_numpy() & (kind == "confidence")
        for shape, colour, is_weak in zip(
            table[ELLIPSE_COLUMNS].to_numpy(), colours, weak, strict=True
        ):
            if np.isfinite(shape).all():
                line = ":" if is_weak else "-" if kind == "confidence" else "--"
                draw_ellipse(ax, shape, colour, 1.0, line, 1.2 if kind == "confidence" else 0.9)
        notes.append(_REGION_NOTES[kind].format(f"{100 * level:g}%"))
        notes.append("† with a dotted ellipse or none: too few cases" if weak.any() else "")
    ax.scatter(table["x"], table["y"], 34, colours, marker="D", edgecolors="white", zorder=5)
    marked = table["unreliable"] & ("confidence" in regions)
    labels = [label + "†" * is_weak for label, is_weak in marked.items()]
    marks = table[["x", "y"]].assign(label=labels, colour=colours, priority=np.inf)
    return marks, ["Diamonds are group means", *notes]


def object_cloud(xy: np.ndarray, mass: np.ndarray, title: str, ax: Axes | None = None) -> Axes:
    """Draw the objects in a pale tint, as the ground for a map of categories."""
    ax = style.map_axes(ax, np.array([xy.min(axis=0), xy.max(axis=0)]), tallest=6.4)
    _bubbles(ax, xy, mass, None)
    ax.collections[-1].set(facecolor="#b9d3e6", alpha=0.55, zorder=0.5)
    ax.set_title(title, fontsize=10)
    return ax


def _is_scale(values: pd.Series | None) -> bool:
    return values is not None and values.dtype.kind in "iuf" and values.notna().any()


def _name(values: pd.Series) -> str:
    return "" if values.name is None else str(values.name)


def _categories(values: pd.Series | None, mass: np.ndarray) -> _Groups:
    """Code the groups. Past the number of colours, the smallest are pooled."""
    if values is None:
        return _Groups(np.zeros(len(mass), dtype=int), [""], style.colours(1))
    levels = pd.Categorical(values).remove_unused_categories()
    present = levels.codes >= 0
    count = len(levels.categories)
    totals = np.bincount(levels.codes[present], mass[present], minlength=count)
    kept = np.sort(np.argsort(-totals, kind="stable")[:_MOST_GROUPS])
    labels, colours = [str(levels.categories[code]) for code in kept], style.colours(len(kept))
    if len(set(colours)) < len(kept):
        colours = list(NINE_COLOURS[: len(kept)])
    recode = np.full(count + 1, len(kept))
    recode[kept] = np.arange(len(kept))
    if count > len(kept):
        labels.append(f"({count - len(kept):,} more)")
        colours.append(style.GREY)
    if not present.all():
        recode[-1] = len(labels)
        labels.append("(missing)")
        colours.append(_MISSING_COLOUR)
    return _Groups(recode[levels.codes], labels, colours)


def _markers(xy: np.ndarray, cells: int, codes: np.ndarray | int) -> np.ndarray:
    """Number the markers: one for each code in each cell of a grid."""
    unit = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1)
    column, row = np.rint(unit * cells).astype(np.int64).T
    return pd.factorize((codes * (cells + 1) + column) * (cells + 1) + row)[0]


def _bubbles(
    ax: Axes, xy: np.ndarray, mass: np.ndarray, values: pd.Series | None, opacity: float = 0.6
) -> str:
    scale = values.to_numpy(dtype=float) if values is not None and _is_scale(values) else None
    groups = _categories(values if scale is None else None, mass)
    unknown = 0 if scale is None else (~np.isfinite(scale)).astype(int)
    marker = _markers(xy, _FINE_CELLS, groups.codes + unknown)
    if is_crowded := marker.max() >= _MOST_MARKERS:
        # With a marker for each group, every coarse cell would show them all, however rare there.
        marker = _markers(xy, _COARSE_CELLS, unknown)
    totals, rng = np.bincount(marker, mass), np.random.default_rng(0)
    # Large markers go under small ones; ties are shuffled so that no group hides another.
    order = np.lexsort([rng.random(len(totals)), -totals])

    def mean(column: np.ndarray) -> np.ndarray:
        return (np.bincount(marker, mass * column) / totals)[order]

    # The markers share a fixed amount of ink, which is less if there are too few to need it.
    ink = 0.12 * np.prod(style.size_in_points(ax))
    area = totals[order] * min(ink / totals.sum(), 400 / totals.max(), 16 / totals.min())
    options = {"s": np.maximum(area, 2), "linewidths": 0, "rasterized": len(totals) > 3000}
    # A marker stands on one of its objects, drawn by weight: the cells' means would be a lattice.
    member = pd.Series(rng.exponential(1 / mass)).groupby(marker).idxmin().to_numpy()
    x, y = xy[member[order]].T
    if values is not None and scale is not None:
        palette = matplotlib.colormaps["viridis"].with_extremes(bad=_MISSING_COLOUR)
        dots = ax.scatter(
            x, y, c=mean(scale), cmap=palette, plotnonfinite=True, alpha=0.85, **options
        )
        bar = ax.figure.colorbar(dots, ax=ax, shrink=0.7, aspect=30)
        bar.set_label(folded(_name(values), 48), **style.literal())
    else:
        colours = to_rgba_array(groups.colours, opacity + 0.3 * is_crowded)
        if len(colours) > 1:  # two translucent colours would mix to a third, which is no group's
            colours = 1 - colours[:, 3:] * (1 - colours[:, :3])
            options |= {} if is_crowded else {"linewidths": 0.3, "edgecolors": "white"}
        ax.scatter(x, y, c=colours[groups.codes[member[order]]], **options)
        if values is not None:
            handles = [Line2D([], [], color=c, marker="o", linestyle="") for c in groups.colours]
            style.add_key(ax, handles, groups.labels, title=_name(values))
    if np.ptp(totals) == 0:
        return ""
    colour = "" if scale is None else ", and its colour their mean"
    if is_crowded and len(groups.labels) > 1:
        colour = ", and its colour the group of one drawn at random"
    return f"A marker's area shows the weight of the objects there{colour}"


def _histogram(ax: Axes, x: np.ndarray, mass: np.ndarray, values: pd.Series | None) -> str:
    if values is not None and _is_scale(values) and values.nunique() > _MOST_GROUPS:
        values = pd.qcut(values.astype(float), 4, duplicates="drop")
    groups = _categories(values, mass)
    edges = np.histogram_bin_edges(x, int(np.clip(np.sqrt(len(x)), 10, 50)))
    handles = []
    for code, colour in enumerate(groups.colours):
        member = groups.codes == code
        heights = np.histogram(x[member], edges, weights=mass[member])[0] / mass[member].sum()
        ax.stairs(heights, edges, color=colour, fill=True, alpha=0.15)
        handles.append(ax.stairs(heights, edges, color=colour, linewidth=1.2))
    if values is None:
        return ""
    style.add_legend(ax, handles, groups.labels, title=_name(values))
    return "Shares are within each group"


def add_loadings(
    ax: Axes,
    loadings: pd.DataFrame,
    reach: float,
    titles: Mapping[str, str],
    columns: Mapping[str, str],
) -> Axes:
    """Draw a labelled arrow for each row of two loadings, so that a loading of 1 is `reach` long.

    The scale of the loadings stands along the top and the right.
    """
    xy = loadings.to_numpy(dtype=float) * reach
    ax.update_datalim(1.1 * xy)
    ax.autoscale_view()
    head = {"arrowstyle": "-|>", "color": _COLOUR, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
    for tip in xy:
        ax.annotate("", tuple(tip), (0, 0), arrowprops=head, zorder=5)
    style.second_scale(ax, reach, "Loading: correlation with the dimension")
    brief, key, stem = tags(rows.terms_and_levels(loadings.index)[1], titles, columns)
    notes = [f"Variables: {stem}" * bool(stem), *key_entries(key, brief, key)]
    for earlier in [text for text in ax.texts if text.get_gid() == style.NOTE]:
        notes.insert(0, earlier.get_text())
        earlier.remove()
    style.place_labels(
        ax,
        xy,
        list(brief.values()),
        colours=[_COLOUR] * len(xy),
        segments=np.stack([np.zeros_like(xy), xy], axis=1),
        notes=notes,
    )
    return ax
