"""What death probabilities can be, for any population there has been."""

import numpy as np

from spcli.support.arrays import Floats, Ints

# The most that is typical between these ages. No population loses a tenth of its working-age members a year.
_CEILINGS = {(15, 60): 0.1, (60, 80): 0.5}
# Not even the disabled, or a stress, lose half.
_IMPOSSIBLE = 0.5
# A floor well under the lightest select tables: 1 in 10,000 at age 50, growing by 8% a year.
_FLOOR_AT_50, _FLOOR_GROWTH, _FLOOR_FROM_AGE = 1e-4, 0.08, 40
_USUAL_AT_50 = 0.004
_FEWEST_AGES_FOR_A_SHAPE = 10


def typical(ages: Ints, qx: Floats, first: int, end: int, fewest: int = 1) -> float:
    """The median from age `first` up to `end`; NaN, which passes every test, if there are too few values."""
    within = qx[(ages >= first) & (ages < end) & ~np.isnan(qx)]
    return float(np.median(within)) if len(within) >= fewest else np.nan


def too_high(ages: Ints, qx: Floats) -> str | None:
    """What is wrong, in words."""
    for (first, end), ceiling in _CEILINGS.items():
        if (level := typical(ages, qx, first, end)) > ceiling:
            return f"q is typically {level:g} at {'working ages' if first < 60 else f'ages {first} to {end - 1}'}"
    return None


def impossible(ages: Ints, qx: Floats) -> bool:
    return any(typical(ages, qx, first, end) > _IMPOSSIBLE for first, end in _CEILINGS)


def _times_the_floor(ages: Ints, qx: Floats) -> float:
    return typical(ages, qx / (_FLOOR_AT_50 * np.exp(_FLOOR_GROWTH * (ages - 50))), _FLOOR_FROM_AGE, 100)


def too_low(ages: Ints, qx: Floats) -> bool:
    return 0 < _times_the_floor(ages, qx) < 1


def distance_from_usual(ages: Ints, qx: Floats) -> float:
    return float(abs(np.log(np.fmax(_times_the_floor(ages, qx), 1) * _FLOOR_AT_50 / _USUAL_AT_50)))


def falls_with_age(ages: Ints, qx: Floats) -> bool:
    """As lapse rates, improvements and survival probabilities do."""
    young, old = (typical(ages, qx, first, end, _FEWEST_AGES_FOR_A_SHAPE) for first, end in ((20, 55), (75, 120)))
    return old < young
