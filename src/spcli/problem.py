"""Everything an engine or a simulation needs, free of files."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from spcli.contract import Contract, resolve_contract
from spcli.contract.events import Choose
from spcli.contract.ties import with_ties
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.market.model import Model, resolve_model
from spcli.scenario.contract import ContractTerms
from spcli.scenario.fields import Surrender
from spcli.scenario.numerics import Numerics
from spcli.scenario.schema import Scenario
from spcli.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Problem:
    contract: Contract
    model: Model
    """Its dividend yield is all that leaks from the fund: the contract's fee too."""
    numerics: Numerics
    other_funds: tuple[float, ...] = ()
    """Funds besides the contract's at which today's value will be read, and must be as accurate."""
    unsolved: ContractTerms | None = None
    market: Market | None = None
    """What the contract was resolved from, while its `solve_for` names a key other than the premium."""
    sized_for: "Problem | None" = None
    """A problem that differs by a hair, whose grids this one is to use, so that a bump shows with no jump of grids."""

    @property
    def shift_integral(self) -> Floats:
        """The integral of the CIR++ shift (phi) from today to each date, in continuous time."""
        log_level, duration = self.model.rate.bond_coefficients(self.contract.times)
        return log_level - duration * self.model.rate.start - np.log(self.contract.discount)

    def rho_of(self, flows: Floats) -> float:
        """The derivative in the rate factor of these flows by date, for each policy that is left."""
        contract, durations = self.contract, self.model.rate.bond_coefficients(self.contract.times)[1]
        return -float((contract.persistence * contract.discount * flows) @ durations)

    def sold(self, kind: Surrender, price: float = 0.0) -> Contract:
        """The contract under one surrender type and premium, for values: a tie moves none, unless costs stop at it."""
        return _sold(self.contract, self.model if self.contract.outline.has_costs else None, kind, price)

    def decided(self, kind: Surrender, price: float = 0.0) -> Contract:
        """The same for decisions: the choices that cannot pay are ruled out."""
        return _sold(self.contract, self.model, kind, price)

    def simplest(self, kind: Surrender) -> Surrender:
        """NS, for a type whose choice is sure never to pay at any premium, and that is otherwise the same."""
        if kind != "FB" or self.contract.pays_later or self.decided(kind).only(Choose).for_fund.any():
            return kind
        return "NS"

    def without_choice(self) -> Self:
        return replace(self, contract=self.contract.without_choice())

    def without_expenses(self) -> Self:
        return replace(self, contract=self.contract.without_expenses())

    def answered(self, value: float) -> Self:
        """The problem with this value for the key that is solved for."""
        assert self.unsolved is not None
        terms = self.unsolved.model_copy(update={self.unsolved.solve_for: value})
        assert self.market is not None
        contract = resolve_contract(terms, self.market, self.contract.dates_per_year)
        model = replace(self.model, dividend_yield=self.model.dividend_yield - self.contract.fund_fee + terms.fund_fee)
        return replace(self, contract=contract, model=model, unsolved=None, market=None, sized_for=None)

    def restarted(self, date: int, fund: float, variance: float, rate: float) -> Self:
        """The problem as it stands just after the payments of `date` in this state, the shift held fixed."""
        model = replace(
            self.model,
            variance=replace(self.model.variance, start=variance),
            rate=replace(self.model.rate, start=rate),
        )
        contract, shift = self.contract.after(date, fund), self.shift_integral[date:]
        discount = model.rate.bond(contract.times) * np.exp(shift[0] - shift)
        return replace(self, contract=replace(contract, discount=discount), model=model, sized_for=None)


@lru_cache(maxsize=32)
def _sold(contract: Contract, model: Model | None, kind: Surrender, price: float) -> Contract:
    return with_ties(contract.sold(kind, price), model) if model else contract.sold(kind, price)


def resolve(scenario: Scenario, market: Market | None = None, dates_per_year: int = 1) -> Problem:
    """Resolve a scenario, reading its files unless `market` already holds them."""
    with blaming(scenario.source):
        scenario.require_age()
        terms = scenario.contract
        if terms.fund is not None and terms.premium is None:
            raise InputError(
                "contract.premium: missing; no fair premium exists for a policy in force (one with a fund), "
                "so give the premium it pays"
            )
        if terms.solve_for != "premium" and terms.premium is None:
            raise InputError(
                f'contract.premium: missing; solve_for = "{terms.solve_for}" needs the premium that is paid'
            )
        market = market or load_market(scenario)
        contract = resolve_contract(terms, market, dates_per_year)
        if not np.all((contract.discount > 1e-30) & (contract.discount < 1e30)):
            raise InputError("curve: its rates are absurd before maturity; check that they are decimals")
        model = resolve_model(scenario.model)
        model = replace(model, dividend_yield=model.dividend_yield + terms.fund_fee)
        problem = Problem(contract, model, scenario.numerics)
        return problem if terms.solve_for == "premium" else replace(problem, unsolved=terms, market=market)
