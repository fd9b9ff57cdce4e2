"""The backward recursion over a chain (section 3.3 of the paper)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from spcli.contract import Contract
from spcli.engines.singular_point.events import Event, apply_event
from spcli.engines.singular_point.layer import Layer, compacted, guarantee_layer
from spcli.engines.singular_point.stepping import Stepper
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats
from spcli.support.progress import Progress


@dataclass(frozen=True)
class Recursion:
    layers: dict[int, Layer]
    """By date, the value just after that date's payments: date 0 and the dates asked for."""
    by_step: dict[str, Floats]


def recurse(
    contract: Contract,
    stepper: Stepper,
    surrender: Surrender,
    premium: float,
    keep: Collection[int],
    progress: Progress,
) -> Recursion:
    """W_i = E[discount x U_(i+1)] from maturity back, where U is W after the date's `Event`.

    A death benefit paid later than it is counted is an option on the fund. One such option, stepped back
    beside the contract, serves every date of its year, because max(F, G) scales with G.
    """
    levels = [int(level) for level in stepper.chain.schedule.date_levels]
    fractions, floors = contract.surrender_payoff(surrender)
    exercisable = contract.exercisable(surrender)
    layers, by_run, waiting = {}, [], 0.0
    value = guarantee_layer(stepper.chain.width(levels[-1]), contract.maturity_guarantee)
    for date in range(contract.last, 0, -1):
        paid, death = contract.death_paid[date], contract.death[date]
        if paid == date or waiting == 0:
            claim = guarantee_layer(len(value.counts), contract.death_guarantee[paid])
        if date < contract.last:
            share = contract.claim_share(date)
            event = Event(
                contribution=contract.contribution[date],
                premium=premium * contract.premium_weight[date],
                exercisable=bool(exercisable[date]),
                fraction=fractions[date],
                floor=floors[date],
                staying=(1 - death) * (1 - contract.lapse[date]),
                lapsing=(1 - death) * contract.lapse[date],
                claim_weight=death * share,
                claim_growth=1 / share,
            )
            value = apply_event(event, value, claim)
        for run in stepper.runs(value, levels[date], levels[date - 1]):
            value = run.layer
            by_run.append(run.by_step)
            progress(surrender, levels[-1] - run.level, levels[-1])
        if waiting := contract.deaths_waiting(date):
            # The claim enters with the weight of those deaths, so it can be that much less exact.
            for run in stepper.runs(claim, levels[date], levels[date - 1], min(max(0.1 / waiting, 1), 100)):
                claim = run.layer
        if date == 1 or date - 1 in keep:
            layers[date - 1] = compacted(value)
    return Recursion(layers, {name: np.concatenate([run[name] for run in by_run[::-1]]) for name in by_run[0]})
