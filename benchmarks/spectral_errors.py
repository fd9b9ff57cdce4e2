"""Is the spectral engine's error estimate honest? Seeded random scenarios, each against a much finer run."""

import argparse
import time

import numpy as np

from spcli.engines.spectral.engine import SpectralEngine
from spcli.engines.spectral.layout import Levels
from spcli.pricing import solve
from spcli.problem import resolve
from spcli.scenario.schema import Scenario


def random_scenario(seed: int) -> Scenario:
    """Terms 1 to 50, volatility 3% to 60%, Feller ratios 0.1 to 10, rates -1% to 10%, any contribution.

    No market has a vol-of-vol above 2 or a rate sigma above 0.2, so a Feller ratio that implies one is raised.
    """
    random = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def factor(level: float, kappa: float, most_sigma: float) -> dict[str, float]:
        return {"kappa": kappa, "theta": level, "sigma": min((2 * kappa * level / spread(0.1, 10)) ** 0.5, most_sigma)}

    volatility, rate_level = spread(0.03, 0.6), spread(0.005, 0.05)
    leverage, equity_rate = random.uniform(-0.9, 0.2), random.uniform(-0.35, 0.35)
    contribution = spread(0.01, 1e7)
    model = {
        "dividend_yield": random.choice([0, random.uniform(0, 0.03)]).item(),
        "variance": {"v0": min(volatility**2 * spread(0.5, 2), 0.36), **factor(volatility**2, spread(0.5, 4), 2.0)},
        "rate": {"x0": rate_level * spread(0.5, 2), **factor(rate_level, spread(0.1, 0.8), 0.2)},
        "correlation": {
            "equity_variance": leverage,
            "equity_rate": equity_rate,
            "variance_rate": leverage * equity_rate + random.uniform(-0.15, 0.15),
        },
    }
    contract = {
        "term": int(random.integers(1, 51)),
        "issue_age": int(random.integers(25, 61)),
        "contribution": [contribution] if random.random() < 0.25 else contribution,
        "guarantee_rate": random.uniform(0, 0.035),
        "surrender": str(random.choice(["NS", "FB", "GB", "MX"])),
        "surrender_fraction": random.choice([1, random.uniform(0.9, 1)]).item(),
    }
    return Scenario.from_dict(
        {
            "contract": contract,
            "mortality": {"table": "istat-2025"},
            "curve": {"kind": "flat", "rate": random.uniform(-0.01, 0.1)},
            "model": model,
            "numerics": {"engine": "spectral"},
        }
    )


def compare(seed: int) -> tuple[float, float, bool, float]:
    """(actual error, estimate, warned, seconds), the errors per 100 of contribution."""
    scenario, started = random_scenario(seed), time.perf_counter()
    problem, (kind,) = resolve(scenario), scenario.contract.surrender
    result = solve(problem, [kind])
    seconds, quote = time.perf_counter() - started, result[kind]
    used = [row for row in result.recursions if row["surrender"] == kind][-1]
    levels = Levels(*(used[f"{direction}_level"] for direction in Levels._fields))

    def net_value(**changes: int) -> float:
        return SpectralEngine(problem, levels._replace(**changes)).value(kind, quote.premium).net_value

    # Errors add across directions, so each is made two levels finer in a run of its own.
    base = net_value()
    finer = base + sum(net_value(**{direction: level + 2}) - base for direction, level in levels._asdict().items())
    actual = abs(finer) / (quote.premium_slope or 1)
    return actual / problem.contract.scale, quote.error / problem.contract.scale, bool(result.warnings), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    rows = []
    for seed in range(options.first_seed, options.first_seed + options.count):
        rows.append(row := compare(seed))
        print(
            f"seed {seed:3}: error {row[0]:.1e}, estimate {row[1]:.1e}, {row[3]:5.1f} s", "warned" * row[2], flush=True
        )
    actual, estimate, warned, seconds = np.array(rows).T
    print(f"within twice the estimate: {np.sum(actual <= 2 * estimate)} of {len(rows)}")
    print(f"ten times off without a warning: {np.sum((actual > 10 * estimate) & (warned == 0))}")
    print(
        f"tolerance not met, with a warning: {warned.sum():.0f}; largest error / estimate: {max(actual / estimate):.2f}"
    )
    print(f"seconds a scenario: median {np.median(seconds):.2f}, largest {seconds.max():.1f}")


if __name__ == "__main__":
    main()
