"""Put a folder's page together, and write it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from spcli.errors import InputError
from spcli.report.filing import evidence, origins, valuations
from spcli.report.filing.folder import Folder, Stored, read_folder
from spcli.storage.files import prepare_folder, replace_files
from spcli.storage.outputs import FIGURE_FORMATS, REPORT_NAME, protect_inputs
from spcli.storage.result import recorded_files
from spcli.storage.stale_pages import REPORT_TITLE, REPRODUCTION_PAGE, REPRODUCTION_TITLE, is_own_page
from spcli.support.names import listed
from spcli.support.pages import Listing, Section, render_page
from spcli.support.tables import from_rows
from spcli.version import __version__

MOST_WARNINGS = 100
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
    """What the page frames at its top: mixed scenarios, failed rows and checks, files missing or unreadable."""
    complete: bool
    """False if a result file is missing or could not be read."""


def write_report(folder: str | os.PathLike[str], output: str | os.PathLike[str] | None = None) -> Report:
    """Write one self-contained HTML page from the results in `folder`: its report.html, or the file `output`."""
    path = Path(folder) / REPORT_NAME if output is None else Path(output)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report is one HTML file; give a name such as {path / REPORT_NAME}", source=str(path))
    contents = read_folder(Path(folder))
    # `reproduce` writes a page of the same name, with timings that no Parquet file holds.
    kept = {REPRODUCTION_PAGE: path.read_bytes()} if is_own_page(path, REPRODUCTION_TITLE) else {}
    protect_inputs(_inputs(Path(folder), contents), path.parent, [path.name, *kept], "file")
    if kept and (taken := path.with_name(REPRODUCTION_PAGE)).exists() and not is_own_page(taken, REPRODUCTION_TITLE):
        raise InputError(
            "spcli did not write this, and would keep the page of `reproduce` under its name; "
            "rename it, or choose another output file",
            source=str(taken),
        )
    page, alarms = _page(contents)
    pages = kept | {path.name: page.encode(errors="replace")}
    prepare_folder(path.parent)
    replace_files({path.with_name(name): partial(Path.write_bytes, data=content) for name, content in pages.items()})
    is_complete = not contents.unread and not any(name.endswith(".parquet") for name in contents.missing)
    return Report(path, tuple(alarms), is_complete)


def _inputs(folder: Path, contents: Folder) -> list[Path]:
    """What the page is made from, and what that was made from."""
    own = [path for path in folder.iterdir() if path.suffix[1:] in ("parquet", *FIGURE_FORMATS)]
    return own + list(recorded_files([stored.metadata.get("inputs") for stored in contents.results.values()]))


def _page(contents: Folder) -> tuple[str, list[str]]:
    results = contents.results
    found, differing = valuations.Findings(results), origins.differences(results)
    for add in _STEPS:
        add(found)
    alarms = [*origins.mixing_alarms(results, differing), *found.alarms]
    alarms += [f"Left out: {problem}." for problem in contents.unread]
    for command in dict.fromkeys(contents.missing.values()):
        lacking = ", ".join(name for name, writer in contents.missing.items() if writer == command)
        alarms.append(f"The folder lacks {lacking}, which {command} wrote; restore the folder, or run {command} again.")
    headlines = [Section("Headline figures", [Listing("", from_rows(found.headlines))])] if found.headlines else []
    said = [*_warnings(results), *found.failures]
    if contents.unread or contents.missing:
        said.append("Files are missing or unreadable, so any warnings and failed rows that only they hold are unknown.")
    quiet = "See the frame at the top." if alarms else "No command gave a warning."
    warnings = Section("Warnings and failed rows", said or [quiet])
    names = dict.fromkeys(str(stored.metadata.get("scenario", {}).get("name", "")) for stored in results.values())
    commands = dict.fromkeys(stored.command for stored in results.values())
    opening = [
        f"The stored results of {', '.join(commands)}, set out by spcli {__version__} on "
        f"{datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. Nothing was valued anew for this page."
    ]
    if contents.foreign:
        opening.append(f"These files are no results of spcli, and are not shown: {listed(contents.foreign)}.")
    sections = [*headlines, warnings, *found.sections, origins.inputs_section(results, differing)]
    return render_page(f"{REPORT_TITLE}: {listed(names, 4)}", opening, alarms, sections), alarms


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
    return items
