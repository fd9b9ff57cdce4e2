"""Open a file of any table format."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from spcli.errors import InputError, blaming
from spcli.reading.cells.delimited import ONE_COLUMN, SEPARATORS, SPACES, Delimited
from spcli.reading.cells.sheet import HEADER_SEARCH_ROWS, MAX_COLUMNS, Limits, Sheet
from spcli.scenario.file_keys import FileKeys
from spcli.support.files import Version, current_version, read_bytes
from spcli.support.names import listed, normalised, quoted
from spcli.support.text import CODE_PAGE, decode

IN_MEMORY = "the table given"
MAX_FILE_BYTES = 50_000_000


class Document:
    """The format is told from the content, never from the extension."""

    def __init__(self, source: Path | Any, max_bytes: int, part: bytes = b"", lines: Sequence[int] = ()) -> None:
        """`source` is a file, a Parquet folder, a DataFrame or an Arrow table. `part` is some `lines` of a file."""
        self.path, self.name = (str(source), source.name) if isinstance(source, Path) else (IN_MEMORY, IN_MEMORY)
        self._limits, self._lines = Limits(max_bytes), lines
        self.encoding: str | None = None
        self.utf8 = b""
        """The content of a text file."""
        self._sheets: list[Sheet] = []
        self._splits: dict[str, Delimited] = {}
        with blaming(self.path):
            if not isinstance(source, Path):
                from spcli.reading.cells.columnar import MemorySheet

                given = MemorySheet(source, self._limits)
                self._sheets, self.sha256 = [given], given.sha256
            elif os.path.isdir(source):  # noqa: PTH112 (Path.is_dir raises on names that no file can have)
                from spcli.reading.cells.parquet import ParquetSheet, parts_of

                folder = ParquetSheet(parts_of(source, self._limits), self._limits)
                self._sheets, self.sha256 = [folder], folder.sha256
            else:
                self._read_file(part or read_bytes(source, max_bytes))

    def _read_file(self, content: bytes) -> None:
        self.sha256 = hashlib.sha256(content).hexdigest()
        if content.startswith(b"PK\x03\x04"):
            from spcli.reading.cells.workbook import worksheets

            self._sheets = worksheets(content, self._limits)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            from spcli.reading.cells.old_workbook import old_worksheets

            self._sheets = old_worksheets(content, self._limits)
        elif content.startswith(b"PAR1\x15") or content[:4] == content[-4:] == b"PAR1":
            from spcli.reading.cells.parquet import ParquetSheet

            self._sheets = [ParquetSheet({Path(): content}, self._limits)]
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
        return (f"{self.name} is not UTF-8, so its letters were read as {CODE_PAGE}",) * (self.encoding == CODE_PAGE)

    def tiers(self, keys: FileKeys) -> Iterator[list[list[Sheet]]]:
        """The sheets, or the one that `keys` name, each with the ways to read it. A later tier is a last resort."""
        if keys.sheet is not None:
            yield [[self._sheet_named(keys.sheet, keys.name("sheet"))]]
        elif self.encoding is None:
            yield from ([[each] for each in self._sheets if each.is_concealed == last] for last in (False, True))
        else:
            start = self.utf8[:100_000]
            usual = [mark for mark in SEPARATORS if mark == ONE_COLUMN or mark.encode() in start]
            declared = re.match(rb'"?sep=([!#-~])', start)
            # Spaces come late, because they would also split the words of a title.
            for separators in ([declared[1].decode()] if declared else [], usual, [SPACES], list(":~^")):
                yield [[self._split(separator) for separator in separators]]

    def no_header(self, wanted: str, section: str) -> InputError:
        """The error for a file in which no header was found."""
        sheets = self._sheets or list(map(self._split, SEPARATORS))
        heads = [sheet.head for sheet in sheets if sheet.head]
        if self.is_markup:
            problem = "this is a web page or XML, not a table; download the data file itself"
        elif self.encoding and (fault := self._split(",").fault):
            problem = str(fault)
        elif (widest := max((row.width for head in heads for row in head), default=0)) > MAX_COLUMNS:
            problem = f"{widest:,} columns are more than the limit of {MAX_COLUMNS:,}; remove those that are not needed"
        else:
            begins = "".join(f" (the file begins {quoted(head[0].text)})" for head in heads[:1])
            problem = f"found no header row{begins} with {wanted}, or name its columns under [{section}.columns]"
            if any(len(head) == HEADER_SEARCH_ROWS for head in heads):
                problem += f". The search's limit is {HEADER_SEARCH_ROWS} rows; past it, set {section}.header_row"
        return InputError(problem, source=self.path)

    def _split(self, separator: str) -> Delimited:
        if separator not in self._splits:
            self._splits[separator] = Delimited(self.utf8, separator, self._limits, self._lines)
        return self._splits[separator]

    def _sheet_named(self, name: str, key: str) -> Sheet:
        names = [sheet.name for sheet in self._sheets if sheet.name]
        if not names:
            raise InputError(f"{key}: this file is not a workbook, so it has no sheet {name!r}; remove {key}")
        for same in (str, normalised):
            for sheet in self._sheets:
                if same(sheet.name or "") == same(name):
                    return sheet
        raise InputError(f"{key}: there is no sheet {name!r}; use one of {listed(names, 16)}")


def version_of(path: Path, key: str, other_choices: str = "") -> Version:
    version = current_version(path, MAX_FILE_BYTES)
    if version is None:
        raise InputError(f"{key}: no file {path}; give a path relative to the scenario's file{other_choices}")
    return version


@lru_cache(maxsize=4)
def opened(version: Version) -> Document:
    """A market file is opened once, however many scenarios ask for it."""
    return Document(Path(version.path), MAX_FILE_BYTES)
