"""The events that contracts are made of, and their order at a date."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spcli.contract.accounts import Accounts
from spcli.contract.event import Amount, Claim, Event, Traits
from spcli.contract.lapses import LapseShock, lapse_points
from spcli.contract.operations import TIE, Payoff, Profile
from spcli.contract.value import Value, is_any
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats, Ints

_PLAIN = Claim.FLOWS | Claim.FIXED_SHARE | Claim.BOUNDS


def _lines_unless(bends: Amount) -> Claim:
    return Claim.NOTHING if is_any(bends) else Claim.LINES


@dataclass(frozen=True, eq=False)
class Deaths(Event):
    """A share dies. So many dates on, it is paid max(fund, floor); the fund stays invested until then."""

    share: Amount
    floor: Amount
    wait: Amount
    of_base = ("floor",)

    def back(self, after: Value) -> Value:
        return after.mixed(self.share, after.ended(Payoff(1.0, self.floor), is_unpaid=self.wait > 0))

    def forward(self, accounts: Accounts) -> None:
        accounts.end("deaths", self.share, accounts.raised * self.floor, wait=self.wait)

    def traits(self) -> Traits:
        claims = _PLAIN | Claim.SCALE | Claim.MERGES | _lines_unless(self.floor)
        # A later payment has had time to smooth its kink.
        kink = (self.share.T * (self.wait == 0)).T
        exits = {"exit_floor": self.floor, "exit_wait": self.wait, "strike": self.floor}
        return Traits(claims, leaving=self.share, most_leaving=self.share, kink=kink, **exits)

    def without_guarantee(self) -> Self:
        return replace(self, floor=0 * self.floor)

    def merged(self, firsts: Ints, middles: Ints) -> Self:
        """Those who die within a run make all its payments or none, and have the floor that goes with either."""
        sizes, share = np.diff(firsts, append=len(self.wait)), self.share[middles]
        paying = (np.add.reduceat(np.cumprod(1 - self.share, axis=0), firsts).T / sizes).T
        share[1:] = np.maximum(paying[:-1] - paying[1:], 0) / np.maximum(paying[:-1], 1e-300)
        wait = np.searchsorted(middles, middles + self.wait[middles]) - np.arange(len(middles))
        return type(self)(share, self.floor[firsts], wait)


@dataclass(frozen=True, eq=False)
class Charge(Event):
    """A fee on the benefit base comes out of the fund, as far as that goes."""

    amount: Amount
    of_base = ("amount",)

    def back(self, after: Value) -> Value:
        return after.shifted(-self.amount)

    def forward(self, accounts: Accounts) -> None:
        taken = np.minimum(accounts.raised * self.amount, accounts.fund)
        accounts.book("fees", taken)
        accounts.fund = accounts.fund - taken

    def traits(self) -> Traits:
        return Traits(_PLAIN | Claim.SCALE, shift=-self.amount, kink=1.0)


@dataclass(frozen=True, eq=False)
class Maturity(Event):
    """Everybody is paid max(fund, floor). The floor is at least the last withdrawal."""

    is_due: Amount
    floor: Amount
    of_base = ("floor",)

    def back(self, after: Value) -> Value:
        return after.ended(Payoff(1.0, self.floor))

    def forward(self, accounts: Accounts) -> None:
        accounts.end("maturities", 1.0, accounts.raised * self.floor)

    def traits(self) -> Traits:
        claims = _PLAIN | Claim.SCALE | _lines_unless(self.floor)
        return Traits(claims, leaving=1.0, most_leaving=1.0, exit_floor=self.floor, kink=1.0, strike=self.floor)

    def without_guarantee(self) -> Self:
        return replace(self, floor=0 * self.floor)


@dataclass(frozen=True, eq=False)
class Exit(Event):
    """A share may leave early, for max(fraction x fund, floor)."""

    share: Amount
    fraction: Amount
    floor: Amount

    def payoff(self, accounts: Accounts) -> Floats:
        return np.maximum(self.fraction * accounts.fund, self.floor * accounts.raised)

    def sold(self, surrender: Surrender, premium: Amount) -> Self:
        if surrender == "GB":
            return replace(self, fraction=0 * self.fraction)
        return self if surrender == "MX" else self.without_guarantee()

    def without_guarantee(self) -> Self:
        return replace(self, floor=np.zeros(len(self.floor)))


@dataclass(frozen=True, eq=False)
class Lapse(Exit):
    """They leave whatever the value, but not from an empty fund for nothing."""

    base: Amount
    multiplier: tuple[tuple[float, float], ...] = ()
    """Points (fund / base, factor on the share)."""
    shock: LapseShock | None = None
    of_base = ("floor", "base")

    def back(self, after: Value) -> Value:
        share = self.share
        if self.multiplier:
            ratios, shares = lapse_points(float(share), self.multiplier, self.shock)
            share = Profile(np.multiply.outer(ratios, self.base), shares)
        return after.mixed(share, after.ended(Payoff(self.fraction, self.floor)))

    def forward(self, accounts: Accounts) -> None:
        share, floor = self.share, accounts.raised * self.floor
        if self.multiplier:
            points = lapse_points(float(share), self.multiplier, self.shock)
            share = np.interp(accounts.fund / (accounts.raised * self.base), *points)
        accounts.end("lapses", share * (accounts.fund + floor > 0), floor, self.fraction)

    def traits(self) -> Traits:
        exits = {"exit_share": self.fraction, "exit_floor": self.floor, "strike": self.floor, "kink": self.share}
        claims = _PLAIN | Claim.SCALE | _lines_unless(self.floor)
        traits = Traits(claims, leaving=self.share, most_leaving=self.share, spares_empty=True, **exits)
        if not self.multiplier:
            return traits
        most = [share and lapse_points(share, self.multiplier, self.shock)[1].max() for share in self.share.tolist()]
        ratios = [ratio for ratio, _ in self.multiplier if ratio > 0] or [0.0]
        bends = {"first_bend": ratios[0] * self.base, "bend": ratios[-1] * self.base}
        claims &= ~(Claim.FIXED_SHARE | Claim.LINES)
        return traits._replace(claims=claims, most_leaving=np.array(most), multiplies=True, **bends)

    def when_empty(self) -> Self | None:
        return self if is_any(self.floor) else None

    def jumps_when_empty(self, after: Value) -> bool:
        return not is_any(self.floor)


@dataclass(frozen=True, eq=False)
class Choose(Exit):
    """They surrender if that is worth more to them than staying, by more than a tie."""

    for_fund: Amount
    for_floor: Amount
    """False where staying is sure to be worth that side of the payoff."""
    of_base = ("floor",)

    @property
    def bar(self) -> Payoff:
        """The holder leaves where staying is worth less than this."""
        return Payoff((1 - TIE) * self.fraction * self.for_fund, (1 - TIE) * self.floor * self.for_floor)

    def back(self, after: Value) -> Value:
        best = after.or_better(Payoff(self.fraction, self.floor), self.bar, self.for_fund | self.for_floor)
        return after.mixed(self.share, best)

    def forward(self, accounts: Accounts) -> None:
        if (staying := accounts.continuation()) is not None:
            (fraction, floor), fund = self.bar, accounts.fund
            gains = np.maximum(fraction * fund, floor * accounts.raised) > staying
            gains &= self.for_floor | self.for_fund & (fund > 0)
            accounts.end("surrenders", self.share * gains, accounts.raised * self.floor, self.fraction)

    def traits(self) -> Traits:
        exits = {"exit_share": self.fraction, "strike": self.floor, "kink": self.share}
        return Traits(_PLAIN | Claim.SCALE, deciding=self.share, **exits)

    def sold(self, surrender: Surrender, premium: Amount) -> Self:
        own = super().sold(surrender, premium)
        return own.without(slice(None)) if surrender == "NS" else own

    def when_empty(self) -> Self | None:
        return replace(self, for_fund=False) if is_any(self.for_floor) else None

    def jumps_when_empty(self, after: Value) -> bool:
        return after.has_costs and is_any(self.for_fund) and not is_any(self.floor)


@dataclass(frozen=True, eq=False)
class Premium(Event):
    """The holder pays `amount`, which is `weight` times the first year's premium. A share of it goes in expenses."""

    weight: Amount
    amount: Amount
    expense_share: float = 0.0

    def back(self, after: Value) -> Value:
        return after.plus(-self.amount, self.expense_share * self.amount)

    def forward(self, accounts: Accounts) -> None:
        accounts.annuity += self.weight * accounts.in_force * accounts.discount
        accounts.book("premiums", self.amount)
        if self.expense_share:
            accounts.book("expenses", self.expense_share * self.amount)

    def traits(self) -> Traits:
        per_price = {"per_price": self.weight, "cost_per_price": self.expense_share * self.weight}
        return Traits(_PLAIN | Claim.LINES | Claim.MERGES, cash=-self.amount, **per_price)

    def sold(self, surrender: Surrender, premium: Amount) -> Self:
        return replace(self, amount=np.multiply.outer(self.weight, premium))

    def without_expense(self) -> Self:
        return replace(self, expense_share=0.0)

    def merged(self, firsts: Ints, middles: Ints) -> Self:
        return replace(super().merged(firsts, middles), amount=np.add.reduceat(self.amount, firsts))


@dataclass(frozen=True, eq=False)
class Expense(Event):
    """The insurer's cost for each policy that stays. It never enters the holder's choice."""

    amount: Amount

    def back(self, after: Value) -> Value:
        return after.plus(cost=self.amount)

    def forward(self, accounts: Accounts) -> None:
        accounts.book("expenses", self.amount)

    def traits(self) -> Traits:
        return Traits(_PLAIN | Claim.LINES | Claim.SCALE | Claim.MERGES, cost=self.amount)

    def without_expense(self) -> Self:
        return self.without(slice(None))


@dataclass(frozen=True, eq=False)
class Withdraw(Event):
    """The holder draws an amount from the fund. If it `is_guaranteed`, the insurer pays what the fund cannot."""

    amount: Amount
    is_guaranteed: bool = True
    of_base = ("amount",)

    def back(self, after: Value) -> Value:
        # What the fund cannot pay is max(F, amount) - F.
        lost = () if self.is_guaranteed else ((1.0, Payoff(1.0, 0.0)), (-1.0, Payoff(1.0, self.amount)))
        return after.shifted(-self.amount).plus(self.amount, payoffs=lost)

    def forward(self, accounts: Accounts) -> None:
        amount, fund = accounts.raised * self.amount, accounts.fund
        accounts.pay("withdrawals", accounts.in_force, amount if self.is_guaranteed else np.minimum(amount, fund), fund)
        accounts.fund = np.maximum(fund - amount, 0)

    def traits(self) -> Traits:
        return Traits(_PLAIN | Claim.SCALE, shift=-self.amount, cash=self.amount * self.is_guaranteed, kink=1.0)

    def without_guarantee(self) -> Self:
        return replace(self, is_guaranteed=False)


@dataclass(frozen=True, eq=False)
class Deposit(Event):
    """A contribution joins the fund. Today's is in the fund already."""

    amount: Amount

    def back(self, after: Value) -> Value:
        return after.shifted(self.amount)

    def forward(self, accounts: Accounts) -> None:
        accounts.fund = accounts.fund + self.amount

    def traits(self) -> Traits:
        return Traits(_PLAIN | Claim.LINES | Claim.MERGES, shift=self.amount)


@dataclass(frozen=True, eq=False)
class StepUp(Event):
    """The ratchet: a fund above the base becomes the base. Every later event must claim SCALE."""

    is_due: Amount
    base: Amount
    of_base = ("base",)

    def back(self, after: Value) -> Value:
        return after.stepped_up(self.base)

    def forward(self, accounts: Accounts) -> None:
        accounts.raised = np.maximum(accounts.raised, accounts.fund / self.base)

    def traits(self) -> Traits:
        return Traits(_PLAIN | Claim.SCALE | Claim.LINES, kink=1.0, bend=self.base, reset=self.base)

    def when_empty(self) -> Self | None:
        return None


ORDER: tuple[type[Event], ...] = (Deaths, Charge, Maturity, Lapse, Choose, Premium, Expense, Withdraw, Deposit, StepUp)
"""At one date. Nothing follows a maturity."""
