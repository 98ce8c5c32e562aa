"""Run the calibration study, and print its tables."""

from __future__ import annotations

import argparse
import importlib
import multiprocessing
import os
import pkgutil
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the matrices are small; use processes instead

import pandas as pd
from tqdm import tqdm

from benchmarks.calibration.study import Study, misses


def studies(module: str) -> list[Study]:
    return getattr(importlib.import_module(f"benchmarks.calibration.{module}"), "STUDIES", [])


def run(job: tuple[str, int, int]) -> pd.Series:
    module, position, replicates = job
    return studies(module)[position].run(replicates).mean()


def table(found: list[tuple[Study, pd.Series]]) -> str:
    """Return the rates as Markdown, in percent, with those that miss a target in bold."""
    measures = list(dict.fromkeys(name for _, shares in found for name in shares.index))
    measures.sort(key=lambda name: name == "warned")
    rows = [
        ["Method", "Setting", "n", *map(str.capitalize, measures)],
        ["---", "---", *["--:"] * (len(measures) + 1)],
    ]
    for study, shares in found:
        cells = {name: f"{100 * share:.1f}" for name, share in shares.dropna().items()}
        cells |= {name: f"**{cells[name]}**" for name in misses(study, shares)}
        rates = (cells.get(name, "") for name in measures)
        rows.append([study.method, study.setting, f"{study.n:,}", *rates])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    found = (each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = [name for name in found if name != "__main__" and studies(name)]
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("modules", nargs="*", help=f"any of {', '.join(modules)}; default: all")
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options = parser.parse_args()
    for module in options.modules or modules:
        jobs = [(module, position, options.replicates) for position in range(len(studies(module)))]
        with multiprocessing.Pool(options.jobs) as pool:
            rates = list(tqdm(pool.imap(run, jobs), module, len(jobs), leave=False, disable=None))
        found = list(zip(studies(module), rates, strict=True))
        print(f"## {module}\n\n{table(found)}\n", flush=True)


if __name__ == "__main__":
    main()
