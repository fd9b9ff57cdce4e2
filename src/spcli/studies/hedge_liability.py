"""The liability of a hedge: its exposures now, and what is owed a year on."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from spcli.contract.accounts import State
from spcli.engines.base import Surface
from spcli.engines.continuous import whole_errors
from spcli.engines.selection import build_engine
from spcli.errors import InputError
from spcli.market.model import Factor, Model
from spcli.pricing import Quote
from spcli.problem import Problem
from spcli.scenario.hedge import HedgeSettings
from spcli.simulation.accounts import PathAccounts, Strategy, follow
from spcli.simulation.paths import Paths
from spcli.simulation.rules import continuation_value
from spcli.studies.hedge_instruments import FutureCurve, Instruments
from spcli.support.arrays import Floats
from spcli.support.progress import Progress


class Liability:
    """The net value; or, gross, that plus the scheduled premiums, which are then thought of as a separate asset."""

    def __init__(
        self, here: Problem, quote: Quote, curve: FutureCurve, settings: HedgeSettings, progress: Progress
    ) -> None:
        contract, model = here.contract, here.model
        self.quote, self._here, self._curve = quote, here, curve
        self._sold = here.sold(quote.surrender, quote.premium)
        self.horizon = contract.dates_per_year
        keep = range(min(self.horizon + 1, contract.last))
        views = [here, here.without_expenses()] if contract.outline.has_costs else [here]
        slope = max(contract.annuity, 1)
        valuations = [build_engine(view).value(quote.surrender, quote.premium, keep, progress, slope) for view in views]
        self._surfaces, self._holders_surfaces = valuations[0].surfaces, valuations[-1].surfaces
        self.warnings = [warning for valuation in valuations for warning in valuation.warnings]
        gross = quote.premium if settings.liability == "gross" else 0.0
        self.scheduled = gross * contract.persistence * contract.outline.per_price
        net = self._surfaces[0].at(contract.fund, model.variance.start, model.rate.start)
        self.value = float(valuations[0].net_value + gross * contract.annuity)
        self._exposures = np.array(
            [contract.fund * net.delta, net.vega, net.rho + gross * here.rho_of(contract.outline.per_price)]
        )
        errors = whole_errors(here, valuations[0], quote.surrender, quote.premium, slope)
        self.error, self._errors = (
            float(errors.value),
            np.array([contract.fund * errors.delta, errors.vega, errors.rho]),
        )

    def to_holder(self, paths: Paths, holding: State) -> Floats:
        """What going on is worth to the holder, before the payments of the paths' date."""
        surface = self._holders_surfaces[paths.date]
        return continuation_value(self._sold, paths.date, holding, partial(_read, surface, paths))

    def expenses_to_come(self, paths: Paths, holding: State) -> Floats | float:
        contract, date = self._here.contract, paths.date
        if not contract.outline.has_costs:
            return 0.0
        stayed = self._sold.staying(date, holding)
        funds = stayed.fund / stayed.raised
        net, own = (_read(by_date[date], paths, funds) for by_date in (self._surfaces, self._holders_surfaces))
        return stayed.expenses + net - own

    def scheduled_value(self, paths: Paths) -> Floats:
        """Of the scheduled premiums from the horizon on."""
        times, value = self._here.contract.times, np.zeros(len(paths))
        for date in np.flatnonzero(self.scheduled[self.horizon :]) + self.horizon:
            value += self.scheduled[date] * self._curve.bonds(1, times[date], paths.rate)
        return value

    def unresolved(self, paths: Paths) -> Any:
        surface = self._surfaces.get(self.horizon)
        return ~surface.resolves(np.inf, paths.variance, paths.rate) if surface else np.zeros(len(paths), bool)

    def holdings(self, instruments: Instruments) -> tuple[Floats, Floats]:
        """(strategies, instruments), and their errors. The instrument of a deterministic factor is not held."""
        here, (held, errors) = self._here, np.zeros((2, 3, 3))
        level = float(here.model.variance.integrated_mean(here.contract.times[-1]) / here.contract.times[-1])
        constant = Model(
            Factor(level, 1.0, level, 0.0), Factor(0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0, here.model.dividend_yield
        )
        simple, terms = replace(here, model=constant), (self.quote.surrender, self.quote.premium)
        valuation, stock = build_engine(simple).value(*terms, [0]), instruments.exposures[0, 0]
        held[:2, 0] = here.contract.fund * valuation.delta / stock, self._exposures[0] / stock
        errors[:2, 0] = (
            here.contract.fund * whole_errors(simple, valuation, *terms).delta / stock,
            self._errors[0] / stock,
        )
        risks = np.flatnonzero([True, here.model.variance.is_random, here.model.rate.is_random])
        if here.model.variance.is_random and abs(instruments.exposures[1, 1]) < 0.1:
            raise InputError("hedge.call_strike: this call has almost no vega to hedge with; move it nearer 1")
        inverse = np.linalg.inv(instruments.exposures[np.ix_(risks, risks)].T)
        held[2, risks] = inverse @ self._exposures[risks]
        errors[2, risks] = np.abs(inverse) @ (self._errors + abs(held[2, 1]) * instruments.call_errors[1:])[risks]
        return held, errors


def _read(surface: Surface, paths: Paths, funds: Floats) -> Floats:
    return surface.at(funds, paths.variance, paths.rate).value


def follow_for_a_year(paths: Paths, liabilities: list[Liability]) -> list[Floats]:
    """Each liability's discounted flows over the year, plus what is owed at its end. Mortality is diversified."""
    contract, accounts = paths.problem.contract, []
    for liability in liabilities:
        kind, premium = liability.quote.surrender, liability.quote.premium
        rule = liability.to_holder if contract.has_choice(kind) else None
        accounts.append(PathAccounts(paths, Strategy(kind, premium, rule)))
    owed = [np.zeros(len(paths)) for _ in liabilities]
    while paths.date < liabilities[0].horizon:
        for total, liability in zip(owed, liabilities, strict=True):
            total += liability.scheduled[paths.date] * paths.discount
        follow(paths, accounts, paths.date + 1)
    for total, liability, account in zip(owed, liabilities, accounts, strict=True):
        total += account.net
        if paths.date < contract.last:
            staying = liability.to_holder(paths, account.state) + liability.expenses_to_come(paths, account.state)
            total += paths.discount * (account.in_force * staying + liability.scheduled_value(paths))
    return owed
