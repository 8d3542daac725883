"""The protocol of a power rule that uses no prices, for the sum rate and for energy efficiency. One update:

    coordinator  -> all           RuleUpdate: the step, and for GEE its present value
    base station -> the others    Interference: its change along the direction
    base station -> coordinator   Measures after the step

Without prices nobody knows the objective's gradient. So there is no line search, and no test for a KKT point.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.core.steps import Line, StepRule
from distspca.mimo.backhaul.messages import Interference, Measures, Order
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.search import line_search
from distspca.mimo.search.line_search import CellMaths, E, Segment
from distspca.mimo.search.stepping import Stepper
from distspca.mimo.search.uneven import UnevenStarts
from distspca.net.state import Saved
from distspca.protocol import State, Step, number, stored

CERTIFICATE = "relative change of the rates"
ADVICE = "The rule has reached no fixed point. It may swing for ever; a shorter step can cure that."


class RuleUpdate(Order, step=Step("update.step", "iterate", "the step; for GEE also its value", "K x 8, or K x 16")):
    """Asks each base station to move by the step `gamma` towards its rule's response."""

    request = "update"
    gamma: float = number()
    ratio: float = number(when="has_ratio")


MESSAGES = (RuleUpdate, Interference, Measures)


class Memory(State):
    """The coordinator's state: the last step, the `change` that it made, and the measures that it led to."""

    gamma: float | None = stored("gamma", default=None)
    change: float = stored("change", default=inf)
    rates: np.ndarray | None = stored("rates", default=None)
    powers: np.ndarray | None = stored("powers", default=None)


class NoFurtherStarts(UnevenStarts):
    """A rule that does not ascend is not held by a saddle point, so a symmetric channel calls for no further start."""

    def __bool__(self) -> bool:
        return False

    def due(self, status: Status, measures: Measures) -> list[int]:
        return []


async def base_station(
    backhaul: Backhaul, cells: CellMaths[E], iterate: Iterate, respond: Callable[[Iterate, E, float], np.ndarray]
) -> None:
    """Run a base station's updates. `respond` gives the response, (users, V), from an evaluation and the ratio."""
    node = backhaul.node
    here = await line_search.follow_refresh(backhaul, cells, iterate, cells.evaluate(iterate))
    while await node.is_next(node.lead, RuleUpdate):
        node.begin_iteration()
        order = await node.receive(node.lead, RuleUpdate)
        direction = respond(iterate, here, order.ratio) - iterate.point
        change = await backhaul.exchange_interference(Interference, cells.interference_caused(direction))
        Segment(iterate.point, iterate.interference, direction, change).move(iterate, order.gamma)
        here = cells.evaluate(iterate)
        await node.reply(here.measures)
        backhaul.estimates.note_step(order.gamma)
        here = await line_search.follow_refresh(backhaul, cells, iterate, here)


async def coordinator(
    stations: Stations,
    monitor: Monitor,
    stepper: Stepper,
    step_rule: StepRule,
    memory: Memory,
    objective: Callable[[Measures], float],
    columns: Callable[[Measures], Saved] = lambda measures: {},
) -> Status:
    """Order updates until the rates, and the powers if they are measured, no longer change. Return the verdict."""
    while True:
        before, certificate = stations.measures, memory.change
        if memory.rates is not None and memory.powers is not None:  # a refresh may have corrected them
            certificate = max(certificate, _change(Measures(memory.rates, memory.powers), before))
        monitor.record(objective(before), certificate, sent=stations.node.iteration, x=None, **columns(before))
        if status := monitor.verdict(certificate):
            return status
        gamma = await step_rule.choose(Line(-1.0, previous=memory.gamma, updates=monitor.updates))
        stations.node.begin_iteration()
        stations.request(RuleUpdate(gamma, objective(before)))
        await stations.exchange_interference(Interference)
        after = stations.measures = await stations.gather(Measures)
        memory.change = _change(before, after) / gamma if gamma else inf  # a short step proves nothing
        memory.gamma, memory.rates, memory.powers = gamma, after.rates, after.powers
        await stepper.took(gamma, memory.change)
        monitor.count_update()


def _change(before: Measures, after: Measures) -> float:
    """Return how far the users' rates have moved, over their sum; or the same of their powers, if that is more."""
    pairs = (before.rates, after.rates), (before.powers, after.powers)
    return max(float(abs(new - old).sum() / (max(old.sum(), new.sum()) or 1.0)) for old, new in pairs)
