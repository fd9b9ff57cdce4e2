"""The frame around every command: read the scenario, run, write the files, print."""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from spcli.cli.options import Format
from spcli.cli.terminal import listening, say
from spcli.errors import blaming
from spcli.storage.files import prepare_folder
from spcli.storage.outputs import OUTPUTS, WORKING_FILES, protect_inputs
from spcli.support.machine import using_threads
from spcli.support.progress import Progress
from spcli.support.tables import Columns

if TYPE_CHECKING:
    from spcli.market.loading import Market
    from spcli.report.console import View
    from spcli.scenario.schema import Scenario
    from spcli.storage.result import Result


def read_scenario(config: Path, assignments: Sequence[str] | None) -> "Scenario":
    from spcli.scenario.loading import load
    from spcli.scenario.merging import parse_assignment

    return load(config, dict(map(parse_assignment, assignments or ())))


@dataclass(frozen=True)
class Job:
    scenario: "Scenario"
    market: "Market"
    folder: Path
    output_format: Format
    threads: int | None
    quiet: bool
    is_priced: bool = False
    """Whether the scenario is valued as it stands, so that its market's notes hold for the run."""
    said: set[str] = field(default_factory=set)

    def announce(self, warnings: Iterable[str], notes: Collection[str] = ()) -> None:
        """Each is said once, so that what was understood can come before the work."""
        for warning in warnings:
            if warning not in self.said:
                self.said.add(warning)
                say(f"{'note' if warning in notes or warning in self.market.notes else 'warning'}: {warning}")

    @contextmanager
    def running(self, command: str, policies: Path | None = None) -> Iterator[Progress]:
        from spcli.scenario.loading import input_files

        protect_inputs(input_files(self.scenario, policies), self.folder, [*OUTPUTS[command].names, *WORKING_FILES])
        prepare_folder(self.folder)
        self.announce(self.market.notes if self.is_priced else ())
        with using_threads(self.threads), blaming(self.scenario.source), listening(self.quiet) as progress:
            yield progress

    def save(self, result: "Result", figure_format: str | None = "png") -> None:
        paths = result.save(self.folder, figure_format=figure_format)
        if not self.quiet:
            say(f"Wrote {', '.join(path.name for path in paths)} to {self.folder}")

    def report(self, columns: Columns, views: Sequence["View"], warnings: Iterable[str]) -> None:
        self.announce(warnings)
        show(self.output_format, columns, views)


def show(output_format: Format, columns: Columns, views: Sequence["View"]) -> None:
    """People get the `views`; JSON and CSV hold the `columns`."""
    from spcli.report.console import print_views, write_csv, write_json

    if output_format is Format.table:
        print_views(views, sys.stdout)
    else:
        (write_json if output_format is Format.json else write_csv)(columns, sys.stdout)


def open_job(
    scenario: "Scenario",
    output: Path | None,
    output_format: Format,
    threads: int | None,
    quiet: bool,
    priced: bool = True,
) -> Job:
    """Read the scenario's files and, if it is `priced` as it stands, refuse it before any engine is loaded."""
    from spcli.engines.selection import check_size
    from spcli.market.loading import load_common_market, load_market
    from spcli.problem import resolve

    market = load_market(scenario) if priced else load_common_market(scenario)
    if priced:
        with blaming(scenario.source):
            check_size(resolve(scenario, market))
    return Job(scenario, market, output or Path("outputs") / scenario.name, output_format, threads, quiet, priced)
