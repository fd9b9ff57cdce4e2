"""Small made-up extracts, and what was read from them."""

import re
import tomllib
from pathlib import Path

import numpy as np

import spcli
from spcli.books.book import read_book

FAULTS = Path(__file__).parent / "faults"
TODAY = {"book.valuation_date": "2026-12-31"}


def scenario(*changes, name="s.toml"):
    """Three years from age 50 under Black-Scholes, with dotted keys changed."""
    return spcli.load(FAULTS / name, {key: value for change in changes for key, value in change.items()})


def written(folder, text):
    (folder / "book.csv").write_text(text, encoding="utf-8")
    return folder / "book.csv"


def read(folder, text, *changes):
    return read_book(scenario(*changes), written(folder, text))


def values(book, *names):
    """A list for each row, with None for NaN."""
    assert not book.failures
    table = np.array([getattr(book, name) for name in names], float).T.tolist()
    return [[None if value != value else round(value, 9) for value in row] for row in table]


def said(book):
    return "\n".join(book.warnings)


def pasted(error):
    """The mapping that a refusal ends with, as a change to the scenario."""
    return tomllib.loads(re.search(r"(?ms)^\[book\.columns\]$.*", str(error))[0])
