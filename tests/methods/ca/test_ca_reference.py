"""ca against R, against Escoufier's example, and against the identities of the papers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kettenring import KettenringWarning, ca, datasets, mca
from kettenring.methods.ca import association
from kettenring.methods.ca.solvers.deviations import MODELS
from tests.support import aligned, reference, survey

PEERS = reference("ca.json")
DATA = ["suicide", "wg93", "occupations"]
SMOKE = datasets.smoke()
ESCOUFIER = np.transpose(
    [
        [140, 137, 131, 128, 132, 73, 72, 68, 61, 66],
        [115, 114, 88, 84, 86, 111, 112, 116, 87, 86],
        [101, 100, 99, 102, 99, 98, 101, 99, 101, 99],
    ]
)


def same(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-8)


def with_supplementary(name, **options):
    table = np.array(PEERS[name]["table"])
    rows, columns = table.shape
    extra = {"supplementary_rows": [rows - 2, rows - 1], "supplementary_columns": [columns - 1]}
    return ca(table, ndim=3, **extra, **options)


@pytest.mark.parametrize("name", DATA)
def test_equals_factominer_with_one_sign_a_dimension(name):
    fit, peer = with_supplementary(name), PEERS[name]["FactoMineR"]
    signs = np.sign((fit.params.to_numpy() * peer["coord"]).sum(axis=0))
    same(fit.params * signs, peer["coord"])
    same(fit.contributions, peer["contrib"])
    same(fit.cos2, peer["cos2"])
    same(fit.inertia["estimate"], peer["inertia"])
    same(fit.inertia["share"], peer["share"])
    same(fit.dimensions["share"], peer["share"][:3])
    for side in ("rows", "columns"):
        found = getattr(fit, f"supplementary_{side}")
        same(found.params * signs, peer[side]["coord"])
        same(found.cos2, peer[side]["cos2"])


@pytest.mark.parametrize("name", DATA)
def test_variables_of_the_rows_equal_factominer(name):
    frame, peer = pd.DataFrame(PEERS[name]["table"]), PEERS[name]["variables"]
    rows = np.arange(1, len(frame) + 1)
    frame = frame.assign(size=np.sqrt(rows), group=rows % 3)
    fit = ca(frame, ndim=3, supplementary="~ size + C(group)")
    signs, found = np.sign((fit.scores.to_numpy() * peer["coord"]).sum(axis=0)), fit.supplementary
    same(found.correlations * signs, peer["correlation"])
    same(found.params * signs, peer["categories"]["coord"])
    same(found.cos2, peer["categories"]["cos2"])
    same(found.test_values * signs, peer["test"])
    same(found.anova.loc["C(group)", "eta2"], peer["eta2"][0])


@pytest.mark.parametrize("name", DATA)
def test_equals_the_r_package_ca_with_one_sign_a_dimension(name):
    fit, peer = with_supplementary(name, scaling="standard"), PEERS[name]["ca"]
    rows, columns = fit.params.loc["row"], fit.params.loc["column"]
    found = np.vstack(
        [rows, fit.supplementary_rows.params, columns, fit.supplementary_columns.params]
    )
    expected = np.vstack([peer["rows"], peer["columns"]])
    same(aligned(found, expected), expected)
    same(fit.inertia["singular_value"], peer["singular"])
    same(fit.masses, peer["mass"])
    same(fit.chi_square("category")["statistic"] / fit.nobs, peer["inertia"])


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.parametrize("name", DATA)
def test_rc_deviances_equal_gnm(name, ndim):
    fit, peer = ca(PEERS[name]["table"], loss="ml", ndim=ndim), PEERS[name]["gnm"][ndim - 1]
    assert fit.converged
    assert (fit.deviance, fit.df_resid) == (pytest.approx(peer["deviance"], abs=1e-7), peer["df"])


def test_smoke_equals_anacor_ade4_and_gnm():
    peer, dimensions = reference("peers.json")["smoke"], ca(SMOKE).dimensions
    singular = np.sqrt(dimensions["estimate"])
    same(singular, peer["singular_values"])
    same(dimensions["std_error"] / (2 * singular), peer["singular_value_se"])
    same(ca(SMOKE, model="nonsymmetric").dimensions["estimate"], peer["nonsymmetric_inertia"])
    fit = ca(SMOKE, model="log", loss="ml", ndim=1)
    same([fit.deviance, fit.df_resid], [peer["rc1_deviance"], peer["rc1_df"]])


def test_escoufiers_example_reproduces():
    fit = ca(ESCOUFIER, model="nonsymmetric")
    assert fit.dimensions["estimate"].round(5).tolist() == [0.00875, 0.00100]
    assert round(100 * fit.dimensions["share"].iloc[0], 2) == 89.76
    typical = fit.typical_rows()
    assert typical.groups.tolist() == [2, 2, 1, 1, 1, 1, 1, 1, 2, 2]
    # The paper's first axis has the other sign.
    assert_allclose(
        typical.axes.T, [[0.775, -0.61, -0.1651], [0.7606, -0.1232, -0.6374]], atol=6e-5
    )
    assert round(typical.cosines.iloc[0, 1], 4) == 0.7698
    first = [0, 0, -0.09, -0.11, -0.10, 0.10, 0.10, 0.13, 0.01, 0]
    second = [0.08, 0.08, 0.01, -0.02, 0.01, 0, -0.01, 0.01, -0.11, -0.10]
    assert_allclose((typical.coordinates * [-1, 1]).T, [first, second], atol=0.005)


def matrix_of(table, model):
    """Return A and its two metrics, straight from the paper's sections 2 and 3."""
    p = np.asarray(table) / np.sum(np.asarray(table))
    r, c = p.sum(axis=1), p.sum(axis=0)
    profiles, logs = p / r[:, None], np.log(p)
    centred = logs - (logs @ c)[:, None] - r @ logs + r @ logs @ c
    return {
        "standard": (profiles / c - 1, r, c),
        "log": (centred, r, c),
        "gaussian": (centred, r, c),
        "nonsymmetric": (profiles - c, r, np.ones(len(c))),
        "nonsymmetric_log": (np.log(profiles) - r @ np.log(profiles), r, np.ones(len(c))),
    }[model]


def approximation(fit):
    rows, columns = (fit.params.loc[term].to_numpy() for term in fit.params.index.unique("term"))
    return rows / np.sqrt(fit.dimensions["estimate"].to_numpy()) @ columns.T


@pytest.mark.parametrize("model", MODELS)
def test_all_dimensions_give_back_the_matrix_the_table_and_the_transition_formulae(model):
    fit, (matrix, r, s) = ca(SMOKE, model=model, ndim=4), matrix_of(SMOKE, model)
    same(approximation(fit), matrix)
    same(fit.total_inertia, r @ matrix**2 @ s)
    same(fit.reconstruct(), SMOKE)
    same(fit.cos2.sum(axis=1), 1)
    same(fit.contributions.groupby("term").sum(), 1)
    same(fit.project(SMOKE), fit.params.loc["staff"])
    same(fit.project(SMOKE, "columns"), fit.params.loc["smoking"])
    one = ca(SMOKE, model=model, ndim=1)
    same(one.loss, r @ (matrix - approximation(one)) ** 2 @ s)
    same(one.reconstruct(), fit.reconstruct(1))


@pytest.mark.parametrize("model", MODELS)
def test_typical_rows_reach_the_best_of_all_partitions(model):
    matrix, r, s = matrix_of(ESCOUFIER[::-1][:8] + np.arange(24).reshape(8, 3) ** 2 % 29, model)
    rows = matrix * np.sqrt(np.outer(r, s))
    splits = (np.arange(1, 128)[:, None] >> np.arange(8) & 1).astype(bool)
    best = max(np.linalg.norm(rows[k], 2) ** 2 + np.linalg.norm(rows[~k], 2) ** 2 for k in splits)
    fit = ca(ESCOUFIER[::-1][:8] + np.arange(24).reshape(8, 3) ** 2 % 29, model=model)
    same(fit.typical_rows().dimensions["estimate"].sum(), best)
    same(fit.typical_rows(1).dimensions["estimate"], fit.dimensions["estimate"].iloc[:1])


def test_the_inertia_is_chi_square_over_n_however_it_is_split():
    fit, test = ca(SMOKE, ndim=1), stats.chi2_contingency(SMOKE)
    same(fit.total_inertia * fit.nobs, test.statistic)
    same(fit.reconstruct(0), test.expected_freq)
    same(fit.test_independence().pvalue, test.pvalue)
    for by, times in (("dimension", 1), ("category", 2), ("cell", 1)):
        same(
            fit.chi_square(by).sum()[["statistic", "share"]], times * np.array([test.statistic, 1])
        )


def test_two_variables_give_the_mca_of_both():
    cases = datasets.wg93()
    fit, multiple = ca("~ A + B", cases, scaling="gifi"), mca("~ A + B", cases)
    same((1 + np.sqrt(fit.dimensions["estimate"])) / 2, multiple.dimensions["estimate"])
    same(fit.params, multiple.params)
    same(fit.bse, multiple.bse)
    same(fit.cronbach_alpha, multiple.cronbach_alpha)


def test_the_burt_table_has_squared_inertias_that_add_up_to_the_mean_phi_square():
    """Deville and Saporta's property 4 and (21). The trivial axis adds 1 to both sides."""
    cases = datasets.wg93()[["A", "B", "C"]]
    indicators = pd.get_dummies(cases)
    burt = ca(indicators.T.astype(int) @ indicators.astype(int))
    inertias = ca(indicators).inertia["estimate"]
    same(inertias.iloc[:2], mca(cases).dimensions["estimate"])
    same(burt.inertia["estimate"], inertias**2)
    tables = [pd.crosstab(cases[a], cases[b]) for a in cases for b in cases]
    squares = [stats.chi2_contingency(table).statistic / len(cases) for table in tables]
    same(burt.total_inertia, np.mean(squares))


def test_gaussian_ordination_recovers_the_curves_of_an_exact_table():
    sites, species, tolerance = np.linspace(-2, 2, 9), np.linspace(-2, 2, 5), 1.3
    table = 200 * np.exp(-((sites[:, None] - species) ** 2) / (2 * tolerance**2))
    for loss in ("ls", "ml"):
        fit = ca(table, model="gaussian", loss=loss)
        x, u = (fit.optima.loc[term, "dim1"].to_numpy() for term in ("row", "column"))
        assert fit.params.shape[1] == 1
        same(abs(np.corrcoef(x, sites)[0, 1]), 1)
        rest = np.log(table) + (x[:, None] - u) ** 2 / (2 * fit.tolerances.iloc[0] ** 2)
        same(np.diff(np.diff(rest, axis=0), axis=1), 0)  # a row effect plus a column effect


def test_tau_is_the_share_of_wrong_guesses_saved():
    p = SMOKE.to_numpy() / 193
    blind, informed = 1 - (p.sum(axis=0) ** 2).sum(), 1 - (p**2 / p.sum(axis=1)[:, None]).sum()
    fit = ca(SMOKE, model="nonsymmetric")
    same(fit.tau, 1 - informed / blind)
    same(fit.total_inertia, blind - informed)
    test = fit.test_tau("catanova")
    same([test.statistic, test.df], [192 * 3 * fit.tau, 12])
    same(test.pvalue, stats.chi2.sf(test.statistic, 12))


@pytest.mark.parametrize("link", [0.0, 0.5])
def test_the_interval_of_tau_allows_for_the_noise_of_many_rows(link):
    means = 3 * np.exp(link * np.outer(np.linspace(-1, 1, 300), np.linspace(-1, 1, 30)))
    found = ca(np.random.default_rng(0).poisson(means)).tidy("tau").iloc[0]
    truth = association.tau(means / means.sum())
    assert found["estimate"] - truth > 10 * found["std_error"]
    assert found["conf_low"] - 1e-15 <= truth <= found["conf_low"] + 4 * found["std_error"]


def test_the_corrected_test_of_tau_agrees_with_permutations_where_the_classical_one_does_not():
    table = np.array(
        [[1010, 790, 40, 42, 38, 40], [920, 880, 42, 38, 41, 39], [985, 815, 39, 41, 40, 42]]
    )
    fit = ca(table, model="nonsymmetric")
    exact = fit.test_tau("permutation", n_resamples=3999).pvalue
    assert fit.test_tau().pvalue == pytest.approx(exact, abs=0.006)
    with pytest.warns(KettenringWarning, match="rejects a true null about 14% of the time"):
        assert fit.test_tau("catanova").pvalue < exact / 10
    shares, rng = table.sum(axis=0) / table.sum(), np.random.default_rng(0)
    null = rng.multinomial(2000, shares, size=(4000, 3)) / 6000
    rejected = [5999 * 5 * association.tau(each) > stats.chi2.isf(0.05, 10) for each in null]
    assert np.mean(rejected) == pytest.approx(association.classical_size(3, shares), abs=0.015)
    cells = pd.DataFrame(table).stack().rename("n").rename_axis(["a", "b"]).reset_index()
    weighted = ca("n ~ a + b", cells.assign(w=2.0), weights="w").test_tau()
    assert weighted.pvalue == pytest.approx(fit.test_tau().pvalue, rel=0.05)


@pytest.mark.parametrize("model", ["standard", "log", "nonsymmetric", "nonsymmetric_log"])
def test_the_gaussian_null_of_each_model_agrees_with_permutations(model):
    shares = np.outer([0.2, 0.3, 0.25, 0.25], [0.55, 0.25, 0.12, 0.08])
    fit = ca(
        np.random.default_rng(0).multinomial(20_000, shares.ravel()).reshape(4, 4), model=model
    )
    gaussian, permuted = fit.test_dimensions(), fit.test_dimensions("permutation")
    assert_allclose(gaussian["null_high"][:2], permuted["null_high"][:2], rtol=0.15)
    assert_allclose(gaussian["pvalue"], permuted["pvalue"], atol=0.07)
    same(gaussian["statistic"], fit.inertia["estimate"])


@pytest.mark.parametrize(
    ("model", "ndim"), [("standard", 1), ("standard", 2), ("nonsymmetric_log", 1)]
)
def test_each_loss_is_least_for_its_own_fit(model, ndim):
    table = np.array(PEERS["wg93"]["table"])[:8, :5] + 1
    matrix, r, s = matrix_of(table, model)
    fits = {
        loss: ca(table, model=model, loss=loss, ndim=ndim, n_starts=4)
        for loss in ("ls", "l1", "minimax")
    }
    errors = {loss: np.abs(matrix - approximation(fit)) for loss, fit in fits.items()}
    measures = {
        "ls": lambda error: r @ error**2 @ s,
        "l1": lambda error: r @ error @ s,
        "minimax": lambda error: (error * np.outer(r, s)).max(),
    }
    for loss, measure in measures.items():
        assert fits[loss].converged
        same(fits[loss].loss, measure(errors[loss]))
        assert all(fits[loss].loss < 0.99 * measure(errors[k]) for k in errors if k != loss)


def test_the_three_variable_analyses_are_those_of_the_tables_in_section_5():
    cases = survey(900)
    p = pd.crosstab([cases["b"], cases["d"]], cases["c"]).to_numpy().reshape(4, 5, 4) / 900
    explained = np.einsum("ik,jk,k->ij", p.sum(axis=1), p.sum(axis=0), 1 / p.sum(axis=(0, 1)))
    fits = {
        name: ca("~ b + d | c", cases, partial=name, ndim=3)
        for name in ("explained", "daudin", "yanai")
    }
    same(fits["explained"].params, ca(900 * explained, ndim=3).params)
    same(fits["daudin"].params, ca("~ b + d", cases, reference=explained, ndim=3).params)
    same(fits["daudin"].params, ca("~ b + d | c", cases, ndim=3).params)
    same(fits["explained"].reconstruct(), 900 * explained)
    for name in ("daudin", "yanai"):
        same(fits[name].reconstruct(0), 900 * explained)
        same(fits[name].reconstruct(), 900 * p.sum(axis=2))
        same(fits[name].contributions.sum(), 2)
        same(fits[name].cos2.sum(axis=1), 1)


def test_independence_as_the_reference_changes_nothing():
    plain = ca(SMOKE)
    fit = ca(SMOKE, reference=plain.reconstruct(0).round(2).iloc[::-1, ::-1])
    assert_allclose(fit.params, plain.params, atol=2e-3)
    exact = ca(SMOKE, reference=plain.reconstruct(0).to_numpy() * 7)
    same(exact.bse, plain.bse)
