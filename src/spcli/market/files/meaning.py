"""What kind of rate a file holds, as far as its words tell."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

from spcli.errors import InputError
from spcli.reading.names import normalised, quoted
from spcli.scenario.curve import FileCurve, Quoted

Meaning = Literal["zero", "par", "forward", "real"]

# The first that matches a text wins: "zero rates from swaps" are zero rates, and "spot-starting par rates" are not.
_WORDS: tuple[tuple[Meaning, str], ...] = (
    ("real", r"^(?!.*nominal).*(?<![^_])(real|inflation)_(spot|zero|par|yields?|rates?|curve|forward|fwds?)"),
    ("zero", r"zero[a-z]*|zc|nullkupon[a-z]*|cupon_cero"),
    # In French, "par" alone means "by".
    ("par", r"par_?(yields?|rates?|curves?|swaps?|coupons?|percent|renditen?)|par$|au_pair|alla_pari|a_la_par"),
    ("zero", r"spot[a-z]*|kassa[a-z]*"),
    ("par", r"(mid|eur|usd|gbp|zins)?swap[a-z]*|irs|cmt|constant_maturit(y|ies)|treasury_rates|ytm"),
    ("par", r"yields?_to_maturity|redemption_yields?"),
    ("forward", r"forwards?|fwds?|terminzins[a-z]*|a_termine?"),
)
_PATTERNS = [(meaning, re.compile(rf"(?<![^_])({words})(?![^_])")) for meaning, words in _WORDS]
_UNUSABLE = {"forward": "forward rates", "real": "real or inflation rates"}

PAR_ADVICE = (
    'set curve.quoted = "par", with curve.coupons_per_year = 1 for yearly coupons (euro swaps) '
    "or 2 for half-yearly ones (US Treasuries)"
)


class Clue(NamedTuple):
    meaning: Meaning
    source: str
    """Where it was found, in words."""
    certain: bool = False
    """A publisher's convention, which no key overrules."""


def meaning_of(text: str) -> Meaning | None:
    name = normalised(text).replace(".", "_")
    return next((meaning for meaning, pattern in _PATTERNS if pattern.search(name)), None)


def first_clue(texts: Iterable[tuple[str, str | None]]) -> Clue | None:
    """From pairs such as ("column", its name), the most telling first."""
    clues = (
        Clue(meaning, f"its {part} {quoted(text)}") for part, text in texts if text and (meaning := meaning_of(text))
    )
    return next(clues, None)


def settled(clue: Clue | None, terms: FileCurve) -> Quoted:
    """Rates that look like anything else are zero rates only if the scenario says so."""
    if clue is None or clue.meaning == (terms.quoted or "zero"):
        return terms.quoted or "zero"
    if clue.meaning == "zero":
        if clue.certain:
            raise InputError(
                f'curve.quoted is "par", but by {clue.source} the file does not hold par rates; '
                "remove the key, and any curve.coupons_per_year"
            )
        return "par"
    if terms.quoted == "zero" and not clue.certain:
        return "zero"
    if clue.meaning == "par":
        problem = f"by {clue.source}, the file holds par yields or swap rates; {PAR_ADVICE}"
    else:
        problem = (
            f"by {clue.source}, this curve is of {_UNUSABLE[clue.meaning]}, which are not read; "
            "use the publisher's nominal spot (zero-coupon) curve"
        )
    raise InputError(
        problem + ("" if clue.certain else '. Only if they are zero rates after all, set curve.quoted = "zero"')
    )
