"""What a heading, a title or a cell says, by the one vocabulary of words.toml. Names are normalised first."""

import re
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

import tomli

from spcli.support.names import normalised

WORDS = tomli.loads((files("spcli.reading") / "words.toml").read_text("utf-8"))
_LANGUAGES = WORDS["phrases"]
# q(x), nqx and 1qx are all qx; qxm is qx for males.
_SYMBOL = re.compile(r"(?<![^\W_])(?:[1n]_?(?=[qp]))?(?:([qlmpdteasnc])_([xy])|([qlmp]x)([mfhw]?))(?![a-z])")
_WORD_OR_NUMBER = re.compile(r"[^\W\d_]+|\d+")
# These are read apart from the others, as sexes and units.
NOT_MEANINGS = ("joining", "letters", "per", "percent", "thousand")


@cache
def pattern(entry: str) -> re.Pattern[str]:
    """For whole words of a name. `entry` is written as in words.toml."""
    expanded = re.sub(r"<(\w+)>", lambda name: f"({' '.join(WORDS['mentions'][name[1]].split())})", entry)
    return re.compile(rf"(?<![^_.])(?:{'|'.join(expanded.split())})(?![^_.])")


def mentions(meaning: str, name: str) -> bool:
    return pattern(f"<{meaning}>").search(name) is not None


def means(meaning: str, name: str) -> bool:
    return pattern(WORDS["headings"][meaning]).fullmatch(name) is not None


@lru_cache(maxsize=16384)
def meaning_in(table: str, name: str) -> str | None:
    """The first entry of a table of words.toml that is the whole name."""
    return next((meaning for meaning, entry in WORDS[table].items() if pattern(entry).fullmatch(name)), None)


def phrases(meaning: str) -> list[str]:
    """Normalised, from all languages."""
    written = (phrase for words in _LANGUAGES.values() for phrase in words.get(meaning, "").split(","))
    return [name for name in map(normalised, written) if name]


def with_symbols_joined(name: str) -> str:
    return _SYMBOL.sub(lambda match: match[1] + match[2] if match[1] else f"{match[3]}_{match[4]}", name)


_JOINING = frozenset(phrases("joining"))


def _words(name: str) -> tuple[str, ...]:
    return tuple(word for word in _WORD_OR_NUMBER.findall(with_symbols_joined(name)) if word not in _JOINING)


_MEANINGS = {
    _words(phrase): meaning
    for meaning in dict.fromkeys(key for words in _LANGUAGES.values() for key in words if key not in NOT_MEANINGS)
    for phrase in phrases(meaning)
}
_LONGEST_PHRASE = max(map(len, _MEANINGS))


class Reading(NamedTuple):
    meanings: frozenset[str]
    unknown: tuple[str, ...]
    """The other words, and the numbers."""


@lru_cache(maxsize=4096)
def read_words(name: str) -> Reading:
    """`name` is normalised."""
    words, meanings, unknown = _words(name), set(), []
    while words:
        length = next((length for length in range(_LONGEST_PHRASE, 0, -1) if words[:length] in _MEANINGS), 0)
        if length:
            meanings.add(_MEANINGS[words[:length]])
        else:
            unknown.append(words[0])
        words = words[length or 1 :]
    if "issue_age" in meanings:
        meanings = meanings - {"issue_age"} | {"issue", "age"}
    return Reading(frozenset(meanings), tuple(unknown))
