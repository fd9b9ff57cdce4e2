"""Fit Svensson's six parameters to zero rates."""

import math
from itertools import permutations

import numpy as np
from scipy.optimize import least_squares

from spcli.errors import InputError
from spcli.market.curves import Svensson
from spcli.support.arrays import Floats

_LOG_TAU_RANGE = (math.log(0.05), math.log(60))
_GRID_POINTS = 24
_STARTS = 12
# Stops the betas from growing huge and cancelling when the two humps coincide; moves a rate by under 0.01 bp.
_RIDGE = 1e-6


def fit_svensson(maturities: Floats, rates: Floats) -> Svensson:
    """Least squares on continuous zero rates.

    The betas are linear given the taus, so only the taus are searched: from several starts, as there are local minima.
    """
    if len(maturities) < 6:
        raise InputError(
            f"curve.fit: six parameters cannot be fitted to {len(maturities)} maturities; add more, or remove the key"
        )
    target = np.append(rates, np.zeros(4))

    def solved(log_taus: Floats) -> tuple[Floats, Floats]:
        loadings = [Svensson(*unit, *np.exp(log_taus)).zero_rates(maturities) for unit in np.eye(4)]
        design = np.vstack([np.transpose(loadings), _RIDGE * np.eye(4)])
        betas = np.linalg.lstsq(design, target)[0].astype(float)
        return betas, 1e4 * (design @ betas - target)

    def residuals(log_taus: Floats) -> Floats:
        return solved(log_taus)[1]

    grid = np.linspace(*_LOG_TAU_RANGE, _GRID_POINTS + 2)[1:-1]
    starts = sorted(map(np.array, permutations(grid, 2)), key=lambda start: np.sum(residuals(start) ** 2))
    fits = [least_squares(residuals, start, bounds=_LOG_TAU_RANGE, xtol=1e-10) for start in starts[:_STARTS]]
    if not (converged := [fit for fit in fits if fit.success]):
        raise InputError("curve.fit: the Svensson fit does not converge on these rates; remove the key to interpolate")
    best = min(converged, key=lambda fit: fit.cost).x
    return Svensson(*solved(best)[0].tolist(), *np.exp(best).tolist())
