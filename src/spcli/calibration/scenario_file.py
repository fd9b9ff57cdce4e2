"""calibrated.toml: the user's scenario with the fitted model."""

import os
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

import tomli_w

from spcli.scenario.loading import path_keys
from spcli.scenario.merging import with_changes
from spcli.scenario.schema import Scenario

_HEADING = "# Written by `spcli calibrate`. parameters.parquet has the standard errors of the fitted [model].\n\n"


def scenario_text(given: Scenario, fitted: Mapping[str, float], folder: Path) -> str:
    """Whole, with no `extends`, and with paths that work from `folder`. Keys that were left out stay out."""
    stated = given.model_dump(mode="json", exclude_none=True, exclude_unset=True, by_alias=True)
    tables = with_changes(stated, fitted)
    for *parents, last in list(path_keys(tables)):
        table: dict[str, Any] = reduce(getitem, parents, tables)
        table[last] = _from_folder(given.located(table[last]), folder)
    return _HEADING + tomli_w.dumps(tables)


def _from_folder(path: Path, folder: Path) -> str:
    """Relative where the two share a folder, so that they can move together."""
    target, start = path.parent.resolve() / path.name, folder.resolve()
    if target.parts[:2] != start.parts[:2]:
        return target.as_posix()
    return Path(os.path.relpath(target, start)).as_posix()
