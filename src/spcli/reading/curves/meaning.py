"""One day's curve as a file gives it, and what kind of rate that is, as far as the file's words tell."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from spcli.errors import InputError
from spcli.reading.market_table import MarketTable
from spcli.reading.words import WORDS, mentions, pattern
from spcli.scenario.curve import Compounding, FileCurve, Quoted
from spcli.scenario.file_keys import Unit
from spcli.support.names import as_key, listed, normalised, quoted

PARAMETERS = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")
MAX_MATURITY = 200
# Unlabelled rates up to this are decimals, as in a scenario: as percentages, all would be under 15 basis points.
SURELY_DECIMAL = 0.15
PAR_ADVICE = (
    'set curve.quoted = "par", with curve.coupons_per_year = 1 for yearly coupons (swaps) or 2 for half-yearly ones '
    '(US Treasuries), and curve.day_count = "act/360" if they accrue so (overnight swaps)'
)
_SAME_AS = {"spot": "zero", "swap": "par"}
_UNUSABLE = {"forward": "forward rates", "real": "real or inflation rates", "growth": "accumulation factors"}


class Clue(NamedTuple):
    meaning: str
    """zero, par, forward, real or growth."""
    source: str
    """Where it was found, in words."""
    certain: bool = False
    """A publisher's convention, which no key overrules."""
    coupons_per_year: int | None = None


class CurveQuote(NamedTuple):
    item: float | str
    """A maturity in years, or the name of a Svensson parameter."""
    value: float
    signed: bool
    """Written with a percent sign, so that `value` is a decimal already."""
    place: str


class CurveLayout(NamedTuple):
    name: str
    units: Unit | None = None
    compounding: Compounding | None = None
    clue: Clue | None = None
    holds: Literal["rate", "discount_factor"] = "rate"


def of_zero_rates(name: str, units: Unit, compounding: Compounding = "continuous") -> CurveLayout:
    return CurveLayout(name, units, compounding, Clue("zero", f"its layout ({name})", certain=True))


def quotes_in(table: MarketTable, column: int, items: Iterable[float | str]) -> list[CurveQuote]:
    """One for each row, all of which must hold a number."""
    numbers = table.valid_numbers(column, needed=True)
    return [
        CurveQuote(item, float(numbers.values[row]), numbers.signed[row], table.place(row, column))
        for row, item in enumerate(items)
    ]


def note_gaps(table: MarketTable, missing: set[float | str]) -> None:
    if years := listed(f"{maturity:g}" for maturity in sorted(item for item in missing if isinstance(item, float))):
        table.note(f"the curve has no rate that day for the maturities {years}")


def meaning_of(text: str) -> str | None:
    name = as_key(text)
    kinds = (kind for kind, entry in WORDS["curve"].items() if pattern(entry).search(name))
    return next((_SAME_AS.get(kind, kind) for kind in kinds if kind != "real" or "nominal" not in name), None)


def first_clue(texts: Iterable[tuple[str, str | None]]) -> Clue | None:
    """From pairs such as ("column", its name), the most telling first."""
    clues = (Clue(kind, f"its {part} {quoted(text)}") for part, text in texts if text and (kind := meaning_of(text)))
    # A title may list accumulation factors among the other columns.
    return next((clue for clue in clues if clue.meaning != "growth" or clue.source.startswith("its column")), None)


def surroundings(table: MarketTable) -> Iterator[tuple[str, str | None]]:
    """The texts in and around a table that may say what it holds, the most telling first."""
    for column in table.columns:
        yield from (("cell", cell) for cell in column.cells.unique()[:20].to_pylist() if not cell[:1].isdigit())
    yield "title", " ".join(table.header.title.split())
    # A footnote on how the curve was made says nothing of what it is.
    yield from (("footnote", line) for line in table.footnotes if not mentions("provenance", normalised(line)))
    yield "sheet", table.header.sheet.name
    yield "name", Path(table.path).stem


def settled(clue: Clue | None, terms: FileCurve) -> Quoted:
    """Rates that look like anything else are zero rates only if the scenario says so."""
    if clue is None or clue.meaning == (terms.quoted or "zero"):
        return terms.quoted or "zero"
    if terms.quoted and not clue.certain and "zero" in (clue.meaning, terms.quoted):
        return terms.quoted
    if clue.meaning == "zero":
        raise InputError(
            f'curve.quoted is "par", but by {clue.source} the file does not hold par rates; '
            "remove the key, and any curve.coupons_per_year"
        )
    if clue.meaning == "par":
        advice = 'set curve.quoted = "par"' if clue.coupons_per_year else PAR_ADVICE
        problem = f"the file holds par yields or swap rates; {advice}"
    else:
        problem = (
            f"this curve is of {_UNUSABLE[clue.meaning]}, which are not read; "
            "use the publisher's nominal spot (zero-coupon) curve"
        )
    otherwise = '. Only if they are zero rates after all, set curve.quoted = "zero"'
    raise InputError(f"by {clue.source}, {problem}{otherwise * (not clue.certain)}")
