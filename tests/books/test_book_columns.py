"""Insurers' extracts: their names, dates, counts and products. Each refusal's advice is followed to the right value."""

import datetime
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from books.extracts import FAULTS, TODAY, pasted, read, said, scenario, values, written

import spcli
from spcli.books.book import identifiers, read_book
from spcli.scenario.contract import ContractTerms

OURS = ["policy_id", "issue_age", "term", "elapsed", "contribution", "premium", "fund", "count"]
ROW = "\nA,35,12,4,1200,1380,5200,7"


def refusal(path, *changes):
    with pytest.raises(spcli.InputError) as caught:
        read_book(scenario(*changes), path)
    return caught.value


def test_other_names_are_refused_with_a_mapping_that_works():
    path = FAULTS / "01_book_other_names.csv"
    book = read_book(scenario(pasted(refusal(path))), path)
    expected = [[35, 12, 4000, 4000, 52000], [68, 6, 90000, 90000, 101000]]
    assert values(book, "issue_age", "term", "contribution", "premium", "fund") == expected
    assert "elapsed = 0" in said(book)


def test_a_premium_is_not_set_against_the_scenarios_contribution():
    path = FAULTS / "02_book_premium_only.csv"
    error = refusal(path)
    assert "a premium of 80000 cannot go with the scenario's contribution of 100" in str(error)
    assert values(read_book(scenario(pasted(error)), path), "contribution", "premium") == [[80000, 80000]]


def test_counts_weight_the_totals_and_not_the_rows():
    result = spcli.portfolio(scenario(), FAULTS / "03_book_counts.csv", threads=1)
    assert (result.totals["fund"], result.table.fund.tolist()) == (11000, [220, 220])
    assert result.totals["value"] == pytest.approx(50 * result.table.value[0])


def test_a_guarantee_base_is_the_benefit_base():
    path = FAULTS / "04_book_guarantee_base.csv"
    error = refusal(path)
    assert pasted(error) == {"book": {"columns": {"fund": "account_value", "benefit_base": "guarantee_base"}}}
    assert "contract.premium_term = 1" in str(error)
    single = {"contract.premium_term": 1}
    own = {"issue_age": 58, "contribution": 70000, "premium": 0, "fund": 61000}
    alone = spcli.price(scenario(single, {f"contract.{key}": value for key, value in own.items()}))["MX"]
    assert spcli.portfolio(scenario(single), path, threads=1).table.value[0] == pytest.approx(alone.net_value, abs=1)


def test_common_names_are_read_and_said(tmp_path):
    header = "Policy Number,AgeAtEntry,policy_term,years_in_force,contribution,Annual Premium,account_value,POLS_IF"
    book = read(tmp_path, header + ROW)
    assert values(book, *OURS[1:]) == [[35, 12, 4, 1200, 1380, 5200, 7]] and "account_value as fund" in said(book)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ours, theirs)
        for ours, names in {
            "policy_id": ["id", "Vertrag-Nr"],
            "issue_age": ["Age", "Alter", "età"],
            "term": ["Laufzeit", "durata", "pol_term"],
            "elapsed": ["duration", "dur_if", "ancienneté"],
            "contribution": ["Sparbeitrag", "contributon"],
            "premium": ["premum", "Prime", "gross_prem"],
            "fund": ["AV", "Encours", "unit_value", "controvalore", "Fonds-Guthaben (EUR)"],
            "count": ["weight", "Anzahl", "nb_contrats", "lives"],
        }.items()
        for theirs in names
    ],
)
def test_a_column_that_could_be_ours_is_asked_about(tmp_path, ours, theirs):
    path = written(tmp_path, ",".join(theirs if name == ours else name for name in OURS) + ROW)
    mapping = pasted(refusal(path))
    assert mapping["book"]["columns"] == {ours: theirs}
    assert values(read_book(scenario(mapping), path), *OURS[1:]) == [[35, 12, 4, 1200, 1380, 5200, 7]]


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("contribution,premium,FundValue1,FundValue2", "1200,1380,,5200.5", [3, 1200, 1380, 5200.5]),
        ("contribution,premium,fund_1,fund_2", "1200,1380,200,5000", [3, 1200, 1380, 5200]),
        ("contribution,premium,fund,Restlaufzeit", "1200,1380,900,8.5", [10, 1200, 1380, 900]),
        ("payments_per_year,monthly_premium,fund", "12,250,900", [3, 3000, 3000, 900]),
        ("payments_per_year,Einmalbeitrag,fund", "12,50000,900", [3, 50000, 50000, 900]),
    ],
)
def test_the_advised_mapping_keeps_a_columns_meaning(tmp_path, names, cells, expected):
    path = written(tmp_path, f"policy_id,elapsed,{names}\na,1.5,{cells}")
    book = read_book(scenario(pasted(refusal(path))), path)
    assert values(book, "term", "contribution", "premium", "fund") == [expected]
    assert book.problem_of(0).contract.outline.per_price.any() == ("Einmal" not in names)


def test_a_column_can_be_ignored_as_advised(tmp_path):
    path = written(tmp_path, "policy_id,contribution,loan_count,fund_name,postcode\na,100,3,Growth,20121")
    assert 'ignore = ["loan_count"]' in str(refusal(path))
    book = read_book(scenario({"book.ignore": ["loan_count"]}), path)
    assert values(book, "count") == [[1]] and "not used: fund_name, postcode" in said(book)


@pytest.mark.parametrize(
    ("text", "changes", "words"),
    [
        ("policy_id,c1,c2\na,35,52000", {}, "could be among c1, c2"),
        ("policy_id,premium,fund,x\na,110,500,4", {}, "no elapsed or issue_date, which could be among x"),
        ("policy_id,contribution,premium,x\na,100,110,700", {}, "no fund, which could be among x"),
        ("policy_id,premium,fund,elapsed,x\na,110,500,1,63", {}, "no issue_age, which could be among x"),
        ("policy_id,premium,fund,policy_year\na,110,500,2", {}, "only to within a year"),
        ("policy_id,surrender_charge\na,0.05", {}, "1 less the charge"),
        ("Kennung,Summe1\na,5", {}, "[book.columns]"),
        ("policy_id,account_value,fund_value\na,1,2", {}, "could each be fund"),
        ("policy_id,term\na,3", {"book.columns.fund": "AV"}, "has no column 'AV'"),
        ("policy_id,issue_date\na,2020-01-31", {}, "valuation_date"),
        ("policy_id,issue_date\na,01/02/2026", TODAY, "date_order"),
        ("policy_id,term\na,3", {"book.products.A.term": 4}, "no column product"),
        ("policy_id,term\na,3", {"contract.solve_for": "fund_fee", "contract.premium": 100}, "solve_for"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, text, changes, words):
    assert words in str(refusal(written(tmp_path, text), changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"book.columns.av": "fund"}, 'write fund = "av"'),
        ({"book.columns.fnd": "av"}, "did you mean fund?"),
        ({"book.products.A.trem": 3}, "A.trem: unknown key; did you mean term?"),
        ({"book.products.A.guarantee_rate": 2}, "0.02"),
        ({"book.products.A.fund": 2}, "belongs to one policy"),
        ({"book.accuracy": 1}, "1e-4"),
    ],
)
def test_a_bad_book_table_is_refused(changes, words):
    with pytest.raises(spcli.InputError) as caught:
        scenario(changes)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("issued", "born", "elapsed", "age"),
    [
        ("2018-12-31", "1968-12-31", 8, 50),
        ("2018-12-31", "1969-01-01", 8, 49),
        ("30.11.2018", "29.02.1960", 8 + 1 / 12 + 1 / 31 / 12, 58),
        ("2026-01-31 00:00:00", "19800615", 11 / 12, 45),
        ("16/12/2026", "01/02/1970", 15 / 31 / 12, 56),
        ("43465", "25203", 8, 50),
    ],
)
def test_dates_give_the_duration_and_the_age_last_birthday(tmp_path, issued, born, elapsed, age):
    book = read(tmp_path, f"policy_id,term,premium,fund,issue_date,birth_date\na,20,110,900,{issued},{born}", TODAY)
    assert values(book, "elapsed", "issue_age") == [[round(elapsed, 9), age]]


def test_dates_agree_with_a_calendar():
    from dateutil.relativedelta import relativedelta

    draw, today = np.random.default_rng(1), datetime.date(2027, 2, 28)
    issued = [today - datetime.timedelta(int(days)) for days in draw.integers(0, 7000, 500)]
    born = [day - datetime.timedelta(int(days)) for day, days in zip(issued, draw.integers(0, 25000, 500), strict=True)]
    frame = pd.DataFrame({"policy_id": range(500), "issue_date": issued, "birth_date": born, "fund": 1, "premium": 110})
    book = read_book(scenario({"book.valuation_date": today, "contract.term": 20}), frame)
    gaps = [relativedelta(today, day) for day in issued]
    assert np.floor(book.elapsed * 12 + 1e-9).tolist() == [12 * gap.years + gap.months for gap in gaps]
    assert book.issue_age.tolist() == [relativedelta(*days).years for days in zip(issued, born, strict=True)]


def test_other_forms_of_a_key(tmp_path):
    header = "policy_id,attained_age,elapsed_months,term_months,payments_per_year,contribution_per_payment,"
    book = read(tmp_path, header + "premium_per_payment,fund\na,44,54,120,Monthly,100,115,6000")
    assert values(book, *OURS[1:6]) == [[40, 10, 4.5, 1200, 1380]] and book.designs[0].payments_per_year == 12
    book = read(tmp_path, "policy_id,issue_date,maturity_date,premium,fund\na,2020-07-01,2035-06-30,110,900", TODAY)
    assert values(book, "term") == [[15]]


def test_one_of_our_names_can_be_mapped_to_another_form(tmp_path):
    mapping = {"book.columns": {"elapsed_months": "elapsed", "premium_per_payment": "premium"}}
    book = read(tmp_path, "policy_id,elapsed,premium,fund,payments_per_year\na,18,27.5,160,4", mapping)
    assert values(book, "elapsed", "premium") == [[1.5, 110]]


def test_sexes_in_words_and_codes(tmp_path):
    book = read(tmp_path, "policy_id,sex\na,1\nb,2\nc,weiblich\nd,U", {"book.sexes": {"1": "male", "2": "female"}})
    sexes = [book.markets[place].inputs["mortality"]["sex"] for place in book.market]
    assert sexes == ["male", "female", "female", "all"]


def test_each_policy_has_the_life_table_of_its_generation(tmp_path):
    improving = {"mortality": {"qx_by_age": [0.01] * 60, "first_age": 30}, "contract.premium": 110}
    improving["mortality.improvement"] = {"base_year": 2000, "rate": 0.02}

    def first_years(book):
        """The calendar year that each policy's first q belongs to."""
        tables = [book.markets[place].life_table for place in book.market]
        qx = [table.death_probabilities(age, 1)[0] for table, age in zip(tables, book.issue_age, strict=True)]
        return (2000 + np.log(np.array(qx) / 0.01) / np.log(0.98)).round(6).tolist()

    dated = "policy_id,issue_date,birth_date,fund\na,2025-06-30,1970-01-01,200\nb,2025-06-30,1980-12-01,200"
    assert first_years(read(tmp_path, dated, improving, TODAY)) == [2025, 2024]
    aged = "policy_id,issue_age,elapsed,fund\na,40,1.2,200\nb,60,2.2,200"
    assert first_years(book := read(tmp_path, aged, improving, TODAY)) == [2025, 2024] and "birth year" in said(book)
    assert "valuation_date" in str(refusal(written(tmp_path, aged), improving, {"mortality.birth_year": 1976}))


def test_a_book_brings_the_sexes_that_a_life_file_asks_for(cli, tmp_path):
    (tmp_path / "life.csv").write_text("age,male,female\n" + "".join(f"{age},0.02,0.01\n" for age in range(40, 60)))
    table = ["--set", f"mortality.table={tmp_path / 'life.csv'}"]
    assert cli("check", FAULTS / "s.toml", written(tmp_path, "policy_id,sex\na,M\nb,F"), *table).status == 0
    assert "mortality.sex" in cli("check", FAULTS / "s.toml", written(tmp_path, "policy_id\na"), *table).err


def test_bad_rows_fail_alone(tmp_path):
    rows = {
        "a,2025-06-30,1970-01-01,1.5,M,A,2": None,
        "b,2027-06-30,1970-01-01,,M,A,2": "column issue_date: 2027-06-30 is after",
        "c,2025-02-30,1970-01-01,,M,A,2": "column issue_date: '2025-02-30' is not a date",
        "d,2020-06-30,1970-01-01,,M,A,2": "has run out",
        "e,2025-06-30,2026-01-01,,M,A,2": "column birth_date: gives an age at issue of -1",
        "f,2025-06-30,1970-01-01,2.5,M,A,2": "disagree on elapsed",
        "g,2025-06-30,1970-01-01,,9,A,2": "column sex",
        "h,2025-06-30,1970-01-01,,M,B,2": "column product: 'B' is not among A",
        "i,2025-06-30,1970-01-01,,M,A,-2": "column count",
        "j,2025-06-30,1970-01-01,,M,A,": "column count: the cell is empty",
        "Total,2025-06-30,1970-01-01,,M,A,2": "a row of totals",
    }
    header = "policy_id,issue_date,birth_date,elapsed,sex,product,count,premium,fund\n"
    book = read(tmp_path, header + "".join(f"{row},110,200\n" for row in rows), TODAY, {"book.products.A.term": 3})
    assert sorted(book.failures) == list(range(1, len(rows)))
    for row, words in list(enumerate(rows.values()))[1:]:
        assert f"line {row + 2}" in book.failures[row] and words in book.failures[row]


def test_a_cell_comes_before_its_product_and_that_before_the_scenario(tmp_path):
    products = {"book.products": {"A": {"guarantee_rate": 0.01, "term": 5, "surrender": "NS"}, "B": {}}}
    book = read(tmp_path, "policy_id,product,guarantee_rate\na,A,2%\nb,a,\nc,B,\nd,,", products)
    assert [book.designs[place].guarantee_rate for place in book.design] == [0.02, 0.01, 0, 0]
    assert values(book, "term", "kind") == [[5, 0], [5, 0], [3, 3], [3, 3]]


EVERY_KEY = {
    "term": 6,
    "issue_age": 61,
    "contribution": [2500.0, 1000.0],
    "premium": 2700.0,
    "elapsed": 2.25,
    "fund": 3900.0,
    "benefit_base": 4100.0,
    "premium_term": 2,
    "guarantee_rate": 0.01,
    "surrender": "MX",
    "surrender_guarantee_rate": 0.005,
    "surrender_fraction": [0.9, 0.95, 0.97, 0.98],
    "guarantee_level": 0.95,
    "death_guarantee_level": 1.1,
    "maturity_guarantee_level": 1.05,
    "fund_fee": 0.01,
    "solve_for": "premium",
    "payments_per_year": 2,
    "surrenders_per_year": 2,
    "death_benefit_paid": "immediate",
    "lapse_rate": [0.05, 0.04],
    "lapse_multiplier": [[0.8, 0.5], [1.2, 1.5]],
    "optimal_share": 0.5,
    "expense": 30.0,
    "expense_inflation": 0.02,
    "premium_expense": 0.03,
    "ratchet_every": 2,
    "withdrawal_rate": 0.04,
    "withdrawals_per_year": 2,
    "withdrawals_from": 4,
}


@pytest.mark.parametrize("as_product", [False, True], ids=["columns", "product"])
def test_every_contract_key_reaches_the_valuation(as_product):
    assert EVERY_KEY.keys() == ContractTerms.model_fields.keys()
    own = ("elapsed", "fund", "benefit_base") if as_product else EVERY_KEY
    columns = {"policy_id": ["a"], "product": ["P"]} | {key: [EVERY_KEY[key]] for key in own}
    columns |= {} if as_product else {"lapse_multiplier": [json.dumps(EVERY_KEY["lapse_multiplier"])]}
    product = {"book.products.P": {key: value for key, value in EVERY_KEY.items() if key not in own}}
    row = spcli.portfolio(scenario(product), pa.table(columns), threads=1).table.iloc[0]
    alone = spcli.price(scenario({"contract": EVERY_KEY}))["MX"]
    assert row.error is None or pd.isna(row.error)
    assert row.value == pytest.approx(alone.net_value, abs=0.1)


def test_a_limit_that_time_lifts_fails_only_the_young_policies(tmp_path):
    rows = "".join(f"{elapsed},{elapsed},110,300\n" for elapsed in (3.5, 0.5, 2, 1.99, 2.5))
    terms = {"contract.term": 6, "contract.premium_term": 3, "book.products.R.ratchet_every": 1}
    book = read(tmp_path, "policy_id,elapsed,premium,fund,product\n" + rows.replace("\n", ",R\n"), terms)
    assert sorted(book.failures) == [1, 3]


def test_tables_in_memory_are_read_as_files_are(tmp_path):
    frame = pd.DataFrame(
        {
            "issue_date": pd.to_datetime(["2025-12-31", "2026-12-31"]),
            "contribution": [[1200.5, 600.25], [50.0]],
            "premium": [1300, np.nan],
            "fund": [2000.125, None],
        },
        index=pd.Index(["007", "8"], name="policy_id"),
    )
    frame.to_parquet(tmp_path / "book.parquet")
    for source in (frame, pa.Table.from_pandas(frame), tmp_path / "book.parquet"):
        book = read_book(scenario(TODAY), source)
        assert values(book, "elapsed", "contribution", "fund") == [[1, 1200.5, 2000.125], [0, 50, None]]
        assert identifiers(book).to_pylist() == ["007", "8"]


def test_policies_that_differ_in_age_dates_and_size_share_a_design():
    draw, count = np.random.default_rng(0), 5000
    amounts = draw.uniform(100, 9000, count).round(2)
    columns = {"policy_id": np.arange(count), "issue_age": draw.integers(20, 70, count), "fund": 2 * amounts}
    columns |= {"elapsed": draw.uniform(0.1, 2.9, count), "contribution": [[amount] for amount in amounts]}
    book = read_book(scenario(), pa.table(columns))
    assert (len(book.designs), book.failures) == (1, {}) and (book.contribution == amounts).all()


def test_check_shows_the_columns_the_totals_and_every_bad_row(cli, tmp_path):
    text = (FAULTS / "03_book_counts.csv").read_text() + "".join(f"x{n},50,3,9,100,105,220,1\n" for n in range(70))
    finished = cli("check", FAULTS / "s.toml", written(tmp_path, text))
    assert finished.status == 1 and finished.err.count("has run out") == 70
    lines = [" ".join(line.split()) for line in finished.out.splitlines()]
    assert {"policy_count count 10 to 40 0", "policies 50", "total fund 11,000.00"} <= set(lines)
    items = json.loads(cli("check", FAULTS / "s.toml", "book.csv", "--format", "json").out)
    items = {item["item"]: item["value"] for item in items}
    assert (items["book total premium"], items["book failed rows"]) == ("5250", "70")
    assert not (tmp_path / "outputs").exists()
