"""Checks of user input. Each raises an `InputError` that calls the value by `name` and says what is wrong."""

from collections.abc import Collection
from contextlib import suppress
from difflib import get_close_matches
from numbers import Integral, Real

import numpy as np

from distspca.core.memory import fits_in_memory as fits_in_memory
from distspca.errors import InputError

_LEAST_SIMILARITY = 0.7  # of a suggested word, by difflib's ratio: one wrong letter in four passes


def number(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a float, which must be finite and at least zero, or above zero if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if float(value) < 0 or (positive and value == 0):
        raise InputError(f"{name} must be {'positive' if positive else 'zero or positive'}, got {float(value):g}")
    return float(value)


def count(name: str, value: object, least: int = 1) -> int:
    """Return `value` as an int, which must be a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value`, which must be one of the `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(options)}; got {value!r}")
    return value


def suggestion(word: str, known: Collection[str]) -> str:
    """Return " (did you mean ...?)" to follow a misspelt word, or "" if no `known` word resembles it."""
    matches = get_close_matches(word.lower(), known, 1, _LEAST_SIMILARITY)
    return f" (did you mean {matches[0]!r}?)" if matches else ""


def numeric(name: str, value: object) -> np.ndarray:
    """Return `value` as an array of numbers, without a copy if it is one already."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or drop them first")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    labels = _column_labels(value, array)
    if array.dtype == object:
        array = _from_objects(name, array, labels)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}{_in_column(labels, (0, 0))}")
    if labels and array.dtype.kind in "fc" and np.isnan(array).any():
        raise _missing(name, tuple(np.argwhere(np.isnan(array))[0].tolist()), labels)
    return array


def _column_labels(value: object, array: np.ndarray) -> list[object]:
    """Return the column labels of a data frame or a named series, without importing pandas."""
    if array.ndim == 2:
        return list(getattr(value, "column_names", getattr(value, "columns", ())))
    label = getattr(value, "name", None)
    return [label] if array.ndim == 1 and label is not None else []


def _in_column(labels: list[object], where: tuple[int, ...]) -> str:
    return f", in column {str(labels[where[1] if len(where) == 2 else 0])!r}" if labels else ""


def _missing(name: str, where: tuple[int, ...], labels: list[object]) -> InputError:
    place = f"{name}[{', '.join(map(str, where))}]"
    return InputError(f"{place} is NaN or missing (counting from 0){_in_column(labels, where)}; fill or drop it first")


def _from_objects(name: str, array: np.ndarray, labels: list[object]) -> np.ndarray:
    """Convert an array of Python objects to numbers, or name the first entry that is none."""
    has_complex = any(issubclass(kind, complex | np.complexfloating) for kind in set(map(type, array.flat)))
    with suppress(TypeError, ValueError, OverflowError):
        return array.astype(complex if has_complex else float)
    for where, entry in np.ndenumerate(array):
        try:
            complex(entry)
        except (TypeError, ValueError, OverflowError):
            if entry is None or type(entry).__name__ == "NAType":
                raise _missing(name, where, labels) from None
            place = f"{name}[{', '.join(map(str, where))}]" if where else name
            raise InputError(
                f"{name} must hold numbers, but {place} is {entry!r:.60}{_in_column(labels, where)}; "
                "encode it as numbers, or leave it out"
            ) from None
    raise InputError(f"{name} is not a rectangular array of numbers")


def finite(name: str, value: object) -> np.ndarray:
    """Return a float64 or complex128 copy of `value`, which must be free of NaN and infinity."""
    array = numeric(name, value)
    array = array.astype(complex if array.dtype.kind == "c" else float)
    if not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist())
        raise not_finite(name, where, np.atleast_1d(array)[where])
    return array


def not_finite(name: str, where: tuple[int, ...], value: complex) -> InputError:
    """Return the error for an entry at index `where` that is NaN or infinite."""
    kind = "NaN" if np.isnan(value) else "infinite"
    return InputError(f"{name}[{', '.join(map(str, where))}] is {kind} (counting from 0); every entry must be finite")


def vector(name: str, value: object, length: int, of_what: str) -> np.ndarray:
    """Return `value` as a finite vector with an entry for each of `length` things. A single row or column will do.

    `of_what` names those things in the plural, such as "users".
    """
    array = finite(name, value)
    if array.ndim > 1 and array.size != max(array.shape):
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    if array.size != length:
        raise InputError(f"{name} has {array.size} entries, but there are {length} {of_what}")
    return array.reshape(-1)


def one_each(name: str, value: object, length: int, of_what: str, *, positive: bool = False) -> np.ndarray:
    """Return a vector of `length` reals, none negative, from one number for all or one for each."""
    array = finite(name, value)
    values = np.full(length, array.item()) if array.size == 1 else vector(name, array, length, of_what)
    if values.dtype.kind == "c":
        raise InputError(f"{name} must be real")
    number(name, values.min(), positive=positive)
    return values
