"""The papers' random channels."""

from math import prod

import numpy as np

from distspca.core import checks

_ANTENNA_GAIN = 10**1.6


def complex_normal(random: np.random.Generator, *shape: int) -> np.ndarray:
    checks.fits_in_memory(f"a channel of shape {shape}", 64 * prod(shape))
    entries: np.ndarray = (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)
    return entries


def generator(seed: int, **sizes: int) -> np.random.Generator:
    for name, size in sizes.items():
        checks.count(name, size)
    return np.random.default_rng(checks.count("seed", seed, least=0))


def hexagonal_channels(cells: int = 7, rx: int = 4, tx: int = 8, distance: float = 20.0, seed: int = 0) -> np.ndarray:
    """Draw the channels of hexagonal cells, with the base stations in rings around the first.

    Each cell has one user, uniform in its hexagon and at least distance / 8 from its base station.
    Over a link of length d the entries are independent CN(0, 10^1.6 / d^2).

    Parameters
    ----------
    cells : int, default 7
        The number K of base stations, and of users.
    rx, tx : int, default 4 and 8
        Antennas of a user, and of a base station.
    distance : float, default 20
        Between neighbouring base stations, in the unit of d. Closer cells have a higher SNR and more interference.
    seed : int, default 0
        The same seed gives the same channels.

    Returns
    -------
    H : complex ndarray, shape (K, K, rx, tx)
        ``H[k, j]`` goes from base station j to user k. Its entries are amplitude gains.

    Examples
    --------
    >>> hexagonal_channels(cells=3, rx=2, tx=4).shape
    (3, 3, 2, 4)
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
    H: np.ndarray = fading * (np.sqrt(_ANTENNA_GAIN) / lengths)[:, :, None, None]
    return H


def _path_gains(users: int, distance: float) -> np.ndarray:
    return np.where(np.eye(users, dtype=bool), 1.0, checks.number("the distance", distance, positive=True) ** -3)


def symmetric_channels(users: int = 10, rx: int = 4, tx: int = 4, distance: float = 2.0, seed: int = 0) -> np.ndarray:
    """Draw the MIMO channels of Scutari et al.: direct entries CN(0, 1), cross entries CN(0, 1 / distance^3).

    Parameters
    ----------
    users : int, default 10
        The number K of links.
    rx, tx : int, default 4
        Antennas of a receiver, and of a transmitter.
    distance : float, default 2
        The length of every cross link, over that of a direct one.
    seed : int, default 0
        The same seed gives the same channels.

    Returns
    -------
    H : complex ndarray, shape (K, K, rx, tx)
        ``H[k, j]`` goes from transmitter j to receiver k. Its entries are amplitude gains.

    Examples
    --------
    >>> symmetric_channels(users=3, rx=2, tx=4).shape
    (3, 3, 2, 4)
    """
    fading = complex_normal(generator(seed, users=users, rx=rx, tx=tx), users, users, rx, tx)
    H: np.ndarray = fading * np.sqrt(_path_gains(users, distance))[:, :, None, None]
    return H


def multicarrier_gains(users: int = 10, carriers: int = 64, distance: float = 3.0, seed: int = 0) -> np.ndarray:
    """Draw the power gains of single-antenna FIR channels of order 10, as in Scutari et al.

    The taps are independent CN(0, 1 / (d^3 11^2)), with d = 1 on a direct link and d = `distance` on a cross link.

    Parameters
    ----------
    users : int, default 10
        The number K of links.
    carriers : int, default 64
        The number of evenly spaced frequencies.
    distance : float, default 3
        The length of every cross link, over that of a direct one.
    seed : int, default 0
        The same seed gives the same gains.

    Returns
    -------
    gains : ndarray, shape (K, K, carriers)
        ``gains[k, j, n]`` is |h|^2 from transmitter j to receiver k on carrier n.

    Examples
    --------
    >>> multicarrier_gains(users=3, carriers=16).shape
    (3, 3, 16)
    """
    taps = complex_normal(generator(seed, users=users, carriers=carriers), users, users, 11) / 11
    checks.fits_in_memory(f"gains of {users} users on {carriers} carriers", 64 * users**2 * carriers)
    response = taps @ np.exp(-2j * np.pi * np.outer(np.arange(11), np.arange(carriers)) / carriers)
    gains: np.ndarray = abs(response) ** 2 * _path_gains(users, distance)[:, :, None]
    return gains
