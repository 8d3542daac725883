"""The paper's baseline, equation (44): a bound that is concave in log p, maximised by Dinkelbach and L-BFGS-B."""

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.maths.audit import as_change
from distspca.uplink.maths import best_power
from distspca.uplink.model import Model


def maximise(model: Model, monitor: Monitor, start: np.ndarray) -> tuple[Status, Measures, np.ndarray]:
    """From the powers `start`, (K, 1). Returns the verdict, the measures of the answer, and its powers, (K, 1)."""
    from scipy.optimize import Bounds, minimize

    direct = model.gains.diagonal()
    coupling = model.gains - np.diag(direct - model.impairments)
    bounds = Bounds(np.log(model.least), np.log(model.most))

    def measure(powers: np.ndarray) -> Measures:
        return Measures(np.log1p(direct * powers / (1 + coupling @ powers)), powers)

    def bound(logs: np.ndarray, origin: Measures) -> tuple[float, np.ndarray]:
        """Of the sum rate, tight at the measures `origin`; and its gradient."""
        powers, slopes = np.exp(logs), -np.expm1(-origin.rates)
        disturbance = 1 + coupling @ powers
        log_ratio = logs - np.log(origin.powers) - np.log(disturbance / (1 + coupling @ origin.powers))
        return origin.rates.sum() + slopes @ log_ratio, slopes - powers * (slopes / disturbance @ coupling)

    def loss(logs: np.ndarray, origin: Measures, ratio: float) -> tuple[float, np.ndarray]:
        value, gradient = bound(logs, origin)
        unit = min(1.0, origin.rates.sum()) or 1.0  # below 1, L-BFGS-B's tolerances are absolute
        return (ratio * np.exp(logs).sum() - value) / unit, (ratio * np.exp(logs) - gradient) / unit

    def residual(rates: np.ndarray, powers: np.ndarray) -> float:
        """The slope towards the best response, over the objective: steps in log p can be small far from the answer."""
        cross = model.gains - np.diag(direct)
        floor = 1 + cross @ powers
        disturbance = floor + model.impairments * powers
        received = disturbance + direct * powers
        cost = rates.sum() / (model.circuit_power + powers.sum()) + direct * powers / (disturbance * received) @ cross
        response = best_power(direct, model.impairments, floor, cost).clip(model.least, model.most)
        return float((direct * floor / (disturbance * received) - cost) @ (response - powers) / (rates.sum() or 1.0))

    is_stuck = False
    measures, change = measure(start[:, 0].clip(model.least, model.most)), np.inf
    while not (status := monitor.check(value := model.efficiency(measures), change)):
        if is_stuck and monitor.may_stall:
            return "stalled", measures, measures.powers[:, None]
        logs, ratio = np.log(measures.powers), value / model.scale
        for _ in range(30):
            options = {"ftol": 1e-14, "gtol": 1e-10}
            logs = minimize(
                loss, logs, (measures, ratio), jac=True, method="L-BFGS-B", bounds=bounds, options=options
            ).x
            last, ratio = ratio, bound(logs, measures)[0] / (model.circuit_power + np.exp(logs).sum())
            if abs(ratio - last) <= 1e-8 * ratio:
                break
        measures = measure(np.exp(logs).clip(model.least, model.most))
        change = abs(model.efficiency(measures) - value) / (value or 1.0)
        if monitor.passes(change):
            is_stuck, change = change == 0, max(as_change(residual(measures.rates, measures.powers)), change)
        monitor.count_update()
    return status, measures, measures.powers[:, None]
