"""The users' channels: drawn at random, or given and checked."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from distspca.core import checks
from distspca.errors import InputError
from distspca.mimo.scenarios import complex_normal, generator

Channels: TypeAlias = ArrayLike | Sequence[ArrayLike]


def random_channels(users: int = 20, tx: int = 5, rx: int = 4, seed: int = 0) -> np.ndarray:
    """Rayleigh channels for `solve`. The default sizes are those of Yang and Pesavento's example.

    Parameters
    ----------
    users : int, default 20
        K.
    tx, rx : int, default 5 and 4
        The antennas of the base station, M, and of each user, N.
    seed : int, default 0
        The same seed gives the same channels.

    Returns
    -------
    ndarray of shape (K, M, N)
        Amplitude gains, each drawn from CN(0, 1).

    Examples
    --------
    >>> from distspca import bc
    >>> bc.random_channels(users=3, tx=4, rx=2).shape
    (3, 4, 2)
    """
    return complex_normal(generator(seed, users=users, tx=tx, rx=rx), users, tx, rx)


def user_channels(channels: Channels) -> list[np.ndarray]:
    """From one array, or from a list where the users' antenna counts differ."""
    if not isinstance(channels, list | tuple):
        channels = checks.finite("H", channels)
        if channels.ndim != 3:
            raise InputError(f"H must have shape (K, base station antennas, user antennas), but has {channels.shape}")
    matrices = [checks.finite(f"H[{k}]", each).astype(complex) for k, each in enumerate(channels)]
    if not matrices:
        raise InputError("H has no users")
    for k, matrix in enumerate(matrices):
        if matrix.ndim != 2 or not matrix.size or len(matrix) != len(matrices[0]):
            raise InputError(f"H[{k}] has shape {matrix.shape}, not (base station antennas, user antennas) like H[0]")
    return matrices
