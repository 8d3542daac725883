"""Algorithms 1 and 2 of Yang et al., as the central unit runs them."""

from typing import Any

import numpy as np

from distspca.core.monitor import Monitor
from distspca.ee.model import Model
from distspca.mimo import ascent
from distspca.mimo.ascent import Ascent, Direction
from distspca.mimo.cells import Request
from distspca.mimo.team import Team
from distspca.net.protocol import Step

RESPOND = Request(
    "response",
    "respond",
    Step("response.order", "iterate", "go on: solve your own ratio by Dinkelbach", "0"),
    Step("response.slope", "iterate", "the slope towards the response", "K x 8"),
    priced=True,
)


class Efficiency(Ascent):
    def __init__(self, team: Team, monitor: Monitor, model: Model, most_rounds: int) -> None:
        super().__init__(team, monitor)
        self.model, self.most_rounds = model, most_rounds

    @staticmethod
    def requests(model: Model) -> list[Request]:
        return [ascent.DINKELBACH if model.is_global else RESPOND]

    def value(self, measures: np.ndarray) -> float:
        return self.model.value(measures) if (measures[:, 0] >= self.model.floors).all() else -np.inf

    def columns(self) -> dict[str, Any]:
        rates = self.team.measures[:, 0] * self.model.scale
        return {"lowest_rate": rates.min(), "rate_margin": (rates - self.model.floors * self.model.scale).min()}

    async def direction(self, value: float) -> Direction:
        rates, drawn = self.team.measures.T
        if self.model.is_global:
            return await ascent.dinkelbach(self.team, self.model.weights @ rates, drawn.sum(), self.most_rounds)
        slope = float((await self.team.ask(RESPOND)).sum())
        return Direction(slope, slope)

    def rate_worth(self) -> tuple[np.ndarray, float]:
        """u, the objective's derivative in each rate at fixed power; and the factor by which the cells scale it."""
        weights, drawn = self.model.weights + self.model.stand_ins, self.team.measures[:, 1]
        if self.model.is_global:
            return weights / drawn.sum(), float(drawn.sum())
        return weights / drawn, 1.0
