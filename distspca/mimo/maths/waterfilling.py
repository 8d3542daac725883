"""Generalised waterfilling, batched over transmitters."""

from typing import NamedTuple

import numpy as np

from distspca.mimo.maths.budget import Sharing, private
from distspca.mimo.model.cells import ALL, Selection


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def from_modes(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """vectors diag(values) vectors^H."""
    composed: np.ndarray = (vectors * values[..., None, :]) @ adjoint(vectors)
    return composed


def log_det_plus_identity(matrices: np.ndarray) -> np.ndarray:
    """log det(I + M), with its digits even where M is tiny."""
    log_dets: np.ndarray = np.log1p(np.linalg.eigvalsh(matrices)).sum(axis=-1)
    return log_dets


class Saturation(NamedTuple):
    """A rate's worth falls as it grows: w r becomes w r - curvature (r - rate)^2 / 2. Both are (users,)."""

    curvature: np.ndarray
    rate: np.ndarray


def waterfill(channels: np.ndarray, weights: np.ndarray, prices: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """The X that maximises w log det(I + G X G^H) - Re tr(B X) over X >= 0, tr X <= P.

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
    """`waterfill`, summed over the carriers of all users who share a budget: they have one price on power.

    G is (users, carriers, N, M), w is (users,), and B and X are (users, carriers, M, M).
    """
    levels, basis = np.linalg.eigh(prices)
    budgets, largest_level = sharing.budgets, abs(levels).max(axis=(1, 2))
    if not weights.all():  # a rate that is worth nothing is a dead channel, at any weight
        channels = channels * (weights > 0)[:, None, None, None]
        weights = np.where(weights > 0, weights, np.maximum(largest_level * sharing.spread(budgets), 1e-100))
    turned = channels @ basis
    highest = weights if saturation is None else weights + saturation.curvature * saturation.rate
    reach = sharing.total(highest) * (channels.shape[1] * min(channels.shape[2:])) / budgets
    # Above either of these prices the budget is not spent. At low SNR the second is by far the smaller.
    ceilings = np.minimum(reach, sharing.largest(highest * (abs(channels) ** 2).sum(axis=(1, 2, 3))))
    margin = 1e-10 * np.maximum(np.maximum(ceilings, 1e-30 * reach), 1e-3 * sharing.largest(largest_level))
    # The price on power starts where every B + price I has become positive definite.
    lowest = -sharing.largest(-levels[:, :, 0].min(axis=1))
    least, room = sharing.spread(lowest)[:, None, None], sharing.spread(margin)[:, None, None]
    shifted = np.where(least < room, levels - least + room, levels)

    def modes(price: np.ndarray, rows: Selection) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        steered = adjoint(turned[rows]) / (shifted[rows] + price[:, None, None])[..., None]
        gains, outputs = np.linalg.eigh(turned[rows] @ steered)
        level = weights[rows] if saturation is None else _level(gains, highest[rows], saturation.curvature[rows])
        level = level[:, None, None]
        gains = np.maximum(gains, 1 / level)
        beams, loads = steered @ outputs, (level * gains - 1) / gains**2
        loads[gains == 1 / level] = 0
        return beams, loads, (loads * (beams.real**2 + beams.imag**2).sum(axis=2)).sum(axis=(1, 2))

    beams, loads, spent = modes(np.zeros(len(weights)), ALL)
    left = budgets - sharing.total(spent)
    if (left < 0).any():
        beams, loads, spent = modes(sharing.price(lambda price, rows: modes(price, rows)[2], spent, ceilings), ALL)
    covariances = from_modes(basis @ beams, loads * sharing.shrinkage(spent)[:, None, None])
    # A direction with a negative price pays for itself, even where the channel is deaf.
    if (spare := np.where(lowest < -margin, np.maximum(left, 0), 0)).any():
        is_cheapest = (levels[:, :, :1] == least).astype(float)
        each = sharing.spread(spare / sharing.total(is_cheapest.sum(axis=(1, 2))))
        covariances += from_modes(basis[..., :1], is_cheapest * each[:, None, None])
    return covariances


def _level(gains: np.ndarray, highest: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """The water level u at which u = highest - curvature r, where r = sum log max(u gains, 1), for each user.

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
