"""The variables of a channel file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from distspca.errors import InputError
from distspca.io.files import reading
from distspca.io.formats.contents import read_contents
from distspca.io.formats.variables import Variable, choose
from distspca.io.options import ReadOptions


class ChannelFile:
    """An open file of channels, whose variables are read on request. `notes` say what was assumed in reading it."""

    def __init__(self, path: Path) -> None:
        self.path, options = path, ReadOptions()
        with reading(path):
            self._contents = read_contents(path, options)
        self.variables, self.notes = self._contents.variables, options.notes

    def pick(self, usual: Sequence[str], asked: str | None, flag: str = "--channel-name") -> str:
        """Return the channels' variable: the one `asked` for, else a `usual` one, else the only one that fits."""

        def fits(variable: Variable) -> bool:
            return self._contents.only is not None or not variable.is_vector

        with reading(self.path):
            name = choose(self.variables, usual[0], asked, flag, usual, fits)
        if asked is None and (other := self.beside(name, *(each for each in usual if each != name.split(".")[-1]))):
            self.notes.append(f"{name} is read, and {other} is not; {flag} chooses.")
        return name

    def read(self, name: str) -> np.ndarray:
        """Read a variable as a dense array. A cell array comes as a matrix of dense arrays, of dtype object."""
        with reading(self.path):
            array = self.variables[name].read_dense()
            if array.dtype != object:
                return array
            if array.ndim != 2:
                raise InputError(f"the cell array {name} must have two axes, but has shape {array.shape}")
            for index, entry in np.ndenumerate(array):
                array[index] = entry.toarray() if hasattr(entry, "toarray") else entry
            return array

    def beside(self, name: str, *usual: str) -> str | None:
        """Return the first `usual` variable in the struct or group of `name`, else at the file's top, else None."""
        group = name[: name.rfind(".") + 1]
        found = (prefix + each for prefix in (group, "") for each in usual)
        return next((each for each in found if each in self.variables and not self.variables[each].fault), None)
