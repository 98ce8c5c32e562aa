"""Signs that large-sample theory does not hold, with thresholds from the calibration study."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, listing
from kettenring.inference.sandwich import Bread
from kettenring.solvers.ascent import Convergence
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import TIE

SEPARATED = 3.0  # standard errors between two eigenvalues
ARC = 0.55  # see `separation_within`
SIGNED = 2.5  # standard errors between a loading and 0
THIN = 15.0  # effective cases in a category
WOBBLE = 0.15  # expected squared error of a set's unit-variance variate


def tied_axes(neighbours: np.ndarray) -> list[str]:
    """Warn of eigenvalues that are equal. `neighbours` may hold one past the fitted ones."""
    pairs = np.flatnonzero(np.abs(np.diff(neighbours)) < TIE)
    found = listing(f"{pair + 1} and {pair + 2}" for pair in pairs)
    note = (
        f"Tied eigenvalues: dimensions {found}. Any rotation of tied axes fits as "
        "well, so their scores are arbitrary and have no standard errors. The plane of two tied "
        'axes can still be read: where the map can be rotated, use align="plane".'
    )
    return [Caution(note)] if len(pairs) else []


def exact_relation(correlation: float) -> list[str]:
    """Warn if the least correlation among the first variates, or their mean, is 1."""
    message = (
        "The sets agree exactly in dimension 1: the cases fall into groups that share no category, "
        "or the sets repeat each other. That dimension shows nothing else, and its error of 0 is "
        "no evidence."
    )
    return [Caution(message)] if correlation > 1 - TIE else []


def separation_within(sample: Sample) -> float:
    """Return the standard errors that must lie between two fitted dimensions.

    A gap of z standard errors lets the plane of the two turn by about 1 / (2z). That moves each
    point along an arc, which leaves its ellipse once the square of the turn nears the ellipse's
    width, of order 1 / sqrt(n). So the more cases there are, the wider the gap must be.
    """
    cases = sample.sampling.effective_cases
    return max(2.0, ARC * cases**0.25)


def thin_data(sample: Sample) -> list[str]:
    """Warn of too few cases for the parameters, and of a design with few clusters."""
    sampling, layout = sample.sampling, sample.design.layout
    note = (
        f"There are only {sampling.effective_cases:,.0f} effective cases for {layout.size} "
        "parameters in a dimension, so the errors and tests are unreliable. The estimates still "
        "describe these data."
    )
    levels = int(sample.design.is_level.sum())
    is_thin = sampling.effective_cases < levels / 2 + 8 * (layout.size - levels)
    return [Caution(note)] * bool(is_thin) + sampling.error_notes


def weak_terms(
    sample: Sample,
    whitening: Whitening,
    params: Sequence[Bread],
    meat: np.ndarray,
    errors: np.ndarray,
    most: float = WOBBLE,
) -> list[str]:
    """Warn of sets whose unit-variance scores are so uncertain that they are not nearly normal."""
    found = []
    for dim, bread in enumerate(params):
        names = []
        for term, block in zip(sample.design.terms, whitening.layout.blocks, strict=True):
            if whitening.is_categorical:
                wobble = whitening.metric[block] @ errors[block, dim] ** 2
            else:
                own = whitening.covariance[block, block]
                wobble = (own * bread.rows(block).covariance(meat)).sum()
            names += [term.name] if wobble > most else []
        found += [f"{listing(names)} in dimension {dim + 1}"] if names else []
    note = (
        f"The data barely determine the scores of {'; '.join(found)}. Their intervals and "
        "ellipses are unreliable; compare bootstrap(). Any other terms can still be read."
    )
    return [Caution(note)] if found else []


def uncertain_signs(sample: Sample, strengths: np.ndarray) -> list[str]:
    """Warn of binary and numeric terms whose sign is in doubt, which their errors cannot show."""
    names = np.array([term.name for term in sample.design.terms], dtype=object)
    found = [
        f"{listing(names[weak])} in dimension {dim + 1}"
        for dim, weak in enumerate(strengths.T < SIGNED)
        if weak.any()
    ]
    note = (
        f"The data do not settle the sign of {'; '.join(found)}. Unit variance fixes the size "
        "of such scores, so their small errors are no evidence of a part in that dimension."
    )
    return [Caution(note)] if found else []


def flat_optimum(
    whitening: Whitening,
    active: np.ndarray,
    params: Sequence[Bread],
    meat: np.ndarray,
    gap: float = SEPARATED,
) -> list[str]:
    """Warn where quite different scores do about as well: an iterative criterion's near tie.

    Between two eigenvectors, the rotation has the standard error 1 / (2z) if the gap is z of its
    own standard errors. So the rule for gaps carries over as a bound on the largest rotation.
    """
    flat = []
    for dim, bread in enumerate(params):
        if np.isfinite(bread.matrix).all():
            turns = Bread(whitening.weights_of(bread.matrix), bread.start).covariance(meat)
            if np.linalg.eigvalsh(turns)[-1] / active[:, dim].sum() > 1 / (2 * gap) ** 2:
                flat.append(dim + 1)
    note = (
        f"Dimension {listing(flat)} is not well separated from other solutions: quite "
        "different scores do about as well. Its intervals and ellipses are unreliable. You can "
        "still read its value, and any earlier dimensions."
    )
    return [Caution(note)] if flat else []


def turning_axes(
    sample: Sample,
    whitening: Whitening,
    scores: np.ndarray,
    params: Sequence[Bread],
    meat: np.ndarray,
) -> list[str]:
    """Apply `separation_within` to dimensions without eigenvalues, by how their plane turns."""
    coded, found = Blocks(np.diff(whitening.layout.bounds)), []
    own = whitening.within(scores)
    for first, second in combinations(range(len(params)), 2):
        # A set with one scoring in both dimensions has nothing to turn.
        overlap = coded.sums(own[:, second] * scores[:, first])
        towards = coded.spread(own[:, second])[:, np.abs(overlap) < 0.5]
        turns = params[first].chained(towards.T).covariance(meat)
        if np.isfinite(turns).all() and turns.any():
            largest = np.linalg.eigvalsh(turns)[-1] / np.count_nonzero(turns.diagonal())
            if largest > 1 / (2 * separation_within(sample)) ** 2:
                found.append(f"{first + 1} and {second + 1}")
    note = (
        f"Dimensions {listing(found)} are not well separated. Another sample could rotate or "
        "swap these axes, so their intervals and ellipses are unreliable. You can still read "
        "their values."
    )
    return [Caution(note)] if found else []


def convergence_notes(records: Sequence[Convergence], remedy: str = "Raise max_iter.") -> list[str]:
    """Warn of a solver that stopped early, and note an optimum that one start alone reached."""

    def where(*dims: int) -> str:
        return f" in dimension {listing(dims)}" if len(records) > 1 else ""

    notes: list[str] = []
    if failed := [dim for dim, record in enumerate(records, 1) if not record.converged]:
        note = f"The solver did not converge{where(*failed)}, so the estimates may be wrong."
        notes.append(Caution(f"{note} {remedy}"))
    return notes + [
        f"Only 1 of {record.starts} starts reached the best value{where(dim)}. A better one may "
        "exist: raise n_starts."
        for dim, record in enumerate(records, 1)
        if record.converged and not record.certified and record.starts_at_best == 1 < record.starts
    ]
