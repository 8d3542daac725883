"""Splits delimited text into rows of text cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from distspca.errors import InputError
from distspca.io.formats.numbers import is_value
from distspca.io.options import ReadOptions

Row = tuple[int, list[str]]  # a line's number, and its cells without the empty ones at the end
Rows = Callable[[], Iterator[Row]]
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# The delimiter is detected from a corner of the table, so that a large file takes no longer than a small one.
_SAMPLE_LINES, _SAMPLE_CHARACTERS, _SAMPLE_CELLS = 60, 5000, 40


def trimmed(cells: list[str]) -> list[str]:
    """Remove the empty cells at the end of a row, in place, and return it."""
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield each row that is not empty. If the delimiter is a space, any run of spaces and tabs separates cells."""
    source = (line.replace("\t", " ").strip(" ") + "\n" if delimiter == " " else line + "\n" for line in lines)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if trimmed(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; look for an unclosed quote, or give --delimiter") from None


def _fitness(lines: list[str], delimiter: str) -> float:
    """Score a delimiter by the share of cells that are numbers, in rows of the usual width.

    -1 if it gives no columns.
    """
    try:
        rows = [cells for _, cells in _split(lines, delimiter)]
    except InputError:
        return -1.0
    rows = rows[len(rows) // 2 :]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    if width < 2:
        return -1.0
    cells = [cell for row in rows if len(row) == width for cell in row[:_SAMPLE_CELLS] if cell.strip()]
    return sum(map(is_value, cells)) / len(cells)


def text_rows(text: str, options: ReadOptions) -> tuple[Rows, str]:
    """Return a function that yields the rows anew at each call, and the delimiter, as given or as detected."""
    lines = text.split("\n")
    delimiter = _NAMED.get(options.delimiter or "", options.delimiter)
    if declared := re.fullmatch(r'"?sep=(.)"?[ ]*', lines[0], re.IGNORECASE):  # Excel's hint
        lines[0], delimiter = "", delimiter or declared[1]
    if delimiter is None:
        sample = [line[:_SAMPLE_CHARACTERS] for line in islice((line for line in lines if line.strip()), _SAMPLE_LINES)]
        scores = {each: _fitness(sample, each) for each in "\t;|, " if each != "," or options.decimal != ","}
        # Tabs and semicolons never occur inside numbers. Commas and spaces do, and have to fit best.
        delimiter = next((each for each in "\t;|" if scores[each] > 0), max(scores, key=lambda each: scores[each]))
    if len(delimiter) != 1:
        raise InputError(f"--delimiter takes one character, `tab` or `space`; got {delimiter!r}")
    return lambda: _split(lines, delimiter), delimiter
