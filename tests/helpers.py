"""Scenarios, closed forms and a way to run the command, shared by the tests."""

import json
import math
import subprocess
import sys
from pathlib import Path
from statistics import NormalDist

import spcli

ROOT = Path(__file__).parents[1]
BASELINE = ROOT / "configs" / "baseline.toml"
CASES = json.loads((ROOT / "tests/reference/cases.json").read_text())
PUBLISHED_OPTIONS = json.loads((ROOT / "tests/reference/published-options.json").read_text())

# The baseline in continuous time, computed independently of this project.
CONTINUOUS = {"NS": 111.6580, "FB": 111.8799, "GB": 117.4309, "MX": 118.0842}

SPECTRAL = {"numerics.engine": "spectral"}
BLACK_SCHOLES = {"model.variance.sigma": 0.0, "model.rate": None}
SINGLE_PREMIUM = {
    "contract.contribution": [100.0],
    "contract.guarantee_rate": 0.0,
    "mortality.table": "none",
    "curve": {"kind": "flat", "rate": 0.03},
}


def baseline(*changes, **contract):
    """The paper's scenario with dotted keys changed; keywords are keys of [contract]."""
    merged = {key: value for change in changes for key, value in change.items()}
    return spcli.load(BASELINE, merged | {f"contract.{key}": value for key, value in contract.items()})


def steps(count, lattice="trinomial"):
    return {"numerics.steps_per_year": count, "numerics.lattice": lattice}


def premiums(scenario, **options):
    return {quote.surrender: quote.premium for quote in spcli.price(scenario, **options).quotes}


def floored_fund(fund, floor, discount, total_variance):
    """Black and Scholes: today's value of max(fund, floor)."""
    deviation, normal = math.sqrt(total_variance), NormalDist().cdf
    upper = math.log(fund / (floor * discount)) / deviation + deviation / 2
    return fund * normal(upper) + floor * discount * normal(deviation - upper)


def command(*arguments):
    return [sys.executable, "-m", "spcli", *map(str, arguments)]


def run(*arguments, cwd=None, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, cwd=cwd, timeout=300, **options)


def sets(*assignments):
    return [part for assignment in assignments for part in ("--set", assignment)]
