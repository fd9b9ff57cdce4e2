"""A policy's state at an anniversary, and the problem that is left from there."""

import math
from dataclasses import replace
from typing import NamedTuple

from spcli.contract import Contract
from spcli.errors import InputError
from spcli.problem import Problem


class Moment(NamedTuple):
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


def state_at(
    problem: Problem,
    date: int,
    fund: float | None = None,
    variance: float | None = None,
    rate: float | None = None,
    before_payments: bool = False,
) -> Moment:
    """What is not given stays as today, but for what is certain to change it.

    So the fund has had the contributions and withdrawals in between, and a deterministic factor has moved on.
    """
    contract, moved = problem.contract, slice(1, date if before_payments else date + 1)
    paid_in = float((contract.outline.inflow - contract.outline.outflow)[moved].sum())
    usual_variance, usual_rate = (
        factor.start if factor.is_random else float(factor.mean(contract.times[date]))
        for factor in (problem.model.variance, problem.model.rate)
    )
    return Moment(
        date,
        max(contract.fund + paid_in, 0.0) if fund is None else fund,
        usual_variance if variance is None else variance,
        usual_rate if rate is None else rate,
    )


def with_base(
    problem: Problem, state: Moment, base: float | None, key: str, has_ratchet: bool, before_payments: bool = False
) -> tuple[Problem, dict[str, float]]:
    """Under ratchets the base is part of the state: the problem with that base, and a column that gives it.

    By default only a ratchet on the state's own date has raised it.
    """
    if not has_ratchet:
        if base is not None:
            raise InputError(f"{key}: without contract.ratchet_every the contract itself fixes the base; remove it")
        return problem, {}
    contract = problem.contract
    unraised = float(contract.base[state.date])
    if base is None:
        base = max(unraised, state.fund) if contract.outline.reset[state.date] and not before_payments else unraised
    if base != unraised:
        problem = replace(problem, contract=contract.with_base_times(base / unraised))
    return problem, {"base": base}
