"""A user's function as the value of an option: given in Python, or named by a flag as `rule.py` or `rules.py:name`."""

from collections.abc import Callable
from functools import partial
from hashlib import sha256
from inspect import isfunction, ismethod
from pathlib import Path
from types import CellType, CodeType
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from distspca.core.users_code import name_of, parse_file, run_file
from distspca.errors import InputError

_DIGEST_LENGTH = 16  # hexadecimal digits, as for the files of a run


@runtime_checkable
class RuleFunction(Protocol):
    """A function of one argument, whose type is the problem's. An option of this type also takes a file as its flag."""

    def __call__(self, station: Any, /) -> object: ...


class RuleFile(NamedTuple):
    """A Python file, and the name of a function in it, which is empty if none was given."""

    path: Path
    name: str

    @classmethod
    def named_by(cls, text: object) -> "RuleFile | None":
        """Return the file and the function that a flag's value names, or None if it names no Python file."""
        if not isinstance(text, str):
            return None
        if text.endswith(".py"):
            return cls(Path(text), "")
        path, _, name = text.rpartition(":")
        return cls(Path(path), name) if path.endswith(".py") else None

    def load(self) -> tuple[RuleFunction, str]:
        """Run the file as a module. Return the function, and a digest of the file's content.

        Without a name, that is the file's only public function, or else the one that is called like the file.
        """
        path = self.path
        names = run_file(path, parse_file(path), path.stem)
        own = [name for name, each in names.items() if isfunction(each) and each.__module__ == path.stem]
        public = [name for name in own if not name.startswith("_")]
        chosen = self.name or (public[0] if len(public) == 1 else path.stem)
        if isinstance(function := names.get(chosen), RuleFunction):
            return function, sha256(path.read_bytes()).hexdigest()[:_DIGEST_LENGTH]
        if not public:
            raise InputError(f"{path} defines no {f'function {self.name}' if self.name else 'public function'}")
        lacks = f"has no function {self.name}" if self.name else "has several functions"
        raise InputError(f"{path} {lacks}; name one of {', '.join(public)}, as in {path}:{public[0]}")


def code_digest(function: Callable[..., object]) -> str:
    """Return a digest of a function's code, and of the numbers, strings and arrays that are bound to it.

    Global variables, and other functions that it calls by name, do not count.
    """
    seen: set[int] = set()

    def described(each: object) -> object:
        if isinstance(each, int | float | complex | str | bytes):
            return each
        if isinstance(each, np.ndarray | np.generic) and not each.dtype.hasobject:
            return each.dtype.str, each.shape, sha256(each.tobytes()).hexdigest()
        if isinstance(each, tuple):
            return [described(part) for part in each]
        if isinstance(each, CodeType):
            return described((each.co_code, each.co_names, each.co_consts))
        if not callable(each) or id(each) in seen:
            return None
        seen.add(id(each))
        if isinstance(each, partial):
            return described((each.func, each.args, *each.keywords.items()))
        if ismethod(each):
            return described((each.__func__, *getattr(each.__self__, "__dict__", {}).items()))
        if isfunction(each):
            enclosed = tuple(map(_content, each.__closure__ or ()))
            return described((each.__code__, each.__defaults__, *(each.__kwdefaults__ or {}).items(), enclosed))
        return described((name_of(each), type(each).__call__, *getattr(each, "__dict__", {}).items()))

    return sha256(repr(described(function)).encode()).hexdigest()[:_DIGEST_LENGTH]


def _content(cell: CellType) -> object:
    """Return the value of a variable that a function encloses, or None if it has none yet."""
    try:
        return cell.cell_contents
    except ValueError:
        return None
