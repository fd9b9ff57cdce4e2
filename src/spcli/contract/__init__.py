"""The product's rules: a contract as dated events, each of which states its own steps and traits."""

from spcli.contract.contract import Contract
from spcli.contract.resolving import resolve_contract
from spcli.scenario.fields import Surrender as Kind

__all__ = ["UNIT", "Contract", "Kind", "resolve_contract"]

UNIT = "100 of contribution"
"""What `Contract.scale` counts, for messages."""
