"""What a node's program is given: its place in the graph, and the ways to send and receive."""

from collections.abc import Awaitable, Iterable, Mapping
from itertools import repeat
from typing import TypeVar, overload

from distspca.errors import InputError
from distspca.net.codecs.streams import EVERYONE
from distspca.net.collectives import Collectives
from distspca.net.endpoint import Host
from distspca.net.iterations import Iterations
from distspca.net.messages.kinds import Gathered, Message, Summed
from distspca.net.messages.wire import Sizes

M = TypeVar("M", bound=Message)
T = TypeVar("T")
REQUIRED = object()  # the default of `otherwise`: the program cannot go on without this message


class Node(Collectives):
    """One node of a protocol. Every message that it sends is counted.

    Sends never block, and return the message as it will arrive, which a codec may have changed. Messages from one
    node to another arrive in order, and their arrays are read-only.

    Attributes
    ----------
    index : int
        This node's number, from 0.
    lead : int
        The last node's number: the centre's, where there is one.
    graph : Graph
        The whole graph.
    iteration : int
        The iteration that this node is in, from 1. It is 0 before the first.

    Examples
    --------
    >>> from distspca import protocol as dp
    >>> @dp.message
    ... class Hello:
    ...     number: int
    >>> async def greet(node):
    ...     heard = await node.exchange(Hello(node.index))
    ...     return sum(each.number for each in heard.values())
    >>> dp.run(greet, dp.ring(4), messages=[Hello]).x.tolist()
    [4, 3, 6, 5]
    """

    __slots__ = ("_neighbours", "_weights", "loop")

    def __init__(self, index: int, host: Host) -> None:
        super().__init__(index, host)
        self._neighbours: tuple[int, ...] | None = None
        self._weights: dict[int, float] | None = None
        self.loop: Iterations | None = None  # once the program has asked for it

    @property
    def neighbours(self) -> tuple[int, ...]:
        """The nodes to which this one may send, in ascending order."""
        if self._neighbours is None:
            self._neighbours = self.graph.neighbours(self.index)
        return self._neighbours

    @property
    def senders(self) -> tuple[int, ...]:
        """The nodes that may send to this one. On an undirected graph they are its neighbours."""
        return self.graph.senders(self.index) if self.graph.is_directed else self.neighbours

    @property
    def weights(self) -> dict[int, float]:
        """This node's row of the mixing matrix, by sender, with its own weight; see `Graph.weights`.

        After an `exchange` it leaves out the senders whose message did not arrive. On an undirected graph their weight
        goes to this node.
        """
        if self._weights is None:
            self._weights = self.graph.weights(self.index)
        return self._weights

    def iterations(self, **start: object) -> Iterations:
        """Return the loop of this node's iterations, for `async for own in node.iterations(x=x0)`.

        `own` has the entries of `start` as attributes. It is all that the node carries from one iteration to the next,
        and all that a checkpoint holds. The observer sees its `x`, and ends the loop on all nodes together.
        """
        if self.loop is not None:
            raise InputError("a program has one loop over node.iterations; keep its stage among the loop's variables")
        self.loop = Iterations(self, start)
        return self.loop

    # Sending

    def send(self, to: int, message: M) -> M:
        """Send a message to one neighbour."""
        if self._is_coded:
            self._streams.part_ways(type(message), self.neighbours)
        payload, arriving = self._encode(message, to)
        self.post(((to, payload),), type(message).step.name)
        return arriving

    def send_each(self, messages: Mapping[int, Message]) -> None:
        """Send each of these neighbours its own message. All are of one kind."""
        if self._is_coded:
            for to, message in messages.items():
                self.send(to, message)
        elif messages:
            layout = self._layout(type(next(iter(messages.values()))))
            self.post(zip(messages, map(layout.pack, messages.values())), layout.step)

    def hand_over(self, to: int, message: Message) -> None:
        """Send a message that is one large array, without a copy. The sender must not touch the array again."""
        layout = self._layout(type(message))
        self.post(((to, layout.pack_in_place(message)),), layout.step)

    def broadcast(self, message: M, to: Iterable[int] | None = None) -> M:
        """Send the same message to every neighbour, or to those in `to`. Each copy counts as a message."""
        if self._is_coded and self._streams.goes_separately(type(message), to is not None):
            arriving = [self.send(each, message) for each in (self.neighbours if to is None else to)]
            return arriving[0] if arriving else message
        if to is None:
            to, self._asked = self.neighbours, self._children
        payload, as_it_arrives = self._encode(message, EVERYONE)
        self.post(zip(to, repeat(payload)), type(message).step.name)
        return as_it_arrives

    # Receiving

    @overload
    async def receive(self, sender: int, kind: type[M], *, sizes: Sizes | None = None) -> M: ...

    @overload
    async def receive(self, sender: int, kind: type[M], *, otherwise: T, sizes: Sizes | None = None) -> M | T: ...

    async def receive(
        self, sender: int, kind: type[M], *, otherwise: object = REQUIRED, sizes: Sizes | None = None
    ) -> object:
        """Wait for the next message from `sender`, which must be of this kind.

        If the edge has lost it, or delays it, return `otherwise`. `sizes` are those that this node knows of it.
        """
        step = kind.step.name
        if sender not in self._next:
            await self._wait_for(sender, step)
        if kind.opens_iteration:
            self.begin_iteration()
        return self._decode(kind, self._take(sender, step), sender, sizes)

    async def gather(
        self, kind: type[M], senders: Iterable[int] | None = None, *, sizes: Mapping[int, Sizes] | None = None
    ) -> dict[int, M]:
        """Wait for a message from every sender, or from those given, and return them by node.

        One that is lost or delayed is left out. A `Gathered` kind comes from all the members that the centre has last
        addressed, through the tree. `sizes` are those that this node knows of each sender's message.
        """
        if senders is None:
            if issubclass(kind, Gathered):
                return await self._gather_replies(kind, sizes)
            senders = self.senders
        senders = tuple(senders)
        payloads, layout = await self.take_each(senders, kind.step.name), self._layout(kind)
        if self._is_coded or layout.converts:
            known = sizes or {}
            return {peer: self._decode(kind, each, peer, known.get(peer)) for peer, each in zip(senders, payloads)}
        if layout.bare is not None:
            return dict(zip(senders, map(layout.make, payloads)))
        unpack = self._host.wire.unpack_shared
        return {peer: unpack(kind, peer, each, sizes) for peer, each in zip(senders, payloads)}

    def sum(self, kind: type[M], senders: Iterable[int] | None = None) -> Awaitable[M]:
        """Wait for the messages that `gather` would return, and add them, field by field and in node order.

        A `Summed` kind is added on its way up the tree.
        """
        if senders is None:
            senders = self._asked if issubclass(kind, Summed) else self.senders
        if not (senders := tuple(senders)):
            raise InputError(f"{self.graph.describe(self.index)} has nobody from whom to sum {kind.step.name!r}")
        return self._add(kind, senders)

    async def exchange(self, message: M) -> dict[int, M]:
        """Broadcast a message and gather the same kind. Return all by node, this node's own as the others have it."""
        own = self.broadcast(message)
        heard = await self.gather(type(message), self.senders)
        heard[self.index] = own
        return {node: heard[node] for node in sorted(heard)}

    async def next_step(self, sender: int) -> str:
        """Wait for the next message from `sender`, leave it there, and return the name of its step."""
        if sender not in self._next:
            await self._wait_for(sender)
        return self._host.ledger.step_names[self._next[sender][0]]

    async def is_next(self, sender: int, kind: type[Message]) -> bool:
        """Wait for the next message from `sender`, leave it there, and return whether it is of this kind."""
        if sender not in self._next:
            await self._wait_for(sender)
        return self._next[sender][0] == self._numbers.get(kind.step.name)

    def finish(self) -> None:
        """Complete this node's part of the ledger. The runner calls it when the program has returned."""
