"""Time `spcli portfolio` on synthetic books, as a whole process."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import BASELINE, whole_process


def synthetic_book(policies: int, by_month: bool, cohorts: int = 500) -> pd.DataFrame:
    """Mixed-surrender policies in distinct cohorts of age, term, elapsed time and loading."""
    random, distinct = np.random.default_rng(1), set()
    while len(distinct) < cohorts:
        term = int(random.choice([10, 15, 20, 25, 30]))
        distinct.add(
            (int(random.integers(25, 61)), term, int(random.integers(1, term)), random.choice([1.1, 1.15, 1.2]))
        )
    book = pd.DataFrame(sorted(distinct), columns=["issue_age", "term", "elapsed", "loading"])
    book = book.iloc[np.arange(policies) % cohorts].reset_index(drop=True)
    if by_month:
        book["elapsed"] += random.integers(0, 12, policies) / 12
    book["contribution"] = 100 * random.integers(3, 100, policies)
    book["premium"] = (book.pop("loading") * book["contribution"]).round(2)
    book["fund"] = (book["contribution"] * (book["elapsed"] + 1) * random.lognormal(0.05, 0.35, policies)).round(2)
    return book.assign(policy_id=[f"{number:08}" for number in range(policies)], surrender="MX")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("books", nargs="*", default=["100000", "1000000", "100000-by-month"])
    for name in parser.parse_args().books:
        with tempfile.TemporaryDirectory() as folder:
            policies = Path(folder) / "book.csv"
            synthetic_book(int(name.split("-")[0]), name.endswith("by-month")).to_csv(policies, index=False)
            cost = whole_process("portfolio", BASELINE, policies, "--set", "numerics.engine=spectral", "-o", folder)
            totals = pd.read_parquet(Path(folder) / "totals.parquet").iloc[0]
            print(f"portfolio of {name}: {cost}, {totals['recursions']:.0f} recursions", flush=True)


if __name__ == "__main__":
    main()
