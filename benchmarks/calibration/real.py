"""Real data sets as populations: a sample is rows drawn from one with replacement."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from kettenring import datasets

SIZES = (150, 300, 1_000)
TUNING = ("tea", "wg93", "bfi")  # the thresholds and corrections were chosen on these
HELD_OUT = ("occupations", "hobbies", "chile", "epi")
NAMES = (*TUNING, *HELD_OUT)
# The widening of intervals and ellipses was tuned on all of NAMES, and on none of these.
# msq served to choose the degrees of freedom of values.
FRESH = ("ces11", "ability", "gratitude", "spi", "msq")
_ITEMS = {"hobbies": 18, "epi": 22, "ces11": 5, "ability": 16, "gratitude": 7, "spi": 30, "msq": 20}


@dataclass(frozen=True)
class RealPopulation:
    """Complete rows of categorical columns: the `items`, then some that describe the people."""

    rows: pd.DataFrame
    items: tuple[str, ...]

    @property
    def formula(self) -> str:
        return "~ " + " + ".join(self.items)

    @property
    def supplementary(self) -> str:
        return "~ " + " + ".join(name for name in self.rows if name not in self.items)

    def draw(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        return self.rows.take(rng.integers(len(self.rows), size=n)).reset_index(drop=True)


@cache
def population(name: str) -> RealPopulation:
    rows, count = _rows(name)
    rows = rows.dropna().rename(columns=lambda column: str(column).replace(".", "_"))
    return RealPopulation(rows.astype("category"), tuple(rows.columns[:count]))


def _rows(name: str) -> tuple[pd.DataFrame, int]:
    """Return the rows, and how many of their first columns are items."""
    if name == "tea":
        tea = datasets.tea()
        return tea[[*tea.columns[:18], "sex", "age_Q"]], 18
    if name == "wg93":
        return datasets.wg93()[[*"ABCD", "sex", "age"]], 4
    if name == "bfi":
        return datasets.bfi().iloc[:, :26], 25
    if name == "occupations":
        panel = datasets.occupations()
        years = panel.pivot(index="id", columns="year", values="occupation").add_prefix("y")
        return years.assign(ethnicity=panel.groupby("id")["ethnicity"].first()), 8
    rows = pd.read_csv(Path(__file__).parent / "data" / f"{name}.csv.gz")
    if name == "chile":
        return rows[["education", "income", "vote", "region", "sex"]], 4
    return rows, _ITEMS[name]
