"""Puts an uplink model, a method and a flow together, and runs them."""

from dataclasses import asdict
from functools import partial

import numpy as np

from distspca.core import checks
from distspca.core.monitor import Limits, Monitor
from distspca.core.options import check_choices
from distspca.core.refusals import refuse
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.mimo import reporting
from distspca.mimo.backhaul.flows import flow_protocol
from distspca.mimo.backhaul.limited.settings import LinkLimits
from distspca.mimo.backhaul.messages import NOT_SENT, Measures
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations, System
from distspca.mimo.backhaul.upload import CodedUpload
from distspca.mimo.keywords import coded_upload
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import Batch, Cells
from distspca.mimo.model.footprint import check_cells
from distspca.mimo.model.padding import Padding
from distspca.mimo.search import line_search, restarts
from distspca.mimo.search.stepping import Stepper
from distspca.net.codecs.reals import EXACT
from distspca.net.graph import alone
from distspca.net.runtime.protocol import Protocol
from distspca.net.state import Saved
from distspca.protocol import Message, Node
from distspca.uplink import protocol, slbm
from distspca.uplink.maths import UplinkCells
from distspca.uplink.model import Model
from distspca.uplink.options import Options
from distspca.uplink.refusals import REFUSALS


def run(w: object, phi: object, options: Options, session: Session) -> Result | None:
    """Solve for these gains, on every rank, and return the result on the leading one."""
    with session.world.together():
        check_choices(options)
        true = Model.of(w, phi, options)
    users = len(true.gains)
    check_cells(session.world, options.flow, users, users)
    with session.world.together():
        limits = Limits(options.tol, options.max_iter)
        padding = Padding.none(users, width=1, coefficients=users + 1)
        upload = coded_upload(options, users + 1, lambda: padding)
        parameters = true.describe() | asdict(limits) | _parameters(options)
        refuse(REFUSALS, options)
        model = true if upload is None else true.with_outgoing(upload.decoded(true.outgoing()))  # as the solver sees it
        if options.method == "slbm":
            whole = _slbm(model, options, limits, session)
        else:
            whole = _approximation(model, true.outgoing(), padding, upload, options, limits, session)
    if (result := session.execute(whole, "uplink", options.method, parameters)) is not None:
        audit.overrule(result, model.fault(result.solution["p"], result.solution["rates"] / model.scale))
        if upload is not None:
            measures = true.measures(result.solution["p"])
            result.solution["rates"] = true.scale * measures.rates
            reporting.replace_by_true(result, upload.bits, true.efficiency(measures))
    return result


def _parameters(options: Options) -> Saved:
    """Check the options of the method, and return those that a result records."""
    parameters: Saved = {"flow": options.flow, "unit": options.unit}
    starts, seed = checks.count("starts", options.starts), checks.count("seed", options.seed, least=0)
    if options.bits != EXACT:
        parameters["bits"] = int(options.bits)
    if starts > 1:
        parameters |= {"starts": starts, "seed": seed}
    return parameters


def _approximation(
    model: Model,
    outgoing: np.ndarray,
    padding: Padding,
    upload: CodedUpload | None,
    options: Options,
    limits: Limits,
    session: Session,
) -> Protocol[Result | None]:
    """Return the protocol of the paper's method. `outgoing` are the true gains, which the base stations hold."""
    users, uneven = len(model.gains), model.uneven_starts()

    async def base_station(backhaul: Backhaul, batch: Batch, gains: np.ndarray) -> np.ndarray:
        cells = UplinkCells(batch, gains, model)
        iterate = Iterate(cells.most[:, None], NOT_SENT)

        def start_of(number: int, best: np.ndarray) -> np.ndarray:
            return model.further_start(uneven, options.seed, number, batch, best)

        algorithm = partial(protocol.base_station, backhaul, cells, iterate)
        return await restarts.base_station(backhaul, cells, iterate, start_of, algorithm)

    async def coordinator(stations: Stations) -> Result:
        monitor = session.monitor(stations.node, limits, line_search.CERTIFICATE)
        stepper = Stepper(stations, model.efficiency, is_accelerated=False)
        multi_start, states = restarts.MultiStart(options.starts, uneven), {"watch": stepper.since_refresh}
        algorithm = partial(stepper.confirmed, partial(protocol.coordinator, stations, model, monitor, stepper))
        status = await restarts.coordinator(stations, monitor, multi_start, states, algorithm)
        await stations.finish()
        multi_start.report(result := _result(model, options, monitor, status, stations.measures))
        return result

    messages: list[type[Message]] = [*protocol.MESSAGES]
    if options.starts > 1 or uneven:
        messages.append(restarts.Restart)
    link_limits = None
    if options.bits != EXACT and upload is None:
        link_limits = LinkLimits(int(options.bits), None, 0.0, 0, carriers=1, strengths=model.link_strengths)
    system = System(
        Cells.one_to_one(users),
        outgoing,
        padding,
        base_station,
        messages,
        optional={"has_powers": True},
        legend=f"S = V = 1, C = K + 1 = {users + 1}, c = 0, m = 2",
        limits=link_limits,
        upload=upload,
    )
    return flow_protocol(system, options.flow, coordinator)


def _slbm(model: Model, options: Options, limits: Limits, session: Session) -> Protocol[Result | None]:
    """Return the paper's baseline, as a protocol of one node."""
    uneven, everyone = model.uneven_starts(), Cells.one_to_one(len(model.gains)).whole()

    async def program(node: Node) -> Result:
        monitor = session.monitor(node, limits, "relative change")
        multi_start, iterate = restarts.MultiStart(options.starts, uneven), slbm.Iterate(model.most)

        def algorithm(start: np.ndarray) -> tuple[Status, Measures, np.ndarray]:
            iterate.begin_at(start[:, 0].clip(model.least, model.most))
            node.keep(history=monitor.history, starts=multi_start, iterate=iterate)  # the first call may restore them
            status, measures = slbm.maximise(node, model, monitor, iterate)
            return status, measures, measures.powers[:, None]

        def start_of(number: int) -> np.ndarray:
            return model.further_start(uneven, options.seed, number, everyone, multi_start.verdict()[1].powers[:, None])

        first = model.most[:, None]
        status, measures, _ = restarts.in_one_place(monitor, multi_start, everyone, first, algorithm, start_of)
        multi_start.report(result := _result(model, options, monitor, status, measures))
        return result

    return Protocol(alone(), [], program)


def _result(model: Model, options: Options, monitor: Monitor, status: Status, measures: Measures) -> Result:
    """Return the result at these measures, in the caller's unit."""
    result = monitor.result(status, p=measures.powers, rates=model.scale * measures.rates)
    result.details["objective_unit"] = f"{options.unit}/J/Hz"
    return result
