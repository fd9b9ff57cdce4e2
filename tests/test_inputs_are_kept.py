"""No command or function writes over a file that it read. The outputs tried are those that real runs leave."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT

import spcli
from spcli.cli.app import app

SCENARIO = """
contract = {{ term = 3, issue_age = 60, contribution = 100.0, guarantee_rate = 0.01, surrender = "MX" }}
curve = {{ kind = "file", path = "{curve}" }}
mortality = {{ table = "{life}", birth_year = 1966, improvement = {{ table = "{improvement}", base_year = 2020 }} }}
numerics.engine = "spectral"
book.valuation_date = 2026-07-15
validation.paths = 2000
hedge = {{ paths = 2000, fund = 250.0 }}
stresses.up.curve = {{ kind = "file", path = "{stress}" }}
sweep = {{ "curve.path" = ["{swept}"], cases = [{{ name = "other", "mortality.table" = "{case}" }}] }}
calibration.starts = 1
calibration.rate.quotes = "{swaptions}"
calibration.equity = {{ quotes = "{options}", date = 2026-07-15 }}
"""
CURVE = "maturity,df\n1,0.97\n40,0.25\n"
LIFE = "age,qx\n" + "".join(f"{age},{0.0001 * age:.4f}\n" for age in range(40, 80))
CONTENTS = {
    "scenario": 'extends = "{parent}"\n',
    "parent": 'extends = "{grandparent}"\n[model.variance]\nv0 = 0.04\nkappa = 2.0\ntheta = 0.04\nsigma = 0.3\n',
    "grandparent": SCENARIO,
    **dict.fromkeys(("curve", "stress", "swept"), CURVE),
    **dict.fromkeys(("life", "case"), LIFE),
    "improvement": "age,improvement\n" + "".join(f"{age},0.01\n" for age in range(40, 80)),
    "swaptions": (ROOT / "configs/made-up-swaptions.csv").read_text(),
    "options": (ROOT / "configs/made-up-options.csv").read_text(),
    "book": "policy_id,term,elapsed,contribution,premium,fund\nA,3,1,100,110,200\n",
}
COMMANDS = {
    **{name: ["{scenario}"] for name in ("price", "greeks", "surrender", "hedge", "validate", "calibrate")},
    "sweep": ["{scenario}", "--plot"],
    "portfolio": ["{scenario}", "{book}"],
    "cashflows": ["{scenario}", "{book}", "--accuracy", "0.1"],
    "reproduce": ["table1", "--set", 'curve={{ kind = "file", path = "{curve}" }}', "--set", "mortality.table={life}"],
}


def lay_out(folder, **moved):
    """Write every input, those that are `moved` at the path given, and return all the paths."""
    paths = {role: folder / f"{role}.txt" for role in CONTENTS} | moved
    for role, path in paths.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(CONTENTS[role].format(**paths))
    return paths


def arguments(command, paths):
    return [command, *(argument.format(**paths) for argument in COMMANDS[command]), "--threads", 1]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_refused(cli, folder, *command):
    before = contents(folder)
    finished = cli(*command)
    assert contents(folder) == before, command
    assert finished.status == 2 and "choose another output" in finished.err, (command, finished.err)


def test_every_command_is_tried():
    names = {command.callback.__name__ for command in app.registered_commands}
    assert names - COMMANDS.keys() == {"check", "init", "examples", "report"}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_input_named_as_each_output(cli, tmp_path, command):
    assert cli(*arguments(command, lay_out(tmp_path)), "-o", "real").status in (0, 1)
    written = {path.name for path in (tmp_path / "real").iterdir()}
    assert any(name.endswith(".parquet") for name in written)
    written |= {name.replace(".png", ".svg") for name in written}
    written |= {f"{name}-wal" for name in written if name.endswith(".sqlite")}
    shutil.rmtree(tmp_path / "real")

    given = " ".join(COMMANDS[command])
    roles = [role for role in CONTENTS if f"{{{role}}}" in given or ("{scenario}" in given and role != "book")]
    for role in roles:
        for name in written:
            paths = lay_out(tmp_path, **{role: tmp_path / "out" / name})
            assert_refused(cli, tmp_path, *arguments(command, paths), "-o", "out")
            paths[role].unlink()


@pytest.mark.parametrize("way", ["output is a link", "input is a link", "hard link", "linked folder", "detour"])
def test_links_and_other_spellings(cli, tmp_path, way):
    paths, output = lay_out(tmp_path, book=tmp_path / "out/totals.parquet"), "out"
    taken, other = paths["book"], tmp_path / "extract.csv"
    if way == "output is a link":
        taken.symlink_to(taken.rename(other))
    elif way in ("input is a link", "hard link"):
        (os.link if way == "hard link" else os.symlink)(taken, other)
    elif way == "linked folder":
        (tmp_path / (output := "linked")).symlink_to("out")
    else:
        output = "out/not-there/.."
    book = other if other.exists() else taken
    assert_refused(cli, tmp_path, "portfolio", paths["scenario"], book, "-o", output)


def test_a_folder_of_parquet_files_gets_no_results(cli, tmp_path):
    paths = lay_out(tmp_path)
    (tmp_path / "parts").mkdir()
    pd.read_csv(paths["book"]).to_parquet("parts/first.parquet")
    (tmp_path / "linked").symlink_to("parts")
    (tmp_path / "out").mkdir()
    os.link("parts/first.parquet", "out/stresses.parquet")
    for output in ("parts", "parts/results", "linked/results", "out"):
        assert_refused(cli, tmp_path, "portfolio", paths["scenario"], "parts", "-o", output)
    with pytest.raises(spcli.InputError, match="every file in this folder"):
        spcli.portfolio(spcli.load(paths["scenario"]), "parts", output="parts")
    for output in (".", "parts/_results"):
        assert cli("portfolio", paths["scenario"], "parts", "-o", output).status == 0


def test_results_beside_their_inputs_replace_earlier_results(cli, tmp_path):
    paths = lay_out(tmp_path)
    assert cli("calibrate", paths["scenario"], "-o", ".").status == 0
    assert [cli("price", "calibrated.toml", "-o", ".").status for _ in range(2)] == [0, 0]
    assert_refused(cli, tmp_path, "calibrate", "calibrated.toml", "-o", ".")


def test_saving_from_python_after_a_change_of_scenario_and_of_folder(tmp_path, monkeypatch):
    lay_out(tmp_path, book=tmp_path / "a/portfolio.parquet", parent=tmp_path / "b/totals.parquet")
    monkeypatch.chdir(tmp_path)
    result = spcli.portfolio(spcli.load("scenario.txt").updated({"contract.term": 4}), "a/portfolio.parquet")
    before = contents(tmp_path)
    for folder in "ab":
        monkeypatch.chdir(tmp_path / folder)
        with pytest.raises(spcli.InputError, match="would be written over"):
            result.save(".")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", [".lock", ".finished.sqlite"])
def test_a_functions_store(tmp_path, name):
    paths = lay_out(tmp_path, life=tmp_path / "out" / name)
    scenario, before = spcli.load(paths["scenario"]), contents(tmp_path)
    for function, given in {
        spcli.portfolio: {"scenario": scenario, "policies": paths["book"]},
        spcli.cashflows: {"scenario": scenario, "policies": paths["book"]},
        spcli.sweep: {"scenario": scenario},
        spcli.reproduce: {"names": ["table1"], "overrides": {"mortality.table": paths["life"]}},
    }.items():
        with pytest.raises(spcli.InputError, match="would be written over"):
            function(**given, output=tmp_path / "out")
    assert contents(tmp_path) == before


def test_the_report_keeps_the_results_and_their_inputs(cli, tmp_path):
    paths = lay_out(tmp_path, book=tmp_path / "book.html")
    assert cli(*arguments("portfolio", paths), "-o", "out").status == 0
    assert_refused(cli, tmp_path, "report", "out", "-o", "book.html")
    for path in list(Path("out").glob("*.parquet")):
        path.symlink_to(path.rename(tmp_path / "page.html"))
        assert_refused(cli, tmp_path, "report", "out", "-o", "page.html")
        (tmp_path / "page.html").replace(path)


def test_a_result_can_save_no_file_that_is_not_listed(tmp_path, monkeypatch):
    result = spcli.price(spcli.load(lay_out(tmp_path)["scenario"]))
    monkeypatch.setattr(type(result), "attachments", lambda *_: {"new.csv": b""})
    with pytest.raises(LookupError, match=r"new\.csv"):
        result.save(tmp_path / "out")


def test_the_papers_figures_are_all_listed():
    from spcli.reproduction.drawings import DRAWINGS
    from spcli.storage.outputs import OUTPUTS

    assert set(OUTPUTS["reproduce"].figures) == set(DRAWINGS)
