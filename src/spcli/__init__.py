"""Price and hedge surrenderable equity-linked life insurance.

The names in `__all__` are the public interface. They load on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spcli.errors import InputError
from spcli.version import __version__

if TYPE_CHECKING:
    from spcli.pricing import PriceResult, Quote, price
    from spcli.scenario.loading import load
    from spcli.scenario.schema import Scenario

_HOMES = {
    "load": "spcli.scenario.loading",
    "Scenario": "spcli.scenario.schema",
    "price": "spcli.pricing",
    "PriceResult": "spcli.pricing",
    "Quote": "spcli.pricing",
}

__all__ = ["InputError", "PriceResult", "Quote", "Scenario", "__version__", "load", "price"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spcli' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
