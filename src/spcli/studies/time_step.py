"""How far a lattice's result may be from the continuous-time one, judged from other lattices."""

from dataclasses import replace
from typing import NamedTuple

from spcli.engines.selection import build_engine
from spcli.engines.singular_point.schedule import fitting_steps
from spcli.pricing import PriceResult, solve
from spcli.problem import Problem
from spcli.support.progress import Progress

# The trinomial error falls unevenly, and more slowly than the first-order law used here if Feller's condition fails.
SAFETY = 1.5
FELLER_SAFETY = 2.5
# The spectral engine's Delta is compared at funds about this far apart.
DELTA_REACH = 0.1


class EngineError(NamedTuple):
    amount: float
    """On the premium, or on the net value if the premium is given."""
    delta: float


def engine_error(problem: Problem, result: PriceResult, premium: float | None, progress: Progress) -> EngineError:
    """One figure for all surrender types: any one of them can agree between two lattices by chance."""
    contract, numerics, model = problem.contract, problem.numerics, problem.model
    if numerics.engine == "spectral":
        amount = 2 * max(quote.error for quote in result.quotes)
        in_value = amount * (contract.annuity if premium is None else 1)
        return EngineError(amount, in_value / (DELTA_REACH * max(contract.fund, 100 * contract.scale)))

    pairing = 2 if numerics.richardson else 1
    steps, *coarser = (
        pairing * fitting_steps(contract, max(1, numerics.steps_per_year // (pairing * ratio))) for ratio in (1, 2, 3)
    )
    amounts, deltas = [], []
    for other in sorted(set(coarser) - {steps}) or [2 * steps]:
        changed = replace(problem, numerics=numerics.model_copy(update={"steps_per_year": other}))
        quotes = solve(changed, [quote.surrender for quote in result.quotes], premium, progress, result.quotes).quotes
        remaining = other / abs(steps - other)
        for ours, theirs in zip(result.quotes, quotes, strict=True):
            amounts.append(remaining * abs(ours.premium - theirs.premium + ours.net_value - theirs.net_value))
            deltas.append(remaining * abs(ours.delta - theirs.delta))
    safety = SAFETY if min(model.variance.feller_ratio, model.rate.feller_ratio) >= 1 else FELLER_SAFETY
    pruning = 2 * build_engine(problem).premium_resolution * (1 if premium is None else max(contract.annuity, 1))
    return EngineError(safety * max(amounts) + pruning, safety * max(deltas) + 1e-4)
