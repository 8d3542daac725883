"""The best response with the proximal term of (29), which has no closed form.

At a price lambda on power, user k maximises log det(I + G X) - lambda tr X - tau |X - Q_k|^2 / 2 over X >= 0,
with G = H_k^H R_k^-1 H_k. The base station looks for the lambda of (34), at which the users spend the budget.
"""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from distspca.mimo.maths.lapack import eigh
from distspca.mimo.maths.waterfilling import adjoint, from_modes

_ACCURACY = 1e-11  # of a response and of the power spent, over the budget
# Caps that only rounding can reach, since Newton's method needs a few steps.
_MOST_STEPS, _MOST_HALVINGS, _MOST_PRICES = 100, 30, 100
_SUM_ACCURACY = 10 * _ACCURACY  # the users' errors add up
_PRICE_ROUNDING = 1e-15  # a smaller relative move would leave the price as it is
_TINY = 1e-300  # keeps 0 / 0 away


class _Point(NamedTuple):
    """An iterate of Newton's method. X is the positive part of Z, and optimal where Z - X - s gradient(X) is zero."""

    Z: np.ndarray
    values: np.ndarray
    vectors: np.ndarray
    X: np.ndarray
    rate_gradient: np.ndarray
    residual: np.ndarray
    error: float


class ProximalResponse:
    """Finds one user's responses in one update, by a semismooth Newton method. `X`, (N, N), is the latest."""

    def __init__(self, gains: np.ndarray, modes: np.ndarray, Q: np.ndarray, tau: float, scale: float) -> None:
        """`gains` and `modes` are the eigenvalues and eigenvectors of G. `scale` is a typical power, in watts."""
        self.X = Q
        self._gains, self._modes, self._Q, self._tau = np.maximum(gains, 0), modes, Q, tau
        self._root = modes * np.sqrt(self._gains)  # G = root root^H
        self._identity = np.eye(len(Q))
        self._tolerance = _ACCURACY * scale

    def spend(self, price: float) -> tuple[float, float]:
        """Respond to a price in nats per watt. Return the response's power, and its derivative in the price."""
        s = 1 / (price**2 + self._tau)  # the inverse curvature along a mode that is in use
        point = self._start(price, s)
        for _ in range(_MOST_STEPS):
            newton, sensitivity = self._linearise(point, s)
            if point.error <= self._tolerance:
                break
            trials = (self._at(point.Z + 0.5**n * newton, price, s) for n in range(_MOST_HALVINGS))
            if (better := next((trial for trial in trials if trial.error < point.error), None)) is None:
                break  # only rounding is left
            point = better
        self.X = point.X
        return float(point.X.trace().real), sensitivity

    def _start(self, price: float, s: float) -> _Point:
        """Return the better start: waterfilling is nearly right for a small tau, the last response for a large one."""
        is_used = self._gains > price if price else np.zeros(len(self._gains), bool)
        powers = np.zeros(len(is_used))
        powers[is_used] = 1 / (price or 1) - 1 / self._gains[is_used]
        guesses = from_modes(self._modes, powers), self.X
        points = [self._at(X + s * self._gradients(X, price)[1], price, s) for X in guesses]
        return min(points, key=lambda point: point.error)

    def _gradients(self, X: np.ndarray, price: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradients at X of the rate and of the whole objective."""
        root = self._root
        of_rate = root @ np.linalg.solve(self._identity + adjoint(root) @ X @ root, adjoint(root))
        return of_rate, of_rate - price * self._identity - self._tau * (X - self._Q)

    def _at(self, Z: np.ndarray, price: float, s: float) -> _Point:
        """Return the iterate at Z, with its residual. `s` is the length of the gradient step in that residual."""
        Z = (Z + adjoint(Z)) / 2
        values, vectors = eigh(Z)
        X = from_modes(vectors, np.maximum(values, 0))
        of_rate, gradient = self._gradients(X, price)
        residual = Z - X - s * gradient
        return _Point(Z, values, vectors, X, of_rate, residual, float(np.linalg.norm(residual)))

    def _linearise(self, point: _Point, s: float) -> tuple[np.ndarray, float]:
        """Return Newton's step in Z, and d tr X / d lambda. In Z's eigenvectors, dX is dZ times `kept`, entrywise."""
        values, vectors, size = point.values, point.vectors, len(point.values)
        if values[-1] <= 0:  # X is zero, and stays so nearby
            return -point.residual, 0.0
        positive = np.maximum(values, 0)
        kept = np.add.outer(positive, positive) / np.maximum(np.add.outer(abs(values), abs(values)), _TINY)
        kept = kept.reshape(-1)
        E = adjoint(vectors) @ point.rate_gradient @ vectors
        jacobian = s * np.einsum("ik,lj->ijkl", E, E).reshape(size**2, -1) * kept
        jacobian[np.diag_indices(size**2)] += 1 - kept + s * self._tau * kept
        sides = np.array([adjoint(vectors) @ point.residual @ vectors, s * self._identity]).reshape(2, -1)
        newton, by_price = -np.linalg.solve(jacobian, sides.T).T
        sensitivity = (kept * by_price).reshape(size, size).trace().real
        return vectors @ newton.reshape(size, size) @ adjoint(vectors), float(sensitivity)


async def find_price(
    ask: Callable[[float], Awaitable[tuple[float, float]]], budget: float, guess: float, ceiling: float
) -> float:
    """Find the price by Newton's method, within a bracket. Return the factor that makes the last powers add up.

    `ask` gives all users' power at a price, and its derivative. At the price `ceiling` nobody spends anything.
    """
    low, high, price, last_move = 0.0, ceiling, guess, np.inf
    for _ in range(_MOST_PRICES):
        power, derivative = await ask(price)
        if abs(power - budget) <= _SUM_ACCURACY * budget:
            break
        low, high = (price, high) if power > budget else (low, price)
        move = (budget - power) / derivative if derivative < 0 else np.inf
        if power > 0 and min(abs(move), high - low) <= _PRICE_ROUNDING * price:
            break
        if not (low < price + move < high and abs(move) < last_move):
            move = (low + high) / 2 - price
        price, last_move = price + move, abs(move)
    return budget / power if power > 0 else 0.0
