"""A user's power rule in place of the response (17) or (29), which maximises the rates less a price on power."""

from dataclasses import dataclass

import numpy as np

from distspca.ee.maths import EfficiencyCells, Evaluation
from distspca.mimo import rules
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.model.cells import ALL, Selection
from distspca.mimo.rule_calls import Cell, RuleCalls

CERTIFICATE = "slope towards the rule's response / objective"


@dataclass(frozen=True, eq=False)
class BaseStation(rules.BaseStation):
    """What one base station knows at an iterate: all that a `sumrate.BaseStation` has, and its power model.

    Power gains are given as channel matrices of one entry, as the result's `Q` is.

    Attributes
    ----------
    ratio : float
        Dinkelbach's price of a watt drawn: the ratio of the whole network for GEE, and the cell's own for SEE.
    power_price : complex ndarray, shaped as `Q`
        `ratio` times the gradient of the power drawn in each covariance. With no rate cost it is ratio rho I.
    circuit_power, drawn : float
        The cell's fixed draw, and all that it draws now, in watts.
    rho : float
        The watts drawn for each watt sent.

    Examples
    --------
    >>> from distspca import ee
    >>> def priced(station: ee.BaseStation):
    ...     return station.waterfill(station.price + station.power_price)
    >>> ee.solve(ee.hexagonal_channels(cells=2), method=priced).status
    'converged'
    """

    ratio: float
    power_price: np.ndarray
    circuit_power: float
    rho: float
    drawn: float


class EfficiencyRule:
    """Gives a rule's responses for one batch. `outgoing`, (stations, C), are the batch's channels."""

    def __init__(self, rule: rules.Rule, cells: EfficiencyCells, outgoing: np.ndarray) -> None:
        self._cells = cells
        self._calls = RuleCalls.on_channel(rule, cells.batch, outgoing, cells.model.channel, cells.weights)

    def respond(
        self, iterate: Iterate, here: Evaluation, price: np.ndarray | None, ratios: np.ndarray, users: Selection = ALL
    ) -> np.ndarray:
        """Return the response for these users, (users, V). `price` and `ratios` have a row for each of the batch's."""
        model, power_prices = self._cells.model, ratios[:, None] * here.power_gradient

        def with_power_model(station: rules.BaseStation, cell: Cell) -> BaseStation:
            return BaseStation(
                **vars(station),
                ratio=float(ratios[cell.rows[0]]),
                power_price=cell.plain(power_prices),
                circuit_power=float(model.circuit_power[cell.index]),
                rho=float(model.rho[cell.index]),
                drawn=float(here.drawn[cell.rows[0]]),
            )

        return self._calls.respond(here.Q, iterate.interference, here.reception.rates, price, users, with_power_model)

    def respond_without_prices(self, iterate: Iterate, here: Evaluation, gee: float) -> np.ndarray:
        """Return the response, (users, V), at the present GEE, or at each cell's present ratio for SEE."""
        cells = self._cells
        own_ratios = cells.of_cell(cells.weights * here.reception.rates) / here.drawn
        return self.respond(iterate, here, None, np.full(len(here.Q), gee) if cells.model.is_global else own_ratios)
