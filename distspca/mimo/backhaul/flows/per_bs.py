"""`per-bs`: a base station keeps its channels, and sends prices and interference straight to the others."""

from collections.abc import Awaitable
from itertools import accumulate

import numpy as np

from distspca.mimo.backhaul.messages import FirstInterference, FirstMeasures, Interference, Order, ReportedSolution
from distspca.mimo.backhaul.roles import Backhaul, G, P, S, Stations, System
from distspca.protocol import Message, Node, Stop


def messages(system: System) -> list[type[Message]]:
    """Return every kind of message that this flow sends."""
    return [FirstInterference, FirstMeasures, *system.messages, Stop, ReportedSolution]


async def base_station(node: Node, system: System) -> None:
    """Run one base station."""
    await DirectBackhaul(node, system).run()


class DirectBackhaul(Backhaul):
    """One base station's exchanges, with a message to each of the others."""

    node: Node

    def __init__(self, node: Node, system: System) -> None:
        self.node = node
        self.system = system
        self.station = node.index
        self.batch = system.batches[self.station]
        self.neighbours = [other for other in range(system.cells.stations) if other != self.station]
        # Where each neighbour's entries are, in a cropped table of all users by base station.
        ends = [0, *accumulate(sizes["S"] for sizes in system.sizes.values())]
        self._spans = {other: slice(ends[other], ends[other + 1]) for other in self.neighbours}

    async def run(self) -> None:
        """Run the base station's program on its own channels, and send its part of the solution for the report."""
        node, system, batch = self.node, self.system, self.batch
        point = await system.base_station(self, batch, system.outgoing[batch.stations])
        await node.receive(node.lead, Stop)
        node.send(node.lead, ReportedSolution(system.padding.variables.crop(point, batch.users)))

    def without_padding(self, reply: G) -> G:
        return self.system.padding.crop(type(reply), reply, self.batch.users)

    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        system, kind = self.system, type(own)
        lean = system.leanest(kind)
        sent = system.padding.crop(lean, own, self.batch.users)
        self.node.broadcast(sent, self._neighbours_in(turn))
        if turn not in (None, self.station):
            return system.padding.join(kind, [sent], self.batch.users)
        heard = list((await self.node.gather(lean, self.neighbours, sizes=system.sizes)).values())
        heard.insert(self.station, sent)
        return system.padding.join(kind, heard, system.user_order)

    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        mask, own_users = self.system.padding.users, self.batch.users
        if turn in (None, self.station):
            order = self.system.user_order
            entries = mask.crop(caused[order], order)
            self.node.send_each({other: kind(entries[span]) for other, span in self._spans.items()})
        heard = [each.matrix for each in (await self.node.gather(kind, self._neighbours_in(turn))).values()]
        suffered = caused.take(own_users, axis=0)
        if heard:
            suffered += mask.pad(np.add.reduce(np.array(heard)), own_users)
        return suffered

    def _neighbours_in(self, turn: int | None) -> list[int]:
        return self.neighbours if turn is None else [other for other in self.neighbours if other == turn]


class RemoteStations(Stations):
    """The central unit only gives orders and reads a few numbers back. It sees no channel."""

    async def start(self) -> None:
        await self.measure_start()

    def _deliver(self, order: Order) -> None:
        self.node.broadcast(order)

    async def gather(self, kind: type[G]) -> G:
        replies = list((await self.node.gather(kind, sizes=self.system.sizes)).values())
        return self.system.padding.join(kind, replies, self.system.user_order)

    def sum(self, kind: type[S]) -> Awaitable[S]:
        return self.node.sum(kind)

    async def finish(self) -> np.ndarray:
        self.node.broadcast(Stop())
        mask = self.system.padding.variables
        point = np.zeros(mask.is_real.shape)
        for batch, reported in zip(self.system.batches, (await self.node.gather(ReportedSolution)).values()):
            point[batch.users] = mask.pad(reported.point, batch.users)
        return point
