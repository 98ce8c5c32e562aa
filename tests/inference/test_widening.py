"""Regions that allow for close eigenvalues and thin categories, and what is then warned of."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kettenring as k
from benchmarks.calibration.coverage import Truth, measure
from kettenring import KettenringWarning, datasets
from kettenring.inference.separation import near_ties
from kettenring.inference.widening import Widening
from kettenring.results.base import view

WG93 = datasets.wg93()
ITEMS = "~ C(A) + C(B) + C(C) + C(D)"
POINTS, ERRORS = np.array([[1.0, 2.0], [-1.0, -2.0]]), np.array([[0.2, 0.3], [0.2, 0.3]])


def added(gaps, axes=(0, 1), sharpness=40.0, **options):
    widening, errors = Widening(np.array(gaps), 300, lambda *_: sharpness), ERRORS[:, axes]
    return (widening.of_ellipses(POINTS, errors, axes, **options) ** 2 - errors**2)[0]


def test_clear_gaps_add_nothing():
    np.testing.assert_allclose(added([np.inf, np.inf], in_plane=False), 0, atol=1e-15)
    assert (added([20.0, 20.0], in_plane=False) < 1e-4).all()


def test_a_tie_within_the_plane_adds_a_circle_to_the_axes_and_nothing_to_the_plane():
    np.testing.assert_allclose(added([0.0, np.inf], in_plane=True), 0, atol=1e-15)
    np.testing.assert_allclose(added([0.0, np.inf], in_plane=False), 0.3 * (1 + 4))


def test_a_close_third_dimension_widens_the_axis_that_it_borders():
    doubt = 1 / (1 + 1 / 2)
    whole = 7 * 2 * doubt * 0.09 + 0.12 * (2 * doubt) ** 2
    np.testing.assert_allclose(added([np.inf, 1.0], in_plane=True), [0, whole], atol=1e-15)
    np.testing.assert_allclose(added([np.inf, 1.0], in_plane=True, simultaneous=True)[1], 4 * whole)
    np.testing.assert_allclose(added([np.inf, 1.0], axes=[1], in_plane=False), whole / 2)


def test_errors_that_do_not_come_from_the_turn_grow_less():
    half, whole = (added([np.inf, 1.0], sharpness=s, in_plane=True)[1] for s in (2.0, 4.0))
    shrinkage = 0.12 * (2 / 1.5) ** 2
    assert half - shrinkage == pytest.approx((whole - shrinkage) / 8)


def test_the_bias_of_a_value_stays_bounded_as_two_eigenvalues_meet():
    """The turn here has three times the variance that the gap's own error suggests."""
    for distance in (1e-2, 1e-4, 1e-6):
        values, gaps, turn = np.array([1 + distance, 1]), np.array([distance / 0.1]), 0.0075
        bias, wobbles = turn / distance, np.array([turn / distance**2])
        assert 0 < bias - near_ties(values, gaps, 1, wobbles)[0][0] < 0.11


def rates(make_fit, population, n, samples):
    truth, rng = Truth.of(lambda: make_fit(population)), np.random.default_rng(0)
    drawn = (population.take(rng.integers(len(population), size=n)) for _ in range(samples))
    return pd.DataFrame(
        [measure(lambda d=d: make_fit(d), truth) for d in drawn], dtype=float
    ).mean()


def test_ellipses_on_nearly_tied_axes_cover_and_do_not_warn():
    found = rates(lambda data: k.mca(ITEMS, data), WG93, 300, 60)
    assert found["ellipses"] > 0.9 and found["scores"] > 0.9 and found["warned"] < 0.2


def test_the_ellipse_of_a_category_whose_few_cases_lie_in_one_cell_has_a_width():
    table = pd.DataFrame([[90, 30, 20], [20, 80, 30], [30, 20, 70], [0, 0, 5]], list("abcz"))
    fit = k.ca(table)
    thin = fit.ellipses(align="plane").xs("z", level="level").iloc[0]
    other_cell = np.hypot(*(fit.params.iloc[-3] - fit.params.iloc[-1]))
    assert thin["semi_minor"] > other_cell / 5


def test_close_axes_are_noted_and_warned_of_only_where_nothing_is_widened():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = k.mca(ITEMS, WG93.sample(300, random_state=1), supplementary="~ C(sex)")
        fit.ellipses(), fit.conf_int(), fit.supplementary.tidy()
    (note,) = (note for note in view(fit).all_notes if "not well separated" in note)
    assert "are widened" in note
    with pytest.warns(KettenringWarning, match="not well separated.*'discrimination' may be too"):
        fit.tidy("discrimination")


def test_a_tie_among_many_cases_warns_those_who_ask_for_the_axes():
    table = 2_000 + 6_000 * np.eye(3) + np.diag([40, 0, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = k.ca(pd.DataFrame(table))
        fit.dimensions, fit.reliability, fit.ellipses(align="plane")
    with pytest.warns(KettenringWarning, match='not well separated.*still read.*align="plane"'):
        fit.conf_int()


def test_supplementary_points_keep_their_widening_on_their_own():
    placed = k.mca(ITEMS, WG93.sample(300, random_state=1), supplementary="~ C(edu)").supplementary
    alone, table = pickle.loads(pickle.dumps(placed)), placed.tidy()
    pd.testing.assert_frame_equal(alone.ellipses(), placed.ellipses())
    pd.testing.assert_frame_equal(alone.tidy(), table)
    large = table[np.repeat(placed.reliability["cases"].to_numpy() > 50, 2)]
    assert ((large["conf_high"] - large["estimate"]) / large["std_error"]).max() > 2.1


def test_an_ordinal_item_that_could_run_either_way_warns_of_the_map():
    """Item D of wg93 is related to the others in a U, so its order may rise or fall."""
    ordinal = "~ " + " + ".join(f"ordinal({item})" for item in "ABCD")
    fit = k.princals(ordinal, WG93, n_starts=1)
    with pytest.warns(KettenringWarning, match=r"Other scores of ordinal\(D\) fit about as well"):
        fit.ellipses(align="plane")


def test_most_small_samples_warn_of_the_order_that_could_run_either_way():
    ordinal, warned = "~ " + " + ".join(f"ordinal({item})" for item in "ABCD"), 0
    for seed in range(20):
        fit = k.princals(ordinal, WG93.sample(300, replace=True, random_state=seed), n_starts=1)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit.ellipses(align="plane")
        warned += any("the other way" in str(each.message) for each in caught)
    assert warned >= 16


def test_loose_ties_among_good_rating_items_are_only_noted():
    items = [f"{trait}{number}" for trait in "CN" for number in (1, 2, 3, 4)]
    data = datasets.bfi()[items].dropna().astype(int).iloc[:600]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary = k.princals("~ " + " + ".join(f"ordinal({i})" for i in items), data).summary()
    assert any(note.startswith("The data do not settle where") for note in summary.notes)


def test_a_value_that_few_cases_carry_has_few_degrees_of_freedom():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_t(3, (300, 1)) + rng.normal(size=(300, 3))).add_prefix("x")
    fit = k.pca(data, ndim=1, scale=False)
    kurtosis = stats.kurtosis(fit.scores["dim1"] ** 2, fisher=False)
    assert kurtosis > 5  # so that it is the kurtosis that sets them
    np.testing.assert_allclose(view(fit).values_df, max(300 / (kurtosis - 1), 3))


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.tidy("cross_loadings"),
        lambda fit: fit.tidy("transformations"),
        lambda fit: fit.induced_correlations(),
        lambda fit: fit.wald_test({("C(A)", 1, 2): 1.0}),
        lambda fit: fit.test_merge("C(A)", [1, 2], dims=[2]),
    ],
)
def test_what_is_not_widened_warns_of_close_axes(ask):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = k.homals(ITEMS, WG93.sample(300, random_state=1))
        fit.conf_int(), fit.test_merge("C(A)", [1, 2])
    with pytest.warns(KettenringWarning, match="not well separated.*(too narrow|too often)"):
        ask(fit)


@pytest.mark.parametrize("method", [k.gcca, k.homals])
def test_the_intervals_of_two_sets_do_not_depend_on_the_units_of_a_number(method):
    def reach(unit):
        data = WG93.assign(**{name: WG93[name].astype(float) for name in "ABD"})
        table = method(
            "~ block(A, B, C(sex)) + block(C(C), D)", data.assign(A=data.A * unit)
        ).tidy()
        return (table["conf_high"] - table["conf_low"]) / table["std_error"]

    np.testing.assert_allclose(reach(1e4), reach(1.0), rtol=1e-6)
