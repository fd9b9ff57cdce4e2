"""Write output files whole or not at all."""

import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from spcli.errors import InputError
from spcli.storage.outputs import DRAFT_PREFIX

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
    return InputError(f"cannot write here ({reason}); make room, or choose another folder", source=str(path))


def replace_files(writers: Mapping[Path, Writer]) -> None:
    """Write each file as a hidden sibling, and move them into place only once all are complete."""
    drafts = {path: path.with_name(f"{DRAFT_PREFIX}{uuid.uuid4().hex}{path.suffix}") for path in writers}
    with ExitStack() as stack:
        for folder in {path.parent for path in writers}:
            stack.enter_context(_drafting_in(folder))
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
                with suppress(OSError):
                    leftover.unlink()


@contextmanager
def _drafting_in(folder: Path) -> Iterator[None]:
    """Clear away a killed run's drafts. Writers share a lock on the folder, so a live one's are left alone."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                with suppress(OSError):
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    for draft in folder.glob(f"{DRAFT_PREFIX}*"):
                        draft.unlink()
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield
