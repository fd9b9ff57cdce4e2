"""What every engine offers. Callers use only this, and do not know which engine they have."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from spcli.contract import Kind
from spcli.problem import Problem
from spcli.support.arrays import Bools, Floats
from spcli.support.progress import Progress, silent

Side = Literal["left", "right"]


class Sensitivities(NamedTuple):
    """A value, with its derivatives in fund (twice), variance and rate factor; the shift is held fixed."""

    value: Floats
    delta: Floats
    gamma: Floats
    vega: Floats
    rho: Floats


class Surface(Protocol):
    """W(fund, variance, rate factor) at one date: the net value of a policy just after that date's payments.

    The fund includes the date's deposit, and the date's part of the price is already paid. So going on from a
    fund F before the decision is worth W(F + deposit) less that part. Any fund >= 0 is
    served. Outside the range of a factor its edge is used; derivatives along a deterministic factor mean nothing.
    """

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        """At points: the arguments broadcast. At a kink, derivatives in the fund are taken on `side`."""

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        """Values on a product grid, shaped (funds, variances, rates); much faster a point than `at`."""

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        """False where the state is off the grid, or so improbable that the engine spent little on it."""


@dataclass(frozen=True)
class WithEmptyFund:
    """A surface that jumps at a fund of 0."""

    funded: Surface
    if_empty: Surface

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        found = (each.at(fund, variance, rate, side) for each in (self.if_empty, self.funded))
        return Sensitivities(*np.where(np.equal(fund, 0), *found))

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        values = self.funded.on_grid(funds, variances, rates)
        values[funds == 0] = self.if_empty.on_grid(np.zeros(1), variances, rates)
        return values

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        return self.funded.resolves(fund, variance, rate)


@dataclass(frozen=True)
class Valuation:
    """The result of one backward recursion."""

    net_value: float
    """Outgo less income at the contract's fund and the model's starting state, date 0's price too."""
    delta: float
    error: float
    """In money, on `net_value`: a bound or an estimate, as the engine's `error_is_bound` says."""
    surfaces: Mapping[int, Surface] = field(default_factory=dict)
    """By date, for the dates asked for."""
    statistics: Mapping[str, float | int | str] = field(default_factory=dict)
    """One row of diagnostics.parquet."""
    by_step: Mapping[str, Floats] = field(default_factory=dict)
    """Columns of steps.parquet, if the engine takes time steps."""
    warnings: tuple[str, ...] = ()
    price_bound: Callable[[float], float] | None = None
    """If the engine has one: a bound on the distance of any price from the fair one, the time step aside."""
    errors: Sensitivities | None = None
    """If `error` is an estimate: that, and the same of each Greek."""


class Engine(Protocol):
    """Built for one Problem by `spcli.engines.selection.build_engine`."""

    @property
    def error_is_bound(self) -> bool:
        """True: `error` rigorously bounds the pruning error. False: it estimates the whole error."""

    @property
    def price_resolution(self) -> float:
        """The step, in money, below which a price solve would only chase this engine's noise."""

    @property
    def is_smooth(self) -> bool:
        """True if a tiny change of an input shows in the value. If not, noise swamps it: take wide differences."""

    def coarser(self) -> "Engine":
        """About a quarter of the cost. Its distance from this engine's result stands for that result's error."""

    def reference_runs(self) -> Sequence[tuple[Problem, float]]:
        """Variants of the problem that measure what `error` leaves out: at most their distance times the factor."""

    def rough(self) -> "Engine | None":
        """A much cheaper engine for first guesses and slopes, or None if this one is cheap enough."""

    def value(
        self,
        kind: Kind,
        price: float,
        keep: Collection[int] = (),
        progress: Progress = silent,
        slope: float = 1.0,
    ) -> Valuation:
        """Value the contract at this yearly price, keeping surfaces at the dates in `keep` (below last).

        A tolerance on a price allows `slope` times as much on the net value.
        """
