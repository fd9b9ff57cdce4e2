"""Write output files whole or not at all."""

import os
import tempfile
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path

from spcli.errors import InputError

Writer = Callable[[Path], object]


def prepare_folder(folder: Path) -> Path:
    """Make the folder and prove it writable, so that a long run does not fail at its end."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise unwritable(folder, error) from None
    return folder


def unwritable(path: Path, error: OSError) -> InputError:
    reason = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"cannot write here ({reason}); make room, or choose another --output", source=str(path))


def replace_files(writers: Mapping[Path, Writer]) -> None:
    """Write each file as a hidden sibling, and move them into place only once all are complete."""
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}{path.suffix}") for path in writers}
    try:
        for path, write in writers.items():
            write(drafts[path])
            with drafts[path].open("r+b") as draft:
                os.fsync(draft.fileno())
        for path, complete in drafts.items():
            complete.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        for leftover in drafts.values():
            leftover.unlink(missing_ok=True)
