"""Responses for the MIMO interference channel."""

from typing import Any

import numpy as np

from distspca.mimo.budget import fill_budget
from distspca.mimo.channels import InterferenceChannel
from distspca.mimo.covariances import CovarianceCells, dots
from distspca.mimo.waterfilling import adjoint, from_modes
from distspca.net.payloads import pack_hermitian, unpack_hermitian
from distspca.sumrate.cells import Method, Updating


class AntennaCells(Updating, CovarianceCells):
    def __init__(self, own: np.ndarray, rows: np.ndarray, channel: InterferenceChannel, method: Method) -> None:
        super().__init__(own, rows, channel, channel.start())
        self.method, self.weights = method, method.weights[own]
        self.precoders = np.sqrt(unpack_hermitian(self.point))  # the start is diagonal

    def own_prices(self) -> np.ndarray:
        """R^-1 - S^-1 is also WMMSE's U W U^H, so all the methods exchange the same matrices."""
        return self.weights[:, None] * self.sensitivity

    def respond(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        price = self.harm(self.prices, rows).sum(axis=0)
        gradient = self.weights[rows, None] * self.marginal[rows] - price
        if self.method.name == "wmmse":
            return self._minimise_errors(price, rows), gradient
        if self.method.name == "gradient":
            return self._project(self.point[rows] + gradient / self.method.proximal, rows), gradient
        return self.waterfill(self.weights[rows], price, rows), gradient

    def gradient(self) -> np.ndarray:
        return self.weights[:, None] * self.marginal - self.harm(self.prices).sum(axis=0)

    def residuals(self, gradient: np.ndarray, rows: np.ndarray) -> np.ndarray:
        steepest = np.linalg.eigvalsh(unpack_hermitian(gradient))[:, -1]
        return self.budgets[rows] * np.maximum(steepest, 0) - dots(gradient, self.point[rows])

    def least_objective(self) -> float:
        """tr(R^-1 - S^-1) is at most the rate, as R is at least the noise."""
        return float(self.prices.sum(axis=0) @ np.eye(self.direct.shape[1]).reshape(-1))

    def _minimise_errors(self, price: np.ndarray, rows: Any) -> np.ndarray:
        """V <- (A + mu I)^-1 w H^H R^-1 H V. Iterating Q = V V^H instead would grow its rounding errors."""
        direct, budgets = self.direct[rows], self.budgets[rows]
        own_price = adjoint(direct) @ unpack_hermitian(self.own_prices()[rows]) @ direct
        levels, basis = np.linalg.eigh(unpack_hermitian(price) + own_price)
        levels = np.maximum(levels, 1e-9 * levels[:, -1:] + 1e-100)
        pull = self.weights[rows, None, None] * adjoint(self.whitened[rows] @ basis) @ self.whitened[rows]
        pulled = pull @ self.precoders[rows]
        loads = np.maximum((abs(pulled) ** 2).sum(axis=2), 1e-300)
        ceilings = np.sqrt(loads.sum(axis=1) / budgets)
        powers = fill_budget(lambda mu, some: loads[some] / (levels[some] + mu[:, None]) ** 2, budgets, ceilings)
        self.precoders[rows] = precoders = (basis * np.sqrt(powers / loads)[:, None]) @ pulled
        return pack_hermitian(precoders @ adjoint(precoders))

    def _project(self, points: np.ndarray, rows: Any) -> np.ndarray:
        values, vectors = np.linalg.eigh(unpack_hermitian(points))
        powers = fill_budget(
            lambda mu, some: np.maximum(values[some] - mu[:, None], 0), self.budgets[rows], values[:, -1]
        )
        return pack_hermitian(from_modes(vectors, powers))
