"""Which policies a run checks against their exact values, and what it finds."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from spcli.books.book import Book, identifiers
from spcli.books.figures import Figures, Standing
from spcli.support.arrays import Floats, Ints

SEED = 2026
# Drawn at random from the whole book, and at the least from each family of designs.
RANDOM_POLICIES, RANDOM_IN_FAMILY = 48, 6
# From each family: the largest, and those at the end of each list on which a policy is awkward.
LARGEST_POLICIES, AWKWARD_POLICIES = 3, 2


class Sample(NamedTuple):
    places: Ints
    reasons: list[str]

    def joined(self, more: "Sample") -> "Sample":
        """A policy keeps its first reason."""
        reasons = dict(zip(more.places.tolist(), more.reasons, strict=True))
        reasons |= zip(self.places.tolist(), self.reasons, strict=True)
        return Sample(np.array(sorted(reasons), np.int64), [reasons[place] for place in sorted(reasons)])


NO_SAMPLE = Sample(np.empty(0, np.int64), [])


def lots(book: Book, rows: Ints) -> Ints:
    """A seeded rank for each row. It goes by the identifiers, so the order of the rows does not matter."""
    ranks = np.empty(len(rows), np.int64)
    ranks[np.asarray(pc.sort_indices(identifiers(book).take(rows)))] = np.random.default_rng(SEED).permutation(
        len(rows)
    )
    return ranks


def first_sample(book: Book, rows: Ints, today: Standing, size: Floats, lot: Ints, places: Ints) -> Sample:
    """From one family's `places` among the `rows`."""
    own, drawn = rows[places], max(round(RANDOM_POLICIES * len(places) / len(rows)), RANDOM_IN_FAMILY)
    moneyness = np.log(np.maximum(today.fund[places], 1e-9) / today.least_size[places])
    lists = {
        "random": (lot[places], drawn),
        "large": (-size[places] * book.count[own], LARGEST_POLICIES),
        "near maturity": (book.term[own] - book.elapsed[own], AWKWARD_POLICIES),
        "near an anniversary": (-(book.elapsed[own] % 1), AWKWARD_POLICIES),
        "high premium": (-np.nan_to_num(book.premium[own] / book.contribution[own]), 1),
        "low fund": (moneyness, 1),
        "high fund": (-moneyness, 1),
    }
    sample = NO_SAMPLE
    for reason, (keys, count) in lists.items():
        sample = sample.joined(_least(keys, count, reason, lot, places))
    # Errors build up over a long term, and each surrender type's in another direction of the grid.
    shortness = book.elapsed[own] - book.term[own] - book.issue_age[own] / 10
    for kind in np.unique(book.kind[own]):
        alike = book.kind[own] == kind
        sample = sample.joined(_least(shortness[alike], 1, "long", lot, places[alike]))
    return sample


def near_boundary(figures: Figures, today: Standing, size: Floats, lot: Ints, places: Ints) -> Sample:
    """Those whose choice to surrender bends the value most, which is known once they are valued.

    In a family with no choice left, the guarantee does the bending.
    """
    own = figures[places]
    bend = np.nan_to_num(own["gamma"] * today.fund[places] ** 2 / size[places])
    chooses = np.abs(own["value"] - own["without_choice"]) > 0
    bend, reason = (bend * chooses, "near the boundary") if chooses.any() else (bend, "near the guarantee")
    return _least(-bend, 2 * AWKWARD_POLICIES, reason, lot, places)


def _least(keys: Floats | Ints, count: int, reason: str, lot: Ints, places: Ints) -> Sample:
    last = min(count, len(keys)) - 1
    near = np.flatnonzero(keys <= np.partition(keys, last)[last])
    chosen = near[np.lexsort((lot[places[near]], keys[near]))[:count]]
    return Sample(places[chosen], [reason] * len(chosen))


class Check(NamedTuple):
    """The sample's policies, each with the reason for which it was drawn."""

    rows: Ints
    reason: list[str]
    size: Floats
    value: Floats
    exact_value: Floats
    exact_error: Floats
    """The estimate of the exact value's own error."""
    delta: Floats
    exact_delta: Floats

    @property
    def errors(self) -> Floats:
        """As shares of each policy's size."""
        return (self.value - self.exact_value) / self.size

    def summary(self) -> dict[str, float]:
        if not len(self.rows):
            return {"checked": 0}
        drawn = np.array([reason == "random" for reason in self.reason])
        # Exact sums, so that the order of the rows does not move a last digit.
        return {
            "checked": len(self.rows),
            "worst_error": float(np.abs(self.errors).max()),
            "typical_error": float(np.sqrt(math.fsum(self.errors[drawn] ** 2) / drawn.sum())),
            "total_error": float(
                np.divide(math.fsum((self.value - self.exact_value)[drawn]), math.fsum(self.size[drawn]))
            ),
            "worst_delta_error": float(np.abs(self.delta - self.exact_delta).max()),
        }
