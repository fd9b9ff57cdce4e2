"""Say when `--set` is overruled by a book or a sweep."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from spcli.cli.terminal import say
from spcli.scenario.merging import parse_assignment

if TYPE_CHECKING:
    from spcli.books.book import Book


def warn_of_replaced(assignments: Sequence[str] | None, replaced: Collection[str], by_what: str) -> None:
    for key, _ in map(parse_assignment, assignments or ()):
        if key in replaced:
            say(f"warning: --set {key} has no effect where {by_what}")


def warn_of_replaced_by_book(assignments: Sequence[str] | None, book: "Book") -> None:
    in_products = {f"contract.{key}" for keys in book.scenario.book.products.values() for key in keys}
    # A cell's amount scales a list of contributions, which the book says itself.
    scaled = {"contract.contribution"} if isinstance(book.scenario.contract.contribution, tuple) else set()
    warn_of_replaced(assignments, book.replaced_keys - scaled, "the book's column gives it")
    warn_of_replaced(assignments, in_products - book.replaced_keys, "a product gives it")
