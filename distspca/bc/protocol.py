"""Users and base station find the sum capacity together. A user's channel never leaves it.

This is Algorithm 1 (steps S1 to S3) of Yang and Pesavento's unified framework, on problem (32) of its Section IV-A.
The paper gives no protocol for it, so the names of the messages, C1.1 to C2.2, are ours.
The same programs run on few bits, where they add error feedback and a check on exact values.
"""

from typing import NamedTuple

import numpy as np

from distspca.bc import maths
from distspca.bc.messages import (
    Accept,
    Check,
    Demand,
    ExactSignal,
    ExactTerm,
    FirstSignal,
    Modes,
    Price,
    Signal,
    SignalChange,
    Solution,
    WaterLevel,
)
from distspca.bc.proximal import ProximalResponse, find_price
from distspca.bc.quantisation import EXACT, Quantisation
from distspca.core.monitor import Monitor
from distspca.core.result import Result, Status
from distspca.core.steps import Exact, StepRule
from distspca.core.verdicts import update_until_verified
from distspca.protocol import Node, State, Stop, pack_hermitian, stored, unpack_hermitian

# A true signal has no negative eigenvalue. One below this, over the noise, is more error than feedback should mend.
_LEAST_LEVEL = -0.5
# Without quantisation the best step is at least about 1 / K. Under this share of that, the errors are to blame, and
# they would stay: error feedback removes only the step's share of them.
_SHORT_STEP = 0.5


class UserIterate(State):
    """What a user carries from one update to the next. The errors are M^2 reals, and zero in float64."""

    Q: np.ndarray = stored("Q")
    direction: np.ndarray = stored("direction")  # B_k Q - Q_k
    error: np.ndarray = stored("error")  # H_k Q_k H_k^H, less what the base station has of it
    error_change: np.ndarray = stored("error_change")  # what a full step would add to that


async def user(node: Node, H: np.ndarray, power_per_antenna: float, tau: float = 0.0, bits: int = EXACT) -> None:
    """Run user k, who holds H_k of shape (M, N), scaled to unit noise, and Q_k of shape (N, N), in watts.

    `tau` is the proximal weight, and `bits` the precision at which the run starts.
    """
    start, no_error = power_per_antenna * np.eye(H.shape[1], dtype=complex), np.zeros(len(H) ** 2)
    own, coding = UserIterate(start, np.zeros_like(start), no_error, no_error), Quantisation(bits)
    coding.use_on(node)
    await node.reply(FirstSignal(pack_hermitian(maths.through(H, own.Q))))
    node.keep(iterate=own, quantisation=coding)

    while signal := await node.expect(Signal):  # C1.1
        own.Q = own.Q + signal.last_step * own.direction  # S3, (12)
        find_modes = maths.user_modes if coding.is_exact else maths.user_modes_of_quantised
        gains, modes, marginal_rate = find_modes(H, own.Q, unpack_hermitian(signal.covariance))
        await node.reply(Modes(gains, marginal_rate))  # C1.2

        if not coding.is_exact:
            own.error = own.error + signal.last_step * own.error_change
            if await node.expect(Check):
                gains, modes = await _answer_check(node, H, own, coding)

        if tau:
            response = await _answer_prices(node, ProximalResponse(gains, modes, own.Q, tau, power_per_antenna))
        elif level := await node.expect(WaterLevel):  # C2.1
            response = maths.best_response(gains, modes, level.floor, level.depth)  # S1, (35)
        else:
            response = None
        if response is None:
            break
        own.direction = response - own.Q
        change = pack_hermitian(maths.through(H, own.direction))
        if coding.bits == EXACT:
            await node.reply(SignalChange(change))  # C2.2
        else:
            _, arriving = await node.reply_and_compare(SignalChange(change + own.error))  # C2.2, with error feedback
            own.error_change = change - arriving.covariance

    await node.expect(Stop)
    await node.reply(Solution(pack_hermitian(own.Q)))


async def _answer_check(
    node: Node, H: np.ndarray, own: UserIterate, coding: Quantisation
) -> tuple[np.ndarray, np.ndarray]:
    """Do C1.1 and C1.2 again, on the exact signal. Return the user's gains and modes."""
    await node.reply(ExactTerm(pack_hermitian(maths.through(H, own.Q))))
    own.error = np.zeros_like(own.error)
    signal = await node.receive(node.lead, ExactSignal)
    coding.start_again(signal.covariance)
    gains, modes, marginal_rate = maths.user_modes(H, own.Q, unpack_hermitian(signal.covariance))
    await node.reply(Modes(gains, marginal_rate))
    return gains, modes


async def _answer_prices(node: Node, response: ProximalResponse) -> np.ndarray | None:
    """Answer each price that the base station tries. Return the accepted response, or None if the run is over."""
    while offer := await node.expect(Price):
        await node.reply(Demand(*response.spend(offer.price)))
    accepted = await node.expect(Accept)
    return None if accepted is None else accepted.factor * response.X


class StationIterate(State):
    """What the base station carries from one update to the next."""

    signal: np.ndarray = stored("signal")  # sum H_k Q_k H_k^H, as M^2 reals
    bits: int = stored("bits")  # of the last update
    step: float | None = stored("step", default=None)  # the last one
    slope: float = stored("slope", default=0.0)  # of the rate along the last direction, in nats
    is_held_back: bool = stored("is_held_back", default=False)  # whether quantisation cut that step short
    prices_tried: int = stored("prices_tried", default=0)
    checks: int = stored("checks", default=0)


class _Measured(NamedTuple):
    """What the base station knows of an iterate: the signal's modes, all users' gains, and rate and gap in nats."""

    levels: np.ndarray
    basis: np.ndarray
    gains: np.ndarray
    rate: float
    gap: float


class BaseStation:
    """The base station's program. It holds the signal, sets the water level and the step, and ends the run.

    `budget` is in watts, and rates are reported times `per_nat`. `tau` and `bits` are as for `user`.
    """

    own: StationIterate
    measured: _Measured

    def __init__(
        self, node: Node, monitor: Monitor, budget: float, rule: StepRule, per_nat: float, tau: float, bits: int
    ) -> None:
        self.node, self.monitor, self.budget, self.rule, self.per_nat = node, monitor, budget, rule, per_nat
        self.tau, self.first_bits, self.coding = tau, bits, Quantisation(bits)
        self.has_measured = False

    async def run(self) -> Result:
        """Run the protocol from its set-up, or from a checkpoint, and return the result."""
        node = self.node
        self.coding.use_on(node)
        self.own = StationIterate((await node.sum(FirstSignal)).covariance, self.first_bits)
        node.keep(iterate=self.own, history=self.monitor.history, quantisation=self.coding)

        status = await update_until_verified(self._update, self._verify)

        node.broadcast(Stop())
        return self._result(status, [each.covariance for each in (await node.gather(Solution)).values()])

    async def _update(self) -> Status | None:
        """Update until a stopping test fires, and return its status; or None if quantisation has spoilt the signal."""
        node, own = self.node, self.own
        while True:
            if self.has_measured:
                await self._step()
            node.begin_iteration()
            node.broadcast(Signal(own.signal, own.step or 0.0))  # C1.1
            status = await self._measure()  # C1.2

            if status is None and own.step == 0 and self.monitor.may_stall:
                status = "stalled"
            is_spoilt = not self.coding.is_exact and (own.is_held_back or self.measured.levels[0] <= _LEAST_LEVEL)
            if status is not None or is_spoilt:
                return status

    async def _measure(self) -> Status | None:
        """Gather the users' modes, and record the rate and the duality gap. Return why to stop, or None."""
        users = (await self.node.gather(Modes)).values()
        covariance = unpack_hermitian(self.own.signal)
        levels, basis = maths.resolved_modes(covariance, covariance.trace().real)
        levels = np.maximum(levels, _LEAST_LEVEL)
        rate = float(np.log1p(levels).sum())  # (32)
        gap = maths.duality_gap(levels, max(each.marginal_rate for each in users), self.budget)
        self.measured = _Measured(levels, basis, np.concatenate([each.gains for each in users]), rate, gap)
        self.has_measured = True
        relative_gap = gap / abs(rate) if rate else 0.0
        return self.monitor.check(self.per_nat * rate, relative_gap, last_slope=self.per_nat * self.own.slope)

    async def _step(self) -> None:
        """Have the users find their best responses, and move the signal towards those."""
        node, own, (levels, basis, gains, _, _) = self.node, self.own, self.measured
        floor, depth = maths.water_level(gains, self.budget)  # S1, (34)
        if self.tau:
            guess, ceiling = 1 / (floor + depth) if depth else 0.0, gains.max() + self.tau * self.budget
            node.broadcast(Accept(await find_price(self._ask_demand, self.budget, guess, ceiling)))
        else:
            node.broadcast(WaterLevel(floor, depth))  # C2.1
        change = (await node.sum(SignalChange)).covariance  # C2.2

        own.bits = self.coding.bits
        updates, is_quantised = self.monitor.updates, own.bits != EXACT
        line = maths.capacity_line(levels, basis, unpack_hermitian(change), own.step, updates, is_quantised)
        own.step, own.slope = await self.rule.choose(line), -line.slope  # S2, (13)
        short = _SHORT_STEP / len(node.neighbours)
        own.is_held_back = is_quantised and own.step < short and await Exact().choose(line) < short
        own.signal = own.signal + own.step * change  # S3, (12)
        self.monitor.count_update()

    async def _ask_demand(self, price: float) -> tuple[float, float]:
        """Return the power that all users would spend at this price, and its derivative in the price."""
        self.own.prices_tried += 1
        self.node.broadcast(Price(price))
        demand = await self.node.sum(Demand)
        return demand.power, demand.derivative

    async def _verify(self, claim: Status | None) -> Status | None:
        """Measure a quantised iterate again, exactly. Return the verdict, or None to go on with more bits."""
        if self.coding.is_exact:
            return claim
        node, own = self.node, self.own
        own.checks += 1
        node.broadcast(Check())
        own.signal = (await node.sum(ExactTerm)).covariance
        node.broadcast(ExactSignal(own.signal))
        self.coding.start_again(own.signal)
        status = await self._measure()
        return claim if claim == "interrupted" else status  # an unbroken run would not have looked

    def _result(self, status: Status, packed: list[np.ndarray]) -> Result:
        """Return the result, given each user's Q_k as N^2 reals."""
        covariances = list(map(unpack_hermitian, packed))
        powers = np.array([Q.trace().real for Q in covariances])
        have_one_shape = len({Q.shape for Q in covariances}) == 1
        result = self.monitor.result(status, Q=np.array(covariances) if have_one_shape else covariances, powers=powers)
        result.details["capacity_at_most"] = self.per_nat * (self.measured.rate + self.measured.gap)
        if self.tau:
            result.details["rounds"] = {"price": self.own.prices_tried}
        if self.first_bits != EXACT:
            result.details.setdefault("rounds", {})["check"] = self.own.checks
            result.details["final_bits"] = self.own.bits
        return result
