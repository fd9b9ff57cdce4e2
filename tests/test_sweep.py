import os
import resource
import signal
import subprocess
import time

import pandas as pd
import psutil
import pytest
from helpers import BASELINE, SPECTRAL, baseline, command, premiums, run, sets

import spcli
from spcli.support.machine import using_threads
from spcli.support.progress import silent
from spcli.workers import keys
from spcli.workers.runner import Task, open_runner
from spcli.workers.store import STORE_NAME

SMALL = {"contract.term": 3, "contract.surrender": ["NS", "MX"], **SPECTRAL}
OPTIONS = sets("contract.term=3", "contract.surrender=[NS,MX]", "numerics.engine=spectral")
LONG = ["sweep", BASELINE, *OPTIONS, "--grid", "contract.issue_age=30:69:40"]


def small(sweep):
    scenario = baseline(SMALL)
    return scenario.from_dict(scenario.to_dict() | {"sweep": sweep}, scenario.source)


def steady(table):
    return table.drop(columns="wall_seconds")


@pytest.fixture(scope="module")
def whole():
    return steady(spcli.sweep(small({"contract.issue_age": {"from": 30, "to": 69, "points": 40}}), threads=1).table)


def test_points_agree_with_price():
    cases = [{"name": "as is"}, {"name": "flat", "curve.kind": "flat", "curve.rate": 0.01}]
    table = spcli.sweep(small({"contract.term": [2, 6], "cases": cases}), threads=1).table
    assert len(table) == 8
    for (case, term), rows in table.groupby(["case", "contract.term"]):
        curve = {"curve": {"kind": "flat", "rate": 0.01}} if case == "flat" else {}
        assert rows.premium.tolist() == pytest.approx(
            list(premiums(baseline(SMALL, curve, term=int(term))).values()), abs=1e-4
        )


def test_a_bad_point_is_a_failed_row_and_the_rest_go_on(cli, tmp_path):
    grids = ["--grid", "contract.issue_age=50,119,old", "--grid", "contract.contribution=[100, [100, 50]]"]
    assert cli("sweep", BASELINE, *OPTIONS, *grids, "--plot", "--threads", 1).status == 1
    table = pd.read_parquet("outputs/baseline/sweep.parquet")
    assert table.status.tolist() == ["ok"] * 4 + ["failed"] * 8
    assert table.error[4:].str.contains("contract.issue_age").all() and table.premium[:4].notna().all()
    assert (tmp_path / "outputs/baseline/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_check_names_bad_points_and_dry_run_counts(cli):
    assert "sweep point" in cli("check", BASELINE, "--set", "sweep.contract.issue_age=[50, 119]").err
    assert "1,000,000 points" in cli("sweep", BASELINE, "--grid", "curve.beta0=0:0.02:1000000", "--dry-run").out


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"contract.trem": [1]}, "did you mean contract.term"),
        ({"contract.term": 5}, "give a list"),
        ({"curve.beta0": [float("nan")]}, "finite"),
        ({"curve.beta0": {"from": 0, "to": 0.1, "points": 10**15}}, "over the limit"),
        ({"cases": [{"name": "a"}, {"name": "a"}]}, "name of its own"),
    ],
)
def test_a_bad_grid_is_refused(sweep, words):
    with pytest.raises(spcli.InputError, match=words):
        small(sweep)


def test_nothing_stale_is_reused(tmp_path, monkeypatch):
    table = tmp_path / "deaths.csv"
    table.write_text("age,qx\n" + "".join(f"{age},0.01\n" for age in range(40, 70)))
    scenario = small({"contract.issue_age": [50, 60]}).updated({"mortality.table": str(table)})

    def reused(scenario):
        return spcli.sweep(scenario, output=tmp_path, threads=1).reused_points

    assert (reused(scenario), reused(scenario), reused(scenario.updated({"model.rate.x0": 0.02}))) == (0, 2, 0)
    table.write_text(table.read_text().replace("51,0.01", "51,0.025"))
    assert reused(scenario) == 1
    monkeypatch.setattr(keys, "build_digest", lambda: b"another version")
    assert reused(scenario) == 0


@pytest.mark.parametrize(
    ("stop", "status"),
    [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)],
    ids=["kill", "ctrl-c", "term"],
)
def test_a_stopped_sweep_resumes_to_the_same_table(tmp_path, whole, stop, status):
    log = tmp_path / f"{STORE_NAME}-wal"
    # Under a parallel test run SIGINT may be inherited as ignored.
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        command(*LONG, "-o", tmp_path, "--threads", 2), stderr=subprocess.PIPE, preexec_fn=restore
    ) as process:
        while process.poll() is None and not (log.exists() and log.stat().st_size > 100_000):
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(stop)
        errors = process.communicate(timeout=60)[1]
    assert b"Traceback" not in errors and (stop == signal.SIGKILL or b"leaked" not in errors)
    assert process.returncode == status and not (tmp_path / "sweep.parquet").exists()
    assert workers and all(worker.status() == "zombie" for worker in psutil.wait_procs(workers, timeout=2)[1])
    assert "finished already" in run(*LONG, "-o", tmp_path).stderr
    pd.testing.assert_frame_equal(steady(pd.read_parquet(tmp_path / "sweep.parquet")), whole)


def test_a_full_disk_stops_cleanly_and_resumes(tmp_path, whole):
    stopped = run(
        *LONG,
        "-o",
        tmp_path,
        "--threads",
        1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (90_000,) * 2),
    )
    assert stopped.returncode == 2 and "make room" in stopped.stderr and "Traceback" not in stopped.stderr
    assert "finished already" in run(*LONG, "-o", tmp_path, "--threads", 1).stderr
    pd.testing.assert_frame_equal(steady(pd.read_parquet(tmp_path / "sweep.parquet")), whole)


def test_a_second_run_on_one_folder_is_refused(tmp_path):
    with open_runner(tmp_path, None, silent):
        refused = run(*LONG, "-o", tmp_path)
    assert refused.returncode == 2 and "another run" in refused.stderr


def test_a_damaged_store_is_started_again(tmp_path, caplog):
    (tmp_path / STORE_NAME).write_bytes(b"not a database" * 100)
    assert spcli.sweep(small({"contract.issue_age": [50]}), output=tmp_path).failed_points == 0
    assert "damaged" in caplog.text


def test_a_task_that_kills_its_worker_fails_alone():
    tasks = [Task(bytes([number]), bytes, ([number],)) for number in range(8)]
    tasks[3] = Task(tasks[3].key, os._exit, (1,))
    with using_threads(2), open_runner(None, None, silent) as runner:
        runner.expect("", len(tasks))
        runner.run(tasks)
        assert [runner.store.get(task.key).result for task in tasks] == [
            b"" if n == 3 else bytes([n]) for n in range(8)
        ]
        assert "worker kept failing" in runner.store.get(tasks[3].key).error


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_table(whole):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        victim = psutil.Process(cluster.workers[0].pid)

        def kill_midway(label, done, total):
            if label == "pricing points" and done == 12:
                victim.kill()

        scenario = small({"contract.issue_age": {"from": 30, "to": 69, "points": 40}})
        result = spcli.sweep(scenario, scheduler=cluster.scheduler_address, progress=kill_midway)
        assert not victim.is_running()
    pd.testing.assert_frame_equal(steady(result.table), whole)
