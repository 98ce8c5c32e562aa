"""The sum of all pairs' chi-squares, when there are many products beside the cases or clusters.

Each unit's own square is both in that sum and in its estimated mean, so only the products of two
different units set them apart (Chen and Qin 2010). Srivastava's estimate allows for that as if all
units were of one length. With unequal weights or rare answers they are far from it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kettenring.design.sample import Sample
from kettenring.design.sampling.designs import FEW_CLUSTERS
from kettenring.design.whitening import Whitening
from kettenring.inference.rao_scott import Correction
from kettenring.inference.row_noise import RowNoise, can_measure, is_plain


def for_unequal_units(
    sample: Sample, whitening: Whitening, found: Correction, rows: Callable[[], RowNoise]
) -> Correction:
    """Correct the last of `found`, which is that of the sum, where the rows show the design."""
    ranks = whitening.ranks
    is_known = len(ranks) > 2 and can_measure(sample, ranks.sum()) and is_plain(sample.sampling)
    if not (is_known and sample.sampling.test_df >= FEW_CLUSTERS - 1 and found.df[-1] > 1):
        return found
    noise = rows()
    (counts, masses), (lengths, pulls) = noise.unit_masses, noise.inner_products(whitening.whitened)
    trace, df = counts @ lengths, counts.sum() - 1
    lengths, pulls = lengths / trace, pulls / trace
    plain = (df - 1) * (df + 2) / df**2 / found.df[-1] + 1 / df  # the trace of the squared meat
    apart = plain - counts @ lengths**2 - _explained(counts, masses, pulls - masses * lengths)
    size = (ranks.sum() ** 2 - (ranks**2).sum()) / 2
    new = 1 / np.clip(apart * df / (df - 2), 1 / size, 1 / found.df[-1])
    mean = counts @ _uncentred(lengths, counts, masses) + _from_centring(noise) / trace
    rise = mean * df / (df + 1)
    ratio = np.append(np.ones(len(found.df) - 1), new / found.df[-1])
    scale = found.scale / ratio
    scale[-1] *= rise
    return replace(found, scale=scale, df=found.df * ratio, df_denom=found.df_denom * ratio)


def _uncentred(squares: np.ndarray, counts: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Undo what centring does to independent units' squares. Heavy ones draw the mean closest.

    It turns a square s into s (1 - 2 mass) + mass^2 total. The units are the last axis.
    """
    kept = np.maximum(1 - 2 * masses, 0.2)
    total = (squares / kept) @ counts / (1 + counts @ (masses**2 / kept))
    return (squares - np.multiply.outer(total, masses**2)) / kept


def _explained(counts: np.ndarray, masses: np.ndarray, pulls: np.ndarray) -> float:
    """Return the part of the squared inner products of different units that a mean accounts for.

    Taking off any mean adds mass_c u_d + mass_d u_c to that of units c and d. So u is fitted by
    least squares. `pulls` sums a unit's inner products with the others, times their masses.
    """
    diagonal = np.maximum(counts @ masses**2 - 2 * masses**2, masses**2 / 10)
    along = counts * masses / diagonal
    return 2 * (counts @ (pulls**2 / diagonal) - (along @ pulls) ** 2 / (1 + along @ masses))


def _from_centring(noise: RowNoise) -> float:
    """Return the expected sum of the inner products of different units, under independence.

    Centring the columns makes any two units slightly unlike in each block, and so alike in a pair.
    """
    counts, masses = noise.unit_masses
    sums = np.vstack([(stack[..., :1] * stack[..., 1:]).sum(axis=1) for stack in noise.stacks])
    squares = _uncentred(noise.blocks.sums(sums.T**2), counts, masses)  # blocks x units

    def over_pairs(parts: np.ndarray) -> np.ndarray:
        return parts.sum(axis=0) ** 2 - (parts**2).sum(axis=0)

    own = np.divide(over_pairs(squares), masses, np.zeros(len(masses)), where=masses > 0)
    return float(2 * counts @ own - over_pairs(squares @ counts))
