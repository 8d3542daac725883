"""One local processor's columns A_p, and the products with them. All arithmetic is in double precision."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from distspca.core.checks import not_finite
from distspca.errors import InputError
from distspca.lasso.model.centring import CONSTANT, ONES, Intercept
from distspca.lasso.model.operator import Operator

if TYPE_CHECKING:
    from scipy.sparse import csc_array

Matrix: TypeAlias = "np.ndarray | csc_array"

_PANEL_ENTRIES = 1 << 16  # fits the second-level cache once widened
_FAR = 1e4  # squared mean over variance, beyond which subtracting the mean after a product loses too many digits
_EPS = float(np.finfo(float).eps)


def is_sparse(matrix: object) -> bool:
    """Return whether it is one of SciPy's sparse matrices, without the cost of importing SciPy."""
    return hasattr(matrix, "tocsc")


def _dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


class Block(Operator):
    """A stored A_p (N, K_p). If `centred` it acts as though its column means were removed, and stays as it is."""

    matrix: Matrix
    intercept: Intercept = ONES
    # Set if one BLAS call will do, which matters when thousands of small blocks share a process.
    _multiply: "Callable[[Matrix, Matrix], np.ndarray] | None" = None

    def __init__(self, first_column: int, centred: bool) -> None:
        self.first_column = first_column
        self.rows, self.columns = self.matrix.shape
        self.dtype = np.result_type(self.matrix.dtype, float)
        self.centred = centred

    @cached_property
    def means(self) -> np.ndarray:
        if not self.centred:
            return np.zeros(self.columns, self.dtype)
        with np.errstate(all="ignore"):
            if self.intercept.roots is not None:
                return np.asarray(self.intercept.roots @ self.matrix / self.rows)
            return np.asarray(np.asarray(self.matrix.sum(axis=0, dtype=self.dtype)).reshape(-1) / self.rows)

    @cached_property
    def unsubtracted(self) -> np.ndarray:
        """The part (K_p,) of the means that `matrix` still holds."""
        return self.means

    @cached_property
    def norms(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.vet_norms(self._squared_norms())

    def vet_norms(self, norms: np.ndarray) -> np.ndarray:
        """Check the squared column norms (K_p,), and return them with those of constant columns set to zero.

        Any NaN or infinity in the block shows in its norms, so checking the input costs no extra pass.
        """
        for column in np.flatnonzero(~np.isfinite(norms))[:1].tolist():
            entries = self._entries(column)
            for row in np.flatnonzero(~np.isfinite(entries))[:1].tolist():
                raise not_finite("A", (row, self.first_column + column), entries[row])
            raise InputError(f"column {self.first_column + column} of A is too large to square; rescale the data")
        if self.centred:
            norms[self._constant_columns(norms)] = 0
        return norms

    def _constant_columns(self, norms: np.ndarray) -> np.ndarray:
        """Return a mask (K_p,) of the columns of which centring leaves only rounding.

        The rounding of a mean grows with the rows, so in case of doubt a second pass decides.
        """
        sizes = self.rows * abs(self.means) ** 2
        is_constant = norms <= CONSTANT**2 * sizes
        for k in np.flatnonzero(~is_constant & (norms <= (self.rows * _EPS) ** 2 * sizes)).tolist():
            is_constant[k] = self._spread(k) <= CONSTANT**2 * sizes[k]
        return np.asarray(is_constant)

    def _spread(self, column: int) -> float:
        """Return a column's squared norm after centring it a second time."""
        return float(np.linalg.norm(self.intercept.centred(self.column(column))) ** 2)

    def far_columns(self) -> np.ndarray:
        """Return a mask (K_p,) of the columns so far from zero, like Unix times, that they must be centred first."""
        return np.asarray((self.norms > 0) & (self.rows * abs(self.means) ** 2 > _FAR * self.norms))

    def for_sweeps(self) -> tuple[Matrix, np.ndarray]:
        """Return a matrix (N, K_p), and the column means (K_p,) that a compiled loop must still subtract from it."""
        return self.matrix, self.unsubtracted

    def adjoint(self, residual: np.ndarray) -> np.ndarray:
        if (multiply := self._multiply) is not None and residual.dtype is self.dtype:
            return multiply(residual, self.matrix)
        if residual.dtype.kind == "c" and self.dtype.kind != "c":
            return np.asarray(self.adjoint(residual.real.copy()) + 1j * self.adjoint(residual.imag.copy()))
        return self._combine_rows(residual.conj()).conj()

    def apply(self, x: np.ndarray) -> np.ndarray:
        if (multiply := self._multiply) is not None and x.dtype is self.dtype:
            return multiply(self.matrix, x)
        if x.dtype.kind == "c" and self.dtype.kind != "c":
            return np.asarray(self.apply(x.real.copy()) + 1j * self.apply(x.imag.copy()))
        return self._combine_columns(x)

    def column(self, number: int) -> np.ndarray:
        """Return one column (N,), centred if the block is."""
        return np.asarray(self._entries(number) - self.intercept.times(self.unsubtracted[number]))

    def outer_gram(self) -> np.ndarray:
        """Return A_p A_p^H (N, N). Means that are small are left in, for the caller to remove."""
        wide = self.for_sweeps()[0].astype(self.dtype, copy=False)
        gram = wide @ (wide.conj().T if self.dtype.kind == "c" else wide.T)
        return _dense(gram)

    def _entries(self, column: int) -> np.ndarray:
        """Return one column (N,) as it is stored."""
        entries = self.matrix[:, [column]]
        return _dense(entries).reshape(-1).astype(self.dtype)

    def _combine_rows(self, weights: np.ndarray) -> np.ndarray:
        """Return weights^T A_p: (N,) to (K_p,)."""
        combined: np.ndarray = weights @ self.matrix
        return combined - self.unsubtracted * self.intercept.dot(weights) if self.centred else combined

    def _combine_columns(self, weights: np.ndarray) -> np.ndarray:
        """Return A_p weights: (K_p,) to (N,)."""
        combined: np.ndarray = self.matrix @ weights
        return combined - self.intercept.times(self.unsubtracted @ weights) if self.centred else combined

    @abstractmethod
    def _squared_norms(self) -> np.ndarray:
        """Return the squared column norms (K_p,), unchecked."""


class DenseBlock(Block):
    """A block that is a NumPy array. It is copied only if BLAS cannot use its type or its layout."""

    def __init__(self, matrix: np.ndarray, first_column: int, centred: bool, intercept: Intercept) -> None:
        self.intercept = intercept
        usable = matrix.dtype.char in "fdFD" and matrix.dtype.isnative and matrix.flags.aligned
        if not usable or matrix.itemsize not in matrix.strides or min(matrix.strides) <= 0:
            dtype = matrix.dtype.char if matrix.dtype.char in "fF" else complex if matrix.dtype.kind == "c" else float
            matrix = np.array(matrix, dtype, order="F")
        self.matrix = matrix
        super().__init__(first_column, centred)
        if matrix.dtype == float and not centred:
            self._multiply = np.ndarray.dot if matrix.flags.forc else np.matmul  # `dot` is quicker, but copies a slice

    @cached_property
    def _by_panels(self) -> bool:
        """Whether products go a panel at a time: to widen single precision, or to subtract large means first."""
        if self.matrix.dtype != self.dtype:
            return True
        return self.centred and bool(self.far_columns().any())

    def for_sweeps(self) -> tuple[Matrix, np.ndarray]:
        if self.centred and self.far_columns().any():
            return np.subtract(self.matrix, self.means, order="F"), np.zeros_like(self.means)
        return super().for_sweeps()

    def _panels(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Yield the block in pieces, centred and in double precision, each with its rows and its columns."""
        by_columns = self.matrix.strides[0] == self.matrix.itemsize
        length, across = (self.columns, self.rows) if by_columns else (self.rows, self.columns)
        width = max(1, _PANEL_ENTRIES // across)
        for start in range(0, length, width):
            part = slice(start, start + width)
            rows, columns = (slice(None), part) if by_columns else (part, slice(None))
            panel = self.matrix[rows, columns].astype(self.dtype)
            if self.centred:
                roots = self.intercept.roots
                panel -= self.means[columns] if roots is None else np.outer(roots[rows], self.means[columns])
            yield rows, columns, panel

    def _combine_rows(self, weights: np.ndarray) -> np.ndarray:
        if not self._by_panels:
            return super()._combine_rows(weights)
        combined = np.zeros(self.columns, self.dtype)
        for rows, columns, panel in self._panels():
            combined[columns] += weights[rows] @ panel
        return combined

    def _combine_columns(self, weights: np.ndarray) -> np.ndarray:
        if not self._by_panels:
            return super()._combine_columns(weights)
        combined = np.zeros(self.rows, self.dtype)
        for rows, columns, panel in self._panels():
            combined[rows] += panel @ weights[columns]
        return combined

    def _squared_norms(self) -> np.ndarray:
        if self.matrix.dtype == float and not self.centred:
            return np.asarray(np.einsum("ij,ij->j", self.matrix, self.matrix))
        norms = np.zeros(self.columns)
        for _, columns, panel in self._panels():
            norms[columns] += np.einsum("ij,ij->j", panel.conj(), panel).real
        return norms


class SparseBlock(Block):
    """A block that is a SciPy sparse matrix, held by columns. Centring does not fill it in."""

    matrix: "csc_array"

    def __init__(self, matrix: "csc_array", first_column: int, centred: bool, intercept: Intercept) -> None:
        from scipy.sparse import csc_array

        self.intercept = intercept
        self.matrix = csc_array(matrix, dtype=complex if matrix.dtype.kind == "c" else float)
        if not self.matrix.has_canonical_format:
            self.matrix = self.matrix.copy()
            self.matrix.sum_duplicates()
        super().__init__(first_column, centred)
        if centred and (far := np.flatnonzero(self.far_columns())).size:
            self._centre_in_a_copy(far)

    def _centre_in_a_copy(self, far: np.ndarray) -> None:
        """Subtract the means of the columns `far`. Such a column is all but full, so next to nothing fills in."""
        from scipy.sparse import csc_array

        u = np.ones(self.rows) if self.intercept.roots is None else self.intercept.roots
        rows, columns = np.tile(np.flatnonzero(u), len(far)), np.repeat(far, np.count_nonzero(u))
        self.matrix = self.matrix - csc_array((u[rows] * self.means[columns], (rows, columns)), shape=self.matrix.shape)
        self.unsubtracted = self.means.copy()
        self.unsubtracted[far] = 0

    def _squared_norms(self) -> np.ndarray:
        filled = np.diff(self.matrix.indptr)
        owner = np.repeat(np.arange(self.columns), filled)
        if self.intercept.roots is not None:
            return self._weighted_norms(self.intercept.roots, owner)
        entries = self.matrix.data - self.means[owner] if self.centred else self.matrix.data
        return np.asarray(
            np.bincount(owner, abs(entries) ** 2, self.columns) + (self.rows - filled) * abs(self.means) ** 2
        )

    def _weighted_norms(self, roots: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """Return the squared norms (K_p,) after centring with sample weights. `owner` is each entry's column."""
        u = roots[self.matrix.indices]
        unfilled = self.rows - np.bincount(owner, u**2, self.columns)  # the weight of the rows without an entry
        norms = np.bincount(owner, abs(self.matrix.data - u * self.means[owner]) ** 2, self.columns)
        norms = norms + unfilled * abs(self.means) ** 2
        for k in np.flatnonzero(_FAR * unfilled < self.rows).tolist():  # there `unfilled` has lost its digits
            norms[k] = np.linalg.norm(self._entries(k) - roots * self.means[k]) ** 2
        return np.asarray(norms)


def make_block(matrix: Matrix, first_column: int, centred: bool, intercept: Intercept = ONES) -> Block:
    """Return the kind of block that suits this matrix (N, K_p), whose columns are A's from `first_column` on."""
    if is_sparse(matrix):
        return SparseBlock(matrix, first_column, centred, intercept)
    return DenseBlock(matrix, first_column, centred, intercept)


def offset_ratio(block: Block) -> float:
    """Return the largest ratio of a column's squared norm before centring to that after, in a centred block.

    Constant columns do not count.
    """
    varies = block.norms > 0
    return 1 + float((block.rows * abs(block.means[varies]) ** 2 / block.norms[varies]).max(initial=0))
