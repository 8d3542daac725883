"""Puts an energy-efficiency model, an algorithm and a flow together, and runs them."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from distspca.core.monitor import Limits, Monitor
from distspca.core.options import check_choices
from distspca.core.refusals import refuse
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.steps import Constant
from distspca.ee import decomposition, dual, feasibility, gee, prices, rules, see, slbm
from distspca.ee.damping import DampedIterate
from distspca.ee.maths import EfficiencyCells, EfficiencyPrices, sends_factor
from distspca.ee.model import Model
from distspca.ee.options import Options
from distspca.ee.refusals import REFUSALS, Request
from distspca.ee.rules import EfficiencyRule
from distspca.mimo import reporting, unpriced
from distspca.mimo.backhaul.flows import flow_protocol
from distspca.mimo.backhaul.limited.settings import LinkLimits
from distspca.mimo.backhaul.messages import Measures
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations, System
from distspca.mimo.backhaul.upload import CodedUpload
from distspca.mimo.keywords import Matrices, check_backhaul, coded_upload
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import Batch
from distspca.mimo.model.channels import InterferenceChannel
from distspca.mimo.model.footprint import check_cells
from distspca.mimo.rules import Rule
from distspca.mimo.search import dinkelbach, line_search, restarts, starts
from distspca.mimo.search.momentum import iterate_at
from distspca.mimo.search.stepping import Stepper
from distspca.net.graph import alone
from distspca.net.runtime.protocol import Protocol
from distspca.net.state import Saved, Stateful
from distspca.protocol import Message, Node


class _Algorithm(NamedTuple):
    """One of the paper's algorithms. `base_station` is also given the user's rule for its batch, if there is one."""

    base_station: Callable[[Backhaul, EfficiencyCells, Iterate, EfficiencyRule | None], Awaitable[None]]
    coordinator: Callable[[Stations, Model, Monitor, Stepper], Awaitable[Status]]
    messages: Sequence[type[Message]]
    certificate: str
    states: Mapping[str, Stateful] = {}  # what else its coordinator remembers


def run(channels: Matrices, options: Options, session: Session) -> Result | None:
    """Solve one realisation of the channels, on every rank, and return the result on the leading one."""
    with session.world.together():
        check_choices(options)
        channel = InterferenceChannel.of(channels, options.power, options.noise, options.serving)
    check_cells(session.world, options.flow, channel.cells.stations, *channel.shape)
    with session.world.together():
        model, rule = Model.of(channel, options), Rule.of(options.method)
        limits, has_checkpoint = Limits(options.tol, options.max_iter), session.open_checkpoints is not None
        request = Request(options=options, rule=rule, has_checkpoint=has_checkpoint)
        refuse(REFUSALS, replace(request, is_one_to_one=channel.is_one_to_one))
        true, outgoing = model, channel.outgoing()
        if upload := coded_upload(options, channel.cells.users, channel.padding):
            model = replace(true, channel=channel.with_outgoing(upload.decoded(outgoing)))  # as the central unit has it
        start = starts.first_start(model.channel, options.Q0, model.weights)
        if options.method == "slbm":
            protocol = _slbm(model, start, limits, session)
        else:
            protocol = _approximation(model, outgoing, upload, options, rule, start, limits, session)
        shared = reporting.shared_parameters(options) | (rule.parameters() if rule else {})
    parameters = model.describe() | asdict(limits) | shared | {"qos_method": options.qos_method}
    name = rule.name if rule else str(options.method)
    if (result := session.execute(protocol, "ee", name, parameters)) is not None:
        floors = 0.0 if result.status in ("infeasible", "interrupted") else model.floors
        rates = result.solution["rates"] / model.scale
        audit.overrule(result, model.channel.fault(result.solution["Q"], rates, floors))
        if upload:
            _measure_on_true_channels(result, true, upload.bits)
        reporting.complete(result, options, "J", channel.carriers, channel.notes)
    return result


def _choose_algorithm(model: Model, options: Options, rule: Rule | None, warm: dual.WarmStart) -> _Algorithm:
    """Return the algorithm for this objective, these floors and this method."""
    if rule is not None and not rule.uses_prices:
        return _without_prices()
    if model.floors.any():
        return _with_floors(options.qos_method, warm)
    most_rounds = 1 if options.method in ("one-round", "accelerated") else dinkelbach.MOST_ROUNDS
    has_rule = rule is not None
    certificate = rules.CERTIFICATE if has_rule else line_search.CERTIFICATE
    if model.is_global:
        coordinator = partial(gee.coordinator, most_rounds=most_rounds, has_rule=has_rule)
        return _Algorithm(gee.base_station, coordinator, [*gee.MESSAGES, *line_search.MESSAGES], certificate)
    base_station = partial(see.base_station, most_rounds=most_rounds)
    coordinator = partial(see.coordinator, has_rule=has_rule)
    return _Algorithm(base_station, coordinator, [*see.MESSAGES, *line_search.MESSAGES], certificate)


def _with_floors(qos_method: str, warm: dual.WarmStart) -> _Algorithm:
    """Return Algorithm 3 or 4, by the paper's decomposition or by prices on the rates."""
    base_station, coordinator = prices.base_station, prices.coordinator
    own: Sequence[type[Message]] = prices.MESSAGES
    if qos_method == "dual":
        base_station, coordinator, own = decomposition.base_station, decomposition.coordinator, decomposition.MESSAGES
    return _Algorithm(
        lambda backhaul, cells, iterate, _: base_station(backhaul, cells, iterate),
        partial(coordinator, warm=warm),
        [*feasibility.MESSAGES, *own, *line_search.MESSAGES],
        dual.CERTIFICATE,
    )


def _without_prices() -> _Algorithm:
    """Return the protocol of a rule that uses no prices, with whole steps."""
    memory = unpriced.Memory()

    async def base_station(
        backhaul: Backhaul, cells: EfficiencyCells, iterate: Iterate, rule: EfficiencyRule | None
    ) -> None:
        assert rule is not None
        await unpriced.base_station(backhaul, cells, iterate, rule.respond_without_prices)

    async def coordinator(stations: Stations, model: Model, monitor: Monitor, stepper: Stepper) -> Status:
        whole_steps, columns = Constant(1.0), model.history_columns
        return await unpriced.coordinator(stations, monitor, stepper, whole_steps, memory, model.objective, columns)

    return _Algorithm(base_station, coordinator, unpriced.MESSAGES, unpriced.CERTIFICATE, {"memory": memory})


def _approximation(
    model: Model,
    outgoing: np.ndarray,
    upload: CodedUpload | None,
    options: Options,
    rule: Rule | None,
    start: np.ndarray,
    limits: Limits,
    session: Session,
) -> Protocol[Result | None]:
    """Return the protocol of Algorithms 1 to 4. With minimum rates, a first phase looks for a feasible point.

    `outgoing` are the true channels, which the base stations hold. With an `upload`, `model` has the decoded ones.
    """
    channel, padding = model.channel, model.channel.padding()
    has_floors = bool(model.floors.any())
    has_whitener = has_floors and options.qos_method == "dual"
    warm = dual.WarmStart(np.zeros(np.count_nonzero(model.floors)), np.zeros(padding.users.is_real.sum()))
    algorithm = _choose_algorithm(model, options, rule, warm)
    is_accelerated = options.method == "accelerated"
    uses_prices, uneven = rule is None or rule.uses_prices, model.uneven_starts(start)
    if not uses_prices:
        uneven = unpriced.NoFurtherStarts(**vars(uneven))

    async def base_station(backhaul: Backhaul, batch: Batch, links: np.ndarray) -> np.ndarray:
        cells = EfficiencyCells(batch, links, model, has_whitener, damps_cost=is_accelerated and bool(model.rate_cost))
        iterate = iterate_at(start[batch.users], cells, is_accelerated)
        if cells.damps_cost and has_floors:
            iterate = DampedIterate(iterate.point, iterate.interference, cells=cells)
        own_rule = None if rule is None else EfficiencyRule(rule, cells, links)

        async def from_one_start() -> None:
            if has_floors:
                with backhaul.estimates.kept_exact():
                    await feasibility.base_station(backhaul, cells, iterate)
            await algorithm.base_station(backhaul, cells, iterate, own_rule)

        def start_of(number: int, best: np.ndarray) -> np.ndarray:
            if number < 0:
                return uneven.start(number, batch, best)
            return np.asarray(starts.random_start(channel, options.seed, number)[batch.users])

        return await restarts.base_station(backhaul, cells, iterate, start_of, from_one_start)

    async def coordinator(stations: Stations) -> Result:
        monitor = session.monitor(stations.node, limits, algorithm.certificate)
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
            **algorithm.states,
        }
        multi_start = restarts.MultiStart(options.starts, uneven)
        status = await restarts.coordinator(stations, monitor, multi_start, states, from_one_start)
        advice = _advice(status, is_accelerated, rule)
        result = _result(model, advice, monitor, status, stations.measures, await stations.finish())
        if has_floors:
            result.details["feasibility_iterations"] = first_phase.updates
        multi_start.report(result)
        return result

    messages: list[type[Message]] = [EfficiencyPrices] if uses_prices else []
    messages += algorithm.messages
    if options.starts != 1 or uneven:
        messages.append(restarts.Restart)
    optional = {
        "has_powers": True,
        "has_factor": sends_factor(model),
        "has_whitener": has_whitener,
        "has_momentum": is_accelerated,
        "has_ratio": model.is_global,
    }
    beside_a_price = sends_factor(model) + has_whitener * padding.users.is_real.shape[1]
    legend = f"{channel.legend()}, c = {beside_a_price}, m = 2"
    link_limits = _link_limits(model, options)
    system = System(channel.cells, outgoing, padding, base_station, messages, optional, legend, link_limits, upload)
    return flow_protocol(system, options.flow, coordinator)


def _link_limits(model: Model, options: Options) -> LinkLimits | None:
    """Return the limits of the backhaul, or None if it is perfect."""
    if (link_limits := check_backhaul(options)) is None:
        return None
    channel, has_floors = model.channel, bool(model.floors.any())
    return LinkLimits(
        **asdict(link_limits), carriers=channel.carriers, strengths=channel.link_strengths, has_floors=has_floors
    )


def _slbm(model: Model, start: np.ndarray, limits: Limits, session: Session) -> Protocol[Result | None]:
    """Return the paper's baseline as a protocol of one node, which sends nothing."""
    slbm.require_cvxpy()

    async def program(node: Node) -> Result:
        monitor = session.monitor(node, limits, slbm.CERTIFICATE)
        cells = EfficiencyCells(model.channel.cells.whole(), model.channel.outgoing(), model)
        multi_start = restarts.MultiStart(1, model.uneven_starts(start))
        end = restarts.in_one_place(monitor, multi_start, cells.batch, start, partial(slbm.maximise, cells, monitor))
        multi_start.report(result := _result(model, _advice(end[0]), monitor, *end))
        return result

    return Protocol(alone(), [], program)


def _advice(status: Status, is_accelerated: bool = False, rule: Rule | None = None) -> str:
    """Return what to tell the user if a run with this status has missed its tolerance."""
    if rule is not None and not rule.uses_prices:
        return unpriced.ADVICE
    if rule is not None and status == "stalled":
        return "The rule's response does not ascend. A rule that is marked without_prices takes whole steps instead."
    if status == "stalled":
        return "Rounding hides what is left to gain; allow a larger tol."
    remedy = "allow more iterations" if is_accelerated else "allow more iterations, or use method accelerated"
    return f"Strong interference converges slowly; {remedy}."


def _result(
    model: Model, advice: str, monitor: Monitor, status: Status, measures: Measures, points: np.ndarray
) -> Result:
    """Return the result at these measures and packed covariances, (K, V)."""
    result = monitor.result(status, advice, **model.channel.solution(points), **_rates_and_powers(model, measures))
    if status == "infeasible":
        shortfalls = _record_shortfalls(result, model, measures.rates < model.floors)
        result.message = f"No feasible point was found: {shortfalls}. Lower the minimum rates, or raise the power."
    return result


def _rates_and_powers(model: Model, measures: Measures) -> Saved:
    """Return the entries of a solution that follow from its measures."""
    channel, rates = model.channel, measures.rates * model.scale
    drawn = channel.by_site(measures.powers) + model.idle_powers
    return {"rates": rates, "drawn": drawn, "efficiencies": channel.by_site(rates) / drawn}


def _record_shortfalls(result: Result, model: Model, is_short: np.ndarray) -> str:
    """Record in a result which users fall short of their floors, and return by how much, in words."""
    rates, short = result.solution["rates"], np.flatnonzero(is_short)
    result.details["users_short"] = (short + 1).tolist()
    shortfalls = [
        f"user {k + 1} has {rates[k]:.{_digits(rates[k], floor)}g} of {floor:.4g}"
        for k, floor in zip(short, model.floors[short] * model.scale)
    ]
    return f"{', '.join(shortfalls)} {model.unit}/s{reporting.per_hertz(model.channel.carriers)} (users count from 1)"


def _digits(rate: float, floor: float) -> int:
    """Return how many digits of a rate to print, so that it does not look equal to its floor."""
    return 8 if f"{rate:.4g}" == f"{floor:.4g}" else 4


def _measure_on_true_channels(result: Result, true: Model, bits: int) -> None:
    """Put in the result of a coded upload what its point gives on the true channels.

    A missed floor makes it infeasible. Like the audit this is no part of the protocol: the central unit never knows.
    """
    measures = true.measures_of(result.solution["Q"])
    result.solution |= _rates_and_powers(true, measures)
    is_short = audit.is_short(measures.rates, true.floors)
    if result.status == "infeasible":
        shortfalls = _record_shortfalls(result, true, is_short)
        where = f": {shortfalls}" if is_short.any() else " for the decoded channels"
        result.message = f"No feasible point was found{where}. Lower the minimum rates, or raise the power or the bits."
    elif is_short.any() and result.status != "interrupted":
        result.status = "infeasible"
        result.message = (
            "The minimum rates hold on the decoded channels, but not on the true ones: "
            f"{_record_shortfalls(result, true, is_short)}. Ask for a margin above the rates that you need."
        )
    reporting.replace_by_true(result, bits, true.objective(measures), **true.history_columns(measures))
