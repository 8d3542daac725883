"""The collectives between a centre and its members. A protocol says what moves, and the tree along which edges."""

from collections.abc import Awaitable, Mapping, Sequence
from itertools import repeat
from typing import TypeVar

import numpy as np

from distspca.net.codecs.streams import EVERYONE
from distspca.net.endpoint import NO_WAIT, SUSPENSION, Endpoint, Host
from distspca.net.messages.kinds import Broadcast, Gathered, Message, Scattered, Stop, Summed
from distspca.net.messages.payloads import bundle, unbundle
from distspca.net.messages.wire import Layout, Sizes

M = TypeVar("M", bound=Message)
D = TypeVar("D", bound=Broadcast | Scattered)
U = TypeVar("U", bound=Gathered | Summed)
C = TypeVar("C", bound=Scattered)
G = TypeVar("G", bound=Gathered)


class Collectives(Endpoint):
    """The part of a `Node` that relays along the tree.

    The centre calls `broadcast`, `scatter`, `gather` and `sum`; a member calls `expect` and `reply`.
    A gather or a sum concerns the members whom the last broadcast or scatter reached.
    """

    __slots__ = ("_asked", "_children", "_has_progressed", "_hears_parent", "_parent", "_tree")

    def __init__(self, index: int, host: Host) -> None:
        super().__init__(index, host)
        self._tree = tree = host.graph.tree
        self._parent = tree.parent[index]
        self._hears_parent = self._parent in self._hears and self._parent != index  # found once, for `expect`
        self._children: Sequence[int] = tree.children[index] or ()
        self._asked: Sequence[int] = self._children
        self._has_progressed = True

    # The centre

    def scatter(self, messages: Mapping[int, C]) -> Mapping[int, C]:
        """Send each of these members its own message. The members must be in ascending order."""
        if not messages:
            self._asked = []
            return messages
        layout = self._layout(type(next(iter(messages.values()))))
        if not self._is_coded:
            self._pass_down(layout.step, dict(zip(messages, map(layout.pack, messages.values()))))
            return messages
        payloads, arriving = zip(*(self._encode(message, member) for member, message in messages.items()))
        self._pass_down(layout.step, dict(zip(messages, payloads)))
        return dict(zip(messages, arriving))

    def scatter_parts(self, whole: C, parts: Sequence[slice]) -> C:
        """Send member p the entries `parts[p]` of a message that is one vector."""
        layout = self._layout(type(whole))
        if self._is_coded or layout.bare is None:
            vector = layout.vector_of(whole)
            sent = self.scatter({member: layout.make(vector[part]) for member, part in enumerate(parts)})
            return layout.make(np.concatenate([layout.vector_of(each) for each in sent.values()]))
        payload = layout.pack(whole)
        self._pass_down(layout.step, {member: payload[part] for member, part in enumerate(parts)})
        return whole

    async def gather_parts(self, kind: type[G]) -> G:
        """Join the members' replies end to end, for a message that is one vector."""
        layout = self._layout(kind)
        if self._is_coded or self._tree.depth > 1 or layout.bare is None:
            replies = await self._gather_replies(kind, None)
            return layout.make(np.concatenate([layout.vector_of(each) for each in replies.values()]))
        return layout.make(np.concatenate(await self.take_each(self._asked, layout.step)))

    async def _gather_replies(self, kind: type[M], sizes: Mapping[int, Sizes] | None) -> dict[int, M]:
        payloads = await self._collect(kind)
        if sizes is None and not self._is_coded:
            return dict(zip(payloads, map(self._layout(kind).unpack, payloads.values())))
        known = sizes or {}
        return {member: self._decode(kind, each, member, known.get(member)) for member, each in payloads.items()}

    async def _add(self, kind: type[M], senders: Sequence[int]) -> M:
        """Add one message from each sender, in that order, so that a run repeats exactly."""
        layout, step, arrived = self._layout(kind), kind.step.name, self._next
        if layout.bare is None or kind.plus is not Message.plus or (self._is_coded and self._streams.has_codecs(kind)):
            total = None
            for sender in senders:
                if sender not in arrived:
                    await self._wait_for(sender, step)
                message = self._decode(kind, self._take(sender, step), sender)
                total = message if total is None else total.plus(message)
            assert total is not None
            return total
        return layout.make(await self.take_sum(senders, step))

    # A member

    async def expect(self, kind: type[D]) -> D | None:
        """Wait for the centre's next message, and return it if it is of this kind and for this member.

        A message of another kind stays there. Members below this one in a tree get theirs.
        """
        parent, arrived = self._parent, self._next
        if parent not in arrived:
            if not self._hears_parent:
                raise self._no_sender(parent, None)
            self._awaited, self._expected = parent, None  # no step: the centre chooses what comes next
            await SUSPENSION
        if arrived[parent][0] != self._numbers.get(kind.step.name):
            return None
        if kind.opens_iteration:
            self.begin_iteration()
        payload, self._has_progressed = self._take(parent), True
        if self._children:
            return await self._forward(kind, payload)
        if self._is_coded:
            return self._decode(kind, payload, self.index if issubclass(kind, Scattered) else EVERYONE)
        layout: Layout[D] = self._layouts.get(kind) or self._layout(kind)
        return layout.unpack(payload)

    async def is_stopped(self) -> bool:
        """Return whether the centre's next message is `Stop`. The member must have taken one since it last asked."""
        if not self._has_progressed:
            raise self._surprise(self._parent, Stop.step.name, self._next[self._parent][0])
        self._has_progressed = False
        return await self.expect(Stop) is not None

    def reply(self, message: Gathered | Summed) -> Awaitable[object]:
        """Take this member's part in a gather or a sum. A message of one declared array is given up, not copied."""
        if self._children or self._is_coded:
            return self.reply_and_compare(message)
        layout = self._layouts.get(type(message)) or self._layout(type(message))
        self.post(((self._parent, layout.pack_in_place(message)),), layout.step)
        return NO_WAIT  # the usual case, thousands of times an update

    async def reply_and_compare(self, message: U) -> tuple[U, U]:
        """Do as `reply`. Return what left this node, a sum with the replies from below it, and that as it arrives."""
        if self._asked and isinstance(message, Summed):
            message = message.plus(await self._add(type(message), self._asked))
        payload, arriving = self._encode(message, self.index)
        if self._children and isinstance(message, Gathered):
            payload = bundle({self.index: payload} | await self._collect(type(message)), self.index)
        self.post(((self._parent, payload),), type(message).step.name)
        return message, arriving

    async def _forward(self, kind: type[D], payload: np.ndarray) -> D | None:
        if not issubclass(kind, Scattered):
            self.post(zip(self._children, repeat(payload)), kind.step.name)
            self._asked = self._children
            return self._decode(kind, payload, EVERYONE)
        payloads = unbundle(payload, self.index)
        own = payloads.pop(self.index, None)
        self._pass_down(kind.step.name, payloads)
        if own is not None:
            return self._decode(kind, own, self.index)
        if kind.answered_by is not None:
            await self._relay(kind.answered_by)
        return None

    async def _relay(self, kind: type[Gathered | Summed]) -> None:
        if issubclass(kind, Summed):
            payload, _ = self._encode(await self._add(kind, self._asked), self.index)
        else:
            payload = bundle(await self._collect(kind), self.index)
        self.post(((self._parent, payload),), kind.step.name)

    def _pass_down(self, step: str, payloads: Mapping[int, np.ndarray]) -> None:
        """Send each child the payloads of its subtree. A child with nobody below it gets its own, as it is."""
        tree = self._tree
        if tree.depth <= 1:
            self._asked = list(payloads)
            self.post(payloads.items(), step)
            return
        self._asked = asked = []
        for child in self._children:
            if not tree.children[child]:
                payload = payloads.get(child)
            else:
                parts = {member: payloads[member] for member in tree.span[child] if member in payloads}
                payload = bundle(parts, child) if parts else None
            if payload is not None:
                self.post(((child, payload),), step)
                asked.append(child)

    async def _collect(self, kind: type[Message]) -> dict[int, np.ndarray]:
        """Return the payloads of the members below this node."""
        asked = self._asked
        received = await self.take_each(asked, kind.step.name)
        if self._tree.depth <= 1:
            return dict(zip(asked, received))
        payloads: dict[int, np.ndarray] = {}
        for child, payload in zip(asked, received):
            payloads |= unbundle(payload, child) if self._tree.children[child] else {child: payload}
        return payloads
