"""Generalised waterfilling, batched over transmitters."""

from typing import NamedTuple

import numpy as np

from distspca.mimo.maths.budget import ALL, Selection, Sharing, private
from distspca.mimo.maths.lapack import eigh, eigvalsh

_MARGIN = 1e-10  # relative to the largest price that matters, the least eigenvalue that counts as positive


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def from_modes(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return vectors diag(values) vectors^H."""
    composed: np.ndarray = (vectors * values[..., None, :]) @ vectors.conj().swapaxes(-1, -2)
    return composed


def log_det_plus_identity(matrices: np.ndarray) -> np.ndarray:
    """Return log det(I + M), with its digits even where M is tiny."""
    log_dets: np.ndarray = np.add.reduce(np.log1p(eigvalsh(matrices)), -1)
    return log_dets


class Saturation(NamedTuple):
    """A rate's worth falls as it grows: w r becomes w r - curvature (r - rate)^2 / 2. Both are (users,)."""

    curvature: np.ndarray
    rate: np.ndarray


def waterfill(channels: np.ndarray, weights: np.ndarray, prices: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """Return the X that maximises w log det(I + G X G^H) - Re tr(B X) over X >= 0, tr X <= P.

    G is (batch, N, M) of any rank, w >= 0, and B is (batch, M, M), Hermitian and possibly indefinite.
    """
    return waterfill_together(channels[:, None], weights, prices[:, None], private(budgets))[:, 0]


def waterfill_together(
    channels: np.ndarray,
    weights: np.ndarray,
    prices: np.ndarray,
    sharing: Sharing,
    saturation: Saturation | None = None,
) -> np.ndarray:
    """Solve `waterfill` summed over the carriers of all users who share a budget, at one price on power.

    G is (users, carriers, N, M), w is (users,), and B and X are (users, carriers, M, M).
    """
    levels, basis = eigh(prices)
    if np.count_nonzero(weights) < len(weights):  # a rate that is worth nothing is a dead channel, at any weight
        channels = channels * (weights > 0)[:, None, None, None]
        stand_ins = np.maximum(abs(levels).max(axis=(1, 2)) * sharing.spread(sharing.budgets), 1e-100)
        weights = np.where(weights > 0, weights, stand_ins)
    turned = channels @ basis
    conjugate = turned.conj()
    highest = weights if saturation is None else weights + saturation.curvature * saturation.rate
    streams = channels.shape[1] * min(channels.shape[2:])

    def price_limits() -> tuple[np.ndarray, np.ndarray]:
        """Return two prices above which a budget is not spent. At low SNR the second is by far the smaller."""
        reach = sharing.total(highest) * streams / sharing.budgets
        return reach, np.minimum(reach, sharing.largest(highest * (abs(channels) ** 2).sum(axis=(1, 2, 3))))

    # The price on power starts where every B + price I has become positive definite. As a rule B clearly is.
    listed, shifted = levels.ravel().tolist(), levels
    largest_reach = sum(highest.tolist()) * streams / sharing.least_budget
    is_definite = bool(listed) and min(listed) > 2 * _MARGIN * max(largest_reach, *listed)
    if not is_definite:
        reach, ceilings = price_limits()
        largest_level = sharing.largest(abs(levels).max(axis=(1, 2)))
        margin = _MARGIN * np.maximum(np.maximum(ceilings, 1e-30 * reach), 1e-3 * largest_level)
        lowest = -sharing.largest(-levels[:, :, 0].min(axis=1))
        least, room = sharing.spread(lowest)[:, None, None], sharing.spread(margin)[:, None, None]
        shifted = np.where(least < room, levels - least + room, levels)

    def modes(costs: np.ndarray, rows: Selection) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the beams, their loads and each user's power, where B + price I has the eigenvalues `costs`."""
        steered = conjugate[rows].swapaxes(-1, -2) / costs[..., None]
        gains, outputs = eigh(turned[rows] @ steered)
        level = weights[rows] if saturation is None else _level(gains, highest[rows], saturation.curvature[rows])
        level = level.item() if len(level) == 1 else level[:, None, None]  # a number is quicker
        threshold = 1 / level
        gains = np.maximum(gains, threshold)
        beams, loads = steered @ outputs, (level * gains - 1.0) / (gains * gains)
        loads[gains == threshold] = 0.0
        squares = np.square(beams.view(beams.real.dtype))
        energies = squares[..., ::2] + squares[..., 1::2] if beams.dtype.kind == "c" else squares
        return beams, loads, np.add.reduce(loads * np.add.reduce(energies, 2), (1, 2))

    def spending(price: np.ndarray, rows: Selection) -> np.ndarray:
        rows = ALL if len(price) == len(weights) else rows
        return modes(shifted[rows] + price[:, None, None], rows)[2]

    beams, loads, spent = modes(shifted, ALL)
    at_zero = sharing.total(spent)
    if np.count_nonzero(at_zero > sharing.budgets):
        price = sharing.price(spending, spent, price_limits()[1])
        beams, loads, spent = modes(shifted + price[:, None, None], ALL)
        loads *= sharing.shrinkage(spent)[:, None, None]
    covariances = from_modes(basis @ beams, loads)
    # A direction with a negative price pays for itself, even where the channel is deaf.
    if not is_definite and (spare := np.where(lowest < -margin, np.maximum(sharing.budgets - at_zero, 0), 0)).any():
        is_cheapest = (levels[:, :, :1] == least).astype(float)
        each = sharing.spread(spare / sharing.total(is_cheapest.sum(axis=(1, 2))))
        covariances += from_modes(basis[..., :1], is_cheapest * each[:, None, None])
    return covariances


def _level(gains: np.ndarray, highest: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Return the water level u at which u = highest - curvature r, where r = sum log max(u gains, 1), for each user.

    In log u the equation is convex and rising, so Newton's method descends to it from r = 0.
    """
    log_gains = np.log(np.maximum(gains, 1e-300)).reshape(len(gains), -1)
    log_level = np.log(highest)
    for _ in range(200):
        level, rates = np.exp(log_level), np.maximum(log_level[:, None] + log_gains, 0)
        step = (level + curvature * rates.sum(axis=1) - highest) / (level + curvature * (rates > 0).sum(axis=1))
        log_level -= step
        if not (step > 1e-13).any():
            break
    settled: np.ndarray = np.exp(log_level)
    return settled
