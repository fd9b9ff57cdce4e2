"""Layouts that were once misread or refused, their kinds in other languages, and the advice that comes with each."""

import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tomli
import xlwt
from numpy.testing import assert_allclose
from reading import life_layouts, samples
from reading.life_layouts import LAYOUTS, SELECT_QX, by_age, by_attained_age, by_issue_age, central, lives
from reading.samples import QX, SAVED, as_text, as_workbook, deaths, life_market, q

from spcli.errors import InputError
from spcli.reading.populations import sexes_named, year_named
from spcli.reading.words import NOT_MEANINGS, WORDS, phrases, read_words

FILES = Path(__file__).parent / "life_tables"


@pytest.mark.parametrize(
    ("name", "keys", "survival"),
    [
        ("periods_short_years.csv", {"year": 2010}, 0.988047),
        ("select_q.csv", {}, 0.990027),
        ("select_l.csv", {}, 0.989899),
        ("central_rates.txt", {"sex": "all"}, 0.835223),
        ("central_rates_above_1.txt", {"sex": "male"}, 0.990024),
        ("ultimate_with_duration_axis.xml", {}, 0.990027),
        ("named_survivors.csv", {"column": "MEN_A"}, 0.986737),
        ("french_sexes.csv", {"sex": "male"}, 0.982107),
        ("german_office.csv", {"sex": "male"}, 0.988047),
        ("two_header_rows.csv", {"column": 4}, 0.988047),
        ("same_name_columns.csv", {"column": 4}, 0.989536),
        ("same_name_columns.csv", {"column": "prudent", "sex": "male"}, 0.989536),
        ("select_durations.csv", {"select_ages": "attained"}, 0.992018),
        ("select_durations.csv", {"select_ages": "issue"}, 0.993014),
        ("italian_q_name.csv", {}, 0.992121),
    ],
)
def test_survival_over_three_years(name, keys, survival):
    assert np.prod(1 - deaths(life_market(FILES / name, **keys), 50, 3)) == pytest.approx(survival, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("periods_short_years.csv", {}, 'year to one of "1898-1901", "1969-1971", "2009-2011"'),
        ("central_rates_above_1.txt", {"sex": "male", "units": "percent"}, 'far lower.*units = "decimal"'),
        ("named_survivors.csv", {}, "a table for each sex"),
        ("two_header_rows.csv", {}, r"4 \(Erste Ordnung / Nichtraucher\)"),
        ("select_durations.csv", {}, 'select_ages to "issue"'),
        ("select_durations.csv", {"column": 0}, "one duration of a select table"),
        ("select_q.csv", {"column": "q[x]"}, "one duration of a select table"),
        ("select_q.csv", {"select_ages": "attained"}, "the file says issue"),
        ("factors_as_mortality.xml", {}, "holds factors"),
        ("factors_as_mortality.xml", {"units": "percent"}, "holds factors"),
    ],
)
def test_what_is_open_is_asked(name, keys, message):
    with pytest.raises(InputError, match=message):
        life_market(FILES / name, **keys)


def test_central_rates_above_two_mean_certain_death():
    assert deaths(life_market(FILES / "central_rates_above_1.txt", sex="male"), 50, 61).max() <= 1


WAYS = ("utf-16 with tabs", "code page", "spaces", "decimal commas", "titles", "empty rows", "upper case", "workbook")


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_saved_every_way(saved, layout, way):
    sample = LAYOUTS[layout]
    assert_allclose(deaths(life_market(saved(SAVED[way](sample.rows)), **sample.keys)), sample.expected, rtol=1e-9)


def xtbml(*tables, name="Made up"):
    """Each table is its description, and its rates by age as a list by duration or a single number."""

    def written(description, rates):
        is_select = isinstance(next(iter(rates.values())), list)
        axes = "".join(f'<AxisDef id="{axis}"/>' for axis in ["Age", "Duration"][: 1 + is_select])

        def axis(pairs):
            return "<Axis>" + "".join(f'<Y t="{key}">{rate}</Y>' for key, rate in pairs) + "</Axis>"

        by_age = (f'<Axis t="{age}">{axis(enumerate(row, 1))}</Axis>' for age, row in rates.items())
        values = "".join(by_age) if is_select else axis(rates.items())
        metadata = f"<MetaData><TableDescription>{description}</TableDescription>{axes}</MetaData>"
        return f"<Table>{metadata}<Values>{values}</Values></Table>"

    return f"<XTbML><TableName>{name}</TableName>{''.join(written(*table) for table in tables)}</XTbML>"


AGES = life_layouts.AGES
ULTIMATE = ("Ultimate", {age: q(age) for age in AGES})


def test_a_description_in_the_cmi_notation_means_attained_ages(saved):
    select = ("two years select: values of q[x-t]+t", {age: by_attained_age(age)[:2] for age in AGES})
    assert_allclose(deaths(life_market(saved(xtbml(select, ULTIMATE)))), SELECT_QX)


def test_the_copy_of_am92_that_does_not_say_so_is_by_attained_age_too(saved):
    published = {50: [0.001971, 0.002434], 51: [0.002189, 0.002732]}
    content = xtbml(("", published), ("", {52: 0.003152})).replace(
        "<TableName>", "<TableIdentity>2360</TableIdentity><TableName>"
    )
    assert deaths(life_market(saved(content)), 50, 3).tolist() == [0.001971, 0.002732, 0.003152]


def advice(message):
    """The values that a message offers for each key, and the lines that it gives to paste."""
    offers, value = {}, r'"[^"]*"|false|\d+'
    for key, text in re.findall(r"set mortality\.([\w.]+) (?:to|=) (.*?)(?=; |$)", message, re.MULTILINE):
        choices = re.findall(value, re.sub(r"\(.*?\)(?=, | or |$)", "", text).partition(", such as")[0])
        offers[key] = [tomli.loads(f"value = {choice}")["value"] for choice in choices]
    for key, example in re.findall(rf"such as mortality\.([\w.]+) = ({value})", message):
        assert tomli.loads(f"value = {example}")["value"] in offers[key]
    return offers


def plain(*header, cells):
    return as_text(by_age(*header, cells=cells))


LONG_SELECT = ("Select", {age: [q(age + year) for year in range(12)] for age in AGES})
# The file, and the answers of someone who knows what it holds. All end at the same rates, with or without selection.
QUESTIONS = {
    "sex and period": (as_text(life_layouts.german_office()), {"sex": "female", "year": "2032-2034"}),
    "sex and column": (as_text(life_layouts.german_insurer()), {"sex": "female", "column": 11}),
    "rows and units": (
        as_text(life_layouts.spanish_office()),
        {"sex": "female", "where.provincia": "Norte", "units": "per-thousand"},
    ),
    "sheet": (
        as_workbook(
            **{name: by_age(["age", "qx"], cells=lambda age, f=f: [q(age, f)]) for name, f in (("A", 2), ("B", 1))}
        ),
        {"sheet": "B"},
    ),
    "year": (as_text(samples.hmd()), {"year": 2020}),
    "unknown name": (plain(["age", "T-1"], cells=lambda age: [q(age)]), {"column": 2}),
    "no names": (plain(cells=lambda age: [q(age)]), {"column": 2}),
    "a period beside an unknown name": (
        plain(["age", "1901", "latest"], cells=lambda age: [q(age, 3), q(age)]),
        {"column": 3},
    ),
    "names that are numbers": (
        plain(["age", 3, 7], cells=lambda age: [q(age, 2), q(age)]),
        {"column": "7"},
    ),
    "rates of two kinds, m": (plain(["Alter", "Sterberate"], cells=lambda age: [central(age)]), {"values": "mx"}),
    "rates of two kinds, q": (plain(["age", "death rate"], cells=lambda age: [q(age)]), {"values": "qx"}),
    "few survivors": (plain(["age", "men"], cells=lambda age: [lives(age) / 1000]), {"values": "lx"}),
    "survivors called q": (plain(["age", "mortality"], cells=lambda age: [lives(age)]), {"values": "lx"}),
    "survival unnamed": (plain(["age", "men"], cells=lambda age: [1 - q(age)]), {"values": "px"}),
    "percent": (plain(["age", "qx"], cells=lambda age: [100 * q(age)]), {"units": "percent"}),
    "per 100,000": (plain(["age", "qx"], cells=lambda age: [1e5 * q(age)]), {"units": "per-100000"}),
    "select by issue age": (
        plain(["age", "Year 1", "Year 2", "Ultimate"], cells=by_issue_age),
        {"select_ages": "issue", "ultimate_ages": "issue"},
    ),
    "select by attained age": (plain(["age", 1, 2, 3], cells=by_attained_age), {"select_ages": "attained"}),
    "select by numbered q": (plain(["age", "q0", "q1", "q2"], cells=by_attained_age), {"select_ages": "attained"}),
    "two named q": (plain(["age", "qx select", "qx ultimate"], cells=lambda age: [q(age, 0.5), q(age)]), {"column": 3}),
    "two select tables": (
        plain(
            ["", "Smokers", "", "", "Others", "", ""],
            ["x", *["q[x]", "q[x]+1", "qx+2"] * 2],
            cells=lambda age: [2 * rate for rate in by_issue_age(age)] + by_issue_age(age),
        ),
        {"column": "Others"},
    ),
    "ultimate by issue age": (
        xtbml(LONG_SELECT, ("Ultimate", {age: q(age + 12) for age in AGES})),
        {"ultimate_ages": "issue"},
    ),
    "tables by number": (xtbml(("Retired", {age: q(age, 2) for age in AGES}), ULTIMATE), {"sheet": 2}),
}


@pytest.mark.parametrize("case", QUESTIONS)
def test_following_the_advice_gives_the_right_rates(saved, case):
    content, answers = QUESTIONS[case]
    path, given, term = saved(content), {}, 20
    for _ in answers:
        try:
            samples.load_market(samples.scenario(mortality={"table": str(path)}).updated(given))
        except InputError as error:
            offers = advice("\n".join(error.problems))
            taken = {key: answers[key] for key in offers if key in answers}
            assert taken and all(value in offers[key] for key, value in taken.items()), error
            given |= {f"mortality.{key}": value for key, value in taken.items()}
    assert len(given) == len(answers)
    market = samples.load_market(samples.scenario(mortality={"table": str(path)}).updated(given))
    expected = [q(age) for age in range(50, 50 + term)]
    assert_allclose(deaths(market, 50, term), SELECT_QX[:2] + expected[2:] if "select" in case else expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("content", "message", "keys"),
    [
        (as_text([["", "qx"], *enumerate(QX)]), r"may be ages or just numbers.*first_age", {"first_age": 50}),
        (as_text([["qx"], *([rate] for rate in QX)]), "first_age", {"first_age": 50}),
        (
            plain(["age", 1, 2], cells=lambda age: [q(age, 2), q(age)]),
            "separate tables, name one in mortality.column, with mortality.select = false",
            {"column": 2, "select": False},
        ),
        (
            as_text([["sex", "age", "qx"], *([sex, age, q(age, 3 - sex)] for sex in (1, 2) for age in AGES)]),
            "set mortality.where.sex to it",
            {"rows": {"sex": 2}},
        ),
        (
            plain(["age", "deaths"], cells=lambda age: [q(age)]),
            "set mortality.column to its name",
            {"column": "deaths"},
        ),
    ],
    ids=["index", "no ages", "numbered tables", "coded sexes", "misnamed"],
)
def test_advice_that_needs_the_users_own_value(saved, content, message, keys):
    with pytest.raises(InputError, match=message):
        life_market(saved(content))
    assert_allclose(deaths(life_market(saved(content), **keys)), QX)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (xtbml(("", dict.fromkeys(AGES, 0.86))), "not plausible as mortality"),
        (as_text([["age", "qx"], *([age, 0.09 - age / 2000] for age in range(20, 100))]), "lower in old age"),
        (plain(["Life expectancy"], ["age", "men"], cells=lambda age: [80.5 - age]), "not mortality"),
        (plain(["Improvement scale"], ["age", "men"], cells=lambda age: [0.015]), "not mortality"),
        (plain(["age", "lx"], cells=lambda age: [0.3**age]), "not plausible"),
        (plain(["age", "Duration 0", "Duration 2"], cells=lambda age: [q(age), q(age)]), "without a gap"),
    ],
    ids=["factors", "lapses", "expectancies", "improvements", "survivors", "durations"],
)
def test_what_is_not_mortality_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        life_market(saved(content))


@pytest.mark.parametrize(("layout", "column"), [("cmi", "Durations 2+"), ("textbook select", "q(x+2)")])
def test_the_ultimate_column_can_be_named(saved, layout, column):
    assert_allclose(deaths(life_market(saved(as_text(LAYOUTS[layout].rows)), column=column)), QX)


@pytest.mark.parametrize(
    "rows",
    [
        by_age(["age", "lx", "mortality"], cells=lambda age: [9, q(age)]),
        by_age(["age", "measure", "time", "qx"], cells=lambda age: ["observed", 0, q(age)]),
        by_age(["Pensions of survivors"], ["age", "women"], cells=lambda age: [q(age)]),
    ],
    ids=["no y", "no axes", "no survivors"],
)
def test_words_in_passing_change_nothing(saved, rows):
    assert_allclose(deaths(life_market(saved(as_text(rows)))), QX)


@pytest.mark.parametrize("layout", ["select survivors", "birth years stacked", "calendar years across"])
def test_parquet(tmp_path, layout):
    header, *rows = LAYOUTS[layout].rows
    columns = {str(name): [*cells, None] for name, *cells in zip(header, *rows, strict=True)}
    pq.write_table(pa.table(columns), tmp_path / "table")
    assert_allclose(deaths(life_market(tmp_path / "table", **LAYOUTS[layout].keys)), LAYOUTS[layout].expected)


def test_an_old_workbook_with_merged_headers(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Tafel")
    sheet.write_merge(0, 1, 0, 0, "Alter")
    sheet.write_merge(0, 0, 1, 2, "Sterblichkeit")
    for row, cells in enumerate(by_age(["", "Männer", "Frauen"], cells=lambda age: [q(age, 2), q(age)]), 1):
        for column, cell in enumerate(cells):
            if cell != "":
                sheet.write(row, column, cell)
    book.save(tmp_path / "tafel.xls")
    assert deaths(life_market(tmp_path / "tafel.xls", sex="female")).tolist() == QX


def test_select_rates_do_not_take_the_ultimate_columns_ages(saved):
    rows = LAYOUTS["select survivors"].rows
    assert_allclose(deaths(life_market(saved(as_text([row[::-1] for row in rows])))), SELECT_QX)
    with pytest.raises(InputError, match="found no column of ages"):
        life_market(saved(as_text([row[1:] for row in LAYOUTS["american select"].rows])))


def test_a_select_table_is_not_carried_on_past_its_durations(saved):
    market = life_market(saved(plain(["issue age", 1, 2, 3], cells=by_issue_age)))
    assert deaths(market, 50, 3).tolist() == SELECT_QX[:3]
    with pytest.raises(InputError, match="no rate for policy year 4"):
        deaths(market, 50, 4)


@pytest.mark.parametrize(
    ("header", "note"),
    [
        (["age", "qx", "qx_loaded"], "column qx is used, not qx_loaded"),
        (["age", "mx", "ex"], "q = m / (1 + m / 2)"),
        (["age", "men", "ex"], "read as death probabilities"),
    ],
)
def test_what_is_taken_for_granted_is_said(saved, header, note):
    (said,) = life_market(saved(plain(header, cells=lambda age: [q(age), q(age, 2)]))).notes
    assert note in said


def test_an_initial_is_read_beside_its_fellow():
    pairs = [("M", "F"), ("H", "F"), ("H", "M"), ("m", "w"), ("U", "D"), ("Varón", "Mujer"), ("männlich", "weiblich")]
    for pair in pairs:
        assert list(sexes_named(pair).values()) == ["male", "female"]
    assert sexes_named(["M", "F", "U", "?"]) == {"M": "male", "F": "female", "U": "all", "?": None}


def test_no_phrase_has_two_meanings():
    languages = WORDS["phrases"]
    for meaning in {key for words in languages.values() for key in words} - {*NOT_MEANINGS, "issue_age"}:
        for phrase in phrases(meaning):
            assert read_words(phrase) == ({meaning}, ()), phrase


def test_a_period_is_not_a_date():
    texts = ["1969/71", "1999/01", "2018 to 2020", "2019-03", "as of 2020-10-12"]
    assert [year_named(text) for text in texts] == ["1969-1971", "1999-2001", "2018-2020", "2019", None]
