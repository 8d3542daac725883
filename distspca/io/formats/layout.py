"""Finds where a table's numbers start, what its columns are called, and whether the first holds row names."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from distspca.core.row_numbers import heads_row_names
from distspca.core.wording import plural
from distspca.errors import InputError
from distspca.io.formats.cells import Row
from distspca.io.formats.numbers import MISSING, is_boolean, is_number, is_value, parse_number
from distspca.io.options import ReadOptions


@dataclass(frozen=True)
class Layout:
    """Where the numbers of a table are: from line `first_line`, counted from 1, and `first_column`, counted from 0.

    `names` has an entry for each cell of a row. Those before `first_column` are margin or row names. `spacers` are
    columns with neither a name nor, in the first rows, a value.
    """

    first_line: int
    first_column: int
    names: list[str]
    has_header: bool
    spacers: list[int]


def row_names_note(name: str) -> str:
    """Return the note that tells the user why this column is left out."""
    return f"column {name!r} holds row names, and is no feature"


def is_comment(cells: list[str]) -> bool:
    """Return whether a row begins with # or %.

    A spreadsheet's error, such as #N/A, or a label like #1 is no comment.
    """
    return cells[0].lstrip().startswith(("#", "%")) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?]|\d)", cells[0])


def _is_text(cell: str) -> bool:
    """Return whether a cell holds words: neither a number, nor an infinity, nor a mark for a missing value."""
    return cell.strip().lower() not in MISSING | {"inf", "-inf"} and not is_number(cell)


def find_layout(sample: list[Row], options: ReadOptions) -> Layout:
    """Find a table's layout from the first rows of its file. Whatever is skipped is noted in `options.notes`."""
    sample, units = _without_units(_booleans_as_numbers(sample, options))
    options.notes += [f"line {line} skipped as a row of units" for line in units]
    numeric = [cells for _, cells in sample if not is_comment(cells) and any(map(is_number, cells))]
    if not numeric:
        raise InputError("no numbers were found; if the columns were not told apart, give --delimiter")
    body = numeric[len(numeric) // 2 :]
    in_body, in_sample = Counter(map(len, body)), Counter(len(cells) for _, cells in sample)
    width = max(in_body, key=lambda length: (in_body[length], in_sample[length], length))
    body = [cells for cells in body if len(cells) == width]
    holds_numbers = [any(is_number(cells[column]) for cells in body) for column in range(width)]
    margin = min(next(i for i, cell in enumerate(cells) if cell.strip()) for cells in numeric)

    start = next(i for i, (_, cells) in enumerate(sample) if _could_be_data(cells, holds_numbers))
    while start + 2 < len(sample) and _is_title(sample[start][1], sample[start + 1][1], holds_numbers):
        start = next(i for i in range(start + 1, len(sample)) if _could_be_data(sample[i][1], holds_numbers))
    above = sample[:start]
    header = _header_above(above, width, margin) if options.header is not False else None
    if header is None and options.header is not False and _is_header(sample[start:], holds_numbers, margin, options):
        header, start = sample[start], start + 1
    # Nothing may be skipped that could be a damaged first row.
    for index, (line, cells) in enumerate(above):
        is_below_header = header is not None and line > header[0]
        is_damaged = header is None and not is_comment(cells) and is_number(cells[0]) and len(cells) > 1
        if (is_below_header and not is_comment(cells)) or is_damaged:
            start = index
            break
    if start == len(sample):
        raise InputError("there is a header but no row of numbers")
    if skipped := [line for line, _ in sample[:start] if header is None or line != header[0]]:
        options.notes.append(f"{plural('line', len(skipped))} {', '.join(map(str, skipped))} skipped as a title")

    names = [] if header is None else _names(header[1])
    labels = [cells[margin].strip() for _, cells in sample[start:] if len(cells) > margin and not is_comment(cells)]
    if header is not None and len(names) == width - 1:  # R leaves the row names' cell out
        if len(set(labels)) < len(labels) or not all(label.isdigit() or _is_text(label) for label in labels):
            raise InputError(
                f"the header on line {header[0]} has {len(names)} names for {width} columns, and the first column is "
                "not row names; name every column, or give --no-header"
            )
        names.insert(0, "")
    names += [""] * (width - len(names))
    first = margin
    if width - margin > 1 and all(map(_is_text, labels)) and len(set(labels)) == len(labels):
        first += 1
    while header is not None and first < width - 1:
        is_counter = _counts_up([cells[first] for _, cells in sample[start:] if len(cells) > first])
        if not heads_row_names(names[first], is_counter) or (first > margin and not names[first]):
            break
        first += 1
    if first > margin:
        options.notes.append("the first column holds row names, and is no feature")
        options.notes += [row_names_note(name) for name in names[margin + 1 : first]]
    used = {i for _, cells in sample[start:] for i, cell in enumerate(cells) if cell.strip()}
    spacers = [i for i in range(first, len(names)) if header is not None and not names[i] and i not in used]
    return Layout(sample[start][0], first, names, header is not None, spacers)


def _booleans_as_numbers(sample: list[Row], options: ReadOptions) -> list[Row]:
    """Return the rows with a number in place of each true or false, except in a header, where it is a name."""
    first = next((index for index, (_, cells) in enumerate(sample) if any(map(is_boolean, cells))), None)
    if first is None:
        return sample

    def is_name(column: int, cell: str) -> bool:
        below = [cells[column] for _, cells in sample[first + 1 :] if column < len(cells)]
        if is_boolean(cell):
            return any(map(is_number, below)) and not any(map(is_boolean, below))
        return _is_text(cell) and any(map(is_value, below))

    is_header = (options.header and first == 0) or any(is_name(*each) for each in enumerate(sample[first][1]))
    start = first + (is_header and options.header is not False)
    numbers = [(line, ["1.0" if is_boolean(cell) else cell for cell in cells]) for line, cells in sample[start:]]
    return sample[:start] + numbers


def _without_units(sample: list[Row]) -> tuple[list[Row], list[int]]:
    """Return the rows without a row of units, and a list with the line of that row, if there is one.

    A row between the names and the first numbers is one of units if it has a dash or only brackets.
    """
    for index, ((_, names), (line, cells), (_, numbers)) in enumerate(zip(sample, sample[1:], sample[2:])):
        if any(map(is_number, cells)):
            break
        marks = [cell.strip() for cell in cells if cell.strip()]
        is_units = "-" in marks or all(mark[0] + mark[-1] in ("[]", "()") for mark in marks)
        if is_units and len(names) >= len(numbers) - 1 > 0 and any(map(is_number, numbers)) and _is_text(names[-1]):
            return sample[: index + 1] + sample[index + 2 :], [line]
    return sample, []


def _could_be_data(cells: list[str], holds_numbers: list[bool]) -> bool:
    """Return whether at least half of the cells that should be numbers are, or are marked as missing."""
    expected = [cell for cell, numeric in zip(cells, holds_numbers) if numeric and cell.strip()]
    if is_comment(cells) or not expected or 2 * len(cells) < len(holds_numbers):
        return False
    return 2 * sum(not _is_text(cell) for cell in expected) >= len(expected)


def _is_title(cells: list[str], following: list[str], holds_numbers: list[bool]) -> bool:
    """Return whether a row is a title such as "Trial 7, 2024": short, with words, and before more text."""
    is_short = len(cells) < len(holds_numbers)
    return is_short and any(map(_is_text, cells)) and (len(following) < len(holds_numbers) or _is_text(following[-1]))


def _names(cells: list[str]) -> list[str]:
    """Return the column names in a header, with single spaces and without a leading #."""
    names = [" ".join(cell.split()) for cell in cells]
    if is_comment(names) and len(names[0]) == 1 and len(names) > 1 and names[0] == "#":
        return ["", *names[1:]]
    return [names[0].lstrip("# "), *names[1:]]


def _header_above(above: list[Row], width: int, margin: int) -> Row | None:
    """Return the last row above the numbers that has a name for about every column, or None."""
    for line, cells in reversed(above):
        if cells[0].strip() == "#" and len(cells) == width + 1:  # NumPy's header, between spaces
            cells = cells[1:]
        named = sum(bool(cell.strip()) for cell in cells)
        if is_comment(cells) and len(cells) != width:
            continue
        if named >= max(min(2, width - margin), (width - margin + 1) // 2) or (width == len(cells) == 2):
            return (line, cells) if len(cells) >= width - 1 else None
    return None


def _is_header(rows: list[Row], holds_numbers: list[bool], margin: int, options: ReadOptions) -> bool:
    """Return whether a first row that is mostly numbers is a header: of wavelengths, years, or pandas' 0, 1, 2.

    If it could as well be data, the user is asked to say which.
    """
    (line, cells), below = rows[0], [cells for _, cells in rows[1:]]
    words = [cell.strip() for cell, numeric in zip(cells, holds_numbers) if numeric and _is_text(cell)]
    if options.header or set(words) & {options.target_column, *options.drop}:
        return True
    labels = [each[margin] for each in below if len(each) > margin]
    if labels and not cells[margin].strip() and (_counts_up(labels) or all(map(_is_text, labels))):
        return True
    numbers = [value.real for cell in cells if (value := parse_number(cell, ".")) is not None]
    is_axis = len(numbers) > 3 and all(first < second for first, second in pairwise(numbers))
    if words and is_axis and (_is_text(cells[-1]) or _is_text(cells[margin])):
        return True
    if words or (len(cells) > 2 and [cell.strip() for cell in cells] == list(map(str, range(len(cells))))):
        reason = f"it mixes numbers with {words[0]!r}" if words else "it reads 0, 1, 2, as pandas' default header does"
        raise InputError(f"line {line} could be a header or data: {reason}. Say which with --header or --no-header")
    return False


def _counts_up(labels: list[str]) -> bool:
    """Return whether the labels are consecutive whole numbers from 0 or from 1."""
    labels = [label.strip() for label in labels]
    return any(labels == [str(number) for number in range(base, base + len(labels))] for base in (0, 1))
