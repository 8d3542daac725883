"""Makes flags of the keywords of a user's functions."""

import inspect
import re
from argparse import ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import get_args

from distspca.cli.parsing import Group, flag
from distspca.core.options import alternatives, choices

Parse = Callable[[str], object]
_PLAIN: dict[str, type] = {kind.__name__: kind for kind in (bool, int, float, complex, str, Path)}


def add_keyword_flag(group: Group, keyword: inspect.Parameter, defaults: Mapping[str, object], about: str) -> bool:
    """Add a flag for a keyword, of the type of its annotation or else of its default. Return False if none fits."""
    name, default = keyword.name, defaults.get(keyword.name)
    kind, is_required = _type_of(keyword.annotation) or type(default), name not in defaults
    about = about.replace("%", "%%") or f"the keyword {name}"
    if words := choices(keyword.annotation):
        parse = type(words[0])
        group.add_argument(flag(name), type=parse, choices=words, default=default, required=is_required, help=about)
    elif kind is bool:
        group.add_argument(flag(name), action=BooleanOptionalAction, default=bool(default), help=about)
    elif (parse_text := _parser(kind, default, is_annotated=_type_of(keyword.annotation) is not None)) is not None:
        group.add_argument(flag(name), type=parse_text, default=default, required=is_required, help=about)
    else:
        return False
    return True


def described_in(function: Callable[..., object]) -> dict[str, str]:
    """Return the help for each keyword that the docstring describes: as `name: text`, or in NumPy's style."""
    text = inspect.getdoc(getattr(function, "func", function)) or ""
    inline = dict(re.findall(r"^\s*(\w+): +(\S.*)$", text, re.M))
    return inline | dict(re.findall(r"^(\w+)(?: : .*)?\n {4}(\S.*)$", text, re.M))


def _type_of(annotation: object) -> type | None:
    """Return the plain type that an annotation allows, also one that is still text."""
    if isinstance(annotation, str):
        return next((_PLAIN[word] for word in re.split(r" *\| *", annotation) if word in _PLAIN), None)
    found = [each for each in alternatives(annotation) if each in _PLAIN.values() and not get_args(each)]
    return float if float in found else next((each for each in found if isinstance(each, type)), None)


def _parser(kind: type, default: object, is_annotated: bool) -> Parse | None:
    if kind is int and not is_annotated:  # `step=1` may well be given 0.5
        return _number
    if kind is type(None):
        return _number_or_text
    if kind in (list, tuple) and isinstance(default, list | tuple) and all(_is_plain(each) for each in default):
        return lambda text: kind(map(_number_or_text, text.split(",")))
    return next((each for each in _PLAIN.values() if issubclass(kind, each)), None)


def _is_plain(value: object) -> bool:
    return isinstance(value, int | float | str)


def _number(text: str) -> object:
    if isinstance(value := _number_or_text(text), str):
        raise ArgumentTypeError(f"{text!r} is not a number")
    return value


def _number_or_text(text: str) -> object:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
