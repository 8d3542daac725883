"""A user's power rule in place of the response (35) or (37). See `SumRateCells` for the interface."""

import numpy as np

from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.model.cells import Batch, Selection
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.rule_calls import Cell, RuleCalls
from distspca.mimo.rules import Rule
from distspca.mimo.search.line_search import Measured
from distspca.sumrate.antennas import AntennaCells
from distspca.sumrate.carrier_channel import CarrierChannel
from distspca.sumrate.carriers import CarrierCells
from distspca.sumrate.method import Method, SumRatePrices


class ByRule:
    """Takes a batch's responses from its `calls` of the rule."""

    calls: RuleCalls

    def respond(
        self,
        iterate: Iterate,
        here: Measured,
        anchor: Measured,
        prices: SumRatePrices,
        price: np.ndarray,
        users: Selection,
    ) -> np.ndarray:
        """Return the response of all users, (users, V): under a rule nobody takes turns."""
        return self.calls.respond(iterate.point, iterate.interference, here.measures.rates, price)

    def respond_without_prices(self, iterate: Iterate, here: Measured, ratio: float) -> np.ndarray:
        """Return the response of a rule that uses no prices, (users, V). The sum rate has no `ratio`."""
        return self.calls.respond(iterate.point, iterate.interference, here.measures.rates, None)


class RuleOnAntennas(ByRule, AntennaCells):
    """A batch on channel matrices. With `as_gains` the caller gave power gains, and the rule sees those."""

    def __init__(
        self,
        batch: Batch,
        outgoing: np.ndarray,
        channel: InterferenceChannel,
        method: Method,
        rule: Rule,
        as_gains: bool,
    ) -> None:
        super().__init__(batch, outgoing, channel, method)
        self.calls = RuleCalls.on_channel(rule, batch, outgoing, channel, self.weights, as_gains)


class RuleOnCarriers(ByRule, CarrierCells):
    """A batch on the paper's multi-carrier model, in which base station k has user k."""

    def __init__(self, batch: Batch, outgoing: np.ndarray, channel: CarrierChannel, method: Method, rule: Rule) -> None:
        super().__init__(batch, outgoing, channel, method)
        gains = outgoing.reshape(-1, *channel.mask.shape)
        cells = [
            Cell(k, np.array([row]), np.array([k]), gains[row], float(channel.budgets[k]), channel.mask[k])
            for row, k in enumerate(batch.stations.tolist())
        ]
        self.calls = RuleCalls(rule, cells, method.weights[batch.users])
