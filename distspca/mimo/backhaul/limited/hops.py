"""How coded bytes get from one base station to another: directly or through the central unit, and perhaps not at all.

A lost message is sent and counted like any other. Its receiver throws it away unread, by a draw that depends only on
the seed, the iteration and the two nodes. That stands for a deadline which passes, and is the same however nodes run.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from types import new_class
from typing import NamedTuple

import numpy as np

from distspca.mimo.backhaul.limited.links import Parts
from distspca.net.messages.kinds import Message, array, number
from distspca.net.messages.payloads import bundle, unbundle
from distspca.net.messages.steps import Step
from distspca.net.node import Node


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


async def hop(node: Node, kind: type[Coded], outgoing: Parts, senders: Sequence[int], losses: Losses) -> Parts:
    """Send `outgoing`, and return what arrives from `senders`."""
    heard: dict[int, np.ndarray] = {}
    while True:
        node.send_each({peer: kind(code) for peer, code in outgoing.items()})
        heard |= {sender: message.code for sender, message in (await node.gather(kind, senders)).items()}
        if not (losses.probability and losses.insists):
            break
        node.send_each({sender: Receipt(sender in heard) for sender in senders})
        receipts = (await node.gather(Receipt, list(outgoing))).values()
        outgoing = {peer: outgoing[peer] for peer, receipt in zip(outgoing, receipts) if not receipt.has_arrived}
        senders = [sender for sender in senders if sender not in heard]
        if not outgoing and not senders:
            break
    return heard


async def directly(node: Node, step: Step, outgoing: Parts, senders: Sequence[int], losses: Losses) -> Parts:
    return await hop(node, coded(step), outgoing, senders, losses)


async def relayed(node: Node, step: Step, outgoing: Parts, senders: Sequence[int], losses: Losses) -> Parts:
    """One message up and one down, in which each part has its address and length."""
    centre = node.lead
    await hop(node, coded(step, ".up"), {centre: bundle(outgoing, 0)}, [], losses)
    heard = await hop(node, coded(step, ".down"), {}, [centre], losses)
    return unbundle(heard[centre], 0) if heard else {}


async def forward(node: Node, step: Step, losses: Losses) -> None:
    """The central unit's part in `relayed`. It only sorts the parts: to sum them it would have to code them again."""
    stations = range(node.lead)
    sorted_parts: list[dict[int, np.ndarray]] = [{} for _ in stations]
    for sender, parts in sorted((await hop(node, coded(step, ".up"), {}, stations, losses)).items()):
        for receiver, part in unbundle(parts, 0).items():
            sorted_parts[receiver][sender] = part
    await hop(node, coded(step, ".down"), {k: bundle(parts, 0) for k, parts in enumerate(sorted_parts)}, [], losses)
