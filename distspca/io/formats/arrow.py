"""Parquet, Feather and Arrow IPC tables, through pyarrow."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from distspca.core import row_numbers
from distspca.core.checks import fits_in_memory
from distspca.errors import InputError
from distspca.io.formats import arrow_sizes
from distspca.io.formats.layout import row_names_note
from distspca.io.formats.numbers import is_value
from distspca.io.formats.tables import Table, kept_columns
from distspca.io.options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

KINDS = ("parquet", "arrow", "arrow stream", "feather 1")
_TEXT = ("string", "large_string", "string_view")
_CONVERT = """
import sys
from pyarrow import feather, ipc
with open(sys.argv[1], "rb") as file:
    table = feather.read_table(file)
with ipc.new_stream(sys.stdout.buffer, table.schema) as stream:
    stream.write_table(table)
"""


def read_arrow(path: Path, kind: str, options: ReadOptions) -> Table:
    """Read a table of one of the `KINDS`, without its row names and dropped columns."""
    try:
        import pyarrow as pa
    except ImportError:
        name = "Parquet" if kind == "parquet" else "Feather"
        raise InputError(f"reading {name} needs pyarrow; install it with: pip install 'distspca[parquet]'") from None
    try:
        with open(path, "rb") as file:
            stored = _load_parquet(file) if kind == "parquet" else _load_ipc(file, kind, options.notes)
        return _as_table(stored, options)
    except pa.ArrowNotImplementedError as error:
        raise InputError(f"pyarrow {pa.__version__} cannot read it ({error}); upgrade that, or save as CSV") from None


def _load_parquet(file: IO[bytes]) -> "pa.Table":
    """Read a Parquet file, after checking that its metadata agree and that it fits in memory."""
    import pyarrow as pa
    from pyarrow import parquet

    # Only the row groups' metadata are asked for: on a damaged column chunk's, pyarrow aborts the process.
    reader = parquet.ParquetFile(file)
    metadata, schema = reader.metadata, reader.schema_arrow
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    if sum(group.num_rows for group in groups) != metadata.num_rows:
        raise ValueError(f"its row groups do not add up to the {metadata.num_rows} rows that it declares")
    encoded = sum(group.total_byte_size for group in groups)  # not compressed, but often far less than the values
    _check_size(metadata.num_rows, len(schema), max(encoded, 8 * metadata.num_rows * len(schema)))

    # Lists are no features, and nothing tells their size. Text stays a dictionary, so that no word is repeated.
    has_distinct_names = len(set(schema.names)) == len(schema)
    unread = [index for index, field in enumerate(schema) if pa.types.is_nested(field.type) and has_distinct_names]
    wanted = [name for index, name in enumerate(schema.names) if index not in unread] if unread else None

    def read(as_dictionaries: list[str]) -> "pa.Table":
        checked = parquet.ParquetFile(file, read_dictionary=as_dictionaries, page_checksum_verification=True)
        return checked.read(wanted, use_threads=False)

    try:
        stored = read([field.name for field in schema if str(field.type) in _TEXT])
    except (OSError, pa.ArrowNotImplementedError):  # as for delta-encoded text; a damaged file fails again
        stored = read([])
    if stored.num_rows != metadata.num_rows:
        raise ValueError(f"it declares {metadata.num_rows} rows, but {stored.num_rows} were read")
    for index in unread:
        stored = stored.add_column(index, schema.names[index], pa.nulls(stored.num_rows, schema.types[index]))
    return stored


def _load_ipc(file: IO[bytes], kind: str, notes: list[str]) -> "pa.Table":
    """Read an Arrow or Feather file or an Arrow stream, after checking that it fits in memory when unpacked."""
    from pyarrow import ipc

    if kind == "feather 1":
        return _load_feather_1(file)
    reader = (ipc.open_file if kind == "arrow" else ipc.open_stream)(file)
    position = file.tell()
    unpacked = (arrow_sizes.of_file if kind == "arrow" else arrow_sizes.of_stream)(file)
    _check_size(unpacked.rows, len(reader.schema), unpacked.size)
    if not unpacked.is_ended:
        notes.append(f"the stream does not mark its end, so it may have been cut short after row {unpacked.rows}")
    file.seek(position)
    return reader.read_all()


def _load_feather_1(file: IO[bytes]) -> "pa.Table":
    """Read a file of Feather's version 1 in a child process, since pyarrow crashes if its metadata are damaged."""
    from pyarrow import ipc

    fits_in_memory("converting it", 3 * os.fstat(file.fileno()).st_size)  # it is never compressed
    child = subprocess.run([sys.executable, "-P", "-c", _CONVERT, file.name], capture_output=True)
    if child.returncode:
        complaint = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(complaint if child.returncode > 0 else "pyarrow crashed on it")
    return ipc.open_stream(child.stdout).read_all()


def _check_size(rows: int, columns: int, unpacked: int) -> None:
    fits_in_memory(f"a table of {rows} x {columns}", unpacked + 8 * rows * columns)  # Arrow's copy and ours


def _as_table(stored: "pa.Table", options: ReadOptions) -> Table:
    """Convert Arrow's table to float64, without its row names and dropped columns."""
    if not stored.num_rows or not stored.num_columns:
        raise InputError("the table is empty")
    stored.validate()
    names, columns = [" ".join(name.split()) for name in stored.column_names], stored.columns
    row_names = _row_names(stored, names)
    options.notes += [row_names_note(names[index]) for index in row_names]
    others = [index for index in range(len(names)) if index not in row_names]
    if not others:
        raise InputError("the table holds nothing but row names")
    labels = [names[index] for index in others]
    kept = [others[index] for index in kept_columns(labels, [names[index] for index in row_names], options)]
    _check_size(stored.num_rows, len(kept), stored.get_total_buffer_size())
    values = np.empty((stored.num_rows, len(kept)), order="F")
    for place, index in enumerate(kept):
        values[:, place] = _numbers(names[index], columns[index])
    return Table(values, [names[index] for index in kept], has_header=True)


def _row_names(stored: "pa.Table", names: list[str]) -> list[int]:
    """Return the columns that pandas recorded as its index, and those that would be row names in a text table."""
    recorded = []
    with suppress(ValueError, TypeError, KeyError):  # other writers' metadata need not be pandas' own
        recorded = list(stored.schema.pandas_metadata["index_columns"])
    found = [
        index
        for index, name in enumerate(stored.column_names)
        if name in recorded or row_numbers.is_index(names[index])
    ]
    features = [index for index in range(len(names)) if index not in found]
    for index in features[:-1]:
        column = stored.column(index)
        is_named_so = row_numbers.heads_row_names(names[index], counts=False)
        if not is_named_so and row_numbers.heads_row_names(names[index], counts=True):
            with suppress(InputError):
                is_named_so = row_numbers.counts_up(_numbers(names[index], column))
        if not is_named_so and not (index == features[0] and _holds_distinct_words(column)):
            break
        found.append(index)
    return sorted(found)


def _value_type(kind: "pa.DataType") -> "pa.DataType":
    """Return the type of a column's values, behind any dictionary or run-end encoding."""
    from pyarrow import types

    return _value_type(kind.value_type) if types.is_dictionary(kind) or types.is_run_end_encoded(kind) else kind


def _holds_distinct_words(column: "pa.ChunkedArray") -> bool:
    """Return whether a column is text in which no entry is empty, repeated or a number."""
    if str(_value_type(column.type)) not in _TEXT:
        return False
    column.validate(full=True)
    seen = set()
    for entry in column:
        if not (word := entry.as_py()) or word in seen or is_value(word):
            return False
        seen.add(word)
    return True


def _numbers(name: str, column: "pa.ChunkedArray") -> np.ndarray:
    """Return a column as float64. One that is not numeric, or has a missing or infinite value, is refused."""
    import pyarrow as pa
    from pyarrow import compute, types

    remedy, kind = f"leave the column out with --drop {name!r}", _value_type(column.type)
    is_bool8 = getattr(kind, "extension_name", None) == "arrow.bool8"
    numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean, types.is_null)
    if not is_bool8 and not any(test(kind) for test in numeric):
        raise InputError(f"column {name!r} holds {kind}, not numbers; encode it as numbers, or {remedy}")
    column.validate(full=True)  # pyarrow trusts stored indices and counts
    if types.is_run_end_encoded(column.type):
        column = compute.run_end_decode(column)
    if types.is_dictionary(column.type):
        column = column.cast(kind)
    if is_bool8:
        column = compute.not_equal(pa.chunked_array([chunk.storage for chunk in column.chunks]), 0)
    values = np.asarray((column.cast("float64") if types.is_decimal(kind) else column).to_numpy(), float)
    if not np.isfinite(values).all():
        row = int(np.flatnonzero(~np.isfinite(values))[0])
        fault = "missing" if np.isnan(values[row]) else "infinite"
        raise InputError(f"row {row + 1}, column {name!r}: the value is {fault}; fill it, remove the row, or {remedy}")
    return values
