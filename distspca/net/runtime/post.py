"""Python objects between the ranks of a world, outside any protocol. It is housekeeping, and no ledger sees it."""

import pickle
from collections import deque
from collections.abc import Callable
from typing import Generic, Self, TypeVar

import numpy as np

from distspca.net.graph import complete
from distspca.net.messages.payloads import as_payload
from distspca.net.runtime.deadlocks import Wait
from distspca.net.runtime.world import Notice, World

T = TypeVar("T")


class Post(Generic[T]):
    """Sends objects from rank to rank, within a `with` statement, which is collective.

    An exception that leaves the statement on one rank is raised on all. `arrived` has (sender, object), oldest first.
    """

    def __init__(self, world: World) -> None:
        self.arrived: deque[tuple[int, T]] = deque()
        self.graph = complete(world.size)
        self._world = world

    def __enter__(self) -> Self:
        self._transport = self._world.open(range(self._world.size), self)
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, trace: object) -> None:
        self._transport.close(error)

    def send(self, rank: int, content: T) -> None:
        """Send an object to another rank, without waiting."""
        self._transport.send(self._world.rank, rank, 0, as_payload(pickle.dumps(content, pickle.HIGHEST_PROTOCOL)))

    def poll(self) -> None:
        """Take in what has come, and show the other ranks that this one is getting on, so that none times out."""
        self._transport.advance()
        self._transport.poll()

    def wait(self, or_until: Callable[[], bool] = bool) -> None:
        """Wait until something has arrived, or until that function returns True."""
        self._transport.wait(lambda: self.arrived or or_until())

    def deliver(self, sender: int, receiver: int, step: int, payload: np.ndarray) -> None:
        self.arrived.append((sender, pickle.loads(payload.data)))

    def notice(self, kind: Notice, payload: np.ndarray) -> None:
        pass

    def waits(self) -> dict[int, Wait]:
        return {}
