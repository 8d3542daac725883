"""The three message flows. Each has a file, with the base stations' end and the coordinator's side by side."""

from collections.abc import Awaitable, Callable
from typing import Literal, NamedTuple, get_args

from distspca.core.result import Result
from distspca.mimo.backhaul.flows import cran, per_bs, relay
from distspca.mimo.backhaul.limited import flow as thin
from distspca.mimo.backhaul.roles import Stations, System
from distspca.net.graph import Tree
from distspca.net.link import Link
from distspca.net.messages.kinds import Message, steps_of
from distspca.net.messages.wire import Wire
from distspca.net.network import Network
from distspca.net.runtime.protocol import Protocol

Flow = Literal["cran", "per-bs", "relay"]
FLOWS: tuple[Flow, ...] = get_args(Flow)


class _Ends(NamedTuple):
    base_station: Callable[[Network, System], Awaitable[None]]
    stations: Callable[[Network, System], Stations]
    messages: Callable[[System], list[type[Message]]]


_ENDS = {
    "cran": _Ends(cran.base_station, cran.LocalStations, cran.messages),
    "per-bs": _Ends(per_bs.base_station, per_bs.RemoteStations, per_bs.messages),
    "relay": _Ends(relay.base_station, relay.RelayedStations, relay.messages),
}
_THIN_ENDS = {
    "per-bs": _Ends(thin.direct_station, thin.DirectStations, thin.direct_messages),
    "relay": _Ends(thin.relayed_station, thin.RelayedStations, thin.relayed_messages),
}


def flow_protocol(
    system: System, flow: Flow, coordinator: Callable[[Stations], Awaitable[Result]]
) -> Protocol[Result | None]:
    """The base stations are nodes 0, 1, ... The last node runs `coordinator`, once the set-up is over."""
    ends = _ENDS[flow] if system.thin is None else _THIN_ENDS[flow]
    star = Tree(system.cells.stations)
    optional = {name: int(travels) for name, travels in system.optional.items()}
    optional.setdefault("has_momentum", 0)
    optional["has_age"] = 1 - optional["has_momentum"]
    wire = Wire(system.outgoing.dtype.kind == "c", K=system.cells.users, **optional)

    async def program(link: Link) -> Result | None:
        network = Network(link, wire, star)
        if link.node != star.centre:
            await ends.base_station(network, system)
            return None
        stations = ends.stations(network, system)
        await stations.start()
        result = await coordinator(stations)
        result.details["rounds"] = stations.requests
        return result

    steps = list(dict.fromkeys(steps_of(*ends.messages(system))))
    nodes = [f"BS{number + 1}" for number in system.cells.numbers] + ["central"]
    formula = f"{flow}: K = {system.cells.stations}, {system.legend}"
    return Protocol(nodes, steps, program, formula=formula)
