"""Users and base station find the sum capacity together. A user's channel never leaves it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from distspca.bc.maths import capacity_line, user_channels, water_level
from distspca.core import checks
from distspca.core.monitor import Limits, Monitor
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.core.steps import StepRule, describe_rule, step_rule
from distspca.mimo import audit
from distspca.mimo.channels import brief, check_snr, unit_scale
from distspca.mimo.waterfilling import adjoint, from_modes
from distspca.net.link import Link
from distspca.net.payloads import pack_hermitian, unpack_hermitian
from distspca.net.protocol import STOP, Protocol, Step, node_names

STEPS = (
    Step("setup.covariance", "setup", "H_k Q_k H_k^H at the start", "K x 8M^2"),
    Step("C1.1", "iterate", "received covariance, and the last step", "K x 8(M^2 + 1)"),
    Step("C1.2", "iterate", "the user's mode gains, and its best marginal rate", "K x 8(N + 1)"),
    Step("C2.1", "iterate", "the water level", "K x 16"),
    Step("C2.2", "iterate", "H_k (B Q_k - Q_k) H_k^H", "K x 8M^2"),
    STOP,
    Step("finish.solution", "finish", "Q_k, to be reported", "K x 8N^2"),
)


@dataclass(frozen=True)
class Settings:
    power: float = 10.0
    noise: Any = 1.0
    step: str | StepRule = "exact"
    step_size: float | None = None
    step_decay: float | None = None
    unit: str = "nats"
    tol: float = 1e-6
    max_iter: int = 10_000


async def user(link: Link, channel: np.ndarray, power_per_antenna: float) -> None:
    central = link.lead
    covariance = power_per_antenna * np.eye(channel.shape[1]) + 0j
    direction = np.zeros_like(covariance)
    link.send(central, "setup.covariance", pack_hermitian(channel @ covariance @ adjoint(channel)))
    while (message := await link.listen(central))[0] != STOP.name:
        step, payload = message
        if step == "C1.1":
            link.begin_iteration()
            covariance = covariance + payload[-1] * direction
            received = unpack_hermitian(payload[:-1]) + np.eye(len(channel))
            without_us = received - channel @ covariance @ adjoint(channel)
            gains, modes = np.linalg.eigh(adjoint(channel) @ np.linalg.solve([without_us, received], channel))
            link.send(central, "C1.2", np.append(gains[0], gains[1, -1]))
        else:
            floor, depth = payload
            loads = np.maximum(depth - (1 / np.maximum(gains[0], 1e-300) - floor), 0)
            direction = from_modes(modes[0], loads) - covariance
            link.send(central, "C2.2", pack_hermitian(channel @ direction @ adjoint(channel)))
    link.send(central, "finish.solution", pack_hermitian(covariance))


async def base_station(link: Link, monitor: Monitor, budget: float, rule: StepRule, scale: float) -> Result:
    users = range(link.lead)
    signal = await link.total(users, "setup.covariance")
    step, slope = None, 0.0
    while True:
        link.begin_iteration()
        link.broadcast(users, "C1.1", np.append(signal, step or 0.0))
        replies = await link.gather(users, "C1.2")
        levels, basis = np.linalg.eigh(unpack_hermitian(signal))
        rate = float(np.log1p(levels).sum())
        # The rate is concave, so its tangent plane bounds the capacity.
        gap = budget * max(reply[-1] for reply in replies) - float((levels / (1 + levels)).sum())
        status = monitor.check(scale * rate, max(gap, 0) / abs(rate) if rate else 0.0, last_slope=scale * slope)
        if status is None and step == 0 and monitor.may_stall:
            status = "stalled"
        if status is not None:
            break
        link.broadcast(users, "C2.1", water_level(np.concatenate([reply[:-1] for reply in replies]), budget))
        change = await link.total(users, "C2.2")
        whitener = basis / np.sqrt(1 + levels)
        modes = np.linalg.eigvalsh(adjoint(whitener) @ unpack_hermitian(change) @ whitener)
        line = capacity_line(modes, step, monitor.updates)
        step, slope = await rule.choose(line), -line.slope
        signal += step * change
        monitor.count_update()
    link.broadcast(users, STOP.name)
    covariances = [unpack_hermitian(packed) for packed in await link.gather(users, "finish.solution")]
    powers = np.array([each.trace().real for each in covariances])
    uniform = len({len(each) for each in covariances}) == 1
    result = monitor.result(status, Q=np.array(covariances) if uniform else covariances, powers=powers)
    result.details["capacity_at_most"] = scale * (rate + max(gap, 0))
    return result


def run(channels: Any, settings: Settings, session: Session) -> Result | None:
    with session.world.together():
        matrices, limits = user_channels(channels), Limits(settings.tol, settings.max_iter)
        budget, scale = checks.number("power", settings.power, positive=True), unit_scale(settings.unit)
        noise = checks.one_each("noise", settings.noise, len(matrices), "users", positive=True)
        matrices = [matrix / np.sqrt(level) for matrix, level in zip(matrices, noise)]
        check_snr(budget * max(np.vdot(matrix, matrix).real for matrix in matrices))
        rule = step_rule(settings.step, settings.step_size, settings.step_decay, (1 / len(matrices), 0.01))
    antennas = np.array([matrix.shape[1] for matrix in matrices])

    async def program(link: Link) -> Result | None:
        if link.node != link.lead:
            await user(link, matrices[link.node], budget / antennas.sum())
            return None
        result = await base_station(link, session.monitor(link, limits, "relative duality gap"), budget, rule, scale)
        result.details["objective_unit"] = f"{settings.unit}/s/Hz"
        return result

    formula = (
        f"An update is 4K = {4 * len(matrices):,} messages and 4 rounds; M = {len(matrices[0])}, N = {brief(antennas)}"
    )
    parameters = {"users": len(matrices), "tx": len(matrices[0]), "rx": brief(antennas), "power": budget}
    parameters |= {"noise": brief(noise), "step": describe_rule(rule), "unit": settings.unit} | asdict(limits)
    protocol = Protocol(node_names("U", len(matrices)), STEPS, program, formula=formula)
    if (result := session.execute(protocol, "bc", "spca", parameters)) is not None:
        audit.overrule(result, _fault(matrices, budget, result, scale))
    return result


def _fault(matrices: list[np.ndarray], budget: float, result: Result, scale: float) -> str | None:
    fault = audit.covariance_fault(result.Q, [budget] * len(matrices))
    if fault := fault or audit.power_fault(result.powers.sum(keepdims=True), 0.0, budget):
        return fault
    levels = np.linalg.eigvalsh(sum(matrix @ Q @ adjoint(matrix) for matrix, Q in zip(matrices, result.Q)))
    return audit.rate_fault(np.array([result.objective / scale]), np.log1p(levels).sum(keepdims=True), levels[-1])
