"""What one node of a user's own protocol is given of a LASSO."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from distspca.lasso.model.blocks import Block, is_sparse
from distspca.lasso.model.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import LinearOperator


@dataclass(frozen=True)
class LocalData:
    """One node's part of min |A x - b|^2 / 2 + mu |x|_1, where A has N rows and K columns.

    Attributes
    ----------
    A : array, sparse array or LinearOperator of shape (N, K_p), or None
        This processor's columns. A centre has none. A sparse block that is centred for an intercept is an operator.
        All three kinds offer `A @ x` and `A.T @ r`.
    norms : ndarray of shape (K_p,), or None
        The squared norms of those columns.
    b : ndarray of shape (N,), or None
        As in our own methods, only the centre has it, or on a graph with no centre, every node.
    mu : float
        The weight of the penalty.
    shape : tuple
        (N, K).
    parts : list of slices
        The columns of each processor.
    """

    A: "np.ndarray | csc_array | LinearOperator | None"
    norms: np.ndarray | None
    b: np.ndarray | None
    mu: float
    shape: tuple[int, int]
    parts: list[slice]

    @classmethod
    def of(cls, problem: Problem, processor: int | None, b: np.ndarray | None, mu: float, centred: bool) -> "LocalData":
        """Return the data of a processor that this rank holds, or with None, of the centre."""
        own_b, shape = None if b is None else b.copy(), (problem.rows, problem.columns)
        if processor is None:
            return cls(None, None, own_b, mu, shape, problem.parts)
        block, matrix = problem.block(processor, centred), problem.matrices[processor]
        if centred:
            matrix = _as_operator(block, problem) if is_sparse(matrix) else np.asarray(matrix) - block.means
        return cls(matrix, block.norms, own_b, mu, shape, problem.parts)


def _as_operator(block: Block, problem: Problem) -> "LinearOperator":
    from scipy.sparse.linalg import LinearOperator

    shape = problem.rows, len(block.norms)
    return LinearOperator(
        shape, lambda x: block.apply(x.ravel()), lambda r: block.adjoint(r.ravel()), dtype=problem.dtype
    )
