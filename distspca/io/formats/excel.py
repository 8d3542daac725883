"""Excel workbooks, through openpyxl."""

import re
import warnings
import zipfile
from pathlib import Path

from distspca.core.wording import and_more
from distspca.errors import InputError
from distspca.io.formats.cells import Row, trimmed
from distspca.io.formats.numbers import UNCOMPUTED, is_number, is_value
from distspca.io.formats.tables import Table, read_table
from distspca.io.options import ReadOptions

Cells = dict[tuple[int, int], tuple[object, str]]  # by row and column: the content, and openpyxl's code for its type
_MOST_NAMED = 3  # cells in one message


def read_workbook(path: Path, options: ReadOptions) -> Table:
    """Read the table on the sheet that `options` names, or else on the only sheet that holds numbers."""
    sheets = _sheets(path, options.sheet)
    for holds in (is_number, is_value, UNCOMPUTED.__eq__):
        if found := [name for name, rows in sheets.items() if any(any(map(holds, cells)) for _, cells in rows)]:
            break
    if len(found) > 1:
        raise InputError(f"several sheets hold numbers ({', '.join(map(repr, found))}); choose one with --sheet")
    rows = sheets[found[0]] if found else []
    try:
        table = read_table(lambda: iter(rows), options)
    except InputError as error:
        if found and (formulas := _name_formulas(found[0], rows)):
            remedy = "to compute them, open the workbook in a spreadsheet program and save it"
            raise InputError(f"{error}. {formulas}; {remedy}") from None
        raise
    options.notes += filter(None, (_name_formulas(*sheet) for sheet in sheets.items()))
    return table


def _name_formulas(sheet: str, rows: list[Row]) -> str:
    """Return a sentence that lists a sheet's formulas that were never computed, or "" if it has none."""
    from openpyxl.utils import get_column_letter

    places = [(line, column) for line, cells in rows for column, cell in enumerate(cells, 1) if cell == UNCOMPUTED]
    listing = ", ".join(f"{get_column_letter(column)}{line}" for line, column in places[:_MOST_NAMED])
    more = and_more(len(places), _MOST_NAMED)
    return f"Sheet {sheet!r} has formulas with no stored value in {listing}{more}" if places else ""


def _sheets(path: Path, only: str | None) -> dict[str, list[Row]]:
    """Return the rows of every sheet, or of the `only` one. A formula gives its stored value, or else `UNCOMPUTED`."""
    sheets = _cells(path, only, stored_values=False)
    formulas = [(name, at) for name, cells in sheets.items() for at, (_, kind) in cells.items() if kind == "f"]
    if formulas:
        sheets = _cells(path, only, stored_values=True)
        stored = [sheets[name].get(at, (None, "n")) for name, at in formulas]
        are_stand_ins = all(value in (0, None) for value, _ in stored) and _awaits_calculation(path)
        for (name, at), (value, kind) in zip(formulas, stored):
            if are_stand_ins or (value is None and kind != "str"):  # "str" is a formula that gave empty text
                sheets[name][at] = UNCOMPUTED, "s"
    return {name: _rows(cells) for name, cells in sheets.items()}


def _awaits_calculation(path: Path) -> bool:
    """Return whether the workbook asks to be recalculated, as XlsxWriter's do, which store 0 for every formula.

    The XML is searched because openpyxl cannot tell if the mark is absent.
    """
    with zipfile.ZipFile(path) as archive:
        return re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")) is not None


def _cells(path: Path, only: str | None, stored_values: bool) -> dict[str, Cells]:
    """Return the filled cells of each sheet. With `stored_values`, a formula gives its last result and not its text."""
    from openpyxl import load_workbook

    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not concern values
        workbook = load_workbook(file, read_only=True, data_only=stored_values)
        names = [sheet.title for sheet in workbook.worksheets]
        if only is not None and only not in names:
            raise InputError(f"no sheet {only!r}; the sheets are {', '.join(map(repr, names))}")
        sheets = {}
        for name in names if only is None else [only]:
            workbook[name].reset_dimensions()  # the declared size is often wrong
            sheets[name] = {
                (line, column): (cell.value, cell.data_type)
                for line, row in enumerate(workbook[name].iter_rows(), 1)
                for column, cell in enumerate(row)
                if cell.value is not None or cell.data_type == "str"
            }
    return sheets


def _rows(cells: Cells) -> list[Row]:
    """Return a sheet's cells as rows of text, like those of a delimited file."""
    lines: dict[int, list[str]] = {}
    for (line, column), (value, _) in sorted(cells.items()):
        row = lines.setdefault(line, [])
        row += [""] * (column - len(row)) + [_as_text(value)]
    return [(line, row) for line, row in lines.items() if trimmed(row)]


def _as_text(value: object) -> str:
    if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", repr(value)):
        return f"{value!r}0"  # a true number must not look like grouped thousands
    return "" if value is None else str(value)
