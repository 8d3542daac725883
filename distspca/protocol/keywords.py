"""The keywords of a user's functions: which there are, which function takes each, and how a result records them."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from distspca.core.users_code import name_of
from distspca.io.resuming import digest_of

T = TypeVar("T")
MONITOR, DATA = "monitor", "data"  # parameters of a program that may be given by the run, and not by its caller
_LONGEST_LIST = 64


def keywords_of(function: Callable[..., object], skipped: int = 1) -> dict[str, inspect.Parameter]:
    """Return the parameters that can be given by name, after the first `skipped` ones, such as the node."""
    parameters = list(inspect.signature(function).parameters.values())[skipped:]
    return {each.name: each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}


def takes_any_keyword(function: Callable[..., object]) -> bool:
    """Return whether the function has a parameter such as `**options`."""
    return any(each.kind == each.VAR_KEYWORD for each in inspect.signature(function).parameters.values())


def taken_by(function: Callable[..., object], values: Mapping[str, T], skipped: int = 1) -> dict[str, T]:
    """Return those of the values for which the function has a keyword."""
    keywords = keywords_of(function, skipped)
    return {name: value for name, value in values.items() if name in keywords}


def defaults_of(parameters: Iterable[inspect.Parameter]) -> dict[str, object]:
    """Return the default of each keyword that has one. Of two functions with the same keyword, the first decides."""
    defaults: dict[str, object] = {}
    for each in parameters:
        if each.default is not each.empty:
            defaults.setdefault(each.name, each.default)
    return defaults


def recorded(value: object) -> object:
    """Return a keyword's value as JSON can hold it. Data is known by a digest, and anything else by its name."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple) and len(value) <= _LONGEST_LIST:
        return list(map(recorded, value))
    if isinstance(value, Mapping):
        return digest_of([[str(key), each] for key, each in value.items()])
    if isinstance(value, list | tuple) or hasattr(value, "shape"):
        return digest_of(value)
    return name_of(value) if callable(value) or type(value).__repr__ is object.__repr__ else str(value)[:200]
