"""The test of independence keeps its size when there are many products beside the units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kettenring import mca
from kettenring.inference.unequal_units import _explained
from kettenring.results.base import view
from kettenring.sets.dimensions import _row_noise

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")


def unrelated(rng, n=200):
    items = pd.DataFrame(rng.choice(4, (n, 10), p=[0.5, 0.3, 0.15, 0.05])).add_prefix("x")
    return items.assign(w=rng.lognormal(0, 0.7, n), psu=rng.integers(n // 4, size=n))


@pytest.mark.parametrize("cluster", [None, "psu"])
def test_null_pvalues_spread_as_they_should_under_unequal_weights(cluster):
    rng = np.random.default_rng(0)
    fits = (
        mca("~ matching('^x')", unrelated(rng), weights="w", cluster=cluster) for _ in range(50)
    )
    scores = stats.norm.isf([fit.test_independence().pvalue for fit in fits])
    assert scores.std() == pytest.approx(1, abs=0.3)  # with units taken as equal it is under 0.5
    assert scores.mean() == pytest.approx(0, abs=0.4)


def test_the_lengths_are_those_of_the_clusters_centred_products():
    fit = view(mca("~ x0 + x1 + x2", unrelated(np.random.default_rng(0)), cluster="psu"))
    noise, whitened = _row_noise(fit), fit.estimator.whitening.whitened
    matrices = np.concatenate([each.swapaxes(1, 2) @ each for each in noise.stacks])
    centred = matrices[:, 1:, 1:] - matrices[:, :1, :1] * whitened
    between = noise.blocks.owner[:, None] != noise.blocks.owner
    inner = np.einsum("cab,dab->cd", centred * between, centred)
    expected = inner.diagonal(), inner @ matrices[:, 0, 0]
    assert_allclose(noise.inner_products(whitened), expected, atol=1e-12)


def test_what_a_mean_explains_is_a_regression_on_the_pairs_of_units():
    rng = np.random.default_rng(0)
    counts, kind = np.array([1, 3, 1, 2, 1, 1]), rng.normal(size=(6, 6))
    masses, copy = rng.uniform(1, 2, 6), np.arange(6).repeat(counts)
    inner, mass = (kind + kind.T)[np.ix_(copy, copy)] * (1 - np.eye(9)), masses[copy]
    first, second = np.nonzero(1 - np.eye(9))
    design = mass[first, None] * np.eye(9)[second] + mass[second, None] * np.eye(9)[first]
    fitted = design @ np.linalg.lstsq(design, inner[first, second], rcond=None)[0]
    pulls = (inner @ mass)[counts.cumsum() - 1]
    assert _explained(counts, masses, pulls) == pytest.approx(fitted @ fitted)


@pytest.mark.parametrize("cluster", [None, "psu"])
def test_with_more_columns_than_cases_the_statistic_keeps_its_mean_and_spread(cluster):
    rng, scores = np.random.default_rng(1), []
    for _ in range(30):
        rows = pd.DataFrame(rng.integers(5, size=(90, 30))).add_prefix("x")
        rows = rows.assign(w=rng.lognormal(0, 0.6, 90), psu=np.arange(90) // 3)
        fit = mca("~ matching('^x')", rows, weights="w", cluster=cluster, ndim=1)
        scores.append(stats.norm.isf(fit.test_independence().pvalue))
    assert np.mean(scores) == pytest.approx(0, abs=0.45)
    assert np.std(scores) == pytest.approx(1, abs=0.3)


def test_many_cells_have_the_mean_of_their_permutations():
    rows = pd.DataFrame(np.random.default_rng(0).integers(6, size=(60, 15)))
    fit = mca(rows)
    permuted = fit.test_independence("permutation", n_resamples=499)
    assert fit.test_independence().pvalue == pytest.approx(permuted.pvalue, abs=0.06)
    assert stats.chi2.sf(permuted.statistic, permuted.df) < permuted.pvalue / 2
