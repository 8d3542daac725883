"""Puts a channel, a sum-rate method and a flow together, and runs them."""

from dataclasses import asdict
from functools import partial

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits
from distspca.core.options import check_choices
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.core.steps import Constant, Exact, StepRule, Successive, describe_rule, step_rule
from distspca.errors import InputError
from distspca.mimo import reporting
from distspca.mimo.backhaul.flows import flow_protocol
from distspca.mimo.backhaul.limited.settings import LinkLimits
from distspca.mimo.backhaul.messages import NOT_SENT
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations, System
from distspca.mimo.keywords import Matrices, check_backhaul
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import Batch
from distspca.mimo.model.channels import InterferenceChannel, brief, unit_scale, user_weights
from distspca.mimo.model.footprint import check_cells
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
from distspca.sumrate.settling import Settling

Channel = InterferenceChannel | CarrierChannel
_CERTIFICATES = {"stationary": "change or squared residual", "change": "change of the sum rate"}
_CARRIERS_ONLY, _WITH_STEP_RULE = ("dc", "scale", "scale-one-step"), ("sjbr", "dc", "gradient", "jacobi-wmmse")


def run(data: Matrices, has_carriers: bool, options: Options, session: Session) -> Result | None:
    """`data` is multi-carrier gains or MIMO channels. On every rank; returns the result on the leading one."""
    with session.world.together():
        check_choices(options)
        limits = Limits(options.tol, options.max_iter)
        channel = _channel(data, has_carriers, options)
    shape = channel.shape if isinstance(channel, InterferenceChannel) else (channel.cells.users, channel.carriers)
    check_cells(session.world, options.flow, channel.cells.stations, *shape)
    with session.world.together():
        scale = unit_scale(options.unit)
        weights = user_weights(options.weights, channel.cells.users)
        rule = _rule(options, channel, 1e-2 if has_carriers else 1e-5)
        proximal = _proximal(options, channel, weights)
        residual = 10 * limits.tol**0.5 if options.stop == "stationary" and limits.tol > 0 else None
        method = Method(options.method, scale * weights, scale * proximal, isinstance(rule, Successive), residual)
        start = beginning.of(channel, has_carriers, method, options)
        system = _system(channel, start, method, options)
        parameters = channel.describe() | asdict(limits) | {"weights": brief(weights), "unit": options.unit}
        parameters |= reporting.shared_parameters(options)
        parameters |= {"step": describe_rule(rule), "proximal": proximal, "stop": options.stop}

    async def coordinator(stations: Stations) -> Result:
        monitor = session.monitor(stations.node, limits, _CERTIFICATES[options.stop])
        # The paper's absolute change suits weights of about 1. Others set a unit of their own.
        unit = 1.0 if 0.1 <= weights.max() <= 100 else float(weights.max())
        settling, memory = Settling(method, channel.cells.stations, unit), protocol.Memory(np.ones(len(weights), bool))
        stepper = Stepper(stations, method.sum_rate, method.is_accelerated)
        multi_start = restarts.MultiStart(options.starts, start.uneven)

        async def from_one_start() -> Status:
            is_held = start.uneven.has_zeros and not multi_start.outcomes
            algorithm = partial(protocol.coordinator, stations, monitor, stepper, rule, settling, memory, is_held)
            return await stepper.confirmed(algorithm)

        states = {"settling": settling, "memory": memory, "momentum": stepper.momentum, "watch": stepper.since_refresh}
        status = await restarts.coordinator(stations, monitor, multi_start, states, from_one_start)
        solution = channel.solution(await stations.finish()) | {"rates": scale * stations.measures.rates}
        is_still_held = start.uneven.has_zeros and multi_start.first_is_best
        result = monitor.result(status, start.warning if is_still_held else _advice(status, options), **solution)
        multi_start.report(result)
        return result

    result = session.execute(flow_protocol(system, options.flow, coordinator), "sumrate", method.name, parameters)
    if result is not None:
        solution, has_matrices = result.solution, isinstance(channel, InterferenceChannel)
        audit.overrule(result, channel.fault(solution["Q" if has_matrices else "p"], solution["rates"] / scale))
        if has_carriers and has_matrices:
            solution["p"], _ = solution.pop("Q")[:, :, 0, 0].real, solution.pop("V")
        notes = [*channel.notes, *start.notes(result, method)]
        reporting.complete(result, options, "s", channel.carriers, notes)
    return result


def _advice(status: Status, options: Options) -> str:
    if status == "stalled":
        return "Rounding hides what is left to gain; allow a larger tol."
    may_accelerate = options.method != "accelerated" and options.mask is None
    remedy = "try method accelerated" if may_accelerate else "allow more iterations"
    from_where = " from Q0" * (options.Q0 is not None)
    return f"At high SNR the sum rate converges slowly{from_where}; {remedy}."


def _system(channel: Channel, start: beginning.Start, method: Method, options: Options) -> System:
    async def iterate_on(backhaul: Backhaul, cells: SumRateCells[E], iterate: Iterate) -> np.ndarray:
        def start_of(number: int, best: np.ndarray) -> np.ndarray:
            if number < 0:
                return start.uneven.start(number, cells.batch, best)
            if isinstance(channel, CarrierChannel):
                return np.asarray(channel.random_start(options.seed, number)[cells.batch.users])
            return np.asarray(starts.random_start(channel, options.seed, number)[cells.batch.users])

        algorithm = partial(protocol.base_station, backhaul, cells, iterate, method)
        return await restarts.base_station(backhaul, cells, iterate, start_of, algorithm)

    async def base_station(backhaul: Backhaul, batch: Batch, outgoing: np.ndarray) -> np.ndarray:
        if isinstance(channel, CarrierChannel):
            iterate = (protocol.AnchoredIterate if method.keeps_bound else Iterate)(start.point[batch.users], NOT_SENT)
            return await iterate_on(backhaul, CarrierCells(batch, outgoing, channel, method), iterate)
        if method.lags:
            held = JacobiIterate(start.point[batch.users], NOT_SENT)
            return await iterate_on(backhaul, JacobiCells(batch, outgoing, channel, method, held), held)
        cells = AntennaCells(batch, outgoing, channel, method)
        return await iterate_on(backhaul, cells, iterate_at(start.point[batch.users], cells, method.is_accelerated))

    optional = {
        "has_powers": False,
        "has_received": method.name == "dc",
        "takes_turns": method.takes_turns,
        "keeps_bound": method.keeps_bound,
        "reports_slope": method.reports_slope,
        "has_momentum": method.is_accelerated,
    }
    legend = f"{channel.legend()}, c = {'S' if method.name == 'dc' else '0'}, m = 1"
    messages = protocol.messages(method) + [restarts.Restart] * (options.starts != 1 or bool(start.uneven))
    link_limits = _link_limits(channel, method, options)
    return System(
        channel.cells, channel.outgoing(), channel.padding(), base_station, messages, optional, legend, link_limits
    )


def _link_limits(channel: Channel, method: Method, options: Options) -> LinkLimits | None:
    if (link_limits := check_backhaul(options)) is None:
        return None
    if method.takes_turns:
        raise InputError(f"mdp takes turns on exact prices, and does not go with {link_limits.asked}")
    if method.lags:
        raise InputError(f"jacobi-wmmse needs exact prices, and does not go with {link_limits.asked}")
    assert isinstance(channel, InterferenceChannel)
    unit = float(method.weights.max())
    return LinkLimits(
        **asdict(link_limits), carriers=channel.carriers, strengths=channel.link_strengths, price_unit=unit
    )


def _channel(data: Matrices, has_carriers: bool, options: Options) -> Channel:
    """Gains beyond the paper's model are solved as channel matrices of one entry."""
    special = options.method if options.method in _CARRIERS_ONLY else "a mask" if options.mask is not None else None
    if has_carriers:
        gains, link_limits = checked_gains(data), check_backhaul(options)
        is_paired = len(gains) == gains.shape[1] and (
            options.serving is None or np.array_equal(options.serving, np.arange(len(gains)))
        )
        beyond = (
            options.method
            if options.method in ("accelerated", "jacobi-wmmse")
            else link_limits.asked
            if link_limits
            else None
        )
        if is_paired and not beyond:
            return CarrierChannel.of(gains, options.power, options.noise, options.mask, options.serving)
        if special:
            raise InputError(f"{special} does not go with {beyond or 'any serving but user k at base station k'}")
        data = np.sqrt(gains)[:, :, None, None]
    elif special:
        raise InputError(f"{special} needs multi-carrier gains, not MIMO channels")
    channel = InterferenceChannel.of(data, options.power, options.noise, options.serving)
    if options.method == "mdp" and channel.cells.loads.max() > 1:
        raise InputError("mdp moves one link at a time, and does not go with several users a cell")
    return channel


def _rule(options: Options, channel: Channel, decay: float) -> StepRule:
    is_tuned = options.step_size is not None or options.step_decay is not None
    if options.method not in _WITH_STEP_RULE:
        is_accelerated = options.method == "accelerated"
        if options.step not in (None, "successive" if is_accelerated else "diminishing") or is_tuned:
            does = "searches for its step" if is_accelerated else "always takes the whole step"
            raise InputError(f"{options.method} {does}; only {', '.join(_WITH_STEP_RULE)} have a rule")
        return Successive() if is_accelerated else Constant(1.0)
    if options.method == "jacobi-wmmse":
        rule = step_rule(options.step or "diminishing", options.step_size, options.step_decay, (0.5, decay))
        if isinstance(rule, Exact | Successive):
            raise InputError("jacobi-wmmse has no line search; use a constant or diminishing step")
        return rule
    # The users of one cell are coupled so strongly that long steps would swing for ever.
    usual = "successive" if channel.cells.loads.max() > 1 and not is_tuned else "diminishing"
    rule = step_rule(options.step or usual, options.step_size, options.step_decay, (0.5, decay))
    if isinstance(rule, Exact):
        raise InputError("the sum rate is not concave, so it has no exact line search; use the successive one")
    return rule


def _proximal(options: Options, channel: Channel, weights: np.ndarray) -> float:
    if options.method == "gradient":
        if options.proximal is not None:
            return checks.number("proximal", options.proximal, positive=True)
        return _tuned_proximal(channel, weights)
    if options.proximal and not (isinstance(channel, CarrierChannel) and options.method in ("sjbr", "dc")):
        raise InputError(
            f"{options.method} takes no proximal weight here: that applies to gradient, and to sjbr and dc on "
            "multi-carrier gains, with user k alone at base station k and no limited backhaul"
        )
    return checks.number("proximal", options.proximal or 0.0)


def _tuned_proximal(channel: Channel, weights: np.ndarray) -> float:
    """A rate's curvature at an even spread of the power, times the factor that is fastest on the paper's scenarios."""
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
