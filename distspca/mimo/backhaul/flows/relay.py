"""`relay`: as `per-bs`, but exchanges go through the central unit, so that messages grow with K and not with K^2."""

from collections.abc import Iterable
from dataclasses import replace
from types import new_class
from typing import TypeVar, cast

import numpy as np

from distspca.mimo.backhaul.flows import per_bs
from distspca.mimo.backhaul.messages import Coded, Interference, Prices
from distspca.mimo.backhaul.roles import P, System
from distspca.mimo.model.padding import rows_of
from distspca.protocol import Message, Node

M = TypeVar("M", bound=Message)
_LEGS: dict[type[Message], tuple[type, type]] = {}


def up_and_down(kind: type[M]) -> tuple[type[M], type[M]]:
    """Return the two legs of an exchange: kinds with the fields of `kind`, and steps of their own."""
    if kind not in _LEGS:
        _LEGS[kind] = _declare_legs(kind)
    return cast("tuple[type[M], type[M]]", _LEGS[kind])


def _declare_legs(kind: type[Message]) -> tuple[type, type]:
    step = kind.step
    size = step.formula.removeprefix("K(K - 1) x ")
    one, others = f"K x {size}", f"K x (K - 1) {size}"
    if issubclass(kind, Prices):
        up = replace(step, name=f"{step.name}.up", formula=one)
        down = replace(step, name=f"{step.name}.down", meaning="those of all the others", formula=others)
    elif issubclass(kind, Interference):
        up = replace(step, name=f"{step.name}.up", formula=others)
        down = replace(step, name=f"{step.name}.down", meaning="its sum at each user", formula=one)
    else:  # coded bytes, which the central unit only forwards
        up, down = replace(step, name=f"{step.name}.up"), replace(step, name=f"{step.name}.down")
    return new_class(kind.__name__, (kind,), {"step": up}), new_class(kind.__name__, (kind,), {"step": down})


def with_legs(kinds: Iterable[type[Message]]) -> list[type[Message]]:
    """Return these kinds, with its two legs in place of each that goes from one base station to another."""
    relayed: list[type[Message]] = []
    for kind in kinds:
        relayed += up_and_down(kind) if issubclass(kind, Prices | Interference | Coded) else [kind]
    return relayed


def messages(system: System) -> list[type[Message]]:
    """Return every kind of message that this flow sends."""
    return with_legs(per_bs.messages(system))


async def base_station(node: Node, system: System) -> None:
    """Run one base station."""
    await RelayedBackhaul(node, system).run()


class RelayedBackhaul(per_bs.DirectBackhaul):
    """One base station's exchanges, each with one message up to the central unit and one down."""

    def __init__(self, node: Node, system: System) -> None:
        super().__init__(node, system)
        self.other_users = system.users_outside(self.station)
        self.other_sizes = system.padding.sizes(self.other_users)

    async def exchange_prices(self, own: P, turn: int | None = None) -> P:
        padding, kind = self.system.padding, type(own)
        up, down = up_and_down(self.system.leanest(kind))
        sent = padding.crop(up, own, self.batch.users)
        if self.neighbours and turn != self.station:
            self.node.send(self.node.lead, sent)
        if not self.neighbours or turn not in (None, self.station):
            return padding.join(kind, [sent], self.batch.users)
        heard = await self.node.receive(self.node.lead, down, sizes=self.other_sizes)
        return padding.join(kind, [sent, heard], np.concatenate([self.batch.users, self.other_users]))

    async def exchange_interference(
        self, kind: type[Interference], caused: np.ndarray, turn: int | None = None
    ) -> np.ndarray:
        mask, own_users = self.system.padding.users, self.batch.users
        up, down = up_and_down(kind)
        if self.neighbours and turn in (None, self.station):
            self.node.send(self.node.lead, up(mask.crop(caused[self.other_users], self.other_users)))
        suffered = caused.take(own_users, axis=0)
        if self.neighbours and turn != self.station:
            suffered += mask.pad((await self.node.receive(self.node.lead, down)).matrix, own_users)
        return suffered


class RelayedStations(per_bs.RemoteStations):
    """The central unit also forwards the prices, and sums the interference."""

    def __init__(self, node: Node, system: System) -> None:
        super().__init__(node, system)
        self.everyone = range(system.cells.stations)
        self.other_users = [system.users_outside(station) for station in self.everyone]

    async def exchange_prices(self, kind: type[Prices], turn: int | None = None) -> None:
        if len(self.everyone) == 1:
            return
        system = self.system
        lean = system.leanest(kind)
        up, down = up_and_down(lean)
        senders = [station for station in self.everyone if station != turn]
        heard = [await self.node.receive(sender, up, sizes=system.sizes[sender]) for sender in senders]
        prices = system.padding.join(lean, heard, system.users_outside(turn))
        for receiver in self.everyone if turn is None else [turn]:
            users = self.other_users[receiver]
            self.node.send(receiver, system.padding.crop(down, rows_of(prices, users), users))

    async def exchange_interference(self, kind: type[Interference], turn: int | None = None) -> None:
        if len(self.everyone) == 1:
            return
        mask = self.system.padding.users
        up, down = up_and_down(kind)
        totals = np.zeros(mask.is_real.shape)
        for sender in self.everyone if turn is None else [turn]:
            users = self.other_users[sender]
            totals[users] += mask.pad((await self.node.receive(sender, up)).matrix, users)
        for receiver, batch in enumerate(self.system.batches):
            if receiver != turn:
                self.node.send(receiver, down(mask.crop(totals[batch.users], batch.users)))
