"""What all plots share: axes, colours, literal text, legends and labels that do not collide."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import cycle, islice
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from kettenring.errors import KettenringError
from kettenring.report.labels import printable, wrap
from kettenring.report.plots import names, placement

GREY = "#767676"
LABEL_SIZE = 8.0
MOST_LEGEND_ENTRIES = 20

# Okabe and Ito's palette, without the yellow that is faint on white.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "p")
_CJK_FONTS = (
    "Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic",
    "Hiragino Sans", "PingFang SC", "Arial Unicode MS", "WenQuanYi Zen Hei", "Droid Sans Fallback",
)  # fmt: skip
_SIZE = (7.0, 4.4)
_OWN_FIGURE = "kettenring"
_FOR_FILE = "file"  # the label of a figure that no user will change
_KEY = "key"
_SQUARE_POINTS_A_LABEL = 1500
NOTE = "note"  # the gid of the text under a plot


def new_axes(ax: Axes | None = None, *, height: float | None = None) -> Axes:
    """Return `ax`, or the Axes of a new pyplot figure.

    `height` is in inches. A figure that the user made keeps its size and its style.
    """
    if ax is None:
        from matplotlib import pyplot

        ax = _own_axes(pyplot.figure(figsize=_SIZE, layout="constrained"))
    elif not hasattr(ax, "figure"):
        raise KettenringError(f"ax must be a matplotlib Axes, not {ax!r}.")
    figure = ax.figure
    if height and isinstance(figure, Figure) and figure.get_gid() == _OWN_FIGURE:
        figure.set_figheight(height)
    return ax


def detached_axes() -> tuple[Figure, Axes]:
    """Return a new figure that pyplot does not know, for drawing straight to a file."""
    figure = Figure(figsize=_SIZE, layout="constrained")
    FigureCanvasAgg(figure)
    figure.set_label(_FOR_FILE)
    return figure, _own_axes(figure)


def colours(n: int) -> list[str]:
    """Return colour-blind-safe colours. Past seven they repeat, so pair them with `markers`."""
    return list(islice(cycle(_COLOURS), n))


def markers(n: int) -> list[str]:
    """Return markers that, with `colours`, tell 56 terms apart."""
    return list(islice(cycle(_MARKERS), n))


def literal() -> dict[str, Any]:
    """Return the text properties for a user's words: never mathtext, and CJK if a font has it."""
    family = [*matplotlib.rcParams["font.family"], *_fallback_fonts()]
    return {"parse_math": False, "usetex": False, "fontfamily": family}


def name_axes(ax: Axes, x: object = "", y: object = "", title: object = "") -> None:
    """Set the axis labels and the title that are not empty, as literal text."""
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y), (ax.set_title, title)):
        if text != "":
            size: dict[str, Any] = {"fontsize": 10.5} if setter == ax.set_title else {}
            size |= {"y": 1} if size and not ax.yaxis.label.get_visible() else {}
            setter(names.folded(text, 52 if setter == ax.set_ylabel else 64), **size, **literal())


def without_y_label(ax: Axes) -> None:
    """Spare matplotlib the search for where the y label and the title can stand.

    Each search measures all tick labels, and a figure's layout makes several.
    """
    if ax.figure.get_label() == _FOR_FILE:
        ax.yaxis.set_label_coords(0, 0.5)
        ax.yaxis.label.set_visible(False)


def map_axis_names(points: pd.DataFrame, given: Sequence[str] | None = None) -> list[str]:
    """Return a map's axis labels: those given, or else "Dimension 1" for ``dim1`` and so on."""
    if points.shape[1] not in (1, 2):
        raise KettenringError(f"A map shows one or two dimensions, not {points.shape[1]}.")
    if given is not None:
        return list(given)[: points.shape[1]]
    return [re.sub(r"^dim(?=\d+$)", "Dimension ", str(column)) for column in points.columns]


def map_axes(ax: Axes | None, xy: np.ndarray, *, tallest: float = 8.0) -> Axes:
    """Return Axes with equal scales that hold the points `xy`, shaped like them if ours."""
    width, height = np.ptp(xy, axis=0)
    ax = new_axes(ax, height=float(np.clip(1 + 5.4 * height / width, 4.2, tallest)) if width else 5)
    ax.update_datalim(xy)
    ax.margins(0.08)
    shared = any(
        len(axes.get_siblings(ax)) > 1 for axes in (ax.get_shared_x_axes(), ax.get_shared_y_axes())
    )
    ax.set_aspect("equal", adjustable="box" if shared else "datalim")
    zero_lines(ax)
    return ax


def second_scale(ax: Axes, reach: float, label: str) -> None:
    """Add a scale from -1 to 1 along the top and the right, on which 1 is `reach` long."""
    scales = (lambda score: np.divide(score, reach), lambda value: np.multiply(value, reach))
    top = ax.secondary_xaxis("top", functions=scales)
    top.set_xlabel(label, fontsize=9)
    for axis in (top, ax.secondary_yaxis("right", functions=scales)):
        axis.set_ticks([-1, -0.5, 0, 0.5, 1])
        axis.tick_params(labelsize=8)


def add_legend(
    ax: Axes,
    handles: Sequence[Artist],
    labels: Iterable[object],
    *,
    title: str = "",
    beside: bool = True,
) -> None:
    """Add a legend: beside the Axes if asked and the figure's layout makes room, or inside."""
    place: dict[str, Any] = {"loc": "best", "framealpha": 0.8}
    if beside and _makes_room(ax):
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    # The labels are set afterwards because matplotlib hides those that start with "_".
    legend = ax.legend(handles, ["?"] * len(handles), fontsize=LABEL_SIZE + 0.5, **place)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=names.folded(label, 22 if beside else 60), **literal())
    if title:
        legend.set_title(names.folded(title, 24, 6))
        legend.get_title().set(fontsize=LABEL_SIZE + 0.5, **literal())


def add_key(ax: Axes, handles: Sequence[Artist], entries: Sequence[str], title: str = "") -> None:
    """Add a legend under the plot, in as many columns as fit. Our own figure grows to hold it."""
    if not entries:
        name_axes(ax, title=title)
        return
    if not _has_room_below(ax):
        add_legend(ax, handles, entries, title=title)
        return
    room, longest = int((figure_width(ax) - 60) / 4.4), max(map(len, entries))
    columns = min(max(room // (longest + 8), 1 + (len(entries) > 7)), len(entries))
    under_label = ScaledTranslation(0, -36 / 72, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        handles,
        ["?"] * len(handles),
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes + under_label,
        ncols=columns,
        fontsize=LABEL_SIZE,
        frameon=False,
        alignment="left",
        borderpad=0,
        borderaxespad=0,
        labelspacing=0.3,
        columnspacing=1.2,
        handlelength=1.5,
        handletextpad=0.5,
    )
    legend.set_gid(_KEY)
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set(text=names.folded(entry, max(room // columns - 7, 12)), **literal())
    if title:
        legend.set_title(names.folded(title, room))
        legend.get_title().set(fontsize=LABEL_SIZE, fontweight="bold", **literal())
    tall = legend.get_window_extent().height + ax.figure.bbox.height
    new_axes(ax, height=tall / ax.figure.dpi)
    _rise_above(ax, [legend])


def add_note(ax: Axes, *sentences: str) -> Any:
    """State under the plot what its reader must know. Return the text, or None if it is empty."""
    note = " ".join(printable(text).rstrip(".") + "." for text in sentences if text)
    if not note:
        return None
    place: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (3, 3), "va": "bottom"}
    key = [legend for legend in [ax.get_legend()] if legend and legend.get_gid() == _KEY]
    if _has_room_below(ax):
        above = key[0] if key else ax.xaxis.label
        place = {"xycoords": ("axes fraction", above), "xytext": (0, -4), "va": "top"}
        settle(ax)  # long tick labels narrow the Axes, and so the note
    text = ax.annotate(
        "\n".join(wrap(note, max(int(size_in_points(ax)[0] / 4.5), 30))),
        (0, 0),
        textcoords="offset points",
        annotation_clip=False,
        fontsize=LABEL_SIZE,
        color="#555555",
        gid=NOTE,
        **place,
        **literal(),
    )
    _rise_above(ax, [*key, text])
    return text


def zero_lines(ax: Axes, *, horizontal: bool = True) -> None:
    """Draw faint lines through the origin."""
    for line in (ax.axvline, ax.axhline)[: 1 + horizontal]:
        line(0, color="#bbbbbb", linewidth=0.6, zorder=0)


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and height of the Axes as it is now laid out."""
    width, height = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    return width, height


def figure_width(ax: Axes) -> float:
    """Return the points that the Axes has across, with its labels."""
    spec = ax.get_subplotspec()
    if spec is None or not _makes_room(ax):
        return size_in_points(ax)[0] + 50
    share = len(spec.colspan) / spec.get_gridspec().ncols
    return share * ax.figure.bbox.width * 72 / ax.figure.dpi


def settle(ax: Axes) -> None:
    """Lay the figure out, so that sizes and limits are those that will be drawn."""
    figure = ax.figure.figure
    engine = figure.get_layout_engine()
    if engine is None or ax.child_axes or figure.get_label() != _FOR_FILE:
        figure.draw_without_rendering()
    else:
        engine.execute(figure)
        ax.apply_aspect()


def place_labels(
    ax: Axes,
    xy: ArrayLike,
    labels: Sequence[str],
    *,
    colours: Sequence[str] | None = None,
    italic: Sequence[bool] | None = None,
    segments: ArrayLike = (),
    faint: ArrayLike = (),
    priority: np.ndarray | None = None,
    notes: Sequence[str] | None = (),
) -> int:
    """Label points without collisions, and return how many found no room.

    Call it last, once the limits and the legend are set. Labels keep off the points, and if they
    can, off `segments` (shape (m, 2, 2)) and `faint` points. Where there is no room for all, those
    of highest `priority` come first, by default the outermost. A sentence under the plot says so,
    after those in `notes`. A panel, which is laid out already, has None for these.
    """
    xy = np.asarray(xy, dtype=float).reshape(-1, 2)
    width, height = size_in_points(ax)
    room = max(int(width * height / _SQUARE_POINTS_A_LABEL), 12)
    first = "the outermost first" if priority is None else "the most important first"
    order = np.argsort(-(np.hypot(*xy.T) if priority is None else priority), kind="stable")[:room]
    font = {"fontsize": LABEL_SIZE - (notes is None), **literal()}
    obstacles = np.asarray(segments, dtype=float), np.asarray(faint, dtype=float)
    while True:
        # The note takes room from the Axes, so it is there before the labels are placed.
        shortfall, note = f"{len(order)} of {len(xy):,} points are labelled, {first}", None
        if notes is not None:
            note = add_note(ax, *notes, shortfall if len(order) < len(xy) else "")
            settle(ax)
        chosen = {int(point): labels[point] for point in order}
        boxes = placement.allocate(ax, xy, chosen, *obstacles, font)
        if len(boxes) == len(order) or notes is None:
            break
        if note is not None:
            note.remove()
        order = np.array(list(boxes), dtype=int)
    for point, box in boxes.items():
        colour = colours[point] if colours is not None else "black"
        slant = {"fontstyle": "italic"} if italic is not None and italic[point] else {}
        placement.annotate(ax, xy, point, labels[point], box, colour, font | slant)
    return len(xy) - len(boxes)


def _own_axes(figure: Figure) -> Axes:
    figure.set_gid(_OWN_FIGURE)
    ax = figure.add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
    return ax


def _makes_room(ax: Axes) -> bool:
    """Tell whether the figure's layout will make room for what stands outside the Axes."""
    engine = ax.figure.figure.get_layout_engine()
    return isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine)


def _has_room_below(ax: Axes) -> bool:
    return _makes_room(ax) or ax.get_subplotspec() is not None


def _rise_above(ax: Axes, artists: Sequence[Artist]) -> None:
    """In a figure without a layout, take their room from the Axes, as a colour bar does."""
    spec = ax.get_subplotspec()
    if spec is None or _makes_room(ax):
        return
    left, bottom, width, height = spec.get_position(ax.figure).bounds  # type: ignore[arg-type]
    needed = sum(artist.get_window_extent().height for artist in artists) + ax.figure.dpi / 8
    rise = min(needed / ax.figure.bbox.height, height / 2)
    ax.set_position((left, bottom + rise, width, height - rise))
    ax.set_in_layout(True)  # which set_position turns off, and a later tight_layout needs


@cache
def _fallback_fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _CJK_FONTS if name in installed]
