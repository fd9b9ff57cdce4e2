"""Self-contained HTML pages of tables and pictures. The templates escape all text."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from spcli.support.tables import to_rows
from spcli.support.views import View, cell_text

LONGEST_TEXT = 600
# In characters: what fits across a printed A4 page, and what a cell of prose is allowed before it wraps.
_PAGE_WIDTH, _PROSE_WIDTH, _CELL_PADDING = 118, 30, 2
_FAILURES = ("fail", "failed", "inconclusive")
_MEDIA_TYPES = {"png": "image/png", "svg": "image/svg+xml"}


@dataclass(frozen=True)
class Listing(View):
    source: str = ""
    """The file that its figures are from."""
    turned: bool = False
    """With a line for each column, as suits a few long rows."""


class Picture(NamedTuple):
    title: str
    extension: str
    content: bytes

    @property
    def address(self) -> str:
        """As an image, an SVG file can neither run a script nor fetch anything."""
        return f"data:{_MEDIA_TYPES[self.extension]};base64,{base64.b64encode(self.content).decode()}"


class Section(NamedTuple):
    title: str
    items: Sequence[View | Picture | str]
    """Tables, pictures and paragraphs."""


class PageCell(NamedTuple):
    text: str
    look: str
    column: str
    exact: str = ""
    """A number with all its digits."""


class PageTable(NamedTuple):
    head: list[PageCell]
    rows: list[list[PageCell]]


def render_page(title: str, opening: Sequence[str], alarms: Sequence[str], sections: Sequence[Section]) -> str:
    """`alarms` stand first, in a frame."""
    environment = Environment(
        loader=PackageLoader("spcli.support"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"shown": _shown, "grids": _grids}
    environment.tests["picture"] = lambda item: isinstance(item, Picture)
    return environment.get_template("page.html").render(title=title, opening=opening, alarms=alarms, sections=sections)


def _shown(text: str) -> str:
    """Cut to a length, with control codes spelt out, so that none can hide or reverse what stands around it."""
    cut = text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + "..."
    return "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in cut)


def _cell(view: View, column: str, value: Any) -> PageCell:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    specification = view.formats.get(column, ".6g")
    text = format(value, ",") if type(value) is int and "," in specification else cell_text(value, specification)
    if is_number:
        return PageCell(text, "number", column, repr(value) if text else "")
    failed = (column == "status" and text in _FAILURES) or text.endswith(" FAIL")
    failed = failed or (value is False and column in ("passed", "reconciled"))
    return PageCell(text, ("prose" if len(text) > _PROSE_WIDTH else "word") + " fail" * failed, column)


def _are_figures(cells: Sequence[PageCell]) -> bool:
    """Whether a column is set to the right, as numbers are, even if they were written out beforehand."""
    texts = [cell.text for cell in cells if cell.text]
    written_out = all(text.lstrip("+-")[:1].isdigit() and len(text) <= _PROSE_WIDTH for text in texts)
    return any(cell.exact for cell in cells) or (bool(texts) and written_out)


def _heading(column: str) -> PageCell:
    """A scenario's dotted key keeps its spelling."""
    return PageCell(column if "." in column else column.replace("_", " "), "word", column)


def _grids(view: View) -> Iterator[PageTable]:
    """The table, in as many parts as it takes to fit a printed page."""
    head = [_heading(column) for column in view.columns]
    rows = [[_cell(view, column, value) for column, value in row.items()] for row in to_rows(view.columns)]
    if getattr(view, "turned", False):
        head, *rows = (list(line) for line in zip(head, *rows, strict=True))
    widths = []
    for place, heading in enumerate(head):
        cells = [row[place] for row in rows]
        if _are_figures(cells):
            for line in (head, *rows):
                line[place] = line[place]._replace(look=line[place].look.replace("word", "number"))
        longest = max([*(len(cell.text) for cell in cells), *map(len, heading.text.split()), 0])
        widths.append(min(longest, _PROSE_WIDTH) + _CELL_PADDING)
    # The first columns say what a row is, so each part repeats them.
    second_names_rows = len(head) > 1 and not any(row[1].exact or "prose" in row[1].look for row in rows)
    repeated = [0, 1] if second_names_rows else [0][: len(head)]
    parts = [list(repeated)]
    for place in range(len(repeated), len(head)):
        if len(parts[-1]) > len(repeated) and sum(widths[each] for each in (*parts[-1], place)) > _PAGE_WIDTH:
            parts.append(list(repeated))
        parts[-1].append(place)
    for part in parts:
        yield PageTable([head[place] for place in part], [[row[place] for place in part] for row in rows])
