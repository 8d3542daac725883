"""Measures the links between the ranks, through the same door that the algorithms use."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from distspca.net.graph import star
from distspca.net.ledger.cost import LinkModel
from distspca.net.messages.kinds import Message, Stop, array, steps_of
from distspca.net.messages.steps import Step
from distspca.net.node import Node
from distspca.net.runtime.protocol import Protocol
from distspca.net.runtime.runner import run
from distspca.net.runtime.world import World

_LARGE_BYTES, _BURST = 1 << 20, 50
_SECONDS = 1.0  # for each measurement, so that slow links do not take minutes


class Load(Message, step=Step("load")):
    """A message that is not answered."""

    filling: np.ndarray = array("u1", "size")


class Ping(Load, step=Step("ping")):
    """A message that is answered."""


class Pong(Message, step=Step("pong")):
    """The empty answer."""


def calibrate(world: World) -> LinkModel | None:
    """Measure the links, collectively. The leading rank gets the model."""
    protocol = Protocol(star(world.size - 1), steps_of(Load, Ping, Pong, Stop), _program)
    return run(protocol, world).returned.get(world.size - 1)


async def _program(node: Node) -> LinkModel | None:
    if node.index != node.lead:
        while (step := await node.next_step(node.lead)) != Stop.step.name:
            await node.receive(node.lead, Ping if step == Ping.step.name else Load)
            if step == Ping.step.name:
                node.send(node.lead, Pong())
        return None
    everyone = range(node.lead)
    some, crowd = everyone[:: max(1, len(everyone) // 4)], everyone[:64]
    empty = np.median([await _round_trip(node, [peer], 0, 1, 2000 // len(some)) for peer in some])
    large = np.median([await _round_trip(node, [peer], _LARGE_BYTES, 1, 15) for peer in some])
    burst = await _round_trip(node, everyone[:1], 0, _BURST, 15)
    to_all = await _round_trip(node, crowd, _LARGE_BYTES, 1, 15)
    node.broadcast(Stop())
    overhead = np.clip((burst - empty) / (_BURST - 1), 0, empty / 2)
    bandwidth = _LARGE_BYTES / max(large - empty, 1e-9)
    central_bandwidth = len(crowd) * _LARGE_BYTES / max(to_all - empty, 1e-9)
    return LinkModel(float(empty / 2 - overhead), float(bandwidth), float(central_bandwidth), float(overhead))


async def _round_trip(node: Node, peers: Sequence[int], size: int, burst: int, repeats: int) -> float:
    """Return the time to send each peer `burst` messages of `size` bytes, and to hear that the last has arrived.

    The answer is empty, since an echo would overlap the sending. The lower quartile is taken: just after the start,
    ranks often still share a core.
    """
    payload, times = np.zeros(size, np.uint8), list[float]()
    while len(times) < 3 or (len(times) < repeats and sum(times) < _SECONDS):
        started = perf_counter()
        node.broadcast(Load(payload), [*peers] * (burst - 1))
        node.broadcast(Ping(payload), peers)
        await node.gather(Pong, peers)
        times.append(perf_counter() - started)
    return float(np.quantile(times, 0.25))
