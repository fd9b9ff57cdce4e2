"""A spreadsheet's stored values as the text that its cells show."""

import re
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from functools import cache

from spcli.reading.sheet import StoredNumber

# A percent sign in quotes or brackets, escaped, or used for padding (_%) or filling does not multiply by 100.
_DECORATION = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')


def cell_text(value: object, number_format: str) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return StoredNumber(_writer(number_format)(value))


@cache
def _writer(number_format: str) -> Callable[[float], str]:
    if "%" in _DECORATION.sub("", number_format):
        return lambda value: f"{Decimal(repr(value)).scaleb(2):f}%"
    # An identifier shown as 00042 is stored as 42.
    digits = len(number_format) if set(number_format) == {"0"} else 1
    return lambda value: f"{int(value):0{digits}d}" if value % 1 == 0 and abs(value) < 1e18 else repr(value)
