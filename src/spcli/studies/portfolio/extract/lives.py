"""Each policy's life table, by its sex and year of birth, and whether that table reaches its ages."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from spcli.errors import InputError
from spcli.market.files.populations import sexes_named
from spcli.market.loading import Market, load_market
from spcli.market.mortality import born_in, is_generational
from spcli.reading.names import quoted
from spcli.scenario.mortality import Sex
from spcli.scenario.schema import AGES_NEED_A_TABLE, Scenario
from spcli.studies.portfolio.extract.designs import fail_with
from spcli.studies.portfolio.extract.rows import Rows, distinct, groups, members_of
from spcli.support.arrays import Floats, Ints

NO_AGE = -1
_SEXES = (None, "all", "male", "female")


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
    rows: Rows, scenario: Scenario, birth_years: Callable[[], Floats], issue_age: Ints, term: Ints
) -> tuple[list[Market], Ints]:
    """One for each sex, and with a generational table for each year of birth too."""
    markets, market = _by_sex(rows, scenario)
    if any(is_generational(each.life_table) for each in markets):
        markets, market = _by_generation(rows, markets, market, birth_years())
    _check_reach(rows, markets, market, issue_age, term)
    return markets, market


def _by_sex(rows: Rows, scenario: Scenario) -> tuple[list[Market], Ints]:
    sex, markets, errors = _sexes(rows, scenario.book.sexes), [], []
    market, valid = np.full(len(rows), -1), np.flatnonzero(rows.valid)
    for places in members_of(groups(sex[valid])[1]):
        members = valid[places]
        mortality = scenario.mortality.model_copy(update={"sex": _SEXES[sex[members[0]]] or scenario.mortality.sex})
        try:
            markets.append(load_market(scenario.model_copy(update={"mortality": mortality})))
        except InputError as error:
            errors.append(error)
            fail_with(rows, members, error.problems[0])
        else:
            market[members] = len(markets) - 1
    if errors and not markets:
        raise errors[0]
    return markets, market


def _by_generation(rows: Rows, by_sex: list[Market], sex: Ints, birth_year: Floats) -> tuple[list[Market], Ints]:
    need = "a generational life table needs each policy's year of birth"
    if (np.isnan(birth_year) & rows.valid).any() and "birth_year" not in rows:
        raise InputError(f"{need}; add valuation_date = YYYY-MM-DD under [book], or a column birth_year")
    rows.fail(np.isnan(birth_year), "birth_year", f"missing; {need}")
    market, valid = np.full(len(rows), -1), np.flatnonzero(rows.valid)
    years = np.nan_to_num(birth_year).astype(np.int64)
    firsts, market[valid] = groups(sex[valid], years[valid])
    described = []
    for place, each in enumerate(by_sex):
        table = {key: value for key, value in each.inputs["mortality"].items() if key != "birth_year"}
        table["birth_years"] = [int(years[row]) for row in valid[firsts] if sex[row] == place]
        described.append(replace(each, inputs=each.inputs | {"mortality": table}))
    markets = [(described[sex[row]], int(years[row])) for row in valid[firsts]]
    return [replace(each, life_table=born_in(each.life_table, year)) for each, year in markets], market


def _sexes(rows: Rows, codes_used: Mapping[str, Sex]) -> Ints:
    """Positions in _SEXES; 0 is the scenario's."""
    if "sex" not in rows:
        return np.zeros(len(rows), np.int64)
    cells, codes = distinct(rows.cells("sex"))
    texts = cells.to_pylist()
    named = sexes_named(text for text in texts if not text.isdigit()) | dict(codes_used)
    sex = np.array([_SEXES.index(named[text]) if named.get(text) else -1 if text else 0 for text in texts])[codes]
    fix = 'write M, F or U (unisex), or name the codes under [book], as sexes = { CODE = "male" }'
    rows.fail(sex < 0, "sex", lambda row: f"{quoted(texts[codes[row]])} is not a sex; {fix}")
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
