"""Run an engine's recursions for a price, and keep their diagnostics."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import Any

from spcli.engines.base import Engine, Valuation
from spcli.errors import InputError
from spcli.pricing.results import PriceResult, Quote
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats
from spcli.support.progress import Progress, silent


class Recursions:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._rows: list[dict[str, Any]] = []
        self._by_step: list[Mapping[str, Floats]] = []
        self._warnings: dict[str, None] = {}

    def value(
        self,
        engine: Engine,
        kind: Surrender,
        premium: float,
        slope: float = 1.0,
        stage: str = "full",
        tried: Mapping[str, float] | None = None,
    ) -> Valuation:
        """A "rough" stage only guides a search, so its progress and its warnings are not shown.

        `tried` holds the value of the key that is solved for, if that is not the premium.
        """
        shown, started = stage != "rough", time.perf_counter()
        value = engine.value(kind, premium, progress=self._progress if shown else silent, slope=slope)
        if not all(map(math.isfinite, (value.net_value, value.delta, value.error))):
            raise InputError("the value overflows; check that rates and volatilities are decimals")
        row: dict[str, Any] = {"surrender": kind, "stage": stage, "premium": float(premium), **(tried or {})}
        row |= {"net_value": float(value.net_value), **value.statistics}
        self._rows.append({**row, "wall_seconds": time.perf_counter() - started})
        self._by_step.append(value.by_step)
        if shown:
            self.warn(*value.warnings)
        return value

    def warn(self, *warnings: str) -> None:
        self._warnings.update(dict.fromkeys(warnings))

    def result(self, quotes: Iterable[Quote]) -> PriceResult:
        return PriceResult(tuple(quotes), tuple(self._rows), tuple(self._by_step), tuple(self._warnings))


def error_fields(value: Valuation, error: float) -> dict[str, Any]:
    """The keywords under which a Quote takes this `error`, and the valuation's others. Nobody has chosen yet."""
    if value.errors is None:
        return {"pruning_bound": float(error)}
    return {"error_estimate": float(error), "delta_error": float(value.errors.delta), "surrender_option_error": 0.0}
