"""MATLAB's .mat files up to v7, through SciPy. A struct's fields are named `struct.field`."""

import warnings
from collections.abc import Iterator
from math import prod
from pathlib import Path

import numpy as np

from distspca.core.checks import fits_in_memory
from distspca.io.formats.variables import Array, Variable, check_sparse_size, checked_sparse


def mat_variables(path: Path, notes: list[str]) -> dict[str, Variable]:
    """Read all numeric arrays and cell arrays of a .mat file. SciPy's warnings are appended to `notes`."""
    from scipy.io import loadmat, whosmat

    for name, shape, kind in whosmat(path, appendmat=False):
        if kind == "sparse":
            check_sparse_size(shape[0], shape[1], 0)
        else:
            fits_in_memory(f"{name} of shape {shape}", prod(shape) * (8 if kind == "double" else 4))
    with warnings.catch_warnings(record=True) as caught:  # they quote names from the file
        contents = loadmat(path, appendmat=False, spmatrix=False)
    notes += [str(warning.message).splitlines()[0] for warning in caught]
    return {name: each for key, value in contents.items() if key[:2] != "__" for name, each in _flatten(key, value)}


def _flatten(name: str, value: Array) -> Iterator[tuple[str, Variable]]:
    """Yield the numeric arrays in a value with their names, such as `s.A`, or `s(2).A` in an array of structs."""
    if value.dtype.names:
        for index, element in enumerate(value.reshape(-1, order="F") if type(value) is np.ndarray else [], 1):
            struct = f"{name}({index})" if value.size > 1 else name
            for field in value.dtype.names:
                yield from _flatten(f"{struct}.{field}", element[field])
    elif value.dtype.kind in "biufc" or (value.dtype == object and all(_is_numeric(each) for each in value.flat)):
        yield name, Variable.holding(checked_sparse(value), from_matlab=True)


def _is_numeric(value: object) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"
