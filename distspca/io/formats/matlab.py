"""MATLAB's .mat files, up to v7 and v7.3, and plain HDF5. A struct's fields are named `struct.field`."""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from distspca.core.checks import fits_in_memory
from distspca.io.formats.matrix_market import check_sparse_size
from distspca.io.formats.numpy_files import checked_sparse
from distspca.io.formats.variables import PIECE_BYTES, Variable, empty_block

_NUMERIC_CLASSES = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}


def mat_variables(path: Path) -> dict[str, Variable]:
    from scipy.io import loadmat, whosmat

    for name, shape, kind in whosmat(path, appendmat=False):
        if kind == "sparse":
            check_sparse_size(shape[0], shape[1], 0)
        else:
            fits_in_memory(f"{name} of shape {shape}", prod(shape) * (8 if kind == "double" else 4))
    contents = loadmat(path, appendmat=False, spmatrix=False)
    return {name: each for key, value in contents.items() if key[:2] != "__" for name, each in _flatten(key, value)}


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if value.dtype.names:
        for index, element in enumerate(value.reshape(-1, order="F") if type(value) is np.ndarray else [], 1):
            for field in value.dtype.names:
                yield from _flatten(f"{name}{f'({index})' * (value.size > 1)}.{field}", element[field])
    elif value.dtype.kind in "biufc" or (value.dtype == object and all(_is_numeric(each) for each in value.flat)):
        yield name, Variable.holding(checked_sparse(value), from_matlab=True)


def _is_numeric(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "biufc"


def hdf5_variables(path: Path) -> dict[str, Variable]:
    import h5py

    # Without locking, many ranks can read one file on file systems that have no locks. Variables keep it open.
    file = h5py.File(path, "r", locking=False)
    variables = {}

    def visit(name: str, item: Any) -> None:
        if not name.startswith("#") and "MATLAB_sparse" not in item.parent.attrs and (found := _variable(item)):
            variables[name.replace("/", ".")] = found

    file.visititems(visit)
    return variables


def _variable(item: Any) -> Variable | None:
    kind = item.attrs.get("MATLAB_class")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if "MATLAB_sparse" in item.attrs:
        return _sparse_variable(item)
    if not hasattr(item, "dtype") or item.shape is None or item.attrs.get("MATLAB_empty"):
        return None
    if kind == "cell":
        return Variable(item.shape[::-1], np.dtype(object), lambda: _cell(item), from_matlab=True)
    dtype = _as_numbers(np.zeros(0, item.dtype)).dtype
    if dtype.kind not in "biufc" or (kind is not None and kind not in _NUMERIC_CLASSES):
        return None
    # MATLAB writes column-major data as it lies, so HDF5 shows its axes reversed.
    reversed_axes = kind is not None
    shape = item.shape[::-1] if reversed_axes else item.shape

    def load() -> np.ndarray:
        values = _as_numbers(np.asarray(item[()]))
        return values.T if reversed_axes else values

    def cut(start: int, stop: int, transposed: bool) -> np.ndarray:
        block = empty_block(shape[transposed], stop - start, dtype)
        if reversed_axes != transposed:
            for part in _spans(start, stop, len(block), item):
                block.T[part.start - start : part.stop - start] = _as_numbers(item[part])
        else:
            for part in _spans(0, len(block), stop - start, item):
                block[part] = _as_numbers(item[part, start:stop])
        return block

    return Variable(shape, dtype, load, cut if len(shape) == 2 else None, from_matlab=reversed_axes)


def _spans(start: int, stop: int, length: int, dataset: Any) -> Iterator[slice]:
    """At least a chunk's height at a time, or a compressed chunk would be unpacked again and again."""
    step = max((dataset.chunks or [1])[0], PIECE_BYTES // (length * dataset.dtype.itemsize))
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def _as_numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.names is not None and set(values.dtype.names) == {"real", "imag"}:
        return values["real"] + 1j * values["imag"]
    return values


def _sparse_variable(group: Any) -> Variable:
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1

    def load() -> Any:
        from scipy.sparse import csc_array

        check_sparse_size(*shape, len(group["ir"]) if "ir" in group else 0)
        if "data" not in group:  # an all-zero matrix has none
            return csc_array(shape)
        parts = _as_numbers(group["data"][()]), group["ir"][()].astype(np.int64), group["jc"][()].astype(np.int64)
        return checked_sparse(csc_array(parts, shape=shape))

    dtype = _as_numbers(np.zeros(0, group["data"].dtype)).dtype if "data" in group else np.dtype(float)
    return Variable(shape, dtype, load, is_sparse=True, from_matlab=True)


def _cell(dataset: Any) -> np.ndarray:
    references = dataset[()].T
    cell = np.empty(references.shape, object)
    for index in np.ndindex(cell.shape):
        entry = _variable(dataset.file[references[index]])
        cell[index] = np.zeros((0, 0)) if entry is None or entry.dtype == object else entry.read()
    return cell
