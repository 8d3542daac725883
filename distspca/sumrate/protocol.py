"""Algorithm 1 of Scutari et al., and its baselines: they differ in the response, and send the same messages.

    coordinator  -> all           Update: the step
    base station -> the others    SumRatePrices
    base station -> the others    Interference: its change along the direction
    base station -> coordinator   Rates after the step
    ... with the successive rule, further trials as in `mimo/line_search.py`

When the sum rate has settled but a base station doubts that the point is stationary, the iteration opens with a Check.
The prices are then exchanged for that, and the update reuses them.
"""

from typing import Self

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.core.steps import Line, StepRule
from distspca.mimo import audit, line_search
from distspca.mimo.cells import ALL, Selection
from distspca.mimo.line_search import Direction, E, Segment, Trial
from distspca.mimo.messages import NOT_SENT, Interference, Measures, Order
from distspca.mimo.roles import Backhaul, Iterate, Stations
from distspca.net.messages import REAL, Gathered, Message, Stop, Summed, array, number
from distspca.net.protocol import Step
from distspca.sumrate.method import Method, SumRateCells, SumRatePrices
from distspca.sumrate.settling import Settling


class Update(Order, step=Step("update.step", "iterate", "the step; for mdp and scale one number more", "K x 8")):
    request = "update"
    gamma: float = number()
    turn: int = number("i8", when="takes_turns")
    renews_bound: int = number("i8", when="keeps_bound")


class Rates(
    Gathered, step=Step("update.rates", "iterate", "each user's rate; for a line search the slope too", "K x 8m")
):
    """A rate is never negative, so its sign bit is free to say that the sender doubts its share of the KKT residual."""

    signed_rates: np.ndarray = array(REAL, "U")
    slopes: np.ndarray = array(REAL, "U", when="reports_slope")

    @classmethod
    def of(cls, rates: np.ndarray, doubts: np.ndarray, slopes: np.ndarray) -> Self:
        return cls(np.copysign(rates, np.where(doubts, -1, 1)), slopes)

    @property
    def measures(self) -> Measures:
        return Measures(abs(self.signed_rates), NOT_SENT)

    @property
    def doubts(self) -> np.ndarray:
        is_flagged: np.ndarray = np.signbit(self.signed_rates)
        return is_flagged


class Check(
    Order, step=Step("check.order", "iterate", "the sum rate has settled, but a base station is in doubt", "0")
):
    request = "check"


class Residual(Summed, step=Step("check.residual", "iterate", "its term of the KKT residual", "K x 8")):
    residual: float = number()


def messages(method: Method) -> list[type[Message]]:
    kinds: list[type[Message]] = [SumRatePrices, Update, Interference, Rates]
    if method.reports_slope:
        kinds += [Trial, Measures]
    if method.residual is not None:
        kinds += [Check, Residual]
    return kinds


async def base_station(backhaul: Backhaul, cells: SumRateCells[E], iterate: Iterate, method: Method) -> None:
    here = anchor = cells.evaluate(iterate)
    while not await backhaul.is_next(Stop):
        backhaul.begin_iteration()
        if await backhaul.expect(Check):
            anchor = here
            prices = await backhaul.exchange_prices(cells.prices(here, anchor))
            gradient = cells.gradient(here, cells.cross_price(prices, ALL), ALL)
            backhaul.reply(Residual(cells.residuals(here, gradient, ALL).sum()))
            if (order := await backhaul.expect(Update)) is None:
                return
            turn = order.turn if method.takes_turns else None
        else:
            order = await backhaul.receive(Update)
            turn = order.turn if method.takes_turns else None
            if order.renews_bound or not method.keeps_bound:
                anchor = here
            prices = await backhaul.exchange_prices(cells.prices(here, anchor), turn)

        moving = ALL if turn is None else np.flatnonzero(cells.batch.block_stations == turn)
        direction, slopes, doubts = _respond(cells, method, iterate.point, here, anchor, prices, moving)  # S.2
        caused = cells.interference_caused(direction[moving], moving)
        change = await backhaul.exchange_interference(Interference, caused, turn)
        segment = Segment(iterate.point, iterate.interference, direction, change)
        segment.move(iterate, order.gamma)  # S.3
        here = cells.evaluate(iterate)
        backhaul.reply(Rates.of(here.measures.rates, doubts, slopes))
        here = await line_search.follow_trials(backhaul, cells, iterate, segment, here)


async def coordinator(stations: Stations, monitor: Monitor, method: Method, rule: StepRule, unit: float) -> Status:
    """The paper's test, on the change, comes first. Only then is the KKT residual asked for, if a cell is in doubt.

    `unit` is that of the change.
    """

    def sum_rate(measures: Measures) -> float:
        return float(method.weights @ measures.rates)

    cells = stations.system.cells
    settling = Settling(method, sum_rate(stations.measures), cells.stations, unit)
    doubts = np.ones(cells.users, bool)
    gamma: float | None = None
    is_stuck = False
    while True:
        sent = stations.network.link.iteration
        must_check = method.residual is not None and monitor.passes(settling.change) and doubts.any()
        if must_check:
            stations.begin_iteration()
            stations.broadcast(Check())
            await stations.relay_prices(SumRatePrices)
            residual = (await stations.sum(Residual)).residual
            settling.change = max(audit.as_change(residual / max(settling.value, 1e-100)), settling.change)
        monitor.record(settling.value, settling.change, sent=sent)
        if status := monitor.verdict(settling.change):  # S.1
            return status
        if must_check and is_stuck:
            return "stalled"

        turn = monitor.updates % cells.stations if method.takes_turns else None
        gamma = 1.0 if method.reports_slope else await rule.choose(Line(-1.0, previous=gamma, updates=monitor.updates))
        order = Update(gamma, turn or 0, settling.renews_bound)
        if must_check:
            stations.broadcast(order)
        else:
            stations.begin_iteration()
            stations.broadcast(order)
            await stations.relay_prices(SumRatePrices, turn)
        await stations.relay_interference(Interference, turn)
        reply = await stations.gather(Rates)  # S.2 and S.3 are done
        if settling.renews_bound:  # between renewals SCALE's prices are not the true ones
            heard = ALL if turn is None else cells.serving == turn
            doubts[heard] = reply.doubts[heard]
        if method.reports_slope:
            slope = float(reply.slopes.sum())
            is_stuck = not await line_search.search(stations, sum_rate, Direction(slope, slope), reply.measures)
        else:
            stations.measures = reply.measures
        monitor.count_update()
        settling.add(sum_rate(stations.measures))


def _respond(
    cells: SumRateCells[E],
    method: Method,
    point: np.ndarray,
    here: E,
    anchor: E,
    prices: SumRatePrices,
    moving: Selection,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each block: the direction to its response, the slope along it, and whether it doubts its KKT residual.

    Blocks that are not `moving` have none of the three.
    """
    direction, slopes, doubts = np.zeros_like(point), np.zeros(len(point)), np.zeros(len(point), bool)
    if len(users := cells.batch.block_users[moving]):
        price = cells.cross_price(prices, moving)
        gradient = cells.gradient(here, price, moving)
        direction[moving] = cells.respond(here, anchor, prices, price, moving) - point[moving]
        slopes[moving] = (gradient * direction[moving]).sum(axis=1)
        if method.residual is not None:
            # These shares add up to at most the objective.
            own_value = method.weights[users] * here.measures.rates[moving]
            shares = (own_value + cells.least_objective(prices) / len(method.weights)) / 2
            doubts[moving] = ~(cells.residuals(here, gradient, moving) <= method.residual * shares)
    return direction, slopes if method.reports_slope else NOT_SENT, doubts
