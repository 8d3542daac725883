"""`cran`: the central unit collects the channels, computes for all base stations, and hands out the solution.

It runs the base station's program itself, once, on the batch of all of them. That program is a coroutine which pauses
whenever it waits for an order, so orders and replies are handed over as they are, and none is a message.
"""

from collections.abc import Generator
from types import coroutine

import numpy as np

from distspca.mimo.backhaul.messages import AssignedSolution, Channels, Interference, Order
from distspca.mimo.backhaul.roles import B, Backhaul, G, Iterate, P, S, Stations, System
from distspca.mimo.model.cells import ALL
from distspca.net.messages.kinds import Broadcast, Gathered, Message, Stop, Summed
from distspca.net.node import Node
from distspca.net.state import Stateful


def messages(system: System) -> list[type[Message]]:
    return [Channels, AssignedSolution]


async def base_station(node: Node, system: System) -> None:
    """Send the channels, and wait for the answer."""
    own = system.batches[node.index].stations
    await node.reply(Channels(system.padding.channels.crop(system.outgoing[own], own)))
    node.keep()
    await node.receive(node.lead, AssignedSolution)


@coroutine
def _pause() -> Generator[None, None, None]:
    yield


class LocalBackhaul(Backhaul):
    """The batch holds every base station, so an exchange returns what it is given."""

    iterate: Iterate

    def __init__(self) -> None:
        self.order: Broadcast | None = None
        self.answer: Message | None = None

    async def keep(self, iterate: Iterate) -> None:
        self.iterate = iterate
        await _pause()  # the coordinator may restore it

    def begin_iteration(self) -> None:
        """The coordinator, on the same node, has done so."""

    async def is_next(self, kind: type[Broadcast]) -> bool:
        if self.order is None:
            await _pause()
        return isinstance(self.order, kind)

    async def receive(self, kind: type[B]) -> B:
        if self.order is None:
            await _pause()
        order, self.order = self.order, None
        if not isinstance(order, kind):
            raise RuntimeError(f"the base stations expected {kind.step.name!r} and got {order!r}")
        return order

    def reply(self, message: Gathered | Summed) -> None:
        self.answer = message

    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        return own

    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        return caused


class LocalStations(Stations):
    async def start(self) -> None:
        uploads = (await self.node.gather(Channels)).values()
        outgoing = self.system.padding.channels.pad(np.concatenate([each.coefficients for each in uploads]), ALL)
        self._backhaul = LocalBackhaul()
        self._program = self.system.base_station(self._backhaul, self.system.cells.whole(), outgoing)
        self._program.send(None)
        await self.measure_start()

    def keep(self, **groups: Stateful) -> None:
        super().keep(**groups, iterate=self._backhaul.iterate)

    def _deliver(self, order: Order) -> None:
        self._backhaul.order, self._backhaul.answer = order, None
        self._program.send(None)

    async def gather(self, kind: type[G]) -> G:
        assert isinstance(self._backhaul.answer, kind)
        return self._backhaul.answer

    async def sum(self, kind: type[S]) -> S:
        assert isinstance(self._backhaul.answer, kind)
        return self._backhaul.answer

    async def finish(self) -> np.ndarray:
        point = self._stop_program()
        crop = self.system.padding.variables.crop
        parts = [AssignedSolution(crop(point[batch.users], batch.users)) for batch in self.system.batches]
        self.node.scatter(dict(enumerate(parts)))
        return point

    def _stop_program(self) -> np.ndarray:
        self._backhaul.order = Stop()
        try:
            self._program.send(None)
        except StopIteration as end:
            return np.asarray(end.value)
        raise RuntimeError("the base stations' program did not stop")
