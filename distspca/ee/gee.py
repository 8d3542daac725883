"""Algorithm 1 of Yang et al.: global energy efficiency. One update, in the order in which it travels:

coordinator  -> all           Ratio s
base station -> the others    EfficiencyPrices, in the first round only
base station -> coordinator   RatioTerms of its best response at s
... further Dinkelbach rounds, and then the line search of `mimo/search/line_search.py`
"""

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.ee.damping import damped_response
from distspca.ee.maths import Approximation, EfficiencyCells, EfficiencyPrices
from distspca.ee.model import Model
from distspca.ee.rules import EfficiencyRule
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.search import line_search
from distspca.mimo.search.dinkelbach import Dinkelbach, Ratio, RatioTerms
from distspca.mimo.search.stepping import Stepper

MESSAGES = (Ratio, RatioTerms)


async def base_station(
    backhaul: Backhaul, cells: EfficiencyCells, iterate: Iterate, rule: EfficiencyRule | None
) -> None:
    """Run a base station's updates from `iterate`, for as long as the coordinator asks for them."""
    node = backhaul.node
    here = cells.evaluate(iterate)
    while await node.is_next(node.lead, Ratio):
        node.begin_iteration()
        first = await node.receive(node.lead, Ratio)
        prices = await backhaul.exchange_prices(cells.prices(here))
        approximation = Approximation(cells, here, prices)  # (7) to (9)
        responses = []
        ratio: Ratio | None = first
        while ratio is not None:
            if rule is not None:
                price = approximation.price_of(approximation.rate_weights(ratio.s))
                response = rule.respond(iterate, here, price, np.full(len(price), ratio.s))
            elif cells.damps_cost:
                response = damped_response(approximation, ratio.s)
            else:
                response = approximation.best_response(approximation.linearise(ratio.s))  # S1.1, (17)
            await node.reply(approximation.gee_terms(response))
            responses.append(response)
            ratio = await node.expect(Ratio)
        rate_weights = approximation.rate_weights(first.s)
        here = await line_search.follow_search(backhaul, cells, iterate, responses, rate_weights)  # S2 and S3, (14)


async def coordinator(
    stations: Stations, model: Model, monitor: Monitor, stepper: Stepper, most_rounds: int, has_rule: bool
) -> Status:
    """Order updates until the stopping test gives a verdict, and return that."""
    while True:
        stations.node.begin_iteration()
        measures = stations.measures
        drawn = model.total_power(measures)
        dinkelbach = Dinkelbach(float(model.weights @ measures.rates), drawn, most_rounds)  # S1.0
        stations.request(Ratio(dinkelbach.ratio))
        await stations.exchange_prices(EfficiencyPrices)
        while dinkelbach.update(await stations.sum(RatioTerms)):  # S1.2, (18), and S1.3
            stations.request(Ratio(dinkelbach.ratio))
        direction = dinkelbach.direction._replace(unit=1 / drawn)
        if has_rule:  # its response may descend, which is no sign of a fixed point
            direction = direction._replace(residual=abs(direction.slope))

        gee = model.objective(measures)
        if status := monitor.check(gee, direction.certificate(gee), **model.history_columns(measures)):
            return status
        if not await stepper.step(direction) and monitor.may_stall:  # S2, (15), and S3
            return "stalled"
        monitor.count_update()
