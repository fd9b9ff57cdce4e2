"""What a contract's events say of themselves, put together. Grids, shortcuts and bounds read nothing else."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from spcli.contract.event import Claim, Event, Traits
from spcli.support.arrays import Bools, Floats

_NEUTRAL = Traits()
# A floor below this share of an outflow is worth less than any tolerance.
NEGLIGIBLE_BEND = 1e-5


class Outline:
    """Arrays run over the dates, which are their last axis. See `Traits` for the meaning of each."""

    def __init__(self, events: Sequence[Event], dates_per_year: int) -> None:
        self.dates_per_year = dates_per_year
        self._all = [(event, event.occurs) for event in events]
        self.occurring = [(event, dates, event.traits()) for event, dates in self._all if dates.any()]
        self._nothing = np.zeros(len(self._all[0][1]))

    def unclaimed(self, claim: Claim) -> Bools:
        """The dates on which an event occurs that does not make this claim."""
        lacking = [dates for _, dates, traits in self.occurring if claim not in traits.claims]
        return reduce(np.logical_or, lacking, self._nothing > 0)

    def lacking(self, claim: Claim) -> list[str]:
        """The names of those events."""
        return [type(event).__name__ for event, _, traits in self.occurring if claim not in traits.claims]

    def _over(self, name: str, combine: Callable[[Any, Any], Any], read: Callable[[Any], Any] = np.asarray) -> Floats:
        neutral = getattr(_NEUTRAL, name)
        stated = (
            read(np.where(dates, np.transpose(own), neutral))
            for _, dates, traits in self.occurring
            if (own := getattr(traits, name)) is not neutral
        )
        return np.asarray(reduce(combine, stated, read(self._nothing + neutral)))

    @cached_property
    def is_known(self) -> bool:
        """If not, some event may do anything to the fund, the holder and the insurer."""
        return not self.lacking(Claim.FLOWS)

    @cached_property
    def inflow(self) -> Floats:
        return self._over("shift", np.add, lambda shift: np.maximum(shift, 0))

    @cached_property
    def outflow(self) -> Floats:
        return self._over("shift", np.add, lambda shift: np.maximum(-shift, 0))

    @cached_property
    def may_empty(self) -> Bools:
        """The dates on which the fund may be taken down to nothing."""
        return (self.outflow > 0) | self.unclaimed(Claim.FLOWS)

    @cached_property
    def cash(self) -> Floats:
        return self._over("cash", np.add)

    @cached_property
    def cost(self) -> Floats:
        return self._over("cost", np.add)

    @cached_property
    def per_price(self) -> Floats:
        return self._over("per_price", np.add)

    @cached_property
    def net_per_price(self) -> Floats:
        return self.per_price - self._over("cost_per_price", np.add)

    @cached_property
    def has_costs(self) -> bool:
        """The insurer has a stream of its own, which the holder's choice ignores."""
        return bool(self.cost.any() or (self.net_per_price != self.per_price).any() or not self.is_known)

    @cached_property
    def staying(self) -> Floats:
        """The usual share that each date leaves in force, choice aside."""
        return self._over("leaving", np.multiply, lambda share: 1 - share)

    @cached_property
    def least_staying(self) -> Floats:
        return self._over("most_leaving", np.multiply, lambda share: 1 - share) * ~self.unclaimed(Claim.FLOWS)

    def exits_follow_fund(self, is_empty: bool) -> bool:
        """Choice aside, while there is a price to pay or the fund `is_empty` today."""
        runs_dry = is_empty or (self.may_empty.any() and self.per_price[1:].any())
        return bool(
            self.lacking(Claim.FIXED_SHARE) or (runs_dry and any(each.spares_empty for *_, each in self.occurring))
        )

    @cached_property
    def pays_by_kind(self) -> bool:
        """Choice aside, some event depends on the surrender type. If none does, NS is any type with nobody choosing."""
        return any(
            not np.array_equal(*amounts)
            for event, _, traits in self.occurring
            if not np.any(traits.deciding)
            for kind in ("GB", "MX")
            for amounts in zip(*(vars(event.sold(each, 0.0)).values() for each in (kind, "NS")), strict=True)
        )

    @cached_property
    def deciding(self) -> Floats:
        return self._over("deciding", np.maximum)

    @cached_property
    def choices(self) -> Bools:
        return self.deciding > 0

    @cached_property
    def choice_has_floor(self) -> bool:
        return any(np.any(traits.deciding) and np.any(traits.strike) for *_, traits in self.occurring)

    @cached_property
    def jumps(self) -> bool:
        """The insurer's costs stop where the holder chooses to leave, so the value jumps there."""
        return self.has_costs and bool(self.choices.any())

    @cached_property
    def exit_share(self) -> Floats:
        return self._over("exit_share", np.minimum)

    @cached_property
    def kink(self) -> Floats:
        return np.maximum(self._over("kink", np.maximum), self.unclaimed(Claim.FLOWS))

    @cached_property
    def reset(self) -> Floats:
        return self._over("reset", np.maximum)

    @cached_property
    def multiplies(self) -> bool:
        return any(traits.multiplies for *_, traits in self.occurring) or not self.is_known

    @cached_property
    def strike(self) -> Floats:
        """The highest floor on each date, whether or not anybody is paid it then: grids serve a contract's variants."""
        return np.asarray(reduce(np.maximum, (event.traits().strike for event, _ in self._all), self._nothing))

    @cached_property
    def last_bend(self) -> float:
        """The largest fund at which any event bends the value."""
        bends = (np.max(traits.bend) for *_, traits in self.occurring)
        return float(max(self.strike[1:].max(), self.outflow.sum(), *bends))

    @cached_property
    def first_bend(self) -> float:
        """The smallest fund above 0 at which any event bends the value. Well below it the value is a straight line."""
        traits = [event.traits() for event, _ in self._all]
        bends = [(self._nothing + own)[1:] for each in traits for own in (each.strike, each.first_bend, -each.shift)]
        least = float(np.min(bends, where=np.greater(bends, 0), initial=np.inf))
        return max(least, NEGLIGIBLE_BEND * self.outflow.max())

    @cached_property
    def no_bound(self) -> str | None:
        """Why an error in the values cannot be bounded through these events, if it cannot."""
        if names := self.lacking(Claim.BOUNDS):
            return f"for a contract with the event {names[0]}"
        return "where there are both expenses and a choice to surrender" if self.jumps else None
