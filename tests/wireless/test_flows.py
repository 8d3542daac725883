"""The flows keep base stations and users apart, whatever the algorithm."""

import numpy as np
import pytest

from distspca.core.monitor import Limits
from distspca.core.session import Session
from distspca.mimo.backhaul.flows import FLOWS, flow_protocol
from distspca.mimo.backhaul.messages import NOT_SENT, FirstInterference, FirstMeasures, Measures, Prices
from distspca.mimo.backhaul.roles import Iterate, System
from distspca.mimo.model.cells import Cells
from distspca.mimo.model.padding import Mask, Padding
from distspca.mimo.search.line_search import Trial


@pytest.mark.parametrize("flow", FLOWS)
def test_users_in_any_order(flow):
    cells = Cells.of(np.array([2, 0, 2, 1, 0]))
    random = np.random.default_rng(0)
    at_users = Mask(np.arange(2) < np.array([[1], [2], [2], [1], [2]]))
    gains = random.random((3, 5, 2)) * at_users.is_real
    point, prices = random.random((5, 1)), random.random((5, 2)) * at_users.is_real
    padding = Padding(at_users, Mask(np.ones((5, 1), bool)), Mask(np.ones((3, 10), bool)))

    async def base_station(backhaul, batch, outgoing):
        node = backhaul.node
        _, cross = batch.split_links(outgoing.reshape(-1, 5, 2))
        own, cross = point[batch.users], cross[:, batch.cell_of]
        suffered = await backhaul.exchange_interference(FirstInterference, (cross * own).sum(axis=1))
        await node.reply(FirstMeasures(suffered.sum(axis=1), NOT_SENT))
        backhaul.node.keep(iterate=Iterate(own, suffered))
        await node.receive(node.lead, Trial)
        heard = await backhaul.exchange_prices(Prices(prices[batch.users]))
        np.testing.assert_array_equal(heard.matrix, prices)
        await node.reply(Measures(batch.users * 1.0, NOT_SENT))
        await node.is_next(node.lead, Trial)
        return own

    async def coordinator(stations):
        stations.request(Trial(0.0))
        await stations.exchange_prices(Prices)
        users = (await stations.gather(Measures)).rates
        monitor = session.monitor(stations.node, Limits(0, 0), "none")
        monitor.record(0, 0)
        return monitor.result("converged", users=users, suffered=stations.measures.rates, point=await stations.finish())

    session, messages = Session(), [Prices, Trial, Measures]
    system = System(cells, gains.reshape(3, -1), padding, base_station, messages, {"has_powers": False}, "")
    result = session.execute(flow_protocol(system, flow, coordinator), "toy", "toy", {})

    received = gains[cells.serving].sum(axis=2) * point
    received[cells.serving[:, None] == cells.serving] = 0
    np.testing.assert_allclose(result.suffered, received.sum(axis=0))
    np.testing.assert_array_equal(result.users, np.arange(5))
    np.testing.assert_array_equal(result.point, point)
