"""Random channels: the papers' own, and drops of users in urban cells."""

from dataclasses import dataclass, field
from math import prod
from typing import Literal

import numpy as np

from distspca.core import checks
from distspca.errors import InputError
from distspca.net.state import Saved

_ANTENNA_GAIN = 10**1.6  # 16 dB
_SIDES = np.exp(1j * np.pi / 3 * np.arange(6))  # the directions of a hexagon's six neighbours
_TAPS = 11  # of an FIR channel of order 10
_BYTES_TO_DRAW = 64  # for each complex entry: its 16, and the temporary arrays that make it


@dataclass(frozen=True, eq=False)
class Drop:
    """One draw of a cellular network.

    Attributes
    ----------
    H : complex ndarray, shape (users, base stations, rx, tx)
        Amplitude gains.
    serving : int ndarray, shape (users,)
        Each user's base station, from 0.
    bs_positions, user_positions : ndarray, shape (base stations, 2) and (users, 2)
        In metres, for an urban drop.
    options : dict
        The scenario's `power`, `noise` and `circuit_power` in watts, and `rho`: keywords of `ee.solve`.
    """

    H: np.ndarray
    serving: np.ndarray
    bs_positions: np.ndarray
    user_positions: np.ndarray
    options: Saved = field(default_factory=dict)


@dataclass(frozen=True)
class _Site:
    """The parameters of one kind of urban cell. Lengths are in metres, losses in dB and powers in watts.

    `spacing` is between base stations, and no user is closer to one than `nearest`. `shadowing` is a standard
    deviation.
    """

    spacing: float
    nearest: float
    loss_at_1km: float
    loss_a_decade: float
    shadowing: float
    power: float
    circuit_power: float
    rho: float


# The macro and pico cells of 3GPP TR 36.814, with the EARTH project's power model of one transceiver chain.
_URBAN = {
    "urban-macro": _Site(500, 35, 128.1, 37.6, 8, power=10**1.6, circuit_power=130.0, rho=4.7),
    "urban-micro": _Site(200, 10, 140.7, 36.7, 10, power=1.0, circuit_power=6.8, rho=4.0),
}
_URBAN_NOISE = 10**-12.5  # -95 dBm: 10 MHz, with a noise figure of 9 dB


def complex_normal(random: np.random.Generator, *shape: int) -> np.ndarray:
    """Draw an array of independent CN(0, 1) entries, or refuse a shape that is too large for memory."""
    checks.fits_in_memory(f"a channel of shape {shape}", _BYTES_TO_DRAW * prod(shape))
    entries: np.ndarray = (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)
    return entries


def generator(seed: int, **sizes: int) -> np.random.Generator:
    """Return the random generator of a seed, after checking that the named `sizes` are positive whole numbers."""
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
    return hexagonal_drop(cells, 1, rx, tx, distance, seed).H


def hexagonal_drop(
    cells: int = 7, users_per_cell: int = 1, rx: int = 4, tx: int = 8, distance: float = 20.0, seed: int = 0
) -> Drop:
    """Draw the scenario of `hexagonal_channels`, with any number of users in each hexagon."""
    random = generator(seed, cells=cells, users_per_cell=users_per_cell, rx=rx, tx=tx)
    checks.number("the inter-site distance", distance, positive=True)
    fading = complex_normal(random, cells * users_per_cell, cells, rx, tx)
    sites, serving = _hexagonal_sites(cells), np.repeat(np.arange(cells), users_per_cell)
    users: list[complex] = []
    while len(users) < len(serving):
        offset = complex(*random.uniform(-1, 1, 2)) / np.sqrt(3)
        if abs(offset) >= 1 / 8 and (offset * _SIDES.conj()).real.max() <= 0.5:
            users.append(sites[serving[len(users)]] + offset)
    lengths = distance * abs(np.subtract.outer(users, sites))
    H = fading * (np.sqrt(_ANTENNA_GAIN) / lengths)[:, :, None, None]
    return Drop(H, serving, _as_points(distance * sites), _as_points(distance * np.array(users)))


def urban_drop(
    scenario: Literal["urban-macro", "urban-micro"] = "urban-macro",
    cells: int = 7,
    users_per_cell: int = 1,
    rx: int = 4,
    tx: int = 8,
    seed: int = 0,
    distance: float | None = None,
) -> Drop:
    """Drop users in hexagonal cells, with the path loss and shadowing of 3GPP TR 36.814 and Rayleigh fading.

    A user is uniform in the circle around its hexagon, and is dropped again until its own base station is the one
    with the least loss. Half of the shadowing's variance is common to a user's links.

    Parameters
    ----------
    scenario : {'urban-macro', 'urban-micro'}, default 'urban-macro'
        Macro cells of 46 dBm, or pico cells of 30 dBm.
    cells, users_per_cell : int, default 7 and 1
        The number of base stations, and the users of each.
    rx, tx : int, default 4 and 8
        Antennas of a user, and of a base station.
    seed : int, default 0
        The same seed gives the same drop.
    distance : float, optional
        Between neighbouring base stations, in metres. By default 500, or 200 for 'urban-micro'.

    Returns
    -------
    Drop
        With `H` (users, base stations, rx, tx), `serving`, `bs_positions`, `user_positions`, and `options`: the
        scenario's `power`, `noise`, `circuit_power` and `rho`. The circuit power is that of one transceiver chain,
        whatever `tx` is, so absolute efficiencies flatter.

    Examples
    --------
    >>> from distspca import ee
    >>> drop = ee.urban_drop("urban-micro", cells=3, users_per_cell=2, rx=1, tx=4)
    >>> ee.solve(drop.H, serving=drop.serving, **drop.options).rates.shape
    (6,)
    """
    site = _URBAN[checks.choice("scenario", scenario, _URBAN)]
    random = generator(seed, cells=cells, users_per_cell=users_per_cell, rx=rx, tx=tx)
    spacing = site.spacing if distance is None else checks.number("the inter-site distance", distance, positive=True)
    if spacing < 2 * site.nearest:
        raise InputError(
            f"{scenario} keeps users {site.nearest:g} m from every base station, so the inter-site distance must be "
            f"at least {2 * site.nearest:g} m; got {spacing:g}"
        )
    fading = complex_normal(random, cells * users_per_cell, cells, rx, tx)
    sites, serving = spacing * _hexagonal_sites(cells), np.repeat(np.arange(cells), users_per_cell)
    users, losses = zip(*(_drop_user(random, site, sites, own, spacing / np.sqrt(3)) for own in serving.tolist()))
    H = fading * 10 ** (-np.array(losses) / 20)[:, :, None, None]
    return Drop(H, serving, _as_points(sites), _as_points(np.array(users)), urban_presets(scenario))


def urban_presets(scenario: str | None) -> Saved:
    """Return the `power`, `noise`, `circuit_power` and `rho` of an urban scenario, and nothing for any other."""
    if scenario is None or (site := _URBAN.get(scenario)) is None:
        return {}
    return {"power": site.power, "noise": _URBAN_NOISE, "circuit_power": site.circuit_power, "rho": site.rho}


def _drop_user(
    random: np.random.Generator, site: _Site, sites: np.ndarray, own: int, radius: float
) -> tuple[complex, np.ndarray]:
    """Draw a user within `radius` metres of base station `own`, until that is the one with the least loss.

    Returns its place in the complex plane, and its loss to each base station in dB.
    """
    while True:
        place = sites[own] + radius * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
        lengths = abs(place - sites)
        shadows = site.shadowing * np.sqrt(0.5) * (random.standard_normal() + random.standard_normal(len(sites)))
        if lengths.min() >= site.nearest:
            losses = site.loss_at_1km + site.loss_a_decade * np.log10(lengths / 1000) + shadows
            if losses.argmin() == own:
                return place, losses


def _hexagonal_sites(cells: int) -> np.ndarray:
    """Return the places of the base stations in the complex plane: in rings around 0, with neighbours 1 apart."""
    sites, ring = [0j], 0
    while len(sites) < cells:
        ring += 1
        sites += [ring * _SIDES[side] + along * _SIDES[(side + 2) % 6] for side in range(6) for along in range(ring)]
    return np.array(sites[:cells])


def _as_points(places: np.ndarray) -> np.ndarray:
    """Return n places in the complex plane as coordinates of shape (n, 2)."""
    return np.column_stack([places.real, places.imag])


def _path_gains(users: int, distance: float) -> np.ndarray:
    """Return the mean power gains, (users, users): 1 on a direct link, and 1 / distance^3 on a cross link."""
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
    taps = complex_normal(generator(seed, users=users, carriers=carriers), users, users, _TAPS) / _TAPS
    checks.fits_in_memory(f"gains of {users} users on {carriers} carriers", (64 * users**2 + 32 * _TAPS) * carriers)
    response = taps @ np.exp(-2j * np.pi * np.outer(np.arange(_TAPS), np.arange(carriers)) / carriers)
    gains: np.ndarray = abs(response) ** 2 * _path_gains(users, distance)[:, :, None]
    return gains
