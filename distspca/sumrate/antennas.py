"""The sum-rate methods' responses in the MIMO interference channel. See `SumRateCells` for the interface."""

from typing import NamedTuple

import numpy as np

from distspca.mimo.backhaul.messages import NOT_SENT, Measures
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.maths.packing import pack
from distspca.mimo.maths.waterfilling import adjoint, from_modes
from distspca.mimo.model.cells import Batch, Selection
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.model.covariances import Reception, Transmitters, dots
from distspca.sumrate.method import Method, SumRatePrices

_LEAST_LEVEL = 1e-9  # of the largest eigenvalue of A: a singular A would divide rounding errors by zero


class Evaluation(NamedTuple):
    """A batch at one iterate: its covariances, and the rates with their derivatives."""

    Q: np.ndarray  # (users, V)
    reception: Reception

    @property
    def measures(self) -> Measures:
        """What the coordinator needs of this evaluation."""
        return Measures(self.reception.rates, NOT_SENT)


class AntennaCells(Transmitters):
    """The `SumRateCells` of a batch on channel matrices. `outgoing`, (stations, C), are its channels."""

    def __init__(self, batch: Batch, outgoing: np.ndarray, channel: InterferenceChannel, method: Method) -> None:
        super().__init__(batch, outgoing, channel)
        self.method = method
        self.weights = method.weights[batch.users]

    def evaluate(self, iterate: Iterate) -> Evaluation:
        return Evaluation(iterate.point, self.receive(iterate.point, iterate.interference))

    def prices(self, here: Evaluation, anchor: Evaluation) -> SumRatePrices:
        """Return w (R^-1 - S^-1) for each user. That is also WMMSE's U W U^H, so all methods send the same."""
        return SumRatePrices(self.weights[:, None] * here.reception.price, NOT_SENT)

    def cross_price(self, prices: SumRatePrices, users: Selection) -> np.ndarray:
        return self.cross_prices(prices.matrix, users).weighted(np.ones(len(prices.matrix)))

    def gradient(self, here: Evaluation, price: np.ndarray, users: Selection) -> np.ndarray:
        gradient: np.ndarray = self.weights[users, None] * here.reception.rate_gradient[users] - price
        return gradient

    def respond(
        self,
        iterate: Iterate,
        here: Evaluation,
        anchor: Evaluation,
        prices: SumRatePrices,
        price: np.ndarray,
        users: Selection,
    ) -> np.ndarray:
        if self.method.name == "wmmse":
            return self._minimise_errors(iterate, here.reception, price)
        if self.method.name == "gradient":
            return self._project(here.Q[users] + self.gradient(here, price, users) / self.method.proximal)
        return self.waterfill(here.reception, self.weights[users], price, users)  # (37)

    def residuals(self, here: Evaluation, gradient: np.ndarray, users: Selection) -> np.ndarray:
        sharing = self.sharing.among(users)
        steepest = sharing.largest(np.linalg.eigvalsh(self.unpack(gradient))[..., -1].max(axis=1))
        residuals = sharing.budgets * np.maximum(steepest, 0) - sharing.total(dots(gradient, here.Q[users]))
        return sharing.spread(residuals / sharing.total(np.ones(len(gradient))))

    def least_objective(self, prices: SumRatePrices) -> float:
        """Return the sum of w tr(R^-1 - S^-1). Each trace is at most the rate, as R is at least the noise."""
        return float(prices.matrix.sum(axis=0) @ np.tile(np.eye(self.direct.shape[2]).reshape(-1), self.carriers))

    def _minimise_errors(self, iterate: Iterate, reception: Reception, price: np.ndarray) -> np.ndarray:
        """Return WMMSE's response, from V <- (A + mu I)^-1 w H^H R^-1 H V.

        Iterating Q = V V^H instead would grow its rounding errors.
        """
        whitened, weights, V = reception.whitened, self.weights, self._precoders(iterate)
        levels, basis = self._error_modes(price, weights[:, None] * reception.price)
        target = weights[:, None, None, None] * adjoint(whitened @ basis) @ whitened @ V
        iterate.factors = V = self._within_budget(levels, basis, target)
        return pack(V @ adjoint(V))

    def _precoders(self, iterate: Iterate) -> np.ndarray:
        """Return V, (users, F, M, M). At a start it is the square root of Q."""
        if iterate.factors is None:
            values, vectors = np.linalg.eigh(self.unpack(iterate.point))
            iterate.factors = from_modes(vectors, np.sqrt(np.maximum(values, 0)))
        return iterate.factors

    def _error_modes(self, cross_price: np.ndarray, own_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues, (users, F M), and eigenvectors of A = sum_j H_j^H price_j H_j, over all users j."""
        own = adjoint(self.direct) @ self.unpack(own_price) @ self.direct
        levels, basis = np.linalg.eigh(self.unpack(cross_price) + own)
        return np.maximum(levels, _LEAST_LEVEL * levels[..., -1:] + 1e-100).reshape(len(levels), -1), basis

    def _within_budget(self, levels: np.ndarray, basis: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Return (A + mu I)^-1 basis target, for the least mu that keeps each cell's budget."""
        sharing = self.sharing
        loads = np.maximum((abs(target) ** 2).sum(axis=3), 1e-300).reshape(levels.shape)
        ceilings = np.sqrt(sharing.total(loads.sum(axis=1)) / sharing.budgets)
        powers = sharing.fill(lambda mu, some: loads[some] / (levels[some] + mu[:, None]) ** 2, ceilings)
        V: np.ndarray = (basis * np.sqrt(powers / loads).reshape(len(basis), self.carriers, 1, -1)) @ target
        return V

    def _project(self, points: np.ndarray) -> np.ndarray:
        """Return the covariances within budget, (users, V), that are nearest to these packed matrices."""
        values, vectors = np.linalg.eigh(self.unpack(points))
        flat = values.reshape(len(values), -1)
        ceilings = self.sharing.largest(flat.max(axis=1))
        powers = self.sharing.fill(lambda mu, some: np.maximum(flat[some] - mu[:, None], 0), ceilings)
        return pack(from_modes(vectors, powers.reshape(values.shape)))
