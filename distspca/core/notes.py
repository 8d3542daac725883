"""Notes say which reading of an input was taken. A result keeps them, a command prints them, and Python warns."""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

from distspca.core.result import Result
from distspca.errors import InputError

_FLAG = re.compile(r"--(axes|entries)(?: ((?:sionna|matlab|gains|amplitudes)[\w-]*|\w+(?:,\w+)+))?")


def add_notes(result: Result | None, notes: Iterable[str]) -> None:
    """Put notes before those that the result has, each once. A rank without the result passes None."""
    if result is not None and (merged := list(dict.fromkeys([*notes, *result.details.get("notes", ())]))):
        result.details["notes"] = merged


def as_keywords(text: str) -> str:
    """Reword a note or an error for a Python caller: `--axes matlab` becomes `axes="matlab"`."""
    return _FLAG.sub(lambda match: f'{match[1]}="{match[2]}"' if match[2] else match[1], text)


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Make an `InputError` in the body name keywords instead of flags, for a reader that commands use too."""
    try:
        yield
    except InputError as error:
        raise InputError(as_keywords(str(error))) from None


def warn_of_notes(result: Result) -> None:
    """Issue each of a result's notes as a warning."""
    warn(result.details.get("notes", ()))


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a warning that points at the line that called into this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("distspca."):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, stacklevel=level)
