"""The models of docs/details/models.md, from their definitions, and their optima by CVXPY. Nothing is distspca's."""

from dataclasses import dataclass

import cvxpy
import numpy as np
import pytest


@dataclass
class Model:
    A: np.ndarray
    b: np.ndarray
    weights: np.ndarray
    intercept: bool = False
    penalty: str = "l1"
    theta: float | None = None
    ridge: float = 0.0
    positive: bool = False

    def __post_init__(self):
        self.A = self.A.astype(np.result_type(self.A, self.b, float))
        self.theta = self.theta or (3.7 if self.penalty == "scad" else 1.0)

    def centred(self):
        return (self.A - self.A.mean(axis=0), self.b - self.b.mean()) if self.intercept else (self.A, self.b)

    def penalties(self, mu, x):
        """p(|x_k|), and its slope."""
        s, t, theta = abs(x), mu * self.weights, self.theta
        if self.penalty == "capped-l1":
            return t * np.minimum(s, theta), t * (s < theta)
        if self.penalty == "log":
            return t * np.log1p(s / theta), t / (theta + s)
        if self.penalty == "scad":
            bent = (2 * theta * t * s - s**2 - t**2) / (2 * (theta - 1))
            value = np.where(s <= t, t * s, np.where(s <= theta * t, bent, (theta + 1) * t**2 / 2))
            return value, np.clip((theta * t - s) / (theta - 1), 0, t)
        return t * s, t

    def smooth_part(self, x, offset):
        return (np.linalg.norm(self.A @ x + offset - self.b) ** 2 + self.ridge * np.linalg.norm(x) ** 2) / 2

    def optimum(self, slopes, columns=slice(None)):
        """The least objective with the penalty sum slopes_k |x_k|, on those columns alone; and its residual."""
        A, b = self.centred()
        A, size = A[:, columns], np.linalg.norm(b)
        lengths = np.sqrt(np.linalg.norm(A, axis=0) ** 2 + self.ridge) + (~A.any(axis=0))
        z = cvxpy.Variable(A.shape[1], complex=np.iscomplexobj(A), nonneg=self.positive)  # x times lengths / size
        residual = (A / lengths) @ z - b / size
        squares = cvxpy.sum_squares(residual) + self.ridge * cvxpy.sum_squares(cvxpy.multiply(1 / lengths, z))
        problem = cvxpy.Problem(cvxpy.Minimize(squares / 2 + (slopes[columns] / lengths / size) @ cvxpy.abs(z)))
        return size**2 * problem.solve(solver="CLARABEL"), size * residual.value

    def largest_mu(self):
        """That of mu_ratio 1."""
        A, b = self.centred()
        if (is_free := self.weights == 0).any():
            b = -self.optimum(0 * self.weights, is_free)[1]
        correlations = A[:, ~is_free].conj().T @ b / self.weights[~is_free]
        largest = max(correlations.max(), 0) if self.positive else abs(correlations).max()
        return largest * (self.theta if self.penalty == "log" else 1)

    def assert_true(self, mu, x, offset, objective):
        at_zero = np.linalg.norm(self.centred()[1]) ** 2
        true = self.smooth_part(x, offset) + self.penalties(mu, x)[0].sum()
        assert objective == pytest.approx(true, rel=1e-6, abs=1e-10 * at_zero)
        assert self.intercept or offset == 0
        assert not self.positive or x.min() >= 0

    def assert_optimal(self, mu, x, offset, accuracy):
        """A stationary point is optimal for the penalty's linearisation there."""
        values, slopes = self.penalties(mu, x)
        gain = self.smooth_part(x, offset) + slopes @ abs(x) - self.optimum(slopes)[0]
        at_zero = np.linalg.norm(self.centred()[1]) ** 2
        assert gain <= accuracy * (self.smooth_part(x, offset) + values.sum()) + max(1e-7, accuracy**2) * at_zero


def least_l1_norm(A, b):
    x = cvxpy.Variable(A.shape[1], complex=np.iscomplexobj(A))
    lengths = np.linalg.norm(A, axis=0)
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.abs(x) @ (1 / lengths)), [(A / lengths) @ x == b])
    return problem.solve(solver="CLARABEL")
