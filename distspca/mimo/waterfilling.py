"""Generalised waterfilling, batched over transmitters."""

import numpy as np

from distspca.mimo.budget import budget_price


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


def waterfill(channels: np.ndarray, weights: np.ndarray, prices: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """The X that maximises w log det(I + G X G^H) - Re tr(B X) over X >= 0, tr X <= P.

    G is (batch, N, M) of any rank, w >= 0, and B is (batch, M, M), Hermitian and possibly indefinite.
    """
    levels, basis = np.linalg.eigh(prices)
    if not weights.all():  # a rate that is worth nothing is a dead channel, at any weight
        channels = channels * (weights > 0)[:, None, None]
        weights = np.where(weights > 0, weights, np.maximum(abs(levels).max(axis=1) * budgets, 1e-100))
    turned = channels @ basis
    reach = weights * min(channels.shape[1:]) / budgets
    # Above either of these prices the budget is not spent. At low SNR the second is by far the smaller.
    ceilings = np.minimum(reach, weights * (abs(channels) ** 2).sum(axis=(1, 2)))
    margin = 1e-10 * np.maximum(np.maximum(ceilings, 1e-30 * reach), 1e-3 * abs(levels).max(axis=1))
    # The price on power starts where B + price I becomes positive definite.
    lowest = levels[:, 0]
    shifted = np.where((lowest < margin)[:, None], levels - lowest[:, None] + margin[:, None], levels)

    def modes(price: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        steered = adjoint(turned[rows]) / (shifted[rows] + price[:, None])[:, :, None]
        gains, outputs = np.linalg.eigh(turned[rows] @ steered)
        gains = np.maximum(gains, 1 / weights[rows, None])
        beams, loads = steered @ outputs, (weights[rows, None] * gains - 1) / gains**2
        loads[gains == 1 / weights[rows, None]] = 0
        return beams, loads, (loads * (beams.real**2 + beams.imag**2).sum(axis=1)).sum(axis=1)

    beams, loads, spent = modes(np.zeros(len(budgets)), slice(None))
    spare = np.where(lowest < -margin, np.maximum(budgets - spent, 0), 0)
    if (spent > budgets).any():
        price = budget_price(lambda price, rows: modes(price, rows)[2], budgets, spent, ceilings)
        beams, loads, spent = modes(price, slice(None))
    covariances = from_modes(basis @ beams, loads * (budgets / np.maximum(spent, budgets))[:, None])
    if spare.any():  # a direction with a negative price pays for itself, even where the channel is deaf
        covariances += from_modes(basis[:, :, :1], spare[:, None])
    return covariances
