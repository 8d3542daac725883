"""Algorithm 2 of Yang et al.: sum energy efficiency. Each cell has its own ratio, so Dinkelbach needs no message.

coordinator  -> all           Respond
base station -> the others    EfficiencyPrices
base station -> coordinator   ResponseSlope
... and then the line search of `mimo/search/line_search.py`
"""

from functools import partial

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.ee.damping import damped_response
from distspca.ee.maths import Approximation, EfficiencyCells, EfficiencyPrices
from distspca.ee.model import Model
from distspca.ee.rules import EfficiencyRule
from distspca.mimo.backhaul.messages import Order
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.search import line_search
from distspca.mimo.search.line_search import Direction
from distspca.mimo.search.stepping import Stepper
from distspca.protocol import Step, Summed, number


class Respond(Order, step=Step("response.order", "iterate", "go on: solve your own ratio by Dinkelbach", "0")):
    """Opens an update: each base station is to maximise its own ratio, (19)."""

    request = "response"


class ResponseSlope(Summed, step=Step("response.slope", "iterate", "the slope towards the response", "K x 8")):
    """A base station's term of the objective's slope towards the response."""

    slope: float = number()


MESSAGES = (Respond, ResponseSlope)


async def base_station(
    backhaul: Backhaul, cells: EfficiencyCells, iterate: Iterate, rule: EfficiencyRule | None, most_rounds: int
) -> None:
    """Run a base station's updates from `iterate`, for as long as the coordinator asks for them."""
    node = backhaul.node
    here = cells.evaluate(iterate)
    while await node.is_next(node.lead, Respond):
        node.begin_iteration()
        await node.receive(node.lead, Respond)
        prices = await backhaul.exchange_prices(cells.prices(here))
        approximation = Approximation(cells, here, prices)  # (19) and (20)
        if rule is not None:
            response = approximation.see_response(most_rounds, partial(rule.respond, iterate, here))
        elif cells.damps_cost:
            response = damped_response(approximation)
        else:
            response = approximation.see_response(most_rounds)  # S1, (26)
        slopes = approximation.slopes(approximation.linearise(), response - here.Q)
        await node.reply(ResponseSlope(slopes.sum()))
        rate_weights = approximation.rate_weights()
        here = await line_search.follow_search(backhaul, cells, iterate, [response], rate_weights)  # S2 and S3, (28)


async def coordinator(stations: Stations, model: Model, monitor: Monitor, stepper: Stepper, has_rule: bool) -> Status:
    """Order updates until the stopping test gives a verdict, and return that."""
    while True:
        stations.node.begin_iteration()
        stations.request(Respond())  # S1
        await stations.exchange_prices(EfficiencyPrices)
        slope = float((await stations.sum(ResponseSlope)).slope)
        direction = Direction(slope, abs(slope) if has_rule else slope)  # a rule's response may descend

        see = model.objective(stations.measures)
        if status := monitor.check(see, direction.certificate(see), **model.history_columns(stations.measures)):
            return status
        if not await stepper.step(direction) and monitor.may_stall:  # S2, (27), and S3
            return "stalled"
        monitor.count_update()
