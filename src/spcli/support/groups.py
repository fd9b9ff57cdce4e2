"""Group the rows of arrays by their values."""

from itertools import pairwise
from typing import Any

import numpy as np

from spcli.support.arrays import Ints


def groups(*keys: Any) -> tuple[Ints, Ints]:
    """The first row of each distinct combination of `keys`, and each row's group. Groups are in the keys' order."""
    combined, size = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        codes, count = _ranks(key)
        if size * count >= 2**62:
            combined, size = _ranks(combined)
        combined, size = combined * count + codes, size * count
    codes, count = _ranks(combined)
    firsts = np.full(count, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    return firsts, codes


def _ranks(key: Any) -> tuple[Ints, int]:
    """Each value's place among the distinct ones, and how many those are. Small integers need no sorting."""
    if len(key) and key.dtype.kind in "bi" and int(key.max()) - (least := int(key.min())) <= len(key):
        places = np.cumsum(np.bincount(key - least) > 0)
        return places[key - least] - 1, int(places[-1])
    values, codes = np.unique(key, return_inverse=True)
    return codes, len(values)


def members_of(group: Ints) -> list[Ints]:
    """The positions in each of the `groups`."""
    sizes = np.bincount(group)
    # The narrowest type is sorted by radix.
    order = np.argsort(group.astype(np.min_scalar_type(len(sizes))), kind="stable")
    return [order[start:end] for start, end in pairwise([0, *np.cumsum(sizes).tolist()])]
