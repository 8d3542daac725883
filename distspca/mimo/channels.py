"""A MIMO interference channel, checked, scaled to unit noise and padded to the largest antenna counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError
from distspca.mimo import audit
from distspca.mimo.cells import Cells
from distspca.mimo.keywords import Matrices, OneOrEach
from distspca.mimo.padding import Mask, Padding
from distspca.mimo.waterfilling import adjoint, from_modes, log_det_plus_identity
from distspca.net.payloads import pack_hermitian, unpack_hermitian
from distspca.net.state import Saved

UNITS = {"nats": 1.0, "bits": 1 / np.log(2)}
_LARGEST_SNR = 1e14


def unit_scale(unit: str) -> float:
    """What a rate in nats is multiplied by."""
    return float(UNITS[checks.choice("unit", unit, UNITS)])


def check_snr(snr: float) -> None:
    if not snr <= _LARGEST_SNR:
        raise InputError(
            f"the signal-to-noise ratio reaches {10 * np.log10(snr):.0f} dB, more than double precision can resolve; "
            "check the units of the channels, the power and the noise"
        )


def user_weights(weights: ArrayLike, users: int) -> np.ndarray:
    checked = checks.one_each("weights", weights, users, "users")
    if not checked.any():
        raise InputError("weights are all 0, which leaves nothing to maximise; at least one must be positive")
    return checked


@dataclass(frozen=True)
class InterferenceChannel:
    """`matrices[k, j]` goes from base station j, with `tx[j]` antennas, to user k, with `rx[k]`.

    `budgets` has an entry for each base station and `noise` one for each user, both in watts.
    """

    cells: Cells
    matrices: np.ndarray
    rx: np.ndarray
    tx: np.ndarray
    budgets: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, channels: Matrices, power: OneOrEach, noise: OneOrEach) -> "InterferenceChannel":
        if isinstance(channels, list | tuple) or (isinstance(channels, np.ndarray) and channels.dtype == object):
            matrices, rx, tx = _from_nested(channels)
        else:
            matrices, rx, tx = _from_array(channels)
        cells = Cells.one_to_one(len(rx))
        budgets = checks.one_each("power", power, cells.stations, "base stations", positive=True)
        noise = checks.one_each("noise", noise, cells.users, "users", positive=True)
        with np.errstate(over="ignore"):
            matrices = matrices / np.sqrt(noise)[:, None, None, None]
            check_snr(((abs(matrices) ** 2).sum(axis=(2, 3)) * budgets).max())
        return cls(cells, matrices, rx, tx, budgets, noise)

    @property
    def shape(self) -> tuple[int, ...]:
        """(K, N, M) of one base station's outgoing channels."""
        return self.matrices.shape[1:]

    def outgoing(self) -> np.ndarray:
        """A row for each base station: its channels to all users."""
        return self.matrices.swapaxes(0, 1).reshape(self.cells.stations, -1)

    def has_tx(self) -> np.ndarray:
        return np.arange(self.shape[2]) < self.tx[:, None]

    def padding(self) -> Padding:
        has_rx, has_tx = np.arange(self.shape[1]) < self.rx[:, None], self.has_tx()
        at_users = has_rx[:, :, None] & has_rx[:, None, :]
        at_stations = has_tx[:, :, None] & has_tx[:, None, :]
        links = has_rx[None, :, :, None] & has_tx[:, None, None, :]
        at_blocks = at_stations[self.cells.whole().block_stations]
        return Padding(*(Mask(each.reshape(len(each), -1)) for each in (at_users, at_blocks, links)))

    def legend(self) -> str:
        users, rx, tx = self.shape
        bound = "=" if np.ptp(self.rx) == np.ptp(self.tx) == 0 else "<="
        return f"S = N^2 {bound} {rx**2}, V = M^2 {bound} {tx**2}, C = 2KNM {bound} {2 * users * rx * tx}"

    def start(self, given: Sequence[ArrayLike] | np.ndarray | None = None) -> np.ndarray:
        """Packed covariances: the caller's, or each budget spread evenly."""
        size = self.shape[2]
        covariances = np.eye(size) * (self.has_tx() * (self.budgets / self.tx)[:, None])[:, None, :] + 0j
        if given is not None:
            if not hasattr(given, "__len__") or len(given) != self.cells.stations:
                raise InputError(f"Q0 must hold a covariance for each of the {self.cells.stations} base stations")
            listed = list(given)
            for k, antennas in enumerate(self.tx):
                entry, rounding = checks.finite(f"Q0[{k}]", listed[k]), 1e-9 * self.budgets[k]
                slack = rounding + 1e-5 * np.linalg.norm(entry)  # it may have been through single precision
                if entry.shape != (antennas, antennas) or abs(entry - entry.conj().T).max() > slack:
                    raise InputError(f"Q0[{k}] must be a Hermitian {antennas} x {antennas} matrix")
                if np.linalg.eigvalsh(entry)[0] < -slack or entry.trace().real > self.budgets[k] + slack:
                    raise InputError(f"Q0[{k}] must be positive semidefinite, with a trace within the power budget")
                values, vectors = np.linalg.eigh((entry + adjoint(entry)) / 2)
                if max(-values[0], values.sum() - self.budgets[k], abs(entry - adjoint(entry)).max()) > rounding:
                    values = np.maximum(values, 0)
                    entry = from_modes(vectors, values / max(1, values.sum() / self.budgets[k]))
                covariances[k, :antennas, :antennas] = entry
        return pack_hermitian(covariances)

    def solution(self, points: np.ndarray) -> Saved:
        """Q, as one array or as a list where antenna counts differ, and the transmit powers."""
        padded = unpack_hermitian(points)
        covariances = [each[:size, :size] for each, size in zip(padded, self.tx)] if np.ptp(self.tx) else padded
        return {"Q": covariances, "powers": np.trace(padded, axis1=1, axis2=2).real}

    def fault(self, Q: Sequence[np.ndarray], rates: np.ndarray, floors: np.ndarray | float = 0.0) -> str | None:
        """What is wrong with this solution and its rates in nats, if anything."""
        if fault := audit.covariance_fault(Q, self.budgets):
            return fault
        noise = np.tile(np.eye(self.shape[1], dtype=complex), (self.cells.users, 1, 1))
        signal = np.zeros_like(noise)
        for j, covariance in enumerate(Q):
            links = self.matrices[:, j, :, : len(covariance)]
            received = links @ covariance @ adjoint(links)
            signal[j], received[j] = received[j], 0
            noise += received
        levels, basis = np.linalg.eigh(noise)
        whitener = basis / np.sqrt(np.maximum(levels, 1))[:, None]
        true = log_det_plus_identity(adjoint(whitener) @ signal @ whitener)
        return audit.rate_fault(rates, true, abs(signal).max() + levels.max() - 1, floors)

    def describe(self) -> Saved:
        named = {"rx": self.rx, "tx": self.tx, "power": self.budgets, "noise": self.noise}
        return {"cells": self.cells.stations} | {name: brief(values) for name, values in named.items()}


def brief(values: np.ndarray) -> object:
    """One number where all are the same."""
    return values.tolist() if np.ptp(values) else values.flat[0].item()


def _from_array(channels: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrices = checks.finite("H", channels).astype(complex)
    if matrices.ndim != 4 or matrices.shape[0] != matrices.shape[1] or not matrices.size:
        raise InputError(f"H must have shape (K, K, rx, tx), but has shape {matrices.shape}")
    count, _, rx, tx = matrices.shape
    return matrices, np.full(count, rx), np.full(count, tx)


def _from_nested(channels: Sequence[Sequence[object]] | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = len(channels)
    if not count or any(not hasattr(row, "__len__") or len(row) != count for row in channels):
        raise InputError("H must have shape (K, K, rx, tx), or be K rows of K matrices")
    entries = [[checks.finite(f"H[{k}][{j}]", each) for j, each in enumerate(row)] for k, row in enumerate(channels)]
    for k, row in enumerate(entries):
        if row[k].ndim != 2 or not row[k].size:
            raise InputError(f"H[{k}][{k}] must be an (rx, tx) matrix, but has shape {row[k].shape}")
    rx, tx = np.array([row[k].shape for k, row in enumerate(entries)]).T
    matrices = np.zeros((count, count, rx.max(), tx.max()), complex)
    for k, j in np.ndindex(count, count):
        if entries[k][j].shape != (rx[k], tx[j]):
            raise InputError(
                f"H[{k}][{j}] (counting from 0) has shape {entries[k][j].shape}, but by the direct links that user has "
                f"{rx[k]} antennas and that base station {tx[j]}"
            )
        matrices[k, j, : rx[k], : tx[j]] = entries[k][j]
    return matrices, rx, tx
