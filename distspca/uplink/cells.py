"""What each cell computes for uplink power control. Its variable is one power, and every exchange one number."""

from typing import Any

import numpy as np

from distspca.mimo.cells import Cells
from distspca.uplink.model import Model


def best_power(gain: np.ndarray, impairment: np.ndarray, floor: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The x that maximises log(1 + gain x / (floor + impairment x)) - cost x, before clipping.

    This is the root that equation (43) of the paper misprints, in a form that holds without impairment too.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        root = np.sqrt(gain**2 + 4 * impairment * (impairment + gain) * gain / (cost * floor))
        powers = 2 * (gain / cost - floor) / (2 * impairment + gain + root)
    return np.where(gain == 0, 0.0, np.where(cost > 0, powers, np.inf))


class UplinkCells(Cells):
    def __init__(self, own: np.ndarray, rows: np.ndarray, model: Model) -> None:
        """Only the power limits are read from `model`: the gains come from `rows`."""
        super().__init__(own)
        self.cross, self.impairments = rows[:, :-1].T.copy(), rows[:, -1]
        self.direct = self.cross[own, np.arange(len(own))]
        self.cross[own, np.arange(len(own))] = 0
        self.least, self.most = model.least[own], model.most[own]
        self.point = self.most[:, None]

    def leak(self, change: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        return self.cross[:, rows, None] * change

    def rates_at(self, powers: np.ndarray) -> np.ndarray:
        return np.log1p(self.direct * powers / (self.floor + self.impairments * powers))

    def measure(self) -> np.ndarray:
        self.floor, self.powers = 1 + self.interference[:, 0], self.point[:, 0]
        self.disturbance = self.floor + self.impairments * self.powers
        self.received = self.disturbance + self.direct * self.powers
        self.rates = self.rates_at(self.powers)
        return np.column_stack([self.rates, self.powers])

    def own_prices(self) -> np.ndarray:
        return (self.direct * self.powers / (self.disturbance * self.received))[:, None]

    def take_prices(self, prices: np.ndarray) -> None:
        self.price = prices[:, 0] @ self.cross

    async def dinkelbach(self, order: np.ndarray) -> np.ndarray:
        await self.refresh_prices()
        response = best_power(self.direct, self.impairments, self.floor, order[0] + self.price).clip(
            self.least, self.most
        )
        change = self.propose(response[:, None])[:, 0]
        marginal = self.direct * self.floor / (self.disturbance * self.received)
        gain = self.rates_at(response) - self.rates - self.price * change
        return np.column_stack([gain, change, (marginal - self.price) * change])
