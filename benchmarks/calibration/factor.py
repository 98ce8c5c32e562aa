"""Coverage in pca, famd and mfa, with real data sets as the populations."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.coverage import Truth, measure
from benchmarks.calibration.real import population
from benchmarks.calibration.study import Study, covered, recorded_warnings
from kettenring import datasets, famd, mfa, pca


def _items(traits: str) -> list[str]:
    return [f"{trait}{number}" for trait in traits for number in range(1, 6)]


def _groups(**groups: list[str]) -> str:
    return "~ " + " + ".join(f"block({', '.join(own)}, name='{g}')" for g, own in groups.items())


@cache
def rows(name: str) -> pd.DataFrame:
    if name == "bfi":
        return datasets.bfi()[[*_items("ACENO"), "gender", "education", "age"]].dropna()
    if name in ("spi", "msq"):
        return population(name).rows.astype(int)
    if name == "tea":
        return datasets.tea().rename(columns=lambda column: column.replace(".", "_"))
    return population(name).rows


def _in_thirds(name: str) -> str:
    items = list(population(name).items[:18])
    return _groups(first=items[:6], second=items[6:12], third=items[12:])


def _half_coded(name: str) -> str:
    items = population(name).items
    return "~ " + " + ".join([*items[:12], *(f"C({item})" for item in items[12:18])])


_BFI = "~ " + " + ".join(_items("ACENO"))
_MIXED = "~ " + " + ".join([*_items("CN"), "age", "C(gender)", "C(education)"])
FITS: dict[tuple[str, str], Callable[..., Any]] = {
    ("pca", "bfi"): partial(pca, _BFI, supplementary="~ C(gender)"),
    ("pca, unscaled", "bfi"): partial(pca, _BFI, scale=False),
    ("pca", "msq"): partial(pca, "~ matching('^(?!w$)')"),
    ("famd", "spi"): lambda data, **design: famd(_half_coded("spi"), data, **design),
    ("famd", "bfi"): partial(famd, _MIXED),
    ("famd", "tea"): partial(famd, "~ age + where + how + price + Tea + tearoom + resto + pub"),
    ("mfa", "bfi"): partial(mfa, _groups(**{trait: _items(trait) for trait in "ACENO"})),
    ("mfa", "hobbies"): lambda data, **design: mfa(_in_thirds("hobbies"), data, **design),
    ("mfa", "epi"): lambda data, **design: mfa(_in_thirds("epi"), data, **design),
    ("mfa", "msq"): lambda data, **design: mfa(_in_thirds("msq"), data, **design),
}


@cache
def truth(method: str, name: str) -> tuple[Truth, np.ndarray | None]:
    with recorded_warnings():
        fit = FITS[method, name](rows(name))
    return Truth.of(lambda: fit), fit.group_coordinates.to_numpy() if method == "mfa" else None


def replicate(method: str, name: str, n: int, weighted: bool, rng: np.random.Generator) -> dict:
    """If `weighted`, those with the first answer to the first item are drawn thrice as often."""
    people, (target, groups) = rows(name), truth(method, name)
    first = people.iloc[:, 0].astype("category").cat.codes.to_numpy() == 0
    odds = np.where(first & weighted, 3.0, 1.0)
    drawn = rng.choice(len(people), n, p=odds / odds.sum())
    data = people.take(drawn).assign(w=1 / odds[drawn])
    make_fit = cache(partial(FITS[method, name], data, weights="w" if weighted else None))
    found = measure(make_fit, target)
    if groups is not None and "scores" in found:
        with recorded_warnings():
            table = make_fit().tidy("groups")
        found["groups"] = covered(table["conf_low"], table["conf_high"], groups)
    return found


STUDIES = [
    Study(
        method + ", weighted" * weighted,
        name,
        n,
        partial(replicate, method, name, n, weighted),
        replicates=1_000 if n == 300 else 400,
    )
    for method, name in FITS
    for n, weighted in ((300, False), (1_000, False), (300, True))
    if not weighted or (name == "bfi" and "," not in method)
]
