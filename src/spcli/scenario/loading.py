"""Read a scenario file, with the files it extends."""

import os
import re
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import tomli

from spcli.errors import InputError, blaming
from spcli.scenario.file_keys import BACKSLASH_ADVICE
from spcli.scenario.merging import merged, nested
from spcli.scenario.mortality import BUILT_IN_TABLES
from spcli.scenario.schema import Scenario, Source
from spcli.scenario.sweep import CASES
from spcli.support.files import anchored, read_bytes
from spcli.support.text import decode

ScenarioSource = Scenario | str | os.PathLike[str]

MAX_SCENARIO_BYTES = 4_000_000
MAX_EXTENDS_DEPTH = 32
_PATH_KEYS = (
    "curve.path",
    "mortality.table",
    "mortality.improvement.table",
    "calibration.*.quotes",
    "stresses.*.curve.path",
)

# No-break spaces come with text copied from a page. Those in strings and comments are matched first, and kept.
_OUTSIDE_STRINGS = re.compile(r"""("[^"\n]*"|'[^'\n]*'|#.*)|[\u00a0\u202f\u3000]""")
_ADVICE = {
    r'"[^"]*\\': BACKSLASH_ADVICE,
    "^```": "remove this line, a Markdown fence",
    "[\u2018\u2019\u201c\u201d]": "replace the curly quotes with straight ones",
    r"=\s*-?\d+,\d": "write decimals with a point, and no thousands separator",
    r"=\s*-?[\d.]+\s*%": "write a decimal, such as 0.02 for 2%",
    r"=\s*\d\d?[-/.]\d\d?[-/.]\d": "write a date as year-month-day, such as 2026-10-29",
}


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a TOML scenario; `overrides` sets dotted keys as `--set` does."""
    file = Path(path)
    with blaming(str(file)):
        changes = _with_absolute_paths(nested(overrides or {}), file.parent)
        tables = _read_chain(file, chain := list[Path]())
        source = Source(file)
        source.files = tuple(chain)
        return Scenario.from_dict(merged({"name": file.stem, **tables}, changes), source)


def as_scenario(given: ScenarioSource) -> Scenario:
    """What a public function was given as its scenario, read from its file if need be."""
    if isinstance(given, Scenario):
        return given
    if isinstance(given, str | os.PathLike):
        return load(given)
    raise InputError(
        f"scenario: a {type(given).__name__} is not a scenario; give the path of a scenario file, "
        "or what spcli.load or spcli.Scenario.from_dict returns"
    )


def input_files(scenario: Scenario, policies: object = None) -> list[Path]:
    """The scenario's own files, all that it or any point of its sweep names, and the book if that is on disk."""
    names: dict[Any, None] = dict.fromkeys(
        reduce(getitem, key, tables)
        for tables in (scenario.to_dict(), *_swept(scenario.sweep))
        for key in path_keys(tables)
    )
    own = getattr(scenario.source, "files", [Path(scenario.source)] if scenario.source else [])
    book = [Path(policies)] if isinstance(policies, str | os.PathLike) else []
    return [*own, *map(scenario.located, names), *book]


def _swept(sweep: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Each swept value that can hold a path, in its tables."""
    axes = ((key, value) for key, axis in sweep.items() if key != CASES and isinstance(axis, list) for value in axis)
    cases = (change for case in sweep.get(CASES, ()) for change in case.items())
    return (nested({key: value}) for each in (axes, cases) for key, value in each if isinstance(value, str | Mapping))


def _read_chain(file: Path, chain: list[Path]) -> dict[str, Any]:
    """Each file that is read joins `chain`."""
    tables = _with_absolute_paths(_read_toml(file), file.parent)
    chain.append(file.resolve())
    parent = tables.pop("extends", None)
    if parent is None:
        return tables
    if not isinstance(parent, str):
        raise InputError('extends: give one file in quotes, such as "baseline.toml"', source=str(file))
    base = anchored(parent, file.parent)
    if not os.path.isfile(base):  # noqa: PTH113 (Path.is_file raises on names that no file can have)
        fix = BACKSLASH_ADVICE if min(parent, default=" ") < " " else "the path is relative to this file"
        raise InputError(f"extends: no file {base}; {fix}", source=str(file))
    if base.resolve() in chain:
        raise InputError(f"extends: {parent} leads back to this file; break the cycle", source=str(file))
    if len(chain) > MAX_EXTENDS_DEPTH:
        raise InputError(
            f"extends: the chain is longer than the limit of {MAX_EXTENDS_DEPTH} extended files; merge some of them"
        )
    inherited = _read_chain(base, chain)
    inherited.pop("name", None)
    return merged(inherited, tables)


def _read_toml(file: Path) -> dict[str, Any]:
    with blaming(str(file)):
        text = decode(read_bytes(file, MAX_SCENARIO_BYTES, "give a scenario file (`spcli init` writes one)")).text
        if not text.strip():
            raise InputError("the file is empty; `spcli init` writes a full example")
        try:
            return tomli.loads(_OUTSIDE_STRINGS.sub(lambda match: match[1] or " ", text))
        except tomli.TOMLDecodeError as error:
            line = text.split("\n")[error.lineno - 1]
            advice = next((f"; {advice}" for marks, advice in _ADVICE.items() if re.search(marks, line)), "")
            raise InputError(f"not valid TOML: {error}{advice}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None


def path_keys(tables: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    """The keys of `tables` that name a file."""
    for pattern in _PATH_KEYS:
        for key, value in _found(tables, pattern.split(".")):
            if isinstance(value, str) and value.strip() and min(value) >= " " and not _is_built_in(key, value):
                yield key


def _found(value: Any, pattern: list[str]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not pattern:
        yield (), value
    elif isinstance(value, Mapping):
        for name in value:
            if pattern[0] in (name, "*"):
                yield from (((name, *key), inner) for key, inner in _found(value[name], pattern[1:]))


def _is_built_in(key: tuple[str, ...], value: Any) -> bool:
    return key == ("mortality", "table") and isinstance(value, str) and value.lower() in BUILT_IN_TABLES


def _with_absolute_paths(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Anchor paths to the file that states them, before it is merged with files elsewhere."""
    for *parents, last in list(path_keys(tables)):
        table = reduce(getitem, parents, tables)
        table[last] = str(anchored(table[last], folder))
    for key, value in _found(tables, ["mortality", "table"]):
        if _is_built_in(key, value):
            tables["mortality"]["table"] = value.lower()
    return tables
