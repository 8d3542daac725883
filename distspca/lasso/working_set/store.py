"""The columns the central processor holds: unit length, single precision, within a memory cap."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from distspca.lasso.compiled.kernels import ColumnData, columns_of, read_only
from distspca.lasso.model.centring import ONES
from distspca.lasso.model.problem import Problem
from distspca.lasso.working_set import passes
from distspca.lasso.working_set.gram import Gram
from distspca.lasso.working_set.messages import Columns, DenseColumns, SparseColumns
from distspca.lasso.working_set.scanner import narrow_type
from distspca.net.state import Saved

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# The share of each coordinate's step that a sweep takes, found by trial.
_DENSE_RELAXATION, _SPARSE_RELAXATION, _ALIGNED_RELAXATION = 0.85, 1.1, 0.5
_ALIGNED = 10  # columns point one way if their sum has this many times the squared length of unrelated ones
_SPARSE_ENTRY_COST = 8  # a stored entry costs a sweep about as much as this many dense ones


class Store(ABC):
    """The centre's columns, within `cap` bytes. `numbers[j]` is the number in A of the column in slot j."""

    def __init__(self, problem: Problem, cap: float, centred: bool) -> None:
        self.rows, self.dtype, self.narrow = problem.rows, problem.dtype, narrow_type(problem.dtype)
        self.cap, self.centred, self.intercept = cap, centred, problem.intercept if centred else ONES
        self.numbers, self.gram = np.zeros(0, np.int64), Gram()
        self.product_type = self.dtype

    @abstractmethod
    def sizes(self, entries: np.ndarray) -> np.ndarray:
        """Return the bytes that columns with this many stored entries take."""

    @abstractmethod
    def admit(self, numbers: np.ndarray, columns: Columns) -> None:
        """Append the columns that have arrived, whose numbers in A are `numbers`."""

    @abstractmethod
    def retain(self, slots: np.ndarray) -> None:
        """Keep the columns in these ascending slots, and drop the others."""

    @abstractmethod
    def for_sweeps(self) -> tuple[ColumnData, np.ndarray]:
        """Return the columns as the sweeps take them, and the length of each in that form."""

    def relaxation(self) -> float:
        """Return the share of each coordinate's step that a sweep should take."""
        return _DENSE_RELAXATION

    def means(self) -> np.ndarray:
        """Return the mean that is still to be subtracted from each column."""
        return np.zeros(len(self.numbers), self.dtype)

    @abstractmethod
    def columns(self) -> ColumnData:
        """Return the columns as they arrived, in the form that the kernels take."""

    @abstractmethod
    def entries(self) -> int:
        """Return the work of one sweep over all columns, in dense entries."""

    @abstractmethod
    def save(self) -> Saved:
        """Return what a checkpoint holds: the columns, their numbers, and the slots of the Gram matrix."""

    @abstractmethod
    def restore(self, saved: Saved) -> None:
        """Take over what `save` has returned."""


class DenseStore(Store):
    """Stores dense columns. Sweeps are bound by memory, so real columns get a second copy of 16 bits for them."""

    def __init__(self, problem: Problem, cap: float, centred: bool) -> None:
        super().__init__(problem, cap, centred)
        rows, self._entry_size = self.rows, 8 if problem.is_complex else 6  # complex64, or float32 and int16
        room = int(min(problem.columns, max(1, cap / (rows * self._entry_size))))
        # Pages cost nothing until they are written, and columns never have to move as more arrive.
        self._room, self._short = np.empty((room, rows), self.narrow), np.empty((room, rows), np.int16)
        self._scales, self._shortened, self.product_type = np.ones(room), 0, self.narrow

    @property
    def held(self) -> np.ndarray:
        """The columns held, as the rows of an array (count, N)."""
        return self._room[: len(self.numbers)]

    def save(self) -> Saved:
        return {"numbers": self.numbers, "held": self.held, "gram": self.gram.slots}

    def restore(self, saved: Saved) -> None:
        self.numbers, self.gram = saved["numbers"], Gram(saved.get("gram"))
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
        self.numbers, self._shortened, self.gram = self.numbers[slots], 0, Gram()

    def for_sweeps(self) -> tuple[ColumnData, np.ndarray]:
        count = len(self.numbers)
        if self.dtype.kind == "c":
            return read_only(self.held), self._scales[:count]
        new, self._shortened = slice(self._shortened, count), count
        passes.shorten(self._room[new], self._short[new], self._scales[new])
        return read_only(self._short[:count]), self._scales[:count]

    def columns(self) -> ColumnData:
        return read_only(self.held)

    def entries(self) -> int:
        return self.held.size


class SparseStore(Store):
    """Stores sparse columns before centring, as the three arrays of `SparseColumns`."""

    def __init__(self, problem: Problem, cap: float, centred: bool) -> None:
        super().__init__(problem, cap, centred)
        self.values, self.positions, self.filled = np.zeros(0, self.narrow), *np.zeros((2, 0), np.int32)

    def sizes(self, entries: np.ndarray) -> np.ndarray:
        return np.asarray(entries * (self.narrow.itemsize + 4) + 4)

    def admit(self, numbers: np.ndarray, columns: Columns) -> None:
        assert isinstance(columns, SparseColumns)
        self.numbers, self.filled = np.append(self.numbers, numbers), np.append(self.filled, columns.filled)
        self.values = np.append(self.values, columns.values)
        self.positions = np.append(self.positions, columns.positions)

    def save(self) -> Saved:
        columns = {"values": self.values, "positions": self.positions, "filled": self.filled}
        return {"numbers": self.numbers, "gram": self.gram.slots} | columns

    def restore(self, saved: Saved) -> None:
        self.numbers, self.filled, self.gram = saved["numbers"], saved["filled"], Gram(saved.get("gram"))
        self.values, self.positions = saved["values"], saved["positions"]

    def retain(self, slots: np.ndarray) -> None:
        kept = self._matrix()[:, slots]
        self.values, self.positions = kept.data, kept.indices.astype(np.int32)
        self.numbers, self.filled, self.gram = self.numbers[slots], self.filled[slots], Gram()

    def for_sweeps(self) -> tuple[ColumnData, np.ndarray]:
        return self.columns(), np.ones(len(self.numbers))

    def relaxation(self) -> float:
        """Return a short step if the columns point one way, as word counts do, since whole steps then overshoot."""
        total = self._matrix() @ np.ones(len(self.numbers), self.narrow)
        if self.centred:
            total = self.intercept.centred(total)
        alignment = np.linalg.norm(total) ** 2  # for unrelated columns, their number
        return _ALIGNED_RELAXATION if alignment > _ALIGNED * len(self.numbers) else _SPARSE_RELAXATION

    def means(self) -> np.ndarray:
        if not self.centred:
            return super().means()
        columns, roots = self._matrix().astype(self.dtype), self.intercept.roots
        return np.asarray((columns.sum(axis=0) if roots is None else roots @ columns) / self.rows)

    def columns(self) -> ColumnData:
        return columns_of(self._matrix())

    def entries(self) -> int:
        return _SPARSE_ENTRY_COST * len(self.values)

    def _matrix(self) -> "csc_array":
        from scipy.sparse import csc_array

        starts = np.concatenate([[0], np.cumsum(self.filled)]).astype(np.int32 if len(self.values) < 2**31 else int)
        return csc_array((self.values, self.positions, starts), shape=(self.rows, len(self.numbers)))
