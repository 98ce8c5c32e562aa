"""Figures as the bytes of image files."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Without dates, the same fit gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_SETTINGS: Any = {
    "text.hinting": "no_hinting",  # so that a text is as wide in every format
    "figure.autolayout": False,  # these two would bring back a layout that is taken off
    "figure.constrained_layout.use": False,
    "svg.hashsalt": "kettenring",
    "pdf.fonttype": 42,  # journals refuse matplotlib's default Type 3 fonts
}


def detached_figure(draw: Callable[[Axes], object], height: float | None = None) -> Figure:
    """Draw on a new figure that is meant for a file."""
    import matplotlib

    from kettenring.report.plots.style import detached_axes

    figure, ax = detached_axes()
    if height:
        figure.set_figheight(height)
        figure.set_gid(None)  # so that the drawing keeps this size, as for a user's figure
    with matplotlib.rc_context(_SETTINGS):
        draw(ax)
    return figure


def image_bytes(figure: Figure, kind: str) -> bytes:
    """Render a finished figure as ``"png"``, ``"svg"``, ``"pdf"`` or the like."""
    import matplotlib

    buffer = io.BytesIO()
    with matplotlib.rc_context(_SETTINGS):
        # Left to itself, savefig would draw the figure twice to lay it out.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        extra = {"metadata": _METADATA[kind]} if kind in _METADATA else {}
        figure.savefig(buffer, format=kind, dpi=200, **extra)  # type: ignore[arg-type]
    return buffer.getvalue()


def image_name(document: str, number: int, kind: str) -> str:
    """Name a figure's file after its document, in characters that LaTeX and links accept.

    Other characters are spelt by their code, so that two documents never share a figure.
    """
    stem = re.sub(r"[^A-Za-z0-9_-]", lambda match: f"+{ord(match[0]):x}", Path(document).stem)
    return f"{stem}-figure-{number}.{kind}"
