"""Read a scenario file, with the files it extends."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli

from spcli.errors import InputError, blaming
from spcli.scenario.market import BUILT_IN_TABLES
from spcli.scenario.merging import merged, nested
from spcli.scenario.schema import Scenario

MAX_SCENARIO_BYTES = 4_000_000
MAX_EXTENDS_DEPTH = 32


def load(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a TOML scenario; `overrides` sets dotted keys as `--set` does."""
    file = Path(path)
    with blaming(str(file)):
        changes = _with_absolute_paths(nested(overrides or {}), file.parent)
        return Scenario.from_dict(merged({"name": file.stem, **_read_chain(file, ())}, changes), str(file))


def _read_chain(file: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    tables = _with_absolute_paths(_read_toml(file), file.parent)
    parent = tables.pop("extends", None)
    if parent is None:
        return tables
    if not isinstance(parent, str):
        raise InputError('extends: give one file in quotes, such as "baseline.toml"', source=str(file))
    chain, base = (*children, file.resolve()), file.parent / parent
    if not os.path.isfile(base):  # noqa: PTH113 (Path.is_file raises on names that no file can have)
        raise InputError(f"extends: no file {base}; the path is relative to this file", source=str(file))
    if base.resolve() in chain or len(chain) > MAX_EXTENDS_DEPTH:
        raise InputError(f"extends: {parent} leads back to this file; break the cycle", source=str(file))
    inherited = _read_chain(base, chain)
    inherited.pop("name", None)
    return merged(inherited, tables)


def _read_toml(file: Path) -> dict[str, Any]:
    with blaming(str(file)):
        try:
            with file.open("rb") as stream:
                content = stream.read(MAX_SCENARIO_BYTES + 1)
        except OSError as error:
            raise InputError(f"{error.strerror}; give a scenario file (`spcli init` writes one)") from None
        if len(content) > MAX_SCENARIO_BYTES:
            raise InputError(f"over {MAX_SCENARIO_BYTES // 10**6} MB, the limit for a scenario; is it one?")
        try:
            return tomli.loads(content.decode("utf-8-sig"))
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None


def _with_absolute_paths(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Anchor paths to the file that states them, before it is merged with files elsewhere."""
    for table, key in (("curve", "path"), ("mortality", "table")):
        value = tables[table].get(key) if isinstance(tables.get(table), dict) else None
        if isinstance(value, str) and value not in BUILT_IN_TABLES:
            tables[table] = {**tables[table], key: str((folder / value).absolute())}
    return tables
