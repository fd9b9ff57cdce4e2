"""Weighted least squares in volatility, within bounds and from several starts, with standard errors."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from spcli.errors import InputError
from spcli.support.arrays import Floats

Volatilities = Callable[[Floats], tuple[Floats, Floats | None]]
"""From every parameter's value to the model's volatilities, and their Jacobian if it is known."""

# Tolerance and evaluations: enough to rank the starts, and then to finish the best.
_SCOUTING, _FINISHING = (1e-4, 40), (1e-10, 2000)
# In the optimiser's coordinates: how near a bound is on it, and the standard error beyond which nothing is known.
_ON_BOUND, _UNDETERMINED = 2e-3, 0.5


class Parameter(NamedTuple):
    key: str
    low: float
    high: float

    @property
    def name(self) -> str:
        return self.key.rpartition(".")[2]


class FittedParameter(NamedTuple):
    key: str
    value: float
    standard_error: float | None
    at_bound: bool
    fixed: bool
    determined: bool


@dataclass(frozen=True, eq=False)
class Fit:
    values: Floats
    cost: float
    converged: bool
    jacobian: Floats
    """Of the weighted errors, in the optimiser's coordinates."""


class LeastSquares:
    """Positive parameters are fitted by their logarithms, which straightens the valley of constant kappa theta."""

    def __init__(
        self, parameters: Sequence[Parameter], fixed: Mapping[str, float], market: Floats, weight: Floats, table: str
    ) -> None:
        self._parameters, self._market, self._table = parameters, market, table
        self._root_weight = np.sqrt(weight / weight.mean())
        self._fixed = np.array([fixed.get(parameter.name, math.nan) for parameter in parameters])
        self._free = np.isnan(self._fixed)
        self._low, self._high = np.array([(parameter.low, parameter.high) for parameter in parameters])[self._free].T
        self._logged = np.array([parameter.name != "equity_variance" for parameter in parameters])[self._free]
        self._bounds = self._coordinates(self._low), self._coordinates(self._high)
        # Errors of about 1 keep the optimiser's tolerances apart from the market's units.
        self._unit = float(np.mean(market)) / 100
        if len(market) < self._free.sum():
            raise InputError(
                f"{table}: {len(market)} usable quotes cannot determine {self._free.sum()} parameters; add quotes, "
                f"or hold some parameters with {table}.fixed, such as {{ kappa = 1.0 }}"
            )

    def best_start(self, model: Volatilities, starts: Iterable[Floats]) -> Floats:
        starts = list(starts)
        fits = (self._solve(model, start, *_SCOUTING) for start in starts)
        return starts[0] if len(starts) == 1 else min(fits, key=lambda fit: fit.cost).values

    def finish(self, model: Volatilities, start: Floats) -> Fit:
        if not (fit := self._solve(model, start, *_FINISHING)).converged:
            raise self.failure(fit)
        return fit

    def failure(self, fit: Fit) -> InputError:
        reached = ", ".join(f"{p.name} = {value:.4g}" for p, value in zip(self._parameters, fit.values, strict=True))
        return InputError(
            f"{self._table}: the fit did not converge (it stopped at {reached}), so no scenario is written; "
            f"check the quotes, or hold a parameter with {self._table}.fixed"
        )

    def estimates(self, fit: Fit, least_noise: float) -> list[FittedParameter]:
        """An exact fit proves nothing, so what is determined is judged with errors of at least `least_noise`."""
        point = self._coordinates(fit.values[self._free])
        on_bound = np.minimum(point - self._bounds[0], self._bounds[1] - point) < _ON_BOUND
        spread = np.zeros(len(point))
        spread[~on_bound] = _spreads(fit.jacobian[:, ~on_bound])
        spare = len(self._market) - int((~on_bound).sum())
        noise = math.sqrt(2 * fit.cost / spare) if spare else 0.0
        errors = noise * spread * np.where(self._logged, fit.values[self._free], 1)
        # A parameter that only another's bound holds in place is not determined by the quotes.
        determined = ~on_bound & (max(noise, least_noise / self._unit) * _spreads(fit.jacobian) < _UNDETERMINED)
        found = iter(zip(errors.tolist(), on_bound.tolist(), determined.tolist(), strict=True))
        estimates = []
        for parameter, value, free in zip(self._parameters, fit.values.tolist(), self._free.tolist(), strict=True):
            error, bound, known = next(found) if free else (0.0, False, False)
            has_error = free and spare and not bound
            estimates.append(
                FittedParameter(parameter.key, value, error if has_error else None, bound, not free, known)
            )
        return estimates

    def _coordinates(self, free_values: Floats) -> Floats:
        inside = np.clip(free_values, self._low, self._high)
        return np.where(self._logged, np.log(np.where(self._logged, inside, 1)), inside)

    def _values(self, point: Floats) -> Floats:
        values = self._fixed.copy()
        values[self._free] = np.clip(np.where(self._logged, np.exp(point), point), self._low, self._high)
        return values

    def _solve(self, model: Volatilities, start: Floats, tolerance: float, evaluations: int) -> Fit:
        last: dict[str, Any] = {}
        scale = self._root_weight / self._unit

        def errors(point: Floats) -> Floats:
            if not last or not np.array_equal(point, last["point"]):
                values = self._values(point)
                with np.errstate(all="ignore"):
                    volatilities, gradient = model(values)
                last.update(
                    point=point.copy(), values=values, errors=scale * (volatilities - self._market), gradient=gradient
                )
            return last["errors"]

        def jacobian(point: Floats) -> Floats:
            errors(point)
            chain = np.where(self._logged, last["values"][self._free], 1)
            return last["gradient"][:, self._free] * chain * scale[:, None]

        point = self._coordinates(start[self._free])
        if not np.isfinite(first := errors(point)).all():
            return Fit(self._values(point), math.inf, False, np.empty((0, 0)))
        if not len(point):
            return Fit(self._fixed, float(first @ first) / 2, True, np.empty((len(first), 0)))
        # The first step may be as long as the distance from the origin, so the origin is put one unit away.
        origin = point - 1 / math.sqrt(len(point))
        solved = least_squares(
            lambda shift: errors(origin + shift),
            point - origin,
            "2-point" if last["gradient"] is None else lambda shift: jacobian(origin + shift),
            (self._bounds[0] - origin, self._bounds[1] - origin),
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-12,
            max_nfev=evaluations,
        )
        return Fit(self._values(origin + solved.x), float(solved.cost), bool(solved.success), solved.jac)


def _spreads(jacobian: Floats) -> Floats:
    """Each coordinate's standard error when the quotes' errors have a deviation of 1."""
    if not jacobian.size:
        return np.empty(0)
    _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
    return np.linalg.norm(directions / np.maximum(sizes, 1e-12)[:, None], axis=0)


def random_starts(count: int, seed: int, low: Sequence[float], high: Sequence[float]) -> Floats:
    """A Latin hypercube between `low` and `high`, even in the logarithm of whatever is positive."""
    generator, logged = np.random.default_rng(seed), np.array(low) > 0
    shares = (
        generator.permuted(np.tile(np.arange(count), (len(low), 1)), axis=1).T + generator.random((count, len(low)))
    ) / max(count, 1)
    ends = np.where(logged, np.log(np.where(logged, [low, high], 1)), [low, high])
    points = ends[0] + shares * (ends[1] - ends[0])
    return np.where(logged, np.exp(points), points)
