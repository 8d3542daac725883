""".npy and .npz, SciPy's sparse .npz among them. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from io import BufferedReader
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from distspca.errors import InputError
from distspca.io.files import open_decompressed
from distspca.io.formats.variables import PIECE_BYTES, Array, Variable, check_sparse_size, checked_sparse, empty_block

_SPARSE_PARTS = {"format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"}
_PICKLED = (
    "holds Python objects, which would have to be unpickled and never are; save plain numeric arrays, "
    "and a sparse matrix with scipy.sparse.save_npz"
)


class _Stored:
    """An array in the .npy format: in a plain file, which is memory-mapped, or in a stream."""

    def __init__(self, open_file: Callable[[], AbstractContextManager[IO[bytes]]], size: int | None) -> None:
        self.open_file = open_file
        with open_file() as file:
            major, _ = np.lib.format.read_magic(file)
            read_header = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            self.shape, self.is_fortran, self.dtype = read_header(file)
            self.offset = file.tell()
        declared = prod(self.shape) * self.dtype.itemsize
        if size is not None and not self.dtype.hasobject and declared > size - self.offset:
            raise InputError(
                f"truncated: the header declares shape {self.shape}, {declared:,} bytes, "
                f"but {size - self.offset:,} follow"
            )

    def variable(self) -> Variable:
        return Variable(self.shape, self.dtype, self.load, self.cut if len(self.shape) == 2 else None)

    def load(self) -> np.ndarray:
        with self.open_file() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def cut(self, start: int, stop: int, transposed: bool) -> np.ndarray:
        """Read the columns `start` to `stop` of the matrix, or of its transpose, as a column-major block."""
        block = empty_block(self.shape[transposed], stop - start, self.dtype)
        lines, length = self.shape[::-1] if self.is_fortran else self.shape
        lines_are_columns = self.is_fortran != transposed
        for first, piece in self._pieces(*((start, stop) if lines_are_columns else (0, lines)), length):
            if lines_are_columns:
                block.T[first - start : first - start + len(piece)] = piece
            else:
                block[first : first + len(piece)] = piece[:, start:stop]
        return block

    def _pieces(self, start: int, stop: int, length: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the stored lines `start` to `stop`, of `length` entries each, as (first line, piece).

        Only one piece is mapped at a time, so that other processors' columns never count towards this one's memory.
        """
        line_bytes = length * self.dtype.itemsize
        with self.open_file() as file:
            file.seek(self.offset + start * line_bytes)
            for first in range(start, stop, step := max(1, PIECE_BYTES // line_bytes)):
                shape = min(step, stop - first), length
                if isinstance(file, BufferedReader):
                    yield first, np.memmap(file, self.dtype, "r", self.offset + first * line_bytes, shape)
                else:
                    yield first, np.frombuffer(file.read(shape[0] * line_bytes), self.dtype).reshape(shape)


def npy_variables(path: Path) -> dict[str, Variable]:
    """Return the one array of an .npy file, named `array`. Only its header is read."""
    with open_decompressed(path) as file:
        size = path.stat().st_size if isinstance(file, BufferedReader) else None
    stored = _Stored(lambda: open_decompressed(path), size)
    if stored.dtype.kind not in "biufc":
        raise InputError(f"it {_PICKLED}" if stored.dtype.hasobject else f"it holds {stored.dtype}, not plain numbers")
    return {"array": stored.variable()}


def npz_variables(path: Path) -> dict[str, Variable]:
    """List the numeric arrays of an .npz file. SciPy's sparse matrix is named `A`, and its sparse vector `b`."""

    def opener(member: str) -> Callable[[], AbstractContextManager[IO[bytes]]]:
        @contextmanager
        def open_member() -> Iterator[IO[bytes]]:
            with zipfile.ZipFile(path) as archive, archive.open(member) as file:
                yield file

        return open_member

    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    stored = {member.filename[:-4]: _Stored(opener(member.filename), member.file_size) for member in members}
    variables = {name: each.variable() for name, each in stored.items() if each.dtype.kind in "biufc"}
    for name, each in stored.items():
        if each.dtype.hasobject and (name in ("A", "X", "b", "y", "H") or not variables):
            raise InputError(f"{name} {_PICKLED}")
    if {"format", "shape", "data"} <= stored.keys():
        shape, data = tuple(stored["shape"].load().tolist()), stored["data"]
        check_sparse_size(shape[0], shape[-1], prod(data.shape))
        variables = {name: variable for name, variable in variables.items() if name not in _SPARSE_PARTS}
        variables["A" if len(shape) == 2 else "b"] = Variable(shape, data.dtype, lambda: _sparse(path), is_sparse=True)
    return variables


def _sparse(path: Path) -> Array:
    from scipy.sparse import load_npz

    return checked_sparse(load_npz(path))
