"""The maths of transmit covariances, for a batch of base stations. Nothing here sends a message or changes an input.

A user has a Hermitian matrix on each of F carriers. They are packed as one row of reals, F N^2 = S for what it receives
and F M^2 = V for what is sent to it, so that X . Y is a dot product. The noise is the identity. R_k is the noise and
interference at user k, that of its own cell included, and S_k = R_k + H_kk Q_k H_kk^H.
"""

from typing import NamedTuple

import numpy as np

from distspca.mimo.maths.budget import Sharing
from distspca.mimo.maths.lapack import cholesky, eigh, inv
from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import adjoint, from_modes, log_det_plus_identity, waterfill_together
from distspca.mimo.model.cells import ALL, Batch, Selection
from distspca.mimo.model.channels import InterferenceChannel


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return X . Y for each row."""
    products: np.ndarray = np.add.reduce(first * second, -1)
    return products


class Reception(NamedTuple):
    """Each user's rate at one iterate, with its derivatives."""

    whitened: np.ndarray  # G = R^(-1/2) H, (users, F, N, M)
    rates: np.ndarray  # r = log det S - log det R in nats, equation (1), summed over the carriers, (users,)
    rate_gradient: np.ndarray  # E = H^H S^-1 H, the gradient of r in its own Q, (users, V)
    price: np.ndarray  # R^-1 - S^-1, minus the gradient of r in R, (users, S)
    modes: np.ndarray  # W with S^-1 = W diag(1 / (1 + gains)) W^H, (users, F, N, N)
    gains: np.ndarray  # the eigenvalues of G Q G^H, (users, F, N)

    def own_rates(self, covariances: np.ndarray, users: Selection = ALL) -> np.ndarray:
        """Return r_k(X_k, Q_-k): the rates that these covariances would give if the interference stayed as it is."""
        whitened = self.whitened[users]
        received = whitened @ unpack(covariances, whitened.shape[1]) @ adjoint(whitened)
        rates: np.ndarray = log_det_plus_identity(received)
        return rates[:, 0] if rates.shape[1] == 1 else rates.sum(axis=1)


class CrossPrices(NamedTuple):
    """C_jk = H_jk^H price_j H_jk: minus the gradient of user j's rate in the Q_k of another user.

    It is the same for all users k of one base station, so it is kept once for each: the cost is users x base stations.
    """

    outside: np.ndarray  # of the users j of other cells, (K, stations, V)
    inside: np.ndarray | None  # of each of the batch's users on the others in its cell, (users, V), if there are any
    users: np.ndarray  # the numbers of those
    sharing: Sharing

    def weighted(self, weights: np.ndarray) -> np.ndarray:
        """Return sum_j weight_j C_jk, (users, V): minus the gradient in Q_k of the other users' weighted rates."""
        at_stations: np.ndarray = np.einsum("j,jkm->km", weights, self.outside)
        if self.inside is None:
            return self.sharing.spread(at_stations)
        own = weights[self.users, None] * self.inside
        return np.asarray(self.sharing.spread(at_stations) + (self.sharing.spread(self.sharing.total(own)) - own))

    def weighted_by_harm(self, Q: np.ndarray) -> np.ndarray:
        """Return `weighted`, where weight_j is the root of the rate that k's cell costs user j, to first order."""
        sharing = self.sharing
        sent = sharing.total(Q)
        weights = np.sqrt(np.maximum(np.einsum("jkm,km->jk", self.outside, sent), 0))
        total = sharing.spread(np.einsum("jk,jkm->km", weights, self.outside))
        if self.inside is None:
            return total
        own = np.sqrt(np.maximum(dots(self.inside, sharing.spread(sent) - Q), 0))[:, None] * self.inside
        return np.asarray(total + (sharing.spread(sharing.total(own)) - own))

    def each(self) -> np.ndarray:
        """Return every C_jk, (K, users, V). Only minimum rates need them apart."""
        groups = self.sharing.groups
        prices = self.outside if self.sharing.is_private else self.outside[:, groups]
        if self.inside is not None:
            is_beside = (groups[:, None] == groups) & ~np.eye(len(groups), dtype=bool)
            prices[self.users] += is_beside[:, :, None] * self.inside[:, None]
        return prices


class Transmitters:
    """A batch's channels and budgets. An argument `users` picks all users of some of its cells, by their positions."""

    def __init__(self, batch: Batch, outgoing: np.ndarray, channel: InterferenceChannel) -> None:
        """Take the matrices from `outgoing`, (stations, C), and only sizes and budgets from `channel`."""
        self.batch = batch
        self.direct, self.cross = batch.split_links(outgoing.reshape(len(batch.stations), *channel.shape))
        self.carriers = channel.carriers
        self.sharing = Sharing(batch.cell_of, channel.budgets[batch.stations])
        self._has_neighbours_inside = len(batch.users) > len(batch.stations)
        self._cross_adjoint = np.ascontiguousarray(adjoint(self.cross))
        self._noise = np.eye(self.direct.shape[2], dtype=complex)
        has_tx = channel.has_tx()[batch.serving]
        identity = np.tile(np.eye(has_tx.shape[1]), (self.carriers, 1, 1))
        self.identity = identity.reshape(-1)
        self._padded_antennas = None if has_tx.all() else (identity * ~has_tx[:, None, None]).reshape(len(has_tx), -1)

    def unpack(self, rows: np.ndarray) -> np.ndarray:
        """Turn packed rows into Hermitian matrices, (..., F, n, n)."""
        return unpack(rows, self.carriers)

    def interference_caused(self, point: np.ndarray, users: Selection = ALL) -> np.ndarray:
        """Return sum_j H_kj Q_j H_kj^H at each user k, (K, S), over those of these users j that are not k."""
        sharing, stations = self.sharing.among(users), self._stations_of(users)
        sent = sharing.total(point)
        each = self.cross[:, stations] @ self.unpack(sent) @ self._cross_adjoint[:, stations]
        at_users = pack(each[:, 0] if each.shape[1] == 1 else each.sum(axis=1))
        if self._has_neighbours_inside:
            direct = self.direct[users]
            to_others = self.unpack(sharing.spread(sent) - point)
            at_users[self.batch.users[users]] += pack(direct @ to_others @ adjoint(direct))
        return at_users

    def receive(self, point: np.ndarray, interference: np.ndarray) -> Reception:
        """Return the rates and their derivatives at these covariances, (users, V), and interference, (users, S)."""
        whitener = inv(cholesky(self.unpack(interference) + self._noise))
        whitened = whitener @ self.direct
        whitened_adjoint = adjoint(whitened)
        gains, vectors = eigh(whitened @ self.unpack(point) @ whitened_adjoint)
        gains = np.maximum(gains, 0.0)
        received = 1.0 + gains
        rate_gradient = pack(from_modes(whitened_adjoint @ vectors, 1.0 / received))
        modes = adjoint(whitener) @ vectors
        price = pack(from_modes(modes, gains / received))
        return Reception(whitened, np.add.reduce(np.log1p(gains), (1, 2)), rate_gradient, price, modes, gains)

    def cross_prices(self, prices: np.ndarray, users: Selection = ALL) -> CrossPrices:
        """Return what these users' covariances cost the other users, from all users' prices, (K, S)."""
        matrices, stations, numbers = self.unpack(prices), self._stations_of(users), self.batch.users[users]
        outside = pack(self._cross_adjoint[:, stations] @ matrices[:, None] @ self.cross[:, stations])
        inside = None
        if self._has_neighbours_inside:
            inside = pack(adjoint(self.direct[users]) @ matrices[numbers] @ self.direct[users])
        return CrossPrices(outside, inside, numbers, self.sharing.among(users))

    def waterfill(
        self,
        reception: Reception,
        weights: np.ndarray,
        prices: np.ndarray,
        users: Selection = ALL,
        sharing: Sharing | None = None,
    ) -> np.ndarray:
        """Return the X_k, (users, V), within budget that maximise weight_k r_k(X_k, Q_-k) - price_k . X_k: (17b).

        `sharing` replaces that of their cells.
        """
        sharing = sharing or self.sharing.among(users)
        prices = self.price_matrices(prices, weights, sharing, users)
        return pack(waterfill_together(reception.whitened[users], weights, prices, sharing))

    def price_matrices(
        self, prices: np.ndarray, weights: np.ndarray, sharing: Sharing, users: Selection = ALL
    ) -> np.ndarray:
        """Unpack prices, (users, V), and make the antennas that are only padding too dear to use at these weights."""
        if self._padded_antennas is not None:
            least = weights / sharing.spread(sharing.budgets)
            prices = prices + self._padded_antennas[users] * (2 * abs(prices).sum(axis=1) + least)[:, None]
        return self.unpack(prices)

    def _stations_of(self, users: Selection) -> Selection:
        return ALL if users is ALL else np.unique(self.sharing.groups[users])
