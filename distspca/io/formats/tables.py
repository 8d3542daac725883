"""Tables of numbers, from delimited text or a workbook."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from distspca.core.row_numbers import is_index
from distspca.errors import InputError
from distspca.io.formats.cells import Row, Rows
from distspca.io.formats.layout import Layout, find_layout, is_comment, row_names_note
from distspca.io.formats.numbers import BOOLEANS, MISSING, UNCOMPUTED, decimal_mark, parse_number
from distspca.io.options import ReadOptions

_LAYOUT_ROWS = 60  # the first rows, from which the layout is found: enough to get past titles and comments
_MOST_LISTED = 30  # columns in one message


@dataclass(frozen=True)
class Table:
    """Numbers of shape (rows, columns). `labels` are the header's names, or else the columns' numbers from 1."""

    values: np.ndarray
    labels: list[str]
    has_header: bool


def find_column(name: str, labels: list[str], flag: str) -> int:
    """Return the index of the column that `flag` names. Case is ignored if no label matches exactly."""
    wanted = " ".join(name.split())
    found = [i for i, label in enumerate(labels) if label == wanted]
    found = found or [i for i, label in enumerate(labels) if label.casefold() == wanted.casefold()]
    if len(found) > 1:
        raise InputError(f"{flag} {name!r} fits {len(found)} columns; rename them")
    if not found:
        shown = ", ".join(map(repr, labels[:_MOST_LISTED])) + (", ..." if len(labels) > _MOST_LISTED else "")
        raise InputError(f"{flag} {name!r} names no column; the columns are {shown}")
    return found[0]


def kept_columns(labels: list[str], already_out: list[str], options: ReadOptions) -> list[int]:
    """Return the indices of the columns that --drop leaves. It may also name those that are `already_out`."""
    asked = [part for name in options.drop for part in ([name] if name in labels else name.split(","))]
    dropped = {find_column(name, labels, "--drop") for name in asked if name not in already_out}
    if len(dropped) == len(labels):
        raise InputError("--drop leaves no column")
    return [index for index in range(len(labels)) if index not in dropped]


def read_table(rows: Rows, options: ReadOptions, points_may_group: bool = False) -> Table:
    """Turn rows of text cells into a table of numbers, without its titles, row names and dropped columns.

    `points_may_group` says that 1.234 could mean 1234, as in a file whose delimiter is the semicolon.
    """
    layout = find_layout(list(islice(rows(), _LAYOUT_ROWS)), options)
    columns = [column for column in range(layout.first_column, len(layout.names)) if column not in layout.spacers]
    indices = [layout.names[column] for column in columns if is_index(layout.names[column]) and len(columns) > 1]
    if len(indices) == len(columns):
        raise InputError("the table holds nothing but row names")
    options.notes += map(row_names_note, indices)
    columns = [column for column in columns if layout.names[column] not in indices]
    labels = [layout.names[column] or str(number) for number, column in enumerate(columns, 1)]
    kept = {columns[i]: labels[i] for i in kept_columns(labels, layout.names[: layout.first_column] + indices, options)}

    def body() -> Iterator[Row]:
        return ((line, cells) for line, cells in rows() if line >= layout.first_line and not is_comment(cells))

    every_cell = ((line, cells[column]) for line, cells in body() for column in kept if column < len(cells))
    mark = options.decimal or decimal_mark(every_cell, points_may_group)
    values = [_read_row(number, row, kept, layout, mark) for number, row in enumerate(body(), 1)]
    return Table(np.array(values), list(kept.values()), layout.has_header)


def _read_row(number: int, row: Row, kept: dict[int, str], layout: Layout, mark: str) -> np.ndarray:
    """Return the numbers in the `kept` columns of data row `number`, which are written with the decimal `mark`."""
    line, cells = row
    width = len(layout.names)
    if len(cells) > width:
        raise InputError(f"line {line} (row {number}) has {len(cells)} cells, but the table has {width} columns")
    if layout.first_column and cells[0].strip().lower() in ("total", "sum", "mean", "average"):
        raise InputError(f"line {line} (row {number}) is a {cells[0].strip()!r} row, not a measurement; remove it")
    cells = cells + [""] * (width - len(cells))
    if any(cells[column].strip() for column in layout.spacers):
        raise InputError(f"line {line} (row {number}) has a value in a column that is unnamed and otherwise empty")
    chosen = [cells[column] for column in kept]
    joined = "\n".join(chosen)
    if any(map(joined.lower().__contains__, BOOLEANS)):
        chosen = [BOOLEANS.get(cell.strip().lower(), cell) for cell in chosen]
        joined = "\n".join(chosen)
    # NumPy parses a whole row far faster, but would take 1_000 for a number.
    if "_" not in joined and (mark == "." or "." not in joined):
        with suppress(ValueError):
            values = np.array(chosen if mark == "." else joined.replace(",", ".").split("\n"), float)
            if len(values) == len(chosen) and np.isfinite(values).all():
                return values
    parsed = []
    for cell, label in zip(chosen, kept.values()):
        value = parse_number(cell, mark)
        if value is None or not np.isfinite(value):
            raise InputError(f"line {line} (row {number}), column {label!r}: {_complaint(cell.strip(), label, mark)}")
        parsed.append(value)
    return np.array(parsed)


def _complaint(cell: str, label: str, mark: str) -> str:
    """Say why a cell is not a usable number, and what to do about it."""
    if cell == UNCOMPUTED:
        return "the formula was never computed"
    if cell.lower() in MISSING:
        return f"the value is missing{f' ({cell!r})' if cell else ''}; fill it, remove the row, or --drop {label!r}"
    if parse_number(cell, "," if mark == "." else ".") is not None and parse_number(cell, mark) is None:
        return f"{cell!r} does not use the decimal mark {mark!r} of the other cells; correct it, or give --decimal"
    return f"{cell!r} is not a finite number; correct it, or leave the column out with --drop {label!r}"
