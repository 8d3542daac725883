"""Scales the rows of A x = b to about unit length. The solution is the same, and LP matrices become solvable."""

from typing import Any

import numpy as np

from distspca.lasso.blocks import is_sparse
from distspca.lasso.problem import Problem
from distspca.net.link import Link
from distspca.net.protocol import Step

_NOISE, _SEPARATION = 1e-10, 1e-6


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


async def choose_scales(link: Link, problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The central processor's part: the factors, and the rows that are only rounding.

    Entries that are not finite are left for the blocks to report.
    """
    lengths = np.sqrt(await link.total(problem.processors, "setup.row-norms"))
    usable = np.isfinite(lengths) & (lengths > 0)
    is_noise = usable & (lengths <= _longest_noise(lengths[usable]))
    usable &= ~is_noise
    is_even = not usable.any() or lengths[usable].max() <= 2 * lengths[usable].min()
    scales = np.ones(len(lengths))
    if not is_even:
        scales[usable] = 2.0 ** -np.round(np.log2(lengths[usable]))
        scales[is_noise] = np.sort(scales[usable])[usable.sum() // 2]
    link.broadcast(problem.processors, "setup.row-scales", () if is_even else scales)
    return scales, np.flatnonzero(is_noise)


def _longest_noise(lengths: np.ndarray) -> float:
    """Rows of rounding errors, like the imaginary part of a real row, stand far apart below the median row."""
    ordered = np.sort(lengths)
    if len(ordered) < 2:
        return 0.0
    shorter, longer = ordered[:-1], ordered[1:]
    stands_apart = (shorter < _NOISE * ordered[len(ordered) // 2]) & (shorter < _SEPARATION * longer)
    return float(shorter[stands_apart].max(initial=0))
