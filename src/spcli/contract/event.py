"""What every event is: its amounts by date, a backward step, a forward step, and the traits that it claims."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Flag, auto
from itertools import repeat
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from spcli.contract.accounts import Accounts
from spcli.contract.value import Value
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Bools, Floats, Ints

Amount = Any
"""An array by date, or one date's number. Many policies at once add a last axis to either."""


class Claim(Flag):
    """Each opens a shortcut. An event that claims nothing is still valued rightly, and more slowly."""

    NOTHING = 0
    FLOWS = auto()
    """Its `Traits` give all that it does to the fund, the holder and the insurer."""
    FIXED_SHARE = auto()
    """Choice aside, it ends the share `leaving` whatever the fund, unless that is empty."""
    LINES = auto()
    """It takes a value that is a straight line in the fund, and does not depend on the base, to another."""
    SCALE = auto()
    """The holder's flows are in proportion to fund and base together, and the insurer's to neither."""
    BOUNDS = auto()
    """Of two values after it the higher stays the higher, and a constant between them does not grow."""
    MERGES = auto()
    """Neighbouring dates may be taken as one, at a cost of second order in their distance."""


class Traits(NamedTuple):
    """By date. Money is that of a policy whose base no step-up has raised."""

    claims: Claim = Claim.NOTHING
    shift: Amount = 0.0
    """What it adds to the fund, which stops at 0."""
    cash: Amount = 0.0
    """The least that it pays a holder who stays."""
    cost: Amount = 0.0
    """What it costs the insurer alone, for each policy that stays."""
    per_price: Amount = 0.0
    cost_per_price: Amount = 0.0
    """What the holder pays for each unit of the price, and what of that the insurer loses."""
    leaving: Amount = 0.0
    most_leaving: Amount = 0.0
    """The share of the policies that it ends without a choice: usually, and at any fund."""
    spares_empty: bool = False
    """It may end fewer policies whose fund is empty."""
    deciding: Amount = 0.0
    """The share that it lets choose."""
    exit_share: Amount = 1.0
    exit_floor: Amount = np.inf
    exit_wait: Amount = 0
    """Those who leave get at least this share of the fund and, unless they chose to, this floor; so many dates on."""
    kink: Amount = 0.0
    """About the largest jump that it puts in the value's slope."""
    strike: Amount = 0.0
    bend: Amount = 0.0
    """The floor of its payoff, and the largest other fund at which it bends the value."""
    first_bend: Amount = 0.0
    """The smallest such fund above 0, or 0 for none."""
    reset: Amount = 0.0
    """Above this fund the value is read at it, or 0."""
    multiplies: bool = False
    """It multiplies the value by a function of the fund."""


@dataclass(frozen=True, eq=False)
class Event:
    """One kind of happening. Its array fields run over the dates, and it occurs where the first of them is not 0.

    The two steps belong to the event `on` one date, whose fields are that date's.
    """

    of_base: ClassVar[tuple[str, ...]] = ()
    """The fields that grow with the benefit base."""

    def back(self, after: Value) -> Value:
        """The value just before it."""
        raise NotImplementedError

    def forward(self, accounts: Accounts) -> None:
        """Move the accounts past it, and book its flows."""
        raise NotImplementedError

    def traits(self) -> Traits:
        return Traits()

    def sold(self, surrender: Surrender, premium: Amount) -> Self:
        """Under one surrender type, at a premium. Until then it is as under MX, for nothing."""
        return self

    def without_guarantee(self) -> Self:
        """With nothing paid beyond the fund."""
        return self

    def without_expense(self) -> Self:
        return self

    def when_empty(self) -> Self | None:
        """On one date, for a fund of 0; None if nothing then happens."""
        return self

    def jumps_when_empty(self, after: Value) -> bool:
        """On one date: might `when_empty` give another value than a fund that is all but empty?"""
        return False

    def merged(self, firsts: Ints, middles: Ints) -> Self:
        """With one date for each run of dates from `firsts`: its middle one, which takes the run's whole amount."""
        name, amount = next(iter(vars(self).items()))
        return replace(self.mapped(lambda values: values[middles]), **{name: np.add.reduceat(amount, firsts)})

    @property
    def occurs(self) -> Bools:
        amount = next(iter(vars(self).values()))
        return np.asarray(amount != 0 if amount.ndim == 1 else amount.any(axis=1))

    def mapped(self, change: Callable[[Floats], Any]) -> Self:
        """With every array changed alike."""
        return type(self)(*(change(each) if isinstance(each, np.ndarray) else each for each in vars(self).values()))

    def without(self, dates: int | slice) -> Self:
        name, amount = next(iter(vars(self).items()))
        amount = amount.copy()
        amount[dates] = 0
        return replace(self, **{name: amount})

    def on(self, date: int) -> Self:
        return self.mapped(lambda values: values[date])

    def by_date(self) -> Iterator[tuple[int, Self]]:
        """Each date on which it occurs, and itself `on` that date."""
        dates = np.flatnonzero(self.occurs)
        columns = (
            _listed(each[dates]) if isinstance(each, np.ndarray) else repeat(each) for each in vars(self).values()
        )
        return zip(dates.tolist(), map(type(self), *columns), strict=True)


def _listed(values: Floats) -> list[Any]:
    """Plain numbers are several times quicker to work with than numpy's."""
    return values.tolist() if values.ndim == 1 else list(values)
