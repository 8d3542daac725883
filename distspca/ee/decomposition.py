"""Rate floors by the paper's dual decomposition (Algorithms 3 and 4), corrected and whitened.

Each user's received covariance S_k is copied to Z_k, with a multiplier Sigma_k on the copy. In coordinates where the
present S_k is the identity, and with Sigma_k = lambda_k I + T_k, L-BFGS-B can minimise the dual over (lambda, T).

    coordinator  -> all           CopyMultipliers
    base station -> the others    EfficiencyPrices, in the first round only
    base station -> the others    ResponseInterference
    base station -> coordinator   CopyTerms
    ... further dual rounds, and then the line search of `mimo/search/line_search.py`
"""

from typing import NamedTuple

import numpy as np

from distspca.core.monitor import Monitor
from distspca.core.result import Status
from distspca.ee.damping import learn_from_step, surrogate_of
from distspca.ee.dual import DualPoint, DualProblem, WarmStart
from distspca.ee.maths import Approximation, EfficiencyCells, EfficiencyPrices, Linearisation, Surrogate
from distspca.ee.model import Model
from distspca.ee.quasi_newton import QuasiNewton
from distspca.mimo.backhaul.messages import Interference, Measures, Order
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations
from distspca.mimo.maths.packing import pack, unpack
from distspca.mimo.maths.waterfilling import adjoint, from_modes
from distspca.mimo.model.cells import ALL
from distspca.mimo.model.covariances import dots
from distspca.mimo.model.padding import Mask
from distspca.mimo.search import line_search
from distspca.mimo.search.stepping import Stepper
from distspca.protocol import REAL, Gathered, Step, array, number

_PROXIMAL = 0.1  # the c of (32), in units of the mean u
_MOST_ROUNDS = 2000  # for one dual problem


class CopyMultipliers(
    Order, step=Step("dual.multipliers", "iterate", "the objective, each lambda_k and each T_k", "K x 8(1 + K + KS)")
):
    """Asks for the best response at these multipliers: `lambdas` on the rates, and `T` on the copies."""

    request = "dual"
    objective: float = number()
    lambdas: np.ndarray = array(REAL, "K")
    T: np.ndarray = array(REAL, "KS")


class ResponseInterference(
    Interference,
    step=Step("dual.interference", "iterate", "change of interference under the response", "K(K - 1) x 8S"),
):
    """The change of interference that a whole step to the response would cause."""

    pass


class CopyTerms(
    Gathered,
    step=Step("dual.terms", "iterate", "gain, slope, rate terms, change of the user's S_k", "K x 8(K + 2 + S)"),
):
    """What a base station's response changes, with a row for each of its users.

    `rate_changes` are linear in the response, and `received_change` is in whitened coordinates.
    """

    gains: np.ndarray = array(REAL, "U")
    slopes: np.ndarray = array(REAL, "U")
    rate_changes: np.ndarray = array(REAL, "U", "K")
    received_change: np.ndarray = array(REAL, "S")


MESSAGES = (CopyMultipliers, ResponseInterference, CopyTerms)


async def base_station(backhaul: Backhaul, cells: EfficiencyCells, iterate: Iterate) -> None:
    """Run a base station's updates from `iterate`, for as long as the coordinator asks for them."""
    node = backhaul.node
    at_users = cells.model.channel.padding().users
    here = cells.evaluate(iterate)
    while await node.is_next(node.lead, CopyMultipliers):
        node.begin_iteration()
        first = await node.receive(node.lead, CopyMultipliers)
        prices = await backhaul.exchange_prices(cells.prices(here))
        approximation = Approximation(cells, here, prices)
        whiteners = cells.unpack(prices.whitener)
        objective = approximation.linearise(first.objective)
        surrogate = surrogate_of(approximation, iterate, first.objective, first.lambdas)
        order: CopyMultipliers | None = first
        while order is not None:
            T = whiteners @ cells.unpack(at_users.pad(order.T, ALL)) @ whiteners  # in plain coordinates
            response = _maximise_lagrangian(approximation, surrogate, objective, order.lambdas, T)  # S1.1.1, (44)
            caused = cells.interference_caused(response - here.Q)
            suffered = await backhaul.exchange_interference(ResponseInterference, caused)
            terms = _copy_terms(approximation, surrogate, objective, response, suffered, whiteners)
            await node.reply(backhaul.without_padding(terms))
            order = await node.expect(CopyMultipliers)
        here = await line_search.follow_search(backhaul, cells, iterate, [response])  # S2 and S3
        learn_from_step(iterate)


async def coordinator(stations: Stations, model: Model, monitor: Monitor, stepper: Stepper, warm: WarmStart) -> Status:
    """Order updates until the stopping test gives a verdict, and return that."""
    while True:
        stations.node.begin_iteration()
        measures = stations.measures
        dual = _CopiesDual(model, measures, monitor.limits.tol, stations.system.padding.users)
        variables = dual.variables(warm.multipliers, warm.copies)
        stations.request(dual.order(variables))  # S1.1.1
        await stations.exchange_prices(EfficiencyPrices)
        await stations.exchange_interference(ResponseInterference)
        first = dual.evaluate(variables, await stations.gather(CopyTerms))  # (45)
        point, copies, _ = await _minimise(stations, dual, first, warm.integrates)  # S1.1.2, in place of (46)
        warm.multipliers, warm.copies = point.multipliers, copies

        certificate = point.direction.certificate(dual.objective)
        if status := monitor.check(dual.objective, certificate, **model.history_columns(measures)):
            return status
        if not await stepper.step(point.direction) and monitor.may_stall:  # S2 and S3
            if warm.integrates:
                return "stalled"
            warm.integrates = True
        monitor.count_update()


async def _minimise(stations: Stations, dual: "_CopiesDual", last: "_Round", integrates: bool) -> "_Round":
    """Solve (43) by L-BFGS-B, with floors raised by a margin. It starts afresh whenever the margin must shrink.

    To meet floors within 1e-9 it must tell values apart that differ by 1e-18, which rounding hides. The gradients keep
    their digits, so once a step has failed the search `integrates` them for its values.
    """
    rounds, count = 1, len(last.point.multipliers)
    while not dual.is_solved(last.point, margin := dual.margin_for(last.point)):
        with QuasiNewton(dual.variables(last.point.multipliers, last.copies), count, integrates) as search:
            while True:
                value = (last.point.bound - margin * last.point.multipliers.sum()) / dual.unit
                gradient = last.gradient - margin * (np.arange(len(last.gradient)) < count)
                if rounds >= _MOST_ROUNDS or (variables := search.next(value, gradient)) is None:
                    return last
                stations.request(dual.order(variables))
                await stations.exchange_interference(ResponseInterference)
                last = dual.evaluate(variables, await stations.gather(CopyTerms))
                rounds += 1
                if dual.is_solved(last.point, min(margin, dual.margin_for(last.point))):
                    return last
                if dual.margin_for(last.point) < margin / 1.5:
                    break
    return last


# The base station's maths


def _maximise_lagrangian(
    approximation: Approximation, surrogate: Surrogate, objective: Linearisation, lambdas: np.ndarray, T: np.ndarray
) -> np.ndarray:
    """Return the response (44), (users, V), with the sign and the index of its Sigma term corrected.

    T is (K, F, N, N).
    """
    cells, users = approximation.cells, approximation.cells.batch.users
    reward = cells.cross_prices(pack(T)).weighted(np.ones(len(T)))
    reward += lambdas[users, None] * approximation.here.reception.rate_gradient
    reward += pack(adjoint(cells.direct) @ T[users] @ cells.direct)
    price = objective.B + approximation.price_of(lambdas) - reward
    return surrogate.best_response(Linearisation(objective.u, price))


def _copy_terms(
    approximation: Approximation,
    surrogate: Surrogate,
    objective: Linearisation,
    response: np.ndarray,
    interference_change: np.ndarray,
    whiteners: np.ndarray,
) -> CopyTerms:
    """Return the reply to one dual round, from the response and the change of interference at our users."""
    cells, here = approximation.cells, approximation.here
    direction = response - here.Q
    gains = surrogate.gains(objective, response, surrogate.rate_gains(response))
    rate_changes = approximation.rate_changes(direction, dots(here.reception.rate_gradient, direction))
    signal_change = cells.direct @ cells.unpack(direction) @ adjoint(cells.direct)
    whitener = whiteners[cells.batch.users]
    received_change = pack(whitener @ (cells.unpack(interference_change) + signal_change) @ whitener)
    return CopyTerms(gains, approximation.slopes(objective, direction), rate_changes, received_change)


# The coordinator's maths


class _Round(NamedTuple):
    """The dual function (42) at one (lambda, T), that T, and the gradient in the variables of L-BFGS-B."""

    point: DualPoint
    copies: np.ndarray
    gradient: np.ndarray


class _CopiesDual(DualProblem):
    """The variables of L-BFGS-B are (lambda, T) in units of the mean u, in which the proximal weight is a constant."""

    def __init__(self, model: Model, measures: Measures, tol: float, at_users: Mask) -> None:
        super().__init__(model, measures, tol)
        self.unit = float(self.u.mean())
        self._at_users, self._carriers = at_users, model.channel.carriers
        self._floors = int(self.has_floor.sum())

    def variables(self, multipliers: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """Return the variables of L-BFGS-B for these multipliers and copies."""
        variables: np.ndarray = np.concatenate([multipliers, copies]) / self.unit
        return variables

    def order(self, variables: np.ndarray) -> CopyMultipliers:
        """Return the order that asks for the response at these variables."""
        multipliers, copies = np.split(variables * self.unit * self.scale, [self._floors])
        return CopyMultipliers(self.objective, self.for_everyone(multipliers), copies)

    def evaluate(self, variables: np.ndarray, terms: CopyTerms) -> _Round:
        """Return the dual function and its gradient at these variables, from the base stations' replies."""
        multipliers, copies = np.split(variables, [self._floors])
        lambdas, T = self.for_everyone(multipliers), self._at_users.pad(copies, ALL)
        gain, slope = terms.gains.sum() / self.scale, terms.slopes.sum() / self.scale
        linear_slack = self.present_slack + terms.rate_changes.sum(axis=0)

        # Equation (45): the best copy Z = I + Y, mode by mode.
        levels, vectors = np.linalg.eigh(unpack(T, self._carriers))
        moves = _copy_moves(levels, lambdas[:, None, None])
        copy_slack = linear_slack + (np.log1p(moves) - moves).sum(axis=(1, 2))
        mismatch = terms.received_change - pack(from_modes(vectors, moves))
        copy_gain = lambdas @ copy_slack + np.vdot(T, mismatch) - _PROXIMAL * (moves**2).sum()
        gradient = np.concatenate([copy_slack[self.has_floor], self._at_users.crop(mismatch, ALL)])

        # What the response really gains, with each copy set to the covariance that it causes.
        caused = np.maximum(np.linalg.eigvalsh(unpack(terms.received_change, self._carriers)), 1e-12 - 1)
        slack = (linear_slack + (np.log1p(caused) - caused).sum(axis=(1, 2)))[self.has_floor]
        true_gain = gain - self.unit * _PROXIMAL * (caused**2).sum()
        point = DualPoint(self.unit * multipliers, gain + self.unit * copy_gain, true_gain, slope, slack)
        return _Round(point, self.unit * copies, gradient)


def _copy_moves(levels: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """Return the y > -1 that maximises lambda (log(1 + y) - y) - t y - c y^2, in the form that does not cancel."""
    linear = 2 * _PROXIMAL + multipliers + levels
    root = np.sqrt(np.maximum(linear**2 - 8 * _PROXIMAL * levels, 0))
    moves = np.where(linear > 0, -2 * levels / np.maximum(linear + root, 1e-300), (root - linear) / (4 * _PROXIMAL))
    moves_above_limit: np.ndarray = np.maximum(moves, 1e-6 - 1)
    return moves_above_limit
