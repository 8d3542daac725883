"""Rate floors by K prices: the rates are approximated as the objective is, and Newton's method solves the dual."""

from typing import NamedTuple

import numpy as np

from distspca.core.monitor import Monitor
from distspca.ee.coordinator import Efficiency
from distspca.ee.model import Model
from distspca.mimo.ascent import Direction
from distspca.mimo.cells import Request
from distspca.mimo.team import Team
from distspca.net.protocol import Step

PRICE_RATES = Request(
    "dual",
    "price_rates",
    Step("dual.multipliers", "iterate", "the objective and a price on each rate", "K x 8(K + 1)"),
    Step("dual.terms", "iterate", "terms of the gain, the slope and each rate", "K x 8(K + 2)"),
    priced=True,
)
PROBE_PRICES = Request(
    "dual",
    "probe_prices",
    Step("dual.probe", "iterate", "a nudge for each price", "K x 8K"),
    Step("dual.jacobian", "iterate", "terms of the rates' Jacobian", "K x 8K^2"),
)
CERTIFICATE = "dual bound / objective"
_NEWTON_STEPS, _HALVINGS = 50, 20


class DualPoint(NamedTuple):
    """`bound` is the dual function: no feasible response gains more. `slack` is approximate rates less floors."""

    multipliers: np.ndarray
    bound: float
    gain: float
    slope: float
    slack: np.ndarray


class Floored(Efficiency):
    """What both treatments of the floors share. `multipliers` has an entry for each user that has a floor."""

    STATE: tuple[str, ...] = ("multipliers",)

    def __init__(self, team: Team, monitor: Monitor, model: Model, most_rounds: int) -> None:
        super().__init__(team, monitor, model, most_rounds)
        self.floored = model.floors > 0
        self.multipliers = np.zeros(self.floored.sum())

    def for_everyone(self, multipliers: np.ndarray) -> np.ndarray:
        everyone = np.zeros(len(self.floored))
        everyone[self.floored] = multipliers
        return everyone

    def present_slack(self) -> np.ndarray:
        return self.team.measures[:, 0] - self.model.floors

    def margin_for(self, point: DualPoint) -> float:
        """Aiming this far above the floors costs a quarter of the possible gain, and lets a short step meet them."""
        return 0.25 * point.bound / (point.multipliers.sum() + self.rate_worth()[0].mean())

    def suffices(self, point: DualPoint, margin: float, value: float) -> bool:
        is_optimal = point.bound <= max(self.monitor.limits.tol, 1e-14) * value
        return is_optimal or (point.gain >= 0.5 * point.bound and bool((point.slack >= margin / 2).all()))


class RatePrices(Floored):
    STATE = ("multipliers", "jacobian")
    jacobian: np.ndarray | None = None

    @staticmethod
    def requests(model: Model) -> list[Request]:
        return [PRICE_RATES, PROBE_PRICES]

    async def direction(self, value: float) -> Direction:
        point, margin = await self._dual_round(value, self.multipliers), np.inf
        for number in range(_NEWTON_STEPS):
            margin = min(margin, self.margin_for(point))
            if self.suffices(point, margin, value):
                break
            if number or self.jacobian is None:
                await self._measure_jacobian(point)
            point = await self._newton_step(value, point, margin)
        self.multipliers = point.multipliers
        return Direction(point.slope, point.bound)

    async def _dual_round(self, value: float, multipliers: np.ndarray) -> DualPoint:
        scale = self.rate_worth()[1]
        terms = (await self.team.ask(PRICE_RATES, [value, *self.for_everyone(multipliers * scale)])).sum(axis=0)
        gain, slope, slack = terms[0] / scale, terms[1] / scale, (self.present_slack() + terms[2:])[self.floored]
        return DualPoint(multipliers, gain + multipliers @ slack, gain, slope, slack)

    async def _measure_jacobian(self, point: DualPoint) -> None:
        worth, scale = self.rate_worth()
        nudges = 1e-6 * scale * (worth + self.for_everyone(point.multipliers))
        jacobian = scale * (await self.team.ask(PROBE_PRICES, nudges)).sum(axis=0).reshape(len(worth), -1)
        values, vectors = np.linalg.eigh((jacobian + jacobian.T)[np.ix_(self.floored, self.floored)] / 2)
        self.jacobian = (vectors * np.maximum(values, 1e-6 * max(values[-1], 1 / worth.mean()))) @ vectors.T

    async def _newton_step(self, value: float, point: DualPoint, margin: float) -> DualPoint:
        from scipy.optimize import nnls

        assert self.jacobian is not None
        start, gradient, factor = point.multipliers, point.slack - margin, np.linalg.cholesky(self.jacobian)
        change = (
            nnls(factor.T, factor.T @ start - np.linalg.solve(factor, gradient), maxiter=50 * len(start))[0] - start
        )
        step = 1 / max(1.0, (change / (self.rate_worth()[0][self.floored] + start)).max())
        for _ in range(_HALVINGS + 1):
            trial = await self._dual_round(value, np.maximum(start + step * change, 0))
            if (
                trial.bound - point.bound - margin * step * change.sum()
                <= 1e-4 * step * gradient @ change + 1e-13 * value
            ):
                break
            step /= 2
        return trial
