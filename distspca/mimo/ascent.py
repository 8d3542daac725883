"""The coordinator's side of successive pseudo-concave approximation: a direction, then the successive line search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.core.steps import Line, Successive
from distspca.mimo.cells import SEARCH, TRIAL, Request
from distspca.mimo.team import Team
from distspca.net.protocol import Step

CERTIFICATE = "slope / objective"
DINKELBACH_ROUNDS, DINKELBACH_TOLERANCE = 30, 1e-8
DINKELBACH = Request(
    "dinkelbach",
    "dinkelbach",
    Step("dinkelbach.ratio", "iterate", "the ratio to beat", "K x 8"),
    Step("dinkelbach.terms", "iterate", "change of numerator and denominator, slope", "K x 24"),
    priced=True,
)


class Direction(NamedTuple):
    """`residual` vanishes at a stationary point. `age` is 1 where the last response but one is to be followed."""

    slope: float
    residual: float
    age: int = 0


class Ascent:
    """Subclasses say what the objective is and how the cells find a direction."""

    STATE: tuple[str, ...] = ()

    def __init__(self, team: Team, monitor: Monitor) -> None:
        self.team, self.monitor = team, monitor

    def value(self, measures: np.ndarray) -> float:
        """The objective; minus infinity where a point is not allowed."""
        raise NotImplementedError

    async def direction(self, value: float) -> Direction:
        raise NotImplementedError

    def columns(self) -> dict[str, Any]:
        """More for the history."""
        return {}

    async def run(self) -> Status:
        team, monitor = self.team, self.monitor
        while True:
            team.begin_iteration()
            value = self.value(team.measures)
            direction = await self.direction(value)  # S1
            certificate = max(direction.residual, 0) / max(value, 1e-300)
            if status := monitor.check(value, certificate, **self.columns()):
                return status
            if not await line_search(team, self.value, direction) and monitor.may_stall:  # S2, S3
                return "stalled"
            monitor.count_update()


async def line_search(
    team: Team, value: Callable[[np.ndarray], float], direction: Direction, trial: np.ndarray | None = None
) -> float:
    """Leaves the cells at the step it returns. If they have set out already, `trial` holds the measures at step 1."""
    before = value(team.measures)

    async def change(step: float) -> float:
        nonlocal trial
        if trial is None:
            trial = await team.ask(SEARCH, [step, direction.age])
        elif step != 1:
            trial = await team.ask(TRIAL, [step])
        return before - value(trial)

    step = await Successive().choose(Line(-direction.slope, change))
    if not step:
        await change(0.0)
    assert trial is not None
    team.measures = trial
    return step


async def dinkelbach(team: Team, numerator: float, denominator: float, most_rounds: int) -> Direction:
    """Maximise the ratio of the surrogates. The first round always gives an ascent direction."""
    value = ratio = numerator / denominator
    slope = 0.0
    for number in range(most_rounds):
        gain, cost, linear_gain = (await team.ask(DINKELBACH, [ratio])).sum(axis=0).tolist()
        new_slope = (linear_gain - value * cost) / denominator
        # With rate-dependent power the surrogate's denominator is not always positive, whatever the paper says.
        if denominator + cost <= 0 or numerator + gain < 0 or new_slope <= 0:
            return Direction(slope, slope, age=1) if number else Direction(new_slope, new_slope)
        slope, last, ratio = new_slope, ratio, (numerator + gain) / (denominator + cost)
        if abs(ratio - last) < DINKELBACH_TOLERANCE * ratio:
            break
    return Direction(slope, slope)
