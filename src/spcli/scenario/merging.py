"""Lay one set of tables over another, for `extends`, `--set` and sweeps."""

import os
from collections.abc import Mapping
from typing import Any

import tomli

from spcli.errors import InputError

_SOURCES_OF_MORTALITY = ("table", "qx", "qx_by_age")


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
    if "fitted" in top and "fitted" in below:  # the record of another calibration
        return {}
    if table == "mortality" and not top.keys().isdisjoint(_SOURCES_OF_MORTALITY):
        return {key: value for key, value in below.items() if key not in _SOURCES_OF_MORTALITY}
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
    return dict(plain(tables))


def plain(value: Any, key: str = "") -> Any:
    """A copy in which numpy's and pandas' values and paths are those that TOML could hold. `key` is the dotted key."""
    if isinstance(value, Mapping):
        tables = {
            name.item() if hasattr(name, "item") else name: plain(inner, f"{key}.{name}".lstrip("."))
            for name, inner in value.items()
        }
        if _is_curve(key) and _is_series(value.get("rates")):
            return {"kind": "zero", "maturities": value["rates"].index.tolist()} | tables
        return tables
    if _is_series(value):
        return _from_series(value, key)
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _is_series(value: Any) -> bool:
    return hasattr(value, "tolist") and hasattr(getattr(value, "index", None), "tolist")


def _is_curve(key: str) -> bool:
    return key == "curve" or (key.startswith("stresses.") and key.endswith(".curve"))


def _from_series(series: Any, key: str) -> Any:
    """The index of a curve holds its maturities, and that of a life table its ages."""
    index, values = series.index.tolist(), series.tolist()
    if _is_curve(key):
        return {"kind": "zero", "maturities": index, "rates": values}
    if key == "mortality":
        return {"qx_by_age": dict(zip(index, values, strict=True))}
    if key == "mortality.qx" and index[:1] not in ([0], [1], []):
        raise InputError("mortality.qx is by policy year, but this Series starts at an age; give it as qx_by_age")
    if key.startswith("mortality.") and key != "mortality.qx":
        return dict(zip(index, values, strict=True))
    return values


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
