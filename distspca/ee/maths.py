"""What a batch of base stations computes for energy efficiency. Nothing here sends a message or changes an input.

`EfficiencyCells.evaluate` needs only a cell's own data. With the others' prices, that gives an `Approximation`,
whose every best response is one generalised waterfilling. Equation numbers are those of Yang et al.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distspca.ee.model import Model
from distspca.mimo.backhaul.messages import NOT_SENT, Measures, Prices
from distspca.mimo.backhaul.roles import Iterate
from distspca.mimo.maths.budget import Sharing
from distspca.mimo.maths.packing import pack
from distspca.mimo.maths.waterfilling import from_modes
from distspca.mimo.model.cells import ALL, Batch, Selection
from distspca.mimo.model.covariances import Reception, Transmitters, dots
from distspca.mimo.search import dinkelbach
from distspca.mimo.search.dinkelbach import RatioTerms
from distspca.protocol import REAL, array

# A response in place of the waterfilling. It is given the price of interference, (users, V), and the ratio, (users,),
# for all of a batch's users, and answers for some of them.
Respond = Callable[[np.ndarray, np.ndarray, Selection], np.ndarray]


class EfficiencyPrices(Prices, step=Prices.step):
    """A user's price, with what the efficiency adds to it.

    For SEE, `factor` is the objective's derivative in the user's rate. For GEE that depends on the ratio, so it is
    g'(r_k), sent only if there is a rate cost. `whitener` is S_k^(-1/2), which only the dual decomposition needs.
    """

    factor: np.ndarray = array(REAL, "U", when="has_factor")
    whitener: np.ndarray = array(REAL, "S", when="has_whitener")


def sends_factor(model: Model) -> bool:
    """Return whether a number goes with each price; see `EfficiencyPrices`."""
    return bool(model.rate_cost) or not model.is_global


class Evaluation(NamedTuple):
    """A batch at Q^t."""

    Q: np.ndarray  # (users, V)
    reception: Reception
    shares: np.ndarray  # of its base station's power, what each user accounts for, in watts
    drawn: np.ndarray  # p_k, the whole of that power, for each user
    cost_slopes: np.ndarray  # g'(r_k)
    power_gradient: np.ndarray  # of p_k in its own Q_k: rho I + g' E, (users, V)

    @property
    def measures(self) -> Measures:
        """What the coordinator needs of this evaluation."""
        return Measures(self.reception.rates, self.shares)


class Linearisation(NamedTuple):
    """The objective's gradient in Q_k is u_k E_k - B_k. For GEE both are scaled by the total power."""

    u: np.ndarray  # (users,)
    B: np.ndarray  # (users, V)


class EfficiencyCells(Transmitters):
    """A batch's channels and power model. With `damps_cost`, responses are those of `damping.py`."""

    def __init__(
        self, batch: Batch, outgoing: np.ndarray, model: Model, sends_whitener: bool = False, damps_cost: bool = False
    ) -> None:
        super().__init__(batch, outgoing, model.channel)
        self.model = model
        self.weights = model.weights[batch.users]
        self.stand_ins = (model.stand_ins * (model.floors > 0))[batch.users]
        self.damps_cost = damps_cost
        self.sites = model.channel.serving[batch.users]
        self._circuit_power = model.circuit_power[self.sites] / model.channel.cells.loads[batch.users]
        self._rho = model.rho[self.sites]
        self._sends_factor = sends_factor(model)
        self._sends_whitener = sends_whitener
        self.has_stand_ins = bool(self.stand_ins.any())
        self._has_rate_cost = bool(model.rate_cost)
        self._no_slopes = np.zeros(len(batch.users))
        self._transmit_gradient = self._rho[:, None] * self.identity

    def evaluate(self, iterate: Iterate) -> Evaluation:
        """Return the rates and the powers at this iterate, with their gradients."""
        reception = self.receive(iterate.point, iterate.interference)
        shares = self._circuit_power + self._rho * (iterate.point @ self.identity)
        cost_slopes, power_gradient = self._no_slopes, self._transmit_gradient
        if self._has_rate_cost:
            processing, cost_slopes = self.model.rate_cost.evaluate(self.sites, reception.rates)
            shares += processing
            power_gradient = power_gradient + cost_slopes[:, None] * reception.rate_gradient
        return Evaluation(iterate.point, reception, shares, self.of_cell(shares), cost_slopes, power_gradient)

    def of_cell(self, values: np.ndarray) -> np.ndarray:
        """Return for each user, the sum over its cell."""
        return self.sharing.spread(self.sharing.total(values))

    def power_price(self, here: Evaluation) -> np.ndarray:
        """Return minus the derivative of SEE in the power that each user's base station draws."""
        return np.asarray(self.of_cell(self.weights * here.reception.rates) / here.drawn**2)

    def prices(self, here: Evaluation) -> EfficiencyPrices:
        """Return the prices of the batch's users, as the other base stations need them."""
        reception, factor, whitener = here.reception, NOT_SENT, NOT_SENT
        if not self.model.is_global:
            factor = self.weights / here.drawn - self.power_price(here) * here.cost_slopes
        elif self._sends_factor:
            factor = here.cost_slopes
        if self._sends_whitener:
            values, vectors = np.linalg.eigh(from_modes(reception.modes, 1 / (1 + reception.gains)))
            whitener = pack(from_modes(vectors, np.sqrt(values)))
        return EfficiencyPrices(reception.price, factor, whitener)


class Approximation:
    """The approximate problem at Q^t: a user's Q keeps its own rate, and sees the other users' through their prices."""

    def __init__(self, cells: EfficiencyCells, here: Evaluation, prices: EfficiencyPrices) -> None:
        self.cells = cells
        self.here = here
        self.cross_prices = cells.cross_prices(prices.matrix)
        self._has_factors = bool(prices.factor.size)
        self._factors = prices.factor if self._has_factors else np.zeros(len(prices.matrix))
        self._gee_gradients: np.ndarray | None = None

    def price_of(self, weights: np.ndarray) -> np.ndarray:
        """Return sum_j weight_j C_jk, (users, V): minus the gradient in Q_k of the other users' weighted rates."""
        return self.cross_prices.weighted(weights)

    def rate_weights(self, gee: float = 0.0) -> np.ndarray:
        """Return the objective's derivative in every user's rate, (K,).

        For GEE, at this value, times the total power.
        """
        model = self.cells.model
        return model.weights - gee * self._factors if model.is_global else self._factors

    def linearise(self, gee: float = 0.0) -> Linearisation:
        """Return the objective's gradient at this value of GEE. SEE needs no value.

        A user with a floor but no weight would have a linear surrogate, and the dual a kink. So its rate is added to
        u and its tangent to B, which leaves the gradient as it is.
        """
        cells, here = self.cells, self.here
        if self._has_factors:
            price = self.per_watt(gee)[:, None] * here.power_gradient + self.price_of(self.rate_weights(gee))
        else:  # GEE with no rate cost: the other users' part is the same at every ratio
            price = gee * here.power_gradient + self._gradients()[0]
        if cells.model.is_global and not cells.has_stand_ins:
            return Linearisation(cells.weights, price)
        per_rate = 1.0 if cells.model.is_global else 1 / here.drawn
        added = cells.stand_ins * per_rate
        return Linearisation(cells.weights * per_rate + added, price + added[:, None] * here.reception.rate_gradient)

    def per_watt(self, gee: float = 0.0) -> np.ndarray:
        """Return minus the objective's derivative in each user's base station's power, scaled as `rate_weights`."""
        return np.full(len(self.here.Q), gee) if self.cells.model.is_global else self.cells.power_price(self.here)

    def best_response(self, terms: Linearisation) -> np.ndarray:
        """Return the X that maximises u r_k(X, Q_-k) - B . X, (users, V). With `linearise(s)` that is (17)."""
        return self.cells.waterfill(self.here.reception, terms.u, terms.B)

    def slopes(self, terms: Linearisation, direction: np.ndarray) -> np.ndarray:
        """Return (u E - B) . direction for each user."""
        return dots(terms.u[:, None] * self.here.reception.rate_gradient - terms.B, direction)

    def own_rate_gains(self, response: np.ndarray) -> np.ndarray:
        """Return r_k(X_k, Q_-k) - r_k(Q) for each user."""
        gains: np.ndarray = self.here.reception.own_rates(response) - self.here.reception.rates
        return gains

    def rate_changes(self, direction: np.ndarray, own_gains: np.ndarray) -> np.ndarray:
        """Return the effect of each Q on each user's rate, (..., users, K).

        It is linear, but for `own_gains` at its own user.
        """
        changes: np.ndarray = -np.einsum("jkm,...km->...kj", self.each_cross_price, direction)
        users = self.cells.batch.users
        changes[..., np.arange(len(users)), users] = own_gains
        return changes

    @cached_property
    def each_cross_price(self) -> np.ndarray:
        """Every C_jk, (K, users, V)."""
        return self.cross_prices.each()

    def _gradients(self) -> np.ndarray:
        """Return three gradients of GEE's terms in each Q_k, (3, users, V), which no ratio changes.

        They are minus that of the others' weighted rates, that of the total power, and that of all weighted rates.
        """
        if self._gee_gradients is None:
            here, price = self.here, self.price_of(self.cells.model.weights)
            power = here.power_gradient - self.price_of(self._factors) if self._has_factors else here.power_gradient
            rates = self.cells.weights[:, None] * here.reception.rate_gradient - price
            self._gee_gradients = np.array([price, power, rates])
        return self._gee_gradients

    def gee_terms(self, response: np.ndarray) -> RatioTerms:
        """Return what this response changes in the approximate rates (7) and powers (8), summed over the batch."""
        terms = dots(self._gradients(), response - self.here.Q)  # the others' loss, the power and the slope
        terms[0] = self.cells.weights * self.own_rate_gains(response) - terms[0]
        return RatioTerms(*np.add.reduce(terms, 1).tolist())

    def see_response(self, most_rounds: int, rule: Respond | None = None) -> np.ndarray:
        """Return the response (26), (users, V): each cell maximises its own ratio, (19), by Dinkelbach's algorithm."""
        cells, here, reception = self.cells, self.here, self.here.reception
        sharing = cells.sharing
        largest = sharing.largest(cells.weights)
        unit = sharing.spread(np.where(largest, largest, 1))
        # Minus the Pi_k of (20b), and the weights, where the largest in each cell is 1.
        price, weights = self.price_of(self._factors) * (here.drawn / unit)[:, None], cells.weights / unit
        response, drawn = here.Q.copy(), sharing.total(here.shares)
        ratios = sharing.total(weights * reception.rates) / drawn  # S1.0

        def respond(total_price: np.ndarray, users: Selection) -> np.ndarray:
            if rule is None:
                return cells.waterfill(reception, weights[users], total_price, users)
            return rule(unit[:, None] * price, unit * sharing.spread(ratios), users)

        if len(idle := sharing.rows_of(np.flatnonzero(largest == 0))):  # no ratio of their own: only the price counts
            response[idle] = respond(price[idle], idle)
        active = np.flatnonzero(largest)
        for number in range(most_rounds):
            if not len(active):
                break
            users: Selection = ALL if len(active) == len(ratios) else sharing.rows_of(active)
            among = sharing.among(users)
            total_price = price[users] + among.spread(ratios[active])[:, None] * here.power_gradient[users]
            trial = respond(total_price, users)  # S1.1, (29)
            change = trial - here.Q[users]
            numerators = among.total(weights[users] * reception.own_rates(trial, users) - dots(price[users], change))
            denominators = drawn[active] + among.total(dots(here.power_gradient[users], change))
            is_sound = (denominators > 0) & (numerators >= 0)
            response[users] = np.where(among.spread(is_sound | (number == 0))[:, None], trial, response[users])
            active = active[is_sound]
            new_ratios = numerators[is_sound] / denominators[is_sound]  # S1.2, (30)
            is_moving = abs(new_ratios - ratios[active]) > dinkelbach.TOLERANCE * new_ratios  # S1.3
            ratios[active] = new_ratios
            active = active[is_moving]
        return response


class Surrogate:
    """Each user's concave part of the approximate problem with minimum rates. In the paper it is r_k(X_k, Q_-k).

    `users` and `sharing` are for responses to several sets of terms at once: whose each row is, and its budget.
    """

    def __init__(self, approximation: Approximation) -> None:
        self.cells, self.here = approximation.cells, approximation.here

    def best_response(self, terms: Linearisation, users: Selection = ALL, sharing: Sharing | None = None) -> np.ndarray:
        """Return the X that maximises `gains`, (users, V)."""
        return self.cells.waterfill(self.here.reception, terms.u, terms.B, users, sharing)

    def rate_gains(self, response: np.ndarray, users: Selection = ALL) -> np.ndarray:
        """Return what each user's response adds to its own approximate rate, in nats."""
        return np.asarray(self.here.reception.own_rates(response, users) - self.here.reception.rates[users])

    def gains(self, terms: Linearisation, response: np.ndarray, rate_gains: np.ndarray) -> np.ndarray:
        """Return what each user's response, which has these `rate_gains`, adds to the approximate objective."""
        return np.asarray(terms.u * rate_gains - dots(terms.B, response - self.here.Q))
