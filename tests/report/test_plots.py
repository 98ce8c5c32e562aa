import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.text import Text

from kettenring.errors import KettenringError
from kettenring.report.plots import names, style
from kettenring.report.plots.bars import bars, vectors
from kettenring.report.plots.intervals import score_intervals, scree, spectrum
from kettenring.report.plots.maps import category_map as draw_scene
from kettenring.report.plots.objects import object_map
from kettenring.report.scene import Scene

DIMS = ["dim1", "dim2"]
# As mathtext this does not parse, and a legend would hide it for its underscore.
NOT_MATH = r"_$\nonsense{$"


def category_map(points, ax=None, **fields):
    return draw_scene(Scene(points, **fields), ax)


def categories(terms, levels):
    index = pd.MultiIndex.from_product([terms, levels], names=["term", "level"])
    return pd.DataFrame(np.random.default_rng(1).normal(size=(len(index), 2)), index, DIMS)


def with_intervals(estimate):
    return pd.DataFrame({"estimate": estimate, "conf_low": estimate - 1, "conf_high": estimate + 2})


def words(ax):
    ax.figure.draw_without_rendering()
    return " ".join(text.get_text().replace("\n", " ") for text in ax.figure.findobj(Text))


def point_labels(ax):
    return [text for text in ax.texts if text.xycoords == "data"]


def row_names(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def collisions(texts):
    texts[0].figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in texts]
    return sum(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))


@pytest.mark.parametrize("own_axes", [False, True])
def test_every_category_is_labelled_at_its_point_without_collisions(own_axes):
    points = categories(["a", "b", "c"], [f"level {number}" for number in range(10)])
    points.iloc[:4] = 0.5
    given = pyplot.subplots()[1] if own_axes else None
    ax = category_map(points, ax=given)
    assert given is None or (ax is given and tuple(ax.figure.get_size_inches()) == (6.4, 4.8))
    expected = {f"{term}: {level}": tuple(xy) for (term, level), xy in points.iterrows()}
    assert {text.get_text(): text.xy for text in point_labels(ax)} == expected
    ax.figure.set_dpi(220)
    assert collisions(point_labels(ax)) == 0
    across, up = ax.transData.transform([1, 1]) - ax.transData.transform([0, 0])
    assert across == pytest.approx(up, rel=0.01)


def test_a_crowded_map_draws_every_point_and_counts_its_labels():
    ax = category_map(categories([f"q{number}" for number in range(50)], range(10)))
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() != "None") == 500
    assert f"{len(point_labels(ax))} of 500 points are labelled" in words(ax)
    assert len(point_labels(ax)) >= 30
    assert collisions(point_labels(ax)) == 0


def test_ellipses_are_drawn_as_given_and_missing_ones_are_counted():
    points = categories(["a"], ["x", "y", "z"])
    ellipses = points.set_axis(["x", "y"], axis=1).assign(
        semi_major=[0.3, 500, np.nan], semi_minor=[0.1, 0, np.nan], angle=30.0
    )
    ax = category_map(points, ellipses=ellipses[::-1], ellipse_label="95% ellipses")
    drawn = [
        (*shape.center, shape.width / 2, shape.height / 2, shape.angle) for shape in ax.patches
    ]
    np.testing.assert_allclose(drawn, ellipses[:2])
    assert "95% ellipses (not available for 1 of 3 categories)" in words(ax)
    assert np.ptp(ax.get_xlim()) < 20


def test_ordered_terms_are_joined_and_supplementary_ones_hollow():
    ax = category_map(categories(["a", "b"], ["x", "y"]), joined=["a"], supplementary=["b"])
    path, first, second = ax.lines[2:]
    np.testing.assert_array_equal(path.get_xydata(), first.get_xydata())
    assert (path.get_linestyle(), second.get_linestyle()) == ("-", "None")
    assert second.get_markerfacecolor() == "white" != first.get_markerfacecolor()
    italic = {text.get_text() for text in point_labels(ax) if text.get_style() == "italic"}
    assert italic == {"b: x", "b: y"}


def test_a_map_of_one_dimension_lists_all_categories_by_score():
    points = categories(["a"], [f"x{number}" for number in range(72)])[["dim1"]]
    ax = category_map(points)
    assert row_names(ax) == ["a", *points["dim1"].sort_values().index.get_level_values(1)]


@pytest.mark.parametrize(
    "draw",
    [
        lambda x: category_map(x, axis_labels=[NOT_MATH] * 2),
        lambda x: category_map(x[["dim1"]]),
        lambda x: object_map(x, groups=pd.Series(NOT_MATH, x.index, name=NOT_MATH)),
        lambda x: object_map(x, groups=x["dim1"].rename(NOT_MATH)),
        lambda x: object_map(x[["dim1"]], groups=x["dim1"].rename(NOT_MATH)),
        lambda x: score_intervals(with_intervals(x["dim1"]), title=NOT_MATH),
        lambda x: scree(with_intervals(x["dim1"]), ylabel=NOT_MATH),
        lambda x: spectrum(x["dim1"], pd.DataFrame({NOT_MATH: [np.inf, 1]})),
        lambda x: bars(x["dim1"], xlabel=NOT_MATH),
        lambda x: vectors(x),
        lambda x: vectors(x[["dim1"]]),
    ],
)
def test_labels_are_never_mathtext_even_for_one_point(draw):
    assert NOT_MATH in words(draw(categories([NOT_MATH], [NOT_MATH + "x"])))


@pytest.mark.parametrize("draw", [category_map, object_map, vectors])
def test_a_map_refuses_three_dimensions_or_no_values(draw):
    points = categories(["a"], ["x", "y"])
    with pytest.raises(KettenringError, match="one or two dimensions"):
        draw(points.assign(dim3=0))
    with pytest.raises(KettenringError, match="nothing to plot"):
        draw(points * np.nan)


def test_long_labels_keep_the_part_that_differs():
    labels = [
        f"How satisfied are you, on the whole, with your {x} these days?" for x in ("job", "pay")
    ]
    brief, key, stem = names.tags(labels, {}, {})
    assert list(brief.values()) == ["job", "pay"] and not key
    assert stem == "How satisfied are you, on the whole, with your … these days?"


def test_56_terms_differ_in_colour_or_marker():
    assert len(set(zip(style.colours(56), style.markers(56), strict=True))) == 56


def test_counts_and_repeated_objects_give_the_same_markers():
    profiles = pd.DataFrame([[0, 0], [1, 2], [3, 1]], columns=DIMS, dtype=float)
    counted = object_map(profiles, weights=[10, 40, 20]).collections[0]
    repeated = object_map(profiles.loc[profiles.index.repeat([10, 40, 20])]).collections[0]
    for dots in (counted, repeated):
        np.testing.assert_allclose(dots.get_offsets(), [[1, 2], [3, 1], [0, 0]])
        np.testing.assert_allclose(dots.get_sizes() / dots.get_sizes()[2], [4, 2, 1])


def test_groups_are_matched_to_objects():
    scores = pd.DataFrame([[0, 0], [1, 1], [np.nan, 0]], [7, 8, 9], DIMS)
    ax = object_map(scores, groups=pd.Series(["a", "b", "a"], scores.index))
    dots = ax.collections[0]
    colour = dict(zip(dots.get_offsets()[:, 0], dots.get_facecolors()[:, :3], strict=True))
    tints = 0.4 + 0.6 * np.array(list(map(to_rgb, style.colours(2))))
    np.testing.assert_allclose([colour[0], colour[1]], tints)
    assert "1 of 3 rows" in words(ax)


def test_a_million_objects_need_few_markers():
    rng = np.random.default_rng(0)
    scores = pd.DataFrame(rng.normal(size=(1_000_000, 2)), columns=DIMS)
    groups = pd.Series(
        pd.Categorical.from_codes(rng.integers(-1, 11, len(scores)), list("abcdefghijk"))
    )
    ax = object_map(scores, groups=groups)
    assert len(ax.collections[0].get_offsets()) < 60_000
    assert [text.get_text() for text in ax.get_legend().texts][-2:] == ["(2 more)", "(missing)"]


def test_each_interval_is_on_the_row_of_its_category():
    table = with_intervals(categories(["a"], ["x", "y"])["dim1"])
    ax = score_intervals(table)
    drawn = {
        row_names(ax)[int(y)]: [low, high]
        for (low, y), (high, _) in ax.collections[-1].get_segments()
    }
    assert drawn == {level: list(row.iloc[1:]) for (_, level), row in table.iterrows()}


def test_500_intervals_are_cut_to_those_that_can_be_read():
    ax = score_intervals(with_intervals(categories(["a", "b"], range(250))["dim1"]))
    assert f"The {len(row_names(ax)) - 2} of 500 categories" in words(ax)
    assert collisions(ax.get_yticklabels()) == 0


def test_a_scree_plot_has_its_intervals_and_band():
    table = with_intervals(pd.Series([3.0, 2.0], DIMS))
    table.loc["dim2", ["conf_low", "conf_high"]] = np.nan
    band = pd.DataFrame({"low": [0.5, 0.25], "high": [1.5, 1.25]}, DIMS)
    ax = scree(table, band=band, band_label="Chance")
    intervals, area = ax.collections
    np.testing.assert_allclose(intervals.get_segments()[0], [[1, 2], [1, 5]])
    assert area.get_paths()[0].contains_points([[1, 1.4], [2, 1.4]]).tolist() == [True, False]
    assert "Chance" in words(ax)


def test_the_spectrum_is_a_density():
    ax = spectrum(np.random.default_rng(0).gamma(2, size=300), pd.DataFrame({"Law": [0.1, 0.2]}))
    heights, edges, _ = ax.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


def test_bars_show_the_largest_in_size_with_their_signs():
    ax = bars(pd.Series([1, -5, 3, np.nan], list("abcd")), top=2, reference=2)
    assert row_names(ax) == ["b", "c"]
    assert [bar.get_width() for bar in ax.patches] == [-5, 3]
    assert {line.get_xdata()[0] for line in ax.lines} == {-2, 0, 2}
    assert "The 2 largest in size of 3 are shown. No value is available for 1 of 4." in words(ax)


def test_vectors_run_from_the_origin_to_their_labels():
    ax = vectors(pd.DataFrame([[0.8, 0.1], [0.2, 0.6]], ["a", "b"], DIMS))
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[0, 0], [0.2, 0.6]])
    assert {text.get_text(): text.xy for text in point_labels(ax)} == {
        "a": (0.8, 0.1),
        "b": (0.2, 0.6),
    }


def test_a_label_is_nearest_to_its_own_point_or_has_a_line_to_it():
    points = categories(["a"], range(40))
    ax = category_map(points)
    ax.figure.draw_without_rendering()
    pixels = ax.transData.transform(points)
    plain = [text for text in point_labels(ax) if text.arrow_patch is None]
    assert len(plain) > 20
    for text in plain:
        box = text.get_window_extent()
        gaps = np.hypot(*(np.clip(pixels, box.min, box.max) - pixels).T)
        assert gaps.argmin() == int(text.get_text())
