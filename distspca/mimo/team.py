"""The coordinator's view of the base stations. An algorithm written on it runs under every flow."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distspca.mimo.cells import FIRST_INTERFERENCE, Exchange, Request, System
from distspca.mimo.stations import Together
from distspca.net.link import Link
from distspca.net.protocol import STOP


class Team:
    """`measures` has a row for each cell at the current point. `rounds` counts the requests made, by name."""

    STATE = ("measures", "rounds")
    measures: np.ndarray

    def __init__(self, link: Link, system: System) -> None:
        self.link, self.system = link, system
        self.stations = range(system.count)
        self.rounds = {request.name: 0 for request in system.requests}

    @property
    def holders(self) -> tuple[Any, ...]:
        return (self,)

    async def start(self) -> None:
        raise NotImplementedError

    def begin_iteration(self) -> None:
        """To be followed at once by a priced request."""
        self.link.begin_iteration()

    async def ask(self, request: Request, order: ArrayLike = (), turn: int | None = None) -> np.ndarray:
        self.rounds[request.name] += 1
        return await self._ask(request, np.asarray(order, float), turn)

    async def finish(self) -> np.ndarray:
        """Every cell's final point."""
        raise NotImplementedError

    async def _ask(self, request: Request, order: np.ndarray, turn: int | None) -> np.ndarray:
        raise NotImplementedError

    async def _gather(self, step: str, mask: str) -> np.ndarray:
        return self.system.pad(mask, self.stations, np.concatenate(await self.link.gather(self.stations, step)))


class CentralTeam(Team):
    """`cran`: the central unit collects the channels and plays every cell itself."""

    @property
    def holders(self) -> tuple[Any, ...]:
        return self, self.cells

    async def start(self) -> None:
        self.cells = self.system.make_cells(np.array(self.stations), await self._gather("setup.channels", "channels"))
        self.cells.peers = Together()
        self.measures = await self.cells.start()

    async def finish(self) -> np.ndarray:
        for station, point in enumerate(self.cells.point):
            self.link.send(station, "finish.solution", self.system.crop("point", station, point))
        return self.cells.point

    async def _ask(self, request: Request, order: np.ndarray, turn: int | None) -> np.ndarray:
        return await getattr(self.cells, request.handler)(order)


class RemoteTeam(Team):
    """`per-bs`: the central unit only sends orders and reads a few numbers back."""

    async def start(self) -> None:
        await self._relay_total(FIRST_INTERFERENCE, None)
        self.measures = await self._gather("setup.measures", "")

    def begin_iteration(self) -> None:
        super().begin_iteration()
        self._prices_due = True

    async def finish(self) -> np.ndarray:
        self.link.broadcast(self.stations, STOP.name)
        return await self._gather("finish.solution", "point")

    async def _ask(self, request: Request, order: np.ndarray, turn: int | None) -> np.ndarray:
        self.link.broadcast(self.stations, request.order.name, order)
        if request.priced and self._prices_due:
            self._prices_due = False
            await self._relay_prices(turn)
        if request.summed is not None:
            await self._relay_total(request.summed, turn)
        return await self._gather(request.reply.name, request.reply.name)

    async def _relay_prices(self, turn: int | None) -> None:
        """The base stations see to it themselves."""

    async def _relay_total(self, exchange: Exchange, turn: int | None) -> None:
        """The base stations see to it themselves."""


class RelayTeam(RemoteTeam):
    """`relay`: it also forwards the prices and sums the interference, so that messages grow with K, not K^2."""

    async def _relay_prices(self, turn: int | None) -> None:
        if len(self.stations) == 1:
            return
        senders = [station for station in self.stations if station != turn]
        prices = await self.link.gather(senders, "prices.up")
        for receiver in self.stations if turn is None else [turn]:
            others = [row for sender, row in zip(senders, prices) if sender != receiver]
            self.link.send(receiver, "prices.down", np.concatenate(others))

    async def _relay_total(self, exchange: Exchange, turn: int | None) -> None:
        if len(self.stations) == 1:
            return
        everyone, totals = np.array(self.stations), None
        for sender in self.stations if turn is None else [turn]:
            others = everyone[everyone != sender]
            terms = self.system.pad("interference", others, await self.link.receive(sender, f"{exchange.name}.up"))
            totals = np.zeros((len(everyone), terms.shape[1])) if totals is None else totals
            totals[others] += terms
        assert totals is not None
        for receiver in self.stations:
            if receiver != turn:
                total = self.system.crop("interference", receiver, totals[receiver])
                self.link.send(receiver, f"{exchange.name}.down", total)
