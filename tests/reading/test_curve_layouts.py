"""Central banks' layouts, par rates, files that hold no curve, and the advice given for each. All data are made up."""

import datetime
import math
import re
from pathlib import Path

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from reading import samples
from reading.samples import SAVED, as_text, as_workbook, curve_market

from spcli.errors import InputError
from spcli.market.bootstrap import bootstrapped
from spcli.market.loading import load_market
from spcli.reading.curves import ecb, reader
from spcli.scenario.merging import parse_value

FAULTS = Path(__file__).parent / "curve_faults"
CONTINUOUS, PAR = {"compounding": "continuous"}, {"quoted": "par", "coupons_per_year": 1}
TEN_YEARS_AT_4 = math.exp(-0.4)
THIRD_OF_2_4_6 = (1 - 0.06 * (1 / 1.02 + (1 - 0.04 / 1.02) / 1.04)) / 1.06


def england(title="UK nominal spot curve", up=0.0):
    days = [["2025-03-13", "", 2.0, 2.0, 2.0], ["2025-03-14", "", 3.25, 3.5, 4.0 + up], ["2025-03-17", "", "", "", ""]]
    return [["", title], [], ["Maturity"], ["years:", 0.5, 1, 1.5, 10], ["#VALUE!", "", "", "", ""], *days]


def england_short_end(title="UK nominal spot curve"):
    return [["", title], ["Maturity"], ["months:", 6, 12, 60], ["years:", 0.5, 1, 5], ["2025-03-14", 3.0, 3.25, 3.75]]


def england_workbook():
    forwards = "UK instantaneous nominal forward curve"
    sheets = {
        "info": [["Made up"]],
        "1. fwds, short end": england_short_end(forwards),
        "2. fwd curve": england(forwards, up=1),
        "3. spot, short end": england_short_end(),
        "4. spot curve": england(),
    }
    return as_workbook(**sheets)


LAYOUTS = {
    "england": (england(), {}, 10, TEN_YEARS_AT_4),
    "england, short end": (england_short_end(), {}, 5, math.exp(-5 * 0.0375)),
    "canada": (
        [["Date", " ZC025YR", " ZC1000YR", ""], ["2025-03-14", 0.03, 0.04, ""], ["2025-03-17", " na", " na", ""]],
        {},
        [0.25, 10],
        [math.exp(-0.0075), TEN_YEARS_AT_4],
    ),
    "treasury": ([["Date", "1 Yr", "2 Yr", "3 Yr"], ["2025-03-14", 2.0, 4.0, 6.0]], PAR, 3, THIRD_OF_2_4_6),
    "fred": ([["observation_date", "DGS1", "DGS2", "DGS3"], ["2025-03-14", 2.0, 4.0, 6.0]], PAR, 3, THIRD_OF_2_4_6),
    "swaps": ([["Laufzeit", "Swapsatz"], ["1J", 2.0], ["2J", 4.0], ["3J", 6.0]], PAR, 3, THIRD_OF_2_4_6),
    "named tenors": ([["Fecha", "Zero 1Y", "Zero 10Y"], ["2025-03-14", 3.5, 4.0]], CONTINUOUS, 10, TEN_YEARS_AT_4),
    "maturities across": ([["Term", 0.5, 10], ["Spot", 0.035, 0.04]], CONTINUOUS, 0.5, math.exp(-0.0175)),
    "named columns": (
        [["Bucket", "EUR", "USD"], [1, 0.035, 0.01], [10, 0.04, 0.01]],
        {"maturity_column": "bucket", "column": 2, **CONTINUOUS},
        10,
        TEN_YEARS_AT_4,
    ),
    "dated maturities": ([["Maturity date", "DF"], ["2026-03-14", 0.97]], {"date": "2025-03-14"}, 1, 0.97),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_saved_every_way(saved, layout, way):
    rows, keys, years, discount = LAYOUTS[layout]
    assert_allclose(curve_market(saved(SAVED[way](rows)), **keys).curve.discount(years), discount, rtol=1e-13)


@pytest.mark.parametrize(
    ("name", "keys", "years", "discount"),
    [
        ("19_uk_central_bank.xlsx", {}, 10, 0.6703200460),
        ("20_canada_names.csv", {}, 10, 0.6703200460),
        ("21_duration_rate.csv", {"compounding": "annual"}, 10, 0.6755641688),
        ("21_duration_rate.csv", {"compounding": "annual", "maturity_column": "Duration"}, 10, 0.6755641688),
        ("22_shock_sheet_not_calculated.xlsx", {}, 10, 0.6755641688),
        ("23_par_yields.csv", PAR, 3, 0.8356100060),
    ],
)
def test_look_alikes_of_public_files(name, keys, years, discount):
    assert curve_market(FAULTS / name, **keys).curve.discount(years) == pytest.approx(discount, abs=1e-10)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("22_shock_sheet_not_calculated.xlsx", {"sheet": "Spot_NO_VA_shock_UP"}, "was saved uncalculated"),
        ("23_par_yields.csv", {"compounding": "annual"}, 'set curve.quoted = "par"'),
        ("24_one_parameter.csv", {}, 'one Svensson parameter.*Bundesbank.*compounding = "annual"'),
        ("25_smith_wilson.xlsx", {}, "Smith-Wilson parameters.*Term_Structures"),
        ("20_canada_names.csv", PAR, "does not hold par rates"),
        ("20_canada_names.csv", {"units": "percent"}, "the file says decimal"),
        ("19_uk_central_bank.xlsx", {"compounding": "annual"}, "the file says continuous"),
    ],
)
def test_look_alikes_that_are_refused(name, keys, message):
    with pytest.raises(InputError, match=message):
        curve_market(FAULTS / name, **keys)


def test_the_whole_spot_curve_is_taken_from_the_bank_of_englands_sheets_and_said(saved):
    path = saved(england_workbook())
    market = curve_market(path)
    assert market.curve.discount(10) == pytest.approx(TEN_YEARS_AT_4)
    assert any("'4. spot curve'" in note for note in market.notes)
    with pytest.raises(InputError, match="forward rates, which are not read"):
        curve_market(path, sheet="2. fwd curve", quoted="zero")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_text(england("UK implied real spot curve")), "real or inflation rates"),
        (as_text(england("UK implied inflation spot curve")), "real or inflation rates"),
        ("age,qx\n50,0.003\n51,0.004\n", "a life table"),
        ("DATE,Forward (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.IF_10Y)\n2025-03-14,3.1\n", "ECB's forward rates"),
    ],
    ids=["real", "inflation", "life table", "forwards"],
)
def test_a_file_that_cannot_be_used_is_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        curve_market(saved(content))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "maturity,par yield\n1,2\n"),
        ("a.csv", "Taux swap\nmaturité,taux\n1,2\n"),
        ("eur_swaps.csv", "maturity,rate\n1,2\n"),
        ("a.csv", "Date,3 Mo,1 Yr\n2025-03-14,2,2\n"),
        ("a.csv", "Date,EUR IRS 1Y,EUR IRS 2Y\n2025-03-14,2,2\n"),
    ],
)
def test_what_looks_like_par_rates_is_read_as_zero_rates_only_on_request(saved, name, text):
    path = saved(text, name)
    with pytest.raises(InputError, match="holds par yields or swap rates"):
        curve_market(path, **CONTINUOUS)
    assert curve_market(path, quoted="zero", **CONTINUOUS).curve.discount(1) == pytest.approx(math.exp(-0.02))


@pytest.mark.parametrize(
    "text",
    ["Zero rates from swaps\nterm,rate\n10,4\n", "Taux par maturité\nterm,rate\n10,4\n", "term,par,zero\n10,3,4\n"],
)
def test_zero_rates_are_not_mistaken_for_par_rates(saved, text):
    assert curve_market(saved(text), **CONTINUOUS).curve.discount(10) == pytest.approx(TEN_YEARS_AT_4)


def advised_keys(message):
    """The first choice that a message offers for each key."""
    message = re.split("For par yields|Only if", message)[0]
    advice = re.findall(r"""(?:set|with) curve\.(\w+) (?:=|to(?: one of)?) ("[^"]*"|'[^']*'|\d+)""", message)
    return {key: parse_value(value) for key, value in advice}


@pytest.mark.parametrize(
    ("content", "years", "discount"),
    [
        ("Pillar,Value\n1,3.5\n10,4\n", 10, TEN_YEARS_AT_4),
        ("Pillar,Rate\n1,3.5\n10,4\n", 10, TEN_YEARS_AT_4),
        ("maturity,EUR,USD\n10,4,5\n", 10, TEN_YEARS_AT_4),
        ("maturity,1,2\n5,3,3\n10,4,5\n", 10, TEN_YEARS_AT_4),
        ("maturity,rate,rate\n10,4,5\n", 10, TEN_YEARS_AT_4),
        ("term,rate,term,rate\n10,4,20,5\n", 10, TEN_YEARS_AT_4),
        ("maturity,rate (bp)\n1,30\n10,400\n", 10, TEN_YEARS_AT_4),
        ("maturity,rate\n10,0.4\n", 1, TEN_YEARS_AT_4),
        ("maturity,rate\n1,2%\n10,0.04\n", 10, TEN_YEARS_AT_4),
        ("maturity,price\n1,97\n10,67\n", 10, 0.67),
        ("date,term,df\n03/04/2025,10,0.7\n04/03/2025,10,0.8\n", 10, 0.7),
        ("Date,1 Yr,2 Yr,3 Yr\n03/14/2031,4,4,4\n", 3, 1.02**-6),
        ("tenor,swap rate\n1,2\n2,4\n3,6\n", 3, THIRD_OF_2_4_6),
        ("date,EUR 1Y,EUR 10Y,USD 1Y,USD 10Y\n2025-03-14,3,4,5,6\n", 10, TEN_YEARS_AT_4),
        ("years:,1,10\n2025-03-14,0.03,0.04\n", 10, TEN_YEARS_AT_4),
        (as_workbook(Base=[["term", "df"], [10, 0.7]], Up=[["term", "df"], [10, 0.6]]), 10, 0.7),
        (as_workbook(RFR_spot_no_VA=[], RFR_spot_with_VA=samples.eiopa()), 10, samples.DISCOUNTS[2]),
        (as_text(samples.ecb(samples.PARAMETERS) + samples.ecb({"BETA0": 1}, "G_N_C")[1:]), 10, samples.DISCOUNTS[2]),
    ],
    ids=lambda value: str(value)[:24] if not isinstance(value, bytes) else "workbook",
)
def test_following_the_advice_of_a_refusal_gives_the_right_curve(saved, content, years, discount):
    path, keys = saved(content), {}
    for _ in range(4):
        try:
            market = curve_market(path, **keys)
            break
        except InputError as error:
            keys |= advised_keys(str(error).replace("= true", '= "true"'))
            keys = {key: True if value == "true" else value for key, value in keys.items()}
    assert keys
    assert market.curve.discount(years) == pytest.approx(discount, rel=1e-12)


@pytest.mark.parametrize(
    ("table", "key", "value", "advice"),
    [
        ("variance", "v0", 20, "write 0.04 for a volatility of 20%$"),
        ("variance", "theta", 4, r"write 0.0016 for a volatility of 4%, or 0.04 for a variance of 4%"),
        ("variance", "sigma", 30, "write 0.3 for 30%"),
        ("variance", "sigma", 5.5, "is beyond the limit of 5"),
        ("rate", "sigma", 80, r"sigma x sqrt\(x0\)"),
        ("correlation", "equity_variance", -1.2, "lies between -1 and 1"),
        ("correlation", "equity_variance", -70, "write -0.7 for -70%"),
    ],
)
def test_advice_on_model_parameters(table, key, value, advice):
    rate = {"model.rate": {"x0": 0.02, "kappa": 0.1, "theta": 0.02, "sigma": 0.05}}
    with pytest.raises(InputError, match=advice):
        samples.scenario().updated(rate).updated({f"model.{table}.{key}": value})


def test_typed_percentages_are_all_to_be_divided():
    with pytest.raises(InputError, match="the small ones too"):
        samples.scenario(curve={"kind": "zero", "maturities": [1, 10], "rates": [0.3, 2.0]})


def random_quotes(seed):
    rng = np.random.default_rng(seed)
    months = np.unique(np.r_[rng.choice([1, 3, 6, 9, 18, 27], 3), 12 * rng.integers(1, 41, 8)])
    return months, rng.uniform(-0.008, 0.05) + rng.uniform(-0.005, 0.012) * -np.expm1(-months / 60)


@pytest.mark.parametrize("coupons", [1, 2, 4, 12])
@pytest.mark.parametrize("seed", range(5))
def test_a_bootstrapped_curve_reprices_its_quotes_and_agrees_with_quantlib(seed, coupons):
    months, rates = random_quotes(seed)
    curve = bootstrapped((months / 12).tolist(), rates.tolist(), coupons)
    today, calendar, days = ql.Date(15, 1, 2030), ql.NullCalendar(), ql.Thirty360(ql.Thirty360.BondBasis)
    ql.Settings.instance().evaluationDate = today
    helpers = []
    for count, rate in zip(months.tolist(), rates.tolist(), strict=True):
        dates = np.arange(count, 0, -12 // coupons)[::-1] / 12
        annuity = np.diff(dates, prepend=0) @ curve.discount(dates)
        assert (1 - curve.discount(count / 12)) / annuity == pytest.approx(rate, abs=1e-10)
        end, period = today + ql.Period(count, ql.Months), ql.Period(12 // coupons, ql.Months)
        schedule = ql.Schedule(today, end, period, calendar, *[ql.Unadjusted] * 2, ql.DateGeneration.Backward, False)
        par = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(ql.FixedRateBondHelper(par, 0, 100, schedule, [rate], days, ql.Unadjusted))
    theirs, years = ql.PiecewiseLogLinearDiscount(today, helpers, days), np.linspace(0, months[-1] / 12, 50)
    assert_allclose(curve.discount(years), [theirs.discount(year) for year in years.tolist()], rtol=0, atol=1e-8)


def test_typed_par_rates():
    typed = {"kind": "zero", "maturities": [1, 2, 3], "rates": [0.02, 0.04, 0.06], "quoted": "par"}
    market = load_market(samples.scenario(curve=typed))
    assert market.curve.discount(3) == pytest.approx(THIRD_OF_2_4_6, rel=1e-13)
    assert any("taken to pay yearly" in note for note in market.notes)
    flat = load_market(samples.scenario(curve={"kind": "flat", "rate": 0.04, "quoted": "par", "coupons_per_year": 2}))
    assert (flat.curve.discount(10), flat.notes) == (pytest.approx(1.02**-20), ())
    for change, message in (
        ({"maturities": [1, 29, 30], "rates": [0.01, 0.01, 0.2]}, "no discount factor makes 20.0000%"),
        ({"quoted": "zero", "coupons_per_year": 2}, "coupons_per_year is for par"),
        ({"compounding": "annual", "coupons_per_year": 2}, "contradicts"),
    ):
        with pytest.raises(InputError, match=message):
            load_market(samples.scenario(curve=typed | change))


@pytest.mark.parametrize("way", ["plain", "mark", "utf-16 with tabs", "decimal commas", "titles", "empty rows"])
def test_a_streamed_ecb_download_is_read_as_a_small_one(saved, monkeypatch, way):
    codes = {"IF_1Y": 9.0, "PY_1Y": 9.0, "SRS_10Y_1Y": 9.0, **samples.ecb_spots()}
    content = SAVED[way](samples.ecb(codes) + samples.ecb({"SR_1Y": 9.0}, "G_N_C")[1:])
    keys = {"series": "G_N_A", "date": datetime.date(2025, 3, 14)}
    held = curve_market(saved(content, "held.csv"), **keys)
    monkeypatch.setattr(reader, "STREAMED_FROM_BYTES", 0)
    monkeypatch.setattr(reader, "opened", None)
    monkeypatch.setattr(ecb, "HEADER_SEARCH_ROWS", 4)
    streamed = curve_market(saved(content), **keys)
    assert_allclose(streamed.curve.discount(samples.MATURITIES), samples.DISCOUNTS)
    assert streamed.inputs["curve"] | {"path": ""} == held.inputs["curve"] | {"path": ""}


def test_an_ecb_download_beyond_the_limit_says_what_to_download(saved, monkeypatch):
    monkeypatch.setattr(reader, "STREAMED_FROM_BYTES", 0)
    monkeypatch.setattr(reader, "current_version", lambda path, limit: None)
    monkeypatch.setattr(ecb, "MAX_DOWNLOAD_BYTES", 100)
    with pytest.raises(InputError, match="download fewer days"):
        curve_market(saved(as_text(samples.ecb(samples.PARAMETERS))))


def test_a_thinned_download_names_its_own_lines(saved, monkeypatch):
    rows = samples.ecb({f"IF_{years}Y": 9.0 for years in range(1, 101)} | samples.PARAMETERS)
    monkeypatch.setattr(reader, "STREAMED_FROM_BYTES", 0)
    with pytest.raises(InputError, match=f"line {len(rows)}: 4 cells"):
        curve_market(saved(as_text([*rows[:-1], rows[-1][:4]]).rstrip()))
