"""`cran`: the central unit collects the channels, computes for all base stations, and hands out the solution.

It runs the base station's program itself, once, on the batch of all of them. That program is a coroutine which pauses
whenever it waits for an order, so orders and replies are handed over as they are, and none is a message.
If the upload is coded, the program runs on the decoded channels: the central unit has no others.
"""

from collections.abc import Generator, Mapping
from types import coroutine

import numpy as np

from distspca.mimo.backhaul.messages import AssignedSolution, Channels, CodedChannels, Interference, Order
from distspca.mimo.backhaul.roles import B, Backhaul, G, P, S, Stations, System
from distspca.mimo.model.cells import ALL
from distspca.net.state import Stateful
from distspca.protocol import Broadcast, Gathered, Message, Node, Stop, Summed


def messages(system: System) -> list[type[Message]]:
    """Return every kind of message that this flow sends."""
    return [Channels if system.upload is None else CodedChannels, AssignedSolution]


def _prepare_upload(node: Node, system: System) -> type[Channels]:
    """Give a node its codec for the upload, if that is coded, and return the kind of message."""
    if system.upload is None:
        return Channels
    node.use_codecs({"channels": system.upload.codec}, are_compiled=False)
    return CodedChannels


async def base_station(node: Node, system: System) -> None:
    """Send the channels, and wait for the answer."""
    own, kind = system.batches[node.index].stations, _prepare_upload(node, system)
    await node.reply(kind(system.padding.channels.crop(system.outgoing[own], own)))
    node.keep()
    await node.receive(node.lead, AssignedSolution)


@coroutine
def _pause() -> Generator[None, None, None]:
    yield


class LocalNode:
    """The `StationNode` of the batch. The coordinator puts an `order` here, and takes the `answer`."""

    def __init__(self, lead: int) -> None:
        self.lead = lead
        self.order: Broadcast | None = None
        self.answer: Message | None = None
        self.kept: Mapping[str, Stateful] = {}

    def keep(self, **groups: Stateful) -> None:
        """Leave these for the coordinator's checkpoints."""
        self.kept = groups

    def begin_iteration(self) -> None:
        """Do nothing: the coordinator, on the same node, has begun it."""

    async def is_next(self, sender: int, kind: type[Message]) -> bool:
        """Wait for an order, leave it there, and return whether it is of this kind."""
        if self.order is None:
            await _pause()
        return isinstance(self.order, kind)

    async def expect(self, kind: type[B]) -> B | None:
        """Wait for an order, and take it if it is of this kind."""
        if self.order is None:
            await _pause()
        if not isinstance(order := self.order, kind):
            return None
        self.order = None
        return order

    async def receive(self, sender: int, kind: type[B]) -> B:
        """Wait for an order, which must be of this kind."""
        if (order := await self.expect(kind)) is None:
            raise RuntimeError(f"the base stations expected {kind.step.name!r} and got {self.order!r}")
        return order

    async def reply(self, message: Gathered | Summed) -> None:
        """Leave the answer of the whole batch for the coordinator."""
        self.answer = message


class LocalBackhaul(Backhaul):
    """The batch holds every base station, so an exchange returns what it is given."""

    def __init__(self, node: LocalNode) -> None:
        self.node = node

    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        return own

    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        return caused


class LocalStations(Stations):
    """The central unit runs the base stations' program up to its next pause whenever it gives an order."""

    async def start(self) -> None:
        uploads = (await self.node.gather(_prepare_upload(self.node, self.system))).values()
        outgoing = self.system.padding.channels.pad(np.concatenate([each.coefficients for each in uploads]), ALL)
        self._batch = LocalNode(self.node.lead)
        self._program = self.system.base_station(LocalBackhaul(self._batch), self.system.cells.whole(), outgoing)
        self._program.send(None)
        await self.measure_start()

    @property
    def state(self) -> Mapping[str, Stateful]:
        return {**self._batch.kept, **super().state}

    def _deliver(self, order: Order) -> None:
        self._batch.order, self._batch.answer = order, None
        self._program.send(None)

    async def gather(self, kind: type[G]) -> G:
        assert isinstance(self._batch.answer, kind)
        return self._batch.answer

    async def sum(self, kind: type[S]) -> S:
        assert isinstance(self._batch.answer, kind)
        return self._batch.answer

    async def finish(self) -> np.ndarray:
        point = self._stop_program()
        crop = self.system.padding.variables.crop
        parts = [AssignedSolution(crop(point[batch.users], batch.users)) for batch in self.system.batches]
        self.node.scatter(dict(enumerate(parts)))
        return point

    def _stop_program(self) -> np.ndarray:
        self._batch.order = Stop()
        try:
            self._program.send(None)
        except StopIteration as end:
            return np.asarray(end.value)
        raise RuntimeError("the base stations' program did not stop")
