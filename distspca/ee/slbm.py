"""The paper's baseline for GEE: successive lower-bound maximisation, each bound solved by CVXPY and Dinkelbach."""

import warnings
from typing import Any

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.ee.maths import Approximation, EfficiencyCells, Evaluation
from distspca.errors import InputError, RunError
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.maths.audit import as_change
from distspca.mimo.maths.waterfilling import adjoint
from distspca.protocol import pack_hermitian, unpack_hermitian

CERTIFICATE = "relative change"
_HIGH_SNR = 2e3  # above it SCS may call an inaccurate answer optimal, unless the bound is whitened
_MOST_SOLVER_STEPS = 10_000  # SCS needs hundreds on a well-scaled bound
_MOST_ROUNDS, _RATIO_TOLERANCE = 10, 1e-3  # of Dinkelbach on one bound, which the next bound soon replaces


def require_cvxpy() -> Any:
    """Return the module CVXPY, or say how to install it."""
    try:
        import cvxpy
    except ImportError:
        raise InputError("slbm needs CVXPY; install distspca with the [slbm] extra") from None
    return cvxpy


class _Bound:
    """Equation (50) for one value of the ratio, compiled once. Its variables are Q_k / P_k, packed."""

    def __init__(self, cells: EfficiencyCells) -> None:
        self.cvxpy, self.cells = require_cvxpy(), cells
        channel = cells.model.channel
        whitenings = [_whitening(incoming, channel.budgets) for incoming in channel.matrices[:, :, 0]]
        self._pose(is_whitened=bool(np.linalg.eigvalsh(whitenings).min() ** -2 > _HIGH_SNR))

    def _pose(self, is_whitened: bool) -> None:
        """Build the CVXPY problem, with the prices as its parameter."""
        cp, cells, model, self.is_whitened = self.cvxpy, self.cells, self.cells.model, is_whitened
        channel, size = model.channel, len(cells.identity)
        basis = unpack_hermitian(np.eye(size))
        self.shares = cp.Variable((channel.cells.stations, size))
        self.prices = cp.Parameter((channel.cells.stations, size))
        constraints = [self.shares @ cells.identity <= 1]
        constraints += [_as_real(cp, basis, self.shares[k]) >> 0 for k in range(channel.cells.stations)]
        gain, self.unit = 0, model.weights.max() / model.scale  # the solver's tolerance is absolute
        for k, incoming in enumerate(channel.matrices[:, :, 0]):
            whitening = _whitening(incoming, channel.budgets) if is_whitened else np.eye(incoming.shape[1])
            links = whitening @ incoming
            images = [budget * link @ basis @ adjoint(link) for link, budget in zip(links, channel.budgets)]
            received = _as_real(cp, np.concatenate(images), cp.vec(self.shares, order="C"))
            gain += model.weights[k] / self.unit / 2 * cp.log_det(_real_blocks(whitening @ whitening) + received)
        self.problem = cp.Problem(cp.Maximize(gain - cp.sum(cp.multiply(self.prices, self.shares))), constraints)
        self.budgets = channel.budgets[:, None]

    def maximise(self, prices: np.ndarray) -> np.ndarray:
        """Return the packed covariances, (K, V), that maximise the bound at these prices per watt, (K, V)."""
        self.prices.value = prices * self.budgets / self.unit
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self.problem.solve(solver=self.cvxpy.SCS, warm_start=True, eps=1e-6, max_iters=_MOST_SOLVER_STEPS)
        if self.problem.status != self.cvxpy.OPTIMAL and not self.is_whitened:
            self._pose(is_whitened=True)
            return self.maximise(prices)
        if self.shares.value is None:
            raise RunError(f"CVXPY could not solve a lower bound: {self.problem.status}")
        values, vectors = np.linalg.eigh(unpack_hermitian(self.shares.value))
        values = np.maximum(values, 0)
        values /= np.maximum(values.sum(axis=1, keepdims=True), 1)
        covariances: np.ndarray = pack_hermitian((vectors * values[:, None]) @ adjoint(vectors)) * self.budgets
        return covariances


def _whitening(incoming: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """Return a Hermitian W, (N, N), for one user's channels, (K, N, M). log det W S W is log det S plus a constant.

    SCS all but stops on a badly scaled S. This W makes S the identity where all spread their budgets evenly.
    """
    received = np.tensordot(budgets / incoming.shape[2], incoming @ adjoint(incoming), axes=1)
    values, vectors = np.linalg.eigh(received)
    return np.asarray((vectors / np.sqrt(1 + values)) @ adjoint(vectors))


def _real_blocks(matrices: np.ndarray) -> np.ndarray:
    """Return complex matrices as real ones of twice the size."""
    return np.block([[matrices.real, -matrices.imag], [matrices.imag, matrices.real]])


def _as_real(cp: Any, basis: np.ndarray, coefficients: Any) -> Any:
    """Return sum_i coefficients_i basis_i, as the real symmetric matrix of twice the size."""
    blocks = _real_blocks(basis)
    return cp.reshape(coefficients @ blocks.reshape(len(blocks), -1), blocks.shape[1:], order="C")


def maximise(cells: EfficiencyCells, monitor: Monitor, start: np.ndarray) -> tuple[Status, Measures, np.ndarray]:
    """Run the baseline on the batch of all base stations. Return the verdict, and the last measures and iterate."""
    model, bound = cells.model, _Bound(cells)

    def evaluate(Q: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """Return the evaluation of Q, and each user's noise and interference R_k."""
        interference = cells.interference_caused(Q)
        return cells.evaluate(Iterate(Q, interference)), unpack_hermitian(interference) + np.eye(cells.direct.shape[2])

    here, R = evaluate(start)
    change, is_stuck = np.inf, False
    while not (status := monitor.check(gee := model.objective(here.measures), change)):
        if is_stuck and monitor.may_stall:
            return "stalled", here.measures, here.Q
        origin, log_det_at_origin = here.Q, np.linalg.slogdet(R)[1]
        price = cells.cross_prices(pack_hermitian(np.linalg.inv(R))).weighted(model.weights)
        ratio = gee
        for _ in range(_MOST_ROUNDS):
            here, R = evaluate(bound.maximise(price + ratio * model.rho[:, None] * cells.identity))
            kept = model.weights @ (here.reception.rates + np.linalg.slogdet(R)[1] - log_det_at_origin)
            last, ratio = ratio, (kept - np.vdot(price, here.Q - origin)) / here.drawn.sum()
            if abs(ratio - last) <= _RATIO_TOLERANCE * ratio:
                break
        if model.objective(here.measures) < gee:  # the solver's accuracy has been reached
            here, R = evaluate(origin)
        change = (model.objective(here.measures) - gee) / (gee or 1.0)
        if monitor.passes(change):
            is_stuck, change = change == 0, max(as_change(_residual(cells, here)), change)
        monitor.count_update()
    return status, here.measures, here.Q


def _residual(cells: EfficiencyCells, here: Evaluation) -> float:
    """Return Algorithm 1's certificate, since a small change alone may be the solver's failure."""
    approximation = Approximation(cells, here, cells.prices(here))
    gradient = approximation.linearise(cells.model.objective(here.measures))
    slope = approximation.slopes(gradient, approximation.best_response(gradient) - here.Q).sum()
    return float(slope / max(cells.model.weights @ here.reception.rates, 1e-100))
