"""What death probabilities can be, for any population there has been."""

import numpy as np

from spcli.support.arrays import Floats, Ints

# No population loses a tenth of its working-age members a year.
_WORKING_CEILING = 0.1
# Not even the disabled, or a stress, lose half before the age of 80.
_IMPOSSIBLE = 0.5
# A floor well under the lightest select tables: 1 in 10,000 at age 50, growing by 8% a year.
_FLOOR_AT_50, _FLOOR_GROWTH, _FLOOR_FROM_AGE = 1e-4, 0.08, 40
_USUAL_AT_50 = 0.004
_FEWEST_AGES_FOR_A_SHAPE = 10


class AgeProfile:
    """What the level and the shape of some q by age show."""

    def __init__(self, ages: Ints, qx: Floats) -> None:
        def typical(values: Floats, first: int, end: int, fewest: int = 1) -> float:
            """The median from age `first` up to `end`; NaN, which passes every test, if there are too few values."""
            within = values[(ages >= first) & (ages < end) & ~np.isnan(values)]
            return float(np.median(within)) if len(within) >= fewest else np.nan

        self.qx, self.outside = qx, np.flatnonzero((qx < 0) | (qx > 1)).tolist()
        working, retired = typical(qx, 15, 60), typical(qx, 60, 80)
        self.is_impossible = working > _IMPOSSIBLE or retired > _IMPOSSIBLE
        self.too_high = f"q is typically {retired:g} at ages 60 to 79" if retired > _IMPOSSIBLE else None
        """What is wrong, in words."""
        if working > _WORKING_CEILING:
            self.too_high = f"q is typically {working:g} at working ages"
        floors = typical(qx / (_FLOOR_AT_50 * np.exp(_FLOOR_GROWTH * (ages - 50))), _FLOOR_FROM_AGE, 100)
        self.is_too_low = 0 < floors < 1
        self.distance_from_usual = abs(np.log(np.fmax(floors, 1) * _FLOOR_AT_50 / _USUAL_AT_50))
        self.fits = not (self.outside or self.too_high or self.is_too_low)
        young, old = typical(qx, 20, 55, _FEWEST_AGES_FOR_A_SHAPE), typical(qx, 75, 120, _FEWEST_AGES_FOR_A_SHAPE)
        self.falls_with_age = old < young
        """As lapse rates, improvements and survival probabilities do."""
