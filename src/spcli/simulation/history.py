"""Whole paths on which nobody chooses, kept so that a choice can be worked out backward."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.contract.choice import TIE
from spcli.market.model import Factor, Model
from spcli.problem import Problem
from spcli.simulation.cashflows import Account, Claim, Holding, Policy, leave_date
from spcli.simulation.paths import Paths, Simulation
from spcli.support.arrays import Floats


class Stop(NamedTuple):
    """The paths at a surrender date, after its lapses, or at maturity."""

    date: int
    holding: Holding
    variance: Floats
    rate: Floats
    weight: Floats
    """The discounted share in force."""
    to_holder: Floats
    """By policy: the discounted flows so far, with what the deaths so far will be paid."""
    expenses: Floats


def history(paths: Paths, policies: Sequence[Policy]) -> list[Stop]:
    contract = paths.simulation.problem.contract
    accounts = [Account(contract, policy, len(paths)) for policy in policies]
    shared, stops = accounts[0], []
    waiting: list[tuple[Stop, Claim]] = []
    while paths.date < contract.last:
        leave_date(paths, accounts)
        for stop, claim in waiting:
            if claim.paid == paths.date:
                stop.to_holder[:] += (
                    claim.share * paths.discount * np.maximum(claim.units * paths.index, claim.guarantee)
                )
        waiting = [(stop, claim) for stop, claim in waiting if claim.paid > paths.date]
        if contract.may_surrender[paths.date] or paths.date == contract.last:
            state = shared.holding, paths.variance, paths.rate, shared.in_force * paths.discount
            flows = (np.array([getattr(account, name) for account in accounts]) for name in ("to_holder", "expenses"))
            stops.append(Stop(paths.date, *state, *flows))
            waiting += [(stops[-1], claim) for claim in shared.claims]
    return stops


def certainty_equivalent(problem: Problem, policy: Policy) -> float:
    """The net value if the fund earns the curve's forward rates for sure, and the holder knows it."""
    contract, still = problem.contract, Factor(0.0, 0.0, 0.0, 0.0)
    certain = replace(problem, model=Model(still, still, 0.0, 0.0, 0.0, problem.model.dividend_yield))
    *stops, end = history(Simulation(certain, 1, "qe", 0).from_today(2), [Policy(policy.surrender, policy.premium)])
    to_holder, expenses = end.to_holder[0, 0], end.expenses[0, 0]
    fractions, floors = contract.surrender_payoff(policy.surrender)
    for stop in reversed(stops if policy.surrender != "NS" else []):
        payoff = np.maximum(fractions[stop.date] * stop.holding.fund, floors[stop.date] * stop.holding.raised)
        gain = stop.to_holder[0, 0] + stop.weight[0] * payoff[0] - to_holder
        if gain > TIE * stop.weight[0] * payoff[0]:
            to_holder += contract.optimal_share * gain
            expenses += contract.optimal_share * (stop.expenses[0, 0] - expenses)
    return float(to_holder + expenses)
