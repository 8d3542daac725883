"""A base station's program under each flow, and its ways of reaching the others."""

import numpy as np

from distspca.mimo.cells import PRICES, Exchange, System
from distspca.net.link import Link, keep


class Together:
    """`cran`: all cells are one batch, so an exchange is no message at all."""

    def begin_iteration(self) -> None:
        """The coordinator, on the same node, has done so."""

    async def share(self, rows: np.ndarray, turn: int | None = None) -> np.ndarray:
        return rows

    async def total(self, exchange: Exchange, terms: np.ndarray, turn: int | None = None) -> np.ndarray:
        return terms.sum(axis=1)


class _Apart:
    def __init__(self, link: Link, system: System) -> None:
        self.link, self.system, self.node = link, system, link.node
        self.others = [other for other in range(system.count) if other != link.node]

    def begin_iteration(self) -> None:
        self.link.begin_iteration()

    def all_prices(self, own: np.ndarray, received: list[np.ndarray]) -> np.ndarray:
        prices = np.zeros((self.system.count, own.shape[1]))
        prices[self.node] = own[0]
        if received:
            prices[self.others] = self.system.pad("prices", self.others, np.concatenate(received))
        return prices

    def caused(self, terms: np.ndarray) -> list[np.ndarray]:
        return [self.system.crop("interference", other, terms[other, 0]) for other in self.others]

    def suffered(self, terms: np.ndarray, total: np.ndarray | None) -> np.ndarray:
        own = terms[self.node].sum(axis=0, keepdims=True)
        return own if total is None else own + self.system.pad("interference", [self.node], total)


class Direct(_Apart):
    """`per-bs`: straight from base station to base station."""

    async def share(self, rows: np.ndarray, turn: int | None = None) -> np.ndarray:
        receivers = [other for other in self.others if turn in (None, other)]
        self.link.broadcast(receivers, PRICES.name, self.system.crop("prices", self.node, rows[0]))
        return self.all_prices(
            rows, await self.link.gather(self.others, PRICES.name) if turn in (None, self.node) else []
        )

    async def total(self, exchange: Exchange, terms: np.ndarray, turn: int | None = None) -> np.ndarray:
        if turn in (None, self.node):
            for other, term in zip(self.others, self.caused(terms)):
                self.link.send(other, exchange.name, term)
        senders = [other for other in self.others if turn in (None, other)]
        return self.suffered(terms, await self.link.total(senders, exchange.name) if senders else None)


class Relayed(_Apart):
    """`relay`: one message up to the central unit, one back."""

    async def share(self, rows: np.ndarray, turn: int | None = None) -> np.ndarray:
        if self.others and turn != self.node:
            self.link.send(self.link.lead, "prices.up", self.system.crop("prices", self.node, rows[0]))
        hears = self.others and turn in (None, self.node)
        return self.all_prices(rows, [await self.link.receive(self.link.lead, "prices.down")] if hears else [])

    async def total(self, exchange: Exchange, terms: np.ndarray, turn: int | None = None) -> np.ndarray:
        if self.others and turn in (None, self.node):
            self.link.send(self.link.lead, f"{exchange.name}.up", np.concatenate(self.caused(terms)))
        hears = self.others and turn != self.node
        return self.suffered(terms, await self.link.receive(self.link.lead, f"{exchange.name}.down") if hears else None)


async def uploading_station(link: Link, system: System) -> None:
    """`cran`: send the channels, and wait for the answer."""
    link.send(link.lead, "setup.channels", system.crop("channels", link.node, system.channels[link.node]))
    keep(link)
    await link.receive(link.lead, "finish.solution")


async def computing_station(link: Link, system: System, relayed: bool) -> None:
    """`per-bs` and `relay`: answer the coordinator's requests from this station's own channels."""
    node, central = link.node, link.lead
    cells = system.make_cells(np.array([node]), system.channels[node : node + 1])
    cells.peers = (Relayed if relayed else Direct)(link, system)
    requests = {request.order.name: request for request in system.requests}
    link.send(central, "setup.measures", await cells.start())
    keep(link, cells)
    while (message := await link.listen(central))[0] in requests:
        request = requests[message[0]]
        reply = await getattr(cells, request.handler)(message[1])
        link.send(central, request.reply.name, system.crop(request.reply.name, node, reply[0]))
    link.send(central, "finish.solution", system.crop("point", node, cells.point[0]))
