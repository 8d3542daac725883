"""The MPI world and transport: the only module that imports mpi4py.

A message is one non-blocking send of its payload, and its tag says which step and dtype it is. Only when one of the
two ranks hosts several nodes does an eight-byte address go ahead of it. MPI keeps the messages between two ranks in
order as long as one receive matches them all, and ours matches any tag.
"""

import os
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from time import monotonic, sleep
from typing import TypeVar, cast

import mpi4py
import numpy as np

from distspca.net.payloads import DTYPE_CODES, DTYPES
from distspca.net.world import Mailroom, Notice, PeerFailed, Transport, World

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
_ADDRESS, _FIRST_STEP, _LARGEST_TAG = 0, 8, 32767
_SPIN_SECONDS = 0.02  # waking from a sleep can take a millisecond, more than most rounds
_LONG_WAIT_SECONDS = 0.004
_LAST_WORDS_SECONDS = 0.25  # on an abort a launcher drops the output that it has not yet forwarded
_give_way = getattr(os, "sched_yield", lambda: None)


def _wait_politely(progress: Callable[[], object], done: Callable[[], object], spin: float = _SPIN_SECONDS) -> None:
    """MPI's blocking calls spin, which starves busy ranks on shared cores and shuts out Python's signal handlers."""
    idle_since = monotonic()
    while not done():
        if progress():
            idle_since = monotonic()
        elif (idle := monotonic() - idle_since) < spin:
            _give_way()
        else:
            sleep(min(1e-4 + idle / 20, 0.002))


def _duplicate(comm: MPI.Intracomm) -> MPI.Intracomm:
    duplicate, request = comm.Idup()
    _wait_politely(bool, request.Test)
    return duplicate


@contextmanager
def _as_message(array: np.ndarray) -> Iterator[tuple[np.ndarray, int, MPI.Datatype]]:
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
    def __init__(
        self, comm: object = None, on_unanswered_failure: Callable[[BaseException], None] | None = None
    ) -> None:
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        self.comm = MPI.COMM_WORLD if comm is None else cast(MPI.Intracomm, comm)
        self.rank, self.size = self.comm.Get_rank(), self.comm.Get_size()
        self.library = LIBRARY
        self.on_unanswered_failure = on_unanswered_failure
        self.running: Transport | None = None

    @cached_property
    def ranks_on_this_machine(self) -> int:  # type: ignore[override]
        name = MPI.Get_processor_name()
        return self.allgather(name).count(name)

    def open(self, placement: Sequence[int], mailroom: Mailroom) -> Transport:
        self.running = MpiTransport(self, placement, mailroom)
        return self.running

    def duplicate(self) -> World:
        return MpiWorld(_duplicate(self.comm), self.on_unanswered_failure)

    def allgather(self, value: T) -> list[T]:
        self.meet()
        return self.comm.allgather(value)

    def gather(self, value: T) -> list[T]:
        self.meet()
        return self.comm.gather(value, root=self.size - 1) or []

    def broadcast(self, value: T, root: int | None = None) -> T:
        self.meet()
        return cast(T, self.comm.bcast(value, root=self.size - 1 if root is None else root))

    def signal_lead(self) -> None:
        if self.running is not None and not self.leads:
            self.running.notify(self.size - 1, Notice.SIGNALLED, np.zeros(0))

    def abort(self, status: int) -> None:
        sleep(_LAST_WORDS_SECONDS)
        self.comm.Abort(status)

    def meet(self) -> None:
        _wait_politely(bool, self.comm.Ibarrier().Test)

    def settle(self, error: BaseException | None) -> None:
        _wait_politely(self.impatience(error), self.comm.Ibarrier().Test)
        super().settle(error)

    def impatience(self, error: BaseException | None, seconds: float = 3.0) -> Callable[[], None]:
        """A check that gives up on the others when this rank has failed and they stay too busy to notice."""
        deadline = monotonic() + seconds

        def check() -> None:
            failed_here = error is not None and not isinstance(error, PeerFailed)
            if failed_here and self.on_unanswered_failure is not None and monotonic() > deadline:
                assert error is not None
                self.on_unanswered_failure(error)

        return check


class MpiTransport(Transport):
    def __init__(self, world: MpiWorld, placement: Sequence[int], mailroom: Mailroom) -> None:
        self._world = world
        # A communicator of our own, so that the caller's messages and ours cannot meet.
        self._comm = _duplicate(world.comm)
        self._placement = placement
        self._mailroom: Mailroom | None = mailroom
        hosted = Counter(placement)
        self._only_node = {rank: node for node, rank in enumerate(placement) if hosted[rank] == 1}
        self._addresses: dict[int, list[int]] = {}
        self._requests: list[MPI.Request] = []
        self._buffers: list[np.ndarray] = []  # MPI may read a buffer until its request completes
        self._status = MPI.Status()
        self._recent_wait = 0.0

    def send(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        rank = self._placement[receiver]
        if rank not in self._only_node or self._world.rank not in self._only_node:
            self._post(rank, _ADDRESS, np.array([sender, receiver], np.int32))
        self._post(rank, _FIRST_STEP + step, payload)

    def notify(self, rank: int, kind: Notice, payload: np.ndarray) -> None:
        self._post(rank, kind, payload)

    def announce(self, ranks: Iterable[int], kind: Notice, payload: np.ndarray) -> None:
        # In a tree a later message could otherwise overtake the notice, by way of another rank.
        tag = 8 * kind + DTYPE_CODES[payload.dtype]
        requests = [self._comm.Issend([payload.view(np.uint8), MPI.BYTE], rank, tag) for rank in ranks]
        _wait_politely(self.poll, lambda: MPI.Request.Testall(requests))

    def poll(self) -> bool:
        if self._requests and MPI.Request.Testall(self._requests):
            self._requests, self._buffers = [], []
        arrived = False
        while message := self._comm.Improbe(MPI.ANY_SOURCE, MPI.ANY_TAG, self._status):
            kind, code = divmod(self._status.Get_tag(), 8)
            payload = np.empty(self._status.Get_elements(MPI.BYTE) // DTYPES[code].itemsize, DTYPES[code])
            with _as_message(payload) as description:
                request = message.Irecv(description)
            _wait_politely(bool, request.Test)
            payload.flags.writeable = False
            self._sort(self._status.Get_source(), kind, payload)
            arrived = True
        return arrived

    def wait(self, done: Callable[[], object]) -> None:
        # Even a rank that gives way counts as load, and the kernel may leave two busy ranks to share one core.
        began, sleeps_at_once = monotonic(), self._world.is_crowded and self._recent_wait > _LONG_WAIT_SECONDS
        _wait_politely(self.poll, done, 0.0 if sleeps_at_once else _SPIN_SECONDS)
        self._recent_wait = 0.7 * self._recent_wait + 0.3 * (monotonic() - began)

    def close(self, error: BaseException | None) -> None:
        self._mailroom = self._world.running = None
        if error is not None and not isinstance(error, PeerFailed):
            for rank in range(self._world.size):
                if rank != self._world.rank:
                    self.notify(rank, Notice.FAILED, np.zeros(0))
        impatience = self._world.impatience(error)

        def drain() -> bool:
            impatience()
            return self.poll()

        _wait_politely(drain, lambda: not self._requests)
        _wait_politely(drain, self._comm.Ibarrier().Test)
        self._world.settle(error)
        # After a failure the communicator may hold unread messages, and is left alone.
        self._comm.Free()

    def _post(self, rank: int, kind: int, payload: np.ndarray) -> None:
        tag = 8 * kind + DTYPE_CODES[payload.dtype]
        if tag > _LARGEST_TAG:
            raise ValueError(f"a protocol may have at most {_LARGEST_TAG // 8 + 1 - _FIRST_STEP} steps")
        with _as_message(payload) as description:
            self._requests.append(self._comm.Isend(description, rank, tag))
        self._buffers.append(payload)

    def _sort(self, rank: int, kind: int, payload: np.ndarray) -> None:
        if self._mailroom is None:
            return
        if kind == _ADDRESS:
            self._addresses[rank] = payload.tolist()
        elif kind == Notice.FAILED:
            raise PeerFailed
        elif kind == Notice.SIGNALLED:
            signal.raise_signal(signal.SIGTERM)
        elif kind < _FIRST_STEP:
            self._mailroom.notice(Notice(kind), payload)
        else:
            address = self._addresses.pop(rank, None) or (self._only_node[rank], self._only_node[self._world.rank])
            self._mailroom.deliver(address[0], address[1], kind - _FIRST_STEP, payload)
