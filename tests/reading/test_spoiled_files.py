"""Clean files of each kind, spoiled at random: each gives the clean result, or a message that names the cause."""

import math
import re
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest
from reading import kinds
from reading.samples import as_text

from spcli.errors import InputError

SEEDS = range(6)
TENORS = [0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30]


def rates(draw):
    short, rise = draw.uniform(0.01, 0.04), draw.uniform(0.002, 0.015)
    return [round(short - rise * math.expm1(-years / 5), 6) for years in TENORS]


def zero_rates(draw):
    return {"maturity": TENORS, "rate": rates(draw)}


def discount_factors(draw):
    return {"maturity": TENORS, "discount_factor": np.exp(-np.multiply(rates(draw), TENORS)).round(8).tolist()}


def mortality(draw):
    return (draw.uniform(0.7, 1.5) * (0.0004 + 0.00002 * 1.095 ** np.arange(20, 100))).round(6)


def death_probabilities(draw):
    return {"age": list(range(20, 100)), "qx": mortality(draw).tolist()}


def survivors(draw):
    return {"age": list(range(20, 100)), "lx": (1e5 * np.cumprod(1 - mortality(draw))).round(1).tolist()}


def improvements(draw):
    falls = draw.uniform(0.012, 0.025) - np.arange(80) / 10_000
    return {"age": list(range(20, 100)), "improvement": falls.round(5).tolist()}


def surface(draw):
    level, spot = draw.uniform(0.15, 0.3), round(draw.uniform(2000, 6000), -2)
    points = [(years, share) for years in (0.5, 1, 2) for share in (0.8, 0.9, 1, 1.1, 1.2)]
    return [(t, round(k * spot), spot * math.exp(0.02 * t), round(level + 0.15 * (1 - k), 5)) for t, k in points]


def volatilities(draw):
    return dict(zip(("expiry", "strike", "forward", "vol"), map(list, zip(*surface(draw), strict=True)), strict=True))


def prices(draw):
    def black(sign, years, strike, forward, vol):
        upper = math.log(forward / strike) / (vol * years**0.5) + vol * years**0.5 / 2
        first, second = (math.erfc(-sign * each / 2**0.5) / 2 for each in (upper, upper - vol * years**0.5))
        return round(sign * math.exp(-0.03 * years) * (forward * first - strike * second), 6)

    rows = [(*point[:2], black(1, *point), black(-1, *point)) for point in surface(draw)]
    return dict(zip(("expiry", "strike", "call", "put"), map(list, zip(*rows, strict=True)), strict=True))


def bids_and_asks(draw):
    chain = prices(draw)
    middle = np.array(chain["call"] + chain["put"])
    sides = {"type": ["C"] * 15 + ["P"] * 15, "bid": (0.99 * middle).tolist(), "ask": (1.01 * middle).tolist()}
    return {"expiry": 2 * chain["expiry"], "strike": 2 * chain["strike"], **sides}


def swaption_rows(draw):
    points, level = [(expiry, tenor) for expiry in (1, 2, 5, 10) for tenor in (2, 5, 20)], draw.uniform(0.006, 0.011)
    vols = [round(level * (1 - 0.01 * expiry - 0.008 * tenor), 7) for expiry, tenor in points]
    return {"expiry": [each[0] for each in points], "tenor": [each[1] for each in points], "vol": vols}


def swaption_grid(draw):
    vols = swaption_rows(draw)["vol"]
    return {"expiry": [1, 2, 5, 10], "2Y": vols[0::3], "5Y": vols[1::3], "20Y": vols[2::3]}


def policies(draw, size=12):
    elapsed, contribution = draw.uniform(2, 9, size).round(2), draw.uniform(500, 5000, size).round(2)
    paid = contribution * np.ceil(elapsed)
    columns = {
        "issue_age": draw.integers(30, 60, size),
        "term": draw.integers(10, 26, size),
        "elapsed": elapsed,
        "contribution": contribution,
        "premium": (1.08 * contribution).round(2),
        "fund": (paid * draw.uniform(0.8, 1.5, size)).round(2),
        "benefit_base": (1.05 * paid).round(2),
        "guarantee_rate": draw.choice([0.01, 0.02, 0.03], size),
    }
    named = {"policy_id": [f"P{number:04d}" for number in range(size)], "status": ["Active"] * size}
    return named | {name: values.tolist() for name, values in columns.items()}


class Kind(NamedTuple):
    clean: Callable
    read: Callable
    dead_row: dict
    """The cells by which a copy of a row stops counting."""
    keys: dict = {}  # noqa: RUF012
    plausible: tuple = ()
    """The spoils whose result could be someone's true file."""


ANNUAL = {"curve.compounding": "annual"}
KINDS = {
    "zero rates": Kind(zero_rates, kinds.curve, {"maturity": -1}, ANNUAL),
    "discount factors": Kind(discount_factors, kinds.curve, {"maturity": 40, "discount_factor": 0}),
    "death probabilities": Kind(death_probabilities, kinds.life, {"age": 100, "qx": "NA"}),
    "survivors": Kind(survivors, kinds.life, {"age": 100, "lx": 0}),
    "improvements": Kind(improvements, kinds.scale, {"age": 100, "improvement": "NA"}),
    "volatilities": Kind(volatilities, kinds.options, {"expiry": 0}),
    "prices": Kind(prices, kinds.options, {"expiry": 0}),
    "bids and asks": Kind(bids_and_asks, kinds.options, {"expiry": 3, "bid": 0, "ask": 0}),
    "swaption rows": Kind(swaption_rows, kinds.swaptions, {"expiry": 0}, plausible=("swap expiry tenor",)),
    "swaption grid": Kind(
        swaption_grid, kinds.swaptions, {"expiry": 0}, plausible=("swap 2Y 5Y", "swap 2Y 20Y", "swap 5Y 20Y")
    ),
    "book": Kind(
        policies,
        kinds.book,
        {"policy_id": "P9999", "status": "Lapsed"},
        plausible=("swap contribution premium", "swap fund benefit_base", "swap issue_age term"),
    ),
}


def spoils(columns, dead_row, draw):
    """For each spoil: the columns, and the words of which a message must have one."""
    numeric = [name for name, cells in columns.items() if not isinstance(cells[0], str)]
    for name in numeric:
        for factor in (100, 1000, -1):
            yield f"{name} x {factor}", columns | {name: [round(factor * cell, 9) for cell in columns[name]]}, [name]
    for first, second in combinations(columns, 2):
        swapped = columns | {first: columns[second], second: columns[first]}
        yield f"swap {first} {second}", swapped, [first, second]
    size = len(columns[numeric[0]])
    place, word = int(draw.integers(3, size + 1)), draw.choice(["Total", "Summe", "All", "ZZ", ""])

    def with_row(cells):
        return {name: [*column[:place], cells[name], *column[place:]] for name, column in columns.items()}

    sums = {name: round(sum(cells[:place]), 9) if name in numeric else "" for name, cells in columns.items()}
    yield "total", with_row(sums | {next(iter(columns)): word}), [f"line {place + 2}"]
    dead = {name: cells[0] for name, cells in columns.items()} | dead_row
    yield "dead row", with_row(dead), [f"line {place + 2}", *dead_row]


# How messages speak of a column, beside its name.
SPOKEN_OF = {"maturity": "maturit", "discount_factor": "discount", "qx": r"q\b", "improvement": "scale|fall"}
SPOKEN_OF |= {
    "expiry": "expired",
    "lx": "survivors",
    "call": "prices",
    "put": "prices",
    "bid": "prices",
    "ask": "prices",
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", KINDS)
def test_a_spoiled_file_gives_the_clean_result_or_names_the_cause(tmp_path, name, seed):
    kind, draw = KINDS[name], np.random.default_rng(seed)

    def read(columns, file):
        (tmp_path / file).write_text(as_text([list(columns), *zip(*columns.values(), strict=True)]))
        return kind.read(tmp_path / file, kind.keys)

    columns, missed = kind.clean(draw), {}
    clean = read(columns, "0.csv")
    assert len(clean.numbers) >= 3 and not [each for each in clean.said if "check" in each]
    for number, (spoil, spoiled, causes) in enumerate(spoils(columns, kind.dead_row, draw), 1):
        try:
            numbers, said = read(spoiled, f"{number}.csv")
        except InputError as error:
            said = error.problems
        else:
            if numbers.shape == clean.numbers.shape and np.allclose(numbers, clean.numbers, rtol=1e-6):
                continue
            said = [each for each in said if each not in clean.said]
            print("WARNED ONLY", name, spoil, len(numbers), str(said)[:200]) if len(numbers) and not seed else None
        words = "|".join(SPOKEN_OF.get(cause, cause) + "|" + cause for cause in causes)
        if spoil not in kind.plausible and not re.search(rf"(?<![a-z])({words})", "\n".join(said)):
            missed[spoil] = said[:2]
    assert not missed, "\n".join(f"MISS {name} | {k}: {str(v)[:260]}" for k, v in missed.items())
