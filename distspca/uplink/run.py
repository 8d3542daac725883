"""Puts an uplink model, a method and a flow together, and runs them."""

from dataclasses import asdict
from functools import partial

import numpy as np

from distspca.core.monitor import Limits, Monitor
from distspca.core.options import check_choices
from distspca.core.result import Result, Status
from distspca.core.session import Session
from distspca.errors import InputError
from distspca.mimo.backhaul.flows import flow_protocol
from distspca.mimo.backhaul.messages import NOT_SENT, Measures
from distspca.mimo.backhaul.roles import Backhaul, Iterate, Stations, System
from distspca.mimo.maths import audit
from distspca.mimo.model.cells import Batch, Cells
from distspca.mimo.model.footprint import check_cells
from distspca.mimo.model.padding import Padding
from distspca.mimo.search import line_search, restarts
from distspca.net.graph import alone
from distspca.net.runtime.protocol import Protocol
from distspca.protocol import Node
from distspca.uplink import protocol, slbm
from distspca.uplink.maths import UplinkCells
from distspca.uplink.model import Model
from distspca.uplink.options import Options


def run(w: object, phi: object, options: Options, session: Session) -> Result | None:
    """On every rank. Returns the result on the leading one."""
    with session.world.together():
        check_choices(options)
        model = Model.of(w, phi, options)
    check_cells(session.world, options.flow, len(model.gains), len(model.gains))
    with session.world.together():
        limits = Limits(options.tol, options.max_iter)
        build = _slbm if options.method == "slbm" else _approximation
        whole = build(model, options, limits, session)
    parameters = model.describe() | asdict(limits) | {"flow": options.flow, "unit": options.unit}
    if (result := session.execute(whole, "uplink", options.method, parameters)) is not None:
        audit.overrule(result, model.fault(result.solution["p"], result.solution["rates"] / model.scale))
    return result


def _approximation(model: Model, options: Options, limits: Limits, session: Session) -> Protocol[Result | None]:
    uneven = model.uneven_starts()

    async def base_station(backhaul: Backhaul, batch: Batch, outgoing: np.ndarray) -> np.ndarray:
        cells = UplinkCells(batch, outgoing, model)
        iterate = Iterate(cells.most[:, None], NOT_SENT)

        def start_of(number: int, best: np.ndarray) -> np.ndarray:
            return np.asarray(np.maximum(uneven.start(number, batch, best), cells.least[:, None]))

        algorithm = partial(protocol.base_station, backhaul, cells, iterate)
        return await restarts.base_station(backhaul, cells, iterate, start_of, algorithm)

    async def coordinator(stations: Stations) -> Result:
        monitor = session.monitor(stations.node, limits, line_search.CERTIFICATE)
        multi_start, algorithm = restarts.MultiStart(1, uneven), partial(protocol.coordinator, stations, model, monitor)
        status = await restarts.coordinator(stations, monitor, multi_start, {}, algorithm)
        await stations.finish()
        multi_start.report(result := _result(model, options, monitor, status, stations.measures))
        return result

    users = len(model.gains)
    system = System(
        Cells.one_to_one(users),
        model.outgoing(),
        Padding.none(users, width=1, coefficients=users + 1),
        base_station,
        [*protocol.MESSAGES, *[restarts.Restart] * bool(uneven)],
        optional={"has_powers": True},
        legend=f"S = V = 1, C = K + 1 = {users + 1}, c = 0, m = 2",
    )
    return flow_protocol(system, options.flow, coordinator)


def _slbm(model: Model, options: Options, limits: Limits, session: Session) -> Protocol[Result | None]:
    if options.flow != "cran" or model.least.min() == 0:
        raise InputError("slbm runs in one place, and works on log p: it takes no flow, and needs min_power > 0")

    async def program(node: Node) -> Result:
        monitor = session.monitor(node, limits, "relative change")
        multi_start, everyone = (
            restarts.MultiStart(1, model.uneven_starts()),
            Cells.one_to_one(len(model.gains)).whole(),
        )
        algorithm = partial(slbm.maximise, model, monitor)
        status, measures, _ = restarts.in_one_place(monitor, multi_start, everyone, model.most[:, None], algorithm)
        multi_start.report(result := _result(model, options, monitor, status, measures))
        return result

    return Protocol(alone(), [], program)


def _result(model: Model, options: Options, monitor: Monitor, status: Status, measures: Measures) -> Result:
    result = monitor.result(status, p=measures.powers, rates=model.scale * measures.rates)
    result.details["objective_unit"] = f"{options.unit}/J/Hz"
    return result
