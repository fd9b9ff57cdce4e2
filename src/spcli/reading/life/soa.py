"""Tables of the Society of Actuaries, as XTbML or as CSV."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from spcli.errors import InputError
from spcli.reading.cells.document import Document
from spcli.reading.cells.sheet import Row, Sheet
from spcli.reading.life.columns import Column
from spcli.reading.life.grid import placed_by_keys
from spcli.reading.life.keys import Keys
from spcli.reading.life.labels import Label, read_title
from spcli.reading.life.series import Series, Source
from spcli.reading.place import find_headers
from spcli.reading.populations import sex_named, year_named
from spcli.reading.table import is_footnote
from spcli.support.files import size_in_words
from spcli.support.names import as_whole_number, normalised, quoted

MAX_XML_BYTES = 10_000_000
_MAX_COLUMNS = 400
_IMPROVEMENT = re.compile(r"scale|improvement")
_NOT_MORTALITY = re.compile(r"termination|lapse|claim|factor|remarriage|recovery|persistency")
_NAMED_AS_FACTORS = re.compile(
    r"(adjustment|selection|trend|improvement)_factors|(projection|improvement)_scale|remarriage"
)
_BY_ATTAINED_AGE = re.compile(r"\[ ?x ?- ?t ?]")
# The Society's copy of AM92 lists q[x-t]+t too, without saying so: its q[50]+1 of 0.002732 stands at age 51.
_IDENTITIES_BY_ATTAINED_AGE = ("2360",)


class AgeRow(NamedTuple):
    place: str
    age: str
    cells: list[str]


@dataclass
class Block:
    """One of a file's tables, as text."""

    axes: list[str] = field(default_factory=list)
    scaling: str = "0"
    description: str = ""
    columns: list[str] = field(default_factory=list)
    rows: list[AgeRow] = field(default_factory=list)

    @property
    def is_by_age(self) -> bool:
        return len(self.axes) == 1 and "age" in self.axes[0]

    @property
    def is_by_duration(self) -> bool:
        return len(self.axes) == 2 and "age" in self.axes[0] and self.axes[1].startswith("du")

    @property
    def is_by_year(self) -> bool:
        """Told by the values, since some files name the two axes the wrong way round."""
        return len(self.axes) == 2 and "age" in " ".join(self.axes) and all(map(year_named, self.columns))

    @property
    def could_be_ultimate(self) -> bool:
        """The CMI gives its ultimate table the one duration from which it applies."""
        return self.is_by_age or (self.is_by_duration and len(self.columns) == 1)


@dataclass
class SoaFile:
    layout: str
    name: str = ""
    content_type: str = ""
    identity: str = ""
    blocks: list[Block] = field(default_factory=list)


@lru_cache(maxsize=4)
def parsed(document: Document, keys: Keys) -> SoaFile | None:
    """None if the file is in neither format."""
    if document.is_markup and b"xtbml" in document.utf8[:5000].lower():
        return _from_xml(document)
    if len(headers := find_headers(document, _is_soa_header)) != 1:
        return None
    return _from_rows((placed_by_keys(document, keys.model_copy(update={"sheet": None})) or [headers[0].sheet])[0])


def _is_soa_header(names: Sequence[str]) -> bool:
    return "row_column" in names[:1] or "table_identity" in names[:1]


def _from_xml(document: Document) -> SoaFile:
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
    tags = ("TableName", "ContentType", "TableIdentity")
    name, content_type, identity = (root.findtext(f".//{{*}}{tag}", "").strip() for tag in tags)
    return SoaFile("SOA XTbML", name, content_type, identity, blocks)


def _xml_block(table: Any, number: int) -> Block:
    axes = [normalised(axis.findtext("{*}AxisName") or axis.get("id", "")) for axis in table.iterfind(".//{*}AxisDef")]
    block = Block(axes, table.findtext(".//{*}ScalingFactor", "0"), table.findtext(".//{*}TableDescription", ""))
    # An axis that has one value may be left out of the values.
    if table.find("{*}Values/{*}Axis/{*}Axis") is None:
        values = [(cell.get("t", ""), {"1": cell.text or ""}) for cell in table.iterfind(".//{*}Y")]
    else:
        values = [(axis.get("t", ""), _by_duration(axis, number)) for axis in table.iterfind("{*}Values/{*}Axis")]
    block.columns = sorted({key for _, cells in values for key in cells}, key=lambda key: (len(key), key))[
        :_MAX_COLUMNS
    ]
    for age, cells in values:
        block.rows.append(AgeRow(f"table {number}, age {age}", age, [cells.get(key, "") for key in block.columns]))
    return block


def _by_duration(axis: Any, number: int) -> dict[str, str]:
    cells = [(cell.get("t", ""), cell.text or "") for cell in axis.iterfind(".//{*}Y")]
    if len(dict(cells)) < len(cells):
        raise InputError(f"table {number}, age {axis.get('t')}: a duration is given twice; keep one")
    return dict(cells)


def _from_rows(sheet: Sheet) -> SoaFile:
    file, block, in_values = SoaFile("SOA table"), Block(), False
    for row in sheet.rows():
        first, *rest = [cell.strip() for cell in row.cells[: row.width]]
        key = normalised(first)
        if key == "table" or re.fullmatch(r"table_\d+", key):
            block, in_values = Block(), False
        elif key == "row_column":
            block = Block(block.axes, block.scaling) if in_values else block
            block.columns, in_values = rest, True
            block.axes = block.axes or ["age", "duration"][: len(rest)]
            file.blocks.append(block)
        elif in_values and not is_footnote([first, *rest], ragged=False):
            if len(rest) > len(block.columns):
                raise InputError(f"{sheet.place(row.line)}: more values than the table has columns; remove the extra")
            block.rows.append(AgeRow(sheet.place(row.line), first, rest + [""] * (len(block.columns) - len(rest))))
        elif key.endswith(("axis_name", "axisname")):
            block.axes = [normalised(name) for name in rest]
        elif key == "scaling_factor":
            block.scaling = "".join(rest)
        elif key == "table_description":
            block.description = ", ".join(rest)
        elif key == "table_identity":
            file.identity = "".join(rest)
        elif key == "table_name":
            file.name = ", ".join(rest)
        elif key == "content_type":
            file.content_type = " ".join(rest)
    return file


def list_series(file: SoaFile, keys: Keys) -> list[Series]:
    for key in ("column", "first_age", "rows", "where", *["columns"] * ("XTbML" in file.layout)):
        if getattr(keys, key) not in (None, {}):
            raise InputError(f"{keys.name(key)}: does not apply to a Society of Actuaries table; remove the key")
    _check_content(file, keys)
    blocks = _chosen_blocks(file, keys)
    return [each for place, block in enumerate(blocks) for each in _series(file, block, is_ultimate=place == 1)]


def _check_content(file: SoaFile, keys: Keys) -> None:
    content = normalised(file.content_type)
    is_scale, is_named_so = _IMPROVEMENT.search(content), _NAMED_AS_FACTORS.search(normalised(file.name))
    if keys.wants_improvement and content and not (is_scale or is_named_so):
        raise InputError(f"this table holds {quoted(file.content_type)}, not improvements; use a projection scale")
    if not keys.wants_improvement and (is_scale or _NOT_MORTALITY.search(content)):
        fix = "use a life table" + (", and give this one as mortality.improvement.table" if is_scale else "")
        raise InputError(f"this table holds {quoted(file.content_type)}, not death probabilities; {fix}")
    # A name such as "2012 IAM with Projection Scale G2" is that of a life table.
    if not keys.wants_improvement and is_named_so and not re.search(r"\b(with|using|projected)\b", file.name.lower()):
        raise InputError(f"{quoted(file.name)} holds factors or other rates, not death probabilities; use a life table")


def _chosen_blocks(file: SoaFile, keys: Keys) -> list[Block]:
    numbers = list(range(1, len(file.blocks) + 1))
    if not numbers:
        raise InputError("found no table of rates in it; download the table again")
    advice = keys.advice("sheet", numbers, [" ".join(block.description.split())[-60:] for block in file.blocks])
    if keys.sheet is not None and keys.sheet not in map(str, numbers):
        raise InputError(f"{keys.name('sheet')}: in this file it is a table's number; {advice}")
    blocks = file.blocks if keys.sheet is None else [file.blocks[int(keys.sheet) - 1]]
    if len(blocks) > 1 and not (len(blocks) == 2 and blocks[0].is_by_duration and blocks[1].could_be_ultimate):
        raise InputError(f"the file holds {len(blocks)} tables; {advice}")
    for block in blocks:
        if not block.rows or not block.columns:
            raise InputError("one of its tables has no rates; download the file again")
        if not (block.is_by_age or block.is_by_duration or block.is_by_year):
            raise InputError(f"its rates are by {' and '.join(block.axes)}; use a table by age, or by age and duration")
        if block.is_by_age and len(block.columns) > 1:
            raise InputError("a table by age alone has several columns of rates; keep one")
        if block.scaling.strip(" \n0.,") and keys.unit is None:
            advice = keys.advice("units", ["decimal", "percent", "per-thousand"])
            raise InputError(f"its scaling factor is {quoted(block.scaling)}, not 0; {advice}")
    if keys.sheet == "2" and len(file.blocks) == 2 and file.blocks[0].is_by_duration and blocks[0].could_be_ultimate:
        return [replace(blocks[0], axes=["age"])]
    return blocks


def _series(file: SoaFile, block: Block, is_ultimate: bool) -> Iterator[Series]:
    by_attained_age = _BY_ATTAINED_AGE.search(block.description) or file.identity in _IDENTITIES_BY_ATTAINED_AGE
    source = Source(None, "", lambda line: block.rows[line].place, usual_ages="issue")
    rows = [Row(line, [row.age, *row.cells]) for line, row in enumerate(block.rows)]
    ages = Column(0, ("Age",), Label("age", ages="attained" if by_attained_age else None))
    whose = Label(sex=sex_named(file.name))
    if "trend" in normalised(file.name):
        whose = replace(whose, measure="trend")
    for place, name in enumerate(block.columns, 1):
        label = whose
        if is_ultimate:
            label = replace(whose, ultimate=True, offset=0)
        elif block.is_by_duration:
            if not re.fullmatch(r"\d{1,3}", number := as_whole_number(name)):
                raise InputError(f"{quoted(name)} is not a duration; download the table again")
            label = replace(whose, duration=int(number), names_duration=True)
        elif block.is_by_year:
            label = replace(whose, year=year_named(name), year_axis=read_title(file.name).year_axis)
        yield Series(source, rows, ages, Column(place, (name,), label), label)
