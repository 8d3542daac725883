"""The coordinator of the sum-rate methods: it sets the step, reads the rates and stops at a stationary point."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits, Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.steps import Constant, Exact, Line, StepRule, Successive, describe_rule, step_rule
from distspca.errors import InputError
from distspca.mimo import audit
from distspca.mimo.ascent import Direction, line_search
from distspca.mimo.cells import INTERFERENCE, TRIAL, Request, System
from distspca.mimo.channels import InterferenceChannel, brief, unit_scale, user_weights
from distspca.mimo.flows import flow_protocol
from distspca.mimo.team import Team
from distspca.net.protocol import Step
from distspca.sumrate.antennas import AntennaCells
from distspca.sumrate.carriers import CarrierCells, CarrierChannel
from distspca.sumrate.cells import Method

METHODS = ("sjbr", "dc", "wmmse", "mdp", "gradient", "scale", "scale-one-step")
STOPS = {"stationary": "change or squared residual", "change": "change of the sum rate"}
_CARRIERS_ONLY, _WITH_STEP_RULE = ("dc", "scale", "scale-one-step"), ("sjbr", "dc", "gradient")
UPDATE = Request(
    "update",
    "update",
    Step("update.step", "iterate", "the step; for mdp and scale one number more", "K x 8"),
    Step("update.rates", "iterate", "each user's rate; for a line search the slope too", "K x 8m"),
    priced=True,
    summed=INTERFERENCE,
)
CHECK = Request(
    "check",
    "check",
    Step("check.order", "iterate", "the sum rate has settled, but a base station is in doubt", "0"),
    Step("check.residual", "iterate", "its term of the KKT residual", "K x 8"),
    priced=True,
)
_SCALE_INNER_UPDATES = 20


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`. The power is 3 dB above the noise, as in the paper."""

    method: str = "sjbr"
    flow: str = "cran"
    power: Any = 10**0.3
    noise: Any = 1.0
    weights: Any = 1.0
    mask: Any = None
    step: str | StepRule = "diminishing"
    step_size: float | None = None
    step_decay: float | None = None
    proximal: float | None = None
    unit: str = "nats"
    tol: float = 1e-8
    max_iter: int = 100_000
    stop: str = "stationary"


def run(channels: Any, gains: Any, settings: Settings, session: Session) -> Result | None:
    """One of `channels` and `gains` is None."""
    with session.world.together():
        name, limits = checks.choice("method", settings.method, METHODS), Limits(settings.tol, settings.max_iter)
        channel: Any
        if gains is not None:
            channel = CarrierChannel.of(gains, settings.power, settings.noise, settings.mask)
        elif name in _CARRIERS_ONLY or settings.mask is not None:
            raise InputError(
                f"{name if name in _CARRIERS_ONLY else 'a mask'} needs multi-carrier gains, not MIMO channels"
            )
        else:
            channel = InterferenceChannel.of(channels, settings.power, settings.noise)
        scale = unit_scale(settings.unit)
        weights = user_weights(settings.weights, channel.count)
        rule = _rule(settings, 1e-5 if gains is None else 1e-2)
        proximal = _proximal(settings, channel, weights)
        is_checked = checks.choice("stop", settings.stop, STOPS) == "stationary" and limits.tol > 0
        residual = 10 * limits.tol**0.5 if is_checked else None
        method = Method(name, scale * weights, scale * proximal, isinstance(rule, Successive), residual)

        async def coordinate(team: Team) -> Result:
            monitor = session.monitor(team.link, limits, STOPS[settings.stop])
            status = await _iterate(team, monitor, method, rule, float(weights.max()))
            solution = channel.solution(await team.finish()) | {"rates": scale * team.measures[:, 0]}
            result = monitor.result(status, "At high SNR the sum rate converges slowly.", **solution)
            result.details["objective_unit"] = f"{settings.unit}/s/Hz"
            return result

        protocol = flow_protocol(_system(channel, method), settings.flow, coordinate)
    parameters = channel.describe() | asdict(limits) | {"weights": brief(weights), "unit": settings.unit}
    parameters |= {"flow": settings.flow, "step": describe_rule(rule), "proximal": proximal, "stop": settings.stop}
    if (result := session.execute(protocol, "sumrate", name, parameters)) is not None:
        audit.overrule(result, channel.fault(result.Q if gains is None else result.p, result.rates / scale))
    return result


def _rule(settings: Settings, decay: float) -> StepRule:
    if settings.method not in _WITH_STEP_RULE:
        if (settings.step, settings.step_size, settings.step_decay) != (Settings.step, None, None):
            raise InputError(
                f"{settings.method} always takes the whole step; only {', '.join(_WITH_STEP_RULE)} have a rule"
            )
        return Constant(1.0)
    rule = step_rule(settings.step, settings.step_size, settings.step_decay, (0.5, decay))
    if isinstance(rule, Exact):
        raise InputError("the sum rate is not concave, so it has no exact line search; use the successive one")
    return rule


def _proximal(settings: Settings, channel: Any, weights: np.ndarray) -> float:
    has_carriers = isinstance(channel, CarrierChannel)
    if settings.method == "gradient":
        if settings.proximal is not None:
            return checks.number("proximal", settings.proximal, positive=True)
        # A rate's curvature at an even spread of the power, times the factor that is fastest on the paper's scenarios.
        share = channel.budgets.mean() / (channel.mask.shape[1] if has_carriers else channel.tx.mean())
        direct = np.einsum("kk...->k...", channel.gains if has_carriers else abs(channel.matrices) ** 2)
        gain = direct.mean() * (1 if has_carriers else channel.rx.mean())
        return float(weights.mean() * (gain / (1 + gain * share)) ** 2) * (10 if has_carriers else 0.5) or 1.0
    if settings.proximal and not (has_carriers and settings.method in ("sjbr", "dc")):
        raise InputError("a proximal weight applies to gradient, and to sjbr and dc on multi-carrier gains")
    return checks.number("proximal", settings.proximal or 0.0)


def _system(channel: Any, method: Method) -> System:
    kind = CarrierCells if isinstance(channel, CarrierChannel) else AntennaCells
    extra = "S" if method.name == "dc" else "0"
    return System(
        channel.rows(),
        lambda own, rows: kind(own, rows, channel, method),
        [UPDATE, *[TRIAL] * method.reports_slope, *[CHECK] * (method.residual is not None)],
        channel.masks(),
        f"{channel.legend()}, c = {extra}, m = 1",
    )


async def _iterate(team: Team, monitor: Monitor, method: Method, rule: StepRule, top_weight: float) -> Status:
    """The paper's test, on the change, comes first. Only then is the KKT residual asked for, if a cell is in doubt.

    An iteration of mdp is one user's update, so its change is taken over a whole round of users.
    """

    def value(measures: np.ndarray) -> float:
        return float(method.weights @ measures[:, 0])

    async def update(order: list[float], turn: int | None = None) -> np.ndarray:
        reply = await team.ask(UPDATE, order, turn)
        if method.name != "scale" or inner == 0:  # between renewals scale's prices are not the true ones
            heard = slice(None) if turn is None else turn
            doubts[heard] = np.signbit(reply[heard, 0])
        return np.column_stack([abs(reply[:, 0]), reply[:, 1:]])

    # The paper's absolute change suits weights of about 1. Others set a unit of their own.
    unit = 1.0 if 0.1 <= top_weight <= 100 else top_weight
    doubts = np.ones(len(team.stations), bool)
    step: float | None = None
    values, change, inner, is_stuck = [value(team.measures)], np.inf, 0, False
    while True:
        sent = team.link.iteration
        if must_check := method.residual is not None and monitor.passes(change) and doubts.any():
            team.begin_iteration()
            residual = float((await team.ask(CHECK)).sum())
            change = max(audit.as_change(residual / max(values[-1], 1e-100)), change)
        monitor.record(values[-1], change, sent=sent)
        if status := monitor.verdict(change):
            return status
        if not must_check:
            team.begin_iteration()
        elif is_stuck:
            return "stalled"
        turn = monitor.updates % len(team.stations) if method.name == "mdp" else None
        if method.reports_slope:
            reply = await update([1.0])
            slope = float(reply[:, 1].sum())
            is_stuck = not await line_search(team, value, Direction(slope, slope), reply[:, :1])
        else:
            step = await rule.choose(Line(-1.0, previous=step, updates=monitor.updates))
            extra = [turn] if turn is not None else [inner == 0] if method.name == "scale" else []
            team.measures = await update([step, *extra], turn)
        monitor.count_update()
        values.append(value(team.measures))
        span, inner = len(team.stations) if turn is not None else 1, inner + 1
        if method.name == "scale":  # its bound is renewed, and judged, once it has been maximised
            if inner < _SCALE_INNER_UPDATES and abs(values[-1] - values[-2]) > 1e-2 * abs(
                values[-1] - values[-1 - inner]
            ):
                continue
            span, inner = inner, 0
        if len(values) > span:
            change = abs(values[-1] - values[-1 - span])
            if method.residual is not None:  # at low SNR the whole sum rate can be below tol
                change /= min(unit, 100 * values[-1]) or unit
