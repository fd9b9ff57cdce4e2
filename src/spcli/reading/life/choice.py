"""Narrow a file's series to those of one table by the user's keys. What stays open is asked, never picked."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from spcli.errors import InputError
from spcli.reading.life.grid import Evidence
from spcli.reading.life.keys import Keys
from spcli.reading.life.labels import Label, Measure, combined
from spcli.reading.life.series import Series
from spcli.reading.populations import year_named
from spcli.reading.table import refuse
from spcli.scenario.mortality import YearAxis
from spcli.support.names import listed, normalised

# Published survivors are rounded, so q is the more exact; a central rate needs an assumption.
_MORTALITY: tuple[Measure, ...] = ("qx", "lx", "px", "mx", "rate")
_IMPROVEMENT: tuple[Measure, ...] = ("improvement", "trend")
_SEX_OF = {"x": "male", "y": "female"}
_SYMBOL = re.compile(r"(?<![^_])([qlpm]|g2|aa)_?([xy])(?![^_])")


def chosen(found: list[Series], keys: Keys, notes: list[str]) -> list[Series]:
    """One series; or one for each duration of a select table; or one for each year of a generational one."""
    found = _likely(found, keys) if keys.column is None else _in_column(found, keys.column, keys)
    refuse([each.values.problem for each in found if each.values.problem][:1])
    found, problems = _with_titles(_with_open_end(found, keys)), list[str]()
    for narrow in (_of_sex, partial(_of_year, notes=notes)):
        try:
            found = narrow(found, keys)
        except InputError as error:
            problems += error.problems
    refuse(problems)
    by_years = spans_years(found, keys)
    for year in dict.fromkeys(each.label.year for each in found):
        sheets = dict.fromkeys(each.origin.sheet for each in found if each.label.year == year or not by_years)
        if len(sheets) > 1:
            raise InputError(f"several sheets hold a life table; {keys.advice('sheet', list(sheets))}")
    return _one_table(_tables(found, by_years), found, keys, notes)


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
    named = {each.origin for each in found if each.label.measure in wanted}
    likely = [
        each
        for each in found
        if each.label.measure in wanted or (each.label.measure is None and (each.is_select or each.origin not in named))
    ]
    if not likely:
        what = "yearly improvements" if keys.wants_improvement else "death probabilities or survivors"
        raise InputError(
            f"no column is named as {what} (there are {_names(found)}); "
            f"use another file or, if one of them holds those, set {keys.name('column')} to its name"
        )
    # A page of notes may mention qx but has no ages, and a page of workings has ages but no known name.
    likely = [each for each in likely if each.origin.evidence >= Evidence.COUNTING_COLUMN] or likely
    explained = {each.origin for each in likely if _is_explained(each)}
    return _with_x_and_y([each for each in likely if each.origin in explained] or likely)


def _with_x_and_y(found: list[Series]) -> list[Series]:
    """Side by side, qx is for men and qy for women."""
    symbols = {
        each: x.groups() for each in found if not each.label.sex and (x := _SYMBOL.search(normalised(each.name)))
    }
    if not any((stem, "x") in symbols.values() for stem, letter in symbols.values() if letter == "y"):
        return found
    return [each.relabelled(sex=_SEX_OF[symbols[each][1]]) if each in symbols else each for each in found]


def _in_column(found: list[Series], name: str, keys: Keys) -> list[Series]:
    """By its name, the name of a group above it, or else its number."""
    picked = _called(found, name) or [each for each in found if str(each.values.place + 1) == name]
    if not picked:
        raise InputError(f"{keys.name('column')}: the table has no such column; {_column_advice(found, found, keys)}")
    durations = {(each.label.duration, each.label.ultimate) for each in picked}
    if len(durations) > 1 or not picked[0].is_select:
        return picked
    label, ages = picked[0].label, picked[0].ages
    if label.ultimate and (label.offset is not None or not ages or ages.label.ages != "issue"):
        return [each.relabelled(duration=None, ultimate=False) for each in picked]
    is_bare = not any(each.label.ages or each.label.ultimate for each in found if each.is_select)
    if is_bare and keys.select is False:
        return [each.relabelled(duration=None) for each in picked]
    alone = f"; if its columns are separate tables, keep it and {keys.advice('select', [False])}" if is_bare else ""
    raise InputError(
        f"{keys.name('column')}: column {picked[0].name} is one duration of a select table, and would stand "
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
        first, last, label, place = str(earlier.label.year), str(before.label.year), each.label, each.values.place
        if (first + last).isdigit() and int(last) == int(first) + 1 and place == before.values.place + 1:
            year, is_last = str(int(last) + 1), keys.wants_improvement and each is found[-1]
            is_open = "ultimate" in label.unknown or ">" in each.name or str(label.year).startswith(year)
            if label.year == year or (is_last and is_open):
                each = each.relabelled(year=year, unknown=before.label.unknown)
            elif is_last and not label.year:
                holds, is_idle = keys.advice(f"columns.{year}", [place + 1]), keys.advice("ignore", [[place + 1]])
                raise InputError(f"if column {each.name} holds from {year} on, {holds}; if not, {is_idle}")
        ended.append(each)
    return ended


def _with_titles(found: list[Series]) -> list[Series]:
    """A title speaks for the columns that do not. But beside "qx male", a plain "qx" is for everyone."""
    sexed = {each.origin for each in found if each.label.sex}
    dated = {each.origin for each in found if each.label.year}

    def completed(each: Series) -> Series:
        title, explained = each.origin.label, _is_explained(each)
        sex = title.sex if each.origin not in sexed else "all" if explained else None
        year = title.year if explained or each.origin not in dated else None
        return replace(each, label=combined(Label(sex=sex, year=year, year_axis=title.year_axis), each.label))

    return list(map(completed, found))


def _of_sex(found: list[Series], keys: Keys) -> list[Series]:
    offered = sorted({each.label.sex for each in found if each.label.sex})
    if keys.sex is None and len(offered) > 1:
        raise InputError(f"the file has a table for each sex; {keys.advice('sex', offered)}")
    if keys.sex is None or not offered:
        return found
    if keys.sex not in offered:
        choices = " or ".join(f'"{sex}"' for sex in offered)
        holder = "the file" if keys.column is None else f"column {found[0].name}"
        raise InputError(f'mortality.sex is "{keys.sex}", but {holder} has only {choices}; change the key or the table')
    return [each for each in found if each.label.sex == keys.sex]


def _of_year(found: list[Series], keys: Keys, notes: list[str]) -> list[Series]:
    offered = sorted({each.label.year for each in found if each.label.year})
    axis, meanings = year_axis(found, keys), ["they are years of birth", "they are calendar years"]
    follow = (
        keys.advice("year_axis", ["calendar"]) if axis else keys.advice("year_axis", ["birth", "calendar"], meanings)
    )
    if spans_years(found, keys):
        if not (axis or keys.wants_improvement):
            raise InputError(f"the file does not say what its years are ({listed(offered, 4)}); {follow}")
        if undated := [each for each in found if not each.label.year]:
            notes.append(f"the columns {_names(undated)} name no year, and are not read ({keys.name('columns')})")
        return [each for each in found if each.label.year]
    if keys.year is None and len(offered) > 1:
        follow = f"; or, to follow a generation through them, {follow}" * all(map(str.isdigit, offered))
        raise InputError(f"the file has a table for several years; {_year_advice(offered, keys)}{follow}")
    if keys.year is None or not offered:
        return found
    # A single year also picks the one period that holds it.
    wanted = year_named(str(keys.year)) or str(keys.year)
    periods = [period for period in offered if wanted.isdigit() and period[:4] <= wanted <= period[-4:]]
    if len(holding := [wanted] if wanted in offered else periods) == 1:
        return [each for each in found if each.label.year in holding]
    advice = _year_advice(holding or offered, keys)
    if len(offered) == 1:
        raise InputError(
            f"mortality.year is {keys.year}, but the file names only {offered[0]}; "
            f"use another file or, to use that table, {advice}"
        )
    problem = f"several periods hold {keys.year}" if holding else f"the file has no table for {keys.year}"
    raise InputError(f"mortality.year: {problem}; {advice}")


def _year_advice(years: Collection[str], keys: Keys) -> str:
    return keys.advice("year", [int(year) if year.isdigit() else year for year in years], example=-1)


def _one_table(tables: dict[Series, list[Series]], found: list[Series], keys: Keys, notes: list[str]) -> list[Series]:
    order = [*_MORTALITY, *_IMPROVEMENT, None, "other"]
    best = min((each.label.measure for each in tables), key=order.index)
    leading = [each for each in tables if each.label.measure in (best, None)]
    plain = [each for each in tables if not each.label.unknown and each.values.parts]
    # A plain name, such as qx, outweighs a qualified one, such as qx_loaded; but neither outweighs the other's kind.
    first, *rivals = [each for each in leading if each in plain] or [each for each in tables if each in leading + plain]
    was_asked = keys.column is not None or (keys.sex or keys.year) is not None
    is_known = all(each.label.measure or each.origin.label.measure in order[:-2] for each in leading)
    is_open = leading[1:] and not (is_known or was_asked)
    if rivals or is_open or (first.is_select and sum(each.is_select for each in leading) > 1):
        raise InputError(
            _which_table([tables[each] for each in ([first, *rivals] if rivals else leading)], found, keys)
        )
    if not (is_known or keys.column or _is_explained_without_title(first)) and first.origin.columns:
        raise InputError(_which_table([tables[first]], found, keys))
    if others := [each for each in leading if each is not first]:
        notes.append(f"column {first.name} is used, not {_names(others)}; {keys.name('column')} picks another")
    return tables[first]


def _is_explained_without_title(each: Series) -> bool:
    title, label, own = each.origin.label, each.label, each.values.label
    is_stacked = (label.sex and not title.sex) or (label.year and not title.year)
    return bool(label.measure or each.is_select or own.sex or own.year or is_stacked)


def _tables(found: list[Series], by_years: bool) -> dict[Series, list[Series]]:
    """Each under its first series. They differ in nothing but their duration or, with `by_years`, their year."""
    tables, repeats = defaultdict(list), Counter[object]()
    for each in found:
        label = each.label
        kind = label.measure, label.unknown, each.is_select
        repeats[same := (kind, label.year, label.duration, label.ultimate)] += 1
        tables[kind, repeats[same], by_years or label.year].append(each)
    return {table[0]: table for table in tables.values()}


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
    taken = {normalised(part) for each in found for column in each.origin.columns for part in column.parts}
    choices: dict[int | str, str] = {}
    for column in (each.values for each in offered):
        is_taken = str(column.place + 1) in taken
        choices[column.name if is_taken else column.place + 1] = "" if is_taken else " / ".join(column.parts)
    return keys.advice("column", list(choices), list(choices.values()))


def _names(found: list[Series]) -> str:
    return listed(dict.fromkeys(each.name for each in found)) or "none with numbers"
