"""The first phase with rate floors: ascend a soft minimum of the users' margins until all are positive.

Where that gives up, power control follows (Foschini and Miljanic): every cell scales its power to just meet its floor.
For fixed beams it finds a feasible point if there is one, so with single antennas it settles the question.

    coordinator  -> all           Needs: a weight for each user, or all zero for power control
    base station -> the others    EfficiencyPrices, in the first round only
    base station -> coordinator   NeedsSlope
    ... further rounds with a sharper soft minimum, and then the line search of `mimo/search/line_search.py`
"""

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.ee.maths import Approximation, EfficiencyCells, EfficiencyPrices, Evaluation, Linearisation
from distspca.ee.model import Model
from distspca.mimo.backhaul.messages import Measures, Order
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.maths.budget import private
from distspca.mimo.maths.waterfilling import adjoint
from distspca.mimo.search import line_search
from distspca.mimo.search.line_search import Direction
from distspca.protocol import REAL, State, Step, Summed, array, number, stored

_MOST_UPDATES, _MOST_CONTROL_UPDATES = 2000, 3000  # of the ascent, and then of power control
_SHARPEST = 1024  # the soft minimum is then within log(K) / 1024 units of the least margin
_CONTROL_TARGET = 1.005  # power control only tends to its target, so it aims a little above the floors
_CONTROL_STEP = 0.7  # a whole step would let two close cells take turns for ever


class Needs(Order, step=Step("feasibility.weights", "iterate", "how badly each user needs rate", "K x 8K")):
    """Asks for the best response to the sum rate with these weights, (K,). All zero asks for power control."""

    request = "feasibility"
    weights: np.ndarray = array(REAL, "K")

    @property
    def asks_for_power_control(self) -> bool:
        """Whether the order is for power control, which it says by weights that are all 0."""
        return not self.weights.any()


class NeedsSlope(Summed, step=Step("feasibility.slope", "iterate", "the slope towards the response", "K x 8")):
    """A base station's term of the soft minimum's slope towards the response."""

    slope: float = number()


MESSAGES = (Needs, NeedsSlope)


class Phase(State):
    """The coordinator's state in the first phase. `sharpness` is the t of the soft minimum."""

    is_done: bool = stored("is_done", default=False)
    sharpness: float = stored("sharpness", default=1.0)
    updates: int = stored("updates", default=0)
    controls_power: bool = stored("controls_power", default=False)


async def base_station(backhaul: Backhaul, cells: EfficiencyCells, iterate: Iterate) -> None:
    """Run a base station's updates of the first phase, for as long as the coordinator asks for them."""
    node = backhaul.node
    here = cells.evaluate(iterate)
    while await node.is_next(node.lead, Needs):
        node.begin_iteration()
        needs: Needs | None = await node.receive(node.lead, Needs)
        prices = await backhaul.exchange_prices(cells.prices(here))
        approximation = Approximation(cells, here, prices)
        while needs is not None:
            if needs.asks_for_power_control:
                response, slope = _control_power(cells, here), 0.0
            else:
                sum_rate = Linearisation(needs.weights[cells.batch.users], approximation.price_of(needs.weights))
                response = approximation.best_response(sum_rate)
                slope = approximation.slopes(sum_rate, response - here.Q).sum()
            await node.reply(NeedsSlope(slope))
            needs = await node.expect(Needs)
        here = await line_search.follow_search(backhaul, cells, iterate, [response])


async def coordinator(stations: Stations, model: Model, monitor: Monitor, phase: Phase) -> Status | None:
    """Order updates until the floors are met, and return None; or return "infeasible" or "interrupted"."""
    phase.is_done |= not phase.updates and bool((stations.measures.rates >= model.floors).all())
    margins = _Margins(model.floors, phase)
    power_control = Needs(np.zeros(len(model.floors)))
    has_beams = bool(model.channel.tx.max() > 1 or model.channel.carriers > 1)
    while not phase.is_done and phase.updates < _MOST_UPDATES + _MOST_CONTROL_UPDATES:
        stations.node.begin_iteration()
        before = stations.measures
        needs = power_control if phase.controls_power or phase.updates >= _MOST_UPDATES else margins.needs(before)
        stations.request(needs)
        await stations.exchange_prices(EfficiencyPrices)
        slope = float((await stations.sum(NeedsSlope)).slope)
        while needs is not power_control and not margins.is_worth_a_step(before, slope):
            # A blunt soft minimum proves nothing; but without beams to shape, power control is the quicker way on.
            if phase.sharpness >= _SHARPEST or (not has_beams and margins.fall_short_on_average(before)):
                needs = power_control
            else:
                phase.sharpness *= 2
                needs = margins.needs(before)
            stations.request(needs)
            slope = float((await stations.sum(NeedsSlope)).slope)
        if monitor.interrupted:
            return "interrupted"

        phase.updates += 1
        if needs is not power_control:
            gamma = await line_search.search(stations, margins.soft_minimum, Direction(slope, slope))
            phase.controls_power = not gamma
            phase.is_done = bool(margins.of(stations.measures).min() >= 1e-3)
        else:
            stations.measures = await line_search.start_search(stations, _CONTROL_STEP)
            phase.controls_power = True
            phase.is_done = bool((stations.measures.rates >= 1.001 * model.floors)[margins.has_floor].all())
            if margins.have_settled(before, stations.measures):
                break
    phase.is_done = phase.is_done or bool(margins.of(stations.measures).min() >= 0)
    return None if phase.is_done else "infeasible"


class _Margins:
    """The rates less the floors, of the users that have one, and their soft minimum at the phase's sharpness."""

    def __init__(self, floors: np.ndarray, phase: Phase) -> None:
        self.floors = floors
        self.has_floor = floors > 0
        self.phase = phase
        # The scheme's constants suit rates of a nat or more; smaller floors set a smaller unit.
        self.unit = min(1.0, float(floors.max())) or 1.0

    def of(self, measures: Measures) -> np.ndarray:
        """Return the margins at these measures, in `unit`."""
        margins: np.ndarray = (measures.rates - self.floors)[self.has_floor] / self.unit
        return margins

    def soft_minimum(self, measures: Measures) -> float:
        """Return -log(sum exp(-t margin)) / t, in nats."""
        sharpness = self.phase.sharpness
        return -self.unit * float(np.logaddexp.reduce(-sharpness * self.of(measures))) / sharpness

    def needs(self, measures: Measures) -> Needs:
        """Return the soft minimum's gradient in the rates."""
        shares = self._shares(measures)
        weights = np.zeros(len(self.floors))
        weights[self.has_floor] = shares / shares.sum()
        return Needs(np.maximum(weights, 1e-12))

    def is_worth_a_step(self, measures: Measures, slope: float) -> bool:
        """Return whether this slope promises a thousandth of what the worst user still lacks."""
        return bool(slope > 1e-3 * self.unit * max(1e-3 - self.of(measures).min(), 1e-3))

    def fall_short_on_average(self, measures: Measures) -> bool:
        """Return whether the margins are negative on average, weighted as in the soft minimum."""
        return bool(self._shares(measures) @ self.of(measures) < 0)

    def have_settled(self, before: Measures, after: Measures) -> bool:
        """Return whether the rates of the users with floors have stopped changing."""
        return not (abs(after.rates - before.rates) > 1e-7 * after.rates)[self.has_floor].any()

    def _shares(self, measures: Measures) -> np.ndarray:
        """Return each margin's weight in the soft minimum, where that of the least margin is 1."""
        margins = self.of(measures)
        shares: np.ndarray = np.exp(-self.phase.sharpness * (margins - margins.min()))
        return shares


def _control_power(cells: EfficiencyCells, here: Evaluation) -> np.ndarray:
    """Return each Q_k scaled to give its target rate at the present interference, as far as its budget allows."""
    reception, budgets = here.reception, cells.sharing.spread(cells.sharing.budgets)
    targets = _CONTROL_TARGET * cells.model.floors[cells.batch.users]
    full = cells.waterfill(reception, np.ones(len(targets)), np.zeros_like(here.Q), sharing=private(budgets))
    powers = here.Q @ cells.identity
    is_on = (reception.rates > 0) & (powers > 1e-12 * budgets)  # a user that is off has no beams to keep
    full[is_on] = here.Q[is_on] * (budgets[is_on] / powers[is_on])[:, None]
    received = reception.whitened @ cells.unpack(full) @ adjoint(reception.whitened)
    gains = np.maximum(np.linalg.eigvalsh(received), 0).reshape(len(full), -1)
    shares = np.zeros(len(targets))
    for _ in range(50):  # the rate is concave in the share, so Newton's method climbs to it from zero
        missing = targets - np.log1p(shares[:, None] * gains).sum(axis=1)
        slopes = (gains / (1 + shares[:, None] * gains)).sum(axis=1)
        shares = np.minimum(shares + missing / np.maximum(slopes, 1e-100), 1)
        if ((missing <= 1e-12 * targets) | (shares == 1)).all():
            break
    response: np.ndarray = (shares * cells.sharing.shrinkage(shares * budgets))[:, None] * full
    return response
