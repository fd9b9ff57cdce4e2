"""Value rows of a book on the stacked engine: a task for each design and policy year."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spcli.books.book import Book
from spcli.books.cells.cell import CellValuer
from spcli.books.cells.planning import LEAST_FUND, Cell
from spcli.books.cells.policies import Policies
from spcli.books.figures import LEAST_SIZE, PARTS, Figures, Work, blank_figures, in_money, standing
from spcli.contract.variants import NO_GUARANTEE, NO_SURRENDER, Variant
from spcli.engines.base import Sensitivities
from spcli.engines.stacked.resolution import Resolution
from spcli.market.model import resolve_model
from spcli.market.mortality import years_lived
from spcli.scenario.contract import FINEST_DATES_PER_YEAR, SAME_DATE
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.support.arrays import Floats, Ints
from spcli.support.groups import groups, members_of
from spcli.workers.keys import task_key
from spcli.workers.runner import Task

# A cell with more rows is split by issue date, which bounds a task's memory and shares the work out.
MOST_ROWS = 20_000
# It is also split by the logarithm of the fund over the base, so that a stray fund widens nobody else's window.
FUND_BAND = 5.0


class Batched(NamedTuple):
    figures: Figures
    """NaN where a task failed."""
    at_multiples: Floats
    """(multiples, rows): the value at each multiple of the fund."""


def value_cell(cell: Cell, stressed: Policies | None, kind: Ints, multiples: Floats, with_parts: bool) -> bytes:
    """The count of recursions; then the first multiple's sensitivities, the parts, and each multiple's value."""
    valuer, contract = CellValuer(cell, stressed), (stressed or cell.policies).timeline
    # What each surrender type needs: its own value, and the three parts.
    needs = {
        place: [
            variant.simplest(contract)
            for variant in (Variant(surrender), Variant(surrender, has_choice=False), NO_SURRENDER, NO_GUARANTEE)
        ]
        for place, surrender in enumerate(SURRENDER_TYPES)
        if (kind == place).any()
    }
    own, parts = np.empty((len(Sensitivities._fields), len(multiples), len(kind))), np.zeros((len(PARTS), len(kind)))
    for variant in dict.fromkeys(each for listed in needs.values() for each in listed[: None if with_parts else 1]):
        uses = np.array(
            [[each == variant for each in needs.get(place, [None] * 4)] for place in range(len(SURRENDER_TYPES))]
        )[kind]
        holdings = np.flatnonzero(uses.any(axis=1))
        is_own = uses[holdings, 0]
        found = valuer.value(variant, holdings, is_own | with_parts, multiples if is_own.any() else multiples[:1])
        if is_own.any():
            own[:, :, holdings[is_own]] = found[:, :, is_own]
        parts[:, holdings] = np.where(uses[holdings, 1:].T, found[0, 0], parts[:, holdings])
    return np.concatenate([[valuer.recursions], own[:, 0].ravel(), parts.ravel(), own[0].ravel()]).tobytes()


@dataclass
class Batches:
    book: Book
    rows: Ints
    premium: Floats
    family: Ints
    resolutions: Mapping[int, Resolution]
    """By family."""
    fund_multiples: tuple[float, float]
    """The least and the greatest that any stress applies."""

    def value(
        self,
        work: Work,
        label: str,
        multiples: Sequence[float] = (1.0,),
        with_parts: bool = False,
        stressed: Book | None = None,
    ) -> Batched:
        """The figures are those at the first of the `multiples`, which apply to the funds of policies in force."""
        book, rows, today = self.book, self.rows, standing(self.book, self.rows)
        paid_up, unit = today.years_to_pay == 0, book.contribution[rows] / 100
        # With nothing to pay in, a value scales with the base, so policies that differ in it can be one.
        scaled = paid_up & (book.benefit_base[rows] > 0)
        ratio = today.fund * LEAST_SIZE / today.least_size
        band = np.round(np.log(np.maximum(ratio, LEAST_FUND)) / FUND_BAND)
        # An empty fund has lapses of its own until it is paid into, so those that share a cell share their next date.
        is_empty = (stressed or book).fund[rows] == 0
        fund = np.where(is_empty, 0.0, today.fund)
        next_date = np.floor((book.elapsed[rows] + SAME_DATE) * FINEST_DATES_PER_YEAR) * (is_empty & ~paid_up)
        cells = members_of(
            self._cell_numbers(paid_up, scaled, band, is_empty, next_date, (stressed or book).design[rows])
        )

        def tasks() -> Iterator[Task]:
            for members in cells:
                first, own = members[0], rows[members]
                if scaled[first]:
                    since = book.elapsed[own] - book.elapsed[own].min()
                    rate = book.designs[book.design[own[0]]].guarantee_rate
                    unit[members] = book.benefit_base[own] * np.exp(-rate * since) / 100
                premium = self.premium[members] / unit[members] * (not paid_up[first] or np.isnan(book.fund[own[0]]))
                every = _policies(book, own, unit[members], premium, scaled[first])
                firsts, policy = _distinct(every)
                distinct = own[firsts], unit[members[firsts]], premium[firsts], scaled[first]
                is_new, resolution = np.isnan(book.fund[own[0]]), self.resolutions[self.family[first]]
                reach = (1.0, 1.0) if is_new else self.fund_multiples
                cell = Cell(_only(every, firsts), policy, fund[members] / unit[members], reach, resolution)
                read = np.where(is_new, 1.0, multiples)
                arguments = cell, stressed and _policies(stressed, *distinct), book.kind[own], read, with_parts
                yield Task(task_key("cell", *arguments), value_cell, arguments)

        figures, at_multiples = blank_figures(len(rows)), np.full((len(multiples), len(rows)), np.nan)
        for members, outcome in zip(cells, work.run(label, len(cells), tasks()), strict=True):
            if outcome.error is not None:
                work.warn(f"some policies could not be valued together, and were valued exactly ({outcome.error})")
                continue
            found = np.frombuffer(outcome.result)
            work.recursions += int(found[0])
            names, found = (*Sensitivities._fields, *PARTS), found[1:].reshape(-1, len(members))
            for name, values in zip(names, found, strict=False):
                figures[name][members] = in_money(name, values, unit[members])
            at_multiples[:, members] = found[len(names) :] * unit[members]
        figures["premium"] = self.premium
        return Batched(figures, at_multiples)

    def _cell_numbers(self, *more: np.ndarray) -> Ints:
        book, rows = self.book, self.rows
        year, into_year = np.divmod(book.elapsed[rows] + SAME_DATE, 1)
        states = np.isnan(book.fund[rows]), np.isnan(book.benefit_base[rows])
        cell = groups(year, book.design[rows], *states, *more)[1]
        pieces = np.ceil(np.bincount(cell) / MOST_ROWS)[cell]
        return groups(cell, np.floor(into_year * pieces))[1] if (pieces > 1).any() else cell


def _policies(book: Book, rows: Ints, unit: Floats, premium: Floats, scaled: bool) -> Policies:
    """Rows of one cell, with money in their `unit`."""
    elapsed, base, expense = book.elapsed[rows], book.benefit_base[rows] / unit, book.expense[rows] / unit
    row, has_base = rows[np.argmin(elapsed)], not np.isnan(base[0])
    state = not np.isnan(book.fund[row]), 100.0 if has_base else np.nan, float(expense.any())
    terms = book.terms(book.design[row], -1, book.elapsed[row], *state)
    terms = terms.model_copy(update={"fund": 0.0}) if book.fund[row] == 0 else terms
    firsts, life = groups(book.market[rows], book.issue_age[rows], elapsed * bool(book.catastrophe))
    lived = np.full(len(firsts), terms.term)
    np.minimum.at(lived, life, years_lived(elapsed, terms.term))
    lives = [
        book.market_at(book.market[each], book.elapsed[each]).life_table.death_probabilities(
            None if book.issue_age[each] < 0 else int(book.issue_age[each]), terms.term, years
        )
        for each, years in zip(rows[firsts].tolist(), lived.tolist(), strict=True)
    ]
    # In the order of their values, so that nothing depends on the order of the rows.
    distinct_lives, place = np.unique(lives, axis=0, return_inverse=True)
    model = resolve_model(book.scenario.model)
    return Policies(
        terms=terms,
        curve=book.markets[book.market[row]].curve,
        model=replace(model, dividend_yield=model.dividend_yield + terms.fund_fee),
        lives=distinct_lives,
        life=place.ravel()[life],
        elapsed=elapsed,
        premium=premium.round(9),
        expense=expense,
        benefit_base=base if has_base and not scaled else None,
    )


def _distinct(policies: Policies) -> tuple[Ints, Ints]:
    bases = [] if policies.benefit_base is None else [policies.benefit_base]
    return groups(policies.elapsed, policies.life, policies.premium, policies.expense, *bases)


def _only(policies: Policies, chosen: Ints) -> Policies:
    columns = {name: getattr(policies, name) for name in ("life", "elapsed", "premium", "expense", "benefit_base")}
    return replace(policies, **{name: values[chosen] for name, values in columns.items() if values is not None})
