"""Selections of columns, ticks, indicators and rating scales."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import kettenring
from kettenring import KettenringError, KettenringWarning, gcca, homals, mca, princals, qha
from kettenring.design.parser import parse
from kettenring.design.scales import scale_order
from tests.support import assert_influence_matches, survey

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")

COLUMNS = ["id", "Q1_a", "Q1_b", "Q1 c", "Q2", "Q10", "ticks", "w"]
AGREE = ["Strongly disagree", "Disagree", "Neither agree nor disagree", "Agree", "Strongly agree"]
OPTIONS = ["bike", "bus", "car", "train"]


def names(formula, reserved=()):
    return [term.name for term in parse(formula, COLUMNS, reserved).terms]


def notes(fit):
    return " ".join(fit.summary().notes)


def assert_same(fit, other):
    np.testing.assert_allclose(fit.dimensions.iloc[:, :2], other.dimensions.iloc[:, :2], atol=1e-9)
    np.testing.assert_allclose(fit.params, other.params, atol=1e-8)
    np.testing.assert_allclose(fit.bse, other.bse, atol=1e-8)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("~ matching('^Q1[_ ]')", ["Q1_a", "Q1_b", "Q1 c"]),
        (r"~ matching('^Q\d+$')", ["Q2", "Q10"]),
        (r"~ matching('^Q(2|10)\b') + id", ["Q2", "Q10", "id"]),
        ("~ columns(`Q1 c`, 'Q10') - Q2", ["Q1 c", "Q10"]),
        ("~ C(matching('_')) + Q2", ["C(Q1_a)", "C(Q1_b)", "Q2"]),
        ("~ ordinal(.) - matching('^Q1') - (id + w)", ["ordinal(Q2)", "ordinal(ticks)"]),
        ("~ bins(columns(Q2, w), 3) - (id + matching('^[tw]'))", ["bins(Q2, 3)", "bins(Q10, 3)"]),
        ("~ C(matching('_a')) + matching('_') + .", ["C(Q1_a)", "Q1_b", "id", *COLUMNS[3:]]),
        ("~ matching('_'):id", ["Q1_a:id", "Q1_b:id"]),
        ("~ block(C(matching('_')), Q2) + ticks", ["block(C(Q1_a), C(Q1_b), Q2)", "ticks"]),
        ("~ (.) - matching('Q')", ["id", "ticks", "w"]),
    ],
)
def test_a_selection_stands_for_its_columns(formula, expected):
    assert names(formula) == expected


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("~ matching('^Z')", "matches no column"),
        ("~ matching('(')", "no regular expression"),
        ("~ matching('^w')", "used elsewhere: w"),
        ("~ columns(Q2, id)", "Swap them"),
        ("~ columns(Q2, Q11)", "Unknown column 'Q11'"),
        ("~ I(matching('_a') + matching('_b'))", "one selection"),
        ("~ C(ticks(Q2))", "no call but block"),
        ("~ ticks(Q2, step=',')", "takes columns"),
    ],
)
def test_a_bad_selection_is_refused(formula, message):
    with pytest.raises(KettenringError, match=message):
        names(formula, ["w"])


def test_a_users_own_function_keeps_its_meaning():
    def ticks(x):
        return x > 0

    matching = ticks  # noqa: F841
    fit = mca("~ a + ticks(z) + matching(I(x - 50))", survey())
    assert fit.params.loc["ticks(z)"].index.tolist() == ["False", "True"]


def test_selected_names_and_cells_are_never_run():
    frame = survey().rename(columns={"a": "q`) + 1/0 #", "b": "q_column0_'\""})
    fit = mca("~ C(matching('^q')) + c", frame, supplementary="~ matching('^[xy]$')")
    np.testing.assert_allclose(fit.params, mca("~ a + b + c", survey()).params)
    assert len(fit.supplementary.correlations) == 2


def test_the_waves_of_a_panel_can_be_selected():
    frame = survey().rename(columns={"a": "t1", "b": "t2", "c": "t3"})
    plain = qha("~ t1 + t2 + t3", frame, supplementary="~ g")
    assert_same(qha("~ matching('^t')", frame, supplementary="~ matching('^g')"), plain)
    assert_same(qha("~ C(columns(t1, t3))", frame), plain)


@pytest.fixture(scope="module")
def travel():
    frame = survey()
    marks = frame[["a", "b", "c", "d"]].isin(["p", "s"]).to_numpy()
    lists = [[o for o, mark in zip(OPTIONS, row, strict=True) if mark] for row in marks]
    boxes = {o: np.where(marks[:, j], o.title(), None) for j, o in enumerate(OPTIONS)}
    plain = {f"is_{o}": marks[:, j] for j, o in enumerate(OPTIONS)}
    text = [", ".join(each) or None for each in lists]
    return frame.assign(lists=lists, text=text, **boxes, **plain)


@pytest.mark.parametrize("method", [mca, gcca, princals, homals])
def test_ticks_are_a_yes_no_term_for_each_option(travel, method):
    plain = method("~ matching('^is_') + g", travel, weights="w")
    for written in ("text", "text, sep=','", "lists", "columns(bike, train)", "matching('^is_')"):
        fit = method(f"~ ticks({written}) + g", travel, weights="w")
        assert_same(fit, plain)
    assert fit.nobs == len(travel)


def test_ticks_stream_and_replay_from_a_file(travel, tmp_path):
    dask = pytest.importorskip("dask.dataframe")
    formula, frame = "~ ticks(text) + bins(x, [0, 50, 100])", travel.drop(columns="lists")
    fit = mca(formula, frame, supplementary="~ ticks(bus, car)")
    assert fit.params.index[1] == ("text[bike]", "yes")
    assert len(fit.supplementary.params) == 4
    assert re.search(r"\d+ rows are blank in text, and count as no", notes(fit))
    assert_same(mca(formula, dask.from_pandas(frame.sort_values("text"), 5, sort=False)), fit)
    fit = mca("~ ticks(text) + g", frame)
    fit.save(tmp_path / "fit.ket")
    loaded = kettenring.load(tmp_path / "fit.ket")
    np.testing.assert_allclose(loaded.transform(frame.head(3)), fit.scores.head(3))
    with pytest.warns(KettenringWarning, match="did not see.*'boat'"):
        loaded.transform(pd.DataFrame({"text": ["boat, bus"], "g": "no"}))


def test_an_option_may_hold_the_separator(travel):
    text = travel["text"].str.replace("bus", "bus, tram").str.replace("car", "car (own, hired)")
    terms = mca("~ ticks(text)", travel.assign(text=text)).params.index.unique("term")
    assert terms.tolist() == [
        "text[bike]",
        "text[bus, tram]",
        "text[car (own, hired)]",
        "text[train]",
    ]


def test_a_lone_box_is_pointed_out_and_an_option_without_cases_left_out(travel):
    assert "write ticks(bus)" in notes(mca(travel[["a", "c", "bus"]]))
    with pytest.raises(KettenringError, match=r"write ticks\(bus\)"):
        mca("~ a + c + bus", travel)
    fit = mca("~ ticks(text) + g", travel.assign(g=travel["g"].mask(travel["is_bus"])))
    assert "constant in the rows that are used: text[bus]" in notes(fit)


def test_codes_are_no_tick_boxes(travel):
    with pytest.raises(KettenringError, match=r"holds '[12]', '[12]'"):
        mca("~ ticks(bus, car)", travel.assign(bus=travel["is_bus"] + 1))


def test_the_advice_to_write_ticks_runs(travel):
    frame = travel.rename(columns={"text": "How (all)?", "bus": "by bus"})
    advice = re.search(r"write (ticks\(`.*?`\))\.", notes(mca("~ `How (all)?` + g", frame)))[1]
    plain = mca("~ matching('^is_')", travel)
    assert_same(mca(f"~ {advice}", frame), plain)
    with pytest.raises(KettenringError, match="tick boxes") as error:
        mca(frame[["bike", "by bus", "car", "train"]])
    assert_same(mca("~ " + re.search(r"ticks\(.*\)", str(error.value))[0], frame), plain)


def test_places_and_amounts_are_not_taken_for_ticks():
    frame = survey()
    places = dict(zip("pqrst", ["Paris, TX", "Paris, FR", "Lyon, FR", "FR", "1,000"], strict=True))
    assert "ticks(" not in notes(mca("~ a + d", frame.assign(d=frame["d"].map(places))))


ONE_HOT = (
    "~ indicators(matching('^a_')) + indicators(matching('^b_')) + indicators(columns(c_p, c_s))"
)


def one_hot(fuzzy=False):
    frame = survey()
    hot = pd.get_dummies(frame[["a", "b", "c"]]).astype(float)
    if fuzzy:
        hot.iloc[:60, :3] = np.random.default_rng(0).dirichlet([1, 1, 1], 60)
        hot.iloc[5:90, 3:7] = hot.iloc[5:90, 3:7] * 0.6 + 0.1
    return hot.join(frame[["count", "w", "g"]])


@pytest.mark.parametrize("method", [mca, gcca, princals, homals])
def test_one_hot_columns_are_the_original_answers(method):
    fit, plain = (
        method(ONE_HOT, one_hot(), weights="w"),
        method("~ a + b + c", survey(), weights="w"),
    )
    assert fit.params.index.equals(plain.params.index)
    assert_same(fit, plain)


def test_the_advice_to_write_indicators_runs():
    hot = one_hot().iloc[:, :11]
    advice = re.search(r"write (indicators.*?\))\.", notes(mca(hot)))[1]
    assert_same(mca(f"~ {advice}", hot), mca("~ a + b + c", survey()))


def test_fuzzy_mca_is_the_correspondence_analysis_of_the_table():
    frame = one_hot(fuzzy=True)
    fit, table = mca(ONE_HOT, frame), frame.iloc[:, :11].to_numpy()
    shares = table / table.sum()
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    u, roots, v = np.linalg.svd((shares - expected) / np.sqrt(expected), full_matrices=False)
    np.testing.assert_allclose(fit.dimensions["estimate"], roots[:2] ** 2)
    np.testing.assert_allclose(fit.total_inertia, (roots**2).sum())
    columns = v.T * roots / np.sqrt(shares.sum(axis=0))[:, None]
    np.testing.assert_allclose(np.abs(fit.params), np.abs(columns[:, :2]))
    for points, cos2 in ((columns, fit.cos2), (u * roots, fit.object_cos2())):
        np.testing.assert_allclose(cos2, points[:, :2] ** 2 / (points**2).sum(1, keepdims=True))


@pytest.mark.parametrize("method", [mca, gcca, princals, homals])
def test_fuzzy_terms_have_errors_and_a_report(method, tmp_path):
    frame = one_hot(fuzzy=True)
    frame.iloc[100:130, 0] = np.nan

    def fit(data):
        return method("count " + ONE_HOT, data, missing="category", supplementary="~ g")

    assert_influence_matches(fit, frame, rows=(7, 110), tolerance=1e-5)
    assert "redundant" not in notes(fit(frame))
    fit(frame).save(tmp_path / "fit.ket")
    scores = kettenring.load(tmp_path / "fit.ket").transform(frame)
    np.testing.assert_allclose(scores, fit(frame).scores)


def test_indicators_must_add_up_to_one():
    with pytest.raises(KettenringError, match=r"add up to 1.*ticks"):
        mca("~ indicators(a_p, b_p) + g", one_hot())
    with pytest.warns(KettenringWarning, match="column was left out"):
        mca("~ indicators(a_p, a_q) + g", one_hot())
    with pytest.raises(KettenringError, match="one-hot in the fit"):
        mca(ONE_HOT, one_hot()).transform(one_hot(fuzzy=True))


@pytest.mark.parametrize(
    "scale",
    [
        " | ".join(AGREE),
        "Disagree strongly | Tend to disagree | Neutral | Agree a little | I totally agree",
        "Never | Rarely | Sometimes | Often | Very often | Always",
        "Never | Once a month | A few times a month | Weekly | Daily",
        "Very dissatisfied | Somewhat dissatisfied | Somewhat satisfied | Very satisfied",
        "Not at all important | Not very important | Somewhat important | Extremely important",
        "Very Inaccurate | Moderately Inaccurate | Slightly Inaccurate | Slightly Accurate",
        "Poor | Fair | Good | Very good | Excellent",
        "1 - Low | 2 | 9 | 10 - High",
        "-2 cold | -1 cool | 0 | 1 warm",
        "1 time | 2-5 times | 10 or more",
    ],
)
def test_rating_scales_are_known(scale):
    assert scale_order(sorted(scale.split(" | "))) == scale.split(" | ")


@pytest.mark.parametrize(
    "labels",
    [
        "Agree | agree | Disagree",
        "Agree | Disagree | Other",
        "1 year | 2 weeks | 6 months",
        "500 | 1.5k | 2m",
        "Not at all important | Slightly important | Neutral | Very important",
    ],
)
def test_a_doubtful_order_is_not_guessed(labels):
    assert scale_order(labels.split(" | ")) is None


@pytest.fixture(scope="module")
def ratings():
    codes = survey()[["b", "c", "d"]].apply(lambda column: column.map("pqrst".index))
    return codes, codes.apply(lambda column: column.map(dict(enumerate(AGREE))))


def test_ordinal_takes_and_notes_the_order_of_a_scale(ratings):
    codes, words = ratings
    fit = princals("~ ordinal(.)", words)
    assert_same(fit, princals("~ ordinal(.)", codes))
    assert f"took the order {' < '.join(AGREE)} for d" in notes(fit)


def test_dont_know_is_never_ranked_in_silence(ratings):
    codes, words = (each.copy() for each in ratings)
    words.loc[::9, "d"], codes["d"] = "Don't know", codes["d"].mask(codes.index % 9 == 0)
    fit = princals("~ ordinal(.)", words)
    assert_same(fit, princals("~ ordinal(.)", codes, missing="category"))
    assert '"Don\'t know" are no points of a scale' in notes(fit)
    words["d"] = pd.Categorical(words["d"], [*AGREE, "Don't know"], ordered=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        princals("~ ordinal(.)", words)
    advice = re.search(
        r"was ranked.* as in (ordinal.*\]\))", " ".join(map(str, caught)).replace("\\", "")
    )
    assert_same(princals(f"~ ordinal(.) + {advice[1]}", words), princals("~ ordinal(.)", codes))


def test_the_advice_on_an_unknown_order_runs(ratings):
    words = ratings[1].replace({AGREE[4]: 'It\'s "spot on" (100%)'}).rename(columns={"d": "Q 3"})
    with pytest.raises(KettenringError, match="needs to know the order") as error:
        princals("~ ordinal(.)", words)
    advice = re.search(r"in (ordinal\(.*\]\)), or", str(error.value))[1]
    assert_same(princals(f"~ ordinal(.) + {advice}", words), princals("~ ordinal(.)", ratings[0]))
