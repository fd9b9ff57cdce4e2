"""Turn pydantic's errors into lines that name the key and the fix."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from spcli.errors import one_line

_EXPECTED = {
    "float_type": "a number, without quotes",
    "int_type": 'a whole number, such as 12 and not 12.0 or "12"',
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
    "tuple_type": "a list in square brackets",
    "model_type": "a table of keys",
    "model_attributes_type": "a table of keys",
    "dict_type": "a table of keys",
    "finite_number": "a finite number",
    "too_short": "a list with at least one value",
    "greater_than": "a value above {gt:g}",
    "greater_than_equal": "a value of {ge:g} or more",
    "less_than": "a value below {lt:g}",
    "less_than_equal": "a value of {le:g} or less",
    "literal_error": "{expected}",
}

# Names whose nearest spelling is a key of another meaning, with what to write. The first that fits counts.
_FALSE_FRIENDS = {
    r"(contract\.)?guaranteed?_(base|amount|value)": "today's guaranteed amount is benefit_base",
    r"(contract\.)?surrender_(charges?|penalty|fee)": "use surrender_fraction, which is 1 less the charge: 0.95 for 5%",
    r"(contract\.)?surrender_(rate|probability)": "the yearly share that leaves whatever the value is lapse_rate",
    r"(contract\.)?(current_|attained_)?age": "use issue_age, which is the age at issue and not today's",
    r"(contract\.)?(duration|remaining_term|maturity)": (
        "use term for the years from issue to maturity, and elapsed for those gone by"
    ),
    r"(contract\.)?monthly_(premium|contribution)": "premium and contribution are yearly totals; add payments_per_year",
    r"(contract\.)?single_premium": "use premium and contribution, with premium_term = 1",
    r"model\.(variance\.)?(vol|volatility|sigma_?0)|model\.sigma": (
        "give a volatility as its square in model.variance.v0 and theta, 0.04 for 20%; "
        "model.variance.sigma is the volatility of that variance"
    ),
    r"stresses\.[^.]+\.lapse_rate": "use lapse, which is a relative change: 0.5 raises a rate of 4% to 6%",
}
_PERCENTAGE = re.compile(r"\s*([-+]?\d+(?:[.,]\d+)?)\s*%\s*")


def explain(error: ValidationError, root: type[BaseModel]) -> list[str]:
    """One line for each problem that `root` found."""
    details = error.errors()
    # A list whose items are wrong is also reported as too short, which would mislead.
    return [_line(detail, root) for detail in details if detail["type"] != "too_short" or not detail["input"]]


def known_keys(root: type[BaseModel]) -> list[str]:
    """Every dotted key below `root`, tables included."""
    keys: dict[str, None] = {}
    for name, field in root.model_fields.items():
        key = field.alias or name
        keys[key] = None
        for table in _tables_in(field.annotation):
            keys.update(dict.fromkeys(f"{key}.{inner}" for inner in known_keys(table)))
    return list(keys)


def suggestion(key: str, known: list[str]) -> str:
    """The fix for an unknown dotted key: a near spelling, its right table, or the keys on offer."""
    for pattern, advice in _FALSE_FRIENDS.items():
        if re.fullmatch(pattern, key.lower()):
            return advice
    if not key.startswith("calibrated."):  # nobody means that table: `calibrate` writes it
        known = [other for other in known if other.partition(".")[0] != "calibrated"]
    table, _, name = key.rpartition(".")
    siblings = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == table]
    siblings = [other for other in siblings if other != name]
    homes = [other for other in known if other.rpartition(".")[2] == name and other != key]
    near = get_close_matches(name.lower(), siblings, n=1, cutoff=0.8 if homes else 0.7)
    if near:
        return f"did you mean {'.'.join(filter(None, [table, near[0]]))}?"
    if homes := homes or ([] if siblings else get_close_matches(key, known, n=1, cutoff=0)):
        return f"did you mean {' or '.join(homes)}?"
    return f"the keys here are {', '.join(siblings)}"


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def _place_of_kind(location: tuple[int | str, ...]) -> int | None:
    """Where pydantic has put the `kind` of a curve among the keys."""
    if location[:1] == ("curve",):
        return 1
    return location.index("<curve>") + 1 if "<curve>" in location else None


def _dotted(location: tuple[int | str, ...]) -> str:
    """The key as the user wrote it, without the tags that pydantic adds for unions."""
    tag = _place_of_kind(location)
    parts = location if tag is None else location[:tag] + location[tag + 1 :]
    key = ""
    for part in parts:
        if isinstance(part, int):
            key += f" (item {part + 1})"
        elif not part.startswith("<"):
            key += f".{part}" if key else part
    return one_line(key)


def _line(detail: ErrorDetails, root: type[BaseModel]) -> str:
    key, kind, context = _dotted(detail["loc"]), detail["type"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        known, location = known_keys(root), detail["loc"]
        if location[0] == "stresses" and len(location) > 2:
            known = [other.replace("stresses", f"stresses.{location[1]}", 1) for other in known]
        if key in known and (tag := _place_of_kind(location)):
            return f'{key}: does not apply to kind = "{location[tag]}"; remove it'
        if key in known:
            return f"{key}: belongs to another curve and not to a shock; add its kind, or remove it"
        return f"{key}: unknown key; {suggestion(key, known)}"
    if kind == "missing":
        return f"{key}: missing; add it (`spcli init` writes a full example)"
    if kind == "union_tag_not_found":
        return f'{key}.kind: missing; add it, such as kind = "flat"'
    if kind == "union_tag_invalid":
        return f"{key}.kind: {context['tag']!r} is not valid; use one of {context['expected_tags']}"
    if kind == "value_error":
        return f"{key}: {context['error']}" if key else str(context["error"])
    if kind == "float_type" and (percentage := _PERCENTAGE.fullmatch(str(detail["input"]))):
        decimal = float(percentage[1].replace(",", ".")) / 100
        return (
            f"{key}: {detail['input']!r} is not valid; use a decimal, without quotes: {percentage[1]}% is {decimal:g}"
        )
    given = repr(detail["input"])
    given = given if len(given) <= 60 else given[:57] + "..."
    if kind in _EXPECTED:
        return f"{key}: {given} is not valid; use {_EXPECTED[kind].format(**context)}"
    return f"{key or 'the scenario'}: {given} is not valid; {detail['msg'][0].lower()}{detail['msg'][1:]}"
