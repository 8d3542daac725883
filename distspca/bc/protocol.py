"""Users and base station find the sum capacity together. A user's channel never leaves it.

This is Algorithm 1 (steps S1 to S3) of Yang and Pesavento's unified framework, on problem (32) of its Section IV-A.
The paper gives no protocol for it, so the names of the messages, C1.1 to C2.2, are ours.
"""

import numpy as np

from distspca.bc import maths
from distspca.bc.messages import Accept, Demand, FirstSignal, Modes, Price, Signal, SignalChange, Solution, WaterLevel
from distspca.bc.proximal import ProximalResponse, find_price
from distspca.core.monitor import Monitor
from distspca.core.result import Result
from distspca.core.steps import StepRule
from distspca.net.messages.kinds import Stop
from distspca.net.messages.payloads import pack_hermitian, unpack_hermitian
from distspca.net.node import Node


async def user(node: Node, H: np.ndarray, power_per_antenna: float, tau: float = 0.0) -> None:
    """Holds H_k of shape (M, N), scaled to unit noise, and Q_k of shape (N, N). `tau` is the proximal weight."""
    Q = power_per_antenna * np.eye(H.shape[1], dtype=complex)
    direction = np.zeros_like(Q)
    await node.reply(FirstSignal(pack_hermitian(maths.through(H, Q))))

    while signal := await node.expect(Signal):  # C1.1
        Q = Q + signal.last_step * direction  # S3, (12)
        gains, modes, marginal_rate = maths.user_modes(H, Q, unpack_hermitian(signal.covariance))
        await node.reply(Modes(gains, marginal_rate))  # C1.2

        if tau:
            response = await _answer_prices(node, ProximalResponse(gains, modes, Q, tau, power_per_antenna))
        elif level := await node.expect(WaterLevel):  # C2.1
            response = maths.best_response(gains, modes, level.floor, level.depth)  # S1, (35)
        else:
            response = None
        if response is None:
            break
        direction = response - Q
        await node.reply(SignalChange(pack_hermitian(maths.through(H, direction))))  # C2.2

    await node.expect(Stop)
    await node.reply(Solution(pack_hermitian(Q)))


async def _answer_prices(node: Node, response: ProximalResponse) -> np.ndarray | None:
    while offer := await node.expect(Price):
        await node.reply(Demand(*response.spend(offer.price)))
    accepted = await node.expect(Accept)
    return None if accepted is None else accepted.factor * response.X


async def base_station(
    node: Node, monitor: Monitor, budget: float, rule: StepRule, per_nat: float, tau: float = 0.0
) -> Result:
    """Holds the signal, sum H_k Q_k H_k^H of shape (M, M). Rates are reported times `per_nat`."""
    signal = (await node.sum(FirstSignal)).covariance
    step, slope, prices_tried = None, 0.0, 0

    async def ask(price: float) -> tuple[float, float]:
        nonlocal prices_tried
        prices_tried += 1
        node.broadcast(Price(price))
        demand = await node.sum(Demand)
        return demand.power, demand.derivative

    while True:
        node.begin_iteration()
        node.broadcast(Signal(signal, step or 0.0))  # C1.1
        users = (await node.gather(Modes)).values()  # C1.2

        covariance = unpack_hermitian(signal)
        levels, basis = maths.resolved_modes(covariance, covariance.trace().real)
        rate = float(np.log1p(levels).sum())  # (32)
        gap = maths.duality_gap(levels, max(each.marginal_rate for each in users), budget)
        status = monitor.check(per_nat * rate, gap / abs(rate) if rate else 0.0, last_slope=per_nat * slope)
        if status is None and step == 0 and monitor.may_stall:
            status = "stalled"
        if status is not None:
            break

        gains = np.concatenate([each.gains for each in users])
        floor, depth = maths.water_level(gains, budget)  # S1, (34)
        if tau:
            guess = 1 / (floor + depth) if depth else 0.0
            node.broadcast(Accept(await find_price(ask, budget, guess, gains.max() + tau * budget)))
        else:
            node.broadcast(WaterLevel(floor, depth))  # C2.1
        change = (await node.sum(SignalChange)).covariance  # C2.2

        line = maths.capacity_line(levels, basis, unpack_hermitian(change), step, monitor.updates)
        step = await rule.choose(line)  # S2, (13)
        slope = -line.slope
        signal = signal + step * change  # S3, (12)
        monitor.count_update()

    node.broadcast(Stop())
    covariances = [unpack_hermitian(each.covariance) for each in (await node.gather(Solution)).values()]
    powers = np.array([Q.trace().real for Q in covariances])
    have_one_shape = len({Q.shape for Q in covariances}) == 1
    result = monitor.result(status, Q=np.array(covariances) if have_one_shape else covariances, powers=powers)
    result.details["capacity_at_most"] = per_nat * (rate + gap)
    if tau:
        result.details["rounds"] = {"price": prices_tried}
    return result
