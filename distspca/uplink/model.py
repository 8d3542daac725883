"""The massive-MIMO uplink: r_k = log(1 + w_kk p_k / (noise_k + phi_k p_k + sum_{j != k} w_kj p_j))."""

from dataclasses import dataclass

import numpy as np

from distspca.core import checks
from distspca.errors import InputError
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.maths import audit
from distspca.mimo.model.channels import brief, unit_scale
from distspca.mimo.model.scenarios import complex_normal, generator
from distspca.mimo.search.symmetry import Received, Symmetry
from distspca.mimo.search.uneven import UnevenStarts
from distspca.net.state import Saved
from distspca.uplink.options import Options

_IMPAIRMENT = 0.01


def random_gains(users: int = 10, antennas: int = 50, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw the gains after matched filtering of CN(0, 1) channels, with the paper's hardware impairment of 0.01.

    Parameters
    ----------
    users : int, default 10
        The number K of cells, each with one single-antenna user.
    antennas : int, default 50
        Of a base station.
    seed : int, default 0
        The same seed gives the same gains.

    Returns
    -------
    w : ndarray, shape (K, K)
        ``w[k, j]`` is the power gain from user j to base station k.
    phi : ndarray, shape (K,)
        The power gain with which each user disturbs itself.

    Examples
    --------
    >>> w, phi = random_gains(users=3)
    >>> w.shape, phi.shape
    ((3, 3), (3,))
    """
    channels = complex_normal(generator(seed, users=users, antennas=antennas), users, users, antennas)
    direct = np.einsum("kkm->km", channels)
    impairments = _IMPAIRMENT * abs(direct) ** 2 @ (abs(direct) ** 2).T
    phi = impairments.diagonal().copy()
    return abs(np.einsum("km,kjm->kj", direct.conj(), channels)) ** 2 + impairments - np.diag(phi), phi


@dataclass(frozen=True)
class Model:
    """`gains` and `impairments` are w and phi over each receiver's noise. `scale` turns nats into the user's unit."""

    gains: np.ndarray
    impairments: np.ndarray
    noise: np.ndarray
    least: np.ndarray
    most: np.ndarray
    circuit_power: float
    scale: float

    @classmethod
    def of(cls, w: object, phi: object, options: Options) -> "Model":
        gains = checks.finite("w", w)
        if gains.ndim != 2 or gains.shape[0] != gains.shape[1] or not gains.size:
            raise InputError(f"w must have shape (K, K), but has shape {gains.shape}")
        if gains.dtype.kind == "c" or gains.min() < 0:
            raise InputError("w holds power gains, which are real and not negative")
        users = len(gains)
        noise = checks.one_each("noise", options.noise, users, "users", positive=True)
        least = checks.one_each("min_power", options.min_power, users, "users")
        most = checks.one_each("power", options.power, users, "users", positive=True)
        if (least > most).any():
            raise InputError(f"min_power ({brief(least)}) is above power ({brief(most)})")
        impairments = checks.one_each("phi", phi, users, "users") / noise
        circuit_power = checks.number("circuit_power", options.circuit_power, positive=True)
        return cls(gains / noise[:, None], impairments, noise, least, most, circuit_power, unit_scale(options.unit))

    def outgoing(self) -> np.ndarray:
        """What cell k knows: its user's gain at every base station, and its own phi."""
        return np.column_stack([self.gains.T, self.impairments])

    def uneven_starts(self) -> UnevenStarts:
        """What follows a first start at full power."""
        signal = self.gains.diagonal() * self.most
        interference = self.gains * self.most + np.diag(self.impairments * self.most - signal)
        received = Received(signal[:, None], interference[:, :, None])
        symmetry = Symmetry(received.sinr, lambda: received, lambda: received, np.ones(len(signal)))
        return UnevenStarts(
            symmetry,
            serving=np.arange(len(signal)),
            draw=lambda random, shares: shares * self.most[:, None],
            identity=np.ones(1),
            in_use=lambda measures: measures.powers / self.most,
        )

    def efficiency(self, measures: Measures) -> float:
        return float(self.scale * measures.rates.sum() / (self.circuit_power + measures.powers.sum()))

    def fault(self, powers: np.ndarray, rates: np.ndarray) -> str | None:
        """What is wrong with this solution and its rates in nats, if anything."""
        if fault := audit.power_fault(powers, self.least, self.most):
            return fault
        direct = self.gains.diagonal()
        disturbance = 1 + self.impairments * powers + (self.gains - np.diag(direct)) @ powers
        return audit.rate_fault(rates, np.log1p(direct * powers / disturbance), 0.0)

    def describe(self) -> Saved:
        each = {"power": self.most, "min_power": self.least, "noise": self.noise}
        return {"users": len(self.gains), "circuit_power": self.circuit_power} | {k: brief(v) for k, v in each.items()}
