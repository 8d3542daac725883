"""A sum-rate method, and the maths that the protocol needs for it: `antennas.py` and `carriers.py` supply that."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from distspca.mimo.backhaul.messages import Measures, Prices
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.model.cells import ALL, Batch, Selection
from distspca.mimo.search.line_search import E
from distspca.protocol import REAL, array
from distspca.sumrate.options import MethodName


@dataclass(frozen=True)
class Method:
    """A sum-rate method with its numbers. `weights`, (K,), include the unit of the rates.

    `proximal` is the weight tau of |X - Q|^2 / 2. With `reports_slope` an update can be line-searched.
    `residual` is the KKT residual, over the objective, that counts as stationary; None where nobody is to test it.
    `has_estimates` says that the backhaul is limited.
    """

    name: MethodName | Literal["rule"]
    weights: np.ndarray
    proximal: float
    reports_slope: bool
    residual: float | None = None
    uses_prices: bool = True
    has_estimates: bool = False

    def sum_rate(self, measures: Measures) -> float:
        """Return the weighted sum rate."""
        return float(self.weights @ measures.rates)

    @property
    def is_rule(self) -> bool:
        """Whether the response is a user's own function."""
        return self.name == "rule"

    @property
    def takes_turns(self) -> bool:
        """Whether an iteration is one transmitter's update."""
        return self.name == "mdp"

    @property
    def is_accelerated(self) -> bool:
        return self.name == "accelerated"

    @property
    def lags(self) -> bool:
        """Whether the prices are those of earlier iterates, so that one update can leave the point where it is."""
        return self.name == "jacobi-wmmse"

    @property
    def keeps_zeros(self) -> bool:
        """Whether an update multiplies the precoders or powers, so that a stream without power never gets any."""
        return self.name in ("wmmse", "jacobi-wmmse", "scale", "scale-one-step")

    @property
    def keeps_bound(self) -> bool:
        """Whether several iterations maximise the same lower bound."""
        return self.name == "scale"


class SumRatePrices(Prices, step=Prices.step):
    """A user's price, with its weight in `matrix`. `received` is the power on each carrier, which only `dc` needs."""

    received: np.ndarray = array(REAL, "S", when="has_received")


class SumRateCells(Protocol[E]):
    """What the protocol needs of the maths, for one batch of base stations.

    `here` is the current iterate, evaluated. `anchor` is where the method's bound is tight: `here`, but for SCALE.

    `users` picks some of the batch's users, by their positions.
    """

    batch: Batch

    def interference_caused(self, point: np.ndarray, users: Selection = ALL) -> np.ndarray:
        """Return the interference at each user, (K, S), from these users' variables, (users, V)."""
        ...

    def evaluate(self, iterate: Iterate) -> E:
        """Return the rates at this iterate, and whatever else a response needs."""
        ...

    def prices(self, here: E, anchor: E) -> SumRatePrices:
        """Return the prices of the batch's users, as the other base stations need them."""
        ...

    def cross_price(self, prices: SumRatePrices, users: Selection) -> np.ndarray:
        """Return minus the gradient of the other users' weighted rates in these users' variables, (users, V)."""
        ...

    def gradient(self, here: E, price: np.ndarray, users: Selection) -> np.ndarray:
        """Return the weighted sum rate's gradient in these users' variables, (users, V), from their `cross_price`."""
        ...

    def respond(
        self, iterate: Iterate, here: E, anchor: E, prices: SumRatePrices, price: np.ndarray, users: Selection
    ) -> np.ndarray:
        """Return the method's response for these users, (users, V), given their `cross_price`."""
        ...

    def residuals(self, here: E, gradient: np.ndarray, users: Selection) -> np.ndarray:
        """Return the most that gradient . (X - point) reaches over the allowed X, shared among a cell's users.

        It is zero exactly at a KKT point.
        """
        ...

    def least_objective(self, prices: SumRatePrices) -> float:
        """Return a lower bound on the weighted sum rate, from the prices alone."""
        ...
