"""Each policy's life table, by its sex and year of birth, and whether that table reaches its ages."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from spcli.books.designs import fail_with
from spcli.errors import InputError
from spcli.market.loading import Market, load_market
from spcli.market.mortality import born_in, is_generational, likely_birth_year, years_lived
from spcli.reading.books.rows import Rows
from spcli.reading.books.timeline import Timeline
from spcli.reading.cells.arrow import distinct
from spcli.reading.populations import sexes_named
from spcli.scenario.contract import SAME_DATE
from spcli.scenario.mortality import AGE_ROUNDING, Sex
from spcli.scenario.schema import AGES_NEED_A_TABLE, Scenario
from spcli.support.arrays import Floats, Ints
from spcli.support.groups import groups, members_of
from spcli.support.names import quoted

NO_AGE = -1
_EARLIEST_BIRTH, _LATEST_BIRTH = 1850, 2200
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
    rows: Rows, scenario: Scenario, born: Callable[[], Floats], issue_age: Ints, term: Ints, elapsed: Floats
) -> tuple[list[Market], Ints]:
    """One for each sex, and with a generational table for each year of birth too."""
    markets, market = _by_sex(rows, scenario)
    from_dates = (rows.filled("birth_date") & ~rows.filled("issue_age")).any()
    if from_dates and not scenario.mortality.age_basis and any("ages" in each.inputs["mortality"] for each in markets):
        advice = scenario.mortality.advice("age_basis", ["nearest", "next", "last"])
        raise InputError(
            f"ages are worked out from birth dates, and the life table seems not to be by last birthday; {advice}"
        )
    if any(is_generational(each.life_table) for each in markets):
        markets, market = _by_generation(rows, markets, market, born())
    _check_reach(rows, markets, market, issue_age, term, years_lived(np.nan_to_num(elapsed), term))
    return markets, market


def birth_years(rows: Rows, timeline: Timeline, scenario: Scenario, elapsed: Floats, issue_age: Ints) -> Floats:
    """As the row states it, or the likeliest for its age and duration; NaN with no valuation date to go by."""
    stated = rows.within("birth_year", rows.numbers("birth_year"), _EARLIEST_BIRTH, _LATEST_BIRTH, whole=True)
    born = np.where(np.isnat(timeline.birth), np.nan, timeline.birth.astype("datetime64[Y]").astype(np.int64) + 1970)
    years = np.where(np.isnan(stated), born, stated)
    if scenario.mortality.birth_year is not None:
        alike = (issue_age == rows.default("issue_age")) & (np.abs(elapsed - rows.default("elapsed")) <= SAME_DATE)
        years = np.where(np.isnan(years) & alike, scenario.mortality.birth_year, years)
    if (today := scenario.book.valuation_date) is None:
        return years
    rows.warn(np.isnan(years), "the birth year of {rows} is taken from the age and the valuation date")
    exact_age = issue_age - AGE_ROUNDING[scenario.mortality.age_basis]
    return np.where(np.isnan(years), likely_birth_year(today, exact_age, np.nan_to_num(elapsed)), years)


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


def _check_reach(rows: Rows, markets: list[Market], market: Ints, issue_age: Ints, term: Ints, lived: Ints) -> None:
    valid = np.flatnonzero(rows.valid)
    for places in members_of(groups(market[valid], issue_age[valid], term[valid])[1]):
        members = valid[places]
        row = members[0]
        age = None if issue_age[row] == NO_AGE else int(issue_age[row])
        for years in np.unique(lived[members]).tolist():
            try:
                markets[market[row]].life_table.death_probabilities(age, int(term[row]), years)
                break  # the older policies need fewer rates
            except InputError as error:
                fail_with(rows, members[lived[members] == years], error.problems[0])
