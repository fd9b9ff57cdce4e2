"""The one exception that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. Each problem names its key or row and the fix; `source` names the file."""

    def __init__(self, *problems: str, source: str | None = None) -> None:
        super().__init__(*problems)
        self.problems = problems
        self.source = source

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        if len(self.problems) == 1:
            return prefix + self.problems[0]
        return "\n  - ".join([f"{prefix}{len(self.problems)} problems", *self.problems])


@contextmanager
def blaming(source: str | None) -> Iterator[None]:
    """Name `source` in any InputError raised inside that does not name a file yet."""
    try:
        yield
    except InputError as error:
        error.source = error.source or source
        raise
