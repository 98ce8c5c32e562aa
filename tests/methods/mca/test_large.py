"""The short ways for one huge item, and for many items, give what the plain way gives."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from kettenring import gcca, load, mca, survey_design
from kettenring.design import counting, scores, whitening
from kettenring.inference import sandwich
from kettenring.methods.mca import eigen
from kettenring.results.base import view
from kettenring.solvers.eigen import outer_sum
from tests.support import survey

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.errors.KettenringWarning")
FORMULA = "~ a + place + b + c"


def with_places(rows, levels):
    frame = survey(rows)
    return frame.assign(place=pd.qcut(frame["x"], levels, labels=False).astype(str), size=50 * rows)


def with_items(count):
    rng = np.random.default_rng(1)
    traits = rng.normal(size=(600, 3)) * [1.0, 0.7, 0.5]
    values = traits @ rng.normal(size=(3, count)) + rng.normal(size=(600, count))
    return pd.DataFrame(np.digitize(values, [-1, 0, 1])).add_prefix("q")


def figures(fit):
    tables = [fit.tidy(), fit.dimensions, fit.ellipses(), fit.test_independence().pairwise]
    tables.append(fit.test_partial_independence())
    if view(fit).estimator.can_turn:
        tables.append(fit.ellipses(align="plane"))
    return pd.concat([table.select_dtypes("number").stack() for table in tables]).to_numpy()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (mca, {}),
        (mca, {"weights": "w", "strata": "stratum", "passive": {"b": "p", "place": ["3", "9"]}}),
        (mca, {"cluster": "psu", "form": "adjusted"}),
        (
            mca,
            {
                "design": survey_design(
                    weights="w", fpc="size", calibrate={"g": {"yes": 4, "no": 6}}
                )
            },
        ),
        (gcca, {}),
    ],
)
def test_a_huge_item_has_the_errors_of_dense_matrices(method, options, monkeypatch):
    frame = with_places(1500, 260)
    expected = figures(method(FORMULA, frame, **options))
    for module in (scores, whitening):
        monkeypatch.setattr(module, "HUGE", 200)
    fit = method(FORMULA, frame, **options)
    np.testing.assert_allclose(figures(fit), expected, rtol=1e-7, atol=1e-10)
    assert not isinstance(view(fit).delta.meat, np.ndarray)


def test_the_errors_of_a_huge_item_need_no_square_matrix():
    fit = mca(FORMULA, with_places(20_000, 2_000))
    _ = fit.inertia
    tracemalloc.start()
    fit.ellipses(), fit.ellipses(align="plane"), fit.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000**2 * 8


def test_a_fit_with_a_huge_item_is_saved_as_plain_arrays(tmp_path, monkeypatch):
    for module in (scores, whitening):
        monkeypatch.setattr(module, "HUGE", 200)
    fit = mca(FORMULA, with_places(1500, 260))
    fit.save(tmp_path / "fit")
    np.testing.assert_allclose(figures(load(tmp_path / "fit")), figures(fit))


@pytest.mark.parametrize("options", [{"ndim": 3}, {"passive": 0, "term_weights": {"q1": 2}}])
def test_many_items_and_rows_have_the_errors_of_few(options, monkeypatch):
    def everything():
        fit = mca(with_items(25), **options)
        tests = fit.test_dimensions().to_numpy(float).ravel() if "ndim" in options else []
        return np.concatenate([figures(fit), fit.inertia.to_numpy().ravel(), tests])

    expected = everything()
    monkeypatch.setattr(eigen, "_NARROW", 50)
    monkeypatch.setattr(sandwich, "_STRIP", 32)
    monkeypatch.setattr(counting, "_SHORT", 0)
    monkeypatch.setattr(scores, "_SMALL", 0)
    np.testing.assert_allclose(everything(), expected, rtol=1e-7, atol=1e-10)


def test_the_spectrum_of_maxvar_gives_the_errors_of_that_of_the_indicators(monkeypatch):
    expected = figures(mca(with_items(12)))
    monkeypatch.setattr(eigen.EigenMCA, "is_maxvar", False)
    np.testing.assert_allclose(figures(mca(with_items(12))), expected, rtol=1e-7, atol=1e-10)


def test_a_sum_of_outer_products_takes_factors_of_either_sign():
    vectors, factors = np.random.default_rng(0).normal(size=(6, 4)), np.array([2.0, -1.0, 0, 0.5])
    np.testing.assert_allclose(outer_sum(vectors, factors), vectors * factors @ vectors.T)
