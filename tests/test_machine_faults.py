"""The machine gets in the way: limits, daemon processes, failing streams and kills."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from helpers import BASELINE, BLACK_SCHOLES, ROOT, SPECTRAL, baseline, command, sets

import spcli
from spcli.storage.files import replace_files
from spcli.support.control_groups import core_quota, memory_limit
from spcli.workers import pools

QUICK = sets("contract.term=2", "numerics.engine=spectral", "model.variance.sigma=0", "contract.surrender=NS")
AGES = {"sweep": {"contract.issue_age": list(range(40, 52))}}


def python(script, *arguments, **options):
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


@pytest.mark.parametrize(
    ("membership", "mounts", "files", "expected"),
    [
        (
            "0::/slurm/job_7/step_0",
            [("/", "", "cgroup2 cgroup2 rw")],
            {
                "slurm/cpu.max": "800000 100000",
                "slurm/job_7/cpu.max": "150000 100000",
                "slurm/job_7/memory.max": "4000",
                "slurm/job_7/step_0/cpu.max": "max 100000",
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_8/memory.max": "10",
            },
            (1.5, 4000),
        ),
        (
            "4:memory:/job\n3:cpuset:/other\n2:cpu,cpuacct:/job\n0::/",
            [("/", "/c", "cgroup cgroup rw,cpu,cpuacct"), ("/", "/m", "cgroup cgroup rw,memory")],
            {
                "c/cpu.cfs_quota_us": "-1",
                "c/cpu.cfs_period_us": "100000",
                "c/job/cpu.cfs_quota_us": "300000",
                "c/job/cpu.cfs_period_us": "100000",
                "m/memory.limit_in_bytes": "9223372036854771712",
                "m/job/memory.limit_in_bytes": "2000",
            },
            (3, 2000),
        ),
        ("0::/docker/abc/unit", [("/docker/abc", "", "cgroup2 none rw")], {"unit/memory.high": "500"}, (None, 500)),
        ("", [], {}, (None, None)),
    ],
    ids=["version 2, limit on a parent", "version 1", "a container's part of the tree", "none"],
)
def test_a_jobs_own_limits_are_found(tmp_path, membership, mounts, files, expected):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / "mountinfo").write_text(
        "".join(f"33 32 0:30 {root} {tmp_path}/the\\040tree{at} rw shared:9 - {kind}\n" for root, at, kind in mounts)
    )
    for name, text in files.items():
        (tmp_path / "the tree" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "the tree" / name).write_text(text + "\n")
    assert (core_quota(tmp_path), memory_limit(tmp_path)) == expected


def test_blas_has_one_thread_during_a_call_and_its_own_number_after():
    script = """
import os, numpy
from threadpoolctl import threadpool_info, threadpool_limits
from spcli.support.machine import using_threads
counts = lambda: {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}
threadpool_limits(3)
with using_threads(1):
    import scipy.linalg
    with using_threads(None):
        pass
    print(counts())
print(counts(), os.environ.get("OPENBLAS_NUM_THREADS"))
"""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    assert python(script, env=environment).stdout == "{1}\n{3} None\n"


def test_a_sweep_in_a_daemon_process_uses_threads_and_says_so():
    script = """
import json, multiprocessing, sys, spcli
def premiums(threads):
    return spcli.sweep(spcli.Scenario.from_dict(json.loads(sys.argv[1])), threads=threads).table.premium.tolist()
alone = premiums(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(len(alone), pool.apply(premiums, (2,)) == alone)
"""
    scenario = baseline(SPECTRAL, BLACK_SCHOLES, term=3, surrender=["MX"]).to_dict() | AGES
    finished = python(script, json.dumps(scenario))
    assert finished.stdout == "12 True\n" and finished.stderr.count("using threads") == 1


def test_where_processes_fail_to_start_threads_take_over(monkeypatch, caplog):
    def without_semaphores(count):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(pools, "_start_processes", without_semaphores)
    pool = pools.LocalPool(2)
    assert [pool.submit(abs, -number).result() for number in range(3)] == [0, 1, 2]
    assert caplog.text.count("Function not implemented); using threads") == 1
    pool.close()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")  # noqa: PTH110
@pytest.mark.parametrize(
    ("redirection", "status", "said"),
    [(">/dev/full", 1, "No space left"), (">&-", 1, "Bad file"), ("2>&-", 0, "")],
)
def test_a_failing_stream_keeps_the_files(tmp_path, redirection, status, said):
    quiet = ["-q"] if status else []
    arguments = command("price", BASELINE, *QUICK, "-o", tmp_path, "--format", "json", *quiet)
    finished = subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *arguments], capture_output=True, text=True)
    assert finished.returncode == status and len(pd.read_parquet(tmp_path / "premiums.parquet")) == 1
    if status:
        assert finished.stderr.startswith(f"error: cannot write to standard output ({said}")
        assert finished.stderr.count("\n") == 1
    else:
        assert len(json.loads(finished.stdout)) == 1


def test_a_pipe_that_nobody_reads_ends_the_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    finished = subprocess.run(command("reproduce", "--list"), stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (finished.returncode, finished.stderr) == (141, b"")


def test_an_unexpected_error_is_one_line_with_a_way_to_the_traceback(cli, monkeypatch):
    def faulty(*arguments, **options):
        raise ZeroDivisionError("planted\nsecond line")

    monkeypatch.setattr("spcli.market.loading.load_market", faulty)
    monkeypatch.delenv("SPCLI_TRACEBACK", raising=False)
    line = "error: unexpected ZeroDivisionError: planted; run again with SPCLI_TRACEBACK=1 for the traceback\n"
    assert cli("price", BASELINE) == (1, "", line)
    monkeypatch.setenv("SPCLI_TRACEBACK", "1")
    assert "in faulty" in cli("price", BASELINE).err


def test_an_interrupt_has_its_own_status(cli, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("spcli.market.loading.load_market", interrupted)
    assert cli("price", BASELINE).status == 130


def test_a_killed_runs_drafts_are_cleared_and_a_live_runs_are_not(tmp_path):
    def interrupted_by_another_run(draft):
        draft.write_text("first")
        replace_files({tmp_path / "b": lambda path: path.write_text("second")})

    script = """
import os, sys, pathlib
from spcli.storage.files import replace_files
replace_files({pathlib.Path(sys.argv[1]): lambda draft: (draft.write_text("half"), os._exit(9))})
"""
    assert python(script, tmp_path / "a").returncode == 9 and len(list(tmp_path.iterdir())) == 1
    replace_files({tmp_path / "a": interrupted_by_another_run})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "first", "b": "second"}


# Runs are forked from one warm process, so the kills fall in the work and not in the imports.
KILLS = """
import os, random, signal, sys, time
from spcli.cli.app import main
arguments = sys.argv[1:]

def run(folder):
    sys.argv = ["spcli", *arguments, "--output", folder]
    try:
        main()
    except SystemExit as stop:
        return stop.code

def forked(folder, kill_after=None):
    if not (child := os.fork()):
        if kill_after:
            signal.signal(signal.SIGPROF, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
            signal.setitimer(signal.ITIMER_PROF, kill_after)
        os._exit(run(folder))
    _, status, usage = os.wait4(child, 0)
    return os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime

run("warm")
seconds, moments = forked("whole")[1], random.Random(1)
statuses = [(forked(str(n), seconds * moments.random())[0], forked(str(n))[0]) for n in range(10)]
print(sum(first == -9 for first, _ in statuses), {second for _, second in statuses}, file=sys.stderr)
"""


def test_a_book_killed_at_ten_random_moments_resumes_to_the_same_files(tmp_path):
    rows = (f"P{n},{40 + n},{3 + n % 3},{1 + n % 2},{150 + 10 * n},105,MX\n" for n in range(8))
    (tmp_path / "book.csv").write_text("policy_id,issue_age,term,elapsed,fund,premium,surrender\n" + "".join(rows))
    simple = sets("model.variance.sigma=0", "model.rate.sigma=0")
    arguments = "portfolio", ROOT / "configs/portfolio.toml", "book.csv", *simple, "--threads", 1, "--quiet"
    killed, resumed = python(KILLS, *arguments, cwd=tmp_path).stderr.splitlines()[-1].split(" ", 1)

    def contents(folder):
        return {path.name: path.suffix == ".parquet" and path.read_bytes() for path in (tmp_path / folder).iterdir()}

    assert int(killed) >= 5 and resumed == "{0}" and spcli.read_metadata(tmp_path / "whole/portfolio.parquet")
    assert all(contents(str(number)) == contents("whole") for number in range(10))
