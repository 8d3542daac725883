"""Steps S2 and S3, at the base stations and at the coordinator: the successive line search (15), and the update (14).

    coordinator  -> all           SearchStart: the first step
    base station -> the others    Interference: its change along the direction
    base station -> coordinator   Measures at that step
    coordinator  -> all           Trial: a shorter step, answered by Measures again, until one gains enough

Equation numbers are those of the efficiency paper. The set-up, which measures the starting point, is here too.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from distspca.core.steps import Line, Successive
from distspca.mimo.backhaul.messages import (
    FirstInterference,
    FirstMeasures,
    Interference,
    Measures,
    Order,
    Refresh,
    TrueInterference,
)
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.protocol import Step, Stop, number

CERTIFICATE = "slope / objective"


class SearchStart(Order, step=Step("search.start", "iterate", "first step, and which response to follow", "K x 16")):
    """Opens the line search with the step `gamma`.

    `age` is 0 for the last response, and 1 for the one before, when the last Dinkelbach round was rejected.
    The accelerated method has only one response, and sends its momentum `beta` in that place.
    """

    request = "line_search"
    gamma: float = number()
    age: int = number("i8", when="has_age")
    beta: float = number(when="has_momentum")


class Trial(Order, step=Step("search.step", "iterate", "another step to try", "K x 8")):
    """Moves the base stations to another step `gamma` along the same direction."""

    request = "line_search"
    gamma: float = number()


MESSAGES = (SearchStart, Interference, Measures, Trial)


# A base station


class Measured(Protocol):
    """A problem's evaluation of one iterate."""

    @property
    def measures(self) -> Measures: ...


E = TypeVar("E", bound=Measured)
E_co = TypeVar("E_co", bound=Measured, covariant=True)


class CellMaths(Protocol[E_co]):
    """What the line search needs of a problem's maths for one batch."""

    def interference_caused(self, point: np.ndarray) -> np.ndarray:
        """Return the interference at each user, (K, S), from these variables, (users, V). It is linear in them."""
        ...

    def evaluate(self, iterate: Iterate) -> E_co:
        """Return the rates at this iterate, and whatever else the next response needs."""
        ...


class Segment(NamedTuple):
    """The points from `origin` along `direction`, with their interference.

    That is affine in the step, so one exchange, of its `change` over a whole step, serves every trial.
    """

    origin: np.ndarray
    interference: np.ndarray
    direction: np.ndarray
    change: np.ndarray

    def move(self, iterate: Iterate, gamma: float) -> None:
        """Put `iterate` at the step `gamma`: equation (14)."""
        iterate.point = self.origin + gamma * self.direction
        iterate.interference = self.interference + gamma * self.change


async def set_up(backhaul: Backhaul, cells: CellMaths[E], iterate: Iterate) -> None:
    """Begin at `iterate.point`, and name `iterate` for checkpoints. On a resume it is then restored."""
    await begin_at(backhaul, cells, iterate, iterate.point)
    node = backhaul.node
    node.keep(iterate=iterate, **backhaul.estimates.state)
    await node.is_next(node.lead, Stop)  # under cran the coordinator restores it, before its first order


async def begin_at(backhaul: Backhaul, cells: CellMaths[E], iterate: Iterate, point: np.ndarray) -> None:
    """Learn the interference at a starting point, and report its measures."""
    iterate.begin_at(point)
    iterate.interference = await backhaul.exchange_interference(FirstInterference, cells.interference_caused(point))
    measures = cells.evaluate(iterate).measures
    await backhaul.node.reply(FirstMeasures(measures.rates, measures.powers))


async def follow_search(
    backhaul: Backhaul,
    cells: CellMaths[E],
    iterate: Iterate,
    responses: Sequence[np.ndarray],
    rate_weights: np.ndarray | None = None,
) -> E:
    """Move `iterate` towards one of this iteration's `responses`, as far as the coordinator says, and evaluate it."""
    node = backhaul.node
    order = await node.expect(SearchStart)
    if order is None:  # the coordinator has a verdict on this iterate
        iterate.step = 0.0
        return await follow_refresh(backhaul, cells, iterate, cells.evaluate(iterate))
    direction = iterate.aim(responses[-1 - order.age], order.beta) - iterate.point
    change = await backhaul.exchange_interference(Interference, cells.interference_caused(direction))
    segment = Segment(iterate.point, iterate.interference, direction, change)
    segment.move(iterate, order.gamma)
    here = cells.evaluate(iterate)
    await node.reply(here.measures)
    backhaul.estimates.report_error(rate_weights)
    return await follow_trials(backhaul, cells, iterate, segment, order.gamma, here)


async def follow_trials(
    backhaul: Backhaul, cells: CellMaths[E], iterate: Iterate, segment: Segment, gamma: float, here: E
) -> E:
    """Measure each step that the coordinator tries after the first, `gamma`. Return the evaluation of the last."""
    node = backhaul.node
    while trial := await node.expect(Trial):
        segment.move(iterate, gamma := trial.gamma)
        here = cells.evaluate(iterate)
        await node.reply(here.measures)
    backhaul.estimates.note_step(gamma)
    iterate.step = gamma
    return await follow_refresh(backhaul, cells, iterate, here)


async def follow_refresh(backhaul: Backhaul, cells: CellMaths[E], iterate: Iterate, here: E) -> E:
    """Answer a `Refresh`, if the iteration ends with one, and return the evaluation after it; see `stepping.py`."""
    node = backhaul.node
    if order := await node.expect(Refresh):
        backhaul.estimates.make_prices_exact(order.level)
        if not backhaul.estimates.rates_are_true:
            caused = cells.interference_caused(iterate.point)
            iterate.interference = await backhaul.exchange_interference(TrueInterference, caused)
            here = cells.evaluate(iterate)
            await node.reply(here.measures)
    return here


# The coordinator


class Direction(NamedTuple):
    """What the coordinator knows of BQ - Q: the objective's slope along it, and which response BQ is.

    `residual` vanishes at a stationary point. `unit` turns the base stations' terms into the objective's.
    """

    slope: float
    residual: float
    age: int = 0
    unit: float = 1.0

    def certificate(self, objective: float) -> float:
        """Return the residual relative to the objective, which the stopping test compares with tol."""
        return max(self.residual, 0) / max(objective, 1e-300)


async def start_search(stations: Stations, gamma: float, age: int = 0, beta: float = 0.0) -> Measures:
    """Move the base stations by a first step. Returns the measures there."""
    stations.request(SearchStart(gamma, age, beta))
    await stations.exchange_interference(Interference)
    return await stations.gather(Measures)


async def search(
    stations: Stations,
    objective: Callable[[Measures], float],
    direction: Direction,
    tried: Measures | None = None,
    shortest: float = 0.0,
) -> float:
    """Return the step of (15), or 0 if none ascends. The base stations and `stations.measures` are left there.

    `objective` is minus infinity where a point is not allowed. `tried` are the measures at step 1, if they are known.
    No step below `shortest` is tried.
    """
    before = objective(stations.measures)
    error = 0.0 if tried is None else direction.unit * await stations.gain_error()
    reached = 1.0

    async def loss(gamma: float) -> float:
        nonlocal tried, error, reached
        if 0 < gamma < shortest:
            return np.inf
        if tried is None:
            tried = await start_search(stations, gamma, direction.age)
            error = direction.unit * await stations.gain_error()
        elif gamma != reached:
            stations.request(Trial(gamma))
            tried = await stations.gather(Measures)
        reached = gamma
        return before - objective(tried) + gamma * error

    gamma = await Successive().choose(Line(-direction.slope, loss))
    if not gamma:
        await loss(0.0)  # no step ascends: move the base stations back
    assert tried is not None
    stations.measures, stations.gain = tried, objective(tried) - before - gamma * error
    return gamma
