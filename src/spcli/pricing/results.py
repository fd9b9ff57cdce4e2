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
    """Singular-point engine: a rigorous bound on the pruning error. It does not cover the time step."""
    error_estimate: float | None = None
    """Spectral engine: an estimate of the whole numerical error."""
    premium_slope: float | None = None
    """How much net value one more unit of premium takes away; found only when solving for the premium."""
    fund_fee: float | None = None
    guarantee_rate: float | None = None
    guarantee_level: float | None = None
    """Of these three, the one that `solve_for` names holds the answer."""

    @property
    def error(self) -> float:
        return self.pruning_bound or self.error_estimate or 0.0


@dataclass(frozen=True)
class PriceResult(Result):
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
        quotes = [{name: value for name, value in asdict(quote).items() if value is not None} for quote in self.quotes]
        numbered = [{"recursion": number, **row} for number, row in enumerate(self.recursions)]
        sizes = [len(steps.get("time", ())) for steps in self.by_step]
        steps = {"recursion": np.repeat(np.arange(len(sizes)), sizes)}
        steps |= {name: np.concatenate([part[name] for part in self.by_step]) for name in self.by_step[0]}
        return {"premiums": from_rows(quotes), "diagnostics": from_rows(numbered), "steps": steps}
