import csv
import io
import json
import os
import pty
import subprocess
import sys

import pandas as pd
import pytest
from helpers import BASELINE, command, run, sets

import spcli
from spcli.report.console import View, print_views, write_csv
from spcli.storage.files import replace_files

QUICK = sets("contract.term=3", "numerics.steps_per_year=4")


def test_init_then_price_writes_the_tables(cli):
    assert cli("init").status == 0
    finished = cli("price", "baseline.toml", *QUICK)
    assert (
        finished.status == 0
        and "does not cover the time step" in finished.out
        and "\x1b" not in finished.out + finished.err
    )
    table = pd.read_parquet("outputs/baseline/premiums.parquet")
    assert {"surrender", "premium", "surrender_option", "net_value", "delta", "pruning_bound"} <= set(table)
    assert {"max_knots", "max_pruning_error", "wall_seconds"} <= set(
        pd.read_parquet("outputs/baseline/diagnostics.parquet")
    )
    metadata = spcli.read_metadata("outputs/baseline/premiums.parquet")
    assert (metadata["format_version"], metadata["package_version"]) == (1, spcli.__version__)
    assert (
        spcli.price(spcli.Scenario.from_dict(metadata["scenario"])).premiums.premium.tolist() == table.premium.tolist()
    )


def test_init_keeps_an_existing_file(cli, tmp_path):
    (tmp_path / "mine.toml").write_text("precious")
    assert cli("init", "mine.toml").status == 2
    assert (tmp_path / "mine.toml").read_text() == "precious"


def test_json_and_csv_hold_the_same_numbers(cli):
    accurate = sets("contract.term=3", "numerics.engine=spectral")
    as_json = json.loads(cli("price", BASELINE, *accurate, "--format", "json").out)
    finished = cli("price", BASELINE, *accurate, "--format", "csv", "--quiet")
    assert [float(row["premium"]) for row in csv.DictReader(io.StringIO(finished.out))] == [
        row["premium"] for row in as_json
    ]
    assert finished.err == ""


def test_the_value_at_the_fair_premium_is_zero(cli):
    (fair,) = json.loads(cli("price", BASELINE, *QUICK, *sets("contract.surrender=GB"), "--format", "json").out)
    given = sets("contract.surrender=GB", f"contract.premium={fair['premium']}")
    assert json.loads(cli("price", BASELINE, *QUICK, *given, "--format", "json").out)[0]["net_value"] == pytest.approx(
        0, abs=1e-3
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["price", "absent.toml"],
        ["price", BASELINE, "--set", "nonsense"],
        ["price", BASELINE, "--output", BASELINE / "below"],
        ["check", BASELINE, "--set", "contract.issue_age=115"],
        ["greeks", BASELINE, "--year", "20"],
        ["greeks", BASELINE, "--fund", "nan"],
        ["hedge", BASELINE, "--set", "hedge.year=25"],
        ["sweep", BASELINE],
        ["reproduce", "table10"],
        ["portfolio", BASELINE, "absent.csv"],
    ],
    ids=lambda arguments: f"{arguments[0]} {str(arguments[-1])[-12:]}",
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, arguments):
    finished = cli(*arguments)
    assert (finished.status, finished.out) == (2, "") and finished.err.startswith("error: ")
    assert not list(tmp_path.rglob("*.parquet"))


def test_check_shows_what_was_read(cli):
    finished = cli("check", BASELINE)
    assert finished.status == 0 and "0.7294633073" in finished.out and "90.4215%" in finished.out


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "pydantic"}),
        (["price", BASELINE, "--set", "contract.term=0"], {"numpy"}),
        (["price", BASELINE, *QUICK], {"pandas", "matplotlib"}),
    ],
    ids=["help", "input-error", "price"],
)
def test_slow_imports_wait_until_they_are_needed(tmp_path, arguments, unwanted):
    traced = subprocess.run(
        [sys.executable, "-X", "importtime", *command(*arguments)[1:]], capture_output=True, text=True, cwd=tmp_path
    )
    imported = {line.rpartition("|")[2].strip() for line in traced.stderr.splitlines()}
    assert "typer" in imported and not imported & unwanted


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command("price", BASELINE, *QUICK), stderr=theirs, stdout=subprocess.DEVNULL, cwd=tmp_path, env=environment
    ):
        os.close(theirs)
        shown = b""
        while b"Wrote" not in shown:
            shown += os.read(ours, 65536)
    os.close(ours)
    assert b"12/12" in shown


def test_version():
    assert run("--version").stdout == f"spcli {spcli.__version__}\n"


def test_users_text_stays_text():
    columns = {"id": ["[bold]x[/bold] :smile:", "=1+1", "\x1b[31m"], "value": [-1.0, None, 2.0]}
    print_views([View("[/oops]", columns)], shown := io.StringIO())
    assert (
        "[bold]x[/bold] :smile:" in shown.getvalue()
        and "[/oops]" in shown.getvalue()
        and "\x1b" not in shown.getvalue()
    )
    write_csv(columns, written := io.StringIO())
    assert "'=1+1,\n" in written.getvalue() and ",-1.0\n" in written.getvalue()


def test_a_failed_write_leaves_the_previous_files(tmp_path):
    def full_disk(path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    for name in "ab":
        (tmp_path / name).write_text("old")
    with pytest.raises(spcli.InputError, match="No space left"):
        replace_files({tmp_path / "a": lambda path: path.write_text("new"), tmp_path / "b": full_disk})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}
