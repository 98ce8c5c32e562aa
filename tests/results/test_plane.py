"""Ellipses up to a rotation, each point's reliability, and what resampling follows."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import orthogonal_procrustes

import kettenring as k
from kettenring import KettenringError, KettenringWarning, aspects, datasets
from kettenring.inference.resampling import align
from kettenring.results.base import view
from kettenring.results.derived import deriver
from kettenring.results.plane import active_widening, map_widening, plane_notes

WG93 = datasets.wg93().assign(count=1.0)
TEA = datasets.tea().iloc[:, :18]
ITEMS = "count ~ C(A) + C(B) + C(C) + C(D)"
ORDINAL = "count ~ " + " + ".join(f"ordinal({item})" for item in "ABCD")
FITS = {
    "mca": lambda d: k.mca(ITEMS, d, ndim=3, supplementary="~ C(sex)"),
    "burt": lambda d: k.mca(ITEMS, d, form="burt", scaling="standard", supplementary="~ C(sex)"),
    "homals": lambda d: k.homals(ITEMS, d, supplementary="~ C(sex)"),
    "ca": lambda d: k.ca("count ~ B + C", d, supplementary="~ C(sex)"),
    "two sets": lambda d: k.gcca("count ~ C(B) + C(C)", d, supplementary="~ C(sex)"),
}
OTHERS = {
    "maxvar": lambda d: k.gcca(ITEMS, d, supplementary="~ C(sex) + age"),
    "sumcor": lambda d: k.gcca(ITEMS, d, "sumcor", ndim=1, supplementary="~ C(sex)"),
    "kpl": lambda d: k.kpl(ITEMS, d, ndim=1, supplementary="~ C(sex)"),
    "princals": lambda d: k.princals(ORDINAL, d, n_starts=1, supplementary="~ C(sex)"),
    "blocks": lambda d: k.gcca(
        "count ~ block(A, B) + block(C, D)", d[[*"ABCD", "count"]].astype(float), ndim=1
    ),
    "rank one": lambda d: k.homals(ITEMS, d, rank_one=["A", "B"], n_starts=1),
    "smc": lambda d: k.optimal_scaling(ITEMS, d, aspect=aspects.smc("C(A)"), n_starts=1),
}


def covariances(result, **options):
    """Return those behind the ellipses, up to a factor for each point, as x^2, y^2 and xy."""
    _, _, major, minor, angle = result.ellipses(**options).to_numpy().T
    c, s, a, b = np.cos(np.radians(angle)), np.sin(np.radians(angle)), major**2, minor**2
    return np.column_stack([a * c**2 + b * s**2, a * s**2 + b * c**2, (a - b) * c * s])


def radii(result):
    """Hotelling's radius for the mean of each point's cases, squared and less its leverage."""
    cases = result.reliability["cases"].to_numpy()[:, None]
    return cases / (cases - 1) * 2 * (cases - 1) / (cases - 2) * stats.f.ppf(0.95, 2, cases - 2)


def by_steps(make_fit, data):
    """The covariances of the active and supplementary points, from a step in each row's count."""

    def points(counts):
        fit = make_fit(data.assign(count=counts))
        both = np.vstack([fit.params, fit.supplementary.params])[:, :2]
        return both, np.sqrt(view(fit).estimator.mass)[:, None]

    counts = data["count"].to_numpy(float)
    (centre, root), moves = points(counts), []
    for step in 1e-4 * np.eye(len(counts)):
        moved, active = points(counts + step)[0], slice(len(root))
        turn = orthogonal_procrustes(root * moved[active], root * centre[active])[0]
        moves.append((moved @ turn - centre) / 1e-4)
    x, y = np.moveaxis(moves, 2, 0)
    return np.column_stack([counts @ x**2, counts @ y**2, counts @ (x * y)])


def assert_plane_matches(make_fit, data):
    fit, cases = make_fit(data), data["count"].sum()
    found = [covariances(each, align="plane") / radii(each) for each in (fit, fit.supplementary)]
    found, first = np.vstack(found), by_steps(make_fit, data) * (cases - 1) / cases
    expected, inner = first.copy(), view(fit)
    parts = (
        (fit, slice(len(fit.params)), active_widening(inner, inner.ndim)),
        (fit.supplementary, slice(len(fit.params), None), map_widening(inner)),
    )
    for each, rows, widening in parts:
        errors = np.sqrt(first[rows, :2])
        wider = widening.of_ellipses(each.params.to_numpy(), errors, [0, 1], in_plane=True)
        expected[rows, :2] = wider**2
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-3 * np.median(expected[:, 0]))


def cells(counts):
    codes = np.indices(counts.shape).reshape(counts.ndim, -1)
    return pd.DataFrame(
        dict(zip(["B", "C", "sex"], codes, strict=True)) | {"count": counts.ravel()}
    )


SMALL = {
    "mca": lambda d: k.mca("count ~ B + C", d, supplementary="~ C(sex)"),
    **{name: FITS[name] for name in ("ca", "two sets")},
    "homals": lambda d: k.homals("count ~ C(B) + C(C)", d, supplementary="~ C(sex)"),
}


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("tied", [False, True])
def test_plane_ellipses_equal_those_of_a_numerical_procrustes(name, tied):
    table = 20 + 60 * np.eye(3) + (not tied) * np.array([[0, 9, 2], [14, 5, 0], [1, 0, 30]])
    share = np.linspace(0.2, 0.7, 9).reshape(3, 3)
    data = cells(np.stack([table * share, table * (1 - share)], axis=2))
    assert SMALL[name](data).bse.isna().all(axis=None) == tied
    assert_plane_matches(SMALL[name], data)


def test_further_rows_are_finite_at_a_tie_and_meet_those_of_a_near_tie():
    def ellipses(nudge):
        table = pd.DataFrame([*(20 + 60 * np.eye(3)), [30, 12, 5]], list("abcz"))
        table.iloc[0, 0] += nudge
        rows = k.ca(table, supplementary_rows=["z"]).supplementary_rows
        return rows.ellipses(align="plane")[["semi_major", "semi_minor"]]

    np.testing.assert_allclose(ellipses(0.0), ellipses(0.01), rtol=1e-3)


def test_the_order_of_the_dims_only_swaps_the_axes():
    fit = FITS["mca"](WG93)
    for each in (fit, fit.supplementary):
        one, other = (covariances(each, dims=dims, align="plane") for dims in ((1, 3), (3, 1)))
        np.testing.assert_allclose(one, other[:, [1, 0, 2]], atol=1e-12)


def test_a_map_that_cannot_be_rotated_is_refused():
    fit = OTHERS["maxvar"](WG93)
    for call in (fit.ellipses, fit.supplementary.ellipses, fit.bootstrap):
        with pytest.raises(KettenringError, match="can be rotated as a whole"):
            call(align="plane")
    with pytest.raises(KettenringError, match="Did you mean 'plane'"):
        fit.ellipses(align="plain")


def test_the_textbook_survey_gives_no_warning_and_marks_its_thin_categories():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = k.mca(TEA)
        summary, _ = fit.summary(), fit.ellipses(align="plane")
    counts = pd.Series({(c, level): n for c in TEA for level, n in TEA[c].value_counts().items()})
    thin = fit.reliability.query("not reliable")
    assert thin["cases"].to_dict() == counts[counts < 10].to_dict() != {}
    assert summary.tables["scores"].query("mark == 'thin'").index.equals(thin.index)
    assert any(note.startswith("Thin categories") for note in summary.notes)


def test_an_unstable_plane_is_named_with_a_stable_ndim():
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(400, 3))[:, [0] * 8 + [1] * 4 + [2] * 4]
    data = pd.DataFrame(traits + rng.normal(size=traits.shape) > 0).add_prefix("q")
    fit = k.mca(data)
    fit.ellipses(align="plane")  # with 400 cases they are widened, and cover
    assert re.search("not stable.*widened.*ndim=1 or ndim=3", plane_notes(view(fit))[0])
    few = k.mca(data[:90])
    with pytest.warns(KettenringWarning, match="1 and 2 is not stable.*ndim=1 or ndim=3"):
        few.ellipses(align="plane")
    with pytest.warns(KettenringWarning, match="not stable: dimensions 2 and 3"):
        few.bootstrap(9, align="plane")


def test_the_bootstrap_warns_of_rival_scores_and_draws_its_plane():
    fit = k.princals(ORDINAL, WG93.sample(300, replace=True, random_state=0), n_starts=1)
    with pytest.warns(KettenringWarning, match="replicates stay near the fit"):
        boot = fit.bootstrap(9, align="plane")
    texts = boot.plot().figure.findobj(lambda each: hasattr(each, "get_text"))
    assert "up to a rotation" in " ".join(" ".join(each.get_text() for each in texts).split())


def test_a_fixed_passive_row_is_not_called_unreliable():
    data = WG93.assign(A=WG93["A"].mask(np.arange(len(WG93)) < 5))
    assert k.princals(ITEMS, data, missing="passive", n_starts=1).reliability["reliable"].all()


def test_effective_sizes_are_those_of_kish():
    data = datasets.nhanes().dropna()
    fit = k.mca("~ race + age", data, weights="weight", strata="stratum", cluster="psu")
    for level, rows in data.groupby("race", observed=True):
        weights, totals = rows["weight"], rows.groupby(["stratum", "psu"])["weight"].sum()
        expected = [each.sum() ** 2 / (each**2).sum() for each in (weights, totals)]
        np.testing.assert_allclose(fit.reliability.loc["race", level][:2].tolist(), expected)


def test_a_supplementary_category_in_two_clusters_is_flagged():
    school = np.arange(len(WG93)) % 50
    data = WG93.assign(school=school, region=np.where(school < 2, "z", "x"))
    fit = k.gcca(ITEMS, data, ndim=1, cluster="school", supplementary="~ region")
    with pytest.warns(KettenringWarning, match=r"one or two effective clusters: region z \(2\)"):
        table = fit.supplementary.tidy()
    assert fit.supplementary.reliability["reliable"].tolist() == [True, False]
    reach = (table["conf_high"] - table["estimate"]) / table["std_error"]
    assert reach[0] < 2.1 and reach[1] > 6


def test_a_fit_saved_without_rows_keeps_its_planes_and_reliability(tmp_path):
    data = WG93.assign(w=1 + np.arange(len(WG93)) % 3)
    fit = k.mca(ITEMS, data, ndim=3, weights="w", supplementary="~ C(sex)")
    fit.save(tmp_path / "fit")
    loaded = k.load(tmp_path / "fit")
    for one, other in ((fit, loaded), (fit.supplementary, loaded.supplementary)):
        pd.testing.assert_frame_equal(one.reliability, other.reliability)
        both = (each.ellipses(dims=(3, 2), align="plane") for each in (one, other))
        pd.testing.assert_frame_equal(*both)


@pytest.mark.parametrize("name", FITS | OTHERS)
def test_a_replicate_gives_what_a_fit_to_its_counts_does(name):
    make_fit = (FITS | OTHERS)[name]
    fit, counts = view(make_fit(WG93)), np.random.default_rng(0).uniform(0.5, 1.5, len(WG93))
    other = make_fit(WG93.assign(count=counts))
    rows = view(other).sample.chunk
    replicate = align(fit.estimator, fit.estimator.refit(rows))[0]
    found = deriver(fit, fit.outline.quantities(fit))(replicate, rows)
    assert found
    for component in found.keys() - {"map"}:
        expected = other.tidy(component)["estimate"].abs()
        np.testing.assert_allclose(np.abs(found[component]).ravel(), expected, atol=2e-3)


def test_the_bootstrap_of_the_plane_is_near_the_delta_method(tmp_path):
    fit = k.mca(ITEMS, WG93, supplementary="~ C(age)")
    boot = fit.bootstrap(300, align="plane")
    boot.save(tmp_path / "boot")
    loaded = k.load(tmp_path / "boot")
    pairs = (
        (loaded.ellipses(), fit.ellipses(align="plane")),
        (loaded.supplementary.ellipses(align="plane"), fit.supplementary.ellipses(align="plane")),
    )
    for drawn, linear in pairs:
        np.testing.assert_allclose(drawn["semi_major"], linear["semi_major"], rtol=0.2)
    assert {"scores", "supplementary"} <= set(loaded.summary().tables)


@pytest.mark.parametrize(
    ("make_fit", "component"),
    [
        (OTHERS["princals"], "loadings"),
        (OTHERS["blocks"], "loadings"),
        (OTHERS["rank one"], "loadings"),
        (OTHERS["smc"], "coefficients"),
        (lambda _: k.ca(datasets.smoke() * 9, supplementary_rows=["JE"]), "supplementary_rows"),
    ],
)
def test_the_bootstrap_reaches_what_follows_from_the_fit(make_fit, component):
    fit = make_fit(WG93)
    drawn, linear = fit.bootstrap(60).tidy(component), fit.tidy(component)
    assert list(drawn) == list(linear)
    np.testing.assert_allclose(drawn["estimate"], linear["estimate"], atol=1e-8)
    assert 0.7 < (drawn["std_error"] / linear["std_error"]).median() < 1.4
