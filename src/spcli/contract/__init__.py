"""The product's rules: the schedule of dates, and what happens at each."""

from spcli.contract.resolving import resolve_contract
from spcli.contract.schedule import Contract

__all__ = ["Contract", "resolve_contract"]
