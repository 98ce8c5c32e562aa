"""Run modules of the calibration study, store their rates, and rewrite the tables of the manual."""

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

from benchmarks.calibration import page
from benchmarks.calibration.study import Study


def studies(module: str) -> list[Study]:
    return getattr(importlib.import_module(f"benchmarks.calibration.{module}"), "STUDIES", [])


def key(study: Study) -> tuple[str, str, int]:
    return study.method, study.setting, study.n


def run(job: tuple[str, int, int | None]) -> dict[str, float]:
    module, position, replicates = job
    study = studies(module)[position]
    found = study.run(replicates or study.replicates)
    return {"replicates": len(found), **found.mean().round(4)}


def run_module(module: str, only: str, replicates: int | None, processes: int) -> None:
    """Run the rows that match `only`, and keep the stored rates of the others."""
    listed, rows = studies(module), {}
    if only and page.results_file(module).exists():
        rows = page.results(module).to_dict("index")
    chosen = [k for k, study in enumerate(listed) if only in " ".join(map(str, key(study)))]
    with multiprocessing.Pool(processes) as pool:
        found = pool.imap(run, [(module, position, replicates) for position in chosen])
        bar = tqdm(found, module, len(chosen), leave=False, disable=None)
        rows |= {key(listed[k]): rates for k, rates in zip(chosen, bar, strict=True)}
    order = [key(study) for study in listed if key(study) in rows]
    table = pd.DataFrame([rows[each] for each in order], pd.MultiIndex.from_tuples(order))
    table.rename_axis(page.KEYS).to_csv(page.results_file(module), lineterminator="\n")


def main() -> None:
    found = (each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]))
    modules = [name for name in found if name != "__main__" and studies(name)]
    parser = argparse.ArgumentParser("python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("modules", nargs="*", help=f"any of {', '.join(modules)}; default: all")
    parser.add_argument("--only", default="", help='the rows whose "method setting n" has this')
    parser.add_argument("--replicates", type=int, help="default: each row's own number")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--page", action="store_true", help="only rewrite the manual's tables")
    parser.add_argument("--no-page", action="store_true", help="print the tables instead")
    options = parser.parse_args()
    for module in [] if options.page else options.modules or modules:
        run_module(module, options.only, options.replicates, options.jobs)
        print(f"## {module}\n\n{page.module_table(module)}\n", flush=True)
    if not options.no_page:
        page.rewrite()


if __name__ == "__main__":
    main()
