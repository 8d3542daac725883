"""One update of a sum-rate method at the transmitters: prices, a response, and a step towards it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distspca.mimo.cells import Cells


@dataclass(frozen=True)
class Method:
    """`proximal` is the weight tau of |X - Q|^2 / 2. With `reports_slope` an update can be line-searched.

    `residual` is the KKT residual, over the objective, that counts as stationary; None where nobody is to test it.
    """

    name: str
    weights: np.ndarray
    proximal: float
    reports_slope: bool
    residual: float | None = None


class Updating(Cells):
    method: Method
    prices: np.ndarray
    rates: np.ndarray

    def take_prices(self, prices: np.ndarray) -> None:
        self.prices = prices

    def respond(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """These rows' responses, and the weighted sum rate's gradient in their variables."""
        raise NotImplementedError

    def gradient(self) -> np.ndarray:
        raise NotImplementedError

    def residuals(self, gradient: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The most that gradient . (X - point) reaches over the allowed X: zero exactly at a KKT point."""
        raise NotImplementedError

    def least_objective(self) -> float:
        """A lower bound on the weighted sum rate, from the prices alone."""
        raise NotImplementedError

    async def check(self, order: np.ndarray) -> np.ndarray:
        self.begin_round()
        await self.refresh_prices()
        return self.residuals(self.gradient(), np.arange(len(self.own)))[:, None]

    def begin_round(self) -> None:
        """SCALE renews its lower bound here."""

    async def update(self, order: np.ndarray) -> np.ndarray:
        """The order is the step; then whose turn it is for mdp, or for scale whether to renew its bound.

        A cell that cannot vouch for its share of the KKT residual says so in the sign of its rate, at no cost in bytes.
        """
        turn = int(order[1]) if self.method.name == "mdp" else None
        if self.method.name != "scale" or order[1]:
            self.begin_round()
        await self.refresh_prices(turn)
        rows = np.flatnonzero((self.own == turn) | (turn is None))
        direction, slopes = np.zeros_like(self.point), np.zeros(len(self.own))
        doubts = np.zeros(len(self.own), bool)
        if len(rows):
            response, gradient = self.respond(rows if turn is not None else slice(None))
            direction[rows] = response - self.point[rows]
            slopes[rows] = (gradient * direction[rows]).sum(axis=1)
            if self.method.residual is not None:
                # These shares add up to at most the objective.
                own_value = self.method.weights[self.own[rows]] * self.rates[rows]
                shares = (own_value + self.least_objective() / len(self.prices)) / 2
                doubts[rows] = ~(self.residuals(gradient, rows) <= self.method.residual * shares)
        measures = np.copysign(await self.set_out(direction, order[0], turn), np.where(doubts, -1, 1)[:, None])
        return np.column_stack([measures, slopes]) if self.method.reports_slope else measures
