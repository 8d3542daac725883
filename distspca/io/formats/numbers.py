"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

from distspca.errors import InputError

BOOLEANS = {"true": "1", "false": "0"}
UNCOMPUTED = "=formula"  # stands in a workbook's cell whose formula has no stored value
MISSING = {UNCOMPUTED, "", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "?", "-", ".", "<na>", "missing"}
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_UNITS = {
    "": 1.0,
    "W": 1.0,
    "kW": 1e3,
    "mW": 1e-3,
    "uW": 1e-6,
    "µW": 1e-6,
    "nW": 1e-9,
    "pW": 1e-12,
    "w": 1.0,
    "mw": 1e-3,
}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a real number with this decimal `mark`, whose thousands `group` or a space may separate."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:(?:{group}|{_SPACES})\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eEdD][+-]?\d+)?", re.ASCII)


_REAL = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


def parse_number(cell: str, mark: str) -> float | complex | None:
    """Return the real or complex number in a cell, or None if it holds none with this decimal `mark`."""
    cell = cell.strip().replace("\u2212", "-")
    if _REAL[mark].fullmatch(cell):
        digits = re.sub(_SPACES, "", cell).replace("." if mark == "," else ",", "")
        return float(digits.replace(",", ".").lower().replace("d", "e"))
    if (
        re.fullmatch(r"\(?[-+.,\d][-+.,\deE ]*\d\.?[ij]\)?|\(?\d[ij]\)?", cell)
        and ("," if mark == "." else ".") not in cell
    ):
        try:
            return complex(cell.replace(" ", "").replace(",", ".").replace("i", "j"))
        except ValueError:
            return None
    return None


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_boolean(cell: str) -> bool:
    """Return whether a cell says true or false, in any case."""
    return cell.strip().lower() in BOOLEANS


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, true or false."""
    return is_boolean(cell) or is_number(cell)


def decimal_mark(cells: Iterable[tuple[int, str]], points_may_group: bool) -> str:
    """Return the decimal mark of the first cell that only one mark can explain, or a point if nothing is in doubt.

    Cells come with their line numbers. If nothing settles a cell such as 1,234, it is refused; with `points_may_group`,
    so is 1.234.
    """
    doubtful = None
    for line, cell in cells:
        if "." in cell or "," in cell:
            with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "." if with_comma is None else ","
            if with_point is not None and doubtful is None and ("," in cell or points_may_group):
                doubtful = f"line {line}: {cell.strip()!r} could be {with_point:g} or {with_comma:g}"
    if doubtful is not None:
        raise InputError(f"{doubtful}; say which mark is the decimal one with --decimal . or --decimal ,")
    return "."


def parse_power(text: str) -> float:
    """Return a power in watts, from text such as 40, 40W, 100mW, 46dBm, 16dBW or 10dB."""
    match = re.fullmatch(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\S*)", text.strip().replace("\u2212", "-"))
    try:
        if match and match[2].lower() in ("dbm", "dbw", "db"):
            return 10 ** (float(match[1]) / 10) * (1e-3 if match[2].lower() == "dbm" else 1)
        if match and match[2] in _UNITS:
            return float(match[1]) * _UNITS[match[2]]
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{text!r} is not a power; write it like 40, 40W, 100mW, 46dBm or 16dBW")
