"""The dual of the approximate problem with rate floors, as far as `prices` and `decomposition` share it."""

from typing import NamedTuple

import numpy as np

from distspca.ee.model import Model
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.search.line_search import Direction
from distspca.protocol import State, stored

CERTIFICATE = "dual bound / objective"


class WarmStart(State):
    """What the coordinator carries from one dual problem to the next.

    `multipliers` has the lambda_k of each user with a floor. `jacobian` is for `prices`: that of those users' rates in
    the multipliers. `copies` is for `decomposition`: every T_k, end to end. So is `integrates`: see there.
    """

    multipliers: np.ndarray = stored("multipliers")
    copies: np.ndarray = stored("copies")
    jacobian: np.ndarray | None = stored("jacobian", default=None)
    integrates: bool = stored("integrates", default=False)


class DualPoint(NamedTuple):
    """`bound` is the dual function: no feasible response gains more. `slack` is approximate rates less floors."""

    multipliers: np.ndarray
    bound: float
    gain: float
    slope: float
    slack: np.ndarray

    @property
    def direction(self) -> Direction:
        """The direction to the response, whose residual is the dual bound."""
        return Direction(self.slope, self.bound)


class DualProblem:
    """The dual problem of one iteration, from the measures of its iterate.

    `u` is the objective's derivative in each rate at fixed power. The base stations work with `scale` times that.
    """

    def __init__(self, model: Model, measures: Measures, tol: float) -> None:
        self.objective = model.objective_if_feasible(measures)
        self.has_floor = model.floors > 0
        self.present_slack = measures.rates - model.floors
        self.scale = model.total_power(measures) if model.is_global else 1.0
        self.u = (model.weights + model.stand_ins) / (self.scale if model.is_global else model.cell_powers(measures))
        self._tol = max(tol, 1e-14)

    def for_everyone(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the multipliers of all K users, with a zero for each that has no floor."""
        everyone = np.zeros(len(self.has_floor))
        everyone[self.has_floor] = multipliers
        return everyone

    def margin_for(self, point: DualPoint) -> float:
        """Return how far above the floors to aim, in nats.

        That costs a quarter of the possible gain, and lets a short step meet them.
        """
        return float(0.25 * point.bound / (point.multipliers.sum() + self.u.mean()))

    def is_solved(self, point: DualPoint, margin: float) -> bool:
        """Return whether nothing is left to gain, or the response earns half of it and keeps half the margin."""
        is_optimal = point.bound <= self._tol * self.objective
        return is_optimal or (point.gain >= 0.5 * point.bound and bool((point.slack >= margin / 2).all()))
