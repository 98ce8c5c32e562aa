"""What a map chooses, and that no plot depends on units."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import Ellipse
from scipy import stats

import kettenring as kr
from kettenring import KettenringError, datasets
from kettenring.results.base import view
from kettenring.results.numbers import number_clouds
from kettenring.results.objects import group_ellipses
from kettenring.results.shaping import plane_shares, shaping_points
from tests.report.legibility import labels, words

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")

TEA = datasets.tea()


@pytest.fixture(scope="module")
def tea():
    return kr.mca(TEA.iloc[:, :18])


def shop(n=400):
    rng = np.random.default_rng(0)
    z, u = rng.normal(size=(2, n))
    columns = {
        "price": 200 + 80 * (z + 0.3 * rng.normal(size=n)),
        "size": u + 0.5 * z,
        "noise": rng.normal(size=n),
        "grade": pd.cut(z + 0.5 * rng.normal(size=n), [-9, -0.5, 0.5, 9], labels=list("abc")),
        "kind": np.where(u + 0.6 * rng.normal(size=n) > 0, "large", "small"),
    }
    return pd.DataFrame(columns)


SHOP = "~ price + size + noise + grade + kind"


def shapes(ax):
    found = [shape for shape in ax.patches if isinstance(shape, Ellipse) and shape.center != (0, 0)]
    return np.array([(*e.center, e.width / 2, e.height / 2, e.angle) for e in found])


def placed(ax):
    return sorted(labels(ax).values())


def at(fit, index):
    return sorted(map(tuple, fit.params.loc[index].to_numpy()))


def test_a_contribution_to_the_plane_weighs_the_axes_by_their_inertias(tea):
    values = tea.dimensions["estimate"]
    shares = plane_shares(view(tea), [0, 1])
    np.testing.assert_allclose(shares["contribution"], tea.contributions @ values / values.sum())
    np.testing.assert_allclose(shares["cos2"], tea.cos2.sum(axis=1))


def test_a_fit_of_sets_has_the_shares_of_mca():
    fits = [method("~ how + where + price", TEA) for method in (kr.mca, kr.gcca)]
    np.testing.assert_allclose(*(plane_shares(view(fit), [0, 1]) for fit in fits))


def test_a_crowded_map_labels_what_shapes_the_plane_and_says_so(tea):
    ax, chosen = tea.plot(), shaping_points(view(tea), [0, 1])
    assert placed(ax) == at(tea, chosen.index)
    assert f"the {len(chosen)} of 45 points that contribute most" in words(ax)
    assert f"({chosen['contribution'].sum():.0%} of all" in words(ax)


@pytest.mark.parametrize(("asked", "align"), [(None, "plane"), ("axes", "axes")])
def test_the_ellipses_are_those_of_the_plane_unless_asked(tea, asked, align):
    ax = tea.plot(terms="how", align=asked)
    np.testing.assert_allclose(shapes(ax), tea.ellipses(align=align).loc["how"])
    assert ("up to a rotation" in words(ax)) == (align == "plane")


def test_a_small_map_shows_everything():
    fit = kr.ca("~ gender:age + method", datasets.suicide(counts=True), freq="count")
    ax = fit.plot()
    assert len(labels(ax)) == len(shapes(ax)) == len(fit.params) == 43


def test_points_are_chosen_by_term_contribution_or_quality(tea):
    shares = plane_shares(view(tea), [0, 1])
    for options, index in [
        ({"terms": ["how", "where"]}, ["how", "where"]),
        ({"top": 4}, shares.nlargest(4, "contribution").index),
        ({"min_cos2": 0.4}, shares.index[shares["cos2"] >= 0.4]),
        ({"top": "all"}, shares.index),
    ]:
        assert placed(tea.plot(ellipses=False, **options)) == at(tea, index)


def test_colour_follows_the_contribution(tea):
    bar = tea.plot(color="contribution", ellipses=False).figure.axes[-1]
    largest = 100 * plane_shares(view(tea), [0, 1])["contribution"].max()
    assert bar.get_ylabel() == "Contribution (%)"
    assert bar.get_ylim() == pytest.approx((0, largest))


def test_each_panel_picks_out_its_term_on_equal_scales(tea):
    panels = tea.plot(terms=["how", "where"], panels=True).child_axes
    for panel, term in zip(panels, ["how", "where"], strict=True):
        assert (panel.get_title(), placed(panel)) == (term, at(tea, [term]))
        across, up = panel.transData.transform([1, 1]) - panel.transData.transform([0, 0])
        assert across == pytest.approx(up, rel=0.01)


def test_an_unreliable_point_looks_so(tea):
    ax, reliable = tea.plot(terms="price"), tea.reliability.loc["price", "reliable"]
    assert not reliable.all()
    assert {text[:-1] for text in labels(ax) if "†" in text} == set(reliable.index[~reliable])
    assert [shape.get_linestyle() != ":" for shape in ax.patches] == list(reliable)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": "wher"}, "no term 'wher'.*where"),
        ({"terms": []}, "names no term"),
        ({"top": 0}, "top must be"),
        ({"min_cos2": 2}, "between 0 and 1"),
        ({"min_cos2": 0.99}, "The highest is 0.[67]"),
        ({"color": "red"}, "contribution"),
    ],
)
def test_a_bad_choice_is_refused(tea, options, message):
    with pytest.raises(KettenringError, match=message):
        tea.plot(ellipses=False, **options)


def test_labels_have_one_form_in_a_term_and_ratings_are_joined():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"TV": rng.integers(0, 4, 200), "pet": rng.integers(0, 2, 200)})
    data.attrs["labels"] = {"pet": "Has a pet"}
    fit = kr.mca(data)
    ax = fit.plot(ellipses=False)
    assert set(labels(ax)) == {*(f"TV: {n}" for n in range(4)), "Has a pet: 0", "Has a pet: 1"}
    (path,) = [line for line in ax.lines[2:] if line.get_linestyle() == "-"]
    np.testing.assert_allclose(path.get_xydata(), fit.params.loc["TV"])


@pytest.mark.parametrize("method", [kr.gcca, kr.homals, kr.princals])
@pytest.mark.parametrize("kind", ["map", "scores"])
def test_no_plot_depends_on_units(method, kind):
    data, images = shop(), []
    for each in (data, data.assign(price=data["price"] / 100 + 7)):
        canvas = method(SHOP, each).plot(kind).figure.canvas
        canvas.draw()
        images.append(np.array(canvas.buffer_rgba(), dtype=float))
    assert np.abs(images[0] - images[1]).mean() < 0.01


def test_an_arrow_ends_at_the_correlations_with_the_object_scores():
    data = shop()
    fit = kr.gcca(SHOP, data)
    for name, tip in labels(fit.plot("circle")).items():
        np.testing.assert_allclose(tip, fit.scores.corrwith(data[name]))
    assert set(labels(fit.plot("circle"))) == {"price", "size", "noise"}


def test_the_errors_of_the_correlations_are_the_jackknifes():
    data, groups = shop(2000), np.arange(2000) % 40
    (cloud,) = number_clouds(view(kr.gcca(SHOP, data.assign(g=groups), cluster="g")))
    replicates = []
    for group in range(40):
        part = data[groups != group]
        scores = kr.gcca(SHOP, part).scores
        found = np.array([scores.corrwith(part[name]) for name in ("price", "size", "noise")])
        replicates.append(found * np.sign((found * cloud.points.to_numpy()).sum(axis=0)))
    np.testing.assert_allclose(cloud.spread([0, 1])[0], np.std(replicates, axis=0) * 39**0.5, 0.03)


def test_a_fit_without_its_rows_draws_the_same(tmp_path):
    fit = kr.homals("~ price + size + grade", shop(), supplementary="~ noise + kind")
    fit.save(tmp_path / "fit")
    loaded = kr.load(tmp_path / "fit")
    for kind in ("map", "circle"):
        np.testing.assert_allclose(shapes(loaded.plot(kind)), shapes(fit.plot(kind)))
    assert "(r)" in words(loaded.plot("scores"))


def test_the_ellipses_of_a_group_are_hotellings_and_the_normals(tea):
    xy, member = tea.scores.to_numpy(), (TEA["where"] == "tea shop").to_numpy()
    found, n = group_ellipses(view(tea), xy, TEA["where"], 0.05), member.sum()
    variances = np.linalg.eigvalsh(np.cov(xy[member].T))[::-1]
    expected = {
        "confidence": variances / n * 2 * (n - 1) / (n - 2) * stats.f.ppf(0.95, 2, n - 2),
        "concentration": variances * (n - 1) / n * stats.chi2.ppf(0.95, 2),
    }
    for kind, squares in expected.items():
        row = found[kind].loc["tea shop", ["x", "y", "semi_major", "semi_minor"]].astype(float)
        np.testing.assert_allclose(row, [*xy[member].mean(axis=0), *np.sqrt(squares)], rtol=0.003)
    ax = tea.plot("objects", color="where", ellipses="both")
    assert len(shapes(ax)) == 6
    assert "confidence ellipse of the mean" in words(ax) and "concentration ellipse" in words(ax)


def test_copies_in_a_cluster_do_not_shrink_the_ellipse_of_a_mean():
    found = []
    for data in (TEA, TEA.loc[TEA.index.repeat(4)]):
        fit = kr.mca("~ how + where + price", data.reset_index(), cluster="index")
        groups = data["sex"].reset_index(drop=True)
        found.append(group_ellipses(view(fit), fit.scores.to_numpy(), groups, 0.05)["confidence"])
    pd.testing.assert_frame_equal(*found)


def test_objects_are_labelled_by_their_index_or_a_column():
    data = shop(20).set_axis([f"shop {n}" for n in range(20)]).assign(code=range(100, 120))
    fit = kr.gcca(SHOP, data)
    drawn = labels(fit.plot("objects"))
    np.testing.assert_allclose([drawn[name] for name in data.index], fit.scores, atol=1e-8)
    assert set(labels(fit.plot("objects", labels="code"))) == set(map(str, data["code"]))
    with pytest.raises(KettenringError, match="color="):
        fit.plot("objects", ellipses="confidence")


def looks(ax):
    """Return the colour and marker at each point that is picked out."""
    lines = [line for line in ax.lines if line.get_zorder() == 5]
    return {tuple(xy): (x.get_color(), x.get_marker()) for x in lines for xy in x.get_xydata()}


@pytest.mark.parametrize("active", [6, 12])
def test_a_term_looks_the_same_with_and_without_the_supplementary_points(active):
    fit = kr.mca(" + ".join(TEA.columns[:active]), TEA, supplementary="sex + SPC + Sport")
    beside, alone = looks(fit.plot("map")), looks(fit.plot("map", supplementary=False))
    shared = beside.keys() & alone.keys()
    assert len(shared) >= 10 and all(beside[point] == alone[point] for point in shared)


def test_groups_of_objects_cannot_mix_to_a_third_colour():
    fit = kr.mca(" + ".join(TEA.columns[:6]), TEA)
    colours = fit.plot("objects", color="sex").collections[0].get_facecolors()
    assert len(np.unique(colours, axis=0)) == 2 and (colours[:, 3] == 1).all()


def test_a_plot_of_transformations_says_why_a_single_step_has_almost_no_band():
    data = shop().assign(step=lambda d: np.where(d["price"] < 200, 1, 2 + (d["price"] < 260)))
    fit = kr.princals("~ ordinal(step) + price + ordinal(grade)", data, ndim=1)
    assert fit.params.loc["ordinal(step)"].round(9).nunique().item() == 2
    assert "two scores in ordinal(step)," in words(fit.plot("transformations"))
