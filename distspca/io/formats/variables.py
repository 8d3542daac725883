"""Named arrays in a file, read only when asked for, and the choice among them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from distspca.core.checks import fits_in_memory
from distspca.errors import InputError

if TYPE_CHECKING:
    from scipy.sparse import sparray

Array: TypeAlias = "np.ndarray | sparray"
PIECE_BYTES = 1 << 21  # how much of a file is in memory while a block is cut from it
# A solve keeps about this many bytes for each row and column, however few entries there are.
_BYTES_PER_LINE = 100


@dataclass(frozen=True)
class Variable:
    """`cut(start, stop, transposed)` reads some columns of a dense matrix without the rest, where a format allows.

    A cell array has dtype object, and reads as an object array of arrays. `fault` says why a name leads nowhere.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Array]
    cut: Callable[[int, int, bool], np.ndarray] | None = None
    is_sparse: bool = False
    from_matlab: bool = False
    fault: str = ""

    @classmethod
    def unreadable(cls, fault: str) -> "Variable":
        return cls((0, 0), np.dtype(object), lambda: np.empty((0, 0)), fault=fault)

    @classmethod
    def holding(cls, value: Array, from_matlab: bool = False) -> "Variable":
        return cls(value.shape, value.dtype, lambda: value, None, hasattr(value, "tocsc"), from_matlab)

    def read(self) -> Array:
        if not self.is_sparse:
            fits_in_memory(f"an array of shape {self.shape}", prod(self.shape) * max(self.dtype.itemsize, 4))
        return self.load()

    def read_dense(self) -> np.ndarray:
        if self.is_sparse:
            fits_in_memory(f"an array of shape {self.shape}", prod(self.shape) * 8)
        return dense(self.read())

    @property
    def is_vector(self) -> bool:
        return self.dtype != object and prod(self.shape) == max(self.shape, default=1)


def dense(array: Array) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else np.asarray(array.toarray())


def checked_sparse(matrix: Array) -> Array:
    """SciPy trusts stored indices, and a wrong one would write outside its array."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def check_sparse_size(rows: int, columns: int, entries: int) -> None:
    size = _BYTES_PER_LINE * (rows + columns) + 16 * entries
    fits_in_memory(f"a sparse matrix of {rows} x {columns} with {entries} entries", size)


def distinct(variables: dict[str, Variable], names: Iterable[str]) -> list[str]:
    """Links give one variable several names. Each keeps one."""
    return list({id(variables[name]): name for name in names}.values())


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
        found = distinct(variables, found)
        if len(found) == 1:
            if fault := variables[found[0]].fault:
                raise InputError(f"{found[0]} is {fault}")
            return found[0]
        if found:
            raise InputError(f"{' and '.join(found)} could each be {role}; choose one with {flag}")
    if asked is not None:
        raise InputError(f"{flag} {asked!r} names no variable; there is {listing}")
    fitting = distinct(variables, (name for name, each in variables.items() if not each.fault and fits(each)))
    if len(fitting) != 1:
        raise InputError(f"cannot tell which variable is {role}; there is {listing}. Choose one with {flag}")
    return fitting[0]


def _describe(variable: Variable) -> str:
    if variable.fault:
        return f"({variable.fault})"
    return f"({' x '.join(map(str, variable.shape)) or 'scalar'}{' cell' * (variable.dtype == object)})"
