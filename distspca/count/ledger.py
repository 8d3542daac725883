"""Makes the ledger of a counted program from its ranks' logs.

The ledger is cut into pieces, at each marked iteration and every few thousand events. A piece whose rows repeat those
of an earlier one is looked up instead of played, so a loop of any length costs little time and memory.
"""

from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from math import inf
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from distspca.count.interleaving import Interleaver, State
from distspca.count.log import SEND
from distspca.count.recorder import Record
from distspca.net.ledger.record import NODE, RECEIVED, SILENCE, WHAT, Pattern, Patterns
from distspca.net.ledger.traffic import Traffic
from distspca.net.ledger.work import RECEIVING, SENDING
from distspca.net.messages.steps import Step

_PIECE = 5040  # events. It has many divisors, so that a loop soon comes round to the same piece.
_MOST_REMEMBERED = 60_000  # rows and messages for each rank, in the pieces that are kept for looking up
_FIRST_ROWS = 8  # of each log, by which a piece is looked up


class _Piece(NamedTuple):
    """A piece that has been played: the rows that it read of each log, and what came of them."""

    rows: list[tuple[int, bytes]]
    marks: list[int]
    pattern: int
    after: State


class Merger:
    """Makes `traffic` of the records. `unexplained` is the number of receives that no counted send accounts for."""

    def __init__(self, records: Sequence[Record]) -> None:
        self._records = records
        self._steps = _steps(records)
        self._logs = Interleaver(records, self._steps)
        self._state = State()
        self._maker, self._numbers = Patterns(), {SILENCE: 0}
        self._known: dict[tuple[object, ...], _Piece] = {}
        self._remembered = 0
        self._turns_in: dict[int, Counter[tuple[int, int]]] = {}  # of each order of events, by node and turn
        self._pattern_of, self._iteration_of = array("i", [0]), array("i", [0])

        marks = [record.iterations for record in records]
        for iteration in range(1, max(marks) + 1):
            self._play_iteration(iteration, {rank: iteration for rank, own in enumerate(marks) if own >= iteration})
        self._play_iteration(max(marks) + 1 if any(marks) else 0, dict.fromkeys(range(len(records)), inf))
        self.unexplained = self._logs.unexplained
        self._known.clear()

    def traffic(self) -> Traffic:
        """Return the ledger. What follows the last mark is one more iteration; with no marks, all is iteration 0."""
        nodes, patterns = [f"rank {rank}" for rank in range(len(self._records))], list(self._numbers)
        pattern_of, iteration_of = np.array(self._pattern_of), np.array(self._iteration_of)
        steps = [Step(name, meaning=_payload(name)) for name in self._steps]
        return Traffic(nodes, steps, patterns, pattern_of, work=self._work(patterns), iteration_of=iteration_of)

    def _play_iteration(self, iteration: int, goals: dict[int, float]) -> None:
        """Add pieces until each rank in `goals` has ended so many iterations, or its log."""
        logs = self._logs
        while True:
            busy = {rank for rank, _ in self._state.actions}
            if not any(logs.marks[r] < goal and (logs.readers[r].left or r in busy) for r, goal in goals.items()):
                return
            for reader in logs.readers:
                reader.begin()
            key = self._state, *[reader.peek(_FIRST_ROWS) for reader in logs.readers]
            piece = self._known.get(key)
            if piece is None or not self._repeat(piece):
                piece = self._play_piece(key, goals)
            self._state = piece.after
            self._pattern_of.append(piece.pattern)
            self._iteration_of.append(iteration)

    def _repeat(self, piece: _Piece) -> bool:
        """If the logs go on with the rows of this piece, pass over them. Return whether they do."""
        logs = self._logs
        for reader, (count, rows) in zip(logs.readers, piece.rows):
            if reader.peek(count) != rows:
                return False
        for rank, (reader, (count, _)) in enumerate(zip(logs.readers, piece.rows)):
            reader.skip(count)
            logs.marks[rank] += piece.marks[rank]
        return True

    def _play_piece(self, key: tuple[object, ...], goals: dict[int, float]) -> _Piece:
        """Play the next piece, and remember it under `key`."""
        logs = self._logs
        marks, unexplained = logs.marks.copy(), logs.unexplained
        events, after = logs.play(self._state, goals, _PIECE)
        rows = [reader.since_begin() for reader in logs.readers]
        piece = _Piece(rows, [now - then for now, then in zip(logs.marks, marks)], self._pattern(events), after)
        self._remembered += sum(count + _FIRST_ROWS for count, _ in rows) + 4 * after.size
        if self._remembered > _MOST_REMEMBERED * len(rows):
            self._known, self._remembered = {}, 0
        if logs.unexplained == unexplained:
            self._known[key] = piece
        return piece

    def _pattern(self, events: list[int]) -> int:
        """Return the number of the pattern of these events."""
        if not events:
            return 0
        table = np.array(events, np.int64).reshape(-1, 4)
        pattern = self._maker.of(table[:, :3], table[:, 3])
        if id(pattern.events) not in self._turns_in:
            self._turns_in[id(pattern.events)] = _turns(table)
        return self._numbers.setdefault(pattern, len(self._numbers))

    def _work(self, patterns: list[Pattern]) -> np.ndarray:
        """Return rows of (node, turn, mean seconds of computing before it), as a `Stopwatch` does.

        A receiver does not know the sender's step, so the computing before a rank's receives has one mean.
        """
        uses: Counter[int] = Counter()
        for pattern, times in zip(patterns, np.bincount(self._pattern_of).tolist()):
            uses[id(pattern.events)] += times
        turns: Counter[tuple[int, int]] = Counter()
        for events, own in self._turns_in.items():
            turns.update({key: times * uses[events] for key, times in own.items()})

        def pool(node: int, turn: int) -> tuple[int, str | None]:
            return node, self._steps[turn // 2] if turn % 2 == SENDING else None

        seconds: defaultdict[tuple[int, str | None], float] = defaultdict(float)
        for rank, record in enumerate(self._records):
            for each in record.turns:
                seconds[rank, each.step if each.kind == SEND else None] += each.seconds
        shares: Counter[tuple[int, str | None]] = Counter()
        for key, times in turns.items():
            shares[pool(*key)] += times
        return np.array([(*key, seconds[pool(*key)] / shares[pool(*key)]) for key in turns], float).reshape(-1, 3)


def _steps(records: Sequence[Record]) -> list[str]:
    """Return the names of the steps, by when a rank first used each, but a collective's broadcast last of its own."""
    names = dict.fromkeys(
        turn.step for turn in sorted(chain(*(each.turns for each in records)), key=attrgetter("code")) if turn.step
    )
    calls = list(dict.fromkeys(name.partition(".")[0] for name in names))
    return sorted(names, key=lambda name: (calls.index(name.partition(".")[0]), name.endswith(".broadcast")))


def _payload(step: str) -> str:
    """Return what a step's messages hold. mpi4py's methods for buffers begin with a capital."""
    if "barrier" in step.lower():
        return "nothing"
    return "buffer" if step[0].isupper() else "pickled object"


def _turns(table: np.ndarray) -> Counter[tuple[int, int]]:
    """Return how many turns, as `work.py` defines them, each node begins in these events: by node and turn."""
    table = table[np.argsort(table[:, NODE], kind="stable")]
    turn = np.where(table[:, WHAT] == RECEIVED, 2 * table[:, 3] + RECEIVING, 2 * table[:, WHAT] + SENDING)
    keys = np.column_stack([table[:, NODE], turn])
    return Counter(map(tuple, keys[np.append(True, (keys[1:] != keys[:-1]).any(axis=1))].tolist()))
