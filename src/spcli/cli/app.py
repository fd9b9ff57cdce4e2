"""The `spcli` command. Exit status: 0 done, 1 something failed, 2 bad input, 128 + n ended by signal n."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from spcli.cli.calibrate import calibrate
from spcli.cli.cashflows import cashflows
from spcli.cli.check import check
from spcli.cli.examples import examples
from spcli.cli.greeks import greeks
from spcli.cli.hedge import hedge
from spcli.cli.init import init
from spcli.cli.portfolio import portfolio
from spcli.cli.price import price
from spcli.cli.report import report
from spcli.cli.reproduce import reproduce
from spcli.cli.signals import orderly_signals
from spcli.cli.streams import OutputError, guarded_streams
from spcli.cli.surrender import surrender
from spcli.cli.sweep import sweep
from spcli.cli.terminal import say
from spcli.cli.validate import validate
from spcli.errors import InputError
from spcli.version import __version__

TRACEBACK_VARIABLE = "SPCLI_TRACEBACK"

COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up": (init, examples, check, calibrate),
    "Value": (price, portfolio, cashflows, sweep),
    "Measure risk": (greeks, surrender, hedge),
    "Show the evidence": (validate, report, reproduce),
}


class _Grouped(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            raise typer.Exit(130) from None  # an older typer would make it 1

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Each command with its whole first sentence, under what the user is doing."""
        width = max(map(len, self.commands))
        for title, commands in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl([(command.__name__.ljust(width), _summary(command)) for command in commands])


def _summary(command: Callable[..., None]) -> str:
    return " ".join((command.__doc__ or "").split()).partition(". ")[0].removesuffix(".") + "."


app = typer.Typer(
    cls=_Grouped,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 120},
    epilog="Start with `spcli init` or `spcli examples`. `spcli COMMAND --help` gives a command's options.",
)

for group in COMMANDS.values():
    for command in group:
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
    with guarded_streams(), orderly_signals():
        try:
            try:
                app(prog_name="spcli")
            finally:
                sys.stdout.flush()
        except KeyboardInterrupt:
            sys.exit(130)
        except Exception as error:
            sys.exit(_explain(error))


def _explain(error: Exception) -> int:
    """Say what went wrong, and return the exit status."""
    if isinstance(error, InputError):
        say(*f"error: {error}".split("\n"))
        return 2
    if isinstance(error, OutputError):
        if error.reader_left:
            return 141  # as any tool ends under `| head`
        say(f"error: cannot write to standard output ({error}); the files already written are kept")
    elif os.environ.get(TRACEBACK_VARIABLE, "0") not in ("", "0"):
        import traceback

        traceback.print_exception(error)
    elif isinstance(error, MemoryError):
        say("error: out of memory; close other programs, or use a smaller grid or fewer paths")
    else:
        cause = "the system refused" if isinstance(error, OSError) else f"unexpected {type(error).__name__}"
        detail = str(error).strip().partition("\n")[0]
        say(f"error: {cause}: {detail}; run again with {TRACEBACK_VARIABLE}=1 for the traceback")
    return 1
