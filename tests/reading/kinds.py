"""Each kind of file read down to its numbers, and what was said on the way."""

from typing import NamedTuple

import numpy as np
from reading import samples

from spcli.books.book import read_book
from spcli.calibration.screening import screened, screened_swaptions
from spcli.market.loading import load_market
from spcli.reading.quotes.options import read_options

BOOK_NUMBERS = ("issue_age", "term", "elapsed", "contribution", "premium", "fund", "benefit_base", "count")


class Read(NamedTuple):
    numbers: np.ndarray
    said: tuple


def _scenario(keys, **tables):
    return samples.scenario(**tables).updated(keys)


def curve(path, keys, years=(1, 2, 3)):
    market = load_market(_scenario(keys, curve={"kind": "file", "path": str(path)}))
    return Read(market.curve.discount(np.array(years, float)), market.notes)


def life(path, keys, term=3):
    market = load_market(_scenario(keys, mortality={"table": str(path)}))
    return Read(samples.deaths(market, 50, term), market.notes)


def scale(path, keys, term=3):
    """The factors on q, from age 50 in 2021."""
    mortality = {"qx_by_age": [0.01] * 60, "first_age": 30, "birth_year": 1971}
    improvement = {"base_year": 2020, "table": str(path)}
    market = load_market(_scenario(keys, mortality=mortality | {"improvement": improvement}))
    return Read(samples.deaths(market, 50, term) / 0.01, market.notes)


def options(path, keys):
    """Expiry, strike over forward, and volatility."""
    scenario = _scenario(keys, calibration={"equity": {"quotes": str(path)}})
    terms = scenario.calibration.equity
    quotes = screened(read_options(path, terms), terms, load_market(scenario).curve, scenario.model.dividend_yield)
    return _used(quotes, quotes.strike / quotes.forward)


def swaptions(path, keys):
    """Expiry, tenor, and normal volatility."""
    scenario = _scenario(keys, calibration={"rate": {"quotes": str(path)}})
    quotes = screened_swaptions(path, scenario.calibration.rate, load_market(scenario).curve)
    return _used(quotes, quotes.tenor)


def _used(quotes, second):
    left_out = [f"{place}: {why}" for place, why in zip(quotes.place, quotes.reason, strict=True) if why]
    rows = np.transpose([quotes.expiry, second, quotes.vol])[quotes.used]
    return Read(np.array(sorted(rows.tolist())), (*quotes.notes, *left_out))


def book(path, keys, names=BOOK_NUMBERS):
    """Of the rows that would be valued, with 0 for what they lack, and lastly their guarantee rate."""
    read = read_book(_scenario({"contract.surrender": "NS"} | keys, mortality={"table": "istat-2025"}), path)
    rates = [read.designs[design].guarantee_rate for design in read.design[read.valid]]
    numbers = np.transpose([*(getattr(read, name)[read.valid] for name in names), rates])
    return Read(np.nan_to_num(numbers), (*read.warnings, *read.failures.values()))
