"""The maths of transmit covariances, for a batch of base stations. Nothing here sends a message or changes an input.

Hermitian matrices are packed as reals, N^2 = S at a user and M^2 = V at a base station, so that X . Y is a dot product.
The noise is the identity. R_k is the noise and interference at user k, and S_k = R_k + H_kk Q_k H_kk^H.
"""

from typing import NamedTuple

import numpy as np

from distspca.mimo.cells import ALL, Batch, Selection
from distspca.mimo.channels import InterferenceChannel
from distspca.mimo.roles import Iterate
from distspca.mimo.waterfilling import adjoint, from_modes, log_det_plus_identity, waterfill
from distspca.net.payloads import pack_hermitian, unpack_hermitian


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """X . Y for each row."""
    products: np.ndarray = (first * second).sum(axis=-1)
    return products


class Reception(NamedTuple):
    """How each block is received."""

    whitened: np.ndarray  # G = R^(-1/2) H, (blocks, N, M)
    rates: np.ndarray  # r = log det S - log det R in nats, equation (1), (blocks,)
    rate_gradient: np.ndarray  # E = H^H S^-1 H, the gradient of r in its own Q, (blocks, V)
    price: np.ndarray  # R^-1 - S^-1, minus the gradient of r in R, (blocks, S)
    modes: np.ndarray  # W with S^-1 = W diag(1 / (1 + gains)) W^H, (blocks, N, N)
    gains: np.ndarray  # the eigenvalues of G Q G^H, (blocks, N)

    def own_rates(self, covariances: np.ndarray, blocks: Selection = ALL) -> np.ndarray:
        """r_k(X_k, Q_-k): the rates that these covariances would give if the interference stayed as it is."""
        whitened = self.whitened[blocks]
        return log_det_plus_identity(whitened @ unpack_hermitian(covariances) @ adjoint(whitened))


class Transmitters:
    """A batch's channels and budgets. An argument `blocks` picks some of the batch's blocks, by their positions."""

    def __init__(self, batch: Batch, outgoing: np.ndarray, channel: InterferenceChannel) -> None:
        """Only sizes and budgets are read from `channel`: the matrices come from `outgoing`, (stations, C)."""
        self.batch = batch
        self.direct, self.cross = batch.split_links(outgoing.reshape(len(batch.stations), *channel.shape))
        self.budgets = channel.budgets[batch.block_stations]
        self._cross_adjoint = np.ascontiguousarray(adjoint(self.cross))
        self._noise = np.eye(self.direct.shape[1])
        has_tx = channel.has_tx()[batch.block_stations]
        identity = np.eye(has_tx.shape[1])
        self.identity = identity.reshape(-1)
        self._padded_antennas = None if has_tx.all() else (identity * ~has_tx[:, None]).reshape(len(has_tx), -1)

    def interference_caused(self, point: np.ndarray, blocks: Selection = ALL) -> np.ndarray:
        """sum_j H_kj Q_j H_kj^H at each user k, (K, S), over those of these blocks that are not its own."""
        received = self.cross[:, blocks] @ unpack_hermitian(point) @ self._cross_adjoint[:, blocks]
        at_users: np.ndarray = pack_hermitian(received).sum(axis=1)
        return at_users

    def receive(self, iterate: Iterate) -> Reception:
        whitener = np.linalg.inv(np.linalg.cholesky(unpack_hermitian(iterate.interference) + self._noise))
        whitened = whitener @ self.direct
        gains, vectors = np.linalg.eigh(whitened @ unpack_hermitian(iterate.point) @ adjoint(whitened))
        gains = np.maximum(gains, 0)
        rate_gradient = pack_hermitian(from_modes(adjoint(whitened) @ vectors, 1 / (1 + gains)))
        modes = adjoint(whitener) @ vectors
        price = pack_hermitian(from_modes(modes, gains / (1 + gains)))
        return Reception(whitened, np.log1p(gains).sum(axis=1), rate_gradient, price, modes, gains)

    def cross_prices(self, prices: np.ndarray, blocks: Selection = ALL) -> np.ndarray:
        """C_jk = H_jk^H price_j H_jk, (K, blocks, V), from all prices, (K, S): minus the gradient of r_j in Q_k."""
        matrices = unpack_hermitian(prices)[:, None]
        return pack_hermitian(self._cross_adjoint[:, blocks] @ matrices @ self.cross[:, blocks])

    def waterfill(
        self, reception: Reception, weights: np.ndarray, prices: np.ndarray, blocks: Selection = ALL
    ) -> np.ndarray:
        """The X_k within budget that maximise weight_k r_k(X_k, Q_-k) - price_k . X_k, as in (17b). (blocks, V)"""
        budgets = self.budgets[blocks]
        if self._padded_antennas is not None:  # antennas that are only padding must never look cheap
            deterrent = 2 * abs(prices).sum(axis=1) + weights / budgets
            prices = prices + self._padded_antennas[blocks] * deterrent[:, None]
        return pack_hermitian(waterfill(reception.whitened[blocks], weights, unpack_hermitian(prices), budgets))
