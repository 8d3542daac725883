"""Merges the ranks' logs into one order in which every message is sent before it is received.

The ledger takes the n-th receive from a rank for that rank's n-th send to us, while MPI also goes by communicator and
tag. So where a rank waits for a later message first, the earlier ones from that sender are booked as received with it.
That changes no round: they were sent no later.
"""

from collections import deque
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from distspca.count.log import END_RELAY, MARK, NOT_SENT, PROBE, RECEIVE, SEND, START_RELAY, Reader
from distspca.count.recorder import Record
from distspca.net.ledger.record import RECEIVED

Channel = tuple[int, int]  # the communicator's context, and the tag
_ENDED = -1


class _Send(NamedTuple):
    peers: tuple[int, ...]
    step: int
    size: int


Wait = tuple[int, Channel, bool]  # the sender, the channel, and whether the message is then read
Action = Wait | tuple[_Send, Channel, bool]


class State(NamedTuple):
    """All that an `Interleaver` carries from one piece to the next, apart from its place in the logs."""

    under_way: tuple[tuple[tuple[int, int], tuple[tuple[Channel, int], ...]], ...] = ()
    unread: tuple[tuple[tuple[int, int, Channel], int], ...] = ()
    actions: tuple[tuple[int, tuple[Action, ...]], ...] = ()
    relays: tuple[tuple[tuple[int, Channel], _Send], ...] = ()

    @property
    def size(self) -> int:
        """How many messages it holds."""
        return sum(len(messages) for _, messages in self.under_way) + len(self.unread)


class Interleaver:
    """Plays the logs, a piece at a time. A rank that has no goal of its own runs only while another waits for it.

    `marks` counts the iterations that each rank has ended, and `unexplained` the receives that no send was found for.
    """

    def __init__(self, records: Sequence[Record], steps: Sequence[str]) -> None:
        numbers = {name: number for number, name in enumerate(steps)}
        self.readers = [Reader(record.chunks, record.rows) for record in records]
        self.marks, self.unexplained = [0] * len(records), 0
        self._turns = [[(t.kind, t.context, t.peers, numbers.get(t.step, 0)) for t in each.turns] for each in records]

    def play(self, state: State, goals: dict[int, float], events: int) -> tuple[list[int], State]:
        """Play until each rank in `goals` has ended so many iterations or its log, or for about so many events.

        Return the events, as a flat list of (node, peer, step, bytes) for a send and of (node, peer, RECEIVED, step)
        for a receive, and the state after them.
        """
        self._under_way = {edge: deque(messages) for edge, messages in state.under_way}  # by sender and receiver
        self._unread = dict(state.unread)  # booked as received, but not yet asked for
        self._actions: list[list[Action]] = [[] for _ in self.readers]  # of the row that a rank is at; the next is last
        for rank, actions in state.actions:
            self._actions[rank] += actions
        self._relays = dict(state.relays)  # begun, by rank and channel
        self._events: list[int] = []
        self._room = 4 * max(events, 2 * state.size)  # so that copying a large state costs less than the piece

        # Messages that pile up would be carried from piece to piece.
        for (_, receiver), messages in state.under_way:
            if len(messages) > events // (2 * len(self.readers)):
                self._run(receiver, goals.get(receiver, inf))
        for rank in sorted(goals, key=lambda each: -self.readers[each].left):
            self._drive(rank, goals[rank])

        return self._events, State(
            tuple([(edge, tuple(messages)) for edge, messages in sorted(self._under_way.items()) if messages]),
            tuple(sorted(self._unread.items())),
            tuple([(rank, tuple(actions)) for rank, actions in enumerate(self._actions) if actions]),
            tuple(sorted(self._relays.items())),
        )

    def _drive(self, rank: int, goal: float) -> None:
        """Run a rank to its goal, and each rank that it has to wait for as far as it needs."""
        chain = [rank]  # each waits for the next
        while chain and len(self._events) < self._room:
            sender = self._run(rank, goal) if len(chain) == 1 else self._run(chain[-1], inf, waiter=chain[-2])
            if sender is None or (sender == _ENDED and len(chain) == 1):
                chain.pop()
            elif sender == _ENDED or sender in chain:
                self._break_deadlock(chain[-2:-1] if sender == _ENDED else chain[chain.index(sender) :])
                del chain[1:]
            else:
                chain.append(sender)

    def _run(self, rank: int, goal: float, waiter: int | None = None) -> int | None:
        """Play a rank's log. Return the rank for which it has to wait, or _ENDED at the end of the log.

        Return None when it has reached its goal, or has sent something to the `waiter`, or the piece is full.
        """
        actions, reader, turns, events = self._actions[rank], self.readers[rank], self._turns[rank], self._events
        while len(events) < self._room:
            if actions:
                first, channel, is_read = actions[-1]
                if isinstance(first, _Send):
                    actions.pop()
                    self._send(rank, channel, *first)
                    if waiter in first.peers:
                        return None
                elif self._receive(rank, first, channel, is_read):
                    actions.pop()
                else:
                    return first
                continue
            if self.marks[rank] >= goal:
                return None
            if not reader.left:
                return _ENDED
            code, tag, value = reader.take()
            kind, context, peers, step = turns[code]
            channel = context, tag
            if kind == SEND:
                if value != NOT_SENT:
                    self._send(rank, channel, peers, step, value)
                    if waiter in peers:
                        return None
            elif kind == RECEIVE and value == len(peers) == 1:  # the commonest, which seldom needs an action
                if not self._receive(rank, peers[0], channel, True):
                    actions.append((peers[0], channel, True))
                    return peers[0]
            elif kind in (RECEIVE, PROBE):
                if kind == PROBE:
                    actions.append((peers[0], channel, False))
                actions += [(peer, channel, True) for peer in peers[::-1]] * value
            elif kind == START_RELAY:
                self._relays[rank, channel] = _Send(peers, step, value)
            elif kind == END_RELAY:
                self._relay(rank, channel)
            elif kind == MARK:
                self.marks[rank] += 1
        return None

    def _send(self, rank: int, channel: Channel, peers: tuple[int, ...], step: int, size: int) -> None:
        for peer in peers:
            self._events += rank, peer, step, size
            if (rank, peer) not in self._under_way:
                self._under_way[rank, peer] = deque()
            self._under_way[rank, peer].append((channel, step))

    def _receive(self, rank: int, sender: int, channel: Channel, is_read: bool) -> bool:
        """Book the sender's messages as received, up to the next on this channel. Return whether there is one."""
        unread, wanted = self._unread, (sender, rank, channel)
        if not unread or wanted not in unread:
            messages = self._under_way.get((sender, rank))
            while messages:
                its_channel, step = messages.popleft()
                self._events += rank, sender, RECEIVED, step
                if is_read and its_channel == channel:
                    return True
                unread[sender, rank, its_channel] = unread.get((sender, rank, its_channel), 0) + 1
                if its_channel == channel:
                    return True
            return False
        if is_read and (left := unread.pop(wanted) - 1):
            unread[wanted] = left
        return True

    def _relay(self, rank: int, channel: Channel) -> bool:
        """Have a rank do its part in a collective next: hear from each peer, and send to each. Return if it had one."""
        if (send := self._relays.pop((rank, channel), None)) is None:
            return False
        self._actions[rank] += [(send, channel, True), *((peer, channel, True) for peer in send.peers[::-1])]
        return True

    def _break_deadlock(self, waiting: list[int]) -> None:
        """Let one of these ranks go on. They wait for each other, or for a rank whose log has ended.

        One may wait for a non-blocking collective which rank 0 has begun, and completes only later. Otherwise a send
        is missing from the logs.
        """
        for rank in waiting:
            sender, channel, _ = self._actions[rank][-1]
            if isinstance(sender, int) and self._relay(sender, channel):
                return
        self._actions[waiting[-1]].pop()
        self.unexplained += 1
