"""The processes a run is spread over. These classes are the one-process case; `mpi` overrides them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from math import inf
from typing import Protocol, TypeVar

import numpy as np

from distspca.errors import InputError, RunError
from distspca.net.graph import Graph
from distspca.net.runtime.deadlocks import OBSERVER, Wait, chain_from, explain

T = TypeVar("T")


class Notice(IntEnum):
    """Housekeeping between ranks.

    An iteration sends none unless it fails, is interrupted, checkpointed, observed or timed, a kernel is compiled,
    or the form of a user's message changes.
    """

    FAILED = 1
    SNAPSHOT_DUE = 2
    SNAPSHOT_PART = 3
    SIGNALLED = 4
    ADVANCING = 5
    COMPILING = 6
    REPORT = 7  # to the observer
    VERDICT = 8  # from the observer
    FORM = 9  # the types and shapes of the next message, where they are not those of the last
    WAITING = 10  # what this rank's nodes wait for, when half the timeout has passed


class PeerFailed(Exception):
    """Another rank has failed; it will say why."""


class TimedOut(RunError):
    """This rank has waited longer than the timeout. The ranks can do nothing more together."""


class Mailroom(Protocol):
    """What a transport needs of the host of this rank's nodes."""

    graph: Graph

    def deliver(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        """Put a message that has arrived in its receiver's mailbox."""

    def notice(self, kind: Notice, payload: np.ndarray) -> None:
        """Act on another rank's housekeeping."""

    def waits(self) -> dict[int, Wait]:
        """Return what each of this rank's nodes waits for, if it does."""


class Transport:
    """Carries one run's messages to other ranks. In one process there are none."""

    def __init__(self, mailroom: Mailroom) -> None:
        self._mailroom: Mailroom | None = mailroom

    def send(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        """Send a node's message to the rank of its receiver, without waiting."""
        raise RuntimeError("there is no other rank")

    def notify(self, rank: int, kind: Notice, payload: np.ndarray) -> None:
        """Send another rank some housekeeping, without waiting."""
        raise RuntimeError("there is no other rank")

    def announce(self, ranks: Iterable[int], kind: Notice, payload: np.ndarray) -> None:
        """Notify these ranks, and return once they all have the notice."""

    def advance(self) -> None:
        """Restart the other ranks' timeouts: the lead has begun an iteration, or this rank is compiling."""

    def poll(self) -> bool:
        """Deliver what has arrived, and say whether anything had."""
        return False

    def wait(self, done: Callable[[], object]) -> None:
        """Deliver messages until `done()` is true."""
        if not done():
            assert self._mailroom is not None
            waits = self._mailroom.waits()
            first = next((node for node, wait in waits.items() if wait.sender != OBSERVER), None)
            if first is None:
                raise RunError("deadlock: a node awaits something that is not one of its calls")
            chain = chain_from(first, waits)
            others = len(waits.keys() - chain)
            rest = f". {others:,} more {'node waits' if others == 1 else 'nodes wait'} too" if others else ""
            raise RunError(f"deadlock: {explain(chain, waits, self._mailroom.graph, 'has finished')}{rest}")

    def close(self, error: BaseException | None) -> None:
        """End the run on all ranks together, and raise on all if any failed."""
        self._mailroom = None
        if error is not None:
            raise error


class World:
    """The ranks of a job, and the collectives on Python objects that they use before and after a run."""

    rank = 0
    size = 1
    cpus = inf  # this rank's share of its host's, once a command has worked it out
    library: str | None = None
    timeout: float | None = None  # seconds that any one wait for another rank may last

    @property
    def leads(self) -> bool:
        """Whether this is the last rank, which hosts the lead node and speaks for the job."""
        return self.rank == self.size - 1

    @property
    def is_crowded(self) -> bool:
        """Whether this rank has less than a whole CPU."""
        return self.cpus < 1

    def open(self, placement: Sequence[int], mailroom: Mailroom) -> Transport:
        """Begin a run, collectively. `placement` has the rank of each node."""
        return Transport(mailroom)

    def duplicate(self) -> "World":
        """Return the same ranks, with collectives that cannot be confused with this world's."""
        return self

    def allgather(self, value: T) -> list[T]:
        """Return every rank's value, in rank order."""
        return [value]

    def gather(self, value: T) -> list[T]:
        """Return every rank's value on the leading rank; an empty list elsewhere."""
        return [value]

    def broadcast(self, value: T, root: int | None = None) -> T:
        """Return the value of `root`, by default the leading rank, on every rank."""
        return value

    def signal_lead(self) -> None:
        """During a run, raise SIGTERM on the leading rank. Safe in a signal handler."""

    def abort(self, status: int) -> None:
        """End every other rank at once."""

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the body raises on any rank it raises on all, so that none is left waiting."""
        try:
            yield
        except Exception as error:
            self.settle(error)
        else:
            self.settle(None)

    def settle(self, error: BaseException | None) -> None:
        """Collective: raise the first error of any rank on all of them."""
        report = None
        if error is not None and not isinstance(error, PeerFailed):
            report = describe_failure(error, self.rank)
        for rank, failure in enumerate(self.allgather(report)):
            if failure is not None:
                if rank == self.rank and error is not None:
                    raise error
                raise failure from None  # or each rank that has failed alike would print that traceback too


def describe_failure(error: BaseException, rank: int) -> Exception:
    """Return an error as other ranks should see it."""
    if isinstance(error, InputError | RunError):
        return type(error)(str(error))
    return RunError(f"rank {rank} failed: {type(error).__name__}: {error}".rstrip(": "))
