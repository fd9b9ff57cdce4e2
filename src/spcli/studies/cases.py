"""A scenario that solves for a fee or a guarantee is another contract under each surrender type."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from spcli.market.calibrated import calibration_warnings
from spcli.market.loading import Market
from spcli.pricing import answered, price
from spcli.scenario.schema import Scenario
from spcli.support.progress import Progress


class Case(NamedTuple):
    """A scenario whose only unknown, if any, is the premium."""

    scenario: Scenario
    answer: Mapping[str, float]
    """The key that was solved for and its value, or nothing."""
    error: float | None = None
    """Of that value."""

    def labelled(self, rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        return [{"surrender": row["surrender"], **self.answer, **row} for row in rows]


def cases_of(scenario: Scenario, market: Market, progress: Progress) -> tuple[list[Case], list[str]]:
    """The cases to study, and the notes and warnings so far."""
    if (key := scenario.contract.solve_for) == "premium":
        return [Case(scenario, {})], [*market.notes, *calibration_warnings(scenario, market)]
    solved = price(scenario, progress=progress, market=market)
    cases = [Case(answered(scenario, quote), {key: getattr(quote, key)}, quote.whole_error) for quote in solved.quotes]
    return cases, [*solved.warnings]
