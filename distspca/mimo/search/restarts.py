"""Several starts in one protocol: the channels travel once, and only the best solution does.

coordinator  -> all           Restart: whether the last start was the best so far, and which is next
... the set-up of `line_search.py`, and the whole algorithm again
"""

from collections.abc import Awaitable, Callable, Mapping
from copy import deepcopy

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.notes import add_notes
from distspca.core.result import Result, Status
from distspca.mimo.backhaul.messages import Measures, Order
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.model.cells import Batch
from distspca.mimo.search import line_search
from distspca.mimo.search.line_search import CellMaths, E
from distspca.mimo.search.uneven import NAMES, UnevenStarts
from distspca.net.state import Saved, Stateful
from distspca.protocol import State, Step, Stop, number, stored

_SAME_OPTIMUM = 1e-5  # two objectives that are relatively closer count as one optimum
_UNCONVERGED = 1e-4  # the share by which a start that has not converged must be better
_UNDECIDED = (
    "The channel is symmetric, and this may be a saddle point: a further start that tests for one reached the limit "
    "on iterations. Allow more."
)


class Restart(Order, step=Step("restart", "iterate", "the next start, and whether to keep the last", "K x 5")):
    """Names the next `start`. A negative one is of `uneven.py`, and 0 ends the series at the best so far."""

    request = "restart"
    start: int = number("i4")
    keeps_last: int = number("u1")


async def base_station(
    backhaul: Backhaul,
    cells: CellMaths[E],
    iterate: Iterate,
    start_of: Callable[[int, np.ndarray], np.ndarray],
    algorithm: Callable[[], Awaitable[None]],
) -> np.ndarray:
    """Set up at `iterate.point`, and run `algorithm` from there and from each further start. Returns the best end.

    `start_of` gives a start from its number and the best end so far.
    """
    node = backhaul.node
    await line_search.set_up(backhaul, cells, iterate)
    await algorithm()
    while order := await node.expect(Restart):
        if order.keeps_last:
            iterate.best = iterate.point
        if not order.start:
            await node.is_next(node.lead, Stop)  # under cran the program may end only then
            return np.asarray(iterate.best)
        await line_search.begin_at(backhaul, cells, iterate, start_of(order.start, np.asarray(iterate.best)))
        await algorithm()
    return iterate.point


class MultiStart(State):
    """Chooses each next start, and keeps the best: the caller's `starts`, then those of `uneven.py` if they are due.

    `outcomes` has an entry for each finished start. `best` holds the coordinator's state at the end of the best.
    `further` are the uneven starts that are left, beginning with the one under way.
    """

    starts: int
    uneven: UnevenStarts
    outcomes: list[Saved] = stored("outcomes", default_factory=list)
    best: Saved = stored("best", default_factory=dict)
    further: list[int] = stored("further", default_factory=list)

    def finish(self, status: Status, monitor: Monitor, measures: Measures, states: Mapping[str, Stateful]) -> Restart:
        """Record the end of a start, and say which is next. `measures` are those of that end."""
        outcome: Saved = {"status": status, "objective": monitor.objective, "iterations": monitor.updates}
        if self.further:
            outcome["start"] = NAMES[self.further.pop(0)]
        self.outcomes.append(outcome)
        if is_best := _best_of(self.outcomes) is outcome:
            self.best = {"states": _copy(states), "measures": {"rates": measures.rates, "powers": measures.powers}}
        # The best uneven start ends the series if it is cut short, so that a resume with a higher limit carries it on.
        if status == "interrupted" or (status == "max_iter" and "start" in outcome and is_best):
            return Restart(0, is_best)
        if len(self.outcomes) < self.starts:
            return Restart(len(self.outcomes), is_best)
        if len(self.outcomes) == self.starts and not _is_beaten(self.outcomes):
            self.further = self.uneven.due(self.outcomes[0]["status"], Measures(**self.best["measures"]))
        return Restart(self.further[0] if self.further else 0, is_best)

    @property
    def may_go_on(self) -> bool:
        """Whether a second start can follow the first."""
        return self.starts > 1 or bool(self.uneven)

    @property
    def first_is_best(self) -> bool:
        """Whether no later start has beaten the first."""
        return _best_of(self.outcomes) is self.outcomes[0]

    def verdict(self) -> tuple[Status, Measures]:
        """Return the status of the whole series, and the measures of its best end."""
        is_interrupted = self.outcomes[-1]["status"] == "interrupted"
        status: Status = "interrupted" if is_interrupted else _best_of(self.outcomes)["status"]
        return status, Measures(**self.best["measures"])

    def report(self, result: Result) -> None:
        """Add the outcome of each start to a result, and a note if a test for a saddle point was cut short."""
        if len(self.outcomes) > 1 or self.starts > 1:
            result.details["starts"] = self.outcomes
        is_undecided = any("start" in each and each["status"] == "max_iter" for each in self.outcomes)
        if is_undecided and self.first_is_best and result.status == "converged":
            add_notes(result, [_UNDECIDED])


async def coordinator(
    stations: Stations,
    monitor: Monitor,
    multi_start: MultiStart,
    states: Mapping[str, Stateful],
    algorithm: Callable[[], Awaitable[Status]],
) -> Status:
    """Run `algorithm` from each start, and return the status of the best.

    `states` are all that `algorithm` remembers. They, the history and the measures are left as the best start ended.
    """
    states = {"history": monitor.history, **states}
    at_first = _copy(states)
    stations.node.keep(**states, starts=multi_start, **stations.state)
    while True:
        status = await algorithm()
        to_copy = states if multi_start.may_go_on else {}  # a lone start is never restored, and copying is slow
        order = multi_start.finish(status, monitor, stations.measures, to_copy)
        if not order.start and multi_start.starts == len(multi_start.outcomes) == 1:
            stations.requests.pop(Restart.request, None)
            return status
        stations.request(order)
        _restore(states, at_first if order.start else multi_start.best["states"])
        if not order.start:
            status, stations.measures = multi_start.verdict()
            return status
        await stations.measure_start()


def in_one_place(
    monitor: Monitor,
    multi_start: MultiStart,
    batch: Batch,
    first: np.ndarray,
    algorithm: Callable[[np.ndarray], tuple[Status, Measures, np.ndarray]],
    start_of: Callable[[int], np.ndarray] | None = None,
) -> tuple[Status, Measures, np.ndarray]:
    """Do as `coordinator`, without messages. From a start, `algorithm` gives its status, measures and point.

    `start_of` gives a start from its number. Without it only those of `uneven.py` can follow the first.
    """
    states = {"history": monitor.history}
    at_first, start, best = _copy(states), first, first
    while True:
        status, measures, point = algorithm(start)
        order = multi_start.finish(status, monitor, measures, states)
        best = point if order.keeps_last else best
        _restore(states, at_first if order.start else multi_start.best["states"])
        if not order.start:
            return *multi_start.verdict(), best
        start = multi_start.uneven.start(order.start, batch, best) if start_of is None else start_of(order.start)


def _copy(states: Mapping[str, Stateful]) -> Saved:
    return {name: deepcopy(state.save()) for name, state in states.items()}


def _restore(states: Mapping[str, Stateful], copy: Saved) -> None:
    for name, saved in deepcopy(copy).items():
        states[name].restore(saved)


def _best_of(outcomes: list[Saved]) -> Saved:
    """Return the best outcome. A feasible one comes first.

    One that has not converged, or that the caller did not ask for, must be clearly better.
    """

    def merit(outcome: Saved) -> tuple[bool, float]:
        is_feasible = outcome["status"] not in ("infeasible", "interrupted")
        handicap = 0.0 if outcome["status"] == "converged" else _UNCONVERGED
        if "start" in outcome:
            place = 1 + list(NAMES.values()).index(outcome["start"])  # so that rounding does not choose between two
            handicap += place * _SAME_OPTIMUM if is_feasible else 1.0
        return is_feasible, outcome["objective"] * (1 - handicap)

    return max(outcomes, key=merit)


def _is_beaten(outcomes: list[Saved]) -> bool:
    """Return whether a random start has ended clearly better than the first."""
    first, best = outcomes[0], _best_of(outcomes)
    is_better = best["status"] != first["status"] or best["objective"] > (1 + _SAME_OPTIMUM) * first["objective"]
    return best["status"] != "infeasible" and bool(is_better)
