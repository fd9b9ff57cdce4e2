"""Say which columns were read under another name or not at all, and where the scenario stood in for the book."""

from datetime import date, timedelta

import numpy as np

from spcli.market.loading import Market
from spcli.reading.names import normalised
from spcli.scenario.book import COLUMNS, OTHER_FORMS, STATE_KEYS, BookSettings
from spcli.studies.portfolio.extract.rows import Rows

# The other keys describe a product, and are the scenario's to give.
_DIFFER_BY_POLICY = ("term", "issue_age", "contribution", "premium", "payments_per_year", *STATE_KEYS)
# A year may end on holidays, with no curve of its own.
_LAST_WORKING_DAY = timedelta(days=5)


def column_notes(rows: Rows, settings: BookSettings) -> list[str]:
    names, ignored = rows.table.names, set(map(normalised, settings.ignore))
    renamed = [
        f"{names[place]} as {ours}"
        for ours, place in rows.columns.items()
        if names[place] != ours and ours in COLUMNS and ours not in settings.columns
    ]
    unused = [
        name for place, name in enumerate(names) if name and name not in ignored and place not in rows.columns.values()
    ]
    return [
        *([f"columns are read by their usual meaning: {', '.join(renamed)}"] if renamed else []),
        *([f"these columns are not used: {', '.join(unused)}"] if unused else []),
    ]


def date_notes(market: Market, settings: BookSettings) -> list[str]:
    today, quoted_on = settings.valuation_date, market.inputs["curve"].get("date")
    if today is None or quoted_on is None or abs(date.fromisoformat(quoted_on) - today) <= _LAST_WORKING_DAY:
        return []
    return [f"the curve is that of {quoted_on}, but book.valuation_date is {today}; it is used as that day's curve"]


def stand_in_notes(rows: Rows) -> list[str]:
    notes, absent, valid = [], [], rows.valid
    for key, where in rows.stood_in.items():
        products = np.unique(rows.product[where & valid]).tolist()
        if sources := [rows.label(name) for name in rows.columns if key in (name, OTHER_FORMS.get(name))]:
            whose = "their product's or the scenario's" if any(products) else "the scenario's"
            count = int(np.sum(where & valid))
            notes += [f"column {sources[0]} is empty in {count:,} rows, which take {whose} value"] if count else []
        elif key in _DIFFER_BY_POLICY:
            value = rows.defaults[0].get(key)
            if any(rows.defaults[product].get(key) is value for product in products):
                absent.append(f"{key} = {list(value) if isinstance(value, tuple) else format(value, 'g')}")
    return notes + ([f"the book has no column for these, and takes the scenario's: {', '.join(absent)}"] * bool(absent))
