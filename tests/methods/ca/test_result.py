"""What a CAResult offers beyond the shared contract, in each kind of analysis."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

from kettenring import KettenringError, ca, compare, datasets
from kettenring.methods.ca import hypotheses as two_way_tests
from kettenring.report.plots.style import detached_axes
from kettenring.results.base import view
from tests.support import survey

CASES = survey(3000)
TABLE = pd.crosstab(CASES["b"], CASES["d"])
DESIGN = {"weights": "w", "strata": "stratum", "cluster": "psu"}
KINDS = {
    "table": lambda: ca(TABLE, ndim=1, supplementary_columns="r"),
    "gaussian": lambda: ca("~ b + d", CASES, model="gaussian", ndim=1, supplementary="~ g + x"),
    "nonsymmetric": lambda: ca("~ b + d", CASES, model="nonsymmetric", ndim=1, **DESIGN),
    "ml": lambda: ca(TABLE, loss="ml", ndim=1, n_starts=2),
    "reference": lambda: ca(TABLE, reference=fitted("explained").reconstruct(), ndim=1),
    "daudin": lambda: ca("~ b + d | g", CASES, ndim=1),
    "yanai": lambda: ca("~ b + d | g", CASES, partial="yanai", ndim=1),
    "explained": lambda: ca("~ b + d | g", CASES, partial="explained", ndim=1),
    "l1": lambda: ca(TABLE, loss="l1", ndim=1, n_starts=2),
    "minimax": lambda: ca(TABLE, loss="minimax", ndim=1, n_starts=2),
}


@cache
def fitted(kind):
    return KINDS[kind]()


@pytest.mark.parametrize("kind", list(KINDS)[:-2])
def test_the_bootstrap_agrees_with_the_delta_method(kind):
    fit = fitted(kind)
    replicates = fit.bootstrap(150)
    assert (replicates.bse / fit.bse).mean(axis=None) == pytest.approx(1, abs=0.1)
    assert_allclose(replicates.dimensions["std_error"], fit.dimensions["std_error"], rtol=0.2)


@pytest.mark.parametrize("loss", ["l1", "minimax"])
def test_the_absolute_losses_have_bootstrap_errors_only(loss):
    fit = fitted(loss)
    assert fit.bse.isna().all(axis=None)
    assert any("Use bootstrap()" in note for note in fit.summary().notes)
    assert (fit.bootstrap(3).bse > 0).all(axis=None)


def test_the_interval_of_an_absolute_loss_takes_off_half_of_the_resampled_bias():
    found = fitted("minimax").bootstrap(8).dimensions.iloc[0]
    root, low, high = np.sqrt(found[["estimate", "conf_low", "conf_high"]])  # it is made for roots
    assert (root - (low + high) / 2) * 2 * root == pytest.approx(found["bias"] / 2)


def replicate_of(kind):
    table, fit = np.random.default_rng(0).poisson(TABLE), fitted(kind)
    chunk = view(fit).sample.rows("The test")
    return table, view(fit).estimator.refit(
        chunk.reweighted(table[tuple(chunk.codes)].astype(float))
    )


@pytest.mark.parametrize("loss", ["ml", "l1"])
def test_a_replicate_is_the_fit_to_its_own_table(loss):
    table, replicate = replicate_of(loss)
    assert_allclose(replicate.params, ca(table, loss=loss, ndim=1, n_starts=4).params, atol=1e-5)


def test_a_minimax_replicate_has_the_loss_of_its_own_table():
    """Only the loss is unique: it leaves the coordinates that reach no worst cell free."""
    table, replicate = replicate_of("minimax")
    expected = stats.contingency.expected_freq(table)
    product = np.outer(*np.split(replicate.params, [len(table)])) / np.sqrt(replicate.values)
    worst = np.abs(table - expected * (1 + product)).max() / table.sum()
    assert worst == pytest.approx(ca(table, loss="minimax", ndim=1, n_starts=4).loss, rel=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_pickles_with_a_summary_that_fits_the_page(kind):
    text = fitted(kind).summary().as_text()
    assert pickle.loads(pickle.dumps(fitted(kind))).summary().as_text() == text
    assert max(map(len, text.splitlines())) <= 100


@pytest.mark.parametrize(
    ("kind", "phrase"), [("ml", "RC(1) model of Goodman"), ("l1", "least weighted absolute")]
)
def test_a_report_says_what_was_fitted(kind, phrase, tmp_path):
    fitted(kind).report(tmp_path / "report.html")
    assert phrase in (tmp_path / "report.html").read_text("utf-8")


def test_compare_heads_its_columns_by_model_and_loss():
    table = compare(*map(fitted, ("gaussian", "ml", "l1", "yanai"))).tables["dim1"]
    assert list(table)[::2] == ["gaussian", "log ml", "standard l1", "standard yanai"]


def test_permutations_reproduce_the_exact_test_of_a_small_table():
    table = np.array([[9, 3], [4, 8]])
    exact = stats.fisher_exact(table).pvalue  # equal row totals, so its order is chi-square's
    for test in (ca(table).test_independence, ca(table).test_tau):
        assert test("permutation").pvalue == pytest.approx(exact, abs=0.025)


def test_a_table_too_large_to_whiten_has_the_same_test_of_independence(monkeypatch):
    fit = ca(datasets.smoke())
    expected = [fit.test_independence(method) for method in ("asymptotic", "permutation")]
    monkeypatch.setattr(two_way_tests, "_MOST_WHITENED", 0)
    for method, test in zip(("asymptotic", "permutation"), expected, strict=True):
        found = fit.test_independence(method)
        assert (found.statistic, found.pvalue) == pytest.approx((test.statistic, test.pvalue))
        assert (found.df, found.null) == (test.df, test.null)


def test_a_design_leaves_the_deviance_without_a_test():
    table = ca("~ b + d", CASES, loss="ml", ndim=1, n_starts=1, **DESIGN).summary().tables["fit"]
    assert "pvalue" not in table
    fit = fitted("ml")
    pvalue = fit.summary().tables["fit"]["pvalue"].item()
    assert pvalue == pytest.approx(stats.chi2.sf(fit.deviance, fit.df_resid))


def test_maximum_likelihood_fits_the_margins_and_has_the_deviance_of_its_table():
    fit = fitted("ml")
    table = fit.reconstruct()
    assert_allclose(table.sum(), TABLE.sum())
    assert_allclose(table.sum(axis=1), TABLE.sum(axis=1))
    assert fit.deviance == pytest.approx(2 * (TABLE * np.log(TABLE / table)).sum().sum())


def test_a_supplementary_category_is_the_row_that_its_cases_make():
    fit = ca("~ b + d", CASES, supplementary="~ a")
    rows = fit.project(pd.crosstab(CASES["a"], CASES["d"]))
    assert_allclose(fit.supplementary.params, rows)
    assert set(fit.describe()["role"]) == {"active", "supplementary"}


def test_new_rows_are_matched_by_their_labels():
    fit = ca(TABLE)
    assert_frame_equal(fit.transform(TABLE.iloc[:, ::-1]), fit.scores)
    assert_allclose(fit.project(TABLE.iloc[0]), fit.scores.iloc[:1])
    assert_allclose(fit.augment(se_fit=True)[["se1", "se2"]], fit.bse.loc["b"])
    assert_frame_equal(fit.transform(TABLE.assign(new=1), unseen="missing"), fit.scores)
    with pytest.raises(KettenringError, match="did not see the columns 'new'"):
        fit.transform(TABLE.assign(new=1))
    with pytest.raises(KettenringError, match="lacks the columns 'p'"):
        fit.transform(TABLE.iloc[:, 1:])
    with pytest.raises(KettenringError, match="transition formula"):
        fitted("ml").project(TABLE)


def drawn(ax):
    """Return the points of a map, as complex numbers."""
    points = [each.get_offsets() for each in ax.collections if hasattr(each, "get_sizes")]
    points += [line.get_xydata() for line in ax.lines if line.get_marker() != "None"]
    return np.vstack(points) @ [1, 1j]


@pytest.mark.parametrize(("principal", "standard"), [("rows", "d"), ("columns", "b")])
def test_an_asymmetric_map_has_one_side_in_standard_coordinates(principal, standard):
    fit = ca(TABLE)
    expected = fit.params
    expected.loc[[standard]] = ca(TABLE, scaling="standard").params.loc[[standard]]
    points = drawn(fit.plot("biplot", detached_axes()[1], principal=principal, ellipses=False))
    assert np.abs((expected.to_numpy() @ [1, 1j])[:, None] - points).min(axis=1).max() < 1e-12


def test_the_map_of_typical_rows_keeps_distances():
    fit = ca(pd.crosstab(CASES["d"], CASES["a"]))  # three columns, so the rows lie in a plane
    typical = pickle.loads(pickle.dumps(fit.typical_rows()))
    points, rows = drawn(typical.plot(detached_axes()[1])), fit.scores.to_numpy() @ [1, 1j]
    assert_allclose(*(np.sort(np.abs(x[:, None] - x).ravel()) for x in (points, rows)))
    assert list(typical.summary().tables) == ["dimensions", "axes", "cosines", "rows"]
    with pytest.raises(KettenringError, match="more than the 5 rows"):
        fit.typical_rows(6)


@pytest.mark.parametrize(
    ("kind", "member"), [("table", "deviance"), ("ml", "optima"), ("l1", "cos2"), ("ml", "inertia")]
)
def test_a_member_of_another_analysis_says_what_it_needs(kind, member):
    with pytest.raises(KettenringError, match=r"(loss|model)="):
        getattr(fitted(kind), member)
