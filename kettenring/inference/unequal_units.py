"""The sum of all pairs' chi-squares, when there are many products beside the cases or clusters.

Each unit's own square is both in that sum and in its estimated mean, so only the products of two
different units set them apart (Chen and Qin 2010). Srivastava's estimate allows for that as if all
units were of one length. With unequal weights or rare answers they are far from it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from kettenring.design.sample import Sample
from kettenring.design.sampling.designs import FEW_CLUSTERS
from kettenring.design.whitening import Whitening
from kettenring.inference.rao_scott import Correction
from kettenring.inference.row_noise import RowNoise, can_measure, is_plain


def for_unequal_units(sample: Sample, whitening: Whitening, found: Correction) -> Correction:
    """Correct the last of `found`, which is that of the sum, where the rows show the design."""
    ranks = whitening.ranks
    is_known = len(ranks) > 2 and can_measure(sample, ranks.sum()) and is_plain(sample.sampling)
    if not (is_known and sample.sampling.test_df >= FEW_CLUSTERS - 1 and found.df[-1] > 1):
        return found
    counts, masses, lengths, means = RowNoise.of(sample, whitening).lengths(whitening.whitened)
    lengths /= counts @ lengths  # so the meat's trace is 1
    df, squares, heavy = counts.sum() - 1, counts @ masses**2, counts @ (masses * lengths)
    plain = (df - 1) * (df + 2) / df**2 / found.df[-1] + 1 / df  # the trace of the squared meat
    # Centring gives units c and d the product -(mass_c rest_d + mass_d rest_c).
    rest = lengths - masses / 2
    own = masses * rest
    centring = 2 * squares * (counts @ rest**2) + 2 * (counts @ own) ** 2 - 4 * counts @ own**2
    size = (ranks.sum() ** 2 - (ranks**2).sum()) / 2
    new = 1 / np.clip(plain - counts @ lengths**2 - centring, 1 / size, 1 / found.df[-1])
    # Heavy units draw the means towards themselves, which shortens them more than it does the sum.
    rise = df / (df + 1) / (1 - 2 * heavy + squares) * (1 + counts @ means / ranks.sum())
    ratio = np.append(np.ones(len(found.df) - 1), new / found.df[-1])
    scale = found.scale / ratio
    scale[-1] *= rise
    return replace(found, scale=scale, df=found.df * ratio, df_denom=found.df_denom * ratio)
