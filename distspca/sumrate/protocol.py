"""Algorithm 1 of Scutari et al., and its baselines: they differ in the response, and send the same messages.

    coordinator  -> all           Update: the step
    base station -> the others    SumRatePrices
    base station -> the others    Interference: its change along the direction
    base station -> coordinator   Rates after the step
    ... with the successive rule, further trials as in `mimo/search/line_search.py`

When the sum rate has settled but a base station's KKT residual is still too large, the iteration opens with a
Check. The prices are then exchanged for that, and the update reuses them.
"""

from typing import Self

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.core.steps import Line, StepRule
from distspca.mimo.backhaul.messages import NOT_SENT, Interference, Measures, Order
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import ALL, Selection
from distspca.mimo.search import line_search
from distspca.mimo.search.line_search import Direction, E, Segment, Trial
from distspca.mimo.search.stepping import Stepper
from distspca.protocol import REAL, Gathered, Message, State, Step, Summed, array, number, stored
from distspca.sumrate.jacobi_wmmse import JacobiIterate
from distspca.sumrate.method import Method, SumRateCells, SumRatePrices
from distspca.sumrate.settling import Settling


class Update(
    Order, step=Step("update.step", "iterate", "the step; for mdp, scale and accelerated one number more", "K x 8")
):
    """Asks for one update with the step `gamma`.

    For `mdp` it says whose `turn` it is, for `scale` whether it `renews_bound`, and for `accelerated` the momentum.
    """

    request = "update"
    gamma: float = number()
    turn: int = number("i8", when="takes_turns")
    renews_bound: int = number("i8", when="keeps_bound")
    beta: float = number(when="has_momentum")


class Rates(
    Gathered, step=Step("update.rates", "iterate", "each user's rate; for a line search the slope too", "K x 8m")
):
    """Each user's rate after the step, in nats, and for a line search its term of the slope.

    A rate is never negative, so its sign bit is free to say that the user's KKT residual exceeds its share.
    """

    signed_rates: np.ndarray = array(REAL, "U")
    slopes: np.ndarray = array(REAL, "U", when="reports_slope")

    @classmethod
    def of(cls, rates: np.ndarray, violates_kkt: np.ndarray, slopes: np.ndarray) -> Self:
        """Return the message for these rates, with the sign set where a user `violates_kkt`."""
        return cls(np.copysign(rates, np.where(violates_kkt, -1, 1)), slopes)

    @property
    def measures(self) -> Measures:
        """The rates, without their signs."""
        return Measures(abs(self.signed_rates), NOT_SENT)

    @property
    def violates_kkt(self) -> np.ndarray:
        """For each user, whether its KKT residual exceeds its share."""
        is_flagged: np.ndarray = np.signbit(self.signed_rates)
        return is_flagged


class Check(
    Order, step=Step("check.order", "iterate", "the sum rate has settled, but a base station is in doubt", "0")
):
    """Asks for the exact KKT residual, when the sum rate has settled."""

    request = "check"


class Residual(Summed, step=Step("check.residual", "iterate", "its term of the KKT residual", "K x 8")):
    """A base station's term of the KKT residual."""

    residual: float = number()


def messages(method: Method) -> list[type[Message]]:
    """Return the kinds of message that this method's iterations use."""
    kinds: list[type[Message]] = [SumRatePrices, Update, Interference, Rates]
    if method.reports_slope:
        kinds += [Trial, Measures]
    if method.residual is not None:
        kinds += [Check, Residual]
    return kinds


class AnchoredIterate(Iterate):
    """An iterate that also holds the one at which SCALE's bound is tight."""

    anchor_point: np.ndarray | None = stored("anchor_point", default=None)
    anchor_interference: np.ndarray | None = stored("anchor_interference", default=None)


class Memory(State):
    """The coordinator's state: whose KKT residual is too large, the last step, and whether the run is stuck.

    It is stuck if the line search found no step, or if a user's rule has stopped moving.
    """

    violates_kkt: np.ndarray = stored("doubts")
    gamma: float | None = stored("gamma", default=None)
    is_stuck: bool = stored("is_stuck", default=False)


async def base_station(backhaul: Backhaul, cells: SumRateCells[E], iterate: Iterate, method: Method) -> None:
    """Run a base station's updates from `iterate`, for as long as the coordinator asks for them."""
    node = backhaul.node
    here = anchor = cells.evaluate(iterate)
    if isinstance(iterate, AnchoredIterate) and iterate.anchor_point is not None:  # on a resume
        anchor = cells.evaluate(Iterate(iterate.anchor_point, np.asarray(iterate.anchor_interference)))
    while await node.is_next(node.lead, Update) or await node.is_next(node.lead, Check):
        node.begin_iteration()
        if await node.expect(Check):
            if isinstance(iterate, JacobiIterate):
                iterate.forget_receivers()
            anchor = _anchor_at(iterate, here)
            prices = await backhaul.exchange_prices(cells.prices(here, anchor))
            gradient = cells.gradient(here, cells.cross_price(prices, ALL), ALL)
            await node.reply(Residual(cells.residuals(here, gradient, ALL).sum()))
            if (order := await node.expect(Update)) is None:
                here = await line_search.follow_refresh(backhaul, cells, iterate, here)
                continue
            turn = order.turn if method.takes_turns else None
        else:
            order = await node.receive(node.lead, Update)
            turn = order.turn if method.takes_turns else None
            if order.renews_bound or not method.keeps_bound:
                anchor = _anchor_at(iterate, here)
            prices = await backhaul.exchange_prices(cells.prices(here, anchor), turn)

        gamma = order.gamma
        if isinstance(iterate, JacobiIterate):  # its response has the step in it
            iterate.gamma, gamma = gamma, 1.0
        moving = ALL if turn is None else np.flatnonzero(cells.batch.serving == turn)
        direction, slopes, violates_kkt = _respond(cells, method, iterate, here, anchor, prices, moving)  # S.2
        if method.is_accelerated:
            direction = iterate.aim(iterate.point + direction, order.beta) - iterate.point
        caused = cells.interference_caused(direction[moving], moving)
        change = await backhaul.exchange_interference(Interference, caused, turn)
        segment = Segment(iterate.point, iterate.interference, direction, change)
        segment.move(iterate, gamma)  # S.3
        here = cells.evaluate(iterate)
        await node.reply(Rates.of(here.measures.rates, violates_kkt, slopes))
        if method.reports_slope:
            backhaul.estimates.report_error(None)
        here = await line_search.follow_trials(backhaul, cells, iterate, segment, gamma, here)


async def coordinator(
    stations: Stations,
    monitor: Monitor,
    stepper: Stepper,
    rule: StepRule,
    settling: Settling,
    memory: Memory,
    is_held: bool,
) -> Status:
    """Order updates until the stopping test gives a verdict, and return that.

    The paper's test, on the change, comes first. Only then is the KKT residual asked for, if a user violates it.

    A start `is_held` if it has zeros that the method cannot leave. Settling short of a KKT point then ends it.
    """
    cells, method = stations.system.cells, settling.method
    while True:
        sent, value = stations.node.iteration, method.sum_rate(stations.measures)
        # Prices that are estimated, or that lag, prove nothing.
        may_violate_kkt = memory.violates_kkt.any() or stations.has_estimates or method.lags
        must_check = method.residual is not None and monitor.passes(settling.change) and may_violate_kkt
        if must_check:
            stations.node.begin_iteration()
            stations.request(Check())
            await stations.exchange_prices(SumRatePrices)
            residual = (await stations.sum(Residual)).residual
            settling.change = max(audit.as_change(residual / max(value, 1e-100)), settling.change)
        monitor.record(value, settling.change, sent=sent)
        if status := monitor.verdict(settling.change):  # S.1
            return status
        if must_check and (memory.is_stuck or is_held):
            return "stalled"
        if method.is_rule and memory.is_stuck and method.reports_slope and monitor.may_stall:
            return "stalled"

        turn = monitor.updates % cells.stations if method.takes_turns else None
        line = Line(-1.0, previous=memory.gamma, updates=monitor.updates)
        order = Update(
            1.0 if method.reports_slope else await rule.choose(line), turn or 0, settling.renews_bound, stepper.beta
        )
        if must_check:
            stations.request(order)
        else:
            stations.node.begin_iteration()
            stations.request(order)
            await stations.exchange_prices(SumRatePrices, turn)
        await stations.exchange_interference(Interference, turn)
        reply = await stations.gather(Rates)  # S.2 and S.3 are done
        if settling.renews_bound:  # between renewals SCALE's prices are not the true ones
            heard = ALL if turn is None else cells.serving == turn
            memory.violates_kkt[heard] = reply.violates_kkt[heard]
        is_still = False
        if method.reports_slope:
            slope = float(reply.slopes.sum())
            memory.is_stuck = not await stepper.step(Direction(slope, slope), reply.measures)
            may_give_way = (method.is_accelerated or not stations.is_exact) and not memory.is_stuck
            at_least = slope if may_give_way else 0.0
            if method.is_rule:  # a response that descends gives no step, and yet is no fixed point
                at_least = max(at_least, -slope)
            settling.add(value, method.sum_rate(stations.measures), at_least)
        else:
            if method.is_rule:  # at a fixed point that is no KKT point, it would otherwise be checked for ever
                moved = abs(reply.measures.rates - stations.measures.rates).sum()
                is_still = bool(moved <= order.gamma * monitor.limits.tol * reply.measures.rates.sum())
                memory.is_stuck = is_still and stations.is_exact
            stations.measures, memory.gamma = reply.measures, order.gamma
            settling.add(value, method.sum_rate(stations.measures))
            await stepper.took(order.gamma, settling.change)
        monitor.count_update()
        if must_check and is_still and not stations.is_exact:
            return "stalled"  # on estimates, so a refresh follows, and the run goes on


def _anchor_at(iterate: Iterate, here: E) -> E:
    """Make SCALE's bound tight at this iterate, and return its evaluation."""
    if isinstance(iterate, AnchoredIterate):
        iterate.anchor_point, iterate.anchor_interference = iterate.point, iterate.interference
    return here


def _respond(
    cells: SumRateCells[E],
    method: Method,
    iterate: Iterate,
    here: E,
    anchor: E,
    prices: SumRatePrices,
    moving: Selection,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each user's direction to its response, the slope along it, and whether it violates the KKT test.

    Users that are not `moving` have none of the three.
    """
    point = iterate.point
    direction, slopes, violates_kkt = np.zeros_like(point), np.zeros(len(point)), np.zeros(len(point), bool)
    if len(users := cells.batch.users[moving]):
        price = cells.cross_price(prices, moving)
        gradient = cells.gradient(here, price, moving)
        direction[moving] = cells.respond(iterate, here, anchor, prices, price, moving) - point[moving]
        slopes[moving] = (gradient * direction[moving]).sum(axis=1)
        if method.residual is not None:
            # These shares add up to at most the objective.
            own_value = method.weights[users] * here.measures.rates[moving]
            shares = (own_value + cells.least_objective(prices) / len(method.weights)) / 2
            violates_kkt[moving] = ~(cells.residuals(here, gradient, moving) <= method.residual * shares)
    return direction, slopes if method.reports_slope else NOT_SENT, violates_kkt
