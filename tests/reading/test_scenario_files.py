import subprocess
import sys

import pytest
from reading import samples

import spcli
from spcli.errors import InputError
from spcli.market.loading import load_market
from spcli.report.understood import understood
from spcli.scenario.schema import Scenario

SCENARIO = """# Società
[contract]
term = 10
issue_age = 50
contribution = 100.0
guarantee_rate = 0.01
[model.variance]
v0 = 0.04
kappa = 1.0
theta = 0.04
sigma = 0.0
[mortality]
table = 'données\\table.csv'
[curve]
kind = "file"
path = "données/curve.csv"
date = 2025-03-14
"""


@pytest.fixture
def scenario_file(saved):
    saved(samples.as_text(samples.istat()), "données/table.csv")
    saved(samples.as_text(samples.fed()), "données/curve.csv")
    return saved(SCENARIO, "case.toml")


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_windows_editors(scenario_file, saved, encoding, line_end):
    expected = spcli.load(scenario_file)
    saved(SCENARIO.replace("\n", line_end).replace("term =", "term\u00a0=").encode(encoding), "case.toml")
    assert spcli.load(scenario_file) == expected


@pytest.mark.parametrize(
    ("written", "advice"),
    [
        (r'"C:\Users\curve.csv"', "single quotes or with forward slashes"),
        (r'"data\new.csv"', "single quotes or with forward slashes"),
        ("\u201ccurve.csv\u201d", "curly quotes"),
        ('"nowhere.csv"', r"curve\.path: no file .*nowhere\.csv"),
    ],
)
def test_path_mistakes_get_advice(scenario_file, saved, written, advice):
    saved(SCENARIO.replace('"données/curve.csv"', written), "case.toml")
    with pytest.raises(InputError, match=advice):
        load_market(spcli.load(scenario_file))


def test_round_trips_and_later_relative_paths(scenario_file, saved):
    scenario = spcli.load(scenario_file)
    assert Scenario.from_dict(scenario.to_dict(), scenario.source) == scenario
    saved(samples.xtbml(), "other.xml")
    assert samples.deaths(load_market(scenario.updated({"mortality.table": "other.xml"}))).tolist() == samples.SELECT_QX


def test_both_files_problems_come_in_one_report(scenario_file):
    with pytest.raises(InputError, match=r"(?s)curve\.csv: curve\.date.*table\.csv: mortality\.sex"):
        load_market(spcli.load(scenario_file, {"curve.date": "2001-01-01", "mortality.sex": "male"}))


def test_check_shows_what_was_understood(scenario_file):
    scenario = spcli.load(scenario_file)
    columns = understood(scenario, load_market(scenario))
    shown = dict(zip(columns["item"], columns["value"], strict=True))
    assert (shown["curve date"], shown["curve units"]) == ("2025-03-14", "percent")
    assert (shown["mortality source"], shown["mortality units"]) == ("ISTAT life table", "per-thousand")
    assert float(shown["discount factor, year 10"]) == pytest.approx(samples.DISCOUNTS[2], abs=1e-10)


def test_libraries_load_only_when_needed(scenario_file):
    script = """
import sys
from spcli.scenario.loading import load
scenario = load(sys.argv[1])
print("numpy" in sys.modules)
from spcli.market.loading import load_market
load_market(scenario.updated({"curve.kind": "flat", "curve.rate": 0.03, "mortality.table": "istat-2025"}))
print("pyarrow" in sys.modules)
load_market(scenario)
print(any(name in sys.modules for name in ("pandas", "scipy", "openpyxl")))
"""
    run = subprocess.run([sys.executable, "-c", script, scenario_file], capture_output=True, text=True, check=True)
    assert run.stdout.split() == ["False"] * 3
