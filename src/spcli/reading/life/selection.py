"""Build a select table from a series for each duration, whichever ages its rows are by."""

import numpy as np

from spcli.errors import InputError
from spcli.reading.life.keys import Keys
from spcli.reading.life.strips import Rates, Strip, deaths_between
from spcli.reading.units import agreed
from spcli.scenario.mortality import AgeBasis
from spcli.support.arrays import Floats
from spcli.support.names import listed

# From the last select year to the first ultimate one, q grows by about a year of age and the rest of selection.
_USUAL_STEP, _LARGEST_STEP = (0.9, 1.5), 2.0
# With fewer select years, a shift by that many ages looks like the end of selection.
_FEWEST_YEARS_TO_TELL = 6


SelectRates = tuple[int, tuple[tuple[float | None, ...], ...]]
"""The first age at issue, and for each from there q by policy year."""


def select_table(strips: list[Strip], keys: Keys, notes: list[str]) -> tuple[SelectRates | None, Rates | None]:
    """The select rates, and the ultimate ones."""
    ultimates = [each for each in strips if each.series.label.ultimate]
    select = [each for each in strips if not each.series.label.ultimate]
    select.sort(key=lambda each: each.series.label.duration or 0)
    durations = [each.series.label.duration for each in select]
    if len(ultimates) > 1 or durations not in (list(range(len(select))), list(range(1, len(select) + 1))) or not select:
        names = listed([*durations, *(each.series.name for each in ultimates)])
        raise InputError(f"the durations are {names}; they must count up from 0 or 1 without a gap")
    basis = _basis(select, ultimates, keys, notes)
    if not ultimates and basis == "attained" and len(select) > 1 and not select[-1].series.label.ages:
        ultimates = [select.pop()]
        notes.append(f"the life table's last duration, {durations[-1]}, is taken to hold for all later policy years")
    elif ultimates:
        ultimates = [_by_attained_age(ultimates[0], select, basis, keys)]
    ultimate = ultimates[0].rates if ultimates else None
    if keys.select is False:
        if ultimate is None:
            raise InputError("mortality.select: the file has no ultimate table; remove the key")
        return None, ultimate
    ages = select[0].ages
    columns = [each.at(ages + year * (basis == "attained")) for year, each in enumerate(select)]
    if select[0].are_survivors:
        lives = np.column_stack([*columns, *(each.at(ages + len(select)) for each in ultimates)])
        qx = deaths_between(lives[:, :-1], lives[:, 1:])
        for row, year in np.argwhere(qx < 0):
            raise InputError(
                f"from age {ages[row]} at issue, survivors rise in policy year {year + 1}; correct them, "
                f"or check that the rows are by {basis} age (mortality.select_ages)"
            )
    else:
        qx = np.column_stack(columns)
    if keys.select is None and ultimate:
        notes.append(
            f"select mortality for the first {qx.shape[1]} policy years; mortality.select = false uses the ultimate"
        )
    rates = tuple(tuple(None if np.isnan(q) else q for q in row) for row in qx.tolist())
    return (int(ages[0]), rates), ultimate


def _basis(select: list[Strip], ultimates: list[Strip], keys: Keys, notes: list[str]) -> AgeBasis:
    """Whether a row is an age at issue, or the age attained in each duration."""
    first, last = select[0].series, select[-1].series
    # q[x] alone fits either; the columns after it tell.
    by_notation = last.label.ages if last.label.duration else None
    for each in ultimates if first.label.ages and not by_notation else ():
        by_notation = "attained" if each.series.label.offset is None else "issue"
    stated = by_notation or (first.ages.label.ages if first.ages else None)
    if basis := agreed("mortality.select_ages", keys.select_ages, stated) or first.origin.label.ages:
        return basis
    if first.origin.usual_ages:
        if len(select) > 1 and any(_stays_under(select[-1], each) for each in ultimates):
            notes.append(
                "the select rates are read by age at issue, as is usual in this format, but would fit attained ages "
                "too; check one against the published table (mortality.select_ages)"
            )
        return first.origin.usual_ages
    counts_from_0 = first.label.names_duration and first.label.duration == 0
    if counts_from_0 and any(each.series.label.duration for each in ultimates):
        notes.append("the select table is laid out as the CMI's, and is read by attained age (mortality.select_ages)")
        return "attained"
    meanings = {"issue": "each age is that of a life at issue", "attained": "each is the age reached in that duration"}
    # A rate that is looked up by age and duration is, as a rule, by the age reached.
    bases = sorted(meanings, reverse=first.values is not last.values)
    is_bare = not (first.label.names_duration or ultimates or first.values is last.values)
    alone = "; if its columns are separate tables, name one in mortality.column, with mortality.select = false"
    raise InputError(
        "this looks like a select table, but it does not say which age its rows are by; "
        f"{keys.advice('select_ages', bases, [meanings[each] for each in bases])}{alone * is_bare}"
    )


def _stays_under(select: Strip, ultimate: Strip) -> bool:
    """Row by row, as it would if both were for the same age."""
    excess = select.values - ultimate.at(select.ages)
    return bool((excess < 0).any() and not (excess > 0).any())


def _by_attained_age(ultimate: Strip, select: list[Strip], basis: AgeBasis, keys: Keys) -> Strip:
    years, label = len(select), ultimate.series.label
    shifted = ultimate.moved(years)
    if keys.ultimate_ages:
        return shifted if keys.ultimate_ages == "issue" else ultimate
    if label.offset:
        return ultimate.moved(label.offset)
    if basis == "attained":
        return ultimate
    # The last duration, written 2+, carries on along its row.
    if label.duration is not None and label.offset is None:
        return shifted
    as_attained, as_issue = (_step(each.at(select[-1].ages + years), select[-1].values) for each in (ultimate, shifted))
    seems_by_issue = _USUAL_STEP[0] < as_issue < _USUAL_STEP[1] and as_attained > _LARGEST_STEP
    if label.offset == 0 and not (seems_by_issue and years >= _FEWEST_YEARS_TO_TELL):
        return ultimate
    meanings = [f"the rate beside age x is that of age x + {years}", "it is that of age x"]
    advice = keys.advice("ultimate_ages", ["issue", "attained"], meanings)
    if label.offset == 0:
        raise InputError(
            f"q would grow {as_attained:.1f}-fold as selection ends, so the ultimate rates seem to be listed by age "
            f"at issue; {advice}"
        )
    raise InputError(f"the file does not say which age its ultimate rates are by; {advice}")


def _step(after: Floats, before: Floats) -> float:
    known = (before > 0) & (after > 0)
    return float(np.median(after[known] / before[known])) if known.any() else np.nan
