"""Lay a contract's terms out by date."""

import numpy as np

from spcli.contract.calendar import Calendar, by_year
from spcli.contract.guarantees import guarantees
from spcli.contract.lapses import LapseShock
from spcli.contract.schedule import Contract
from spcli.errors import InputError
from spcli.market.loading import Market
from spcli.scenario.contract import ContractTerms, StressedTerms


def resolve_contract(terms: ContractTerms, market: Market, dates_per_year: int = 1) -> Contract:
    """`dates_per_year` adds dates at which nothing happens, to see values there."""
    calendar = Calendar.of(terms, dates_per_year)
    _check_state(terms, calendar)
    per_year, years, policy_times = calendar.per_year, calendar.policy_years, calendar.policy_times
    times, is_new = policy_times - policy_times[0], terms.fund is None

    due = calendar.contributions[calendar.passed :].copy()
    due[0] *= is_new
    instalments = calendar.every(per_year // terms.payments_per_year)
    instalments[0] = is_new
    may_surrender = calendar.every(per_year // terms.surrenders_per_year)
    staying = (1 - by_year(terms.lapse_rate, years)) ** (1 / terms.surrenders_per_year)
    qx = market.life_table.death_probabilities(terms.issue_age, terms.term, calendar.passed // per_year)
    shock = None
    if isinstance(terms, StressedTerms):
        shock = LapseShock(terms.lapse_change, terms.lapse_limit, terms.surrenders_per_year)
    return Contract(
        dates_per_year=per_year,
        times=times,
        policy_times=policy_times,
        discount=market.curve.discount(times),
        death=calendar.death_shares(qx, policy_times[0]),
        death_paid=calendar.death_paid - calendar.passed,
        lapse=np.where(may_surrender, 1 - staying, 0.0),
        lapse_multiplier=terms.lapse_multiplier or (),
        lapse_shock=shock,
        may_surrender=may_surrender,
        optimal_share=terms.optimal_share,
        surrender_fraction=by_year(terms.surrender_fraction, years),
        premium_weight=due / terms.first_contribution,
        contribution=due,
        ratchets=calendar.every(per_year * (terms.ratchet_every or terms.term)),
        expense=instalments * (terms.expense / terms.payments_per_year) * (1 + terms.expense_inflation) ** times,
        premium_expense=terms.premium_expense,
        fund_fee=terms.fund_fee,
        fund=float(due[0]) if terms.fund is None else terms.fund,
        scale=terms.first_contribution / 100,
        **guarantees(calendar),
    )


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
