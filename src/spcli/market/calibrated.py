"""What anyone who values on a calibrated model should hear about its quotes."""

import math
from collections.abc import Collection, Iterator
from datetime import date
from typing import NamedTuple

from spcli.market.loading import Market
from spcli.scenario.calibrated import FitRecord
from spcli.scenario.model import ModelTerms
from spcli.scenario.schema import Scenario


class QuotedMarket(NamedTuple):
    name: str
    unit: str
    per_decimal: float
    poor_error: float
    """In decimals: an expiry is poorly fitted if a quote of it is missed by more."""


# Either limit is about a twentieth of a usual volatility.
INSTRUMENTS = {
    "equity": QuotedMarket("options", "points", 100, 0.01),
    "rate": QuotedMarket("swaptions", "bp", 1e4, 5e-4),
}
# Warn of a larger misfit as a share of the market's volatility, and of more days between the quotes and the valuation.
POOR_FIT = 0.1
MOST_DAYS_APART = 7
# A parameter that was only rounded, to four digits, is still the fitted one.
_ROUNDING = 5e-4
_NAMED_EXPIRIES = 3


def model_values(model: ModelTerms) -> dict[str, float]:
    """By dotted key under `[model]`. A rate factor that is absent has a sigma of 0."""
    tables = {table: keys for table, keys in model.model_dump().items() if isinstance(keys, dict)}
    return {"rate.sigma": 0.0} | {
        f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()
    }


def calibration_warnings(
    scenario: Scenario, market: Market, longest: tuple[str, float] | None = None, swept: Collection[str] = ()
) -> list[str]:
    """`longest` names what is valued and its years to run, if that is not the scenario's contract."""
    longest = longest or ("the contract", scenario.contract.term - scenario.contract.elapsed)
    values = model_values(scenario.model)
    for key in list(values):
        if any(f"model.{key}.".startswith(f"{each}.") for each in swept):
            del values[key]
    warnings = []
    for table, record in scenario.calibrated or ():
        if record is None:
            continue
        instruments = INSTRUMENTS[table]
        changed = [
            key
            for key, value in (record.fitted | record.given).items()
            if not math.isclose(values.get(key, math.nan), value, rel_tol=_ROUNDING)
        ]
        if record.fitted.keys() <= set(changed):
            warnings.append(
                f"none of the values fitted to the {instruments.name} is left in the model, so [calibrated.{table}] "
                "is ignored; remove it, or calibrate again"
            )
            continue
        warnings += _date_warnings(record, instruments.name, scenario, market)
        if (beyond := longest[1] - record.longest_expiry) > 1e-9:
            warnings.append(
                f"{longest[0]} runs {beyond:.3g} years beyond the longest expiry of the {instruments.name}, "
                f"{record.longest_expiry:.3g} years; there the model is extrapolated"
            )
        if changed:
            warnings.append(
                f"the model has changed since it was fitted to the {instruments.name}, in "
                f"{', '.join(f'model.{key}' for key in changed)}; how well it fits them now is not known"
            )
        else:
            warnings += _fit_warnings(record, instruments)
    return warnings


def _date_warnings(record: FitRecord, name: str, scenario: Scenario, market: Market) -> Iterator[str]:
    if record.date is None:
        return
    today, curve_day = scenario.book.valuation_date, market.inputs.get("curve", {}).get("date")
    if today and abs(days := (today - record.date).days) > MOST_DAYS_APART:
        yield (
            f"the {name} that the model is fitted to are of {record.date}, {abs(days):,} days "
            f"{'older' if days > 0 else 'newer'} than book.valuation_date, {today}; calibrate to quotes of that day"
        )
    if curve_day and abs((record.date - date.fromisoformat(curve_day)).days) > MOST_DAYS_APART:
        yield f"the {name} are of {record.date}, and the curve is of {curve_day}"


def _fit_warnings(record: FitRecord, instruments: QuotedMarket) -> Iterator[str]:
    name, unit, per_decimal, _ = instruments
    if record.misfit > POOR_FIT:
        yield f"the model fits the {name} poorly, off by {record.misfit:.0%} of their volatility; check the quotes"
    # The longest first: a guarantee's value rests on those.
    if poor := sorted(record.poor_expiries, reverse=True):
        misses = [
            f"{per_decimal * error:+.1f} {unit} at {expiry:.3g} years" for expiry, error in poor[:_NAMED_EXPIRIES]
        ]
        if rest := poor[_NAMED_EXPIRIES:]:
            worst = per_decimal * max(abs(error) for _, error in rest)
            misses.append(f"and up to {worst:.1f} {unit} at {len(rest)} shorter")
        yield (
            f"the model fits the {name} poorly at {'one expiry' if len(poor) == 1 else f'{len(poor)} expiries'}: "
            f"its volatility misses a quote by {', '.join(misses)}"
        )
