"""Channel arrays from a file, with their axes put in the order the solvers use."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distspca.core.axes import BROADCAST_AXES, CARRIER_AXES, INTERFERENCE_AXES, Arranged, arrange, doubts, names_gains
from distspca.errors import InputError
from distspca.io.files import reading
from distspca.io.formats.contents import read_contents
from distspca.io.formats.variables import Variable, choose
from distspca.io.options import ReadOptions

__all__ = ["BROADCAST_AXES", "CARRIER_AXES", "INTERFERENCE_AXES", "ChannelFile"]


class ChannelFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            self._contents = read_contents(path, ReadOptions())
        self.variables = self._contents.variables

    def pick(self, usual: Sequence[str], asked: str | None, flag: str = "--channel-name") -> str:
        def fits(variable: Variable) -> bool:
            return self._contents.only is not None or not variable.is_vector

        with reading(self.path):
            return choose(self.variables, usual[0], asked, flag, usual, fits)

    def holds_carriers(self, name: str, axes: str | None) -> bool:
        """Whether a variable is the gains of single-antenna links rather than channel matrices."""
        variable = self.variables[name]
        if axes is not None:
            return names_gains(axes)
        field = name.split(".")[-1]
        return field == "gains" or (field != "H" and len(variable.shape) == 3 and variable.dtype.kind in "biuf")

    def read(
        self, name: str, order: Sequence[str] = (), axes: str | None = None
    ) -> np.ndarray | list[list[np.ndarray]]:
        """An array whose axes are `order`, the file's being `axes`; or the rows of a cell array."""
        variable = self.variables[name]
        with reading(self.path):
            if variable.dtype == object:
                return _from_cell(name, variable.read_dense(), order, axes)
            if not order:
                return variable.read_dense()
        return self.arranged(name, order, axes).array

    def arranged(self, name: str, order: Sequence[str], axes: str | None, is_vouched_for: bool = False) -> Arranged:
        """`read` for a plain array. `is_vouched_for` says that a `serving` will check which axis holds the users."""
        variable = self.variables[name]
        with reading(self.path):
            arranged = arrange(name, variable.read_dense(), order, axes, variable.from_matlab)
            if axes is None and "bs" in order and not is_vouched_for:
                arranged.notes.extend(doubts(name, arranged.array, order))
        return arranged

    def beside(self, name: str, *usual: str) -> str | None:
        """The first of the `usual` variables in the struct or group of `name`, or else at the top of the file."""
        group = name[: name.rfind(".") + 1]
        found = (prefix + each for prefix in (group, "") for each in usual)
        return next((each for each in found if each in self.variables and not self.variables[each].fault), None)


def _from_cell(name: str, cell: np.ndarray, order: Sequence[str], axes: str | None) -> list[list[np.ndarray]]:
    if axes is not None:
        raise InputError(f"--axes does not apply to a cell array: {name}{{k,j}} goes from base station j to user k")
    if cell.ndim != 2:
        raise InputError(f"the cell array {name} must have two axes, but has shape {cell.shape}")
    rows = [[entry.toarray() if hasattr(entry, "toarray") else entry for entry in row] for row in cell]
    if "carrier" in order:
        return [[entry.reshape(-1) for entry in row] for row in rows]
    return rows if "bs" in order else [entry for row in rows for entry in row]
