"""Data as users have them, and their slips."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest

from kettenring import KettenringError, KettenringWarning, datasets, gcca
from kettenring.design.moments import moments
from kettenring.design.sample import prepare
from tests.support import CRITERIA, survey

DATA = survey()
PLAIN = gcca("~ a + b + g + x", DATA)


def notes(fit):
    return " ".join(fit.summary().notes)


@pytest.mark.parametrize("rows", [30, 3000, 140_000])
def test_counted_moments_equal_the_dense_product(rows):
    data = survey(rows)
    sample = prepare("count ~ a + b + x + c + block(d, y, g) + C(psu)", data, weights="w")
    layout = sample.design.layout
    dense = layout.dense(sample.chunk)
    found = moments(layout, sample.chunk)
    mass = (data["count"] * data["w"]).to_numpy()
    np.testing.assert_allclose(found.products, (dense * mass) @ dense.T, rtol=1e-10, atol=1e-7)
    np.testing.assert_allclose(found.sums, dense @ mass, rtol=1e-10, atol=1e-7)


def test_no_indicator_matrix_is_built():
    codes = np.random.default_rng(0).integers(5, size=(20, 300_000))
    data = pd.DataFrame(
        {f"q{j}": pd.Categorical.from_codes(c, list("abcde")) for j, c in enumerate(codes)}
    )
    tracemalloc.start()
    assert gcca("~ .", data).params.shape == (100, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(data) * 100 * 1.5  # about a byte for each cell of that matrix


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.astype({"a": "string", "b": object, "x": "Float64"}),
        lambda d: d.astype({"a": "category", "x": object}),
        lambda d: d.assign(g=d.g == "yes"),
        lambda d: d.assign(g=(d.g == "yes").astype("boolean")),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.set_axis([0] * len(d)),
        lambda d: d.set_index(["stratum", "psu"]),
        lambda d: d.to_dict("list"),
    ],
)
def test_types_and_indexes_do_not_matter(change):
    fit = gcca("~ a + b + g + x", change(DATA))
    np.testing.assert_allclose(fit.params, PLAIN.params, atol=1e-10)
    np.testing.assert_allclose(fit.scores, PLAIN.scores, atol=1e-10)


def test_terms_may_share_level_names():
    assert PLAIN.params.loc[("a", "p"), "dim1"] != PLAIN.params.loc[("b", "p"), "dim1"]


def test_a_categorical_keeps_its_order_and_loses_unused_levels():
    data = DATA.assign(a=pd.Categorical(DATA.a, ["r", "never", "p", "q"]))
    fit = gcca("~ a + b", data)
    assert fit.params.loc["a"].index.tolist() == ["r", "p", "q"]
    assert "Unused levels of a were dropped: never" in notes(fit)


def test_a_level_with_only_zero_counts_is_unused_and_its_rows_have_no_score():
    data = DATA.assign(count=DATA["count"].where(DATA.d != "p", 0))
    fit = gcca("count ~ a + d", data)
    assert "Unused levels of d" in notes(fit)
    assert fit.scores["dim1"].isna().equals(data.d == "p")


def test_dropped_rows_are_counted_and_keep_their_place_in_the_scores():
    data = DATA.assign(a=DATA.a.mask(DATA.index < 7), x=DATA.x.mask(DATA.index.isin([5, 9])))
    data.index = data.index // 2
    fit = gcca("~ a + b + x", data)
    pd.testing.assert_frame_equal(fit.bse, gcca("~ a + b + x", data.dropna()).bse)
    assert fit.nobs == 392 and "8 cases (2.0%) were dropped" in notes(fit)
    assert fit.scores.index.equals(data.index)
    assert fit.scores["dim1"].isna().sum() == 8
    pd.testing.assert_frame_equal(fit.transform(data), fit.scores)
    with pytest.raises(KettenringError, match="'a' is missing in rows 0, 0, 1"):
        gcca("~ a + b + x", data, missing="raise")


def test_missing_values_as_a_category():
    data = DATA.assign(a=DATA.a.mask(DATA.index < 40), x=DATA.x.mask(DATA.index > 350))
    fit = gcca("~ a + b + x", data, missing="category")
    filled = data.assign(
        a=data.a.fillna("z"), x=data.x.fillna(data.x.mean()), m=1.0 * data.x.isna()
    )
    np.testing.assert_allclose(fit.params, gcca("~ a + b + block(x, m)", filled).params)
    assert fit.nobs == 400 and fit.params.loc["a"].index[-1] == "(missing)"
    as_missing = fit.transform(data.tail(1).assign(a="new"), unseen="missing")
    pd.testing.assert_frame_equal(as_missing, fit.transform(data.tail(1).assign(a=None, x=None)))


def test_the_callers_frame_is_neither_changed_nor_relied_on():
    data = DATA.copy()
    fit = gcca("count ~ a + b + x", data, weights="w")
    scores = fit.scores
    fit.augment()
    pd.testing.assert_frame_equal(data, DATA)
    data.loc[:, ["x", "w"]] = 1.0
    data.loc[:, "a"] = "p"
    pd.testing.assert_frame_equal(fit.scores, scores)
    pd.testing.assert_frame_equal(fit.bse, gcca("count ~ a + b + x", DATA, weights="w").bse)


def test_transform_takes_one_row_no_rows_and_other_types():
    pd.testing.assert_frame_equal(PLAIN.transform(DATA.iloc[[3]]), PLAIN.scores.iloc[[3]])
    assert PLAIN.transform(DATA.head(0)).shape == (0, 2)
    fit = gcca("~ a + k", DATA.assign(k=pd.Categorical(DATA.psu)))
    pd.testing.assert_frame_equal(fit.transform(DATA.assign(k=DATA.psu * 1.0)), fit.scores)


def test_an_unseen_level_is_an_error_or_missing():
    new = DATA.head(2).assign(g=["yes", "Yes"])
    with pytest.raises(KettenringError, match=r"'g'.*'Yes'.*unseen=\"missing\""):
        PLAIN.transform(new)
    assert PLAIN.transform(new, unseen="missing")["dim1"].isna().tolist() == [False, True]
    with pytest.raises(KettenringError, match="Unknown column 'b' in the new data"):
        PLAIN.transform(new.drop(columns="b"))
    with pytest.raises(KettenringError, match="'x' was numeric"):
        PLAIN.transform(DATA.assign(x="high"))


@pytest.mark.parametrize(("criterion", "most"), [("maxvar", 6), ("minvar", 6), ("genvar", 2)])
def test_ndim_above_the_rank_is_capped(criterion, most):
    fit = gcca("~ a + b + g", DATA, criterion, ndim=50)
    assert fit.params.shape[1] == most and f"capped at {most}" in notes(fit)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_tied_axes_are_flagged_and_have_no_errors(criterion):
    cells = pd.DataFrame([(i, j, 200 if i == j else 50) for i in "pqr" for j in "pqr"])
    with pytest.warns(KettenringWarning, match="[Tt]ied"):
        fit = gcca("`2` ~ `0` + `1`", cells, criterion)
        assert fit.bse.isna().all(axis=None) and fit.dimensions["std_error"].isna().all()
    assert "tied" in notes(fit).lower()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_exactly_related_or_unrelated_sets_give_a_summary_with_a_warning(criterion):
    grid = pd.DataFrame(
        [(i, j, k) for i in "pqr" for j in "pq" for k in "pqr"] * 30, columns=list("abc")
    )
    for data in (DATA[["a", "b"]].assign(c=DATA.a), grid):
        with pytest.warns(KettenringWarning):
            fit = gcca("~ a + b + c", data, criterion)
            fit.summary()
        assert np.isfinite(fit.params).all(axis=None)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(a="same"), {}, "'a' is constant.*'same'"),
        (DATA.assign(a=0.1), {}, "'a' is constant"),
        (DATA.assign(a=np.inf), {}, "a is not finite in row 0"),
        (DATA.assign(a=None), {}, "No rows are left.*a \\(400\\)"),
        (DATA.head(0), {}, "No rows are left"),
        (DATA.assign(count=0), {"freq": "count"}, "No rows are left"),
        (DATA.assign(count=-DATA["count"]), {"freq": "count"}, "counts in 'count'.*row 0 is -"),
        (DATA.assign(count=np.inf), {"freq": "count"}, "counts in 'count'.*inf"),
        (DATA.assign(count=np.nan), {"freq": "count"}, "counts in 'count'.*missing"),
        (DATA.assign(w=-1), {"weights": "w"}, "weights in 'w'"),
        (DATA.assign(w=DATA.w.mask(DATA.index == 4)), {"weights": "w"}, "'w'.*row 4 is missing"),
        (DATA.assign(psu=DATA.psu.mask(DATA.index == 4)), {"cluster": "psu"}, "'psu' is missing"),
        (DATA.assign(stratum=None), {"strata": "stratum"}, "strata column 'stratum'"),
        (DATA, {"cluster": "psu", "strata": "psu"}, "No stratum has more than one cluster"),
        (DATA, {"weights": DATA.w}, "name of a column"),
        (DATA, {"weights": "ww"}, "Unknown column 'ww' in weights="),
        (DATA, {"criterion": "sumcorr"}, "Did you mean 'sumcor'"),
        (DATA, {"missing": "omit"}, "missing='omit'"),
        (DATA, {"ndim": 0}, "ndim must be"),
        (DATA.assign(a=pd.Timestamp(0)), {}, "C\\(a\\)"),
        (DATA.assign(a=[1, "1"] * 200), {}, "two types"),
    ],
)
def test_bad_data_get_errors_that_name_the_cause(data, options, message):
    with pytest.raises(KettenringError, match=message):
        gcca("~ a + b", data, **options)


def test_an_identifier_is_refused_by_name():
    data = pd.DataFrame({"a": ["p", "q"] * 75_000, "who": [f"r{i}" for i in range(150_000)]})
    for frame in (data, data.astype("category")):
        with pytest.raises(KettenringError, match=r"'who' has 150,000 distinct.*12,000"):
            gcca("~ .", frame)


def test_a_numeric_column_with_few_whole_values_gets_a_note():
    assert "C(stratum)" in notes(gcca("~ a + stratum", DATA))
    assert "C(" not in notes(PLAIN)


@pytest.mark.parametrize("name", ["count", "deaths"])
def test_a_frequency_table_without_its_counts_gets_a_warning(name):
    cells = datasets.suicide(counts=True).rename(columns={"count": name})
    for table in (cells, cells[cells[name] > 0]):
        with pytest.warns(KettenringWarning, match=f"frequency table.*{name}"):
            gcca("~ gender + age + method", table)


def test_ordinary_data_give_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for criterion in CRITERIA:
            gcca("~ gender + age + method", datasets.suicide(), criterion).summary()


def test_levels_that_look_alike_are_kept_apart_with_a_warning():
    data = DATA.assign(g=DATA.g.mask(DATA.index < 50, "Yes "))
    with pytest.warns(KettenringWarning, match="differ only in case"):
        assert len(gcca("~ a + g", data).params.loc["g"]) == 3


def test_fractional_counts_suggest_weights():
    with pytest.warns(KettenringWarning, match="weights="):
        gcca("w ~ a + b", DATA)


@pytest.mark.parametrize("criterion", ["maxvar", "sumcor"])
def test_a_binary_term_whose_sign_is_in_doubt_gets_a_warning(criterion):
    fit = gcca("~ a + d + g + coin", DATA.assign(coin=DATA.psu % 2 == 0), criterion, ndim=1)
    with pytest.warns(KettenringWarning, match="sign of coin in dimension 1"):
        assert fit.bse.loc["coin"].max().item() < 0.06


def test_a_margin_of_a_frequency_table_gets_the_warning_but_a_variable_named_count_does_not():
    with pytest.warns(KettenringWarning, match="frequency table"):
        gcca("~ age + method", datasets.suicide(counts=True).query("count > 0"))
    assert "frequency table" not in notes(gcca("~ a + b + count", DATA))


def test_a_level_with_a_final_stop_is_noticed():
    with pytest.warns(KettenringWarning, match=r"'p' and 'p\.'"):
        gcca("~ a + b", DATA.replace({"a": {"q": "p."}}))
