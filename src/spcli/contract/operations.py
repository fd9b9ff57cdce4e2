"""What the events need of an engine: a few operations on a value as a function of the fund, F.

An engine holds a value in two forms. `Stored` is the one that it steps back in time, and `Function` the one that it
works on within a date. They may be the same type, and either may put work off in order to fuse it.
"""

from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from spcli.support.arrays import Floats

Stored = TypeVar("Stored")
Function = TypeVar("Function")
Read = TypeVar("Read", contravariant=True)


# A holder leaves only if staying falls short of the payoff by more than this share of it, which is above rounding.
TIE = 1e-9


class Payoff(NamedTuple):
    """max(fraction x F, floor)."""

    fraction: float
    floor: float


class Profile(NamedTuple):
    """A factor that is linear in F between these rising funds, and flat outside them."""

    funds: Floats
    factors: Floats


class Streams(NamedTuple, Generic[Stored]):
    """The two parts of a net value. A value jumps at an empty fund, so its plain parts are the limits from above."""

    holder: Stored
    """Benefits less premiums: what the holder decides by."""
    insurer: Stored | None = None
    """The insurer's own costs, or None while there are none."""
    holder_if_empty: Stored | None = None
    insurer_if_empty: Stored | None = None
    """These two are read at a fund of 0 alone, and are None where there is no jump."""

    @property
    def if_empty(self) -> "Streams[Stored] | None":
        return None if self.holder_if_empty is None else Streams(self.holder_if_empty, self.insurer_if_empty)

    @property
    def parts(self) -> list[Stored]:
        """Those that add up to the net value."""
        return [part for part in (self.holder, self.insurer) if part is not None]


class Operations(Protocol[Read, Function]):
    """At one date, for every state of the market. No operation changes its arguments."""

    def payoff(self, payoff: Payoff) -> Function:
        """max(fraction x F, floor)."""

    def shifted(self, value: Read, amount: float, emptied: Read | None = None) -> Function:
        """value(F + amount), or emptied(0) where that leaves nothing. By default `emptied` is the value."""

    def scaled(self, value: Read, factor: Any) -> Function:
        """factor x value(F / factor)."""

    def weighted_sum(self, terms: Sequence[tuple[float, Function]], constant: float = 0.0) -> Function:
        """The sum of weight x function, plus the constant."""

    def maximum(self, function: Function, payoff: Payoff) -> Function:
        """max(function, payoff)."""

    def product(self, function: Function, profile: Profile) -> Function:
        """function(F) x profile(F)."""

    def stepped_up(self, function: Function, start: float, growth: float) -> Function:
        """function(F) up to `start`, and function(start) x (1 + growth x (F - start)) beyond."""

    def where_above(self, stream: Function, function: Function, payoff: Payoff) -> Function:
        """`stream`, which has no slope at large funds, where `function` is at least the payoff; and 0 elsewhere."""


class Stepper(Protocol[Stored, Function]):
    """An engine's part in the backward recursion."""

    def operations(self, date: int) -> Operations[Stored, Function]: ...

    def stored(self, function: Function, date: int) -> Stored: ...

    def stepped_back(self, value: Stored, date: int, side_weight: float | None = None) -> Stored:
        """The discounted expectation, one date earlier, of a value at `date`.

        A value with a `side_weight` enters the result with about that weight, so it may be that much less exact.
        """

    def kept(self, parts: Sequence[Stored]) -> Stored:
        """The sum of values that were stepped back to the same date, in a form that is cheap to keep."""
