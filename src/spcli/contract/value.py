"""What an event's backward step works on: a policy's value as a function of the fund, on any engine."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from spcli.contract.operations import Operations, Payoff, Profile, Streams

NOTHING = Payoff(0.0, 0.0)
# A floor that is all but gone is taken as this share of the unpaid claim's, so that it can be scaled to.
LEAST_CLAIM_SHARE = 1e-9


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
    """The holder's stream and the insurer's, for a base that no step-up has raised. Any other base's is a multiple.

    A stored value stays so until it must be read, so that a step-up and the shift before it need one reading.
    """

    def __init__(self, workings: Workings, holder: Any, insurer: Any = None, is_stored: bool = False) -> None:
        self._workings, self._do, self._is_stored = workings, workings.do, is_stored
        self._streams = Streams(holder, insurer)
        self._step_up: float | None = None
        self._read: Streams[Any] | None = None if is_stored else self._streams
        self.if_empty: Value | None = None
        """Where the value jumps at a fund of 0: the one that holds there."""
        self._if_funded: Value | None = None
        """Of such a value: the one that holds above 0."""

    @property
    def has_costs(self) -> bool:
        return self._streams.insurer is not None

    @property
    def functions(self) -> Streams[Any]:
        if self._read is None:
            self._read = self._moved(0.0, None)
        return self._read

    def beside(self, funded: "Value") -> "Value":
        """As the value at a fund of 0, from which a deposit leads to the `funded` one."""
        own = copy(self)
        own.if_empty, own._if_funded = None, funded
        return own

    def shifted(self, amount: float) -> "Value":
        """At max(F + amount, 0). An event that moves the fund last starts its backward step with this."""
        if amount > 0 and self._if_funded:
            return self._if_funded.shifted(amount)
        return self._new(*self._moved(amount, self.if_empty if amount < 0 else None)[:2])

    def stepped_up(self, base: float) -> "Value":
        """Where a fund above the `base` first raises that to itself."""
        if not self._is_stored or self._step_up is not None:
            return self._new(*self._stepped_up(self.functions, base, 0.0)[:2])
        later = Value(self._workings, *self._streams[:2], is_stored=True)
        later._step_up = base
        return later

    def plus(self, to_holder: Any = 0.0, cost: Any = 0.0, payoffs: tuple[tuple[float, Payoff], ...] = ()) -> "Value":
        """With flows that the date adds. The holder also gets each weight times its payoff."""
        do, (holder, insurer, *_) = self._do, self.functions
        if payoffs or is_any(to_holder):
            holder = do.weighted_sum(
                [(1.0, holder), *((weight, do.payoff(each)) for weight, each in payoffs)], to_holder
            )
        if is_any(cost):
            insurer = do.weighted_sum([(1.0, do.payoff(NOTHING) if insurer is None else insurer)], cost)
        return self._new(holder, insurer)

    def ended(self, payoff: Payoff, is_unpaid: bool = False) -> "Value":
        """That of a policy that ends with this payoff: now, or else when unpaid exits are paid."""
        if not is_unpaid:
            return self._new(self._do.payoff(payoff), None)
        _, _, claim, largest = self._workings
        share = np.where(largest > 0, payoff.floor / np.maximum(largest, 1e-300), 1.0)
        assert payoff.fraction == 1, "the claim is on the whole fund"
        return self._new(self._do.scaled(claim, np.maximum(share, LEAST_CLAIM_SHARE)), None)

    def or_better(self, payoff: Payoff, bar: Payoff, is_tempting: Any) -> "Value":
        """The holder takes the payoff where staying is below the `bar`, and the insurer's costs then stop."""
        do, (holder, insurer, *_) = self._do, self.functions
        if insurer is not None and is_any(is_tempting):
            insurer = self._mixed(1.0 * is_tempting, do.where_above(insurer, holder, bar), insurer)
        return self._new(do.maximum(holder, payoff), insurer)

    def mixed(self, share: Any, other: "Value") -> "Value":
        """With a share, or a Profile of shares, going the `other` way."""
        ours, theirs = self.functions, other.functions
        return self._new(*(self._mixed(share, theirs[place], ours[place]) for place in range(2)))

    def _mixed(self, share: Any, some: Any, others: Any) -> Any:
        """None is a stream of nothing."""
        do, is_profile = self._do, isinstance(share, Profile)
        if some is others:
            return some
        if is_profile:
            shares = (Profile(share.funds, 1 - share.factors), others), (share, some)
            return do.weighted_sum([(1.0, do.product(each, profile)) for profile, each in shares if each is not None])
        if not is_any(share != 1):
            return some
        return do.weighted_sum(
            [(part, each) for part, each in ((1 - share, others), (share, some)) if each is not None]
        )

    def _moved(self, amount: float, emptied: "Value | None") -> Streams[Any]:
        stored, step_up = self._stored(amount <= 0)
        at_zero = emptied._stored(True)[0] if emptied else Streams(None)
        if emptied and stored.insurer is not None and at_zero.insurer is None:
            at_zero = at_zero._replace(insurer=self._workings.store(self._do.payoff(NOTHING)))
        moved = Streams(
            *(
                None if each is None else self._do.shifted(each, amount, zero)
                for each, zero in zip(stored[:2], at_zero, strict=False)
            )
        )
        return moved if step_up is None else self._stepped_up(moved, step_up, amount)

    def _stored(self, may_wait: bool) -> tuple[Streams[Any], float | None]:
        """And a step-up that is still to be made, if it `may_wait`."""
        if self._is_stored and (may_wait or self._step_up is None):
            return self._streams, self._step_up
        return Streams(*(None if each is None else self._workings.store(each) for each in self.functions)), None

    def _stepped_up(self, functions: Streams[Any], base: float, shift: float) -> Streams[Any]:
        holder, insurer, *_ = functions
        costs = None if insurer is None else self._do.stepped_up(insurer, base - shift, 0.0)
        return Streams(self._do.stepped_up(holder, base - shift, 1 / base), costs)

    def _new(self, holder: Any, insurer: Any) -> "Value":
        return Value(self._workings, holder, insurer)
