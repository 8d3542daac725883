"""A MIMO interference channel, checked, scaled to unit noise and padded to the largest antenna counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError
from distspca.mimo.maths import audit
from distspca.mimo.maths.packing import factors, unpack
from distspca.mimo.maths.waterfilling import adjoint, log_det_plus_identity
from distspca.mimo.model.attachment import attach
from distspca.mimo.model.cells import Cells
from distspca.mimo.model.padding import Mask, Padding
from distspca.net.state import Saved

OneOrEach = float | Sequence[float] | np.ndarray
Matrices = ArrayLike | Sequence[Sequence[ArrayLike]]

UNITS = {"nats": 1.0, "bits": 1 / np.log(2)}
_LARGEST_SNR = 1e14  # beside this the noise keeps two of the 16 digits of a float64
_SHAPES = "(users, base stations, rx, tx), with the carriers as a fifth axis if there are several"


def unit_scale(unit: str) -> float:
    """Return what a rate in nats is multiplied by."""
    return float(UNITS[checks.choice("unit", unit, UNITS)])


def check_snr(snr: float) -> None:
    """Refuse a signal-to-noise ratio beside which the noise would be lost in rounding."""
    if not snr <= _LARGEST_SNR:
        raise InputError(
            f"the signal-to-noise ratio reaches {10 * np.log10(snr):.0f} dB, more than double precision can resolve; "
            "check the units of the channels, the power and the noise"
        )


def user_weights(weights: ArrayLike, users: int) -> np.ndarray:
    """Return a checked weight for each user."""
    checked = checks.one_each("weights", weights, users, "users")
    if not checked.any():
        raise InputError("weights are all 0, which leaves nothing to maximise; at least one must be positive")
    return checked


@dataclass(frozen=True)
class InterferenceChannel:
    """`matrices[k, j, f]` goes from base station j, with `tx[j]` antennas, to user k, with `rx[k]`, on carrier f.

    `budgets` has an entry for each base station and `noise` one for each user, both in watts. Of the `sites` base
    stations in the caller's data, only those that serve a user are here. `carrier_axis` is (F,) if the data has one.
    """

    cells: Cells
    matrices: np.ndarray
    rx: np.ndarray
    tx: np.ndarray
    budgets: np.ndarray
    noise: np.ndarray
    sites: int
    carrier_axis: tuple[int, ...]
    notes: Sequence[str]

    @classmethod
    def of(
        cls, channels: Matrices, power: OneOrEach, noise: OneOrEach, serving: ArrayLike | None = None
    ) -> "InterferenceChannel":
        """Check the caller's channels, with powers and noise in watts, and attach the users to base stations."""
        if isinstance(channels, list | tuple) or (isinstance(channels, np.ndarray) and channels.dtype == object):
            matrices, rx, tx = _from_nested(channels)
        else:
            matrices, rx, tx = _from_array(channels)
        carrier_axis = matrices.shape[4:]
        matrices = np.moveaxis(matrices, 4, 2) if carrier_axis else matrices[:, :, None]
        budgets = checks.one_each("power", power, len(tx), "base stations", positive=True)
        noise = checks.one_each("noise", noise, len(rx), "users", positive=True)
        with np.errstate(over="ignore"):
            matrices = matrices / np.sqrt(noise)[:, None, None, None, None]
            strengths = (abs(matrices) ** 2).sum(axis=(3, 4)) * budgets[:, None]
            check_snr(strengths.max())
        attached, notes = attach(serving, strengths.sum(axis=2) / tx, int(rx.min() * tx.min()), matrices.shape[2])
        cells = Cells.of(attached)
        busy = cells.numbers
        matrices = matrices[:, busy, :, :, : tx[busy].max()]
        return cls(cells, matrices, rx, tx[busy], budgets[busy], noise, len(tx), carrier_axis, notes)

    @property
    def shape(self) -> tuple[int, ...]:
        """(K, F, N, M) of one base station's outgoing channels."""
        return self.matrices.shape[:1] + self.matrices.shape[2:]

    @property
    def carriers(self) -> int:
        """The number of carriers, F."""
        return self.shape[1]

    @property
    def serving(self) -> np.ndarray:
        """Each user's base station, by the caller's numbers."""
        serving: np.ndarray = self.cells.numbers[self.cells.serving]
        return serving

    @property
    def is_one_to_one(self) -> bool:
        """Whether this is the papers' model."""
        return np.array_equal(self.serving, np.arange(self.sites)) and self.carriers == 1

    def outgoing(self) -> np.ndarray:
        """Return a row for each base station: its channels to all users."""
        return self.matrices.swapaxes(0, 1).reshape(self.cells.stations, -1)

    def with_outgoing(self, outgoing: np.ndarray) -> "InterferenceChannel":
        """Return the same network with other channels, given as `outgoing` gives them."""
        return replace(self, matrices=outgoing.reshape(self.cells.stations, *self.shape).swapaxes(0, 1))

    def has_tx(self) -> np.ndarray:
        """Return which of each base station's antennas are not padding, (stations, M)."""
        return np.arange(self.shape[3]) < self.tx[:, None]

    def padding(self) -> Padding:
        """Return the masks that keep the padding out of messages."""
        has_rx, has_tx = np.arange(self.shape[2]) < self.rx[:, None], self.has_tx()
        at_users = has_rx[:, None, :, None] & has_rx[:, None, None, :]
        variables = (has_tx[:, None, :, None] & has_tx[:, None, None, :])[self.cells.serving]
        links = has_rx[None, :, None, :, None] & has_tx[:, None, None, None, :]
        masks = (np.repeat(each, self.carriers, axis=-3) for each in (at_users, variables, links))
        return Padding(*(Mask(each.reshape(len(each), -1)) for each in masks))

    def link_strengths(self, station: int, outgoing: np.ndarray) -> np.ndarray:
        """Return what a base station's full power, spread evenly, brings to each user's antenna, over the noise."""
        gains = (abs(outgoing.reshape(self.cells.users, -1)) ** 2).sum(axis=1) / self.carriers
        return np.asarray(gains * self.budgets[station] / (self.carriers * self.tx[station] * self.rx))

    def legend(self) -> str:
        """Return the sizes S, V and C in words, for the formulas of the traffic."""
        users, carriers, rx, tx = self.shape
        bound = "=" if np.ptp(self.rx) == np.ptp(self.tx) == 0 else "<="
        if users == self.cells.stations and carriers == 1:
            return f"S = N^2 {bound} {rx**2}, V = M^2 {bound} {tx**2}, C = 2KNM {bound} {2 * users * rx * tx}"
        sizes = f"S {bound} {carriers * rx**2} and V {bound} {carriers * tx**2}"
        return f"C {bound} {2 * prod(self.shape)}; for each of a message's users, of {users} in all, {sizes}"

    def by_site(self, values: np.ndarray) -> np.ndarray:
        """Sum the users' values for each of the caller's base stations."""
        return np.bincount(self.serving, values, self.sites)

    def solution(self, points: np.ndarray) -> Saved:
        """Return a result's Q, V, `powers` and `serving`, from packed covariances, (K, V).

        Q and V are lists where antenna counts differ, and otherwise arrays.
        """
        padded, sizes = unpack(points, self.carriers), self.tx[self.cells.serving]
        powers = self.by_site(np.einsum("kfii->k", padded).real)
        Q = [each[:, :size, :size].reshape(*self.carrier_axis, size, size) for each, size in zip(padded, sizes)]
        V = _precoders(Q, self.rx.max())
        return {"Q": Q, "V": V, "powers": powers, "serving": self.serving} | (
            {} if np.ptp(sizes) else {"Q": np.array(Q), "V": np.array(V)}
        )

    def fault(self, Q: Sequence[np.ndarray], rates: np.ndarray, floors: np.ndarray | float = 0.0) -> str | None:
        """Return what is wrong with this solution and its rates in nats, if anything."""
        fault = audit.covariance_fault(Q, self.budgets, self.cells.serving)
        return fault or audit.rate_fault(rates, *self._rates_and_snr(Q), floors)

    def rates(self, Q: Sequence[np.ndarray]) -> np.ndarray:
        """Return the rates in nats, (K,), that the covariances of a result give."""
        return self._rates_and_snr(Q)[0]

    def _rates_and_snr(self, Q: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """Return those rates, and the largest received power over the noise, which limits their accuracy."""
        serving = self.cells.serving
        noise = np.tile(np.eye(self.shape[2], dtype=complex), (self.cells.users, self.carriers, 1, 1))
        signal = np.zeros_like(noise)
        for station, size in enumerate(self.tx):
            links, users = self.matrices[:, station, ..., :size], np.flatnonzero(serving == station).tolist()
            sent = sum(Q[k] for k in users)
            received = links @ sent @ adjoint(links)
            for k in users:
                signal[k] = links[k] @ Q[k] @ adjoint(links[k])
                received[k] = links[k] @ (sent - Q[k]) @ adjoint(links[k])
            noise += received
        levels, basis = np.linalg.eigh(noise)
        whitener = basis / np.sqrt(np.maximum(levels, 1))[..., None, :]
        rates = log_det_plus_identity(adjoint(whitener) @ signal @ whitener).sum(axis=1)
        return rates, abs(signal).max() + levels.max() - 1

    def describe(self) -> Saved:
        """Return the parameters that a result records of the channel."""
        named = {"rx": self.rx, "tx": self.tx, "power": self.budgets, "noise": self.noise}
        described: Saved = {"cells": self.sites} | {name: brief(values) for name, values in named.items()}
        if not self.is_one_to_one:
            described |= {"users": self.cells.users, "carriers": self.carriers, "serving": self.serving.tolist()}
        return described


def _precoders(covariances: Sequence[np.ndarray], streams: int) -> list[np.ndarray]:
    """Return a V with Q = V V^H for each covariance.

    It has a column for each receive antenna, and more if some Q needs them: a run cut short may have any rank.
    """
    precoders = [factors(each) for each in covariances]
    for each in precoders:
        powers = (abs(each) ** 2).sum(axis=-2)
        streams = max(streams, int((powers > 1e-13 * powers.max()).sum(axis=-1).max()))
    return [each[..., :streams] for each in precoders]


def brief(values: np.ndarray) -> object:
    """Return the values as a list, or as one number if all are the same."""
    return values.tolist() if np.ptp(values) else values.flat[0].item()


def _from_array(channels: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrices = checks.finite("H", channels).astype(complex)
    if matrices.ndim not in (4, 5) or not matrices.size:
        raise InputError(f"H must have shape {_SHAPES}, but has shape {matrices.shape}")
    users, stations, rx, tx = matrices.shape[:4]
    return matrices, np.full(users, rx), np.full(stations, tx)


def _from_nested(channels: Sequence[Sequence[object]] | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lengths = {len(row) if hasattr(row, "__len__") else 0 for row in channels}
    if len(lengths) != 1 or 0 in lengths:
        raise InputError(f"H must have shape {_SHAPES}, or be a row for each user with a matrix for each base station")
    users, stations = len(channels), lengths.pop()
    entries = [[checks.finite(f"H[{k}][{j}]", each) for j, each in enumerate(row)] for k, row in enumerate(channels)]
    for k, j in np.ndindex(users, stations):
        if entries[k][j].ndim not in (2, 3) or not entries[k][j].size:
            raise InputError(f"H[{k}][{j}] must be an (rx, tx) matrix, but has shape {entries[k][j].shape}")
    # The diagonal sets the sizes: in the papers' model it holds the direct links.
    rx = np.array([entries[k][k % stations].shape[0] for k in range(users)])
    tx = np.array([entries[j % users][j].shape[1] for j in range(stations)])
    carrier_axis = entries[0][0].shape[2:]
    matrices = np.zeros((users, stations, rx.max(), tx.max(), *carrier_axis), complex)
    for k, j in np.ndindex(users, stations):
        if entries[k][j].shape != (rx[k], tx[j], *carrier_axis):
            raise InputError(
                f"H[{k}][{j}] (counting from 0) has shape {entries[k][j].shape}, but by the other links that user has "
                f"{rx[k]} antennas and that base station {tx[j]}"
            )
        matrices[k, j, : rx[k], : tx[j]] = entries[k][j]
    return matrices, rx, tx
