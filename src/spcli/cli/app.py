"""The `spcli` command and its exit status: 0 done, 1 something failed, 2 bad input, 130 interrupted."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from spcli.cli.check import check
from spcli.cli.greeks import greeks
from spcli.cli.hedge import hedge
from spcli.cli.init import init
from spcli.cli.portfolio import portfolio
from spcli.cli.price import price
from spcli.cli.reproduce import reproduce
from spcli.cli.surrender import surrender
from spcli.cli.sweep import sweep
from spcli.cli.terminal import say
from spcli.cli.validate import validate
from spcli.errors import InputError
from spcli.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for command in (init, check, price, validate, sweep, greeks, surrender, hedge, portfolio, reproduce):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"spcli {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Price and hedge surrenderable equity-linked life insurance under Heston-CIR++."""


def main() -> None:
    # The engines bring their own threads; BLAS's would only spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the numerical libraries makes many objects and no garbage; collecting then costs a fifth of it.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="spcli")
    except InputError as error:
        say(f"error: {error}")
        sys.exit(2)
    except MemoryError:
        say("error: out of memory; close other programs, or use a smaller grid or fewer paths")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
