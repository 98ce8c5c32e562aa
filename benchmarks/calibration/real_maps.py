"""Coverage of values, axes and planes, with real data sets as the populations."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.coverage import Truth, measure
from benchmarks.calibration.real import FRESH, NAMES, SIZES, population
from benchmarks.calibration.study import Study
from kettenring import ca, mca, princals


def _mca(name: str, data: pd.DataFrame, **design: str) -> Any:
    chosen = population(name)
    further = chosen.supplementary if len(chosen.items) < data.shape[1] else None
    return mca(chosen.formula, data, supplementary=further, **design)


def _ca(name: str, data: pd.DataFrame) -> Any:
    return ca({"wg93": "~ B + C", "occupations": "~ y1980 + y1987"}[name], data)


def _princals(name: str, data: pd.DataFrame) -> Any:
    traits = [f"{trait}{number}" for trait in "CN" for number in (1, 2, 3, 4)]
    items = traits if name == "bfi" else list(population(name).items)
    terms = (f"ordinal({item})" for item in items)
    return princals("~ " + " + ".join(terms), data[items].astype(int), n_starts=1)


METHODS: dict[str, Callable[..., Any]] = {"mca": _mca, "ca": _ca, "princals": _princals}


@cache
def truth(method: str, name: str) -> Truth:
    return Truth.of(partial(METHODS[method], name, population(name).rows))


def replicate(method: str, name: str, n: int, rng: np.random.Generator) -> dict[str, float]:
    make_fit = partial(METHODS[method], name, population(name).draw(n, rng))
    return measure(make_fit, truth(method, name))


def weighted(name: str, n: int, rng: np.random.Generator) -> dict[str, float]:
    """Draw those who gave the first answer to the first item three times as often, and weight."""
    rows = population(name).rows
    odds = np.where(rows.iloc[:, 0].cat.codes == 0, 3.0, 1.0)
    drawn = rng.choice(len(rows), n, p=odds / odds.sum())
    data = rows.take(drawn).assign(w=1 / odds[drawn])
    return measure(partial(_mca, name, data, weights="w"), truth("mca", name))


_CHOSEN = [
    *(("mca", name, n, 1_000) for name in NAMES + FRESH for n in SIZES),
    *(("ca", name, n, 1_000) for name in ("wg93", "occupations") for n in SIZES[1:]),
    *(("princals", name, n, 300) for name in ("bfi", "wg93") for n in SIZES[1:]),
]
STUDIES = [
    *(
        Study(method, name, n, partial(replicate, method, name, n), replicates=count)
        for method, name, n, count in _CHOSEN
    ),
    *(
        Study("mca, weighted", name, 300, partial(weighted, name, 300), replicates=500)
        for name in ("hobbies", "epi")
    ),
]
