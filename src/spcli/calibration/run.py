"""From a scenario's quotes to the scenario with the fitted model: the rate first, then the equity."""

import math
from collections.abc import Callable, Iterator, Sequence

from spcli.calibration.equity_fit import fit_equity
from spcli.calibration.quotes import MarketFit, OptionQuotes, SwaptionQuotes
from spcli.calibration.rate_fit import fit_rate
from spcli.calibration.record import record_of
from spcli.calibration.result import CalibrationResult
from spcli.calibration.screening import screened, screened_swaptions
from spcli.errors import InputError, blaming
from spcli.market.calibrated import INSTRUMENTS, calibration_warnings
from spcli.market.loading import Market, load_common_market
from spcli.market.model import resolve_model
from spcli.reading.quotes.options import read_options
from spcli.scenario.book import BookSettings
from spcli.scenario.calibration import Calibration
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.scenario.model import Correlation, ModelTerms, RateFactor
from spcli.scenario.schema import Scenario
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent

# Warn of a larger numerical error in the model's volatilities.
VOL_TOLERANCE = 2e-4


def calibrate(
    scenario: ScenarioSource,
    *,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
    on_read: Callable[[Sequence[str]], None] | None = None,
) -> CalibrationResult:
    """Fit `[model]` to the quotes that `[calibration]` names. A fit that does not converge is an InputError.

    `on_read` is given the notes on how the files were read, before the fit starts.
    """
    scenario = as_scenario(scenario)
    with blaming(scenario.source), using_threads(threads):
        settings, market = _settings(scenario), market or load_common_market(scenario)
        swaptions, options = _read(scenario, settings, market)
        if on_read:
            on_read([*market.notes, *(note for quotes in (swaptions, options) if quotes for note in quotes.notes)])
        fits, model = [], scenario.model
        if settings.rate and swaptions:
            progress("fitting the swaptions", 0, 1)
            fits.append(fit_rate(swaptions, settings.rate, settings, resolve_model(model).rate, market.curve))
            model = _with_rate(model, fits[0])
        if settings.equity and options:
            progress("fitting the options", 0, 1)
            fits.append(fit_equity(options, settings.equity, settings, model, progress))
        fitted = scenario.updated({estimate.key: estimate.value for fit in fits for estimate in fit.estimates})
        fitted = fitted.updated({f"calibrated.{fit.quotes.market}": record_of(fit, fitted.model) for fit in fits})
    notes = (*market.notes, *(note for fit in fits for note in fit.quotes.notes), *_correlation_notes(scenario, model))
    warnings = [warning for fit in fits for warning in _warnings(fit, scenario, market)]
    # Beside a [book] the contract only holds defaults. The book itself is measured when it is valued.
    warnings += calibration_warnings(fitted, market, None if scenario.book == BookSettings() else ("the book", 0.0))
    inputs = {f"{fit.quotes.market}_quotes": fit.quotes.inputs for fit in fits}
    return CalibrationResult(fitted, tuple(fits), notes, (*notes, *warnings)).made_from(scenario, market, **inputs)


def _settings(scenario: Scenario) -> Calibration:
    settings = scenario.calibration
    if settings is None or not (settings.equity or settings.rate):
        raise InputError(
            'calibration: no quotes; add [calibration.equity] or [calibration.rate], with quotes = "your-file.csv"'
        )
    if settings.rate and scenario.curve.kind == "cir":
        raise InputError(
            'curve.kind = "cir" would move with the rate factor that is being fitted; give the market\'s curve'
        )
    return settings


def _read(
    scenario: Scenario, settings: Calibration, market: Market
) -> tuple[SwaptionQuotes | None, OptionQuotes | None]:
    """Both files, before any fitting, so that a fault in either is reported at once."""
    rate = settings.rate
    swaptions = screened_swaptions(scenario.located(rate.quotes), rate, market.curve) if rate else None
    if settings.equity is None:
        return swaptions, None
    path = scenario.located(settings.equity.quotes)
    with blaming(str(path)):
        listing = read_options(path, settings.equity)
        return swaptions, screened(listing, settings.equity, market.curve, scenario.model.dividend_yield)


def _with_rate(model: ModelTerms, fit: MarketFit) -> ModelTerms:
    """Unchecked: the correlations need be admissible only once the equity is fitted too."""
    rate = RateFactor(**{estimate.key.rpartition(".")[2]: estimate.value for estimate in fit.estimates})
    return model.model_copy(update={"rate": rate})


def _correlation_notes(scenario: Scenario, model: ModelTerms) -> tuple[str, ...]:
    stated: Correlation = scenario.model.correlation
    if model.rate is None or not model.rate.is_random or "equity_rate" in stated.model_fields_set:
        return ()
    return ("these quotes do not determine model.correlation.equity_rate, and the scenario leaves it at 0",)


def _warnings(fit: MarketFit, scenario: Scenario, market: Market) -> Iterator[str]:
    quotes, table = fit.quotes, f"calibration.{fit.quotes.market}"
    instruments = INSTRUMENTS[quotes.market].name
    for estimate in fit.estimates:
        if estimate.at_bound:
            yield f"{estimate.key} is at its bound, {estimate.value:.3g}; the others' standard errors take it as fixed"
    if loose := [each.key for each in fit.estimates if not (each.determined or each.fixed or each.at_bound)]:
        yield (
            f"the {instruments} do not determine {', '.join(loose)}: quite other values fit as well; "
            f"{table}.fixed holds a parameter at a value of your choice"
        )
    if math.isinf(fit.vol_error):
        yield "the spectral engine cannot price this model, so the rate's correlations count to first order, unchecked"
    elif fit.vol_error > VOL_TOLERANCE:
        yield f"the model's volatilities for the {instruments} are accurate only to {100 * fit.vol_error:.2g} points"
    if isinstance(quotes, SwaptionQuotes):
        maturities = market.inputs["curve"].get("maturities") or getattr(scenario.curve, "maturities", None)
        if maturities and (last := (quotes.expiry + quotes.tenor)[quotes.used].max()) > maturities[-1] + 1e-9:
            yield f"the swaps run to year {last:g}, and the curve is extrapolated from year {maturities[-1]:g}"
