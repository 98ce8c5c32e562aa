"""Regularised iterative imputation: its fixed point, and errors that count it."""

import numpy as np
import pandas as pd
import pytest

from kettenring import (
    KettenringError,
    KettenringWarning,
    famd,
    gcca,
    load,
    mca,
    mfa,
    pca,
    survey_design,
)
from kettenring.inference.sandwich import Bread
from kettenring.results.base import view
from tests.support import (
    aligned,
    analytic_influence,
    numerical_influence,
    placement_influence,
    placement_of,
    reference,
    survey,
)

FIGURES = reference("imputation/figures.json")
CALLS = {
    "mca": (mca, "~ a + b + c + d", {}),
    "weighted terms": (mca, "~ a + b + c + d", {"term_weights": {"a": 3}, "form": "burt"}),
    "pca": (pca, "~ x + y + z + u + v", {}),
    "covariances": (pca, "~ y + z + u + v", {"scale": False}),
    "famd": (famd, "~ a + b + x + y + z", {}),
    "mfa": (mfa, "~ block(a, x, name='p') + block(b, c, name='q') + block(y, z, u, name='r')", {}),
}
METHODS = ["mca", "pca", "famd", "mfa"]


def with_gaps(rows=150, share=0.15, seed=1):
    data, rng = survey(rows), np.random.default_rng(seed)
    data["u"] = data["z"] + data["x"] / 10 + rng.normal(size=rows)
    data["v"] = data["y"] - data["z"] / 2 + rng.normal(size=rows)
    for name in "abcxyuv":  # d and z stay whole
        data[name] = data[name].mask(rng.random(rows) < share)
    return data


DATA = with_gaps()


def fit_of(name, data=DATA, **options):
    method, formula, own = CALLS[name]
    return method(formula, data, **{"missing": "impute"} | own | options)


def close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("name", FIGURES)
def test_mca_gives_the_figures_of_missmda(name):
    entry = FIGURES[name]
    data = reference(f"imputation/{entry['data']}")
    formula = "~ `" + "` + `".join(entry["columns"]) + "`"
    fit = mca(formula, data, missing="impute", weights=entry.get("weights"))
    close(fit.inertia["estimate"][: len(entry["eigenvalues"])], entry["eigenvalues"])
    close(aligned(fit.scores[: len(entry["rows"])], entry["rows"]), entry["rows"])
    points = {tuple(key.split("=")): each for key, each in entry["category_coordinates"].items()}
    expected = list(points.values())
    close(aligned(fit.params.loc[list(points)], expected), expected)
    table = fit.completed(what="indicators")[[tuple(k.split("=")) for k in entry["categories"]]]
    for row, cells in entry["imputed_rows"].items():
        close(table.iloc[int(row)], cells)
    close([table.min().min(), table.max().max()], entry["imputed_range"])


@pytest.mark.parametrize("name", ["pca", "covariances", "famd", "mfa"])
def test_each_gap_equals_its_shrunken_reconstruction(name):
    fit = fit_of(name, weights="w")
    table, w = fit.completed(what="indicators"), DATA["w"].to_numpy() / DATA["w"].sum()
    variables = [
        level.partition("[")[0] if name == "mfa" else term for term, level in table.columns
    ]
    is_level, z = np.isin(variables, list("abc")), table.to_numpy()
    centred = z - w @ z
    scale = np.sqrt(np.where(is_level, w @ z, 1.0 if name == "covariances" else w @ centred**2))
    for group in "pqr" if name == "mfa" else "":
        own = table.columns.get_level_values(0) == group
        scale[own] *= np.linalg.norm(np.sqrt(w)[:, None] * centred[:, own] / scale[own], 2)
    _, roots, axes = np.linalg.svd(np.sqrt(w)[:, None] * centred / scale, full_matrices=False)
    values = roots[roots > 1e-7] ** 2
    shrunk = axes[:2].T * (1 - values[2:].mean() / values[:2]) @ axes[:2]
    gaps = DATA[variables].isna().to_numpy()
    close((centred / scale @ shrunk * scale)[gaps], centred[gaps])
    close(fit.dimensions["estimate"], values[:2])


@pytest.mark.parametrize("name", CALLS)
def test_influences_equal_central_differences(name):
    def make(data):
        return fit_of(name, data, freq="count", supplementary="~ g + w")

    def estimates(data):
        fit = make(data)
        estimator = view(fit).estimator
        own = [*estimator.params.T, estimator.values, np.diff(estimator.neighbours)]
        own[-1] *= getattr(estimator, "unit", 1.0) / unit
        placed = placement_of(fit).estimates.T
        return np.concatenate([*own, *placed, *fit.discrimination.to_numpy().T])

    fit = make(DATA)
    estimator, counted = view(fit).estimator, view(fit).sample.counted
    linear, unit = estimator.linearize(), getattr(estimator, "unit", 1.0)
    links = estimator.linear_discrimination(linear)
    pairs = links.bread.rows(np.r_[0 : len(fit.discrimination), -len(fit.discrimination) : 0])
    parts = [(counted(linear.scores), bread) for bread in (*linear.params, linear.values)]
    parts += [(counted(s), Bread(np.eye(s.size))) for s in (linear.gaps, placement_influence(fit))]
    parts.append((counted(links.scores), pairs))
    is_whole = DATA.notna().all(axis=1).to_numpy()
    for row in (is_whole.argmax(), DATA[["a", "y"]].isna().all(axis=1).argmax()):
        analytic = np.concatenate([analytic_influence(fit, *part, row) for part in parts])
        numerical = numerical_influence(estimates, DATA, row)
        close(analytic, numerical, 1e-5 * np.abs(numerical).max())


@pytest.mark.parametrize("name", ["mca", "mfa"])
def test_errors_are_those_of_a_jackknife_that_imputes_anew(name):
    data = with_gaps(600, 0.25).assign(psu=np.arange(600) % 60)
    linear = fit_of(name, data, ndim=1, cluster="psu")
    refitted = fit_of(name, data, ndim=1, design=survey_design(cluster="psu", variance="jackknife"))
    np.testing.assert_allclose(linear.bse, refitted.bse, rtol=0.1)
    errors = [fit.dimensions["std_error"] for fit in (linear, refitted)]
    np.testing.assert_allclose(*errors, rtol=0.05)


@pytest.mark.parametrize("name", METHODS)
def test_a_replicate_is_the_fit_to_its_own_weights(name):
    estimator = view(fit_of(name)).estimator
    counts = np.random.default_rng(0).poisson(1.0, len(DATA)).astype(float)
    replicate = estimator.refit(estimator.sample.chunk.reweighted(counts))
    again = fit_of(name, DATA.assign(count=counts), freq="count")
    close(aligned(replicate.params[:, :2], again.params), again.params, 1e-6)


def test_the_bootstrap_spreads_more_than_if_the_table_had_been_observed():
    data = with_gaps(400, 0.35)
    fit = fit_of("pca", data, ndim=1)
    naive = pca(fit.completed(), ndim=1).bse.to_numpy()
    ratios = fit.bootstrap(100).bse.to_numpy() / fit.bse.to_numpy()
    assert 0.85 < ratios.mean() < 1.2
    assert (fit.bse.to_numpy() / naive).mean() > 1.2


@pytest.mark.parametrize("name", METHODS)
def test_without_gaps_it_is_the_plain_fit(name):
    data = DATA.dropna()
    fit, plain = fit_of(name, data), fit_of(name, data, missing="drop")
    close(fit.params, plain.params)
    close(fit.bse, plain.bse)
    close(fit.dimensions.iloc[:, :4], plain.dimensions.iloc[:, :4])
    pd.testing.assert_frame_equal(fit.reliability, plain.reliability)
    pd.testing.assert_frame_equal(fit.describe(1), plain.describe(1))


@pytest.mark.parametrize("name", METHODS)
def test_new_rows_are_filled_one_by_one_from_the_fit(name):
    fit = fit_of(name)
    close(fit.transform(DATA), fit.scores)
    close(fit.transform(DATA[7:12]), fit.scores[7:12])
    lacking = DATA[:20].assign(d=None, z=np.nan)  # these had no gaps in the fit
    assert fit.transform(lacking).notna().all().all()
    assert fit.completed(lacking).notna().all().all()
    with pytest.warns(KettenringWarning, match="no observed value"):
        close(fit.transform(DATA[:1].map(lambda _: np.nan)), 0.0)


def test_the_completed_table_keeps_what_was_observed():
    data = DATA.set_axis(DATA.index + 100)
    table = fit_of("famd", data).completed()
    assert table.notna().all().all()
    assert table.index.equals(data.index)
    close(table["x"][data["x"].notna()], data["x"].dropna(), 1e-12)
    assert table["a"][data["a"].notna()].tolist() == data["a"].dropna().tolist()
    with pytest.raises(KettenringError, match="filled no gaps"):
        fit_of("mca", missing="drop").completed()


def test_a_row_with_gaps_has_no_error_for_its_score():
    with pytest.warns(KettenringWarning, match="row with gaps"):
        table = fit_of("mca").augment(se_fit=True)
    assert table.iloc[:, -1].isna().equals(DATA[list("abcd")].isna().any(axis=1))


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"cluster": "psu"}])
def test_a_filled_cell_is_no_case(design):
    cases = fit_of("famd", **design).reliability["cases"]
    w = DATA["w"] if "weights" in design else pd.Series(1.0, DATA.index)
    for key, own in {("a", "p"): DATA["a"] == "p", ("x", "x"): DATA["x"].notna()}.items():
        close(cases[key], w[own].sum() ** 2 / (w[own] ** 2).sum())


def test_tests_of_association_see_no_filled_cell():
    fits = [fit_of("mca", ndim=ndim) for ndim in (1, 3)]
    for ask in (
        lambda fit: fit.test_independence().pairwise,
        lambda fit: fit.test_partial_independence(),
        lambda fit: fit.test_dimensions(),
    ):
        pd.testing.assert_frame_equal(*map(ask, fits))
    with pytest.raises(KettenringError, match="imputed gaps"):
        fits[0].test_independence("permutation")


def test_unrelated_numbers_stay_unrelated_however_much_is_filled():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 6)), columns=list("abcdef"))
    data = data.mask(rng.random(data.shape) < 0.4)
    fit = pca(data, missing="impute")
    assert fit.test_independence().pvalue > 0.05
    assert fit.test_dimensions()["pvalue"].iloc[0] > 0.05


@pytest.mark.parametrize("rank", [1, 3])
def test_cross_validation_finds_the_rank(rank):
    rng = np.random.default_rng(rank)
    table = rng.normal(size=(200, rank)) @ rng.normal(size=(rank, 12)) + rng.normal(size=(200, 12))
    data = pd.DataFrame(table).add_prefix("x").mask(rng.random(table.shape) < 0.1)
    fit = pca(data, ndim="cv", scale=False, missing="impute")
    close(fit.params, pca(data, ndim=rank, scale=False, missing="impute").params)
    assert f"cross-validation chose ndim={rank}" in " ".join(view(fit).notes)


def test_counts_stand_for_repeated_rows():
    counted = fit_of("mca", freq="count")
    repeated = fit_of("mca", DATA.loc[DATA.index.repeat(DATA["count"].astype(int))])
    close(counted.params, repeated.params)
    close(counted.bse, repeated.bse)


@pytest.mark.parametrize("name", ["mca", "mfa"])
def test_a_saved_fit_fills_new_rows_and_holds_none(name, tmp_path):
    fit = fit_of(name, supplementary="~ g")
    fit.save(tmp_path / "fit")
    loaded = load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary())
    close(loaded.transform(DATA), fit.scores)
    pd.testing.assert_frame_equal(loaded.test_dimensions(), fit.test_dimensions())
    with pytest.raises(KettenringError, match="rows"):
        loaded.completed()
    fit_of(name, pd.concat([DATA] * 8), supplementary="~ g").save(tmp_path / "long")
    assert (tmp_path / "long").stat().st_size < 1.1 * (tmp_path / "fit").stat().st_size
    fit.save(tmp_path / "rows", rows=True)
    pd.testing.assert_frame_equal(load(tmp_path / "rows").completed(), fit.completed())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_of("mca", DATA.assign(b=None)), "'b' is missing in every row"),
        (lambda: fit_of("pca", DATA.assign(y=np.nan)), "'y' is missing in every row"),
        (lambda: fit_of("mfa", DATA.assign(c=None)), "'c' is missing in every row"),
        (lambda: fit_of("pca", DATA.assign(y=DATA["y"] * 0)), "'y' is constant"),
        (lambda: fit_of("mca", DATA.assign(a=DATA["a"].where(DATA["a"] == "p"))), "is constant"),
        (lambda: fit_of("mca", form="adjusted"), "not defined for an imputed table"),
        (lambda: fit_of("mca", passive=["p"]), "not defined for an imputed table"),
        (lambda: fit_of("mca", ndim="cv", missing="drop"), 'needs missing="impute"'),
        (lambda: mca("~ a:b + c", DATA, missing="impute"), "crosses variables that have gaps"),
        (lambda: gcca("~ a + b", DATA, missing="impute"), "is for mca, pca, famd and mfa"),
        (lambda: fit_of("mca").leave_out("category"), "split between categories"),
    ],
)
def test_what_cannot_be_imputed_is_refused(call, message):
    with pytest.raises(KettenringError, match=message):
        call()


def test_a_stream_says_that_it_cannot():
    dask = pytest.importorskip("dask.dataframe")
    with pytest.raises(KettenringError, match=r"impute.*cannot stream"):
        fit_of("pca", dask.from_pandas(DATA, npartitions=2))


def test_much_imputation_is_warned_of():
    with pytest.warns(KettenringWarning, match="look stronger"):
        fit_of("mca", with_gaps(share=0.4))
    with pytest.warns(KettenringWarning, match="Most values are imputed in x"):
        fit_of("famd", DATA.assign(x=DATA["x"][:50]))


def test_a_level_that_a_replicate_loses_has_no_place_in_it():
    estimator = view(fit := fit_of("mca")).estimator
    replicate = estimator.refit(estimator.sample.chunk.reweighted(1.0 * (DATA["b"] != "q").values))
    assert fit.params.index[np.isnan(replicate.params[:, 0])].tolist() == [("b", "q")]


def test_covariances_have_no_test_of_dimensions():
    table = fit_of("covariances").test_dimensions()
    assert table["pvalue"].isna().all()
    assert "Imputing" in table.attrs["note"]


def test_a_shift_rests_on_observed_cells():
    data = DATA.assign(a=DATA["a"].mask((DATA["g"] == "yes") & (DATA.index % 4 > 0)))
    shifts = fit_of("mca", data, ndim=1).shifts("g", n_resamples=20)
    counts = pd.crosstab(data["a"], data["g"]).min(axis=1)
    close(shifts._support.cases[:3], counts)


def test_the_transformer_fills_gaps_as_the_fit_does():
    transformer = pytest.importorskip("kettenring.sklearn").MCA(missing="impute")
    close(transformer.fit_transform(DATA[list("abcd")]), fit_of("mca").scores)


def test_segments_are_described_by_observed_answers():
    segments = fit_of("famd", supplementary="~ g").segment(3)
    values, groups = segments.profiles["value"], DATA.groupby(segments.labels, observed=True)
    close(values.xs("x", level="level"), groups["x"].mean())
    for term, level in [("a", "p"), ("g", "yes")]:
        shares = (DATA[term] == level).groupby(segments.labels, observed=True).mean()
        close(values.xs((term, level), level=["term", "level"]), shares)
    assert segments.predict(DATA).equals(segments.labels)


@pytest.mark.parametrize("name", CALLS)
def test_the_digest_tells_of_the_imputation_and_of_a_test_that_exists(name):
    fit = fit_of(name)
    digest = " ".join(str(fit).split())
    assert "none dropped; any gaps imputed" in digest
    if name == "covariances":
        assert "test_dimensions()" not in digest
    else:
        assert "by a test of each" in digest or "test_dimensions()" in digest
        assert fit.test_dimensions()["pvalue"].notna().any()
