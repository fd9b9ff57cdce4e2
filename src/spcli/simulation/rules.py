"""Surrender rules and hedges read from an engine's value surfaces."""

from collections.abc import Callable, Mapping

from spcli.contract import Contract
from spcli.contract.accounts import State
from spcli.engines.base import Surface
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.simulation.accounts import Continuation
from spcli.simulation.lookup import read_values, value_lookup
from spcli.simulation.paths import Paths
from spcli.support.arrays import Floats


def continuation_value(contract: Contract, date: int, state: State, after: Callable[[Floats], Floats]) -> Floats:
    """The holder's value of staying, from that just `after` the date's events with a base that no step-up raised."""
    stayed = contract.staying(date, state)
    return stayed.to_holder + stayed.raised * after(stayed.fund / stayed.raised)


def surface_continuation(
    problem: Problem, kind: Surrender, premium: float, surfaces: Mapping[int, Surface]
) -> Continuation:
    """`surfaces` holds the holder's value at each surrender date of `problem`, the problem that is simulated."""
    lookups = {date: value_lookup(problem, date, surface) for date, surface in surfaces.items()}

    def continuation(paths: Paths, holding: State) -> Floats:
        lookup, contract = lookups[paths.date], problem.sold(kind, premium)
        return continuation_value(contract, paths.date, holding, lambda funds: read_values(lookup, funds, paths.state))

    return continuation
