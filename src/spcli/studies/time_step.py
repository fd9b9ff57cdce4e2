"""How far an engine's result may be from the continuous-time one."""

from typing import NamedTuple

from spcli.engines.selection import build_engine
from spcli.pricing import PriceResult, solve
from spcli.problem import Problem
from spcli.support.progress import Progress

# An error estimate compares values at funds about this far apart.
DELTA_REACH = 0.1


class EngineError(NamedTuple):
    amount: float
    """On the premium, or on the net value if the premium is given."""
    delta: float


def engine_error(problem: Problem, result: PriceResult, premium: float | None, progress: Progress) -> EngineError:
    """One figure for all surrender types: any one of them can agree between two lattices by chance."""
    contract, engine = problem.contract, build_engine(problem)
    if not (reference_runs := engine.reference_runs()):
        amount = 2 * max(quote.error for quote in result.quotes)
        in_value = amount * (contract.annuity if premium is None else 1)
        return EngineError(amount, in_value / (DELTA_REACH * max(contract.fund, 100 * contract.scale)))

    amounts, deltas = [], []
    for other, factor in reference_runs:
        quotes = solve(other, [quote.surrender for quote in result.quotes], premium, progress, result.quotes).quotes
        for ours, theirs in zip(result.quotes, quotes, strict=True):
            amounts.append(factor * abs(ours.premium - theirs.premium + ours.net_value - theirs.net_value))
            deltas.append(factor * abs(ours.delta - theirs.delta))
    noise = 2 * engine.price_resolution * (1 if premium is None else max(contract.annuity, 1))
    return EngineError(max(amounts) + noise, max(deltas) + 1e-4)
