"""Black's formula for the out-of-the-money option, undiscounted and divided by sqrt(forward x strike).

In these units a put and a call are alike. `moneyness` is log(strike / forward), and `deviation` is volatility x
sqrt(expiry).
"""

import math

import numpy as np
from scipy.special import ndtr

from spcli.support.arrays import Floats

# No transform resolves a price below this, which is under 8 deviations from the money.
LEAST_PRICE = 1e-14
# As a share of the forward. Below it a price's rounding, or the model's, decides the volatility.
LEAST_TIME_VALUE = 1e-8
_MOST_DEVIATIONS = 8.5
_MOST_NEWTON_STEPS = 100


def price_limit(moneyness: Floats) -> Floats:
    return np.exp(-np.abs(moneyness) / 2)


def black_price(moneyness: Floats, deviation: Floats) -> Floats:
    limit, distance = price_limit(moneyness), -np.abs(moneyness) / deviation
    return limit * ndtr(distance + deviation / 2) - ndtr(distance - deviation / 2) / limit


def black_vega(moneyness: Floats, deviation: Floats) -> Floats:
    """The price's derivative in the deviation."""
    return np.exp(-((moneyness / deviation) ** 2) / 2 - deviation**2 / 8) / math.sqrt(2 * math.pi)


def implied_deviation(moneyness: Floats, price: Floats, guess: Floats | float = 0.2) -> Floats:
    """Newton's method on the log price, which is concave. Prices are first moved inside their bounds."""
    target = np.log(np.clip(price, LEAST_PRICE, (1 - 1e-9) * price_limit(moneyness)))
    least = np.abs(moneyness) / _MOST_DEVIATIONS + LEAST_PRICE
    deviation = np.maximum(guess, least)
    for _ in range(_MOST_NEWTON_STEPS):
        value = black_price(moneyness, deviation)
        step = (target - np.log(value)) * value / black_vega(moneyness, deviation)
        deviation = np.maximum(deviation + step, np.maximum(deviation / 4, least))
        # Convergence is quadratic, so the error left is the square of this.
        if np.all(np.abs(step) < 1e-6 * deviation + 1e-12):
            break
    return deviation
