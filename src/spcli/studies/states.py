"""A policy's state at an anniversary, and the problem that is left from there."""

import math
from typing import NamedTuple

from spcli.contract import Contract
from spcli.errors import InputError
from spcli.problem import Problem


class State(NamedTuple):
    date: int
    fund: float
    variance: float
    rate: float


def anniversary(contract: Contract, year: int, key: str) -> int:
    date = contract.date_at(year)
    if date is None or date == contract.last:
        first, last = math.ceil(contract.policy_times[0]), round(contract.policy_times[-1]) - 1
        offer = f"use {first} to {last}" if first <= last else "none is left"
        raise InputError(f"{key}: year {year} is not an anniversary between today and maturity; {offer}")
    return date


def middle_year(contract: Contract) -> int:
    """Halfway from today to maturity: the paper's year 10, for its contract."""
    return max(
        math.ceil(contract.policy_times[0]), math.floor((contract.policy_times[0] + contract.policy_times[-1]) / 2)
    )


def state_at(problem: Problem, date: int, fund: float | None, variance: float | None, rate: float | None) -> State:
    """What is not given is today's: the factors' starting values, and the fund plus the contributions in between."""
    contract, model = problem.contract, problem.model
    return State(
        date,
        contract.fund + float(contract.contribution[1:date].sum()) if fund is None else fund,
        model.variance.start if variance is None else variance,
        model.rate.start if rate is None else rate,
    )
