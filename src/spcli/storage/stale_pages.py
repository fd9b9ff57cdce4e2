"""Mark a page that spcli wrote, once the results that it shows have been replaced."""

from datetime import UTC, datetime
from pathlib import Path

from spcli.storage.outputs import REPORT_NAME

REPORT_TITLE = "Valuation report"
REPRODUCTION_TITLE = "Molent and Gaudenzi (2026), reproduced"
REPRODUCTION_PAGE = "reproduction.html"
"""Where `report` keeps the page that `reproduce` wrote under the report's own name."""

_HEADER = b"<body>\n<header>\n"
_MARK = b'<ul class="alarms" id="out-of-date">'
# A page's title and opening sentence follow its style sheet.
_HEAD_BYTES = 20_000


def is_own_page(path: Path, title: str) -> bool:
    """Whether this is a page of that title which spcli wrote, in any release."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            opening = stream.read(_HEAD_BYTES).partition(_HEADER)[2].partition(b"<nav>")[0]
    except OSError:
        return False
    return f"<h1>{title}".encode() in opening and b" by spcli " in opening


def marked_pages(folder: Path, command: str) -> dict[str, bytes]:
    """By name, the pages that a new run of `command` outdates, with a notice at their top."""
    titles = {REPORT_NAME: REPORT_TITLE} | ({REPRODUCTION_PAGE: REPRODUCTION_TITLE} if command == "reproduce" else {})
    notice = (
        f"<li>Out of date: spcli {command} wrote new results to this folder on {datetime.now(UTC):%Y-%m-%d at %H:%M} "
        "UTC, after this page was made. Run spcli report again.</li></ul>\n"
    )
    pages = {name: (folder / name).read_bytes() for name, title in titles.items() if is_own_page(folder / name, title)}
    marked = _HEADER + _MARK + notice.encode()
    return {name: page.replace(_HEADER, marked, 1) for name, page in pages.items() if _MARK not in page}
