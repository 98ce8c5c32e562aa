"""Signs that large-sample theory does not hold, with thresholds from the calibration study."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kettenring.design.sample import Sample
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, listing
from kettenring.inference.sandwich import Bread
from kettenring.solvers.eigen import TIE

SEPARATED = 3.0  # standard errors between two eigenvalues
THIN = 15.0  # effective cases in a category
FEW_CLUSTERS = 20.0  # degrees of freedom of the design
WOBBLE = 0.15  # expected squared error of a set's unit-variance variate
FLAT = 0.03  # the same along the least certain direction of all sets together


def tied_axes(neighbours: np.ndarray) -> list[str]:
    """Warn of eigenvalues that are equal. `neighbours` may hold one past the fitted ones."""
    pairs = np.flatnonzero(np.abs(np.diff(neighbours)) < TIE)
    if not len(pairs):
        return []
    return [
        Caution(
            f"Tied eigenvalues: dimensions {_pairs(pairs)}. Any rotation of tied axes fits as "
            "well, so their scores are arbitrary and have no standard errors."
        )
    ]


def close_axes(neighbours: np.ndarray, gap_errors: np.ndarray) -> list[str]:
    """Warn of eigenvalues whose gap is small beside its own standard error."""
    gaps = np.abs(np.diff(neighbours))
    pairs = np.flatnonzero((gaps >= TIE) & (gaps < SEPARATED * gap_errors))
    if not len(pairs):
        return []
    ratios = listing(f"{gaps[pair] / gap_errors[pair]:.1f}" for pair in pairs)
    return [
        Caution(
            f"Dimensions {_pairs(pairs)} are not well separated: the gap between their eigenvalues "
            f"is {ratios} standard errors. Another sample could rotate or swap these axes, and "
            "their intervals and ellipses are unreliable."
        )
    ]


def _pairs(pairs: np.ndarray) -> str:
    return listing(f"{pair + 1} and {pair + 2}" for pair in pairs)


def thin_data(sample: Sample) -> list[str]:
    """Warn of categories with few cases, and of a design with few clusters."""
    sampling, notes = sample.sampling, []
    thin = sorted(
        (cases, f"{part.name} {label}")
        for term in sample.design.terms
        for part in term.parts
        for label, cases in zip(part.labels, part.cases, strict=False)
        if cases * sampling.effective_share < THIN
    )
    if thin:
        found = listing(f"{name} ({cases:g})" for cases, name in thin)
        kind = "effective cases" if sampling.effective_share < 0.999 else "cases"
        notes.append(
            f"Thin categories, with under {THIN:g} {kind}: {found}. Their errors are unreliable, "
            "and they can distort the axes and the tests. Consider merging them."
        )
    elif sampling.nobs * sampling.effective_share < 10 * sample.design.layout.size:
        notes.append(
            f"There are only {sampling.nobs:,.0f} cases for {sample.design.layout.size} "
            "parameters in a dimension, so the large-sample errors and tests are unreliable."
        )
    if sampling.is_clustered and sampling.df < FEW_CLUSTERS:
        notes.append(
            f"The design has only {sampling.df:g} degrees of freedom, so its errors are rough, and "
            "tests with many degrees of freedom are unreliable."
        )
    return [Caution(note) for note in notes]


def weak_terms(
    sample: Sample,
    whitening: Whitening,
    params: Sequence[Bread],
    meat: np.ndarray,
    errors: np.ndarray,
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
            names += [term.name] if wobble > WOBBLE else []
        found += [f"{listing(names)} in dimension {dim + 1}"] if names else []
    if not found:
        return []
    return [
        Caution(
            f"The data barely determine the scores of {'; '.join(found)}. Their intervals and "
            "ellipses are unreliable; compare bootstrap()."
        )
    ]


def flat_optimum(
    whitening: Whitening, active: np.ndarray, params: Sequence[Bread], meat: np.ndarray
) -> list[str]:
    """Warn where quite different scores do about as well: an iterative criterion's near tie.

    Between two eigenvectors, the rotation has the standard error 1 / (2z) if the gap is z of its
    own standard errors. So the rule for gaps carries over as a bound on the largest rotation.
    """
    flat = []
    for dim, bread in enumerate(params):
        if np.isfinite(bread.matrix).all():
            turns = Bread(whitening.weights_of(bread.matrix), bread.start).covariance(meat)
            if np.linalg.eigvalsh(turns)[-1] / active[:, dim].sum() > FLAT:
                flat.append(dim + 1)
    if not flat:
        return []
    return [
        Caution(
            f"Dimension {listing(flat)} is not well separated from other solutions: quite "
            "different scores do about as well. Its intervals and ellipses are unreliable."
        )
    ]
