"""Coverage of rotated loadings. The population is a large draw, and samples are taken from it."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import kettenring
from benchmarks.calibration.coverage import value_coverage
from benchmarks.calibration.study import Study, covered, recorded_warnings

N, ITEMS = 300, 10
ANGLES = {
    "two traits": np.r_[np.full(6, 0.15), np.full(4, np.pi / 2 - 0.15)],
    "no simple structure": np.arange(ITEMS) * np.pi / ITEMS,
}


@cache
def population(function: str, setting: str) -> pd.DataFrame:
    rng, angles, size = np.random.default_rng(0), ANGLES[setting], 100_000
    common = rng.normal(size=(size, 2)) @ [np.cos(angles), np.sin(angles)]
    data = pd.DataFrame(common + 0.8 * rng.normal(size=(size, ITEMS))).add_prefix("q")
    for name in {"pca": [], "famd": data.columns[::2]}.get(function, data.columns):
        data[name] = pd.cut(data[name], [-np.inf, -0.6, 0.6, np.inf], labels=list("abc"))
    return data


def fit_of(method: str, data: pd.DataFrame) -> Any:
    function, rotation = method.split()
    return getattr(kettenring, function)("~ .", data).rotate(rotation)


@cache
def truth(method: str, setting: str) -> tuple[np.ndarray, np.ndarray]:
    with recorded_warnings():
        fit = fit_of(method, population(method.split()[0], setting))
        return fit.params.to_numpy(), fit.glance()[["dim1", "dim2"]].to_numpy()[0]


def coverage(method: str, setting: str, rng: np.random.Generator) -> dict[str, float]:
    """The order and the signs of rotated axes are arbitrary, so they are matched."""
    (loadings, values), data = truth(method, setting), population(method.split()[0], setting)
    with recorded_warnings() as caught:
        fit = fit_of(method, data.iloc[rng.integers(len(data), size=N)])
        intervals, dimensions = fit.conf_int(), fit.dimensions
    agreement = np.abs(loadings.T @ fit.params.to_numpy())
    order = [0, 1] if 2 * agreement.trace() >= agreement.sum() else [1, 0]
    target = loadings[:, order] * np.sign((loadings[:, order] * fit.params.to_numpy()).sum(axis=0))
    scores = covered(intervals["conf_low"], intervals["conf_high"], target)
    return value_coverage(dimensions, values[order]) | {"scores": scores, "warned": bool(caught)}


METHODS = ["pca varimax", "pca promax", "famd oblimin", "mca varimax", "princals varimax"]
CASES = [*((method, "two traits") for method in METHODS), ("pca varimax", "no simple structure")]
STUDIES = [Study(m, name, N, partial(coverage, m, name), replicates=300) for m, name in CASES]
