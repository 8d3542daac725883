"""A local processor's view of its block: the gradient where it can matter, and chosen columns in single precision."""

import numpy as np

from distspca.core.vectors import inner
from distspca.lasso import kernels
from distspca.lasso.blocks import Block, is_sparse
from distspca.lasso.kernels import read_only
from distspca.lasso.working_set import passes
from distspca.net.payloads import join


def narrow_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.complex64 if dtype.kind == "c" else np.float32)


class Scanner:
    """Keeps the gradient to within `slack`, and exactly wherever x is nonzero or the threshold is within reach.

    When the residual moves, an entry moves by at most its column's norm times that distance; a one-byte sketch of the
    block narrows this a hundredfold for an eighth of a pass. Both are bounds, so the certificate stays exact.
    """

    STATE = ("gradient", "slack", "residual", "norms", "is_known", "in_use")

    def __init__(self, block: Block, dtype: np.dtype) -> None:
        self.block = block
        self.is_sparse = is_sparse(block.matrix)
        self.by_rows = not self.is_sparse and not block.matrix.flags.f_contiguous
        self.data = read_only(block.matrix) if self.by_rows else kernels.columns_of(block.matrix)
        self.gradient = np.zeros(block.columns, dtype)
        self.slack, self.norms = np.zeros((2, block.columns))
        self.residual: np.ndarray | None = None
        self.is_known = np.zeros(block.columns, bool)  # to the centre, which wants their gradient every time
        self.in_use = np.zeros(block.columns, bool)
        self._sketch: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
        self._is_surveyed = False

    def scan(self, residual: np.ndarray, thresholds: np.ndarray | float) -> None:
        if not self._is_surveyed:
            gradient = self._survey(residual)
            if self.residual is None:  # else a checkpoint has brought the gradient, and only the sketch was missing
                self.residual, self.gradient = residual, gradient
        assert self.residual is not None
        shift, self.residual = residual - self.residual, residual
        slack = self.slack + np.sqrt(self.norms * inner(shift, shift))
        if self._sketch is not None and shift.any() and np.mean(abs(self.gradient) + slack >= thresholds) > 0.3:
            slack = self.slack + self._follow_in_sketch(shift)
        self.slack = slack
        which = np.flatnonzero((self.in_use | (abs(self.gradient) + slack >= thresholds)) & (slack > 0))
        if self.by_rows and len(which):
            self.gradient, self.slack[:] = self.block.correlate(residual), 0
        elif self.is_sparse:
            kernels.correlate(self.data, which, residual, self.gradient)
            self.gradient[which] -= self.block.means[which].conj() * residual.sum()
        elif not self.by_rows:
            passes.correlate(self.data, self.block.means, which, residual, self.gradient)
        self.slack[which] = 0

    def multiply(self, which: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A_p x for an x that is zero elsewhere."""
        self.in_use[:] = False
        self.is_known[which] = self.in_use[which] = True
        product = np.zeros(self.block.rows, values.dtype)
        if self.is_sparse:
            kernels.combine(self.data, which, values, product)
            return product - self.block.means[which] @ values
        combine = passes.combine_from_rows if self.by_rows else passes.combine
        combine(self.data, self.block.means, which, values, product)
        return product

    def extract(self, which: np.ndarray) -> np.ndarray:
        """These columns at unit length, so that single precision neither overflows nor underflows."""
        self.is_known[which] = True
        scales, narrow = 1 / np.sqrt(self.norms[which]), narrow_type(self.gradient.dtype)
        if self.is_sparse:
            chosen = self.block.matrix[:, which]
            filled = np.diff(chosen.indptr).astype(np.int32)
            values = (chosen.data * np.repeat(scales, filled)).astype(narrow)
            return join(values, filled, chosen.indices.astype(np.int32))
        columns = np.empty((len(which), self.block.rows), narrow)
        extract = passes.extract_from_rows if self.by_rows else passes.extract
        extract(self.data, self.block.means, which, scales, columns)
        return columns.reshape(-1)

    def _survey(self, residual: np.ndarray) -> np.ndarray:
        block, self._is_surveyed = self.block, True
        if self.is_sparse or self.by_rows or residual.dtype.kind == "c":
            self.norms = block.norms
            return block.correlate(residual)
        gradient, units, errors = np.empty((3, block.columns))
        self._sketch = np.empty(self.data.shape, np.int8), units, errors
        passes.survey(self.data, block.means, residual, gradient, self.norms, self._sketch)
        block.vet_norms(self.norms)
        return gradient

    def _follow_in_sketch(self, shift: np.ndarray) -> np.ndarray:
        """Move the gradient by the sketch's estimate, and return how wrong that can be."""
        assert self._sketch is not None
        codes, units, errors = self._sketch
        quantum = abs(shift).max() / 4096
        rounded, estimate = np.rint(shift / quantum), np.empty(len(codes))
        passes.correlate_codes(codes, rounded.astype(np.int16), estimate)
        self.gradient += quantum * units * estimate
        lost = np.linalg.norm(shift - quantum * rounded)
        return errors * np.linalg.norm(shift) + (np.sqrt(self.norms) + errors) * lost
