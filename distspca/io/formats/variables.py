"""Named arrays in a file, read only when asked for, and the choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from distspca.core.checks import fits_in_memory
from distspca.errors import InputError

PIECE_BYTES = 1 << 21  # how much of a file is in memory while a block is cut from it


@dataclass(frozen=True)
class Variable:
    """`cut(start, stop, transposed)` reads some columns of a dense matrix without the rest, where a format allows.

    A cell array has dtype object, and reads as an object array of arrays.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]
    cut: Callable[[int, int, bool], np.ndarray] | None = None
    is_sparse: bool = False
    from_matlab: bool = False

    @classmethod
    def holding(cls, value: Any, from_matlab: bool = False) -> "Variable":
        return cls(value.shape, value.dtype, lambda: value, None, hasattr(value, "tocsc"), from_matlab)

    def read(self) -> Any:
        if not self.is_sparse:
            fits_in_memory(f"an array of shape {self.shape}", prod(self.shape) * max(self.dtype.itemsize, 4))
        return self.load()

    def read_dense(self) -> np.ndarray:
        if self.is_sparse:
            fits_in_memory(f"an array of shape {self.shape}", prod(self.shape) * 8)
        return self.read().toarray() if self.is_sparse else self.read()

    @property
    def is_vector(self) -> bool:
        return self.dtype != object and prod(self.shape) == max(self.shape, default=1)


def working_type(dtype: np.dtype) -> np.dtype:
    """Single precision stays single; everything else becomes native double."""
    return np.dtype(dtype.char if dtype.char in "fF" else complex if dtype.kind == "c" else float)


def empty_block(rows: int, columns: int, dtype: np.dtype) -> np.ndarray:
    return np.empty((rows, columns), working_type(dtype), order="F")


def choose(
    variables: dict[str, Variable],
    role: str,
    asked: str | None,
    flag: str,
    usual: Sequence[str],
    fits: Callable[[Variable], bool],
) -> str:
    """The variable named by a flag, else by a usual name, else the only one that fits. A struct's field counts."""
    listing = ", ".join(f"{name} {_describe(variable)}" for name, variable in variables.items()) or "no numeric array"
    for wanted in usual if asked is None else [asked.strip("/").replace("/", ".")]:
        found = [wanted] if wanted in variables else [name for name in variables if name.endswith("." + wanted)]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{' and '.join(found)} could each be {role}; choose one with {flag}")
    if asked is not None:
        raise InputError(f"{flag} {asked!r} names no variable; there is {listing}")
    fitting = [name for name, variable in variables.items() if fits(variable)]
    if len(fitting) != 1:
        raise InputError(f"cannot tell which variable is {role}; there is {listing}. Choose one with {flag}")
    return fitting[0]


def _describe(variable: Variable) -> str:
    return f"({' x '.join(map(str, variable.shape)) or 'scalar'}{' cell' * (variable.dtype == object)})"
