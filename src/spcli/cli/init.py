"""`spcli init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from spcli.cli.terminal import say
from spcli.errors import InputError
from spcli.storage.files import replace_files, unwritable


def init(
    path: Annotated[Path, typer.Argument(help="The file to write, or a folder for it.")] = Path("baseline.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
) -> None:
    """Write a commented scenario to start from: the paper's baseline."""
    try:
        target = path / "baseline.toml" if path.is_dir() else path
        if target.exists() and not force:
            raise InputError("exists already; name another file, or add --force to replace it", source=str(target))
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None
    template = (files("spcli") / "baseline.toml").read_bytes()
    replace_files({target: lambda draft: draft.write_bytes(template)})
    say(f"Wrote {target}. Next: spcli price {target}")
