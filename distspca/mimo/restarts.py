"""Several starts in one protocol: the channels travel once, and only the best solution does.

coordinator  -> all           Restart: whether the last start was the best so far, and which is next
... the set-up of `line_search.py`, and the whole algorithm again
"""

from collections.abc import Awaitable, Callable, Mapping
from copy import deepcopy

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.mimo import line_search
from distspca.mimo.line_search import CellMaths, E
from distspca.mimo.messages import Measures, Order
from distspca.mimo.roles import Backhaul, Iterate, Stations
from distspca.net.messages import Stop, number
from distspca.net.protocol import Step
from distspca.net.state import Saved, State, Stateful, stored


class Restart(Order, step=Step("restart", "iterate", "the next start, and whether to keep the last", "K x 5")):
    """A `start` of 0 ends the series: go back to the best."""

    request = "restart"
    start: int = number("i4")
    keeps_last: int = number("u1")


async def base_station(
    backhaul: Backhaul,
    cells: CellMaths[E],
    iterate: Iterate,
    start_of: Callable[[int], np.ndarray],
    algorithm: Callable[[], Awaitable[None]],
) -> np.ndarray:
    """Set up at `iterate.point`, and run `algorithm` from there and from each further start. Returns the best end."""
    await line_search.set_up(backhaul, cells, iterate)
    await algorithm()
    while order := await backhaul.expect(Restart):
        if order.keeps_last:
            iterate.best = iterate.point
        if not order.start:
            await backhaul.is_next(Stop)
            return np.asarray(iterate.best)
        await line_search.begin_at(backhaul, cells, iterate, start_of(order.start))
        await algorithm()
    return iterate.point


class Contest(State):
    """`outcomes` has an entry for each finished start. `best` holds the coordinator's state at the end of the best."""

    outcomes: list[Saved] = stored("outcomes", default_factory=list)
    best: Saved = stored("best", default_factory=dict)


async def coordinator(
    stations: Stations,
    monitor: Monitor,
    starts: int,
    states: Mapping[str, Stateful],
    algorithm: Callable[[], Awaitable[Status]],
) -> tuple[Status, list[Saved]]:
    """`states` are all that `algorithm` remembers. They, the history and the measures are left as the best start ended.

    Returns that start's status, and with several starts what became of each.
    """
    states = {"history": monitor.history, **states}
    at_first, contest = _copy(states), Contest()
    stations.keep(**states, starts=contest)
    if starts == 1:
        return await algorithm(), []
    while True:
        status = await algorithm()
        contest.outcomes.append({"status": status, "objective": monitor.objective, "iterations": monitor.updates})
        if is_best := _best_of(contest.outcomes) is contest.outcomes[-1]:
            contest.best = {
                "states": _copy(states),
                "measures": {"rates": stations.measures.rates, "powers": stations.measures.powers},
            }
        is_last = len(contest.outcomes) == starts or status == "interrupted"
        stations.broadcast(Restart(0 if is_last else len(contest.outcomes), is_best))
        for name, saved in deepcopy(contest.best["states"] if is_last else at_first).items():
            states[name].restore(saved)
        if is_last:
            stations.measures = Measures(**contest.best["measures"])
            return status if status == "interrupted" else _best_of(contest.outcomes)["status"], contest.outcomes
        await stations.measure_start()


def _copy(states: Mapping[str, Stateful]) -> Saved:
    return {name: deepcopy(state.save()) for name, state in states.items()}


def _best_of(outcomes: list[Saved]) -> Saved:
    """Feasible comes first. A start that has not converged must be clearly better than one that has."""

    def merit(outcome: Saved) -> tuple[bool, float]:
        doubt = 0.0 if outcome["status"] == "converged" else 1e-4
        return outcome["status"] not in ("infeasible", "interrupted"), outcome["objective"] * (1 - doubt)

    return max(outcomes, key=merit)
