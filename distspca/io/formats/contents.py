"""A file of any supported format as named variables."""

from pathlib import Path
from typing import NamedTuple

from distspca.core.row_numbers import doubtful_columns
from distspca.io import files
from distspca.io.formats import arrow, cells, excel, libsvm, matlab, matrix_market, numpy_files, signatures
from distspca.io.formats.tables import Table, read_table
from distspca.io.formats.variables import Variable, distinct
from distspca.io.options import ReadOptions


class Contents(NamedTuple):
    """The variables of a file, by name. If the file is a table, that is also its one variable, `table`."""

    variables: dict[str, Variable]
    table: Table | None = None

    @property
    def only(self) -> str | None:
        """The name of the one variable that can be read, if there is just one."""
        names = distinct(self.variables, (name for name, each in self.variables.items() if not each.fault))
        return names[0] if len(names) == 1 else None


def read_contents(path: Path, options: ReadOptions) -> Contents:
    """Open a file of any supported format, and list its variables. Call it inside `files.reading`.

    Of a binary file only the headers are read, where the format allows.
    """
    kind = signatures.kind_of(path)
    if kind in ("npy", "npz"):
        return Contents(numpy_files.npy_variables(path) if kind == "npy" else numpy_files.npz_variables(path))
    if kind == "mat":
        return Contents(matlab.mat_variables(path, options.notes))
    if kind == "hdf5":
        from distspca.io.formats.hdf5 import hdf5_variables  # h5py is slow to import

        variables = hdf5_variables(path)
        options.notes += [f"{name} is {each.fault}" for name, each in variables.items() if each.fault]
        return Contents(variables)
    if kind in arrow.KINDS:
        table = arrow.read_arrow(path, kind, options)
    elif kind == "xlsx":
        table = excel.read_workbook(path, options)
    else:
        text = files.read_text(path, options.encoding, options.notes)
        if matrix_market.is_matrix_market(text):
            return Contents({"matrix": Variable.holding(matrix_market.read_matrix_market(text, options.notes))})
        if libsvm.is_libsvm(text):
            return Contents(dict(zip("Ab", map(Variable.holding, libsvm.read_libsvm(text, options)))))
        rows, delimiter = cells.text_rows(text, options)
        table = read_table(rows, options, points_may_group=delimiter == ";")
    if len(table.labels) > 1:
        options.notes += [
            f"column {label!r} looks like row numbers; if it is no feature, add --drop {label!r}"
            for label in doubtful_columns(table.values, table.labels)
            if label != options.target_column
        ]
    return Contents({"table": Variable.holding(table.values)}, table)
