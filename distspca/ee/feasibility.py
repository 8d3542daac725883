"""The first phase with rate floors: ascend a soft minimum of the users' margins until all are positive.

Where that gives up, power control follows (Foschini and Miljanic): every cell scales its power to just meet its floor.
For fixed beams it finds a feasible point if there is one, so with single antennas it settles the question.
"""

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.mimo.ascent import Direction, line_search
from distspca.mimo.cells import SEARCH, Request
from distspca.mimo.team import Team
from distspca.net.protocol import Step

RAISE_RATES = Request(
    "feasibility",
    "raise_rates",
    Step("feasibility.weights", "iterate", "how badly each user needs rate", "K x 8K"),
    Step("feasibility.slope", "iterate", "the slope towards the response", "K x 8"),
    priced=True,
)
_MOST_UPDATES, _MOST_CONTROL_UPDATES, _SHARPEST = 2000, 3000, 1024


class Feasibility:
    STATE = ("sharpness", "updates", "is_done", "controls_power")

    def __init__(self, team: Team, floors: np.ndarray, has_beams: bool) -> None:
        self.has_beams, self.controls_power = has_beams, False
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
        while not self.is_done and self.updates < _MOST_UPDATES + _MOST_CONTROL_UPDATES:
            self.team.begin_iteration()
            direction = None if self.controls_power or self.updates >= _MOST_UPDATES else await self._direction()
            if direction is None:
                await self.team.ask(RAISE_RATES, np.zeros(len(self.floors)))
            if monitor.interrupted:
                return "interrupted"
            self.updates += 1
            if direction is not None:
                self.controls_power = not await line_search(self.team, self.soft_minimum, direction)
                self.is_done = bool(self.margins(self.team.measures).min() >= 1e-3)
            elif not await self._control_power():
                break
        self.is_done = self.is_done or bool(self.margins(self.team.measures).min() >= 0)
        return None if self.is_done else "infeasible"

    async def _control_power(self) -> bool:
        """False once the rates have settled. A whole step would let two close cells take turns for ever."""
        before = self.team.measures[self.bound, 0]
        self.team.measures, self.controls_power = await self.team.ask(SEARCH, [0.7, 0]), True
        rates = self.team.measures[self.bound, 0]
        self.is_done = bool((rates >= 1.001 * self.floors[self.bound]).all())
        return bool((abs(rates - before) > 1e-7 * rates).any())

    async def _direction(self) -> Direction | None:
        margins = self.margins(self.team.measures)
        while True:
            shares = np.exp(-self.sharpness * (margins - margins.min()))
            weights = np.zeros(len(self.floors))
            weights[self.bound] = shares / shares.sum()
            slope = float((await self.team.ask(RAISE_RATES, np.maximum(weights, 1e-12))).sum())
            if slope > 1e-3 * self.unit * max(1e-3 - margins.min(), 1e-3):
                return Direction(slope, slope)
            # A blunt soft minimum proves nothing; but without beams to shape, power control is the quicker way on.
            if self.sharpness >= _SHARPEST or (shares @ margins < 0 and not self.has_beams):
                return None
            self.sharpness *= 2
