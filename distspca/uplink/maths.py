"""What a batch of cells computes for uplink power control. A variable is one power, and every exchange one number.

Equation numbers are those of Yang and Pesavento's unified framework. The noise is 1.
"""

from typing import NamedTuple

import numpy as np

from distspca.mimo.backhaul.messages import Measures, Prices
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.model.cells import Batch
from distspca.mimo.search.dinkelbach import RatioTerms
from distspca.uplink.model import Model


@np.errstate(divide="ignore", invalid="ignore")
def best_power(gain: np.ndarray, impairment: np.ndarray, floor: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Return the x that maximises log(1 + gain x / (floor + impairment x)) - cost x, before clipping.

    This is the root that equation (43) of the paper misprints, in a form that holds without impairment too.
    """
    root = np.sqrt(gain**2 + 4.0 * impairment * (impairment + gain) * gain / (cost * floor))
    powers = 2.0 * (gain / cost - floor) / (2.0 * impairment + gain + root)
    return np.where(gain == 0.0, 0.0, np.where(cost > 0.0, powers, np.inf))


class Evaluation(NamedTuple):
    """A batch at p^t. Each entry has shape (users,)."""

    p: np.ndarray
    floor: np.ndarray  # noise and interference: the paper's int_k
    disturbance: np.ndarray  # the same with the user's own impairment
    received: np.ndarray  # the same with its signal
    rates: np.ndarray

    @property
    def measures(self) -> Measures:
        """What the coordinator needs of this evaluation."""
        return Measures(self.rates, self.p)


class UplinkCells:
    """The gains and the power limits of a batch of cells, and what it computes from them."""

    def __init__(self, batch: Batch, outgoing: np.ndarray, model: Model) -> None:
        """Take the gains from `outgoing`, as `Model.outgoing` has them, and only the power limits from `model`."""
        gains, self.impairments = outgoing[:, :-1], outgoing[:, -1]
        self.direct, self.cross = batch.split_links(gains)
        self.least = model.least[batch.users]
        self.most = model.most[batch.users]

    def interference_caused(self, point: np.ndarray) -> np.ndarray:
        """Return the interference at each base station, (K, 1), from these powers, (users, 1)."""
        at_stations: np.ndarray = (self.cross[:, :, None] * point).sum(axis=1)
        return at_stations

    def evaluate(self, iterate: Iterate) -> Evaluation:
        """Return the rates at this iterate, and the received powers from which their derivatives follow."""
        p, floor = iterate.point[:, 0], 1 + iterate.interference[:, 0]
        disturbance = floor + self.impairments * p
        return Evaluation(p, floor, disturbance, disturbance + self.direct * p, self._rates(p, floor))

    def prices(self, here: Evaluation) -> Prices:
        """Return minus each rate's derivative in its interference, (users, 1)."""
        return Prices((self.direct * here.p / (here.disturbance * here.received))[:, None])

    def cross_price(self, prices: Prices) -> np.ndarray:
        """Return minus the paper's pi_k, (users,): the nats that a watt of each user costs the others."""
        price: np.ndarray = prices.matrix[:, 0] @ self.cross
        return price

    def best_response(self, here: Evaluation, price: np.ndarray, ratio: float) -> np.ndarray:
        """Return the powers of (42a), (users,), at this ratio, by the closed form (43)."""
        unclipped = best_power(self.direct, self.impairments, here.floor, ratio + price)
        return np.asarray(np.minimum(np.maximum(unclipped, self.least), self.most))

    def ratio_terms(self, here: Evaluation, price: np.ndarray, response: np.ndarray) -> RatioTerms:
        """Return what this response changes in the approximate rates (39) and the power, summed over the batch."""
        change = response - here.p
        own_slope = self.direct * here.floor / (here.disturbance * here.received)
        gains = self._rates(response, here.floor) - here.rates - price * change
        return RatioTerms(*np.add.reduce(np.array([gains, change, (own_slope - price) * change]), 1).tolist())

    def _rates(self, powers: np.ndarray, floor: np.ndarray) -> np.ndarray:
        rates: np.ndarray = np.log1p(self.direct * powers / (floor + self.impairments * powers))
        return rates
