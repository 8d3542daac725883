"""What an energy-efficiency problem is: channels, a power model, weights and rate floors. Rates inside are in nats."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.errors import InputError
from distspca.mimo.channels import InterferenceChannel, brief, unit_scale, user_weights

Function = Callable[[float], float]


class RateCost:
    """The processing power g(rate): C rate^2, a function, or a (function, derivative) pair. For all cells, or each."""

    def __init__(self, given: Any, cells: int, scale: float) -> None:
        self._scale = scale
        self._pairs: list[tuple[Function, Function | None]] = []
        self.coefficients = np.zeros(cells)
        if callable(given) or (isinstance(given, tuple) and len(given) == 2 and all(map(callable, given))):
            given = [given] * cells
        if isinstance(given, list) and any(callable(each) or isinstance(each, tuple) for each in given):
            self._pairs = [each if isinstance(each, tuple) else (each, None) for each in given]
            if len(given) != cells or not all(callable(pair[0]) for pair in self._pairs):
                raise InputError(f"rate_cost must hold a function for each of the {cells} cells")
        else:
            self.coefficients = checks.one_each("rate_cost", given, cells, "cells")

    def __bool__(self) -> bool:
        return bool(self._pairs) or bool(self.coefficients.any())

    def evaluate(self, cells: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g and its derivative, for rates in nats."""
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

    def describe(self) -> Any:
        return "function" if self._pairs else brief(self.coefficients)


def _with_slope(function: Function, derivative: Function | None, rate: float) -> tuple[float, float]:
    if derivative is not None:
        return function(rate), derivative(rate)
    low, high = max(rate - 1e-5 * (1 + rate), 0.0), rate + 1e-5 * (1 + rate)
    return function(rate), (function(high) - function(low)) / (high - low)


@dataclass(frozen=True)
class Model:
    """A cell draws circuit_power + rho tr Q + g(rate). `weights` carry the unit, so the objective is in the user's."""

    channel: InterferenceChannel
    is_global: bool
    circuit_power: np.ndarray
    rho: np.ndarray
    rate_cost: RateCost
    weights: np.ndarray
    floors: np.ndarray
    unit: str

    @classmethod
    def of(
        cls,
        channel: InterferenceChannel,
        objective: str,
        circuit_power: Any,
        rho: Any,
        rate_cost: Any,
        weights: Any,
        min_rate: Any,
        unit: str,
    ) -> "Model":
        cells, scale = channel.count, unit_scale(unit)
        return cls(
            channel,
            checks.choice("objective", objective, ("gee", "see")) == "gee",
            checks.one_each("circuit_power", circuit_power, cells, "cells", positive=True),
            checks.one_each("rho", rho, cells, "cells"),
            RateCost(rate_cost, cells, scale),
            user_weights(weights, cells) * scale,
            checks.one_each("min_rate", min_rate, cells, "users") / scale,
            unit,
        )

    @property
    def scale(self) -> float:
        return unit_scale(self.unit)

    @property
    def stand_ins(self) -> np.ndarray:
        """A small weight for each user that has none. It shapes surrogates and steps, never the objective."""
        return np.where(self.weights > 0, 0.0, 0.03 * self.weights.mean())

    def value(self, measures: np.ndarray) -> float:
        """GEE or SEE, from each cell's (rate, power drawn)."""
        rates, drawn = measures.T
        return float(self.weights @ rates / drawn.sum() if self.is_global else self.weights @ (rates / drawn))

    def describe(self) -> dict[str, Any]:
        return self.channel.describe() | {
            "objective": "gee" if self.is_global else "see",
            "circuit_power": brief(self.circuit_power),
            "rho": brief(self.rho),
            "rate_cost": self.rate_cost.describe(),
            "weights": brief(self.weights / self.scale),
            "min_rate": brief(self.floors * self.scale),
            "unit": self.unit,
        }
