"""Small books in which every policy differs, and their values on the stacked engine alone."""

import numpy as np
import pandas as pd
from helpers import baseline

from spcli.books.book import read_book
from spcli.books.cells import batches
from spcli.books.figures import Work, standing
from spcli.engines.stacked import resolution
from spcli.market.model import resolve_model
from spcli.support.machine import using_threads
from spcli.support.progress import silent
from spcli.workers.runner import open_runner

ACCURACY = 1e-4
LAPSES = {"contract.lapse_rate": [0.08, 0.04]}
SINGLE = {"premium_term": 1, "payments_per_year": 1, "guarantee_rate": 0.0, "fund_fee": 0.015}
PRODUCTS = {
    "endowment": {"expense": 20.0, "premium_expense": 0.03},
    "GMAB": SINGLE | {"death_guarantee_level": 0.0, "surrender_fraction": [0.93, 0.97]},
    "GMDB": SINGLE | {"maturity_guarantee_level": 0.0, "surrender_fraction": 0.98},
    "ratchet": SINGLE | {"ratchet_every": 1, "guarantee_level": 0.9},
    "GMWB": SINGLE | {"withdrawal_rate": 0.25, "surrender_fraction": 0.95},
    "GLWB": SINGLE | {"withdrawal_rate": 0.2, "ratchet_every": 1, "guarantee_level": 0.0},
}


def made_up(count, seed=0, term=4):
    random = np.random.default_rng(seed)
    elapsed, contribution = random.uniform(1, term - 1, count), 12 * random.integers(30, 400, count)
    return pd.DataFrame(
        {
            "policy_id": [f"P{number}" for number in range(count)],
            "issue_age": random.integers(40, 80, count),
            "sex": random.choice(["M", "F"], count),
            "term": term,
            "elapsed": elapsed,
            "contribution": contribution,
            "premium": 1.03 * contribution + 24,
            "fund": contribution * np.ceil(elapsed) * random.lognormal(0, 0.2, count),
            "surrender": np.resize(["NS", "FB", "GB", "MX"], count),
            "payments_per_year": 4,
        }
    )


def sizes(policies, *changes):
    book = read_book(baseline(*changes), policies)
    return standing(book, np.arange(len(policies))).size(book.premium)


def unchecked(book, level=0, **changes):
    rows, model = np.arange(len(book.table)), resolve_model(book.scenario.model)
    grids = resolution.resolution_for(model, ACCURACY, resolution.StackLevels(*[level] * 5))._replace(**changes)
    with using_threads(1), open_runner(None, None, silent) as runner:
        work = Work(runner)
        found = batches.Batches(book, rows, book.premium, 0 * rows, {0: grids}, (1, 1)).value(work, "", with_parts=True)
    assert not work.warnings
    return found.figures
