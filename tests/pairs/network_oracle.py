"""A cellular problem as its flags state it, and whether SLSQP can better a point. Nothing here is distspca's."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize
from wireless.cellular_oracle import adjoint, powers, rates


@dataclass
class Network:
    """H is (users, base stations, rx, tx, carriers). `objective` is "sum", "gee" or "see"."""

    H: np.ndarray
    serving: np.ndarray
    objective: str
    power: object
    noise: object = 1.0
    weights: object = 1.0
    circuit_power: object = 0.0
    rho: float = 0.0
    rate_cost: float = 0.0
    min_rate: object = 0.0
    mask: float = np.inf
    unit: str = "nats"
    bandwidth: float | None = None

    def __post_init__(self):
        self.whitened = self.H / np.sqrt(self.noise).reshape(-1, 1, 1, 1, 1)
        self.width = 1 if self.bandwidth is None else self.bandwidth / self.H.shape[4]

    def measures(self, Q):
        """The objective and the rates for a hertz, and each base station's power. Q is (users, carriers, tx, tx)."""
        r = rates(self.whitened, Q, self.serving) / (np.log(2) if self.unit == "bits" else 1)
        stations = self.H.shape[1]
        sent, worth = powers(Q, self.serving, stations), np.bincount(self.serving, self.weights * r, stations)
        if self.objective == "sum":
            return worth.sum(), r, sent
        drawn = self.circuit_power + self.rho * sent + np.bincount(self.serving, self.rate_cost * r**2, stations)
        return worth.sum() / drawn.sum() if self.objective == "gee" else (worth / drawn).sum(), r, sent

    def room(self, Q, measures=None):
        """What each limit has to spare, as a share of it."""
        _, r, sent = measures or self.measures(Q)
        spare = [1 - sent / self.power]
        spare += [r / self.min_rate - 1] if np.any(self.min_rate) else []
        spare += [1 - Q.real.ravel() / self.mask] if np.isfinite(self.mask) else []
        return np.concatenate(spare)

    def covariances(self, solution):
        users, _, _, tx, carriers = self.H.shape
        return np.reshape(solution["Q" if "Q" in solution else "p"], (users, carriers, tx, tx))

    def assert_true(self, solution, objective):
        Q = self.covariances(solution)
        value, r, _ = self.measures(Q)
        np.testing.assert_allclose(solution["rates"], self.width * r, rtol=1e-6, atol=1e-9 * self.width)
        np.testing.assert_allclose(objective, self.width * value, rtol=1e-7, atol=1e-13 * self.width)
        assert self.room(Q).min() >= -1e-6 and np.linalg.eigvalsh(Q).min() >= -1e-9 * abs(Q).max()

    def further_gain(self, solution):
        """The share of the objective that SLSQP gains from close by, where a saddle does not hold it."""
        Q = self.covariances(solution).astype(complex)
        values, vectors = np.linalg.eigh(Q)
        unit, reached = np.sqrt(values.max()), self.measures(Q)[0]
        start = np.ascontiguousarray(vectors * np.sqrt(values.clip(0))[..., None, :] / unit).ravel().view(float)

        @cache  # the differences of the objective and of the constraints are taken at the same points
        def objective_and_room(reals):
            V = unit * np.frombuffer(reals, complex).reshape(Q.shape)
            measures = self.measures(covariances := V @ adjoint(V))
            return measures[0], self.room(covariances, measures)

        def at(reals):
            return objective_and_room(reals.tobytes())

        found = minimize(
            lambda reals: -at(reals)[0] / reached,
            start + 1e-3 * np.random.default_rng(0).standard_normal(start.shape),
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda reals: at(reals)[1].copy()},
            options={"maxiter": 8, "ftol": 1e-10},
        )
        return -found.fun - 1 + min(at(found.x)[1].min(), 0)
