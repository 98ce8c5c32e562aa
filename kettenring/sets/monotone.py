"""The cones of ordinal() and monotone() terms, and what a reader must know of their scores."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kettenring.design.terms import Design, Part, Term
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, listing
from kettenring.inference.diagnostics import WOBBLE
from kettenring.solvers.ascent import best_near
from kettenring.solvers.cones import Cone
from kettenring.solvers.stationary import Stationary

_FIRM = 2.0  # standard errors between 0 and the force that holds a tie
# A reversal that loses by under _NEAR standard errors is a rival. One that loses by under _FAR is
# one if it loses by under _RIVAL_GAP once the other variables have adapted to it.
_NEAR, _FAR, _RIVAL_GAP, _MOST_RIVALS = 3.5, 7.0, 2.25, 2
_REVERSED = (
    "fit about as well, in which the order runs the other way. The relation to the other variables "
    "is probably not monotone, and the intervals and ellipses there may miss widely. Try C() in "
    "place of ordinal(). You can still read the values of the dimensions."
)


class UnidentifiedOrder(KettenringError):
    """The cases cannot tell apart the scores that an order constrains."""


def has_order(design: Design) -> bool:
    """Whether any active term must have monotone scores."""
    parts = (part for term in design.terms for part in term.parts)
    return any(p.monotone and len(p.labels) - p.has_missing > p.is_factor for p in parts)


def cones_of(design: Design, whitening: Whitening) -> dict[int, Cone]:
    """Return the cone of each term that has one, by the term's position.

    A missing category is free of the order, and a level that a replicate lost is skipped.
    """
    cones = {}
    for position, term in enumerate(design.terms):
        metric = whitening.metric[whitening.layout.blocks[position]]
        pieces = [steps for _, steps in _steps(term, metric)]
        if not pieces:
            continue
        steps = np.vstack(pieces)
        nulls = whitening.nulls[position]
        if (np.abs(steps @ nulls) > 1e-6 * np.abs(nulls).max(axis=0)).any():
            raise UnidentifiedOrder(
                f"The order of {term.name} cannot be imposed, because different scores give the "
                "same variate. Lower the df of a spline, or leave out the variable (in the block "
                "or after |) that repeats some of its levels."
            )
        parts = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
        plain = whitening.layout.is_factor[position] and not whitening.slopes.size
        basis = np.asarray(whitening.bases[position])
        cones[position] = Cone(steps, parts, basis, metric if plain else None)
    return cones


def order_notes(
    design: Design, whitening: Whitening, cones: Mapping[int, Cone], weights: np.ndarray
) -> list[str]:
    """Say which levels are tied and which scores fall, at these weights of the whitened columns."""
    tied, falling = [], []
    for position, cone in cones.items():
        term, own = design.terms[position], weights[slice(*whitening.bounds[position:][:2])]
        metric = whitening.metric[whitening.layout.blocks[position]]
        ties, signs = cone.ties(own), cone.signs(own)
        for number, (part, _) in enumerate(_steps(term, metric)):
            falling += [part.name] if signs[number] < 0 else []
            tied += _tied_labels(part, ties[cone.parts == number])
    notes = []
    if tied:
        notes.append(
            f"The order binds at {listing(tied, 12)}. The standard errors are conditional on these "
            "ties, which another sample may not share; bootstrap() finds them anew in each "
            "replicate."
        )
    if falling:
        notes.append(
            f"The scores of {listing(falling, 12)} fall as the values rise, because that direction "
            "fits better."
        )
    return notes


def doubtful_ties(
    design: Design, point: Stationary, cones: Mapping[int, Cone], noise: Sequence[np.ndarray]
) -> list[str]:
    """Tell of ties that another sample could well open. `noise` is each set's pull's covariance.

    A tie is firm if the force that holds it is clearly above 0. Intervals conditional on loose ties
    cover 91-93% for 95% on rating items, so that is a note. It is a warning where the whole pull is
    lost in its noise, or the variable might run the other way.
    """
    loose, weak, rivals = [], [], []
    for position, cone in cones.items():
        block, multiplier = point.blocks.slices[position], point.multipliers[position]
        own, name = point.weights[block], design.terms[position].name
        if not cone.ties(own).any():
            continue
        pull = point.slope[block] - multiplier * own
        strength = multiplier - point.gradient[position, position]
        if noise[position].trace() > 2 * WOBBLE * strength**2:
            weak.append(name)
        elif has_loose_tie(cone, own, pull, noise[position]):
            loose.append(name)
        if cone.count == 1:
            rivals.append((*_reversal(point, position, cone, noise[position]), name))
    notes = loose_tie_notes(weak + loose)
    notes = notes if weak else list(map(str, notes))
    nearest = sorted(rivals, key=lambda rival: rival[0])[:_MOST_RIVALS]
    names = [
        name
        for gap, start, error, name in nearest
        if gap < _NEAR or (gap < _FAR and _is_rival(point, start, error))
    ]
    return notes + [Caution(f"Other scores of {listing(names)} {_REVERSED}")] * bool(names)


def _reversal(
    point: Stationary, position: int, cone: Cone, noise: np.ndarray
) -> tuple[float, np.ndarray, float]:
    """Reverse a variable, and hold all others.

    Return the loss in its standard errors, the new weights, and that standard error.
    """
    block, weights = point.blocks.slices[position], point.weights.copy()
    own = point.weights[block]
    pull = point.slope[block] - point.gradient[position, position] * own
    weights[block] = cone.unit(pull, -cone.signs(own))
    move = own - weights[block]
    error = 2 * np.sqrt(max(move @ move * noise.trace() / len(noise), 1e-300))
    return float(2 * move @ pull / error), weights, error


def _is_rival(point: Stationary, start: np.ndarray, error: float) -> bool:
    """Whether a reversal does about as well, once the other variables have adapted to it."""
    found = best_near(point.problem, start)
    is_other = np.abs(point.blocks.sums(found.weights * point.weights)).min() < 0.9
    loss = point.problem.criterion.sense * (point.value - found.value)
    return bool(is_other and loss < _RIVAL_GAP * error)


def _steps(term: Term, metric: np.ndarray) -> Iterator[tuple[Part, np.ndarray]]:
    """Yield each monotone part with the contrasts of the scores that must not be negative."""
    start = 0
    for part in term.parts:
        if part.monotone:
            columns = start + np.arange(len(part.labels) - part.has_missing)
            picks = (columns[metric[columns] > 0, None] == np.arange(len(metric))).astype(float)
            steps = np.diff(picks, axis=0) if part.is_factor else picks
            if len(steps):
                yield part, steps
        start += len(part.labels)


def _tied_labels(part: Part, ties: np.ndarray) -> list[str]:
    if not part.is_factor:
        return [f"{part.name} {part.labels[step]} = 0" for step in np.flatnonzero(ties)]
    runs = np.split(np.arange(len(ties) + 1), np.flatnonzero(~ties) + 1)
    return [
        f"{part.name} {part.labels[run[0]]} {'=' if len(run) == 2 else '= ... ='} "
        f"{part.labels[run[-1]]}"
        for run in runs
        if len(run) > 1
    ]


def has_loose_tie(cone: Cone, weights: np.ndarray, pull: np.ndarray, noise: np.ndarray) -> bool:
    """Whether the `pull` on these weights, with the covariance `noise`, might open a tie."""
    reader = np.linalg.pinv(cone.normals[cone.ties(weights)].T)
    variances = ((reader @ noise) * reader).sum(axis=1)
    return bool(((reader @ pull) ** 2 < _FIRM**2 * variances).any())


def loose_tie_notes(names: Sequence[str]) -> list[str]:
    message = (
        f"The data do not settle where the scores of {listing(names)} are tied, so errors that are "
        "conditional on the ties may be too small. Use bootstrap()."
    )
    return [Caution(message)] if names else []
