"""Lay one set of tables over another, for `extends`, `--set` and sweeps."""

from collections.abc import Mapping
from typing import Any

import tomli

from spcli.errors import InputError


def merged(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `top` laid over it, table by table; None in `top` removes a key."""
    result = dict(base)
    for key, value in top.items():
        below = result.get(key)
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping):
            result[key] = merged(_inherited(key, below, value) if isinstance(below, Mapping) else {}, value)
        else:
            result[key] = value
    return result


def _inherited(table: str, below: Mapping[str, Any], top: Mapping[str, Any]) -> Mapping[str, Any]:
    """What still applies of `below`: another kind of curve or source of mortality has other keys."""
    if table == "curve" and top.get("kind", below.get("kind")) != below.get("kind"):
        return {}
    if table == "mortality" and ("qx" in top or "table" in top):
        return {key: value for key, value in below.items() if key not in ("qx", "table")}
    return below


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`tables` with each dotted key of `changes` set."""
    return merged(tables, nested(changes))


def nested(changes: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as nested tables."""
    tables: dict[str, Any] = {}
    for dotted, value in changes.items():
        *parents, last = dotted.split(".")
        table = tables
        for parent in parents:
            below = table.get(parent, {})
            if not isinstance(below, Mapping):
                raise InputError(f"{dotted}: {parent} is also set to a single value; set one or the other")
            table[parent] = table = dict(below)
        table[last] = value
    return tables


def parse_assignment(text: str, option: str = "--set") -> tuple[str, Any]:
    """Read `dotted.key=value`. The value is TOML; words need no quotes, alone or in a list."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not value or not all(key.split(".")):
        raise InputError(f"{option} {text!r}: write dotted.key=value, such as contract.term=10")
    return key, parse_value(value)


def parse_value(text: str) -> Any:
    try:
        (value,) = tomli.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text.startswith("[") and text.endswith("]") and text.count("[") == 1:
            return [parse_value(item.strip()) for item in text[1:-1].split(",")]
        return text
    return value
