"""Sum capacity of the MIMO broadcast channel, through its dual uplink: max log det(I + sum H_k Q_k H_k^H).

Equation numbers are those of Yang and Pesavento's unified framework. The signal is sum H_k Q_k H_k^H.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from distspca.core.steps import Line, bisect_minimiser
from distspca.mimo.maths import lapack
from distspca.mimo.maths.packing import factors
from distspca.mimo.maths.waterfilling import adjoint, from_modes

_LEAST_GAIN = 1e-300  # a mode below this gets no power, so that 1 / gain stays finite
# Above this received power, over the noise, the rounding of a signal of low rank would pass for further modes.
STRONG_SIGNAL = 1e7
_ROUNDING = 8 * np.finfo(float).eps  # of an eigenvalue, over the trace: a few roundings in each product and sum
# A full step cannot shrink a mode of I + signal by more than all of it, but a quantised change may say that it does.
_LEAST_QUANTISED_GROWTH = -1 + 1e-9


def through(H: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Return H Q H^H, of shape (M, M): the covariance Q after the channel H."""
    received: np.ndarray = H @ Q @ adjoint(H)
    return received


def resolved_modes(covariance: np.ndarray, received_power: float) -> tuple[np.ndarray, np.ndarray]:
    """Return eigenvalues and eigenvectors. Beside a strong signal, the eigenvalues that rounding can explain are 0."""
    levels, basis = lapack.eigh(covariance)
    if received_power > STRONG_SIGNAL:
        levels[levels < _ROUNDING * received_power] = 0
    return levels, basis


def user_modes(H: np.ndarray, Q: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the eigenvalues and eigenvectors of H_k^H R_k^-1 H_k, and the top eigenvalue of the gradient in Q_k.

    H is (M, N), Q is (N, N), and the signal is (M, M). All eigenvalues are per watt.
    """
    if (received_power := signal.trace().real) > STRONG_SIGNAL:
        gains, modes = _whitened_modes(H, *resolved_modes(signal - through(H, Q), received_power))
        return gains, modes, float(_whitened_modes(H, *resolved_modes(signal, received_power))[0].max())
    received = signal + np.eye(len(H))
    interference = received - through(H, Q)  # R_k of (33)
    (gains, marginal_rates), (modes, _) = lapack.eigh(adjoint(H) @ np.linalg.solve([interference, received], H))
    return gains, modes, float(marginal_rates.max())


def user_modes_of_quantised(H: np.ndarray, Q: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Do as `user_modes` for a quantised signal, which may be less than the user's own term of it.

    R_k would then be indefinite. It is floored where I + signal is white, since the errors are of one size there.
    """
    levels, basis = resolved_modes(signal, signal.trace().real)
    whitened = adjoint(basis / np.sqrt(1 + levels)) @ H
    own_shares, directions = np.linalg.eigh(through(whitened, Q))
    interference = np.maximum(1 - own_shares, 1 / (1 + levels.max()))  # R_k of (33), which is at least the noise
    gains, modes = _gram_modes(adjoint(directions / np.sqrt(interference)) @ whitened)
    return gains, modes, float(np.linalg.norm(whitened, 2) ** 2)


def _whitened_modes(H: np.ndarray, levels: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and eigenvectors of H^H (I + basis diag(levels) basis^H)^-1 H."""
    return _gram_modes(adjoint(basis / np.sqrt(1 + levels)) @ H)


def _gram_modes(G: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues and eigenvectors of G^H G. Singular values keep the digits that the product would lose."""
    _, values, rows = np.linalg.svd(G)
    return np.pad(values**2, (0, len(rows) - len(values))), adjoint(rows)


def rate_and_gap(channels: Sequence[np.ndarray], Q: Iterable[np.ndarray], budget: float) -> tuple[float, float]:
    """Return the rate (32) and its duality gap, in nats, from all H_k Q_k^(1/2). The signal is never formed."""
    root = np.hstack([H @ factors(each) for H, each in zip(channels, Q)])
    basis, values, _ = np.linalg.svd(root, full_matrices=root.shape[1] < len(root))
    levels = np.pad(values**2, (0, len(basis) - len(values)))
    marginal_rate = max(_whitened_modes(H, levels, basis)[0].max() for H in channels)
    return float(np.log1p(levels).sum()), duality_gap(levels, marginal_rate, budget)


def water_level(gains: np.ndarray, budget: float) -> tuple[float, float]:
    """Return the (floor, depth), in watts, at which all modes spend the budget. 1 / lambda of (34) is their sum.

    Measuring from the best mode's floor keeps the depth's digits at low SNR.
    """
    floors = np.sort(1 / gains[gains > _LEAST_GAIN])
    if not len(floors):
        return 0.0, 0.0
    heights = floors - floors[0]
    depths = (budget + heights.cumsum()) / np.arange(1, len(floors) + 1)
    return float(floors[0]), float(depths[np.flatnonzero(depths > heights)[-1]])


def best_response(gains: np.ndarray, modes: np.ndarray, floor: float, depth: float) -> np.ndarray:
    """Return B_k Q of (35), by waterfilling: a mode gets 1 / lambda - 1 / gain, where that is positive."""
    heights = 1 / np.maximum(gains, _LEAST_GAIN) - floor
    return from_modes(modes, np.maximum(depth - heights, 0))


def duality_gap(levels: np.ndarray, marginal_rate: float, budget: float) -> float:
    """Return how far the capacity can be above the rate, in nats: the rate is concave, so its tangent plane bounds it.

    `levels` are the signal's eigenvalues, and `marginal_rate` is the largest of any user.
    """
    return max(budget * marginal_rate - float((levels / (1 + levels)).sum()), 0.0)


def capacity_line(
    levels: np.ndarray,
    basis: np.ndarray,
    signal_change: np.ndarray,
    previous: float | None,
    updates: int,
    is_quantised: bool = False,
) -> Line:
    """Return the rate lost along a direction, in nats, as a function of the step, for (13).

    `levels` and `basis` are the signal's eigenvalues and eigenvectors. `previous` is the last of `updates` steps.
    """
    whitener = basis / np.sqrt(1 + levels)
    growths = np.linalg.eigvalsh(adjoint(whitener) @ signal_change @ whitener)
    if is_quantised:
        growths = np.maximum(growths, _LEAST_QUANTISED_GROWTH)

    async def change(step: float) -> float:
        return -float(np.log1p(step * growths).sum())

    def derivative(step: float) -> float:
        return -float((growths / (1 + step * growths)).sum())

    return Line(derivative(0.0), change, lambda: bisect_minimiser(derivative), previous, updates)
