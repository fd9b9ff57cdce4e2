"""Tables of the Society of Actuaries, as XTbML or as CSV."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from spcli.errors import InputError
from spcli.reading.cells.document import Document
from spcli.reading.cells.sheet import Row, Sheet
from spcli.reading.life.columns import LifeColumn
from spcli.reading.life.grid import placed_by_keys
from spcli.reading.life.keys import Keys
from spcli.reading.life.labels import Label, read_title
from spcli.reading.life.series import Series, SeriesOrigin
from spcli.reading.place import find_headers
from spcli.reading.populations import sex_named, year_named
from spcli.reading.table import is_footnote
from spcli.support.files import size_in_words
from spcli.support.names import as_whole_number, normalised, quoted

MAX_XML_BYTES = 10_000_000
_MAX_COLUMNS = 400
_OF_THE_FILE, _OF_A_TABLE = ("TableName", "ContentType", "TableIdentity"), ("ScalingFactor", "TableDescription")
_IMPROVEMENT = re.compile(r"scale|improvement")
_NOT_MORTALITY = re.compile(r"termination|lapse|claim|factor|remarriage|recovery|persistency")
_NAMED_AS_FACTORS = re.compile(
    r"(adjustment|selection|trend|improvement)_factors|(projection|improvement)_scale|remarriage"
)
_BY_ATTAINED_AGE = re.compile(r"\[ ?x ?- ?t ?]")
# The Society's copy of AM92 lists q[x-t]+t too, without saying so: its q[50]+1 of 0.002732 stands at age 51.
_IDENTITIES_BY_ATTAINED_AGE = ("2360",)


@dataclass
class Block:
    """One of a file's tables, as text."""

    facts: defaultdict[str, str]
    """What the lines above it say, by their normalised names without underscores."""
    columns: list[str]
    place: Callable[[int], str]
    rows: list[Row] = field(default_factory=list)

    @property
    def axes(self) -> list[str]:
        named = self.facts["axisname"]
        return list(map(normalised, named.split(" | "))) if named else ["age", "duration"][: len(self.columns)]

    @property
    def by(self) -> str | None:
        """What its columns are by. Years are told by the values, since some files name the axes the wrong way round."""
        match self.axes:
            case [first] if "age" in first:
                return "age"
            case [first, second] if "age" in first and second.startswith("du"):
                return "duration"
            case [first, second] if "age" in f"{first} {second}" and all(map(year_named, self.columns)):
                return "year"
        return None


@lru_cache(maxsize=4)
def parsed(document: Document, keys: Keys) -> list[Block] | None:
    """None if the file is in neither format."""
    if document.is_markup and b"xtbml" in document.utf8[:5000].lower():
        return _from_xml(document)
    if len(headers := find_headers(document, _is_soa_header)) != 1:
        return None
    return _from_rows((placed_by_keys(document, keys.model_copy(update={"sheet": None})) or [headers[0].sheet])[0])


def _is_soa_header(names: Sequence[str]) -> bool:
    return "row_column" in names[:1] or "table_identity" in names[:1]


def _from_xml(document: Document) -> list[Block]:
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
    facts = {tag.lower(): root.findtext(f".//{{*}}{tag}", "").strip() for tag in _OF_THE_FILE}
    return [_xml_block(table, number, facts) for number, table in enumerate(root.iterfind("{*}Table"), 1)]


def _xml_block(table: Any, number: int, facts: dict[str, str]) -> Block:
    facts = facts | {tag.lower(): table.findtext(f".//{{*}}{tag}", "") for tag in _OF_A_TABLE}
    axes = table.iterfind(".//{*}AxisDef")
    facts["axisname"] = " | ".join(axis.findtext("{*}AxisName") or axis.get("id", "") for axis in axes)
    # An axis that has one value may be left out of the values.
    if table.find("{*}Values/{*}Axis/{*}Axis") is None:
        values = [(cell.get("t", ""), {"1": cell.text or ""}) for cell in table.iterfind(".//{*}Y")]
    else:
        values = [(axis.get("t", ""), _by_duration(axis, number)) for axis in table.iterfind("{*}Values/{*}Axis")]
    keys = sorted({key for _, cells in values for key in cells}, key=lambda key: (len(key), key))[:_MAX_COLUMNS]
    rows = [
        Row(line, [age.strip(), *(cells.get(key, "").strip() for key in keys)])
        for line, (age, cells) in enumerate(values)
    ]
    return Block(defaultdict(str, facts), keys, lambda line: f"table {number}, age {values[line][0]}", rows)


def _by_duration(axis: Any, number: int) -> dict[str, str]:
    cells = [(cell.get("t", ""), cell.text or "") for cell in axis.iterfind(".//{*}Y")]
    if len(dict(cells)) < len(cells):
        raise InputError(f"table {number}, age {axis.get('t')}: a duration is given twice; keep one")
    return dict(cells)


def _from_rows(sheet: Sheet) -> list[Block]:
    blocks, facts, in_values = list[Block](), dict[str, str](), False
    for row in sheet.rows():
        first, *rest = row.cells[: row.width]
        if re.fullmatch(r"table\d*", key := normalised(first).replace("_", "")):
            facts, in_values = {tag.lower(): facts.get(tag.lower(), "") for tag in _OF_THE_FILE}, False
        elif key == "rowcolumn":
            blocks.append(Block(defaultdict(str, facts), rest, sheet.place))
            in_values = True
        elif in_values and not is_footnote(row.cells, ragged=False):
            if len(rest) > len(blocks[-1].columns):
                raise InputError(f"{sheet.place(row.line)}: more values than the table has columns; remove the extra")
            blocks[-1].rows.append(row)
        elif key.endswith("axisname"):
            facts["axisname"] = " | ".join(rest)
        else:
            facts[key] = ", ".join(rest)
    return blocks


def list_series(blocks: list[Block], keys: Keys, is_xml: bool) -> list[Series]:
    for key in ("column", "first_age", "rows", "where", *["columns"] * is_xml):
        if getattr(keys, key) not in (None, {}):
            raise InputError(f"{keys.name(key)}: does not apply to a Society of Actuaries table; remove the key")
    if not blocks:
        raise InputError("found no table of rates in it; download the table again")
    _check_content(blocks[0].facts["tablename"], blocks[0].facts["contenttype"], keys)
    return [
        each for place, block in enumerate(_chosen(blocks, keys)) for each in _series(block, is_ultimate=place == 1)
    ]


def _check_content(name: str, content: str, keys: Keys) -> None:
    is_scale, is_named_so = _IMPROVEMENT.search(normalised(content)), _NAMED_AS_FACTORS.search(normalised(name))
    if keys.wants_improvement and content and not (is_scale or is_named_so):
        raise InputError(f"this table holds {quoted(content)}, not improvements; use a projection scale")
    if not keys.wants_improvement and (is_scale or _NOT_MORTALITY.search(normalised(content))):
        fix = "use a life table" + (", and give this one as mortality.improvement.table" if is_scale else "")
        raise InputError(f"this table holds {quoted(content)}, not death probabilities; {fix}")
    # A name such as "2012 IAM with Projection Scale G2" is that of a life table.
    if not keys.wants_improvement and is_named_so and not re.search(r"\b(with|using|projected)\b", name.lower()):
        raise InputError(f"{quoted(name)} holds factors or other rates, not death probabilities; use a life table")


def _chosen(blocks: list[Block], keys: Keys) -> list[Block]:
    numbers, descriptions = range(1, len(blocks) + 1), [each.facts["tabledescription"] for each in blocks]
    advice = keys.advice("sheet", numbers, [" ".join(text.split())[-60:] for text in descriptions])
    # The CMI gives its ultimate table the one duration from which it applies.
    kinds = [each.by for each in blocks]
    is_select = kinds == ["duration", "age"] or (kinds == ["duration"] * 2 and len(blocks[1].columns) == 1)
    if keys.sheet is not None and keys.sheet not in map(str, numbers):
        raise InputError(f"{keys.name('sheet')}: in this file it is a table's number; {advice}")
    blocks = blocks if keys.sheet is None else [blocks[int(keys.sheet) - 1]]
    if len(blocks) > 1 and not is_select:
        raise InputError(f"the file holds {len(blocks)} tables; {advice}")
    for block in blocks:
        if not block.rows or not block.columns:
            raise InputError("one of its tables has no rates; download the file again")
        if not block.by:
            raise InputError(f"its rates are by {' and '.join(block.axes)}; use a table by age, or by age and duration")
        if block.by == "age" and len(block.columns) > 1:
            raise InputError("a table by age alone has several columns of rates; keep one")
        if (scaling := block.facts["scalingfactor"]).strip(" \n0.,") and keys.unit is None:
            advice = keys.advice("units", ["decimal", "percent", "per-thousand"])
            raise InputError(f"its scaling factor is {quoted(scaling)}, not 0; {advice}")
    return (
        [replace(blocks[0], facts=blocks[0].facts | {"axisname": "age"})] if is_select and keys.sheet == "2" else blocks
    )


def _series(block: Block, is_ultimate: bool) -> Iterator[Series]:
    title, origin = block.facts["tablename"], SeriesOrigin(None, "", block.place, usual_ages="issue")
    says_so = _BY_ATTAINED_AGE.search(block.facts["tabledescription"])
    by_attained_age = says_so or block.facts["tableidentity"] in _IDENTITIES_BY_ATTAINED_AGE
    ages = LifeColumn(0, ("Age",), Label("age", ages="attained" if by_attained_age else None))
    whose = Label(sex=sex_named(title), measure="trend" if "trend" in normalised(title) else None)
    for place, name in enumerate(block.columns, 1):
        label = whose
        if is_ultimate:
            label = replace(whose, ultimate=True, offset=0)
        elif block.by == "duration":
            if not re.fullmatch(r"\d{1,3}", number := as_whole_number(name)):
                raise InputError(f"{quoted(name)} is not a duration; download the table again")
            label = replace(whose, duration=int(number), names_duration=True)
        elif block.by == "year":
            label = replace(whose, year=year_named(name), year_axis=read_title(title).year_axis)
        yield Series(origin, block.rows, ages, LifeColumn(place, (name,), label), label)
