"""What every result can do: be a DataFrame, show itself in a console or a notebook, and save itself."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from spcli.errors import InputError, one_line
from spcli.scenario.loading import input_files
from spcli.storage.files import Writer, prepare_folder, replace_files
from spcli.storage.outputs import FIGURE_FORMATS, OUTPUTS, protect_inputs
from spcli.storage.stale_pages import marked_pages
from spcli.support.tables import Columns, row_count, to_frame, to_rows
from spcli.support.views import cell_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from spcli.market.loading import Market
    from spcli.scenario.schema import Scenario

NOTEBOOK_ROWS = 20
NAMED_COLUMNS = 5


@dataclass(frozen=True)
class Origin:
    """What a result was computed from. Its files record this."""

    scenario: "Scenario"
    inputs: Mapping[str, Any]
    files: tuple[Path, ...] = field(init=False)
    """Those that were read, found now, since the working folder may change before the result is saved."""

    def __post_init__(self) -> None:
        files = (*input_files(self.scenario), *recorded_files(self.inputs))
        object.__setattr__(self, "files", tuple(dict.fromkeys(path.absolute() for path in files)))


def recorded_files(inputs: Any) -> Iterator[Path]:
    """The files that a result's `inputs` name."""
    if isinstance(inputs, Mapping):
        if isinstance(inputs.get("path"), str):
            yield Path(inputs["path"])
        inputs = list(inputs.values())
    for inner in inputs if isinstance(inputs, list) else ():
        yield from recorded_files(inner)


@dataclass(frozen=True)
class Result:
    """A subclass is a frozen dataclass with a `warnings` field and `tables`; `plots` and `attachments` are optional."""

    command: ClassVar[str]
    """Its key in OUTPUTS."""
    origin: Origin | None = field(default=None, kw_only=True, compare=False)

    def __init_subclass__(cls, command: str | None = None) -> None:
        cls.command = command or cls.command
        # Otherwise @dataclass would give each subclass a repr of all its arrays.
        cls.__repr__ = Result.__repr__  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", tuple(map(one_line, self._warnings())))

    def tables(self) -> Mapping[str, Columns]:
        """The columns of each Parquet file, by its stem. The first is the main one."""
        raise NotImplementedError

    def plots(self) -> Mapping[str, "Figure"]:
        """The result's matplotlib figures, newly drawn, by the stem of their files."""
        return {}

    def attachments(self, folder: Path, figure_format: str | None) -> Mapping[str, bytes]:
        """Any other files to save in `folder`, by name."""
        return {}

    def made_from(self, scenario: "Scenario", market: "Market", **inputs: Any) -> Self:
        """This result with its origin. `inputs` are JSON values that describe any further files read."""
        return replace(self, origin=Origin(scenario, {**market.inputs, **inputs}))

    @property
    def table(self) -> "pd.DataFrame":
        """The main table."""
        return to_frame(self._main_columns())

    def save(self, folder: str | os.PathLike[str], *, figure_format: str | None = "png") -> list[Path]:
        """Write the files that the command writes, all or none, and return their paths. None draws no figures."""
        from spcli.storage.parquet import parquet_writer, provenance

        if figure_format not in (*FIGURE_FORMATS, None):
            raise InputError(f"figure_format: {figure_format!r} is not known; use 'png', 'svg' or None")
        if self.origin is None:
            raise InputError("this result does not know its scenario; give it one with .made_from(scenario, market)")
        target, declared = Path(folder), OUTPUTS[self.command].names
        protect_inputs(self.origin.files, target, declared)
        prepare_folder(target)
        tables, writers = {f"{stem}.parquet": columns for stem, columns in self.tables().items()}, dict[str, Writer]()
        if figure_format and (plots := self.plots()):
            from spcli.support.figures import figure_writer

            writers |= {f"{stem}.{figure_format}": figure_writer(figure) for stem, figure in plots.items()}
        for name, content in self.attachments(target, figure_format).items():
            writers[name] = partial(Path.write_bytes, data=content)
        names = [*tables, *writers]
        if undeclared := set(names) - set(declared):
            raise LookupError(f"OUTPUTS does not list {sorted(undeclared)} for {self.command}")
        metadata = provenance(self.origin.scenario, self.origin.inputs)
        metadata |= {"result": type(self).__name__, "warnings": list(self._warnings()), "files": names}
        writers |= {name: parquet_writer(columns, metadata) for name, columns in tables.items()}
        # The notice goes in first, so that no interruption leaves new results beside an unmarked page.
        marks = {
            name: partial(Path.write_bytes, data=page) for name, page in marked_pages(target, self.command).items()
        }
        replace_files({target / name: write for name, write in (marks | writers).items()})
        return [target / name for name in names]

    def __repr__(self) -> str:
        names = list(self._main_columns())
        listed = ", ".join(names[:NAMED_COLUMNS] + ["..."] * (len(names) > NAMED_COLUMNS))
        warned = f"; {_counted(len(self._warnings()), 'warning')}" if self._warnings() else ""
        return f"<{self._title()} of {listed}{warned}>"

    def _repr_html_(self) -> str:
        columns = self._main_columns()
        rows = to_rows({name: column[:NOTEBOOK_ROWS] for name, column in columns.items()})
        head = "".join(f"<th>{escape(name)}</th>" for name in columns)
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(cell_text(value, '.8g'))}</td>" for value in row.values()) + "</tr>"
            for row in rows
        )
        notes = [f"The first {NOTEBOOK_ROWS} rows; .table has them all."] * (row_count(columns) > NOTEBOOK_ROWS)
        # The classes stop a notebook from reading text between dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self._title())}</b></p>'
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
            + "".join(f"<p>{escape(note)}</p>" for note in (*notes, *self._warnings()))
            + "</div>"
        )

    def _main_columns(self) -> Columns:
        return next(iter(self.tables().values()))

    def _warnings(self) -> tuple[str, ...]:
        return tuple(getattr(self, "warnings", ()))

    def _title(self) -> str:
        name = f" {self.origin.scenario.name!r}" if self.origin else ""
        return f"{type(self).__name__}{name}: {_counted(row_count(self._main_columns()), 'row')}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
