"""The names that quote files give their columns, normalised. A new spelling goes here."""

import re
from collections.abc import Sequence
from functools import lru_cache

from spcli.market.files.quotes import DATE_NAMES

_VOL = (
    r"(implied_?|imp_?|impl_|black_|bs_|atm_|normal_|bachelier_|market_)*(vols?|volatility|volatilities)|ivol|iv|sigma"
)
_FOREIGN_VOL = r"(implizite_)?volatilitat|volatilite(_implicite)?|volatilita(_implicita)?|volatilidad(_implicita)?"
_UNITS = r"(_(in_)?(percent|pct|decimal|bps?|basis_points))?"
_TIME_UNITS = r"(_(in_)?(date|y|years?|months|days))?"
_SIDE = r"(?:(?:calls?|puts?)_)?(?:{0})(?:_(?:call|put))?"
_ROLES = {
    "expiry": r"(option_)?(expiry|expiries|expiration|exp|maturity|exdate|echeance|scadenza|vencimiento|verfall(stag)?"
    rf"|laufzeit|falligkeit){_TIME_UNITS}|option_(tenor|term)|t|ttm|tte|dte|(time|years|months|days)_to_(expiry|expiration|maturity)",
    "tenor": rf"((swap|underlying)_)?(tenor|term|length){_TIME_UNITS}|(swap|underlying)_maturity",
    "strike": rf"(strikes?(_price)?|k|exercise_price|basispreis|prix_d_exercice"
    rf"|prezzo_di_esercizio|precio_de_ejercicio){_UNITS}",
    "moneyness": rf"((spot|forward|fwd)_)?moneyness{_UNITS}|(k|strike)_(s|f|spot|forward)|relative_strike",
    "type": r"(option_)?(type|right|typ|tipo)|call_put|put_call|cp(_flag)?|c_p|p_c|pc",
    "vol": _SIDE.format(rf"(mid_)?({_VOL}|{_FOREIGN_VOL})(_mid)?") + _UNITS,
    "bid_vol": rf"bid_({_VOL}){_UNITS}|({_VOL})_bid{_UNITS}",
    "ask_vol": rf"ask_({_VOL}){_UNITS}|({_VOL})_ask{_UNITS}",
    "bid": _SIDE.format(r"(best_)?bid(_price)?|geld|denaro"),
    "ask": _SIDE.format(r"(best_)?(ask|offer)(_price)?|brief|lettera"),
    "price": _SIDE.format(
        r"(option_|mid_|market_|settlement_)?price|mid|premium|settle(ment)?|preis|prix|prezzo|precio"
    )
    + "|calls?|puts?",
    "forward": r"(forward|fwd|futures?)(_price|_level)?|f",
    "discount": r"discount(_?factor)?|df",
    "weight": r"weights?|gewicht|poids|peso",
    "spot": r"spot(_price)?|(underlying|index)_(price|level|last|close)|s0?",
    "date": "|".join((*DATE_NAMES, "quote_date", "trade_date")),
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}

KINDS = {
    **dict.fromkeys(("c", "call", "calls", "ce", "kauf", "achat", "compra"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe", "verkauf", "vente", "venta"), "put"),
}


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(name)), None)


def side_of(name: str) -> str:
    """Whether a column, such as call_bid, is for calls or puts alone."""
    return next((KINDS[word] for word in name.split("_") if len(word) > 2 and word in KINDS), "")


def roles(names: Sequence[str]) -> set[str]:
    return {role for role in map(role_of, names) if role}
