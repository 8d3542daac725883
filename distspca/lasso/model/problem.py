"""The data of a sparse recovery problem, as one rank sees it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError
from distspca.lasso.model.blocks import Block, Matrix, is_sparse, make_block
from distspca.net.state import Saved
from distspca.net.world import World

if TYPE_CHECKING:
    from scipy.sparse import csc_array


class SparseMatrix(Protocol):
    """Any of SciPy's."""

    def tocsc(self) -> Matrix: ...


MatrixLike: TypeAlias = ArrayLike | SparseMatrix


@dataclass(frozen=True)
class Problem:
    """Processor p has columns `edges[p]` to `edges[p + 1]`. `matrices` holds the blocks on this rank only.

    `target` is b, on the ranks that have a use for it. `offset_ratio` is the largest squared column norm over that of
    the column centred, where the stopping test has a use for it.
    """

    rows: int
    edges: list[int]
    matrices: dict[int, Matrix]
    target: np.ndarray | None
    is_complex: bool = False
    is_sparse: bool = False
    offset_ratio: float = 1.0

    @property
    def columns(self) -> int:
        return self.edges[-1]

    @property
    def processors(self) -> range:
        return range(len(self.edges) - 1)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(complex if self.is_complex else float)

    @cached_property
    def parts(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.edges)]

    def block(self, processor: int, centred: bool) -> Block:
        """A_p, on the rank that holds it."""
        return make_block(self.matrices[processor], self.edges[processor], centred)

    def centred_target(self, centred: bool) -> tuple[np.ndarray, complex]:
        """b, less its mean if `centred`, and what was taken from it."""
        assert self.target is not None
        b = self.target.astype(self.dtype)
        if not centred:
            return b, 0.0
        mean = self.target.mean()
        b -= mean
        return b - b.mean() if np.ptp(self.target) else np.zeros_like(b), mean  # a constant b would leave rounding

    def embed(self, processor: int, part: np.ndarray) -> np.ndarray:
        """A whole x that is zero outside this processor's part."""
        x = np.zeros(self.columns, self.dtype)
        x[self.parts[processor]] = part
        return x

    def describe(self) -> Saved:
        return {
            "rows": self.rows,
            "cols": self.columns,
            "processors": len(self.processors),
            "sparse": self.is_sparse,
            "complex": self.is_complex,
        }


def split_columns(columns: int, processors: int) -> list[int]:
    """Edges of blocks that differ by at most one column, the larger ones first."""
    if checks.count("processors", processors) > columns:
        raise InputError(f"there are more processors ({processors}) than columns ({columns}); use at most {columns}")
    size, larger = divmod(columns, processors)
    return [p * size + min(p, larger) for p in range(processors + 1)]


def as_matrix(given: MatrixLike) -> Matrix:
    matrix = cast(Matrix, given) if is_sparse(given) else checks.numeric("A", given)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"A must be a matrix with at least one row and column, but has shape {matrix.shape}")
    return matrix if isinstance(matrix, np.ndarray) else matrix.tocsc()


def as_target(target: MatrixLike, rows: int) -> np.ndarray:
    return checks.vector("b", cast("csc_array", target).toarray() if is_sparse(target) else target, rows, "rows in A")


def from_arrays(A: MatrixLike, b: ArrayLike, processors: int) -> Problem:
    """Split a whole matrix among processors in this process. Dense blocks are views."""
    matrix = as_matrix(A)
    target = as_target(b, matrix.shape[0])
    edges = split_columns(matrix.shape[1], processors)
    blocks = [matrix] if processors == 1 else [matrix[:, start:stop] for start, stop in pairwise(edges)]
    is_complex = "c" in (matrix.dtype.kind, target.dtype.kind)
    return Problem(len(target), edges, dict(enumerate(blocks)), target, is_complex, is_sparse(matrix))


def from_ranks(world: World, A_p: MatrixLike | None, b: ArrayLike | None, has_centre: bool) -> Problem:
    """Each rank brings its own block. With a central processor, the last rank is that, and brings b and no block."""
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
        block = None if A_p is None else as_matrix(A_p)
    own = None if block is None else (*block.shape, block.dtype.kind == "c", is_sparse(block))
    heights, widths, complexes, sparses = zip(*filter(None, world.allgather(own)))
    with world.together():
        if len(set(heights)) > 1:
            raise InputError(f"the blocks must have the same number of rows, but have {', '.join(map(str, heights))}")
        if len(set(sparses)) > 1:
            raise InputError("the blocks must be all dense or all sparse")
        target = None if b is None else as_target(b, heights[0])
    is_complex = any(complexes) or any(world.allgather(target is not None and target.dtype.kind == "c"))
    matrices = {} if block is None else {world.rank: block}
    return Problem(heights[0], [0, *np.cumsum(widths).tolist()], matrices, target, is_complex, sparses[0])
