"""`spcli report`."""

from pathlib import Path
from typing import Annotated

import typer

from spcli.cli.options import Quiet
from spcli.cli.terminal import say


def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where commands wrote results.", show_default=False)],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write this, not FOLDER/report.html.")
    ] = None,
    quiet: Quiet = False,
) -> None:
    """Write one HTML page from a folder's results. Values nothing anew."""
    from spcli.report.filing.page import write_report

    written = write_report(folder, output)
    for warning in written.warnings:
        say(f"warning: {warning}")
    if not quiet:
        say(f"Wrote {written.path}")
    if not written.complete:
        raise typer.Exit(1)
