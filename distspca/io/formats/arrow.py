"""Parquet and Feather tables, through pyarrow."""

from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from distspca.core.checks import fits_in_memory
from distspca.errors import InputError
from distspca.io.formats.numbers import is_value
from distspca.io.formats.tables import Table, kept_columns
from distspca.io.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

KINDS = ("parquet", "arrow", "arrow stream", "feather 1")


def read_arrow(path: Path, kind: str, options: ReadOptions) -> Table:
    try:
        with open(path, "rb") as file:
            stored = _load(file, kind)
    except ImportError:
        name = "Parquet" if kind == "parquet" else "Feather"
        raise InputError(f"reading {name} needs pyarrow; install it with: pip install 'distspca[parquet]'") from None
    if not stored.num_rows or not stored.num_columns:
        raise InputError("the table is empty")
    row_names = _row_names(stored)
    options.notes += [f"column {name!r} holds row names, and is no feature" for name in row_names]
    columns = [(name, column) for name, column in zip(stored.column_names, stored.columns) if name not in row_names]
    kept = [columns[index] for index in kept_columns([name for name, _ in columns], row_names, options)]
    _check_size(stored.num_rows, len(kept))
    values = np.empty((stored.num_rows, len(kept)), order="F")
    for index, (name, column) in enumerate(kept):
        values[:, index] = _numbers(name, column)
    return Table(values, [name for name, _ in kept], has_header=True)


def _load(file: IO[bytes], kind: str) -> "pa.Table":
    from pyarrow import feather, ipc, parquet

    if kind == "parquet":
        reader = parquet.ParquetFile(file)
        _check_size(reader.metadata.num_rows, reader.metadata.num_columns)
        return reader.read(use_threads=False)
    if kind == "feather 1":
        return feather.read_table(file)
    return (ipc.open_file if kind == "arrow" else ipc.open_stream)(file).read_all()


def _check_size(rows: int, columns: int) -> None:
    fits_in_memory(f"a table of {rows} x {columns}", 16 * rows * columns)  # Arrow's copy and ours


def _row_names(stored: "pa.Table") -> list[str]:
    """pandas' index; else, as in a text table, a first column of distinct words."""
    if index := [name for name in (stored.schema.pandas_metadata or {}).get("index_columns", []) if type(name) is str]:
        return index
    first = stored.column(0)
    if stored.num_columns > 1 and "string" in str(first.type) and not first.type.num_fields:
        words = first.to_pylist()
        if len(set(words)) == len(words) and all(word and not is_value(word) for word in words):
            return [stored.column_names[0]]
    return []


def _numbers(name: str, column: "pa.ChunkedArray") -> np.ndarray:
    from pyarrow import types

    remedy = f"leave the column out with --drop {name!r}"
    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if types.is_decimal(column.type):
        column = column.cast("float64")
    if not any(test(column.type) for test in (types.is_integer, types.is_floating, types.is_boolean, types.is_null)):
        raise InputError(f"column {name!r} holds {column.type}, not numbers; encode it as numbers, or {remedy}")
    values = np.asarray(column.to_numpy(), float)
    if not np.isfinite(values).all():
        row = int(np.flatnonzero(~np.isfinite(values))[0])
        fault = "missing" if np.isnan(values[row]) else "infinite"
        raise InputError(f"row {row + 1}, column {name!r}: the value is {fault}; fill it, remove the row, or {remedy}")
    return values
