"""Files written by each released format must keep opening whole. Add a folder for a new format; never edit one."""

import inspect
import json

import pandas as pd
import pytest
import typer
from helpers import ROOT

import spcli
from spcli.cli.app import app

FIRST = ROOT / "tests/stored/format-1"
INTERFACE = json.loads((FIRST / "interface.json").read_text())


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/stored").iterdir()), ids=lambda folder: folder.name)
def test_a_stored_scenario_and_its_result_still_agree(folder):
    scenario, stored = spcli.load(folder / "scenario.toml"), pd.read_parquet(folder / "premiums.parquet")
    assert (
        spcli.Scenario.from_dict(spcli.read_metadata(folder / "premiums.parquet")["scenario"], scenario.source)
        == scenario
    )
    today = spcli.price(scenario).premiums
    assert set(stored) <= set(today)
    assert today.net_value.tolist() == pytest.approx(stored.net_value.tolist(), abs=2e-3)


@pytest.mark.parametrize("path", sorted(FIRST.glob("commands/*/*.parquet")), ids=lambda path: path.stem)
def test_every_file_of_the_first_release_gives_back_its_scenario(path):
    scenario = spcli.Scenario.from_dict(spcli.read_metadata(path)["scenario"])
    assert scenario.contract.term == (20 if path.stem == "reproduction" else 4)


@pytest.mark.parametrize(("name", "offered"), INTERFACE["python"].items(), ids=INTERFACE["python"])
def test_every_python_name_of_the_first_release_takes_the_same_arguments(name, offered):
    today = getattr(spcli, name)
    assert name in spcli.__all__ and all(hasattr(today, attribute) for attribute in offered.get("attributes", ()))
    if names := offered.get("parameters"):
        signature = inspect.signature(today)
        signature.bind(**dict.fromkeys(names))
        positional = [each.name for each in signature.parameters.values() if each.kind is not each.KEYWORD_ONLY]
        assert positional[: len(names)] == names[: len(positional)]


def test_every_flag_of_the_first_release_is_still_taken():
    commands = typer.main.get_command(app).commands
    for name, flags in INTERFACE["flags"].items():
        assert set(flags) <= {flag for parameter in commands[name].params for flag in parameter.opts}, name
