"""A local processor's view of its block: the gradient where it can matter, and chosen columns in single precision."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import TYPE_CHECKING, cast

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso.compiled import kernels
from distspca.lasso.compiled.kernels import read_only
from distspca.lasso.model.blocks import Block, is_sparse
from distspca.lasso.model.certificate import NO_SUMS, Sums
from distspca.lasso.model.penalty import Penalty
from distspca.lasso.working_set import passes
from distspca.lasso.working_set.messages import Columns, DenseColumns, Report, SparseColumns
from distspca.lasso.working_set.sketch import Sketch
from distspca.net.state import Saved

if TYPE_CHECKING:
    from scipy.sparse import csc_array

# A small block is passed over faster than a sketch is consulted, and a tall one is done in too few updates to need it.
_LEAST_TO_SKETCH, _TALLEST_TO_SKETCH = 500_000, 20
_SHARE_TO_CONSULT = 0.2  # the sketch costs an eighth of a pass, so it helps only if more columns are in doubt
_COST_OF_PICKING = 12  # a column picked from row-major data costs about as much as this many in a whole pass


def narrow_type(dtype: np.dtype) -> np.dtype:
    """Return the single-precision type, real or complex, in which columns travel and are stored."""
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


class Scanner(ABC):
    """Keeps the gradient (K_p,) within `slack`, and exactly wherever x is nonzero or the threshold is in reach.

    When the residual moves, an entry moves by at most its column's norm times that distance; a sketch of the block
    narrows this a hundredfold for an eighth of a pass. Both are bounds, so the certificate stays exact.
    """

    def __init__(self, block: Block, dtype: np.dtype) -> None:
        self.block, self.dtype = block, dtype
        self.gradient, self.slack = np.zeros(block.columns, dtype), np.zeros(block.columns)
        self.residual: np.ndarray | None = None
        self.is_known = np.zeros(block.columns, bool)  # to the centre, which wants their gradient every time
        self.in_use = np.zeros(block.columns, bool)
        self.norms = np.zeros(0)
        self._sketch: Sketch | None = None

    def scan(self, residual: np.ndarray, thresholds: np.ndarray | float) -> None:
        """Bring the gradient up to date for a new residual (N,), exactly wherever it may reach `thresholds`."""
        if not len(self.norms):
            gradient = self._survey(residual)
            self._lengths = np.sqrt(self.norms)
            if self.residual is None:  # else a checkpoint has brought the gradient, and only the sketch was missing
                self.residual, self.gradient = residual, gradient
                return
        assert self.residual is not None
        shift, self.residual = residual - self.residual, residual
        drift = self._lengths * sqrt(inner(shift, shift))
        if self._sketch is not None and shift.any():
            share_in_doubt = np.mean(abs(self.gradient) + drift >= thresholds)
            if share_in_doubt > _SHARE_TO_CONSULT:
                estimate, drift = self._sketch.correlate(shift)
                self.gradient += estimate
        self.slack += drift
        which = ((self.in_use | (abs(self.gradient) + self.slack >= thresholds)) & (self.slack > 0)).nonzero()[0]
        exact = self._correlate(which, residual)
        self.gradient[which], self.slack[which] = exact, 0

    def whole_gradient(self, residual: np.ndarray) -> np.ndarray:
        """Return A_p^H residual (K_p,), with every entry exact."""
        self.scan(residual, 0.0)
        return self.gradient

    def report(self, penalty: Penalty, quota: int, error: float = 0.0) -> Report:
        """Return the report on the columns that the centre knows of, and on the `quota` worst other violators.

        `error` is the length of the coding error in this processor's last product.
        """
        gradient, norms, matrix = self.gradient, self.norms, self.block.matrix
        excess = (-gradient if penalty.positive else abs(gradient)) - penalty.thresholds
        violators, left_out = ((excess > 0) & ~self.is_known & (norms > 0)).nonzero()[0], NO_SUMS
        if len(violators) > quota:
            ranked = violators[np.argpartition(-excess[violators] / np.sqrt(norms[violators]), quota)]
            violators, rest = ranked[:quota], ranked[quota:]
            left_out = Sums.of(penalty.restricted(rest), np.zeros(len(rest)), gradient[rest], norms[rest])
        is_reported = self.is_known.copy()
        is_reported[violators] = True
        numbers = is_reported.nonzero()[0]
        entries = numbers[:0] if isinstance(matrix, np.ndarray) else matrix.indptr[numbers + 1] - matrix.indptr[numbers]
        return Report(left_out, gradient[numbers], norms[numbers], numbers, entries, error)

    def multiply(self, numbers: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, complex]:
        """Return A_p x_p (N,) and its mean before centring, for an x_p with these nonzeros. They are now in use."""
        which = numbers.astype(np.int64)
        self.in_use[:] = False
        self.is_known[which] = self.in_use[which] = True
        return self._combine(which, values, np.zeros(self.block.rows, self.dtype)), self.block.means[which] @ values

    def extract(self, numbers: np.ndarray) -> Columns:
        """Return these columns at unit length, so that single precision neither overflows nor underflows."""
        which = numbers.astype(np.int64)
        self.is_known[which] = True
        return self._extract(which, 1 / np.sqrt(self.norms[which]))

    def save(self) -> Saved:
        known = {"is_known": self.is_known, "in_use": self.in_use}
        return {"gradient": self.gradient, "slack": self.slack, "residual": self.residual} | known

    def restore(self, saved: Saved) -> None:
        self.gradient, self.slack, self.residual = saved["gradient"], saved["slack"], saved["residual"]
        self.is_known, self.in_use = saved["is_known"], saved["in_use"]

    def _survey(self, residual: np.ndarray) -> np.ndarray:
        """Make the first pass: set the norms, which checks the block, and return the whole gradient (K_p,)."""
        block, matrix = self.block, self.block.matrix
        if (
            not isinstance(matrix, np.ndarray)
            or self.dtype.kind == "c"
            or not (matrix.flags.f_contiguous or matrix.flags.c_contiguous)
        ):
            self.norms = block.norms
            return block.adjoint(residual)
        by_rows = not matrix.flags.f_contiguous
        data = read_only(matrix if by_rows else matrix.T)
        if matrix.size < _LEAST_TO_SKETCH or block.rows > _TALLEST_TO_SKETCH * block.columns:
            gradient, norms = np.zeros(block.columns), np.zeros(block.columns)
            (passes.survey_rows if by_rows else passes.survey)(data, block.means, residual, gradient, norms)
            self.norms = block.vet_norms(norms)
            return gradient
        self._sketch = Sketch(data, by_rows, block.means, residual)
        self.norms = block.vet_norms(self._sketch.norms)
        return self._sketch.gradient

    @abstractmethod
    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return the exact gradient at the columns `which`."""

    @abstractmethod
    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        """Return the sum (N,) of the columns `which` times `values`. `product` is zero, and may be written to."""

    @abstractmethod
    def _extract(self, which: np.ndarray, scales: np.ndarray) -> Columns:
        """Return the message with the columns `which`, each times its scale."""


class _SparseScanner(Scanner):
    """The scanner of a sparse block. It centres the products, so that the columns stay sparse."""

    def _survey(self, residual: np.ndarray) -> np.ndarray:
        block, columns = self.block, cast(kernels.Csc, kernels.columns_of(self.block.matrix))
        if block.intercept.roots is not None:
            self.norms = block.norms
            return block.adjoint(residual)
        products, norms = kernels.survey_sparse(columns, block.unsubtracted, residual, block.rows)
        self.norms = block.vet_norms(norms)
        return np.asarray(products - block.unsubtracted.conj() * residual.sum()) if block.centred else products

    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        products = kernels.correlate(kernels.columns_of(self.block.matrix), which, residual)
        return np.asarray(products - self.block.unsubtracted[which].conj() * self.block.intercept.dot(residual))

    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        kernels.combine(kernels.columns_of(self.block.matrix), which, values, product)
        return np.asarray(product - self.block.intercept.times(self.block.unsubtracted[which] @ values))

    def _extract(self, which: np.ndarray, scales: np.ndarray) -> Columns:
        chosen = cast("csc_array", self.block.matrix)[:, which]
        filled = np.diff(chosen.indptr).astype(np.int32)
        values = (chosen.data * np.repeat(scales, filled)).astype(narrow_type(self.dtype))
        return SparseColumns(values, filled, chosen.indices)


class _ColumnScanner(Scanner):
    """The scanner of a dense, column-major block."""

    def _locate(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return an array whose rows are columns of A_p, their means, and where those in `which` are among them."""
        return read_only(self.block.matrix.T), self.block.means, which

    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        return passes.correlate(*self._locate(which), residual)

    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        passes.combine(*self._locate(which), values, product)
        return product

    def _extract(self, which: np.ndarray, scales: np.ndarray) -> Columns:
        columns = np.empty((len(which), self.block.rows), narrow_type(self.dtype))
        passes.extract(*self._locate(which), scales, columns)
        return DenseColumns(columns)


class _RowScanner(_ColumnScanner):
    """The scanner of a dense, row-major block.

    Picking columns from it costs about a pass, so those picked are kept: up to a third of the block.
    """

    def __init__(self, block: Block, dtype: np.dtype) -> None:
        super().__init__(block, dtype)
        self._kept = np.empty((block.columns // 3, block.rows), block.matrix.dtype)
        self._means = np.zeros(len(self._kept), block.dtype)
        self._slots, self._filled = np.full(block.columns, -1), 0

    def save(self) -> Saved:
        """Note the columns kept too: they decide by which loop a product is taken, and so how it rounds."""
        return super().save() | {"kept": np.flatnonzero(self._slots >= 0)}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        if "kept" in saved:  # an older checkpoint lacks it, as does one of column-major data
            self._slots[:], self._filled = -1, 0
            self._locate(np.array(saved["kept"], np.int64))

    def _not_kept(self, which: np.ndarray) -> np.ndarray:
        return np.asarray(which[self._slots[which] < 0])

    def _has_room(self, new: np.ndarray) -> bool:
        return self._filled + len(new) <= len(self._kept)

    def _locate(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, new = read_only(self.block.matrix), self._not_kept(which)
        if not self._has_room(new):
            passes.transpose(rows, which, columns := np.empty((len(which), self.block.rows), rows.dtype))
            return read_only(columns), self.block.means[which], np.arange(len(which))
        if len(new):
            room = slice(self._filled, self._filled + len(new))
            passes.transpose(rows, new, self._kept[room])
            self._slots[new], self._means[room] = np.arange(room.start, room.stop), self.block.means[new]
            self._filled = room.stop
        return read_only(self._kept), self._means, self._slots[which]

    def _correlate(self, which: np.ndarray, residual: np.ndarray) -> np.ndarray:
        new = self._not_kept(which)
        if self._has_room(new) and _COST_OF_PICKING * len(new) < self.block.columns:
            return super()._correlate(which, residual)
        self.gradient, self.slack[:] = self.block.adjoint(residual), 0
        return np.asarray(self.gradient[which])

    def _combine(self, which: np.ndarray, values: np.ndarray, product: np.ndarray) -> np.ndarray:
        if self._has_room(self._not_kept(which)):
            return super()._combine(which, values, product)
        x = np.zeros(self.block.columns, self.dtype)
        x[which] = values
        return self.block.apply(x)


def make_scanner(block: Block, dtype: np.dtype) -> Scanner:
    """Return the scanner that suits the block's layout. `dtype` is that of x and the residual."""
    if is_sparse(block.matrix):
        return _SparseScanner(block, dtype)
    return (_ColumnScanner if block.matrix.flags.f_contiguous else _RowScanner)(block, dtype)
