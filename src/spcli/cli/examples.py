"""`spcli examples`."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from spcli.cli.terminal import say
from spcli.errors import InputError
from spcli.storage.files import prepare_folder, replace_files
from spcli.storage.outputs import protect_inputs

_PACKAGE = Path(__file__).parents[1]
_TO_TRY = (("calibrate", "calibrate.toml"), ("price", "baseline.toml"), ("portfolio", "portfolio.toml", "book.csv"))


def examples(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to put them.")] = Path("examples"),
    force: Annotated[bool, typer.Option("--force", help="Replace files that you have changed.")] = False,
) -> None:
    """Copy out the example scenarios and their data."""
    contents = {folder / path.name: path.read_bytes() for path in sorted(_source().iterdir()) if path.is_file()}
    protect_inputs(_source().iterdir(), folder, [path.name for path in contents])
    prepare_folder(folder)
    changed = [path.name for path, content in contents.items() if path.exists() and path.read_bytes() != content]
    if changed and not force:
        raise InputError(
            f"this would replace {', '.join(changed)}; name another folder, or add --force", source=str(folder)
        )
    replace_files({path: partial(Path.write_bytes, data=content) for path, content in contents.items()})
    say(f"Wrote {len(contents)} files to {folder}. Try:")
    for command, *names in _TO_TRY:
        say("  " + shlex.join(["spcli", command, *(str(folder / name) for name in names)]))


def _source() -> Path:
    """A wheel carries the repository's configs/ inside the package; an editable install reads it in place."""
    packaged = _PACKAGE / "examples"
    return packaged if packaged.is_dir() else _PACKAGE.parents[1] / "configs"
