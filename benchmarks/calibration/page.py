"""From the stored rates to the manual's tables.

A page holds a module's table between ``<!-- calibration: MODULE -->`` and ``<!-- end -->``.
"""

from __future__ import annotations

import re
from pathlib import Path

import pandas as pd

from benchmarks.calibration.real import SIZES, TUNING
from benchmarks.calibration.study import misses

KEYS = ["method", "setting", "n"]
DOCS = Path(__file__).parents[2] / "docs"
_DESIGNS = {"": "n =", "weighted": "Weighted,", "clustered": "Clustered,"}
_TABLE = re.compile(r"(<!-- calibration: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def results_file(module: str) -> Path:
    return Path(__file__).parent / "results" / f"{module}.csv"


def results(module: str) -> pd.DataFrame:
    return pd.read_csv(results_file(module), index_col=KEYS)


def table(rates: pd.DataFrame) -> str:
    """Return the rates as Markdown, in percent, with those that miss in bold."""
    measures = sorted(rates.columns.drop("replicates"), key=lambda name: "warned" in name)
    rows = [
        ["Method", "Setting", "n", "Samples", *map(str.capitalize, measures)],
        ["---", "---", *["--:"] * (len(measures) + 2)],
    ]
    for (method, setting, n), row in rates.iterrows():
        shares = row[measures].dropna()
        cells = {name: f"{100 * share:.1f}" for name, share in shares.items()}
        cells |= {name: f"**{cells[name]}**" for name in misses(n, shares)}
        counts = f"{n:,}", f"{row['replicates']:,.0f}"
        rows.append([method, setting, *counts, *(cells.get(name, "") for name in measures)])
    return _markdown(rows)


def pooled_table(rates: pd.DataFrame) -> str:
    """Return a row for each test and a column for each design and n, with the samples in brackets.

    The populations are pooled, but each that took part in tuning has rows of its own. A test counts
    in the samples in which it was reached.
    """
    hits: dict[tuple[str, str], dict[tuple[str, int], list[tuple[float, int]]]] = {}
    for (_, setting, n), row in rates.iterrows():
        name, _, design = setting.partition(", ")
        for measure, share in row.filter(regex="^size").dropna().items():
            count = round(row["replicates"] * row.get(measure.replace("size", "reached"), 1.0))
            cells = hits.setdefault((f", {name}" if name in TUNING else "", measure), {})
            cells.setdefault((design, n), []).append((share, count))
    used = {key for cells in hits.values() for key in cells}
    columns = [(design, n) for design in _DESIGNS for n in SIZES if (design, n) in used]
    rows = [
        ["Test", *(f"{_DESIGNS[design]} {n:,}" for design, n in columns)],
        ["---", *["--:"] * len(columns)],
    ]
    for (name, measure), cells in sorted(hits.items(), key=lambda item: item[0][0]):
        texts = (_pooled(measure, key[1], cells[key]) if key in cells else "" for key in columns)
        rows.append([measure.removeprefix("size ") + name, *texts])
    return _markdown(rows)


def _pooled(measure: str, n: int, parts: list[tuple[float, int]]) -> str:
    total = sum(count for _, count in parts)
    rate = sum(share * count for share, count in parts) / total
    mark = "**" * bool(misses(n, pd.Series({measure: rate})))
    return f"{mark}{100 * rate:.1f}{mark} ({total:,})"


def _markdown(rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def module_table(module: str) -> str:
    return (pooled_table if module.endswith("_tests") else table)(results(module))


def with_tables(text: str) -> str:
    return _TABLE.sub(lambda at: f"{at[1]}\n{module_table(at[2])}\n\n{at[3]}", text)


def rewrite() -> None:
    for path in DOCS.glob("*.md"):
        if (new := with_tables(old := path.read_text("utf-8"))) != old:
            path.write_text(new, "utf-8")
