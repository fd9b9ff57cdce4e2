"""Backward steps between two contract dates, on several threads.

Threads stay inside one kernel for a run of steps and claim blocks of nodes from a shared counter. Putting them
to sleep after each step of two milliseconds halved the speed on a virtual machine. They work inwards from both
ends of a level, so that a node's children are mostly in its own core's cache. A node's result depends on its
children alone, so it does not matter which thread computes it.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spcli.engines.singular_point.branches import Branches, Factors, empty_branches, fill_branches
from spcli.engines.singular_point.chain import Chain
from spcli.engines.singular_point.cubics import (
    PADDING,
    Scratch,
    add_term,
    empty_scratch,
    entry_mask,
    merge,
    open_scratch,
)
from spcli.engines.singular_point.layer import Layer, empty_layer
from spcli.engines.singular_point.pruning import prune
from spcli.engines.singular_point.tolerances import Tolerances, pruning_tolerances
from spcli.problem import Problem
from spcli.support.arrays import Floats, Ints
from spcli.support.intrinsics import fetch_add, pointer, read_shared
from spcli.support.jit import inlined, kernel
from spcli.support.machine import in_parallel, require_memory, thread_count

# The first pruning's share of a node's tolerance. The second gets the rest: its pieces are merged nine times over.
FIRST_SHARE = 0.35
BLOCK = 6
NODES_PER_THREAD = 24
# An interrupt waits for the kernel, so a run stops after about this many nodes.
NODES_PER_RUN = 40_000
# A thread that has waited this many reads for another gives up its core for a moment.
PATIENCE = 400_000
CLAIMED, FINISHED, FAILED, COUNTER_STRIDE = 0, 8, 16, 24
# The CLAIMED counter holds the blocks taken from the front, plus this times those taken from the back.
FROM_BACK = 1 << 32


class _Plan(NamedTuple):
    offsets: Ints
    tolerances: Tolerances
    discounts: Floats
    """By step, the shift's part of the discount factor."""
    growths: Floats
    """By step, the shift's and the dividend yield's part of the fund's growth."""
    staged: bool
    """Prune the factor branches before adding the fund's own noise. If not, merge all 27 at once."""


class _Worker(NamedTuple):
    branches: Branches
    scratch: Scratch
    from_back: bool
    first_row: int
    end_row: int
    """This thread writes pieces to rows first_row..end_row of each layer."""
    tallies: Floats
    """By step of the run: pieces written, the most at one node, cells merged, tolerance used."""


class Descent(NamedTuple):
    layer: Layer
    level: int
    by_step: dict[str, Floats]
    """For the steps from `level` on."""


class ChainStepper:
    def __init__(self, problem: Problem, chain: Chain, staged: bool) -> None:
        self.chain, self._scale = chain, problem.contract.scale
        self.tolerances = pruning_tolerances(problem, chain)
        shifts = chain.fit_shifts(problem.contract.discount)
        self._plan = _Plan(
            offsets=chain.offsets,
            tolerances=self.tolerances,
            discounts=np.exp(-shifts),
            growths=np.exp(shifts - problem.model.dividend_yield * chain.schedule.lengths),
            staged=staged,
        )
        self._pieces_per_node = 96

    def runs(self, layer: Layer, top: int, bottom: int, looser: float = 1.0) -> Iterator[Descent]:
        """Step `layer` from level `top` down to `bottom`, with tolerances `looser` times the scenario's."""
        plan = self._plan._replace(tolerances=self.tolerances.times(looser))
        while top > bottom:
            level = max(bottom, top - max(1, NODES_PER_RUN // self.chain.width(top)))
            while (run := self._try_run(plan, layer, top, level)) is None:
                self._pieces_per_node *= 2
            yield run
            layer, top = run.layer, level

    def _try_run(self, plan: _Plan, layer: Layer, top: int, bottom: int) -> Descent | None:
        """None if a buffer was too small."""
        started, widths = time.perf_counter(), np.diff(plan.offsets[bottom : top + 1])
        nodes = int(widths.max())
        threads = max(1, min(thread_count(), nodes // NODES_PER_THREAD))
        entries = 27 * 8 * self._pieces_per_node
        room = 2 * nodes * self._pieces_per_node // (threads + 1) + entries
        require_memory(
            threads * (80 * room + 120 * entries),
            "numerics: pruning this tightly",
            "raise eps_abs and eps_rel, or certify if it is set",
        )
        layers = layer, empty_layer(nodes, threads * room), empty_layer(nodes, threads * room)
        counters = np.zeros(COUNTER_STRIDE * len(widths), np.int64)
        tallies = np.zeros((threads, len(widths), 4))

        def work(index: int) -> None:
            branches = empty_branches(self.chain.factors.coupling)
            rows = index * room, (index + 1) * room
            worker = _Worker(branches, empty_scratch(entries), index % 2 == 1, *rows, tallies[index])
            while not _run_steps(self.chain.factors, plan, top, layers, counters, worker):
                time.sleep(1e-4)

        in_parallel(work, threads)
        if counters[FAILED]:
            return None
        last, width = layers[2 - len(widths) % 2], widths[0]
        sums, peaks = tallies.sum(axis=0)[::-1], tallies.max(axis=0)[::-1]
        effort = sums[:, 2] + 1
        return Descent(
            last._replace(starts=last.starts[:width], counts=last.counts[:width], errors=last.errors[:width]),
            bottom,
            {
                "max_knots": peaks[:, 1],
                "mean_knots": sums[:, 0] / widths,
                "pruning_error": peaks[:, 3]
                * (plan.tolerances.eps_abs + plan.tolerances.eps_rel * 100 * self._scale)[bottom:top],
                "wall_seconds": (time.perf_counter() - started) * effort / effort.sum(),
            },
        )


@kernel
def _run_steps(
    factors: Factors,
    plan: _Plan,
    top: int,
    layers: tuple[Layer, Layer, Layer],
    counters: Ints,
    worker: _Worker,
) -> bool:
    """Step layers[0] back from level `top`, into layers[1] and layers[2] in turn. False: call again."""
    shared = pointer(counters, 0)
    for turn in range(len(worker.tallies)):
        step, counter = top - 1 - turn, COUNTER_STRIDE * turn
        children, out = layers[2 - turn % 2 if turn else 0], layers[1 + turn % 2]
        nodes = plan.offsets[step + 1] - plan.offsets[step]
        blocks, done = (nodes + BLOCK - 1) // BLOCK, 0
        while True:
            claimed = fetch_add(shared, counter + CLAIMED, FROM_BACK if worker.from_back else 1)
            back, front = claimed // FROM_BACK, claimed % FROM_BACK
            if front + back >= blocks:
                break
            first = BLOCK * (blocks - 1 - back if worker.from_back else front)
            for row in range(first, min(first + BLOCK, nodes)):
                if not _step_node(factors, plan, step, row, children, out, worker, worker.tallies[turn]):
                    fetch_add(shared, FAILED, 1)
                    return True
            done += 1
        fetch_add(shared, counter + FINISHED, done)
        waited = 0
        while read_shared(shared, counter + FINISHED) < blocks:
            if read_shared(shared, FAILED):
                return True
            waited += 1
            if waited > PATIENCE:
                return False
    return True


@inlined
def _step_node(
    factors: Factors,
    plan: _Plan,
    step: int,
    row: int,
    children: Layer,
    out: Layer,
    worker: _Worker,
    tally: Floats,
) -> bool:
    """out(F) = sum over branches of weight x child(growth x F), within the node's tolerance at every F.

    An error a + b F goes through the sum as a value does. False if a buffer is too small.
    """
    branches, work = worker.branches, open_scratch(worker.scratch)
    count, _ = fill_branches(factors, step, row, branches)
    points, has_own_noise = len(branches.residual_weights), branches.residual_growth[0] < 1
    staged = plan.staged and has_own_noise and count > 1
    at_once = points if has_own_noise and not staged else 1
    allowed = plan.tolerances.widening[plan.offsets[step] + row]
    eps_abs, eps_rel = allowed * plan.tolerances.eps_abs[step], allowed * plan.tolerances.eps_rel[step]

    entries, error_abs, error_rel = 0, 0.0, 0.0
    for branch in range(count):
        child, weight = branches.children[branch], branches.weights[branch] * plan.discounts[step]
        entries += children.counts[child]
        error_abs += weight * children.errors[child, 0]
        error_rel += weight * children.errors[child, 1] * branches.growth[branch] * plan.growths[step]
    free = worker.first_row + int(tally[0])
    if points * entries > min(work.stride - PADDING, worker.end_row - free):
        return False

    mask, used = entry_mask(entries * at_once), 0
    for point in range(at_once):
        chance = plan.discounts[step] * (branches.residual_weights[point] if at_once > 1 else 1.0)
        growth = plan.growths[step] * (branches.residual_growth[point] if at_once > 1 else 1.0)
        for branch in range(count):
            child = branches.children[branch]
            knots = pointer(children.knots, children.starts[child])
            coefficients = pointer(children.coefficients, 4 * children.starts[child])
            weight, scale = chance * branches.weights[branch], growth * branches.growth[branch]
            term = point * count + branch
            used = add_term(work, term, used, mask, knots, coefficients, children.counts[child], weight, scale)
    last = merge(work, count * at_once, used, mask)
    tally[2] += last
    share = 0.0
    if staged:
        knots, coefficients = pointer(worker.scratch.knots, 0), pointer(worker.scratch.coefficients, 0)
        pieces, share = prune(work, last, FIRST_SHARE * eps_abs, FIRST_SHARE * eps_rel, knots, coefficients)
        share *= FIRST_SHARE
        mask, used = max(mask, entry_mask(points * pieces)), 0
        for point in range(points):
            weight, scale = branches.residual_weights[point], branches.residual_growth[point]
            used = add_term(work, point, used, mask, knots, coefficients, pieces, weight, scale)
        last = merge(work, points, used, mask)
    knots, coefficients = pointer(out.knots, free), pointer(out.coefficients, 4 * free)
    pieces, final_share = prune(work, last, (1 - share) * eps_abs, (1 - share) * eps_rel, knots, coefficients)
    share += (1 - share) * final_share
    out.starts[row], out.counts[row] = free, pieces
    out.errors[row, 0] = error_abs + share * eps_abs
    # A key moves its knot in the last bits, which moves the value by at most that share of F.
    out.errors[row, 1] = error_rel + share * eps_rel + mask * 1e-15
    tally[0], tally[1], tally[3] = tally[0] + pieces, max(tally[1], pieces), max(tally[3], share * allowed)
    return True
