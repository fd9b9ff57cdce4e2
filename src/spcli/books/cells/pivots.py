"""Choose a few policies whose values give all the others', and the weights that do it.

Just after the next anniversary a value is a smooth function of the premium, the expense, the base, the chances of
survival and the curve as the policy meets it. It is interpolated with Gaussian kernels in those inputs, so nothing is
assumed of the life table or the curve. The policy that is worst served joins the pivots until none is far off: an
outlier becomes its own pivot, and a crowd needs no more pivots than a sample of it.
"""

from typing import NamedTuple

import numpy as np

from spcli.books.cells.policies import Policies
from spcli.engines.stacked.windows import narrow_deviation
from spcli.support.arrays import Floats, Ints


class KernelScale(NamedTuple):
    """A part of the value, of about this `size` beside the policy's, that changes over these distances."""

    size: float
    premium: float
    expense: float
    base: float
    survival: float
    curve: float


# Flows of money, which are nearly linear in every input.
FLOWS = KernelScale(1.0, premium=3.0, expense=3.0, base=1.0, survival=2.5, curve=1.0)
# Those of options are for a fund whose yearly deviation is TYPICAL_DEVIATION, and shrink with it.
GUARANTEE = KernelScale(0.03, premium=np.inf, expense=np.inf, base=0.2, survival=1.0, curve=0.2)
CHOICE = KernelScale(0.01, premium=0.05, expense=1.0, base=0.1, survival=0.4, curve=0.1)
REMOTE_CHOICE = KernelScale(3e-4, premium=0.012, expense=1.0, base=0.05, survival=0.2, curve=0.04)
TYPICAL_DEVIATION = 0.2
PIVOTS_PER_LEADER = 5
SHARPENING = 3.0
# Below this the kernel's own rounding would be interpolated. It bounds the tolerance that can be asked for.
_ROUNDING = 1e-14
LEAST_TOLERANCE = 2e-7


class Inputs(NamedTuple):
    """Each is (policies, numbers), scaled so that distances are shares of a policy's size."""

    premium: Floats
    expense: Floats
    base: Floats
    survival: Floats
    curve: Floats


class Interpolation(NamedTuple):
    pivots: Ints
    weights: Floats
    """(pivots, policies)."""
    leading: Floats
    """(leaders, pivots): the weights of the first few pivots alone, which are the most widely spread."""
    triangle: Floats
    """The Cholesky factor of the pivots' kernel."""
    unexplained: float
    """The largest deviation that the kernel expects of a policy from its blend."""

    def error(self, values: Floats) -> float:
        """An estimate of the largest, from the pivots' values (points, pivots) as shares of a policy's size.

        Each pivot tested the blend of those before it. The worst miss, over the one expected, scales the kernel's word.
        """
        return float(np.abs(np.linalg.solve(self.triangle.T, values.T)).max()) * self.unexplained


def inputs_of(policies: Policies) -> Inputs:
    timeline, anniversary, everyone = policies.timeline, policies.anniversary, np.arange(len(policies.life))
    size = timeline.base[anniversary] + timeline.outline.inflow[anniversary:].sum() + timeline.scale
    half_years = np.arange(anniversary, timeline.last + 1, max(timeline.dates_per_year // 2, 1))
    times = policies.times(everyone, half_years)
    shifts = policies.shift_integral(times)
    survival = np.cumprod(1 - policies.lives[:, round(timeline.policy_times[anniversary]) :], axis=1)
    growth = (1 + policies.terms.expense_inflation) ** times[0]
    base = np.zeros(len(everyone))
    if policies.benefit_base is not None:
        paid_since = np.cumsum(timeline.outline.inflow[anniversary:0:-1])[::-1][policies.period]
        base = policies.benefit_base * np.exp(policies.terms.guarantee_rate * times[0]) + paid_since
    return Inputs(
        premium=policies.premium[:, None] * timeline.outline.per_price[anniversary + 1 :].sum() / size,
        expense=(policies.expense * growth)[:, None] * timeline.outline.cost[anniversary + 1 :].sum() / size,
        # A base is felt beside the contributions that follow it soon.
        base=np.log(base + timeline.outline.inflow[anniversary:].max() + timeline.scale)[:, None],
        survival=survival[policies.life] / np.sqrt(survival.shape[1]),
        curve=(shifts[1:] - shifts[0]).T / np.sqrt(len(half_years) - 1),
    )


def scales_for(policies: Policies, has_guarantees: bool, has_choice: bool, sharper: int = 0) -> list[KernelScale]:
    """Each step `sharper` shortens the distances of the options."""
    shrink = min(narrow_deviation(policies.model, 1.0) / TYPICAL_DEVIATION, 1.0)
    options = [GUARANTEE] * has_guarantees + [CHOICE, REMOTE_CHOICE] * has_choice
    return [
        FLOWS,
        *(KernelScale(size * shrink, *np.multiply(rest, shrink / SHARPENING**sharper)) for size, *rest in options),
    ]


def interpolation(
    inputs: Inputs, members: Ints, scales: list[KernelScale], tolerance: float, given: Ints | None = None
) -> Interpolation:
    """By Cholesky's method with pivoting. It starts with the `given` pivots. Both count within `members`."""
    centred = [values[members] - np.median(values[members], axis=0) for values in inputs]
    points, count = np.hstack(centred), len(members)
    sizes = np.array([scale.size for scale in scales]) ** 2
    lengths = np.repeat([scale[1:] for scale in scales], [values.shape[1] for values in centred], axis=1)
    sharpness = 1 / lengths**2
    half_norms = sharpness @ (points**2).T / 2
    unexplained, factor = np.full(count, sizes.sum()), np.empty((min(count, 64), count))
    waiting = [] if given is None else given.tolist()
    pivots: list[int] = []
    while waiting or unexplained.max() > tolerance**2 or not pivots:
        pivot = waiting.pop(0) if waiting else int(unexplained.argmax())
        if unexplained[pivot] < _ROUNDING:
            continue
        done = len(pivots)
        if done == len(factor):
            factor = np.vstack([factor, factor])
        exponents = (sharpness * points[pivot]) @ points.T - half_norms - half_norms[:, pivot, None]
        row = sizes @ np.exp(np.minimum(exponents, 0)) - factor[:done, pivot] @ factor[:done]
        factor[done] = row / np.sqrt(unexplained[pivot])
        unexplained -= factor[done] ** 2
        pivots.append(pivot)
    factor = factor[: len(pivots)]
    triangle = np.triu(factor[:, pivots])
    leaders = min(len(pivots), 1 + len(pivots if given is None else given) // PIVOTS_PER_LEADER)
    leading = np.asarray(np.linalg.solve(triangle[:leaders, :leaders], triangle[:leaders]), float)
    weights = np.asarray(np.linalg.solve(triangle, factor), float)
    left = float(unexplained.max())
    if left < _ROUNDING:
        # Rounding hides what is left, which is nothing only if every policy is the same as a pivot.
        left = _ROUNDING * (len(np.unique(points.round(10), axis=0)) > len(pivots))
    return Interpolation(np.array(pivots), weights, leading, triangle, left**0.5)
