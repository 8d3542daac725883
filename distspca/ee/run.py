"""Puts an energy-efficiency model, an algorithm and a flow together, and runs them."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits, Monitor
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.ee import prices, slbm
from distspca.ee.cells import EfficiencyCells
from distspca.ee.coordinator import Efficiency
from distspca.ee.decomposition import PRICE_COPIES, Decomposition, DecompositionCells
from distspca.ee.feasibility import RAISE_RATES, Feasibility
from distspca.ee.model import Model
from distspca.errors import InputError
from distspca.mimo import ascent, audit
from distspca.mimo.cells import SEARCH, TRIAL, System
from distspca.mimo.channels import InterferenceChannel
from distspca.mimo.flows import FLOWS, flow_protocol
from distspca.mimo.team import Team
from distspca.net.link import Link, keep
from distspca.net.protocol import Protocol

METHODS = ("spca", "one-round", "slbm")
_QOS_METHODS: dict[str, type[Efficiency]] = {"prices": prices.RatePrices, "dual": Decomposition}


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve`, with the paper's values."""

    objective: str = "gee"
    flow: str = "cran"
    method: str = "spca"
    power: Any = 80.0
    noise: Any = 1.0
    circuit_power: Any = 16.0
    rho: Any = 2.6
    rate_cost: Any = 0.0
    weights: Any = 1.0
    min_rate: Any = 0.0
    qos_method: str = "prices"
    unit: str = "nats"
    tol: float = 1e-9
    max_iter: int = 10_000
    Q0: Any = None


def run(channels: Any, settings: Settings, session: Session) -> Result | None:
    with session.world.together():
        channel = InterferenceChannel.of(channels, settings.power, settings.noise)
        names = ("objective", "circuit_power", "rho", "rate_cost", "weights", "min_rate", "unit")
        model = Model.of(channel, **{name: getattr(settings, name) for name in names})
        limits, start = Limits(settings.tol, settings.max_iter), channel.start(settings.Q0)
        checks.choice("flow", settings.flow, FLOWS)
        checks.choice("qos_method", settings.qos_method, _QOS_METHODS)
        build = _slbm if checks.choice("method", settings.method, METHODS) == "slbm" else _approximation
        protocol = build(model, settings, start, limits, session)
    parameters = model.describe() | asdict(limits) | {"flow": settings.flow, "qos_method": settings.qos_method}
    if (result := session.execute(protocol, "ee", settings.method, parameters)) is not None:
        floors = 0.0 if result.status in ("infeasible", "interrupted") else model.floors
        audit.overrule(result, channel.fault(result.Q, result.rates / model.scale, floors))
    return result


def _approximation(model: Model, settings: Settings, start: np.ndarray, limits: Limits, session: Session) -> Protocol:
    has_floors = bool(model.floors.any())
    algorithm = _QOS_METHODS[settings.qos_method] if has_floors else Efficiency
    most_rounds = 1 if settings.method == "one-round" else ascent.DINKELBACH_ROUNDS

    async def coordinate(team: Team) -> Result:
        monitor = session.monitor(team.link, limits, prices.CERTIFICATE if has_floors else ascent.CERTIFICATE)
        first_phase = Feasibility(team, model.floors, has_beams=model.channel.tx.max() > 1)
        main_phase = algorithm(team, monitor, model, most_rounds)
        keep(team.link, monitor, first_phase, main_phase, *team.holders)
        if status := await first_phase.run(monitor):
            monitor.record(model.value(team.measures), np.inf, **main_phase.columns())
        else:
            status = await main_phase.run()
        result = _result(model, monitor, status, team.measures, await team.finish())
        if has_floors:
            result.details["feasibility_iterations"] = first_phase.updates
        return result

    return flow_protocol(_system(model, algorithm, start, most_rounds), settings.flow, coordinate)


def _system(model: Model, algorithm: type[Efficiency], start: np.ndarray, most_rounds: int) -> System:
    channel, masks = model.channel, model.channel.masks()
    at_user, kind = masks["interference"], EfficiencyCells
    factors = np.ones((channel.count, int(bool(model.rate_cost) or not model.is_global)), bool)
    masks["prices"] = np.hstack([at_user, factors])
    if algorithm is Decomposition:
        kind, masks["prices"] = DecompositionCells, np.hstack([at_user, factors, at_user])
        masks[PRICE_COPIES.reply.name] = np.hstack([np.ones((channel.count, channel.count + 2), bool), at_user])
    return System(
        channel.rows(),
        lambda own, rows: kind(own, rows, model, start, most_rounds),
        [*[RAISE_RATES] * bool(model.floors.any()), *algorithm.requests(model), SEARCH, TRIAL],
        masks,
        f"{channel.legend()}, c = {masks['prices'].shape[1] - at_user.shape[1]}, m = 2",
    )


def _slbm(model: Model, settings: Settings, start: np.ndarray, limits: Limits, session: Session) -> Protocol:
    if not model.is_global or model.rate_cost or model.floors.any() or settings.flow != "cran":
        raise InputError("slbm solves GEE in one place only: no see, rate cost, minimum rate or other flow")
    if session.open_checkpoints is not None:
        raise InputError("slbm cannot be checkpointed")
    slbm.require_cvxpy()

    async def program(link: Link) -> Result:
        monitor = session.monitor(link, limits, slbm.CERTIFICATE)
        cells = EfficiencyCells(np.arange(model.channel.count), model.channel.rows(), model, start, 1)
        status, measures = slbm.maximise(cells, monitor)
        return _result(model, monitor, status, measures, cells.point)

    return Protocol(["central"], [], program)


def _result(model: Model, monitor: Monitor, status: Status, measures: np.ndarray, points: np.ndarray) -> Result:
    rates, drawn = measures[:, 0] * model.scale, measures[:, 1]
    solution = model.channel.solution(points) | {"rates": rates, "drawn": drawn, "efficiencies": rates / drawn}
    result = monitor.result(status, "Strong interference converges slowly; allow more iterations.", **solution)
    result.details["objective_unit"] = f"{model.unit}/J/Hz"
    if status == "infeasible":
        short = np.flatnonzero(measures[:, 0] < model.floors)
        result.details["users_short"] = (short + 1).tolist()
        shortfalls = [f"user {k + 1} has {rates[k]:.4g} of {model.floors[k] * model.scale:.4g}" for k in short]
        result.message = (
            f"No feasible point was found: {', '.join(shortfalls)} {model.unit}/s/Hz (users count from 1). "
            "Lower the minimum rates, or raise the power."
        )
    return result
