"""Lay a contract's terms out by date."""

import math

import numpy as np

from spcli.contract.schedule import Contract
from spcli.errors import InputError
from spcli.market.loading import Market
from spcli.scenario.contract import SAME_DATE, ContractTerms
from spcli.support.arrays import Floats, Ints


def resolve_contract(terms: ContractTerms, market: Market, dates_per_year: int = 1) -> Contract:
    """Lay the terms out by date. `dates_per_year` adds dates at which nothing happens, to see values there."""
    if terms.elapsed > 0 and terms.fund is None:
        raise InputError("contract.fund: missing; a policy in force (elapsed above 0) needs today's fund value")
    per_year = math.lcm(terms.payments_per_year, terms.surrenders_per_year, dates_per_year)
    if terms.death_benefit_paid == "immediate":
        per_year = math.lcm(per_year, 2 * _death_slots(terms))

    # Ticks count periods from issue. The valuation date takes the place of the last tick that has passed.
    every_tick = np.arange(terms.term * per_year + 1)
    passed = math.floor((terms.elapsed + SAME_DATE) * per_year)
    ticks = every_tick[passed:]
    policy_times = ticks / per_year
    if terms.elapsed - policy_times[0] > SAME_DATE:
        policy_times[0] = terms.elapsed
    terms = terms.model_copy(update={"elapsed": policy_times[0]})
    times = policy_times - policy_times[0]
    year = np.maximum(ticks - 1, 0) // per_year  # the policy year, from 0, that each date ends or lies in

    payments = _payments(terms, per_year)
    due = payments[passed:].copy()
    if terms.fund is not None:
        due[0] = 0

    def guarantee(rate: float, paid_before: Ints, at_time: Floats) -> Floats:
        at_issue = np.cumsum(payments * np.exp(-rate * every_tick / per_year))
        return terms.guarantee_level * np.append(0.0, at_issue)[paid_before] * np.exp(rate * at_time)

    may_surrender = ticks % (per_year // terms.surrenders_per_year) == 0
    may_surrender[[0, -1]] = False
    staying = (1 - _by_year(terms.lapse_rate, terms.term)[year]) ** (1 / terms.surrenders_per_year)
    qx = market.life_table.death_probabilities(terms.issue_age, terms.term)
    death, paid_tick = _deaths(terms, qx[year], ticks, policy_times - year, per_year)
    surrender_rate = terms.surrender_guarantee_rate
    death_guarantee = guarantee(terms.guarantee_rate, ticks, paid_tick / per_year)
    return Contract(
        dates_per_year=per_year,
        times=times,
        policy_times=policy_times,
        discount=market.curve.discount(times),
        death=death,
        death_guarantee=death_guarantee,
        death_paid=paid_tick - passed,
        lapse=np.where(may_surrender, 1 - staying, 0.0),
        may_surrender=may_surrender,
        optimal_share=terms.optimal_share,
        surrender_fraction=_by_year(terms.surrender_fraction, terms.term)[year],
        surrender_guarantee=guarantee(
            terms.guarantee_rate if surrender_rate is None else surrender_rate, ticks, policy_times
        ),
        premium_weight=due / terms.first_contribution,
        contribution=due,
        maturity_guarantee=float(death_guarantee[-1]),
        fund=float(due[0]) if terms.fund is None else terms.fund,
        scale=terms.first_contribution / 100,
    )


def _by_year(values: float | tuple[float, ...], term: int) -> Floats:
    """One value for each policy year, the last carried on."""
    listed = np.atleast_1d(np.asarray(values, dtype=float))
    return listed[np.minimum(np.arange(term), len(listed) - 1)]


def _payments(terms: ContractTerms, per_year: int) -> Floats:
    """The contribution at each tick from issue to maturity."""
    yearly = (*terms.contribution, 0.0) if isinstance(terms.contribution, tuple) else terms.contribution
    payments = np.zeros(terms.term * per_year + 1)
    instalments = _by_year(yearly, terms.term) / terms.payments_per_year
    payments[: -1 : per_year // terms.payments_per_year] = np.repeat(instalments, terms.payments_per_year)
    return payments


def _death_slots(terms: ContractTerms) -> int:
    """How many slots a year deaths are grouped in. No slot has a payment or a surrender date inside it."""
    events = math.lcm(terms.payments_per_year, terms.surrenders_per_year)
    return max(events, 4) if terms.death_benefit_paid == "immediate" else events


def _deaths(terms: ContractTerms, qx: Floats, ticks: Ints, into_year: Floats, per_year: int) -> tuple[Floats, Ints]:
    """The share dying at each date, and the tick at which their benefit is paid.

    Deaths are spread evenly over each policy year. Those of one slot are counted at its end, or, when paid
    at once, at its middle: the midpoint rule for the time of death.
    """
    slot_ticks = per_year // _death_slots(terms)
    immediate = terms.death_benefit_paid == "immediate"
    slot_end = -(-ticks // slot_ticks) * slot_ticks
    counted_at = slot_end - slot_ticks // 2 if immediate else slot_end
    counted_at = np.where(counted_at <= ticks[0], slot_end, counted_at)
    ends = into_year + (slot_end - ticks) / per_year
    starts = np.maximum(ends - slot_ticks / per_year, into_year - (ticks / per_year - terms.elapsed))
    share = qx * (ends - starts) / np.maximum(1 - qx * starts, 1e-300)
    death = np.where(ticks == counted_at, np.clip(share, 0, 1), 0.0)
    death[0] = 0
    return death, ticks if immediate else -(-ticks // per_year) * per_year
