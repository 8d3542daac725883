"""`Link`: bare arrays under the names of steps, as a thin layer on `Node`."""

from collections.abc import Awaitable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import repeat
from operator import iadd
from types import new_class

import numpy as np
from numpy.typing import ArrayLike

from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.streams import MakeCodec
from distspca.net.codecs.vectors import Differential, Precision, Rounded, checked_bits
from distspca.net.messages.codec import Codec
from distspca.net.messages.kinds import Field, Message, array
from distspca.net.messages.payloads import DTYPE_CODES, DTYPES, Reader, as_payload, freeze, varint
from distspca.net.messages.steps import Step
from distspca.net.messages.wire import Layout, Sizes
from distspca.net.node import Node


class Coded(Message, step=Step("coded")):
    """The array of a step that asks for few bits."""

    values: np.ndarray = array("any", "length")


class _CodedLayout(Layout[Coded]):
    """A payload begins with the array's type and length, which its receiver does not know. An empty one is empty."""

    def __init__(self, kind: type[Coded], is_complex: bool, sizes: Sizes) -> None:
        self.kind, self.step, self.make, self.bare = kind, kind.step.name, kind, None

    def encode(self, message: Coded, codecs: Mapping[str, Codec]) -> tuple[np.ndarray, Coded]:
        values = message.values
        if not values.size:
            return values, message
        if values.dtype.kind not in "fc":
            raise TypeError(f"step {self.step!r} asks for few bits, which would round its {values.dtype} payload")
        coded, arriving = codecs["values"].encode(values)
        return as_payload(bytes([DTYPE_CODES[values.dtype]]) + varint(values.size) + coded), self.make(arriving)

    def decode(self, payload: np.ndarray, codecs: Mapping[str, Codec]) -> Coded:
        if not payload.size:
            return self.make(payload)
        reader = Reader(payload)
        dtype, size = DTYPES[reader.byte()], reader.varint()
        return self.make(codecs["values"].decode(reader, (size,), dtype))


@dataclass(frozen=True)
class Steps:
    """The kind of message and the codec of each step that asks for few bits, by its name."""

    kinds: Mapping[str, type[Coded]]
    codecs: Mapping[str, MakeCodec]

    @classmethod
    def of(cls, steps: Sequence[Step]) -> "Steps":
        coded = [step for step in steps if checked_bits(step.bits) != EXACT]
        return cls({step.name: _kind(step) for step in coded}, {step.name: partial(_codec, step) for step in coded})


def _kind(step: Step) -> type[Coded]:
    kind: type[Coded] = new_class("Coded", (Coded,), {"step": step})
    kind.declared, kind.layout = {"values": Field("any", ("length",), codec=step.name)}, _CodedLayout
    return kind


def _codec(step: Step, peer: int) -> Codec:
    return (Differential if step.as_changes else Rounded)(Precision(step.bits))


class Link:
    """What a program of an `Algorithm` is given. Sends never block, and messages arrive as flat read-only arrays.

    Attributes
    ----------
    node : int
        This node's number, from 0.
    lead : int
        The last node's number: the central one's.

    Examples
    --------
    >>> from distspca.framework import Algorithm, Step
    >>> async def local(link):
    ...     link.send(link.lead, "up", 2 * await link.receive(link.lead, "down"))
    >>> async def central(link, monitor):
    ...     link.broadcast(range(link.lead), "down", [1.0, 2.0])
    ...     total = await link.total(range(link.lead), "up")
    ...     return monitor.result(monitor.check(0.0, 0.0), total=total)
    >>> Algorithm("echo", [Step("down"), Step("up")], local, central).run(3).total.tolist()
    [6.0, 12.0]
    """

    __slots__ = ("_coded", "_node", "lead", "node")

    def __init__(self, node: Node, coded: Steps) -> None:
        self.node, self.lead = node.index, node.lead
        self._node, self._coded = node, coded.kinds
        node.use_codecs(coded.codecs)

    @property
    def iteration(self) -> int:
        """The iteration that this node is in, from 1."""
        return self._node.iteration

    @property
    def seconds(self) -> float:
        """The time since the run began."""
        return self._node.seconds

    def send(self, receiver: int, step: str, payload: ArrayLike = ()) -> None:
        """Send an array to one node."""
        if step in self._coded:
            self._node.send(receiver, self._coded[step](freeze(payload)))
        else:
            self._node.post(((receiver, freeze(payload)),), step)

    def broadcast(self, receivers: Iterable[int], step: str, payload: ArrayLike = ()) -> None:
        """Send the same array to each receiver, as one message each."""
        if step in self._coded:
            self._node.broadcast(self._coded[step](freeze(payload)), receivers)
        else:
            self._node.post(zip(receivers, repeat(freeze(payload))), step)

    async def listen(self, sender: int) -> tuple[str, np.ndarray]:
        """Return the next message from `sender`, whatever its step, as the step's name and the array."""
        step = await self._node.next_step(sender)
        return step, await self.receive(sender, step)

    def receive(self, sender: int, step: str) -> Awaitable[np.ndarray]:
        """Return the next message from `sender`, which must belong to `step`."""
        return self._decoded(sender, step) if step in self._coded else self._node.take(sender, step)

    async def gather(self, senders: Iterable[int], step: str) -> list[np.ndarray]:
        """Return one message from each sender, in the order given."""
        if step in self._coded:
            return [await self._decoded(sender, step) for sender in senders]
        return await self._node.take_each(senders, step)

    async def total(self, senders: Iterable[int], step: str) -> np.ndarray:
        """Return the sum of one message from each sender, added in the order given, so that a run repeats exactly."""
        if step not in self._coded:
            return await self._node.take_sum(senders, step)
        first, *rest = await self.gather(senders, step)
        return reduce(iadd, rest, first.copy())

    def begin_iteration(self) -> None:
        """Book what this node sends from here on under the next iteration."""
        self._node.begin_iteration()

    async def _decoded(self, sender: int, step: str) -> np.ndarray:
        return (await self._node.receive(sender, self._coded[step])).values
