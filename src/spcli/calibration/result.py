"""What a calibration gives."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spcli.calibration.quotes import MarketFit
from spcli.scenario.schema import Scenario
from spcli.storage.result import Result
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_NUMBERS = ("expiry", "strike", "tenor", "market_vol", "model_vol", "weight", "forward", "discount")
_COLUMNS = (
    "market",
    *_NUMBERS[:5],
    "used",
    "reason",
    "type",
    *_NUMBERS[5:],
    "forward_source",
    "discount_source",
    "place",
)


@dataclass(frozen=True)
class CalibrationResult(Result, command="calibrate"):
    """`.table` has the parameters, `.quotes` a row for each quote, and `.scenario` is ready for any other function."""

    scenario: Scenario
    fits: tuple[MarketFit, ...]
    notes: tuple[str, ...]
    """Choices made for the user while reading the quotes. They are among the `warnings` too."""
    warnings: tuple[str, ...]

    @property
    def parameters(self) -> dict[str, float]:
        """The fitted and fixed values, by dotted key."""
        return {estimate.key: estimate.value for fit in self.fits for estimate in fit.estimates}

    @property
    def rmse(self) -> dict[str, float]:
        """For "equity" and "rate": the root mean square error of the volatilities used, unweighted, in decimals."""
        return {fit.quotes.market: float(np.sqrt(np.mean(fit.errors**2))) for fit in self.fits}

    @property
    def quotes(self) -> "pd.DataFrame":
        return to_frame(self.tables()["calibration"])

    def tables(self) -> dict[str, Columns]:
        parameters = from_rows(estimate._asdict() for fit in self.fits for estimate in fit.estimates)
        markets = [_quote_columns(fit) for fit in self.fits]
        quotes = {name: [cell for market in markets for cell in market[name]] for name in _COLUMNS}
        return {"parameters": _typed(parameters, ("standard_error",)), "calibration": _typed(quotes, _NUMBERS)}

    def left_out(self) -> Columns:
        """How many quotes are not used, by market and reason."""
        counts = Counter((fit.quotes.market, reason) for fit in self.fits for reason in fit.quotes.reason if reason)
        return from_rows({"market": market, "quotes": count, "reason": why} for (market, why), count in counts.items())

    def plots(self) -> dict[str, "Figure"]:
        from spcli.calibration.figures import figures

        return figures(self.fits)

    def attachments(self, folder: Path, figure_format: str | None) -> dict[str, bytes]:
        from spcli.calibration.scenario_file import scenario_text

        assert self.origin is not None
        fitted = self.parameters | {"calibrated": self.scenario.to_dict()["calibrated"]}
        return {"calibrated.toml": scenario_text(self.origin.scenario, fitted, folder).encode()}


def _quote_columns(fit: MarketFit) -> dict[str, list[Any]]:
    quotes = fit.quotes
    columns = {
        "market": np.full(len(quotes.vol), quotes.market),
        "market_vol": quotes.vol,
        "model_vol": fit.model_vol,
        **{name: getattr(quotes, name) for name in ("expiry", "used", "reason", "weight", "place")},
        **quotes.columns(),
    }
    cells = {name: columns[name].tolist() if name in columns else [""] * len(quotes.vol) for name in _COLUMNS}
    return {name: [None if cell == "" or cell != cell else cell for cell in column] for name, column in cells.items()}


def _typed(columns: dict[str, list[Any]], numbers: tuple[str, ...]) -> Columns:
    """A column in which every value is missing keeps its type."""
    import pyarrow as pa

    return {
        name: pa.nulls(len(column), pa.float64() if name in numbers else pa.string())
        if set(column) == {None}
        else column
        for name, column in columns.items()
    }
