"""Coverage of the bootstrap, with real data sets as the populations."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.coverage import (
    Truth,
    inside,
    plane_coverage,
    rotation,
    signed,
    value_coverage,
)
from benchmarks.calibration.real import SIZES, RealPopulation, population
from benchmarks.calibration.study import Study, covered, recorded_warnings
from kettenring import KettenringError, aspects, ca, mca, optimal_scaling, princals

RESAMPLES = 59  # few, to keep the study short; so ellipses and percentiles cover a little less


def _princals(of: RealPopulation, data: pd.DataFrame) -> Any:
    terms = (f"ordinal({item})" for item in of.items)
    return princals("~ " + " + ".join(terms), data[list(of.items)].astype(int), n_starts=1)


METHODS: dict[str, Callable[..., Any]] = {
    "mca": lambda of, data: mca(of.formula, data, supplementary="~ " + of.rows.columns[-1]),
    "princals": _princals,
    "smc aspect": lambda of, data: optimal_scaling(
        "~ C(A) + C(B) + C(C)", data, aspect=aspects.smc("C(B)"), n_starts=1
    ),
    "ca, L1": lambda of, data: ca("~ B + C", data, loss="l1", ndim=1, n_starts=1),
    "ca, minimax": lambda of, data: ca("~ B + C", data, loss="minimax", ndim=1, n_starts=1),
}
COMPONENTS = {"princals": "loadings", "smc aspect": "coefficients"}


@cache
def truth(method: str, name: str) -> tuple[Truth, np.ndarray | None]:
    with recorded_warnings():
        fit = METHODS[method](population(name), population(name).rows)
        further = fit.tidy(COMPONENTS[method])["estimate"] if method in COMPONENTS else None
    return Truth.of(lambda: fit), None if further is None else further.to_numpy()


def replicate(method: str, align: str, name: str, n: int, rng: np.random.Generator) -> dict:
    known, further = truth(method, name)
    with recorded_warnings() as caught:
        try:
            fit = METHODS[method](population(name), population(name).draw(n, rng))
            boot = fit.bootstrap(RESAMPLES, rng, align=align)
        except KettenringError:
            return {"warned": True}
        found = value_coverage(boot.dimensions, known.values)
        if align == "plane":
            found |= plane_coverage(fit, boot, known)
            del found["simultaneous"]  # too few resamples for so far out
        else:
            intervals, target = boot.conf_int(), signed(fit, known)
            found["scores"] = covered(intervals["conf_low"], intervals["conf_high"], target)
            if target.shape[1] > 1:
                found["ellipses"] = inside(boot.ellipses(), target)
        if further is not None:
            table = boot.tidy(COMPONENTS[method])
            if align == "plane":
                further = (further.reshape(-1, 2) @ rotation(fit, known)).ravel()
            else:  # the sign of each variable's scores is arbitrary
                further = np.copysign(further, table["estimate"])
            found[COMPONENTS[method]] = covered(table["conf_low"], table["conf_high"], further)
    return found | {"warned": bool(caught)}


_CHOSEN = [
    *(("mca", "plane", name, 300, 400) for name in ("tea", "wg93", "hobbies", "ces11")),
    *(("mca", "plane", "gratitude", n, 400) for n in SIZES),
    *(("mca", "axes", name, 300, 400) for name in ("chile", "gratitude")),
    *(("princals", "plane", name, 300, 120) for name in ("wg93", "gratitude")),
    ("smc aspect", "axes", "wg93", 300, 600),
    *((f"ca, {loss}", "axes", "wg93", 300, 300) for loss in ("L1", "minimax")),
]
STUDIES = [
    Study(f"{method}, {align}", name, n, partial(replicate, method, align, name, n), True, count)
    for method, align, name, n, count in _CHOSEN
]
