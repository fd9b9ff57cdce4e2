"""Fair premiums, fees and guarantees, or values at a given premium, over any engine."""

from spcli.pricing.lattice_errors import with_time_step_errors
from spcli.pricing.quoting import answered, premiums_of, price, solve
from spcli.pricing.results import PriceResult, Quote

__all__ = ["PriceResult", "Quote", "answered", "premiums_of", "price", "solve", "with_time_step_errors"]
