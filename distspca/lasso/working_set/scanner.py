"""A local processor's view of its block: the gradient where it can matter, and chosen columns in single precision."""

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso import kernels
from distspca.lasso.blocks import Block, is_sparse
from distspca.lasso.kernels import read_only
from distspca.lasso.working_set import passes
from distspca.lasso.working_set.sketch import Sketch
from distspca.net.payloads import join


def narrow_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


class Scanner:
    """Keeps the gradient to within `slack`, and exactly wherever x is nonzero or the threshold is within reach.

    When the residual moves, an entry moves by at most its column's norm times that distance; a sketch of the block
    narrows this a hundredfold for an eighth of a pass. Both are bounds, so the certificate stays exact.
    """

    STATE: tuple[str, ...] = ("gradient", "slack", "residual", "is_known", "in_use")

    def __init__(self, block: Block, dtype: np.dtype) -> None:
        self.block, self.dtype = block, dtype
        self.gradient, self.slack = np.zeros(block.columns, dtype), np.zeros(block.columns)
        self.residual: np.ndarray | None = None
        self.is_known = np.zeros(block.columns, bool)  # to the centre, which wants their gradient every time
        self.in_use = np.zeros(block.columns, bool)
        self.norms = np.zeros(0)
        self._sketch: Sketch | None = None

    def scan(self, residual: np.ndarray, thresholds: np.ndarray | float) -> None:
        if not len(self.norms):
            gradient = self._survey(residual)
            if self.residual is None:  # else a checkpoint has brought the gradient, and only the sketch was missing
                self.residual, self.gradient = residual, gradient
        assert self.residual is not None
        shift, self.residual = residual - self.residual, residual
        drift = np.sqrt(self.norms * inner(shift, shift))
        if self._sketch is not None and shift.any() and np.mean(abs(self.gradient) + drift >= thresholds) > 0.2:
            estimate, drift = self._sketch.correlate(shift)
            self.gradient += estimate
        self.slack += drift
        which = np.flatnonzero((self.in_use | (abs(self.gradient) + self.slack >= thresholds)) & (self.slack > 0))
        exact = self._correlate(which, residual)
        self.gradient[which], self.slack[which] = exact, 0

    def multiply(self, which: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A_p x for an x that is zero elsewhere."""
        self.in_use[:] = False
        self.is_known[which] = self.in_use[which] = True
        return self._combine(which, values, np.zeros(self.block.rows, self.dtype))

    def extract(self, which: np.ndarray) -> np.ndarray:
        """These columns at unit length, so that single precision neither overflows nor underflows."""
        self.is_known[which] = True
        return self._extract(which, 1 / np.sqrt(self.norms[which])).reshape(-1)

    def _survey(self, residual: np.ndarray) -> np.ndarray:
        """Sets the norms, which checks the block, and returns the whole gradient."""
        block, matrix = self.block, self.block.matrix
        if is_sparse(matrix) or self.dtype.kind == "c" or not (matrix.flags.f_contiguous or matrix.flags.c_contiguous):
            self.norms = block.norms
            return block.correlate(residual)
        by_rows = not matrix.flags.f_contiguous
        self._sketch = Sketch(read_only(matrix if by_rows else matrix.T), by_rows, block.means, residual)
        self.norms = block.vet_norms(self._sketch.norms)
        return self._sketch.gradient

    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _extract(self, which: np.ndarray, scales: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class _SparseScanner(Scanner):
    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        products = kernels.correlate(kernels.columns_of(self.block.matrix), which, residual)
        return products - self.block.unsubtracted[which].conj() * residual.sum()

    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        kernels.combine(kernels.columns_of(self.block.matrix), which, values, product)
        return product - self.block.unsubtracted[which] @ values

    def _extract(self, which: np.ndarray, scales: np.ndarray) -> np.ndarray:
        chosen = self.block.matrix[:, which]
        filled = np.diff(chosen.indptr).astype(np.int32)
        values = (chosen.data * np.repeat(scales, filled)).astype(narrow_type(self.dtype))
        return join(values, filled, chosen.indices.astype(np.int32))


class _ColumnScanner(Scanner):
    def _locate(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Contiguous columns, their means, and where the wanted ones are among them."""
        return kernels.columns_of(self.block.matrix), self.block.means, which

    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return passes.correlate(*self._locate(which), residual)

    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        passes.combine(*self._locate(which), values, product)
        return product

    def _extract(self, which: np.ndarray, scales: np.ndarray) -> np.ndarray:
        columns = np.empty((len(which), self.block.rows), narrow_type(self.dtype))
        passes.extract(*self._locate(which), scales, columns)
        return columns


class _RowScanner(_ColumnScanner):
    """Picking columns from row-major data costs about a pass, so those picked are kept: up to a third of the block."""

    def __init__(self, block: Block, dtype: np.dtype) -> None:
        super().__init__(block, dtype)
        self._kept = np.empty((block.columns // 3, block.rows), block.matrix.dtype)
        self._means = np.zeros(len(self._kept), block.dtype)
        self._slots, self._filled = np.full(block.columns, -1), 0

    def _can_keep(self, which: np.ndarray) -> bool:
        return self._filled + int(np.count_nonzero(self._slots[which] < 0)) <= len(self._kept)

    def _locate(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = read_only(self.block.matrix)
        if not self._can_keep(which):
            passes.transpose(rows, which, columns := np.empty((len(which), self.block.rows), rows.dtype))
            return read_only(columns), self.block.means[which], np.arange(len(which))
        new = which[self._slots[which] < 0]
        room = slice(self._filled, self._filled + len(new))
        passes.transpose(rows, new, self._kept[room])
        self._slots[new], self._means[room], self._filled = (
            np.arange(room.start, room.stop),
            self.block.means[new],
            room.stop,
        )
        return read_only(self._kept), self._means, self._slots[which]

    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        if self._can_keep(which) and 12 * np.count_nonzero(self._slots[which] < 0) < self.block.columns:
            return super()._correlate(which, residual)
        self.gradient, self.slack[:] = self.block.correlate(residual), 0
        return self.gradient[which]

    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        if self._can_keep(which):
            return super()._combine(which, values, product)
        x = np.zeros(self.block.columns, self.dtype)
        x[which] = values
        return self.block.multiply(x)


def make_scanner(block: Block, dtype: np.dtype) -> Scanner:
    if is_sparse(block.matrix):
        return _SparseScanner(block, dtype)
    return (_ColumnScanner if block.matrix.flags.f_contiguous else _RowScanner)(block, dtype)
