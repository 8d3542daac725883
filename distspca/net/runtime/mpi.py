"""The MPI world and transport: the only module that imports mpi4py.

A message is one non-blocking send of its payload, and its tag says which step and dtype it is. Tags below 128 are
housekeeping. Only when one of the
two ranks hosts several nodes does an eight-byte address go ahead of it. MPI keeps the messages between two ranks in
order as long as one receive matches them all, and ours matches any tag.
"""

import os
import pickle
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from time import monotonic, sleep
from typing import TypeVar, cast

import mpi4py
import mpi4py.run
import numpy as np

from distspca.net.messages.payloads import DTYPE_CODES, DTYPES, Described, as_payload, described
from distspca.net.runtime import pickled
from distspca.net.runtime.deadlocks import OBSERVER, Wait, chain_from, explain, is_deadlock
from distspca.net.runtime.waiting import SPIN_SECONDS, Patience, stagger
from distspca.net.runtime.world import Mailroom, Notice, PeerFailed, TimedOut, Transport, World

if "mpi4py.MPI" not in sys.modules:
    # Under another library's launcher MPI_Init may abort, so it is put off until the two are known to match.
    mpi4py.rc(initialize=False, finalize=True)
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "suspicious MPI execution environment")  # we say so once, not once a rank
    from mpi4py import MPI

T = TypeVar("T")
LIBRARY = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())

# Before MPI 4 a count is a C int. Larger payloads are described by a datatype, and remain one message.
LARGEST_COUNT = 2**30
# Tags are 8 * kind + dtype; the standard guarantees them up to 32767.
_ADDRESS, _FIRST_STEP, _LARGEST_TAG = 0, 16, 32767
_LONG_WAIT_SECONDS = 0.004
_LAST_WORDS_SECONDS = 0.25  # on an abort a launcher drops the output that it has not yet forwarded
_abandoned: list[object] = []  # MPI may yet touch the buffers of a wait that timed out


def finalize() -> None:
    """End MPI, if it is running."""
    if MPI.Is_initialized() and not MPI.Is_finalized():
        MPI.Finalize()


@contextmanager
def _as_message(array: np.ndarray) -> Iterator[tuple[np.ndarray, int, MPI.Datatype]]:
    """Yield the buffer, count and datatype that describe an array's bytes to MPI, however many they are."""
    raw = array.view(np.uint8)
    if raw.size <= LARGEST_COUNT:
        yield raw, raw.size, MPI.BYTE
        return
    pieces, rest = divmod(raw.size, LARGEST_COUNT)
    piece = MPI.BYTE.Create_contiguous(LARGEST_COUNT)
    whole = MPI.Datatype.Create_struct([pieces, rest], [0, pieces * LARGEST_COUNT], [piece, MPI.BYTE]).Commit()
    try:
        yield raw, 1, whole
    finally:
        # Freeing a datatype does not affect communication that has begun.
        whole.Free()
        piece.Free()


class MpiWorld(World):
    """The ranks of a communicator, by default of all.

    `on_unanswered_failure` is called when this rank has failed or timed out, and the others cannot be told.
    """

    def __init__(
        self,
        comm: object = None,
        on_unanswered_failure: Callable[[BaseException], None] | None = None,
        timeout: float | None = None,
    ) -> None:
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        self.comm = MPI.COMM_WORLD if comm is None else cast(MPI.Intracomm, comm)
        self.rank, self.size = self.comm.Get_rank(), self.comm.Get_size()
        self.library, self.timeout = LIBRARY, timeout
        self.on_unanswered_failure = on_unanswered_failure
        self.patience = Patience(timeout, self._abandon)
        self.running: Transport | None = None
        self.latest: Transport | None = None  # also while it closes

    def open(self, placement: Sequence[int], mailroom: Mailroom) -> Transport:
        self.running = self.latest = MpiTransport(self, placement, mailroom)
        return self.running

    def duplicate(self) -> World:
        twin = MpiWorld(self.new_communicator(), self.on_unanswered_failure, self.timeout)
        twin.patience = self.patience
        return twin

    def new_communicator(self) -> MPI.Intracomm:
        """Duplicate the communicator, collectively and within the timeout."""
        self.patience.check()
        duplicate, request = self.comm.Idup()
        self.finish(request, "to begin")
        return duplicate

    def allgather(self, value: T) -> list[T]:
        return pickled.collect(self, value, LARGEST_COUNT, everywhere=True)

    def gather(self, value: T) -> list[T]:
        return pickled.collect(self, value, LARGEST_COUNT, everywhere=False)

    def broadcast(self, value: T, root: int | None = None) -> T:
        return pickled.broadcast(self, value, LARGEST_COUNT, self.size - 1 if root is None else root)

    def share_sizes(self, own: int) -> list[int]:
        self.patience.check()
        sent, sizes = np.array([own], np.int64), np.empty(self.size, np.int64)
        self.finish(self.comm.Iallgather(sent, sizes), "to meet between runs", sent, sizes)
        return [int(size) for size in sizes]

    def share_bytes(self, buffer: np.ndarray, root: int) -> None:
        self.finish(self.comm.Ibcast(buffer, root), f"to share what rank {root} has", buffer, spin=inf)

    def collect_bytes(self, own: np.ndarray, pieces: pickled.Pieces, everywhere: bool) -> None:
        if everywhere:
            request = self.comm.Iallgatherv(own, pieces)
        else:
            request = self.comm.Igatherv(own, pieces if self.leads else None, self.size - 1)
        self.finish(request, "to report", own, pieces, spin=inf)

    def finish(
        self,
        request: MPI.Request,
        purpose: str,
        *buffers: object,
        progress: Callable[[], object] = bool,
        spin: float = SPIN_SECONDS,
    ) -> None:
        """Wait for a collective."""
        try:
            self.wait(progress, request.Test, f"the other ranks {purpose}", spin)
        except BaseException:
            _abandoned.append((request, buffers))
            raise

    def wait(
        self, progress: Callable[[], object], done: Callable[[], object], what: str, spin: float = SPIN_SECONDS
    ) -> None:
        """Wait for housekeeping. A node that waits for a message can say more, so it has the first word."""
        self.patience.wait(progress, done, lambda: (f"rank {self.rank}", what, 1 + stagger(self)), spin)

    def _abandon(self, failure: TimedOut) -> None:
        if self.on_unanswered_failure is not None:
            self.on_unanswered_failure(failure)
        _abandoned.append(self.latest)
        mpi4py.run.set_abort_status(1)  # at exit: MPI_Finalize would wait for the silent rank

    def signal_lead(self) -> None:
        if self.running is not None and not self.leads:
            self.running.notify(self.size - 1, Notice.SIGNALLED, np.zeros(0))

    def abort(self, status: int) -> None:
        sleep(_LAST_WORDS_SECONDS)
        self.comm.Abort(status)
        os._exit(status)  # MPICH's may return before the launcher has acted

    def settle(self, error: BaseException | None) -> None:
        self.patience.check()
        self.finish(self.comm.Ibarrier(), "to finish reading, checking or writing", progress=self.impatience(error))
        super().settle(error)

    def impatience(self, error: BaseException | None, seconds: float = 3.0) -> Callable[[], None]:
        """Return a check that gives up on the others when this rank has failed and they stay too busy to notice."""
        deadline = self.patience.clock() + seconds

        def check() -> None:
            failed_here = error is not None and not isinstance(error, PeerFailed)
            if failed_here and self.on_unanswered_failure is not None and self.patience.clock() > deadline:
                assert error is not None
                self.on_unanswered_failure(error)

        return check


class MpiTransport(Transport):
    """Carries one run's messages between ranks, by non-blocking sends and polling."""

    def __init__(self, world: MpiWorld, placement: Sequence[int], mailroom: Mailroom) -> None:
        super().__init__(mailroom)
        self._world = world
        # A communicator of our own, so that the caller's messages and ours cannot meet.
        self._comm = world.new_communicator()
        self._placement = placement
        hosted = Counter(placement)
        self._only_node = {rank: node for node, rank in enumerate(placement) if hosted[rank] == 1}
        self._addresses: dict[int, list[int]] = {}
        self._requests: list[MPI.Request] = []
        self._buffers: list[np.ndarray] = []  # MPI may read a buffer until its request completes
        self._status = MPI.Status()
        self._recent_wait = 0.0
        self._sent, self._received = [0] * world.size, 0
        self._advanced = monotonic()
        # The form of the last message of each (sender, receiver, step), on its way out and on its way in.
        self._forms_sent: dict[tuple[int, int, int], object] = {}
        self._forms: dict[tuple[int, int, int], object] = {}
        self._waits_elsewhere: dict[int, dict[int, Wait]] = {}  # by rank

    def send(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        rank = self._placement[receiver]
        if type(payload) is Described and self._forms_sent.get(key := (sender, receiver, step)) != payload.form:
            self._forms_sent[key] = payload.form
            self._post(rank, Notice.FORM, as_payload(pickle.dumps((key, payload.form))))
        if rank not in self._only_node or self._world.rank not in self._only_node:
            self._post(rank, _ADDRESS, np.array([sender, receiver], np.int32))
        self._post(rank, _FIRST_STEP + step, payload)

    def notify(self, rank: int, kind: Notice, payload: np.ndarray) -> None:
        self._post(rank, kind, payload)

    def announce(self, ranks: Iterable[int], kind: Notice, payload: np.ndarray) -> None:
        # In a tree a later message could otherwise overtake the notice, by way of another rank.
        tag = 8 * kind + DTYPE_CODES[payload.dtype]
        requests = {}
        for rank in ranks:
            requests[rank] = self._comm.Issend([payload.view(np.uint8), MPI.BYTE], rank, tag)
            self._sent[rank] += 1
        pending = list(requests.values())

        def describe() -> tuple[str, str, float]:
            silent = ", ".join([str(rank) for rank, request in requests.items() if not request.Test()][:8])
            return f"rank {self._world.rank}", f"rank {silent} to take notice of a checkpoint", 0.0

        self._world.patience.wait(self.poll, lambda: MPI.Request.Testall(pending), describe)

    def advance(self) -> None:
        if (timeout := self._world.timeout) is not None and monotonic() - self._advanced > timeout / 10:
            self._advanced = monotonic()
            self._notify_all(Notice.ADVANCING)

    def poll(self) -> bool:
        if self._requests and MPI.Request.Testall(self._requests):
            self._requests, self._buffers = [], []
        arrived = False
        while message := self._comm.Improbe(MPI.ANY_SOURCE, MPI.ANY_TAG, self._status):
            self._received += 1
            kind, code = divmod(self._status.Get_tag(), 8)
            payload = np.empty(self._status.Get_elements(MPI.BYTE) // DTYPES[code].itemsize, DTYPES[code])
            with _as_message(payload) as description:
                request = message.Irecv(description)
            if not request.Test():
                self._receive_rest(request, payload)
            payload.flags.writeable = False
            self._sort(self._status.Get_source(), kind, payload)
            arrived = True
        return arrived

    def wait(self, done: Callable[[], object]) -> None:
        # Even a rank that gives way counts as load, and the kernel may leave two busy ranks to share one core.
        began, sleeps_at_once = monotonic(), self._world.is_crowded and self._recent_wait > _LONG_WAIT_SECONDS
        spin = 0.0 if sleeps_at_once else SPIN_SECONDS
        if self._world.patience.wait(self.poll, done, self._describe_wait, spin, self._tell_waits):
            self._notify_all(Notice.WAITING, {})
        self._recent_wait = 0.7 * self._recent_wait + 0.3 * (monotonic() - began)

    def close(self, error: BaseException | None) -> None:
        self._mailroom = self._world.running = None
        world = self._world
        world.patience.check()
        if error is not None and not isinstance(error, PeerFailed):
            self._notify_all(Notice.FAILED)
        impatience = world.impatience(error)

        def drain() -> bool:
            impatience()
            return self.poll()

        # Every message is taken, even after a failure: one left unread could turn up in a later communicator.
        sent, due = np.array(self._sent, np.int64), np.zeros(1, np.int64)
        world.finish(self._comm.Ireduce_scatter_block(sent, due), "to end the run", sent, due, progress=drain)
        world.wait(drain, lambda: not self._requests and self._received >= due[0], "the run's last messages")
        self._comm.Free()
        world.settle(error)

    def _tell_waits(self) -> None:
        assert self._mailroom is not None
        self._notify_all(Notice.WAITING, self._mailroom.waits())

    def _describe_wait(self) -> tuple[str, str, float]:
        """Return who waits here, for what, and for how many seconds to leave the word to another rank."""
        assert self._mailroom is not None
        world, placement, graph, own = self._world, self._placement, self._mailroom.graph, self._mailroom.waits()
        blocked = {node: wait for node, wait in own.items() if wait.sender != OBSERVER}
        if not blocked:  # a rank on which a node waits for a message knows more
            what = (
                "the other ranks to end the iteration" if own else "the other ranks to finish, or to save their state"
            )
            return f"rank {world.rank}", what, 1 + stagger(world)
        # A node that waits for a neighbour on this rank, or for the lead, is the less likely to name the cause.
        lead = graph.nodes - 1
        node = min(blocked, key=lambda each: (placement[own[each].sender] == world.rank, own[each].sender == lead))
        wait, rank = own[node], placement[own[node].sender]
        step = f"in step {wait.step}, " if wait.step else f"after step {wait.after}, " if wait.after else ""
        what = f"node {graph.names[wait.sender]} (rank {rank}) {step}{wait.when}"
        waits = own | {each: wait for theirs in self._waits_elsewhere.values() for each, wait in theirs.items()}
        chain = chain_from(node, waits)
        if is_stuck := is_deadlock(chain, waits):
            what += f". It is a deadlock: {explain(chain, waits, graph, '')}"
        # The lead may itself be waiting, and will then name the node that holds everyone up.
        deference = stagger(world) if is_stuck or rank == world.size - 1 else 0.0
        return f"node {graph.names[node]} (rank {world.rank})", what, deference

    def _receive_rest(self, request: MPI.Request, payload: np.ndarray) -> None:
        what = f"the rest of a message of {payload.nbytes:,} bytes from rank {self._status.Get_source()}"
        try:
            self._world.patience.wait(bool, request.Test, lambda: (f"rank {self._world.rank}", what, 0.0))
        except BaseException:
            _abandoned.append((request, payload))
            raise

    def _notify_all(self, kind: Notice, content: object = None) -> None:
        payload = np.zeros(0) if content is None else as_payload(pickle.dumps(content))
        for rank in range(self._world.size):
            if rank != self._world.rank:
                self.notify(rank, kind, payload)

    def _post(self, rank: int, kind: int, payload: np.ndarray) -> None:
        tag = 8 * kind + DTYPE_CODES[payload.dtype]
        if tag > _LARGEST_TAG:
            raise ValueError(f"a protocol may have at most {_LARGEST_TAG // 8 + 1 - _FIRST_STEP} steps")
        with _as_message(payload) as description:
            self._requests.append(self._comm.Isend(description, rank, tag))
        self._buffers.append(payload)
        self._sent[rank] += 1

    def _sort(self, rank: int, kind: int, payload: np.ndarray) -> None:
        """Act on something that has arrived from `rank`: a notice, an address, or a node's message."""
        if kind == Notice.ADVANCING:
            self._world.patience.advanced = self._world.patience.clock()
        elif self._mailroom is None:
            return
        elif kind == _ADDRESS:
            self._addresses[rank] = payload.tolist()
        elif kind == Notice.FAILED:
            raise PeerFailed
        elif kind == Notice.SIGNALLED:
            signal.raise_signal(signal.SIGTERM)
        elif kind == Notice.FORM:
            key, form = pickle.loads(payload.data)
            self._forms[key] = form
        elif kind == Notice.WAITING:
            self._waits_elsewhere[rank] = pickle.loads(payload.data)
        elif kind < _FIRST_STEP:
            self._mailroom.notice(Notice(kind), payload)
        else:
            address = self._addresses.pop(rank, None) or (self._only_node[rank], self._only_node[self._world.rank])
            (sender, receiver), step = address, kind - _FIRST_STEP
            if self._forms and (form := self._forms.get((sender, receiver, step))) is not None:
                payload = described(payload, form)
            self._mailroom.deliver(sender, receiver, step, payload)
