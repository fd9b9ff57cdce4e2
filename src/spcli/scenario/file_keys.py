"""The kinds of value that name a user's file, or a part of one."""

import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator

from spcli.reading.dates import parse_dates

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


def _as_path(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or min(value) < " "):
        raise ValueError(f"{value!r} is not a path; {BACKSLASH_ADVICE}" if value.strip() else "is empty; give a path")
    return value


Name = Annotated[str, BeforeValidator(_as_name)]
FilePath = Annotated[str, BeforeValidator(_as_path)]
Date = Annotated[datetime.date, BeforeValidator(_as_date)]
