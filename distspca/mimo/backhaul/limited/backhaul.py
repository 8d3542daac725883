"""A base station on a limited backhaul.

Interference goes out along a link, and that user's price comes back along it. Between refreshes only the strong links
carry anything, and every base station works with the last values that arrived.
"""

from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from distspca.mimo.backhaul.flows.per_bs import DirectBackhaul
from distspca.mimo.backhaul.limited.guessing import Trends
from distspca.mimo.backhaul.limited.hops import NO_LOSS, Losses
from distspca.mimo.backhaul.limited.links import Links, Parts, Stream, grades
from distspca.mimo.backhaul.messages import FirstInterference, Interference, Prices
from distspca.mimo.backhaul.roles import Iterate, P, System
from distspca.net.codecs.reals import EXACT
from distspca.net.messages.kinds import Summed, number
from distspca.net.messages.steps import Step
from distspca.net.node import Node
from distspca.net.state import State, stored

Transport = Callable[[Node, Step, Parts, Sequence[int], Losses], Awaitable[Parts]]
LINK_GRADES = Step("setup.links", "setup", "the strength of its link to each of the receiver's users")


class CodingError(Summed, step=Step("search.error", "iterate", "what coding hid of the step's harm", "K x 8")):
    harm: float = number()


class Tables(State):
    """A row for each link with a path. Of those that leave: what we `cause`, what the user was `told`, and its price.

    Of those that come to our users: the interference that we have `heard`, and the price that the sender has.
    """

    caused: np.ndarray = stored("caused")
    told: np.ndarray = stored("told")
    heard: np.ndarray = stored("heard")
    their_prices: np.ndarray | None = stored("their_prices", default=None)
    our_prices: np.ndarray | None = stored("our_prices", default=None)
    level: int = stored("level", default=0)
    is_fresh: bool = stored("is_fresh", default=True)


class _Change(NamedTuple):
    """Of the first three tables, over a whole step."""

    caused: np.ndarray
    told: np.ndarray
    heard: np.ndarray


class LimitedBackhaul(DirectBackhaul):
    def __init__(self, node: Node, system: System, transport: Transport) -> None:
        super().__init__(node, system)
        assert system.limited is not None
        self.limited = system.limited
        self.rates_are_true = self.limited.rates_are_true
        self._transport = transport
        self._streams: dict[tuple[bool, bool, int], tuple[Stream, Stream]] = {}
        self._stays_fresh = False
        self._unconfirmed: np.ndarray | None = None  # `our_prices`, if the last ones have arrived
        self._heard_from: Sequence[int] = ()

    async def run(self) -> None:
        await self._find_links()
        await super().run()

    async def keep(self, iterate: Iterate) -> None:
        self.node.keep(iterate=iterate, links=self.tables, trends=self._trends)

    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        tables, users, limited = self.tables, self.batch.users, self.limited
        numbers = {name: values for name, values in vars(own).items() if name != "matrix" and values.size}
        everyone = np.zeros((self.system.cells.users, own.matrix.shape[1] + len(numbers)))
        everyone[users] = np.column_stack([own.matrix, *numbers.values()])
        if tables.their_prices is None or tables.our_prices is None:
            tables.their_prices, tables.our_prices = everyone[self._leaving.users], everyone[self._coming.users]

        ours, theirs = self._price_streams(len(numbers))
        parts, if_arrived = ours.write(everyone[self._coming.users], tables.our_prices)
        losses = Losses(limited.loss, limited.seed, insists=tables.is_fresh)
        heard = await self._transport(self.node, Prices.step, parts, list(theirs.links.spans), losses)
        before, self._heard_from = tables.their_prices, list(heard)
        self._prices = tables.their_prices = theirs.read(heard, before)
        if limited.loss:
            has_arrived = np.isin(theirs.links.peers, self._heard_from)
            self._trends.note(before, self._prices, theirs.links.rows[has_arrived])
            self._prices = self._trends.guess(self._prices, theirs.links.rows[~has_arrived])
        if limited.has_receipts and not tables.is_fresh:
            self._unconfirmed = if_arrived
        else:
            tables.our_prices, self._unconfirmed = if_arrived, None

        everyone[self._leaving.users] = self._prices
        matrix, columns = np.split(everyone, [own.matrix.shape[1]], axis=1)
        return type(own)(**vars(own) | {"matrix": matrix} | dict(zip(numbers, columns.T)))

    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        """Only plain `Interference` is a change. The other kinds are the whole of it, and travel exactly."""
        tables, is_change = self.tables, kind is Interference
        if kind is FirstInterference:
            self.freshen(0)
        now = caused[self._leaving.users] + (tables.caused if is_change else 0)
        ours, theirs = self._interference_streams(is_exact=not is_change or self.rates_are_true)
        parts, told = ours.write(now, tables.told)
        if is_change and self._unconfirmed is not None:
            arrived = await self._swap_with_receipts(parts, list(theirs.links.spans), self._unconfirmed)
        else:
            arrived = await self._transport(self.node, kind.step, parts, list(theirs.links.spans), NO_LOSS)
        heard = theirs.read(arrived, tables.heard)
        if is_change:
            self._change = _Change(now - tables.caused, told - tables.told, heard := heard - tables.heard)
        else:
            tables.caused, tables.told, tables.heard = now, told, heard
        np.add.at(suffered := caused.copy(), self._coming.users, heard)
        return np.asarray(suffered[self.batch.users])

    def report_error(self, rate_weights: np.ndarray | None) -> None:
        """Errors in rates are of first order, and gains of second. But the sender knows its error and the price."""
        if not self.rates_are_true:
            hidden = self._change.caused - self._change.told
            harms = (self._prices[:, : hidden.shape[1]] * hidden).sum(axis=1)
            self.reply(CodingError(harms.sum() if rate_weights is None else rate_weights[self._leaving.users] @ harms))

    def settle(self, gamma: float) -> None:
        tables, change = self.tables, self._change
        tables.caused = tables.caused + gamma * change.caused
        tables.told = tables.told + gamma * change.told
        tables.heard = tables.heard + gamma * change.heard
        self._trends.ages += gamma
        tables.is_fresh &= self._stays_fresh or not gamma

    def freshen(self, level: int) -> None:
        self.tables.level, self.tables.is_fresh = level, True

    @contextmanager
    def exactly(self) -> Iterator[None]:
        self._stays_fresh = True
        yield
        self._stays_fresh = False

    async def _find_links(self) -> None:
        """Only the transmitting end knows a link's channel, so it tells the other end how strong that is."""
        system, own = self.system, self.batch.users
        graded = grades(self.limited.strengths(self.station, system.outgoing[self.station]), self.limited)
        parts = {other: graded[system.batches[other].users] for other in self.neighbours}
        heard = await self._transport(self.node, LINK_GRADES, parts, self.neighbours, NO_LOSS)
        outside = system.users_outside(self.station)
        self._leaving = Links.with_a_path(system.cells.serving[outside], outside, graded[outside])
        theirs = np.array([heard[other] for other in self.neighbours], np.uint8).reshape(-1)
        self._coming = Links.with_a_path(np.repeat(self.neighbours, len(own)), np.resize(own, len(theirs)), theirs)
        size = system.padding.users.is_real.shape[1]
        leaving, coming = (len(self._leaving.rows), size), (len(self._coming.rows), size)
        self.tables = Tables(np.zeros(leaving), np.zeros(leaving), np.zeros(coming))
        self._trends = Trends(np.zeros(0), np.zeros(len(self._leaving.rows)))

    async def _swap_with_receipts(self, parts: Parts, senders: Sequence[int], if_arrived: np.ndarray) -> Parts:
        """Each message of interference opens with a byte: whether its receiver's prices arrived."""
        parts = {peer: np.insert(part, 0, peer in self._heard_from) for peer, part in parts.items()}
        heard = await self._transport(self.node, Interference.step, parts, senders, NO_LOSS)
        is_confirmed = np.isin(self._coming.peers, [peer for peer, part in heard.items() if part[0]])
        self.tables.our_prices = np.where(is_confirmed[:, None], if_arrived, np.asarray(self.tables.our_prices))
        return {peer: part[1:] for peer, part in heard.items()}

    def _price_streams(self, numbers: int) -> tuple[Stream, Stream]:
        def stream(links: Links, bits: int) -> Stream:
            return self._stream(links, bits, numbers, links.price_floors(self.limited))

        return self._both_ways(True, self.tables.is_fresh, stream)[::-1]

    def _interference_streams(self, is_exact: bool) -> tuple[Stream, Stream]:
        def stream(links: Links, bits: int) -> Stream:
            # All the floors together are half the noise, so that R stays positive definite.
            return self._stream(links, bits, 0, np.full(len(links.rows), 0.5 / self.system.cells.stations))

        return self._both_ways(False, is_exact, stream)

    def _both_ways(self, is_price: bool, is_exact: bool, make: Callable[[Links, int], Stream]) -> tuple[Stream, Stream]:
        """On the links that leave, and on those that come."""
        key = is_price, is_exact, (level := self.tables.level)
        if key not in self._streams:
            leaving, coming = (
                make(links, EXACT) if is_exact else make(links.strong(self.limited, level), self.limited.bits_at(level))
                for links in (self._leaving, self._coming)
            )
            self._streams[key] = leaving, coming
        return self._streams[key]

    def _stream(self, links: Links, bits: int, numbers: int, floors: np.ndarray) -> Stream:
        return Stream(links, bits, self.limited.carriers, self.system.padding.users.is_real, numbers, floors)
