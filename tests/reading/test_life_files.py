import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reading import samples
from reading.samples import AGES, LIFE_TABLES, QX, SAVED, as_text, as_workbook, deaths, life_market, q

from spcli.errors import InputError
from spcli.market.loading import load_market

DOUBLED = [q(age, 2) for age in range(50, 60)]


def by_age(header, cells):
    return as_text([header, *([age, *cells(age)] for age in AGES)], ";")


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("layout", LIFE_TABLES)
def test_every_layout_saved_every_way(saved, layout, way):
    sample = LIFE_TABLES[layout]
    assert_allclose(deaths(life_market(saved(SAVED[way](sample.rows)), **sample.keys)), sample.expected, rtol=1e-12)


def test_hmd_as_published(saved):
    title, _, *rows = samples.hmd()
    path = saved("\t".join(title) + "\n\n" + "".join("".join(f"{cell:>10}" for cell in row) + "\n" for row in rows))
    market = life_market(path, year=2019)
    assert_allclose(deaths(market), DOUBLED)
    assert deaths(market, 110, 1) == [1]
    assert [market.inputs["mortality"][key] for key in ("sex", "year")] == ["male", "2019"]


@pytest.mark.parametrize("separator", [".", ",", " "])
@pytest.mark.parametrize("header", ["", "lx\n"])
def test_bare_survivors_with_thousands_separators_and_final_zeros(saved, header, separator):
    assert samples.survivors()[-2:] == [0, 0]
    market = life_market(
        saved(header + "".join(f"{lives:,}\n" for lives in samples.survivors()).replace(",", separator))
    )
    assert_allclose(deaths(market), samples.LX_QX)
    assert deaths(market, 118, 2).tolist() == [1, 1]
    assert "taken as age 0" in market.notes[0]


def test_survivors_are_not_person_years(saved):
    text = by_age(["x", "L(x)", "l(x)"], lambda age: [1000 - age, samples.survivors()[age]])
    assert_allclose(deaths(life_market(saved(text))), samples.LX_QX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_select_rates_give_way_to_ultimate_ones(saved, encoding):
    path = saved(samples.xtbml().encode(encoding))
    assert deaths(life_market(path)).tolist() == samples.SELECT_QX
    assert deaths(life_market(path), 52, 4).tolist() == [*samples.select_rates(52), q(55)]
    assert deaths(life_market(path, age_shift=2), 50, 3).tolist() == samples.select_rates(52)
    assert deaths(life_market(path, select=False)).tolist() == QX


@pytest.mark.parametrize(("age", "message"), [(55, "no rate for policy year 3"), (60, "ages 45 to 55 at issue")])
def test_a_missing_select_rate_is_not_filled_in(saved, age, message):
    with pytest.raises(InputError, match=message):
        deaths(life_market(saved(samples.xtbml())), age)


def test_ons_periods_and_sexes(saved):
    path = saved(
        as_workbook(
            Notation=[["qx"], ["is..."]], **{"2018-2020": samples.ons(), "2017-2019": samples.ons("2017-2019", 2)}
        )
    )
    with pytest.raises(InputError, match=r'(?s)mortality\.sex to "female" or "male".*"2017-2019" or "2018-2020"'):
        life_market(path)
    with pytest.raises(InputError, match="several periods hold 2019"):
        life_market(path, sex="male", year=2019)
    for keys in ({"sex": "male", "year": 2020}, {"sex": "female", "sheet": "2017-2019"}):
        assert deaths(life_market(path, **keys)).tolist() == DOUBLED


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (by_age(["age", "qx_m", "qx_f"], lambda age: [q(age, 2), q(age)]), {"sex": "female"}),
        (by_age(["age", "qx", "qx male"], lambda age: [q(age), q(age, 2)]), {"sex": "all"}),
        (by_age(["Age", "Men", "Women"], lambda age: [q(age), q(age, 2)]), {"sex": "male"}),
        (by_age(["age", "2019", "2020"], lambda age: [q(age, 2), q(age)]), {"year": 2020}),
        (by_age(["age", "base", "loaded"], lambda age: [q(age), q(age, 2)]), {"column": "base"}),
        (by_age(["age", "qx"], lambda age: [f"{100 * q(age):.4f} %"]), {}),
        (by_age(["age", "qx"], lambda age: [1000 * q(age)]), {"units": "per-thousand"}),
        (by_age(["age", "1000qx"], lambda age: [1000 * q(age)]), {}),
        ("Deaths per 1,000\n" + by_age(["age", "qx"], lambda age: [1000 * q(age)]), {}),
        (as_text([["age", "qx"], *([f"{age}-{age + 1}", q(age)] for age in reversed(AGES))]), {}),
        (
            as_text([["sex", "age", "q"], *([s, a, q(a, f)] for a in AGES for s, f in (("M", 2), ("F", 1)))]),
            {"sex": "female"},
        ),
        (as_text([["qx"], *([rate] for rate in QX)]), {"first_age": 50}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_plain_tables(saved, text, keys):
    assert_allclose(deaths(life_market(saved(text), **keys)), QX, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("age,qx\n50,0.01\n52,0.02\n", {}, "line 3: age 52 follows 50"),
        ("age,qx\n50,0.01\n50,0.02\n", {}, "line 3: age 50 is given already at line 2"),
        ("age,qx\n", {}, r"no ages below the header \(line 1\)"),
        ("age,qx\nabc,0.01\n50,0.02\n", {}, "line 2: 'abc' is not an age"),
        ("age,qx\n0,0.01\n1-4,0.02\n", {}, "line 3: '1-4' is not an age"),
        ("age,qx\n50,0.01\n51,-0.02\n", {}, "line 3: q = -0.02 is outside 0 to 1"),
        ("age,qx\n50,2.5\n", {}, r'line 2: q = 2\.5.*mortality\.units to one of "per-thousand", '),
        ("age,qx\n30,0.5\n31,0.6\n", {}, r"too high for a decimal; set mortality\.units"),
        ("age,qx\n50,0.01\n51,\n52,0.02\n", {}, "line 3, column qx: the cell is empty"),
        ("age,qx\n50,1%\n51,0.02\n", {}, "line 3: q lacks the sign"),
        ("age,lx\n50,900\n51,910\n", {}, "line 3: lx rises from 900 to 910"),
        ("age;lx\n0;100000\n1;99.675\n", {}, r"line 3: lx could be 99\.675 or 99675; set mortality\.decimal_mark"),
        ("lx\n900\n800\n", {}, r"mortality\.first_age"),
        ("lx\n900\n800\n\n600\n", {"first_age": 0}, "line 5 follows an empty row"),
        ("age,qx,QX\n50,0.01,0.02\n", {}, r"mortality\.column"),
        ("name,town\nAda,Pisa\n", {}, "name them age, and qx or lx"),
        ("age,sex,qx\n50,1,0.01\n", {}, "line 2: '1' is not a sex"),
        (as_text(samples.hmd()), {}, r"mortality\.year to 2019 or 2020"),
        (as_text(samples.ssa()), {"year": 1999}, "no table for 1999"),
        (as_text(samples.istat()), {"sex": "male"}, 'has only "female"'),
        (samples.xtbml(), {"sex": "male"}, 'has only "female"'),
        (samples.xtbml()[:-20], {}, "damaged or cut short"),
        (samples.xtbml().replace("CSO / CET", "Projection Scale"), {}, "not death probabilities"),
        (samples.xtbml().replace("Factor>0", "Factor>3"), {}, r"scaling factor.*mortality\.units"),
        (samples.xtbml().replace('<Y t="70">', '<Y t="69">'), {}, "age 69 is given already"),
        (samples.xtbml().replace("<XTbML>", '<!DOCTYPE XTbML [<!ENTITY a "b">]><XTbML>'), {}, "declares entities"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(saved, text, keys, message):
    with pytest.raises(InputError, match=message) as caught:
        life_market(saved(text), **keys)
    assert caught.value.source.endswith("input.csv")


def test_scale_and_age_shift_work_on_every_source(saved):
    assert_allclose(
        deaths(life_market(saved(samples.xtbml()), select=False, scale=0.5, age_shift=3), 47), np.array(QX) / 2
    )
    assert_allclose(
        deaths(life_market("istat-2025", scale=2.0, age_shift=-5)), 2 * deaths(life_market("istat-2025"), 45)
    )
    typed = load_market(samples.scenario(mortality={"qx": [0.1, 0.8], "scale": 1.5}))
    assert_allclose(deaths(typed, term=2), [0.15, 1])
    with pytest.raises(InputError, match="age_shift needs a table by age"):
        samples.scenario(mortality={"qx": [0.1], "age_shift": 1})
    with pytest.raises(InputError, match=r"includes mortality\.age_shift = 70"):
        deaths(life_market("istat-2025", age_shift=70))


def test_a_sex_that_picks_nothing_is_pointed_out(saved):
    from_file = life_market(saved(as_text(LIFE_TABLES["qx"].rows)), sex="male")
    typed = load_market(samples.scenario(mortality={"qx": QX, "sex": "male"}))
    note = "the mortality table states no sex, so mortality.sex = male has no effect"
    assert from_file.notes == typed.notes == (note,)


def test_the_record_is_json_and_holds_the_rates(saved):
    market = pickle.loads(pickle.dumps(life_market(saved(samples.xtbml()), scale=0.9)))
    record = json.loads(json.dumps(market.inputs["mortality"], allow_nan=False))
    assert record["select_qx"][50 - record["first_select_age"]] == samples.select_rates(50)
    assert (record["qx"][70 - record["first_age"]], record["scale"], len(record["sha256"])) == (q(70), 0.9, 64)


def test_a_sex_is_not_given_to_the_neighbouring_table(saved):
    mirrored = [(row + [""] * 9)[:9][::-1] for row in samples.ons()]
    assert deaths(life_market(saved(as_text(mirrored)), sex="female")).tolist() == QX
    with pytest.raises(InputError, match="line 2: no sex stands above column 1"):
        life_market(saved(as_text([row[:4] + row[5:] for row in mirrored])), sex="female")


def test_empty_ends_shorten_the_table_and_say_so(saved):
    market = life_market(saved("age,qx\n49,NA\n50,0.01\n51,\n"))
    assert (deaths(market, 50, 1).tolist(), market.notes) == ([0.01], ("input.csv has values only for ages 50 to 50",))


def test_every_bad_age_is_counted(saved):
    rows = "".join(f"{age}.5,0.01\n" for age in range(120))
    with pytest.raises(InputError, match="and 115 more like these"):
        life_market(saved(f"age,qx\n0,0.01\n{rows}"))
