"""The short ways to the Rao-Scott correction give what the whole meat gives."""

from dataclasses import astuple
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from kettenring import datasets, mca
from kettenring.design.scores import RowScores
from kettenring.inference import pair_scores
from kettenring.inference.independence import partial_independence
from kettenring.inference.rao_scott import Traces, meat_blocks
from kettenring.results.base import view

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.errors.KettenringWarning")
ITEMS = ["A1", "A2", "C1", "E1", "N1", "gender", "education"]


def fitted(counted=False, spread=0.6, **options):
    rng = np.random.default_rng(0)
    data = datasets.bfi()[ITEMS].iloc[300:600].astype("category")
    data = data.assign(
        w=rng.lognormal(0, spread, 300),
        stratum=rng.integers(4, size=300),
        town=rng.integers(9, size=300),
        count=rng.integers(1, 4, 300),
    )
    fit = view(mca(f"{'count' * counted} ~ {' + '.join(ITEMS)}", data, **options))
    return fit.sample, fit.estimator.whitening


def by_the_meat(sample, whitening):
    blocks = [slice(*ends) for ends in pairwise(whitening.bounds)]
    pairs = [(one, other) for j, one in enumerate(blocks) for other in blocks[j + 1 :]]

    def function(chunk):
        z = whitening.reduce(whitening.columns(chunk))
        return np.vstack([(z[a, None] * z[b]).reshape(-1, len(chunk)) for a, b in pairs])

    ends = np.cumsum([0, *((a.stop - a.start) * (b.stop - b.start) for a, b in pairs)])
    parts = [slice(*each) for each in pairwise(ends)] + [slice(0, ends[-1])]
    found = meat_blocks(sample, RowScores(function, ends[-1]), parts)
    found.kurtosis[-1] = 0
    traces = Traces.of_blocks(found, sample.sampling)
    return np.array(astuple(traces.correction(np.append(np.diff(ends), ends[-1]), sample.sampling)))


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "w"},
        {"weights": "w", "strata": "stratum", "missing": "drop"},
        {"weights": "w", "strata": "stratum", "counted": True},
        {"missing": "passive"},
        {"weights": "w", "cluster": "town"},
    ],
)
def test_the_correction_is_that_of_the_whole_meat(monkeypatch, options):
    sample, whitening = fitted(**options)
    monkeypatch.setattr(pair_scores, "_WORTH_A_PRODUCT", 0)
    if "cluster" not in options:
        monkeypatch.setattr(pair_scores, "meat_blocks", None)
    found = astuple(pair_scores.correct_pairs(sample, whitening))
    np.testing.assert_allclose(found, by_the_meat(sample, whitening), rtol=1e-9)


@pytest.mark.parametrize("spread", [0.6, 5.0])
@pytest.mark.parametrize("in_groups", [False, True])
def test_single_precision_gives_the_same_df(monkeypatch, spread, in_groups):
    sample, whitening = fitted(spread=spread, weights="w", strata="stratum")
    if in_groups:
        monkeypatch.setattr("kettenring.design.sampling.designs._EXACT_SCORES", 0)
        monkeypatch.setattr(pair_scores, "_MOST_ROWS", 0)
        monkeypatch.setattr(pair_scores, "_GROUPS", 30)
        monkeypatch.setattr(pair_scores, "_WORTH_A_PRODUCT", 0)
    double = np.array(astuple(pair_scores.correct_pairs(sample, whitening)))
    monkeypatch.setattr(pair_scores, "_FEW_ROWS", 0)
    single = np.array(astuple(pair_scores.correct_pairs(sample, whitening)))
    np.testing.assert_array_equal(single[:, :-1], double[:, :-1])
    np.testing.assert_allclose(single[:, -1], double[:, -1], rtol=1e-5)


def test_with_many_rows_only_the_df_of_the_whole_test_are_estimated(monkeypatch):
    sample, whitening = fitted(weights="w")
    exact = by_the_meat(sample, whitening)
    monkeypatch.setattr("kettenring.design.sampling.designs._EXACT_SCORES", 0)
    monkeypatch.setattr(pair_scores, "_MOST_ROWS", 0)
    monkeypatch.setattr(pair_scores, "_GROUPS", 150)
    found = np.array(astuple(pair_scores.correct_pairs(sample, whitening)))
    np.testing.assert_allclose(found[:, :-1], exact[:, :-1], rtol=1e-9)
    assert found[3, -1] == pytest.approx(exact[3, -1])
    assert found[1, -1] == pytest.approx(exact[1, -1], rel=0.15)


def test_the_partial_tests_need_only_each_terms_own_table(monkeypatch):
    sample, whitening = fitted(weights="w", strata="stratum")
    expected = pd.DataFrame(partial_independence(sample, whitening, 0)[0])
    monkeypatch.setattr("kettenring.design.scores._SMALL", 0)
    found = pd.DataFrame(partial_independence(sample, whitening, 0)[0])
    np.testing.assert_allclose(found, expected, rtol=1e-9)
