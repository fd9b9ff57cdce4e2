"""Made-up life tables in the layouts of five countries' offices and actuaries, each with its right rates."""

import math

from reading.samples import ISSUE_AGE, QX, TERM, Sample, q

AGES = range(40, 76)
POLICY_AGES = range(ISSUE_AGE, ISSUE_AGE + TERM)
SELECTION = (0.5, 0.8)
SELECT_QX = [q(50, 0.5), q(51, 0.8), *QX[2:]]
BORN = 1975
BIRTH_YEARS, CALENDAR_YEARS = range(1973, 1978), range(2020, 2040)


def lives(age, factor=1.0):
    return 100_000 * math.prod(1 - q(earlier, factor) for earlier in range(age))


def select_lives(issue_age, duration):
    """Built backwards from the ultimate column, as the textbooks do."""
    later = (1 - q(issue_age + year, SELECTION[year]) for year in range(duration, 2))
    return lives(issue_age + 2) / math.prod(later)


def central(age, factor=1.0):
    return q(age, factor) / (1 - q(age, factor) / 2)


def cohort_q(age, born):
    return q(age, 0.98 ** (born + age - 2020))


def cohort_lives(age, born):
    return 100_000 * math.prod(1 - cohort_q(earlier, born) for earlier in range(AGES[0], age))


def by_age(*header_rows, cells, age="{}"):
    return [*header_rows, *([each if age == "{}" else age.format(each), *cells(each)] for each in AGES)]


def by_issue_age(age):
    return [q(age, 0.5), q(age + 1, 0.8), q(age + 2)]


def by_attained_age(age):
    return [q(age, 0.5), q(age, 0.8), q(age)]


def german_office():
    def section(period, factor):
        rows = ([f"{age} Jahre", q(age, 2 * factor), 9, q(age, factor), 9] for age in AGES)
        return [[period, "", "", "", ""], *rows]

    names = ["Sterbewahrscheinlichkeit [q(x)]", "Überlebende [l(x)]"]
    head = [["Periodensterbetafel", "", "", "", ""], ["", "männlich", "", "weiblich", ""], ["", *names, *names]]
    return [*head, *section("2029/31", 1.5), *section("2032/34", 1), ["__________"], ["© Niemand, 2035"]]


def german_insurer():
    def half(age, factor):
        return [age, "12%", *(q(age, factor * loading) for loading in (0.7, 1.4, 1, 2))]

    orders = ["Alter", "Raucheranteil", "Sterblichkeit 2. Ordnung", "", "Sterblichkeit 1. Ordnung", ""]
    return [
        ["Tafel T Männer", *[""] * 5, "Tafel T Frauen", *[""] * 5],
        orders * 2,
        ["", "", *["Nichtraucher", "Raucher"] * 2] * 2,
        *(half(age, 2) + half(age, 1) for age in AGES),
    ]


def french_office():
    names = ["Survivants S(x) à l'âge x", "Quotient de mortalité Q(x, x+1) pour 100 000", "Espérance de vie E(x)"]
    return by_age(
        ["", "Sexe masculin", "", "", "Sexe féminin", "", ""],
        ["Âge x", *names, *names],
        cells=lambda age: [9, round(1e5 * q(age, 2), 1), 30, 9, round(1e5 * q(age), 1), 30],
    )


def spanish_office():
    functions = {"Tasa de mortalidad": 1.1, "Riesgo de muerte": 1, "Esperanza de vida": 3}
    return [["Provincia", "Sexo", "Edad", "Funciones", "Periodo", "Total"]] + [
        [province, sex, f"{age} años", function, 2023, round(1000 * q(age, size * by_sex * by_place), 3)]
        for province, by_place in (("Norte", 1), ("Sur", 1.2))
        for sex, by_sex in (("Ambos sexos", 1.5), ("Hombres", 2), ("Mujeres", 1))
        for age in AGES
        for function, size in functions.items()
    ]


def one_above_the_other():
    return [
        ["Maschi"],
        *by_age(["età", "qx"], cells=lambda age: [q(age, 2)]),
        ["Femmine"],
        *by_age(["età", "qx"], cells=lambda age: [q(age)]),
    ]


def stacked(header, keys, rate):
    return [header, *([*key, age, rate(age, *key)] for key in keys for age in AGES)]


COHORT_QX = [cohort_q(age, BORN) for age in POLICY_AGES]
FEMALE, COHORT = {"sex": "female"}, {"birth_year": BORN}
LAYOUTS = {
    "short periods": Sample(
        by_age(["age", "1999/01", "2009/11", "2019-21"], cells=lambda age: [q(age, 2), q(age), q(age, 0.5)]),
        QX,
        {"year": 2010},
    ),
    "german office": Sample(german_office(), QX, {**FEMALE, "year": 2033}),
    "german insurer": Sample(german_insurer(), QX, {**FEMALE, "column": 11}),
    "french office": Sample(french_office(), QX, FEMALE),
    "french survivors": Sample(
        by_age(["Age", "TH00-02", "TF00-02"], cells=lambda age: [lives(age, 2), lives(age)]), QX, FEMALE
    ),
    "spanish office": Sample(spanish_office(), QX, {**FEMALE, "rows": {"provincia": "Norte"}, "units": "per-thousand"}),
    "spanish initials": Sample(
        stacked(["sexo", "edad", "qx"], ["H", "M"], lambda age, sex: q(age, 1 + (sex == "H"))), QX, FEMALE
    ),
    "italian sections": Sample(one_above_the_other(), QX, FEMALE),
    "x and y": Sample(by_age(["x", "qx", "qy"], cells=lambda age: [q(age, 2), q(age)]), QX, FEMALE),
    "central rates": Sample(
        by_age(
            ["Utopia, Death rates (period 1x1)"],
            ["Age", "Female", "Male"],
            cells=lambda age: [central(age), central(age, 2)],
        ),
        QX,
        FEMALE,
    ),
    "survival probabilities": Sample(by_age(["age", "px"], cells=lambda age: [1 - q(age)]), QX),
    "textbook select": Sample(by_age(["x", "q[x]", "q[x]+1", "q(x+2)"], cells=by_issue_age), SELECT_QX),
    "select without brackets": Sample(by_age(["x", "qx", "qx+1", "qx+2"], cells=by_issue_age), SELECT_QX),
    "textbook select, attained": Sample(by_age(["x", "q[x]", "q[x-1]+1", "qx"], cells=by_attained_age), SELECT_QX),
    "select survivors": Sample(
        by_age(
            ["[x]", "l[x]", "l[x]+1", "lx+2", "x+2"],
            cells=lambda age: [select_lives(age, 0), select_lives(age, 1), lives(age + 2), age + 2],
        ),
        SELECT_QX,
    ),
    "select survivors, attained": Sample(
        by_age(
            ["x", "l[x]", "l[x-1]+1", "lx"],
            cells=lambda age: [select_lives(age, 0), select_lives(age - 1, 1), lives(age)],
        ),
        SELECT_QX,
    ),
    "cmi": Sample(by_age(["Age x", "Duration 0", "Duration 1", "Durations 2+"], cells=by_attained_age), SELECT_QX),
    "bare durations": Sample(by_age(["Age", 0, 1, 2], cells=by_attained_age), SELECT_QX, {"select_ages": "attained"}),
    "american select": Sample(
        by_age(
            ["", "Duration", "", "", ""],
            ["Iss. Age", 1, 2, "Ult.", "Att. Age"],
            cells=lambda age: [*by_issue_age(age), age + 2],
        ),
        SELECT_QX,
    ),
    "stacked durations": Sample(
        stacked(
            ["duration", "issue_age", "mort_rate"],
            [[1], [2], ["3+"]],
            lambda age, duration: by_issue_age(age)[int(str(duration)[0]) - 1],
        ),
        SELECT_QX,
    ),
    "birth years across": Sample(
        by_age(
            ["", "Geburtsjahr", *[""] * 4],
            ["Alter", *BIRTH_YEARS],
            cells=lambda age: [cohort_q(age, born) for born in BIRTH_YEARS],
        ),
        COHORT_QX,
        COHORT,
    ),
    "survivors by generation": Sample(
        by_age(["Âge / Génération", *BIRTH_YEARS], cells=lambda age: [cohort_lives(age, born) for born in BIRTH_YEARS]),
        COHORT_QX,
        COHORT,
    ),
    "birth years stacked": Sample(
        stacked(["anno di nascita", "età", "qx"], [[born] for born in BIRTH_YEARS], cohort_q), COHORT_QX, COHORT
    ),
    "calendar years across": Sample(
        by_age(["age", *CALENDAR_YEARS], cells=lambda age: [cohort_q(age, year - age) for year in CALENDAR_YEARS]),
        COHORT_QX,
        {**COHORT, "year_axis": "calendar"},
    ),
    "ages across": Sample(
        [["Calendar year", *AGES], *([year, *(cohort_q(age, year - age) for age in AGES)] for year in CALENDAR_YEARS)],
        COHORT_QX,
        COHORT,
    ),
}
