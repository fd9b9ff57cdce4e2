"""How much pruning may err at each node."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spcli.engines.singular_point.chain import Chain
from spcli.problem import Problem
from spcli.support.arrays import Floats

# Weighted pruning: a node with less than RARE times an even share of its level's probability gets a
# tolerance wider by this power of the ratio. From NEVER_RARE up it gets none: a chain with few nodes is cheap anyway.
# A power of 4/5 would give the least bound for the work; a little less also halves the actual error.
RARE = 20.0
NEVER_RARE = 0.03
POWER = 0.75
MAX_WIDENING = 1e6
# It also makes this share of the tolerance on later deposits a constant. An error in proportion to the fund
# is charged to the first payment; a constant one is charged to the payment of its own year, which tightens the bound.
MADE_CONSTANT = 0.8


class Tolerances(NamedTuple):
    """A node may err by its widening x (eps_abs + eps_rel x F), with those of its step."""

    widening: NDArray[np.float32]
    eps_abs: Floats
    eps_rel: Floats

    def times(self, factor: float) -> Self:
        return self._replace(eps_abs=factor * self.eps_abs, eps_rel=factor * self.eps_rel)


def pruning_tolerances(problem: Problem, chain: Chain) -> Tolerances:
    contract, numerics, widths = problem.contract, problem.numerics, np.diff(chain.offsets)
    widening, ones = np.ones_like(chain.node_weights), np.ones_like(chain.schedule.lengths)
    # The first piece starts at F = 0, where only eps_abs gives it any room.
    eps_abs, eps_rel = ones * contract.scale * max(numerics.eps_abs, numerics.eps_rel / 100), ones * numerics.eps_rel
    if numerics.pruning == "weighted":
        rare_below = np.repeat(np.minimum(RARE / widths, NEVER_RARE).astype(np.float32), widths)
        np.clip((rare_below / (chain.node_weights + 1e-30)) ** POWER, 1, MAX_WIDENING, out=widening)
        paid = contract.outline.inflow[:-1] * contract.discount[:-1]
        later = np.repeat(np.cumsum(paid) / contract.discount[:-1], np.diff(chain.schedule.date_levels))
        eps_abs += MADE_CONSTANT * eps_rel * later
        eps_rel *= 1 - MADE_CONSTANT * later / (later + 100 * contract.scale)
    return Tolerances(widening, eps_abs, eps_rel)
