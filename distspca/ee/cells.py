"""What the base stations compute for energy efficiency. Every best response is one generalised waterfilling."""

import numpy as np

from distspca.ee.model import Model
from distspca.mimo.ascent import DINKELBACH_TOLERANCE
from distspca.mimo.covariances import CovarianceCells, dots
from distspca.mimo.waterfilling import adjoint
from distspca.net.payloads import unpack_hermitian

# Power control only tends to its target, so it aims a little above the floors.
CONTROL_TARGET = 1.005


class EfficiencyCells(CovarianceCells):
    """The objective's gradient in Q_k is u_k E_k - B_k; see `linearise`. For GEE it is scaled by the total power."""

    def __init__(self, own: np.ndarray, rows: np.ndarray, model: Model, start: np.ndarray, most_rounds: int) -> None:
        super().__init__(own, rows, model.channel, start)
        self.model, self.most_rounds, self.weights = model, most_rounds, model.weights[own]
        self.stand_ins = (model.stand_ins * (model.floors > 0))[own]

    def measure(self) -> np.ndarray:
        super().measure()
        model, own = self.model, self.own
        processing, self.cost_slopes = model.rate_cost.evaluate(own, self.rates)
        self.drawn = model.circuit_power[own] + model.rho[own] * (self.point @ self.identity) + processing
        self.own_draw = model.rho[own, None] * self.identity + self.cost_slopes[:, None] * self.marginal
        return np.column_stack([self.rates, self.drawn])

    def own_prices(self) -> np.ndarray:
        """For SEE a cell knows what its rate is worth. For GEE that depends on the ratio, so it sends g' instead."""
        if not self.model.is_global:
            worth = self.weights / self.drawn * (1 - self.rates * self.cost_slopes / self.drawn)
            return np.column_stack([self.sensitivity, worth])
        return np.column_stack([self.sensitivity, self.cost_slopes]) if self.model.rate_cost else self.sensitivity

    def take_prices(self, prices: np.ndarray) -> None:
        size = self.sensitivity.shape[1]
        self.harms = self.harm(prices[:, :size])
        self.factors = prices[:, size] if prices.shape[1] > size else np.zeros(len(prices))

    def weighted_harm(self, weights: np.ndarray) -> np.ndarray:
        return np.einsum("j,jkm->km", weights, self.harms)

    def linearise(self, ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """(u, B) at this value of GEE; SEE ignores it.

        A user with a floor but no weight would have a linear surrogate, and the dual a kink. So its rate is added to
        u and its tangent to B, which leaves the gradient as it is.
        """
        if self.model.is_global:
            price = ratio * self.own_draw + self.weighted_harm(self.model.weights - ratio * self.factors)
            worth, added = self.weights, self.stand_ins
        else:
            own_price = (self.weights * self.rates / self.drawn**2)[:, None] * self.own_draw
            price = own_price + self.weighted_harm(self.factors)
            worth, added = self.weights / self.drawn, self.stand_ins / self.drawn
        return worth + added, price + added[:, None] * self.marginal

    def slopes(self, worth: np.ndarray, price: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return dots(worth[:, None] * self.marginal - price, direction)

    async def dinkelbach(self, order: np.ndarray) -> np.ndarray:
        """Algorithm 1: one round for the common ratio."""
        await self.refresh_prices()
        response = self.waterfill(*self.linearise(order[0]))
        direction, harm = self.propose(response), self.weighted_harm(self.model.weights)
        gain = self.weights * (self.own_rates(response) - self.rates) - dots(harm, direction)
        cost = dots(self.own_draw - self.weighted_harm(self.factors), direction)
        return np.column_stack([gain, cost, self.slopes(self.weights, harm, direction)])

    async def respond(self, order: np.ndarray) -> np.ndarray:
        """Algorithm 2: each cell has a ratio of its own, so Dinkelbach's rounds need no message."""
        await self.refresh_prices()
        harm = self.weighted_harm(self.factors) * (self.drawn / np.where(self.weights, self.weights, 1))[:, None]
        ratios, response, rows = self.rates / self.drawn, self.point.copy(), np.flatnonzero(self.weights)
        if len(idle := np.flatnonzero(self.weights == 0)):  # no ratio of their own: only the harm counts
            response[idle] = self.waterfill(self.weights[idle], harm[idle], idle)
        for number in range(self.most_rounds if len(rows) else 0):
            trial = self.waterfill(np.ones(len(rows)), harm[rows] + ratios[rows, None] * self.own_draw[rows], rows)
            change = trial - self.point[rows]
            numerators = self.own_rates(trial, rows) - dots(harm[rows], change)
            denominators = self.drawn[rows] + dots(self.own_draw[rows], change)
            is_sound = (denominators > 0) & (numerators >= 0)
            response[rows] = np.where((is_sound | (number == 0))[:, None], trial, response[rows])
            rows, new = rows[is_sound], numerators[is_sound] / denominators[is_sound]
            is_moving, ratios[rows] = abs(new - ratios[rows]) > DINKELBACH_TOLERANCE * new, new
            if not len(rows := rows[is_moving]):
                break
        return self.slopes(*self.linearise(0.0), self.propose(response))[:, None]

    async def raise_rates(self, weights: np.ndarray) -> np.ndarray:
        """The first phase: ascend a weighted sum rate. Weights that are all zero ask for power control instead."""
        await self.refresh_prices()
        if not weights.any():
            self.propose(self.control_power(CONTROL_TARGET * self.model.floors[self.own]))
            return np.zeros((len(self.own), 1))
        worth, price = weights[self.own], self.weighted_harm(weights)
        return self.slopes(worth, price, self.propose(self.waterfill(worth, price)))[:, None]

    def control_power(self, targets: np.ndarray) -> np.ndarray:
        """Each Q_k scaled to give its target rate at the present interference, as far as its budget allows."""
        full = self.waterfill(np.ones(len(targets)), np.zeros_like(self.point))
        powers = self.point @ self.identity
        is_on = (self.rates > 0) & (powers > 1e-12 * self.budgets)  # a cell that is off has no beams to keep
        full[is_on] = self.point[is_on] * (self.budgets[is_on] / powers[is_on])[:, None]
        gains = np.maximum(np.linalg.eigvalsh(self.whitened @ unpack_hermitian(full) @ adjoint(self.whitened)), 0)
        shares = np.zeros(len(targets))
        for _ in range(50):  # the rate is concave in the share, so Newton's method climbs to it from zero
            missing = targets - np.log1p(shares[:, None] * gains).sum(axis=1)
            slopes = (gains / (1 + shares[:, None] * gains)).sum(axis=1)
            shares = np.minimum(shares + missing / np.maximum(slopes, 1e-100), 1)
            if ((missing <= 1e-12 * targets) | (shares == 1)).all():
                break
        return shares[:, None] * full

    async def price_rates(self, order: np.ndarray) -> np.ndarray:
        """A dual round of the K-price scheme: our terms of the gain, the slope and each user's approximate rate."""
        await self.refresh_prices()
        self.multipliers = order[1:]
        worth, price = self.linearise(order[0])
        self.dual_terms = worth + self.multipliers[self.own], price + self.weighted_harm(self.multipliers)
        response = self.waterfill(*self.dual_terms)
        direction, own_rates = self.propose(response), self.own_rates(response)
        self.rate_terms = self.rate_changes(direction, own_rates - self.rates)
        gain = worth * (own_rates - self.rates) - dots(price, direction)
        return np.column_stack([gain, self.slopes(worth, price, direction), self.rate_terms])

    async def probe_prices(self, nudges: np.ndarray) -> np.ndarray:
        """Our terms of the rates' Jacobian in the multipliers, by forward differences."""
        worth, price = self.dual_terms
        users, cells = len(nudges), len(self.own)
        rows = np.tile(np.arange(cells), users)
        worths = worth + nudges[:, None] * (np.arange(users)[:, None] == self.own)
        prices = price + nudges[:, None, None] * self.harms
        responses = self.waterfill(worths.reshape(-1), prices.reshape(users * cells, -1), rows)
        own_gains = self.own_rates(responses, rows).reshape(users, cells) - self.rates
        terms = self.rate_changes(responses.reshape(users, cells, -1) - self.point, own_gains)
        return ((terms - self.rate_terms) / nudges[:, None, None]).swapaxes(0, 1).reshape(cells, -1)

    def rate_changes(self, direction: np.ndarray, own_gains: np.ndarray) -> np.ndarray:
        """(..., cells, K): each cell's effect on each user's rate, linear but for its own."""
        changes = -np.einsum("jkm,...km->...kj", self.harms, direction)
        changes[..., np.arange(len(self.own)), self.own] = own_gains
        return changes
