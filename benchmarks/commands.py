"""Time and memory of the commands as whole processes, on the baseline. `--release` adds the first release's."""

import os
import sys
import tempfile
from pathlib import Path

from measure import BASELINE, ROOT, Cost, release_folder, whole_process

SPECTRAL = ("--set", "numerics.engine=spectral")
TINY = ("--set", "contract.term=2", "--set", "numerics.steps_per_year=2", "--set", "validation.paths=10000")
# A label, the command, its further arguments, and how many runs the best is taken of.
ON_BASELINE = (
    ("price", "price", (), 2),
    ("price, spectral", "price", SPECTRAL, 5),
    ("greeks, spectral", "greeks", SPECTRAL, 2),
    ("surrender, spectral", "surrender", SPECTRAL, 1),
    ("hedge, spectral", "hedge", SPECTRAL, 1),
    ("validate", "validate", (), 1),
)


def best(*arguments: object, repeats: int = 1, status: int = 0, release: bool = False) -> Cost:
    return min(whole_process(*arguments, status=status, release=release) for _ in range(repeats))


def show(label: str, today: Cost, released: Cost | None = None) -> None:
    against = f"release {released}: {released.seconds / today.seconds:.2f} times as long" if released else ""
    print(f"{label:<22}{today!s:<20}{against}", flush=True)


def main(with_release: bool, folder: Path) -> None:
    def on_baseline(command: str, options: tuple[str, ...], repeats: int, release: bool) -> Cost:
        scenario = release_folder() / "configs/baseline.toml" if release else BASELINE
        arguments = command, scenario, *options, "--output", folder
        # Compile first. With so few paths a verdict may go either way.
        whole_process(*arguments, *TINY, status=None, release=release)
        return best(*arguments, repeats=repeats, release=release)

    show("--help", best("--help", repeats=5))
    show("an input error", best("price", BASELINE, "--set", "contract.term=0", repeats=5, status=2))
    for label, *run in ON_BASELINE:
        show(label, on_baseline(*run, False), on_baseline(*run, True) if with_release else None)
    show("report of those", best("report", folder))
    show("calibrate", best("calibrate", ROOT / "configs/calibrate.toml", "--output", folder, repeats=2))
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    show("first compile", best("price", BASELINE, *TINY, "--output", folder))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main("--release" in sys.argv, Path(scratch))
