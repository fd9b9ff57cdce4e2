"""Do the error columns cover the real errors? Random contracts against the tests' naive grid, which shares no code."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import naive_grid
from random_contracts import MARKET, black_scholes, draw, draw_with_jumps, naive

from spcli.engines.selection import build_engine
from spcli.problem import resolve
from spcli.support.machine import using_threads

FIGURES = ("value", "delta", "gamma")
SPACINGS = (0.001, 0.0005)
# A new policy's first monthly instalment, which the grid is built round, is far below its last fund.
naive_grid.REACH = 7.0


def misses(seed: int) -> list[tuple[float, float]]:
    """For each figure: the real error over the estimate, without and with the reference's own error taken off."""
    keys, market = draw_with_jumps(seed // 2) if seed % 2 else (draw(seed), MARKET)
    problem = resolve(black_scholes(keys, market=market))
    valuation = build_engine(problem).value(keys["surrender"], keys["premium"], [0])
    found = valuation.surfaces[0].at(problem.contract.fund, problem.model.variance.start, 0.0)
    references = []
    for naive_grid.SPACING in SPACINGS:
        valued = naive(keys, market)
        references.append(np.array([valued.net_value, valued.at(derivative=1), valued.at(derivative=2)]))
    coarse, fine = references
    # The grid's error falls as its spacing squared.
    real = np.abs([valuation.net_value, found.delta, found.gamma] - fine - (fine - coarse) / 3)
    estimates = np.array(valuation.errors[: len(FIGURES)])
    return list(zip(real / estimates, np.maximum(real - np.abs(fine - coarse), 0) / estimates, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=80_000)
    parser.add_argument("--count", type=int, default=1000)
    options = parser.parse_args()
    with using_threads(1):
        ratios = np.array([misses(seed) for seed in range(options.first, options.first + options.count)])
    for name, (plain, excused) in zip(FIGURES, ratios.transpose(1, 2, 0), strict=True):
        known = ~np.isnan(excused)
        print(
            f"{name}: {np.sum(excused <= 1)} of {known.sum()} within the estimate, and {np.sum(excused <= 2)} within "
            f"twice it; the worst is {np.nanmax(excused):.1f} times it (seed {options.first + np.nanargmax(excused)}); "
            f"the median estimate is {1 / np.nanmedian(plain):.0f} times the error"
        )


if __name__ == "__main__":
    main()
