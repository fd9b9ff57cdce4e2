"""Time `spcli portfolio` on made-up books in which every policy differs, and measure its errors."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import BASELINE, ROOT, Cost, whole_process

SPECTRAL = ("numerics.engine=spectral",)
LAPSES = "contract.lapse_rate=[0.05,0.04,0.03]"
FITTED = tuple(
    f"model.{table}.{key}={value}"
    for table, keys in json.loads((ROOT / "tests/reference/fitted.json").read_text())[0]["scenario"]["model"].items()
    for key, value in keys.items()
)
# The release takes about a tenth of a second for each policy, so its time is scaled up from this many.
RELEASE_POLICIES = 200
# Not one of those that the grids were tuned on.
SEED = 23
CASES = ("base", "release", "small", "errors", "lapses", "equity", "rates", "loose", "tight", "fitted", "million")


def made_up_book(policies: int, seed: int = SEED) -> pd.DataFrame:
    """As in an extract: an issue date by day, six terms, four surrender types, and a flat fee in each premium."""
    random = np.random.default_rng(seed)
    terms = np.array([10, 12, 15, 20, 25, 30])[random.integers(6, size=policies)]
    years = random.integers(7 * terms, 358 * terms) / 365.25
    monthly_amount = np.ceil(random.lognormal(np.log(125), 0.7, policies))
    returns = random.lognormal(0.015 * years, 0.06 * np.sqrt(years))
    book = pd.DataFrame({"policy_id": [f"P{number}" for number in range(policies)], "term": terms})
    book["elapsed"], book["contribution"] = years.round(6), 12 * monthly_amount
    book["fund"] = (book.contribution * (1 + years // 1) * returns).round(2)
    book["premium"] = (24 + book.contribution * np.array([1.08, 1.12, 1.15])[random.integers(3, size=policies)]).round(
        2
    )
    book["payments_per_year"] = np.where(random.random(policies) < 0.6, 12, 1)
    book["issue_age"], book["sex"] = (
        random.integers(25, 61, policies),
        np.where(random.random(policies) < 0.5, "F", "M"),
    )
    return book.assign(surrender=np.array(["NS", "FB", "GB", "MX"])[random.integers(4, size=policies)])


def run(book: pd.DataFrame, *changes: str, release: bool = False) -> tuple[Cost, pd.DataFrame, pd.Series]:
    with tempfile.TemporaryDirectory() as folder:
        book.to_csv(policies := Path(folder) / "book.csv", index=False)
        options = [part for change in (*SPECTRAL, *changes) for part in ("--set", change)]
        cost = whole_process("portfolio", BASELINE, policies, *options, "-o", folder, release=release)
        return cost, pd.read_parquet(f"{folder}/portfolio.parquet"), pd.read_parquet(f"{folder}/totals.parquet").iloc[0]


def timed_to(
    accuracy: float, label: str, book: pd.DataFrame, *changes: str, base: Cost | None = None
) -> tuple[Cost, pd.DataFrame]:
    cost, table, totals = run(book, f"book.accuracy={accuracy}", *changes)
    ratio = f", {cost.seconds / base.seconds:.2f} times the base run" if base else ""
    found = ", ".join(f"{name} {totals[name]:.1e}" for name in totals.index if name.endswith("_error"))
    print(f"{label}: {len(book):,} policies to {accuracy:g}: {cost}{ratio}; self-check: {found}", flush=True)
    return cost, table


def print_errors(book: pd.DataFrame, table: pd.DataFrame, count: int, accuracy: float, *changes: str) -> None:
    """Against the exact values of policies drawn at random, at a tolerance of a tenth of the accuracy."""
    sample = book.sample(min(count, len(book)), random_state=0)
    exact, found = run(sample, f"numerics.tolerance={10 * accuracy}", *changes)[1], table.loc[sample.index]
    payments = sample.payments_per_year
    to_come = (sample.term * payments - np.floor(sample.elapsed * payments + 1e-3) - 1) / payments
    size, gaps = (sample.fund + sample.premium * to_come).to_numpy(), found.value.to_numpy() - exact.value.to_numpy()
    errors, deltas = np.abs(gaps) / size, np.abs(found.delta.to_numpy() - exact.delta.to_numpy())
    covered = np.mean(np.abs(gaps) <= found.error_estimate.to_numpy())
    print(
        f"  against {len(sample)} exact values: 99% within {np.quantile(errors, 0.99):.1e}, worst {errors.max():.1e}, "
        f"typical {np.sqrt(np.mean(errors**2)):.1e}, total {gaps.sum() / size.sum():.1e}; "
        f"Delta: 99% within {np.quantile(deltas, 0.99):.1e}; the estimate covers {covered:.1%}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default the first three")
    parser.add_argument("--full", action="store_true", help="every case: about ten minutes")
    parser.add_argument("--policies", type=int, default=100_000)
    parser.add_argument("--sample", type=int, default=500, help="how many policies are valued exactly for the errors")
    options = parser.parse_args()
    cases, book = CASES if options.full else options.cases or CASES[:3], made_up_book(options.policies)
    if unknown := set(cases) - set(CASES):
        parser.error(f"unknown cases: {', '.join(sorted(unknown))}")

    run(
        made_up_book(60).assign(term=2, elapsed=lambda few: few.elapsed % 1, payments_per_year=1), "book.accuracy=1e-4"
    )  # compiles
    base, table = timed_to(1e-4, "base", book)
    if "release" in cases:
        run(book.iloc[:1], release=True)
        seconds = run(book.iloc[:RELEASE_POLICIES], release=True)[0].seconds * len(book) / RELEASE_POLICIES
        print(
            f"release, from {RELEASE_POLICIES} policies: {seconds:,.0f} s, {seconds / base.seconds:.0f} times as long"
        )
    if "small" in cases:
        print(f"20 policies: {run(book.iloc[:20], 'book.accuracy=1e-4')[0]}; with no accuracy {run(book.iloc[:20])[0]}")
    if "errors" in cases:
        print_errors(book, table, options.sample, 1e-4)
    variants = {
        "lapses": (1e-4, (LAPSES,), True),
        "equity": (1e-4, ("stresses.fall.equity=-0.39",), False),
        "rates": (1e-4, ("stresses.rise.curve=0.01",), False),
        "loose": (1e-3, (), False),
        "tight": (1e-5, (), True),
        "fitted": (1e-4, FITTED, True),
    }
    for name, (accuracy, changes, is_measured) in variants.items():
        if name in cases:
            table = timed_to(accuracy, name, book, *changes, base=base)[1]
            if is_measured and "errors" in cases:
                print_errors(book, table, options.sample, accuracy, *changes)
    if "million" in cases:
        timed_to(1e-4, "ten times the policies", made_up_book(10 * options.policies), base=base)


if __name__ == "__main__":
    main()
