"""A scheduler of the test's own, on the loopback address, with no worker or with the wrong ones."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

import spcli
from spcli.support.progress import silent
from spcli.workers.runner import Task, open_runner

SOURCE = Path(spcli.__file__).parent
TASKS = [Task(bytes([number]), bytes, ([number],)) for number in range(12)]


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        yield empty


@contextmanager
def worker(cluster, packages):
    """A worker that finds its spcli in the folder `packages`."""
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *loopback]
    expected = len(cluster.scheduler.workers) + 1
    with subprocess.Popen(
        [*command, "--no-nanny", "--nthreads", "1"],
        env=os.environ | {"PYTHONPATH": str(packages)},
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            with cluster.get_client() as client:
                client.wait_for_workers(expected, timeout=120)
            yield process
        finally:
            process.kill()


def run_tasks(cluster, folder, timeout, progress=silent):
    with open_runner(folder, cluster.scheduler_address, progress, timeout) as runner:
        runner.expect("", len(TASKS))
        runner.run(TASKS)


def finished(folder):
    with open_runner(folder, None, silent) as runner:
        return [outcome.result for task in TASKS if (outcome := runner.store.get(task.key))]


def test_with_no_worker_a_command_gives_up(cluster, cli, monkeypatch):
    arguments = "reproduce", "table8", "--quick", "--scheduler", cluster.scheduler_address
    stopped = cli(*arguments, "--scheduler-timeout", 0.3)
    assert stopped.status == 2 and "gave up after 0.3 s" in stopped.err and "has no workers; start one" in stopped.err
    monkeypatch.setenv("SPCLI_SCHEDULER_TIMEOUT", "0.2")
    assert "gave up after 0.2 s" in cli(*arguments).err
    monkeypatch.setenv("SPCLI_SCHEDULER_TIMEOUT", "soon")
    assert "SPCLI_SCHEDULER_TIMEOUT: 'soon' is not a time" in cli(*arguments).err


def test_a_worker_that_cannot_run_spcli_is_the_named_cause(cluster, tmp_path):
    (tmp_path / "spcli.py").write_text("raise ModuleNotFoundError(\"No module named 'spcli'\")")
    with worker(cluster, tmp_path), pytest.raises(spcli.InputError, match=r"each worker .* No module named 'spcli'"):
        run_tasks(cluster, None, timeout=2)


def test_another_build_is_named_once_and_finished_work_outlives_the_last_good_worker(cluster, tmp_path, caplog):
    shutil.copytree(SOURCE, tmp_path / "spcli", ignore=shutil.ignore_patterns("*.nbc"))
    (tmp_path / "spcli" / "addition.py").write_text("ADDED = True\n")
    with worker(cluster, tmp_path):
        (other,) = cluster.scheduler.workers
        with worker(cluster, SOURCE.parent) as good, open_runner(tmp_path, cluster.scheduler_address, silent) as runner:
            runner.run(TASKS[:8])
            good.kill()
            good.wait()
            runner._pool._timeout = 3
            with pytest.raises(spcli.InputError, match=r"each worker .* has another build"):
                runner.run(TASKS)
    assert finished(tmp_path) == [bytes([number]) for number in range(8)]
    assert caplog.text.count(f"the worker at {other} has another build") == 1
