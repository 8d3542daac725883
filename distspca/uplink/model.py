"""The massive-MIMO uplink: r_k = log(1 + w_kk p_k / (noise_k + phi_k p_k + sum_{j != k} w_kj p_j))."""

from dataclasses import dataclass, replace

import numpy as np

from distspca.core import checks
from distspca.errors import InputError
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import Batch
from distspca.mimo.model.channels import brief, unit_scale
from distspca.mimo.model.scenarios import complex_normal, generator
from distspca.mimo.search.starts import random_shares
from distspca.mimo.search.symmetry import Received, Symmetry
from distspca.mimo.search.uneven import UnevenStarts
from distspca.net.state import Saved
from distspca.uplink.options import Options

_IMPAIRMENT = 0.01  # the paper's: distortion has this share of the power that an antenna receives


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
    """An uplink problem, checked and scaled to unit noise.

    `gains` and `impairments` are w and phi over each receiver's noise. `least` and `most` are each user's power limits,
    in watts. `scale` turns nats into the caller's unit.
    """

    gains: np.ndarray
    impairments: np.ndarray
    noise: np.ndarray
    least: np.ndarray
    most: np.ndarray
    circuit_power: float
    scale: float

    @classmethod
    def of(cls, w: object, phi: object, options: Options) -> "Model":
        """Check the caller's gains and powers, and return the problem that they state."""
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
        """Return what each cell knows, (K, K + 1): its user's gain at every base station, and its own phi."""
        return np.column_stack([self.gains.T, self.impairments])

    def with_outgoing(self, outgoing: np.ndarray) -> "Model":
        """Return the same problem with other gains, given as `outgoing` gives them."""
        return replace(self, gains=outgoing[:, :-1].T, impairments=outgoing[:, -1])

    def link_strengths(self, cell: int, outgoing: np.ndarray) -> np.ndarray:
        """Return what a cell's user brings to each base station at full power, (K,), over the noise."""
        return np.asarray(outgoing[:-1] * self.most[cell])

    def further_start(self, uneven: UnevenStarts, seed: int, number: int, batch: Batch, best: np.ndarray) -> np.ndarray:
        """Return a batch's powers, (users, 1), at a start after the first: a random one, or one of `uneven`.

        `best` are its powers at the best end so far. Every node can draw the start for itself.
        """
        if number < 0:
            powers = uneven.start(number, batch, best)
        else:
            shares = random_shares(np.random.default_rng([seed, number]), len(self.gains), 1)
            powers = (shares * self.most[:, None])[batch.users]
        return np.asarray(np.maximum(powers, self.least[batch.users, None]))

    def uneven_starts(self) -> UnevenStarts:
        """Return the further starts that may follow the first, at full power, if the gains are symmetric."""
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

    def measures(self, powers: np.ndarray) -> Measures:
        """Return the rates in nats that these powers, (K,), give, together with the powers."""
        direct = self.gains.diagonal()
        disturbance = 1 + self.impairments * powers + (self.gains - np.diag(direct)) @ powers
        return Measures(np.log1p(direct * powers / disturbance), powers)

    def efficiency(self, measures: Measures) -> float:
        """Return the objective, in the caller's unit."""
        return float(self.scale * measures.rates.sum() / (self.circuit_power + measures.powers.sum()))

    def fault(self, powers: np.ndarray, rates: np.ndarray) -> str | None:
        """Return what is wrong with this solution and its rates in nats, if anything."""
        fault = audit.power_fault(powers, self.least, self.most)
        return fault or audit.rate_fault(rates, self.measures(powers).rates, 0.0)

    def describe(self) -> Saved:
        """Return the parameters that a result records of the problem."""
        each = {"power": self.most, "min_power": self.least, "noise": self.noise}
        return {"users": len(self.gains), "circuit_power": self.circuit_power} | {k: brief(v) for k, v in each.items()}
