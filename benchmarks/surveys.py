"""Weighted and clustered questionnaires, tables of ranks, and the command."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import kettenring
from benchmarks import data


def survey(rows: int, count: int = 20, replicates: int = 0) -> pd.DataFrame:
    """Return items with a weight, 1,000 clusters, and Fay's replicate weights."""
    rng = np.random.default_rng(3)
    weight, town = rng.uniform(1, 3, rows), rng.integers(1000, size=rows)
    table = data.items(rows, count).assign(weight=weight, town=town)
    factors = rng.choice([0.5, 1.5], (1000, replicates))[town]
    return table.join(pd.DataFrame(factors * weight[:, None]).add_prefix("replicate"))


def summary(table: pd.DataFrame, **options: object) -> None:
    formula = " + ".join(name for name in table if name.startswith("q"))
    str(kettenring.mca(formula, table, **options).summary())


def replicated(count: int, table: pd.DataFrame) -> None:
    names = [f"replicate{number}" for number in range(count)]
    design = kettenring.survey_design(weights="weight", replicates=names, kind="fay", rho=0.5)
    summary(table, design=design)


def ratings(rows: int, count: int) -> pd.DataFrame:
    return data.items(rows, count).apply(lambda column: column.cat.codes)


def ranks(products: int, judges: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    liking = rng.normal(size=(products, 2)) @ rng.normal(size=(2, judges))
    return pd.DataFrame(liking + rng.normal(size=liking.shape)).rank().astype(int).add_prefix("q")


def ordinal_princals(table: pd.DataFrame) -> None:
    kettenring.princals(" + ".join(f"ordinal({name})" for name in table), table)


def csv_folder(rows: int) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    data.items(rows).to_csv(Path(folder.name) / "items.csv", index=False)
    return folder


def export_folder(rows: int) -> tempfile.TemporaryDirectory[str]:
    """Write the items with accents, gaps as NA, a weight, and the line ends of Windows."""
    folder, rng = tempfile.TemporaryDirectory(), np.random.default_rng(3)
    table = data.items(rows).apply(lambda each: each.cat.rename_categories({"often": "très bien"}))
    table = table.mask(rng.random(table.shape) < 0.05).assign(weight=rng.uniform(1, 3, rows))
    table.to_csv(Path(folder.name) / "items.csv", index=False, na_rep="NA", lineterminator="\r\n")
    return folder


def python(arguments: str, folder: tempfile.TemporaryDirectory[str]) -> None:
    """Run a new Python with these arguments, where "{}" stands for the folder."""
    words = [word.format(folder.name) for word in arguments.split()]
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
