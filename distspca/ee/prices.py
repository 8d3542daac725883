"""Rate floors by K prices: the rates are approximated as the objective is, and Newton's method solves the dual.

This takes the place of step S1 in Algorithms 3 and 4. It is not the paper's method; that is in `decomposition.py`.

    coordinator  -> all           Multipliers
    base station -> the others    EfficiencyPrices, in the first round only
    base station -> coordinator   DualTerms
    coordinator  -> all           Probe, answered by Jacobian, before a Newton step that needs a new one
    ... further dual rounds, and then the line search of `mimo/search/line_search.py`
"""

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.ee.damping import learn_from_step, surrogate_of
from distspca.ee.dual import DualPoint, DualProblem, WarmStart
from distspca.ee.maths import Approximation, EfficiencyCells, EfficiencyPrices, Linearisation, Surrogate
from distspca.ee.model import Model
from distspca.mimo.backhaul.messages import Order
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.search import line_search
from distspca.mimo.search.stepping import Stepper
from distspca.protocol import REAL, Step, Summed, array, number

_NEWTON_STEPS, _HALVINGS = 50, 20  # at most, for one dual problem and for one Newton step


class Multipliers(
    Order, step=Step("dual.multipliers", "iterate", "the objective and a price on each rate", "K x 8(K + 1)")
):
    """Asks for the best response at these multipliers on the rates, (K,), and this value of the objective."""

    request = "dual"
    objective: float = number()
    lambdas: np.ndarray = array(REAL, "K")


class DualTerms(
    Summed, step=Step("dual.terms", "iterate", "terms of the gain, the slope and each rate", "K x 8(K + 2)")
):
    """A base station's terms of the response's gain and slope, and of its change to each user's rate, in nats."""

    gain: float = number()
    slope: float = number()
    rate_changes: np.ndarray = array(REAL, "K")


class Probe(Order, step=Step("dual.probe", "iterate", "a nudge for each price", "K x 8K")):
    """Asks how the rates change when each multiplier is nudged by this much."""

    request = "dual"
    nudges: np.ndarray = array(REAL, "K")


class Jacobian(Summed, step=Step("dual.jacobian", "iterate", "terms of the rates' Jacobian", "K x 8K^2")):
    """A base station's terms of the rates' derivatives: a row for each multiplier."""

    matrix: np.ndarray = array(REAL, "K", "K")


MESSAGES = (Multipliers, DualTerms, Probe, Jacobian)


async def base_station(backhaul: Backhaul, cells: EfficiencyCells, iterate: Iterate) -> None:
    """Run a base station's updates from `iterate`, for as long as the coordinator asks for them."""
    node = backhaul.node
    here = cells.evaluate(iterate)
    while await node.is_next(node.lead, Multipliers):
        node.begin_iteration()
        first = await node.receive(node.lead, Multipliers)
        prices = await backhaul.exchange_prices(cells.prices(here))
        approximation = Approximation(cells, here, prices)
        surrogate = surrogate_of(approximation, iterate, first.objective, first.lambdas)
        order: Multipliers | None = first
        while order is not None:
            lagrangian = _Lagrangian(approximation, surrogate, order)
            await node.reply(lagrangian.terms())
            if probe := await node.expect(Probe):
                await node.reply(lagrangian.jacobian(probe.nudges))
            order = await node.expect(Multipliers)
        here = await line_search.follow_search(backhaul, cells, iterate, [lagrangian.response])  # S2 and S3
        learn_from_step(iterate)


async def coordinator(stations: Stations, model: Model, monitor: Monitor, stepper: Stepper, warm: WarmStart) -> Status:
    """Order updates until the stopping test gives a verdict, and return that."""
    while True:
        stations.node.begin_iteration()
        measures = stations.measures
        dual = DualProblem(model, measures, monitor.limits.tol)
        stations.request(_order(dual, warm.multipliers))  # S1
        await stations.exchange_prices(EfficiencyPrices)
        point = _dual_point(dual, warm.multipliers, await stations.sum(DualTerms))
        margin = np.inf
        for newton_step in range(_NEWTON_STEPS):
            margin = min(margin, dual.margin_for(point))
            if dual.is_solved(point, margin):
                break
            if newton_step or warm.jacobian is None:
                stations.request(Probe(1e-6 * dual.scale * (dual.u + dual.for_everyone(point.multipliers))))
                warm.jacobian = _positive_definite(dual, await stations.sum(Jacobian))
            point = await _newton_step(stations, dual, point, warm.jacobian, margin)
        warm.multipliers = point.multipliers

        certificate = point.direction.certificate(dual.objective)
        if status := monitor.check(dual.objective, certificate, **model.history_columns(measures)):
            return status
        if not await stepper.step(point.direction) and monitor.may_stall:  # S2 and S3
            return "stalled"
        monitor.count_update()


async def _newton_step(
    stations: Stations, dual: DualProblem, point: DualPoint, jacobian: np.ndarray, margin: float
) -> DualPoint:
    """Take a step on the dual with floors raised by `margin`, halved until it descends. Each trial is a dual round."""
    from scipy.optimize import nnls

    start, gradient = point.multipliers, point.slack - margin
    factor = np.linalg.cholesky(jacobian)
    target = factor.T @ start - np.linalg.solve(factor, gradient)
    change = nnls(factor.T, target, maxiter=50 * len(start))[0] - start
    step = 1 / max(1.0, (change / (dual.u[dual.has_floor] + start)).max())
    for _ in range(_HALVINGS + 1):
        multipliers = np.maximum(start + step * change, 0)
        stations.request(_order(dual, multipliers))
        trial = _dual_point(dual, multipliers, await stations.sum(DualTerms))
        rise = trial.bound - point.bound - margin * step * change.sum()
        if rise <= 1e-4 * step * gradient @ change + 1e-13 * dual.objective:
            break
        step /= 2
    return trial


# The base station's maths


class _Lagrangian:
    """The approximate objective plus lambda times the approximate rates. `response`, (users, V), maximises it."""

    def __init__(self, approximation: Approximation, surrogate: Surrogate, order: Multipliers) -> None:
        self._approximation, self._surrogate = approximation, surrogate
        self._objective = approximation.linearise(order.objective)
        u = self._objective.u + order.lambdas[approximation.cells.batch.users]
        self._priced = Linearisation(u, self._objective.B + approximation.price_of(order.lambdas))
        self.response = surrogate.best_response(self._priced)
        self._direction = self.response - approximation.here.Q
        self._own_gains = surrogate.rate_gains(self.response)
        self._rate_changes = approximation.rate_changes(self._direction, self._own_gains)

    def terms(self) -> DualTerms:
        """Return what the response changes, summed over the batch."""
        gains = self._surrogate.gains(self._objective, self.response, self._own_gains)
        slopes = self._approximation.slopes(self._objective, self._direction)
        return DualTerms(gains.sum(), slopes.sum(), self._rate_changes.sum(axis=0))

    def jacobian(self, nudges: np.ndarray) -> Jacobian:
        """Return the batch's terms of the rates' Jacobian in the multipliers, by forward differences."""
        approximation, surrogate = self._approximation, self._surrogate
        cells, here = approximation.cells, approximation.here
        count, users = len(nudges), len(here.Q)
        repeated = np.tile(np.arange(users), count)  # every user responds once to each nudge
        u = self._priced.u + nudges[:, None] * (np.arange(count)[:, None] == cells.batch.users)
        B = self._priced.B + nudges[:, None, None] * approximation.each_cross_price
        nudged = Linearisation(u.reshape(-1), B.reshape(count * users, -1))
        responses = surrogate.best_response(nudged, repeated, cells.sharing.copies(count))
        own_gains = surrogate.rate_gains(responses, repeated).reshape(count, users)
        changes = approximation.rate_changes(responses.reshape(count, users, -1) - here.Q, own_gains)
        return Jacobian(((changes - self._rate_changes) / nudges[:, None, None]).sum(axis=1))


# The coordinator's maths


def _order(dual: DualProblem, multipliers: np.ndarray) -> Multipliers:
    return Multipliers(dual.objective, dual.for_everyone(multipliers * dual.scale))


def _dual_point(dual: DualProblem, multipliers: np.ndarray, terms: DualTerms) -> DualPoint:
    gain = terms.gain / dual.scale
    slack = (dual.present_slack + terms.rate_changes)[dual.has_floor]
    return DualPoint(multipliers, float(gain + multipliers @ slack), gain, terms.slope / dual.scale, slack)


def _positive_definite(dual: DualProblem, measured: Jacobian) -> np.ndarray:
    """Return the Jacobian among the users with floors, made symmetric, and with its eigenvalues kept from zero."""
    jacobian = dual.scale * measured.matrix
    values, vectors = np.linalg.eigh((jacobian + jacobian.T)[np.ix_(dual.has_floor, dual.has_floor)] / 2)
    floored: np.ndarray = (vectors * np.maximum(values, 1e-6 * max(values[-1], 1 / dual.u.mean()))) @ vectors.T
    return floored
