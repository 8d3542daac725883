"""Options that do not go together. Each problem lists them in one table, which the manual prints."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from distspca.errors import InputError

A = TypeVar("A")


@dataclass(frozen=True)
class Refusal(Generic[A]):
    """One row of a table.

    `what` names the options, as flags, and `why` gives the reason; both are Markdown, for the manual.
    `complaint(options)` returns the message for a user if the row applies, and otherwise None. It reads no data.
    """

    what: str
    why: str
    complaint: Callable[[A], str | None]


def first_complaint(table: Sequence[Refusal[A]], options: A) -> str | None:
    """Return why these options do not go together, or None if they do."""
    return next((text for row in table if (text := row.complaint(options))), None)


def refuse(table: Sequence[Refusal[A]], options: A) -> None:
    """Raise InputError if these options do not go together."""
    if (text := first_complaint(table, options)) is not None:
        raise InputError(text)


def complaint_of(check: Callable[[], object]) -> str | None:
    """Return the message of the InputError that `check` raises, or None if it raises none."""
    try:
        check()
    except InputError as error:
        return str(error)
    return None


def as_markdown(table: Sequence[Refusal[A]]) -> str:
    """Return the table as the manual prints it."""
    return "\n".join(["| refused | why |", "|---|---|", *(f"| {row.what} | {row.why} |" for row in table)])
