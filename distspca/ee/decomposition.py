"""Rate floors by the paper's dual decomposition (Algorithms 3 and 4), corrected and whitened.

Each user's received covariance S_k is copied to Z_k, with a multiplier Sigma_k on the copy. In coordinates where the
present S_k is the identity, and with Sigma_k = lambda_k I + T_k, L-BFGS-B can minimise the dual over (lambda, T).
"""

import numpy as np

from distspca.core.monitor import Monitor
from distspca.ee.cells import EfficiencyCells
from distspca.ee.model import Model
from distspca.ee.prices import DualPoint, Floored
from distspca.ee.quasi_newton import QuasiNewton
from distspca.mimo.ascent import Direction
from distspca.mimo.cells import Exchange, Request
from distspca.mimo.covariances import dots
from distspca.mimo.team import Team
from distspca.mimo.waterfilling import adjoint, from_modes
from distspca.net.payloads import pack_hermitian, unpack_hermitian
from distspca.net.protocol import Step

_COVARIANCES = Exchange("dual.interference", "iterate", "change of interference under the response", "8S")
PRICE_COPIES = Request(
    "dual",
    "price_copies",
    Step("dual.multipliers", "iterate", "the objective, each lambda_k and each T_k", "K x 8(1 + K + KS)"),
    Step("dual.terms", "iterate", "gain, slope, rate terms, change of the user's S_k", "K x 8(K + 2 + S)"),
    priced=True,
    summed=_COVARIANCES,
)
_PROXIMAL, _MOST_ROUNDS = 0.1, 2000


class DecompositionCells(EfficiencyCells):
    def own_prices(self) -> np.ndarray:
        """Also S_k^(-1/2), so that the others can take T_k back to plain coordinates."""
        values, vectors = np.linalg.eigh(from_modes(self.receive_modes, 1 / (1 + self.gains)))
        self.whitener = from_modes(vectors, np.sqrt(values))
        return np.column_stack([super().own_prices(), pack_hermitian(self.whitener)])

    def take_prices(self, prices: np.ndarray) -> None:
        size = self.sensitivity.shape[1]
        super().take_prices(prices[:, :-size])
        self.whiteners = unpack_hermitian(prices[:, -size:])
        self.at_user = self.model.channel.masks()["interference"]

    async def price_copies(self, order: np.ndarray) -> np.ndarray:
        """Equation (44), with the sign and the index of its Sigma term corrected."""
        await self.refresh_prices()
        users = len(self.at_user)
        multipliers, copies = order[1 : users + 1], np.zeros(self.at_user.shape)
        copies[self.at_user] = order[users + 1 :]
        plain = self.whiteners @ unpack_hermitian(copies) @ self.whiteners
        reward = self.harm(pack_hermitian(plain)).sum(axis=0) + multipliers[self.own, None] * self.marginal
        reward += pack_hermitian(adjoint(self.direct) @ plain[self.own] @ self.direct)
        worth, price = self.linearise(order[0])
        response = self.waterfill(worth, price + self.weighted_harm(multipliers) - reward)
        direction = self.propose(response)

        received = unpack_hermitian(await self.peers.total(_COVARIANCES, self.leak(direction)))
        received += self.direct @ unpack_hermitian(direction) @ adjoint(self.direct)
        gain = worth * (self.own_rates(response) - self.rates) - dots(price, direction)
        linear_rates = self.rate_changes(direction, dots(self.marginal, direction))
        changes = pack_hermitian(self.whitener @ received @ self.whitener)
        return np.column_stack([gain, self.slopes(worth, price, direction), linear_rates, changes])


class Decomposition(Floored):
    STATE = ("multipliers", "copies")

    def __init__(self, team: Team, monitor: Monitor, model: Model, most_rounds: int) -> None:
        super().__init__(team, monitor, model, most_rounds)
        self.at_user = team.system.masks["interference"]
        self.copies = np.zeros(self.at_user.sum())

    @staticmethod
    def requests(model: Model) -> list[Request]:
        return [PRICE_COPIES]

    async def direction(self, value: float) -> Direction:
        """Works in units of the mean u, in which the proximal weight is a constant."""
        self.unit, self.rounds = self.rate_worth()[0].mean(), 0
        await self._dual_round(value, np.concatenate([self.multipliers, self.copies]) / self.unit)
        while not self.suffices(self.point, self.margin_for(self.point), value) and await self._search(value):
            pass
        return Direction(self.point.slope, self.point.bound)

    async def _search(self, value: float) -> bool:
        """Minimise the dual for the present margin. True if it has to start again, because the margin must shrink."""
        margin, count = self.margin_for(self.point), len(self.multipliers)
        with QuasiNewton(np.concatenate([self.multipliers, self.copies]) / self.unit, bounded=count) as search:
            while self.rounds < _MOST_ROUNDS:
                aim = (self.point.bound - margin * self.multipliers.sum()) / self.unit
                slopes = self.gradient - margin * (np.arange(len(self.gradient)) < count)
                if (variables := search.next(aim, slopes)) is None:
                    break
                await self._dual_round(value, variables)
                if self.suffices(self.point, min(margin, self.margin_for(self.point)), value):
                    break
                if self.margin_for(self.point) < margin / 1.5:
                    return True
        return False

    async def _dual_round(self, value: float, variables: np.ndarray) -> None:
        """Moves to these (lambda, T), and leaves the dual function there in `point` and `gradient`."""
        unit, self.rounds = self.unit, self.rounds + 1
        scale, users, count = self.rate_worth()[1], len(self.floored), len(self.multipliers)
        multipliers, copies = self.for_everyone(variables[:count]), np.zeros(self.at_user.shape)
        copies[self.at_user] = variables[count:]
        order = np.concatenate([[value], multipliers * unit * scale, variables[count:] * unit * scale])
        replies = await self.team.ask(PRICE_COPIES, order)
        terms, changes = replies[:, : users + 2].sum(axis=0), replies[:, users + 2 :]
        gain, slope, linear_slack = terms[0] / scale, terms[1] / scale, self.present_slack() + terms[2:]

        # Equation (45): the best copy Z = I + Y, mode by mode.
        levels, vectors = np.linalg.eigh(unpack_hermitian(copies))
        moves = _copy_moves(levels, multipliers[:, None])
        curvature = (np.log1p(moves) - moves).sum(axis=1)
        mismatch = changes - pack_hermitian(from_modes(vectors, moves))
        copy_terms = multipliers @ (linear_slack + curvature) + np.vdot(copies, mismatch) - _PROXIMAL * (moves**2).sum()
        self.gradient = np.concatenate([(linear_slack + curvature)[self.floored], mismatch[self.at_user]])

        # What the response is really worth, with each copy set to the covariance that it causes.
        caused = np.maximum(np.linalg.eigvalsh(unpack_hermitian(changes)), 1e-12 - 1)
        slack = (linear_slack + (np.log1p(caused) - caused).sum(axis=1))[self.floored]
        true_gain = gain - unit * _PROXIMAL * (caused**2).sum()
        self.multipliers, self.copies = np.split(unit * variables, [count])
        self.point = DualPoint(self.multipliers, gain + unit * copy_terms, true_gain, slope, slack)


def _copy_moves(levels: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """The y > -1 that maximises lambda (log(1 + y) - y) - t y - c y^2, in the form that does not cancel."""
    linear = 2 * _PROXIMAL + multipliers + levels
    root = np.sqrt(np.maximum(linear**2 - 8 * _PROXIMAL * levels, 0))
    moves = np.where(linear > 0, -2 * levels / np.maximum(linear + root, 1e-300), (root - linear) / (4 * _PROXIMAL))
    return np.maximum(moves, 1e-6 - 1)
