"""What the benchmarks share."""

import contextlib
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import psutil

# As the command does; this module is imported before numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

Result = TypeVar("Result")

ROOT = Path(__file__).parents[1]
BASELINE = ROOT / "configs" / "baseline.toml"


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The best of `repeats` runs, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - started)
    return best, result


def whole_process(*arguments: object, status: int = 0) -> Cost:
    """Wall time of one `spcli` command, and the peak memory of it and its workers together."""
    started, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "spcli", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    while True:
        try:
            # Often at first, so that a short command is seen; then seldom, so that looking costs it nothing.
            errors = process.communicate(timeout=0.02 if time.perf_counter() - started < 0.5 else 0.25)[1]
            break
        except subprocess.TimeoutExpired:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
    if process.poll() != status:
        raise SystemExit(f"{command} ended with {process.poll()}:\n{errors}")
    return Cost(time.perf_counter() - started, peak / 1e6)
