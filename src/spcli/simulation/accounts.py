"""The one forward projection: a contract's events, run along paths under a rule for when to surrender."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spcli.contract.accounts import Accounts, State
from spcli.contract.events import Choose
from spcli.scenario.fields import Surrender
from spcli.simulation.lookup import Lookup, add_gains, read_hedges
from spcli.simulation.paths import Paths
from spcli.support.arrays import Floats

Continuation = Callable[[Paths, State], Floats]
"""What staying is believed to be worth to the holder, at the decision of the paths' date."""


@dataclass(frozen=True)
class Strategy:
    surrender: Surrender
    premium: float
    continuation: Continuation | None = None
    """None: never surrender by choice."""
    hedges: Mapping[int, Lookup] = field(default_factory=dict)
    """By date. Their gains only cut the noise."""


class PathAccounts(Accounts):
    """Accounts that move with the paths. They start just before the payments of the paths' date."""

    def __init__(self, paths: Paths, strategy: Strategy, state: State | None = None) -> None:
        self.paths, self.strategy = paths, strategy
        self.contract = paths.problem.decided(strategy.surrender, strategy.premium)
        super().__init__(state or State(np.full(len(paths), self.contract.fund), np.ones(len(paths))))
        self.gains = np.zeros(len(paths))
        """The hedge's. They have been taken off `to_holder`."""
        self._hedge: Floats | None = None
        self.look()

    @property
    def net(self) -> Floats:
        return self.to_holder + self.expenses

    @property
    def choice(self) -> Choose:
        return self.contract.only(Choose).on(self.date)

    def continuation(self) -> Floats | None:
        return self.strategy.continuation(self.paths, self.state) if self.strategy.continuation else None

    def look(self) -> None:
        """Take the paths' date and prices."""
        self.date, self.discount, self.index = self.paths.date, self.paths.discount, self.paths.index

    def arrive(self) -> None:
        """The period's return, and then the date's events before its decision."""
        self.look()
        self.fund = self.fund * self.paths.growth
        if self._hedge is not None:
            add_gains(self._hedge, self.paths.state, self.paths.surprise, gains := np.zeros(len(self.paths)))
            self.gains += gains
            self.to_holder -= gains
        self.settle()
        self.through(self.contract.days[self.date].arriving)

    def decide(self) -> None:
        self.through(self.contract.days[self.date].choice)

    def leave(self) -> None:
        """The date's other events, and the hedge for the period that follows."""
        self.through(self.contract.days[self.date].staying)
        self._hedge = None
        if hedge := self.strategy.hedges.get(self.date):
            weights = self.raised * self.in_force * self.discount
            self._hedge = read_hedges(hedge, self.fund / self.raised, self.paths.state, weights)


def leave_date(paths: Paths, accounts: Sequence[PathAccounts]) -> None:
    """Make the date's payments, and go on to the next date, up to its decision."""
    for account in accounts:
        account.leave()
    paths.advance()
    for account in accounts:
        account.arrive()


def follow(paths: Paths, accounts: Sequence[PathAccounts], until: int | None = None) -> None:
    """To the decision of date `until`, or to maturity."""
    while paths.date < (paths.problem.contract.last if until is None else until):
        leave_date(paths, accounts)
        for account in accounts:
            account.decide()


def with_hindsight(staying: Floats, leaving: Iterable[tuple[float, Floats]]) -> Floats:
    """Each path's outcome if those who decide know its future.

    `staying` is the outcome of never surrendering. `leaving` has each date's share that decides, and the outcome of
    surrendering then, latest first.
    """
    for share, outcome in leaving:
        staying = staying + share * np.maximum(outcome - staying, 0)
    return staying
