"""Finding free places for labels, through textalloc. Boxes are in the figure's pixels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

# Points between a label and the points of other labels: what is wished for, and the least.
_CLEARANCES = (5.5, 1.0)
_REACH = 0.16  # of the width of the Axes


def allocate(
    ax: Axes, xy: np.ndarray, labels: Mapping[int, str], segments: np.ndarray, font: dict[str, Any]
) -> dict[int, Bbox]:
    """Find a box for the label of each point in turn. Leave out those that find no free place.

    A label first seeks a place well clear of all other points, so that it reads as its own
    point's. Each has obstacles of its own for that, and so a call of its own to textalloc.
    """
    ax.figure.draw_without_rendering()  # type: ignore[union-attr]
    pixels_a_point = ax.figure.dpi / 72
    pixels = ax.transData.transform(xy)
    lines = ax.transData.transform(segments.reshape(-1, 2)).reshape(-1, 2, 2)
    taken = [artist.get_window_extent() for artist in filter(None, [ax.get_legend(), *ax.texts])]
    # textalloc avoids only points and lines, so a mesh of points stands for each box.
    step = 8 * pixels_a_point
    mesh = np.vstack([np.zeros((0, 2)), *(_mesh(box, step) for box in taken)])
    blank = _blank_copy(ax)
    boxes = {}
    for point, label in labels.items():
        obstacles = np.vstack([pixels, mesh])
        for clearance in _CLEARANCES:
            radii = np.zeros(len(obstacles))
            radii[: len(pixels)] = clearance * pixels_a_point
            radii[point] = 0
            box = _nearest_box(blank, pixels[point], label, np.c_[obstacles, radii], lines, font)
            if not box.count_overlaps(taken) and not box.count_contains(pixels):
                boxes[point] = box
                taken.append(box)
                mesh = np.vstack([mesh, _mesh(box, step)])
                break
    return boxes


def annotate(
    ax: Axes, xy: np.ndarray, point: int, label: str, box: Bbox, colour: str, font: dict[str, Any]
) -> None:
    """Tie a label to its point by an offset, which holds at any resolution."""
    points_a_pixel = 72 / ax.figure.dpi
    pixels = ax.transData.transform(xy)
    gaps = np.hypot(*(np.clip(pixels, box.min, box.max) - pixels).T) * points_a_pixel
    # A leader line is needed if the label is far from its point, or about as near to another.
    in_doubt = gaps[point] > 8 or (gaps < gaps[point] + 2).sum() > 1
    pixel = pixels[point]
    nearest = np.clip(pixel, box.min, box.max)
    leader = {
        "arrowstyle": "-",
        "color": "#333333",
        "linewidth": 0.5,
        "relpos": tuple((nearest - box.min) / np.maximum(box.size, 1)),
        "patchA": None,
        "shrinkA": 0,
        "shrinkB": 1,
    }
    text = ax.annotate(
        label,
        tuple(xy[point]),
        xytext=tuple((box.get_points().mean(axis=0) - pixel) * points_a_pixel),
        textcoords="offset points",
        ha="center",
        va="center",
        color=tuple(0.75 * np.array(to_rgb(colour))),
        bbox={"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0},
        arrowprops=leader if in_doubt else None,
        zorder=2.5,
        **font,
    )
    text.set_in_layout(False)


def _blank_copy(ax: Axes) -> Axes:
    """Return empty Axes with the pixels of `ax` as data, as textalloc redraws at each call."""
    figure = Figure(np.array(ax.bbox.size) / ax.figure.dpi, dpi=ax.figure.dpi)
    figure.set_layout_engine("none")
    FigureCanvasAgg(figure)
    blank = figure.add_axes((0, 0, 1, 1), xlim=ax.bbox.intervalx, ylim=ax.bbox.intervaly)
    blank.set_axis_off()
    return blank


def _nearest_box(
    blank: Axes,
    pixel: np.ndarray,
    label: str,
    obstacles: np.ndarray,
    lines: np.ndarray,
    font: dict[str, Any],
) -> Bbox:
    """Return the nearest place clear of `obstacles` (x, y, radius), or failing that any place."""
    import textalloc

    pixels_a_point = blank.figure.dpi / 72
    width = blank.bbox.width
    reach = _REACH * width + font["fontsize"] * pixels_a_point * np.array([len(label) / 2 + 1, 2])
    x, y, radii = obstacles[(np.abs(obstacles[:, :2] - pixel) < reach).all(axis=1)].T
    options = {key: value for key, value in font.items() if key != "fontsize"}
    if lines.size:
        options |= {"x_lines": list(lines[..., 0]), "y_lines": list(lines[..., 1])}
    texts: list[Any] = textalloc.allocate(
        blank,
        pixel[:1],
        pixel[1:],
        [label],
        x_scatter=x,
        y_scatter=y,
        scatter_sizes=list(radii),
        textsize=font["fontsize"],
        margin=1.6 * pixels_a_point / width,
        min_distance=min(3.4 * pixels_a_point / width, _REACH / 2),
        max_distance=_REACH,
        nbr_candidates=1600,
        draw_lines=False,
        va="bottom",
        **options,
    )[2]
    box = texts[0].get_window_extent().transformed(blank.transData.inverted())
    texts[0].remove()
    return box


def _mesh(box: Bbox, step: float) -> np.ndarray:
    x, y = (
        np.linspace(low, high, int((high - low) / step) + 2) for low, high in box.get_points().T
    )
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
