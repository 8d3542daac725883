"""Tells a column of row numbers from a feature, alike in text, workbooks, Arrow files and data frames."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from distspca.core import checks

# What pandas, R and readr call a first column that came without a name.
_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.1|row\.?names?", re.IGNORECASE)
# Names that pandas and pyarrow give only to an index, so that their place does not matter.
_OF_AN_INDEX = re.compile(r"unnamed: 0(\.\d+)?|__index_level_\d+__", re.IGNORECASE)
_OF_A_COUNTER = ("index", "row")  # a feature may be called so too
_MOST_NOTED = 3  # a table of ranks has row numbers in every column
_FEWEST_ROWS = 4  # fewer could count up by chance


def is_index(name: str) -> bool:
    """Return whether a column's name marks it as a data frame's index, wherever the column stands."""
    return _OF_AN_INDEX.fullmatch(name) is not None


def heads_row_names(name: str, counts: bool) -> bool:
    """Return whether a column of this name, before all features, holds row names.

    `counts` says whether its values count the rows.
    """
    return is_index(name) or _UNNAMED.fullmatch(name) is not None or (counts and name.lower() in _OF_A_COUNTER)


def counts_up(values: np.ndarray) -> bool:
    """Return whether the values are consecutive whole numbers from 0 or from 1."""
    return bool(len(values) and values[0] in (0, 1) and (np.diff(values) == 1).all())


def doubtful_columns(values: np.ndarray, labels: Sequence[str]) -> list[str]:
    """Return the labels of the first few columns that look like row numbers, by name or by holding each once."""
    rows, found = len(values), []
    could_count = (rows >= _FEWEST_ROWS) & np.isin(values.real.max(axis=0), (rows - 1, rows))
    for column, label in enumerate(labels):
        is_named_so = is_index(label) or (column == 0 and heads_row_names(label, counts=True))
        if is_named_so or (could_count[column] and counts_up(np.sort(values[:, column]))):
            found.append(label)
    return found[:_MOST_NOTED]


def frame_notes(name: str, frame: object) -> list[str]:
    """Return a note for each column of a caller's data frame that looks like row numbers. An array has none."""
    labels = getattr(frame, "column_names", getattr(frame, "columns", None))
    if not isinstance(labels, Collection):
        return []
    values = checks.numeric(name, frame)
    found = doubtful_columns(values, list(map(str, labels))) if values.ndim == 2 and values.size else []
    return [f"Column {label!r} of {name} looks like row numbers, but is used as a feature." for label in found]
