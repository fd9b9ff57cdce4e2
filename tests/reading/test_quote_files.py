"""Files of option and swaption quotes, all made up."""

import math
import re
from datetime import date

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reading.samples import SAVED, as_text, as_workbook

from spcli.calibration.screening import screened, screened_swaptions
from spcli.errors import InputError
from spcli.market.curves import Interpolated
from spcli.reading.quotes.options import read_options
from spcli.scenario.calibration import EquityQuotes, RateQuotes
from spcli.scenario.merging import parse_value

SPOT, RATE, DIVIDEND = 200.0, 0.03, 0.01
EXPIRIES = {"2026-03-14": 1, "2027-03-14": 2}
STRIKES = (180, 200, 230)
OPTIONS = [(day, years, strike) for day, years in EXPIRIES.items() for strike in STRIKES]
TODAY = {"date": "2025-03-14"}


def vol(years, strike):
    return round(0.25 - 0.01 * years - strike / 10_000, 6)


def forward(years):
    return SPOT * math.exp((RATE - DIVIDEND) * years)


def price(kind, years, strike):
    deviation, sign = vol(years, strike) * math.sqrt(years), 1 if kind == "C" else -1
    upper = math.log(forward(years) / strike) / deviation + deviation / 2
    first, second = (math.erfc(-sign * distance / math.sqrt(2)) / 2 for distance in (upper, upper - deviation))
    return sign * math.exp(-RATE * years) * (forward(years) * first - strike * second)


def two_sided(kind, years, strike):
    return [price(kind, years, strike) - 0.25, price(kind, years, strike) + 0.25]


def cboe(stamp="Date: 14 March 2025 at 16:20 GMT-4", spelling="%a %b %d %Y"):
    side = ["Last Sale", "Bid", "Ask", "IV"]
    rows = [
        [
            date.fromisoformat(day).strftime(spelling),
            "XYZ260314C00",
            0,
            *two_sided("C", t, k),
            0,
            k,
            "XYZ260314P00",
            0,
            *two_sided("P", t, k),
            0,
        ]
        for day, t, k in OPTIONS
    ]
    head = [[], ["MADE-UP INDEX", "Last: 200.0", "Change: -1.5"], [stamp, "Bid: 199"]]
    return [*head, ["Expiration Date", "Calls", *side, "Strike", "Puts", *side], *rows]


def options(path, rate=RATE, **keys):
    terms = EquityQuotes(quotes=str(path), **keys)
    return screened(read_options(path, terms), terms, Interpolated((1.0,), (rate,)), DIVIDEND)


def swaptions(path, **keys):
    return screened_swaptions(path, RateQuotes(quotes=str(path), **keys), Interpolated((1.0,), (RATE,)))


LAYOUTS = {
    "volatilities": (
        [["expiry", "strike", "forward", "implied_vol"], *([t, k, forward(t), vol(t, k)] for _, t, k in OPTIONS)],
        {},
        "file",
    ),
    "percent, dated": (
        [
            ["Quote date", "Expiration", "Strike", "IV (%)", "Spot"],
            *(["2025-03-14", day, k, 100 * vol(t, k), SPOT] for day, t, k in OPTIONS),
        ],
        {},
        "scenario",
    ),
    "prices": (
        [["Maturity (months)", "K", "Type", "Price"], *([12 * t, k, "put", price("P", t, k)] for _, t, k in OPTIONS)],
        {"spot": SPOT},
        "scenario",
    ),
    "bids and asks": (
        [
            ["expiry", "strike", "type", "bid", "ask"],
            *([day, k, kind, *two_sided(kind, t, k)] for day, t, k in OPTIONS for kind in "CP"),
        ],
        TODAY,
        "parity",
    ),
    "side by side": (
        [
            ["Tenor", "Call", "Strike", "Put"],
            *([f"{t}Y", price("C", t, k), k, price("P", t, k)] for _, t, k in OPTIONS),
        ],
        {},
        "parity",
    ),
    "grid": (
        [["expiry", "forward", *STRIKES], *([t, forward(t), *(vol(t, k) for k in STRIKES)] for t in (1, 2))],
        {},
        "file",
    ),
    "grid of moneyness": (
        [["", "90%", "ATM", "115%"], *([f"{t}Y", *(100 * vol(t, k) for k in STRIKES)] for t in (1, 2))],
        {"spot": SPOT},
        "scenario",
    ),
    "strikes down": (
        [["Strike", *EXPIRIES], *([k, vol(1, k), vol(2, k)] for k in STRIKES)],
        {"spot": SPOT, **TODAY},
        "scenario",
    ),
    "cboe": (cboe(), {}, "parity"),
}


def assert_the_surface(quotes, source=None):
    rows = np.flatnonzero(quotes.used)
    rows = rows[np.lexsort((quotes.strike[rows], quotes.expiry[rows]))]
    found = np.transpose([quotes.expiry, quotes.strike, quotes.vol, quotes.forward, quotes.discount])[rows]
    assert_allclose(found, [[t, k, vol(t, k), forward(t), math.exp(-RATE * t)] for _, t, k in OPTIONS], rtol=1e-9)
    assert source is None or set(quotes.forward_source) == {source}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_options_saved_every_way(saved, layout, way):
    rows, keys, source = LAYOUTS[layout]
    # Where parity gives the discount factors, the scenario's curve must not matter.
    assert_the_surface(options(saved(SAVED[way](rows)), 0.1 if source == "parity" else RATE, **keys), source)


@pytest.mark.parametrize(
    ("stamp", "spelling"),
    [
        ("Date: 15 March 2025 at 07:34 GMT-4", "%a %b %d %Y"),
        ("Date: March 14, 2025 at 4:20 PM EDT", "%a %b %d %Y"),
        ("Date: 17 March 2025 at 11:00 GMT+1", "%a %b %d %Y"),
        ("Mar 17 2025 @ 04:47 ET", "%m/%d/%Y"),
    ],
)
def test_cboes_quotes_are_of_the_last_trading_day(saved, stamp, spelling):
    quotes = options(saved(as_text(cboe(stamp, spelling))))
    assert_the_surface(quotes)
    assert quotes.day == date(2025, 3, 14) and bool(quotes.notes) == ("14," not in stamp)


def test_quotes_that_cannot_be_used_are_kept_with_their_reason(saved):
    rows = {
        "0,200,C,1,2,1": "expired",
        "1,300,C,0,0.1,1": "zero bid",
        "1,210,C,15,14,1": "crossed",
        "1,220,C,,14,1": "no quote",
        "1,100,C,50,51,1": "not above the intrinsic value",
        "1,120,P,130,131,1": "above the most",
        "1,900,C,1e-9,1e-9,1": "too far from the money",
        "0.1,200,C,5,6,1": "before min_expiry",
        "9,200,C,60,61,1": "after max_expiry",
        "1,205,C,15,16,0": "zero weight",
        "2,250,P,50,51,1": "in the money",
        "2,250,C,10,11,1": "^$",
    }
    path = saved("\n".join(["expiry,strike,type,bid,ask,weight", *rows]))
    quotes = options(path, spot=SPOT, min_expiry=0.5, max_expiry=5)
    assert all(re.search(expected, reason) for expected, reason in zip(rows.values(), quotes.reason, strict=True))
    assert quotes.place[2] == "line 4"


def test_a_stale_pair_does_not_move_parity(saved):
    rows = [[1, k, price("C", 1, k) + 5 * (k == 150), price("P", 1, k)] for k in range(150, 250, 10)]
    quotes = options(saved(as_text([["expiry", "strike", "call", "put"], *rows])), rate=0.1)
    assert (quotes.forward[0], quotes.discount[0]) == pytest.approx((forward(1), math.exp(-RATE)))


def test_shares_of_the_forward_need_no_spot(saved):
    quotes = options(saved("expiry,forward moneyness,vol\n2,0.9,0.25\n2,1.1,0.2\n"))
    assert_allclose(quotes.moneyness, np.log([0.9, 1.1]))


def test_the_latest_day_is_taken_and_said(saved):
    path = saved("date,expiry,strike,forward,vol\n2025-03-13,1,200,200,0.3\n2025-03-14,1,200,200,0.2\n")
    assert (options(path).vol.tolist(), options(path, date="2025-03-13").vol.tolist()) == ([0.2], [0.3])
    assert "the latest" in options(path).notes[0]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("expiry,strike,vol\n2026-03-14,200,0.2\n", {}, "set calibration.equity.date"),
        ("expiry,strike,vol\n1,200,0.2\n", {}, "set calibration.equity.spot"),
        ("expiry,strike,vol\n90,200,0.2\n", {}, "line 2: '90' is not a time in years.*units.expiry"),
        ("expiry,strike,vol\n1,200,high\n", {}, "line 2, column vol: 'high' is not a number"),
        ("expiry,strike,vol\n1,-5,0.2\n", {}, "the strike -5 is not above 0"),
        ("expiry,strike,vol\n1,200,20\n", {"units": "decimal"}, "not plausible"),
        ("expiry,strike,vol,iv\n1,200,0.2,0.3\n", {}, "'vol' and 'iv' could each hold"),
        ("expiry,strike,vol,discount\n1,200,0.2,97\n", {}, "a discount factor is today's price of 1"),
        ("expiry,strike,vol,weight\n1,200,0.2,-1\n", {}, "a weight is 0 or more"),
        ("expiry,strike,price\n1,200,20\n", {}, "does not say which are calls"),
        ("expiry,strike,type,price\n1,200,X,20\n", {}, "'X' is not a type of option"),
        ("expiry,strike,type,bid\n1,200,C,20\n", {}, "only one side"),
        ("expiry,strike,vol\n1,200,0.2\n", {"spot": SPOT, "min_expiry": 2}, "1 x before min_expiry"),
        ("Volatility by delta\nexpiry,25,50,75\n1,0.2,0.2,0.2\n", {}, "by strike or by moneyness"),
        ("age,qx\n50,0.003\n", {}, "no header row .* with option quotes"),
    ],
)
def test_refusals_of_options(saved, text, keys, message):
    with pytest.raises(InputError, match=message):
        options(saved(text), **keys)


def advised(read, path, **keys):
    """Read with the first choice that each refusal offers."""
    with pytest.raises(InputError) as caught:
        read(path, **keys)
    key, value = re.search(
        r"""set calibration\.\w+\.(\w+) (?:=|to(?: one of)?) ("[^"]*"|'[^']*')""", str(caught.value)
    ).groups()
    return read(path, **keys, **{key: parse_value(value)})


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("expiry,90,110\n1,0.2,0.2\n", (1, 4500, 0.2)),
        ("expiry,strike,vol\n1,4500,2\n", (1, 4500, 2)),
        ("expiry,strike,vol\n01/04/2026,4500,0.2\n", (383 / 365, 4500, 0.2)),
        (as_workbook(A=[["expiry", "strike", "vol"], [1, 4500, 0.2]], B=[["expiry", "strike", "vol"]]), (1, 4500, 0.2)),
    ],
    ids=["shares", "units", "date order", "sheet"],
)
def test_following_the_advice_on_options(saved, content, expected):
    quotes = advised(options, saved(content), spot=5000, **TODAY)
    assert (quotes.expiry[0], quotes.strike[0], quotes.vol[0]) == pytest.approx(expected)


SWAPTIONS = [(0.5, 2, 80.5), (0.5, 10, 70.5), (5, 2, 75.5), (5, 10, 65.5)]
SWAPTION_LAYOUTS = {
    "grid": [["Normal volatilities (bp)"], ["expiry", "2Y", "10Y"], ["6M", 80.5, 70.5], ["5Y", 75.5, 65.5]],
    "bare grid": [["", "2Y", "10Y"], ["6M", 0.00805, 0.00705], ["5Y", 0.00755, 0.00655]],
    "tenors down": [["Tenor / expiry", 0.5, 5], [2, 80.5, 75.5], [10, 70.5, 65.5]],
    "rows": [["Option tenor", "Swap tenor", "Normal vol (%)"], *([t, f"{n}Y", bp / 100] for t, n, bp in SWAPTIONS)],
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("layout", SWAPTION_LAYOUTS)
def test_every_layout_of_swaptions_saved_every_way(saved, layout, way):
    quotes = swaptions(saved(SAVED[way](SWAPTION_LAYOUTS[layout])))
    assert_allclose(sorted(zip(quotes.expiry, quotes.tenor, 1e4 * quotes.vol, strict=True)), SWAPTIONS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Black volatilities\nexpiry,2Y,10Y\n1Y,31,28\n", "lognormal"),
        ("expiry,2Y,10Y\n1Y,31%,28%\n", "no normal volatility is"),
        ("expiry,tenor,vol\n1,2,80\n1,2,85\n", "line 3.*given already at line 2"),
        ("expiry,tenor,vol\n1,0,80\n", "tenor must be above 0"),
    ],
)
def test_refusals_of_swaptions(saved, text, message):
    with pytest.raises(InputError, match=message):
        swaptions(saved(text))


def test_following_the_advice_on_swaptions(saved):
    assert advised(swaptions, saved("expiry,2Y,10Y\n1Y,0.8,0.7\n")).vol.tolist() == pytest.approx([0.008, 0.007])
