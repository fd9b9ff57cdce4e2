"""What the benchmarks share."""

import atexit
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import psutil

# As the command does; this module is imported before numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

Result = TypeVar("Result")

ROOT = Path(__file__).parents[1]
BASELINE = ROOT / "configs" / "baseline.toml"
RELEASE = "7f85aea"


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


@cache
def release_folder() -> Path:
    """The first release, exported from git into a temporary folder. Its kernels compile on first use."""
    folder = Path(tempfile.mkdtemp(prefix="spcli-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    exported = subprocess.run(["git", "archive", RELEASE, "src", "configs"], cwd=ROOT, capture_output=True)
    if exported.returncode:
        raise SystemExit(f"comparing with the release needs a clone that has commit {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=exported.stdout, check=True)
    return folder


def _environment(release: bool) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str((release_folder() if release else ROOT) / "src")}


def script_result(script: str, *arguments: object, release: bool = False) -> Any:
    """Run Python source in a process of its own, and return the JSON on the last line that it prints."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    printed = subprocess.run(command, env=_environment(release), stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(printed.splitlines()[-1])


def whole_process(*arguments: object, status: int | None = 0, release: bool = False) -> Cost:
    """Wall time of one `spcli` command, today's or the release's, and the peak memory of it and its workers."""
    command, environment = [sys.executable, "-m", "spcli", *map(str, arguments)], _environment(release)
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment)
    while True:
        try:
            # Often at first, so that a short command is seen; then seldom, so that looking costs it nothing.
            errors = process.communicate(timeout=0.02 if time.perf_counter() - started < 0.5 else 0.25)[1]
            break
        except subprocess.TimeoutExpired:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
    if status not in (None, process.poll()):
        raise SystemExit(f"{command} ended with {process.poll()}:\n{errors}")
    return Cost(time.perf_counter() - started, peak / 1e6)
