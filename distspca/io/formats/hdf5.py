"""HDF5, and MATLAB's v7.3 files, which are HDF5. A group's members are named `group.member`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from distspca.io.formats.variables import PIECE_BYTES, Array, Variable, check_sparse_size, checked_sparse, empty_block

_NUMERIC_CLASSES = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}
_MOST_NAMES = 16  # of one group: links to links could otherwise multiply them beyond count


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """List the numeric datasets of a file without reading them.

    Links are followed. Names that lead to one dataset share one Variable.
    """
    # Without locking, many ranks can read one file on file systems that have no locks. Variables keep it open.
    file = h5py.File(path, "r", locking=False)
    return dict(_walk("", file, [file["/"]], {}, Counter()))


def _walk(
    prefix: str,
    group: h5py.Group,
    above: list[h5py.Group],
    known: dict[h5py.HLObject, Variable | None],
    visits: Counter[h5py.Group],
) -> Iterator[tuple[str, Variable]]:
    """Yield the variables in and below a group, with their names.

    `above` has the groups on the way here, which breaks circles of links. `known` has the variable of each dataset seen
    so far, and `visits` counts how often each group was entered.
    """
    for key in group:
        name = prefix + (key if isinstance(key, str) else key.decode(errors="backslashreplace"))
        if name.startswith("#"):  # MATLAB's own
            continue
        try:
            item = group[key]
        except (KeyError, OSError, RuntimeError):
            if isinstance(link := group.get(key, getlink=True), h5py.HardLink):
                raise
            where = f" in {link.filename}" if isinstance(link, h5py.ExternalLink) else ""
            yield name, Variable.unreadable(f"a broken link to {link.path}{where}")
            continue
        if not isinstance(item, h5py.Group) or "MATLAB_sparse" in item.attrs:
            if item not in known:
                known[item] = _variable(item)
            if found := known[item]:
                yield name, found
        elif item not in above and visits[item] < _MOST_NAMES:
            visits[item] += 1
            yield from _walk(f"{name}.", item, [*above, item], known, visits)


def _lost_source(dataset: h5py.Dataset) -> str | None:
    """Return the name of a missing source file of a virtual dataset, or None. HDF5 would silently fill in its part."""
    names = [source.file_name for source in dataset.virtual_sources()] if dataset.is_virtual else []
    folder = Path(dataset.file.filename).parent
    for name in names:
        if "%" not in name and not any(each.exists() for each in (Path(name), folder / name, folder / Path(name).name)):
            return str(name)
    return None


def _variable(item: h5py.HLObject) -> Variable | None:
    """Return the variable for a dataset or a MATLAB sparse matrix, or None if it holds no numbers."""
    kind = item.attrs.get("MATLAB_class")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if "MATLAB_sparse" in item.attrs:
        return _sparse_variable(item)
    if not isinstance(item, h5py.Dataset) or item.shape is None or item.attrs.get("MATLAB_empty"):
        return None
    if lost := _lost_source(item):
        return Variable.unreadable(f"a virtual dataset whose source {lost} is missing")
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


def _spans(start: int, stop: int, length: int, dataset: h5py.Dataset) -> Iterator[slice]:
    """Yield slices of the rows `start` to `stop` to read one at a time, where `length` entries of a row are read.

    Each is at least a chunk high, or a compressed chunk would be unpacked again and again.
    """
    step = max((dataset.chunks or [1])[0], PIECE_BYTES // (length * dataset.dtype.itemsize))
    return (slice(first, min(first + step, stop)) for first in range(start, stop, step))


def _as_numbers(values: np.ndarray) -> np.ndarray:
    """Return records with the fields `real` and `imag`, as MATLAB writes them, as complex numbers."""
    if values.dtype.names is not None and set(values.dtype.names) == {"real", "imag"}:
        return np.asarray(values["real"] + 1j * values["imag"])
    return values


def _sparse_variable(group: h5py.Group) -> Variable:
    """Return the variable for a MATLAB sparse matrix, which is a group with the three arrays of CSC."""
    shape = int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1

    def load() -> Array:
        from scipy.sparse import csc_array

        check_sparse_size(*shape, len(group["ir"]) if "ir" in group else 0)
        if "data" not in group:  # an all-zero matrix has none
            return csc_array(shape)
        parts = _as_numbers(group["data"][()]), group["ir"][()].astype(np.int64), group["jc"][()].astype(np.int64)
        return checked_sparse(csc_array(parts, shape=shape))

    dtype = _as_numbers(np.zeros(0, group["data"].dtype)).dtype if "data" in group else np.dtype(float)
    return Variable(shape, dtype, load, is_sparse=True, from_matlab=True)


def _cell(dataset: h5py.Dataset) -> np.ndarray:
    """Read a MATLAB cell array as an object array. An entry that is no numeric array becomes an empty matrix."""
    references = dataset[()].T
    cell = np.empty(references.shape, object)
    for index in np.ndindex(cell.shape):
        entry = _variable(dataset.file[references[index]])
        cell[index] = np.zeros((0, 0)) if entry is None or entry.dtype == object else entry.read()
    return cell
