"""Time and memory of the commands as whole processes, on the baseline."""

import os
import tempfile

from measure import BASELINE, timed, whole_process

import spcli
from spcli.engines.spectral.engine import SpectralEngine
from spcli.engines.spectral.layout import Levels
from spcli.problem import resolve

SPECTRAL = ("--set", "numerics.engine=spectral")


def main() -> None:
    engine = SpectralEngine(resolve(spcli.load(BASELINE)), Levels())
    for kind in ("NS", "MX"):
        print(f"one spectral {kind} recursion: {timed(lambda kind=kind: engine.value(kind, 115.0), 5)[0]:.3f} s")
    with tempfile.TemporaryDirectory() as folder:

        def show(label: str, *arguments: object, repeats: int = 1, status: int = 0) -> None:
            print(f"{label:<30}{min(whole_process(*arguments, status=status) for _ in range(repeats))}", flush=True)

        scenario = (BASELINE, "--output", folder)
        show("--help", "--help", repeats=5)
        show("an input error", "price", *scenario, "--set", "contract.term=0", repeats=5, status=2)
        show("price", "price", *scenario, repeats=2)
        show("price, spectral", "price", *scenario, *SPECTRAL, repeats=5)
        show("greeks, spectral", "greeks", *scenario, *SPECTRAL, repeats=2)
        show("surrender, spectral", "surrender", *scenario, *SPECTRAL)
        show("hedge, spectral", "hedge", *scenario, *SPECTRAL)
        show("validate", "validate", *scenario)
        os.environ["NUMBA_CACHE_DIR"] = folder
        show("first compile", "price", *scenario, "--set", "contract.term=2", "--set", "numerics.steps_per_year=2")


if __name__ == "__main__":
    main()
