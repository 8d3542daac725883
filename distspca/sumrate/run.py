"""The coordinator of the sum-rate methods: it sets the step, reads the rates and stops when their sum settles."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits, Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.steps import Constant, Exact, Line, StepRule, Successive, describe_rule, step_rule
from distspca.errors import InputError
from distspca.mimo.ascent import Direction, line_search
from distspca.mimo.cells import INTERFERENCE, TRIAL, Request, System
from distspca.mimo.channels import InterferenceChannel, brief, unit_scale
from distspca.mimo.flows import flow_protocol
from distspca.mimo.team import Team
from distspca.net.protocol import Step
from distspca.sumrate.antennas import AntennaCells
from distspca.sumrate.carriers import CarrierCells, CarrierChannel
from distspca.sumrate.cells import Method

METHODS = ("sjbr", "dc", "wmmse", "mdp", "gradient", "scale", "scale-one-step")
_CARRIERS_ONLY, _WITH_STEP_RULE = ("dc", "scale", "scale-one-step"), ("sjbr", "dc", "gradient")
UPDATE = Request(
    "update",
    "update",
    Step("update.step", "iterate", "the step; for mdp and scale one number more", "K x 8"),
    Step("update.rates", "iterate", "each user's rate; for a line search the slope too", "K x 8m"),
    priced=True,
    summed=INTERFERENCE,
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
        weights = checks.one_each("weights", settings.weights, channel.count, "users", positive=True)
        rule = _rule(settings, 1e-5 if gains is None else 1e-2)
        proximal = _proximal(settings, channel, weights)
        method = Method(name, scale * weights, scale * proximal, isinstance(rule, Successive))

        async def coordinate(team: Team) -> Result:
            monitor = session.monitor(team.link, limits, "change of the sum rate")
            status = await _iterate(team, monitor, method, rule)
            solution = channel.solution(await team.finish()) | {"rates": scale * team.measures[:, 0]}
            result = monitor.result(status, "At high SNR the sum rate converges slowly.", **solution)
            result.details["objective_unit"] = f"{settings.unit}/s/Hz"
            return result

        protocol = flow_protocol(_system(channel, method), settings.flow, coordinate)
    parameters = channel.describe() | asdict(limits) | {"weights": brief(weights), "unit": settings.unit}
    parameters |= {"flow": settings.flow, "step": describe_rule(rule), "proximal": proximal}
    return session.execute(protocol, "sumrate", name, parameters)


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
        [UPDATE, *[TRIAL] * method.reports_slope],
        channel.masks(),
        f"{channel.legend()}, c = {extra}, m = 1",
    )


async def _iterate(team: Team, monitor: Monitor, method: Method, rule: StepRule) -> Status:
    """An iteration of mdp is one user's update, so its change is taken over a whole round of users."""

    def value(measures: np.ndarray) -> float:
        return float(method.weights @ measures[:, 0])

    step: float | None = None
    values, change, inner = [value(team.measures)], np.inf, 0
    while True:
        monitor.record(values[-1], change, sent=team.link.iteration)
        if status := monitor.verdict(change):
            return status
        team.begin_iteration()
        turn = monitor.updates % len(team.stations) if method.name == "mdp" else None
        if method.reports_slope:
            reply = await team.ask(UPDATE, [1.0])
            slope = float(reply[:, 1].sum())
            await line_search(team, value, Direction(slope, slope), reply[:, :1])
        else:
            step = await rule.choose(Line(-1.0, previous=step, updates=monitor.updates))
            extra = [turn] if turn is not None else [inner == 0] if method.name == "scale" else []
            team.measures = await team.ask(UPDATE, [step, *extra], turn)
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
