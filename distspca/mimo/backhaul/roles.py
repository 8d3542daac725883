"""The two roles of a wireless protocol, and how each reaches the other.

An algorithm is a base station's program, written on a `Backhaul`, and a coordinator's, written on `Stations`.
Each flow in `flows/` implements the two, so an algorithm is written once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from distspca.mimo.backhaul.limited.settings import LinkLimits
from distspca.mimo.backhaul.messages import (
    NOT_SENT,
    FirstInterference,
    FirstMeasures,
    Interference,
    Measures,
    Order,
    Prices,
)
from distspca.mimo.model.cells import Batch, Cells
from distspca.mimo.model.padding import Padding
from distspca.net.messages.kinds import Broadcast, Gathered, Message, Summed
from distspca.net.node import Node
from distspca.net.state import Saved, State, Stateful, stored

B = TypeVar("B", bound=Broadcast)
G = TypeVar("G", bound=Gathered)
P = TypeVar("P", bound=Prices)
S = TypeVar("S", bound=Summed)


class Iterate(State):
    """All that a base station carries from one iteration to the next.

    `point`, (users, V), holds its variables; `interference`, (users, S), is what its users suffer, without the noise.
    Both stand at the last step tried, so accepting a step needs no message.
    `factors` are the precoders of a method that remembers them, and `best` is the point of the best earlier start.
    `step` is the one that this iteration's line search took.
    """

    point: np.ndarray = stored("point")
    interference: np.ndarray = stored("interference")
    factors: np.ndarray | None = stored("factors", default=None)
    best: np.ndarray | None = stored("best", default=None)
    step: float = 0.0

    def begin_at(self, point: np.ndarray) -> None:
        """Forget what the method learnt from an earlier start."""
        self.point, self.factors = point, None

    def aim(self, response: np.ndarray, beta: float) -> np.ndarray:
        """Where a whole step leads. In the papers that is the response; see `momentum.py` for `beta`."""
        return response


class Backhaul(ABC):
    """A base station's way to the coordinator and to the other base stations.

    On a perfect one, `rates_are_true` and the last four methods have nothing to do. `limited/` has the other kind.
    """

    rates_are_true = True

    @abstractmethod
    async def keep(self, iterate: Iterate) -> None:
        """End the set-up. From here on checkpoints hold `iterate`; on a resume it is restored."""

    @abstractmethod
    def begin_iteration(self) -> None:
        """Before receiving the iteration's first order."""

    @abstractmethod
    async def is_next(self, kind: type[Broadcast]) -> bool:
        """Wait for the coordinator's next message, and leave it there."""

    @abstractmethod
    async def receive(self, kind: type[B]) -> B:
        """The coordinator's next message, which must be of this kind."""

    async def expect(self, kind: type[B]) -> B | None:
        """The coordinator's next message, if it is of this kind."""
        return await self.receive(kind) if await self.is_next(kind) else None

    @abstractmethod
    def reply(self, message: Gathered | Summed) -> None:
        """Answer the last order: with a row for each of the batch's users, or with the batch's terms of a sum."""

    @abstractmethod
    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        """Our users' prices in, all K users' out. With a `turn`, only that base station hears the others'."""

    @abstractmethod
    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        """What we cause at all users, (K, S), in; what everyone causes at ours, (users, S), out.

        With a `turn`, only that base station causes any.
        """

    def report_error(self, rate_weights: np.ndarray | None) -> None:  # noqa: B027
        """Tell the coordinator what the last exchange of interference hid from the objective; see `Stations.error`.

        `rate_weights`, (K,), are the objective's derivatives in the rates, where the prices do not include them.
        """

    def settle(self, gamma: float) -> None:  # noqa: B027
        """This step was taken along the last exchange of interference."""

    def freshen(self, level: int) -> None:  # noqa: B027
        """The next prices are to be exact, and what follows them finer by `level`."""

    def exactly(self) -> AbstractContextManager[None]:
        """Within it, all prices are exact."""
        return nullcontext()


# Given a batch and its outgoing channels, (stations, C), runs to the coordinator's stop and returns the final point.
StationProgram = Callable[[Backhaul, Batch, np.ndarray], Coroutine[None, None, np.ndarray]]


@dataclass(frozen=True)
class System:
    """A problem and its base stations' program, as the flows see them.

    Row j of `outgoing` is all that base station j knows of the channels. `messages` are the kinds that the iterations
    use, and `optional` says which of their optional fields travel. `legend` explains the letters in the formulas.
    `limited` is the backhaul, unless that is perfect.
    """

    cells: Cells
    outgoing: np.ndarray
    padding: Padding
    base_station: StationProgram
    messages: Sequence[type[Message]]
    optional: Mapping[str, bool]
    legend: str
    limited: LinkLimits | None = None

    @cached_property
    def batches(self) -> list[Batch]:
        """Of each base station alone."""
        return [self.cells.batch(station) for station in range(self.cells.stations)]

    @cached_property
    def sizes(self) -> dict[int, dict[str, int]]:
        """Of a message that concerns one base station's users."""
        return {station: self.padding.sizes(batch.users) for station, batch in enumerate(self.batches)}

    @cached_property
    def users_by_station(self) -> np.ndarray:
        """All users, in the order in which messages from all base stations name them."""
        return np.concatenate([batch.users for batch in self.batches])

    def leanest(self, kind: type[Prices]) -> type[Prices]:
        """Plain `Prices` if none of the further fields of `kind` travels: the same bytes, unpacked faster."""
        further = [field for name, field in kind.declared.items() if name not in Prices.declared]
        return kind if any(field.when is None or self.optional[field.when] for field in further) else Prices

    def users_outside(self, station: int | None) -> np.ndarray:
        """The same without those of one base station."""
        users = self.users_by_station
        return users.compress(self.cells.serving[users] != station)


class Stations(ABC):
    """The coordinator's way to the base stations.

    `measures` are those of the current point. `requests` counts the orders given, by name.
    While `is_fresh`, those measures and the base stations' prices are exact: on a perfect backhaul, always.
    """

    is_fresh = True
    rates_are_true = True

    def __init__(self, node: Node, system: System) -> None:
        self.node = node
        self.system = system
        self.measures = Measures(NOT_SENT, NOT_SENT)
        self.gain = 0.0  # of the last line search
        self.requests = {kind.request: 0 for kind in system.messages if issubclass(kind, Order)}

    @abstractmethod
    async def start(self) -> None:
        """The set-up, up to the measures of the starting point."""

    async def measure_start(self) -> None:
        """The coordinator's part in `line_search.begin_at`."""
        await self.relay_interference(FirstInterference)
        self.measures, self.is_fresh = await self.gather(FirstMeasures), True

    def keep(self, **groups: Stateful) -> None:
        """Name the coordinator's own state for checkpoints, and restore it on a resume."""
        self.node.keep(**groups, stations=self)

    def begin_iteration(self) -> None:
        self.node.begin_iteration()

    def broadcast(self, order: Order) -> None:
        self.requests[order.request] += 1
        self._deliver(order)

    async def relay_prices(self, kind: type[Prices], turn: int | None = None) -> None:  # noqa: B027
        """The coordinator's part in `Backhaul.exchange_prices`. Only in the relay flow has it one."""

    async def relay_interference(self, kind: type[Interference], turn: int | None = None) -> None:  # noqa: B027
        """The coordinator's part in `Backhaul.exchange_interference`. Only in the relay flow has it one."""

    async def error(self) -> float:
        """By how much, to first order, the measures overstate the gain of a whole step; in the unit of the prices."""
        return 0.0

    def settle(self, gamma: float) -> None:  # noqa: B027
        """The base stations have taken this step."""

    @abstractmethod
    async def gather(self, kind: type[G]) -> G:
        """The replies, with a row for each of the K users."""

    @abstractmethod
    async def sum(self, kind: type[S]) -> S:
        """The sum of the replies."""

    @abstractmethod
    async def finish(self) -> np.ndarray:
        """Stop the base stations. Returns the final point, (users, V)."""

    @abstractmethod
    def _deliver(self, order: Order) -> None: ...

    def save(self) -> Saved:
        rates, powers = self.measures.rates, self.measures.powers
        return {"rates": rates, "powers": powers, "requests": self.requests, "is_fresh": self.is_fresh}

    def restore(self, saved: Saved) -> None:
        self.measures = Measures(saved["rates"], saved["powers"])
        self.requests |= saved["requests"]
        self.is_fresh = saved.get("is_fresh", True)
