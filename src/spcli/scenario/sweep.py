"""The `[sweep]` table: dotted keys with their values, and named cases."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from spcli.scenario.messages import suggestion

MAX_POINTS = 1_000_000
CASES = "cases"
SWEEPABLE = ("contract", "mortality", "curve", "model", "numerics")
_RANGE_KEYS = {"from", "to", "points"}


def checked_sweep(table: Any, known: list[str]) -> dict[str, Any]:
    """The table with every key dotted. Ranges stay ranges, so that a huge one costs nothing to refuse."""
    if not isinstance(table, Mapping):
        raise ValueError('write a table, such as [sweep] with "contract.issue_age" = [40, 50, 60]')
    grid = dict(_flattened({key: value for key, value in table.items() if key != CASES}))
    problems = [
        problem for key, values in grid.items() if (problem := _key_problem(key, known) or _axis_problem(key, values))
    ]
    cases = table.get(CASES, [])
    if not isinstance(cases, list | tuple) or not all(isinstance(case, Mapping) for case in cases):
        raise ValueError("cases must be a list of tables; start each with [[sweep.cases]]")
    cases, names = [dict(_flattened(case)) for case in cases], set()
    for number, case in enumerate(cases, 1):
        if not isinstance(name := case.get("name"), str) or name in names:
            problems.append(f"case {number} needs a name of its own, in quotes")
        names.add(str(name))
        for key in case.keys() - {"name"}:
            clash = f"{key} is also in the grid; set it in one place" if key in grid else None
            if problem := _key_problem(key, known) or clash or _finite_problem(key, case[key]):
                problems.append(f"case {number}: {problem}")
    if problems:
        raise ValueError("\n    ".join(problems))
    checked = grid | ({CASES: cases} if cases else {})
    if (count := point_count(checked)) > MAX_POINTS:
        raise ValueError(f"the grid has {count:,} points, over the limit of {MAX_POINTS:,}; split it or thin it")
    return checked


def point_count(sweep: Mapping[str, Any]) -> int:
    return math.prod(values["points"] if isinstance(values, Mapping) else len(values) for values in sweep.values())


def axis_values(values: Any) -> list[Any]:
    """A range is evenly spaced, both ends included; it gives whole numbers if its ends and its step are whole."""
    if not isinstance(values, Mapping):
        return list(values)
    start, span, steps = values["from"], values["to"] - values["from"], values["points"] - 1
    if isinstance(span, int) and span % steps == 0:
        return [start + index * (span // steps) for index in range(steps + 1)]
    digits = 12 - math.floor(math.log10(max(abs(start), abs(span), 1e-200)))
    return [round(start + span * index / steps, digits) + 0.0 for index in range(steps + 1)]


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads an unquoted dotted key as nested tables."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not _RANGE_KEYS & value.keys():
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _key_problem(key: str, known: list[str]) -> str | None:
    if key not in known:
        return f"{key} is an unknown key; {suggestion(key, known)}"
    if key.partition(".")[0] not in SWEEPABLE:
        return f"{key} does not change a price; sweep keys of {', '.join(SWEEPABLE)}"
    return None


def _axis_problem(key: str, values: Any) -> str | None:
    if isinstance(values, Mapping):
        numbers = values.keys() == _RANGE_KEYS and all(type(number) in (int, float) for number in values.values())
        if not numbers or not isinstance(values["points"], int) or values["points"] < 2:
            return f"{key}: write a range as {{ from = 0.1, to = 0.3, points = 5 }}, with 2 or more points"
    elif not isinstance(values, list | tuple) or not values:
        return f"{key}: give a list with at least one value, or a range {{ from, to, points }}"
    return _finite_problem(key, values)


def _finite_problem(key: str, value: Any) -> str | None:
    if isinstance(value, Mapping | list | tuple):
        items = value.values() if isinstance(value, Mapping) else value
        return next(filter(None, (_finite_problem(key, item) for item in items)), None)
    return (
        f"{key}: {value} is not valid; use finite numbers"
        if isinstance(value, float) and not abs(value) < 1e300
        else None
    )
