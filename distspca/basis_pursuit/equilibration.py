"""Scales the rows of A x = b to about unit length. The solution is the same, and LP matrices become solvable."""

from typing import Any

import numpy as np

from distspca.lasso.blocks import is_sparse
from distspca.lasso.problem import Problem
from distspca.net.link import Link
from distspca.net.protocol import Step


def steps(centre_speaks_next: bool) -> list[Step]:
    """The factors share a round with the method's first message, if that comes from the centre too."""
    scales = "a factor for each row, unless they are even"
    return [
        Step("setup.row-norms", "setup", "a block's share of the squared row norms", "P x 8N"),
        Step("setup.row-scales", "setup", scales, "P x 8N or 0", own_round=not centre_speaks_next),
    ]


async def scale_block(link: Link, matrix: Any) -> Any:
    """A local processor's part. The factors are powers of two, so nothing is rounded."""
    with np.errstate(all="ignore"):
        if is_sparse(matrix):
            norms = np.asarray(abs(matrix.astype(np.result_type(matrix.dtype, float))).power(2).sum(axis=1))
        else:
            parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
            norms = np.sum([np.einsum("ij,ij->i", part, part, dtype=float, casting="unsafe") for part in parts], axis=0)
    link.send(link.lead, "setup.row-norms", norms)
    scales = await link.receive(link.lead, "setup.row-scales")
    if not len(scales):
        return matrix
    return matrix.multiply(scales[:, None]) if is_sparse(matrix) else np.multiply(matrix, scales[:, None], order="F")


async def choose_scales(link: Link, problem: Problem) -> np.ndarray:
    """The central processor's part. Entries that are not finite are left for the blocks to report."""
    norms = await link.total(problem.processors, "setup.row-norms")
    usable = np.isfinite(norms) & (norms > 0)
    is_even = not usable.any() or norms[usable].max() <= 4 * norms[usable].min()
    scales = np.ones(len(norms))
    if not is_even:
        scales[usable] = 2.0 ** -np.round(np.log2(norms[usable]) / 2)
    link.broadcast(problem.processors, "setup.row-scales", () if is_even else scales)
    return scales
