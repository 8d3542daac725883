"""`per-bs`: a base station keeps its channels, and sends prices and interference straight to the others."""

import numpy as np

from distspca.mimo.backhaul.messages import FirstInterference, FirstMeasures, Interference, Order, ReportedSolution
from distspca.mimo.backhaul.roles import B, Backhaul, G, Iterate, P, S, Stations, System
from distspca.net.messages.kinds import Broadcast, Gathered, Message, Stop, Summed
from distspca.net.node import Node


def messages(system: System) -> list[type[Message]]:
    return [FirstInterference, FirstMeasures, *system.messages, Stop, ReportedSolution]


async def base_station(node: Node, system: System) -> None:
    await DirectBackhaul(node, system).run()


class DirectBackhaul(Backhaul):
    def __init__(self, node: Node, system: System) -> None:
        self.node = node
        self.system = system
        self.station = node.index
        self.centre = node.lead
        self.batch = system.batches[self.station]
        self.neighbours = [other for other in range(system.cells.stations) if other != self.station]

    async def run(self) -> None:
        """The base station's program on its own channels, and then its part of the solution for the report."""
        system, batch = self.system, self.batch
        point = await system.base_station(self, batch, system.outgoing[batch.stations])
        await self.receive(Stop)
        self.node.send(self.centre, ReportedSolution(system.padding.variables.crop(point, batch.users)))

    async def keep(self, iterate: Iterate) -> None:
        self.node.keep(iterate=iterate)

    def begin_iteration(self) -> None:
        self.node.begin_iteration()

    async def is_next(self, kind: type[Broadcast]) -> bool:
        return await self.node.is_next(self.centre, kind)

    async def receive(self, kind: type[B]) -> B:
        return await self.node.receive(self.centre, kind)

    def reply(self, message: Gathered | Summed) -> None:
        if isinstance(message, Gathered):
            message = self.system.padding.crop(type(message), message, self.batch.users)
        self.node.send(self.centre, message)

    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        system, kind = self.system, type(own)
        lean = system.leanest(kind)
        sent = system.padding.crop(lean, own, self.batch.users)
        self.node.broadcast(sent, self._neighbours_in(turn))
        if turn not in (None, self.station):
            return system.padding.join(kind, [sent], self.batch.users)
        heard = list((await self.node.gather(lean, self.neighbours, sizes=system.sizes)).values())
        heard.insert(self.station, sent)
        return system.padding.join(kind, heard, system.users_by_station)

    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        mask, own_users = self.system.padding.users, self.batch.users
        if turn in (None, self.station):
            theirs = {other: self.system.batches[other].users for other in self.neighbours}
            self.node.send_each({j: kind(mask.crop(caused.take(users, axis=0), users)) for j, users in theirs.items()})
        heard = [each.matrix for each in (await self.node.gather(kind, self._neighbours_in(turn))).values()]
        suffered = caused.take(own_users, axis=0)
        if heard:
            suffered += mask.pad(np.add.reduce(heard), own_users)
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
        return self.system.padding.join(kind, replies, self.system.users_by_station)

    async def sum(self, kind: type[S]) -> S:
        return await self.node.sum(kind)

    async def finish(self) -> np.ndarray:
        self.node.broadcast(Stop())
        mask = self.system.padding.variables
        point = np.zeros(mask.is_real.shape)
        for batch, reported in zip(self.system.batches, (await self.node.gather(ReportedSolution)).values()):
            point[batch.users] = mask.pad(reported.point, batch.users)
        return point
