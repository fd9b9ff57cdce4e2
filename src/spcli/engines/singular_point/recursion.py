"""The backward recursion over a chain (section 3.3 of the paper)."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from spcli.arrays import Floats, Ints
from spcli.engines.singular_point.chain import Chain, empty_branches, fill_branches
from spcli.engines.singular_point.events import Event, apply_event, empty_buffers
from spcli.engines.singular_point.layer import Layer, compacted, empty_layer, guarantee_layer
from spcli.engines.singular_point.stepping import Step, empty_scratch, step_back
from spcli.machine import in_parallel, require_memory, thread_count
from spcli.problem import Problem
from spcli.progress import Progress
from spcli.scenario.fields import Surrender

# Weighted pruning: a node rarer than this share of an even spread gets a tolerance wider in proportion.
RARE = 4.0
MAX_WIDENING = 1e5
# Handing work to another thread costs about as much as this many nodes.
NODES_PER_THREAD = 48
BLOCK = 8


@dataclass(frozen=True)
class Recursion:
    layers: dict[int, Layer]
    """By date, the value just after that date's payments: date 0 and the dates asked for."""
    by_step: dict[str, Floats]


def widening_at(chain: Chain, level: int, weighted: bool) -> Floats:
    weights = chain.node_weights[level].astype(float)
    if not weighted:
        return np.ones_like(weights)
    return np.clip(RARE / len(weights) / (weights + 1e-30), 1, MAX_WIDENING)


def recurse(
    problem: Problem,
    chain: Chain,
    surrender: Surrender,
    premium: float,
    keep: Collection[int],
    progress: Progress,
    staged: bool = True,
) -> Recursion:
    """W_i = E[discount x U_(i+1)] from maturity back, where U is W after the date's `Event`.

    A death benefit paid later than it is counted is an option on the fund. One such option, stepped back
    beside the contract, serves every date of its year, because max(F, G) scales with G.
    """
    contract, levels = problem.contract, chain.schedule.date_levels
    stepper = _Stepper(problem, chain, staged)
    steps = int(levels[-1])
    by_step = {name: np.zeros(steps) for name in ("max_knots", "mean_knots", "pruning_error", "wall_seconds")}
    fractions, floors = contract.surrender_payoff(surrender)
    exercisable = contract.exercisable(surrender)
    layers, waiting = {}, 0.0
    value = claim = guarantee_layer(len(chain.node_weights[steps]), contract.maturity_guarantee)
    for date in range(contract.last, 0, -1):
        paid, death = contract.death_paid[date], contract.death[date]
        if paid == date or waiting == 0:
            claim = guarantee_layer(len(value.counts), contract.death_guarantee[paid])
        if date < contract.last:
            owed = contract.death_guarantee[date]
            share = owed / contract.death_guarantee[paid] if owed > 0 else 1.0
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
            value = stepper.apply(event, value, claim)
        waiting = contract.death[:date][contract.death_paid[:date] == paid].sum()
        for step in range(levels[date] - 1, levels[date - 1] - 1, -1):
            started = time.perf_counter()
            value, error = stepper.step(step, value)
            if waiting > 0:
                claim, _ = stepper.step(step, claim, looser=min(max(0.1 / waiting, 1), 100))
            by_step["max_knots"][step], by_step["mean_knots"][step] = (
                value.counts.max(),
                value.counts.sum() / len(value.counts),
            )
            by_step["pruning_error"][step] = error
            by_step["wall_seconds"][step] = time.perf_counter() - started
            progress(surrender, steps - step, steps)
        if date == 1 or date - 1 in keep:
            layers[date - 1] = compacted(value)
    return Recursion(layers, by_step)


class _Stepper:
    """Runs the kernels over a level's nodes on several threads, and grows their buffers.

    A node's result depends on its children alone, so it does not matter which thread computes it.
    """

    def __init__(self, problem: Problem, chain: Chain, staged: bool) -> None:
        self._problem, self._chain, self._staged = problem, chain, staged
        self._shifts = chain.fit_shifts(problem.contract.discount)
        self._branches = empty_branches(max(map(len, chain.node_weights)), chain.coupling.residual_points)
        self._threads = thread_count()
        self._scratch_knots = 64
        self._scratch = [empty_scratch(self._scratch_knots) for _ in range(self._threads)]
        self._rows: dict[int, list[Ints]] = {}

    def step(self, level: int, children: Layer, looser: float = 1.0) -> tuple[Layer, float]:
        """The layer at `level`, and its largest pruning error at the fund of a first contribution."""
        chain, numerics, scale = self._chain, self._problem.numerics, self._problem.contract.scale
        length, shift = chain.schedule.lengths[level], self._shifts[level]
        step = Step(
            discount=np.exp(-shift),
            growth=np.exp(shift - self._problem.model.dividend_yield * length),
            # The first piece starts at F = 0, where only eps_abs gives it any room.
            eps_abs=looser * scale * max(numerics.eps_abs, numerics.eps_rel / 100),
            eps_rel=looser * numerics.eps_rel,
            staged=self._staged,
        )
        widening = widening_at(chain, level, numerics.pruning == "weighted")
        if (most := int(children.counts.max())) > self._scratch_knots:
            self._scratch_knots = 2 * most
            self._scratch = [empty_scratch(self._scratch_knots) for _ in range(self._threads)]

        def task(worker: int, rows: Ints, out: Layer, room: tuple[int, int]) -> float:
            fill_branches(
                chain.variance.lattice,
                chain.rate.lattice,
                chain.coupling,
                level,
                length,
                rows,
                self._branches,
            )
            return step_back(rows, self._branches, widening, step, children, out, room, self._scratch[worker])

        layer, share = self._fill(len(widening), children, task)
        return layer, share * (step.eps_abs + step.eps_rel * 100 * scale)

    def apply(self, event: Event, continuation: Layer, claim: Layer) -> Layer:
        def task(worker: int, rows: Ints, out: Layer, room: tuple[int, int]) -> float:
            return apply_event(
                rows, event, continuation, claim, out, room, empty_buffers(continuation, claim)
            )

        return self._fill(len(continuation.counts), continuation, task)[0]

    def _fill(
        self, nodes: int, like: Layer, task: Callable[[int, Ints, Layer, tuple[int, int]], float]
    ) -> tuple[Layer, float]:
        if nodes not in self._rows:
            workers = max(1, min(self._threads, nodes // NODES_PER_THREAD))
            owners = np.arange(nodes) // BLOCK % workers
            self._rows[nodes] = [np.flatnonzero(owners == worker) for worker in range(workers)]
        rows = self._rows[nodes]
        room = 3 * int(like.counts.sum()) // len(rows) + 27 * int(like.counts.max())
        while True:
            require_memory(
                3 * 40 * room * len(rows), "numerics: pruning this tightly", "raise eps_abs and eps_rel"
            )
            out = empty_layer(nodes, room * len(rows))
            results = in_parallel(
                lambda w, out=out, room=room: task(w, rows[w], out, (w * room, (w + 1) * room)),
                len(rows),  # type: ignore[misc]
            )
            if min(results) >= 0:
                return out, max(results)
            room *= 4
