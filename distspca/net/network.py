"""Typed messages between nodes, and the collectives. A protocol says what moves, the topology along which links."""

from collections.abc import Awaitable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from distspca.net.codecs import load_kernels
from distspca.net.codecs.streams import EVERYONE, MakeCodec, Streams
from distspca.net.graph import Tree
from distspca.net.link import NO_WAIT, SUSPENSION, Link
from distspca.net.messages.kinds import Broadcast, Gathered, Message, Scattered, Stop, Summed
from distspca.net.messages.wire import Layout, Sizes, Wire, bundle, unbundle
from distspca.net.state import Stateful

M = TypeVar("M", bound=Message)
B = TypeVar("B", bound=Broadcast)
D = TypeVar("D", bound=Broadcast | Scattered)
U = TypeVar("U", bound=Gathered | Summed)
C = TypeVar("C", bound=Scattered)
G = TypeVar("G", bound=Gathered)
S = TypeVar("S", bound=Summed)


class Network:
    """One node's end of it. Whatever sends returns the message as it will arrive, which a codec may have changed.

    The centre calls `broadcast`, `scatter`, `gather` and `sum`; a member calls `expect` and `reply`.
    A gather or a sum concerns the members whom the last broadcast or scatter reached.
    """

    __slots__ = (
        *("_asked", "_children", "_has_progressed", "_is_coded", "_layouts", "_parent", "_wire"),
        *("is_complex", "link", "node", "streams", "tree"),
    )

    def __init__(self, link: Link, wire: Wire, tree: Tree) -> None:
        self.link = link
        self.node = link.node
        self.tree = tree
        self.is_complex = wire.is_complex
        self.streams = Streams()
        self._is_coded = False
        self._wire, self._layouts = wire, wire.layouts
        self._parent = tree.parent[self.node] if self.node < tree.centre else self.node
        self._children: Sequence[int] = tree.children[self.node] or ()
        self._asked: Sequence[int] = self._children
        self._has_progressed = True

    def begin_iteration(self) -> None:
        self.link.begin_iteration()

    def use_codecs(self, makers: Mapping[str, MakeCodec]) -> None:
        """The run's codecs, by the names that fields ask for. Both ends of a stream must have the same."""
        self.streams.makers, self._is_coded = makers, bool(makers)
        if makers:
            load_kernels()

    def keep(self, **groups: Stateful) -> None:
        """Name what a checkpoint holds of this node, under stored names, and restore it on a resume.

        Call it after the set-up and before the first iteration; later calls do nothing. A node that takes no part in
        the iterations names nothing.
        """
        self.link._keep({**groups, "codecs": self.streams} if groups else {})

    def keep_codecs(self) -> None:
        """`keep`, for a node that iterates and remembers nothing else."""
        self.link._keep({"codecs": self.streams})

    def skip_next_checkpoint(self) -> None:
        """On the lead, before an iteration that a longer run would not have had: no run is to resume from there."""
        if (snapshots := self.link._host.snapshots) is not None:
            snapshots.unwanted = self.link.iteration + 1

    # The centre

    def broadcast(self, message: B) -> B:
        payload, arriving = self._encode(message, EVERYONE)
        self.link._post_to_all(self._children, message.step.name, payload)
        self._asked = self._children
        return arriving

    def scatter(self, messages: Mapping[int, C]) -> Mapping[int, C]:
        """A message for each of these members, in ascending order."""
        if not messages:
            self._asked = []
            return messages
        layout = self._wire.layout(type(next(iter(messages.values()))))
        if not self._is_coded:
            self._pass_down(layout.step, dict(zip(messages, map(layout.pack, messages.values()))))
            return messages
        payloads, arriving = zip(*(self._encode(message, member) for member, message in messages.items()))
        self._pass_down(layout.step, dict(zip(messages, payloads)))
        return dict(zip(messages, arriving))

    def scatter_parts(self, whole: C, parts: Sequence[slice]) -> C:
        """For a message that is one vector: to each member its part of that."""
        layout = self._wire.layout(type(whole))
        if self._is_coded:
            vector = layout.vector_of(whole)
            sent = self.scatter({member: layout.make(vector[part]) for member, part in enumerate(parts)})
            return layout.make(np.concatenate([layout.vector_of(each) for each in sent.values()]))
        payload = layout.pack(whole)
        self._pass_down(layout.step, {member: payload[part] for member, part in enumerate(parts)})
        return whole

    async def gather_parts(self, kind: type[G]) -> G:
        """For a message that is one vector: the members' vectors, end to end."""
        layout = self._wire.layout(kind)
        if self._is_coded or self.tree.depth > 1:
            return layout.make(np.concatenate([layout.vector_of(each) for each in await self.gather(kind)]))
        return layout.make(np.concatenate(await self.link.gather(self._asked, layout.step)))

    async def gather(self, kind: type[G], sizes: Mapping[int, Sizes] | None = None) -> list[G]:
        """In the members' order. `sizes` are those that the centre knows of each member's message."""
        payloads = await self._collect(kind)
        if sizes is None and not self._is_coded:
            return list(map(self._wire.layout(kind).unpack, payloads.values()))
        return [self._decode(kind, each, member, sizes[member] if sizes else None) for member, each in payloads.items()]

    async def sum(self, kind: type[S]) -> S:
        """Added in node order, so that a run repeats exactly."""
        layout = self._wire.layout(kind)
        if layout.bare is not None and kind.plus is Summed.plus and not self._is_coded:
            return layout.unpack(await self.link.total(self._asked, kind.step.name))  # in place
        total = await self.receive(self._asked[0], kind)
        for child in self._asked[1:]:
            total = total.plus(await self.receive(child, kind))
        return total

    # A member

    async def expect(self, kind: type[D]) -> D | None:
        """The centre's next message, if it is of this kind and for this member. Those below get theirs."""
        link, parent = self.link, self._parent
        if parent not in link._next:
            link._awaited, link._expected = parent, None  # the centre chooses what comes next
            await SUSPENSION
        if link._next[parent][0] != link._numbers.get(kind.step.name):
            return None
        if kind.opens_iteration:
            link.begin_iteration()
        payload, self._has_progressed = link._take(parent), True
        if self._children:
            return await self._forward(kind, payload)
        if self._is_coded:
            return self._decode(kind, payload, self.node if issubclass(kind, Scattered) else EVERYONE)
        layout: Layout[D] = self._layouts.get(kind) or self._wire.layout(kind)
        return layout.unpack(payload)

    async def is_stopped(self) -> bool:
        """For a member's outer loop, which must have taken some message since it last asked."""
        if not self._has_progressed:
            raise RuntimeError(f"node {self.node} did not expect {(await self.link.listen(self._parent))[0]!r}")
        self._has_progressed = False
        return await self.expect(Stop) is not None

    def reply(
        self,
        message: Gathered | Summed,
    ) -> Awaitable[object]:
        """This member's part in a gather or a sum. A message of one array goes uncopied, and is given up."""
        if self._children or self._is_coded:
            return self.reply_and_compare(message)
        layout = self._layouts.get(type(message)) or self._wire.layout(type(message))
        self.link._post_each(((self._parent, layout.pack_in_place(message)),), layout.step)
        return NO_WAIT  # the usual case, thousands of times an update

    async def reply_and_compare(self, message: U) -> tuple[U, U]:
        """`reply`. Returns what left this node, a sum with the replies from below it, and that as it will arrive."""
        if self._asked and isinstance(message, Summed):
            message = message.plus(await self.sum(type(message)))
        payload, arriving = self._encode(message, self.node)
        if self._children and isinstance(message, Gathered):
            payload = bundle({self.node: payload} | await self._collect(type(message)), self.node)
        self.link._post(self._parent, message.step.name, payload)
        return message, arriving

    # Between any two nodes

    def send(self, receiver: int, message: M) -> M:
        payload, arriving = self._encode(message, receiver)
        self.link._post(receiver, message.step.name, payload)
        return arriving

    def send_each(self, messages: Mapping[int, M]) -> Sequence[M]:
        """Messages of one kind, by receiver."""
        if not messages:
            return []
        layout = self._wire.layout(type(next(iter(messages.values()))))
        if not self._is_coded:
            self.link._post_each(zip(messages, map(layout.pack, messages.values())), layout.step)
            return list(messages.values())
        payloads, arriving = zip(*(self._encode(message, receiver) for receiver, message in messages.items()))
        self.link._post_each(zip(messages, payloads), layout.step)
        return list(arriving)

    def send_to_all(self, receivers: Iterable[int], message: M) -> M:
        """The same to each, directly. They `receive` it like any other."""
        payload, arriving = self._encode(message, EVERYONE)
        self.link._post_to_all(receivers, message.step.name, payload)
        return arriving

    async def is_next(self, sender: int, kind: type[Message]) -> bool:
        """Wait for the next message from `sender`, and leave it there."""
        if sender not in self.link._next:
            await self.link._wait_for(sender)
        return self.link._has_next(sender, kind.step.name)

    async def receive(self, sender: int, kind: type[M], sizes: Sizes | None = None) -> M:
        """The next message from `sender`, which must be of this kind."""
        link = self.link
        if sender not in link._next:
            await link._wait_for(sender, kind.step.name)
        if kind.opens_iteration:
            link.begin_iteration()
        return self._decode(kind, link._take(sender, kind.step.name), sender, sizes)

    async def receive_all(
        self, senders: Sequence[int], kind: type[M], sizes: Mapping[int, Sizes] | None = None
    ) -> list[M]:
        """A message from each, in the order given."""
        payloads, layout = await self.link.gather(senders, kind.step.name), self._wire.layout(kind)
        if self._is_coded:
            known = sizes or {}
            return [self._decode(kind, each, sender, known.get(sender)) for sender, each in zip(senders, payloads)]
        if layout.bare is not None:
            return list(map(layout.make, payloads))
        return [self._wire.unpack_shared(kind, sender, each, sizes) for sender, each in zip(senders, payloads)]

    async def exchange(self, message: M) -> list[M]:
        """In a mesh: every node's message, in node order, this node's own among them as the others have it."""
        others = [other for other in range(self.link.lead + 1) if other != self.node]
        own = self.send_to_all(others, message)
        heard = await self.receive_all(others, type(message))
        return [*heard[: self.node], own, *heard[self.node :]]

    async def _forward(self, kind: type[D], payload: np.ndarray) -> D | None:
        if not issubclass(kind, Scattered):
            self.link._post_to_all(self._children, kind.step.name, payload)
            self._asked = self._children
            return self._decode(kind, payload, EVERYONE)
        payloads = unbundle(payload, self.node)
        own = payloads.pop(self.node, None)
        self._pass_down(kind.step.name, payloads)
        if own is not None:
            return self._decode(kind, own, self.node)
        if kind.answered_by is not None:
            await self._relay(kind.answered_by)
        return None

    async def _relay(self, kind: type[Gathered | Summed]) -> None:
        if issubclass(kind, Summed):
            payload, _ = self._encode(await self.sum(kind), self.node)
        else:
            payload = bundle(await self._collect(kind), self.node)
        self.link._post(self._parent, kind.step.name, payload)

    def _pass_down(self, step: str, payloads: Mapping[int, np.ndarray]) -> None:
        """To each child, the payloads of its subtree. A child with nobody below it gets its own, as it is."""
        if self.tree.depth <= 1:
            self._asked = list(payloads)
            self.link._post_each(payloads.items(), step)
            return
        self._asked = asked = []
        for child in self._children:
            if not self.tree.children[child]:
                payload = payloads.get(child)
            else:
                parts = {member: payloads[member] for member in self.tree.span[child] if member in payloads}
                payload = bundle(parts, child) if parts else None
            if payload is not None:
                self.link._post(child, step, payload)
                asked.append(child)

    async def _collect(self, kind: type[Gathered]) -> dict[int, np.ndarray]:
        """The payloads of the members below this node."""
        asked: Sequence[int] = self._asked
        received = await self.link.gather(asked, kind.step.name)
        if self.tree.depth <= 1:
            return dict(zip(asked, received))
        payloads: dict[int, np.ndarray] = {}
        for child, payload in zip(asked, received):
            payloads |= unbundle(payload, child) if self.tree.children[child] else {child: payload}
        return payloads

    def _encode(self, message: M, peer: int) -> tuple[np.ndarray, M]:
        layout = self._wire.layout(type(message))
        if self._is_coded and (codecs := self.streams.codecs(type(message), peer, True)):
            return layout.encode(message, codecs)
        return layout.pack(message), message

    def _decode(self, kind: type[M], payload: np.ndarray, peer: int, sizes: Sizes | None = None) -> M:
        if self._is_coded and (codecs := self.streams.codecs(kind, peer, False)):
            return self._wire.layout(kind).decode(payload, codecs)
        return self._wire.layout(kind, sizes or None).unpack(payload)
