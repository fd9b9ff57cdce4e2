"""Find the results in a folder, and read no more of each than a page can show."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spcli.errors import InputError
from spcli.storage.outputs import FIGURE_FORMATS, OUTPUTS, REPORT_NAME
from spcli.storage.parquet import read_metadata
from spcli.support.names import listed
from spcli.support.pages import Picture

MOST_ROWS = 100_000
MOST_PICTURE_BYTES = 3_000_000
# A command writes its files together, so a picture much older than its table is from an earlier run.
_SAME_RUN_SECONDS = 120

# The first release did not record its files, and wrote all but these.
_SINCE_SECOND_RELEASE = ("self_check",)


@dataclass(frozen=True, eq=False)
class Stored:
    path: Path
    metadata: Mapping[str, Any]
    names: tuple[str, ...]
    row_count: int
    sha256: str

    @property
    def command(self) -> str:
        """A file that no command is known to write stands for itself."""
        stem, names = self.path.stem, set(self.names)
        known = (name for name, files in OUTPUTS.items() if stem in files.tables and set(files.tables[stem]) <= names)
        return next(known, self.path.name)

    @property
    def written_with(self) -> list[str]:
        """The names of all the files of its run."""
        if self.command not in OUTPUTS:
            return []
        later = () if "warnings" in self.metadata else _SINCE_SECOND_RELEASE
        tables = [f"{stem}.parquet" for stem in OUTPUTS[self.command].tables if stem not in later]
        return [name for name in self.metadata.get("files", tables) if name != REPORT_NAME]

    def batches(self) -> Iterator[Any]:
        with _refusing_damage(self.path), self.path.open("rb") as stream:
            yield from pq.ParquetFile(stream).iter_batches(use_threads=False)

    def columns(self, most: int = MOST_ROWS) -> dict[str, list[Any]]:
        """The first rows."""
        columns: dict[str, list[Any]] = {name: [] for name in self.names}
        for batch in self.batches():
            for name, values in batch.slice(0, most).to_pydict().items():
                columns[name] += values
            if (most := most - batch.num_rows) <= 0:
                break
        return columns

    def failed(self, most: int) -> tuple[int, dict[str, list[Any]]]:
        """How many rows have a status other than "ok", and the first of them."""
        count, columns = 0, {name: list[Any]() for name in self.names}
        for batch in self.batches():
            bad = batch.filter(pc.not_equal(batch["status"], "ok"))
            for name, values in bad.slice(0, max(most - count, 0)).to_pydict().items():
                columns[name] += values
            count += bad.num_rows
        return count, columns

    def largest(self, column: str, most: int) -> dict[str, list[Any]]:
        """The rows in which a column is farthest from zero."""
        kept: list[Any] = []
        for batch in self.batches():
            rows = pa.concat_tables([*kept, pa.Table.from_batches([batch.filter(batch[column].is_valid())])])
            kept = [rows.take(pc.array_sort_indices(pc.abs(rows[column]), order="descending")[:most])]
        return dict(kept[0].to_pydict()) if kept else {}

    def pictures(self, titles: Mapping[str, str]) -> list[Picture | str]:
        """Those that its command drew, by stem; or a sentence on why one is left out."""
        shown: list[Picture | str] = []
        for stem, title in titles.items():
            paths = [self.path.with_name(f"{stem}.{extension}") for extension in FIGURE_FORMATS]
            if (path := max(filter(Path.is_file, paths), key=_written, default=None)) is None:
                continue
            if _written(path) < _written(self.path) - _SAME_RUN_SECONDS:
                shown.append(f"{path.name} is left out, since it is older than {self.path.name}.")
            elif path.stat().st_size > MOST_PICTURE_BYTES:
                shown.append(f"{path.name} is left out for its size.")
            else:
                shown.append(Picture(f"{title} ({path.name})", path.suffix[1:], path.read_bytes()))
        return shown


class Folder(NamedTuple):
    results: dict[str, Stored]
    """By stem."""
    unread: list[str]
    """Why each result that could not be read is missing."""
    foreign: list[str]
    """The names of Parquet files that are no results."""
    missing: dict[str, str]
    """The files that a command wrote and the folder lacks, each with that command."""


def read_folder(folder: Path) -> Folder:
    try:
        entries = sorted(folder.iterdir())
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be listed ({reason}); give a command's output folder", source=str(folder)) from None
    found, known = Folder({}, [], [], {}), [stem for files in OUTPUTS.values() for stem in files.tables]
    paths = [path for path in entries if path.suffix == ".parquet" and path.is_file() and path.name[0] != "."]
    for path in sorted(paths, key=lambda path: known.index(path.stem) if path.stem in known else len(known)):
        try:
            found.results[path.stem] = _stored(path)
        except InputError as error:
            if path.stem in known:
                found.unread.append(f"{path.name}: {error.problems[0]}")
            else:
                found.foreign.append(path.name)
    if not found.results:
        inner = [path.name for path in entries if path.is_dir() and path.name[0] != "." and any(path.glob("*.parquet"))]
        fix = f"name one of its folders ({listed(inner)})" if inner else "run a command with --output this folder first"
        raise InputError(*found.unread, f"holds no results of spcli; {fix}", source=str(folder))
    present = {path.name for path in entries if path.is_file()}
    for stored in found.results.values():
        found.missing.update({name: stored.command for name in stored.written_with if name not in present})
    return found


def _stored(path: Path) -> Stored:
    metadata = read_metadata(path)
    with _refusing_damage(path), path.open("rb") as stream:
        digest, file = hashlib.file_digest(stream, "sha256").hexdigest(), pq.ParquetFile(stream)
        return Stored(path, metadata, tuple(file.schema_arrow.names), file.metadata.num_rows, digest)


def _written(path: Path) -> float:
    return path.stat().st_mtime


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError):
        raise InputError("this result is damaged; run its command again, or remove it", source=str(path)) from None
