"""Progress, notices and warnings, on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from spcli.errors import one_line
from spcli.support.progress import Progress, silent


def say(*lines: str) -> None:
    """A line break within a line is in a user's text, and is spelt out like any control code."""
    print(*map(one_line, lines), sep="\n", file=sys.stderr)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def listening(quiet: bool) -> Iterator[Progress]:
    """Print the package's log, and on a terminal show a progress bar."""
    logger, handler = logging.getLogger("spcli"), _Notices()
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        if quiet or not sys.stderr.isatty():
            yield silent
        else:
            with _progress_bar() as progress:
                yield progress
    finally:
        logger.removeHandler(handler)


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    from rich import progress as rich_progress
    from rich.console import Console

    columns = (
        rich_progress.TextColumn("{task.description}", markup=False),
        rich_progress.BarColumn(),
        rich_progress.MofNCompleteColumn(),
        rich_progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True, soft_wrap=True)
    with rich_progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)

        def update(label: str, done: int, total: int) -> None:
            shown, label = bar.tasks[0], one_line(label)
            if label != shown.description or done < shown.completed:
                # Starting from `done` keeps work resumed from disk out of the estimate of time left.
                bar.reset(task, description=label, total=total, completed=done)
            bar.update(task, completed=done, total=total)

        yield update
