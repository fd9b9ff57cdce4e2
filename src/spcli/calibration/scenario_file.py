"""calibrated.toml: the user's scenario with the fitted model."""

import os
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import tomli_w

from spcli.scenario.loading import path_keys
from spcli.scenario.merging import nested, with_changes
from spcli.scenario.schema import Scenario
from spcli.scenario.sweep import CASES

_HEADING = (
    "# Written by `spcli calibrate`. parameters.parquet has the standard errors of the fitted [model].\n"
    "# [calibrated] records the fit, for later commands to warn from. It changes no value.\n\n"
)


def scenario_text(given: Scenario, fitted: Mapping[str, Any], folder: Path) -> str:
    """Whole, with no `extends`, and with paths that work from `folder`. Keys that were left out stay out."""
    stated = given.model_dump(mode="json", exclude_none=True, exclude_unset=True, by_alias=True)
    tables = _moved(with_changes(stated, fitted), given, folder)

    def swept(key: str, value: Any) -> Any:
        return reduce(getitem, key.split("."), _moved(nested({key: value}), given, folder))

    for key, values in tables.get("sweep", {}).items():
        if key == CASES:
            values[:] = [{name: swept(name, value) for name, value in case.items()} for case in values]
        elif isinstance(values, list):
            values[:] = [swept(key, value) for value in values]
    return _HEADING + tomli_w.dumps(tables)


def _moved(tables: dict[str, Any], given: Scenario, folder: Path) -> dict[str, Any]:
    for *parents, last in list(path_keys(tables)):
        table: dict[str, Any] = reduce(getitem, parents, tables)
        table[last] = _from_folder(given.located(table[last]), folder)
    return tables


def _from_folder(path: Path, folder: Path) -> str:
    """Relative where the two share a folder, so that they can move together."""
    target, start = path.parent.resolve() / path.name, folder.resolve()
    if target.parts[:2] != start.parts[:2]:
        return target.as_posix()
    return Path(os.path.relpath(target, start)).as_posix()
