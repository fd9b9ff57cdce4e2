"""Words in and around a table that would change its numbers, and that the reading has not taken into account."""

import re
from collections.abc import Iterable, Iterator

from spcli.errors import InputError
from spcli.reading.table import Table
from spcli.reading.units import units_named
from spcli.reading.words import WORDS, meaning_in, mentions, pattern
from spcli.scenario.file_keys import Unit
from spcli.support.names import normalised, quoted

# So many first letters of a column's name stand for it: "maturities" speaks of the maturity.
_STEM = 5


def objection(ours: str, texts: Iterable[str]) -> str | None:
    """What one of the `texts` says against reading numbers as `ours`, and the fix."""
    for text in texts:
        for columns, words, problem in WORDS["remarks"]["objections"]:
            if pattern(columns).fullmatch(ours) and pattern(words).search(normalised(text[:1000])):
                return f"by the words {quoted(text)}, {problem.format(ours)}"
    return None


def unheeded_units(table: Table, ours: str, taken: Unit, label: str = "") -> Iterator[str]:
    """Where no key or heading gave `taken`. Other units stated of this very column are refused, and else warned of."""
    keys, own = table.keys, {ours, normalised(label)}
    what = f"column {label}" if label else f"each {ours}"
    kind = "times" if ours in keys.TIMES else "rates" if ours in keys.RATES else "amounts"
    cells = [f"in {table.cells(at)[0]}" for at, name in enumerate(table.names) if mentions("unit", name)]
    # "Term in years, elapsed in months" makes two statements.
    statements = re.compile(f"(.*?)({pattern(WORDS['remarks'][kind]).pattern}|$)").findall
    for text in [*table.header.title.splitlines(), *table.footnotes, *cells]:
        for subject, phrase, *_ in statements(normalised(re.sub("[$€£]", " eur ", text[:1000]))):
            if not phrase:
                break
            size = "millions" if mentions("millions", phrase) else "thousands"
            units = units_named(phrase) or meaning_in("time", phrase.removeprefix("in_")) or size
            words = "" if kind == "amounts" and mentions("all_amounts", subject) else f"_{subject}"
            named = {name for name in (ours, *table.header.written) if name[2:] and f"_{name[:_STEM]}" in words}
            advice = keys.advice(f"units.{ours}", [0.25 if units == "quarters" else units, taken])
            problem = f"by the words {quoted(text)}, {what} may be in {units}; {advice}"
            if units != taken and named & own:
                raise InputError(problem)
            # "Policy extract" speaks of no column.
            if units != taken and all(name.startswith("pol") for name in named):
                yield problem
