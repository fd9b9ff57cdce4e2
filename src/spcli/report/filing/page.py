"""Put a folder's page together, and write it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from spcli.errors import InputError
from spcli.reading.names import listed
from spcli.report.filing import evidence, origins, valuations
from spcli.report.filing.folder import Folder, Stored, read_folder
from spcli.storage.files import Writer, prepare_folder, replace_files
from spcli.studies.reproduction.presentation import PAGE_TITLE
from spcli.support.pages import Listing, Section, render_page
from spcli.support.tables import from_rows
from spcli.version import __version__

REPORT_NAME = "report.html"
MOST_WARNINGS = 100
_REPRODUCTION_PAGE = "reproduction.html"
_STEPS = (
    valuations.add_price,
    valuations.add_book,
    valuations.add_cashflows,
    valuations.add_stresses,
    evidence.add_calibration,
    evidence.add_validation,
    evidence.add_studies,
    evidence.add_sweep,
    evidence.add_reproduction,
    evidence.add_others,
)


@dataclass(frozen=True)
class Report:
    path: Path
    warnings: tuple[str, ...]
    """What the page frames at its top: mixed scenarios, failed rows and checks, files that could not be read."""
    complete: bool
    """False if a result file could not be read, and is left out."""


def write_report(folder: str | os.PathLike[str], output: str | os.PathLike[str] | None = None) -> Report:
    """Write one self-contained HTML page from the results in `folder`: its report.html, or the file `output`."""
    path = Path(folder) / REPORT_NAME if output is None else Path(output)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is one HTML file; give a name such as {path / REPORT_NAME}", source=str(path))
    contents = read_folder(Path(folder))
    page, alarms = _page(contents)
    writers: dict[Path, Writer] = {path: partial(Path.write_bytes, data=page.encode(errors="replace"))}
    # `reproduce` writes a page of the same name, with timings that no Parquet file holds.
    if path.is_file() and f"<h1>{PAGE_TITLE}</h1>".encode() in (earlier := path.read_bytes()):
        writers[path.with_name(_REPRODUCTION_PAGE)] = partial(Path.write_bytes, data=earlier)
    prepare_folder(path.parent)
    replace_files(writers)
    return Report(path, tuple(alarms), not contents.unread)


def _page(contents: Folder) -> tuple[str, list[str]]:
    results = contents.results
    found, differing = valuations.Findings(results), origins.differences(results)
    for add in _STEPS:
        add(found)
    alarms = [*origins.mixing_alarms(results, differing), *found.alarms]
    alarms += [f"Left out: {problem}." for problem in contents.unread]
    headlines = [Section("Headline figures", [Listing("", from_rows(found.headlines))])] if found.headlines else []
    warnings = Section("Warnings and failed rows", [*_warnings(results), *found.failures])
    names = dict.fromkeys(str(stored.metadata.get("scenario", {}).get("name", "")) for stored in results.values())
    commands = dict.fromkeys(stored.command for stored in results.values())
    opening = [
        f"The stored results of {', '.join(commands)}, set out by spcli {__version__} on "
        f"{datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. Nothing was valued anew for this page."
    ]
    if contents.foreign:
        opening.append(f"These files are no results of spcli, and are not shown: {listed(contents.foreign)}.")
    sections = [*headlines, warnings, *found.sections, origins.inputs_section(results, differing)]
    return render_page(f"Valuation report: {listed(names, 4)}", opening, alarms, sections), alarms


def _warnings(results: Mapping[str, Stored]) -> list[Listing | str]:
    sources: dict[str, dict[str, None]] = {}
    for stored in results.values():
        for warning in stored.metadata.get("warnings", ()):
            sources.setdefault(warning, {})[stored.command] = None
    rows = [{"from": ", ".join(commands), "warning or note": warning} for warning, commands in sources.items()]
    notes = [f"The first {MOST_WARNINGS} of {len(rows):,}."] * (len(rows) > MOST_WARNINGS)
    items: list[Listing | str] = [Listing("", from_rows(rows[:MOST_WARNINGS]), notes=notes)] if rows else []
    if silent := dict.fromkeys(stored.command for stored in results.values() if "warnings" not in stored.metadata):
        items.append(f"Any warnings of {', '.join(silent)} are unknown: the version that ran did not record them.")
    return items or ["No command gave a warning."]
