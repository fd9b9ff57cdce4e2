"""What a title, a footnote, a heading or an unread column says is used, asked about or warned of."""

import pytest
from numpy.testing import assert_allclose
from reading import kinds

from spcli.errors import InputError

ANNUAL = {"curve.compounding": "annual"}
NAMES = "policy_id,issue_age,term,elapsed,contribution,premium,fund"
POLICY = "a,50,10,5,1200,1300,7000"
POLICIES = f"{NAMES}\n101,50,10,5,1200,1300,7000\n102,55,10,4,1000,1100,5200\n103,45,10,3,2000,2150,8100\n"


def life(header, cells="0.003"):
    return header + "".join(f"\n{age},{cells}" for age in range(50, 54))


REFUSED = {
    "monthly q": (kinds.life, life("Age,Monthly qx"), {}, "less than a year"),
    "monthly q, by the title": (kinds.life, life("Monthly mortality rates\nAge,qx"), {}, "less than a year"),
    "monthly q, by a footnote": (kinds.life, life("Age,qx") + "\nNote: rates are monthly", {}, "less than a year"),
    "five-year q": (kinds.life, life("Age,5qx"), {}, "several years"),
    "years lived": (kinds.life, "Age,Lx,Tx\n50,9510,29e4\n51,9480,28e4\n52,9440,27e4\n53,9400,26e4", {}, "years lived"),
    "inflation": (kinds.curve, "Tenor,CPI zero rate (%)\n1Y,2\n3Y,2.2", ANNUAL, "inflation rates"),
    "accumulation": (kinds.curve, "Year,Accumulation factor\n1,1.02\n3,1.09", ANNUAL, "accumulation factors"),
    "a bad unit": (kinds.curve, "Term,Unit,Rate\n6,MO,3\n3,YX,3", ANNUAL, "'3 YX' is not a time"),
    "a shift in the title": (
        kinds.swaptions,
        "Shifted lognormal vols\nexpiry,2Y,5Y\n1Y,13%,12%",
        {"calibration.rate.quoted": "black"},
        "calibration.rate.shift",
    ),
    "several shifts": (
        kinds.swaptions,
        "expiry,tenor,vol,shift\n1,2,13%,3%\n1,5,13%,2%",
        {"calibration.rate.quoted": "black", "calibration.rate.shift": 0.03},
        "differs by row",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_another_measure_is_refused(saved, name):
    read, text, keys, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read(saved(text), keys)


@pytest.mark.parametrize(
    ("read", "above", "table", "below", "keys"),
    [
        (kinds.life, "Monthly bulletin of statistics", life("Age,qx"), "", {}),
        (kinds.curve, "", "term,rate\n1,3\n3,3", "Source: bootstrapped from swap rates", ANNUAL),
        (kinds.curve, "Rates and accumulation factors", "term,rate\n1,3\n3,3", "", ANNUAL),
        (kinds.swaptions, "Daily normal vols in bp", "expiry,tenor,vol\n1,2,80", "", {}),
        (kinds.swaptions, "Black, no shift", "expiry,tenor,vol\n1,2,20%", "", {"calibration.rate.quoted": "black"}),
        (kinds.book, "Monthly extract of 2 million policies, term in years", f"{NAMES}\n{POLICY}", "", {}),
    ],
)
def test_words_that_change_nothing_are_let_be(saved, read, above, table, below, keys):
    numbers, said = read(saved(f"{above}\n{table}\n{below}"), keys)
    assert_allclose(numbers, read(saved(table, "bare.csv"), keys).numbers)
    assert "by the words" not in " ".join(said)


@pytest.mark.parametrize(
    ("read", "text", "keys", "cause"),
    [
        (kinds.curve, "Inflation curve\nterm,zero rate\n1,2\n3,2", ANNUAL, "may be real or inflation"),
        (kinds.curve, "term,monthly spot rate\n1,0.002\n3,0.002", ANNUAL, "less than a year"),
        (kinds.book, f"{NAMES},unit\n{POLICY},thousands", {}, "book.units.fund"),
        (kinds.book, f"{NAMES},fund_fee\n{POLICY},0.1", {}, "book.units.fund_fee"),
        (kinds.book, POLICIES + "104,50,10,4,4200,4550,20300", {}, "sums of other rows"),
    ],
)
def test_what_may_be_right_draws_a_warning(saved, read, text, keys, cause):
    assert cause in " ".join(read(saved(text), keys).said)


def test_a_column_of_units_is_used(saved):
    curve = kinds.curve(saved("Term,Unit,Zero rate (%)\n12,MO,2\n2,YR,3\n36,MO,4"), ANNUAL)
    assert_allclose(curve.numbers, [1.02**-1, 1.03**-2, 1.04**-3])
    options = kinds.options(saved("Tenor,strike,forward,vol,Unit\n6,90,90,0.2,Months", "options.csv"), {})
    assert_allclose(options.numbers, [[0.5, 1, 0.2]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{NAMES.replace('elapsed', 'Elapsed (m)')}\n{POLICY}", "not in years"),
        (f"{NAMES},lapse_rate (monthly)\n{POLICY},0.004", "less than a year"),
        (f"{NAMES.replace('fund', 'Fund (units)')},Unit price\n{POLICY},2.5", "counts units"),
    ],
)
def test_a_mapping_against_its_heading_is_not_offered(saved, text, cause):
    with pytest.raises(InputError, match=cause) as caught:
        kinds.book(saved(text), {})
    assert "[book.columns]" not in str(caught.value)


@pytest.mark.parametrize(
    "row",
    [
        "9999999,50,10,4,4200,4550,20300",
        "9999.0,50,10,4,4200,4550,20300\nTotal,,,,4200,4550,20300",
        "Average,50,10,4,1400,1516.67,6766.67",
    ],
)
def test_a_summary_row_is_not_valued(saved, row):
    numbers, said = kinds.book(saved(POLICIES + row), {})
    assert numbers[:, 5].tolist() == [7000, 5200, 8100]
    assert "a row of totals" in " ".join(said)


def test_amounts_may_have_the_symbol_of_one_currency(saved):
    text = f'{NAMES}\na,50,10,5,"$1,200.00",1300 €,"$7,000.00"'
    assert kinds.book(saved(text), {}).numbers[0, 3:6].tolist() == [1200, 1300, 7000]
    numbers, said = kinds.book(saved(f"{NAMES}\n{POLICY}\nb,50,10,5,1200,1300,$7000\nc,50,10,5,1200,1300,€7000"), {})
    assert len(numbers) == 1
    assert "is not a number" in " ".join(said)


def test_brackets_are_negative_and_tom_next_ends_in_two_days(saved):
    curve = kinds.curve(saved("Tenor,Rate\nON,(0.70%)\nTN,(0.60%)\n1Y,(0.50%)"), ANNUAL, years=(2 / 365, 1))
    assert_allclose(curve.numbers, [0.994 ** (-2 / 365), 1 / 0.995], rtol=1e-12)
