"""What an event's backward step works on: a policy's value as a function of the fund, on any engine."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from spcli.contract.operations import Operations, Payoff, Profile

NOTHING = Payoff(0.0, 0.0)
# A floor that is all but gone is taken as this share of the unpaid claim's, so that it can be scaled to.
LEAST_CLAIM_SHARE = 1e-9

Pair = tuple[Any, Any]
"""The holder's stream, and the insurer's own or None while it has none."""


def is_any(amount: Any) -> bool:
    """An engine that values many policies at once gives their amounts a last axis."""
    return bool(amount.any() if isinstance(amount, np.ndarray) else amount)


class Workings(NamedTuple):
    """An engine's means, at one date."""

    do: Operations[Any, Any]
    store: Callable[[Any], Any]
    claim: Any = None
    claim_floor: Any = 0.0
    """Today's value of max(F, that floor) on the later date at which unpaid exits are paid."""


class Value:
    """For a base that no step-up has raised. Under any other base the holder's stream is a multiple of this one.

    A stored value stays so until it must be read, so that a step-up and the shift before it need one reading.
    """

    if_empty: "Value | None" = None
    """Where the value jumps at a fund of 0: the one that holds there."""
    _if_funded: "Value | None" = None
    _step_up: float | None = None

    def __init__(self, workings: Workings, functions: Pair | None, stored: Pair | None = None) -> None:
        self._workings, self._functions, self._stored = workings, functions, stored

    @property
    def functions(self) -> Pair:
        if self._functions is None:
            self._functions = self._moved(0.0, None)
        return self._functions

    @property
    def has_costs(self) -> bool:
        return (self._stored or self.functions)[1] is not None

    def stored(self) -> Pair:
        (holder, insurer), store = self.functions, self._workings.store
        return store(holder), None if insurer is None else store(insurer)

    def beside(self, funded: "Value") -> "Value":
        """As the value at a fund of 0, from which a deposit leads to the `funded` one."""
        own = copy(self)
        own.if_empty, own._if_funded = None, funded
        return own

    def shifted(self, amount: float) -> "Value":
        """At max(F + amount, 0). An event that moves the fund starts its backward step with this."""
        if amount > 0 and self._if_funded:
            return self._if_funded.shifted(amount)
        return Value(self._workings, self._moved(amount, self.if_empty if amount < 0 else None))

    def stepped_up(self, base: float) -> "Value":
        """Where a fund above the `base` first raises that to itself."""
        if self._stored is None or self._step_up is not None:
            return Value(self._workings, self._with_step_up(self.functions, base, 0.0))
        later = Value(self._workings, None, self._stored)
        later._step_up = base
        return later

    def plus(self, to_holder: Any = 0.0, cost: Any = 0.0, payoffs: tuple[tuple[float, Payoff], ...] = ()) -> "Value":
        """With flows that the date adds. The holder also gets each weight times its payoff."""
        do, (holder, insurer) = self._workings.do, self.functions
        if payoffs or is_any(to_holder):
            holder = do.weighted_sum([(1.0, holder)] + [(part, do.payoff(each)) for part, each in payoffs], to_holder)
        if is_any(cost):
            insurer = do.weighted_sum([(1.0, do.payoff(NOTHING) if insurer is None else insurer)], cost)
        return Value(self._workings, (holder, insurer))

    def ended(self, payoff: Payoff, is_unpaid: bool = False) -> "Value":
        """That of a policy that ends with this payoff: now, or else when unpaid exits are paid."""
        do, _, claim, largest = self._workings
        if not is_unpaid:
            return Value(self._workings, (do.payoff(payoff), None))
        assert payoff.fraction == 1, "the claim is on the whole fund"
        share = (payoff.floor + (largest == 0)) / (largest + (largest == 0))
        return Value(self._workings, (do.scaled(claim, np.maximum(share, LEAST_CLAIM_SHARE)), None))

    def or_better(self, payoff: Payoff, bar: Payoff, is_tempting: Any) -> "Value":
        """The holder takes the payoff where staying is below the `bar`, and the insurer's costs then stop."""
        do, (holder, insurer) = self._workings.do, self.functions
        if insurer is not None and is_any(is_tempting):
            spent = do.where_above(insurer, holder, bar)
            insurer = spent if np.all(is_tempting) else self._mixed(1.0 * is_tempting, spent, insurer)
        return Value(self._workings, (do.maximum(holder, payoff), insurer))

    def mixed(self, share: Any, other: "Value") -> "Value":
        """With a share, or a Profile of shares, going the `other` way."""
        if not isinstance(share, Profile) and not is_any(share != 1):
            return other
        ours, theirs = self.functions, other.functions
        return Value(self._workings, (self._mixed(share, theirs[0], ours[0]), self._mixed(share, theirs[1], ours[1])))

    def _mixed(self, share: Any, some: Any, others: Any) -> Any:
        do = self._workings.do
        if some is others:
            return some
        if isinstance(share, Profile):
            shares = (Profile(share.funds, 1 - share.factors), others), (share, some)
            return do.weighted_sum([(1.0, do.product(each, profile)) for profile, each in shares if each is not None])
        return do.weighted_sum([term for term in ((1 - share, others), (share, some)) if term[1] is not None])

    def _moved(self, amount: float, emptied: "Value | None") -> Pair:
        do, step_up = self._workings.do, self._step_up
        if self._stored is None or (step_up is not None and amount > 0):
            (holder, insurer), step_up = self.stored(), None
        else:
            holder, insurer = self._stored
        at_zero = (emptied._stored or emptied.stored()) if emptied else (None, None)
        if emptied and insurer is not None and at_zero[1] is None:
            at_zero = at_zero[0], self._workings.store(do.payoff(NOTHING))
        costs = None if insurer is None else do.shifted(insurer, amount, at_zero[1])
        moved = do.shifted(holder, amount, at_zero[0]), costs
        return moved if step_up is None else self._with_step_up(moved, step_up, amount)

    def _with_step_up(self, functions: Pair, base: float, shift: float) -> Pair:
        do, (holder, insurer) = self._workings.do, functions
        costs = None if insurer is None else do.stepped_up(insurer, base - shift, 0.0)
        return do.stepped_up(holder, base - shift, 1 / base), costs
