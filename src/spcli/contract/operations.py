"""What the events need of an engine: a few operations on a value as a function of the fund, F.

An engine holds a value in two forms. `Stored` is the one that it steps back in time, and `Function` the one that it
works on within a date. They may be the same type, and either may put work off in order to fuse it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, TypeVar

Stored = TypeVar("Stored")
Function = TypeVar("Function")


class Payoff(NamedTuple):
    """max(fraction x F, floor)."""

    fraction: float
    floor: float


class Operations(Protocol[Stored, Function]):
    """At one date, for every state of the market. No operation changes its arguments."""

    def payoff(self, payoff: Payoff) -> Function:
        """max(fraction x F, floor)."""

    def shifted(self, value: Stored, amount: float) -> Function:
        """value(F + amount)."""

    def scaled(self, value: Stored, factor: float) -> Function:
        """factor x value(F / factor)."""

    def weighted_sum(self, terms: Sequence[tuple[float, Function]], constant: float = 0.0) -> Function:
        """The sum of weight x function, plus the constant."""

    def maximum(self, function: Function, payoff: Payoff) -> Function:
        """max(function, payoff)."""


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
