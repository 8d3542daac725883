"""Finds A and b in the files of a regression problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from pathlib import Path

import numpy as np

from distspca.core import checks
from distspca.errors import InputError
from distspca.io.files import reading
from distspca.io.formats.contents import Contents, read_contents
from distspca.io.formats.tables import find_column
from distspca.io.formats.variables import Array, Variable, choose, working_type
from distspca.io.options import ReadOptions


@dataclass(frozen=True)
class Matrix:
    """The matrix A in a file. Its shape is known, and where the format allows, its entries are not yet read."""

    path: Path
    name: str
    variable: Variable
    transposed: bool
    column_names: list[str] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """The (rows, columns) of A, after any --transpose."""
        return self.variable.shape[::-1] if self.transposed else self.variable.shape

    def blocks(self, spans: Sequence[tuple[int, int]]) -> list[Array]:
        """Read a block of A for each span (start, stop) of columns: CSC if A is sparse, and else column-major."""
        variable = self.variable
        with reading(self.path):
            if variable.cut is not None:
                rows, width = self.shape[0], sum(stop - start for start, stop in spans)
                size = rows * width * working_type(variable.dtype).itemsize
                checks.fits_in_memory(f"holding {rows} x {width} of A", size)
                return [variable.cut(start, stop, self.transposed) for start, stop in spans]
            whole = variable.read().T if self.transposed else variable.read()
            if not isinstance(whole, np.ndarray):
                whole = whole.tocsc().astype(working_type(variable.dtype), copy=False)
                return [whole[:, start:stop] for start, stop in spans]
            return [np.asarray(whole[:, start:stop], working_type(variable.dtype), order="F") for start, stop in spans]


def read_matrix(path: Path, options: ReadOptions) -> Matrix:
    """Find A in a file that need not hold b."""
    with reading(path):
        return _matrix_in(path, read_contents(path, options), options)


def read_pair(path: Path, options: ReadOptions) -> tuple[Matrix, np.ndarray]:
    """Find A and read b in one file. In a table, b is one column and A is the rest."""
    with reading(path):
        contents = read_contents(path, options)
        if (table := contents.table) is not None:
            if len(table.labels) < 2:
                raise InputError("the table has one column, and A and b need two; is the --delimiter another?")
            if options.transpose:
                raise InputError("--transpose does not apply to one table; give A and b as --matrix and --target")
            column = find_column(options.target_column or table.labels[-1], table.labels, "--target-column")
            if options.target_column is None and table.has_header:
                options.notes.append(f"b is the last column, {table.labels[-1]!r} (--target-column)")
            names = [label for index, label in enumerate(table.labels) if index != column]
            features = Variable.holding(np.delete(table.values, column, axis=1))
            return Matrix(path, "table", features, False, names if table.has_header else None), table.values[:, column]
        if options.target_column is not None or options.drop:
            raise InputError("--target-column and --drop apply to tables; choose a variable with --target-name")
        if contents.only and not any(variable.fault for variable in contents.variables.values()):
            raise InputError("it holds one array, not both A and b; give them as --matrix FILE --target FILE")
        matrix = _matrix_in(path, contents, options)
        others = {name: variable for name, variable in contents.variables.items() if variable is not matrix.variable}
        usual = ("y", "Y", "b") if matrix.name.split(".")[-1] == "X" else ("b", "y", "Y")

        def fits(variable: Variable) -> bool:
            return variable.is_vector and prod(variable.shape) == matrix.shape[0]

        name = choose(others, "b", options.target_name, "--target-name", usual, fits)
        if (matrix.name, name) != ("A", "b"):
            options.notes.append(f"A is {matrix.name!r} and b is {name!r} (--matrix-name, --target-name)")
        return matrix, _vector("b", others[name])


def read_vector(path: Path, role: str, usual: Sequence[str], options: ReadOptions, flag: str = "") -> np.ndarray:
    """Read a vector from a file of its own: one row, one column, or a named column or variable.

    `role` is what messages call it, `usual` has the variable names to try first, and `flag` is how a user picks
    another.
    """
    with reading(path):
        contents = read_contents(path, replace(options, drop=()))
        if (table := contents.table) is not None and options.target_column is not None:
            return table.values[:, find_column(options.target_column, table.labels, "--target-column")]
        if table is not None and min(table.values.shape) > 1:
            raise InputError(
                f"{role} must be one column, but there are {len(table.labels)}. "
                "If the commas are decimal marks give --decimal , and otherwise --target-column"
            )
        flag = flag or f"the name {usual[0]}"
        name = choose(
            contents.variables,
            role,
            options.target_name,
            flag,
            usual,
            lambda each: bool(contents.only) or each.is_vector,
        )
        return _vector(role, contents.variables[name])


def check_rows(matrix: Matrix, target: np.ndarray) -> None:
    """Raise `InputError` unless b has an entry for each row of A."""
    rows, columns = matrix.shape
    if len(target) != rows:
        hint = "; if A is stored the other way round, add --transpose" if len(target) == columns else ""
        raise InputError(f"b has {len(target)} entries, but A in {matrix.path} has {rows} rows{hint}")


def _matrix_in(path: Path, contents: Contents, options: ReadOptions) -> Matrix:
    """Pick the variable that is A: the one named by the user, else A or X, else the only matrix."""
    variables = contents.variables

    def fits(variable: Variable) -> bool:
        is_matrix = len(variable.shape) == 2 and variable.dtype != object and not variable.is_vector
        return is_matrix or contents.only is not None

    name = choose(variables, "A", options.matrix_name, "--matrix-name", ("A", "X"), fits)
    variable = variables[name]
    if len(variable.shape) != 2 or 0 in variable.shape or variable.dtype == object:
        kind = "is a cell array" if variable.dtype == object else f"has shape {variable.shape}"
        raise InputError(f"A must be a matrix with at least one row and column, but {name} {kind}")
    has_names = contents.table is not None and contents.table.has_header and not options.transpose
    return Matrix(
        path, name, variable, options.transpose, contents.table.labels if contents.table and has_names else None
    )


def _vector(role: str, variable: Variable) -> np.ndarray:
    if not variable.is_vector:
        raise InputError(f"{role} must be a vector, but has shape {variable.shape}")
    return checks.finite(role, variable.read_dense().reshape(-1))
