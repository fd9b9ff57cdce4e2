"""Wherever a book, a sweep or --set meets the scenario's value, the result is right, said or refused."""

import pandas as pd
import pytest
from books.extracts import FAULTS, TODAY, read, said, scenario, values
from helpers import sets

import spcli
from spcli.books.book import read_book

IN_FORCE = {"contract.elapsed": 2, "contract.fund": 210.0, "contract.premium": 115.0}


def valued(name, *changes):
    return spcli.portfolio(scenario(*changes, name="bs.toml"), FAULTS / name, threads=1)


@pytest.mark.parametrize(
    "command",
    [
        ["portfolio", FAULTS / "ages.csv"],
        ["check", FAULTS / "ages.csv"],
        ["sweep", "--grid", "contract.issue_age=25,75"],
        ["price", *sets("contract.issue_age=25")],
    ],
    ids=lambda command: command[0],
)
def test_ages_need_a_life_table_in_every_command(cli, command):
    finished = cli(command[0], FAULTS / "bs.toml", *command[1:])
    assert finished.status == 2 and 'state table = "none"' in finished.err


def test_an_age_set_later_needs_a_life_table_too():
    with pytest.raises(spcli.InputError, match="needs a life table"):
        scenario(name="bs.toml").updated({"contract.term": 5}).updated({"contract.issue_age": 25})


def test_ages_are_accepted_once_no_mortality_is_stated():
    young, old = valued("ages.csv", {"mortality.table": "none"}).table.value
    assert young == old


def test_a_book_or_a_sweep_brings_the_ages_that_the_scenario_lacks():
    table = {"mortality.table": "istat-2025"}
    state = {"contract.elapsed": 5, "contract.fund": 300, "contract.premium": 115}
    alone = [
        spcli.price(scenario(table, state, {"contract.issue_age": age, "mortality.sex": sex}, name="bs.toml"))["MX"]
        for age, sex in ((25, "female"), (75, "male"))
    ]
    assert valued("ages.csv", table).table.value.tolist() == pytest.approx([q.net_value for q in alone], abs=0.02)
    swept = scenario(table, state, {"mortality.sex": "male", "sweep": {"contract.issue_age": [75]}}, name="bs.toml")
    assert spcli.sweep(swept, threads=1).table.net_value[0] == pytest.approx(alone[1].net_value, abs=1e-3)
    with pytest.raises(spcli.InputError, match="no column issue_age"):
        valued("newbiz.csv", table)


def test_the_scenarios_state_does_not_leak_into_new_business():
    state = {"contract.elapsed": 8, "contract.fund": 1000, "contract.premium": 115}
    assert valued("newbiz.csv", state).table.value[0] == pytest.approx(690.05, abs=0.02)


def test_a_cell_that_scales_a_schedule_is_said():
    result = valued("regular.csv", {"contract.contribution": [100.0]})
    assert result.table.value[0] == pytest.approx(600.52, abs=0.01)
    assert any("scales that list" in warning for warning in result.warnings)


def test_a_comma_that_may_be_decimal_fails_its_row():
    table = valued("comma.csv").table
    assert "ambiguous" in table.error[0] and table.value[1] == pytest.approx(1469.69, abs=0.02)


def test_a_date_within_an_hour_is_that_date():
    assert valued("rounded.csv").table.value.tolist() == pytest.approx([11131.65] * 2, abs=0.1)


@pytest.mark.parametrize(
    ("separator", "cell", "premium", "schedule"),
    [
        (",", '"[100,50]"', "110", (100, 50)),
        (",", '"[100,100,100]"', "110.5", (100, 100, 100)),
        (";", "[100, 50]", "110,5", (100, 50)),
        (";", "[100,50]", "110.5", (100, 50)),
        (";", '"[100,5; 50,25]"', "110,5", (100.5, 50.25)),
        (";", "[100.5]", "110,5", (100.5,)),
        (";", "[100,50]", "110", None),
        (";", "[100,5, 50]", "110,5", None),
        (",", '"[1,200]"', "1300", None),
        (",", '"[12,000]"', "13000", None),
        (",", '"[12,500]"', '"13,750.00"', None),
        (",", '"[12,500, 600]"', "13750", None),
    ],
)
def test_commas_in_lists(tmp_path, separator, cell, premium, schedule):
    lines = ["policy_id", "contribution", "premium"], ["a", cell, premium]
    book = read(tmp_path, "\n".join(map(separator.join, lines)))
    if schedule is None:
        assert "ambiguous" in book.failures[0]
    else:
        assert [share * book.contribution[0] / 100 for share in book.designs[0].contribution] == pytest.approx(schedule)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("policy_id,fund\na,\nb,300", [[0, None], [2, 300]]),
        ("policy_id,elapsed\na,0\nb,2", [[0, None], [2, 210]]),
        ("policy_id,fund,elapsed\na,,\nb,300,1", [[0, None], [1, 300]]),
    ],
)
def test_the_scenarios_state_goes_only_to_its_own_policy(tmp_path, text, expected):
    assert values(read(tmp_path, text, IN_FORCE), "elapsed", "fund") == expected


@pytest.mark.parametrize(
    ("text", "changes", "failure"),
    [
        ("policy_id,elapsed\na,1", IN_FORCE, "column fund: missing"),
        ("policy_id,contribution,premium\na,1200,1380", IN_FORCE, "that of another policy"),
        ("policy_id,elapsed,fund\na,2,", IN_FORCE, "column fund: missing"),
        ("policy_id,contribution\na,1200", {"contract.premium": 115}, "premium of 115 cannot go with"),
        ("policy_id,contribution,premium\na,,1380", {}, "column contribution: missing"),
        ("policy_id,premium,fund\na,110,0", {}, "for new business, leave the cell empty"),
    ],
)
def test_another_policys_amounts_never_stand_in(tmp_path, text, changes, failure):
    assert failure in read(tmp_path, text, changes).failures[0]


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        ("policy_id,premium\na,110", {}, "issue_age = 50, term = 3, contribution = 100"),
        ("policy_id,premium,fund\na,110,250", {}, "elapsed = 0"),
        ("policy_id,term\na,3", IN_FORCE, "elapsed = 2, fund = 210, premium = 115"),
        ("policy_id,term,lapse_rate\na,3,\nb,3,0.1", {}, "column lapse_rate is empty in 1 rows"),
        ("policy_id,contribution,premium\na,1200,115", {}, "both must be yearly totals"),
        ("policy_id,issue_age\na,40", {"mortality.qx": [0.01] * 3}, "column issue_age has no effect"),
        ("policy_id,elapsed,fund,premium_term,ratchet_every\na,2,90,1,1\nb,0.5,90,1,1", {}, "past ratchets"),
        ("policy_id,term\na,30", {"curve": {"kind": "zero", "maturities": [5], "rates": [0.03]}}, "on to year 30"),
    ],
)
def test_what_stands_in_is_said(tmp_path, text, changes, words):
    assert words in said(read(tmp_path, text, changes))


def test_a_curve_of_another_day_is_said(tmp_path):
    (tmp_path / "curve.csv").write_text("date,1Y,5Y\n2026-06-30,2%,3%\n")
    curve = {"curve": {"kind": "file", "path": tmp_path / "curve.csv", "compounding": "annual"}}
    assert "the curve is that of 2026-06-30" in said(read(tmp_path, "policy_id\na", curve, TODAY))


def test_a_complete_book_has_nothing_to_say():
    assert read_book(scenario({"contract.term": 20}), FAULTS / "ages.csv").warnings == []


@pytest.mark.parametrize("command", [["check", FAULTS / "ages.csv"], ["sweep", "--grid", "contract.term=1,2"]])
def test_an_overruled_set_is_said(cli, command):
    finished = cli(command[0], FAULTS / "s.toml", *command[1:], *sets("contract.term=7"), "--threads", 1)
    assert finished.status == 0 and "--set contract.term has no effect" in finished.err


def test_a_sweep_reports_what_is_solved_for(cli):
    single = ["contract.term=10", "contract.premium_term=1", "contract.premium=100", "contract.solve_for=fund_fee"]
    single += ["contract.guarantee_rate=0", "contract.surrender=NS"]
    finished = cli("sweep", FAULTS / "bs.toml", *sets(*single), "--grid", "curve.rate=0.03,0.05", "--threads", 1)
    assert "fund fee" in finished.out and "0.015800" in finished.out
    assert pd.read_parquet("outputs/bs/sweep.parquet").fund_fee[0] == pytest.approx(0.0158003, abs=1e-6)


def test_a_sweep_has_the_time_step_error_of_price():
    lattice = {"numerics.engine": "singular-point", "numerics.steps_per_year": 4}
    swept = spcli.sweep(scenario(lattice, {"sweep": {"contract.term": [3]}}), threads=1).table
    error = spcli.price(scenario(lattice))["MX"].time_step_error
    assert abs(error) > 1e-3 and swept.time_step_error[0] == pytest.approx(error, rel=0.01)


def test_a_swept_key_with_no_effect_is_said():
    swept = {"mortality.table": "none", "sweep": {"contract.issue_age": [25, 75], "contract.term": [1, 2]}}
    (warning,) = spcli.sweep(scenario(swept), threads=1).warnings
    assert warning.startswith("contract.issue_age has no effect")


@pytest.mark.parametrize(
    ("grids", "words"),
    [(["contract.guarantee_rate=0,02"], "with a point"), (["contract.term=1", "contract.term=2"], "twice")],
)
def test_a_doubtful_grid_is_refused(cli, grids, words):
    finished = cli("sweep", FAULTS / "s.toml", *(part for grid in grids for part in ("--grid", grid)))
    assert finished.status == 2 and words in finished.err
