import pickle

import numpy as np
import pandas as pd
import pytest

from kettenring import KettenringError, KettenringWarning, datasets, gcca
from kettenring.inference.estimator import Replicate
from kettenring.inference.resampling import align
from tests.support import SUICIDE, survey

CELLS = datasets.suicide(counts=True)


@pytest.mark.parametrize(
    ("criterion", "method"),
    [
        ("maxvar", "bootstrap"),
        ("maxvar", "half"),
        ("sumcor", "bootstrap"),
        ("ssqcor", "half"),
        ("genvar", "bootstrap"),
    ],
)
def test_resampling_agrees_with_the_delta_method_on_the_suicide_table(criterion, method):
    fit = gcca(SUICIDE, CELLS, criterion)
    replicates = fit.bootstrap(400, rng=1, method=method)
    # An error from 400 replicates is itself uncertain by 3.5%.
    np.testing.assert_allclose(replicates.bse, fit.bse, rtol=0.14)
    np.testing.assert_allclose(
        replicates.dimensions["std_error"], fit.dimensions["std_error"], rtol=0.14
    )
    assert np.nanmedian(replicates.bse / fit.bse) == pytest.approx(1, abs=0.03)
    # Percentile intervals are off centre by the bias, which the symmetric ones leave out.
    shifts = (replicates.conf_int() - fit.conf_int()).sub(replicates.bias.stack(), axis=0)
    assert shifts.abs().le(0.6 * fit.bse.stack() + 1e-12, axis=0).all(axis=None)
    np.testing.assert_allclose(
        replicates.ellipses()["semi_major"], fit.ellipses()["semi_major"], rtol=0.14
    )


@pytest.mark.parametrize("method", ["bootstrap", "half"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "strata": "stratum"},
        {"weights": "w", "strata": "stratum", "cluster": "group"},
    ],
)
def test_resampling_follows_the_design(options, method):
    data = survey(4000)
    data["group"] = (data.x + np.random.default_rng(0).normal(0, 5, len(data))).rank() // 200
    fit = gcca("count ~ a + d + x", data, ndim=1, **options)
    ratios = fit.bootstrap(300, method=method).bse / fit.bse
    np.testing.assert_allclose(ratios, 1, atol=0.17)
    assert "cluster" not in options or fit.design_effects.max(axis=None) > 10


def test_the_bootstrap_bias_of_the_values_is_what_the_intervals_correct():
    fit = gcca(SUICIDE, CELLS)
    found = fit.bootstrap(1500).dimensions
    centres = fit.dimensions[["conf_low", "conf_high"]].mean(axis=1)
    np.testing.assert_allclose(found["estimate"] - centres, found["bias"], atol=3.5e-4)


def test_replicates_are_aligned_in_order_and_sign():
    estimator = gcca(SUICIDE, CELLS)._fit.estimator
    shuffled = Replicate(estimator.params[:, ::-1] * [1, -1], estimator.values[::-1])
    aligned, moved = align(estimator, shuffled)
    np.testing.assert_array_equal(aligned.params, estimator.params)
    np.testing.assert_array_equal(aligned.values, estimator.values)
    assert moved


@pytest.mark.parametrize("criterion", ["maxvar", "genvar"])
def test_a_lost_category_is_left_out_of_that_replicate_only(criterion):
    data = survey()
    data.loc[0, "d"] = "once"
    replicates = gcca("~ a + b + d", data, criterion, ndim=1).bootstrap(100)
    assert any("lost a category: d once" in note for note in replicates.summary().notes)
    lost = replicates.replicates.isna().mean()
    assert lost.pop(("d", "once", "dim1")) == pytest.approx(np.exp(-1), abs=0.15)
    assert not lost.any() and replicates.n_resamples == 100


def test_replicates_that_lose_most_categories_warn():
    data = survey()
    data.loc[:19, "d"] = [f"once {row}" for row in range(20)]
    with pytest.warns(KettenringWarning, match="lost a category: d once"):
        gcca("~ a + b + d", data, ndim=1).bootstrap(20)


def test_a_lost_term_drops_the_replicate_with_a_warning():
    data = survey().assign(rare=lambda d: d.index == 0)
    with pytest.warns(KettenringWarning, match="replicates lost a term"):
        assert gcca("~ a + b + rare", data).bootstrap(50).n_resamples < 45


def test_resampling_is_seeded_and_its_result_pickles():
    fit = gcca("~ a + b + x", survey())
    first = pickle.loads(pickle.dumps(fit.bootstrap(20, 3)))
    pd.testing.assert_frame_equal(first.bse, fit.bootstrap(20, np.random.default_rng(3)).bse)
    assert not first.bse.equals(fit.bootstrap(20, 4).bse)
    assert "20 bootstrap replicates" in str(first.summary())
    with pytest.raises(KettenringError, match="n_resamples"):
        fit.bootstrap(0)


def test_the_ends_of_a_percentile_interval_leave_their_share_of_the_gaps_between_replicates():
    """39 replicates cut the line into 40 equally likely parts, so 95% is from first to last."""
    boot = gcca(SUICIDE, CELLS, ndim=1).bootstrap(39, 0)
    drawn, ends = boot._replicates.params[..., 0], boot.conf_int().to_numpy()
    np.testing.assert_allclose(ends, np.c_[drawn.min(axis=0), drawn.max(axis=0)], rtol=1e-9)
