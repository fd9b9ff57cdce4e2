"""The contract keys that many policies share, each as a few values and every row's choice among them."""

import unicodedata
from collections.abc import Callable, Hashable, Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from spcli.errors import InputError
from spcli.reading.books.lists import Lists, holds_list, read_lists
from spcli.reading.books.rows import Rows
from spcli.reading.words import meaning_in
from spcli.scenario.book import STATE_KEYS
from spcli.scenario.contract import MAX_TERM, ContractTerms
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.merging import parse_value
from spcli.support.arrays import Floats, Ints
from spcli.support.groups import groups
from spcli.support.names import listed, normalised

_OF_EACH_POLICY = (*STATE_KEYS, "term", "issue_age", "contribution", "premium", "expense", "surrender")
SHARED_KEYS = tuple(key for key in ContractTerms.model_fields if key not in _OF_EACH_POLICY)
_LISTS_OF_POINTS = ("lapse_multiplier",)
# Schedules whose amounts per 100 agree to this many decimals differ only by rounding in a division.
_SCHEDULE_DECIMALS = 10


class SharedTerm(NamedTuple):
    values: list[Any]
    of_row: Ints

    def numbers(self, measure: Callable[[Any], float] | None = None) -> Floats:
        """For each row, its value or the `measure` of it; NaN where that is not a number."""
        values = map(measure, self.values) if measure else self.values
        return np.array([value if isinstance(value, int | float) else np.nan for value in values])[self.of_row]


def read_products(rows: Rows, names: Sequence[str]) -> Ints:
    """0 for no product, and otherwise the place among `names` from 1."""
    if not names:
        return np.zeros(len(rows), np.int64)
    if "product" not in rows:
        raise InputError(
            "the scenario has [book.products], but no column product chooses among them; add it, or name the "
            'column under [book.columns], as product = "the file\'s name"'
        )
    exact = {"": 0} | {name: place for place, name in enumerate(names, 1)}
    folded = {_folded(name): place for name, place in exact.items()}
    places = folded if len(folded) == len(exact) else {}
    product = rows.by_text("product", lambda text: exact.get(text, places.get(_folded(text), -1)))
    rows.fail_cells(product < 0, "product", f"is not among {listed(names)}; add it under [book.products]")
    rows.stood_in["product"] = product == 0
    return np.maximum(product, 0)


def read_surrender_types(rows: Rows) -> Ints:
    """Positions in SURRENDER_TYPES, and -1 where there is none."""
    places: dict[str, int] = {kind: place for place, kind in enumerate(SURRENDER_TYPES)}
    listed_types = [np.ravel(terms["surrender"]) for terms in rows.defaults]
    default = np.array([places[kinds[0]] if len(kinds) == 1 else -1 for kinds in listed_types])[rows.product]
    if "surrender" not in rows:
        if (default[rows.valid] < 0).any():
            raise InputError(
                "no column surrender, and the scenario lists several types; add the column, or choose one "
                "with --set contract.surrender=MX"
            )
        return default
    rows.stood_in["surrender"] = empty = ~rows.filled("surrender")
    kinds = np.where(empty, default, rows.by_text("surrender", lambda text: places.get(text.upper(), -1)))
    rows.fail_cells(kinds < 0, "surrender", f"is not one of {', '.join(places)}")
    return kinds


def read_shared(rows: Rows, key: str) -> SharedTerm:
    """A cell comes before its row's product, and that before the scenario."""
    values: list[Any] = [terms.get(key) for terms in rows.defaults]
    if key not in rows:
        return _merged(values, rows.product)
    rows.stood_in[key] = empty = ~rows.filled(key)
    if key in _LISTS_OF_POINTS or get_origin(ContractTerms.model_fields[key].annotation) is Literal:
        texts, codes = rows.table.distinct(rows.columns[key])
        own = [parse_value(text) if key in _LISTS_OF_POINTS else _word(key, text) for text in texts]
    elif key.endswith("_per_year"):
        counts = rows.by_text(key, lambda text: int(meaning_in("frequency", normalised(text)) or 0))
        own, codes = _distinct_numbers(np.where(counts, counts, rows.numbers(key, skip=counts > 0)))
    else:
        lists = read_lists(rows, key)
        own, codes = _distinct_numbers(numbers := rows.numbers(key, skip=holds_list(rows, key), rates=True))
        if (numbers < 0).any() and not (numbers > 0).any():
            rows.warn(numbers < 0, f"column {rows.label(key)} is below 0 in {{rows}}, and never above; check its sign")
        codes = np.where(lists.of_row < 0, codes, len(own) + lists.of_row)
        own += [lists.values[start:end].tolist() for start, end in pairwise(lists.starts)]
    return _merged(values + own, np.where(empty, rows.product, len(values) + codes))


def _distinct_numbers(values: Floats) -> tuple[list[Any], Ints]:
    """Whole ones as integers, which are accepted wherever decimals are."""
    codes = np.searchsorted(numbers := np.unique(values), values)
    return [int(number) if number % 1 == 0 and abs(number) < 1e15 else number for number in numbers.tolist()], codes


def read_schedules(rows: Rows) -> tuple[SharedTerm, Floats]:
    """Contributions by year per 100 of the first, and the first year's amount where the cell is a list."""
    lists = read_lists(rows, "contribution")
    firsts, lengths = lists.values[lists.starts[:-1]], np.diff(lists.starts)
    usable = np.append((firsts > 0) & (lengths <= MAX_TERM), False)[lists.of_row]
    rows.fail(
        (lists.of_row >= 0) & ~usable,
        "contribution",
        f"a list must start with an amount above 0, and have at most {MAX_TERM} years",
    )
    values = [_per_hundred(terms["contribution"]) for terms in rows.defaults]
    if not usable.any():
        return _merged(values, rows.product), np.full(len(rows), np.nan)
    shapes, shape_of = _shapes(lists)
    choice = _merged(values + shapes, np.where(usable, len(values) + shape_of[lists.of_row], rows.product))
    return choice, np.where(usable, firsts[lists.of_row], np.nan)


def _shapes(lists: Lists) -> tuple[list[Any], Ints]:
    starts, lengths = lists.starts[:-1], np.diff(lists.starts)
    firsts = np.repeat(lists.values[starts], lengths)
    shares = (100 * lists.values / np.where(firsts > 0, firsts, 1)).round(_SCHEDULE_DECIMALS)
    shapes: list[Any] = []
    shape_of = np.zeros_like(starts)
    for length in np.unique(lengths[lengths <= MAX_TERM]).tolist():
        members = np.flatnonzero(lengths == length)
        by_year = shares[starts[members] + np.arange(length)[:, None]]
        examples, codes = groups(*by_year)
        shape_of[members] = len(shapes) + codes
        shapes += by_year[:, examples].T.tolist()
    return shapes, shape_of


def _per_hundred(contribution: Any) -> Any:
    if isinstance(contribution, list | tuple):
        return (100 * np.array(contribution) / contribution[0]).round(_SCHEDULE_DECIMALS).tolist()
    return 100.0


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _word(key: str, text: str) -> str:
    """The key's own spelling of a word, whatever its case and spacing."""
    words = get_args(ContractTerms.model_fields[key].annotation)
    return next((word for word in words if normalised(word) == normalised(text)), text)


def _merged(values: list[Any], of_row: Ints) -> SharedTerm:
    """Equal values become one, so that their policies share a design."""
    places: dict[Hashable, int] = {}
    codes = [places.setdefault(_frozen(value), len(places)) for value in values]
    return SharedTerm(list(places), np.array(codes)[of_row] if len(places) > 1 else np.zeros(len(of_row), np.int64))


def _frozen(value: Any) -> Hashable:
    if isinstance(value, list | tuple):
        return tuple(map(_frozen, value))
    return value if isinstance(value, Hashable) else str(value)
