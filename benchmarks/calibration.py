"""Race QuantLib's Levenberg-Marquardt to one Heston fit, and time a whole calibration as a process.

    python benchmarks/calibration.py [QUOTES.csv [CONFIG.toml]]

QUOTES has the columns expiry (years), strike, forward, discount and implied_vol; by default a made-up surface of the
size of QuantLib's DAX test. CONFIG is by default the example.
"""

import csv
import math
import sys
import tempfile
from pathlib import Path

import QuantLib as ql
from measure import BASELINE, ROOT, timed, whole_process

import spcli
from spcli.calibration.equity_fit import fit_equity
from spcli.calibration.run import calibrate
from spcli.support.machine import using_threads

START = {"v0": 0.1, "kappa": 1.0, "theta": 0.1, "sigma": 0.5}
START_CORRELATION = -0.5
REPEATS = 7


def write_made_up(path: Path) -> None:
    lines = ["expiry,strike,forward,discount,implied_vol"]
    for days in (14, 42, 77, 168, 259, 343, 525, 700):
        years = days / 365
        for strike in range(76, 126, 4):
            skew = -0.7 * (tilt := 1.6 * math.log(strike / 100) / years**0.4) + math.hypot(tilt - 0.7, 0.714)
            vol = (0.26 + 0.1 * math.exp(-6 * years)) * math.sqrt((1 + skew) / 2)
            lines.append(f"{years},{strike},{100 * math.exp(0.03 * years)},{math.exp(-0.03 * years)},{vol:.4f}")
    path.write_text("\n".join(lines))


def quantlib_fit(rows: list[dict[str, float]]) -> tuple[float, float]:
    """Seconds and squared errors, with the engine and the end criteria of QuantLib's own test."""
    today, days = ql.Date(1, 1, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    spot, by_day = rows[0]["forward"], dict(sorted({round(365 * row["expiry"]): row for row in rows}.items()))
    dates = [today, *(today + day for day in by_day)]
    factors = [row["discount"] for row in by_day.values()]
    kept = [row["discount"] * row["forward"] / spot for row in by_day.values()]
    rates, dividends = (
        ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1, *each], days)) for each in (factors, kept)
    )
    process = ql.HestonProcess(rates, dividends, ql.makeQuoteHandle(spot), *START.values(), START_CORRELATION)
    model, helpers = ql.HestonModel(process), []
    engine, start = ql.AnalyticHestonEngine(model, 64), model.params()
    for row in rows:
        option = ql.Period(round(365 * row["expiry"]), ql.Days), ql.NullCalendar(), spot, row["strike"]
        market = ql.makeQuoteHandle(row["implied_vol"]), rates, dividends
        helpers.append(ql.HestonModelHelper(*option, *market, ql.BlackCalibrationHelper.ImpliedVolError))
        helpers[-1].setPricingEngine(engine)

    def fit() -> None:
        model.setParams(start)
        model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))

    return timed(fit, REPEATS)[0], sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def spcli_fit(path: Path) -> tuple[float, float]:
    """The same from quotes in memory, with the standard errors and the check on a finer rule."""
    changes = {"model.variance": START, "model.correlation.equity_variance": START_CORRELATION, "model.rate": None}
    scenario = spcli.load(BASELINE, changes | {"calibration": {"starts": 1, "equity": {"quotes": str(path)}}})
    quotes, settings = calibrate(scenario).fits[0].quotes, scenario.calibration
    with using_threads(1):
        seconds, fit = timed(lambda: fit_equity(quotes, settings.equity, settings, scenario.model), REPEATS)
    return seconds, float(((100 * fit.errors) ** 2).sum())


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(sys.argv[1]).absolute() if len(sys.argv) > 1 else Path(folder) / "made-up.csv"
        if len(sys.argv) == 1:
            write_made_up(path)
        rows = [
            {name: float(cell) for name, cell in row.items()} for row in csv.DictReader(path.read_text().splitlines())
        ]
        (theirs, their_errors), (ours, our_errors) = quantlib_fit(rows), spcli_fit(path)
        print(f"{path.name}: {len(rows)} quotes, one start, one thread; squared errors in volatility points")
        print(f"QuantLib {ql.__version__}: {their_errors:.3f} in {1e3 * theirs:.1f} ms")
        print(f"spcli: {our_errors:.3f} in {1e3 * ours:.1f} ms, {theirs / ours:.1f} times as fast")
        config = Path(sys.argv[2]) if len(sys.argv) > 2 else ROOT / "configs" / "calibrate.toml"
        costs = [whole_process("calibrate", config, "-o", folder) for _ in range(2)]
        print(f"spcli calibrate {config.name}: {min(costs)}")


if __name__ == "__main__":
    main()
