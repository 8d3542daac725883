"""The paper's baseline, equation (44): a bound that is concave in log p, maximised by Dinkelbach and L-BFGS-B."""

from typing import NamedTuple

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.maths.audit import as_change
from distspca.mimo.search import dinkelbach
from distspca.protocol import Node, State, stored
from distspca.uplink.maths import best_power
from distspca.uplink.model import Model

_INNER = {"ftol": 1e-14, "gtol": 1e-10}  # for L-BFGS-B: near rounding, so that the bound alone limits an update


class Iterate(State):
    """All that the method carries from one update to the next.

    `change` is the certificate of the `powers`, (K,). It `is_stuck` if the last update changed nothing.
    """

    powers: np.ndarray = stored("powers")
    change: float = stored("change", default=np.inf)
    is_stuck: bool = stored("is_stuck", default=False)

    def begin_at(self, powers: np.ndarray) -> None:
        """Move to a new start."""
        self.powers, self.change, self.is_stuck = powers, np.inf, False


class _Origin(NamedTuple):
    """The point at which the bound is tight. `slopes`, (K,), are those of each rate in the logarithm of its SINR."""

    logs: np.ndarray  # of the powers
    disturbance: np.ndarray
    sum_rate: float
    slopes: np.ndarray


def maximise(node: Node, model: Model, monitor: Monitor, iterate: Iterate) -> tuple[Status, Measures]:
    """Update `iterate` until the stopping test gives a verdict. Return that, and the measures of the answer."""
    from scipy.optimize import Bounds, minimize

    direct = model.gains.diagonal()
    coupling = model.gains - np.diag(direct - model.impairments)
    bounds = Bounds(np.log(model.least), np.log(model.most))

    def measure(powers: np.ndarray) -> Measures:
        return Measures(np.log1p(direct * powers / (1 + coupling @ powers)), powers)

    def bound(logs: np.ndarray, origin: _Origin) -> tuple[float, np.ndarray]:
        """Return the lower bound on the sum rate that is tight at `origin`, and its gradient in log p."""
        powers, slopes = np.exp(logs), origin.slopes
        disturbance = 1 + coupling @ powers
        log_ratio = logs - origin.logs - np.log(disturbance / origin.disturbance)
        return origin.sum_rate + slopes @ log_ratio, slopes - powers * (slopes / disturbance @ coupling)

    def loss(logs: np.ndarray, origin: _Origin, ratio: float) -> tuple[float, np.ndarray]:
        """Return what a Dinkelbach round minimises at this ratio, and its gradient in log p."""
        (value, gradient), powers = bound(logs, origin), np.exp(logs)
        unit = min(1.0, origin.sum_rate) or 1.0  # below 1, L-BFGS-B's tolerances are absolute
        return (ratio * powers.sum() - value) / unit, (ratio * powers - gradient) / unit

    def residual(rates: np.ndarray, powers: np.ndarray) -> float:
        """Return the slope towards the best response, over the objective.

        It guards the stopping test, since steps in log p can be small far from the answer.
        """
        cross = model.gains - np.diag(direct)
        floor = 1 + cross @ powers
        disturbance = floor + model.impairments * powers
        received = disturbance + direct * powers
        cost = rates.sum() / (model.circuit_power + powers.sum()) + direct * powers / (disturbance * received) @ cross
        response = best_power(direct, model.impairments, floor, cost).clip(model.least, model.most)
        return float((direct * floor / (disturbance * received) - cost) @ (response - powers) / (rates.sum() or 1.0))

    while True:
        node.begin_iteration()
        measures = measure(iterate.powers)
        value = model.efficiency(measures)
        if status := monitor.check(value, iterate.change):
            return status, measures
        if iterate.is_stuck and monitor.may_stall:
            return "stalled", measures

        logs, ratio = np.log(measures.powers), value / model.scale
        origin = _Origin(logs, 1 + coupling @ measures.powers, measures.rates.sum(), -np.expm1(-measures.rates))
        for _ in range(dinkelbach.MOST_ROUNDS):
            logs = minimize(loss, logs, (origin, ratio), jac=True, method="L-BFGS-B", bounds=bounds, options=_INNER).x
            last, ratio = ratio, bound(logs, origin)[0] / (model.circuit_power + np.exp(logs).sum())
            if abs(ratio - last) <= dinkelbach.TOLERANCE * ratio:
                break
        iterate.powers = np.exp(logs).clip(model.least, model.most)

        measures = measure(iterate.powers)
        iterate.change = abs(model.efficiency(measures) - value) / (value or 1.0)
        if monitor.passes(iterate.change):
            iterate.is_stuck = iterate.change == 0
            iterate.change = max(as_change(residual(measures.rates, measures.powers)), iterate.change)
        monitor.count_update()
