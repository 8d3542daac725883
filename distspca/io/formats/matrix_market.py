"""The two sparse text formats: LIBSVM and Matrix Market."""

import re
from array import array
from io import BytesIO
from typing import Any

import numpy as np

from distspca.core.checks import fits_in_memory
from distspca.errors import InputError
from distspca.io.options import ReadOptions

_LIBSVM_LINE = re.compile(r"^[ \t]*[-+.\deE]+(?:[ \t]+qid:\d+)?[ \t]+\d+:[-+.\w]+(?:[ \t]+\d+:|[ \t]*(?:#|$))", re.M)
# A solve keeps about this many bytes for each row and column, however few entries there are.
_BYTES_PER_LINE = 100


def is_libsvm(text: str) -> bool:
    return _LIBSVM_LINE.search(text, 0, 100_000) is not None


def is_matrix_market(text: str) -> bool:
    return text[:200].lstrip().lower().startswith(("%%matrixmarket", "%matrixmarket"))


def check_sparse_size(rows: int, columns: int, entries: int) -> None:
    size = _BYTES_PER_LINE * (rows + columns) + 16 * entries
    fits_in_memory(f"a sparse matrix of {rows} x {columns} with {entries} entries", size)


def read_libsvm(text: str, options: ReadOptions) -> tuple[Any, np.ndarray]:
    from scipy.sparse import csr_array

    labels, values, indices, starts = array("d"), array("d"), array("q"), array("q", [0])
    for line, content in enumerate(text.split("\n"), 1):
        tokens = [token for token in content.partition("#")[0].split() if not token.startswith("qid:")]
        if not tokens:
            continue
        token = tokens[0]
        try:
            labels.append(float(token))
            for token in tokens[1:]:
                index, value = token.split(":")
                indices.append(int(index))
                values.append(float(value))
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: {token!r} does not fit LIBSVM's `label index:value ...`") from None
        row = indices[starts[-1] :]
        if len(set(row)) < len(row) or min(row, default=0) < 0:
            raise InputError(f"line {line}: a feature index is negative or appears twice")
        starts.append(len(indices))
    columns = np.asarray(indices)
    base = options.index_base if options.index_base is not None else min(int(columns.min()), 1)
    if columns.min() < base:
        raise InputError("feature index 0 occurs, so --index-base cannot be 1")
    if options.index_base is None:
        options.notes.append(f"LIBSVM feature indices read as starting at {base} (--index-base)")
    shape = len(labels), int(columns.max()) + 1 - base
    check_sparse_size(*shape, len(values))
    return csr_array((np.asarray(values), columns - base, np.asarray(starts)), shape=shape), np.asarray(labels)


def read_matrix_market(text: str) -> Any:
    from scipy.io import mminfo, mmread

    # SciPy wants a lower-case banner, reads "1.5D+01" as 1.5, and stops a number at a comma.
    banner, _, rest = text.strip().partition("\n")
    rest = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", rest + "\n").replace("D", "e").replace("d", "e")
    if stray := re.search(r"[^-+.\deE \t\n]", rest):
        entry = rest[rest.rfind("\n", 0, stray.start()) + 1 : rest.find("\n", stray.start())]
        raise InputError(f"{entry.strip()[:60]!r} is not a Matrix Market entry of finite numbers")
    content = f"%%MatrixMarket {' '.join(banner.lower().split()[1:])}\n{rest}".encode()
    rows, columns, entries, layout, *_ = mminfo(BytesIO(content))
    if layout == "coordinate":
        check_sparse_size(rows, columns, entries)
    else:
        fits_in_memory(f"a matrix of {rows} x {columns}", 8 * rows * columns)
    if entries > len(content):
        raise InputError(f"the header declares {entries} entries, more than the file can hold; it is truncated")
    return mmread(BytesIO(content), spmatrix=False)
