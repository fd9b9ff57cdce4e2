"""Tables of the Society of Actuaries, as XTbML or as CSV."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from spcli.errors import InputError
from spcli.market.files.ages import probabilities, rising_order, whole_ages
from spcli.market.files.rows import is_footnote, refuse
from spcli.market.mortality import ByAge, SelectAndUltimate
from spcli.reading.arrow import from_strings
from spcli.reading.document import Document
from spcli.reading.files import size_in_words
from spcli.reading.names import listed, normalised, quoted
from spcli.reading.numbers import Numbers, never_thousands, parse_numbers
from spcli.reading.sheet import Sheet
from spcli.scenario.mortality import Mortality
from spcli.support.arrays import Floats

MAX_XML_BYTES = 10_000_000
_NOT_MORTALITY = re.compile(r"scale|improvement|termination|lapse|claim|factor|remarriage|recovery|persistency")


class AgeRow(NamedTuple):
    place: str
    age: str
    cells: list[str]


@dataclass
class Block:
    """One of a file's tables, as text."""

    axes: list[str] = field(default_factory=list)
    scaling: str = "0"
    durations: list[str] = field(default_factory=list)
    rows: list[AgeRow] = field(default_factory=list)

    @property
    def is_select(self) -> bool:
        return len(self.axes) == 2 and "age" in self.axes[0] and "duration" in self.axes[1]

    @property
    def is_by_age(self) -> bool:
        return len(self.axes) == 1 and "age" in self.axes[0]


@dataclass
class SoaFile:
    name: str = ""
    content_type: str = ""
    blocks: list[Block] = field(default_factory=list)


def is_soa_header(names: Sequence[str]) -> bool:
    return "row_column" in names[:1] or "table_identity" in names[:1]


def from_xml(document: Document) -> SoaFile:
    from defusedxml import DefusedXmlException, ElementTree

    if len(document.utf8) > MAX_XML_BYTES:
        raise InputError(f"larger than the limit of {size_in_words(MAX_XML_BYTES)} for XML; keep one table in it")
    try:
        # As text, so that the declared encoding, which editors leave stale, is not applied again.
        root = ElementTree.fromstring(document.utf8.decode().lstrip())
    except DefusedXmlException:
        raise InputError("this XML declares entities, which are not read; remove its DOCTYPE") from None
    except ElementTree.ParseError as error:
        raise InputError(f"this XML is damaged or cut short ({error}); download it again") from None
    blocks = [_xml_block(table, number) for number, table in enumerate(root.iterfind("{*}Table"), 1)]
    return SoaFile(root.findtext(".//{*}TableName", "").strip(), root.findtext(".//{*}ContentType", ""), blocks)


def _xml_block(table: Any, number: int) -> Block:
    axes = [normalised(axis.findtext("{*}AxisName") or axis.get("id", "")) for axis in table.iterfind(".//{*}AxisDef")]
    block = Block(axes, table.findtext(".//{*}ScalingFactor", "0"))
    if len(axes) == 1:
        values = [(cell.get("t", ""), {"1": cell.text or ""}) for cell in table.iterfind(".//{*}Y")]
    else:
        values = [(axis.get("t", ""), _by_duration(axis, number)) for axis in table.iterfind("{*}Values/{*}Axis")]
    block.durations = sorted({key for _, cells in values for key in cells}, key=lambda key: (len(key), key))[:200]
    for age, cells in values:
        block.rows.append(AgeRow(f"table {number}, age {age}", age, [cells.get(key, "") for key in block.durations]))
    return block


def _by_duration(axis: Any, number: int) -> dict[str, str]:
    cells = [(cell.get("t", ""), cell.text or "") for cell in axis.iterfind(".//{*}Y")]
    if len(dict(cells)) < len(cells):
        raise InputError(f"table {number}, age {axis.get('t')}: a duration is given twice; keep one")
    return dict(cells)


def from_rows(sheet: Sheet) -> SoaFile:
    file, block, in_values = SoaFile(), Block(), False
    for row in sheet.rows():
        first, *rest = [cell.strip() for cell in row.cells[: row.width]]
        key = normalised(first)
        if key == "table" or re.fullmatch(r"table_\d+", key):
            block, in_values = Block(), False
        elif key == "row_column":
            block = Block(block.axes, block.scaling) if in_values else block
            block.durations, in_values = rest, True
            block.axes = block.axes or ["age", "duration"][: len(rest)]
            file.blocks.append(block)
        elif in_values and not is_footnote([first, *rest], ragged=False):
            if len(rest) > len(block.durations):
                raise InputError(f"{sheet.place(row.line)}: more values than the table has columns; remove the extra")
            block.rows.append(AgeRow(sheet.place(row.line), first, rest + [""] * (len(block.durations) - len(rest))))
        elif key.endswith(("axis_name", "axisname")):
            block.axes = [normalised(name) for name in rest]
        elif key == "scaling_factor":
            block.scaling = "".join(rest)
        elif key == "table_name":
            file.name = ", ".join(rest)
        elif key == "content_type":
            file.content_type = " ".join(rest)
    return file


def life_table(file: SoaFile, terms: Mortality, name: str) -> tuple[ByAge | SelectAndUltimate, list[str]]:
    """The table and notes."""
    if _NOT_MORTALITY.search(normalised(file.content_type)):
        raise InputError(f"this table holds {quoted(file.content_type)}, not death probabilities; use a life table")
    blocks = list(_chosen_blocks(file, terms))
    select = next((block for block in blocks if block.is_select), None)
    ultimate = next((_by_age(block, terms, name) for block in blocks if block.is_by_age), None)
    if select is None or terms.select is False:
        if ultimate is None:
            raise InputError("mortality.select: the file has no ultimate table; remove the key")
        return ultimate, []
    durations = _numbers(select.durations, terms).values
    if not len(durations) or durations[0] not in (0, 1) or not np.all(np.diff(durations) == 1):
        raise InputError(f"the durations are {listed(select.durations)}; they must count up from 1 without a gap")
    first_age, qx = _grid(select, terms)
    rates = tuple(tuple(None if np.isnan(q) else q for q in row) for row in qx.tolist())
    note = f"select mortality for the first {len(durations)} policy years; mortality.select = false uses the ultimate"
    return SelectAndUltimate(name, first_age, rates, ultimate), [note] if terms.select is None and ultimate else []


def _chosen_blocks(file: SoaFile, terms: Mortality) -> Iterator[Block]:
    numbers = [str(number) for number in range(1, len(file.blocks) + 1)]
    if not numbers:
        raise InputError("found no table of rates in it; download the table again")
    if terms.sheet is not None and terms.sheet not in numbers:
        raise InputError(f"mortality.sheet: in this file it is a table's number; use one of {listed(numbers)}")
    blocks = file.blocks if terms.sheet is None else [file.blocks[int(terms.sheet) - 1]]
    if len(blocks) > 1 and [(block.is_select, block.is_by_age) for block in blocks] != [(True, False), (False, True)]:
        raise InputError(f"the file holds {len(blocks)} tables; set mortality.sheet to one of {listed(numbers)}")
    for block in blocks:
        if not block.is_select and not block.is_by_age:
            raise InputError(f"its rates are by {' and '.join(block.axes)}; use a table by age, or by age and duration")
        yield block


def _numbers(cells: Sequence[str], terms: Mortality) -> Numbers:
    return parse_numbers(from_strings([cell.strip() for cell in cells]), never_thousands, terms.decimal_mark)


def _grid(block: Block, terms: Mortality) -> tuple[int, Floats]:
    """The first age, and q by age and duration, with NaN for empty cells."""
    if not block.rows or not block.durations:
        raise InputError("one of its tables has no rates; download the file again")
    if block.scaling.strip(" \n0.,") and terms.units is None:
        raise InputError(
            f"its scaling factor is {quoted(block.scaling)}, not 0; "
            'set mortality.units to "decimal", "percent" or "per-thousand"'
        )
    places = [row.place for row in block.rows]
    ages = whole_ages(_numbers([row.age for row in block.rows], terms), places)
    rows = [block.rows[row] for row in rising_order(ages, places)]
    numbers = _numbers([cell for row in rows for cell in row.cells], terms)
    places = [row.place for row in rows for _ in row.cells]
    refuse([f"{places[cell]}: {numbers.reason(cell)}" for cell in np.flatnonzero(numbers.unreadable)[:100]])
    return min(ages), probabilities(numbers, terms.units or "decimal", places).reshape(len(rows), -1)


def _by_age(block: Block, terms: Mortality, name: str) -> ByAge:
    first_age, grid = _grid(block, terms)
    if grid.shape[1] > 1:
        raise InputError("a table by age alone has several columns of rates; keep one")
    given = np.flatnonzero(~np.isnan(grid[:, 0]))
    holes = sorted(set(range(given[0], given[-1])) - set(given)) if len(given) else [0]
    refuse([f"the table by age has no rate at age {first_age + row}; fill it in" for row in holes])
    return ByAge(name, first_age + int(given[0]), tuple(grid[given, 0].tolist()))
