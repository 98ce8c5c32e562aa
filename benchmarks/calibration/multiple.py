"""Coverage in the forms of mca, and the coverage and size for its supplementary terms."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.canonical import inside
from benchmarks.calibration.populations import FORMULA, POPULATIONS, REGULAR, Population
from benchmarks.calibration.study import Study, covered, recorded_warnings
from kettenring import mca

N = 1_000
METHODS: dict[str, dict[str, Any]] = {
    "indicator": {},
    "adjusted": {"form": "adjusted"},
    "joint": {"form": "joint"},
    "subset": {"passive": {"d": "4"}},
    "supplementary": {"formula": "count ~ a + b + c", "supplementary": "~ d + x"},
}


def fit_of(method: str, data: pd.DataFrame, **design: str) -> Any:
    options = {"formula": FORMULA} | METHODS[method]
    if "supplementary" in options:
        data = data.assign(x=np.sqrt(data["d"].cat.codes.astype(float)))
    return mca(data=data, **options, **design)


@cache
def truth(setting: str, method: str) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return the active points, all points, and the inertias."""
    cells = POPULATIONS[setting].cells
    with recorded_warnings():
        fit = fit_of(method, cells.assign(count=cells["count"] * 1e9))
        points = fit.params
        if method == "supplementary":
            points = pd.concat([fit.supplementary.params, fit.supplementary.correlations])
        return fit.params, points, fit.dimensions["estimate"].to_numpy()


def coverage(setting: str, method: str, rng: np.random.Generator) -> dict[str, float]:
    population = POPULATIONS[setting]
    with recorded_warnings() as caught:
        fit = fit_of(method, population.draw(N, rng), **population.design)
        if fit.params.shape[1] < 2:  # the sample has no second adjusted inertia
            return {"warned": bool(caught)}
        judged = fit.supplementary if method == "supplementary" else fit
        dimensions, intervals, ellipses = fit.dimensions, judged.tidy(), judged.ellipses()
    active, points, values = truth(setting, method)
    signs = np.sign((active * fit.params).mul(fit.masses, axis=0).sum().to_numpy())
    target = points.loc[pd.MultiIndex.from_frame(intervals[["term", "level"]][::2])].to_numpy()
    low, high = dimensions["conf_low"].to_numpy(), dimensions["conf_high"].to_numpy()
    return {
        "value 1": covered(low[0], high[0], values[0]),
        "value 2": covered(low[1], high[1], values[1]),
        "scores": covered(intervals["conf_low"], intervals["conf_high"], target * signs),
        "ellipses": inside(ellipses, target[: len(ellipses)] * signs),
        "warned": bool(caught),
    }


def size(population: Population, rng: np.random.Generator) -> dict[str, float]:
    """Test supplementary terms that are unrelated to the active ones."""
    with recorded_warnings() as caught:
        fit = fit_of("supplementary", population.draw(N, rng), **population.design)
        tests, anova = fit.supplementary.tidy(), fit.supplementary.anova
    return {
        "size": (tests["pvalue"] <= 0.05).mean(),
        "anova size": (anova["pvalue"] <= 0.05).mean(),
        "warned": bool(caught),
    }


# The indicator form has MAXVAR's axes and inertias, which `canonical` studies in every setting.
CASES = [
    ("indicator", "clustered"),
    ("indicator", "near-tied"),
    ("adjusted", "balanced"),
    ("joint", "balanced"),
    ("subset", "balanced"),
    ("supplementary", "balanced"),
]
STUDIES = [
    *(Study(m, name, N, partial(coverage, name, m), name in REGULAR) for m, name in CASES),
    *(
        Study("supplementary tests", name, N, partial(size, POPULATIONS[name].independent(3)))
        for name in REGULAR
    ),
]
