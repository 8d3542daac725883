"""Uplink power control by successive pseudo-concave approximation, (38) to (43) of the unified framework.

coordinator  -> all           Ratio, the paper's lambda
base station -> the others    Prices, in the first round only
base station -> coordinator   RatioTerms of its best response
... further Dinkelbach rounds, and then the line search of `mimo/search/line_search.py`
"""

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.mimo.backhaul.messages import Prices
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.search import line_search
from distspca.mimo.search.dinkelbach import MOST_ROUNDS, Dinkelbach, Ratio, RatioTerms
from distspca.mimo.search.line_search import Direction
from distspca.mimo.search.stepping import Stepper
from distspca.uplink.maths import UplinkCells
from distspca.uplink.model import Model

MESSAGES = (Prices, Ratio, RatioTerms, *line_search.MESSAGES)


async def base_station(backhaul: Backhaul, cells: UplinkCells, iterate: Iterate) -> None:
    """Run a base station's updates from `iterate`, for as long as the coordinator asks for them."""
    node = backhaul.node
    here = cells.evaluate(iterate)
    while await node.is_next(node.lead, Ratio):
        node.begin_iteration()
        ratio: Ratio | None = await node.receive(node.lead, Ratio)
        price = cells.cross_price(await backhaul.exchange_prices(cells.prices(here)))  # (39)
        responses = []
        while ratio is not None:
            response = cells.best_response(here, price, ratio.s)  # (42a)
            await node.reply(cells.ratio_terms(here, price, response))
            responses.append(response[:, None])
            ratio = await node.expect(Ratio)
        here = await line_search.follow_search(backhaul, cells, iterate, responses)


async def coordinator(stations: Stations, model: Model, monitor: Monitor, stepper: Stepper) -> Status:
    """Order updates until the stopping test gives a verdict, and return that."""
    while True:
        stations.node.begin_iteration()
        measures = stations.measures
        drawn = model.circuit_power + measures.powers.sum()
        dinkelbach = Dinkelbach(measures.rates.sum(), drawn, MOST_ROUNDS)
        stations.request(Ratio(dinkelbach.ratio))
        await stations.exchange_prices(Prices)
        while dinkelbach.update(await stations.sum(RatioTerms)):  # (42b)
            stations.request(Ratio(dinkelbach.ratio))
        slope = model.scale * dinkelbach.direction.slope  # from nats to the objective's unit
        direction = Direction(slope, slope, dinkelbach.direction.age, unit=model.scale / drawn)

        efficiency = model.efficiency(measures)
        if status := monitor.check(efficiency, direction.certificate(efficiency)):
            return status
        if not await stepper.step(direction) and monitor.may_stall:
            return "stalled"
        monitor.count_update()
