"""The base stations' side of an algorithm, written for a batch: all of them at a CRAN unit, or one on its own node.

Everything they exchange is rows of reals, padded to the largest antenna counts; the flows cut the padding off.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from distspca.net.protocol import Step


@dataclass(frozen=True)
class Exchange:
    """Something every base station sends to every other one. `size` is one payload's bytes, as a formula."""

    name: str
    phase: str
    meaning: str
    size: str


@dataclass(frozen=True)
class Request:
    """An order from the coordinator, which the `Cells` method named `handler` answers with a row for each cell.

    Before it answers, a `priced` handler exchanges prices if this iteration has not yet; then comes the `summed`
    exchange, if there is one.
    """

    name: str
    handler: str
    order: Step
    reply: Step
    priced: bool = False
    summed: Exchange | None = None


FIRST_INTERFERENCE = Exchange("setup.interference", "setup", "interference caused at the start", "8S")
PRICES = Exchange("prices", "iterate", "what interference costs the sender's user", "8(S + c)")
INTERFERENCE = Exchange("interference", "iterate", "change of interference along the direction", "8S")
_MEASURES = Step("search.measures", "iterate", "each user's rate, and power drawn", "K x 8m")
SEARCH = Request(
    "line_search",
    "search",
    Step("search.start", "iterate", "first step, and which response to follow", "K x 16"),
    _MEASURES,
    summed=INTERFERENCE,
)
TRIAL = Request("line_search", "trial", Step("search.step", "iterate", "another step to try", "K x 8"), _MEASURES)


class Peers(Protocol):
    """How a batch of cells reaches the others. `turn` names the only one that is to act."""

    def begin_iteration(self) -> None: ...

    async def share(self, rows: np.ndarray, turn: int | None = None) -> np.ndarray:
        """Our prices (batch, width) in, everyone's (K, width) out."""
        ...

    async def total(self, exchange: Exchange, terms: np.ndarray, turn: int | None = None) -> np.ndarray:
        """What we cause at each user (K, batch, width) in, what all cause at ours (batch, width) out."""
        ...


class Cells:
    """`point` is each cell's variable and `interference` what its user suffers, which is linear in the others' points.

    Both always stand at the last step tried, so accepting a step needs no message.
    """

    STATE: tuple[str, ...] = ("point", "interference")
    point: np.ndarray
    interference: np.ndarray
    peers: Peers

    def __init__(self, own: np.ndarray) -> None:
        self.own = own
        self.is_priced = False
        self.is_measured = False
        self.responses: list[np.ndarray] = []

    def leak(self, change: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        """The interference (K, rows, width) that this change of these rows' points causes; zero at their own users."""
        raise NotImplementedError

    def measure(self) -> np.ndarray:
        """Analyse the current point, and return a row for each cell: its rate first."""
        raise NotImplementedError

    def own_prices(self) -> np.ndarray:
        raise NotImplementedError

    def take_prices(self, prices: np.ndarray) -> None:
        raise NotImplementedError

    async def start(self) -> np.ndarray:
        self.interference = await self.peers.total(FIRST_INTERFERENCE, self.leak(self.point))
        return self.measure()

    async def refresh_prices(self, turn: int | None = None) -> None:
        """The first request after a move opens an iteration."""
        if self.is_priced:
            return
        self.peers.begin_iteration()
        if not self.is_measured:  # at the start, or on resuming
            self.measure()
        self.take_prices(await self.peers.share(self.own_prices(), turn))
        self.is_priced, self.responses = True, []

    def propose(self, response: np.ndarray) -> np.ndarray:
        """Remember a best response, and the one before it. Returns the direction towards it."""
        self.responses = [response, *self.responses[:1]]
        return response - self.point

    async def search(self, order: np.ndarray) -> np.ndarray:
        step, age = order
        return await self.set_out(self.responses[int(age)] - self.point, step)

    async def set_out(self, direction: np.ndarray, step: float, turn: int | None = None) -> np.ndarray:
        """Interference is affine in the step, so this one exchange serves every trial."""
        rows = slice(None) if turn is None else self.own == turn
        drift = await self.peers.total(INTERFERENCE, self.leak(direction[rows], rows), turn)
        self._line = self.point, direction, self.interference, drift
        return await self.trial(np.array([step]))

    async def trial(self, order: np.ndarray) -> np.ndarray:
        origin, direction, interference, drift = self._line
        self.point, self.interference = origin + order[0] * direction, interference + order[0] * drift
        self.is_priced, self.is_measured = False, True
        return self.measure()


@dataclass(frozen=True)
class System:
    """A problem as the flows see it. Row k of `channels` is what base station k knows: its outgoing channels.

    `masks[name][k]` marks the entries of cell k's row that are not padding, for "channels", "point", "prices",
    "interference" and any reply step that needs it. `legend` explains the letters in the steps' formulas.
    """

    channels: np.ndarray
    make_cells: Callable[[np.ndarray, np.ndarray], Cells]
    requests: Sequence[Request]
    masks: dict[str, np.ndarray] = field(default_factory=dict)
    legend: str = ""
    node_kind: str = "BS"

    @property
    def count(self) -> int:
        return len(self.channels)

    def crop(self, name: str, cell: int, row: np.ndarray) -> np.ndarray:
        return row[self.masks[name][cell]] if name in self.masks else row

    def pad(self, name: str, cells: Any, joined: np.ndarray) -> np.ndarray:
        """Undo `crop` for the rows of these cells, given end to end."""
        if name not in self.masks:
            return joined.reshape(len(cells), -1)
        mask = self.masks[name][cells]
        rows = np.zeros(mask.shape, joined.dtype)
        rows[mask] = joined
        return rows
