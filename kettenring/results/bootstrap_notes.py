"""What a reader must know of a fit's replicates."""

from __future__ import annotations

import numpy as np

from kettenring.errors import Caution, listing
from kettenring.inference.intervals import critical_value
from kettenring.inference.resampling import Replicates
from kettenring.inference.separation import CLOSE_AXES, is_widening_enough
from kettenring.results.fit import Fit
from kettenring.results.plane import plane_notes

_SWAPPED, _PLANE_LEFT = 0.25, 0.35  # shares of the replicates, past which there is a warning
_UNSETTLED = ("The optimum is flat", "The data do not settle where", "Other scores of")


def replicate_notes(fit: Fit, replicates: Replicates, in_plane: bool) -> list[str]:
    count, notes = len(replicates.values), []
    if replicates.failed:
        note = (
            f"{replicates.failed:,} replicates lost a term or a dimension, or did not "
            "converge, and were left out. The errors may therefore be off."
        )
        notes.append(Caution(note) if replicates.failed > 0.05 * count else note)
    lost = np.isnan(replicates.params[..., 0]).sum(axis=0)
    lost[np.isnan(fit.estimator.params[:, 0])] = 0
    if lost.any():
        names = (f"{' '.join(fit.index[k])} ({lost[k]:,})" for k in np.flatnonzero(lost))
        note = (
            f"Some replicates lost a category: {listing(names)}. Its errors rest on the other "
            "replicates, and are too small if it is lost often. Other points can be read."
        )
        is_common = (lost > 0.1 * count).mean() > fit.most_thin
        notes.append(Caution(note) if is_common else note)
    if replicates.reordered > (_PLANE_LEFT if in_plane else _SWAPPED) * count:
        notes.append(_order_note(fit, replicates.reordered, in_plane))
    low, high = np.quantile(replicates.values, [0.05, 0.95], axis=0)
    spread = (high - low) / (2 * critical_value(0.1, np.inf))  # if they were normal
    if count >= 50 and (replicates.values.std(axis=0) > 2 * spread + 1e-8).any():
        note = (
            "A few extreme replicates inflate the errors, the ellipses and the bias. The "
            "percentile intervals of conf_int() are moved less."
        )
        notes.append(Caution(note))
    return notes + _inherited_notes(fit, in_plane) + fit.support_notes


def _inherited_notes(fit: Fit, in_plane: bool) -> list[str]:
    """Return the fit's doubts that resampling does not settle.

    The replicates scatter about the fit's own gaps and ties, and start from its optimum.
    """
    if fit.estimator.neighbours is None:
        return []
    own = fit.quiet_errors.on_axes
    if in_plane:
        notes = [note for note in plane_notes(fit) if note not in own]
    else:
        notes = [note for note in own if note.startswith(CLOSE_AXES)]
    if any(isinstance(note, Caution) and note.startswith(_UNSETTLED) for note in own):
        note = (
            "Other scores, or other ties among them, do about as well as the fitted ones. The "
            "replicates stay near the fit, so the intervals and ellipses of scores and "
            "loadings may be too narrow. You can still read the values of the dimensions."
        )
        notes.append(Caution(note))
    return notes


def _order_note(fit: Fit, reordered: int, in_plane: bool) -> str:
    count = f"{reordered:,} replicates"
    if in_plane:
        cause = f"The first plane is not stable: a later dimension took its place in {count}"
    else:
        cause = f"The dimensions came in another order in {count}, so they are not well separated"
    if is_widening_enough(fit.estimator.is_widened, fit.sample.sampling.effective_cases):
        return f"{cause}. The intervals and ellipses of the coordinates are widened for that."
    plane = ', and try align="plane" for the map' * (fit.estimator.can_turn > in_plane)
    return Caution(
        f"{cause}. The intervals and ellipses may be too narrow. You can still read the values "
        f"of the dimensions{plane}."
    )
