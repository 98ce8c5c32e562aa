"""A short, seeded run of the calibration study. The full one has its own command."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import canonical, multiple, page
from benchmarks.calibration.populations import FORMULA, POPULATIONS
from benchmarks.calibration.study import Study, misses
from kettenring import gcca

REPLICATES = 400
SLACK = 3 * np.sqrt(0.05 * 0.95 / REPLICATES)  # three standard errors of a rate of 5%


def shares(module, *key, replicates=REPLICATES):
    (study,) = [each for each in module.STUDIES if (each.method, each.setting, each.n) == key]
    return study.run(replicates).mean()


@pytest.mark.parametrize(
    ("criterion", "setting", "n"),
    [("maxvar", "clustered", 1_000), ("genvar", "balanced", 1_000)],
)
def test_intervals_cover_and_the_fit_is_silent_in_regular_settings(criterion, setting, n):
    found = shares(canonical, criterion, setting, n)
    assert found.pop("warned") < 0.05
    assert found.pop("simultaneous") > 0.95 - SLACK
    np.testing.assert_allclose(found, 0.95, atol=SLACK)


@pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")
@pytest.mark.parametrize(
    ("alone", "pvalue"),
    [
        ((0, 1, 2, 3), lambda fit: fit.test_independence().pvalue),
        ((3,), lambda fit: fit.test_partial_independence().loc["d", "pvalue"]),
        ((), lambda fit: fit.test_merge("d", ["4", "5"]).pvalue),
    ],
    ids=["complete", "partial", "merge"],
)
def test_tests_have_their_size(alone, pvalue):
    population = POPULATIONS["balanced"].independent(*alone)

    def replicate(rng):
        return {"size": pvalue(gcca(FORMULA, population.draw(1_000, rng))) <= 0.05}

    size = Study("test", "balanced", 1_000, replicate).run(REPLICATES)["size"].mean()
    assert 0 < size < 0.05 + SLACK


def test_held_out_populations_are_pooled_by_their_samples():
    keys = [("dimensions", name, 300) for name in ("bfi", "chile", "epi")]
    columns = {"replicates": [50, 200, 300], "size mca 2": [0.08, 0.02, 0.06]}
    columns["reached mca 2"] = [1.0, 0.5, 1.0]
    lines = page.pooled_table(pd.DataFrame(columns, pd.MultiIndex.from_tuples(keys))).splitlines()
    assert lines[2].startswith("| mca 2 | 5.0 (400) |")
    assert lines[3].startswith("| mca 2, bfi | **8.0** (50) |")


def test_at_a_near_tie_the_axes_fall_short_and_often_warn_and_the_plane_holds():
    found = shares(multiple, "indicator", "near-tied", 1_000, replicates=60)
    assert 0.85 < found["ellipses"] < found["plane"] and found["warned"] > 0.3
    assert found["plane"] > 0.92
    assert found["plane warned"] == 0


def test_a_rate_that_is_off_is_marked():
    found = pd.Series({"scores": 0.88, "ellipses": 0.935, "size": 0.07, "warned": 0.02})
    assert misses(1_000, found) == ["scores", "size", "warned"]
    assert misses(1_000, found.replace(0.02, 0.9)) == []
    assert misses(150, pd.Series({"plane": 0.925, "plane warned": 0.5})) == []
    assert misses(300, pd.Series({"plane": 0.95, "plane warned": 0.5})) == ["plane warned"]


def test_the_manual_shows_the_stored_rates():
    for path in page.DOCS.glob("*.md"):
        text = path.read_text("utf-8")
        assert page.with_tables(text) == text, "Run python -m benchmarks.calibration --page"
