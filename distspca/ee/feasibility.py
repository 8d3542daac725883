"""The first phase with rate floors: ascend a soft minimum of the users' margins until all are positive."""

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.mimo.ascent import Direction, line_search
from distspca.mimo.cells import Request
from distspca.mimo.team import Team
from distspca.net.protocol import Step

RAISE_RATES = Request(
    "feasibility",
    "raise_rates",
    Step("feasibility.weights", "iterate", "how badly each user needs rate", "K x 8K"),
    Step("feasibility.slope", "iterate", "the slope towards the response", "K x 8"),
    priced=True,
)
_MOST_UPDATES, _SHARPEST = 2000, 1024


class Feasibility:
    STATE = ("sharpness", "updates", "is_done")

    def __init__(self, team: Team, floors: np.ndarray) -> None:
        self.team, self.floors, self.bound = team, floors, floors > 0
        # The scheme's constants suit rates of a nat or more; smaller floors set a smaller unit.
        self.unit = min(1.0, float(floors.max())) or 1.0
        self.sharpness, self.updates = 1.0, 0
        self.is_done = bool((team.measures[:, 0] >= floors).all())

    def margins(self, measures: np.ndarray) -> np.ndarray:
        return (measures[:, 0] - self.floors)[self.bound] / self.unit

    def soft_minimum(self, measures: np.ndarray) -> float:
        return -self.unit * float(np.logaddexp.reduce(-self.sharpness * self.margins(measures))) / self.sharpness

    async def run(self, monitor: Monitor) -> Status | None:
        """None once the floors are met."""
        while not self.is_done and self.updates < _MOST_UPDATES:
            self.team.begin_iteration()
            direction = await self._direction()
            if monitor.interrupted:
                return "interrupted"
            # Without a direction the search takes a step of zero, which closes the cells' iteration as any step does.
            if not await line_search(self.team, self.soft_minimum, direction or Direction(0.0, 0.0)):
                break
            self.updates += 1
            self.is_done = bool(self.margins(self.team.measures).min() >= 1e-3)
        self.is_done = self.is_done or bool(self.margins(self.team.measures).min() >= 0)
        return None if self.is_done else "infeasible"

    async def _direction(self) -> Direction | None:
        margins = self.margins(self.team.measures)
        while True:
            shares = np.exp(-self.sharpness * (margins - margins.min()))
            weights = np.zeros(len(self.floors))
            weights[self.bound] = shares / shares.sum()
            slope = float((await self.team.ask(RAISE_RATES, np.maximum(weights, 1e-12))).sum())
            if slope > 1e-3 * self.unit * max(1e-3 - margins.min(), 1e-3):
                return Direction(slope, slope)
            if shares @ margins < 0 or self.sharpness >= _SHARPEST:
                return None
            self.sharpness *= 2
