"""How coded bytes get from one base station to another: directly, or on the two legs of `flows/relay.py`.

The edges may lose prices; see `net/faults.py`. With `until_heard` each is acknowledged, and sent until it arrives.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from types import new_class

import numpy as np

from distspca.mimo.backhaul.flows.relay import up_and_down
from distspca.mimo.backhaul.limited.links import Parts
from distspca.mimo.backhaul.messages import Coded
from distspca.net.messages.payloads import bundle, unbundle
from distspca.protocol import Message, Node, Step, number


class Receipt(Message, step=Step("prices.receipt", "iterate", "whether exact prices arrived", "1 each")):
    """Tells the sender of exact prices whether to send them again."""

    has_arrived: int = number("u1")


@cache
def coded(step: Step) -> type[Coded]:
    """Return the kind of message that carries a step in coded form."""
    return new_class("Coded", (Coded,), {"step": replace(step, formula="")})


async def directly(
    node: Node, kind: type[Coded], outgoing: Parts, senders: Sequence[int], until_heard: bool = False
) -> Parts:
    """Send each peer its part of `outgoing`, and return what arrives from `senders`."""
    heard: dict[int, np.ndarray] = {}
    while True:
        node.send_each({peer: kind(code) for peer, code in outgoing.items()})
        heard |= {sender: message.code for sender, message in (await node.gather(kind, senders)).items()}
        if not until_heard:
            return heard
        node.send_each({sender: Receipt(sender in heard) for sender in senders})
        receipts = await node.gather(Receipt, list(outgoing))
        outgoing = {peer: code for peer, code in outgoing.items() if not receipts[peer].has_arrived}
        senders = [sender for sender in senders if sender not in heard]
        if not outgoing and not senders:
            return heard


async def relayed(
    node: Node, kind: type[Coded], outgoing: Parts, senders: Sequence[int], until_heard: bool = False
) -> Parts:
    """Do as `directly`, with one message up and one down, in which each part has its address and length."""
    up, down = up_and_down(kind)
    await directly(node, up, {node.lead: bundle(outgoing, 0)}, [], until_heard)
    heard = await directly(node, down, {}, [node.lead], until_heard)
    return unbundle(heard[node.lead], 0) if heard else {}


async def forward(node: Node, kind: type[Coded], until_heard: bool = False) -> None:
    """Take the central unit's part in `relayed`. It only sorts the parts: a sum would have to be coded again."""
    (up, down), stations = up_and_down(kind), range(node.lead)
    sorted_parts: list[dict[int, np.ndarray]] = [{} for _ in stations]
    for sender, parts in sorted((await directly(node, up, {}, stations, until_heard)).items()):
        for receiver, part in unbundle(parts, 0).items():
            sorted_parts[receiver][sender] = part
    await directly(node, down, {k: bundle(parts, 0) for k, parts in enumerate(sorted_parts)}, [], until_heard)
