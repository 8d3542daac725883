"""Puts a channel, a sum-rate method and a flow together, and runs them."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits
from distspca.core.options import check_choices
from distspca.core.refusals import refuse
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.steps import Constant, StepRule, Successive, describe_rule, step_rule
from distspca.mimo import reporting, unpriced
from distspca.mimo.backhaul.flows import flow_protocol
from distspca.mimo.backhaul.limited.settings import LinkLimits
from distspca.mimo.backhaul.messages import NOT_SENT
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations, System
from distspca.mimo.backhaul.upload import CodedUpload
from distspca.mimo.keywords import Matrices, check_backhaul, coded_upload
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import Batch
from distspca.mimo.model.channels import InterferenceChannel, brief, unit_scale, user_weights
from distspca.mimo.model.footprint import check_cells
from distspca.mimo.rules import Rule
from distspca.mimo.search import restarts, starts
from distspca.mimo.search.line_search import E
from distspca.mimo.search.momentum import iterate_at
from distspca.mimo.search.stepping import Stepper
from distspca.sumrate import beginning, protocol
from distspca.sumrate.antennas import AntennaCells
from distspca.sumrate.carrier_channel import CarrierChannel, checked_gains
from distspca.sumrate.carriers import CarrierCells
from distspca.sumrate.jacobi_wmmse import JacobiCells, JacobiIterate
from distspca.sumrate.method import Method, SumRateCells
from distspca.sumrate.options import Options
from distspca.sumrate.refusals import MATRICES_ONLY, REFUSALS, WITH_STEP_RULE, Request
from distspca.sumrate.rules import ByRule, RuleOnAntennas, RuleOnCarriers
from distspca.sumrate.settling import Settling

Channel = InterferenceChannel | CarrierChannel
_CERTIFICATES = {"stationary": "change or squared residual", "change": "change of the sum rate"}
_CONSTANT_STEP = 0.5  # unless a size is given
_DECAY_ON_CARRIERS, _DECAY_ON_ANTENNAS = 1e-2, 1e-5  # of the diminishing step, unless one is given
_USUAL_WEIGHTS = 0.1, 100  # the paper's absolute change suits weights of about 1; others set a unit of their own


def run(data: Matrices, has_carriers: bool, options: Options, session: Session) -> Result | None:
    """Solve one realisation on every rank, and return the result on the leading one.

    `data` is multi-carrier gains if `has_carriers`, and otherwise MIMO channels.
    """
    with session.world.together():
        check_choices(options)
        limits, rule = Limits(options.tol, options.max_iter), Rule.of(options.method)
        request = Request(options=options, rule=rule, are_gains=has_carriers)
        channel = _channel(data, request)
    shape = channel.shape if isinstance(channel, InterferenceChannel) else (channel.cells.users, channel.carriers)
    check_cells(session.world, options.flow, channel.cells.stations, *shape)
    with session.world.together():
        true, outgoing = channel, channel.outgoing()
        if upload := coded_upload(options, channel.cells.users, channel.padding):
            channel = true.with_outgoing(upload.decoded(outgoing))  # as the central unit has it
        scale = unit_scale(options.unit)
        weights = user_weights(options.weights, channel.cells.users)
        steps, proximal = _step_rule(request, channel), _proximal(options, channel, weights)
        stop = options.stop if rule is None or rule.uses_prices else "change"
        method = Method(
            options.method if isinstance(options.method, str) else "rule",
            scale * weights,
            scale * proximal,
            reports_slope=isinstance(steps, Successive),
            residual=10 * limits.tol**0.5 if stop == "stationary" and limits.tol > 0 else None,
            uses_prices=rule is None or rule.uses_prices,
            has_estimates=bool(request.limited_by),
        )
        start = beginning.of(channel, has_carriers, method, options)
        system = _system(channel, outgoing, upload, start, method, request)
        parameters = channel.describe() | asdict(limits) | {"weights": brief(weights), "unit": options.unit}
        parameters |= reporting.shared_parameters(options) | (rule.parameters() if rule else {})
        parameters |= {"step": describe_rule(steps), "proximal": proximal, "stop": stop}

    async def coordinator(stations: Stations) -> Result:
        certificate = _CERTIFICATES[stop] if method.uses_prices else unpriced.CERTIFICATE
        monitor = session.monitor(stations.node, limits, certificate)
        unit = 1.0 if _USUAL_WEIGHTS[0] <= weights.max() <= _USUAL_WEIGHTS[1] else float(weights.max())
        settling = Settling(method, channel.cells.stations, unit)
        memory = protocol.Memory(np.ones(len(weights), bool)) if method.uses_prices else unpriced.Memory()
        stepper = Stepper(stations, method.sum_rate, method.is_accelerated)
        multi_start = restarts.MultiStart(options.starts, start.uneven)

        async def algorithm() -> Status:
            if isinstance(memory, unpriced.Memory):
                return await unpriced.coordinator(stations, monitor, stepper, steps, memory, method.sum_rate)
            is_held = start.uneven.has_zeros and not multi_start.outcomes
            return await protocol.coordinator(stations, monitor, stepper, steps, settling, memory, is_held)

        states = {"settling": settling, "memory": memory, "momentum": stepper.momentum, "watch": stepper.since_refresh}
        from_one_start = partial(stepper.confirmed, algorithm)
        status = await restarts.coordinator(stations, monitor, multi_start, states, from_one_start)
        solution = channel.solution(await stations.finish()) | {"rates": scale * stations.measures.rates}
        is_still_held = start.uneven.has_zeros and multi_start.first_is_best
        advice = start.warning if is_still_held else _advice(status, method, options)
        result = monitor.result(status, advice, **solution)
        multi_start.report(result)
        return result

    name = rule.name if rule else method.name
    result = session.execute(flow_protocol(system, options.flow, coordinator), "sumrate", name, parameters)
    if result is not None:
        solution, has_matrices = result.solution, isinstance(channel, InterferenceChannel)
        point = solution["Q" if has_matrices else "p"]
        audit.overrule(result, channel.fault(point, solution["rates"] / scale))
        if upload:
            solution["rates"] = scale * true.rates(point)
            reporting.replace_by_true(result, upload.bits, float(weights @ solution["rates"]))
        if has_carriers and has_matrices:
            solution["p"], _ = solution.pop("Q")[:, :, 0, 0].real, solution.pop("V")
        notes = [*channel.notes, *start.notes(result, method)]
        reporting.complete(result, options, "s", channel.carriers, notes)
    return result


def _advice(status: Status, method: Method, options: Options) -> str:
    """Return what to tell the user if a run with this status has missed its tolerance."""
    if not method.uses_prices or (method.is_rule and status != "stalled"):
        return unpriced.ADVICE
    if method.is_rule:
        return (
            "The rule has stopped short of a KKT point. With stop change its fixed point is accepted, "
            "and with a constant step it need not ascend."
        )
    if status == "stalled":
        return "Rounding hides what is left to gain; allow a larger tol."
    may_accelerate = options.method != "accelerated" and options.mask is None
    remedy = "try method accelerated" if may_accelerate else "allow more iterations"
    from_where = "" if options.Q0 is None else " from Q0"
    return f"At high SNR the sum rate converges slowly{from_where}; {remedy}."


def _system(
    channel: Channel,
    outgoing: np.ndarray,
    upload: CodedUpload | None,
    start: beginning.Start,
    method: Method,
    request: Request,
) -> System:
    """Return the base stations' program and their messages, as the flows take them.

    `outgoing` are the true channels, which the base stations hold. With an `upload`, `channel` has the decoded ones.
    """
    options, rule = request.options, request.rule

    async def iterate_on(backhaul: Backhaul, cells: SumRateCells[E], iterate: Iterate) -> np.ndarray:
        def start_of(number: int, best: np.ndarray) -> np.ndarray:
            if number < 0:
                return start.uneven.start(number, cells.batch, best)
            if isinstance(channel, CarrierChannel):
                return np.asarray(channel.random_start(options.seed, number)[cells.batch.users])
            return np.asarray(starts.random_start(channel, options.seed, number)[cells.batch.users])

        algorithm = partial(protocol.base_station, backhaul, cells, iterate, method)
        if not method.uses_prices:
            assert isinstance(cells, ByRule)
            algorithm = partial(unpriced.base_station, backhaul, cells, iterate, cells.respond_without_prices)
        return await restarts.base_station(backhaul, cells, iterate, start_of, algorithm)

    async def base_station(backhaul: Backhaul, batch: Batch, links: np.ndarray) -> np.ndarray:
        point = start.point[batch.users]
        if isinstance(channel, CarrierChannel):
            iterate = (protocol.AnchoredIterate if method.keeps_bound else Iterate)(point, NOT_SENT)
            if rule is not None:
                return await iterate_on(backhaul, RuleOnCarriers(batch, links, channel, method, rule), iterate)
            return await iterate_on(backhaul, CarrierCells(batch, links, channel, method), iterate)
        if method.lags:
            held = JacobiIterate(point, NOT_SENT)
            return await iterate_on(backhaul, JacobiCells(batch, links, channel, method, held), held)
        if rule is None:
            cells = AntennaCells(batch, links, channel, method)
        else:
            cells = RuleOnAntennas(batch, links, channel, method, rule, bool(request.are_gains))
        return await iterate_on(backhaul, cells, iterate_at(point, cells, method.is_accelerated))

    optional = {
        "has_powers": False,
        "has_ratio": False,
        "has_received": method.name == "dc",
        "takes_turns": method.takes_turns,
        "keeps_bound": method.keeps_bound,
        "reports_slope": method.reports_slope,
        "has_momentum": method.is_accelerated,
    }
    legend = f"{channel.legend()}, c = {'S' if method.name == 'dc' else '0'}, m = 1"
    messages = protocol.messages(method) if method.uses_prices else [*unpriced.MESSAGES]
    if options.starts != 1 or start.uneven:
        messages.append(restarts.Restart)
    link_limits = _link_limits(channel, method, options)
    return System(
        channel.cells, outgoing, channel.padding(), base_station, messages, optional, legend, link_limits, upload
    )


def _link_limits(channel: Channel, method: Method, options: Options) -> LinkLimits | None:
    """Return the limits of the backhaul, or None if it is perfect."""
    if (link_limits := check_backhaul(options)) is None:
        return None
    unit = float(method.weights.max())
    return LinkLimits(
        **asdict(link_limits), carriers=channel.carriers, strengths=channel.link_strengths, price_unit=unit
    )


def _channel(data: Matrices, request: Request) -> Channel:
    """Return the checked channel, and refuse options that do not go with it or with each other.

    Gains beyond the paper's model are solved as channel matrices of one entry. So are those on a limited backhaul,
    unless an option needs the paper's model.
    """
    options = request.options
    refuse(REFUSALS, request)
    if request.are_gains:
        gains = checked_gains(data)
        is_paired = len(gains) == gains.shape[1] and (
            options.serving is None or np.array_equal(options.serving, np.arange(len(gains)))
        )
        refuse(REFUSALS, replace(request, is_paired=is_paired))
        if request.needs_gains or (is_paired and options.method not in MATRICES_ONLY and not request.limited_by):
            return CarrierChannel.of(gains, options.power, options.noise, options.mask, options.serving)
        data = np.sqrt(gains)[:, :, None, None]
    channel = InterferenceChannel.of(data, options.power, options.noise, options.serving)
    refuse(REFUSALS, replace(request, has_shared_cells=bool(channel.cells.loads.max() > 1)))
    return channel


def _step_rule(request: Request, channel: Channel) -> StepRule:
    """Return the step rule that the options name, or the method's usual one."""
    options, rule = request.options, request.rule
    if rule is None and options.method not in WITH_STEP_RULE:
        return Successive() if options.method == "accelerated" else Constant(1.0)
    if rule is not None and not rule.uses_prices and options.step is None and not request.is_tuned:
        return Constant(1.0)
    # The users of one cell are coupled so strongly that long steps would swing for ever.
    searches = channel.cells.loads.max() > 1 and not request.is_tuned and options.method != "jacobi-wmmse"
    defaults = _CONSTANT_STEP, _DECAY_ON_CARRIERS if request.are_gains else _DECAY_ON_ANTENNAS
    name = options.step or ("successive" if searches else "diminishing")
    return step_rule(name, options.step_size, options.step_decay, defaults)


def given_proximal(options: Options) -> float | None:
    """Return the checked proximal weight of the options, or None if they give none."""
    if options.proximal is None:
        return None
    return checks.number("proximal", options.proximal, positive=options.method == "gradient")


def _proximal(options: Options, channel: Channel, weights: np.ndarray) -> float:
    """Return the proximal weight: the given one, a tuned one for `gradient`, or 0."""
    if (given := given_proximal(options)) is not None:
        return given
    return _tuned_proximal(channel, weights) if options.method == "gradient" else 0.0


def _tuned_proximal(channel: Channel, weights: np.ndarray) -> float:
    """Return a rate's curvature at an even spread of power, times the factor that is fastest in the paper's tests."""
    if isinstance(channel, CarrierChannel):
        share = channel.budgets.mean() / channel.mask.shape[1]
        gain = np.einsum("kk...->k...", channel.gains).mean()
        factor = 10.0
    else:
        cells = channel.cells
        share = channel.budgets.mean() / (channel.tx.mean() * channel.carriers * cells.loads.mean())
        gain = (abs(channel.matrices[np.arange(cells.users), cells.serving]) ** 2).mean() * channel.rx.mean()
        factor = 0.5
    return float(weights.mean() * (gain / (1 + gain * share)) ** 2) * factor or 1.0
