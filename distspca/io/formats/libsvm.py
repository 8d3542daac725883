"""LIBSVM's `label index:value ...` lines. scikit-learn's reader names no line when it refuses a file."""

import re
from array import array

import numpy as np

from distspca.errors import InputError
from distspca.io.formats.variables import Array, check_sparse_size
from distspca.io.options import ReadOptions

_LIBSVM_LINE = re.compile(r"^[ \t]*[-+.\deE]+(?:[ \t]+qid:\d+)?[ \t]+\d+:[-+.\w]+(?:[ \t]+\d+:|[ \t]*(?:#|$))", re.M)
_SAMPLE_CHARACTERS = 100_000  # searched for such a line, so that a large table is not scanned twice


def is_libsvm(text: str) -> bool:
    """Return whether a line near the start of the text has LIBSVM's form."""
    return _LIBSVM_LINE.search(text, 0, _SAMPLE_CHARACTERS) is not None


def read_libsvm(text: str, options: ReadOptions) -> tuple[Array, np.ndarray]:
    """Parse LIBSVM text into a sparse A, with a row for each line, and the labels b."""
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
