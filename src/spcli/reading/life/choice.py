"""Narrow a file's series to those of one table by the user's keys. What stays open is asked, never picked."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from spcli.errors import InputError
from spcli.reading.life.grid import Evidence
from spcli.reading.life.keys import Keys
from spcli.reading.life.labels import Label, Measure
from spcli.reading.life.series import Series
from spcli.reading.populations import year_named
from spcli.reading.table import refuse
from spcli.scenario.mortality import Sex, YearAxis
from spcli.support.names import listed, normalised

# Published survivors are rounded, so q is the more exact; a central rate needs an assumption.
_MORTALITY: tuple[Measure, ...] = ("qx", "lx", "px", "mx", "rate")
_IMPROVEMENT: tuple[Measure, ...] = ("improvement", "trend")
_SYMBOL = re.compile(r"(?<![^_])([qlpm]|g2|aa)_?([xy])(?![^_])")


def chosen(found: list[Series], keys: Keys, notes: list[str]) -> list[Series]:
    """One series; or one for each duration of a select table; or one for each year of a generational one."""
    found = _likely(found, keys) if keys.column is None else _in_column(found, keys)
    refuse(list(dict.fromkeys(each.values.problem for each in found if each.values.problem))[:1])
    found = _with_open_end(found, keys)
    found = _with_titles(found)
    problems: list[str] = []
    for narrow in (_of_sex, partial(_of_year, notes=notes)):
        try:
            found = narrow(found, keys)
        except InputError as error:
            problems += error.problems
    refuse(problems)
    sheets, by_years = defaultdict[str | None, dict[str | None, None]](dict), spans_years(found, keys)
    for each in found:
        sheets[each.label.year if by_years else None][each.source.sheet] = None
    for names in (list(names) for names in sheets.values() if len(names) > 1):
        raise InputError(f"several sheets hold a life table; {keys.advice('sheet', names)}")
    return _one_table(found, keys, notes)


def spans_years(found: list[Series], keys: Keys) -> bool:
    """Whether the rates are to be followed through the years, and not taken from one."""
    years = {each.label.year for each in found} - {None}
    if keys.year is not None or not years:
        return False
    if len(years) == 1:
        return any(each.label.year_axis == "birth" for each in found) and keys.follows_birth
    return keys.wants_improvement or year_axis(found, keys) == "birth" or bool(keys.year_axis or keys.follows_birth)


def year_axis(found: list[Series], keys: Keys) -> YearAxis | None:
    stated = {each.label.year_axis for each in found}
    return keys.year_axis or (stated.pop() if len(stated) == 1 else None)


def _is_explained(each: Series) -> bool:
    """Whether its name says more than an unknown word."""
    return bool(each.label.measure or each.label.sex or each.label.year or each.is_select)


def _likely(found: list[Series], keys: Keys) -> list[Series]:
    """In each sheet, the columns named as what is wanted; failing those, the ones not named as something else."""
    wanted = (keys.values,) if keys.values else _IMPROVEMENT if keys.wants_improvement else _MORTALITY
    if keys.values and not any(each.label.measure == keys.values for each in found):
        wanted = _MORTALITY
    named = {each.source for each in found if each.label.measure in wanted}
    likely = [
        each
        for each in found
        if each.label.measure in wanted or (each.label.measure is None and (each.is_select or each.source not in named))
    ]
    if not likely:
        what = "yearly improvements" if keys.wants_improvement else "death probabilities or survivors"
        raise InputError(
            f"no column is named as {what} (there are {_names(found)}); "
            f"use another file or, if one of them holds those, set {keys.name('column')} to its name"
        )
    # A page of notes may mention qx but has no ages, and a page of workings has ages but no known name.
    worth: dict[object, tuple[bool, bool]] = {}
    for each in likely:
        own = each.source.evidence >= Evidence.COUNTING_COLUMN, _is_explained(each)
        worth[each.source] = max(own, worth.get(each.source, own))
    return _with_x_and_y([each for each in likely if worth[each.source] == max(worth.values())])


def _with_x_and_y(found: list[Series]) -> list[Series]:
    """Side by side, qx is for men and qy for women."""
    symbols = {each: _SYMBOL.search(normalised(each.values.name)) for each in found if not each.label.sex}
    written = {symbol.groups() for symbol in symbols.values() if symbol}
    if not any((stem, "x") in written for stem, letter in written if letter == "y"):
        return found
    sexes: dict[Series, Sex] = {each: "male" if x[2] == "x" else "female" for each, x in symbols.items() if x}
    return [replace(each, label=replace(each.label, sex=sexes.get(each, each.label.sex))) for each in found]


def _in_column(found: list[Series], keys: Keys) -> list[Series]:
    """By its name, the name of a group above it, or else its number."""
    assert keys.column is not None
    picked = _called(found, keys.column) or [each for each in found if str(each.values.place + 1) == keys.column]
    if not picked:
        raise InputError(f"{keys.name('column')}: the table has no such column; {_column_advice(found, found, keys)}")
    durations = {(each.label.duration, each.label.ultimate) for each in picked}
    if len(durations) > 1 or not picked[0].is_select:
        return picked
    label, ages = picked[0].label, picked[0].ages
    if label.ultimate and (label.offset is not None or not ages or ages.label.ages != "issue"):
        return [replace(each, label=replace(each.label, duration=None, ultimate=False)) for each in picked]
    is_bare = not any(each.label.ages or each.label.ultimate for each in found if each.is_select)
    if is_bare and keys.select is False:
        return [replace(each, label=replace(each.label, duration=None)) for each in picked]
    alone = f"; if its columns are separate tables, keep it and {keys.advice('select', [False])}" if is_bare else ""
    raise InputError(
        f"{keys.name('column')}: column {picked[0].values.name} is one duration of a select table, and would stand "
        f"for every policy year; remove the key to read the whole table{alone}"
    )


def _called(found: list[Series], name: str) -> list[Series]:
    names = {each: (*each.values.parts, " / ".join(each.values.parts)) for each in found}
    ways = ([each for each in found if same(name) in map(same, names[each])] for same in (str.strip, normalised))
    return next(filter(None, ways), [])


def _with_open_end(found: list[Series], keys: Keys) -> list[Series]:
    """The column that follows a run of years belongs to it, whatever words say that it holds from then on."""
    ended = found[:2]
    for earlier, before, each in zip(found, found[1:], found[2:], strict=False):
        years, label, place = [str(other.label.year) for other in (earlier, before)], each.label, each.values.place
        if all(map(str.isdigit, years)) and int(years[1]) == int(years[0]) + 1 and place == before.values.place + 1:
            year, is_last = str(int(years[1]) + 1), keys.wants_improvement and each is found[-1]
            is_open = "ultimate" in label.unknown or ">" in each.values.name or str(label.year).startswith(year)
            if label.year == year or (is_last and is_open):
                label = replace(label, year=year, unknown=before.label.unknown)
            elif is_last and not label.year:
                holds, is_idle = keys.advice(f"columns.{year}", [place + 1]), keys.advice("ignore", [[place + 1]])
                raise InputError(f"if column {each.values.name} holds from {year} on, {holds}; if not, {is_idle}")
        ended.append(replace(each, label=label))
    return ended


def _with_titles(found: list[Series]) -> list[Series]:
    """A title speaks for the columns that do not. But beside "qx male", a plain "qx" is for everyone."""
    sexed = {each.source for each in found if each.label.sex}
    dated = {each.source for each in found if each.label.year}

    def completed(each: Series) -> Label:
        label, title, explained = each.label, each.source.label, _is_explained(each)
        sex = title.sex if each.source not in sexed else "all" if explained else None
        year = title.year if explained or each.source not in dated else None
        return replace(
            label, sex=label.sex or sex, year=label.year or year, year_axis=label.year_axis or title.year_axis
        )

    return [replace(each, label=completed(each)) for each in found]


def _of_sex(found: list[Series], keys: Keys) -> list[Series]:
    offered = sorted({each.label.sex for each in found if each.label.sex})
    if keys.sex is None and len(offered) > 1:
        raise InputError(f"the file has a table for each sex; {keys.advice('sex', offered)}")
    if keys.sex is None or not offered:
        return found
    if keys.sex not in offered:
        choices = " or ".join(f'"{sex}"' for sex in offered)
        holder = "the file" if keys.column is None else f"column {found[0].values.name}"
        raise InputError(f'mortality.sex is "{keys.sex}", but {holder} has only {choices}; change the key or the table')
    return [each for each in found if each.label.sex == keys.sex]


def _of_year(found: list[Series], keys: Keys, notes: list[str]) -> list[Series]:
    offered = sorted({each.label.year for each in found if each.label.year})
    either_axis = keys.advice(
        "year_axis", ["birth", "calendar"], ["they are years of birth", "they are calendar years"]
    )
    if spans_years(found, keys):
        if year_axis(found, keys) is None and not keys.wants_improvement:
            raise InputError(f"the file does not say what its years are ({listed(offered, 4)}); {either_axis}")
        if undated := [each for each in found if not each.label.year]:
            notes.append(f"the columns {_names(undated)} name no year, and are not read ({keys.name('columns')})")
        return [each for each in found if each.label.year]
    if keys.year is None and len(offered) > 1:
        follow = f"; or, to follow a generation through them, {either_axis}" if all(map(str.isdigit, offered)) else ""
        if year_axis(found, keys):
            follow = follow and f"; or, to follow a generation through them, {keys.advice('year_axis', ['calendar'])}"
        raise InputError(f"the file has a table for several years; {_year_advice(offered, keys)}{follow}")
    if keys.year is None or not offered:
        return found
    year = _year_holding(offered, keys)
    return [each for each in found if each.label.year == year]


def _year_holding(offered: list[str], keys: Keys) -> str:
    """A single year also picks the one period that holds it."""
    wanted = year_named(str(keys.year)) or str(keys.year)
    holding = [period for period in offered if wanted.isdigit() and period[:4] <= wanted <= period[-4:]]
    if wanted in offered or len(holding) == 1:
        return wanted if wanted in offered else holding[0]
    if len(offered) == 1:
        raise InputError(
            f"mortality.year is {keys.year}, but the file names only {offered[0]}; "
            f"use another file or, to use that table, {_year_advice(offered, keys)}"
        )
    problem = f"several periods hold {keys.year}" if holding else f"the file has no table for {keys.year}"
    raise InputError(f"mortality.year: {problem}; {_year_advice(holding or offered, keys)}")


def _year_advice(years: Collection[str], keys: Keys) -> str:
    return keys.advice("year", [int(year) if year.isdigit() else year for year in years], example=-1)


def _one_table(found: list[Series], keys: Keys, notes: list[str]) -> list[Series]:
    tables = _tables(found, spans_years(found, keys))
    order = [*_MORTALITY, *_IMPROVEMENT, None, "other"]
    best = min(order.index(table[0].label.measure) for table in tables)
    leading = [table for table in tables if table[0].label.measure in (order[best], None)]
    plain = [table for table in tables if not table[0].label.unknown and table[0].values.parts]
    # A plain name, such as qx, outweighs a qualified one, such as qx_loaded; but neither outweighs the other's kind.
    clear = [table for table in leading if table in plain] or [table for table in tables if table in leading + plain]
    was_asked = keys.column is not None or (keys.sex or keys.year) is not None
    is_known = all(table[0].label.measure or table[0].source.label.measure in order[:-2] for table in leading)
    if len(clear) > 1 or (len(leading) > 1 and not (is_known or was_asked)):
        raise InputError(_which_table(clear if len(clear) > 1 else leading, found, keys))
    table = clear[0]
    if table[0].is_select and sum(other[0].is_select for other in leading) > 1:
        raise InputError(_which_table(leading, found, keys))
    if not (is_known or keys.column or _is_explained(_without_title(table[0]))) and table[0].source.columns:
        raise InputError(_which_table(clear, found, keys))
    if others := [other[0] for other in leading if other is not table]:
        notes.append(
            f"column {table[0].values.name} is used, not {_names(others)}; {keys.name('column')} picks another"
        )
    return table


def _without_title(each: Series) -> Series:
    title, label = each.source.label, each.label
    own = each.values.label
    sex, year = own.sex or (None if title.sex else label.sex), own.year or (None if title.year else label.year)
    return replace(each, label=replace(label, sex=sex, year=year))


def _tables(found: list[Series], by_years: bool) -> list[list[Series]]:
    """Series belong together if they differ in nothing but their duration or, with `by_years`, their year."""
    tables: dict[object, list[Series]] = defaultdict(list)
    repeats: dict[object, int] = defaultdict(int)
    for each in found:
        label = each.label
        kind = label.measure, label.unknown, each.is_select
        repeats[same := (kind, label.year, label.duration, label.ultimate)] += 1
        tables[kind, repeats[same], None if by_years else label.year].append(each)
    return list(tables.values())


def _which_table(tables: list[list[Series]], found: list[Series], keys: Keys) -> str:
    firsts = [table[0] for table in tables]
    if all(len({each.values.place for each in table}) == 1 for table in tables):
        if len({each.values.place for each in firsts}) < len(firsts):
            return "several stacked tables fit; keep the rows of one, or name them with " + keys.name("where")
        problem = "several columns could be the table" if len(tables) > 1 else "no column's name says what it holds"
        doubt = "" if any(map(_is_explained, firsts)) else "if this is the right file, "
        return f"{problem}; {doubt}{_column_advice(firsts, found, keys)}"
    names = [_group_name(table, found) for table in tables]
    if None in names:
        return (
            f"the columns {_names(firsts)} do not belong to one table; correct their names, keep one table, "
            "or write a name of its own in a row above each"
        )
    return f"several tables stand side by side; {keys.advice('column', names)}"


def _group_name(table: list[Series], found: list[Series]) -> str | None:
    return next((part for part in table[0].values.parts if set(_called(found, part)) == set(table)), None)


def _column_advice(offered: list[Series], found: list[Series], keys: Keys) -> str:
    """By number, with their names; but by the name itself where another column is called by that number."""
    taken = {normalised(part) for each in found for column in each.source.columns for part in column.parts}
    choices: dict[int | str, str] = {}
    for column in (each.values for each in offered):
        is_taken = str(column.place + 1) in taken
        choices[column.name if is_taken else column.place + 1] = "" if is_taken else " / ".join(column.parts)
    return keys.advice("column", list(choices), list(choices.values()))


def _names(found: list[Series]) -> str:
    return listed(dict.fromkeys(each.values.name for each in found)) or "none with numbers"
