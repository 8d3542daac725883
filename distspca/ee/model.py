"""What an energy-efficiency problem is: channels, a power model, weights and rate floors. Rates inside are in nats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distspca.core import checks
from distspca.ee.options import Function, Options, RateCosts
from distspca.errors import InputError
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.model.channels import InterferenceChannel, brief, unit_scale, user_weights
from distspca.mimo.search import starts
from distspca.mimo.search.uneven import UnevenStarts
from distspca.net.state import Saved

_SLOPE_NUDGE, _CURVATURE_NUDGE = 1e-5, 1e-3  # times 1 + rate: the steps of the first and the second difference
_STAND_IN = 0.03  # of the mean weight: enough to curve a surrogate, and too little to hold a step back


class RateCost:
    """The processing power g(rate): C rate^2, a function, or a (function, derivative) pair. For all cells, or each."""

    def __init__(self, given: RateCosts, cells: int, scale: float) -> None:
        self._scale = scale
        self._pairs: list[tuple[Function, Function | None]] = []
        self.coefficients = np.zeros(cells)
        is_pair = isinstance(given, tuple) and len(given) == 2 and all(map(callable, given))
        each: object = [given] * cells if callable(given) or is_pair else given
        if isinstance(each, list) and any(callable(entry) or isinstance(entry, tuple) for entry in each):
            self._pairs = [entry if isinstance(entry, tuple) else (entry, None) for entry in each]
            if len(each) != cells or not all(callable(pair[0]) for pair in self._pairs):
                raise InputError(f"rate_cost must hold a function for each of the {cells} cells")
        else:
            self.coefficients = checks.one_each("rate_cost", given, cells, "cells")

    def __bool__(self) -> bool:
        return bool(self._pairs) or bool(self.coefficients.any())

    def evaluate(self, cells: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return g, in watts, and its derivative, for these cells' rates in nats."""
        rates = self._scale * rates
        if not self._pairs:
            return self.coefficients[cells] * rates**2, 2 * self._scale * self.coefficients[cells] * rates
        pairs = [self._pairs[cell] for cell in cells.tolist()]
        values = np.array([_with_slope(g, slope, rate) for (g, slope), rate in zip(pairs, rates.tolist())], np.float64)
        if not np.isfinite(values).all() or values[:, 0].min() < 0:
            raise InputError(
                f"rate_cost must be finite and not negative, with a finite slope; at rates {rates} it is not"
            )
        return values[:, 0], self._scale * values[:, 1]

    def curvatures(self, cells: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Return the second derivative, or 0 where g is not convex. It only shapes a step, so a difference will do."""
        nudges = _CURVATURE_NUDGE * (1 + rates)
        return np.asarray(
            np.maximum(self.evaluate(cells, rates + nudges)[1] - self.evaluate(cells, rates)[1], 0) / nudges
        )

    def describe(self) -> object:
        """Return what a result records of the cost."""
        return "function" if self._pairs else brief(self.coefficients)


def _with_slope(function: Function, derivative: Function | None, rate: float) -> tuple[float, float]:
    """Return a function and its derivative at a rate. Without a `derivative` that is a central difference."""
    if derivative is not None:
        return function(rate), derivative(rate)
    nudge = _SLOPE_NUDGE * (1 + rate)
    low, high = max(rate - nudge, 0.0), rate + nudge
    return function(rate), (function(high) - function(low)) / (high - low)


@dataclass(frozen=True)
class Model:
    """An energy-efficiency problem: the channel, the power model, the weights and the floors.

    A base station draws circuit_power + rho tr Q + g(rate) watts, the last two for each of its users.

    Those three go by the caller's numbers of the base stations. A user has a weight and a floor on its rate.
    `weights` carry the unit, so that the objective is in the caller's. `Measures.powers` are the users' shares.
    """

    channel: InterferenceChannel
    is_global: bool
    circuit_power: np.ndarray
    rho: np.ndarray
    rate_cost: RateCost
    weights: np.ndarray
    floors: np.ndarray
    unit: str

    @classmethod
    def of(cls, channel: InterferenceChannel, options: Options) -> "Model":
        """Check the model's options against this channel, and return the model."""
        stations, users, scale = channel.sites, channel.cells.users, unit_scale(options.unit)
        return cls(
            channel,
            options.objective == "gee",
            checks.one_each("circuit_power", options.circuit_power, stations, "cells", positive=True),
            checks.one_each("rho", options.rho, stations, "cells"),
            RateCost(options.rate_cost, stations, scale),
            user_weights(options.weights, users) * scale,
            checks.one_each("min_rate", options.min_rate, users, "users") / scale,
            options.unit,
        )

    @property
    def scale(self) -> float:
        """What a rate in nats is multiplied by, to be in the caller's unit."""
        return unit_scale(self.unit)

    @property
    def stand_ins(self) -> np.ndarray:
        """A small weight for each user that has none. It shapes surrogates and steps, never the objective."""
        return np.where(self.weights > 0, 0.0, _STAND_IN * self.weights.mean())

    @cached_property
    def idle_powers(self) -> np.ndarray:
        """For each of the caller's base stations, its circuit power if it has no user, and otherwise 0."""
        return np.where(np.isin(np.arange(self.channel.sites), self.channel.cells.numbers), 0, self.circuit_power)

    def measures_of(self, Q: Sequence[np.ndarray]) -> Measures:
        """Return the rates and the powers that the covariances of a result give on this model's channel."""
        sites, rates = self.channel.serving, np.maximum(self.channel.rates(Q), 0)
        sent = np.array([np.einsum("...ii", each).real.sum() for each in Q])
        fixed = self.circuit_power[sites] / self.channel.cells.loads
        return Measures(rates, fixed + self.rho[sites] * sent + self.rate_cost.evaluate(sites, rates)[0])

    def total_power(self, measures: Measures) -> float:
        """Return the watts that the whole network draws."""
        return float(measures.powers.sum() + self.idle_powers.sum())

    def cell_powers(self, measures: Measures) -> np.ndarray:
        """Return for each user the watts that its base station draws."""
        serving = self.channel.cells.serving
        return np.asarray(np.bincount(serving, measures.powers)[serving])

    def objective(self, measures: Measures) -> float:
        """Return GEE (2) or SEE (3)."""
        if self.is_global:
            return float(self.weights @ measures.rates) / self.total_power(measures)
        return float(self.weights @ (measures.rates / self.cell_powers(measures)))

    def objective_if_feasible(self, measures: Measures) -> float:
        """Return the objective, or minus infinity below a minimum rate, so that no line search goes there."""
        return self.objective(measures) if (measures.rates >= self.floors).all() else -np.inf

    def uneven_starts(self, first: np.ndarray) -> UnevenStarts:
        """Return the starts that follow `first`, (K, V), if it is symmetric."""
        uneven = starts.uneven_starts(self.channel, first, self.weights + self.stand_ins)
        return replace(uneven, floors=self.floors, in_use=self._in_use)

    def _in_use(self, measures: Measures) -> np.ndarray:
        """Return each user's transmit power, over an even share of the budget. Where power is free it is 1."""
        cells, sites = self.channel.cells, self.channel.serving
        for_sending = measures.powers - self.circuit_power[sites] / cells.loads
        for_sending -= self.rate_cost.evaluate(sites, measures.rates)[0]
        at_most = self.rho[sites] * self.channel.budgets[cells.serving] / cells.loads
        return np.asarray(np.divide(for_sending.clip(0), at_most, out=np.ones(cells.users), where=at_most > 0))

    def history_columns(self, measures: Measures) -> Saved:
        """Return the history's own columns: the lowest rate, and the least margin over a floor."""
        rates = measures.rates * self.scale
        return {"lowest_rate": rates.min(), "rate_margin": (rates - self.floors * self.scale).min()}

    def describe(self) -> Saved:
        """Return the parameters that a result records of the model."""
        return self.channel.describe() | {
            "objective": "gee" if self.is_global else "see",
            "circuit_power": brief(self.circuit_power),
            "rho": brief(self.rho),
            "rate_cost": self.rate_cost.describe(),
            "weights": brief(self.weights / self.scale),
            "min_rate": brief(self.floors * self.scale),
            "unit": self.unit,
        }
