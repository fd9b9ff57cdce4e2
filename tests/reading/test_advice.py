"""Every piece of advice on a file is followed, and every offered mapping pasted, to the right numbers."""

import ast
import inspect
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from books.extracts import pasted
from numpy.testing import assert_allclose
from reading import kinds, test_life_layouts, test_spoiled_files
from reading.life_layouts import SELECT_QX, by_age, by_attained_age
from reading.samples import QX, as_text, as_workbook, q
from reading.test_quote_files import SPOT, price, vol

import spcli
from spcli.errors import InputError
from spcli.scenario.file_keys import FileKeys


class Case(NamedTuple):
    read: Callable
    content: str | bytes
    answers: dict
    """Of someone who knows what the file holds. Each is given only once a message has offered it."""
    expected: list
    keys: dict = {}  # noqa: RUF012


def own(value):
    """An answer that no message can offer, though it names the key."""
    return (value,)


def curve(text, answers, rate=0.03, **keys):
    keys = {f"curve.{key}": value for key, value in {"compounding": "annual", **keys}.items() if value}
    return Case(kinds.curve, text, answers, (1 + rate) ** -np.arange(1.0, 4), keys)


def life(header, cells, answers, expected=QX[:3]):
    return Case(kinds.life, as_text(by_age(header, cells=cells)), answers, expected)


def scale(header, cells, answers, factors=(0.98, 0.98, 0.98), **keys):
    answers, keys = ({f"mortality.improvement.{key}": each[key] for key in each} for each in (answers, keys))
    return Case(kinds.scale, as_text(by_age(header, cells=lambda age: cells)), answers, np.cumprod(factors), keys)


def options(text, answers, expected=((1, 1, 0.2),), **keys):
    answers, keys = ({f"calibration.equity.{key}": each[key] for key in each} for each in (answers, keys))
    return Case(kinds.options, text, answers, expected, keys)


def swaptions(text, answers, expected):
    return Case(kinds.swaptions, text, {f"calibration.rate.{key}": value for key, value in answers.items()}, expected)


def book(names, cells, answers, rate=0.01, **keys):
    text = f"policy_id,issue_age,term,contribution,premium,{names}\n"
    text += "\n".join(f"{number},50,10,1200,1300,{row}" for number, row in enumerate(cells.split()))
    return Case(kinds.book, text, answers, [[50, 10, 5, 1200, 1300, 7000, 0, 1, rate]], keys)


def chain(strike_factor=1, price_factor=1):
    rows = [[1, strike_factor * k, *(price_factor * price(kind, 1, k) for kind in "CP")] for k in (180, 200, 230)]
    return as_text([["expiry", "strike", "call", "put"], *rows])


SMILE = [[1, k / SPOT / math.exp(0.02), vol(1, k)] for k in (180, 200, 230)]
BLACK = math.expm1(0.03) * math.erf(0.2 / math.sqrt(8)) * math.sqrt(2 * math.pi)
FLAT, DATED = "maturity,rate\n1,0.03\n", {"book.valuation_date": "2025-06-01"}
NEAREST = Path(__file__).parent / "faults/nearest_table.csv"
LONG = as_text([["age", "t", "qx"], *([age, t, by_attained_age(age)[t]] for t in range(3) for age in range(45, 60))])
CASES = {
    "compounding": curve(FLAT, {"curve.compounding": "annual"}, compounding=None),
    "par rates, by a note": curve(FLAT, {"curve.quoted": "par"}),
    "act/360": curve(
        "tenor,OIS\n1,0.036\n3,0.036",
        {"curve.quoted": "par", "curve.coupons_per_year": 1, "curve.day_count": "act/360"},
        0.0365,
    ),
    "zero after all": curve("Swap curve\n" + FLAT, {"curve.quoted": "zero"}),
    "low percentages": curve("maturity,rate\n1,-0.12\n3,-0.12", {"curve.units": "percent"}, -0.0012),
    "basis points": curve("maturity,rate\n1,300\n3,300", {"curve.units": "bp"}),
    "far below zero": curve("maturity,rate\n1,-3\n3,-3", {"curve.units": "percent"}, -0.03),
    "months": curve("maturity,rate\n12,3\n36,3\n120,3", {"curve.units.maturity": "months"}),
    "days": curve("maturity,rate\n365,3\n1095,3", {"curve.units.maturity": "days"}),
    "factors called rates": curve(
        as_text([["maturity", "rate"], *([t, 1.03**-t] for t in (1, 2, 3))]),
        {"curve.columns.discount_factor": own("rate")},
        compounding=None,
    ),
    "stacked curves": curve("case,term,rate\nup,1,4\nup,3,4\nbase,1,3\nbase,3,3", {"curve.where.case": "base"}),
    "curves by row": curve("name,1Y,2Y,3Y\nEUR,3,3,3\nUSD,4,4,4", {"curve.where.name": "EUR"}),
    "a converted publisher's file": curve(
        f"years:,1,3\n2025-03-14,{math.log(1.03)},{math.log(1.03)}", {"curve.units": "decimal"}, compounding=None
    ),
    "order of dates": curve("date,term,rate\n03/04/2025,1,3\n04/03/2025,1,4", {"curve.date_order": "day-first"}),
    "dated maturities": curve("maturity,rate\n2026-03-14,3", {"curve.date": own("2025-03-14")}),
    "a late header": curve("Title\n" * 100 + FLAT, {"curve.header_row": own(101)}),
    "unknown names": curve("a,b\n1,3\n3,3", {"curve.maturity_column": "a", "curve.column": "b"}),
    "a sheet": curve(as_workbook(A=[["term", "rate"], [1, 4]], B=[["term", "rate"], [1, 3]]), {"curve.sheet": "B"}),
    **{
        f"life table: {name}": Case(
            kinds.life,
            content,
            {f"mortality.{key}": value for key, value in answers.items()},
            (SELECT_QX if "select" in name else QX)[:3],
        )
        for name, (content, answers) in test_life_layouts.QUESTIONS.items()
    },
    "survival called q": life(["age", "qx"], lambda age: [1 - q(age)], {"mortality.values": "px"}),
    "a wrong column": life(["age", "qx"], lambda age: [q(age)], {"mortality.column": 2})._replace(
        keys={"mortality.column": "q2"}
    ),
    "wrong units": life(["age", "qx"], lambda age: [q(age)], {"mortality.units": "decimal"})._replace(
        keys={"mortality.units": "per-thousand"}
    ),
    "very high mortality": life(["age", "qx"], lambda age: [0.2], {"mortality.units": "decimal"}, [0.2] * 3),
    "very high in XML": Case(
        kinds.life,
        test_life_layouts.xtbml(("", dict.fromkeys((50, 51, 52), 0.2))),
        {"mortality.units": "decimal"},
        [0.2] * 3,
    ),
    "durations under another name": Case(
        kinds.life, LONG, {"mortality.columns.duration": 2, "mortality.select_ages": "attained"}, SELECT_QX[:3]
    ),
    "numbered tables": life(["age", 1, 2], lambda age: [q(age, 2), q(age)], {"mortality.select": False})._replace(
        keys={"mortality.column": 2}
    ),
    "survivors that end in units": Case(
        kinds.life, "age;lx\n50;2.500\n51;2.000\n52;1.600\n53;1", {"mortality.decimal_mark": "."}, [0.2, 0.2, 0.375]
    ),
    "years of birth": life(
        ["age", 1970, 1971], lambda age: [q(age, 2), q(age)], {"mortality.year_axis": "birth"}
    )._replace(keys={"mortality.birth_year": 1971}),
    "calendar years": Case(
        kinds.life,
        as_text([["year", "age", "qx"], *([year, age, q(age)] for year in (2021, 2022, 2023) for age in (50, 51, 52))]),
        {"mortality.year_axis": "calendar", "mortality.birth_year": own(1971)},
        QX[:3],
    ),
    "a table that is scaled": Case(
        kinds.life,
        as_text(
            [
                ["Table Identity:", 0],
                ["Scaling Factor:", 3],
                ["Row\\Column", 1],
                *([a, 1000 * q(a)] for a in (50, 51, 52)),
            ]
        ),
        {"mortality.units": "per-thousand"},
        QX[:3],
    ),
    "a trend": scale(
        ["age", "trend"], [-0.02], {"compounding": "continuous", "quoted": "change"}, [math.exp(-0.02)] * 3
    ),
    "mortality that worsens": scale(["age", "improvement"], [-0.02], {"quoted": "fall"}, [1.02] * 3),
    "falls in percent": scale(["age", "improvement"], [2], {"units": "percent"}),
    "an open end": scale(["age", 2020, 2021, "onward"], [0.01, 0.01, 0.02], {"columns.2022": 4}, [0.99, 0.98, 0.98]),
    "an average": scale(["age", 2020, 2021, "mean"], [0.01, 0.02, 0.015], {"ignore": [4]}),
    "strikes in thousandths": options(chain(1000), {"units.strike": 0.001}, SMILE),
    "prices in cents": options(chain(1, 100), {"units.price": 0.01}, SMILE, spot=SPOT),
    "strikes far from the forward": options("expiry,strike,forward,vol\n1,2e5,200,0.2", {"units.strike": own(0.001)}),
    "shares": options("expiry,strike,forward,vol\n1,1,200,0.2", {"strikes": "forward"}),
    "shares, by a note": options("expiry,moneyness,forward,spot,vol\n1,1,200,190,0.2", {"strikes": "forward"}),
    "levels called moneyness": options("expiry,moneyness,forward,vol\n1,4000,4000,0.2", {"strikes": "absolute"}),
    "percentages called levels": options("expiry,strike,vol\n1,100%,0.2", {"strikes": "forward"}, strikes="absolute"),
    "low volatilities": options("expiry,strike,forward,vol\n1,200,200,3", {"units": "percent"}, [[1, 1, 0.03]]),
    "volatilities in basis points": options("expiry,strike,forward,vol\n1,200,200,2000", {"units": "bp"}),
    "two volatilities": options("expiry,strike,forward,vol,iv\n1,200,200,0.3,0.2", {"columns.vol": 5}),
    "days to expiry": options("expiry,strike,forward,vol\n365,200,200,0.2", {"units.expiry": "days"}),
    "no spot": options("expiry,strike,vol\n1,200,0.2", {"spot": own(200 * math.exp(-0.03))}),
    "black": swaptions("expiry,tenor,vol\n1,2,20", {"units": "percent", "quoted": "black"}, [[1, 2, BLACK]]),
    "low and normal": swaptions("expiry,tenor,vol\n1,2,20", {"units": "bp"}, [[1, 2, 0.002]]),
    "called lognormal": swaptions("expiry,tenor,black vol\n1,2,0.2", {"quoted": "black"}, [[1, 2, BLACK]]),
    "a corner, by a note": swaptions("Tenor,2Y,5Y\n1Y,80,70", {"columns.expiry": 1}, [[1, 2, 0.008], [1, 5, 0.007]]),
    "a cube": swaptions(
        "expiry,tenor,strike,vol\n1,2,-50,85\n1,2,0,80\n1,5,-50,75\n1,5,0,70",
        {"where.strike": "0"},
        [[1, 2, 0.008], [1, 5, 0.007]],
    ),
    "statuses": book("elapsed,fund,status", "5,7000,Active 5,9000,Dead", {"book.where.status": ["Active"]}),
    "coded statuses": book("elapsed,fund,status", "5,7000,1 5,9000,2", {"book.where.status": own([1])}),
    "dates of exit": book("elapsed,fund,exit_date", "5,7000, 5,9000,2020-01-01", {"book.where.exit_date": [""]}),
    "decimals under percent": book(
        "elapsed,fund,guarantee_rate (%)", "5,7000,0.02", {"book.units.guarantee_rate": "decimal"}, 0.02
    ),
    "funds in thousands": book("elapsed,fund", "5,7", {"book.units.fund": own(1000)}),
    "thousands or decimals": book("elapsed,fund", '5,"7,000"', {"book.decimal_mark": "."}),
    "a book's dates": book(
        "issue_date,fund", "01/06/2020,7000", {"book.valuation_date": own("2025-06-01"), "book.date_order": "day-first"}
    ),
    "a trailer, by its failure": book("elapsed,fund", "5,7000", {"book.last_row": own(2)})._replace(
        content="policy_id,issue_age,term,contribution,premium,elapsed,fund\n1,50,10,1200,1300,5,7000\nThe end,,,,,,"
    ),
    "a title's months": book(
        "elapsed,fund", "", {"book.units.term": "months", "book.units.elapsed": "months"}
    )._replace(
        content="Term and elapsed in months\npolicy_id,issue_age,term,contribution,premium,elapsed,fund\n"
        "1,50,120,1200,1300,60,7000"
    ),
    "a title's thousands, by a note": book(
        "elapsed,fund", "", {f"book.units.{name}": "thousands" for name in ("contribution", "premium", "fund")}
    )._replace(
        content="Fund extract, amounts in EUR thousands\npolicy_id,issue_age,term,contribution,premium,elapsed,fund\n"
        "1,50,10,1.2,1.3,5,7"
    ),
    "a heading's months": book("Elapsed (m),fund", "60,7000", {"book.units.elapsed": own("months")})._replace(
        keys={"book.columns.elapsed": "Elapsed (m)"}
    ),
    "small percentages, by a note": book(
        "elapsed,fund,guarantee_rate", "5,7000,0.25", {"book.units.guarantee_rate": "percent"}, 0.0025
    ),
    "abbreviated statuses": book("elapsed,fund,pol_sts", "5,7000,A 5,9000,T", {"book.where.pol_sts": own(["A"])}),
    "deleted rows": book("elapsed,fund,is_deleted", "5,7000,0 5,9000,1", {"book.where.is_deleted": own([0])}),
    "a footnote's units": curve(
        "term,rate\n1,0.05\n3,0.05\nAll rates in per cent.", {"curve.units.rate": "percent"}, 5e-4
    ),
    "a footnote's par rates": curve(
        "term,rate\n1,3\n3,3\nNote: par swap rates", {"curve.quoted": "par", "curve.coupons_per_year": 1}
    ),
    "a title's maturities": curve("Maturities in months\nterm,rate\n12,3\n36,3", {"curve.units.maturity": "months"}),
    "a title's quarters": curve("Maturities in quarters\nterm,rate\n4,3\n12,3", {"curve.units.maturity": 0.25}),
    "two currencies": curve("ccy,term,rate\nUSD,2,4\nEUR,1,3\nEUR,3,3", {"curve.where.ccy": "EUR"}),
    "quarters": curve(
        as_text([["Quarter", "Discount factor"], *([4 * t, 1.03**-t] for t in (1, 2, 3))]),
        {"curve.maturity_column": "Quarter"},
        compounding=None,
    ),
    "daily volatilities": swaptions(
        "Normal vols in daily bp\nexpiry,tenor,vol\n1,2,5", {"units.vol": 0.001587450787}, [[1, 2, 5e-4 * 252**0.5]]
    ),
    "a shift": swaptions(
        "expiry,tenor,black vol,shift\n1,2,20%,3%",
        {"quoted": "black", "shift": own(0.03)},
        [[1, 2, BLACK * (1 + 0.03 / math.expm1(0.03))]],
    ),
    "nearest birthday": Case(
        kinds.book,
        "policy_id,birth_date,term,contribution\na,1974-08-01,3,100",
        {"mortality.age_basis": "nearest"},
        [[51, 3, 0, 100, 0, 0, 0, 1, 0.01]],
        DATED | {"mortality.table": str(NEAREST)},
    ),
}


def is_offered(key, answer, message):
    after = [text.partition("\n")[0] for text in re.split(rf"{re.escape(key)}(?![\w.]\w)", message)[1:]]
    forms = (json.dumps(answer), repr(answer))
    return bool(after) and (isinstance(answer, tuple) or any(form in text for form in forms for text in after))


def followed(case, path):
    """The numbers, and every message on the way to them."""
    path.write_bytes(case.content if isinstance(case.content, bytes) else case.content.encode())
    keys, unused, messages = dict(case.keys), dict(case.answers), []
    while True:
        try:
            numbers, said = case.read(path, keys)
        except InputError as error:
            numbers, said = None, error.problems
        messages.append(message := "\n".join(said))
        if not (taken := [key for key, answer in unused.items() if is_offered(key, answer, message)]):
            assert numbers is not None and not unused, message
            return numbers, "\n".join(messages)
        keys |= {key: answer[0] if isinstance(answer := unused.pop(key), tuple) else answer for key in taken}


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_gives_the_right_numbers(tmp_path, name):
    assert_allclose(followed(CASES[name], tmp_path / "input.csv")[0], CASES[name].expected, rtol=1e-8)


def test_the_cases_reach_every_line_that_offers_a_key(tmp_path, monkeypatch):
    advice, given, reached = FileKeys.advice, [], set()

    def recorded(*arguments, **keys):
        caller = inspect.currentframe().f_back
        given.append(((Path(caller.f_code.co_filename), caller.f_lineno), text := advice(*arguments, **keys)))
        return text

    monkeypatch.setattr(FileKeys, "advice", recorded)
    for number, case in enumerate(CASES.values()):
        given.clear()
        messages = followed(case, tmp_path / f"{number}.csv")[1]
        reached |= {place for place, text in given if text in messages}
    missed = [
        f"{path.name}:{call.lineno}"
        for path in Path(spcli.__file__).parent.rglob("*.py")
        if ".advice(" in (source := path.read_text("utf-8"))
        for call in ast.walk(ast.parse(source))
        if isinstance(call, ast.Call) and getattr(call.func, "attr", "") == "advice"
        if not reached & {(path, line) for line in range(call.lineno - 3, call.end_lineno + 1)}
    ]
    assert not missed


# An insurer's names for our columns, and columns of its own that are named much the same.
NAMES = {
    "policy_id": ["Vertrag-Nr", "contract"],
    "issue_age": ["Age", "Issue Age (years)"],
    "term": ["Laufzeit", "pol_term"],
    "elapsed": ["duration", "dur_if"],
    "contribution": ["Sparbeitrag", "invested"],
    "premium": ["Prime", "gross_prem", "Premium (EUR)"],
    "fund": ["AV", "Encours", "Fund (k€)"],
    "benefit_base": ["gbAmt", "gmdb_base"],
    "guarantee_rate": ["Guaranteed Rate (%)", "guarantee rate [% p.a.]"],
}
DECOYS = {"baseFee": 0.02, "fund_charge": 0.015, "equity_allocation": 0.65, "fund_count": 3, "premium_load": 0.08}


@pytest.mark.parametrize("seed", range(60))
def test_a_pasted_mapping_gives_the_right_book(saved, seed):
    draw = np.random.default_rng(seed)
    columns = test_spoiled_files.policies(draw)
    clean = kinds.book(saved(as_text([list(columns), *zip(*columns.values(), strict=True)]), "clean.csv"), {})
    for ours in draw.choice(list(NAMES), 3, replace=False):
        theirs = draw.choice(NAMES[ours])
        factor = 100 if "%" in theirs else 1e-3 if "k€" in theirs else 1
        columns[theirs] = [cell * factor for cell in columns.pop(ours)]
    columns = {name: [DECOYS[name]] * 12 for name in draw.choice(list(DECOYS), 2, replace=False)} | columns
    path = saved(as_text([list(columns), *zip(*columns.values(), strict=True)]))
    with pytest.raises(InputError) as caught:
        kinds.book(path, {})
    keys = pasted(caught.value)
    try:
        numbers = kinds.book(path, keys).numbers
    except InputError as error:  # about a column that was not offered
        ignored = json.loads(re.search(r"ignore = (\[.*])", str(error))[1])
        assert set(ignored) <= set(DECOYS)
        numbers = kinds.book(path, keys | {"book.ignore": ignored}).numbers
    assert_allclose(numbers, clean.numbers)
