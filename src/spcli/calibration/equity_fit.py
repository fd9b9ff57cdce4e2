"""Fit the variance factor and its correlation with the fund, under the whole model."""

import math
from dataclasses import astuple, replace

import numpy as np

from spcli.calibration.black import LEAST_TIME_VALUE, black_price
from spcli.calibration.fitting import Fit, LeastSquares, Parameter, Volatilities, random_starts
from spcli.calibration.fourier import RULES, Rule, Smiles
from spcli.calibration.quotes import MarketFit, OptionQuotes
from spcli.calibration.transforms import Complexes, has_cross_term
from spcli.errors import InputError
from spcli.market.model import Factor, Model, resolve_model
from spcli.scenario.calibration import Calibration, EquityQuotes
from spcli.scenario.model import MAX_SPEED, MAX_VARIANCE, MAX_VARIANCE_SIGMA, ModelTerms
from spcli.support.arrays import Floats, Ints
from spcli.support.progress import Progress, silent

TABLE = "calibration.equity"
VARIANCE_PARAMETERS = (
    Parameter("model.variance.v0", 1e-5, MAX_VARIANCE),
    Parameter("model.variance.kappa", 1e-3, MAX_SPEED),
    Parameter("model.variance.theta", 1e-5, MAX_VARIANCE),
    Parameter("model.variance.sigma", 1e-3, MAX_VARIANCE_SIGMA),
)
LARGEST_CORRELATION = 0.999
# In volatility: the error allowed to the Fourier rule and to a cross term held fixed, and a tight bid-ask spread.
_RULE_ACCURACY, _LEAST_NOISE = 1e-6, 1e-3
_MOST_ROUNDS, _MOST_CORRECTIONS = 60, 3
# A correction from the engine is measured again if the fit then moves a parameter by more than this share.
_CORRECTION_HOLDS_WITHIN = 0.03


def fit_equity(
    quotes: OptionQuotes, terms: EquityQuotes, settings: Calibration, given: ModelTerms, progress: Progress = silent
) -> MarketFit:
    fixed, rows = terms.fixed.model_dump(exclude_none=True), _by_expiry(quotes, np.flatnonzero(quotes.used))
    model = _as_if_random(given)
    parameters = (*VARIANCE_PARAMETERS, _correlation(model, fixed.get("equity_variance")))
    problem = LeastSquares(parameters, fixed, quotes.vol[rows], quotes.weight[rows], TABLE)
    fitter = _Fitter(quotes, rows, model, problem)
    fit = fitter.settled(fitter.best_start(_starts(quotes, rows, model, settings)))
    priced = _by_expiry(quotes, np.flatnonzero(quotes.priceable))
    correction, engine_error = np.zeros(len(quotes.vol)), 0.0
    for _ in range(_MOST_CORRECTIONS * has_cross_term(model)):
        from spcli.calibration.engine_correction import corrections

        fitted, before = _with_values(model, fit.values), fit.values
        volatility = _volatilities(quotes, priced, fitted, fitter.rule)
        correction[priced], engine_error = corrections(
            fitted, quotes.expiry[priced], quotes.moneyness[priced], volatility, quotes.used[priced], progress
        )
        if correction.any():
            fit = fitter.settled(before, correction[rows])
        if np.allclose(fit.values, before, rtol=_CORRECTION_HOLDS_WITHIN, atol=1e-3):
            break
    model_vol = np.full(len(quotes.vol), np.nan)
    model_vol[rows] = fitter.volatilities
    if len(others := priced[~quotes.used[priced]]):
        found = _volatilities(quotes, others, _with_values(model, fit.values), fitter.rule)
        resolved = black_price(quotes.moneyness[others], found * np.sqrt(quotes.expiry[others])) > LEAST_TIME_VALUE
        model_vol[others] = np.where(resolved, found, np.nan)
    return MarketFit(quotes, problem.estimates(fit, _LEAST_NOISE), model_vol + correction, fitter.error + engine_error)


class _Fitter:
    """Alternates between fitting, with the rate's part and the rule held fixed, and bringing those two up to date."""

    def __init__(self, quotes: OptionQuotes, rows: Ints, model: Model, problem: LeastSquares) -> None:
        self._options, self._model, self._problem = (
            (quotes.expiry[rows], quotes.moneyness[rows], quotes.vol[rows]),
            model,
            problem,
        )
        self._level, self._smiles = 0, {0: Smiles(*self._options, RULES[0])}
        self.volatilities, self.error = np.empty(0), math.inf

    @property
    def rule(self) -> Rule:
        """For pricing once, so never the coarsest."""
        return RULES[max(self._level, 1)]

    def best_start(self, starts: list[Floats]) -> Floats:
        uncorrelated = replace(self._model, equity_rate=0.0, variance_rate=0.0)
        return self._problem.best_start(self._pricer(self._smiles[0].rate_part(uncorrelated), 0.0), starts)

    def settled(self, start: Floats, correction: Floats | float = 0.0) -> Fit:
        rate_part = self._rate_part(start)
        for _ in range(_MOST_ROUNDS):
            fit = self._problem.finish(self._pricer(rate_part, correction), start)
            start, held = fit.values, self._pricer(rate_part, 0.0)(fit.values)[0]
            self.volatilities = held
            if has_cross_term(self._model):
                rate_part = self._rate_part(start)
                self.volatilities = self._pricer(rate_part, 0.0)(start)[0]
                if np.abs(self.volatilities - held).max() > _RULE_ACCURACY:
                    continue
            self.error = self._rule_error(start)
            if self.error <= _RULE_ACCURACY or self._level == len(RULES) - 2:
                return fit
            self._level += 1
            rate_part = self._rate_part(start)
        raise self._problem.failure(fit)

    def _rate_part(self, values: Floats) -> Complexes:
        return self._smiles[self._level].rate_part(_with_values(self._model, values))

    def _pricer(self, rate_part: Complexes, correction: Floats | float) -> Volatilities:
        def volatilities(values: Floats) -> tuple[Floats, Floats]:
            plain, gradient = self._smiles[self._level].volatilities(_with_values(self._model, values), rate_part)
            return plain + correction, gradient

        return volatilities

    def _rule_error(self, values: Floats) -> float:
        if (finer := self._level + 1) not in self._smiles:
            self._smiles[finer] = Smiles(*self._options, RULES[finer])
        model, smiles = _with_values(self._model, values), self._smiles[finer]
        return float(np.abs(smiles.volatilities(model, smiles.rate_part(model))[0] - self.volatilities).max())


def _by_expiry(quotes: OptionQuotes, rows: Ints) -> Ints:
    return rows[np.argsort(quotes.expiry[rows], kind="stable")]


def _volatilities(quotes: OptionQuotes, rows: Ints, model: Model, rule: Rule) -> Floats:
    smiles = Smiles(quotes.expiry[rows], quotes.moneyness[rows], quotes.vol[rows], rule)
    return smiles.volatilities(model, smiles.rate_part(model))[0]


def _as_if_random(given: ModelTerms) -> Model:
    """The variance's correlations count even if the scenario's own variance is deterministic."""
    model, stated = resolve_model(given), given.correlation
    variance_rate = stated.variance_rate if model.rate.is_random else 0.0
    return replace(model, equity_variance=stated.equity_variance, variance_rate=variance_rate)


def _with_values(model: Model, values: Floats) -> Model:
    *variance, correlation = values.tolist()
    return replace(model, variance=Factor(*variance), equity_variance=correlation)


def _correlation(model: Model, fixed: float | None) -> Parameter:
    """Its bounds keep the correlation matrix positive semidefinite."""
    centre = model.equity_rate * model.variance_rate
    reach = math.sqrt((1 - model.equity_rate**2) * (1 - model.variance_rate**2))
    if fixed is None and reach < 1e-6:
        raise InputError(
            f"{TABLE}: a correlation of 1 or -1 with the rate leaves equity_variance no choice; "
            f"set {TABLE}.fixed.equity_variance = {centre:g}"
        )
    if fixed is not None and abs(fixed - centre) > reach + 1e-12:
        raise InputError(
            f"{TABLE}.fixed.equity_variance: with the other two correlations it must lie strictly between "
            f"{centre - reach:.4f} and {centre + reach:.4f}, and it is {fixed:g}"
        )
    reach *= LARGEST_CORRELATION
    return Parameter("model.correlation.equity_variance", centre - reach, centre + reach)


def _starts(quotes: OptionQuotes, rows: Ints, model: Model, settings: Calibration) -> list[Floats]:
    """The scenario's own values, one guess from the quotes, and seeded ones around it."""
    expiry, distance = quotes.expiry[rows], np.abs(quotes.moneyness[rows])
    near, far = (quotes.vol[rows][np.where(expiry == end, distance, np.inf).argmin()] ** 2 for end in expiry[[0, -1]])
    own = [np.array([*astuple(model.variance), model.equity_variance])] * model.variance.is_random
    low, high = (near / 2, 0.1, far / 2, 0.1, -0.9), (2 * near, 10, 2 * far, 2.5, 0.3)
    seeded = random_starts(max(settings.starts - 1 - len(own), 0), settings.seed, low, high)
    return [*own, np.array([near, 1.5, far, 0.6, -0.6]), *seeded][: settings.starts]
