"""Coverage of ca in Escoufier's models, and the size of the deviance test."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.calibration.coverage import Truth, measure
from benchmarks.calibration.populations import POPULATIONS, Population
from benchmarks.calibration.study import Study
from kettenring import ca
from kettenring.methods.ca.solvers.weighted_svd import with_margins

TABLE = "count ~ b + d"
ANALYSES: dict[str, dict[str, Any]] = {
    "standard": {},
    "log": {"model": "log"},
    "nonsymmetric": {"model": "nonsymmetric"},
    "nonsymmetric_log": {"model": "nonsymmetric_log"},
    "RC(2)": {"loss": "ml", "n_starts": 1},
    "daudin": {"formula": f"{TABLE} | a"},
    "explained": {"formula": f"{TABLE} | a", "partial": "explained"},
}


def _log_bilinear() -> Population:
    """Return b by d as an exact RC(2) table, with each cell a class. `a` explains some of it.

    The latent class populations have a weak second axis in logarithms.
    """
    rows = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    columns = np.array([[1.1, 1.1], [1.1, -1.1], [0, 0], [-1.1, 1.1], [-1.1, -1.1]])
    logs = rows * [0.75, 0.4] @ columns.T
    table = with_margins(np.exp(logs), np.array([0.3, 0.2, 0.25, 0.25]), np.full(5, 0.2))
    assert table is not None
    b, d = np.indices(table.shape).reshape(2, -1)
    a = special.expit((rows[b, 1] + columns[d, 0]) / 2)
    profiles = (np.column_stack([a, 1 - a]), np.eye(4)[b], np.ones((len(b), 1)), np.eye(5)[d])
    return Population(tuple(table.ravel()), profiles)


SETTINGS = POPULATIONS | {"log-bilinear": _log_bilinear()}


def fitted(analysis: str, data: pd.DataFrame, **design: Any) -> Any:
    return ca(data=data, **{"formula": TABLE} | ANALYSES[analysis] | design)


@cache
def truth(setting: str, analysis: str) -> Truth:
    cells = SETTINGS[setting].cells
    return Truth.of(partial(fitted, analysis, cells.assign(count=cells["count"] * 1e9)))


def replicate(setting: str, analysis: str, n: int, rng: np.random.Generator) -> dict[str, float]:
    population = SETTINGS[setting]
    make_fit = cache(partial(fitted, analysis, population.draw(n, rng), **population.design))
    found = measure(make_fit, truth(setting, analysis))
    if analysis == "RC(2)":
        found["size"] = special.chdtrc(make_fit().df_resid, make_fit().deviance) <= 0.05
    return found


_CHOSEN = [
    *(("standard", setting, 1_000) for setting in ("clustered", "rare")),
    *((name, "balanced", 1_000) for name in ("nonsymmetric", "explained")),
    *((name, "log-bilinear", 1_000) for name in ("log", "nonsymmetric_log", "RC(2)", "daudin")),
]
STUDIES = [
    Study(name, setting, n, partial(replicate, setting, name, n), replicates=400)
    for name, setting, n in _CHOSEN
]
