"""Time kettenring beside its peers: ``python -m benchmarks [--page] [WORD ...]``.

Words choose the cases whose data or name holds them all. With ``--page``, their rows in
docs/performance.md are rewritten. Each table of data is made once, in a process of its own, and
each case runs in a fork of that. Memory is read from /proc, so this needs Linux.
"""

from __future__ import annotations

import ctypes
import gc
import json
import multiprocessing
import re
import subprocess
import sys
import time
import warnings
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.cases import CASES, Case, Timed, mca_summary

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
HEAD = (
    "| Data | Work | Seconds | Compared | MB beyond the data | Peak MB |\n"
    "|---|---|--:|---|--:|--:|\n"
)
Key = tuple[str, str]  # a case's data and name


def _megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    assert found is not None
    return int(found[1]) / 1000


def measure(case: Case, table: Any) -> dict[str, Any]:
    """Return the best time, the peak memory beyond the data and the imports, and the numbers."""
    mca_summary(data.items(50))
    if module := {"prince": "prince", "cca-zoo": "cca_zoo.linear"}.get(case.name.split(",")[0]):
        __import__(module)
    gc.collect()
    ctypes.CDLL("libc.so.6").malloc_trim(0)  # or the work could reuse freed memory unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, times, peak = _megabytes("VmRSS"), [], 0.0
    for _ in range(case.repeats):
        start = time.perf_counter()
        result = case.work(table)
        times.append(result.seconds if isinstance(result, Timed) else time.perf_counter() - start)
        peak = peak or _megabytes("VmHWM")
    if isinstance(result, Timed):
        return {"seconds": min(times), "numbers": result.numbers}
    numbers = result.tolist() if isinstance(result, np.ndarray) else None
    return {"seconds": min(times), "beyond": peak - before, "peak": peak, "numbers": numbers}


def _print_measures(positions: list[int]) -> None:
    """Print a line of JSON for each of some cases that have the same data."""
    warnings.simplefilter("ignore")
    table = CASES[positions[0]].make()

    def one(case: Case) -> None:
        print(json.dumps([case.name, measure(case, table)]), flush=True)

    for position in positions[:-1]:
        fork = multiprocessing.get_context("fork").Process(target=one, args=[CASES[position]])
        fork.start()
        fork.join()
    one(CASES[positions[-1]])


def _row(case: Case, done: dict[Key, dict[str, Any]]) -> str:
    found, compared = done[case.key], ""
    if case.peer_key and (peer := done.get(case.peer_key)):
        if case.same_result:
            np.testing.assert_allclose(found["numbers"], peer["numbers"], rtol=1e-5)
        ratio, (other, name) = found["seconds"] / peer["seconds"], case.peer_key
        what = name if other == case.data else other if name == case.name else f"{name}, {other}"
        compared = (
            f"{ratio:.3g} times as long as" if ratio > 1 else f"{1 / ratio:.3g} times as fast as"
        )
        compared += f" {what}"
    memory = " | ".join(f"{found[k]:,.0f}" if k in found else "" for k in ("beyond", "peak"))
    return f"| {case.data} | {case.name} | {found['seconds']:.3g} | {compared} | {memory} |\n"


def with_rows(page: str, rows: dict[Key, str]) -> str:
    """Put rows into the page's table. Cases that were not run keep the rows that they have."""
    before, head, rest = page.partition(HEAD)
    lines = re.findall(r"(?:\|.*\n)*", rest)[0]
    old = {tuple(line[2:].split(" | ")[:2]): line for line in lines.splitlines(keepends=True)}
    table = "".join(rows.get(case.key) or old.get(case.key, "") for case in CASES)
    return before + head + table + rest.removeprefix(lines)


def main(words: list[str], *, writes_page: bool) -> int:
    chosen = {
        case.key
        for case in CASES
        if all(word in " ".join(case.key) for word in words) and (words or not case.is_long)
    }
    for case in reversed(CASES):  # a peer stands before its cases
        chosen |= {case.peer_key} if case.key in chosen and case.peer_key else set()
    done: dict[Key, dict[str, Any]] = {}
    rows: dict[Key, str] = {}
    print(HEAD, end="")
    for label, group in groupby((c for c in CASES if c.key in chosen), lambda case: case.data):
        cases = list(group)
        command = [sys.executable, "-m", "benchmarks", "--cases"]
        command += [str(CASES.index(case)) for case in cases]
        run = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
        done |= {(label, name): found for name, found in map(json.loads, run.stdout.splitlines())}
        for case in cases:
            if case.key in done:
                rows[case.key] = _row(case, done)
            print(rows.get(case.key, f"| {label} | {case.name} | failed |\n"), end="", flush=True)
        if writes_page:
            PAGE.write_text(with_rows(PAGE.read_text(), rows))
    return int(len(rows) < len(chosen))


if __name__ == "__main__":
    given = sys.argv[1:]
    if given[:1] == ["--cases"]:
        _print_measures(list(map(int, given[1:])))
    else:
        sys.exit(main([word for word in given if word != "--page"], writes_page="--page" in given))
