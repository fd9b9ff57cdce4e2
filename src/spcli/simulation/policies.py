"""Surrender rules and hedges read from an engine's value surfaces."""

from collections.abc import Mapping

from spcli.engines.base import Surface
from spcli.problem import Problem
from spcli.simulation.cashflows import Continuation
from spcli.simulation.lookup import read_values, value_lookup
from spcli.simulation.paths import Paths
from spcli.support.arrays import Floats


def surface_continuation(problem: Problem, premium: float, surfaces: Mapping[int, Surface]) -> Continuation:
    """`surfaces` holds each surrender date of `problem`, which must be the problem that is simulated."""
    contract = problem.contract
    lookups = {date: value_lookup(problem, date, surface) for date, surface in surfaces.items()}

    def continuation(paths: Paths) -> Floats:
        after = read_values(lookups[paths.date], paths.fund + contract.contribution[paths.date], paths.state)
        return after - premium * contract.premium_weight[paths.date]

    return continuation
