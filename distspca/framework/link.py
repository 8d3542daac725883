"""`Link`: bare arrays under the names of steps, as a thin layer on `Node`."""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd
from types import new_class
from typing import NoReturn, cast

import numpy as np
from numpy.typing import ArrayLike

from distspca.errors import InputError
from distspca.net.codecs.reals import EXACT
from distspca.net.codecs.streams import MakeCodec
from distspca.net.codecs.vectors import Differential, Precision, Rounded, checked_bits
from distspca.net.messages.codec import Codec
from distspca.net.messages.kinds import Field, Message, array
from distspca.net.messages.payloads import DTYPE_CODES, DTYPES, Reader, as_payload, freeze, varint
from distspca.net.messages.steps import Step
from distspca.net.messages.wire import Layout, Sizes
from distspca.net.node import Node


class Bare(Message, step=Step("bare")):
    """One flat array, of any type that MPI's tag can name."""

    values: np.ndarray = array("any", "length")


class _BareLayout(Layout[Bare]):
    """The array is its own payload, and what arrives is that array, with no message around it.

    A coded one begins with its type and length, which its receiver does not know.
    """

    def __init__(self, kind: type[Bare], is_complex: bool, sizes: Sizes) -> None:
        self.kind, self.step = kind, kind.step.name
        self.make, self.bare = cast(Callable[..., Bare], np.asarray), np.dtype(float)

    def pack(self, message: Bare) -> np.ndarray:
        return message.values

    def unpack(self, payload: np.ndarray) -> Bare:
        return self.make(payload)

    def encode(self, message: Bare, codecs: Mapping[str, Codec]) -> tuple[np.ndarray, Bare]:
        values = message.values
        if not values.size:
            return values, message
        if values.dtype.kind not in "fc":
            raise TypeError(f"step {self.step!r} asks for few bits, which would round its {values.dtype} payload")
        coded, _ = codecs["values"].encode(values)
        return as_payload(bytes([DTYPE_CODES[values.dtype]]) + varint(values.size) + coded), message

    def decode(self, payload: np.ndarray, codecs: Mapping[str, Codec]) -> Bare:
        if not payload.size:
            return self.make(payload)
        reader = Reader(payload)
        dtype, size = DTYPES[reader.byte()], reader.varint()
        return self.make(codecs["values"].decode(reader, (size,), dtype))


class _Kinds(dict[str, type[Bare]]):
    def __missing__(self, step: str) -> NoReturn:
        raise InputError(f"step {step!r} is not among the protocol's: {', '.join(self)}")


@dataclass(frozen=True)
class Steps:
    """The kind of message and the codec that stand for each step, by its name."""

    kinds: Mapping[str, type[Bare]]
    codecs: Mapping[str, MakeCodec]

    @classmethod
    def of(cls, steps: Sequence[Step]) -> "Steps":
        coded = {step.name: partial(_codec, step) for step in steps if checked_bits(step.bits) != EXACT}
        return cls(_Kinds({step.name: _kind(step) for step in steps}), coded)


def _kind(step: Step) -> type[Bare]:
    kind: type[Bare] = new_class("Bare", (Bare,), {"step": step})
    kind.declared, kind.layout = {"values": Field("any", ("length",), codec=step.name)}, _BareLayout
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

    __slots__ = ("_coded", "_kinds", "_node", "lead", "node")

    def __init__(self, node: Node, steps: Steps) -> None:
        self.node, self.lead = node.index, node.lead
        self._node, self._kinds, self._coded = node, steps.kinds, steps.codecs
        node.use_codecs(steps.codecs)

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
        self._node.send(receiver, self._kinds[step](freeze(payload)))

    def broadcast(self, receivers: Iterable[int], step: str, payload: ArrayLike = ()) -> None:
        """Send the same array to each receiver, as one message each."""
        self._node.broadcast(self._kinds[step](freeze(payload)), receivers)

    async def listen(self, sender: int) -> tuple[str, np.ndarray]:
        """Return the next message from `sender`, whatever its step, as the step's name and the array."""
        step = await self._node.next_step(sender)
        return step, await self.receive(sender, step)

    def receive(self, sender: int, step: str) -> Awaitable[np.ndarray]:
        """Return the next message from `sender`, which must belong to `step`."""
        arriving: Awaitable[object] = self._node.receive(sender, self._kinds[step])
        return arriving  # type: ignore[return-value]

    async def gather(self, senders: Iterable[int], step: str) -> list[np.ndarray]:
        """Return one message from each sender, in the order given."""
        return [await self.receive(sender, step) for sender in senders]

    async def total(self, senders: Iterable[int], step: str) -> np.ndarray:
        """Return the sum of one message from each sender, added in the order given, so that a run repeats exactly."""
        if step not in self._coded:
            return np.asarray(await self._node.sum(self._kinds[step], list(senders)))
        first, *rest = await self.gather(senders, step)
        return reduce(iadd, rest, first.copy())

    def begin_iteration(self) -> None:
        """Book what this node sends from here on under the next iteration."""
        self._node.begin_iteration()
