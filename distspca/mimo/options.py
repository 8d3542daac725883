"""The keywords of the wireless `solve` functions."""

from collections.abc import Iterable
from dataclasses import fields
from difflib import get_close_matches

from distspca.errors import InputError


def check_keywords(given: Iterable[str], settings: type, *others: str) -> None:
    """`settings` is the dataclass of the options; `others` are the function's own arguments."""
    known = {name.lower(): name for name in (*(field.name for field in fields(settings)), *others, "comm", "callback")}
    for name in given:
        if name not in known.values():
            nearest = get_close_matches(name.lower(), known, n=1)
            hint = f"did you mean {known[nearest[0]]!r}?" if nearest else f"the options are {', '.join(known.values())}"
            raise InputError(f"there is no option {name!r}; {hint}")
