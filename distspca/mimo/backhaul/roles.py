"""The two roles of a wireless protocol, and how each reaches the other.

An algorithm is a base station's program and a coordinator's. Orders and replies go through their nodes. What differs
between the flows of `flows/` is behind a `Backhaul` and `Stations`, so an algorithm is written once.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Coroutine, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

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
from distspca.mimo.backhaul.upload import CodedUpload
from distspca.mimo.model.cells import ALL, Batch, Cells, Selection
from distspca.mimo.model.padding import Padding
from distspca.net.state import Saved, Stateful
from distspca.protocol import Broadcast, Gathered, Message, Node, State, Summed, stored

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
        """Move to a new start, and forget what the method learnt from an earlier one."""
        self.point, self.factors = point, None

    def aim(self, response: np.ndarray, beta: float) -> np.ndarray:
        """Return where a whole step leads. In the papers that is the response; see `momentum.py` for `beta`."""
        return response


class StationNode(Protocol):
    """The methods of `Node` that a base station's program uses. Under `cran` a stand-in has them, and sends nothing."""

    lead: int

    def begin_iteration(self) -> None: ...

    def keep(self, **groups: Stateful) -> None: ...

    async def is_next(self, sender: int, kind: type[Message]) -> bool: ...

    async def receive(self, sender: int, kind: type[B]) -> B: ...

    async def expect(self, kind: type[B]) -> B | None: ...

    def reply(self, message: Gathered | Summed) -> Awaitable[object]: ...


class Estimates:
    """Keeps a base station's estimates of prices and interference in step with the line search.

    Here all values are exact, so there is nothing to do. `limited/` has the other kind.
    """

    rates_are_true = True

    @property
    def state(self) -> Mapping[str, Stateful]:
        """What a checkpoint must hold of the estimates, by group."""
        return {}

    def report_error(self, rate_weights: np.ndarray | None) -> None:
        """Send the coordinator an estimate of the error in the last step's gain; see `Stations.gain_error`.

        `rate_weights`, (K,), are the objective's derivatives in the rates, where the prices do not include them.
        """

    def note_step(self, gamma: float) -> None:
        """Move the estimates by this step along the last exchange of interference."""

    def make_prices_exact(self, level: int) -> None:
        """Have the next prices travel exactly, and what follows them with `level` more bits and weaker links."""

    def kept_exact(self) -> AbstractContextManager[None]:
        """Return a context within which all prices travel exactly."""
        return nullcontext()


class Backhaul(ABC):
    """A base station's two exchanges with the others. It hears the coordinator, and replies, through its `node`."""

    node: StationNode
    estimates = Estimates()

    @abstractmethod
    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        """Send our users' prices, and return those of all K. With a `turn`, only that base station hears the others."""

    @abstractmethod
    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        """Send what we cause at all users, (K, S), and return what everyone causes at ours, (users, S).

        With a `turn`, only that base station causes any.
        """

    def without_padding(self, reply: G) -> G:
        """Return a reply that has a field of size S, with a row for each of our users, as it is to travel."""
        return reply


# Given a batch and its outgoing channels, (stations, C), runs to the coordinator's stop and returns the final point.
StationProgram = Callable[[Backhaul, Batch, np.ndarray], Coroutine[None, None, np.ndarray]]


@dataclass(frozen=True)
class System:
    """A problem and its base stations' program, as the flows see them.

    Row j of `outgoing` is all that base station j knows of the channels. `messages` are the kinds that the iterations
    use, and `optional` says which of their optional fields travel. `legend` explains the letters in the formulas.
    Unless all is exact, `limits` are those of the backhaul of `per-bs` or `relay`, or `upload` is the coding of `cran`.
    """

    cells: Cells
    outgoing: np.ndarray
    padding: Padding
    base_station: StationProgram
    messages: Sequence[type[Message]]
    optional: Mapping[str, bool]
    legend: str
    limits: LinkLimits | None = None
    upload: CodedUpload | None = None

    @cached_property
    def batches(self) -> list[Batch]:
        """A batch for each base station alone."""
        return [self.cells.batch(station) for station in range(self.cells.stations)]

    @cached_property
    def sizes(self) -> dict[int, dict[str, int]]:
        """For each base station, the sizes U and S of a message that concerns its users."""
        return {station: self.padding.sizes(batch.users) for station, batch in enumerate(self.batches)}

    @cached_property
    def users_by_station(self) -> np.ndarray:
        """All users, in the order in which messages from all base stations name them."""
        return np.concatenate([batch.users for batch in self.batches])

    @cached_property
    def user_order(self) -> Selection:
        """`users_by_station`, or `ALL` if that is the users' own order, so that nothing need be sorted."""
        return ALL if (np.diff(self.users_by_station) > 0).all() else self.users_by_station

    @cached_property
    def _leanest(self) -> dict[type[Prices], type[Prices]]:
        return {}

    def leanest(self, kind: type[Prices]) -> type[Prices]:
        """Return plain `Prices` if no further field of `kind` travels: the same bytes, unpacked faster."""
        if kind not in self._leanest:
            further = [field for name, field in kind.declared.items() if name not in Prices.declared]
            has_further = any(field.when is None or self.optional[field.when] for field in further)
            self._leanest[kind] = kind if has_further else Prices
        return self._leanest[kind]

    def users_outside(self, station: int | None) -> np.ndarray:
        """Return `users_by_station` without the users of one base station."""
        users = self.users_by_station
        return users.compress(self.cells.serving[users] != station)


class Stations(ABC):
    """The base stations as the coordinator sees them: other nodes, or under `cran` a batch on its own `node`.

    `measures` are those of the current point. `requests` counts the orders given, by name.
    If the base stations work with estimates (`has_estimates`), then `is_exact` says whether those measures and their
    prices are exact just now, `rates_are_true` whether rates always are, and `omits_links` whether weak links lag.
    """

    has_estimates = omits_links = False
    is_exact = rates_are_true = True

    def __init__(self, node: Node, system: System) -> None:
        self.node = node
        self.system = system
        self.measures = Measures(NOT_SENT, NOT_SENT)
        self.gain = 0.0  # of the last line search
        self.requests = {kind.request: 0 for kind in system.messages if issubclass(kind, Order)}

    @abstractmethod
    async def start(self) -> None:
        """Run the set-up, up to the measures of the starting point."""

    async def measure_start(self) -> None:
        """Learn the measures of a starting point: the coordinator's part in `line_search.begin_at`."""
        await self.exchange_interference(FirstInterference)
        self.measures, self.is_exact = await self.gather(FirstMeasures), True

    @property
    def state(self) -> Mapping[str, Stateful]:
        """What the coordinator's checkpoints must hold of the base stations, by group."""
        return {"stations": self}

    def request(self, order: Order) -> None:
        """Give all base stations an order, and count it in `requests`."""
        self.requests[order.request] += 1
        self._deliver(order)

    async def exchange_prices(self, kind: type[Prices], turn: int | None = None) -> None:  # noqa: B027
        """Take the coordinator's part in `Backhaul.exchange_prices`. Only `relay` gives it one."""

    async def exchange_interference(self, kind: type[Interference], turn: int | None = None) -> None:  # noqa: B027
        """Take the coordinator's part in `Backhaul.exchange_interference`. Only `relay` gives it one."""

    async def gain_error(self) -> float:
        """Return by how much the measures overstate a whole step's gain, to first order, in the unit of the prices."""
        return 0.0

    def note_step(self, gamma: float) -> None:
        """Note that the base stations have taken this step, after which estimates are no longer exact."""
        if gamma and self.has_estimates:
            self.is_exact = False

    @abstractmethod
    async def gather(self, kind: type[G]) -> G:
        """Wait for the replies, and join them into one with a row for each of the K users."""

    @abstractmethod
    def sum(self, kind: type[S]) -> Awaitable[S]:
        """Wait for the replies, and add them."""

    @abstractmethod
    async def finish(self) -> np.ndarray:
        """Stop the base stations, and return the final point, (users, V)."""

    @abstractmethod
    def _deliver(self, order: Order) -> None: ...

    def save(self) -> Saved:
        rates, powers = self.measures.rates, self.measures.powers
        return {"rates": rates, "powers": powers, "requests": self.requests, "is_fresh": self.is_exact}

    def restore(self, saved: Saved) -> None:
        self.measures = Measures(saved["rates"], saved["powers"])
        self.requests |= saved["requests"]
        self.is_exact = saved.get("is_fresh", True)
