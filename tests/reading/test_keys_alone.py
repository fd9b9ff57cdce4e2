"""Every layout of the tests, with nonsense for its headers, is read through the keys alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reading import kinds, life_layouts, samples, test_curve_layouts, test_quote_files, test_spoiled_files
from reading.life_layouts import BIRTH_YEARS, CALENDAR_YEARS
from reading.samples import as_text, as_workbook, curve_market, deaths, life_market
from reading.test_quote_files import SWAPTION_LAYOUTS, SWAPTIONS, assert_the_surface, options, swaptions

from spcli.errors import InputError


def nonsense(place):
    return "zork" + "".join("bcdfghjkqz"[int(digit)] for digit in str(place))


@pytest.fixture(params=["text, by name", "workbook, by number"])
def scrambled(request, saved):
    """The file with nonsense on those `lines`, of which the last names the columns; and the keys that read it."""

    def scramble(rows, lines, meanings):
        rows = [
            [nonsense(100 * line + place) for place in range(len(row))] if line in lines else row
            for line, row in enumerate(rows, 1)
        ]
        by_name = "name" in request.param
        columns = {
            str(ours): rows[lines[-1] - 1][at] if by_name else at + 1 for at, ours in enumerate(meanings) if ours != ""
        }
        keys = {"columns": columns} | ({} if by_name else {"header_row": lines[-1]})
        return saved(as_text(rows) if by_name else as_workbook(Data=rows)), keys

    return scramble


PERCENT = {"units": "percent", "compounding": "continuous"}
ECB = ["", "", "instrument_fm", "data_type_fm", "time_period", "obs_value"]
BETAS = ["beta0", "beta1", "beta2", "beta3"]
# The header's lines, what each column is, and the keys for what the header said besides.
CURVES = {
    "ecb parameters": ([1], ECB, {}),
    "ecb spot": ([1], ECB, {}),
    "ecb portal": ([1], ["date", "", *samples.TENORS], PERCENT),
    "fed": ([3, 4, 5, 7], ["date", *BETAS, "", "", "", "", "tau1", "tau2"], {"units": "percent"}),
    "eiopa": ([2, 3, 4, 5, 6, 7], ["", "maturity", "rate"], {"compounding": "annual"}),
    "tenors": ([1], ["maturity", "rate"], PERCENT),
    "discount factors": ([1], ["maturity", "discount_factor"], {}),
    "row a day": ([1], ["date", *samples.TENORS], {}),
    "england": ([1, 3, 4], ["date", "6M", "1Y", "18M", "10Y"], PERCENT),
    "england, short end": ([1, 2, 3, 4], ["date", "6M", "1Y", "5Y"], PERCENT),
    "canada": ([1], ["date", "3M", "10Y"], {"compounding": "continuous"}),
    "treasury": ([1], ["date", "1Y", "2Y", "3Y"], {}),
    "fred": ([1], ["date", "1Y", "2Y", "3Y"], {}),
    "swaps": ([1], ["maturity", "rate"], {}),
    "named tenors": ([1], ["date", "1Y", "10Y"], {}),
    "maturities across": ([1], ["maturity", 0.5, 10], {}),
    "named columns": ([1], ["maturity", "rate"], {"maturity_column": None, "column": None}),
    "dated maturities": ([1], ["maturity", "discount_factor"], {}),
}
CURVE_SAMPLES = test_curve_layouts.LAYOUTS | {
    name: (each.rows, each.keys, samples.MATURITIES, each.expected) for name, each in samples.CURVES.items()
}


@pytest.mark.parametrize("layout", CURVE_SAMPLES)
def test_curves(scrambled, layout):
    (rows, own_keys, years, discounts), (lines, meanings, more) = CURVE_SAMPLES[layout], CURVES[layout]
    path, keys = scrambled(rows, lines, meanings)
    assert_allclose(curve_market(path, **own_keys | keys | more).curve.discount(years), discounts, rtol=1e-12)


BY_ISSUE, BY_ATTAINED = ["age", "q[x]", "q[x]+1", "q(x+2)"], ["age", "q[x]", "q[x-1]+1", "qx"]
LIFE_TABLES = {
    "istat": ([1, 2], ["age", "", "qx"], {"units": "per-thousand"}),
    "hmd": ([1, 3], ["year", "age", "", "qx"], {}),
    "ssa": ([1, 2, 3, 4, 5], ["year", "age", "qx"], {}),
    "ons": ([1, 2, 3], ["age", "", "qx male", "", "", "", "", "qx female"], {}),
    "soa": ([1, 2, 3, 5, 6, 7, 9], ["age", "qx"], {}),
    "soa select": ([9], ["Row\\Column", 1, 2, 3], {}),
    "qx": ([1], ["age", "qx"], {}),
    "lx": ([1], ["age", "lx"], {}),
    "bare lx": ([1], ["lx"], {}),
    "short periods": ([1], ["age", "1999-2001", "2009-2011", "2019-2021"], {}),
    "german office": ([1, 2, 3], ["age", "qx male", "", "qx female"], {}),
    "german insurer": ([1, 2, 3], ["age", *[""] * 9, "qx"], {"column": None}),
    "french office": ([1, 2], ["age", "", "qx male", "", "", "qx female"], {"units": "per-100000"}),
    "french survivors": ([1], ["age", "lx male", "lx female"], {}),
    "spanish office": ([1], ["", "sex", "age", "function", "year", "value"], {"rows": {"1": "Norte"}}),
    "spanish initials": ([1], ["sex", "age", "qx"], {}),
    "italian sections": ([40, 2], ["age", "qx"], {}),
    "x and y": ([1], ["age", "qx male", "qx female"], {}),
    "central rates": ([1, 2], ["age", "mx female", "mx male"], {}),
    "survival probabilities": ([1], ["age", "px"], {}),
    "textbook select": ([1], BY_ISSUE, {}),
    "select without brackets": ([1], BY_ISSUE, {}),
    "textbook select, attained": ([1], BY_ATTAINED, {}),
    "select survivors": ([1], ["age", "l[x]", "l[x]+1", "l(x+2)"], {}),
    "select survivors, attained": ([1], ["age", "l[x]", "l[x-1]+1", "lx"], {}),
    "cmi": ([1], BY_ATTAINED, {}),
    "bare durations": ([1], ["age", "duration 0", "duration 1", "duration 2"], {}),
    "american select": ([1, 2], BY_ISSUE, {}),
    "stacked durations": ([1], ["duration", "issue_age", "qx"], {}),
    "birth years across": ([1, 2], ["age", *BIRTH_YEARS], {"year_axis": "birth"}),
    "survivors by generation": ([1], ["age", *BIRTH_YEARS], {"year_axis": "birth", "values": "lx"}),
    "birth years stacked": ([1], ["birth_year", "age", "qx"], {}),
    "calendar years across": ([1], ["age", *CALENDAR_YEARS], {}),
    "ages across": ([1], ["year", *life_layouts.AGES], {"year_axis": "calendar"}),
}
LIFE_SAMPLES = samples.LIFE_TABLES | life_layouts.LAYOUTS


@pytest.mark.parametrize("layout", LIFE_SAMPLES)
def test_life_tables(scrambled, layout):
    sample, (lines, meanings, more) = LIFE_SAMPLES[layout], LIFE_TABLES[layout]
    path, keys = scrambled(sample.rows, lines, meanings)
    assert_allclose(deaths(life_market(path, **sample.keys | keys | more)), sample.expected, rtol=1e-9)


OPTIONS = {
    "volatilities": ([1], ["expiry", "strike", "forward", "vol"], {}),
    "percent, dated": ([1], ["date", "expiry", "strike", "vol", "spot"], {}),
    "prices": ([1], ["expiry", "strike", "type", "price"], {"units": {"expiry": "months"}}),
    "bids and asks": ([1], ["expiry", "strike", "type", "bid", "ask"], {}),
    "side by side": ([1], ["expiry", "call", "strike", "put"], {}),
    "grid": ([1], ["expiry", "forward", *test_quote_files.STRIKES], {}),
    "grid of moneyness": ([1], ["expiry", "90%", "100%", "115%"], {}),
    "strikes down": ([1], ["strike", "1Y", "2Y"], {}),
    "cboe": (
        [2, 3, 4],
        ["expiry", "", "", "call_bid", "call_ask", "", "strike", "", "", "put_bid", "put_ask"],
        test_quote_files.TODAY,
    ),
}


@pytest.mark.parametrize("layout", test_quote_files.LAYOUTS)
def test_options(scrambled, layout):
    (rows, own_keys, source), (lines, meanings, more) = test_quote_files.LAYOUTS[layout], OPTIONS[layout]
    path, keys = scrambled(rows, lines, meanings)
    assert_the_surface(options(path, **own_keys | keys | more), source)


SWAPTION_KEYS = {
    "grid": ([1, 2], ["expiry", "2Y", "10Y"], {"units": "bp"}),
    "bare grid": ([1], ["expiry", "2Y", "10Y"], {}),
    "tenors down": ([1], ["tenor", "6M", "5Y"], {}),
    "rows": ([1], ["expiry", "tenor", "vol"], {"units": "percent"}),
}


@pytest.mark.parametrize("layout", SWAPTION_LAYOUTS)
def test_swaptions(scrambled, layout):
    lines, meanings, more = SWAPTION_KEYS[layout]
    path, keys = scrambled(SWAPTION_LAYOUTS[layout], lines, meanings)
    quotes = swaptions(path, **keys | more)
    assert_allclose(sorted(zip(quotes.expiry, quotes.tenor, 1e4 * quotes.vol, strict=True)), SWAPTIONS)


def test_a_book(scrambled, saved):
    columns = test_spoiled_files.policies(np.random.default_rng(0))
    clean = kinds.book(saved(as_text([list(columns), *zip(*columns.values(), strict=True)]), "clean.csv"), {})
    columns["status"][-1], columns["elapsed"] = "Lapsed", [12 * each for each in columns["elapsed"]]
    columns["fund"] = [each / 1000 for each in columns["fund"]]
    rows = [["Policies"], list(columns), *zip(*columns.values(), strict=True), ["Checked", "by", "us"]]
    path, keys = scrambled(rows, [1, 2], [name * (name != "status") for name in columns])
    keys |= {"where": {"2": "Active"}, "units": {"elapsed": "months", "fund": "thousands"}, "last_row": len(rows) - 1}
    assert_allclose(kinds.book(path, {"book": keys}).numbers, clean.numbers[:-1])


def test_an_improvement_scale(scrambled):
    path, keys = scrambled([[""] * 3, *([age, 1.0, 2.0] for age in (50, 51, 52))], [1], ["age", 2021, 2022])
    read = kinds.scale(path, {"mortality.improvement": keys | {"units": "percent"}})
    assert_allclose(read.numbers, np.cumprod([0.99, 0.98, 0.98]))


@pytest.mark.parametrize(
    ("read", "section", "meanings", "row"),
    [
        (kinds.curve, "curve", ["maturity", "discount_factor"], "3,0.9"),
        (kinds.life, "mortality", ["age", "qx"], "50,0.004\n51,0.005\n52,0.006"),
        (kinds.swaptions, "calibration.rate", ["expiry", "tenor", "vol"], "1,2,0.008"),
        (kinds.book, "book", ["policy_id", "contribution"], "a,100\nb,200"),
    ],
)
def test_a_file_with_no_header_at_all(saved, read, section, meanings, row):
    expected = read(saved(f"{','.join(meanings)}\n{row}", "named.csv"), {}).numbers
    keys = {"columns": {ours: number for number, ours in enumerate(meanings, 1)}}
    with pytest.raises(InputError, match="header_row"):
        read(saved(row), {section: keys})
    assert_allclose(read(saved(row), {section: keys | {"header_row": 0}}).numbers, expected)
