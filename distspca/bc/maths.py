"""Sum capacity of the MIMO broadcast channel, through its dual uplink: max log det(I + sum H_k Q_k H_k^H)."""

from typing import Any

import numpy as np

from distspca.core import checks
from distspca.core.steps import Line, bisect_minimiser
from distspca.errors import InputError
from distspca.mimo.scenarios import complex_normal, generator


def random_channels(users: int = 20, tx: int = 5, rx: int = 4, seed: int = 0) -> np.ndarray:
    """H of shape (users, tx, rx), with CN(0, 1) entries."""
    return complex_normal(generator(seed, users=users, tx=tx, rx=rx), users, tx, rx)


def user_channels(channels: Any) -> list[np.ndarray]:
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


def water_level(gains: np.ndarray, budget: float) -> tuple[float, float]:
    """Mode i gets depth - (1 / gains_i - floor), where that is positive. Returns (floor, depth).

    Measuring from the best mode's floor keeps the depth's digits at low SNR.
    """
    floors = np.sort(1 / gains[gains > 1e-300])
    if not len(floors):
        return 0.0, 0.0
    heights = floors - floors[0]
    depths = (budget + heights.cumsum()) / np.arange(1, len(floors) + 1)
    return float(floors[0]), float(depths[np.flatnonzero(depths > heights)[-1]])


def capacity_line(modes: np.ndarray, previous: float | None, updates: int) -> Line:
    """Along a direction the rate gains sum log(1 + step modes)."""

    async def change(step: float) -> float:
        return -float(np.log1p(step * modes).sum())

    def derivative(step: float) -> float:
        return -float((modes / (1 + step * modes)).sum())

    return Line(derivative(0.0), change, lambda: bisect_minimiser(derivative), previous, updates)
