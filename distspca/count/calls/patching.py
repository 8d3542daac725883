"""Replaces methods in mpi4py's own classes.

A subclass would miss every communicator and request that mpi4py or a compiled library makes by itself, and the program
could tell the difference. The classes are closed to assignment, so we write to their dictionaries, and tell Python so.
"""

import ctypes
import gc
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, cast

Method = Callable[..., Any]  # mpi4py's, of any signature
_originals: dict[tuple[type, str], object] = {}


def replace(owner: type, name: str, wrap: Callable[[Method], Method]) -> None:
    """Put `wrap(original)` in the place of a method, if this mpi4py has it. A class method takes its class first."""
    original = vars(owner).get(name)
    if original is None:
        return
    _originals[owner, name] = original
    if hasattr(original, "__set__"):
        _assign(owner, name, property(wrap(original.__get__), doc=original.__doc__))
    elif original.__get__(None, owner) is not original:  # only a class method binds to its class
        unbound = wrap(lambda cls, *args, **kwargs: original.__get__(None, cls)(*args, **kwargs))
        _assign(owner, name, classmethod(update_wrapper(unbound, original.__get__(None, owner), updated=())))
    else:
        _assign(owner, name, update_wrapper(wrap(original), original, updated=()))


def original_of(owner: type, name: str) -> Method:
    """Return mpi4py's own method, for a call of ours that is not to be counted."""
    return cast(Method, _originals[owner, name])


def is_replaced(owner: type, name: str) -> bool:
    """Return whether `replace` has taken this method."""
    return (owner, name) in _originals


def restore() -> None:
    """Put mpi4py's own methods back."""
    while _originals:
        (owner, name), original = _originals.popitem()
        _assign(owner, name, original)


def _assign(owner: type, name: str, value: object) -> None:
    (attributes,) = gc.get_referents(vars(owner))
    attributes[name] = value
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(owner))
