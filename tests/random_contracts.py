"""Seeded random contracts that between them use every contract key, and their naive values."""

import csv
import random
from dataclasses import replace

import naive_grid
from helpers import ROOT

import spcli

MARKET = naive_grid.Market(volatility=0.22, rate=0.025, dividend_yield=0.005)
with (ROOT / "src/spcli/market/data/istat-2025-qx.csv").open() as table:
    QX = [float(row["all"]) for row in csv.DictReader(table)]


def draw(seed, in_force=None):
    """The keys of [contract]: short terms and old holders, so that every event weighs and few dates are needed."""
    chance = random.Random(seed)

    def number(low, high):
        return round(chance.uniform(low, high), 3)

    def by_year(low, high):
        return chance.choice([number(low, high), [number(low, high) for _ in range(chance.randint(2, term - 1))]])

    term, size = chance.randint(3, 6), chance.choice([1.0, 100.0, 100.0, 2500.0])
    in_force = chance.random() < 0.5 if in_force is None else in_force
    optional = {
        "surrender_guarantee_rate": number(-0.02, 0.05),
        "surrender_fraction": by_year(0.85, 1.0),
        "guarantee_level": number(0.7, 1.15),
        "death_guarantee_level": chance.choice([0.0, number(0.8, 1.5)]),
        "maturity_guarantee_level": chance.choice([0.0, number(0.8, 1.2)]),
        "payments_per_year": chance.choice([2, 4, 4, 12]),
        "surrenders_per_year": chance.choice([2, 4]),
        "death_benefit_paid": "immediate",
        "lapse_rate": by_year(0.0, 0.25),
        "lapse_multiplier": [[number(0.5, 0.8), number(0.0, 0.6)], [1.0, 1.0], [number(1.2, 1.6), number(1.5, 6.0)]],
        "optimal_share": number(0.1, 0.9),
        "fund_fee": number(0.0, 0.03),
        "expense": size * number(0.01, 0.05),
        "expense_inflation": number(0.0, 0.08),
        "premium_expense": number(0.0, 0.06),
        "premium_term": chance.randint(1, term - 1),
    }
    keys = {
        "term": term,
        "issue_age": chance.randint(70, 92),
        "contribution": chance.choice([size, [size] + [size * number(0.0, 2.0) for _ in range(term - 2)]]),
        "guarantee_rate": number(-0.01, 0.04),
        "surrender": chance.choice(["NS", "FB", "GB", "MX", "MX"]),
        "premium": size * number(1.0, 1.15),
    } | {key: value for key, value in optional.items() if chance.random() < 0.5}
    if "lapse_multiplier" in keys:
        keys["lapse_rate"] = optional["lapse_rate"]
    if "premium_term" in keys and isinstance(keys["contribution"], list):
        keys["contribution"] = keys["contribution"][: keys["premium_term"]]

    # Ratchets and withdrawals need a policy with nothing more to pay.
    ratchet, withdrawals = chance.random() < 0.25, chance.random() < 0.25
    if ratchet or withdrawals:
        keys |= {"contribution": size, "premium_term": 1, "payments_per_year": keys.get("payments_per_year", 1)}
        if not in_force:
            keys["payments_per_year"] = 1
    if ratchet:
        keys["ratchet_every"] = chance.choice([1, 1, 2])
    if withdrawals:
        keys |= {"withdrawal_rate": number(0.04, 0.3), "withdrawals_per_year": chance.choice([1, 2, 4])}
        keys["withdrawals_from"] = chance.choice([1, 2, 3] if not in_force else [2, 3])
    if in_force:
        keys["elapsed"] = chance.randint(1, term - 1) + chance.choice([0.0, 0.5, 0.29, 0.71, 0.9])
        policy = naive_grid.Policy(keys, "NS")
        base = policy.base(policy.today, policy.today)
        keys["fund"] = round(base * chance.lognormvariate(0, 0.3), 4)
        if chance.random() < 0.4:
            keys["benefit_base"] = round(base * number(0.8, 1.4), 4)
    return keys


JUMPS = ("expenses", "ratchets", "empty", "bands", "ties")


def draw_with_jumps(seed):
    """A contract whose value jumps, and its market. The kinds take turns, and half are days from a date."""
    chance, kind = random.Random(f"jumps {seed}"), JUMPS[seed % len(JUMPS)]
    keys = draw(seed, in_force=True) | {"fund_fee": chance.uniform(0.001, 0.03)}
    size = naive_grid.carried_on(keys["contribution"], 1)
    keys |= {"expense": size * chance.uniform(0.005, 0.03), "surrender": chance.choice(["FB", "FB", "GB", "MX"])}
    market = replace(MARKET, volatility=chance.uniform(0.1, 0.3), rate=chance.uniform(0.0, 0.04))
    if chance.random() < 0.3:
        market = replace(market, reverting=(chance.uniform(0.5, 3), chance.uniform(0.1, 0.3) ** 2))
    if kind in ("ratchets", "empty") or chance.random() < 0.3:
        keys |= {"contribution": size, "premium_term": 1, "term": keys["term"] + chance.randint(0, 4)}
    if kind in ("ratchets", "empty"):
        share = chance.uniform(0.03, 0.08) if kind == "ratchets" else chance.uniform(0.1, 0.35)
        keys |= {"withdrawal_rate": share, "withdrawals_from": 2}
    if kind == "ratchets":
        keys["ratchet_every"] = 1
    if kind == "empty":
        keys |= {"lapse_rate": chance.uniform(0.03, 0.2), "surrender": chance.choice(["NS", "FB", "MX"])}
    if kind == "bands":
        edge, width = chance.choice([0.8, 1.0, 1.2]), chance.choice([1e-2, 2e-2])
        keys |= {"lapse_rate": chance.uniform(0.03, 0.2), "lapse_multiplier": [[edge, 0.3], [edge + width, 3.0]]}
    if kind == "ties":
        # Staying is worth the payoff and an option, which may be all but worthless.
        levels = ("death_guarantee_level", "maturity_guarantee_level", "guarantee_level")
        unequal = ("surrender_fraction", "surrender_guarantee_rate", *levels)
        keys = {key: value for key, value in keys.items() if key not in unequal}
        keys |= {"fund_fee": 0.0, "premium": size, "guarantee_rate": market.rate}
        market = replace(market, dividend_yield=0.0)
    if chance.random() < 0.5:
        keys["elapsed"] = max(int(keys["elapsed"]), 2) - chance.uniform(2, 9) / 365
    policy = naive_grid.Policy(keys, "NS")
    left = chance.choice([0.0, 0.1, 0.3, 0.5, 0.8]) if kind == "empty" else chance.lognormvariate(0, 0.25)
    return keys | {"fund": left * policy.base(policy.today, policy.today)}, market


def black_scholes(keys, changes=None, market=MARKET):
    """The scenario that `naive` values."""
    variance = market.volatility**2
    speed, level = market.reverting or (0.0, variance)
    scenario = spcli.Scenario.from_dict(
        {
            "contract": keys,
            "mortality": {"table": "istat-2025"},
            "curve": {"kind": "flat", "rate": market.rate},
            "model": {
                "dividend_yield": market.dividend_yield,
                "variance": {"v0": variance, "theta": level, "kappa": speed, "sigma": 0.0},
            },
            "numerics": {"engine": "spectral"},
        }
    )
    return scenario.updated(changes or {})


def naive(keys, market=MARKET, mortality=1.0, **options):
    qx = [min(mortality * q, 1.0) for q in QX[keys["issue_age"] :]]
    return naive_grid.value(keys, keys["surrender"], market, qx, **options)


def size_of(keys):
    """The money at stake: today's fund or base, and the contributions to come."""
    policy = naive_grid.Policy(keys, "NS")
    to_come = sum(policy.instalment(t) for t in policy.payment_dates if t > policy.today)
    return max(keys.get("fund", 0.0), policy.base(policy.today, policy.today)) + to_come
