"""The product's rules: the schedule of dates, and what happens at each."""

from spcli.contract.schedule import Contract, resolve_contract

__all__ = ["Contract", "resolve_contract"]
