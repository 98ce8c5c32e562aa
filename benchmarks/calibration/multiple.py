"""Coverage in the forms of mca."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.coverage import Truth, measure
from benchmarks.calibration.populations import FORMULA, POPULATIONS
from benchmarks.calibration.study import Study
from kettenring import mca

N = 1_000
METHODS: dict[str, dict[str, Any]] = {
    "indicator": {},
    "adjusted": {"form": "adjusted"},
    "joint": {"form": "joint"},
    "subset": {"passive": {"d": "4"}},
}


def fit_of(method: str, data: pd.DataFrame, **design: str) -> Any:
    return mca(FORMULA, data, **METHODS[method], **design)


@cache
def truth(setting: str, method: str) -> Truth:
    cells = POPULATIONS[setting].cells
    return Truth.of(partial(fit_of, method, cells.assign(count=cells["count"] * 1e9)))


def coverage(setting: str, method: str, rng: np.random.Generator) -> dict[str, float]:
    population = POPULATIONS[setting]
    make_fit = partial(fit_of, method, population.draw(N, rng), **population.design)
    return measure(make_fit, truth(setting, method))


# The indicator form has MAXVAR's axes and inertias, which `canonical` studies.
CASES = [
    ("indicator", "near-tied"),
    ("adjusted", "balanced"),
    ("joint", "balanced"),
    ("subset", "balanced"),
]
STUDIES = [Study(m, name, N, partial(coverage, name, m), replicates=400) for m, name in CASES]
