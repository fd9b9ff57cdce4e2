"""Sweeps of baseline-sized NS points on the spectral engine, as whole processes. No two points share an operator."""

import tempfile

from measure import BASELINE, whole_process


def main() -> None:
    for points in (200, 2000):
        with tempfile.TemporaryDirectory() as folder:
            settings = "--set", "numerics.engine=spectral", "--set", "contract.surrender=NS"
            grid = f"model.variance.sigma=0.2:0.35:{points}"
            cost = whole_process("sweep", BASELINE, *settings, "--grid", grid, "-o", folder)
            print(f"sweep of {points} points: {cost}", flush=True)


if __name__ == "__main__":
    main()
