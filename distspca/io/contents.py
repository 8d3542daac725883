"""Any supported file as named variables."""

from pathlib import Path
from typing import NamedTuple

from distspca.io import cells, files, matlab_files, numpy_files, sparse_text
from distspca.io.options import ReadOptions
from distspca.io.tables import Table, read_table
from distspca.io.variables import Variable

_BINARY = {
    "npy": numpy_files.npy_variables,
    "npz": numpy_files.npz_variables,
    "mat": matlab_files.mat_variables,
    "hdf5": matlab_files.hdf5_variables,
}


class Contents(NamedTuple):
    """A table is also there as the one variable `table`."""

    variables: dict[str, Variable]
    table: Table | None = None


def read_contents(path: Path, options: ReadOptions) -> Contents:
    """Binary files give up only their headers here, where the format allows. Call it inside `files.reading`."""
    kind = files.kind_of(path)
    if kind in _BINARY:
        return Contents(_BINARY[kind](path))
    if kind == "xlsx":
        table = read_table(cells.workbook_rows(path, options), options)
    else:
        text = files.read_text(path, options.encoding, options.notes)
        if sparse_text.is_matrix_market(text):
            return Contents({"matrix": Variable.holding(sparse_text.read_matrix_market(text))})
        if sparse_text.is_libsvm(text):
            return Contents(dict(zip("Ab", map(Variable.holding, sparse_text.read_libsvm(text, options)))))
        rows, delimiter = cells.text_rows(text, options)
        table = read_table(rows, options, points_may_group=delimiter == ";")
    return Contents({"table": Variable.holding(table.values)}, table)
