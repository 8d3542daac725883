"""The sum-rate methods' responses in the MIMO interference channel. See `SumRateCells` for the interface."""

from typing import NamedTuple

import numpy as np

from distspca.mimo.budget import fill_budget
from distspca.mimo.cells import Batch, Selection
from distspca.mimo.channels import InterferenceChannel
from distspca.mimo.covariances import Reception, Transmitters, dots
from distspca.mimo.messages import NOT_SENT, Measures
from distspca.mimo.roles import Iterate
from distspca.mimo.waterfilling import adjoint, from_modes
from distspca.net.payloads import pack_hermitian, unpack_hermitian
from distspca.sumrate.method import Method, SumRatePrices


class Evaluation(NamedTuple):
    Q: np.ndarray  # (blocks, V)
    reception: Reception

    @property
    def measures(self) -> Measures:
        return Measures(self.reception.rates, NOT_SENT)


class AntennaCells(Transmitters):
    def __init__(self, batch: Batch, outgoing: np.ndarray, channel: InterferenceChannel, method: Method) -> None:
        super().__init__(batch, outgoing, channel)
        self.method = method
        self.weights = method.weights[batch.block_users]
        self.start = channel.start()[batch.blocks]
        self._precoders = np.sqrt(unpack_hermitian(self.start))  # WMMSE's own iterate; the start is diagonal

    def evaluate(self, iterate: Iterate) -> Evaluation:
        return Evaluation(iterate.point, self.receive(iterate))

    def prices(self, here: Evaluation, anchor: Evaluation) -> SumRatePrices:
        """R^-1 - S^-1 is also WMMSE's U W U^H, so all the methods exchange the same matrices."""
        return SumRatePrices(self.weights[:, None] * here.reception.price, NOT_SENT)

    def cross_price(self, prices: SumRatePrices, blocks: Selection) -> np.ndarray:
        price: np.ndarray = self.cross_prices(prices.matrix, blocks).sum(axis=0)
        return price

    def gradient(self, here: Evaluation, price: np.ndarray, blocks: Selection) -> np.ndarray:
        gradient: np.ndarray = self.weights[blocks, None] * here.reception.rate_gradient[blocks] - price
        return gradient

    def respond(
        self, here: Evaluation, anchor: Evaluation, prices: SumRatePrices, price: np.ndarray, blocks: Selection
    ) -> np.ndarray:
        if self.method.name == "wmmse":
            return self._minimise_errors(here.reception, price, blocks)
        if self.method.name == "gradient":
            return self._project(here.Q[blocks] + self.gradient(here, price, blocks) / self.method.proximal, blocks)
        return self.waterfill(here.reception, self.weights[blocks], price, blocks)  # (37)

    def residuals(self, here: Evaluation, gradient: np.ndarray, blocks: Selection) -> np.ndarray:
        steepest = np.linalg.eigvalsh(unpack_hermitian(gradient))[:, -1]
        residuals: np.ndarray = self.budgets[blocks] * np.maximum(steepest, 0) - dots(gradient, here.Q[blocks])
        return residuals

    def least_objective(self, prices: SumRatePrices) -> float:
        """tr(R^-1 - S^-1) is at most the rate, as R is at least the noise."""
        return float(prices.matrix.sum(axis=0) @ np.eye(self.direct.shape[1]).reshape(-1))

    def _minimise_errors(self, reception: Reception, price: np.ndarray, blocks: Selection) -> np.ndarray:
        """V <- (A + mu I)^-1 w H^H R^-1 H V. Iterating Q = V V^H instead would grow its rounding errors."""
        direct, whitened = self.direct[blocks], reception.whitened[blocks]
        weights, budgets = self.weights[blocks], self.budgets[blocks]
        own_price = adjoint(direct) @ unpack_hermitian(weights[:, None] * reception.price[blocks]) @ direct
        levels, basis = np.linalg.eigh(unpack_hermitian(price) + own_price)
        levels = np.maximum(levels, 1e-9 * levels[:, -1:] + 1e-100)
        target = weights[:, None, None] * adjoint(whitened @ basis) @ whitened @ self._precoders[blocks]
        loads = np.maximum((abs(target) ** 2).sum(axis=2), 1e-300)
        ceilings = np.sqrt(loads.sum(axis=1) / budgets)
        powers = fill_budget(lambda mu, some: loads[some] / (levels[some] + mu[:, None]) ** 2, budgets, ceilings)
        self._precoders[blocks] = precoders = (basis * np.sqrt(powers / loads)[:, None]) @ target
        return pack_hermitian(precoders @ adjoint(precoders))

    def _project(self, points: np.ndarray, blocks: Selection) -> np.ndarray:
        """The nearest covariances within budget."""
        values, vectors = np.linalg.eigh(unpack_hermitian(points))
        budgets, ceilings = self.budgets[blocks], values[:, -1]
        powers = fill_budget(lambda mu, some: np.maximum(values[some] - mu[:, None], 0), budgets, ceilings)
        return pack_hermitian(from_modes(vectors, powers))
