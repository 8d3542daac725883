"""The sum-rate methods' responses on single-antenna carriers. See `SumRateCells` for the interface.

Each transmitter has one user, and every array of powers, prices or interference is (users, carriers).
"""

from typing import NamedTuple

import numpy as np

from distspca.mimo.backhaul.messages import NOT_SENT, Measures
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.maths.budget import private
from distspca.mimo.model.cells import ALL, Batch, Selection
from distspca.sumrate.carrier_channel import CarrierChannel
from distspca.sumrate.method import Method, SumRatePrices

_TINY = 1e-150  # stands for a gain or a cost of zero; the square of its reciprocal is still finite
_MOST_NEWTON_STEPS, _NEWTON_TOLERANCE = 100, 1e-9  # for `dc`; the first is a safeguard, and the second relative


class Evaluation(NamedTuple):
    """A batch at one iterate. Powers received are in units of the noise."""

    p: np.ndarray
    disturbance: np.ndarray  # noise and interference: the paper's MUI
    received: np.ndarray  # the same with the signal
    signal_share: np.ndarray  # of the received power: SINR / (1 + SINR)
    measures: Measures


class CarrierCells:
    """The `SumRateCells` of a batch on the paper's multi-carrier model."""

    def __init__(self, batch: Batch, outgoing: np.ndarray, channel: CarrierChannel, method: Method) -> None:
        """Take the gains from `outgoing`, (stations, C), and only sizes and limits from `channel`."""
        self.batch = batch
        self.method = method
        self.weights = method.weights[batch.users, None]
        self.budgets = channel.budgets[batch.serving]
        self.direct, self.cross = batch.split_links(outgoing.reshape(len(batch.stations), *channel.mask.shape))
        # Twice the budget never binds, and keeps every power finite at a price of zero.
        self.mask = np.minimum(channel.mask[batch.serving], 2 * self.budgets[:, None])

    def interference_caused(self, point: np.ndarray, users: Selection = ALL) -> np.ndarray:
        at_users: np.ndarray = (self.cross[:, users] * point).sum(axis=1)
        return at_users

    def evaluate(self, iterate: Iterate) -> Evaluation:
        signal, disturbance = self.direct * iterate.point, 1 + iterate.interference
        received = disturbance + signal
        rates = np.log1p(signal / disturbance).sum(axis=1)
        return Evaluation(iterate.point, disturbance, received, signal / received, Measures(rates, NOT_SENT))

    def prices(self, here: Evaluation, anchor: Evaluation) -> SumRatePrices:
        received = here.received if self.method.name == "dc" else NOT_SENT
        return SumRatePrices(self.weights * anchor.signal_share / here.disturbance, received)

    def cross_price(self, prices: SumRatePrices, users: Selection) -> np.ndarray:
        """Return minus the pi_k of (34), for these users."""
        price: np.ndarray = np.einsum("jkn,jn->kn", self.cross[:, users], prices.matrix)
        return price

    def gradient(self, here: Evaluation, price: np.ndarray, users: Selection) -> np.ndarray:
        gradient: np.ndarray = (self.weights * self.direct / here.received)[users] - price
        return gradient

    def residuals(self, here: Evaluation, gradient: np.ndarray, users: Selection) -> np.ndarray:
        """Return each user's KKT residual. The best X fills the steepest carriers to their masks, within budget."""
        order = np.argsort(-gradient, axis=1)
        spent = np.minimum(np.take_along_axis(self.mask[users], order, 1).cumsum(axis=1), self.budgets[users, None])
        best = np.maximum(np.take_along_axis(gradient, order, 1), 0) * np.diff(spent, prepend=0)
        residuals: np.ndarray = best.sum(axis=1) - (gradient * here.p[users]).sum(axis=1)
        return residuals

    def least_objective(self, prices: SumRatePrices) -> float:
        return float(prices.matrix.sum())

    def respond(
        self,
        iterate: Iterate,
        here: Evaluation,
        anchor: Evaluation,
        prices: SumRatePrices,
        price: np.ndarray,
        users: Selection,
    ) -> np.ndarray:
        """Return the method's powers for these users.

        Each method gives them for a cost per watt: the others' prices, plus the price that keeps the budget.
        """
        method, budgets = self.method, self.budgets[users]
        positions = np.arange(len(self.budgets))[users]

        def allocate(budget_price: np.ndarray, some: np.ndarray) -> np.ndarray:
            cost, rows = np.maximum(price[some] + budget_price[:, None], _TINY), positions[some]
            match method.name:
                case "sjbr" | "mdp":
                    powers = self._pricing(here, cost, rows)
                case "wmmse":
                    powers = self._wmmse(here, cost, rows)
                case "gradient":
                    powers = self._gradient_step(here, cost, rows)
                case "dc":
                    powers = self._dc(here, prices.received, cost, rows)
                case "scale" | "scale-one-step":
                    powers = self.weights[rows] * anchor.signal_share[rows] / cost
            within_mask: np.ndarray = np.minimum(np.maximum(powers, 0.0), self.mask[rows])
            return within_mask

        # At this price on power no rule spends the budget.
        steepest = (self.weights * self.direct / here.disturbance)[users].max(axis=1)
        ceilings = steepest + self.weights[users, 0] * price.shape[1] / budgets + method.proximal * budgets
        others = np.einsum("jkn,j->k", self.cross[:, users], method.weights) if method.name == "dc" else 0.0
        return private(budgets).fill(allocate, ceilings + (abs(price).max(axis=1) + others))

    def _pricing(self, here: Evaluation, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the powers of (35): waterfilling, or with a proximal weight the positive root of a quadratic."""
        gain = np.maximum(self.direct[rows] / here.disturbance[rows], _TINY)
        weight, tau = self.weights[rows], self.method.proximal
        if not tau:
            waterfilled: np.ndarray = weight / cost - 1.0 / gain
            return waterfilled
        cost = cost - tau * here.p[rows]
        linear, surplus = tau + cost * gain, weight * gain - cost
        root = np.sqrt((tau - cost * gain) ** 2 + 4 * tau * weight * gain**2)
        powers: np.ndarray = np.where(
            linear > 0, 2 * surplus / np.maximum(linear + root, _TINY), (root - linear) / (2 * tau * gain)
        )
        return powers

    def _wmmse(self, here: Evaluation, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the powers after one pass of WMMSE over receivers, weights and amplitudes."""
        pull = self.weights[rows] * self.direct[rows] / here.disturbance[rows]
        powers: np.ndarray = here.p[rows] * np.minimum(pull / (cost + pull * here.signal_share[rows]), 1 / _TINY) ** 2
        return powers

    def _gradient_step(self, here: Evaluation, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the powers after a step of 1 / tau along the gradient."""
        own_slope = self.weights[rows] * self.direct[rows] / here.received[rows]
        powers: np.ndarray = here.p[rows] + (own_slope - cost) / self.method.proximal
        return powers

    def _dc(self, here: Evaluation, all_received: np.ndarray, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the powers of `dc`, which keeps each user's log(received power) and linearises -log(interference).

        The gain per watt is convex and falling, so Newton's method climbs from zero to where it equals the cost.
        """
        gains, point, tau = self.cross[:, rows], here.p[rows], self.method.proximal
        gains[self.batch.users[rows], np.arange(len(rows))] = self.direct[rows]
        weights, received = self.method.weights[:, None, None], all_received[:, None]
        if self.method.has_estimates:  # a stale power may be below what we alone bring, which would bias the gradient
            received = np.maximum(received, 1 + gains * point)
        cost = cost + (weights * self.cross[:, rows] / received).sum(axis=0)
        without_us = np.maximum(received - gains * point, 1)
        powers: np.ndarray = np.zeros_like(point)
        mask = self.mask[rows]
        for _ in range(_MOST_NEWTON_STEPS):
            ratios = gains / (without_us + gains * powers)
            surplus = (weights * ratios).sum(axis=0) - cost - tau * (powers - point)
            step = surplus / ((weights * ratios**2).sum(axis=0) + tau + _TINY)
            moved = np.minimum(np.maximum(powers + step, 0.0), mask)
            powers, change = moved, abs(moved - powers)
            if (change <= _NEWTON_TOLERANCE * powers).all():
                break
        return powers
