"""Totals over a large population from a stratified sample, with their sampling error."""

import heapq
from typing import NamedTuple

import numpy as np

from spcli.support.arrays import Floats, Ints

# In the units of the features: what still tells two members apart when their features are equal.
UNSEEN_SPREAD = 0.1


class StratifiedSample(NamedTuple):
    """Some members are taken for certain. The rest are drawn two from each stratum, in proportion to size."""

    certain: Ints
    drawn: Ints
    """(strata, 2)."""
    weights: Floats
    """(strata, 2): how many members each one drawn stands for."""


def draw_sample(sizes: Floats, features: Floats, count: int, generator: np.random.Generator) -> StratifiedSample:
    """About `count` members. `features` is (members, features), in units in which equal distances matter equally."""
    whole, waiting = list[int](), [_stratum(np.arange(len(sizes)), sizes, features)]
    # Splitting the most varied stratum ends with single members where they are large or unlike any other.
    while waiting and len(whole) + 2 * len(waiting) < count:
        for part in _split(heapq.heappop(waiting)[-1], sizes, features):
            if len(part) <= 2:
                whole += part.tolist()
            else:
                heapq.heappush(waiting, _stratum(part, sizes, features))
    drawn, weights = np.zeros((len(waiting), 2), np.int64), np.zeros((len(waiting), 2))
    for place, (*_, members) in enumerate(waiting):
        total = sizes[members].sum()
        drawn[place] = generator.choice(members, 2, p=sizes[members] / total)
        weights[place] = total / sizes[drawn[place]] / 2
    return StratifiedSample(np.array(whole, np.int64), drawn, weights)


def _spreads(members: Ints, sizes: Floats, features: Floats) -> tuple[Floats, Floats]:
    """Each feature's mean and variance, weighted by size."""
    shares = sizes[members] / sizes[members].sum()
    means = shares @ features[members]
    return means, shares @ (features[members] - means) ** 2


def _stratum(members: Ints, sizes: Floats, features: Floats) -> tuple[float, int, Ints]:
    """Ordered by the variance that it adds to a total. Members with equal features still differ a little."""
    spread = _spreads(members, sizes, features)[1].sum() + UNSEEN_SPREAD**2
    return -float(sizes[members].sum() ** 2 * spread), int(members[0]), members


def _split(members: Ints, sizes: Floats, features: Floats) -> tuple[Ints, Ints]:
    """At the mean of the most varied feature, or into halves if none varies."""
    means, variances = _spreads(members, sizes, features)
    widest = int(variances.argmax())
    low = features[members, widest] <= means[widest]
    if low.all() or not low.any():
        low = np.arange(len(members)) < len(members) // 2
    return members[low], members[~low]


def estimate_totals(sample: StratifiedSample, outcomes: Floats, known: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """Totals over the strata, and their variances, by the regression estimator.

    `outcomes` and `known` are (strata, 2, columns), for the members drawn. The `totals` of the `known` columns over
    the strata are known, so the part of an outcome that they explain has no sampling error.
    """
    y, x = (sample.weights[:, :, None] * values for values in (outcomes, known))
    y_gaps, x_gaps = y[:, 0] - y[:, 1], x[:, 0] - x[:, 1]
    scale = np.linalg.norm(x_gaps, axis=0)
    scale = np.where(scale > 1e-9 * np.abs(x).sum(axis=(0, 1)), scale, np.inf)
    inverse = np.linalg.pinv(x_gaps / scale, 1e-8)
    slopes = inverse @ y_gaps / scale[:, None]
    # A stratum's residual is taken as if the fit had not seen it, or the error would be understated.
    unfitted = np.maximum(1 - np.einsum("ij,ji->i", x_gaps / scale, inverse), 0.05)[:, None]
    residuals = (y_gaps - x_gaps @ slopes) / unfitted
    return y.sum(axis=(0, 1)) + (totals - x.sum(axis=(0, 1))) @ slopes, (residuals**2).sum(axis=0)
