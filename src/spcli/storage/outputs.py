"""The files that each command writes, and the refusal to write any of them over a file that was read."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from spcli.errors import InputError

FIGURE_FORMATS = ("png", "svg")
REPORT_NAME = "report.html"
STORE_NAME = ".finished.sqlite"
LOCK_NAME = ".lock"
DRAFT_PREFIX = ".spcli-draft-"
# SQLite keeps its logs beside the store.
WORKING_FILES = (LOCK_NAME, *(STORE_NAME + log for log in ("", "-wal", "-shm", "-journal")))
# What is so named in a folder of Parquet files is no part of its table.
_BOOKKEEPING = (".", "_")


class Outputs(NamedTuple):
    tables: Mapping[str, tuple[str, ...]]
    """By stem, with the columns that the report relies on."""
    figures: tuple[str, ...] = ()
    others: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        figures = (f"{stem}.{extension}" for stem in self.figures for extension in FIGURE_FORMATS)
        return [*(f"{stem}.parquet" for stem in self.tables), *figures, *self.others]


OUTPUTS = {
    "calibrate": Outputs(
        {
            "parameters": ("key", "value"),
            "calibration": ("market", "expiry", "market_vol", "model_vol", "used", "reason"),
        },
        ("smiles", "swaptions"),
        ("calibrated.toml",),
    ),
    "price": Outputs({"premiums": ("surrender", "premium", "net_value"), "diagnostics": (), "steps": ()}),
    "portfolio": Outputs(
        {
            "totals": ("policies", "failed", "value"),
            "portfolio": ("policy_id", "value", "status", "error"),
            "stresses": (),
            "self_check": (),
        }
    ),
    "cashflows": Outputs(
        {
            "cashflows": ("surrender", "year", "premiums", "pv_net"),
            "reconciliation": ("surrender", "value", "pv_net", "pv_net_standard_error"),
        }
    ),
    "validate": Outputs({"validation": ("surrender", "check", "engine_value", "estimate", "status", "passed")}),
    "greeks": Outputs({"greeks": (), "key_rates": ()}),
    "surrender": Outputs({"outcomes": (), "timing": (), "boundaries": ()}, ("regions", "timing")),
    "hedge": Outputs({"hedging": (), "hedging_all": ()}, ("hedging",)),
    "sweep": Outputs({"sweep": ("status", "error")}, ("sweep",)),
    "reproduce": Outputs(
        {"reproduction": ("table", "status")}, ("figure1", "figure2", "figure3", "figure4"), (REPORT_NAME,)
    ),
}
"""By command. This is the only list: a result can save no other file, and the report looks for these."""


def protect_inputs(inputs: Iterable[Path], folder: Path, names: Iterable[str], choice: str = "folder") -> None:
    """Refuse to write `names` in `folder` if that would change an input: a file, or a folder of Parquet files.

    Files are compared as the system knows them, so links and other spellings make no difference.
    """
    real = _real(folder)
    drafts = [path.name for path in real.glob(f"{DRAFT_PREFIX}*")] if _identity(real) else []
    existing = {identity: name for name in (*names, *drafts) if (identity := _identity(real / name))}
    fix = f"choose another output {choice}"
    for given in inputs:
        is_folder = os.path.isdir(given)  # noqa: PTH112 (Path.is_dir raises on names that no file can have)
        if is_folder and choice == "folder" and _lies_in(real, given):
            raise InputError(
                f"every file in this folder is read as an input, so results cannot go to {folder}; {fix}, outside it",
                source=str(given),
            )
        for path in (given, *(_parts(given) if is_folder and existing else ())):
            if (identity := _identity(path)) in existing:
                raise InputError(
                    f"this input is also the output {folder / existing[identity]}, and would be written over; "
                    f"{fix}, or read a copy kept elsewhere",
                    source=str(path),
                )


def _real(path: Path) -> Path:
    try:
        return Path(os.path.realpath(path))
    except ValueError:
        return path


def _identity(path: Path) -> object:
    """None if there is no such file. Some network disks number no files, and there the name must do."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(_real(path))


def _lies_in(folder: Path, table: Path) -> bool:
    for step in (folder, *folder.parents):
        if _identity(step) == _identity(table):
            return True
        if step.name.startswith(_BOOKKEEPING):
            break
    return False


def _parts(table: Path) -> Iterator[Path]:
    for path in table.rglob("*"):
        if not any(step.startswith(_BOOKKEEPING) for step in path.relative_to(table).parts):
            yield path
