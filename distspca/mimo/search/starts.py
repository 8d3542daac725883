"""Where a run begins: the default covariances, the caller's, or random ones."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError
from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import adjoint, from_modes
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.model.scenarios import complex_normal
from distspca.mimo.search.symmetry import symmetry_of
from distspca.mimo.search.uneven import UnevenStarts

Covariances = Sequence[ArrayLike] | np.ndarray
# Users of one cell drown each other at full power, and the first responses would switch many of them off for good.
_SHARED_START = 1e-3
_SAME = 1e-6  # two channels that are relatively closer count as equal
NOTHING = 1e-7  # of a budget: what single precision makes of a zero


def first_start(channel: InterferenceChannel, given: Covariances | None, weights: np.ndarray) -> np.ndarray:
    """Return packed covariances, (K, V): the caller's, or each budget spread evenly."""
    cells = channel.cells
    if given is not None:
        return pack(_checked(channel, given))
    each = (channel.budgets / channel.tx)[cells.serving] / (cells.loads * channel.carriers)
    each *= _uneven_shares(channel, weights)
    powers = channel.has_tx()[cells.serving] * each[:, None] * (_SHARED_START if cells.loads.max() > 1 else 1)
    return pack(np.repeat((np.eye(powers.shape[1]) * powers[:, None, :])[:, None], channel.carriers, axis=1) + 0j)


def maximum_ratio_start(channel: InterferenceChannel, weights: np.ndarray) -> np.ndarray:
    """Return packed covariances, (K, V), of V_k = H_k^H. The users of a cell share its whole budget equally."""
    cells = channel.cells
    direct = channel.matrices[np.arange(cells.users), cells.serving]
    beams = direct / np.maximum(abs(direct).max(axis=(1, 2, 3), keepdims=True), 1e-300)
    strengths = (abs(beams) ** 2).sum(axis=(1, 2, 3))
    shares = _uneven_shares(channel, weights) * (strengths > 0)
    powers = shares * (channel.budgets / np.maximum(np.bincount(cells.serving, shares), 1))[cells.serving]
    return np.asarray(pack(adjoint(beams) @ beams) * (powers / np.maximum(strengths, 1))[:, None])


def _uneven_shares(channel: InterferenceChannel, weights: np.ndarray) -> np.ndarray:
    """Return each user's share of its usual power.

    It is 1, but less if an earlier user of its cell has the same weight and H^H H, as its base station knows.
    The sum of their rates is convex in how they split their power, so an even split would creep to a saddle point.
    """
    cells, shares = channel.cells, np.ones(channel.cells.users)
    direct = channel.matrices[np.arange(cells.users), cells.serving]
    strengths = (abs(direct) ** 2).sum(axis=(1, 2, 3))
    is_alike = (cells.serving[:, None] == cells.serving) & (weights[:, None] == weights)
    probe = np.exp(1j * np.arange(direct.shape[-1]) ** 2) / np.sqrt(direct.shape[-1])
    along_probe = (abs(direct @ probe) ** 2).sum(axis=(1, 2))  # one number of each H^H H rules out most pairs
    is_alike &= abs(along_probe[:, None] - along_probe) < _SAME * strengths
    for later, earlier in zip(*np.nonzero(np.tril(is_alike, -1))):
        difference = adjoint(direct[later]) @ direct[later] - adjoint(direct[earlier]) @ direct[earlier]
        if np.linalg.norm(difference) < _SAME * strengths[later]:
            shares[later] = max(shares[later] / 10, 1e-4)
    return shares


def lacks_streams(channel: InterferenceChannel, start: np.ndarray) -> np.ndarray:
    """Return for each user, whether on some carrier its channel has a mode to which `start` sends nothing."""
    cells = channel.cells
    direct = channel.matrices[np.arange(cells.users), cells.serving]
    available = np.linalg.eigvalsh(direct @ adjoint(direct)) * channel.budgets[cells.serving, None, None]
    received = np.linalg.eigvalsh(direct @ unpack(start, channel.carriers) @ adjoint(direct))
    return np.asarray(((available > 1e-9 * available[..., -1:]) & (received <= NOTHING * available)).any(axis=(1, 2)))


def uneven_starts(
    channel: InterferenceChannel, first: np.ndarray, weights: np.ndarray, has_zeros: bool = False
) -> UnevenStarts:
    """Return the further starts that may follow the start `first`, (K, V), if that is symmetric."""
    identity = np.tile(np.eye(channel.shape[-1]).reshape(-1), channel.carriers)
    powers = (first * identity).reshape(len(first), channel.carriers, -1).sum(axis=2)

    def draw(random: np.random.Generator, shares: np.ndarray) -> np.ndarray:
        return _spread(channel, _random_beams(channel, random), shares)

    return UnevenStarts(symmetry_of(channel, powers, weights), channel.cells.serving, draw, identity, has_zeros)


def random_shares(random: np.random.Generator, *shape: int) -> np.ndarray:
    """Return random shares, (users, carriers), of an even spread of the power. Local optima differ mostly in who is on.

    The best may have one user on or nearly all, so that number is drawn first, on a logarithmic scale.
    """
    count = round(shape[0] ** random.random())
    is_on = random.random(shape).argsort(axis=0) < count
    return np.where(is_on, 1.0, 1e-4) * random.uniform(0.5, 1, shape)


def random_start(channel: InterferenceChannel, seed: int, number: int) -> np.ndarray:
    """Return packed covariances, (K, V), with random beams and powers. Every node can draw them for itself."""
    random = np.random.default_rng([seed, number])
    beams = _random_beams(channel, random)
    return _spread(channel, beams, random_shares(random, channel.cells.users, channel.carriers))


def _random_beams(channel: InterferenceChannel, random: np.random.Generator) -> np.ndarray:
    cells, size = channel.cells, channel.shape[-1]
    beams = complex_normal(random, cells.users, channel.carriers, size, size)
    return np.asarray(beams * channel.has_tx()[cells.serving][:, None, :, None])


def _spread(channel: InterferenceChannel, beams: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return covariances along `beams`, with these shares, (K, F), of an even spread of each budget."""
    cells = channel.cells
    each = channel.budgets[cells.serving] / (cells.loads * channel.carriers)
    powers = each[:, None] * shares
    return pack(from_modes(beams, (powers / (abs(beams) ** 2).sum(axis=(2, 3)))[:, :, None]))


def _checked(channel: InterferenceChannel, given: Covariances) -> np.ndarray:
    """Return the caller's `Q0` as padded covariances, (K, F, M, M), with rounding errors mended; or refuse it."""
    cells, size = channel.cells, channel.shape[-1]
    if not hasattr(given, "__len__") or len(given) != cells.users:
        whom = "base stations" if cells.users == cells.stations else "users"
        raise InputError(f"Q0 must hold a covariance for each of the {cells.users} {whom}")
    covariances = np.zeros((cells.users, channel.carriers, size, size), complex)
    slacks = np.zeros(cells.users)
    for k, (entry, station) in enumerate(zip(given, cells.serving)):
        antennas, rounding = channel.tx[station], 1e-9 * channel.budgets[station]
        entry = checks.finite(f"Q0[{k}]", entry)
        slacks[k] = rounding + 1e-5 * np.linalg.norm(entry)  # it may have been through single precision
        shape = (*channel.carrier_axis, antennas, antennas)
        if entry.shape != shape or abs(entry - adjoint(entry)).max() > slacks[k]:
            on_each = f" on each of the {channel.carriers} carriers" if channel.carrier_axis else ""
            raise InputError(f"Q0[{k}] must be a Hermitian {antennas} x {antennas} matrix{on_each}")
        values, vectors = np.linalg.eigh((entry + adjoint(entry)) / 2)
        if values.min() < -slacks[k]:
            raise InputError(f"Q0[{k}] must be positive semidefinite, with a trace within the power budget")
        if max(-values.min(), abs(entry - adjoint(entry)).max()) > rounding:
            entry = from_modes(vectors, np.maximum(values, 0))
        covariances[k, :, :antennas, :antennas] = entry
    spent = np.bincount(cells.serving, np.einsum("kfii->k", covariances).real)
    for station in np.flatnonzero(spent > channel.budgets + np.bincount(cells.serving, slacks)):
        entries = " + ".join(f"Q0[{k}]" for k in np.flatnonzero(cells.serving == station))
        raise InputError(f"{entries} must be positive semidefinite, with a trace within the power budget")
    excess = np.where(spent > (1 + 1e-9) * channel.budgets, spent / channel.budgets, 1)
    return np.asarray(covariances / excess[cells.serving, None, None, None])
