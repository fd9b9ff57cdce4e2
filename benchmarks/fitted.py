"""Market-fitted models, monthly dates and slow factors on the spectral engine: whole processes, beside the release."""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from measure import BASELINE, ROOT, Cost, whole_process

FITTED = ROOT / "configs" / "fitted.toml"
TWO_TYPES = 'contract.surrender=["NS","MX"]'
MONTHLY = (TWO_TYPES, "contract.payments_per_year=12", "contract.surrenders_per_year=12")
SKEWED = ("model.variance={v0=0.02,kappa=1.5,theta=0.05,sigma=0.9}", "model.correlation.equity_variance=-0.75")
QUICK_TO_REVERT = (
    "model.variance={v0=0.1912,kappa=15.56,theta=0.0746,sigma=3.295}",
    "model.correlation.equity_variance=-0.512",
)
# Each is a command, a scenario, and changes to it.
PRICES = {
    "baseline": ("price", BASELINE, ()),
    "fitted": ("price", FITTED, ()),
    "vol-of-vol 0.9": ("price", BASELINE, (TWO_TYPES, *SKEWED)),
    "vol-of-vol 3.3": ("price", BASELINE, (TWO_TYPES, *QUICK_TO_REVERT)),
    "monthly, with lapses": (
        "price",
        BASELINE,
        (*MONTHLY, "contract.death_benefit_paid=immediate", "contract.lapse_rate=0.04"),
    ),
    "monthly, vol-of-vol 0.9": ("price", BASELINE, (*MONTHLY, *SKEWED)),
    "rate kappa 0": ("price", BASELINE, ("model.rate.kappa=0",)),
    "variance kappa 0": ("price", BASELINE, ("model.variance.kappa=0",)),
}
STUDIES = {f"{command}, fitted": (command, FITTED, ()) for command in ("greeks", "surrender", "hedge")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", action="store_true", help="time the release too: some minutes more")
    parser.add_argument("--studies", action="store_true", help="add greeks, surrender and hedge")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def run(command: str, scenario: Path, changes: Sequence[str], release: bool) -> Cost:
            sets = [part for change in ("numerics.engine=spectral", *changes) for part in ("--set", change)]
            return whole_process(command, scenario, *sets, "-o", folder, release=release)

        cases = PRICES | (STUDIES if options.studies else {})
        for release in (False, True) if options.release else (False,):
            for command in {command for command, _, _ in cases.values()}:  # to compile the kernels
                run(command, BASELINE, ("contract.term=4",), release)
        for name, case in cases.items():
            now = run(*case, release=False)
            line = f"{name:24} {now}"
            if options.release:
                then = run(*case, release=True)
                line += f"; the release {then}; {then.seconds / now.seconds:.1f} times as fast"
            print(line, flush=True)


if __name__ == "__main__":
    main()
