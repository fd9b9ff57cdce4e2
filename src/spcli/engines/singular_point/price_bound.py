"""How far pruning can have moved a fair price, without knowing the net value's slope.

A holder who stays bears the pruning errors still to come, but also pays a higher price. Let A be the constant
part of a node's error bound just before a date's payment. Raising the price by d earns that node a credit

    credit on arrival = staying x (deciding x min(y, A) + (1 - deciding) x y),   y = d x weight + credit after,

which steps back as a value does. By induction, the unpruned value at the raised price is at most the pruned
value plus its error bound less the credit: a holder can escape the payments by leaving, but escapes the errors
with them. The same holds from below for a lower price. Nothing here needs the value to be convex.
"""

from collections.abc import Mapping

import numpy as np

from spcli.contract import Contract
from spcli.engines.singular_point.branches import LEAST_CHANCE, Factors, empty_branches, factor_rows, fill_joint
from spcli.engines.singular_point.chain import Chain
from spcli.support.arrays import Floats, Ints
from spcli.support.intrinsics import WIDTH, lanes, load, pointer, store
from spcli.support.jit import kernel

# Changes of the price whose credits are found, in one pass.
TRIALS = 4 * WIDTH


def price_reach(chain: Chain, contract: Contract, errors: Mapping[int, Floats], amounts: Floats) -> Floats:
    """For each amount, a change of the price that surely earns so much credit today.

    `errors` holds each node's bound (a, b) just after each date.
    """
    certain, amounts = float(contract.outline.per_price[0]), np.maximum(amounts, 0)
    if not contract.pays_later or not amounts.any():
        return amounts / certain
    # The answer is seldom far above the least possible, so the trials crowd there.
    least, most = amounts.max() / contract.annuity, amounts.max() / certain
    changes = least * (most / least) ** (np.linspace(0, 1, TRIALS) ** 2)
    credits = certain * changes + _credits(chain, contract, errors, changes)
    # The credit is concave in the change, so it lies above its chords.
    return np.interp(amounts, np.append(0, credits), np.append(0, changes))


def _credits(chain: Chain, contract: Contract, errors: Mapping[int, Floats], changes: Floats) -> Floats:
    levels, last_paid = chain.schedule.date_levels, int(np.flatnonzero(contract.outline.per_price)[-1])
    discounts = np.exp(-chain.fit_shifts(contract.discount))
    outline, joint = contract.outline, empty_branches(chain.factors.coupling).joint
    buffers = np.zeros((2, int(np.diff(chain.offsets).max()), TRIALS))
    for date in range(last_paid, 0, -1):
        credit = buffers[levels[date] % 2, : chain.width(levels[date])]
        credit += contract.outline.per_price[date] * changes
        escapable = errors[date] @ [1.0, outline.inflow[date]]
        credit -= outline.deciding[date] * np.maximum(credit - escapable[:, None], 0)
        credit *= outline.least_staying[date]
        _step_back(chain.factors, chain.offsets, discounts, levels[date], levels[date - 1], joint, buffers)
    return np.array(buffers[0, chain.root])


@kernel
def _step_back(
    factors: Factors, offsets: Ints, discounts: Floats, top: int, bottom: int, joint: Floats, buffers: Floats
) -> None:
    """Discounted expectations from level `top` down to `bottom`. Level n is in buffers[n % 2]."""
    variance, rate = factors.variance, factors.rate
    for step in range(top - 1, bottom - 1, -1):
        next_rate_nodes = rate.offsets[step + 2] - rate.offsets[step + 1]
        for row in range(offsets[step + 1] - offsets[step]):
            j, k = factor_rows(factors, step, row)
            fill_joint(factors, j, k, joint)
            v0 = v1 = v2 = v3 = lanes(0.0, 0.0, 0.0, 0.0)
            for a in range(variance.children.shape[1]):
                for b in range(rate.children.shape[1]):
                    if joint[a, b] > LEAST_CHANCE:
                        child = variance.children[j, a] * next_rate_nodes + rate.children[k, b]
                        at = pointer(buffers, ((step + 1) % 2 * buffers.shape[1] + child) * TRIALS)
                        weight = joint[a, b] * rate.discounts[k, b] * discounts[step]
                        v0, v1 = v0 + load(at, 0) * weight, v1 + load(at, WIDTH) * weight
                        v2, v3 = v2 + load(at, 2 * WIDTH) * weight, v3 + load(at, 3 * WIDTH) * weight
            out = pointer(buffers, (step % 2 * buffers.shape[1] + row) * TRIALS)
            store(out, 0, v0)
            store(out, WIDTH, v1)
            store(out, 2 * WIDTH, v2)
            store(out, 3 * WIDTH, v3)
