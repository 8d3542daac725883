"""Any supported file as named variables."""

from pathlib import Path
from typing import NamedTuple

from distspca.io import files
from distspca.io.formats import cells, matlab, matrix_market, numpy_files
from distspca.io.formats.tables import Table, read_table
from distspca.io.formats.variables import Variable
from distspca.io.options import ReadOptions

_BINARY = {
    "npy": numpy_files.npy_variables,
    "npz": numpy_files.npz_variables,
    "mat": matlab.mat_variables,
    "hdf5": matlab.hdf5_variables,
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
        if matrix_market.is_matrix_market(text):
            return Contents({"matrix": Variable.holding(matrix_market.read_matrix_market(text))})
        if matrix_market.is_libsvm(text):
            return Contents(dict(zip("Ab", map(Variable.holding, matrix_market.read_libsvm(text, options)))))
        rows, delimiter = cells.text_rows(text, options)
        table = read_table(rows, options, points_may_group=delimiter == ";")
    return Contents({"table": Variable.holding(table.values)}, table)
