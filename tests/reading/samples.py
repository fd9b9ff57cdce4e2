"""Made-up curves and life tables in their publishers' layouts, and the ways people save them again."""

import csv
import io
import math
import re
from dataclasses import dataclass, field

import numpy as np
import openpyxl

from spcli.market.loading import load_market
from spcli.reading.books.names import read_extract
from spcli.scenario.book import BookSettings
from spcli.scenario.schema import Scenario

ISSUE_AGE, TERM = 50, 10
AGES = range(111)
PARAMETERS = {"BETA0": 1.5, "BETA1": 0.75, "BETA2": 2.25, "BETA3": 6.5, "TAU1": 1.125, "TAU2": 14.25}
TENORS = {"10Y": 10, "1Y": 1, "1Y6M": 1.5, "20Y": 20, "2Y": 2, "3M": 0.25, "5Y": 5, "6M": 0.5}
LATEST, EARLIER = "2025-03-14", "2025-03-13"


def scenario(**tables):
    contract = {"term": TERM, "issue_age": ISSUE_AGE, "contribution": 100.0, "guarantee_rate": 0.01}
    model = {"variance": {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 0.0}}
    base = {"contract": contract, "mortality": {"table": "none"}, "curve": {"kind": "flat", "rate": 0.03}}
    return Scenario.from_dict({**base, "model": model, **tables})


def curve_market(path, **keys):
    return load_market(scenario(curve={"kind": "file", "path": str(path), **keys}))


def life_market(path, **keys):
    return load_market(scenario(mortality={"table": str(path), **keys}))


def read_table(source, max_bytes=50_000_000, **keys):
    return read_extract(source, BookSettings(**keys), max_bytes)


def deaths(market, issue_age=ISSUE_AGE, term=TERM):
    return market.life_table.death_probabilities(issue_age, term)


def spot(years, level=0.0):
    """Svensson's rate in percent, written out apart from the code under test."""
    beta0, beta1, beta2, beta3, tau1, tau2 = PARAMETERS.values()
    slope1, slope2 = (1 - math.exp(-years / tau1)) * tau1 / years, (1 - math.exp(-years / tau2)) * tau2 / years
    humps = beta2 * (slope1 - math.exp(-years / tau1)) + beta3 * (slope2 - math.exp(-years / tau2))
    return level + beta0 + beta1 * slope1 + humps


def q(age, factor=1.0):
    return round(min(factor * (0.0004 + 0.00002 * 1.095**age), 1), 6)


def survivors(radix=100_000):
    return [round(radix * math.prod(1 - q(earlier, 2) for earlier in range(age))) for age in range(120)]


def ecb(codes, series="G_N_A"):
    header = ["KEY", "FREQ", "INSTRUMENT_FM", "DATA_TYPE_FM", "TIME_PERIOD", "OBS_VALUE", "TITLE_COMPL", "UNIT"]
    return [header] + [
        [f"YC.B.U2.EUR.4F.{series}.SV_C_YM.{code}", "B", series, code, day, value + shift, "Made up, for tests", "PCPA"]
        for code, value in codes.items()
        for day, shift in ((EARLIER, float(code == "BETA0" or code.startswith("SR"))), (LATEST, 0))
    ]


def ecb_spots():
    return {f"SR_{tenor}": spot(years) for tenor, years in TENORS.items()}


def ecb_portal():
    names = [f"Spot rate (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{code})" for code in ecb_spots()]
    return [["DATE", "TIME PERIOD", *names], [LATEST, "14 Mar 2025", *ecb_spots().values()]]


def fed():
    *betas, tau1, tau2 = PARAMETERS.values()
    return [
        ["Note: a made-up curve, for tests."],
        [],
        ["Series", "Compounding Convention", "Mnemonic(s)"],
        ["Zero-coupon yield", "Continuously Compounded", "SVENYXX"],
        ["Parameters", "N/A", "BETA0 to TAU2"],
        [],
        ["Date", "BETA0", "BETA1", "BETA2", "BETA3", "SVENF01", "SVENPY01", "SVENY01", "SVENY30", "TAU1", "TAU2"],
        ["1965-02-15", 4.0, 0, 0, 0, 4.0, 4.1, 4.0, "NA", 0.5, -999.99],
        [LATEST, *betas, 2.9, 2.8, round(spot(1), 4), round(spot(30), 4), tau1, tau2],
        ["2025-03-17", *["NA"] * 10],
    ]


def eiopa(adjustment=0):
    codes = [f"{country}_14_03_2025_SWP_LLP_20_EXT_40_UFR_3.30" for country in ("EUR", "SE")]
    rates = [
        ["", year, *(math.expm1(spot(year, up) / 100) + adjustment / 1e4 for up in (0, 1))] for year in range(1, 31)
    ]
    labels = [["", name, value, value] for name, value in (("Coupon_freq", 1), ("LLP", 20), ("UFR", 3.3))]
    head = [[], ["", "Main menu", "Euro", "Sweden"], ["", "", *codes], *labels]
    return [*head, ["", "VA", adjustment or "", adjustment or ""], *rates]


def istat():
    title = "Tavole di mortalità della popolazione residente - Ripartizione: Altrove - Femmine - Anno: 2019"
    header = ["Età", "Sopravviventi", "Probabilità di morte (per mille)", "Probabilità prospettive di sopravvivenza"]
    return [[title], header, *([age, 100_000 - age, round(1000 * q(age), 3), 0.99] for age in AGES)]


def hmd():
    title = ["Utopia, Life tables (period 1x1), Males", "Last modified: 02 Jan 2024;  Methods Protocol: v6 (2017)"]
    rows = [
        [year, "110+" if age == 110 else age, 0.5, 1.0 if age == 110 else q(age, factor), 0.5, 9, 1, 8, 70, 7.5]
        for year, factor in ((2019, 2), (2020, 1))
        for age in AGES
    ]
    return [title, [], ["Year", "Age", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"], *rows]


def ssa():
    preamble = [["Life table functions at 2.5 percent interest"], ["made up for the 2024 tests."], ["Females"]]
    rows = [[year, age, q(age, f), 9, 1, 8, 70, 7.5, 6] for year, f in ((2019, 2), (2020, 1)) for age in AGES]
    header = ["Year", "x", "q(x)", "l(x)", "d(x)", "L(x)", "T(x)", "e(x)", "D(x)"]
    return [*preamble, ["", "", "", "", "", "", "", "o", ""], header, *rows]


def ons(period="2018-2020", factor=1):
    header = ["age", "mx", "qx", "lx"]
    return [
        [f"National Life Tables, Utopia, based on data for the years {period}"],
        ["National life tables, Males", "", "", "", "", "National life tables, Females"],
        [*header, "", *header],
        *([age, 0.5, q(age, 2 * factor), 9, "", age, 0.5, q(age, factor), 9] for age in range(101)),
    ]


SELECT_AGES, SELECT_FACTORS = range(45, 56), (0.5, 0.7, 0.9)


def select_rates(age):
    """The last age has an empty cell, as the ends of real select tables do."""
    return [q(age + year, f) if (age, year) != (55, 2) else "" for year, f in enumerate(SELECT_FACTORS)]


def soa_rows(select=True):
    def table(number, axes, durations, rows):
        axis_names = ["Row, Column (if applicable)->AxisName:", *axes]
        return [[], ["Table # ", number], ["Scaling Factor:", 0], axis_names, [], ["Row\\Column", *durations], *rows]

    rows = [["Table Name:", "Made-up Table – Female, ANB"], ["Table Identity:", 0], ["Content Type:", "CSO / CET"]]
    if select:
        rows += table(1, ["Age", "Duration"], [1, 2, 3], [[age, *select_rates(age)] for age in SELECT_AGES])
    return rows + table(1 + select, ["Age"], [1], [[age, q(age)] for age in range(48, 101)])


def xtbml():
    def table(axes, values):
        definitions = "".join(f'<AxisDef id="{axis}"><AxisName>{axis}</AxisName></AxisDef>' for axis in axes)
        metadata = f"<MetaData><ScalingFactor>0</ScalingFactor>{definitions}</MetaData>"
        return f"<Table>{metadata}<Values>{values}</Values></Table>"

    def axis(pairs):
        return "<Axis>" + "".join(f'<Y t="{key}">{rate}</Y>\n' for key, rate in pairs) + "</Axis>"

    select = "".join(f'<Axis t="{age}">{axis(enumerate(select_rates(age), 1))}</Axis>' for age in SELECT_AGES)
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<XTbML><ContentClassification><ContentType>CSO / CET</ContentType>'
        "<TableName>Made-up Table – Female, ANB</TableName></ContentClassification>"
        f"{table(['Age', 'Duration'], select)}{table(['Age'], axis((age, q(age)) for age in range(48, 101)))}</XTbML>"
    )


@dataclass(frozen=True)
class Sample:
    rows: list
    expected: list
    keys: dict = field(default_factory=dict)


MATURITIES = np.array([1.0, 5, 10, 20])
DISCOUNTS = [math.exp(-spot(years) * years / 100) for years in MATURITIES]
CURVES = {
    "ecb parameters": Sample(ecb(PARAMETERS), DISCOUNTS),
    "ecb spot": Sample(ecb(ecb_spots()), DISCOUNTS),
    "ecb portal": Sample(ecb_portal(), DISCOUNTS),
    "fed": Sample(fed(), DISCOUNTS),
    "eiopa": Sample(eiopa(), DISCOUNTS),
    "tenors": Sample(
        [["Tenor", "Zero rate (%)"], *([tenor, spot(years)] for tenor, years in TENORS.items())],
        DISCOUNTS,
        {"compounding": "continuous"},
    ),
    "discount factors": Sample(
        [["maturity", "discount_factor"], [0, 1], *map(list, zip(MATURITIES.tolist(), DISCOUNTS, strict=True))],
        DISCOUNTS,
    ),
    "row a day": Sample(
        [
            ["date", *TENORS],
            *([day, *(spot(t, up) / 100 for t in TENORS.values())] for day, up in ((LATEST, 0), (EARLIER, 1))),
        ],
        DISCOUNTS,
        {"compounding": "continuous"},
    ),
}

QX = [q(age) for age in range(ISSUE_AGE, ISSUE_AGE + TERM)]
SELECT_QX = select_rates(ISSUE_AGE) + QX[3:]
LX_QX = [1 - survivors()[age + 1] / survivors()[age] for age in range(ISSUE_AGE, ISSUE_AGE + TERM)]
LIFE_TABLES = {
    "istat": Sample(istat(), QX),
    "hmd": Sample(hmd(), QX, {"year": 2020}),
    "ssa": Sample(ssa(), QX, {"year": 2020}),
    "ons": Sample(ons(), QX, {"sex": "female"}),
    "soa": Sample(soa_rows(select=False), QX),
    "soa select": Sample(soa_rows(), SELECT_QX),
    "qx": Sample([["age", "qx"], *([age, q(age)] for age in AGES)], QX),
    "lx": Sample([["age", "lx"], *map(list, enumerate(survivors()))], LX_QX),
    "bare lx": Sample([["lx"], *([lives] for lives in survivors())], LX_QX),
}


def as_text(rows, separator=",", **dialect):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return stream.getvalue()


def as_workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(stream)
    return stream.getvalue()


def changed(rows, change):
    return [[change(cell) for cell in row] for row in rows]


def _with_commas(rows):
    return changed(rows, lambda cell: repr(cell).replace(".", ",") if isinstance(cell, float) else cell)


def _with_dates(spelling):
    return lambda rows: re.sub(r"(\d{4})-(\d\d)-(\d\d)", spelling, as_text(rows)).encode()


SAVED = {
    "plain": lambda rows: as_text(rows).encode(),
    "mark": lambda rows: as_text(rows).encode("utf-8-sig"),
    "utf-16 with tabs": lambda rows: as_text(rows, "\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: as_text(rows).encode("utf-16-be"),
    "code page": lambda rows: as_text([["Données"], *rows], lineterminator="\r\n").encode("cp1252"),
    "old mac": lambda rows: as_text(rows, lineterminator="\r").encode(),
    "bars": lambda rows: as_text(rows, "|").encode(),
    "spaces": lambda rows: as_text(changed(rows, lambda cell: str(cell)), " ", quoting=csv.QUOTE_ALL).encode(),
    "decimal commas": lambda rows: as_text(_with_commas(rows), ";").encode(),
    "quoted decimal commas": lambda rows: as_text(_with_commas(rows)).encode(),
    "titles": lambda rows: as_text([["Our export"], ["Prepared on", "Monday"], [], *rows, [], ["Source: us"]]).encode(),
    "empty rows": lambda rows: as_text(rows, lineterminator="\n\n").encode(),
    "trailing separator": lambda rows: as_text([[*row, ""] for row in rows]).encode(),
    "upper case": lambda rows: as_text(rows).upper().encode(),
    "lower case": lambda rows: as_text(rows).lower().encode(),
    "day first": _with_dates(r"\3/\2/\1"),
    "month first": _with_dates(r"\2/\3/\1"),
    "workbook": lambda rows: as_workbook(Notes=[["Nothing here"]], Data=rows),
}
