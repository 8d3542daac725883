"""Cells whose variable is a transmit covariance Q_k. Hermitian matrices are kept packed, so that X . Y is a dot."""

from typing import Any

import numpy as np

from distspca.mimo.cells import Cells
from distspca.mimo.channels import InterferenceChannel
from distspca.mimo.waterfilling import adjoint, from_modes, log_det_plus_identity, waterfill
from distspca.net.payloads import pack_hermitian, unpack_hermitian


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first * second).sum(axis=-1)


class CovarianceCells(Cells):
    """With R the noise and interference at a user, and S = R + H Q H^H, `measure` leaves for each cell:

    `whitened` G = R^(-1/2) H; `rates` log det S - log det R; `marginal` E = H^H S^-1 H, the rate's gradient in Q;
    and `sensitivity` R^-1 - S^-1, which is what interference costs that rate.
    """

    def __init__(self, own: np.ndarray, rows: np.ndarray, channel: InterferenceChannel, start: np.ndarray) -> None:
        """Only sizes and budgets are read from `channel`: the matrices come from `rows`."""
        super().__init__(own)
        self.cross = np.array(rows.reshape(len(own), *channel.shape).swapaxes(0, 1), order="C")
        self.direct = self.cross[own, np.arange(len(own))]
        self.cross[own, np.arange(len(own))] = 0
        self.cross_adjoint = np.ascontiguousarray(adjoint(self.cross))
        self.budgets, self.point = channel.budgets[own], start[own]
        has_tx = channel.has_tx()[own]
        self.identity = np.eye(has_tx.shape[1]).reshape(-1)
        self.phantoms = None if has_tx.all() else (np.eye(has_tx.shape[1]) * ~has_tx[:, None]).reshape(len(own), -1)

    def leak(self, change: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        return pack_hermitian(self.cross[:, rows] @ unpack_hermitian(change) @ self.cross_adjoint[:, rows])

    def measure(self) -> np.ndarray:
        whitener = np.linalg.inv(np.linalg.cholesky(unpack_hermitian(self.interference) + np.eye(self.direct.shape[1])))
        self.whitened = whitener @ self.direct
        gains, modes = np.linalg.eigh(self.whitened @ unpack_hermitian(self.point) @ adjoint(self.whitened))
        gains = np.maximum(gains, 0)
        self.rates = np.log1p(gains).sum(axis=1)
        self.marginal = pack_hermitian(from_modes(adjoint(self.whitened) @ modes, 1 / (1 + gains)))
        self.receive_modes, self.gains = adjoint(whitener) @ modes, gains
        self.sensitivity = pack_hermitian(from_modes(self.receive_modes, gains / (1 + gains)))
        return self.rates[:, None]

    def harm(self, sensitivities: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """C[j, k] = H_jk^H sensitivity_j H_jk: minus the gradient of user j's rate in our Q_k."""
        costs = unpack_hermitian(sensitivities)[:, None]
        return pack_hermitian(self.cross_adjoint[:, rows] @ costs @ self.cross[:, rows])

    def waterfill(self, weights: np.ndarray, prices: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        budgets = self.budgets[rows]
        if self.phantoms is not None:  # antennas that are only padding must never look cheap
            prices = prices + self.phantoms[rows] * (2 * abs(prices).sum(axis=1) + weights / budgets)[:, None]
        return pack_hermitian(waterfill(self.whitened[rows], weights, unpack_hermitian(prices), budgets))

    def own_rates(self, points: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """The rates these covariances would give if the interference stayed as it is."""
        return log_det_plus_identity(self.whitened[rows] @ unpack_hermitian(points) @ adjoint(self.whitened[rows]))
