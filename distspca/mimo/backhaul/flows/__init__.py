"""The three message flows. Each has a file, with the base stations' end and the coordinator's side by side."""

from collections.abc import Awaitable, Callable
from typing import Literal, NamedTuple, get_args

from distspca.core.result import Result
from distspca.mimo.backhaul.flows import cran, per_bs, relay
from distspca.mimo.backhaul.limited import flow as limited
from distspca.mimo.backhaul.messages import Prices
from distspca.mimo.backhaul.roles import Stations, System
from distspca.net.faults import Faults
from distspca.net.messages.kinds import steps_of
from distspca.net.messages.wire import Wire
from distspca.net.runtime.protocol import Protocol
from distspca.protocol import Message, Node, complete

Flow = Literal["cran", "per-bs", "relay"]
FLOWS: tuple[Flow, ...] = get_args(Flow)


class _Ends(NamedTuple):
    base_station: Callable[[Node, System], Awaitable[None]]
    stations: Callable[[Node, System], Stations]
    messages: Callable[[System], list[type[Message]]]


_ENDS = {
    "cran": _Ends(cran.base_station, cran.LocalStations, cran.messages),
    "per-bs": _Ends(per_bs.base_station, per_bs.RemoteStations, per_bs.messages),
    "relay": _Ends(relay.base_station, relay.RelayedStations, relay.messages),
}
_LIMITED_ENDS = {
    "per-bs": _Ends(limited.direct_station, limited.DirectStations, limited.direct_messages),
    "relay": _Ends(limited.relayed_station, limited.RelayedStations, limited.relayed_messages),
}


def flow_protocol(
    system: System, flow: Flow, coordinator: Callable[[Stations], Awaitable[Result]]
) -> Protocol[Result | None]:
    """Return the protocol that runs a system under one flow.

    The base stations are nodes 0, 1, ... The last node runs `coordinator`, once the set-up is over.
    """
    ends = _ENDS[flow] if system.limits is None else _LIMITED_ENDS[flow]
    optional = {name: int(travels) for name, travels in system.optional.items()}
    optional.setdefault("has_momentum", 0)
    optional["has_age"] = 1 - optional["has_momentum"]
    wire = Wire(system.outgoing.dtype.kind == "c", K=system.cells.users, **optional)

    async def program(node: Node) -> Result | None:
        if node.index != node.lead:
            await ends.base_station(node, system)
            return None
        stations = ends.stations(node, system)
        await stations.start()
        result = await coordinator(stations)
        result.details["rounds"] = stations.requests
        return result

    steps = list(dict.fromkeys(steps_of(*ends.messages(system))))
    graph = complete(system.cells.stations, centre=True).named([f"BS{number + 1}" for number in system.cells.numbers])
    formula = f"{flow}: K = {system.cells.stations}, {system.legend}"
    faults = None
    if system.limits is not None and system.limits.loss:
        lossy = frozenset(kind.step.name for kind in (Prices, *relay.up_and_down(Prices)))
        faults = Faults(lossy, system.limits.loss, seed=system.limits.seed)
    return Protocol(graph, steps, program, wire, formula, faults)
