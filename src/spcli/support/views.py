"""Tables for people, before they are put on a console or a page."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spcli.support.tables import Columns


@dataclass(frozen=True)
class View:
    """A table for people."""

    title: str
    columns: Columns
    formats: Mapping[str, str] = field(default_factory=dict)
    """Format specifications by column; other floats get six significant digits."""
    notes: Sequence[str] = ()


def money_format(scale: float, decimals: int = 4) -> str:
    """As many significant digits as `decimals` gives at a contribution of 100."""
    return f",.{min(16, max(2, decimals - round(math.log10(scale))))}f"


def pick(columns: Columns, *names: str) -> Columns:
    return {name: columns[name] for name in names if name in columns}


def cell_text(value: Any, specification: str = ".6g") -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return (
        format(value, specification if specification.startswith("+") else "z" + specification)
        if isinstance(value, float)
        else str(value)
    )


def with_error(value: float | None, error: float | None, specification: str = ".6g") -> str:
    """As in "111.6580 ± 0.0002". Only an exact figure has 0, and an error that is not known is a question mark."""
    if not (text := cell_text(value, specification)):
        return text
    if error is None or error != error:
        return f"{text} ± ?"
    shown = format(abs(error), specification)
    if not (specification.endswith("f") and shown.strip("0.")):
        shown = format(abs(error), ".1g" if abs(error) < 1 else ",.0f")
    return f"{text} ± {shown}"


def beside(values: Iterable[Any], errors: Iterable[Any], specification: str = ".6g") -> list[str]:
    return [with_error(value, error, specification) for value, error in zip(values, errors, strict=True)]
