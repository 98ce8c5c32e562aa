"""Coverage and size with missing="impute", on real populations with gaps at random.

The first variable is always observed, and the others' gaps are three times as likely in one half
of its range as in the other. The truth is the same analysis of the population with such gaps.
"""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.coverage import Truth, measure
from benchmarks.calibration.real import population
from benchmarks.calibration.study import Study, recorded_warnings
from kettenring import datasets, famd, mca, mfa, pca

SHARES = (0.1, 0.3)
_POPULATION_ROWS = 60_000
_TRAITS = [f"{trait}{item}" for trait in "EN" for item in range(1, 6)]
_GROUPS = "~ block(E1, E2, E3, name='a') + block(E4, E5, N1, name='b') + block(N2, N3, N4, N5)"
METHODS: dict[str, Any] = {"mca": mca, "pca": pca, "famd": famd, "mfa": partial(mfa, _GROUPS)}


@cache
def rows_of(setting: str) -> pd.DataFrame:
    if not setting.startswith("bfi"):
        return (found := population(setting)).rows[list(found.items)]
    rows = datasets.bfi()[_TRAITS].dropna().astype(float)
    cut = {name: pd.cut(rows[name], [0, 2, 4, 6]) for name in ("E2", "E4", "N2", "N4")}
    return rows.assign(**cut) if setting == "bfi mixed" else rows


def with_gaps(rows: pd.DataFrame, share: float, rng: np.random.Generator) -> pd.DataFrame:
    first = rows.iloc[:, 0].astype("category").cat.codes.to_numpy()
    odds = np.where(first > first.mean(), 3.0, 1.0)[:, None] * (np.arange(rows.shape[1]) > 0)
    return rows.mask(rng.random(rows.shape) < share * odds / odds.mean())


def fit_of(method: str, data: pd.DataFrame) -> Any:
    return METHODS[method](data=data, missing="impute")


@cache
def truth(method: str, setting: str, share: float) -> Truth:
    rows = rows_of(setting)
    copies = pd.concat([rows] * (_POPULATION_ROWS // len(rows)), ignore_index=True)
    return Truth.of(partial(fit_of, method, with_gaps(copies, share, np.random.default_rng(0))))


def coverage(
    method: str, setting: str, share: float, n: int, rng: np.random.Generator
) -> dict[str, float]:
    rows = rows_of(setting)
    data = with_gaps(rows.take(rng.integers(len(rows), size=n)), share, rng)
    found = measure(partial(fit_of, method, data), truth(method, setting, share))
    return {name: rate for name, rate in found.items() if name != "simultaneous"}


def size(method: str, setting: str, n: int, rng: np.random.Generator) -> dict[str, float]:
    """Draw each column on its own, so that all are independent."""
    columns = rows_of(setting).items()
    data = pd.DataFrame(
        {name: each.sample(n, replace=True, random_state=rng).array for name, each in columns}
    )
    with recorded_warnings():
        fit = fit_of(method, with_gaps(data, SHARES[-1], rng))
        return {"size of independence": fit.test_independence().pvalue < 0.05}


CASES = [("mca", "hobbies"), ("pca", "bfi"), ("famd", "bfi mixed"), ("mfa", "bfi mixed")]
STUDIES = [
    Study(m, f"{name}, {share:.0%}", 300, partial(coverage, m, name, share, 300), replicates=400)
    for m, name in CASES
    for share in SHARES
] + [
    Study(m, f"{name}, 30%, independent", 300, partial(size, m, name, 300), replicates=400)
    for m, name in [("mca", "wg93"), ("famd", "bfi mixed")]
]
