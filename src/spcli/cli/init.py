"""`spcli init`."""

from pathlib import Path
from typing import Annotated

import typer

from spcli.cli.terminal import say
from spcli.errors import InputError
from spcli.scenario.products import BASELINE, CHOICES, product_named, template
from spcli.storage.files import replace_files, unwritable


def init(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="The file to write, or a folder for it.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
    product: Annotated[str, typer.Option(metavar="NAME", help=f"One of {CHOICES}.")] = BASELINE,
) -> None:
    """Write a commented scenario to start from."""
    product = product_named(product)
    try:
        target = path / f"{'baseline' if product == BASELINE else product}.toml" if path.is_dir() else path
        if target.exists() and not force:
            raise InputError("exists already; name another file, or add --force to replace it", source=str(target))
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(path, error) from None
    replace_files({target: lambda draft: draft.write_bytes(template(product).encode())})
    say(f"Wrote {target}. Next: spcli price {target}")
