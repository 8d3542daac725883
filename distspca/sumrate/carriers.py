"""The multi-carrier single-antenna interference channel, and the responses for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.core.vectors import digest
from distspca.errors import InputError
from distspca.mimo import audit
from distspca.mimo.budget import fill_budget
from distspca.mimo.channels import brief, check_snr
from distspca.sumrate.cells import Method, Updating

_TINY = 1e-150


@dataclass(frozen=True)
class CarrierChannel:
    """`gains[k, j, n]` is the power gain from transmitter j to receiver k on carrier n, over that receiver's noise."""

    gains: np.ndarray
    budgets: np.ndarray
    noise: np.ndarray
    mask: np.ndarray

    @classmethod
    def of(cls, gains: Any, power: Any, noise: Any, mask: Any) -> "CarrierChannel":
        gains = checks.finite("gains", gains)
        if gains.ndim != 3 or gains.shape[0] != gains.shape[1] or not gains.size:
            raise InputError(f"gains must have shape (K, K, carriers), but has shape {gains.shape}")
        if gains.dtype.kind == "c" or gains.min() < 0:
            raise InputError("gains are power gains, real and not negative; for a frequency response h give |h|^2")
        users, _, carriers = gains.shape
        budgets = checks.one_each("power", power, users, "transmitters", positive=True)
        noise = checks.one_each("noise", noise, users, "users", positive=True)
        check_snr((gains.max(axis=2) * budgets / noise[:, None]).max())
        limits = np.full((users, carriers), np.inf)
        if mask is not None:
            mask = checks.finite("mask", mask)
            if (
                mask.dtype.kind == "c"
                or mask.min() < 0
                or mask.shape not in ((), (carriers,), (1, carriers), limits.shape)
            ):
                raise InputError(
                    f"the mask must be powers that are not negative: one, one for each of the {carriers} carriers, "
                    f"or of shape {limits.shape}; got shape {mask.shape}"
                )
            limits[:] = mask
        return cls(gains / noise[:, None, None], budgets, noise, limits)

    @property
    def count(self) -> int:
        return len(self.gains)

    def rows(self) -> np.ndarray:
        return self.gains.swapaxes(0, 1).reshape(self.count, -1)

    def masks(self) -> dict[str, np.ndarray]:
        return {"interference": np.ones(self.mask.shape, bool)}

    def legend(self) -> str:
        return f"S = V = carriers = {self.mask.shape[1]}, C = K S = {self.mask.size}"

    def solution(self, points: np.ndarray) -> dict[str, Any]:
        return {"p": points, "powers": points.sum(axis=1)}

    def fault(self, powers: np.ndarray, rates: np.ndarray) -> str | None:
        """What is wrong with this solution and its rates in nats, if anything."""
        fault = audit.power_fault(powers, 0.0, np.minimum(self.mask, self.budgets[:, None]))
        if fault := fault or audit.power_fault(powers.sum(axis=1), 0.0, self.budgets):
            return fault
        interference = np.einsum("kj,kjn,jn->kn", 1 - np.eye(self.count), self.gains, powers)
        true = np.log1p(np.einsum("kkn,kn->kn", self.gains, powers) / (1 + interference)).sum(axis=1)
        return audit.rate_fault(rates, true, 0.0)

    def describe(self) -> dict[str, Any]:
        mask = None if np.isinf(self.mask).all() else digest(self.mask)
        sizes = {"cells": self.count, "carriers": self.mask.shape[1]}
        return sizes | {"power": brief(self.budgets), "noise": brief(self.noise), "mask": mask}


class CarrierCells(Updating):
    def __init__(self, own: np.ndarray, rows: np.ndarray, channel: CarrierChannel, method: Method) -> None:
        super().__init__(own)
        self.method, self.weights, self.budgets = method, method.weights[own, None], channel.budgets[own]
        self.cross = np.array(rows.reshape(len(own), *channel.mask.shape).swapaxes(0, 1), order="C")
        self.direct = self.cross[own, np.arange(len(own))]
        self.cross[own, np.arange(len(own))] = 0
        # Twice the budget never binds, and keeps every power finite at a price of zero.
        self.mask = np.minimum(channel.mask[own], 2 * self.budgets[:, None])
        self.point = np.minimum(self.budgets[:, None] / self.mask.shape[1], self.mask)

    def leak(self, change: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        return self.cross[:, rows] * change

    def measure(self) -> np.ndarray:
        self.floor = 1 + self.interference
        self.received = self.floor + self.direct * self.point
        self.rates = np.log1p(self.direct * self.point / self.floor).sum(axis=1)
        return self.rates[:, None]

    def begin_round(self) -> None:
        self.signal_share = self.direct * self.point / self.received

    def own_prices(self) -> np.ndarray:
        price = self.weights * self.signal_share / self.floor
        return np.hstack([price, self.received]) if self.method.name == "dc" else price

    def gradient(self) -> np.ndarray:
        price = np.einsum("jkn,jn->kn", self.cross, self.prices[:, : self.mask.shape[1]])
        return self.weights * self.direct / self.received - price

    def residuals(self, gradient: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The best X fills the steepest carriers to their masks, until the budget is spent."""
        order = np.argsort(-gradient, axis=1)
        spent = np.minimum(np.take_along_axis(self.mask[rows], order, 1).cumsum(axis=1), self.budgets[rows, None])
        best = np.maximum(np.take_along_axis(gradient, order, 1), 0) * np.diff(spent, prepend=0)
        return best.sum(axis=1) - (gradient * self.point[rows]).sum(axis=1)

    def least_objective(self) -> float:
        return float(self.prices[:, : self.mask.shape[1]].sum())

    def respond(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each method is a rule for the powers at a given cost per watt: the others' prices plus the budget's."""
        price = np.einsum("jkn,jn->kn", self.cross[:, rows], self.prices[:, : self.mask.shape[1]])
        rules = {"wmmse": self._wmmse, "gradient": self._gradient, "dc": self._dc}
        rule = self._scale if self.method.name.startswith("scale") else rules.get(self.method.name, self._pricing)
        which, budgets = np.arange(len(self.own))[rows], self.budgets[rows]

        def allocate(budget_price: np.ndarray, some: np.ndarray) -> np.ndarray:
            cost = np.maximum(price[some] + budget_price[:, None], _TINY)
            return np.clip(rule(cost, which[some]), 0, self.mask[which[some]])

        # At this price on power no rule spends the budget.
        steepest = (self.weights * self.direct / self.floor)[rows].max(axis=1)
        ceilings = steepest + self.weights[rows, 0] * price.shape[1] / budgets + self.method.proximal * budgets
        ceilings += price.max(axis=1) + (self.method.name == "dc") * np.einsum(
            "jkn,j->k", self.cross[:, rows], self.method.weights
        )
        return fill_budget(allocate, budgets, ceilings), (self.weights * self.direct / self.received)[rows] - price

    def _pricing(self, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Waterfilling; with a proximal weight, the positive root of a quadratic."""
        gain, weight, tau = (
            np.maximum(self.direct[rows] / self.floor[rows], _TINY),
            self.weights[rows],
            self.method.proximal,
        )
        if not tau:
            return weight / cost - 1 / gain
        cost = cost - tau * self.point[rows]
        linear, surplus = tau + cost * gain, weight * gain - cost
        root = np.sqrt((tau - cost * gain) ** 2 + 4 * tau * weight * gain**2)
        return np.where(linear > 0, 2 * surplus / np.maximum(linear + root, _TINY), (root - linear) / (2 * tau * gain))

    def _wmmse(self, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        pull = self.weights[rows] * self.direct[rows] / self.floor[rows]
        return self.point[rows] * np.minimum(pull / (cost + pull * self.signal_share[rows]), 1 / _TINY) ** 2

    def _scale(self, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.weights[rows] * self.signal_share[rows] / cost

    def _gradient(self, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        own_slope = self.weights[rows] * self.direct[rows] / self.received[rows]
        return self.point[rows] + (own_slope - cost) / self.method.proximal

    def _dc(self, cost: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Keeps every user's log(received power), concave in our power, and linearises only -log(interference).

        The gain per watt is convex and falling, so Newton's method climbs from zero to where it equals the cost.
        """
        gains, point, tau = self.cross[:, rows], self.point[rows], self.method.proximal
        gains[self.own[rows], np.arange(len(rows))] = self.direct[rows]
        weights, received = self.method.weights[:, None, None], self.prices[:, None, point.shape[1] :]
        cost = cost + (weights * self.cross[:, rows] / received).sum(axis=0)
        without_us, powers = np.maximum(received - gains * point, 1), np.zeros_like(point)
        for _ in range(100):
            ratios = gains / (without_us + gains * powers)
            surplus = (weights * ratios).sum(axis=0) - cost - tau * (powers - point)
            moved = np.clip(powers + surplus / ((weights * ratios**2).sum(axis=0) + tau + _TINY), 0, self.mask[rows])
            powers, change = moved, abs(moved - powers)
            if (change <= 1e-9 * powers).all():
                break
        return powers
