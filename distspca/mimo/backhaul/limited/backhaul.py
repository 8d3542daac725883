"""A base station on a limited backhaul.

Interference goes out along a link, and that user's price comes back along it. Between refreshes only the strong links
carry anything, and every base station works with the last values that arrived.
"""

from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from distspca.mimo.backhaul.flows.per_bs import DirectBackhaul
from distspca.mimo.backhaul.limited.guessing import Trends
from distspca.mimo.backhaul.limited.hops import coded
from distspca.mimo.backhaul.limited.links import Links, Parts, Stream, grades
from distspca.mimo.backhaul.messages import Coded, FirstInterference, Interference, Prices
from distspca.mimo.backhaul.roles import Estimates, P, System
from distspca.net.codecs.reals import EXACT
from distspca.net.state import Stateful
from distspca.protocol import Node, State, Step, Summed, number, stored

Transport = Callable[[Node, type[Coded], Parts, Sequence[int], bool], Awaitable[Parts]]  # one of those in `hops.py`
_RECEIPTS = np.array([[0], [1]], np.uint8)  # the byte for "lost", and that for "arrived"


class LinkGrades(Coded, step=Step("setup.links", "setup", "the strength of its link to each of the receiver's users")):
    """A byte for each link; see `links.grades`."""


class CodingError(Summed, step=Step("search.error", "iterate", "what coding hid of the step's harm", "K x 8")):
    """By how much quantised or omitted updates of its interference make a whole step look better than it is."""

    harm: float = number()


class Tables(State):
    """What a base station knows of its links, with a row for each link that has a path.

    For the links that leave: the interference that it has `caused`, what the user was `told`, and `their_prices`.
    For those that come to its users: the interference that it has `heard`, and `our_prices` as the other end has them.
    """

    caused: np.ndarray = stored("caused")
    told: np.ndarray = stored("told")
    heard: np.ndarray = stored("heard")
    their_prices: np.ndarray | None = stored("their_prices", default=None)
    our_prices: np.ndarray | None = stored("our_prices", default=None)
    level: int = stored("level", default=0)
    is_exact: bool = stored("is_fresh", default=True)


class _Change(NamedTuple):
    """The change of the first three tables over a whole step."""

    caused: np.ndarray
    told: np.ndarray
    heard: np.ndarray


class LimitedBackhaul(DirectBackhaul, Estimates):
    """One base station's exchanges in few bits, on strong links only, or with lost prices; and its estimates."""

    def __init__(self, node: Node, system: System, transport: Transport) -> None:
        super().__init__(node, system)
        assert system.limits is not None
        self.limits = system.limits
        self.rates_are_true = self.limits.rates_are_true
        self.estimates = self
        self._transport = transport
        self._streams: dict[tuple[bool, bool, int], tuple[Stream, Stream]] = {}
        self._stays_exact = False
        self._unconfirmed: np.ndarray | None = None  # `our_prices`, if the last ones have arrived
        self._heard_from: Sequence[int] = ()

    async def run(self) -> None:
        """Learn which links there are, and then run the base station's program."""
        await self._find_links()
        await super().run()

    @property
    def state(self) -> Mapping[str, Stateful]:
        return {"links": self.tables, "trends": self._trends}

    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        tables, users, limits = self.tables, self.batch.users, self.limits
        fields = {name: values for name, values in vars(own).items() if values.size}  # `matrix` comes first
        rows = np.column_stack(list(fields.values()))
        everyone = np.zeros((self.system.cells.users, rows.shape[1]))
        everyone[users] = rows
        if tables.their_prices is None or tables.our_prices is None:
            tables.their_prices, tables.our_prices = everyone[self._leaving.users], everyone[self._coming.users]

        ours, theirs = self._price_streams(rows.shape[1] - own.matrix.shape[1])
        parts, if_arrived = ours.write(everyone[self._coming.users], tables.our_prices)
        until_heard = limits.loss > 0 and tables.is_exact
        heard = await self._transport(self.node, coded(Prices.step), parts, list(theirs.links.spans), until_heard)
        before, self._heard_from = tables.their_prices, list(heard)
        self._prices = tables.their_prices = theirs.read(heard, before)
        if limits.loss:
            has_arrived = theirs.links.lead_to(self._heard_from)
            self._trends.note(before, self._prices, theirs.links.rows[has_arrived])
            self._prices = self._trends.guess(self._prices, theirs.links.rows[~has_arrived])
        if limits.has_receipts and not tables.is_exact:
            self._unconfirmed = if_arrived
        else:
            tables.our_prices, self._unconfirmed = if_arrived, None

        everyone[self._leaving.users] = self._prices
        start = 0
        for name, values in fields.items():
            stop = start + values[0].size
            fields[name], start = everyone[:, start:stop].reshape(-1, *values.shape[1:]), stop
        return type(own)(**vars(own) | fields)

    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        """Exchange a change, if `kind` is plain `Interference`. The other kinds are the whole, and travel exactly."""
        tables, is_change = self.tables, kind is Interference
        if kind is FirstInterference:
            self.make_prices_exact(0)
        now = caused[self._leaving.users] + (tables.caused if is_change else 0)
        ours, theirs = self._interference_streams(is_exact=not is_change or self.rates_are_true)
        parts, told = ours.write(now, tables.told)
        if is_change and self._unconfirmed is not None:
            arrived = await self._swap_with_receipts(parts, list(theirs.links.spans), self._unconfirmed)
        else:
            arrived = await self._transport(self.node, coded(kind.step), parts, list(theirs.links.spans), False)
        heard = theirs.read(arrived, tables.heard)
        if is_change:
            self._change = _Change(now - tables.caused, told - tables.told, heard := heard - tables.heard)
        else:
            tables.caused, tables.told, tables.heard = now, told, heard
        np.add.at(suffered := caused.copy(), self._coming.users, heard)
        return np.asarray(suffered[self.batch.users])

    def report_error(self, rate_weights: np.ndarray | None) -> None:
        """Send the priced difference between the change of interference that we cause and the one that we told.

        Errors in rates are of first order and gains of second, so the line search would stall without it.
        """
        if not self.rates_are_true:
            hidden = self._change.caused - self._change.told
            harms = (self._prices[:, : hidden.shape[1]] * hidden).sum(axis=1)
            harm = harms.sum() if rate_weights is None else rate_weights[self._leaving.users] @ harms
            self.node.send(self.node.lead, CodingError(harm))

    def note_step(self, gamma: float) -> None:
        tables, change = self.tables, self._change
        tables.caused = tables.caused + gamma * change.caused
        tables.told = tables.told + gamma * change.told
        tables.heard = tables.heard + gamma * change.heard
        self._trends.ages += gamma
        tables.is_exact &= self._stays_exact or not gamma

    def make_prices_exact(self, level: int) -> None:
        self.tables.level, self.tables.is_exact = level, True

    @contextmanager
    def kept_exact(self) -> Iterator[None]:
        self._stays_exact = True
        yield
        self._stays_exact = False

    async def _find_links(self) -> None:
        """Tell the other end of each link how strong it is, since only the transmitting end knows its channel."""
        system, own = self.system, self.batch.users
        graded = grades(self.limits.strengths(self.station, system.outgoing[self.station]), self.limits)
        parts = {other: graded[system.batches[other].users] for other in self.neighbours}
        heard = await self._transport(self.node, LinkGrades, parts, self.neighbours, False)
        outside = system.users_outside(self.station)
        self._leaving = Links.with_a_path(system.cells.serving[outside], outside, graded[outside])
        theirs = np.array([heard[other] for other in self.neighbours], np.uint8).reshape(-1)
        self._coming = Links.with_a_path(np.repeat(self.neighbours, len(own)), np.resize(own, len(theirs)), theirs)
        size = system.padding.users.is_real.shape[1]
        leaving, coming = (len(self._leaving.rows), size), (len(self._coming.rows), size)
        self.tables = Tables(np.zeros(leaving), np.zeros(leaving), np.zeros(coming))
        self._trends = Trends(np.zeros(0), np.zeros(len(self._leaving.rows)))

    async def _swap_with_receipts(self, parts: Parts, senders: Sequence[int], if_arrived: np.ndarray) -> Parts:
        """Exchange interference, each message opening with a byte that says whether its receiver's prices arrived."""
        parts = {peer: np.concatenate([_RECEIPTS[int(peer in self._heard_from)], part]) for peer, part in parts.items()}
        heard = await self._transport(self.node, coded(Interference.step), parts, senders, False)
        is_confirmed = self._coming.lead_to([peer for peer, part in heard.items() if part[0]])
        self.tables.our_prices = np.where(is_confirmed[:, None], if_arrived, np.asarray(self.tables.our_prices))
        return {peer: part[1:] for peer, part in heard.items()}

    def _price_streams(self, numbers: int) -> tuple[Stream, Stream]:
        def stream(links: Links, bits: int) -> Stream:
            return self._stream(links, bits, numbers, links.price_floors(self.limits))

        return self._both_ways(True, self.tables.is_exact, stream)[::-1]

    def _interference_streams(self, is_exact: bool) -> tuple[Stream, Stream]:
        def stream(links: Links, bits: int) -> Stream:
            # All the floors together are half the noise, so that R stays positive definite.
            return self._stream(links, bits, 0, np.full(len(links.rows), 0.5 / self.system.cells.stations))

        return self._both_ways(False, is_exact, stream)

    def _both_ways(self, is_price: bool, is_exact: bool, make: Callable[[Links, int], Stream]) -> tuple[Stream, Stream]:
        """Return the stream on the links that leave, and that on those that come."""
        key = is_price, is_exact, (level := self.tables.level)
        if key not in self._streams:
            leaving, coming = (
                make(links, EXACT) if is_exact else make(links.strong(self.limits, level), self.limits.bits_at(level))
                for links in (self._leaving, self._coming)
            )
            self._streams[key] = leaving, coming
        return self._streams[key]

    def _stream(self, links: Links, bits: int, numbers: int, floors: np.ndarray) -> Stream:
        return Stream(links, bits, self.limits.carriers, self.system.padding.users.is_real, numbers, floors)
