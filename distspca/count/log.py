"""What one rank records while the program runs: a row of three integers for each turn, compressed as it goes."""

import zlib
from array import array
from dataclasses import dataclass
from threading import RLock

# The kinds of turn, and the value in their rows.
SEND = 0  # a message to each peer; its bytes, or NOT_SENT
RECEIVE = 1  # waits for messages from each peer; how many
PROBE = 2  # the same, and then waits for one more, which it leaves unread
START_RELAY = 3  # rank 0 of a collective will hear from each peer, and then send to each; the bytes that it sends
END_RELAY = 4  # it has done so by now; nothing
MARK = 5  # an iteration has ended; nothing
NOT_SENT = -1

_WIDTH = 3  # the turn's code, the tag, and the value
_CHUNK = 1024 * _WIDTH


@dataclass(slots=True)
class Turn:
    """What a call does in the ledger, apart from its tag and size. `peers` are ranks of the whole job.

    `context` tells communicators apart. `seconds` is all the computing that went before turns of this kind.
    """

    code: int
    kind: int
    context: int
    peers: tuple[int, ...]
    step: str
    seconds: float = 0.0


Rows = list[tuple[Turn, int]]  # each with its value


class Log:
    """The rows of one rank, in the order of its calls. A row's code is its turn's place in `turns`."""

    def __init__(self) -> None:
        self.turns: list[Turn] = []
        self.rows = 0
        self._chunks: list[bytes] = []
        self._open = array("q")
        self._lock = RLock()  # a program's threads may all call MPI

    def new_turn(self, kind: int, context: int = 0, peers: tuple[int, ...] = (), step: str = "") -> Turn:
        """Return a turn with a code of its own."""
        with self._lock:
            self.turns.append(Turn(len(self.turns), kind, context, peers, step))
            return self.turns[-1]

    def add(self, rows: Rows, tag: int) -> int:
        """Append rows, and return the number of the last."""
        with self._lock:
            entries = self._open
            for turn, value in rows:
                entries.extend((turn.code, tag, value))
            while len(entries) > _CHUNK:
                self._chunks.append(zlib.compress(entries[:_CHUNK], 1))
                del entries[:_CHUNK]
            self.rows += len(rows)
            return self.rows - 1

    def increase(self, row: int, change: int) -> None:
        """Add to the value of an earlier row."""
        chunk, place = divmod(row * _WIDTH + 2, _CHUNK)
        with self._lock:
            if chunk == len(self._chunks):
                self._open[place] += change
            else:
                entries = array("q", zlib.decompress(self._chunks[chunk]))
                entries[place] += change
                self._chunks[chunk] = zlib.compress(entries, 1)

    def chunks(self) -> list[bytes]:
        """Return all rows, compressed, for a `Reader`."""
        with self._lock:
            return [*self._chunks, zlib.compress(self._open, 1)]


class Reader:
    """Reads the rows of a `Log` in order, and holds only a few of them uncompressed. `left` are still unread."""

    def __init__(self, chunks: list[bytes], rows: int) -> None:
        self.left = rows
        self._chunks = iter(chunks)
        self._entries = array("q")
        self._begun = self._place = 0

    def take(self) -> tuple[int, int, int]:
        """Return the next row: its code, tag and value."""
        entries, place = self._entries, self._place
        if place == len(entries):
            entries.frombytes(zlib.decompress(next(self._chunks)))
        self._place, self.left = place + _WIDTH, self.left - 1
        return entries[place], entries[place + 1], entries[place + 2]

    def peek(self, rows: int) -> bytes:
        """Return the next so many rows, or those that are left, without reading them."""
        end = self._place + _WIDTH * min(rows, self.left)
        while len(self._entries) < end:
            self._entries.frombytes(zlib.decompress(next(self._chunks)))
        return self._entries[self._place : end].tobytes()

    def skip(self, rows: int) -> None:
        """Pass over rows that `peek` has shown."""
        self._place, self.left = self._place + _WIDTH * rows, self.left - rows

    def begin(self) -> None:
        """Forget the rows that have been read."""
        if self._place >= _CHUNK:
            del self._entries[: self._place]
            self._place = 0
        self._begun = self._place

    def since_begin(self) -> tuple[int, bytes]:
        """Return how many rows have been read since `begin`, and those rows as `peek` would have shown them."""
        return (self._place - self._begun) // _WIDTH, self._entries[self._begun : self._place].tobytes()
