"""`per-bs` and `relay` on a limited backhaul: the two ends of each, and their messages."""

from distspca.mimo.backhaul.flows import per_bs, relay
from distspca.mimo.backhaul.limited import hops
from distspca.mimo.backhaul.limited.backhaul import CodingError, LimitedBackhaul, LinkGrades
from distspca.mimo.backhaul.messages import Interference, Measures, Prices, Refresh, TrueInterference
from distspca.mimo.backhaul.roles import System
from distspca.protocol import Message, Node


def direct_messages(system: System) -> list[type[Message]]:
    """Return every kind of message that `per-bs` sends on a limited backhaul."""
    *kinds, stop, solution = per_bs.messages(system)
    kinds = [LinkGrades, *kinds, CodingError, Refresh, TrueInterference, Measures, hops.Receipt, stop, solution]
    return [hops.coded(kind.step) if issubclass(kind, Prices | Interference) else kind for kind in kinds]


def relayed_messages(system: System) -> list[type[Message]]:
    """Return every kind of message that `relay` sends on a limited backhaul."""
    return relay.with_legs(direct_messages(system))


async def direct_station(node: Node, system: System) -> None:
    """Run one base station of `per-bs`."""
    await LimitedBackhaul(node, system, hops.directly).run()


async def relayed_station(node: Node, system: System) -> None:
    """Run one base station of `relay`."""
    await LimitedBackhaul(node, system, hops.relayed).run()


class DirectStations(per_bs.RemoteStations):
    """Base stations whose measures are estimates between refreshes."""

    has_estimates = True

    def __init__(self, node: Node, system: System) -> None:
        super().__init__(node, system)
        assert system.limits is not None
        self.limits = system.limits
        self.rates_are_true = self.limits.rates_are_true
        self.omits_links = self.limits.neighbours is not None
        self.requests[Refresh.request] = 0

    async def gain_error(self) -> float:
        return 0.0 if self.rates_are_true else float((await self.sum(CodingError)).harm)


class RelayedStations(DirectStations):
    """The central unit also forwards their coded messages."""

    async def start(self) -> None:
        await hops.forward(self.node, LinkGrades)
        await super().start()

    async def exchange_prices(self, kind: type[Prices], turn: int | None = None) -> None:
        await hops.forward(self.node, hops.coded(kind.step), until_heard=self.limits.loss > 0 and self.is_exact)

    async def exchange_interference(self, kind: type[Interference], turn: int | None = None) -> None:
        await hops.forward(self.node, hops.coded(kind.step))
