"""Puts an energy-efficiency model, an algorithm and a flow together, and runs them."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np

from distspca.core.monitor import Limits, Monitor
from distspca.core.options import check_choices
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.ee import decomposition, dual, feasibility, gee, prices, see, slbm
from distspca.ee.damping import DampedIterate
from distspca.ee.maths import EfficiencyCells, EfficiencyPrices, sends_factor
from distspca.ee.model import Model
from distspca.ee.options import Options
from distspca.errors import InputError
from distspca.mimo import reporting
from distspca.mimo.backhaul.flows import flow_protocol
from distspca.mimo.backhaul.limited.settings import LinkLimits
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations, System
from distspca.mimo.keywords import Matrices, check_backhaul
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import Batch
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.model.footprint import check_cells
from distspca.mimo.search import dinkelbach, line_search, restarts, starts
from distspca.mimo.search.momentum import iterate_at
from distspca.mimo.search.stepping import Stepper
from distspca.net.graph import alone
from distspca.net.runtime.protocol import Protocol
from distspca.protocol import Message, Node


class _Algorithm(NamedTuple):
    base_station: Callable[[Backhaul, EfficiencyCells, Iterate], Awaitable[None]]
    coordinator: Callable[[Stations, Model, Monitor, Stepper], Awaitable[Status]]
    messages: Sequence[type[Message]]


def run(channels: Matrices, options: Options, session: Session) -> Result | None:
    """On every rank. Returns the result on the leading one."""
    with session.world.together():
        check_choices(options)
        channel = InterferenceChannel.of(channels, options.power, options.noise, options.serving)
    check_cells(session.world, options.flow, channel.cells.stations, *channel.shape)
    with session.world.together():
        model = Model.of(channel, options)
        limits = Limits(options.tol, options.max_iter)
        build = _slbm if options.method == "slbm" else _approximation
        protocol = build(model, options, starts.first_start(channel, options.Q0, model.weights), limits, session)
        shared = reporting.shared_parameters(options)
    parameters = model.describe() | asdict(limits) | shared | {"qos_method": options.qos_method}
    if (result := session.execute(protocol, "ee", options.method, parameters)) is not None:
        floors = 0.0 if result.status in ("infeasible", "interrupted") else model.floors
        audit.overrule(result, channel.fault(result.solution["Q"], result.solution["rates"] / model.scale, floors))
        reporting.complete(result, options, "J", channel.carriers, channel.notes)
    return result


def _choose_algorithm(model: Model, options: Options, warm: dual.WarmStart) -> _Algorithm:
    most_rounds = 1 if options.method in ("one-round", "accelerated") else dinkelbach.MOST_ROUNDS
    if model.floors.any() and options.qos_method == "dual":
        return _Algorithm(
            decomposition.base_station, partial(decomposition.coordinator, warm=warm), decomposition.MESSAGES
        )
    if model.floors.any():
        return _Algorithm(prices.base_station, partial(prices.coordinator, warm=warm), prices.MESSAGES)
    if model.is_global:
        return _Algorithm(gee.base_station, partial(gee.coordinator, most_rounds=most_rounds), gee.MESSAGES)
    return _Algorithm(partial(see.base_station, most_rounds=most_rounds), see.coordinator, see.MESSAGES)


def _approximation(
    model: Model, options: Options, start: np.ndarray, limits: Limits, session: Session
) -> Protocol[Result | None]:
    """Algorithms 1 to 4. With minimum rates, a first phase looks for a feasible point."""
    channel, padding = model.channel, model.channel.padding()
    has_floors = bool(model.floors.any())
    has_whitener = has_floors and options.qos_method == "dual"
    warm = dual.WarmStart(np.zeros(np.count_nonzero(model.floors)), np.zeros(padding.users.is_real.sum()))
    algorithm = _choose_algorithm(model, options, warm)
    is_accelerated = options.method == "accelerated"
    uneven = model.uneven_starts(start)

    async def base_station(backhaul: Backhaul, batch: Batch, outgoing: np.ndarray) -> np.ndarray:
        cells = EfficiencyCells(
            batch, outgoing, model, has_whitener, damps_cost=is_accelerated and bool(model.rate_cost)
        )
        iterate = iterate_at(start[batch.users], cells, is_accelerated)
        if cells.damps_cost and has_floors:
            iterate = DampedIterate(iterate.point, iterate.interference, cells=cells)

        async def from_one_start() -> None:
            if has_floors:
                with backhaul.estimates.kept_exact():
                    await feasibility.base_station(backhaul, cells, iterate)
            await algorithm.base_station(backhaul, cells, iterate)

        def start_of(number: int, best: np.ndarray) -> np.ndarray:
            if number < 0:
                return uneven.start(number, batch, best)
            return np.asarray(starts.random_start(channel, options.seed, number)[batch.users])

        return await restarts.base_station(backhaul, cells, iterate, start_of, from_one_start)

    async def coordinator(stations: Stations) -> Result:
        certificate = dual.CERTIFICATE if has_floors else line_search.CERTIFICATE
        monitor = session.monitor(stations.node, limits, certificate)
        first_phase = feasibility.Phase()
        stepper = Stepper(stations, model.objective_if_feasible if has_floors else model.objective, is_accelerated)

        async def from_one_start() -> Status:
            if status := await feasibility.coordinator(stations, model, monitor, first_phase):
                monitor.record(model.objective(stations.measures), np.inf, **model.history_columns(stations.measures))
                return status
            return await stepper.confirmed(partial(algorithm.coordinator, stations, model, monitor, stepper))

        states = {
            "feasibility": first_phase,
            "dual": warm,
            "momentum": stepper.momentum,
            "watch": stepper.since_refresh,
        }
        multi_start = restarts.MultiStart(options.starts, uneven)
        status = await restarts.coordinator(stations, monitor, multi_start, states, from_one_start)
        result = _result(model, options.method, monitor, status, stations.measures, await stations.finish())
        if has_floors:
            result.details["feasibility_iterations"] = first_phase.updates
        multi_start.report(result)
        return result

    first_messages = feasibility.MESSAGES if has_floors else ()
    messages = [EfficiencyPrices, *first_messages, *algorithm.messages, *line_search.MESSAGES]
    messages += [restarts.Restart] * (options.starts != 1 or bool(uneven))
    optional = {
        "has_powers": True,
        "has_factor": sends_factor(model),
        "has_whitener": has_whitener,
        "has_momentum": is_accelerated,
    }
    beside_a_price = sends_factor(model) + has_whitener * padding.users.is_real.shape[1]
    legend = f"{channel.legend()}, c = {beside_a_price}, m = 2"
    link_limits = _link_limits(model, options)
    system = System(channel.cells, channel.outgoing(), padding, base_station, messages, optional, legend, link_limits)
    return flow_protocol(system, options.flow, coordinator)


def _link_limits(model: Model, options: Options) -> LinkLimits | None:
    if (link_limits := check_backhaul(options)) is None:
        return None
    channel, has_floors = model.channel, bool(model.floors.any())
    if has_floors and options.qos_method == "dual":
        raise InputError(f"qos_method dual needs exact exchanges, and does not go with {link_limits.asked}; use prices")
    return LinkLimits(
        **asdict(link_limits), carriers=channel.carriers, strengths=channel.link_strengths, has_floors=has_floors
    )


def _slbm(
    model: Model, options: Options, start: np.ndarray, limits: Limits, session: Session
) -> Protocol[Result | None]:
    if not model.is_global or model.rate_cost or model.floors.any() or options.flow != "cran":
        raise InputError("slbm solves GEE in one place only: no see, rate cost, minimum rate or other flow")
    if not model.channel.is_one_to_one or options.starts != 1 or check_backhaul(options):
        raise InputError("slbm is for one start, one carrier, and user k alone at base station k")
    if session.open_checkpoints is not None:
        raise InputError("slbm cannot be checkpointed")
    slbm.require_cvxpy()

    async def program(node: Node) -> Result:
        monitor = session.monitor(node, limits, slbm.CERTIFICATE)
        cells = EfficiencyCells(model.channel.cells.whole(), model.channel.outgoing(), model)
        multi_start = restarts.MultiStart(1, model.uneven_starts(start))
        end = restarts.in_one_place(monitor, multi_start, cells.batch, start, partial(slbm.maximise, cells, monitor))
        multi_start.report(result := _result(model, options.method, monitor, *end))
        return result

    return Protocol(alone(), [], program)


def _result(
    model: Model, method: str, monitor: Monitor, status: Status, measures: Measures, points: np.ndarray
) -> Result:
    channel, rates = model.channel, measures.rates * model.scale
    drawn = channel.by_site(measures.powers) + model.idle_powers
    solution = channel.solution(points) | {
        "rates": rates,
        "drawn": drawn,
        "efficiencies": channel.by_site(rates) / drawn,
    }
    advice = "Strong interference converges slowly; allow more iterations"
    advice += "." if method == "accelerated" else ", or use method accelerated."
    if status == "stalled":
        advice = "Rounding hides what is left to gain; allow a larger tol."
    result = monitor.result(status, advice, **solution)
    if status == "infeasible":
        short = np.flatnonzero(measures.rates < model.floors)
        result.details["users_short"] = (short + 1).tolist()
        shortfalls = [f"user {k + 1} has {rates[k]:.4g} of {model.floors[k] * model.scale:.4g}" for k in short]
        unit = f"{model.unit}/s{reporting.per_hertz(channel.carriers)}"
        result.message = (
            f"No feasible point was found: {', '.join(shortfalls)} {unit} (users count from 1). "
            "Lower the minimum rates, or raise the power."
        )
    return result
