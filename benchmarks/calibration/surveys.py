"""Very unequal clusters, and the comparison of groups, on real populations."""

from __future__ import annotations

import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.real import population
from benchmarks.calibration.study import Study, covered, recorded_warnings
from kettenring import mca

ITEMS = "~ type + awards + meals + score + learners"
SCHOOLS = {"cluster": "district"}
DESIGNS: dict[str, dict[str, Any]] = {
    "linearised": SCHOOLS,
    "jackknife": SCHOOLS | {"variance": "jackknife"},
    "simple": {},
    "weights": {"weights": "w"},
    "replicates": {"weights": "w", "replicates": r"r\d+", "kind": "jk1"},
}


@cache
def _schools() -> tuple[pd.DataFrame, list[np.ndarray], pd.DataFrame, np.ndarray]:
    """Return all schools, the rows of each district, and the true parameters and values."""
    rows = pd.read_csv(Path(__file__).parents[2] / "data" / "schools.csv", dtype="category")
    districts = list(rows.groupby("district", observed=True).indices.values())
    with recorded_warnings():
        fit = mca(ITEMS, rows)
        return rows, districts, fit.params, fit.dimensions["estimate"].to_numpy()


def districts(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw whole districts, with replacement."""
    rows, members = _schools()[:2]
    drawn = [members[k] for k in rng.integers(len(members), size=count)]
    numbers = np.repeat(np.arange(count), [len(each) for each in drawn])
    return rows.take(np.concatenate(drawn)).assign(district=numbers).reset_index(drop=True)


def _is_dominated(caught: list[warnings.WarningMessage]) -> bool:
    return any("dominate" in str(each.message) for each in caught)


def coverage(design: str, count: int, rng: np.random.Generator) -> dict[str, float]:
    params, values = _schools()[2:]
    with recorded_warnings() as caught:
        fit = mca(ITEMS, districts(count, rng), design=DESIGNS[design])
        intervals, dimensions = fit.conf_int(), fit.dimensions
    truth = params.reindex(fit.params.index)
    truth *= np.sign((truth * fit.params).sum())
    return {
        "values": covered(dimensions["conf_low"], dimensions["conf_high"], values),
        "scores": covered(intervals["conf_low"], intervals["conf_high"], truth.to_numpy()),
        "warned": _is_dominated(caught),
    }


def equal_groups(design: str, name: str, n: int, rng: np.random.Generator) -> dict[str, float]:
    """Put 40% of the cases, or for "waves" of the districts, into a second group at random."""
    if name.startswith("schools"):
        formula, data = ITEMS, districts(n, rng)
    else:
        formula, data = population(name).formula, population(name).draw(n, rng)
    chance = rng.random(len(data))
    data["group"] = (chance[data["district"]] if "waves" in name else chance) < 0.4
    data["w"] = weights = rng.lognormal(0, 0.4, len(data))
    if design == "replicates":  # of 40 random groups
        kept = np.arange(len(data))[:, None] % 40 != np.arange(40)
        data = data.join(pd.DataFrame(kept * weights[:, None] * 40 / 39).add_prefix("r"))
    with recorded_warnings():
        fit = mca(formula, data, design=DESIGNS[design])
    with recorded_warnings() as caught:
        shifts = fit.shifts("group", n_resamples=99, rng=rng)
    table = shifts.tidy()
    return {
        "scores": covered(table["conf_low"], table["conf_high"], np.zeros(len(table))),
        "size": np.nan if np.isnan(shifts.test.pvalue) else shifts.test.pvalue <= 0.05,
        "warned": _is_dominated(caught),
    }


STUDIES = [
    Study(
        f"mca, {design}",
        "schools",
        count,
        partial(coverage, design, count),
        regular=False,
        replicates=300,
    )
    for count in (40, 100)
    for design in ("linearised", "jackknife")
] + [
    Study(f"shifts, {design}", name, n, partial(equal_groups, design, name, n), replicates=count)
    for design, name, n, count in [
        ("simple", "wg93", 300, 400),
        ("weights", "tea", 300, 400),
        ("weights", "wg93", 1_000, 1_500),
        ("replicates", "wg93", 1_000, 600),
        ("linearised", "schools", 100, 400),
        ("jackknife", "schools", 100, 400),
        ("jackknife", "schools, waves", 100, 700),
    ]
]
