"""What went into a folder's results, and whether it was the same for all."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from spcli.errors import InputError
from spcli.report.filing.folder import Stored
from spcli.report.filing.formats import stated_keys
from spcli.scenario.schema import Scenario
from spcli.support.names import listed
from spcli.support.pages import LONGEST_TEXT, Listing, Section
from spcli.support.tables import from_rows

# The other tables only steer one command, and leave the others' results as they are.
_VALUED = ("contract", "mortality", "curve", "model", "numerics", "book")
_PATH_KEYS = {"curve.path": "curve", "mortality.table": "mortality", "mortality.improvement.table": "improvement"}
_MOST_ITEMS, _MOST_DIFFERENCES = 12, 100
_SCALE = "improvement_"


def _flattened(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def _written(value: Any) -> str:
    if isinstance(value, list) and len(value) > _MOST_ITEMS:
        return f"{_written(value[:_MOST_ITEMS])[:-1]}, ... ({len(value):,} values)]"
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _sources(inputs: Any, role: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each file or built-in table that a result records, with what it was used for."""
    if isinstance(inputs, list):
        for each in inputs:
            yield from _sources(each, role) if isinstance(each, Mapping) else ()
    elif isinstance(inputs, Mapping):
        plain = {key: value for key, value in inputs.items() if isinstance(value, str | int | float)}
        if "sha256" in plain or "source" in plain:
            yield role.removesuffix(" used"), {key: value for key, value in plain.items() if not key.startswith(_SCALE)}
            if scale := {key.removeprefix(_SCALE): value for key, value in plain.items() if key.startswith(_SCALE)}:
                yield "improvement", scale
        for key, value in inputs.items():
            yield from _sources(value, f"{role} {key.replace('_', ' ')}".strip())


def _keys(stored: Stored, results: Mapping[str, Stored]) -> dict[str, Any]:
    """Its scenario by dotted key, with today's defaults for keys that an older version lacked, and its files' hashes.

    A calibration counts as the scenario that it gave, which is what later commands were run on.
    """
    tables = stored.metadata.get("scenario", {})
    fitted = {}
    if stored.command == "calibrate" and "parameters" in results:
        parameters = results["parameters"].columns()
        fitted = dict(zip(parameters["key"], parameters["value"], strict=True))
    with suppress(InputError):
        tables = Scenario.from_dict(tables).updated(fitted).to_dict()
    keys = {key: value for key, value in (_flattened(tables) | fitted).items() if key.partition(".")[0] in _VALUED}
    sources = _sources(stored.metadata.get("inputs", {}))
    hashes = {role: source["sha256"] for role, source in sources if "sha256" in source}
    # The same file may have been moved, and another may have taken its name.
    keys = {key: value for key, value in keys.items() if _PATH_KEYS.get(key) not in hashes}
    return keys | {f"{role} (SHA-256)": digest for role, digest in hashes.items()}


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-9)
    return bool(first == second)


def _runs(results: Mapping[str, Stored]) -> dict[str, Stored]:
    """One file for each command, unless its files come from different runs of it."""
    runs: dict[str, Stored] = {}
    for stored in results.values():
        first = runs.setdefault(stored.command, stored)
        if any(first.metadata.get(part) != stored.metadata.get(part) for part in ("scenario", "inputs")):
            runs[stored.path.name] = stored
    return runs


def _bears_on(key: str, stored: Stored, own_keys: Mapping[str, Any]) -> bool:
    """A calibration knows no contract, and only some commands read a book or quotes."""
    table = re.split("[. ]", key)[0]
    if table not in (*_VALUED, *_PATH_KEYS.values()):
        return key in own_keys
    if stored.command == "calibrate":
        return table in ("curve", "model")
    return table != "book" or "policies" in stored.metadata.get("inputs", {})


def differences(results: Mapping[str, Stored]) -> dict[str, dict[str, Any]]:
    """Each run's value of the keys and files in which runs differ."""
    runs = _runs(results)
    keys = {run: _keys(stored, results) for run, stored in runs.items()}
    differing = {}
    for key in dict.fromkeys(key for own in keys.values() for key in own):
        values = {run: own.get(key) for run, own in keys.items() if _bears_on(key, runs[run], own)}
        first, *others = values.values() or [None]
        if not all(_same(first, other) for other in others):
            differing[key] = values
    return differing


def mixing_alarms(results: Mapping[str, Stored], differing: Mapping[str, Any]) -> list[str]:
    alarms = []
    if differing:
        alarms.append(
            f"This folder mixes results of different scenarios: they differ in {listed(differing, 6)}. "
            "Their figures may not be comparable; Inputs lists the differences."
        )
    strays = [run for run, stored in _runs(results).items() if run != stored.command]
    return alarms + [f"{name} is not from the same run as its command's other files." for name in strays]


def inputs_section(results: Mapping[str, Stored], differing: Mapping[str, Mapping[str, Any]]) -> Section:
    runs, items = _runs(results), []
    if differing:
        keys = list(differing)[:_MOST_DIFFERENCES]
        alike: dict[tuple[str, ...], list[str]] = {}
        for run in runs:
            values = (_written(differing[key][run]) if run in differing[key] else "" for key in keys)
            alike.setdefault(tuple(values), []).append(run)
        columns = {", ".join(names): list(values) for values, names in alike.items()}
        items.append(Listing("Where the scenarios differ", {"key": keys, **columns}))
    items.append(_sources_read(runs))
    items.append(_scenarios(runs))
    files = [
        {
            "file": each.path.name,
            "rows": each.row_count,
            "spcli": each.metadata.get("package_version"),
            "SHA-256": each.sha256,
        }
        for each in results.values()
    ]
    return Section("Inputs", [*items, Listing("Result files", from_rows(files), {"rows": ",.0f"})])


def _used_by(users: Mapping[Any, list[str]], runs: Mapping[str, Stored]) -> Iterator[tuple[Any, str]]:
    for key, names in users.items():
        yield key, "all" if set(names) == set(runs) else ", ".join(dict.fromkeys(names))


def _sources_read(runs: Mapping[str, Stored]) -> Listing:
    users: dict[tuple[str, str, str], list[str]] = {}
    for run, stored in runs.items():
        for role, source in _sources(stored.metadata.get("inputs", {})):
            named = [str(source[key]) for key in ("path", "source") if key in source]
            details = [f"{key} {value}" for key, value in source.items() if key not in ("path", "source", "sha256")]
            users.setdefault((role, "; ".join(named + details), source.get("sha256", "")), []).append(run)
    rows = [
        {"input": role, "used by": used_by, "what was read": what, "SHA-256": digest}
        for (role, what, digest), used_by in _used_by(users, runs)
    ]
    columns = from_rows(sorted(rows, key=lambda row: row["input"])[:_MOST_DIFFERENCES])
    return Listing("Data", {name: values for name, values in columns.items() if any(values)})


def _scenarios(runs: Mapping[str, Stored]) -> Listing:
    """As it was stored, a table to a row."""
    users: dict[tuple[str, str], list[str]] = {}
    for run, stored in runs.items():
        for table, keys in stored.metadata.get("scenario", {}).items():
            if isinstance(keys, Mapping) and (_bears_on(table, stored, {}) or _steers(table, stored.command)):
                if table == "stresses":
                    keys = {name: stated_keys(stress) for name, stress in keys.items()}
                for line in _lines([f"{key} = {_written(value)}" for key, value in _flattened(keys).items()]):
                    users.setdefault((table, line), []).append(run)
    order = list(dict.fromkeys(table for table, _ in users))
    rows = [{"table": table, "used by": used_by, "keys": line} for (table, line), used_by in _used_by(users, runs)]
    return Listing("Scenario", from_rows(sorted(rows, key=lambda row: order.index(row["table"]))))


def _steers(table: str, command: str) -> bool:
    return command == {"stresses": "portfolio", "validation": "validate", "calibration": "calibrate"}.get(table, table)


def _lines(assignments: list[str]) -> list[str]:
    """Joined, but never into more than a cell shows."""
    lines: list[str] = []
    for assignment in assignments:
        if lines and len(lines[-1]) + len(assignment) + 2 <= LONGEST_TEXT:
            lines[-1] += f", {assignment}"
        else:
            lines.append(assignment)
    return lines
