"""Open a file of any table format, and find its header rows."""

import hashlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from spcli.errors import InputError, blaming
from spcli.reading.delimited import ONE_COLUMN, SEPARATORS, SPACES, Delimited
from spcli.reading.files import read_bytes
from spcli.reading.names import listed, normalised, quoted
from spcli.reading.sheet import MAX_COLUMNS, Limits, Row, Sheet
from spcli.reading.text import CODE_PAGE, decode

IN_MEMORY = "the table given"

Score = Callable[[Sequence[str]], int]
"""How much a row of normalised names looks like the header: 0 for not at all."""


@dataclass(frozen=True, eq=False)
class Header:
    sheet: Sheet
    row: Row

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The column names as written."""
        return tuple(cell.strip() for cell in self.row.cells[: self.row.width])

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(map(normalised, self.labels))

    @property
    def above(self) -> list[Row]:
        return [row for row in self.sheet.head if row.line < self.row.line]

    @property
    def title(self) -> str:
        return "\n".join(row.text for row in self.above)


class Document:
    """The format is told from the content, never from the extension."""

    def __init__(self, source: Path | Any, max_bytes: int) -> None:
        """`source` is a file, a folder of Parquet files, a DataFrame or an Arrow table."""
        self.path, self.name = (str(source), source.name) if isinstance(source, Path) else (IN_MEMORY, IN_MEMORY)
        self._limits = Limits(max_bytes)
        self.encoding: str | None = None
        self.utf8 = b""
        """The content of a text file."""
        self._sheets: list[Sheet] = []
        with blaming(self.path):
            if not isinstance(source, Path):
                from spcli.reading.columnar import MemorySheet

                given = MemorySheet(source, self._limits)
                self._sheets, self.sha256 = [given], given.sha256
            elif os.path.isdir(source):  # noqa: PTH112 (Path.is_dir raises on names that no file can have)
                from spcli.reading.parquet import ParquetFolder

                folder = ParquetFolder(source, self._limits)
                self._sheets, self.sha256 = [folder], folder.sha256
            else:
                self._read_file(source)

    def _read_file(self, path: Path) -> None:
        content = read_bytes(path, self._limits.max_bytes)
        self.sha256 = hashlib.sha256(content).hexdigest()
        if content.startswith(b"PK\x03\x04"):
            from spcli.reading.workbook import worksheets

            self._sheets = worksheets(content, self._limits)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            from spcli.reading.old_workbook import old_worksheets

            self._sheets = old_worksheets(content, self._limits)
        elif content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
            from spcli.reading.parquet import ParquetSheet

            self._sheets = [ParquetSheet(content, self._limits)]
        else:
            text, self.encoding = decode(content)
            del content
            if not text or text.isspace():
                raise InputError("the file is empty; export or download it again")
            self.utf8 = text.encode()

    @property
    def is_markup(self) -> bool:
        return re.match(rb"\s*<[?!A-Za-z][^,;\t]*?[ >]", self.utf8[:500]) is not None

    @property
    def notes(self) -> tuple[str, ...]:
        if self.encoding != CODE_PAGE:
            return ()
        return (f"{self.name} is not UTF-8, so its letters were read as {CODE_PAGE}",)

    def headers(self, score: Score, sheet: str | None = None, sheet_key: str = "sheet") -> list[Header]:
        """The best header row of each sheet that has one; or of `sheet` alone, which the setting `sheet_key` names."""
        with blaming(self.path):
            sheets = self._sheets if sheet is None else [self._sheet_named(sheet, sheet_key)]
            if self.encoding is None:
                return [header for each in sheets if (header := _best_header([each], score))]
            for splits in self._splits():
                if header := _best_header(splits, score):
                    return [header]
            return []

    def readings(self, sheet: str | None = None, sheet_key: str = "sheet") -> Iterator[list[Sheet]]:
        """For each sheet, the ways to read it: a text file has one for each separator, the likelier first."""
        with blaming(self.path):
            sheets = self._sheets if sheet is None else [self._sheet_named(sheet, sheet_key)]
        if self.encoding is None:
            yield from ([each] for each in sheets)
        else:
            yield [split for splits in self._splits() for split in splits]

    def no_header(self, wanted: str) -> InputError:
        """The error for a file in which `headers` found nothing."""
        if self.is_markup:
            problem = "this is a web page or XML, not a table; download the data file itself"
        elif self.encoding and (fault := Delimited(self.utf8, ",", self._limits).fault):
            problem = str(fault)
        else:
            lines = self.utf8[:500].decode(errors="ignore").strip().splitlines()
            lines = lines or [row.text for sheet in self._sheets[:1] for row in sheet.head[:1]]
            problem = f"found no header row with {wanted}" + (f" (the file begins {quoted(lines[0])})" if lines else "")
        return InputError(problem, source=self.path)

    def _sheet_named(self, name: str, key: str) -> Sheet:
        names = [sheet.name for sheet in self._sheets if sheet.name]
        if not names:
            raise InputError(f"{key}: this file is not a workbook, so it has no sheet {name!r}; remove {key}")
        for same in (str, normalised):
            for sheet in self._sheets:
                if same(sheet.name or "") == same(name):
                    return sheet
        raise InputError(f"{key}: there is no sheet {name!r}; use one of {listed(names, 16)}")

    def _splits(self) -> Iterator[list[Sheet]]:
        """Spaces come last, because they would also split the words of a title."""
        start = self.utf8[:100_000]
        usual = [mark for mark in SEPARATORS if mark == ONE_COLUMN or mark.encode() in start]
        declared = re.match(rb'"?sep=([!-~])', start)
        for separators in ([declared[1].decode()] if declared else [], usual, [SPACES], list(":~^")):
            yield [Delimited(self.utf8, separator, self._limits) for separator in separators if separator != '"']


def _best_header(sheets: Sequence[Sheet], score: Score) -> Header | None:
    best, best_rank = None, (0, False, 0)
    for sheet in sheets:
        for place, row in enumerate(sheet.head):
            if row.width > MAX_COLUMNS or not (points := score([normalised(cell[:300]) for cell in row.cells])):
                continue
            below = sheet.head[place + 1 : place + 6]
            lines_up = sheet.separator is None or any(len(other.cells) == len(row.cells) for other in below)
            rank = (points, lines_up, sum(1 for cell in row.cells if cell.strip()))
            if rank > best_rank and (lines_up or sheet.separator != SPACES):
                best, best_rank = Header(sheet, row), rank
    return best
