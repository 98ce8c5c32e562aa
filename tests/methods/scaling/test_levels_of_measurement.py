import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression, minimize

from kettenring import (
    KettenringError,
    KettenringWarning,
    aspects,
    datasets,
    gcca,
    optimal_scaling,
    princals,
)
from kettenring.design.transforms import monotone
from kettenring.results.base import view
from tests.methods.scaling.scaled import ORDINAL, ratings
from tests.support import (
    CRITERIA,
    analytic_influence,
    assert_influence_matches,
    numerical_influence,
)


def value(fit):
    return fit.glance()["dim1"].item()


def test_an_ordinal_predictor_is_an_isotonic_regression():
    frame = ratings()
    fit = optimal_scaling("~ ordinal(D) + x", frame, aspects.smc("x"), weights="w")
    shares = frame.groupby("D")["w"].sum() / frame["w"].sum()
    means = (frame.x * frame.w).groupby(frame.D).sum() / frame.groupby("D")["w"].sum()
    fitted = isotonic_regression(means, weights=shares).x - shares @ means
    assert (np.diff(fitted) == 0).any()
    expected = fitted / np.sqrt(shares @ fitted**2)
    np.testing.assert_allclose(fit.params.loc["ordinal(D)", "dim1"], expected, atol=1e-9)


@pytest.mark.parametrize("name", ["sumcor", "genvar", "maxvar"])
def test_a_search_over_all_directions_does_no_better(name):
    codes = np.indices((3,) * 3).reshape(3, -1)
    counts = np.random.default_rng(4).gamma(0.5, 60, 27).round().astype(int)
    cells = pd.DataFrame(codes.T, columns=list("abc")).assign(count=counts)
    fit = gcca("count ~ ordinal(a) + ordinal(b) + ordinal(c)", cells, name, ndim=1)
    criterion = view(fit).estimator.criterion

    def loss(middles, signs):  # three monotone scores are 0, a middle and 1, up to scale
        covariance = np.cov(np.where(codes == 1, middles[:, None], codes / 2), fweights=counts)
        scale = np.sqrt(covariance.diagonal()) * signs
        return -criterion.sense * criterion.value(covariance / np.outer(scale, scale))

    best = min(
        minimize(loss, start, ([1, *signs],), bounds=[(0, 1)] * 3).fun
        for signs in itertools.product((1, -1), repeat=2)
        for start in itertools.product((0.1, 0.9), repeat=3)
    )
    assert -criterion.sense * value(fit) == pytest.approx(best, abs=1e-7)


def test_each_level_of_measurement_fits_at_least_as_well_as_a_narrower_one():
    def fitted(term):
        return value(optimal_scaling(f"~ {term} + a + x", ratings(), "ssqcor"))

    assert fitted("D") < fitted("monotone(D, df=2)") < fitted("ordinal(D)") < fitted("C(D)")
    assert fitted("D") < fitted("poly(D, 3)") < fitted("C(D)")
    assert fitted("poly(D, 4)") == pytest.approx(fitted("C(D)"))
    assert fitted("monotone(D, knots=[1, 2, 3], degree=1)") == pytest.approx(fitted("ordinal(D)"))


@pytest.mark.parametrize("criterion", [*CRITERIA, "lafosse"])
def test_influence_in_gcca_with_ties_equals_central_differences(criterion):
    formula = "count ~ ordinal(D) + block(monotone(y, knots=[1]), ordinal(C)) + b + a"

    def fit(data):
        return gcca(formula, data, criterion, n_starts=4)

    assert fit(ratings())._fit.estimator.order_notes()
    assert_influence_matches(fit, ratings(), rows=(7,))


def test_influence_on_the_axes_of_ordinal_maxvar_equals_central_differences():
    def fit(data):
        return gcca("count ~ ordinal(D) + ordinal(I(-B)) + c + g", data)

    linear = (found := fit(ratings()))._fit.estimator.linearize()
    analytic = [analytic_influence(found, linear.scores, linear.directions(d), 7) for d in (0, 1)]
    numerical = numerical_influence(
        lambda data: fit(data)._fit.estimator.directions.T, ratings(), 7
    )
    np.testing.assert_allclose(analytic, numerical, atol=1e-5)


def test_an_order_that_does_not_bind_changes_nothing():
    ordered, free = (gcca(f, ratings(), ndim=1) for f in ("~ ordinal(A) + b + x", "~ a + b + x"))
    np.testing.assert_allclose(ordered.params.abs(), free.params.abs(), atol=1e-8)
    np.testing.assert_allclose(ordered.bse, free.bse, rtol=1e-6)
    np.testing.assert_allclose(ordered.scores.abs(), free.scores.abs(), atol=1e-8)
    assert not any("binds at" in note for note in ordered.summary().notes)


def test_errors_are_those_of_merged_levels_and_a_note_says_so():
    frame = ratings(2000)
    fit = princals("~ ordinal(D) + a + b + x", frame, ndim=1)
    merged = princals("~ C(D) + a + b + x", frame.replace({"D": {4.0: 3.0}}), ndim=1)
    np.testing.assert_allclose(fit.bse.drop(("ordinal(D)", "4")), merged.bse, rtol=1e-7)
    (note,) = (note for note in fit.summary().notes if "binds" in note)
    assert "ordinal(D) 3 = 4" in note and "conditional on these ties" in note
    assert "bootstrap()" in note
    assert not any("do not settle" in note for note in fit.summary().notes)


def test_a_tie_that_is_barely_held_is_noted():
    fit = optimal_scaling(
        "~ ordinal(A) + ordinal(B) + ordinal(C) + sex + edu", datasets.wg93(), aspects.smc("A")
    )
    assert fit.bse["dim1"]["ordinal(B)"]["2"] == pytest.approx(fit.bse["dim1"]["ordinal(B)"]["3"])
    assert any("where the scores of ordinal(B) are tied" in note for note in fit.summary().notes)


def test_doubtful_ties_warn_and_the_bootstrap_opens_them():
    fit = gcca(ORDINAL, datasets.wg93(), ndim=1)
    with pytest.warns(KettenringWarning, match=r"where the scores of ordinal\(D\) are tied"):
        errors = fit.bse.loc["ordinal(D)", "dim1"]
    assert fit.bootstrap(60).bse.loc["ordinal(D)", "dim1"].iloc[-1] > 5 * errors.iloc[-1]


def test_an_item_in_reverse_falls_or_loads_negatively():
    frame, formula = ratings().assign(R=lambda f: -f.B), "~ ordinal(A) + ordinal({}) + x"
    forward, backward = (gcca(formula.format(name), frame, "sumcor") for name in "BR")
    assert value(forward) == pytest.approx(value(backward))
    assert (np.diff(backward.params.loc["ordinal(R)", "dim1"]) <= 0).all()
    assert any("ordinal(R) fall" in note for note in backward.summary().notes)
    fit = princals(formula.format("R"), frame, ndim=1)
    assert (np.diff(fit.params.loc["ordinal(R)", "dim1"]) >= 0).all()
    assert np.sign(fit.loadings["dim1"]).tolist() == [1, -1, 1]


def test_unordered_text_is_refused_with_a_way_to_give_the_order():
    with pytest.raises(KettenringError, match=r"ordinal\(a, levels=\['p', 'q', 'r'\]\)"):
        princals("~ ordinal(a) + x + y", ratings())
    given = princals("~ ordinal(d, levels=['p', 'q', 'r', 't', 's']) + x + y", ratings())
    np.testing.assert_allclose(given.params, princals("~ ordinal(D) + x + y", ratings()).params)


@pytest.mark.parametrize(
    "term, message",
    [
        ("ordinal(a, levels=['p', 'q'])", "leaves out 'r'"),
        ("monotone(a)", "use ordinal"),
        ("monotone(A)", "3 distinct values are too few"),
        ("monotone(x, df=1)", "df must be"),
        ("monotone(x, degree=0)", "degree must be"),
        ("monotone(x, df=4, knots=[50])", "not both"),
        ("monotone(x, knots=[500])", "inside the data's range"),
    ],
)
def test_a_level_that_does_not_suit_the_variable_is_refused(term, message):
    with pytest.raises(KettenringError, match=message):
        princals(f"~ {term} + y + z", ratings())


def test_each_i_spline_rises_from_0_to_1():
    basis = monotone(np.linspace(0, 1, 200) ** 2, df=6, _state={})
    assert basis.shape == (200, 6) and np.diff(basis, axis=0).min() > -1e-14
    np.testing.assert_allclose(basis[[0, -1]], [[0] * 6, [1] * 6], atol=1e-14)


def test_a_monotone_spline_copes_with_a_heap_of_zeros_and_is_level_outside_its_range():
    frame = ratings().assign(spent=lambda f: (f.x - 58).clip(0))
    fit = princals("~ monotone(spent) + a + z", frame, ndim=1)
    assert (frame.spent == 0).mean() > 0.7 and fit.bse.notna().all(axis=None)
    ends = fit.transform(frame.iloc[[0, 0]].assign(spent=[frame.spent.max(), 1e6]))
    assert ends["dim1"].iloc[0] == ends["dim1"].iloc[1]


@pytest.mark.parametrize("term", ["ordinal(B)", "B", "monotone(B, df=2)"])
def test_missing_values_get_a_score_free_of_the_order(term):
    frame = ratings(2000)
    frame.loc[(frame.B == 0) & (frame.index % 2 == 0), "B"] = np.nan
    fit = princals(f"~ {term} + a + x + y", frame, ndim=1, missing="category")
    scores = fit.tidy("transformations").query("term == @term")
    assert fit.nobs == 2000 and scores["level"].iloc[-1] == "(missing)"
    assert (np.diff(scores["estimate"][:-1]) > 0).all()
    assert scores["estimate"].iloc[-1] == pytest.approx(scores["estimate"].iloc[0], abs=0.3)
    assert not any("mostly set missing" in note for note in fit.summary().notes)


def test_scores_that_only_find_shared_gaps_warn():
    frame = ratings()
    frame.loc[::10, ["B", "x"]] = np.nan
    with pytest.warns(KettenringWarning, match=r"ordinal\(B\), x mostly set missing values apart"):
        princals("~ ordinal(B) + x + z", frame, ndim=1, missing="category")


def test_the_band_of_a_curve_is_the_delta_method():
    frame = ratings(24)
    frame.loc[[0, 7, 9], "y"] = np.nan

    def curve(data):
        fit = optimal_scaling("count ~ monotone(y, df=2) + B", data, n_starts=1, missing="category")
        return fit.tidy("transformations")

    influences = np.array(
        [numerical_influence(lambda d: curve(d)["estimate"], frame, row) for row in range(24)]
    )
    expected = np.sqrt(frame["count"] @ influences**2) / frame["count"].sum()
    np.testing.assert_allclose(curve(frame)["std_error"], expected, rtol=1e-5)


def test_the_plot_draws_the_table_of_transformations():
    fit = princals("~ ordinal(D) + monotone(y) + bs(z, df=4) + x + a", ratings())
    table = fit.tidy("transformations")
    panels = fit.plot("transformations").child_axes
    assert [panel.get_title() for panel in panels] == ["D", *table["term"].unique()[1:]]
    ax, curve = fit.plot("transformations", terms="y"), table.query("term == 'monotone(y)'")
    np.testing.assert_allclose(ax.lines[1].get_xydata(), curve[["value", "estimate"]])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (curve["conf_low"].min(), curve["conf_high"].max())
    assert np.diff(curve["estimate"]).min() > -1e-12
    assert any("conditional on the tied" in " ".join(t.get_text().split()) for t in ax.texts)
    with pytest.raises(KettenringError, match="no variable 'q'"):
        fit.plot("transformations", terms="q")
    plt.close("all")


def test_every_level_of_a_nominal_variable_is_labelled():
    fit = gcca("count ~ gender + ordinal(age) + method", datasets.suicide(counts=True))
    ax = fit.plot("transformations", dim=2)
    assert len(ax.child_axes[-1].get_xticklabels()) == 9
    plt.close(ax.figure)
