"""The data of a sparse recovery problem, as one rank sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.core.refusals import refuse
from distspca.errors import InputError
from distspca.lasso.model.blocks import Block, Matrix, is_sparse, make_block
from distspca.lasso.model.centring import ONES, Intercept
from distspca.lasso.model.matrix_free import MatrixFree, MatrixFreeBlock, Source
from distspca.lasso.model.products import DOUBLE, LinearOperator, Products
from distspca.lasso.refusals import COLUMN_NORMS, Request
from distspca.net.runtime.world import World
from distspca.net.state import Saved

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class SparseMatrix(Protocol):
    """Any of SciPy's sparse matrices and arrays."""

    def tocsc(self) -> Matrix: ...


MatrixLike: TypeAlias = ArrayLike | SparseMatrix
Operators: TypeAlias = LinearOperator | Sequence[LinearOperator]


@dataclass(frozen=True)
class Problem:
    """The sizes of A x = b, and this rank's part of the data.

    Processor p has columns `edges[p]` to `edges[p + 1]`. `matrices` holds the blocks on this rank only. `target` is b,
    on the ranks that have a use for it. `offset_ratio` is the largest squared column norm over that of the column
    centred, where the stopping test has a use for it. `intercept` is the direction of an offset. Only a sparse A can be
    solved with one other than ones; a dense one must come centred.
    """

    rows: int
    edges: list[int]
    matrices: Mapping[int, "Matrix | MatrixFree"]
    target: np.ndarray | None
    is_complex: bool = False
    is_sparse: bool = False
    offset_ratio: float = 1.0
    is_matrix_free: bool = False
    intercept: Intercept = ONES
    eps: float = DOUBLE  # of the products with A; only an operator's can be coarser

    @property
    def columns(self) -> int:
        return self.edges[-1]

    @property
    def processors(self) -> range:
        return range(len(self.edges) - 1)

    @property
    def dtype(self) -> np.dtype:
        """The type of x and of the residual."""
        return np.dtype(complex if self.is_complex else float)

    @property
    def is_coarse(self) -> bool:
        """Whether products with A are less precise than float64."""
        return self.eps > DOUBLE

    @cached_property
    def parts(self) -> list[slice]:
        """The columns of each processor."""
        return [slice(start, stop) for start, stop in pairwise(self.edges)]

    def block(self, processor: int, centred: bool) -> Block:
        """Return A_p, on the rank that holds it."""
        held = self.matrices[processor]
        if isinstance(held, MatrixFree):
            return MatrixFreeBlock(held, self.edges[processor], centred)
        return make_block(held, self.edges[processor], centred, self.intercept if centred else ONES)

    def centred_target(self, centred: bool) -> tuple[np.ndarray, complex]:
        """Return b (N,), less its mean if `centred`, and the mean that was taken from it."""
        assert self.target is not None
        b = self.target.astype(self.dtype)
        if not centred:
            return b, 0.0
        if self.intercept.roots is not None:
            return self.intercept.centred(b), self.intercept.dot(b) / self.rows
        mean = self.target.mean()
        b -= mean
        return b - b.mean() if np.ptp(self.target) else np.zeros_like(b), mean  # a constant b would leave rounding

    def embed(self, processor: int, part: np.ndarray) -> np.ndarray:
        """Return a whole x (K,) that is zero outside this processor's `part` (K_p,)."""
        x = np.zeros(self.columns, self.dtype)
        x[self.parts[processor]] = part
        return x

    def describe(self) -> Saved:
        """Return the problem's sizes and kind, as a result's parameters record them."""
        return {
            "rows": self.rows,
            "cols": self.columns,
            "processors": len(self.processors),
            "sparse": self.is_sparse,
            "complex": self.is_complex,
        } | ({"matrix_free": True} if self.is_matrix_free else {})


def split_columns(columns: int, processors: int) -> list[int]:
    """Return the P + 1 edges of blocks that differ by at most one column, the larger ones first."""
    if checks.count("processors", processors) > columns:
        raise InputError(f"there are more processors ({processors}) than columns ({columns}); use at most {columns}")
    size, larger = divmod(columns, processors)
    return [p * size + min(p, larger) for p in range(processors + 1)]


def as_matrix(given: MatrixLike) -> Matrix:
    """Return the user's A as an array or a CSC matrix, or raise InputError if it is no matrix."""
    matrix = cast(Matrix, given) if is_sparse(given) else checks.numeric("A", given)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"A must be a matrix with at least one row and column, but has shape {matrix.shape}")
    checks.fits_in_memory(f"an x for the {matrix.shape[1]:,} columns of A", 8 * matrix.shape[1])
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsc()


def as_target(target: MatrixLike, rows: int) -> np.ndarray:
    """Return the user's b as a finite, dense vector (N,), or raise InputError."""
    return checks.vector("b", cast("csc_array", target).toarray() if is_sparse(target) else target, rows, "rows in A")


def is_matrix_free(A: object) -> bool:
    """Return whether A is a linear operator, or a list that has one."""
    # Not isinstance: PyLops's operators are not SciPy's, and a dense run should not import either.
    return any(hasattr(each, "matvec") for each in A) if isinstance(A, list | tuple) else hasattr(A, "matvec")


def from_arrays(
    A: MatrixLike | Operators, b: ArrayLike, processors: int, column_norms: ArrayLike | None = None
) -> Problem:
    """Split a whole matrix among processors in this process. Dense blocks are views."""
    if not isinstance(A, np.ndarray) and is_matrix_free(A):
        return _from_operators(cast(Operators, A), b, processors, column_norms)
    refuse([COLUMN_NORMS], Request(has_column_norms=column_norms is not None, is_matrix_free=False))
    matrix = as_matrix(cast(MatrixLike, A))
    target = as_target(b, matrix.shape[0])
    edges = split_columns(matrix.shape[1], processors)
    blocks = [matrix] if processors == 1 else [matrix[:, start:stop] for start, stop in pairwise(edges)]
    is_complex = "c" in (matrix.dtype.kind, target.dtype.kind)
    return Problem(len(target), edges, dict(enumerate(blocks)), target, is_complex, is_sparse(matrix))


def _from_operators(A: Operators, b: ArrayLike, processors: int, column_norms: ArrayLike | None) -> Problem:
    """Split one operator among processors in this process, or give each one from a list."""
    if isinstance(A, list | tuple):
        if not all(hasattr(each, "matvec") for each in A):
            raise InputError("a list of blocks must hold operators only; wrap a matrix in SciPy's aslinearoperator")
        if processors not in (1, len(A)):
            raise InputError(f"A lists {len(A)} operators, one for each processor, but processors is {processors}")
        operators = [Products(each, f"A[{p}]") for p, each in enumerate(A)]
        _check_heights([each.rows for each in operators])
        edges = [0, *np.cumsum([each.columns for each in operators]).tolist()]
        given = _squared(column_norms, edges[-1])
        blocks = [_whole(each, start, given) for each, start in zip(operators, edges)]
    else:
        operators = [Products(cast(LinearOperator, A), "A")]
        edges = split_columns(operators[0].columns, processors)
        source = Source(operators[0], 0, _squared(column_norms, edges[-1]))
        blocks = [MatrixFree(source, slice(*ends)) for ends in pairwise(edges)]
    target = as_target(b, operators[0].rows)
    is_complex = target.dtype.kind == "c" or any(each.dtype.kind == "c" for each in operators)
    return Problem(len(target), edges, dict(enumerate(blocks)), target, is_complex, is_matrix_free=True)


def _whole(A_p: Products, start: int, squared_norms: np.ndarray | None) -> MatrixFree:
    """Return a block that is all of one operator. `squared_norms` (K,) are those of the whole A."""
    own = None if squared_norms is None else squared_norms[start : start + A_p.columns]
    return MatrixFree(Source(A_p, start, own), slice(0, A_p.columns))


def _squared(column_norms: ArrayLike | None, columns: int) -> np.ndarray | None:
    return None if column_norms is None else checks.one_each("column_norms", column_norms, columns, "columns in A") ** 2


def _check_heights(heights: Sequence[int]) -> None:
    if len(set(heights)) > 1:
        raise InputError(f"the blocks must have the same number of rows, but have {', '.join(map(str, heights))}")


def from_ranks(
    world: World,
    A_p: MatrixLike | LinearOperator | None,
    b: ArrayLike | None,
    has_centre: bool,
    column_norms: ArrayLike | None = None,
) -> Problem:
    """Return this rank's part of a problem to which each rank brings its own block. Every rank calls this.

    With a central processor, the last rank is that, and brings b and no block.
    """
    is_centre = has_centre and world.leads and world.size > 1
    with world.together():
        if is_centre != (A_p is None):
            raise InputError(
                "the last rank is the central processor and holds no columns: pass None as its block"
                if is_centre
                else f"rank {world.rank} is a local processor and needs a block of columns"
            )
        if b is None and (world.leads or not has_centre):
            raise InputError(f"rank {world.rank} needs b")
        block: Matrix | Products | None = None
        if hasattr(A_p, "matvec"):
            block = Products(cast(LinearOperator, A_p), f"rank {world.rank}'s block")
        elif A_p is not None:
            block = as_matrix(A_p)
    own = None
    if block is not None:
        shape = (block.rows, block.columns) if isinstance(block, Products) else block.shape
        own = (*shape, block.dtype.kind == "c", is_sparse(block), isinstance(block, Products))
    heights, widths, complexes, sparses, frees = zip(*filter(None, world.allgather(own)))
    edges = [0, *np.cumsum(widths).tolist()]
    with world.together():
        _check_heights(heights)
        if len(set(frees)) > 1:
            raise InputError("if one block is an operator all must be; wrap a matrix in SciPy's aslinearoperator")
        if len(set(sparses)) > 1:
            raise InputError("the blocks must be all dense or all sparse")
        refuse([COLUMN_NORMS], Request(has_column_norms=column_norms is not None, is_matrix_free=frees[0]))
        given = _squared(column_norms, edges[-1])
        target = None if b is None else as_target(b, heights[0])
    is_complex = any(complexes) or any(world.allgather(target is not None and target.dtype.kind == "c"))
    held = _whole(block, edges[world.rank], given) if isinstance(block, Products) else block
    matrices = {} if held is None else {world.rank: held}
    return Problem(heights[0], edges, matrices, target, is_complex, sparses[0], is_matrix_free=frees[0])
