"""What is timed: each case names its data and its work."""

from __future__ import annotations

import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import kettenring
from benchmarks import data, histories, surveys

MILLION = 1_000_000


@dataclass(frozen=True)
class Case:
    """`work(make())` returns numbers, which must equal those of the `peer` case if there is one."""

    data: str
    name: str
    make: Callable[[], Any]
    work: Callable[[Any], Any]
    peer: str | tuple[str, str] | None = None  # its name, or its data and name
    repeats: int = 3
    same_result: bool = True  # False where the peer is only a yardstick of time
    is_long: bool = False  # it runs only when words choose it

    @property
    def key(self) -> tuple[str, str]:
        return self.data, self.name

    @property
    def peer_key(self) -> tuple[str, str] | None:
        return (self.data, self.peer) if isinstance(self.peer, str) else self.peer


def _inertias(fit: Any) -> np.ndarray:
    """The principal inertias, from the coordinates alone, so that no error is computed."""
    return fit.masses.to_numpy() @ fit.params.to_numpy() ** 2


def mca_params(table: Any) -> np.ndarray:
    return _inertias(kettenring.mca(table))


def mca_summary(table: Any) -> np.ndarray:
    fit = kettenring.mca(table)
    str(fit.summary())
    return _inertias(fit)


def gcca_summary(criterion: str, table: pd.DataFrame) -> None:
    str(kettenring.gcca("~ .", table, criterion).summary())


def bootstrap(criterion: str, table: pd.DataFrame) -> None:
    fit = kettenring.mca(table) if criterion == "mca" else kettenring.gcca("~ .", table, criterion)
    fit.bootstrap(999).bse.to_numpy()


def prince(table: pd.DataFrame) -> np.ndarray:
    from prince import MCA

    return MCA(n_components=2, n_iter=10, random_state=0).fit(table).eigenvalues_


def _halves(table: pd.DataFrame) -> dict[str, list[str]]:
    """Two groups of numbers, and two of items."""
    return {f"g{k}": list(table.columns[5 * k : 5 * k + 5]) for k in range(4)}


def factor(method: str, table: pd.DataFrame, *, errors: bool = False) -> np.ndarray:
    groups = (f"block({', '.join(own)}, name='{name}')" for name, own in _halves(table).items())
    fit = getattr(kettenring, method)(" + ".join(groups) if method == "mfa" else "~ .", table)
    if errors:
        str(fit.summary())
    return fit.inertia["estimate"].to_numpy()[:2]


def prince_factor(method: str, table: pd.DataFrame) -> np.ndarray:
    from prince import FAMD, MFA

    options = {"n_components": 2, "n_iter": 10, "random_state": 0}
    if method == "famd":
        return FAMD(**options).fit(table).eigenvalues_
    return MFA(**options).fit(table, groups=_halves(table)).eigenvalues_


def _sets(table: pd.DataFrame) -> list[list[str]]:
    return [list(table.columns[start::4]) for start in range(4)]


def numeric_sets(table: pd.DataFrame, *, errors: bool = False) -> np.ndarray:
    formula = " + ".join(
        f"block({', '.join(names)}, name='s{k}')" for k, names in enumerate(_sets(table))
    )
    fit = kettenring.gcca(formula, table)
    if errors:
        str(fit.summary())
    return np.abs(fit.correlations().to_numpy()).ravel()


def cca_zoo(table: pd.DataFrame) -> np.ndarray:
    from cca_zoo.linear import MCCA

    views = [table[names].to_numpy() for names in _sets(table)]
    weights = MCCA(n_components=2).fit(views).weights_
    return np.abs(np.corrcoef([v @ w[:, 0] for v, w in zip(views, weights, strict=True)])).ravel()


def wide_sets() -> list[np.ndarray]:
    return list(np.random.default_rng(0).normal(size=(3, 200, 20_000)))


def gram_matrices(sets: list[np.ndarray]) -> None:
    for each in sets:
        standard = (each - each.mean(axis=0)) / each.std(axis=0)
        np.dot(standard, standard.T)


def wide_fit(sets: list[np.ndarray]) -> None:
    kettenring.rgcca(sets)


_FACTOMINER = """
data <- read.csv(commandArgs(TRUE), stringsAsFactors = TRUE)
time <- system.time(fit <- FactoMineR::MCA(data, ncp = 2, graph = FALSE))
cat(time[["elapsed"]], sprintf("%.12f", fit$eig[1:2, 1]))
"""


@dataclass(frozen=True)
class Timed:
    """Numbers from another process, with the time that it measured itself."""

    seconds: float
    numbers: list[float]


def factominer(table: pd.DataFrame) -> Timed:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "items.csv", index=False)
        command = ["Rscript", "-e", _FACTOMINER.strip().replace("\n", "; "), str(path)]
        seconds, *numbers = map(float, subprocess.check_output(command).split())
    return Timed(seconds, numbers)


def shell(arguments: str, folder: Any) -> Timed:
    start = time.perf_counter()
    surveys.python(arguments, folder)
    return Timed(time.perf_counter() - start, [])


def read_items(read: Callable[[Path], pd.DataFrame], folder: Any) -> np.ndarray:
    return np.array(read(Path(folder.name) / "items.csv").shape)


def _parquet(rows: int) -> Any:
    folder = tempfile.TemporaryDirectory()
    data.write_parquet(Path(folder.name), rows)
    return folder


def _group(label: str, make: Callable[[], Any], *cases: tuple) -> list[Case]:
    return [Case(label, name, make, *rest) for name, *rest in cases]


_ITERATIVE = ("sumcor", "ssqcor", "genvar")
_MCA = (("mca params", mca_params, "prince"), ("mca summary", mca_summary, "prince"))

_BIG = "1,000,000 x 20 x 5"
_WEIGHTED = partial(surveys.summary, weights="weight")
_CLUSTERED = partial(surveys.summary, weights="weight", cluster="town")

CASES = [
    *_group(
        _BIG,
        partial(data.items, MILLION),
        ("prince", prince, None, 1),
        *_MCA,
        *((f"{c} summary", partial(gcca_summary, c), "prince", 1, False) for c in _ITERATIVE),
    ),
    *_group(
        "10,000,000 x 20 x 5",
        partial(data.items, 10 * MILLION),
        ("mca params", mca_params, (_BIG, "mca params"), 2, False),
        ("mca summary", mca_summary, (_BIG, "mca summary"), 1, False),
    ),
    *(
        case
        for rows, count in ((300, 100), (3_000, 40), (100_000, 20))
        for case in _group(
            f"{rows:,} x {count} x 5, survey",
            partial(surveys.survey, rows, count),
            ("mca summary", surveys.summary),
            ("mca summary, weighted", _WEIGHTED, "mca summary", 3, False),
        )
    ),
    *_group(
        f"{_BIG}, survey",
        partial(surveys.survey, MILLION),
        ("mca summary, weighted, 1,000 clusters", _CLUSTERED, (_BIG, "prince"), 1, False),
    ),
    *_group(
        "20,000 x 20 x 5, survey",
        partial(surveys.survey, 20_000, replicates=800),
        ("mca summary, weighted", _WEIGHTED),
        (
            "80 replicate weights",
            partial(surveys.replicated, 80),
            "mca summary, weighted",
            2,
            False,
        ),
        (
            "800 replicate weights",
            partial(surveys.replicated, 800),
            "80 replicate weights",
            1,
            False,
        ),
    ),
    *_group(
        "100,000 x 20 x 5",
        partial(data.items, 100_000),
        ("FactoMineR", factominer, None, 1),
        ("mca summary", mca_summary, "FactoMineR"),
    ),
    *_group(
        "1,000,000 x 20 x 5, text",
        lambda: data.items(MILLION).astype(str),
        *((name, work, (_BIG, "prince"), 2) for name, work, _ in _MCA),
    ),
    *(
        case
        for kind, folder in (("CSV", surveys.csv_folder), ("CSV export", surveys.export_folder))
        for case in _group(
            f"{_BIG}, {kind}",
            partial(folder, MILLION),
            ("pandas' read_csv", partial(read_items, pd.read_csv)),
            ("read_table", partial(read_items, kettenring.read_table), "pandas' read_csv"),
        )
    ),
    *_group(
        "300 x 20 x 5",
        partial(data.items, 300),
        ("prince", prince, None, 300),
        *((*case, 300) for case in _MCA),
    ),
    *_group(
        "Suicide table, 53,211 rows",
        kettenring.datasets.suicide,
        ("prince", prince, None, 5),
        *(
            (f"{c}, 999 bootstrap replicates", partial(bootstrap, c), "prince", 2, False)
            for c in ("mca", "maxvar", *_ITERATIVE)
        ),
    ),
    *_group(
        "10,000 x 300 x 5",
        partial(data.items, 10_000, 300),
        ("prince, first run", prince, None, 1),
        ("mca summary, first run", mca_summary, "prince, first run", 1),
        ("prince", prince, None, 3),
        *((*case, 3) for case in _MCA),
    ),
    *_group(
        "10,000 x 30 x 5",
        partial(data.items, 10_000, 30),
        ("mca summary", mca_summary, ("10,000 x 300 x 5", "mca summary"), 3, False),
    ),
    *_group(
        "2,000 x 40 ratings",
        partial(surveys.ratings, 2_000, 40),
        ("ordinal princals", surveys.ordinal_princals, None, 2),
    ),
    *_group(
        "10 x 30 ranks",
        partial(surveys.ranks, 10, 30),
        (
            "ordinal princals",
            surveys.ordinal_princals,
            ("2,000 x 40 ratings", "ordinal princals"),
            2,
            False,
        ),
    ),
    *_group(
        "300 x 20 x 5, CSV from the shell",
        partial(surveys.csv_folder, 300),
        ("import pandas", partial(shell, "-c __import__('pandas')"), None, 2),
        ("help", partial(shell, "-m kettenring --help"), None, 2),
        ("first line", partial(shell, "-m kettenring mca {}/items.csv"), None, 2),
        (
            "HTML report",
            partial(shell, "-m kettenring mca {}/items.csv --report {}/r.html"),
            None,
            1,
        ),
    ),
    *_group(
        "100,000 x 20, one with 5,000 levels",
        partial(data.with_many_levels, 100_000, 5_000),
        ("mca params", mca_params, None, 2),
        ("mca summary", mca_summary, None, 2),
    ),
    *_group(
        "1,000,000 x 4 sets of 25 numbers",
        partial(data.numbers, MILLION),
        ("cca-zoo", cca_zoo, None, 1),
        ("gcca params", numeric_sets, "cca-zoo", 2),
        ("gcca summary", partial(numeric_sets, errors=True), "cca-zoo", 1),
    ),
    *(
        case
        for method in ("famd", "mfa")
        for case in _group(
            f"1,000,000 x 10 numbers and 10 items, {method}",
            partial(data.mixed, MILLION),
            ("prince", partial(prince_factor, method), None, 1),
            (f"{method} params", partial(factor, method), "prince", 2),
            (f"{method} summary", partial(factor, method, errors=True), "prince", 1),
        )
    ),
    *_group(
        "200 x 3 sets of 20,000 numbers",
        wide_sets,
        ("numpy", gram_matrices),
        ("rgcca params", wide_fit, "numpy", 3, False),
    ),
    *(
        Case(
            f"{n:,} histories of 10 spells",
            "qha",
            partial(histories.make, n),
            histories.fit,
            None,
            2,
        )
        for n in (10_000, 100_000)
    ),
    Case(
        "100,000,000 x 20 x 5, Parquet",
        "mca summary",
        partial(_parquet, 100 * MILLION),
        lambda folder: mca_summary(folder.name),
        repeats=1,
        is_long=True,
    ),
]
