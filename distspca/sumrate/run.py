"""Puts a channel, a sum-rate method and a flow together, and runs them."""

from dataclasses import asdict

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits
from distspca.core.options import check_choices
from distspca.core.result import Result
from distspca.core.session import Session
from distspca.core.steps import Constant, Exact, StepRule, Successive, describe_rule, step_rule
from distspca.errors import InputError
from distspca.mimo import audit, line_search
from distspca.mimo.cells import Batch
from distspca.mimo.channels import InterferenceChannel, brief, unit_scale, user_weights
from distspca.mimo.flows import flow_protocol
from distspca.mimo.keywords import Matrices
from distspca.mimo.line_search import E
from distspca.mimo.roles import Backhaul, Stations, System
from distspca.sumrate import protocol
from distspca.sumrate.antennas import AntennaCells
from distspca.sumrate.carrier_channel import CarrierChannel
from distspca.sumrate.carriers import CarrierCells
from distspca.sumrate.method import Method, SumRateCells
from distspca.sumrate.options import Options

Channel = InterferenceChannel | CarrierChannel
_CERTIFICATES = {"stationary": "change or squared residual", "change": "change of the sum rate"}
_CARRIERS_ONLY, _WITH_STEP_RULE = ("dc", "scale", "scale-one-step"), ("sjbr", "dc", "gradient")


def run(data: Matrices, has_carriers: bool, options: Options, session: Session) -> Result | None:
    """`data` is multi-carrier gains or MIMO channels. On every rank; returns the result on the leading one."""
    with session.world.together():
        check_choices(options)
        limits = Limits(options.tol, options.max_iter)
        channel = _channel(data, has_carriers, options)
        scale = unit_scale(options.unit)
        weights = user_weights(options.weights, channel.cells.users)
        rule = _rule(options, 1e-2 if has_carriers else 1e-5)
        proximal = _proximal(options, channel, weights)
        residual = 10 * limits.tol**0.5 if options.stop == "stationary" and limits.tol > 0 else None
        method = Method(options.method, scale * weights, scale * proximal, isinstance(rule, Successive), residual)

    async def coordinator(stations: Stations) -> Result:
        monitor = session.monitor(stations.network.link, limits, _CERTIFICATES[options.stop])
        # The paper's absolute change suits weights of about 1. Others set a unit of their own.
        unit = 1.0 if 0.1 <= weights.max() <= 100 else float(weights.max())
        status = await protocol.coordinator(stations, monitor, method, rule, unit)
        solution = channel.solution(await stations.finish()) | {"rates": scale * stations.measures.rates}
        result = monitor.result(status, "At high SNR the sum rate converges slowly.", **solution)
        result.details["objective_unit"] = f"{options.unit}/s/Hz"
        return result

    parameters = channel.describe() | asdict(limits) | {"weights": brief(weights), "unit": options.unit}
    parameters |= {"flow": options.flow, "step": describe_rule(rule), "proximal": proximal, "stop": options.stop}
    whole = flow_protocol(_system(channel, method), options.flow, coordinator)
    if (result := session.execute(whole, "sumrate", method.name, parameters)) is not None:
        point = result.solution["p" if has_carriers else "Q"]
        audit.overrule(result, channel.fault(point, result.solution["rates"] / scale))
    return result


def _system(channel: Channel, method: Method) -> System:
    async def iterate_on(backhaul: Backhaul, cells: SumRateCells[E]) -> np.ndarray:
        iterate = await line_search.set_up(backhaul, cells, cells.start)
        await protocol.base_station(backhaul, cells, iterate, method)
        return iterate.point

    async def base_station(backhaul: Backhaul, batch: Batch, outgoing: np.ndarray) -> np.ndarray:
        if isinstance(channel, CarrierChannel):
            return await iterate_on(backhaul, CarrierCells(batch, outgoing, channel, method))
        return await iterate_on(backhaul, AntennaCells(batch, outgoing, channel, method))

    optional = {
        "has_powers": False,
        "has_received": method.name == "dc",
        "takes_turns": method.takes_turns,
        "keeps_bound": method.keeps_bound,
        "reports_slope": method.reports_slope,
    }
    legend = f"{channel.legend()}, c = {'S' if method.name == 'dc' else '0'}, m = 1"
    messages = protocol.messages(method)
    return System(channel.cells, channel.outgoing(), channel.padding(), base_station, messages, optional, legend)


def _channel(data: Matrices, has_carriers: bool, options: Options) -> Channel:
    if has_carriers:
        return CarrierChannel.of(data, options.power, options.noise, options.mask)
    if options.method in _CARRIERS_ONLY or options.mask is not None:
        what = options.method if options.method in _CARRIERS_ONLY else "a mask"
        raise InputError(f"{what} needs multi-carrier gains, not MIMO channels")
    return InterferenceChannel.of(data, options.power, options.noise)


def _rule(options: Options, decay: float) -> StepRule:
    if options.method not in _WITH_STEP_RULE:
        if (options.step, options.step_size, options.step_decay) != (Options.step, None, None):
            raise InputError(
                f"{options.method} always takes the whole step; only {', '.join(_WITH_STEP_RULE)} have a rule"
            )
        return Constant(1.0)
    rule = step_rule(options.step, options.step_size, options.step_decay, (0.5, decay))
    if isinstance(rule, Exact):
        raise InputError("the sum rate is not concave, so it has no exact line search; use the successive one")
    return rule


def _proximal(options: Options, channel: Channel, weights: np.ndarray) -> float:
    if options.method == "gradient":
        if options.proximal is not None:
            return checks.number("proximal", options.proximal, positive=True)
        return _tuned_proximal(channel, weights)
    if options.proximal and not (isinstance(channel, CarrierChannel) and options.method in ("sjbr", "dc")):
        raise InputError("a proximal weight applies to gradient, and to sjbr and dc on multi-carrier gains")
    return checks.number("proximal", options.proximal or 0.0)


def _tuned_proximal(channel: Channel, weights: np.ndarray) -> float:
    """A rate's curvature at an even spread of the power, times the factor that is fastest on the paper's scenarios."""
    if isinstance(channel, CarrierChannel):
        share = channel.budgets.mean() / channel.mask.shape[1]
        gain = np.einsum("kk...->k...", channel.gains).mean()
        factor = 10.0
    else:
        share = channel.budgets.mean() / channel.tx.mean()
        gain = np.einsum("kk...->k...", abs(channel.matrices) ** 2).mean() * channel.rx.mean()
        factor = 0.5
    return float(weights.mean() * (gain / (1 + gain * share)) ** 2) * factor or 1.0
