"""Whole paths on which nobody chooses, kept so that a choice can be worked out backward."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.contract.accounts import Accounts, State, Unpaid
from spcli.contract.events import Choose
from spcli.contract.operations import TIE
from spcli.market.model import Factor, Model
from spcli.problem import Problem
from spcli.simulation.accounts import PathAccounts, Strategy, leave_date
from spcli.simulation.paths import Paths, Simulation
from spcli.support.arrays import Floats


class Stop(NamedTuple):
    """The paths at a surrender date, after its lapses, or at maturity."""

    date: int
    holding: State
    variance: Floats
    rate: Floats
    weight: Floats
    """The discounted share in force."""
    to_holder: Floats
    """By policy: the discounted flows so far, with what the deaths so far will be paid."""
    expenses: Floats


def history(paths: Paths, policies: Sequence[Strategy]) -> list[Stop]:
    contract = paths.problem.contract
    accounts = [PathAccounts(paths, policy) for policy in policies]
    shared, stops = accounts[0], []
    waiting: list[tuple[Stop, Unpaid]] = []
    while paths.date < contract.last:
        leave_date(paths, accounts)
        for stop, claim in waiting:
            if claim.date == paths.date:
                stop.to_holder[:] += claim.share * paths.discount * np.maximum(claim.units * paths.index, claim.floor)
        waiting = [(stop, claim) for stop, claim in waiting if claim.date > paths.date]
        if contract.exit_dates[paths.date] or paths.date == contract.last:
            state = shared.state, paths.variance, paths.rate, shared.in_force * paths.discount
            flows = (np.array([getattr(account, name) for account in accounts]) for name in ("to_holder", "expenses"))
            stops.append(Stop(paths.date, *state, *flows))
            waiting += [(stops[-1], claim) for claim in shared.unpaid]
    return stops


def certainty_equivalent(problem: Problem, policy: Strategy) -> float:
    """The net value if the fund earns the curve's forward rates for sure, and the holder knows it."""
    still = Factor(0.0, 0.0, 0.0, 0.0)
    certain = replace(problem, model=Model(still, still, 0.0, 0.0, 0.0, problem.model.dividend_yield))
    *stops, end = history(Simulation(certain, 1, "qe", 0).from_today(2), [Strategy(policy.surrender, policy.premium)])
    to_holder, expenses = end.to_holder[0, 0], end.expenses[0, 0]
    choices = problem.sold(policy.surrender, policy.premium).only(Choose)
    for stop in reversed(stops):
        choice = choices.on(stop.date)
        paid = stop.weight[0] * choice.payoff(Accounts(stop.holding))[0]
        if (gain := stop.to_holder[0, 0] + paid - to_holder) > TIE * paid:
            to_holder += choice.share * gain
            expenses += choice.share * (stop.expenses[0, 0] - expenses)
    return float(to_holder + expenses)
