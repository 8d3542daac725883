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
_BYTES_PER_ENTRY = 16  # a float64 and its index


@dataclass(frozen=True)
class Variable:
    """An array in a file, whose shape and type are known before `load` reads it.

    `cut(start, stop, transposed)` reads some columns of a dense matrix without the rest, where a format allows.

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
        """Make the variable for a name that leads nowhere, such as a broken link. `fault` says why."""
        return cls((0, 0), np.dtype(object), lambda: np.empty((0, 0)), fault=fault)

    @classmethod
    def holding(cls, value: Array, from_matlab: bool = False) -> "Variable":
        """Make the variable for an array that is already in memory."""
        return cls(value.shape, value.dtype, lambda: value, None, hasattr(value, "tocsc"), from_matlab)

    def read(self) -> Array:
        """Return the whole array, dense or sparse as stored. A dense one that memory cannot hold is refused."""
        if not self.is_sparse:
            fits_in_memory(f"an array of shape {self.shape}", prod(self.shape) * max(self.dtype.itemsize, 4))
        return self.load()

    def read_dense(self) -> np.ndarray:
        """Return the whole array as a dense one, or refuse it if memory cannot hold that."""
        if self.is_sparse:
            fits_in_memory(f"an array of shape {self.shape}", prod(self.shape) * 8)
        return dense(self.read())

    @property
    def is_vector(self) -> bool:
        """Whether it holds numbers, and has at most one axis that is longer than 1."""
        return self.dtype != object and prod(self.shape) == max(self.shape, default=1)


def dense(array: Array) -> np.ndarray:
    """Return a dense or sparse array as a dense one."""
    return array if isinstance(array, np.ndarray) else np.asarray(array.toarray())


def checked_sparse(matrix: Array) -> Array:
    """Return the matrix after checking its indices, if it has any.

    SciPy would write outside its array on a wrong one.
    """
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def check_sparse_size(rows: int, columns: int, entries: int) -> None:
    """Raise `InputError` if memory could not hold a solve with a sparse matrix of this size."""
    size = _BYTES_PER_LINE * (rows + columns) + _BYTES_PER_ENTRY * entries
    fits_in_memory(f"a sparse matrix of {rows} x {columns} with {entries} entries", size)


def distinct(variables: dict[str, Variable], names: Iterable[str]) -> list[str]:
    """Return one of the `names` for each variable. Links in a file can give a variable several."""
    return list({id(variables[name]): name for name in names}.values())


def working_type(dtype: np.dtype) -> np.dtype:
    """Return the type in which such data is held: single precision stays, and all else becomes native double."""
    return np.dtype(dtype.char if dtype.char in "fF" else complex if dtype.kind == "c" else float)


def empty_block(rows: int, columns: int, dtype: np.dtype) -> np.ndarray:
    """Allocate a column-major block, in the working type of `dtype`."""
    return np.empty((rows, columns), working_type(dtype), order="F")


def choose(
    variables: dict[str, Variable],
    role: str,
    asked: str | None,
    flag: str,
    usual: Sequence[str],
    fits: Callable[[Variable], bool],
) -> str:
    """Return the name of the variable that is `role`, such as "A". A field of a struct counts as a variable.

    That is the one `asked` for by `flag`; without one, the first `usual` name that is there, or else the only variable
    that `fits`. Any doubt is an `InputError`.
    """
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
    size = " x ".join(map(str, variable.shape)) or "scalar"
    return f"({size} cell)" if variable.dtype == object else f"({size})"
