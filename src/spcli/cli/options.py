"""The arguments that every command shares."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"


Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="A TOML scenario.", show_default=False)]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="Write here, not to outputs/<name>/.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted scenario key; repeatable."),
]
Formatted = Annotated[Format, typer.Option("--format", help="How to print the results.")]
Threads = Annotated[int | None, typer.Option(min=1, max=256, metavar="N", help="Cores to use; all by default.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="No progress or notices; results and warnings stay.")]
Figures = Annotated[FigureFormat, typer.Option("--figure-format", help="The file type of figures.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The worksheet that holds the policies.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler, not on local cores."),
]
SchedulerTimeout = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Give up after this long with no usable worker; 60 by default."),
]
