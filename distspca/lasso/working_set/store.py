"""The columns the central processor holds: unit length, single precision, within a memory cap."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from distspca.lasso.kernels import columns_of, read_only
from distspca.lasso.working_set import passes
from distspca.lasso.working_set.scanner import narrow_type
from distspca.net.payloads import split


class Store:
    """`numbers[j]` is the column of A in slot j."""

    STATE: tuple[str, ...]

    def __init__(self, rows: int, columns: int, dtype: np.dtype, cap: float, centred: bool) -> None:
        self.rows, self.dtype, self.narrow, self.cap, self.centred = rows, dtype, narrow_type(dtype), cap, centred
        self.numbers = np.zeros(0, np.int64)

    def sizes(self, entries: np.ndarray) -> np.ndarray:
        """Bytes that columns with this many stored entries take."""
        raise NotImplementedError

    def admit(self, numbers: np.ndarray, payload: np.ndarray) -> None:
        raise NotImplementedError

    def retain(self, slots: np.ndarray) -> None:
        raise NotImplementedError

    def for_sweeps(self) -> tuple[Any, np.ndarray]:
        """The columns as the kernels take them, and the length of each in that form."""
        raise NotImplementedError

    def means(self) -> np.ndarray:
        """What is still to be subtracted from each column."""
        return np.zeros(len(self.numbers), self.dtype)

    def gram(self, slots: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def entries(self) -> int:
        raise NotImplementedError


class DenseStore(Store):
    """Sweeps are bound by memory, so real columns get a second copy of 16 bits for them."""

    STATE = ("numbers", "held")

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

    @held.setter
    def held(self, columns: np.ndarray) -> None:
        self._room[: len(columns)] = columns

    def sizes(self, entries: np.ndarray) -> np.ndarray:
        return entries * self._entry_size

    def admit(self, numbers: np.ndarray, payload: np.ndarray) -> None:
        self.numbers = np.concatenate([self.numbers, numbers])
        self.held[-len(numbers) :] = payload.reshape(len(numbers), self.rows)

    def retain(self, slots: np.ndarray) -> None:
        for into, slot in enumerate(slots):  # one by one: a gather would hold them all twice
            self._room[into] = self._room[slot]
        self.numbers, self._shortened = self.numbers[slots], 0

    def for_sweeps(self) -> tuple[Any, np.ndarray]:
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
    STATE = ("numbers", "values", "positions", "filled")

    def __init__(self, rows: int, columns: int, dtype: np.dtype, cap: float, centred: bool) -> None:
        super().__init__(rows, columns, dtype, cap, centred)
        self.values, self.positions, self.filled = np.zeros(0, self.narrow), *np.zeros((2, 0), np.int32)

    def sizes(self, entries: np.ndarray) -> np.ndarray:
        return entries * (self.narrow.itemsize + 4) + 4

    def admit(self, numbers: np.ndarray, payload: np.ndarray) -> None:
        entries = (payload.nbytes - 4 * len(numbers)) // (self.narrow.itemsize + 4)
        layout = [(self.narrow, entries), (np.int32, len(numbers)), (np.int32, entries)]
        values, filled, positions = split(payload, layout)
        self.numbers, self.filled = np.append(self.numbers, numbers), np.append(self.filled, filled)
        self.values, self.positions = np.append(self.values, values), np.append(self.positions, positions)

    def retain(self, slots: np.ndarray) -> None:
        kept = self._matrix()[:, slots]
        self.values, self.positions = kept.data, kept.indices.astype(np.int32)
        self.numbers, self.filled = self.numbers[slots], self.filled[slots]

    def for_sweeps(self) -> tuple[Any, np.ndarray]:
        return columns_of(self._matrix()), np.ones(len(self.numbers))

    def means(self) -> np.ndarray:
        return self._matrix().astype(self.dtype).sum(axis=0) / self.rows if self.centred else super().means()

    def gram(self, slots: np.ndarray) -> np.ndarray:
        chosen, means = self._matrix()[:, slots].astype(float), self.means()[slots]
        if chosen.nnz > 0.03 * self.rows * len(slots):  # from here on BLAS beats a sparse product
            gram = _gram_by_panels(self.rows, lambda part: chosen[part].toarray().T)
        else:
            gram = (chosen.T @ chosen).toarray()
        return gram - self.rows * np.outer(means, means)

    def entries(self) -> int:
        return 8 * len(self.values)  # in dense entries' worth of work

    def _matrix(self) -> Any:
        from scipy.sparse import csc_array

        starts = np.concatenate([[0], np.cumsum(self.filled)]).astype(np.int32 if len(self.values) < 2**31 else int)
        return csc_array((self.values, self.positions, starts), shape=(self.rows, len(self.numbers)))


def _gram_by_panels(rows: int, panel_of: Callable[[slice], np.ndarray]) -> np.ndarray:
    panels = (panel_of(slice(top, top + 2048)).astype(float) for top in range(0, rows, 2048))
    return reduce(np.add, (panel @ panel.T for panel in panels))
