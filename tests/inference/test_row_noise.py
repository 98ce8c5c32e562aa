"""The null distribution of an eigenvalue follows the cases and clusters that make the noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kettenring as k
from kettenring.inference import row_noise
from kettenring.inference.row_noise import RowNoise
from kettenring.results.base import view
from kettenring.sets.dimensions import (
    _briefly_flipped,
    _flipped,
    _row_noise,
    _sequence,
    dimension_tests,
)
from kettenring.sets.hypotheses import maxvar_spectrum
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import largest_values

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")

TEA = k.datasets.tea().iloc[:, :18]
CLUSTERED = TEA.assign(w=np.arange(300) % 4 + 1.0, psu=(np.arange(300) ** 1.5 // 90).astype(int))


def null_scores(fit_of, dim, samples):
    """Return each sample's eigenvalue as a share of the way across its band, from -1 to 1."""
    rng = np.random.default_rng(0)
    rows = [dimension_tests(view(fit_of(rng)), most=dim).iloc[dim - 1] for _ in range(samples)]
    value, low, high, _ = np.transpose(rows)
    return (2 * value - low - high) / (high - low)


def heavy_weights(rng):
    frame = pd.DataFrame(rng.normal(size=(300, 30))).assign(w=rng.lognormal(0, 0.7, 300))
    return k.pca(frame, ndim=1, weights="w")


def clusters_of_copies(rng):
    """Two classes, which cluster. So does every other item, within a class."""
    first = np.arange(300) // 5 * 5
    own = rng.integers(2, size=300)
    own = np.where(rng.random(300) < 0.6, own[first], own)
    answers = rng.binomial(4, 0.3 + 0.4 * own[:, None], (300, 8))
    copies = (rng.random((300, 8)) < [0.6, 0] * 4) & (own == own[first])[:, None]
    frame = pd.DataFrame(np.where(copies, answers[first], answers)).assign(psu=first)
    return k.mca(frame, ndim=1, cluster="psu")


def rare_class(rng):
    chances = np.array([0.3, 0.6, 0.97])[rng.choice(3, (300, 1), p=[0.45, 0.45, 0.1])]
    return k.mca(pd.DataFrame(rng.binomial(4, chances, (300, 8))), ndim=1)


@pytest.mark.parametrize(
    ("fit_of", "dim"), [(heavy_weights, 1), (clusters_of_copies, 2), (rare_class, 3)]
)
def test_a_null_eigenvalue_lies_about_the_middle_of_its_band(fit_of, dim):
    scores = null_scores(fit_of, dim, 40)  # their deviation is 0.5, and the skew puts them at -0.1
    assert scores.mean() == pytest.approx(-0.1, abs=0.25)
    assert np.count_nonzero(scores > 1) <= 3


@pytest.mark.parametrize("rows", [1, 3])
def test_the_traces_are_those_of_the_matrices_between_blocks(rows):
    rng, blocks = np.random.default_rng(0), Blocks(np.array([2, 1, 3, 2]))
    units, slopes = rng.normal(size=(5, rows, 8)), rng.random(8)
    noise = RowNoise([units], [np.ones(5)], blocks)
    between = units.swapaxes(1, 2) @ units * (blocks.owner[:, None] != blocks.owner)
    assert_allclose(noise._variances([units]), (between**2).sum(axis=0))
    values = np.linalg.eigvalsh(between * np.sqrt(np.outer(slopes, slopes)))
    expected = [(values**power).sum(axis=1) for power in (2, 3)]
    assert_allclose(noise._powers(units, units[..., :1], slopes)[:2], expected)


@pytest.mark.parametrize("design", [{"weights": "w"}, {"weights": "w", "cluster": "psu"}])
def test_the_rows_of_a_plain_design_have_its_variances(design):
    """Three terms have so few columns that the long clusters are shrunk."""
    fit = k.mca("~ how + where + price", CLUSTERED, **design)
    pairs, noise = fit.test_independence().pairwise, _row_noise(view(fit))
    ranks, whitened = noise.blocks.sizes, view(fit).estimator.whitening.whitened
    entries = np.outer(ranks, ranks)[np.triu_indices(3, 1)]
    factors = noise.matched(pairs["design_effect"].to_numpy() * entries / 300, whitened).factors
    assert_allclose(factors, noise.blocks.owner[:, None] != noise.blocks.owner)


def test_replicate_weights_bring_their_clusters_into_the_null():
    rows = pd.concat([TEA.head(150)] * 2).assign(psu=np.arange(300) % 150, w=1.0)
    kept = rows["psu"].to_numpy()[:, None] != np.arange(150)
    replicates = pd.DataFrame(kept * 150 / 149, rows.index).add_prefix("rep")
    design = k.survey_design(weights="w", replicates=r"rep\d+", kind="jk1")
    found = k.mca(pd.concat([rows.drop(columns="psu"), replicates], axis=1), design=design)
    expected = k.mca(TEA.head(150)).test_dimensions()["null_high"].iloc[1:3]
    assert_allclose(found.test_dimensions()["null_high"].iloc[1:3], expected, rtol=0.02)


def test_counts_streams_and_saved_fits_have_the_same_tests(tmp_path):
    twice = pd.concat([TEA, TEA.head(100)])
    counted = k.mca(TEA.assign(n=1 + (np.arange(300) < 100)), freq="n")
    assert_allclose(counted.test_dimensions()[1:], k.mca(twice).test_dimensions()[1:], rtol=1e-6)
    fit = k.mca(CLUSTERED, weights="w", cluster="psu")
    fit.save(tmp_path / "fit")
    dd = pytest.importorskip("dask.dataframe")
    streamed = k.mca(dd.from_pandas(CLUSTERED, npartitions=4), weights="w", cluster="psu")
    for other in (k.load(tmp_path / "fit"), streamed):
        assert_allclose(other.test_dimensions(), fit.test_dimensions(), rtol=1e-6)


def rare_answers(rng, criterion="maxvar"):
    frame = pd.DataFrame(rng.choice(6, (200, 6), p=[0.5, 0.3, 0.1, 0.04, 0.03, 0.03]))
    frame = frame.astype("category").assign(w=rng.lognormal(0, 0.6, 200))
    return k.gcca("~ .", frame, criterion, ndim=1, weights="w")


@pytest.mark.parametrize(("criterion", "sense"), [("maxvar", 1), ("minvar", -1)])
def test_flipped_signs_give_the_spread_of_the_first_null_eigenvalue(criterion, sense):
    rng = np.random.default_rng(1)
    fits = [view(rare_answers(rng, criterion)) for _ in range(80)]
    values = [sense * maxvar_spectrum(fit)[::sense][0] for fit in fits]
    pvalues = [_flipped(fit).pvalue(x) for fit, x in zip(fits, values, strict=True)]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.05


def test_a_doubtful_first_dimension_has_one_pvalue_however_the_rows_come(tmp_path):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.integers(3, size=(150, 5))).add_prefix("x")
    frame["x0"] = frame["x0"].mask(rng.random(150) < 0.25, frame["x1"])
    counted = frame.value_counts().reset_index()
    fit = k.mca(frame)
    first = fit.test_dimensions().iloc[0]
    assert 0.001 < first["pvalue"] < 0.2
    assert first["pvalue"] == _flipped(view(fit)).pvalue(maxvar_spectrum(view(fit))[0])
    fit.save(tmp_path / "fit")
    for other in (k.mca(frame[::-1]), k.mca(counted, freq="count"), k.load(tmp_path / "fit")):
        assert_allclose(other.test_dimensions().iloc[0], first, rtol=1e-8)
    permuted = fit.test_dimensions(method="permutation", n_resamples=1999, rng=0).iloc[0]
    assert first["null_high"] == pytest.approx(permuted["null_high"], rel=0.02)


def test_the_limit_settles_the_count_only_where_the_signs_would_agree():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(40):
        frame = pd.DataFrame(rng.integers(3, size=(200, 10)))
        frame[0] = frame[0].mask(rng.random(200) < 0.3, frame[1])
        fit = view(k.mca(frame))
        verdicts.append(verdict := _sequence(fit)._first_verdict())
        pvalue = _flipped(fit).pvalue(maxvar_spectrum(fit)[0])
        assert verdict in (0, 1 if pvalue <= 0.05 else -1)
    assert set(verdicts) == {-1, 0, 1}


def test_the_count_stops_flipping_signs_once_its_outcome_is_plain():
    rng, outcomes = np.random.default_rng(2), []
    for _ in range(40):
        fit = view(rare_answers(rng))
        value, brief, full = maxvar_spectrum(fit)[0], _briefly_flipped(fit), _flipped(fit)
        rejects = full.pvalue(value) <= 0.05
        assert (brief.pvalue(value) <= 0.05) == rejects
        assert (_sequence(fit).supported() > 0) == rejects
        outcomes.append((brief == full, rejects))
    ran_to_the_end, rejected = np.sum(outcomes, axis=0)
    assert 0 < ran_to_the_end < 10
    assert rejected > 0


@pytest.mark.parametrize("precision", [np.float32, float])
@pytest.mark.parametrize(("rows", "size"), [(300, 12), (300, 30), (300, 200), (40, 80), (2, 80)])
def test_the_iteration_finds_the_largest_eigenvalues_of_noise(rows, size, precision):
    draws = np.random.default_rng(0).standard_normal((50, rows, size))
    matrices = draws.swapaxes(1, 2) @ draws / rows - np.eye(size)
    exact = np.linalg.eigvalsh(matrices)[:, -1]
    assert_allclose(largest_values(matrices.astype(precision)), exact, atol=0.01 * exact.std())


def test_many_ample_items_take_the_limit_which_permutations_bear_out():
    frame = pd.DataFrame(np.random.default_rng(4).integers(3, size=(300, 20)))
    fit = k.mca(frame.mask(frame.index.to_series() < 7, frame[0], axis=0))
    first = fit.test_dimensions(alpha=0.1).iloc[0]
    assert 0.001 < first["pvalue"] < 0.3
    assert "flipped_moments" not in view(fit).kept
    permuted = fit.test_dimensions("permutation", alpha=0.1, n_resamples=1999, rng=0).iloc[0]
    assert first["null_high"] == pytest.approx(permuted["null_high"], rel=0.005)


@pytest.mark.parametrize(
    ("rows", "levels", "rare"),
    [
        (150, [3] * 20, 0),
        (300, [5] * 14, 0),
        (300, [2] * 29, 0),
        (600, [10] + [2] * 22, 0),
        (300, [3] * 20, 10),
    ],
)
def test_the_limit_does_not_suffice_for_few_cases_few_items_or_a_rare_answer(rows, levels, rare):
    answers = np.random.default_rng(0).integers(levels, size=(rows, len(levels)))
    answers[:rare, 0] = -1
    assert not _sequence(view(k.mca(pd.DataFrame(answers)))).limit_suffices


def test_the_limit_does_not_settle_the_count_of_rare_answers():
    frame = pd.DataFrame(np.random.default_rng(0).random((300, 20)) < 0.03)
    assert _sequence(view(k.mca(frame)))._first_verdict() == 0


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"weights": "w", "cluster": "psu"}])
def test_single_precision_keeps_five_digits_of_the_nulls(design, monkeypatch):
    frame = CLUSTERED.assign(w=np.geomspace(1e-6, 1, 300))
    frame = frame.drop(columns=list({"w", "psu"} - set(design.values())))

    def nulls():
        fit = view(k.mca(frame, **design))
        return [*dimension_tests(fit, most=5)["null_high"][:5], _flipped(fit).quantile(0.95)]

    expected = nulls()
    monkeypatch.setattr(row_noise, "_FEW_ROWS", 0)
    assert nulls() != expected
    assert_allclose(nulls(), expected, rtol=1e-5)
