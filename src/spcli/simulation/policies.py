"""Surrender rules and hedges read from an engine's value surfaces."""

from collections.abc import Callable, Mapping

from spcli.contract import Contract
from spcli.engines.base import Surface
from spcli.problem import Problem
from spcli.simulation.cashflows import Continuation, Holding
from spcli.simulation.lookup import read_values, value_lookup
from spcli.simulation.paths import Paths
from spcli.support.arrays import Floats


def going_on(
    contract: Contract, date: int, premium: float, holding: Holding, after: Callable[[Floats], Floats]
) -> Floats:
    """The holder's value of staying, from that just `after` the date's events with a base that no ratchet raised."""
    fund, raised = holding.after_payments(contract, date)
    paid = holding.raised * contract.withdrawal[date] - premium * contract.premium_weight[date]
    return paid + raised * after(fund / raised)


def surface_continuation(problem: Problem, premium: float, surfaces: Mapping[int, Surface]) -> Continuation:
    """`surfaces` holds the holder's value at each surrender date of `problem`, the problem that is simulated."""
    lookups = {date: value_lookup(problem, date, surface) for date, surface in surfaces.items()}

    def continuation(paths: Paths, holding: Holding) -> Floats:
        lookup = lookups[paths.date]
        return going_on(
            problem.contract, paths.date, premium, holding, lambda funds: read_values(lookup, funds, paths.state)
        )

    return continuation
