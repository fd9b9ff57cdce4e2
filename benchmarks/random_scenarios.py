"""Seeded random scenarios for the spectral engine. All their figures are made up."""

import numpy as np

from spcli.scenario.schema import Scenario


def any_scenario(seed: int) -> Scenario:
    """Terms 1 to 50, volatility 3% to 60%, Feller ratios 0.1 to 10, rates -1% to 10%, any contribution.

    A quarter are monthly. Half are in force, from a day to the whole term before maturity, at funds from 1% to 100
    times the money paid in. No market has a vol-of-vol above 2 or a rate sigma above 0.2, so a Feller ratio that
    implies one is raised.
    """
    random = np.random.default_rng(seed)

    def factor(level: float, kappa: float, most_sigma: float) -> dict[str, float]:
        sigma = (2 * kappa * level / _spread(random, 0.1, 10)) ** 0.5
        return {"kappa": kappa, "theta": level, "sigma": min(sigma, most_sigma)}

    volatility, rate_level = _spread(random, 0.03, 0.6), _spread(random, 0.005, 0.05)
    start = min(volatility**2 * _spread(random, 0.5, 2), 0.36)
    model = {
        "dividend_yield": random.choice([0, random.uniform(0, 0.03)]).item(),
        "variance": {"v0": start, **factor(volatility**2, _spread(random, 0.5, 4), 2.0)},
        "rate": {"x0": rate_level * _spread(random, 0.5, 2), **factor(rate_level, _spread(random, 0.1, 0.8), 0.2)},
        "correlation": _correlations(random, random.uniform(-0.9, 0.2), 0.35, 0.15),
    }
    contribution, term, single = _spread(random, 0.01, 1e7), int(random.integers(1, 51)), random.random() < 0.25
    contract = _contract(random, term, contribution, single, monthly=random.random() < 0.25)
    if random.random() < 0.5:
        left = _spread(random, 1 / 365, term) if random.random() < 0.5 else random.uniform(1 / 365, term)
        paid_in = contribution * (1 if single else term - left + 0.5)
        ratio = _spread(random, 0.01, 100) if random.random() < 0.5 else _spread(random, 0.6, 2)
        contract |= {"elapsed": term - left, "fund": ratio * paid_in}
        contract["premium"] = contribution * random.uniform(1, 1.25)
    return _scenario(contract, model, random.uniform(-0.01, 0.1))


def fitted_scenario(seed: int) -> Scenario:
    """Round real fits: Feller ratios down to 0.05, vol-of-vol up to 3.5, equity correlation down to -0.9.

    The rate factor has a kappa down to 0.005, and a normal volatility of 0.5% to 1.1%. Terms are 5 to 30 years, and a
    third are monthly.
    """
    random = np.random.default_rng([15, seed])
    level, kappa = _spread(random, 0.025, 0.09), _spread(random, 0.3, 16)
    sigma = min((2 * kappa * level / _spread(random, 0.05, 0.8)) ** 0.5, 3.5)
    rate_start = _spread(random, 0.02, 0.12)
    model = {
        "variance": {"v0": level * _spread(random, 0.3, 2.5), "kappa": kappa, "theta": level, "sigma": sigma},
        "rate": {
            "x0": rate_start,
            "kappa": _spread(random, 0.005, 0.3),
            "theta": rate_start * _spread(random, 0.7, 1.5),
            "sigma": random.uniform(0.005, 0.011) / rate_start**0.5,
        },
        "correlation": _correlations(random, random.uniform(-0.9, -0.4), 0.3, 0.1),
    }
    term, single = int(random.integers(5, 31)), random.random() < 0.2
    contract = _contract(random, term, 100.0, single, monthly=random.random() < 1 / 3)
    return _scenario(contract, model, random.uniform(0.005, 0.045))


def _spread(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _correlations(random: np.random.Generator, leverage: float, most_with_rate: float, most_left: float) -> dict:
    equity_rate = random.uniform(-most_with_rate, most_with_rate)
    variance_rate = leverage * equity_rate + random.uniform(-most_left, most_left)
    return {"equity_variance": leverage, "equity_rate": equity_rate, "variance_rate": variance_rate}


def _contract(random: np.random.Generator, term: int, contribution: float, single: bool, monthly: bool) -> dict:
    return {
        "term": term,
        "issue_age": int(random.integers(25, 61)),
        "contribution": [contribution] if single else contribution,
        "guarantee_rate": random.uniform(0, 0.035),
        "surrender": str(random.choice(["NS", "FB", "GB", "MX"])),
        "surrender_fraction": random.choice([1, random.uniform(0.9, 1)]).item(),
        "lapse_rate": random.choice([0, 0, random.uniform(0, 0.08)]).item(),
        "death_benefit_paid": str(random.choice(["year-end", "year-end", "immediate"])),
        "payments_per_year": 12 if monthly and not single else 1,
        "surrenders_per_year": 12 if monthly else 1,
    }


def _scenario(contract: dict, model: dict, rate: float) -> Scenario:
    tables = {"contract": contract, "model": model, "curve": {"kind": "flat", "rate": rate}}
    return Scenario.from_dict(tables | {"mortality": {"table": "istat-2025"}, "numerics": {"engine": "spectral"}})
