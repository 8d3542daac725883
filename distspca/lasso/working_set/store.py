"""The columns the central processor holds: unit length, single precision, within a memory cap."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from distspca.lasso.compiled.kernels import ColumnData, columns_of, read_only
from distspca.lasso.working_set import passes
from distspca.lasso.working_set.messages import Columns, DenseColumns, SparseColumns
from distspca.lasso.working_set.scanner import narrow_type
from distspca.net.state import Saved

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class Store(ABC):
    """`numbers[j]` is the column of A in slot j."""

    def __init__(self, rows: int, columns: int, dtype: np.dtype, cap: float, centred: bool) -> None:
        self.rows, self.dtype, self.narrow, self.cap, self.centred = rows, dtype, narrow_type(dtype), cap, centred
        self.numbers = np.zeros(0, np.int64)

    @abstractmethod
    def sizes(self, entries: np.ndarray) -> np.ndarray:
        """Bytes that columns with this many stored entries take."""

    @abstractmethod
    def admit(self, numbers: np.ndarray, columns: Columns) -> None: ...

    @abstractmethod
    def retain(self, slots: np.ndarray) -> None: ...

    @abstractmethod
    def for_sweeps(self) -> tuple[ColumnData, np.ndarray]:
        """The columns as the kernels take them, and the length of each in that form."""

    def means(self) -> np.ndarray:
        """What is still to be subtracted from each column."""
        return np.zeros(len(self.numbers), self.dtype)

    @abstractmethod
    def gram(self, slots: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def entries(self) -> int: ...

    @abstractmethod
    def save(self) -> Saved: ...

    @abstractmethod
    def restore(self, saved: Saved) -> None: ...


class DenseStore(Store):
    """Sweeps are bound by memory, so real columns get a second copy of 16 bits for them."""

    def __init__(self, rows: int, columns: int, dtype: np.dtype, cap: float, centred: bool) -> None:
        super().__init__(rows, columns, dtype, cap, centred)
        self._entry_size = 8 if dtype.kind == "c" else 6
        room = min(columns, max(1, int(cap // (rows * self._entry_size))))
        # Pages cost nothing until they are written, and columns never have to move as more arrive.
        self._room, self._short = np.empty((room, rows), self.narrow), np.empty((room, rows), np.int16)
        self._scales, self._shortened = np.ones(room), 0

    @property
    def held(self) -> np.ndarray:
        return self._room[: len(self.numbers)]

    def save(self) -> Saved:
        return {"numbers": self.numbers, "held": self.held}

    def restore(self, saved: Saved) -> None:
        self.numbers = saved["numbers"]
        self.held[:] = saved["held"]

    def sizes(self, entries: np.ndarray) -> np.ndarray:
        return np.asarray(entries * self._entry_size)

    def admit(self, numbers: np.ndarray, columns: Columns) -> None:
        assert isinstance(columns, DenseColumns)
        self.numbers = np.concatenate([self.numbers, numbers])
        self.held[-len(numbers) :] = columns.columns

    def retain(self, slots: np.ndarray) -> None:
        for into, slot in enumerate(slots):  # one by one: a gather would hold them all twice
            self._room[into] = self._room[slot]
        self.numbers, self._shortened = self.numbers[slots], 0

    def for_sweeps(self) -> tuple[ColumnData, np.ndarray]:
        count = len(self.numbers)
        if self.dtype.kind == "c":
            return read_only(self.held), self._scales[:count]
        new, self._shortened = slice(self._shortened, count), count
        passes.shorten(self._room[new], self._short[new], self._scales[new])
        return read_only(self._short[:count]), self._scales[:count]

    def gram(self, slots: np.ndarray) -> np.ndarray:
        return _gram_by_panels(self.rows, lambda part: self.held[slots, part])

    def entries(self) -> int:
        return self.held.size


class SparseStore(Store):
    def __init__(self, rows: int, columns: int, dtype: np.dtype, cap: float, centred: bool) -> None:
        super().__init__(rows, columns, dtype, cap, centred)
        self.values, self.positions, self.filled = np.zeros(0, self.narrow), *np.zeros((2, 0), np.int32)

    def sizes(self, entries: np.ndarray) -> np.ndarray:
        return np.asarray(entries * (self.narrow.itemsize + 4) + 4)

    def admit(self, numbers: np.ndarray, columns: Columns) -> None:
        assert isinstance(columns, SparseColumns)
        self.numbers, self.filled = np.append(self.numbers, numbers), np.append(self.filled, columns.filled)
        self.values = np.append(self.values, columns.values)
        self.positions = np.append(self.positions, columns.positions)

    def save(self) -> Saved:
        return {"numbers": self.numbers, "values": self.values, "positions": self.positions, "filled": self.filled}

    def restore(self, saved: Saved) -> None:
        self.numbers, self.filled = saved["numbers"], saved["filled"]
        self.values, self.positions = saved["values"], saved["positions"]

    def retain(self, slots: np.ndarray) -> None:
        kept = self._matrix()[:, slots]
        self.values, self.positions = kept.data, kept.indices.astype(np.int32)
        self.numbers, self.filled = self.numbers[slots], self.filled[slots]

    def for_sweeps(self) -> tuple[ColumnData, np.ndarray]:
        return columns_of(self._matrix()), np.ones(len(self.numbers))

    def means(self) -> np.ndarray:
        return self._matrix().astype(self.dtype).sum(axis=0) / self.rows if self.centred else super().means()

    def gram(self, slots: np.ndarray) -> np.ndarray:
        chosen, means = self._matrix()[:, slots].astype(float), self.means()[slots]
        if chosen.nnz > 0.03 * self.rows * len(slots):  # from here on BLAS beats a sparse product
            gram = _gram_by_panels(self.rows, lambda part: chosen[part].toarray().T)
        else:
            gram = (chosen.T @ chosen).toarray()
        return np.asarray(gram - self.rows * np.outer(means, means))

    def entries(self) -> int:
        return 8 * len(self.values)  # in dense entries' worth of work

    def _matrix(self) -> "csc_array":
        from scipy.sparse import csc_array

        starts = np.concatenate([[0], np.cumsum(self.filled)]).astype(np.int32 if len(self.values) < 2**31 else int)
        return csc_array((self.values, self.positions, starts), shape=(self.rows, len(self.numbers)))


def _gram_by_panels(rows: int, panel_of: Callable[[slice], np.ndarray]) -> np.ndarray:
    panels = (panel_of(slice(top, top + 2048)).astype(float) for top in range(0, rows, 2048))
    return np.asarray(reduce(np.add, (panel @ panel.T for panel in panels)))
