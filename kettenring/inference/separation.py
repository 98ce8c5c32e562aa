"""Whether axes and planes stand apart from their neighbours, and what close ones do to values.

A gap is the distance between two successive eigenvalues, in its own standard errors. A gap of z
lets the two axes turn by about 1 / (2z). The thresholds come from the calibration study.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kettenring.errors import Caution, in_words

CLOSE_AXES = "Axes are not well separated"
WIDENED = "the intervals and ellipses of their coordinates are widened"
_BENT, _TOO_BENT = 0.35, 1.25  # see `bend`
_WIDEST_TURN = 0.25  # as a variance
_SETTLED = 0.75  # gap under which the second-order bias of a value is no longer trusted
_ENOUGH = 100  # effective cases, from which widened ellipses cover although a gap is small


def least_gap(cases: float) -> float:
    """Return the gap that must lie between the dimensions that are read and the others."""
    return min(0.35 * cases**0.25, 2.5)


def is_widening_enough(is_widened: bool, cases: float) -> bool:
    return is_widened and cases >= _ENOUGH


def _borders(gaps: np.ndarray, axes: Sequence[int]) -> list[int]:
    """Return the gaps that lie between one of the axes and a dimension that is none of them."""
    return [k for k in range(len(gaps)) if (k in axes) != (k + 1 in axes)]


def bend(turn_variance: float, variance: float) -> int:
    """Say if a map turns so far that its points leave their ellipses (1), even widened ones (2).

    A turn moves each point along an arc, which departs from a line by about the turn's square.
    That is set against the errors that remain. `variance` is all of them, over the map's inertia.
    """
    rest = np.sqrt(max(variance - turn_variance, 0.0))
    if min(turn_variance, _WIDEST_TURN) > _TOO_BENT * rest:
        return 2
    return int(turn_variance > _BENT * rest)


def close_axes(
    gaps: np.ndarray, bends: Sequence[int], cases: float, can_turn: bool, is_widened: bool
) -> list[str]:
    """Note fitted axes that turn into each other (`bends`, by gap), or into the next one.

    It is a warning, unless the intervals and ellipses are widened and that is enough.
    """
    ndim = len(bends) + 1
    is_open = len(gaps) >= ndim and gaps[ndim - 1] < least_gap(cases)
    pairs = [k for k in np.flatnonzero([*bends, is_open]).tolist() if gaps[k] > 0]
    if not pairs:
        return []
    clear = [dim + 1 for dim in range(ndim) if dim not in pairs and dim - 1 not in pairs]
    left = ["the values of the dimensions"]
    left += [f"dimension{'s' * (len(clear) > 1)} {in_words(clear)}"] * bool(clear)
    has_plane = can_turn and 0 in pairs and ndim > 1 and not unstable_plane(gaps, (0, 1), cases)
    note = f"{CLOSE_AXES}: {_gap_words(gaps, pairs)}. Another sample could turn or swap them, so "
    advice = _stable_ndim(gaps, ndim, cases) if is_open else ""
    if is_widening_enough(is_widened, cases) and 2 not in bends:
        note += f"{WIDENED}. Their standard errors are not."
        return [note + ' The ellipses with align="plane" are tighter.' * has_plane + advice]
    left += ['the map of dimensions 1 and 2, with align="plane"'] * has_plane
    note += f"their intervals and ellipses may be too narrow. You can still read {in_words(left)}."
    return [Caution(note + advice)]


def unstable_plane(
    gaps: np.ndarray, axes: Sequence[int], cases: float, is_widened: bool = False
) -> list[str]:
    """Note an axis that is close to one outside the plane. Warn, if widening is not enough."""
    if not (pairs := [k for k in _borders(gaps, axes) if gaps[k] < least_gap(cases)]):
        return []
    note = (
        f"The plane of dimensions {axes[0] + 1} and {axes[1] + 1} is not stable: "
        f"{_gap_words(gaps, pairs)}. Another sample could show another plane, so its ellipses "
    )
    advice = _stable_ndim(gaps, axes[1] + 1, cases)
    if is_widening_enough(is_widened, cases) and gaps[pairs].all():
        return [f"{note}are widened.{advice}"]
    rest = "may be too small. You can still read the values of the dimensions."
    return [Caution(note + rest + advice)]


def _gap_words(gaps: np.ndarray, pairs: Sequence[int]) -> str:
    first, *rest = pairs
    words = f"dimensions {first + 1} and {first + 2} lie {gaps[first]:.1f} standard errors apart"
    return in_words([words, *(f"{k + 1} and {k + 2} lie {gaps[k]:.1f}" for k in rest)])


def _stable_ndim(gaps: np.ndarray, ndim: int, cases: float) -> str:
    """Name the nearest numbers of dimensions, below and above, that end at a clear gap."""
    stable = np.flatnonzero(gaps >= least_gap(cases)) + 1
    found = [*stable[stable < ndim][-1:], *stable[stable > ndim][:1]]
    if not found:
        return " No nearby ndim ends at a clear gap."
    return f" For a stable solution, try {' or '.join(f'ndim={each}' for each in found)}."


def later_gaps(gaps: np.ndarray, eigenvalues: np.ndarray) -> np.ndarray:
    """Guess a few more gaps, with errors that shrink from the last in step with the eigenvalues."""
    later = eigenvalues[len(gaps) - 1 : len(gaps) + 5]
    if len(later) < 3 or not gaps[-1] > 0 or not later[0] > later[1]:
        return gaps
    steps = -np.diff(later) / np.maximum(later[:-1], 1e-300)
    return np.append(gaps, gaps[-1] * steps[1:] / steps[0])


def near_ties(
    neighbours: np.ndarray, gaps: np.ndarray, ndim: int, wobbles: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return by how much the bias of each eigenvalue is overstated, and the variance of the rest.

    Noise pushes two eigenvalues apart, each by their distance times the variance of their turn.
    That variance, about 1 / (4 z^2) for a gap z, grows without bound as z falls, while the push
    does not. Where the gap is small, an axis' `wobbles` (its variance over its inertia) give the
    turn's variance exactly. The push is also an estimate, with an error a little over its size.
    """
    z = np.maximum(gaps[: len(neighbours) - 1], 1e-75)
    error = -np.diff(neighbours) / z
    push = error / (4 * np.maximum(z, _SETTLED))
    excess, variance, turns = padded = np.zeros((3, len(z) + 2))
    padded[:, 1:-1] = error / (4 * z) - push, 1.5 * push**2, 1 / (4 * z**2)
    overstated = np.diff(excess)[:ndim]
    if wobbles is not None and overstated.any():
        overstated *= np.nan_to_num(wobbles / (turns[:-1] + turns[1:])[:ndim], nan=1.0)
    return overstated, (variance[:-1] + variance[1:])[:ndim]
