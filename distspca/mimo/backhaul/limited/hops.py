"""How coded bytes get from one base station to another: directly or through the central unit, and perhaps not at all.

A lost message is sent and counted like any other. Its receiver throws it away unread, by a draw that depends only on
the seed, the iteration and the two nodes. That stands for a deadline which passes, and is the same however nodes run.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from types import new_class
from typing import NamedTuple

import numpy as np

from distspca.mimo.backhaul.limited.links import Parts
from distspca.net.messages.kinds import Message, array, number
from distspca.net.messages.wire import bundle, unbundle
from distspca.net.network import Network
from distspca.net.runtime.protocol import Step


class Coded(Message, step=Step("coded")):
    code: np.ndarray = array("u1", "bytes")


class Receipt(Message, step=Step("prices.receipt", "iterate", "whether exact prices arrived", "1 each")):
    has_arrived: int = number("u1")


class Losses(NamedTuple):
    """With `insists`, a message is acknowledged, and sent again until it arrives."""

    probability: float = 0.0
    seed: int = 0
    insists: bool = False


NO_LOSS = Losses()


@cache
def coded(step: Step, leg: str = "") -> type[Coded]:
    """The coded form of a step, or of its leg ".up" or ".down"."""
    return new_class("Coded", (Coded,), {"step": replace(step, name=step.name + leg, formula="")})


async def hop(network: Network, kind: type[Coded], outgoing: Parts, senders: Sequence[int], losses: Losses) -> Parts:
    """Send `outgoing`, and return what arrives from `senders`."""
    heard: dict[int, np.ndarray] = {}
    for attempt in count():
        network.send_each({peer: kind(code) for peer, code in outgoing.items()})
        messages = await network.receive_all(senders, kind)
        if not losses.probability:
            return {sender: message.code for sender, message in zip(senders, messages)}
        key = losses.seed, network.link.iteration, attempt, network.node
        arrives = np.random.default_rng(key).random(network.link.lead + 1) >= losses.probability
        heard |= {sender: message.code for sender, message in zip(senders, messages) if arrives[sender]}
        if not losses.insists:
            break
        network.send_each({sender: Receipt(sender in heard) for sender in senders})
        receipts = await network.receive_all(list(outgoing), Receipt)
        outgoing = {peer: outgoing[peer] for peer, receipt in zip(outgoing, receipts) if not receipt.has_arrived}
        senders = [sender for sender in senders if sender not in heard]
        if not outgoing and not senders:
            break
    return heard


async def directly(network: Network, step: Step, outgoing: Parts, senders: Sequence[int], losses: Losses) -> Parts:
    return await hop(network, coded(step), outgoing, senders, losses)


async def relayed(network: Network, step: Step, outgoing: Parts, senders: Sequence[int], losses: Losses) -> Parts:
    """One message up and one down, in which each part has its address and length."""
    centre = network.tree.centre
    await hop(network, coded(step, ".up"), {centre: bundle(outgoing, 0)}, [], losses)
    heard = await hop(network, coded(step, ".down"), {}, [centre], losses)
    return unbundle(heard[centre], 0) if heard else {}


async def forward(network: Network, step: Step, losses: Losses) -> None:
    """The central unit's part in `relayed`. It only sorts the parts: to sum them it would have to code them again."""
    stations = range(network.tree.centre)
    sorted_parts: list[dict[int, np.ndarray]] = [{} for _ in stations]
    for sender, parts in sorted((await hop(network, coded(step, ".up"), {}, stations, losses)).items()):
        for receiver, part in unbundle(parts, 0).items():
            sorted_parts[receiver][sender] = part
    await hop(network, coded(step, ".down"), {k: bundle(parts, 0) for k, parts in enumerate(sorted_parts)}, [], losses)
