"""Time `greeks`, `surrender` and `hedge` on the fitted model beside the release, and `cashflows` beside a valuation."""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd
import tomli_w
from books import made_up_book
from measure import BASELINE, ROOT, whole_process

IN_FORCE = ("contract.elapsed=8", "contract.premium=115", "contract.fund=700", "contract.surrender=[NS,MX]")
SMALL = ("contract.term=3", "validation.paths=1000", "hedge.paths=1000")
# For each study: its file, and the columns to compare, each with that of its error.
COMPARED = {
    "greeks": ("greeks", {name: f"{name}_error" for name in ("delta", "gamma", "vega", "rho")}),
    "surrender": ("outcomes", {name: f"{name}_half_width" for name in ("p_surrender", "p_death", "p_maturity")}),
    "hedge": ("hedging_all", {"rmse": "rmse_standard_error", "left_tail_mean": "left_tail_standard_error"}),
}


def sets(*changes: str) -> list[str]:
    return [part for change in changes for part in ("--set", change)]


def risk_studies(folder: Path) -> None:
    scenario = json.loads((ROOT / "tests/reference/fitted.json").read_text())[0]["scenario"]
    # The release's default fund of a later year was one contribution lower, so the fund is stated.
    scenario |= {"numerics": {"engine": "spectral"}, "hedge": {"fund": 1100.0}}
    (config := folder / "fitted.toml").write_text(tomli_w.dumps(scenario))
    for command, (stem, columns) in COMPARED.items():
        costs, tables = [], []
        for release in (True, False):
            whole_process(command, config, *sets(*SMALL), "-o", folder, release=release)
            costs.append(whole_process(command, config, "-o", folder, release=release))
            tables.append(pd.read_parquet(folder / f"{stem}.parquet"))
        old, new = tables
        gap = max(
            ((old[name] - new[name]).abs() / (old[error] + new[error] + 1e-9)).max() for name, error in columns.items()
        )
        print(
            f"{command}, fitted model: {costs[1]}; the release {costs[0]}, {costs[0].seconds / costs[1].seconds:.1f} "
            f"times as long; the results differ by at most {gap:.1f} times their two errors together",
            flush=True,
        )


def cash_flows(label: str, valuing: str, folder: Path, *arguments: object) -> None:
    """Each run has a folder of its own, so the projection takes no finished work from the valuation."""
    valued, projected = (
        whole_process(command, BASELINE, *arguments, "-o", folder / label / command)
        for command in (valuing, "cashflows")
    )
    totals, years = (
        pd.read_parquet(folder / label / f"cashflows/{stem}.parquet") for stem in ("reconciliation", "cashflows")
    )
    print(f"cashflows, {label}: {projected}, {projected.seconds / valued.seconds:.1f} times its {valuing} ({valued})")
    for row in totals.itertuples():
        flows = years[(years.surrender == row.surrender) & (years.year > 0)]
        typical = (flows.pv_net_standard_error / flows.pv_net.abs()).median()
        print(
            f"  {row.surrender}: pv_net {row.pv_net:,.3f} ± {row.pv_net_standard_error:,.3f}, value {row.value:,.3f}; "
            f"a typical year's standard error is {typical:.1%} of its pv_net",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="also the release's studies, and 100,000 policies")
    full = parser.parse_args().full
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for engine in ("spectral", "singular-point"):
            options = sets(f"numerics.engine={engine}", *IN_FORCE)
            whole_process("cashflows", BASELINE, *options, *sets("contract.term=10"), "-o", folder)
            cash_flows(f"one contract, {engine}", "price", folder, *options)
        if full:
            made_up_book(100_000).to_csv(folder / "book.csv", index=False)
            options = sets("numerics.engine=spectral", "book.accuracy=1e-4")
            cash_flows("100,000 policies", "portfolio", folder, folder / "book.csv", *options)
            risk_studies(folder)


if __name__ == "__main__":
    main()
