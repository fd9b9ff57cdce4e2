"""What an event's forward step works on: one policy's state and flows, on each of many paths."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np

from spcli.support.arrays import Floats

Benefit = Literal["deaths", "lapses", "surrenders", "maturities", "withdrawals"]
Income = Literal["premiums", "expenses", "fees"]


class State(NamedTuple):
    """All that a policy's future depends on, the market aside."""

    fund: Floats
    raised: Floats
    """The factor by which step-ups have raised the base, and with it every amount that follows the base."""


class Unpaid(NamedTuple):
    """Policies that have ended and are still to be paid. Their fund stays invested."""

    benefit: Benefit
    date: int
    share: Floats
    units: Floats
    floor: Floats


class HasForwardStep(Protocol):
    def forward(self, accounts: "Accounts") -> None: ...


class Accounts:
    """Policies end as shares, and not by draws. Flows are discounted, and are for each of the first policies."""

    def __init__(self, state: State) -> None:
        self.fund, self.raised = state
        self.in_force = np.ones_like(self.fund)
        self.to_holder, self.expenses, self.annuity = np.zeros((3, *np.shape(self.fund)))
        """Benefits less premiums; the insurer's own costs; and the premiums, for each unit of the first year's."""
        self.unpaid: list[Unpaid] = []
        self.date = 0
        self.discount: Any = 1.0
        self.index: Any = 1.0
        """What a fund of 1 at the start has grown to."""

    @property
    def state(self) -> State:
        return State(self.fund, self.raised)

    def through(self, events: Iterable[HasForwardStep]) -> Self:
        for event in events:
            event.forward(self)
        return self

    def continuation(self) -> Floats | None:
        """What staying is believed to be worth to the holder, or None if nobody chooses to leave."""
        return None

    def end(
        self, benefit: Benefit, share: Floats | float, floor: Floats, fraction: float = 1.0, wait: int = 0
    ) -> Floats:
        """End this share of those in force. `wait` dates on they get max(fraction x fund, floor). Returns how many."""
        ending = share * self.in_force
        self.in_force = self.in_force - ending
        if wait:
            self.unpaid.append(Unpaid(benefit, self.date + wait, ending, fraction * self.fund / self.index, floor))
        else:
            self.pay(benefit, ending, np.maximum(fraction * self.fund, floor), self.fund)
        return ending

    def settle(self) -> None:
        """Pay what has fallen due."""
        while self.unpaid and self.unpaid[0].date == self.date:
            benefit, _, share, units, floor = self.unpaid.pop(0)
            self.pay(benefit, share, np.maximum(units * self.index, floor), units * self.index)

    def pay(self, benefit: Benefit, share: Floats, amount: Floats, fund: Floats) -> None:
        """Pay `amount` to a share of the first policies, each of which holds `fund`."""
        self.to_holder += share * self.discount * amount

    def book(self, item: Income, amount: Floats | float) -> None:
        """For each policy in force. A fee has left the fund, so it is no further flow."""
        if item == "premiums":
            self.to_holder -= amount * self.in_force * self.discount
        elif item == "expenses":
            self.expenses += amount * self.in_force * self.discount
