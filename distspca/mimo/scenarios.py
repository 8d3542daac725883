"""The papers' random channels."""

from math import prod

import numpy as np

from distspca.core import checks

_ANTENNA_GAIN = 10**1.6


def complex_normal(random: np.random.Generator, *shape: int) -> np.ndarray:
    checks.fits_in_memory(f"a channel of shape {shape}", 64 * prod(shape))
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def generator(seed: int, **sizes: int) -> np.random.Generator:
    for name, size in sizes.items():
        checks.count(name, size)
    return np.random.default_rng(checks.count("seed", seed, least=0))


def hexagonal_channels(cells: int = 7, rx: int = 4, tx: int = 8, distance: float = 20.0, seed: int = 0) -> np.ndarray:
    """H of shape (cells, cells, rx, tx), for base stations `distance` apart in rings around the first.

    A user is uniform in its hexagon, at least distance / 8 from its base station. Entries are CN(0, 10^1.6 / d^2).
    """
    random = generator(seed, cells=cells, rx=rx, tx=tx)
    checks.number("the inter-site distance", distance, positive=True)
    fading = complex_normal(random, cells, cells, rx, tx)
    sides = np.exp(1j * np.pi / 3 * np.arange(6))
    sites, ring = [0j], 0
    while len(sites) < cells:
        ring += 1
        sites += [ring * sides[side] + along * sides[(side + 2) % 6] for side in range(6) for along in range(ring)]
    users: list[complex] = []
    while len(users) < cells:
        offset = complex(*random.uniform(-1, 1, 2)) / np.sqrt(3)
        if abs(offset) >= 1 / 8 and (offset * sides.conj()).real.max() <= 0.5:
            users.append(sites[len(users)] + offset)
    lengths = distance * abs(np.subtract.outer(users, sites[:cells]))
    return fading * (np.sqrt(_ANTENNA_GAIN) / lengths)[:, :, None, None]


def _path_gains(users: int, distance: float) -> np.ndarray:
    return np.where(np.eye(users, dtype=bool), 1.0, checks.number("the distance", distance, positive=True) ** -3)


def symmetric_channels(users: int = 10, rx: int = 4, tx: int = 4, distance: float = 2.0, seed: int = 0) -> np.ndarray:
    """H of shape (users, users, rx, tx): direct entries CN(0, 1), cross entries CN(0, 1 / distance^3)."""
    fading = complex_normal(generator(seed, users=users, rx=rx, tx=tx), users, users, rx, tx)
    return fading * np.sqrt(_path_gains(users, distance))[:, :, None, None]


def multicarrier_gains(users: int = 10, carriers: int = 64, distance: float = 3.0, seed: int = 0) -> np.ndarray:
    """Power gains (users, users, carriers) of FIR channels of order 10, with tap variance 1 / (distance^3 11^2)."""
    taps = complex_normal(generator(seed, users=users, carriers=carriers), users, users, 11) / 11
    checks.fits_in_memory(f"gains of {users} users on {carriers} carriers", 64 * users**2 * carriers)
    response = taps @ np.exp(-2j * np.pi * np.outer(np.arange(11), np.arange(carriers)) / carriers)
    return abs(response) ** 2 * _path_gains(users, distance)[:, :, None]
