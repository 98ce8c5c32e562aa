"""The correction's degrees of freedom hold for units of very unequal length."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import kettenring as k
from kettenring.design.sampling.blocks import MeatBlocks
from kettenring.design.sampling.designs import Sampling
from kettenring.inference.rao_scott import Traces

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")


def test_the_square_is_the_u_statistic_of_four_different_units():
    units = np.random.default_rng(0).standard_t(1, size=(7, 5))
    root = (units - units.mean(axis=0)) / np.sqrt(6)
    parts = [slice(0, 5), slice(2, 5)]
    found = Traces.of_blocks(MeatBlocks.of_root(root, parts, 6), Sampling(7))
    for part, square in zip(parts, found.square, strict=True):
        products = [((a - b) @ (c - d)) ** 2 / 4 for a, b, c, d in permutations(units[:, part], 4)]
        assert square == pytest.approx(np.mean(products))


def test_small_scores_keep_their_kurtosis_beside_huge_ones():
    root = np.random.default_rng(0).normal(size=(20, 4)) * [1e12, 1, 1, 1]
    both = MeatBlocks.of_root(root, [slice(0, 4), slice(1, 4)], 19)
    alone = MeatBlocks.of_root(root[:, 1:], [slice(None)], 19)
    assert both.kurtosis[1] == pytest.approx(alone.kurtosis[0])


@pytest.mark.parametrize("design", [{}, {"cluster": "psu"}])
def test_the_pairs_of_sparse_weighted_tables_keep_their_size(design):
    """With each unit's own square left in, they reject about 1.5%."""
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(20):
        frame = pd.DataFrame(rng.choice(6, (300, 16), p=[0.4, 0.3, 0.15, 0.07, 0.05, 0.03]))
        frame = frame.assign(w=rng.lognormal(0, 0.6, 300), psu=np.arange(300) // 2)
        fit = k.mca(frame.drop(columns=[] if design else "psu"), weights="w", **design)
        pvalues += fit.test_independence().pairwise["pvalue"].tolist()
    assert 0.03 < np.mean(np.array(pvalues) < 0.05) < 0.065
