"""A short, seeded run of the calibration study. The full one has its own command."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import canonical, independence
from benchmarks.calibration.study import Study, misses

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
    np.testing.assert_allclose(found, 0.95, atol=SLACK)


@pytest.mark.parametrize("test", ["complete", "partial", "merge"])
def test_tests_have_their_size(test):
    assert 0 < shares(independence, test, "balanced", 1_000)["size"] < 0.05 + SLACK


@pytest.mark.parametrize(("setting", "n"), [("near-tied", 1_000), ("rare", 200)])
def test_the_fit_warns_where_coverage_fails(setting, n):
    found = shares(canonical, "maxvar", setting, n, replicates=60)
    assert found["ellipses"] < 0.9
    assert found["warned"] >= 0.8


def test_a_rate_off_its_target_is_marked():
    regular, other = (Study("", "", 1_000, dict, regular) for regular in (True, False))
    found = pd.Series({"scores": 0.88, "ellipses": 0.935, "size": 0.07, "warned": 0.02})
    assert misses(regular, found) == ["scores", "size", "warned"]
    assert misses(other, found) == ["warned"]
    assert misses(other, found.replace(0.02, 0.9)) == []
