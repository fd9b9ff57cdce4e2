"""Open market files once, however many scenarios ask for them."""

from functools import lru_cache
from pathlib import Path
from typing import Any

from spcli.errors import InputError
from spcli.reading.document import Document
from spcli.reading.files import Version, current_version

MAX_FILE_BYTES = 50_000_000


def version_of(path: Path, key: str, other_choices: str = "") -> Version:
    version = current_version(path, MAX_FILE_BYTES)
    if version is None:
        raise InputError(f"{key}: no file {path}; give a path relative to the scenario's file{other_choices}")
    return version


@lru_cache(maxsize=4)
def opened(version: Version) -> Document:
    return Document(Path(version.path), MAX_FILE_BYTES)


def identity(document: Document, layout: str, sheet: str | None, **details: Any) -> dict[str, Any]:
    """What results record of any file, then those `details` that are known."""
    known = {"source": layout, "path": document.path, "sha256": document.sha256, "encoding": document.encoding}
    return {key: value for key, value in {**known, "sheet": sheet, **details}.items() if value is not None}
