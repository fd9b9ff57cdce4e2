"""The one exception that users are meant to see."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

# Advice that names a scenario's table may have a line for each sentence, and end in lines to paste.
_ADVICE_ON_A_TABLE = re.compile(r"\n.*\[[a-z_.]+\]")
_BREAKS_OF_ADVICE = re.compile(r"(?<=[.?:\]])\n|\n(?=    |\w+ = |# choose: )")
_BREAKS_OF_A_LIST = re.compile(r"\n(?=    )")


def one_line(text: object) -> str:
    """Users' text with its line breaks and other control codes spelt out, as in `a\\nb`."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def _laid_out(problem: str) -> str:
    """A problem keeps its own lines. Any other break is in a user's text."""
    own_breaks = _BREAKS_OF_ADVICE if _ADVICE_ON_A_TABLE.search(problem) else _BREAKS_OF_A_LIST
    return "\n".join(map(one_line, own_breaks.split(problem)))


class InputError(ValueError):
    """Input that cannot be used. Each problem names its key or row and the fix; `source` names the file."""

    def __init__(self, *problems: str, source: str | None = None) -> None:
        super().__init__(*problems)
        self.problems = problems
        self.source = source

    def __str__(self) -> str:
        prefix, problems = f"{one_line(self.source)}: " if self.source else "", list(map(_laid_out, self.problems))
        if len(problems) == 1:
            return prefix + problems[0]
        return "\n  - ".join([f"{prefix}{len(problems)} problems", *problems])


@contextmanager
def blaming(source: str | None) -> Iterator[None]:
    """Name `source` in any InputError raised inside that does not name a file yet."""
    try:
        yield
    except InputError as error:
        error.source = error.source or source
        raise
