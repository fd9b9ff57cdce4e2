"""What a recursion on a layout will cost, so that refinement stops at the same grid on every machine."""

from itertools import pairwise

from spcli.contract import Contract
from spcli.engines.spectral.layout import Layout

# Seconds on one core, about: for a complex product, for a sample at one node with its transforms, and for a date.
PRODUCT_SECONDS = 2.2e-10
SAMPLE_SECONDS = 1.6e-8
DATE_SECONDS = 1.5e-4
# The matrix products that build one term of an operator.
BUILDING_PRODUCTS = 8
# The arrays of a date's events, in bytes for each sample and node.
SAMPLE_BYTES = 100


def seconds_for(layout: Layout, contract: Contract) -> float:
    period, total = 1 / contract.dates_per_year, 0.0
    for grid, (first, last) in zip(layout.grids, pairwise([0, *layout.ends]), strict=True):
        sides, each = (grid.variance.size, grid.rate.size), grid.terms(period) * PRODUCT_SECONDS
        # A maximum on more variances than there are nodes costs half as much again for each.
        more = grid.variance.points * grid.rate.size if grid.variance.points > sides[0] and sides[1] > 1 else 0
        a_date = each * grid.nodes * sum(sides) + grid.samples * (grid.nodes + more / 2) * SAMPLE_SECONDS + DATE_SECONDS
        total += (last - first) * a_date + each * BUILDING_PRODUCTS * sum(side**3 for side in sides)
    return total


def bytes_for(layout: Layout, contract: Contract) -> int:
    period = 1 / contract.dates_per_year
    return max(grid.operator_bytes(period) + SAMPLE_BYTES * grid.samples * grid.nodes for grid in layout.grids)
