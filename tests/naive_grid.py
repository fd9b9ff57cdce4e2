"""A naive Black-Scholes valuation of every contract term, written from docs/scenario.md.

It imports nothing from spcli. Both engines and the simulation read one resolved contract, so their agreement says
nothing about that contract; this does. Values live on a fine, even grid of the log fund, and a period is one
convolution with the normal density.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from scipy.fft import next_fast_len
from scipy.special import ndtr

SPACING = 0.002  # of the log fund
REACH = 4.5  # the grid spans exp(-REACH) to exp(REACH) times the base
ON_A_DATE = 1 / (365 * 24)
TIE = 1e-9  # of the payoff
# Streams that a ratchet does not raise.
FIXED_AMOUNTS = ("expenses", "p_death", "p_lapse", "p_surrender", "p_maturity", "surrender_year")


@dataclass(frozen=True)
class Market:
    volatility: float
    rate: float
    dividend_yield: float = 0.0
    spread: object = None  # a function of the time from today, added to the zero rate
    reverting: tuple = ()  # (speed, long-run variance) of a variance that moves from volatility squared, with no noise

    def deviation(self, start, end):
        """Of the log fund, between two times from today."""
        speed, level = self.reverting or (1.0, self.volatility**2)
        fading = (math.exp(-speed * start) - math.exp(-speed * end)) / speed
        return math.sqrt(level * (end - start) + (self.volatility**2 - level) * fading)

    def discount(self, years):
        return math.exp(-years * (self.rate + (self.spread(years) if self.spread else 0.0)))


def carried_on(values, year):
    """A number, or the entry of a list for a policy year (1 is the first); the last entry carries on."""
    return values[min(year, len(values)) - 1] if isinstance(values, list) else values


class Policy:
    """The keys of [contract], for one surrender type. `qx` is by policy year from issue."""

    def __init__(self, keys, surrender, qx=None):
        get = keys.get
        self.get, self.surrender, self.term = get, surrender, keys["term"]
        self.qx = qx if qx is not None else [0.0] * self.term
        self.is_new = get("fund") is None
        self.payment_dates = self.every(get("payments_per_year", 1), first=0)
        self.surrender_dates = self.every(get("surrenders_per_year", 1))
        self.withdrawal_share = get("withdrawal_rate", 0.0) / get("withdrawals_per_year", 1)
        withdrawal_dates = [*self.every(get("withdrawals_per_year", 1)), self.term] if self.withdrawal_share else []
        self.withdrawal_dates = [t for t in withdrawal_dates if t > get("withdrawals_from", 1) - 1]
        ratchet = get("ratchet_every")
        self.ratchet_dates = list(range(ratchet, self.term, ratchet)) if ratchet else []
        dates = sorted({*self.payment_dates, *self.surrender_dates, *self.withdrawal_dates, self.term})
        elapsed = get("elapsed", 0.0)
        self.today = next((t for t in dates if abs(t - elapsed) <= ON_A_DATE), elapsed)
        self.dates = [self.today] + [t for t in dates if t > self.today]
        self.monthly = any(Fraction(t).denominator == 12 for t in dates)
        self.past_scale = 1.0
        if get("benefit_base") is not None:
            self.past_scale = get("benefit_base") / self.base(self.today, made_by=self.today)

    def every(self, per_year, first=1):
        return [Fraction(count, per_year) for count in range(first, self.term * per_year)]

    def yearly_contribution(self, year):
        amounts = self.get("contribution")
        if year > self.get("premium_term", self.term):
            return 0.0
        if isinstance(amounts, list):
            return amounts[year - 1] if year <= len(amounts) else 0.0
        return amounts

    def instalment(self, t):
        """What the fund is credited with at a payment date."""
        return self.yearly_contribution(math.floor(t) + 1) / self.get("payments_per_year", 1)

    def premium(self, t):
        return self.get("premium") * self.instalment(t) / self.yearly_contribution(1)

    def expense(self, t):
        growth = (1 + self.get("expense_inflation", 0.0)) ** float(t - self.today)
        fixed = self.get("expense", 0.0) / self.get("payments_per_year", 1) * growth
        return fixed + self.get("premium_expense", 0.0) * self.premium(t)

    def base(self, t, made_by, rate=None):
        """The contributions made up to `made_by`, accumulated to t."""
        rate = self.get("guarantee_rate") if rate is None else rate
        return sum(
            self.instalment(paid) * math.exp(rate * (t - paid)) * (self.past_scale if paid <= self.today else 1.0)
            for paid in self.payment_dates
            if paid <= made_by
        )

    def guarantee(self, on, t, made_by):
        """The guarantee on "death", "maturity" or "surrender" at t, after the payments and withdrawals to `made_by`."""
        level = self.get(f"{on}_guarantee_level", self.get("guarantee_level", 1.0))
        level -= self.withdrawal_share * sum(paid <= made_by for paid in self.withdrawal_dates)
        rate = self.get("surrender_guarantee_rate") if on == "surrender" else None
        return max(level, 0.0) * self.base(t, made_by, rate)

    def alive(self, t):
        """Survival from issue, with deaths spread evenly over each policy year."""
        years = min(math.floor(t), self.term - 1)
        return math.prod(1 - q for q in self.qx[:years]) * (1 - float(t - years) * self.qx[years])

    def claims(self, start, end):
        """When those who die between two dates are paid, and their share of those alive at the first."""
        if self.get("death_benefit_paid", "year-end") == "year-end":
            return [(math.ceil(end), 1 - self.alive(end) / self.alive(start))]
        slots, claims = 12 if self.monthly else 4, []
        for slot in range(math.floor(start * slots), math.ceil(end * slots)):
            opens, middle, closes = (Fraction(2 * slot + half, 2 * slots) for half in range(3))
            share = (self.alive(max(opens, start)) - self.alive(closes)) / self.alive(start)
            claims.append((middle if middle > start + ON_A_DATE else closes, share))
        return claims

    def surrender_payoff(self, t, previous, funds):
        fraction = carried_on(self.get("surrender_fraction", 1.0), math.ceil(t)) * funds
        guarantee = np.full_like(funds, self.guarantee("surrender", t, previous))
        return {"NS": fraction, "FB": fraction, "GB": guarantee, "MX": np.maximum(fraction, guarantee)}[self.surrender]

    def lapse_share(self, t, previous, funds):
        yearly = carried_on(self.get("lapse_rate", 0.0), math.ceil(t))
        share = np.full_like(funds, 1 - (1 - yearly) ** (1 / self.get("surrenders_per_year", 1)))
        if points := self.get("lapse_multiplier"):
            share = share * np.interp(funds / self.base(t, previous), *zip(*points, strict=True))
        return np.minimum(share, 1.0) * ((funds > 0) | (self.surrender_payoff(t, previous, funds) > 0))


@dataclass
class Valuation:
    """Values at each date for a policy that is still there, as functions of the fund on `funds`."""

    policy: Policy
    funds: np.ndarray
    after: dict = field(default_factory=dict)  # the net value just after the date's events
    before: dict = field(default_factory=dict)  # a survivor's, before the lapses and the decision
    gain: dict = field(default_factory=dict)  # the holder's gain from surrendering
    items: dict = field(default_factory=dict)  # today's value of each (item, year from today), if asked for

    @property
    def fund(self):
        return self.policy.instalment(0) if self.policy.is_new else self.policy.get("fund")

    def at(self, fund=None, year=None, before=False, derivative=0):
        values = (self.before if before else self.after)[self.policy.today if year is None else year]
        fund = self.fund if fund is None else fund
        if fund == 0:
            return math.nan if derivative else float(values[0])
        # Until a period smooths it, interpolation leaves a ripple that would swamp a second derivative.
        near = np.searchsorted(self.funds, fund) + (np.arange(-16, 17) if before else np.arange(-2, 3))
        return float(np.polynomial.Polynomial.fit(self.funds[near], values[near], 4).deriv(derivative)(fund))

    @property
    def net_value(self):
        policy = self.policy
        return self.at() + (policy.expense(0) - policy.premium(0) if policy.is_new else 0.0)

    def total(self, item):
        return sum(value for (name, _), value in self.items.items() if name == item)


def read(funds, values, at):
    """Linear between the nodes, and on beyond the last."""
    slope = (values[-1] - values[-2]) / (funds[-1] - funds[-2])
    return np.interp(at, funds, values) + slope * np.maximum(at - funds[-1], 0.0)


def expected(funds, values, log_growth, deviation):
    """The mean of the values after a lognormal move whose mean is exp(log_growth). The first two funds do not move."""
    if not values.any():
        return values
    reach = int((abs(log_growth) + 8 * deviation) / SPACING) + 1
    moves = SPACING * np.arange(-reach, reach + 1)
    density = np.exp(-0.5 * ((moves - log_growth + deviation**2 / 2) / deviation) ** 2)
    wider = funds[2] * np.exp(SPACING * np.arange(-reach, len(funds) - 2 + reach))
    size = next_fast_len(len(wider), real=True)
    spectrum = np.fft.rfft(read(funds, values, wider), size) * np.fft.rfft(density[::-1] / density.sum(), size)
    moved = np.fft.irfft(spectrum, size)[2 * reach : len(wider)]
    return np.concatenate([values[:2], moved])


def floored(forwards, floor, deviation):
    """The mean of max(fund, floor), for a lognormal fund."""
    if floor == 0:
        return forwards
    upper = np.log(np.maximum(forwards, 1e-300) / floor) / deviation + deviation / 2
    return forwards * ndtr(upper) + floor * ndtr(deviation - upper)


def share_above_zero(gain):
    """How much of each node's cell has a gain. A plain 0 or 1 would put a jump up to half a cell out of place."""
    change = np.maximum(np.abs(np.gradient(gain[2:])), 1e-300)
    return np.append(gain[:2] > 0, np.clip(0.5 + gain[2:] / change, 0.0, 1.0))


def value(keys, surrender, market, qx=None, *, guaranteed=True, itemise=False):
    """Value the contract at keys["premium"]. If not `guaranteed`, nothing is paid beyond the fund."""
    if not guaranteed:
        keys = keys | dict.fromkeys(("guarantee_level", "death_guarantee_level", "maturity_guarantee_level"), 0.0)
    policy = Policy(keys, surrender, qx)
    today, maturity = policy.today, policy.term
    # An empty fund, one that is all but empty, and the grid.
    funds = policy.base(today, today) * np.append([0.0, 1e-12], np.exp(np.arange(-REACH, REACH, SPACING)))
    result = Valuation(policy, funds)
    fee = policy.get("fund_fee", 0.0)
    streams = {}  # "holder" is benefits less premiums, and decides; "expenses" and any items follow

    def discount(start, end):
        return market.discount(float(end - today)) / market.discount(float(start - today))

    def growth(start, end):
        return math.exp(-(market.dividend_yield + fee) * (end - start)) / discount(start, end)

    def add(name, amount):
        streams[name] = streams.get(name, 0.0) + amount + np.zeros_like(funds)

    def note(item, t, amount):
        if itemise:
            add((item, math.ceil(t - today - 1e-9)), amount)

    def leave(item, chance, t, share, payoff, fund_part):
        for name in streams:
            streams[name] = (1 - share) * streams[name]
        add("holder", share * payoff)
        note(item, t, share * payoff)
        note("top_ups", t, share * np.maximum(payoff - fund_part, 0.0))
        note(chance, t, share / discount(today, t))

    def move_fund(to):
        emptied = 1 - share_above_zero(to)
        for name, values in streams.items():
            streams[name] = read(funds, values, np.maximum(to, funds[1])) + emptied * (values[0] - values[1])

    add("expenses", 0.0)
    for t, previous in zip(policy.dates[:0:-1], policy.dates[-2::-1], strict=True):
        # Backwards through the date's events: the ratchet, the withdrawal or payment, the decision, the lapses.
        base = policy.base(t, previous)
        withdrawal = policy.withdrawal_share * base * (t in policy.withdrawal_dates)
        if t == maturity:
            floor = max(policy.guarantee("maturity", t, previous), withdrawal * guaranteed)
            leave("maturities", "p_maturity", t, 1.0, np.maximum(funds, floor), funds)
        else:
            result.after[t] = streams["holder"] + streams["expenses"]
            if t in policy.ratchet_dates:
                # A base k times as large with a fund k times as large pays k times as much.
                for name, values in streams.items():
                    raised = 1.0 if (name if isinstance(name, str) else name[0]) in FIXED_AMOUNTS else funds / base
                    streams[name] = np.where(funds > base, raised * np.interp(base, funds, values), values)
            if withdrawal:
                move_fund(funds - withdrawal)
                add("holder", withdrawal if guaranteed else np.minimum(withdrawal, funds))
                note("withdrawals", t, withdrawal)
                note("top_ups", t, np.maximum(withdrawal - funds, 0.0))
            if t in policy.payment_dates:
                if policy.instalment(t):
                    move_fund(funds + policy.instalment(t))
                add("holder", -policy.premium(t))
                add("expenses", policy.expense(t))
                note("premiums", t, policy.premium(t))
                note("expenses", t, policy.expense(t))
            if t in policy.surrender_dates:
                payoff = policy.surrender_payoff(t, previous, funds)
                if surrender != "NS":
                    gain = result.gain[t] = payoff - streams["holder"]
                    deciding = policy.get("optimal_share", 1.0)
                    best = streams["holder"] + deciding * np.maximum(gain, 0.0)
                    leaving = deciding * share_above_zero(gain - TIE * payoff)
                    leave("surrenders", "p_surrender", t, leaving, payoff, funds)
                    note("surrender_year", t, leaving * float(t) / discount(today, t))
                    streams["holder"] = best
                leave("lapses", "p_lapse", t, policy.lapse_share(t, previous, funds), payoff, funds)
        result.before[t] = streams["holder"] + streams["expenses"]

        # The period before it: the survivors reach the date, and the others' claims are paid.
        deviation = market.deviation(previous - today, t - today)
        survival = policy.alive(t) / policy.alive(previous)
        for name, values in streams.items():
            mean = expected(funds, values, math.log(growth(previous, t)), deviation)
            streams[name] = survival * discount(previous, t) * mean
        for paid, share in policy.claims(previous, t):
            forwards, weight = funds * growth(previous, paid), share * discount(previous, paid)
            floor = policy.guarantee("death", paid, previous)
            benefit = floored(forwards, floor, market.deviation(previous - today, paid - today))
            add("holder", weight * benefit)
            note("deaths", paid, weight * benefit)
            note("top_ups", paid, weight * (benefit - forwards))
            note("p_death", paid, share / discount(today, previous))

    result.after[today] = streams["holder"] + streams["expenses"]
    if itemise and policy.is_new:
        note("premiums", today, policy.premium(0))
        note("expenses", today, policy.expense(0))
    result.items = {
        name: float(np.interp(result.fund, funds, values))
        for name, values in streams.items()
        if isinstance(name, tuple)
    }
    return result
