"""Matrix Market files. SciPy parses them, but reads "1.5x" as 1.5 and pads a short file, so they are checked first."""

import re
from io import BytesIO
from typing import TYPE_CHECKING

import numpy as np

from distspca.core.checks import choice, fits_in_memory
from distspca.errors import InputError
from distspca.io.formats.variables import Array, check_sparse_size

if TYPE_CHECKING:
    from scipy.sparse import coo_array

_INDEX, _NUMBER = r"\+?\d++", r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eEdD][-+]?\d++)?"
_NUMBERS_IN = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_FOR_SCIPY = str.maketrans("dD", "ee", "+")
_LAST_LINES = 20  # compared to tell a fixed number format; so many do not agree by chance


def is_matrix_market(text: str) -> bool:
    """Return whether the text begins with Matrix Market's banner."""
    return re.match(r"\s*%%?matrixmarket\s+(matrix|vector)\s", text, re.IGNORECASE) is not None


def read_matrix_market(text: str, notes: list[str]) -> Array:
    """Parse a Matrix Market file: to a sparse matrix if it lists coordinates, and else to a dense one."""
    from scipy.io import mmread

    banner, _, rest = text.lstrip().partition("\n")
    layout, field, symmetry = _read_banner(banner)
    sizes, _, body = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", re.sub("%.*", "", rest) + "\n").partition("\n")
    is_sparse = layout == "coordinate"
    _check_lines(sizes + "\n", [_INDEX] * (3 if is_sparse else 2), f"the sizes of a {layout} matrix")
    expected, found = _entries(layout, symmetry, *map(int, sizes.split())), body.count("\n")
    if found != expected:
        fault = "it is truncated" if found < expected else "the sizes are wrong, or two files are joined"
        raise InputError(f"the header declares {expected} entries, one a line, but {found} follow; {fault}")
    entry = ([_INDEX, _INDEX] if is_sparse else []) + [_NUMBER] * _NUMBERS_IN[field]
    _check_lines(body, entry, f"a Matrix Market entry ({layout} {field}) of finite numbers")
    if body and not text[-1].isspace():
        _doubt_last_number(body, notes)

    is_whole = field.endswith("integer")  # read as real, because SciPy would cut 2.5 to 2
    numbers = f"{sizes.strip()}\n{body}".translate(_FOR_SCIPY)
    content = f"%%MatrixMarket matrix {layout} {'real' if is_whole else field} {symmetry}\n{numbers}"
    try:
        matrix = mmread(BytesIO(content.encode()), spmatrix=False)
    except ValueError as error:  # its line numbers are not the file's, whose comments are gone
        raise InputError(re.sub(r"^Line (\d+)", lambda line: f"entry {int(line[1]) - 2}", str(error))) from None
    values = matrix.data if is_sparse else matrix
    if is_whole and (fractions := values[values != np.round(values)]).size:
        raise InputError(f"{fractions[0]} is not an integer, as the first line says all are; write `real` there")
    if is_sparse:
        _check_positions(matrix, symmetry, notes)
    return matrix


def _read_banner(banner: str) -> tuple[str, str, str]:
    """Return the layout, the field and the symmetry that the first line declares."""
    words = banner.lower().split()[1:]
    if len(words) < 4 or words[0] != "matrix" or words[1:3] == ["array", "pattern"]:
        raise InputError("the first line must read like `%%MatrixMarket matrix coordinate real general`")
    return (
        choice("the layout", words[1], ("coordinate", "array")),
        choice("the field", words[2], _NUMBERS_IN),
        choice("the symmetry", words[3], _SYMMETRIES),
    )


def _check_lines(lines: str, parts: list[str], what: str) -> None:
    """Refuse the first line that is not these patterns, separated by blanks. `what` says what it should be."""
    pattern = "[ \t]++".join(parts)
    if stray := re.search(rf"(?am)^(?![ \t]*+{pattern}[ \t]*+$).*\n", lines):
        raise InputError(f"{stray[0].strip()[:60]!r} is not {what}")


def _entries(layout: str, symmetry: str, rows: int, columns: int, declared: int = 0) -> int:
    """Return how many lines must follow the sizes, after checking that those are possible and fit in memory."""
    if symmetry != "general" and rows != columns:
        raise InputError(f"a {symmetry} matrix must be square, but this is {rows} x {columns}")
    if not rows or not columns:
        raise InputError(f"the matrix is empty: {rows} x {columns}")
    if layout == "coordinate":
        check_sparse_size(rows, columns, declared)
        return declared
    fits_in_memory(f"a matrix of {rows} x {columns}", 8 * rows * columns)
    return rows * columns if symmetry == "general" else rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2


def _doubt_last_number(body: str, notes: list[str]) -> None:
    """Note that a last number with no line end may have lost digits, or refuse it if that is sure.

    It is sure if the numbers before it all have the same number of decimals, over five, and it has fewer.
    """
    *others, last = [line.split()[-1] for line in body.rsplit("\n", _LAST_LINES + 1)[-_LAST_LINES - 1 : -1]]
    widths = {len(number.partition(".")[2]) for number in others}
    if len(others) > 1 and len(widths) == 1 and max(len(last.partition(".")[2]), 5) < min(widths):
        raise InputError(f"the last number, {last}, is shorter than the others and has no line end; it is truncated")
    notes.append(f"the file ends in {last!r} with no line end; if it was cut short there, that entry is wrong")


def _check_positions(matrix: "coo_array", symmetry: str, notes: list[str]) -> None:
    """Refuse entries that the declared symmetry rules out, and note positions that are given twice."""
    if symmetry == "skew-symmetric" and matrix.diagonal().any():
        raise InputError("a skew-symmetric matrix has a zero diagonal, but this one has entries there")
    if matrix.tocsc().nnz < matrix.nnz:
        if symmetry != "general":
            raise InputError(f"an entry is given twice; a {symmetry} file holds one triangle, or else say `general`")
        notes.append("some positions are given more than once, and their entries are added")
