"""`per-bs` and `relay` on a limited backhaul: the two ends of each, and their messages."""

from collections.abc import Sequence

from distspca.mimo.backhaul.flows import per_bs
from distspca.mimo.backhaul.limited import hops
from distspca.mimo.backhaul.limited.backhaul import LINK_GRADES, CodingError, LimitedBackhaul
from distspca.mimo.backhaul.messages import Interference, Measures, Prices, Refresh, TrueInterference
from distspca.mimo.backhaul.roles import System
from distspca.net.messages.kinds import Message
from distspca.net.node import Node


def direct_messages(system: System) -> list[type[Message]]:
    return _messages(system, [""])


def relayed_messages(system: System) -> list[type[Message]]:
    return _messages(system, [".up", ".down"])


def _messages(system: System, legs: Sequence[str]) -> list[type[Message]]:
    *kinds, stop, solution = per_bs.messages(system)
    declared: list[type[Message]] = [hops.coded(LINK_GRADES, leg) for leg in legs]
    kinds += [CodingError, Refresh, TrueInterference, Measures, hops.Receipt, stop, solution]
    for kind in kinds:
        declared += [hops.coded(kind.step, leg) for leg in legs] if issubclass(kind, Prices | Interference) else [kind]
    return declared


async def direct_station(node: Node, system: System) -> None:
    await LimitedBackhaul(node, system, hops.directly).run()


async def relayed_station(node: Node, system: System) -> None:
    await LimitedBackhaul(node, system, hops.relayed).run()


class DirectStations(per_bs.RemoteStations):
    def __init__(self, node: Node, system: System) -> None:
        super().__init__(node, system)
        assert system.limited is not None
        self.limited = system.limited
        self.rates_are_true = self.limited.rates_are_true
        self.requests[Refresh.request] = 0

    async def error(self) -> float:
        return 0.0 if self.rates_are_true else float((await self.sum(CodingError)).harm)

    def settle(self, gamma: float) -> None:
        self.is_fresh &= not gamma


class RelayedStations(DirectStations):
    async def start(self) -> None:
        await hops.forward(self.node, LINK_GRADES, hops.NO_LOSS)
        await super().start()

    async def relay_prices(self, kind: type[Prices], turn: int | None = None) -> None:
        await hops.forward(self.node, kind.step, hops.Losses(self.limited.loss, self.limited.seed, self.is_fresh))

    async def relay_interference(self, kind: type[Interference], turn: int | None = None) -> None:
        await hops.forward(self.node, kind.step, hops.NO_LOSS)
