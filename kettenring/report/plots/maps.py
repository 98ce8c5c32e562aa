"""Maps of categories, and of numbers at their correlations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_hex, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch

from kettenring.report.plots import names, panels, rows, style
from kettenring.report.plots.ellipses import draw_ellipse, ellipse_note, extent, half_widths
from kettenring.report.scene import Scene

_FAINT, _ARROW = "#b4b4b4", "#333333"
_SHADES = LinearSegmentedColormap.from_list("shades", ["#7fb8d8", "#5a4fa2", "#c2185b", "#e65100"])
_MOST_IN_LEGEND = 7  # terms, which then differ in colour
_MOST_FAINT_LINES = 40
_APART = ("(missing)", "(other)")  # levels that have no place in an order
_UNRELIABLE = "†"
_LARGE = 0.02  # an ellipse's half axes over the map's side, multiplied, past which it has no tint


def category_map(scene: Scene, ax: Axes | None = None) -> Axes:
    """Draw a scene on equal scales. With one dimension, each point gets a row."""
    axis_names = style.map_axis_names(scene.points, scene.axis_labels)
    if scene.points.shape[1] == 1:
        return _line_map(scene, axis_names[0], ax)
    finite = np.isfinite(scene.xy).all(axis=1)
    rows.require_values(finite)
    if not finite.all():
        unplaced = f"Not shown, for want of coordinates: {(~finite).sum():,} categories"
        scene = replace(scene.take(finite), notes=[*scene.notes, unplaced])
    scene, radius = _with_arrows_to_scale(scene)
    if scene.in_panels:
        return _panels(scene, radius, axis_names, ax)

    ax = style.map_axes(ax, _extent(scene, radius), tallest=6.4)
    terms, levels = rows.terms_and_levels(scene.points.index)
    shown, arrow = ~scene.trait("faint"), scene.trait("arrow")
    styles = _styles(scene, terms)
    colours = _colours(ax, scene, [styles[term][0] for term in terms])
    _draw(
        ax,
        scene,
        colours,
        {t: "o" if scene.shade_label else m for t, (_, m) in styles.items()},
        radius,
    )
    style.name_axes(ax, axis_names[0], axis_names[1], scene.title)
    if radius not in (0, 1):
        style.second_scale(ax, radius, "Correlation, for the arrows")

    brief, key, stem = names.tags(dict.fromkeys(terms), scene.titles, scene.columns)
    visible = [term for term in brief if (shown & (terms == term)).any()]
    listed = [term for term in visible if term and (~arrow & (terms == term)).any()]
    if len(listed) > _MOST_IN_LEGEND or scene.shade_label:
        listed = []
    labels = names.point_labels(
        terms, levels, brief, qualify=bool(key or not listed) and len(brief) > 1
    )
    if key.keys() & set(visible):
        listed = [term for term in visible if term in key or term in listed]
    handles = [_handle(scene, term, *styles[term], arrow[terms == term].all()) for term in listed]
    style.add_key(ax, handles, names.key_entries(listed, brief, key), title=stem)
    notes = _notes(scene, radius)
    if not (listed or scene.shade_label) and len(set(terms[shown & ~arrow])) > 1:
        notes.append("A variable's points share colour and shape")
    _label(ax, scene, labels, colours, notes)
    return ax


def _with_arrows_to_scale(scene: Scene) -> tuple[Scene, float]:
    """Stretch any arrows to suit the categories. Return the length of a correlation of 1, or 0."""
    arrow = scene.trait("arrow")
    reach = np.abs(scene.xy[~arrow]).max(initial=0)
    if not arrow.any() or not reach or 0.5 <= reach <= 1.6:
        return scene, float(arrow.any())
    radius = 0.75 * reach
    stretch, ellipses = np.where(arrow, radius, 1.0)[:, None], scene.ellipses
    if ellipses is not None:
        ellipses = ellipses.copy()
        ellipses[["x", "y", "semi_major", "semi_minor"]] *= stretch
    return replace(scene, points=scene.points * stretch, ellipses=ellipses), radius


def _extent(scene: Scene, radius: float) -> np.ndarray:
    circle = np.array([[-radius] * 2, [radius] * 2])
    return extent(
        np.vstack([scene.xy, circle]), scene.shapes[~scene.trait("faint") & ~scene.trait("bare")]
    )


def _styles(scene: Scene, terms: np.ndarray) -> dict[str, tuple[str, str]]:
    """Give the terms their usual styles, or if colours must repeat, the foremost their own.

    An active term looks the same whether or not supplementary ones are on the map. Numbers need no
    colour, since each arrow has its name.
    """
    arrow, faint = scene.trait("arrow"), scene.trait("faint")
    hollow = np.isin(terms, list(scene.supplementary))
    foremost = np.lexsort([-np.nan_to_num(scene.trait("priority", 0.0)), faint])
    colours = style.colours(2) if arrow.all() else [_ARROW, style.GREY]
    styles = {term: (colours[term in scene.supplementary], "o") for term in terms[arrow]}
    count = len(set(terms)) + _MOST_IN_LEGEND
    spare = list(zip(style.colours(count), style.markers(count), strict=True))
    for group in (~arrow & ~hollow, ~arrow & hollow):
        is_many = len(set(terms[group])) > _MOST_IN_LEGEND
        own = dict.fromkeys(terms[foremost[group[foremost]]] if is_many else terms[group])
        styles |= dict(zip(own, spare, strict=False))
        shown = {styles[term][0] for term in terms[group & ~faint]}
        spare = sorted(spare[len(own) :], key=lambda look: look[0] in shown)
    return styles


def _colours(ax: Axes, scene: Scene, by_term: list[str]) -> list[str]:
    if not scene.shade_label:
        return by_term
    shade = scene.trait("shade", np.nan)
    scale = ScalarMappable(Normalize(0, np.nanmax(np.append(shade, 1e-9))), _SHADES)
    bar = ax.figure.colorbar(scale, ax=ax, shrink=0.6, aspect=28)
    bar.set_label(scene.shade_label, fontsize=9)
    bar.ax.tick_params(labelsize=8)
    shades = zip(shade, scale.to_rgba(np.nan_to_num(shade)), strict=True)
    return [to_hex(rgba) if np.isfinite(value) else "#555555" for value, rgba in shades]


def _handle(scene: Scene, term: str, colour: str, marker: str, is_arrow: bool) -> Line2D:
    colour, marker = (style.GREY, "o") if scene.shade_label else (colour, marker)
    return Line2D(
        [],
        [],
        color=colour,
        linestyle="-" if is_arrow or term in scene.joined else "",
        linewidth=0.9,
        marker="" if is_arrow else marker,
        markersize=4.5,
        markerfacecolor="white" if term in scene.supplementary else colour,
    )


def _draw(
    ax: Axes, scene: Scene, colours: Sequence[str], markers: dict[str, str], radius: float
) -> None:
    """Draw the points, lines, arrows and ellipses."""
    xy, shapes = scene.xy, scene.shapes
    terms, levels = rows.terms_and_levels(scene.points.index)
    faint, arrow = scene.trait("faint"), scene.trait("arrow")
    hollow, tints = np.isin(terms, list(scene.supplementary)), np.array(colours, dtype=object)
    if radius:
        ax.add_artist(Circle((0, 0), radius, fill=False, color=style.GREY, linewidth=0.6))
    joined = [term for term in markers if term in scene.joined]
    for term in joined:
        line = (terms == term) & ~np.isin(levels, _APART)
        is_whole = not (faint[line].any() or scene.shade_label) and line.any()
        if is_whole or (len(joined) <= _MOST_FAINT_LINES and not scene.in_panels):
            colour = to_rgba(tints[line][0], 0.6) if is_whole else to_rgba(_FAINT, 0.4)
            ax.plot(*xy[line].T, color=colour, linewidth=0.9 if is_whole else 0.5, zorder=0.8)
    dots: dict[str, Any] = {"linestyle": "", "markeredgewidth": 0.8}
    for is_hollow in set(hollow[faint & ~arrow]):
        fill, size = "white" if is_hollow else _FAINT, 1.5 if scene.in_panels else 2.6
        group = xy[faint & ~arrow & (hollow == is_hollow)]
        ax.plot(*group.T, color=_FAINT, marker="o", ms=size, mfc=fill, zorder=0.9, **dots)
    solid = ~faint & ~arrow
    for term, colour in dict.fromkeys(zip(terms[solid], tints[solid], strict=True)):
        fill = "white" if term in scene.supplementary else colour
        group = xy[solid & (terms == term) & (tints == colour)]
        ax.plot(*group.T, color=colour, marker=markers[term], ms=4.5, mfc=fill, zorder=5, **dots)
    for point in np.flatnonzero(arrow).tolist():
        look: dict[str, Any] = {"color": colours[point], "linewidth": 1.1, "zorder": 3}
        if faint[point]:
            look = {"color": _FAINT, "linewidth": 0.5, "zorder": 0.9}
        look |= {"arrowstyle": "-|>", "mutation_scale": 8, "shrinkA": 0, "shrinkB": 0}
        line_style = "--" if hollow[point] else "-"
        ax.add_artist(FancyArrowPatch((0, 0), xy[point], ls=line_style, in_layout=False, **look))
    drawn = ~faint & ~scene.trait("bare") & np.isfinite(shapes).all(axis=1)
    opacity = float(np.clip(30 / max(drawn.sum(), 1), 0.1, 0.6))
    lines = np.where(scene.trait("unreliable"), ":", np.where(hollow, "--", "-"))
    is_large = _is_large(scene)
    for point in np.flatnonzero(drawn).tolist():
        width = 1.0 if lines[point] == ":" else 0.7
        strength = min(opacity, 0.29) if is_large[point] and lines[point] == "-" else opacity
        draw_ellipse(ax, shapes[point], colours[point], strength, str(lines[point]), width)


def _is_large(scene: Scene) -> np.ndarray:
    side = np.ptp(np.vstack([scene.xy, [0, 0]]), axis=0).max()
    return scene.shapes[:, 2] * scene.shapes[:, 3] > _LARGE * side**2


def _notes(scene: Scene, radius: float) -> list[str]:
    terms, shown = rows.terms_and_levels(scene.points.index)[0], ~scene.trait("faint")
    hollow, arrow = np.isin(terms, list(scene.supplementary)), scene.trait("arrow")
    notes = list(scene.notes)
    if scene.ellipses is not None:
        notes.append(ellipse_note(scene.ellipse_label, np.isfinite(scene.shapes[shown]).all(1)))
        solid = shown & ~(hollow | scene.trait("bare") | scene.trait("unreliable"))
        if len(set(_is_large(scene)[solid])) > 1:
            notes.append("Large ones are unshaded, for clarity")
    if (scene.trait("unreliable") & shown).any():
        notes.append(f"{_UNRELIABLE} and dotted ellipses: too few cases for a reliable ellipse")
    if radius:
        notes.append("Arrows end at correlations with the two dimensions; the circle marks 1")
    if (hollow & ~arrow).any():
        notes.append("Hollow points are supplementary")
    if (hollow & arrow).any():
        notes.append("Dashed arrows are supplementary")
    if set(scene.joined) & set(terms):
        notes.append("Lines join a variable's levels in order")
    return notes


def _label(
    ax: Axes,
    scene: Scene,
    labels: Sequence[str],
    colours: Sequence[str],
    notes: Sequence[str] | None,
) -> int:
    """Label the points that are not faint. Return how many found no room."""
    xy, shown, unreliable = scene.xy, ~scene.trait("faint"), scene.trait("unreliable")
    terms, chosen = rows.terms_and_levels(scene.points.index)[0], np.flatnonzero(shown).tolist()
    tips, priority = xy[shown & scene.trait("arrow")], scene.trait("priority", np.nan)[shown]
    return style.place_labels(
        ax,
        xy[shown],
        [labels[point] + _UNRELIABLE * int(unreliable[point]) for point in chosen],
        colours=[colours[point] for point in chosen],
        italic=[terms[point] in scene.supplementary for point in chosen],
        segments=np.stack([np.zeros_like(tips), tips], axis=1),
        faint=xy[~shown],
        priority=None if np.isnan(priority).all() else priority,
        notes=notes,
    )


def _panels(scene: Scene, radius: float, axis_names: Sequence[str], ax: Axes | None) -> Axes:
    """Draw the same map for each term, with that term's points picked out."""
    terms, levels = rows.terms_and_levels(scene.points.index)
    faint, arrow = scene.trait("faint"), scene.trait("arrow")
    wanted = list(dict.fromkeys(terms[~faint]))
    is_wordy = max(map(len, levels[~faint])) > 8  # such labels need wide panels
    chosen, span = wanted[: 12 if is_wordy else panels.MOST_PANELS], _extent(scene, radius)
    low, high = span.min(axis=0), span.max(axis=0)
    margin = 0.08 * (high - low).max()
    width, height = high - low + 2 * margin
    across, ax = panels.columns(len(chosen)), style.new_axes(ax)
    if is_wordy:
        across = min(across, 2 if len(chosen) <= 6 else 3)
    titles = [scene.titles.get(term, term) for term in chosen]
    shape = float(np.clip(height / width, 0.7, 1.0))
    grid = panels.grid(ax, titles, across, [16.0] * len(chosen), shape)
    style.name_axes(ax, *axis_names)
    notes = ["Each panel picks out one variable, among all the others", *_notes(scene, radius)]
    if chosen != wanted:
        notes.append(f"The first {len(chosen)} of {len(wanted)} variables are shown; see terms=")
    colours = _colours(ax, scene, style.colours(1) * len(terms))
    labels = [names.folded(level, 14 + 24 // across, 3) for level in levels]
    traits = pd.DataFrame(index=scene.points.index) if scene.traits is None else scene.traits
    note, lost = style.add_note(ax, *notes), 0
    style.settle(ax)
    size = np.array(grid[0].bbox.size)
    half = size * max(width / size[0], height / size[1]) / 2  # equal scales, filling the panel
    for panel, term in zip(grid, chosen, strict=True):
        own = replace(scene, traits=traits.assign(faint=faint | (terms != term)))
        own_radius = radius * arrow[terms == term].any()
        limits = (low + high) / 2 + [-half, half]
        panel.set(xlim=limits[:, 0], ylim=limits[:, 1])
        panel.locator_params(nbins=5)
        style.zero_lines(panel)
        _draw(panel, own, colours, {term: "o"}, own_radius)
        lost += _label(panel, own, labels, colours, None)
    if lost:
        note.set_text(f"{note.get_text()}\nNo room for {lost:,} labels; see terms=.")
    return ax


def _line_map(scene: Scene, name: str, ax: Axes | None) -> Axes:
    """Give each category a row: in order of score, unless its term has an order of its own."""
    scene = scene.take(~scene.trait("faint"))
    score, shapes = scene.xy[:, 0], scene.shapes
    reach = half_widths(shapes)[:, 0]
    columns = {"estimate": score, "conf_low": score - reach, "conf_high": score + reach}
    traits = {name: scene.trait(name) for name in ("arrow", "unreliable")}
    table = pd.DataFrame(columns | traits, scene.points.index)
    terms = rows.terms_and_levels(scene.points.index)[0]
    keys = np.where([term in scene.joined for term in terms], 0, score)
    order = np.lexsort([keys, pd.factorize(terms)[0]])
    ax, notes = rows.dot_plot(
        table.iloc[order], ax, joined=scene.joined, hollow=scene.supplementary, titles=scene.titles
    )
    style.name_axes(ax, name, title=scene.title)
    drawable = np.isfinite(shapes).all(axis=1)
    regions = "" if scene.ellipses is None else ellipse_note(scene.ellipse_label, drawable)
    style.add_note(ax, *scene.notes, f"Lines: {regions}" if drawable.any() else regions, *notes)
    return ax
