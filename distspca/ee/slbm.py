"""The paper's baseline for GEE: successive lower-bound maximisation, each bound solved by CVXPY and Dinkelbach."""

import warnings
from typing import Any

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.ee.cells import EfficiencyCells
from distspca.errors import InputError, RunError
from distspca.mimo.audit import as_change
from distspca.mimo.waterfilling import adjoint
from distspca.net.payloads import pack_hermitian, unpack_hermitian

CERTIFICATE = "relative change"


def require_cvxpy() -> Any:
    try:
        import cvxpy
    except ImportError:
        raise InputError("slbm needs CVXPY; install distspca with the [slbm] extra") from None
    return cvxpy


class _Bound:
    """Equation (50) for one value of the ratio, compiled once. Its variables are Q_k / P_k, packed."""

    def __init__(self, cells: EfficiencyCells) -> None:
        self.cvxpy = cp = require_cvxpy()
        model = cells.model
        channel, size = model.channel, cells.point.shape[1]
        basis = unpack_hermitian(np.eye(size))
        self.shares = cp.Variable((channel.count, size))
        self.prices = cp.Parameter((channel.count, size))
        constraints = [self.shares @ cells.identity <= 1]
        constraints += [_as_real(cp, basis, self.shares[k]) >> 0 for k in range(channel.count)]
        gain, self.unit = 0, model.weights.max() / model.scale  # the solver's tolerance is absolute
        for k, incoming in enumerate(channel.matrices):
            images = [budget * link @ basis @ adjoint(link) for link, budget in zip(incoming, channel.budgets)]
            received = _as_real(cp, np.concatenate(images), cp.vec(self.shares, order="C"))
            gain += model.weights[k] / self.unit / 2 * cp.log_det(np.eye(received.shape[0]) + received)
        self.problem = cp.Problem(cp.Maximize(gain - cp.sum(cp.multiply(self.prices, self.shares))), constraints)
        self.budgets = channel.budgets[:, None]

    def maximise(self, prices: np.ndarray) -> np.ndarray:
        self.prices.value = prices * self.budgets / self.unit
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.problem.solve(solver=self.cvxpy.SCS, warm_start=True, eps=1e-6)
        if self.shares.value is None:
            raise RunError(f"CVXPY could not solve a lower bound: {self.problem.status}")
        values, vectors = np.linalg.eigh(unpack_hermitian(self.shares.value))
        values = np.maximum(values, 0)
        values /= np.maximum(values.sum(axis=1, keepdims=True), 1)
        return pack_hermitian((vectors * values[:, None]) @ adjoint(vectors)) * self.budgets


def _as_real(cp: Any, basis: np.ndarray, coefficients: Any) -> Any:
    """sum_i coefficients_i basis_i, as the real symmetric matrix of twice the size."""
    blocks = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
    return cp.reshape(coefficients @ blocks.reshape(len(blocks), -1), blocks.shape[1:], order="C")


def maximise(cells: EfficiencyCells, monitor: Monitor) -> tuple[Status, np.ndarray]:
    """Leaves `cells` at the answer, and returns the measures there."""
    model, bound = cells.model, _Bound(cells)

    def move_to(point: np.ndarray) -> np.ndarray:
        cells.point, cells.interference = point, cells.leak(point).sum(axis=1)
        return cells.measure()

    def log_det_noise() -> tuple[np.ndarray, np.ndarray]:
        noise = unpack_hermitian(cells.interference) + np.eye(cells.direct.shape[1])
        return np.linalg.slogdet(noise)[1], noise

    def residual() -> float:
        """Algorithm 1's certificate: a small change alone may be the solver's failure."""
        cells.take_prices(cells.own_prices())
        worth, price = cells.linearise(model.value(measures))
        slope = cells.slopes(worth, price, cells.waterfill(worth, price) - cells.point).sum()
        return float(slope / max(model.weights @ measures[:, 0], 1e-100))

    is_stuck = False
    measures, change = move_to(cells.point), np.inf
    while not (status := monitor.check(value := model.value(measures), change)):
        if is_stuck and monitor.may_stall:
            return "stalled", measures
        origin, (anchor, noise) = cells.point, log_det_noise()
        harm = np.einsum("j,jkm->km", model.weights, cells.harm(pack_hermitian(np.linalg.inv(noise))))
        ratio = value
        for _ in range(10):
            measures = move_to(bound.maximise(harm + ratio * model.rho[:, None] * cells.identity))
            bounded = model.weights @ (measures[:, 0] + log_det_noise()[0] - anchor) - np.vdot(
                harm, cells.point - origin
            )
            last, ratio = ratio, bounded / measures[:, 1].sum()
            if abs(ratio - last) <= 1e-3 * ratio:
                break
        if model.value(measures) < value:  # the solver's accuracy has been reached
            measures = move_to(origin)
        change = (model.value(measures) - value) / (value or 1.0)
        if monitor.passes(change):
            is_stuck, change = change == 0, max(as_change(residual()), change)
        monitor.count_update()
    return status, measures
