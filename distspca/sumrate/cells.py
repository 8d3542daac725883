"""One update of a sum-rate method at the transmitters: prices, a response, and a step towards it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distspca.mimo.cells import Cells


@dataclass(frozen=True)
class Method:
    """`proximal` is the weight tau of |X - Q|^2 / 2. With `reports_slope` an update can be line-searched."""

    name: str
    weights: np.ndarray
    proximal: float
    reports_slope: bool


class Updating(Cells):
    method: Method
    prices: np.ndarray

    def take_prices(self, prices: np.ndarray) -> None:
        self.prices = prices

    def respond(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """These rows' responses, and the weighted sum rate's gradient in their variables."""
        raise NotImplementedError

    def begin_round(self) -> None:
        """SCALE renews its lower bound here."""

    async def update(self, order: np.ndarray) -> np.ndarray:
        """The order is the step; then whose turn it is for mdp, or for scale whether to renew its bound."""
        turn = int(order[1]) if self.method.name == "mdp" else None
        if self.method.name != "scale" or order[1]:
            self.begin_round()
        await self.refresh_prices(turn)
        rows = np.flatnonzero((self.own == turn) | (turn is None))
        direction, slopes = np.zeros_like(self.point), np.zeros(len(self.own))
        if len(rows):
            response, gradient = self.respond(rows if turn is not None else slice(None))
            direction[rows] = response - self.point[rows]
            slopes[rows] = (gradient * direction[rows]).sum(axis=1)
        measures = await self.set_out(direction, order[0], turn)
        return np.column_stack([measures, slopes]) if self.method.reports_slope else measures
