"""Made-up look-alikes of public files that were once misread or refused, each with its right value."""

import datetime
import math
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import QuantLib as ql
import xlwt
from books.extracts import pasted
from numpy.testing import assert_allclose
from reading import kinds
from reading.samples import as_text, read_table
from reading.test_quote_files import SPOT, forward, options, price

import spcli
from spcli.books.book import read_book
from spcli.calibration.screening import screened_swaptions
from spcli.errors import InputError
from spcli.market.loading import load_market

FILES = Path(__file__).parent / "faults"
HESTON = [0.04, 2, 0.04, 0.5, -0.7]
NO_DEATH_GUARANTEE = {"contract.death_guarantee_level": 0}
HEADER, POLICY = "policy_id,issue_age,term,elapsed,contribution,premium,fund", "50,10,5,1200,1300,7000"


def loaded(keys, name="s.toml"):
    return spcli.load(FILES / name, keys)


def refusal(work, *arguments, **keys):
    with pytest.raises(InputError) as caught:
        work(*arguments, **keys)
    return caught.value


def fitted(file, **keys):
    terms = {"quotes": str(FILES / file), "spot": 100, **keys}
    return spcli.calibrate(loaded({"calibration.equity": terms, "calibration.starts": 2}), threads=1)


def swaptions(file, **keys):
    scenario = loaded({"calibration.rate": {"quotes": file, **keys}})
    quotes = screened_swaptions(FILES / file, scenario.calibration.rate, load_market(scenario).curve)
    return dict(zip(zip(quotes.expiry, quotes.tenor, strict=True), 1e4 * quotes.vol, strict=True)), quotes.notes


def third_year(file, **keys):
    curve = {"kind": "file", "path": str(FILES / file), "compounding": "annual", **keys}
    return load_market(loaded({"curve": curve})).curve.discount(3)


def survival(file, age=50, **keys):
    market = load_market(loaded({"mortality": {"table": str(FILES / file), **keys}}))
    return np.prod(1 - market.life_table.death_probabilities(age, 3))


def improved(base, scale, **keys):
    return survival(base, birth_year=1990, improvement={"table": str(FILES / scale), "base_year": 2020, **keys})


def valued(file, keys=None, name="va.toml"):
    return spcli.portfolio(loaded(keys or {}, name), FILES / file, threads=1)


def test_strikes_in_thousandths():
    assert "units.strike = 0.001" in str(refusal(fitted, "strikes_in_thousandths.csv", spot=4000))
    result = fitted("strikes_in_thousandths.csv", spot=4000, units={"strike": 0.001})
    assert_allclose(result.table.value, HESTON, rtol=2e-3)


@pytest.mark.parametrize("pairs", [True, False], ids=["by parity", "by their volatilities"])
def test_prices_ten_times_too_small(saved, pairs):
    header, *rows = (line.split(",") for line in (FILES / "strikes_in_thousandths.csv").read_text().splitlines())
    rows = [row for row in rows if pairs or (row[2] == "P") == (int(row[3]) <= 4e6)]
    path = saved(as_text([header, *([*row[:3], int(row[3]) / 1000, *np.double(row[4:]) / 10] for row in rows)]))
    assert "units.price" in str(refusal(fitted, path, spot=4000))
    assert_allclose(fitted(path, spot=4000, units={"price": 10}).table.value, HESTON, rtol=5e-3)


@pytest.mark.parametrize("file", ["no_bid.csv", "zero_vols.csv"])
def test_filler_volatilities_are_not_fitted(file):
    assert_allclose(fitted(file).table.value, HESTON, rtol=2e-3)


def test_a_years_century_follows_from_what_the_date_is(saved):
    quotes = options(FILES / "two_digit_expiries.csv", spot=100, date="2025-06-01")
    assert quotes.used.sum() == 12 and quotes.expiry.max() == pytest.approx(2028 / 365)
    assert valued("two_digit_years.csv", {"book.date_order": "day-first"}).totals["value"] == pytest.approx(
        50_051.61, abs=0.05
    )
    path = saved("policy_id,birth_date,issue_date,maturity_date,fund\nA,15/01/45,01/06/99,01/06/49,100")
    book = read_book(loaded({"mortality.table": "istat-2025"}, "va.toml"), path)
    assert (book.issue_age[0], book.elapsed[0], book.term[0]) == (54, 26, 50)


def test_blacks_volatilities_are_asked_about_and_converted():
    assert "calibration.rate.units" in str(refusal(swaptions, "black_vols.csv"))
    assert swaptions("black_vols.csv", units="percent", quoted="black")[0][5, 5] == pytest.approx(63.7, abs=0.05)


def test_the_axis_that_a_corner_names_is_said(saved):
    vols, notes = swaptions("tenor_in_corner.csv")
    assert vols[5, 2] == pytest.approx(71.6) and "taken for one tenor" in notes[0] and "columns.expiry = 1" in notes[0]
    assert swaptions("tenor_in_corner.csv", columns={"expiry": 1})[0][2, 5] == pytest.approx(71.6)
    assert swaptions(str(saved("Tenor,2Y,10Y\n6M,80,70\n5Y,75,65")))[0][0.5, 10] == pytest.approx(70)
    assert swaptions("expiry_last.csv")[0][2, 10] == pytest.approx(61.1)


@pytest.mark.parametrize(
    ("file", "asked", "keys", "discount"),
    [
        ("overnight_swaps.csv", "curve.quoted", {"quoted": "par"}, 0.8356100),
        ("swaps_by_product.csv", "curve.quoted", {"quoted": "par"}, 0.8356100),
        ("low_percent.csv", "curve.units", {"units": "percent"}, 0.9988**-3),
        ("stacked_curves.csv", "curve.where.scenario", {"where": {"scenario": "CENTRAL"}}, 0.9151417),
        ("bar_in_names.csv", None, {}, 0.9151417),
    ],
)
def test_curves(file, asked, keys, discount):
    assert not asked or asked in str(refusal(third_year, file))
    assert third_year(file, **keys) == pytest.approx(discount, abs=5e-8)


def test_a_cell_that_every_row_repeats_counts_as_a_heading(saved):
    assert third_year(saved("maturity,rate,unit\n1,0.02,%\n3,0.03,%")) == pytest.approx(1.0003**-3)
    assert third_year(saved("maturity,rate,spread,spread unit\n3,0.03,10,bp", "spread.csv")) == pytest.approx(1.03**-3)
    path = saved("maturity,rate,basis\n1,0.02,continuous\n3,0.03,continuous", "other.csv")
    assert "the file says continuous" in str(refusal(third_year, path))


def test_swaps_that_pay_act_360_agree_with_quantlib():
    years, rates = [1, 2, 5, 10, 20], [0.045, 0.042, 0.039, 0.0395, 0.04]
    curve = {"kind": "zero", "maturities": years, "rates": rates, "quoted": "par", "day_count": "Act/360"}
    ours, today = load_market(loaded({"curve": curve})).curve, ql.Date(15, 1, 2030)
    ql.Settings.instance().evaluationDate = today
    helpers = [
        ql.FixedRateBondHelper(
            ql.QuoteHandle(ql.SimpleQuote(100)),
            0,
            100,
            ql.Schedule([today + 365 * year for year in range(count + 1)]),
            [rate],
            ql.Actual360(),
            ql.Unadjusted,
        )
        for count, rate in zip(years, rates, strict=True)
    ]
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    assert ours.discount(20) == pytest.approx(theirs.discount(20.0), abs=1e-8)


def test_the_treasurys_par_yields_pay_half_yearly(saved):
    numbers, said = kinds.curve(saved("Date,1 Yr,2 Yr,3 Yr\n03/14/2025,4,4,4"), {"curve.quoted": "par"})
    assert numbers[2] == pytest.approx(1.02**-6) and "half-yearly" in str(said)


def test_a_trend_below_zero_is_asked_about():
    assert "by its sign" in str(refusal(improved, "trend.csv", "trend.csv", compounding="continuous"))
    answer = improved("trend.csv", "trend.csv", compounding="continuous", quoted="change")
    assert answer == pytest.approx(0.990201, abs=5e-7)


@pytest.mark.parametrize("name", ["2022+", "2022 and later", "ab 2022", ">2021", "2022-2060", "Ultimate"])
def test_an_open_ended_last_column_holds_for_later_years(saved, name):
    path = saved((FILES / "open_ended_scale.csv").read_text().replace("2022+", name))
    assert improved("base_table.csv", path) == pytest.approx(0.987870, abs=5e-7)


def test_life_tables():
    assert 'such as mortality.select_ages = "attained"' in str(refusal(survival, "typed_select.csv"))
    assert survival("typed_select.csv", select_ages="attained") == pytest.approx(0.985561, abs=5e-7)
    assert survival("negative_ages.csv", 0) == pytest.approx(0.996995, abs=5e-7)
    assert survival("two_blocks.csv") == pytest.approx(0.985074, abs=5e-7)


def test_a_table_by_nearest_birthday_asks_for_the_age_basis():
    keys = {"mortality.table": str(FILES / "nearest_table.csv"), **NO_DEATH_GUARANTEE}
    assert "mortality.age_basis" in str(refusal(valued, "nearest_book.csv", keys))
    for basis, value in (("nearest", 929.56), ("last", 931.43)):
        assert valued("nearest_book.csv", keys | {"mortality.age_basis": basis}).totals["value"] == pytest.approx(
            value, abs=0.01
        )


@pytest.mark.parametrize(
    ("file", "columns", "total", "value"),
    [
        ("base_fee.csv", {"benefit_base": "gbAmt"}, "guarantee_cost", 43_837.57),
        ("fund_rate.csv", {"fund": "uf_init", "count": "pols_if_init"}, "value", 139_500.46),
    ],
)
def test_only_columns_of_the_right_size_are_offered(file, columns, total, value):
    mapping = pasted(refusal(valued, file))
    assert mapping["book"]["columns"] == columns
    assert valued(file, mapping).totals[total] == pytest.approx(value, abs=0.2)


def test_a_share_is_not_offered_for_the_contribution():
    book = read_book(loaded({"contract.term": 10, "contract.premium_term": 1}), FILES / "allocation.csv")
    assert not book.failures and "contribution" not in book.columns


def test_ended_policies_are_refused_or_left_out():
    assert "column status" in str(refusal(valued, "status.csv"))
    result = valued("status.csv", {"book.where.status": ["Active"]})
    assert result.totals["value"] == pytest.approx(1103.97, abs=0.01) and "leaves out 2 of 3" in str(result.warnings)


@pytest.mark.parametrize(
    ("name", "cells", "is_refused"),
    [
        ("pol_sts", "IF,LP", True),
        ("STATUS_CD", "1,9", True),
        ("in_force", "Y,N", True),
        ("cause", ",Death", True),
        ("date_of_death", ",20240308", True),
        ("status", "IF,PU", False),
        ("smoker_status", "N,S", False),
        ("style", "Active,Passive", False),
        ("fund_name", "Active Growth,Closed Bond", False),
        ("note", ",claim pending", False),
        ("agent_status", "Active,Terminated", False),
        ("last_claim_date", ",2020-01-01", False),
        ("rider", "death,income", False),
        ("cut_off_date", "2024-12-31,2024-12-31", False),
        ("term_date", "2035-01-01,2036-01-01", False),
    ],
)
def test_what_may_mark_an_ended_policy(saved, name, cells, is_refused):
    path = saved(f"{name},{HEADER}\n" + "".join(f"{cell},{n},{POLICY}\n" for n, cell in enumerate(cells.split(","))))
    if is_refused:
        assert f"column {name}" in str(refusal(read_book, loaded({}, "va.toml"), path))
    else:
        assert read_book(loaded({}, "va.toml"), path).valid.all()


def test_a_formula_that_was_never_calculated(tmp_path):
    keys = {"book.ignore": ["units", "unit_price"]}
    book, sheet = xlwt.Workbook(), openpyxl.load_workbook(FILES / "uncalculated.xlsx").active
    old = book.add_sheet("Book")
    for (row, column), cell in np.ndenumerate(np.array(list(sheet.values), object)):
        old.write(row, column, xlwt.Formula(cell[1:]) if str(cell).startswith("=") else cell)
    book.save(tmp_path / "old.xls")
    for path in (FILES / "uncalculated.xlsx", tmp_path / "old.xls"):
        assert "has no saved result" in read_book(loaded(keys, "va.toml"), path).failures[0]
    sheet["F2"] = 42_000
    sheet.parent.save(tmp_path / "calculated.xlsx")
    assert valued(tmp_path / "calculated.xlsx", keys).totals["value"] == pytest.approx(50_051.61, abs=0.05)


@pytest.mark.parametrize(
    ("file", "value", "failed", "words"),
    [
        ("subtotal.csv", 17_105, 1, "a row of totals"),
        ("trailer.csv", 8553, 1, "stands alone"),
        ("unit_in_heading.csv", 8938, 0, "read in percent"),
        ("zero_premium.csv", 13_333, 0, "the premium is 0"),
        ("ditto.csv", 4 * 8552.7, 0, "note"),
        ("repeated_id.csv", 0, 2, "repeats that of"),
    ],
)
def test_rows_and_headings_of_books(file, value, failed, words):
    result = valued(file, name="mx.toml")
    assert (result.totals["value"], result.totals["failed"]) == (pytest.approx(value, abs=1), failed)
    assert words in str(result.warnings)


@pytest.mark.parametrize("place", range(1, 5))
@pytest.mark.parametrize(
    "row", ["Total général,,,,{},{},{}", "Total,,,,,,{2}", "Yhteensä,,,,{},{},{}", "TRAILER,2,,,,,", "(2 rows),,,,,,"]
)
def test_a_total_or_a_trailer_fails_wherever_it_stands(saved, row, place):
    lines = [HEADER, *(f"{name},{POLICY}" for name in "abc")]
    lines.insert(place, row.format(*(amount * (place - 1 or 3) for amount in (1200, 1300, 7000))))
    assert list(read_book(loaded({}, "mx.toml"), saved("\n".join(lines))).failures) == [place - 1]


def test_new_business_with_round_premiums_is_no_total(saved):
    path = saved(f"{HEADER}\n1,{POLICY}\n2,{POLICY}\n3,50,10,,2400,2600,\n4,50,10,,2400,2600,\nnew,50,10,,1200,1300,")
    assert read_book(loaded({}, "mx.toml"), path).valid.all()


def test_a_nominal_contribution_that_is_no_longer_paid_is_not_out_of_scale(saved):
    path = saved(
        "policy_id,elapsed,contribution,fund,benefit_base\n" + "".join(f"{n},5,1,4{n}000,50000\n" for n in range(4))
    )
    book = read_book(loaded({}, "va.toml"), path)
    assert book.valid.all() and "times the" not in str(book.warnings)


def test_basis_points_in_a_heading(saved):
    book = read_book(loaded({}, "mx.toml"), saved(f"{HEADER},fund_fee (bp)\na,{POLICY},150"))
    assert book.designs[0].fund_fee == pytest.approx(0.015)


def test_ages_already_lived_need_no_rates():
    keys = {"mortality.table": str(FILES / "lived_cohort.csv"), **NO_DEATH_GUARANTEE}
    assert valued("lived_book.csv", keys).totals["value"] == pytest.approx(897.58, abs=0.01)


@pytest.mark.parametrize("accuracy", [None, 1e-4])
def test_policies_of_other_ages_and_durations_share_a_table_that_starts_late(saved, accuracy):
    rows = ["44,7.5", "44,6.25", "52,0.5", "47,3"]
    path = saved(
        "policy_id,issue_age,elapsed,fund,benefit_base\n"
        + "".join(f"{n},{row},900,1000\n" for n, row in enumerate(rows))
    )
    values = [
        valued(path, {"mortality": {"qx_by_age": qx, "first_age": age}, "book.accuracy": accuracy}).table.value
        for age, qx in ((50, [0.02] * 15), (40, [0.3] * 10 + [0.02] * 15))
    ]
    assert_allclose(*values, rtol=1e-9, equal_nan=False)


def test_a_fund_of_0_on_the_day_of_issue_is_new_business():
    assert_allclose(valued("zero_fund.csv", name="s.toml").table.value, [701.43, 6842.19], atol=0.02)


def test_a_databases_decimals():
    table = valued("decimals.parquet", {"book.products.7": {}}).table
    assert table.policy_id.tolist() == ["1001", "1002"]
    assert_allclose(table.value, 50_051.61, atol=0.05)


def test_many_wide_pairs_do_not_outvote_the_tight_ones(saved):
    rows = [["expiry", "strike", "type", "bid", "ask"]]
    for strike in range(120, 290, 5):
        half, bias = (0.01, 0) if 185 <= strike <= 215 else (8, 5)
        middles = {"C": price("C", 1, strike) + 9 + bias, "P": price("P", 1, strike) + 9}
        rows += [[1, strike, kind, middle - half, middle + half] for kind, middle in middles.items()]
    assert options(saved(as_text(rows))).forward[0] == pytest.approx(forward(1), abs=0.05)


def american(kind, years, strike):
    """Cox, Ross and Rubinstein's tree, at a rate of 5% and with no dividends."""
    up, growth, sign = math.exp(0.2 * math.sqrt(years / 200)), math.exp(0.05 * years / 200), 1 if kind == "C" else -1
    rise, values = (growth - 1 / up) / (up - 1 / up), np.zeros(202)
    for step in range(200, -1, -1):
        exercised = sign * (SPOT * up ** np.arange(-step, step + 1, 2) - strike)
        values = np.maximum(exercised, (rise * values[1:] + (1 - rise) * values[:-1]) / growth)
    return values[0]


@pytest.mark.parametrize("pricer", [american, price])
def test_american_options_are_told_by_their_parity(saved, pricer):
    rows = [[t, k, pricer("C", t, k), pricer("P", t, k)] for t in (0.5, 1) for k in range(160, 250, 10)]
    notes = options(saved(as_text([["expiry", "strike", "call", "put"], *rows]))).notes
    assert ("look American" in str(notes)) == (pricer is american)


def test_repeated_rows_bring_in_no_quote_in_the_money(saved):
    rows = [[1, strike, kind, price(kind, 1, strike)] for strike in (180, 200, 230) for kind in "CP"]
    quotes = options(saved(as_text([["expiry", "strike", "type", "price"], *rows, *rows])))
    assert quotes.kind[quotes.used].tolist() == ["put", "put", "call"]


@pytest.mark.parametrize(("zone", "day"), [("UTC", "2020-05-31"), ("+02:00", "2020-06-01")])
def test_timestamps_with_a_zone_need_no_database(tmp_path, monkeypatch, zone, day):
    monkeypatch.setattr("spcli.reading.cells.columnar.ZoneInfo", None)
    moment = datetime.datetime(2020, 5, 31, 22, tzinfo=datetime.UTC)
    columns = {"policy_id": ["a"], "issue_date": pa.array([moment], pa.timestamp("us", zone))}
    pq.write_table(pa.table(columns), tmp_path / "book.parquet")
    assert read_table(tmp_path / "book.parquet").text("issue_date")[0][:10] == day


def test_a_very_hidden_sheet_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for sheet, name in ((book.active, "shown"), (book.create_sheet("Cache"), "hidden")):
        sheet.append(["policy_id", "fund"])
        sheet.append([name, 1])
    book["Cache"].sheet_state = "veryHidden"
    book.save(tmp_path / "book.xlsx")
    assert read_table(tmp_path / "book.xlsx").text("policy_id") == ["shown"]


@pytest.mark.parametrize(
    ("read", "header", "row"),
    [(kinds.book, "policy_id,fund", "a,1"), (kinds.curve, "maturity,df", "1,0.9"), (kinds.life, "age,qx", "50,0.01")],
)
def test_limits_are_named(saved, read, header, row):
    more = "".join(f",c{number}" for number in range(4999))
    assert "limit of 5,000" in str(refusal(read, saved(f"{header}{more}\n{row}{',1' * 4999}", "wide.csv"), {}))
    assert "limit is 100 rows" in str(refusal(read, saved("A title\n" * 100 + f"{header}\n{row}"), {}))


@pytest.mark.parametrize(
    ("command", "work", "words"),
    [
        (["price", "s.toml", "--set", "mortality.table={}/negative_ages.csv"], "spcli.pricing.price", "select"),
        (["portfolio", "mx.toml", "{}/unit_in_heading.csv"], "spcli.books.valuation.value_book", "percent"),
        (
            ["calibrate", "s.toml", "--set", "calibration.rate.quotes={}/tenor_in_corner.csv"],
            "spcli.calibration.run.fit_rate",
            "one tenor",
        ),
    ],
    ids=["price", "portfolio", "calibrate"],
)
def test_what_was_understood_is_said_before_the_work(cli, monkeypatch, command, work, words):
    def stop(*arguments, **keys):
        raise InputError("the work began")

    monkeypatch.setattr(work, stop)
    name, scenario, *others = (part.format(FILES) for part in command)
    said = cli(name, FILES / scenario, *others, "--set", "contract.issue_age=0").err
    assert said.index(words) < said.index("the work began")


def test_columns_between_which_nothing_decides_are_left_to_choose(saved):
    error = refusal(valued, saved("policy_id,elapsed,AV,gmdb_base,gmab_base\nA,5,900,1000,1100"))
    assert pasted(error) == {"book": {"columns": {"fund": "AV"}}}
    assert str(error).endswith('\n# choose: benefit_base = "gmdb_base" or "gmab_base"')
