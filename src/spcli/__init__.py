"""Price and hedge surrenderable equity-linked life insurance.

The names in `__all__` are the public interface. They load on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spcli.errors import InputError
from spcli.version import __version__

if TYPE_CHECKING:
    from spcli.books.valuation import PortfolioResult, portfolio
    from spcli.calibration.result import CalibrationResult
    from spcli.calibration.run import calibrate
    from spcli.cash_flows.projecting import cashflows
    from spcli.cash_flows.result import CashflowResult
    from spcli.pricing import PriceResult, Quote, price
    from spcli.report.filing.page import Report, write_report
    from spcli.reproduction.comparison import Reproduction, reproduce
    from spcli.scenario.loading import load
    from spcli.scenario.schema import Scenario
    from spcli.storage.parquet import read_metadata
    from spcli.studies.greeks import GreeksResult, greeks
    from spcli.studies.hedging import HedgeResult, hedge
    from spcli.studies.surrender import SurrenderResult, surrender
    from spcli.studies.sweep import SweepResult, sweep
    from spcli.studies.validation import ValidationResult, validate

_HOMES = {
    "load": "spcli.scenario.loading",
    "Scenario": "spcli.scenario.schema",
    "price": "spcli.pricing",
    "PriceResult": "spcli.pricing",
    "Quote": "spcli.pricing",
    "validate": "spcli.studies.validation",
    "ValidationResult": "spcli.studies.validation",
    "sweep": "spcli.studies.sweep",
    "SweepResult": "spcli.studies.sweep",
    "greeks": "spcli.studies.greeks",
    "GreeksResult": "spcli.studies.greeks",
    "surrender": "spcli.studies.surrender",
    "SurrenderResult": "spcli.studies.surrender",
    "hedge": "spcli.studies.hedging",
    "HedgeResult": "spcli.studies.hedging",
    "portfolio": "spcli.books.valuation",
    "PortfolioResult": "spcli.books.valuation",
    "reproduce": "spcli.reproduction.comparison",
    "Reproduction": "spcli.reproduction.comparison",
    "read_metadata": "spcli.storage.parquet",
    "Report": "spcli.report.filing.page",
    "write_report": "spcli.report.filing.page",
    "calibrate": "spcli.calibration.run",
    "CalibrationResult": "spcli.calibration.result",
    "cashflows": "spcli.cash_flows.projecting",
    "CashflowResult": "spcli.cash_flows.result",
}

__all__ = [
    "CalibrationResult",
    "CashflowResult",
    "GreeksResult",
    "HedgeResult",
    "InputError",
    "PortfolioResult",
    "PriceResult",
    "Quote",
    "Report",
    "Reproduction",
    "Scenario",
    "SurrenderResult",
    "SweepResult",
    "ValidationResult",
    "__version__",
    "calibrate",
    "cashflows",
    "greeks",
    "hedge",
    "load",
    "portfolio",
    "price",
    "read_metadata",
    "reproduce",
    "surrender",
    "sweep",
    "validate",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spcli' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
