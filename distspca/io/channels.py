"""Channel arrays from a file, with their axes put in the order the solvers use."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distspca.errors import InputError
from distspca.io.files import reading
from distspca.io.formats.contents import read_contents
from distspca.io.formats.variables import Variable, choose
from distspca.io.options import ReadOptions

INTERFERENCE_AXES = ("user", "bs", "rx", "tx")
CARRIER_AXES = ("user", "bs", "carrier")
BROADCAST_AXES = ("user", "tx", "rx")
_PRESETS = {"sionna": "user,rx,bs,tx", "matlab": "rx,tx,user,bs"}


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
            return "carrier" in axes
        field = name.split(".")[-1]
        return field == "gains" or (field != "H" and len(variable.shape) == 3 and variable.dtype.kind in "biuf")

    def read(
        self, name: str, order: Sequence[str] = (), axes: str | None = None
    ) -> np.ndarray | list[list[np.ndarray]]:
        """An array whose axes are `order`, the file's being `axes`; or the rows of a cell array."""
        variable = self.variables[name]
        with reading(self.path):
            array = variable.read_dense()
            if array.dtype == object:
                return _from_cell(name, array, order, axes)
            if not order:
                return array
            stored = _parse_axes(axes, order)
            if variable.from_matlab:  # MATLAB drops trailing axes of length 1
                array = array.reshape(array.shape + (1,) * (len(order) - array.ndim))
            if axes == "sionna" and array.ndim > len(order) and array.shape[0] == 1:  # a batch of one
                array = array[0]
            while axes is not None and array.ndim > len(order) and array.shape[-1] == 1:
                array = array[..., 0]
            if array.ndim != len(order):
                raise InputError(f"{name} must have the axes ({', '.join(stored)}), but has shape {array.shape}")
            array = array.transpose([stored.index(axis) for axis in order])
            if "bs" in order and array.shape[0] != array.shape[1]:
                raise InputError(
                    f"{name} has shape {variable.shape}: read as ({', '.join(stored)}) that is {array.shape[0]} users "
                    f"but {array.shape[1]} base stations. Give the file's order with --axes{_likely_preset(variable)}"
                )
            return array


def _parse_axes(axes: str | None, order: Sequence[str]) -> list[str]:
    if axes is None:
        return list(order)
    stored = [axis.strip() for axis in _PRESETS.get(axes, axes).split(",")]
    if axes in _PRESETS and "tx" in order:
        stored = [axis for axis in stored if axis in order]
    if sorted(stored) != sorted(order):
        presets = f", or be one of {', '.join(_PRESETS)}" if "tx" in order else ""
        raise InputError(f"--axes must list {','.join(order)} in the file's order{presets}; got {axes!r}")
    return stored


def _likely_preset(variable: Variable) -> str:
    if len(variable.shape) != 4:
        return ""
    first, _, third, fourth = variable.shape
    return ", perhaps --axes sionna" if first == third else ", perhaps --axes matlab" if third == fourth else ""


def _from_cell(name: str, cell: np.ndarray, order: Sequence[str], axes: str | None) -> list[list[np.ndarray]]:
    if axes is not None:
        raise InputError(f"--axes does not apply to a cell array: {name}{{k,j}} goes from base station j to user k")
    if cell.ndim != 2:
        raise InputError(f"the cell array {name} must have two axes, but has shape {cell.shape}")
    rows = [[entry.toarray() if hasattr(entry, "toarray") else entry for entry in row] for row in cell]
    if "carrier" in order:
        return [[entry.reshape(-1) for entry in row] for row in rows]
    return rows if "bs" in order else [entry for row in rows for entry in row]
