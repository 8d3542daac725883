"""The Gram matrix of some of the columns held, extended as more of them matter."""

import numpy as np

from distspca.lasso.compiled import kernels
from distspca.lasso.compiled.kernels import ColumnData
from distspca.net.kernels.compiling import kernel

Array = np.ndarray


class Gram:
    """The Gram matrix of the stored columns in `slots`, in that order and before centring.

    Each entry is a product of its own, not part of a BLAS call. So a run that resumes from the `slots` alone, and forms
    all entries at once, rounds exactly as the unbroken one did.
    """

    def __init__(self, slots: np.ndarray | None = None) -> None:
        self.slots = np.zeros(0, np.int64) if slots is None else slots
        self._entries, self._formed = np.empty((0, 0)), 0

    def including(self, wanted: np.ndarray, columns: ColumnData, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """Extend the matrix to the slots where `wanted` is true. Return it, and the places of those slots in it.

        The array that is returned may have spare rows and columns, which hold nothing.
        """
        is_new = wanted.copy()
        is_new[self.slots] = False
        self.slots = np.concatenate([self.slots, is_new.nonzero()[0]])
        if (count := len(self.slots)) > len(self._entries):
            old, room = self._entries[: self._formed, : self._formed], min(count + count // 2, len(wanted))
            self._entries = np.empty((room, room))
            self._entries[: self._formed, : self._formed] = old
        _extend(columns, self.slots, self._formed, rows, self._entries)
        self._formed = count
        return self._entries, wanted[self.slots].nonzero()[0]


@kernel
def _extend(columns: ColumnData, slots: Array, first: int, rows: int, entries: Array) -> None:
    """Fill the rows and columns of `entries` from `first` on, for columns of A that have `rows` entries."""
    for j in range(first, len(slots)):
        column = np.zeros(rows)
        kernels.add(columns, slots[j], 1.0, column)
        for i in range(j + 1):
            entries[i, j] = entries[j, i] = kernels.dot(columns, slots[i], column)
