import pickle

import numpy as np
import pandas as pd
import pytest

from kettenring import KettenringError, KettenringWarning, gcca
from kettenring.design.levels import natural_key
from tests.support import survey

DATA = survey()


def terms(fit):
    return fit.params.index.unique("term").tolist()


def assert_same_fit(first, second):
    np.testing.assert_allclose(first.params, second.params, atol=1e-9)
    np.testing.assert_allclose(first.bse, second.bse, atol=1e-9)


def test_terms_keep_their_written_order():
    assert terms(gcca("~ a:g + x + b", DATA)) == ["a:g", "x", "b"]


def test_a_dot_stands_for_the_columns_that_nothing_else_uses():
    data = DATA[["a", "b", "c", "g", "x", "z", "count", "w", "psu"]]
    fit = gcca("count ~ bins(x, 3) + . - b | z", data, weights="w", cluster="psu")
    assert terms(fit) == ["bins(x, 3)", "a", "c", "g"]


@pytest.mark.parametrize(
    "name", ["Q 1.a", "a+b", "1st", "class", "größe", "x:y", "it's", "np", "scale", "C", "a|b", 7]
)
def test_odd_column_names(name):
    data = DATA[["a", "b", "x"]].rename(columns={"x": name})
    assert_same_fit(gcca(f"~ a + b + `{name}`", data), gcca("~ a + b + x", DATA))
    assert_same_fit(gcca("~ .", data), gcca("~ a + b + x", DATA))
    fit = gcca(f"~ a + block(b, poly(`{name}`, 2))", data)
    assert_same_fit(fit, gcca("~ a + block(b, poly(x, 2))", DATA))
    pd.testing.assert_frame_equal(fit.transform(data), fit.scores)


def test_names_that_formulaic_misreads():
    data = DATA.rename(columns={"x": "Sepal.Length", "y": "scale", "z": "a b", "w": "a_b"})
    fit = gcca("~ bs(Sepal.Length, df=4) + scale(scale) + block(`a b`, a_b)", data)
    assert_same_fit(fit, gcca("~ bs(x, df=4) + scale(y) + block(z, w)", DATA))


def test_column_names_are_never_run_as_code():
    data = DATA[["a", "b", "x"]].rename(columns={"x": "`+ print(1/0) +`"})
    assert terms(gcca("~ .", data))[-1] == "`+ print(1/0) +`"


def test_crossing_gives_the_observed_combinations():
    data = DATA.query("not (a == 'p' and g == 'yes')")
    crossed = gcca("~ a:g + b", data)
    assert_same_fit(crossed, gcca("~ ag + b", data.assign(ag=data.a + ":" + data.g)))
    assert "p:yes" not in crossed.params.loc["a:g"].index


def test_numbers_as_categories_and_bins():
    data = DATA.assign(k=DATA.psu * 5, q=pd.qcut(DATA.x, 4), e=pd.cut(DATA.z, [-9, 0, 1, 9]))
    fit = gcca("~ C(k) + bins(x, 4) + bins(z, [-9, 0, 1, 9])", data)
    assert_same_fit(fit, gcca("~ k + q + e", data.astype({"k": "category"})))
    assert fit.params.loc["C(k)"].index[:3].tolist() == ["0", "5", "10"]
    assert fit.params.iloc[-3:].index.get_level_values(1).tolist() == [
        "[-9, 0]",
        "(0, 1]",
        "(1, 9]",
    ]


def test_a_formula_sees_the_callers_names_and_still_pickles():
    edges = [-np.inf, 45, 55, np.inf]  # noqa: F841 (the formula uses it)
    fit = pickle.loads(pickle.dumps(gcca("~ a + bins(x, edges) + pd.to_numeric(y)", DATA)))
    assert fit.params.loc["bins(x, edges)"].index.tolist() == ["<=45", "(45, 55]", ">55"]
    assert fit.transform(DATA).notna().all(axis=None)


def test_transforms_learn_from_the_rows_in_use_and_are_replayed():
    holed = DATA.assign(a=DATA.a.where(DATA.x < 65))
    formula = "~ a + bs(x, df=5) + poly(z, 2) + np.log(y)"
    fit = gcca(formula, holed)
    assert_same_fit(fit, gcca(formula, holed.dropna()))
    pd.testing.assert_frame_equal(
        fit.transform(holed.dropna().head(1)), fit.scores.dropna().head(1)
    )
    with pytest.warns(KettenringWarning, match="x outside"):
        assert fit.transform(DATA.head(1).assign(x=99.0)).notna().all(axis=None)


def test_rank_deficient_sets_give_the_same_variates():
    data = DATA.assign(twice=2 * DATA.x, one=1.0, same=DATA.a)
    fit = gcca("~ block(x, twice, one, y) + block(a, same) + b", data, "sumcor")
    plain = gcca("~ block(x, y) + a + b", data, "sumcor")
    pd.testing.assert_frame_equal(fit.dimensions, plain.dimensions)
    pd.testing.assert_frame_equal(fit.scores, plain.scores)
    assert any("redundant" in note for note in fit.summary().notes)


def test_numbers_far_from_zero_lose_no_accuracy():
    shifted = DATA.assign(x=DATA.x.round() + 1e12, z=DATA.z * 1e-9)
    fit, plain = (gcca("~ a + block(x, z)", d) for d in (shifted, DATA.assign(x=DATA.x.round())))
    pd.testing.assert_frame_equal(fit.dimensions, plain.dimensions, rtol=1e-9)


def test_levels_sort_naturally():
    for levels in (
        ["<5", "5-9", "10-14", "100+"],
        ["-10", "-2", "0", "1.25", "1.5", "10"],
        ["Q2", "q3", "Q10"],
        ["$5,000", "$20,000", "$100,000"],
    ):
        assert sorted(levels[1::2] + levels[::2], key=natural_key) == levels


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ a + cuont", "Unknown column 'cuont'.*Did you mean 'count'"),
        ("~ a + C(stratun)", "Did you mean 'stratum'"),
        ("~ . - stratun", "Did you mean 'stratum'"),
        ("~ a + `no such`", "Unknown column 'no such'"),
        ("~ a + nosuch(x)", "nosuch"),
        ("~ a", "at least two sets"),
        ("~ a + a", "at least two sets"),
        ("", "at least two sets|Cannot read"),
        ("~ a + (b", "Cannot read"),
        ("~ a + b | c | d", "one \\| only"),
        ("~ a + b | a", "twice"),
        ("~ a + 2020", "backticks"),
        ("a ~ b + c", "counts in 'a' must be numbers"),
        ("count + w ~ b + c", "one column"),
        ("~ a + np.log(z)", "np.log\\(z\\) is not finite in row"),
        ("~ a + bins(x, [40, 50, 60])", "outside the edges"),
        ("~ a + bs(b, df=4)", "Cannot evaluate bs"),
        ("~ a + block()", "block\\(a, b|no column"),
        ("~ a + b | a:g", "'a' is constant once a:g is partialled out"),
    ],
)
def test_bad_formulas_get_errors_that_name_the_cause(formula, message):
    with pytest.raises(KettenringError, match=message):
        gcca(formula, DATA)


def test_an_order_is_not_lost_in_a_crossing():
    with pytest.raises(KettenringError, match="cannot keep an order"):
        gcca("~ ordinal(psu):g + a", DATA)
