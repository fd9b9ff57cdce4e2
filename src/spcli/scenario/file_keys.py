"""The keys that say how a file is read, which are the same for every kind of file."""

import datetime
import json
from collections.abc import Sequence
from itertools import zip_longest
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from spcli.scenario.fields import Integer, Number, OneOrMore, TomlTable
from spcli.support.dates import DateOrder, parse_dates
from spcli.support.names import listed

BACKSLASH_ADVICE = (
    "in double quotes a backslash starts an escape, so write a Windows path in single quotes or with forward slashes"
)


def _as_date(value: Any) -> datetime.date:
    if isinstance(value, datetime.date):
        return value.date() if isinstance(value, datetime.datetime) else value
    day = parse_dates([str(value)], None, "write it as 2026-10-29")[str(value)]
    if day is None:
        raise ValueError(f"{value!r} is not a date; write it as 2026-10-29")
    return day


def _as_name(value: Any) -> Any:
    """A sheet or a column may be called 2020."""
    return str(value) if type(value) is int else value


def _as_cell(value: Any) -> Any:
    return str(value) if isinstance(value, int | float | datetime.date) else value


def _as_path(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or min(value) < " "):
        raise ValueError(f"{value!r} is not a path; {BACKSLASH_ADVICE}" if value.strip() else "is empty; give a path")
    return value


Name = Annotated[str, BeforeValidator(_as_name)]
FilePath = Annotated[str, BeforeValidator(_as_path)]
Date = Annotated[datetime.date, BeforeValidator(_as_date)]
Cells = Annotated[tuple[Annotated[str, BeforeValidator(_as_cell)], ...], Field(min_length=1), OneOrMore]

Units = Literal["decimal", "percent", "bp", "per-thousand", "per-10000", "per-100000"]
TimeUnits = Literal["years", "months", "weeks", "days"]
Unit = str | float
"""A word, or the number that each cell is multiplied by."""
_ColumnUnits = Annotated[
    Annotated[Literal[Units, TimeUnits, "thousands", "millions"], Tag("<word>")]
    | Annotated[Number, Field(ge=1e-12, le=1e12), Tag("<number>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<number>"),
]
_AllUnits = Annotated[
    Annotated[Units, Tag("<word>")] | Annotated[dict[str, _ColumnUnits], Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<word>"),
]
_MOST_CHOICES = 40


class FileKeys(TomlTable):
    SECTION: ClassVar[str] = "file"
    """The scenario's table, for messages."""
    RATES: ClassVar[tuple[str, ...]] = ()
    """The columns that one word in `units` is for. A table of units may also name `AMOUNTS` and `TIMES`."""
    AMOUNTS: ClassVar[tuple[str, ...]] = ()
    TIMES: ClassVar[tuple[str, ...]] = ()

    sheet: Name | None = None
    header_row: Annotated[Integer, Field(ge=0)] | None = None
    last_row: Annotated[Integer, Field(ge=1)] | None = None
    where: dict[str, Cells] | None = None
    rows: dict[str, Name | Cells] | None = None
    """Another name for `where`."""
    columns: dict[str, Name] | None = None
    ignore: Annotated[tuple[Name, ...], OneOrMore] | None = None
    units: _AllUnits | None = None
    decimal_mark: Literal[".", ","] | None = None
    date_order: DateOrder | None = None

    def __hash__(self) -> int:
        """Files are remembered by their keys, some of which are tables."""
        return hash(repr(self))

    @property
    def mapped(self) -> list[tuple[str, str]]:
        """Our name and the file's, for each column in `columns`."""
        return list((self.columns or {}).items())

    @property
    def selection(self) -> list[tuple[str, str, tuple[str, ...]]]:
        """The key, the column and the cells to keep, for each entry of `where`."""
        return [
            (self.name(f"{key}.{column}"), column, (cells,) if isinstance(cells, str) else cells)
            for key in ("where", "rows")
            for column, cells in (getattr(self, key) or {}).items()
        ]

    def units_of(self, column: str) -> Unit | None:
        if isinstance(self.units, dict):
            return self.units.get(column)
        return self.units if column in self.RATES else None

    def name(self, key: str) -> str:
        return f"{self.SECTION}.{key}"

    def advice(self, key: str, choices: Sequence[Any], meanings: Sequence[str] = (), example: int = 0) -> str:
        """To set a key to one of some values, with a line to paste."""
        values, name = [json.dumps(choice, ensure_ascii=False) for choice in choices], self.name(key)
        shown = [f"{value} ({text})" if text else value for value, text in zip_longest(values, meanings)]
        if len(shown) == 1:
            return f"set {name} = {shown[0]}"
        many = f"one of {listed(shown, _MOST_CHOICES if len(shown) <= _MOST_CHOICES else 8)}"
        return f"set {name} to {' or '.join(shown) if len(shown) == 2 else many}, such as {name} = {values[example]}"

    @model_validator(mode="after")
    def _units_fit_their_columns(self) -> Self:
        known = (*self.RATES, *self.AMOUNTS, *self.TIMES)
        for column, units in self.units.items() if isinstance(self.units, dict) else ():
            if column not in known:
                raise ValueError(f"units.{column} is not a column with units; use one of {', '.join(known)}")
            if isinstance(units, str) and (units in get_args(TimeUnits)) != (column in self.TIMES):
                words = get_args(TimeUnits if column in self.TIMES else Units)
                raise ValueError(f"units.{column} cannot be {units}; use a factor, or one of {', '.join(words)}")
        return self
