"""Time kettenring beside its peers: ``python -m benchmarks [WORD ...]``.

Each case runs in a process of its own. Words choose the cases whose data or name holds them all.
Memory is read from /proc, so this needs Linux.
"""

from __future__ import annotations

import ctypes
import gc
import json
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import data
from benchmarks.cases import CASES, Case, Timed, mca_summary


def _megabytes(field: str) -> float:
    found = re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())
    assert found is not None
    return int(found[1]) / 1000


def measure(case: Case) -> dict[str, Any]:
    """Return the best time, the peak memory beyond the data and the imports, and the numbers."""
    warnings.simplefilter("ignore")
    mca_summary(data.items(50))
    if case.name in ("prince", "cca-zoo"):
        __import__({"cca-zoo": "cca_zoo.linear"}.get(case.name, case.name))
    table = case.make()
    gc.collect()
    ctypes.CDLL("libc.so.6").malloc_trim(0)  # or the work could reuse freed memory unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, times, peak = _megabytes("VmRSS"), [], 0.0
    for _ in range(case.repeats):
        start = time.perf_counter()
        result = case.work(table)
        times.append(time.perf_counter() - start)
        peak = peak or _megabytes("VmHWM")
    if isinstance(result, Timed):
        return {"seconds": result.seconds, "numbers": result.numbers}
    numbers = result.tolist() if isinstance(result, np.ndarray) else None
    return {"seconds": min(times), "beyond": peak - before, "peak": peak, "numbers": numbers}


def main(words: list[str]) -> None:
    chosen = [c for c in CASES if all(word in f"{c.data} {c.name}" for word in words)]
    peers = {(case.data, case.peer) for case in chosen}
    done: dict[tuple[str, str | None], dict[str, Any]] = {}
    print("| Data | Work | Seconds | Peer's time / ours | MB beyond the data | Peak MB |")
    print("|---|---|--:|--:|--:|--:|")
    for position, case in enumerate(CASES):
        if case not in chosen and (case.data, case.name) not in peers:
            continue
        command = [sys.executable, "-m", "benchmarks", "--case", str(position)]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode:
            print(f"| {case.data} | {case.name} | failed: {run.stderr.splitlines()[-1:]} | | | |")
            continue
        done[case.data, case.name] = found = json.loads(run.stdout.splitlines()[-1])
        ratio = ""
        if peer := done.get((case.data, case.peer)):
            ratio = f"{peer['seconds'] / found['seconds']:.3g}"
            if case.same_result:
                np.testing.assert_allclose(found["numbers"], peer["numbers"], rtol=1e-5)
        memory = " | ".join(f"{found[k]:,.0f}" if k in found else "" for k in ("beyond", "peak"))
        print(
            f"| {case.data} | {case.name} | {found['seconds']:.3g} | {ratio} | {memory} |",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        print(json.dumps(measure(CASES[int(sys.argv[2])])))
    else:
        main(sys.argv[1:])
