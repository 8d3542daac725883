"""Scales the rows of A x = b to about unit length. The solution is the same, and LP matrices become solvable."""

import numpy as np

from distspca.lasso.model.blocks import Matrix
from distspca.lasso.model.matrix_free import MatrixFree
from distspca.protocol import REAL, Broadcast, Node, Step, Summed, array

# A row is rounding noise if it is below these shares of the median row, and of the next longer one.
_NOISE, _SEPARATION = 1e-10, 1e-6
_EVEN, _EVEN_IF_ESTIMATED = 2, 8  # longest row over shortest; estimates for a million equal rows differ by about 4


class RowNorms(Summed, step=Step("setup.row-norms", "setup", "a block's share of the squared row norms", "P x 8N")):
    """The squared length of each row of A_p. Their sums over the processors are those of A."""

    norms: np.ndarray = array(REAL, "N")


_SCALES = Step("setup.row-scales", "setup", "a factor for each row, unless they are even", "P x 8N or 0")


class RowScales(Broadcast, step=_SCALES):
    """The factor by which to multiply each row, or nothing if the rows are even as they are."""

    scales: np.ndarray = array(REAL, "N", when="uneven")


async def scale_block(node: Node, matrix: "Matrix | MatrixFree") -> "Matrix | MatrixFree":
    """Report this processor's row norms, and return its block (N, K_p) with the rows scaled as the centre says.

    The factors are powers of two, so nothing is rounded.
    """
    with np.errstate(all="ignore"):
        if isinstance(matrix, MatrixFree):
            norms = matrix.share_of_row_norms()
        elif not isinstance(matrix, np.ndarray):
            norms = np.asarray(abs(matrix.astype(np.result_type(matrix.dtype, float))).power(2).sum(axis=1))
        else:
            parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
            norms = np.sum([np.einsum("ij,ij->i", part, part, dtype=float, casting="unsafe") for part in parts], axis=0)
    await node.reply(RowNorms(norms))
    answer = await node.expect(RowScales)
    if answer is None or not answer.scales.size:
        return matrix
    if isinstance(matrix, MatrixFree):
        return matrix.with_rows_scaled(answer.scales)
    scales = answer.scales[:, None]
    return np.multiply(matrix, scales, order="F") if isinstance(matrix, np.ndarray) else matrix.multiply(scales)


async def choose_scales(node: Node, are_estimates: bool) -> tuple[np.ndarray, np.ndarray]:
    """Choose and broadcast a factor for each row. Return those (N,), and the rows that are only rounding noise.

    Entries that are not finite are left for the blocks to report.
    """
    lengths = np.sqrt((await node.sum(RowNorms)).norms)
    usable = np.isfinite(lengths) & (lengths > 0)
    is_noise = usable & (lengths <= _longest_noise(lengths[usable]))
    usable &= ~is_noise
    spread = _EVEN_IF_ESTIMATED if are_estimates else _EVEN
    is_even = not usable.any() or lengths[usable].max() <= spread * lengths[usable].min()
    scales = np.ones(len(lengths))
    if not is_even:
        scales[usable] = 2.0 ** -np.round(np.log2(lengths[usable]))
        scales[is_noise] = np.sort(scales[usable])[usable.sum() // 2]
    node.broadcast(RowScales(np.zeros(0) if is_even else scales))
    return scales, np.flatnonzero(is_noise)


def _longest_noise(lengths: np.ndarray) -> float:
    """Return the length of the longest row that is only rounding noise, or 0 if there is none.

    Such rows, like the imaginary part of a real row, stand far apart below the median row.
    """
    ordered = np.sort(lengths)
    if len(ordered) < 2:
        return 0.0
    shorter, longer = ordered[:-1], ordered[1:]
    stands_apart = (shorter < _NOISE * ordered[len(ordered) // 2]) & (shorter < _SEPARATION * longer)
    return float(shorter[stands_apart].max(initial=0))
