"""The calibration's pricers against independent ones, and its fits against known answers. All quotes are made up."""

import math
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from helpers import BASELINE
from numpy.testing import assert_allclose
from scipy.optimize import brentq, curve_fit
from scipy.stats import norm

import spcli
from spcli.calibration import engine_correction, fitting
from spcli.calibration.black import black_price, implied_deviation
from spcli.calibration.fourier import RULES, Smiles
from spcli.calibration.run import calibrate
from spcli.calibration.swaptions import Swaptions
from spcli.errors import InputError
from spcli.market.curves import Interpolated
from spcli.market.model import Factor, Model

EXAMPLE = BASELINE.with_name("calibrate.toml")
RATE, DIVIDEND = 0.03, 0.01
TODAY, DAYS = ql.Date(1, 1, 2026), ql.Actual365Fixed()
HESTON = (0.03, 1.2, 0.05, 0.6, -0.7)
POOR_START = {"v0": 0.9, "kappa": 20.0, "theta": 0.9, "sigma": 0.05}
NO_RATE = Factor(0.0, 0.0, 0.0, 0.0)


def flat(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def quantlib_calls(parameters, days=(91, 365, 730, 1825), strikes=(70, 85, 100, 115, 140)):
    process = ql.HestonProcess(flat(RATE), flat(DIVIDEND), ql.makeQuoteHandle(100), *parameters)
    engine, rows = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000), []
    for day in days:
        for strike in strikes:
            option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + day))
            option.setPricingEngine(engine)
            rows.append({"expiry": day / 365, "strike": strike, "type": "C", "price": option.NPV()})
    return pd.DataFrame(rows)


def black_volatility(call, forward, strike, expiry):
    """From an undiscounted price, written out apart from the code under test."""

    def excess(vol):
        upper = math.log(forward / strike) / (vol * expiry**0.5) + vol * expiry**0.5 / 2
        return forward * norm.cdf(upper) - strike * norm.cdf(upper - vol * expiry**0.5) - call

    return brentq(excess, 0.005, 3, xtol=1e-13)


def smiles(model, expiry, moneyness, rule=RULES[1]):
    pricer = Smiles(np.asarray(expiry, float), np.asarray(moneyness, float), np.full(len(expiry), 0.2), rule)
    return pricer.volatilities(model, pricer.rate_part(model))


def heston(values):
    return Model(Factor(*values[:4]), NO_RATE, values[4], 0.0, 0.0, 0.0)


@pytest.fixture
def fitted(tmp_path):
    def fit(quotes, changes=None, market="equity", **keys):
        quotes.to_csv(tmp_path / "quotes.csv", index=False)
        keys = {"quotes": str(tmp_path / "quotes.csv")} | ({"spot": 100.0} if market == "equity" else {}) | keys
        base = {"curve": {"kind": "flat", "rate": RATE}, "model.dividend_yield": DIVIDEND, "model.rate": None}
        return calibrate(spcli.load(BASELINE, base | {f"calibration.{market}": keys}).updated(changes or {}))

    return fit


def test_implied_deviations_invert_blacks_formula():
    generator = np.random.default_rng(0)
    deviation = np.exp(generator.uniform(-6, 1.5, 2000))
    moneyness = generator.uniform(-4, 4, 2000) * np.minimum(deviation, 1)
    assert_allclose(implied_deviation(moneyness, black_price(moneyness, deviation)), deviation, rtol=1e-8)


@pytest.mark.parametrize(
    "values", [HESTON, (0.19, 15.6, 0.075, 3.3, -0.5), (0.04, 0.5, 0.04, 1.0, -0.9), (0.04, 0.1, 0.1, 1.5, 0.6)]
)
def test_heston_volatilities_and_their_gradient(values):
    calls = quantlib_calls(values, days=(30, 365, 3650), strikes=(90, 100, 105))
    expiry, forward = calls.expiry.to_numpy(), 100 * np.exp((RATE - DIVIDEND) * calls.expiry.to_numpy())
    theirs = list(map(black_volatility, calls.price * np.exp(RATE * expiry), forward, calls.strike, expiry))
    options = expiry, np.log(calls.strike / forward)
    ours, gradient = smiles(heston(values), *options)
    assert_allclose(ours, theirs, atol=1e-6)
    bumped = [
        [smiles(heston(np.add(values, step * unit)), *options)[0] for unit in np.eye(5)] for step in (1e-6, -1e-6)
    ]
    assert_allclose(gradient, np.subtract(*bumped).T / 2e-6, atol=1e-6, rtol=1e-5)


def test_a_nearly_gaussian_rate_adds_hull_and_whites_variance():
    speed, size, vol, correlation, years = 0.1, 0.002, 0.2, -0.4, 10.0
    model = Model(
        Factor(vol**2, 1.0, vol**2, 0.0), Factor(0.5, speed, 0.5, size / 0.5**0.5), 0.0, correlation, 0.0, 0.0
    )
    bond_vol = size * -np.expm1(-speed * (np.arange(1000) + 0.5) * years / 1000) / speed
    expected = np.sqrt(np.mean(vol**2 + 2 * correlation * vol * bond_vol + bond_vol**2))
    assert smiles(model, [years], [0.0])[0][0] == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("seed", range(20))
def test_quantlibs_parameters_come_back_from_a_poor_start(fitted, seed):
    generator = np.random.default_rng(1000 + seed)
    truth = generator.uniform((0.01, 0.3, 0.02, 0.15, -0.9), (0.12, 5, 0.12, 1.3, 0.3))
    start = {"model.variance": POOR_START, "model.correlation.equity_variance": 0.8, "calibration.starts": 3}
    assert_allclose(list(fitted(quantlib_calls(truth.tolist()), start).parameters.values()), truth, rtol=1e-3)


def test_swaption_prices_match_a_simulation():
    """Under the risk-neutral measure, with the factor's exact steps and the shift that fits the curve."""
    factor, curve = Factor(0.03, 0.1, 0.05, 0.12), Interpolated((2.0, 10.0), (-0.005, 0.02))
    generator, paths, steps, expiry, tenor = np.random.default_rng(0), 100_000, 24, 3.0, 5
    step, level, integral = expiry / steps, np.full(paths, factor.start), np.zeros(paths)
    scale = factor.sigma**2 * -math.expm1(-factor.kappa * step) / (4 * factor.kappa)
    for _ in range(steps):
        centre = level * math.exp(-factor.kappa * step) / scale
        after = scale * generator.noncentral_chisquare(4 * factor.kappa * factor.theta / factor.sigma**2, centre)
        integral, level = integral + step * (level + after) / 2, after
    dates = expiry + np.arange(tenor + 1.0)
    shift, discount = curve.discount(dates) / factor.bond(dates), curve.discount(dates)
    log_level, duration = factor.bond_coefficients(dates - expiry)
    bonds = shift * np.exp(log_level - duration * level[:, None] - integral[:, None])
    strike = (discount[0] - discount[-1]) / discount[1:].sum()
    receiver = np.maximum(strike * bonds[:, 1:].sum(axis=1) + bonds[:, -1] - bonds[:, 0], 0)
    price = Swaptions(np.array([expiry]), np.array([float(tenor)]), curve, 1).prices(factor)[0]
    assert abs(price - receiver.mean()) < 3 * receiver.std() / math.sqrt(paths) < 0.012 * price


def quantlib_swaptions(factor, rate=RATE):
    curve, rows = flat(rate), []
    model = ql.ExtendedCoxIngersollRoss(curve, factor.theta, factor.kappa, factor.sigma, factor.start)
    for expiry in (1, 3, 7, 15):
        for tenor in (1, 5, 15):
            dates = expiry + np.arange(1.0, tenor + 1)
            annuity = np.exp(-rate * dates).sum()
            coupons = math.expm1(rate) + (dates == dates[-1])

            def bonds(short_rate, expiry=expiry, dates=dates):
                return np.array([model.discountBond(expiry, date, short_rate) for date in dates.tolist()])

            strikes = bonds(brentq(lambda short, coupons=coupons: coupons @ bonds(short) - 1, -0.3, 0.5, xtol=1e-15))
            options = [
                model.discountBondOption(ql.Option.Call, k, expiry, t) for k, t in zip(strikes, dates, strict=True)
            ]
            vol = coupons @ options / (annuity * math.sqrt(expiry / (2 * math.pi)))
            rows.append({"expiry": expiry, "tenor": tenor, "normal_vol": vol})
    return pd.DataFrame(rows)


@pytest.mark.parametrize(
    ("truth", "rate"), [(Factor(0.04, 0.08, 0.06, 0.05), RATE), (Factor(0.02, 0.3, 0.03, 0.1), -0.004)]
)
def test_the_rate_factor_comes_back_from_quantlibs_bond_options(fitted, truth, rate):
    result = fitted(quantlib_swaptions(truth, rate), {"curve.rate": rate}, market="rate")
    assert_allclose(list(result.parameters.values()), astuple(truth), rtol=1e-3)
    assert_allclose(result.quotes.model_vol, result.quotes.market_vol, rtol=1e-6)
    assert result.scenario.model.rate.x0 == result.parameters["model.rate.x0"]


def as_contract(scenario, quote):
    """The volatility of a put, from a paid-up policy that the spectral engine prices on the scenario's own curve."""
    terms = {"term": round(quote.expiry), "contribution": [100.0], "guarantee_rate": 0.0, "surrender": "NS"}
    changes = {"contract": terms | {"guarantee_level": quote.strike / 100, "premium": 0.0}, "mortality.table": "none"}
    value = spcli.price(scenario.updated(changes | {"numerics.engine": "spectral"}), threads=1)["NS"].net_value
    return black_volatility(value / quote.discount - quote.strike, quote.forward, quote.strike, quote.expiry)


CORRELATED = {
    "model.rate": {"x0": 0.04, "kappa": 0.2, "theta": 0.04, "sigma": 0.1},
    "model.correlation": {"equity_rate": 0.5, "variance_rate": -0.4},
}


def test_under_a_correlated_rate_the_engine_reprices_the_models_volatilities(fitted):
    result = fitted(quantlib_calls(HESTON, days=(365, 1095, 2920), strikes=(70, 100, 130)), CORRELATED)
    for quote in result.quotes.iloc[[1, 3, 6, 7, 8]].itertuples():
        assert as_contract(result.scenario, quote) == pytest.approx(quote.model_vol, abs=2e-4)
    assert result.parameters["model.variance.theta"] < 0.9 * HESTON[2]


def test_the_cross_term_is_exact_to_first_order():
    model = replace(heston(HESTON), rate=Factor(0.04, 0.2, 0.04, 0.1), equity_rate=0.1, variance_rate=-0.1)
    options = np.full(3, 5.0), np.array([-0.5, 0.0, 0.3])
    ours, without = smiles(model, *options)[0], smiles(replace(model, equity_rate=0, variance_rate=0), *options)[0]
    exact = engine_correction.engine_volatilities(model, 5.0, options[1], ours)[0]
    assert np.abs(ours - exact).max() < 0.05 * np.abs(without - exact).max()


def test_an_engine_that_fails_is_reported(fitted, monkeypatch):
    def refuse(problem):
        raise InputError("too large")

    monkeypatch.setattr(engine_correction, "build_engine", refuse)
    assert any("unchecked" in warning for warning in fitted(quantlib_calls(HESTON), CORRELATED).warnings)


def test_the_correlation_matrix_stays_admissible(fitted):
    changes = {
        "model.rate": {"x0": 0.04, "kappa": 0.2, "theta": 0.04, "sigma": 0.01},
        "model.correlation": {"equity_variance": 0.5, "equity_rate": 0.6, "variance_rate": 0.6},
    }
    result = fitted(quantlib_calls(HESTON, days=(30, 60)), changes)
    last = result.table.iloc[-1]
    assert (last.value, last.at_bound) == (pytest.approx(0.36 - 0.64, abs=1e-3), True)
    assert any("equity_variance is at its bound" in warning for warning in result.warnings)
    with pytest.raises(InputError, match=r"between -0\.2800 and 1\.0000"):
        fitted(quantlib_calls(HESTON), changes, fixed={"equity_variance": -0.7})


def noisy_volatilities():
    expiry, moneyness = np.repeat([0.25, 1, 2, 5], 5), np.tile([-0.3, -0.15, 0, 0.1, 0.2], 4)
    vol = smiles(heston(HESTON), expiry, moneyness)[0] + np.random.default_rng(0).normal(0, 0.002, 20)
    return pd.DataFrame({"expiry": expiry, "strike": np.exp(moneyness), "forward": 1.0, "implied_vol": vol})


def test_weights_and_standard_errors_match_scipys_curve_fit(fitted):
    quotes = noisy_volatilities().assign(weight=np.tile([1, 2, 9, 2, 0.5], 4))

    def model(_, *values):
        return smiles(heston(values), quotes.expiry, np.log(quotes.strike))[0]

    values, covariance = curve_fit(model, None, quotes.implied_vol, HESTON, sigma=quotes.weight**-0.5)
    result = fitted(quotes)
    assert_allclose(result.table.value, values, rtol=1e-4)
    assert_allclose(result.table.standard_error, np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert_allclose(result.quotes.model_vol, model(None, *values), atol=2e-6)
    assert_allclose(result.quotes[["market_vol", "weight", "strike"]], quotes[["implied_vol", "weight", "strike"]])
    assert result.rmse["equity"] == pytest.approx(
        np.sqrt(np.mean((model(None, *values) - quotes.implied_vol) ** 2)), rel=1e-3
    )
    assert result.table.determined.all() and not result.table.at_bound.any()


@pytest.mark.parametrize(
    "fixed",
    [
        {"kappa": 3.0},
        {"sigma": 0.0},
        dict(zip(("v0", "kappa", "theta", "sigma", "equity_variance"), HESTON, strict=True)),
    ],
)
def test_fixed_parameters_stay(fitted, fixed):
    table = fitted(noisy_volatilities(), fixed=fixed).table
    held = table[table.fixed]
    assert dict(zip(held.key.str.rpartition(".")[2], held.value, strict=True)) == fixed
    assert held.standard_error.isna().all()


def test_one_expiry_does_not_determine_the_term_structure_and_the_contract_is_beyond_it(fitted):
    warnings = "\n".join(fitted(quantlib_calls(HESTON, days=(365,), strikes=range(70, 140, 10))).warnings)
    assert "do not determine" in warnings and "model.variance.kappa" in warnings
    assert "runs 19 years beyond the longest expiry" in warnings


def test_too_few_quotes_are_refused(fitted):
    with pytest.raises(InputError, match="3 usable quotes cannot determine 5 parameters"):
        fitted(noisy_volatilities().head(3))


def test_a_fit_that_does_not_converge_writes_nothing(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "_FINISHING", (1e-10, 1))
    finished = cli("calibrate", EXAMPLE, "-o", "out", "--set", "calibration.starts=1")
    assert finished.status == 2 and "did not converge" in finished.err
    assert not list(tmp_path.glob("out/*"))


def test_the_command_writes_a_scenario_that_works_from_its_folder(cli, tmp_path):
    for name in ("made-up-options.csv", "made-up-swaptions.csv"):
        (tmp_path / name).write_bytes(EXAMPLE.with_name(name).read_bytes())
    (tmp_path / "curve.csv").write_text("maturity,df\n1,0.97\n40,0.25\n")
    (tmp_path / "mine.toml").write_text(
        """
        contract = { term = 3, contribution = 100.0, guarantee_rate = 0.01, surrender = "NS" }
        curve = { kind = "file", path = "curve.csv" }
        numerics.engine = "spectral"
        sweep = { "curve.path" = ["curve.csv"], cases = [{ name = "a.csv", "mortality.table" = "none" }] }
        calibration.rate.quotes = "made-up-swaptions.csv"
        calibration.equity = { quotes = "made-up-options.csv", date = 2026-07-15 }
        """
    )
    finished = cli("calibrate", "mine.toml", "-o", "deep/down", "--figure-format", "svg")
    assert finished.status == 0 and "from put-call parity" in finished.out and "zero bid" in finished.out
    folder = tmp_path / "deep" / "down"
    written = {"calibrated.toml", "parameters.parquet", "calibration.parquet", "smiles.svg", "swaptions.svg"}
    assert {path.name for path in folder.iterdir()} == written
    scenario, parameters = spcli.load(folder / "calibrated.toml"), pd.read_parquet(folder / "parameters.parquet")
    assert scenario == scenario.updated(dict(zip(parameters.key, parameters.value, strict=True)))
    assert (scenario.contract.guarantee_rate, scenario.states_mortality) == (0.01, False)
    assert scenario.sweep == {
        "curve.path": ["../../curve.csv"],
        "cases": [{"name": "a.csv", "mortality.table": "none"}],
    }
    quotes = pd.read_parquet(folder / "calibration.parquet").set_index("market")
    assert quotes.loc["rate"].iloc[1][["expiry", "tenor"]].tolist() == [1, 5]
    assert quotes.used.eq(quotes.reason.isna()).all() and quotes.loc["rate"].market_vol.between(0.001, 0.01).all()
    assert cli("price", folder / "calibrated.toml").status == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"calibration": None}, r"add \[calibration.equity\]"),
        ({"curve": {"kind": "cir"}}, "would move with the rate factor"),
        ({"calibration.rate.quotes": "absent.csv"}, "calibration.rate.quotes: no file"),
    ],
)
def test_scenarios_that_cannot_be_calibrated(changes, message):
    with pytest.raises(InputError, match=message):
        calibrate(spcli.load(EXAMPLE, changes))
