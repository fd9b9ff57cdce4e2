"""The options in a file, before anything is worked out."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, Self

import numpy as np

from spcli.calibration.quotes import Texts
from spcli.support.arrays import Floats

Strikes = Literal["absolute", "spot", "forward"]


@dataclass(frozen=True, eq=False)
class Listing:
    """A row for each quote. NaN, or empty text, is what the file does not give."""

    place: Texts
    expiry: Floats
    strike: Floats
    kind: Texts
    series: Texts
    """Tells apart options that share an expiry date and settle differently."""
    vol: Floats
    price: Floats
    bid: Floats
    """A price or a volatility, as is `spread`."""
    spread: Floats
    forward: Floats
    discount: Floats
    weight: Floats
    strikes: Strikes = "absolute"
    day: date | None = None
    spot: float | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, place: list[str], **columns: Any) -> Self:
        defaults = dict.fromkeys(("vol", "price", "bid", "spread", "forward", "discount"), np.nan) | {"weight": 1.0}
        numbers = {name: np.full(len(place), value) for name, value in defaults.items()}
        texts = {name: np.full(len(place), "", object) for name in ("kind", "series")}
        given: dict[str, Any] = numbers | texts
        given |= {name: column for name, column in columns.items() if column is not None}
        return cls(place=np.array(place, object), **given)
