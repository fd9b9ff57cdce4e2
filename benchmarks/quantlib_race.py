"""Race QuantLib's finite differences to an error of 2e-3 on a 20-year annual Bermudan put under Heston.

The variance is that of the baseline, and then that of the fitted model.
"""

from functools import partial
from pathlib import Path

import QuantLib as ql
from measure import BASELINE, ROOT, timed

import spcli
from spcli.engines.spectral.evolution import forget_operators
from spcli.support.machine import using_threads

TARGET = 2e-3
# Time steps, and points in the log fund and in the variance.
GRIDS = (
    (100, 100, 50),
    (200, 200, 50),
    (400, 400, 100),
    (800, 600, 100),
    (800, 800, 100),
    (1600, 800, 100),
    (1600, 1200, 150),
)


def spectral_put(scenario: Path, tolerance: float) -> float:
    """A one-payment MX policy with no deaths is the fund plus the put."""
    forget_operators()
    changes = {
        "contract": {"contribution": [100.0], "guarantee_rate": 0.0, "surrender": "MX", "premium": 100.0},
        "mortality.table": "none",
        "curve": {"kind": "flat", "rate": 0.03},
        "model.rate": None,
        "numerics": {"engine": "spectral", "tolerance": tolerance},
    }
    with using_threads(1):
        return spcli.price(spcli.load(scenario, changes))["MX"].net_value


def quantlib_put(scenario: Path, grid: tuple[int, int, int]) -> float:
    today, days = ql.Date(1, 1, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    rates, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.03, 0.0))
    model = spcli.load(scenario).model
    variance = model.variance.v0, model.variance.kappa, model.variance.theta, model.variance.sigma
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(rates, dividends, spot, *variance, model.correlation.equity_variance)
    exercise = ql.BermudanExercise([today + 365 * year for year in range(1, 21)])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 100), exercise)
    option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *grid))
    return option.NPV()


def race(scenario: Path) -> None:
    truth = spectral_put(scenario, 1e-5)
    ours, value = timed(partial(spectral_put, scenario, TARGET), repeats=3)
    print(f"value {truth:.5f}; spectral, one thread, estimate included: {abs(value - truth):.1e} off in {ours:.3f} s")
    for grid in GRIDS:
        seconds, value = timed(partial(quantlib_put, scenario, grid))
        print(f"QuantLib {ql.__version__} {grid}: {abs(value - truth):.1e} off in {seconds:.1f} s", flush=True)
        if reached := abs(value - truth) <= TARGET:
            break
    print(f"spectral is {'' if reached else 'more than '}{seconds / ours:.0f} times as fast to {TARGET}")


def main() -> None:
    for scenario in (BASELINE, ROOT / "configs" / "fitted.toml"):
        print(scenario.name)
        race(scenario)


if __name__ == "__main__":
    main()
