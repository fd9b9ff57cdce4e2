"""Mortality by year of birth, and life tables given as arrays."""

import json
import math
import pickle
from datetime import date

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reading import samples
from reading.life_layouts import AGES, BORN, COHORT_QX, LAYOUTS, POLICY_AGES, SELECT_QX, by_age, cohort_q
from reading.samples import QX, as_text, deaths, life_market, q

from spcli.errors import InputError
from spcli.market.loading import load_market
from spcli.market.mortality import born_in, is_generational, likely_birth_year

GRID = "age,2020,2021,2022,2023\n50,0.010,0.009,0.008,0.007\n51,0.020,0.019,0.018,0.017\n52,0.030,0.029,0.028,0.027\n"


def test_a_generation_is_a_diagonal_or_a_column(saved):
    with pytest.raises(InputError, match=r'year_axis to "birth" .* or "calendar"'):
        life_market(saved(GRID), birth_year=1971)
    diagonal = life_market(saved(GRID), birth_year=1971, year_axis="calendar")
    assert deaths(diagonal, 50, 3).tolist() == [0.009, 0.018, 0.027]
    assert deaths(life_market(saved(GRID), birth_year=2021, year_axis="birth"), 50, 3).tolist() == [0.009, 0.019, 0.029]
    with pytest.raises(InputError, match="born in 1972 is 52 in 2024"):
        born_in(diagonal.life_table, 1972).death_probabilities(50, 3)


@pytest.fixture
def cohorts(saved):
    return saved(as_text(LAYOUTS["birth years across"].rows))


def test_the_year_of_birth_is_asked_for_or_worked_out(cohorts):
    market = life_market(cohorts)
    assert is_generational(market.life_table)
    with pytest.raises(InputError, match=r"mortality\.birth_year: missing"):
        deaths(market)
    assert born_in(market.life_table, BORN).death_probabilities(50, 10).tolist() == COHORT_QX
    dated = load_market(samples.scenario(mortality={"table": str(cohorts)}, book={"valuation_date": "2025-12-31"}))
    assert deaths(dated).tolist() == COHORT_QX
    assert "taken as 1975" in dated.notes[-1]


def test_the_likely_year_of_birth_is_the_one_that_holds_most_birthdays():
    # Aged 50 last birthday on 31 March 2020: born from April 1969 to March 1970.
    assert likely_birth_year(date(2026, 3, 31), 50, 6.0) == 1969
    assert likely_birth_year(date(2026, 3, 31), np.array([50, 40]), np.array([5.5, 0])).tolist() == [1970, 1985]


def test_an_older_life_was_born_earlier(cohorts):
    expected = [0.5 * cohort_q(age + 2, BORN - 2) for age in POLICY_AGES]
    assert_allclose(deaths(life_market(cohorts, birth_year=BORN, age_shift=2, scale=0.5)), expected)
    table = life_market(cohorts, age_shift=2, scale=0.5).life_table
    assert is_generational(table)
    assert_allclose(born_in(table, BORN).death_probabilities(50, 10), expected)


def fall(age, year=0):
    return round(0.02 - age / 10_000 + (year % 5) / 1000, 4)


@pytest.fixture
def base(saved):
    header = ["Alter", "qx Männer", "qx Frauen", "Trend Männer", "Trend Frauen"]
    return saved(as_text(by_age(header, cells=lambda age: [q(age, 2), q(age), 0.03, fall(age)])))


def improved(base, born=BORN, **scale):
    return life_market(base, sex="female", birth_year=born, improvement={"base_year": 2020, **scale})


def test_one_rate_for_all_ages(base):
    expected = [q(age) * 0.98 ** (BORN + age - 2020) for age in POLICY_AGES]
    assert_allclose(deaths(improved(base, rate=0.02)), expected, rtol=1e-13)
    assert deaths(improved(base, 1968, rate=0.02))[0] == pytest.approx(q(50) / 0.98**2)


def test_a_trend_in_the_same_file(base):
    with pytest.raises(InputError, match=r'improvement\.compounding to "annual" .* or "continuous"'):
        improved(base, table=str(base))
    expected = [q(age) * math.exp(-fall(age) * (BORN + age - 2020)) for age in POLICY_AGES]
    assert_allclose(deaths(improved(base, table=str(base), compounding="continuous")), expected, rtol=1e-13)
    with pytest.raises(InputError, match="is mortality, not its improvement"):
        improved(base, table=str(base), column="qx Frauen")


def test_a_scale_by_age_and_year_holds_its_last_year(base, saved):
    years = range(2015, 2029)
    scale = saved(as_text(by_age(["age", *years], cells=lambda age: [fall(age, year) for year in years])), "scale.csv")
    market = pickle.loads(pickle.dumps(improved(base, table=str(scale))))
    expected = [
        q(age) * math.prod(1 - fall(age, min(year, 2028)) for year in range(2021, BORN + age + 1))
        for age in POLICY_AGES
    ]
    assert_allclose(deaths(market), expected, rtol=1e-13)
    record = json.loads(json.dumps(market.inputs["mortality"], allow_nan=False))
    assert (record["birth_year"], record["improvement_rates"][0][0]) == (BORN, fall(AGES[0], 2015))
    with pytest.raises(InputError, match="starts in 2015, but 2011 is needed"):
        deaths(improved(base, 1960, table=str(scale)))


def test_a_scale_in_percent_is_asked_about(base, saved):
    scale = saved(as_text(by_age(["age", "improvement"], cells=lambda age: [2])), "scale.csv")
    with pytest.raises(InputError, match=r'improvement\.units = "percent"'):
        improved(base, table=str(scale))
    assert_allclose(deaths(improved(base, table=str(scale), units="percent")), deaths(improved(base, rate=0.02)))


def test_a_scale_for_the_other_sex_is_refused(saved):
    women, men = (
        saved(f"{sex}\nage,{name}\n50,0.01\n", f"{sex}.csv") for sex, name in (("Women", "qx"), ("Men", "scale"))
    )
    with pytest.raises(InputError, match="the scale is male, but the life table is female"):
        life_market(women, improvement={"table": str(men), "base_year": 2020})


def test_select_rates_improve_too_but_generational_ones_do_not(saved, cohorts):
    select = saved(as_text(LAYOUTS["cmi"].rows), "select.csv")
    assert_allclose(deaths(improved(select, 1970, rate=0.1)), SELECT_QX * 0.9 ** np.arange(10))
    with pytest.raises(InputError, match="improves already"):
        improved(cohorts, rate=0.02)


SERIES = pd.Series([q(age) for age in reversed(AGES)], index=AGES[::-1])


@pytest.mark.parametrize(
    "keys",
    [{"table": SERIES}, {"qx_by_age": SERIES}, {"qx_by_age": SERIES.to_numpy()[::-1], "first_age": AGES[0]}],
    ids=["table", "series", "array"],
)
def test_a_table_from_memory(keys):
    scenario = samples.scenario(mortality=keys)
    assert deaths(load_market(scenario)).tolist() == QX
    assert load_market(scenario).notes == ()
    swapped = samples.scenario().updated({f"mortality.{key}": value for key, value in keys.items()})
    assert swapped == scenario == scenario.from_dict(scenario.to_dict())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"qx": SERIES}, "give it as qx_by_age"),
        ({"qx_by_age": SERIES.drop(60)}, "no gap or repeat"),
        ({"qx_by_age": QX}, "first_age is missing"),
    ],
    ids=["by policy year", "gap", "no ages"],
)
def test_a_table_from_memory_must_know_its_ages(keys, message):
    with pytest.raises(InputError, match=message):
        samples.scenario(mortality=keys)
