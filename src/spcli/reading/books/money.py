"""Each policy's amounts, and whether it is in force. The scenario's amounts stand in only where they can be meant."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from spcli.errors import InputError
from spcli.reading.books.doubts import ALL_INVESTED, CONTRIBUTION_OF, OTHER_SIZE
from spcli.reading.books.lists import holds_list
from spcli.reading.books.names import gives, refusal
from spcli.reading.books.rows import Rows, or_else
from spcli.reading.books.terms import SharedTerm
from spcli.scenario.book import MONEY
from spcli.scenario.contract import SAME_DATE, SMALLEST_CONTRIBUTION
from spcli.support.arrays import Bools, Floats

MOST_MONEY = 1e15
# No markets, charges or loadings part two amounts of one policy by this factor.
_OUT_OF_SCALE = 30.0
_FEWEST_ROWS_FOR_A_SCALE = 3


class Amounts(NamedTuple):
    elapsed: Floats
    contribution: Floats
    premium: Floats
    fund: Floats
    benefit_base: Floats
    expense: Floats


def read_single_premiums(rows: Rows, shared: dict[str, SharedTerm]) -> Floats:
    """NaN where there is none. A policy with one makes one payment, so its `shared` terms are changed to that."""
    amounts = _money(rows, "single_premium")
    if (single := amounts > 0).any():
        for key in ("premium_term", "payments_per_year"):
            values, of_row = shared[key]
            values = values if 1 in values else [*values, 1]
            shared[key] = SharedTerm(values, np.where(single, values.index(1), of_row))
    return np.where(single, amounts, np.nan)


def read_amounts(
    rows: Rows, shared: Mapping[str, SharedTerm], listed: Floats, single: Floats, own_elapsed: Floats
) -> Amounts:
    """Each is NaN where the row has none: the first of its `listed` contributions, its `single` premium, and so on."""
    instalments = shared["payments_per_year"].numbers()
    plain = _yearly(rows, "contribution", instalments, SMALLEST_CONTRIBUTION)
    own_contribution = np.where(np.isnan(listed), plain, rows.within("contribution", listed, 0, MOST_MONEY))
    regular = _yearly(rows, "premium", instalments, 0)
    rows.fail((regular > 0) & (single > 0), "single_premium", "the policy has a regular premium too; give it one kind")
    own_premium = or_else(single, regular)
    contribution = rows.or_default("contribution", own_contribution)
    elapsed, fund, base = _state(rows, own_elapsed, contribution)

    years_paid = np.fmin(shared["term"].numbers(), shared["contribution"].numbers(_years_listed))
    years_paid = np.fmin(years_paid, shared["premium_term"].numbers())
    paying = np.isnan(fund) | (elapsed + SAME_DATE < years_paid - 1 / np.fmax(instalments, 1))
    # Past its last payment, a policy with a base of its own takes only a scale from its contribution.
    sized_by_base = ~paying & np.isnan(own_contribution) & rows.filled("benefit_base") & (base > SMALLEST_CONTRIBUTION)
    contribution = np.where(sized_by_base, base, contribution)
    rows.stood_in["contribution"] &= ~sized_by_base

    premium = rows.or_default("premium", own_premium)
    unneeded = ~paying & np.isnan(own_premium) & (np.isnan(premium) | _apart(premium, contribution))
    premium = np.where(unneeded, 0.0, premium)
    rows.stood_in["premium"] &= ~unneeded
    _check_sizes(rows, premium, contribution, paying)
    years = np.fmin(np.ceil(elapsed * instalments) / instalments, years_paid)
    paid = own_contribution * np.fmax(years, 1 / instalments)
    drawn = shared["withdrawal_rate"].numbers() > 0
    _check_ratio(rows, "premium", np.where(paying, own_premium / own_contribution, np.nan), "contribution")
    _check_ratio(rows, "benefit_base", np.where(paying, base / paid, np.nan), "contributions paid")
    ratio = np.where(base > SMALLEST_CONTRIBUTION, fund / np.fmax(base, SMALLEST_CONTRIBUTION), fund / paid)
    _check_ratio(rows, "fund", np.where(drawn & (ratio < 1), np.nan, ratio), "base or the contributions paid")
    _require_premiums(rows, np.isnan(premium) & ~np.isnan(fund))
    scheduled = np.array([isinstance(terms["contribution"], list | tuple) for terms in rows.defaults])[rows.product]
    rows.warn(
        scheduled & ~np.isnan(plain) & np.isnan(single),
        "contract.contribution is a list by year, so in {rows} the contribution is taken as the first year's and "
        "scales that list; for level contributions, give the scenario a single amount",
    )
    expense = np.nan_to_num(rows.or_default("expense", _money(rows, "expense")))
    return Amounts(elapsed, contribution, premium, fund, base, expense)


def _money(rows: Rows, name: str, least: float = 0) -> Floats:
    skip = holds_list(rows, name) if name == "contribution" else None
    return rows.within(name, rows.numbers(name, small=False, skip=skip), least, MOST_MONEY)


def _yearly(rows: Rows, key: str, instalments: Floats, least: float) -> Floats:
    total, name = _money(rows, key, least), f"{key}_per_payment"
    if name not in rows:
        return total
    from_instalment = _money(rows, name, least) * instalments
    rows.fail(
        np.abs(total - from_instalment) > 0.01 * total,
        name,
        lambda row: (
            f"makes {from_instalment[row]:g} a year, but {rows.label(key)} is {total[row]:g}; "
            "check payments_per_year, or list one column in book.ignore"
        ),
    )
    if "payments_per_year" not in rows:
        rows.stood_in["payments_per_year"] = ~np.isnan(from_instalment)
    return or_else(total, from_instalment)


def _years_listed(contribution: float | tuple[float, ...]) -> float:
    return len(np.trim_zeros(contribution, "b")) if isinstance(contribution, tuple) else np.inf


def _state(rows: Rows, own_elapsed: Floats, contribution: Floats) -> tuple[Floats, Floats, Floats]:
    """The scenario's fund and base describe one policy, and go only to rows of its duration and size."""
    parts = [np.nan_to_num(_money(rows, name)) for name in rows.fund_parts]
    fund, base = np.where(rows.funded, sum(parts), np.nan), _money(rows, "benefit_base")
    new = np.isnan(fund) & ("fund" in rows)
    elapsed = rows.or_default("elapsed", np.where(new & np.isnan(own_elapsed), 0.0, own_elapsed))
    # On the day of issue the first contribution is still to come. Without a time of its own, a row may be of any age.
    new = (fund == 0) & (own_elapsed == 0)
    fund, base = np.where(new, np.nan, fund), np.where(new & ((base == 0) | (base == contribution)), np.nan, base)
    alike = (np.abs(elapsed - rows.default("elapsed")) <= SAME_DATE) & (contribution == rows.default("contribution"))
    if "fund" not in rows:
        fund = np.where(alike, rows.default("fund"), np.nan)
        rows.stood_in["fund"] = ~np.isnan(fund)
    in_force = ~np.isnan(fund)
    rows.stood_in["elapsed"] &= in_force
    rows.fail(
        (fund == 0) & (elapsed == 0) & rows.funded,
        "fund",
        "0, with no time since issue; for new business, leave the cell empty, or give an elapsed of 0",
    )
    unfunded = "missing; a policy in force (elapsed above 0) needs today's fund value"
    if not np.isnan(rows.default("fund")).all():
        unfunded += ", and the scenario's is that of another policy; for new business, give an elapsed of 0"
    rows.fail(~in_force & (elapsed > 0), "fund", unfunded)
    rows.fail(~in_force & ~np.isnan(base), "fund", "missing; only a policy in force, with a fund, has a benefit base")

    unbased, stated = in_force & np.isnan(base), rows.default("benefit_base")
    rows.stood_in["benefit_base"] = unbased & alike & ~np.isnan(stated)
    base = np.where(rows.stood_in["benefit_base"], stated, base)
    if "benefit_base" in rows or not np.isnan(stated).all():
        rows.warn(
            in_force & np.isnan(base), "with no benefit_base of their own, {rows} build it from the contributions"
        )
    return elapsed, fund, base


def _apart(premium: Floats, contribution: Floats) -> Bools:
    return (premium > 0) & ((premium > OTHER_SIZE * contribution) | (premium < contribution / OTHER_SIZE))


def _check_sizes(rows: Rows, premium: Floats, contribution: Floats, paying: Bools) -> None:
    apart = _apart(premium, contribution)
    took_premium, took_contribution = rows.stood_in["premium"], rows.stood_in["contribution"]

    def mismatch(row: int) -> str:
        return f"a premium of {premium[row]:g} cannot go with the scenario's contribution of {contribution[row]:g}"

    unsized = apart & took_contribution & ~took_premium & rows.valid
    sources = [name for name in CONTRIBUTION_OF if name in rows]
    if unsized.any() and len(sources) == 1 and not gives(rows.columns, "contribution"):
        row, ours = int(unsized.argmax()), CONTRIBUTION_OF[sources[0]]
        raise refusal(
            f"the book has premiums but no contribution, the part that goes into the fund and is guaranteed: at "
            f"{rows.table.place(row)}, {mismatch(row)}. Add that column, or map one to it.",
            rows.table,
            rows.columns | {ours: rows.columns[sources[0]]},
            {ours: ALL_INVESTED},
        )
    rows.fail(unsized, "contribution", lambda row: f"missing, and {mismatch(row)}; give the policy's own")
    rows.fail(
        apart & took_premium & ~took_contribution,
        "premium",
        lambda row: (
            f"missing, and the scenario's premium of {premium[row]:g} cannot go with a contribution of "
            f"{contribution[row]:g}; give the policy's own, or, for the fair premium, remove contract.premium"
        ),
    )
    rows.warn(
        paying & (premium == 0) & ~took_premium, "the premium is 0 in {rows}, whose contributions to come are then free"
    )
    rows.warn(
        apart & paying & ~took_premium & ~took_contribution,
        "the premium is over twice or under half the contribution in {rows}; both must be yearly totals",
    )


def _check_ratio(rows: Rows, name: str, ratio: Floats, other: str) -> None:
    """A few policies may be unusual, but a whole column that is out of scale is in other units, or is another's."""
    known = (ratio > 0) & rows.valid
    far = known & ((ratio > _OUT_OF_SCALE) | (ratio < 1 / _OUT_OF_SCALE))
    if (name not in rows and name != "premium") or not far.any():
        return
    typical, is_stated = np.median(ratio[far]), any(map(rows.table.keys.units_of, MONEY))
    is_sure = far.sum() >= _FEWEST_ROWS_FOR_A_SCALE or not _OUT_OF_SCALE**-2 < typical < _OUT_OF_SCALE**2
    problem = f"column {rows.label(name)} is about {typical:.3g} times the {other}"
    fix = f"check which column is which; book.units.{name} is a factor that multiplies this one"
    if is_sure and far.sum() > 0.8 * known.sum() and not is_stated:
        raise InputError(f"{problem}; {fix}, and a factor of 1 confirms it")
    rows.warn(far, f"{problem} in {{rows}}; {fix}")


def _require_premiums(rows: Rows, unpriced: Bools) -> None:
    need = "a policy in force with payments to come needs the premium it pays"
    if unpriced.all() and not gives(rows.columns, "premium"):
        problem = f"no column premium; {need}. Add it, or for single premiums set contract.premium_term = 1."
        raise refusal(problem, rows.table, rows.columns)
    rows.fail(unpriced, "premium", f"missing; {need}")
