"""Run the calibration study, and print its tables and the rows that miss a target."""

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


def run(job: tuple[str, int, int]) -> dict[str, object]:
    module, position, replicates = job
    study = studies(module)[position]
    shares = study.run(replicates).mean()
    row = {"Method": study.method, "Setting": study.setting, "n": f"{study.n:,}"}
    rates = {name.capitalize(): f"{100 * share:.1f}" for name, share in shares.dropna().items()}
    return {"module": module, "misses": misses(study, shares), **row, **rates}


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
            rows = list(tqdm(pool.imap(run, jobs), module, len(jobs), leave=False, disable=None))
        table = pd.DataFrame(rows).fillna("")
        columns = [name for name in table if name not in ("module", "misses", "Warned")] + [
            "Warned"
        ]
        print(f"## {module}\n\n| {' | '.join(columns)} |\n|---|---|{'--:|' * (len(columns) - 2)}")
        for _, row in table.iterrows():
            print(
                f"| {' | '.join(f'**{row[c]}**' if c.lower() in row.misses else row[c] for c in columns)} |"
            )
        print(flush=True)


if __name__ == "__main__":
    main()
