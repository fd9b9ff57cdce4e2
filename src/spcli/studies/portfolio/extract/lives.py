"""Each policy's life table, by its sex and year of birth, and whether that table reaches its ages."""

import numpy as np

from spcli.errors import InputError
from spcli.market.loading import Market, load_market
from spcli.reading.names import normalised, quoted
from spcli.scenario.schema import AGES_NEED_A_TABLE, Scenario
from spcli.studies.portfolio.extract.designs import fail_with
from spcli.studies.portfolio.extract.rows import Rows, distinct, groups, members_of
from spcli.support.arrays import Floats, Ints

NO_AGE = -1
_SEXES = (None, "all", "male", "female")
_SEX_WORDS = {"m": "male", "f": "female", "u": "all", "unisex": "all"}


def issue_ages(rows: Rows, scenario: Scenario, own: Floats) -> Ints:
    """NO_AGE throughout where the life table takes none, so that such policies share their valuation."""
    sources = [rows.label(name) for name in ("issue_age", "birth_date", "attained_age") if name in rows]
    if not scenario.mortality.needs_age:
        if not scenario.states_mortality and not np.isnan(np.fmax(own, rows.default("issue_age"))).all():
            raise InputError(f"the policies have ages, but the scenario has no mortality; {AGES_NEED_A_TABLE}")
        if sources and scenario.mortality.qx is not None:
            rows.warnings.append(f"mortality.qx is by policy year, so column {sources[0]} has no effect")
        return np.full(len(rows), NO_AGE)
    ages = rows.or_default("issue_age", own)
    if not sources and np.isnan(ages).all():
        raise InputError(
            "no column issue_age or birth_date, and contract.issue_age is missing; the life table needs one of them"
        )
    rows.fail(np.isnan(ages), "issue_age", "missing; the life table needs the age at issue")
    return np.nan_to_num(ages).astype(np.int64)


def read_markets(
    rows: Rows, scenario: Scenario, birth_year: Floats, issue_age: Ints, term: Ints
) -> tuple[list[Market], Ints]:
    sex = _sexes(rows)
    markets: list[Market] = []
    market = np.full(len(rows), -1)
    valid = np.flatnonzero(rows.valid)
    firsts, group = groups(sex[valid])
    for place, row in enumerate(valid[firsts].tolist()):
        members = valid[group == place]
        changes = {"sex": _SEXES[sex[row]]} if sex[row] else {}
        try:
            markets.append(
                load_market(scenario.model_copy(update={"mortality": scenario.mortality.model_copy(update=changes)}))
            )
        except InputError as error:
            if not markets and place == len(firsts) - 1:
                raise
            fail_with(rows, members, error.problems[0])
            continue
        market[members] = len(markets) - 1
    _check_reach(rows, markets, market, issue_age, term)
    return markets, market


def _sexes(rows: Rows) -> Ints:
    """Positions in _SEXES; 0 is the scenario's."""
    if "sex" not in rows:
        return np.zeros(len(rows), np.int64)
    cells, codes = distinct(rows.cells("sex"))
    texts = cells.to_pylist()
    words = [_SEX_WORDS.get(normalised(text), normalised(text) or text or None) for text in texts]
    sex = np.array([_SEXES.index(word) if word in _SEXES else -1 for word in words])[codes]
    rows.fail(sex < 0, "sex", lambda row: f"{quoted(texts[codes[row]])} is not a sex; write M, F or U (unisex)")
    rows.stood_in["sex"] = sex == 0
    return np.maximum(sex, 0)


def _check_reach(rows: Rows, markets: list[Market], market: Ints, issue_age: Ints, term: Ints) -> None:
    valid = np.flatnonzero(rows.valid)
    firsts, group = groups(market[valid], issue_age[valid], term[valid])
    for members, row in zip(members_of(group), valid[firsts].tolist(), strict=True):
        age = None if issue_age[row] == NO_AGE else int(issue_age[row])
        try:
            markets[market[row]].life_table.death_probabilities(age, int(term[row]))
        except InputError as error:
            fail_with(rows, valid[members], error.problems[0])
