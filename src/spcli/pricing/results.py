"""What pricing returns."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from spcli.scenario.fields import Surrender
from spcli.storage.result import Result
from spcli.support.arrays import Floats
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Quote:
    """One surrender type. Errors are on what was solved for: with a premium given, that is the net value."""

    surrender: Surrender
    premium: float
    surrender_option: float
    """The premium, or else the net value, less that of the same contract where nobody surrenders by choice."""
    net_value: float
    delta: float
    pruning_bound: float | None = None
    """Singular-point engine: a rigorous bound on the pruning error, if one is proved. It leaves out the time step."""
    error_estimate: float | None = None
    """Spectral engine: an estimate of the whole numerical error."""
    premium_slope: float | None = None
    """How much net value one more unit of premium takes away; found only when solving for the premium."""
    fund_fee: float | None = None
    guarantee_rate: float | None = None
    guarantee_level: float | None = None
    """Of these three, the one that `solve_for` names holds the answer."""
    time_step_error: float | None = None
    """Singular-point engine: the result less the estimated continuous-time one, if that could be had."""
    delta_error: float | None = None
    surrender_option_error: float | None = None
    """These two are estimates of the whole error, on either engine."""

    @property
    def error(self) -> float:
        return self.pruning_bound or self.error_estimate or abs(self.time_step_error or 0.0)

    @property
    def whole_error(self) -> float | None:
        """The estimated distance from the continuous-time result, on either engine, if it is known."""
        return self.error_estimate if self.time_step_error is None else abs(self.time_step_error)


@dataclass(frozen=True)
class PriceResult(Result, command="price"):
    """`result["MX"]` is a Quote; `premiums`, `diagnostics` and `steps` are the tables as DataFrames."""

    quotes: tuple[Quote, ...]
    recursions: tuple[Mapping[str, Any], ...] = field(repr=False)
    by_step: tuple[Mapping[str, Floats], ...] = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __getitem__(self, surrender: str) -> Quote:
        return {str(quote.surrender): quote for quote in self.quotes}[surrender]

    @property
    def premiums(self) -> "pd.DataFrame":
        return to_frame(self.tables()["premiums"])

    @property
    def diagnostics(self) -> "pd.DataFrame":
        return to_frame(self.tables()["diagnostics"])

    @property
    def steps(self) -> "pd.DataFrame":
        return to_frame(self.tables()["steps"])

    def tables(self) -> dict[str, Columns]:
        """The columns of each output file, by its stem."""
        quotes = [asdict(quote) for quote in self.quotes]
        used = {name for quote in quotes for name, value in quote.items() if value is not None}
        if "error_estimate" not in used:
            used |= {"pruning_bound", "time_step_error", "delta_error", "surrender_option_error"}
        premiums = {name: _column([quote[name] for quote in quotes]) for name in quotes[0] if name in used}
        numbered = [{"recursion": number, **row} for number, row in enumerate(self.recursions)]
        sizes = [len(steps.get("time", ())) for steps in self.by_step]
        steps = {"recursion": np.repeat(np.arange(len(sizes)), sizes)}
        steps |= {name: np.concatenate([part[name] for part in self.by_step]) for name in self.by_step[0]}
        return {"premiums": premiums, "diagnostics": from_rows(numbered), "steps": steps}


def _column(values: list[Any]) -> Any:
    """A column that is all empty is still one of numbers."""
    if any(value is not None for value in values):
        return values
    import pyarrow as pa

    return pa.nulls(len(values), pa.float64())
