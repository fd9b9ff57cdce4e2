"""Lay a contract's terms out as events. No other code reads the terms' meaning."""

from functools import lru_cache

import numpy as np

from spcli.contract.calendar import Calendar, by_year
from spcli.contract.contract import Contract
from spcli.contract.event import Event
from spcli.contract.events import Choose, Deaths, Deposit, Expense, Lapse, Maturity, Premium, StepUp, Withdraw
from spcli.contract.guarantees import Guarantees, guarantees
from spcli.contract.lapses import LapseShock
from spcli.contract.outline import Outline
from spcli.errors import InputError
from spcli.market.loading import Market
from spcli.scenario.contract import ContractTerms, StressedTerms
from spcli.support.arrays import Floats


def resolve_contract(terms: ContractTerms, market: Market, dates_per_year: int = 1) -> Contract:
    """`dates_per_year` adds dates at which nothing happens, to see values there."""
    calendar = Calendar.of(terms, dates_per_year)
    _check_state(terms, calendar)
    amounts, times = guarantees(calendar), calendar.policy_times - calendar.policy_times[0]
    contract = Contract(
        dates_per_year=calendar.per_year,
        times=times,
        policy_times=calendar.policy_times,
        discount=market.curve.discount(times),
        fund=float(calendar.contributions[0]) if terms.fund is None else terms.fund,
        base=amounts.base,
        exit_dates=calendar.every(calendar.per_year // terms.surrenders_per_year),
        events=(),
        fund_fee=terms.fund_fee,
        scale=terms.first_contribution / 100,
    )
    qx = market.life_table.death_probabilities(terms.issue_age, terms.term, calendar.passed // calendar.per_year)
    return contract.with_events(*_events(calendar, amounts, qx))


@lru_cache(maxsize=1024)
def outline_of(terms: ContractTerms) -> Outline:
    """Of a design over its whole life, for any holder, with no expense that a policy states for itself."""
    calendar = Calendar.of(
        terms.model_copy(update={"elapsed": 0.0, "fund": None, "benefit_base": None, "expense": 0.0})
    )
    return Outline(_events(calendar, guarantees(calendar), np.full(terms.term, 0.5)), calendar.per_year)


def _events(calendar: Calendar, amounts: Guarantees, qx: Floats) -> list[Event]:
    terms, per_year, years, policy_times = (
        calendar.terms,
        calendar.per_year,
        calendar.policy_years,
        calendar.policy_times,
    )
    is_new, dates = terms.fund is None, np.arange(len(policy_times))
    due = calendar.contributions[calendar.passed :].copy()
    due[0] *= is_new
    instalments = calendar.every(per_year // terms.payments_per_year)
    instalments[0] = is_new
    inflation = (1 + terms.expense_inflation) ** (policy_times - policy_times[0])

    exits, fraction = calendar.every(per_year // terms.surrenders_per_year), by_year(terms.surrender_fraction, years)
    lapsing = exits * (1 - (1 - by_year(terms.lapse_rate, years)) ** (1 / terms.surrenders_per_year))
    shock = None
    if isinstance(terms, StressedTerms):
        shock = LapseShock(terms.lapse_change, terms.lapse_limit, terms.surrenders_per_year)
    return [
        Deaths(calendar.death_shares(qx, policy_times[0]), amounts.on_death, calendar.death_paid - calendar.ticks),
        Maturity(1.0 * (dates == dates[-1]), amounts.at_maturity * (dates == dates[-1])),
        Lapse(lapsing, fraction, amounts.on_surrender, amounts.base, terms.lapse_multiplier or (), shock),
        Choose(terms.optimal_share * exits, fraction, amounts.on_surrender, exits, exits),
        Premium(due / terms.first_contribution, 0 * due, terms.premium_expense),
        Expense(instalments * (terms.expense / terms.payments_per_year) * inflation),
        Withdraw(amounts.withdrawal),
        Deposit(due * (dates > 0)),
        StepUp(1.0 * calendar.every(per_year * (terms.ratchet_every or terms.term)), amounts.base),
    ]


def _check_state(terms: ContractTerms, calendar: Calendar) -> None:
    """What depends on where the policy stands, which a book may state row by row."""
    if terms.elapsed > 0 and terms.fund is None:
        raise InputError("contract.fund: missing; a policy in force (elapsed above 0) needs today's fund value")
    if terms.benefit_base is not None and terms.fund is None:
        raise InputError(
            "contract.benefit_base: only a policy in force has one; give its fund and elapsed. To value a new policy "
            "whose base starts above its contribution, give elapsed = 0, that contribution as the fund, and the "
            "premium; the value then leaves out the first premium and its expenses, as already paid"
        )
    for key in ("ratchet_every", "withdrawal_rate"):
        if getattr(terms, key) and calendar.contributions[calendar.passed + 1 :].any():
            raise InputError(
                f"contract.{key}: this policy has contributions to come, and with them the benefit base would be a "
                "state of its own, which spcli does not model; it values ratchets and withdrawals on a single "
                "premium (premium_term = 1 and payments_per_year = 1), or once the last contribution is paid"
            )
    for key in ("ratchet_every", "withdrawal_rate", "lapse_multiplier"):
        if getattr(terms, key) and terms.benefit_base == 0:
            raise InputError(f"contract.benefit_base: 0 leaves {key} nothing to work on; give today's base")
