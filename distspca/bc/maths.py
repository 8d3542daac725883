"""Sum capacity of the MIMO broadcast channel, through its dual uplink: max log det(I + sum H_k Q_k H_k^H).

Equation numbers are those of Yang and Pesavento's unified framework. The signal is sum H_k Q_k H_k^H.
"""

import numpy as np

from distspca.core.steps import Line, bisect_minimiser
from distspca.mimo.waterfilling import adjoint, from_modes

_LEAST_GAIN = 1e-300


def through(H: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """H Q H^H: a covariance after the channel."""
    received: np.ndarray = H @ Q @ adjoint(H)
    return received


def user_modes(H: np.ndarray, Q: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The eigenvalues and eigenvectors of H_k^H R_k^-1 H_k, and the top eigenvalue of the rate's gradient in Q_k."""
    received = signal + np.eye(len(H))
    interference = received - through(H, Q)  # R_k of (33)
    (gains, marginal_rates), (modes, _) = np.linalg.eigh(adjoint(H) @ np.linalg.solve([interference, received], H))
    return gains, modes, float(marginal_rates.max())


def water_level(gains: np.ndarray, budget: float) -> tuple[float, float]:
    """The (floor, depth) at which all modes together spend the budget. 1 / lambda of (34) is their sum.

    Measuring from the best mode's floor keeps the depth's digits at low SNR.
    """
    floors = np.sort(1 / gains[gains > _LEAST_GAIN])
    if not len(floors):
        return 0.0, 0.0
    heights = floors - floors[0]
    depths = (budget + heights.cumsum()) / np.arange(1, len(floors) + 1)
    return float(floors[0]), float(depths[np.flatnonzero(depths > heights)[-1]])


def best_response(gains: np.ndarray, modes: np.ndarray, floor: float, depth: float) -> np.ndarray:
    """B_k Q of (35), by waterfilling: a mode gets 1 / lambda - 1 / gain, where that is positive."""
    heights = 1 / np.maximum(gains, _LEAST_GAIN) - floor
    return from_modes(modes, np.maximum(depth - heights, 0))


def duality_gap(levels: np.ndarray, marginal_rate: float, budget: float) -> float:
    """The rate is concave, so its tangent plane bounds the capacity. `levels` are the signal's eigenvalues."""
    return max(budget * marginal_rate - float((levels / (1 + levels)).sum()), 0.0)


def capacity_line(
    levels: np.ndarray, basis: np.ndarray, signal_change: np.ndarray, previous: float | None, updates: int
) -> Line:
    """The rate lost along a direction, for (13). `levels` and `basis` are the signal's eigenvalues and eigenvectors."""
    whitener = basis / np.sqrt(1 + levels)
    growths = np.linalg.eigvalsh(adjoint(whitener) @ signal_change @ whitener)

    async def change(step: float) -> float:
        return -float(np.log1p(step * growths).sum())

    def derivative(step: float) -> float:
        return -float((growths / (1 + step * growths)).sum())

    return Line(derivative(0.0), change, lambda: bisect_minimiser(derivative), previous, updates)
