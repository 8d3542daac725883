"""Measures the links between the ranks, through the same door that the algorithms use."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from distspca.net.ledger.cost import LinkModel
from distspca.net.link import Link
from distspca.net.runtime.protocol import STOP, Protocol, Step, node_names
from distspca.net.runtime.runner import run
from distspca.net.runtime.world import World

_LARGE_BYTES, _BURST = 1 << 20, 50
_SECONDS = 1.0  # for each measurement, so that slow links do not take minutes


def calibrate(world: World) -> LinkModel | None:
    """Collective. The model on the leading rank."""
    steps = [Step("load"), Step("ping"), Step("pong"), STOP]
    return run(Protocol(node_names("P", world.size - 1), steps, _program), world).returned.get(world.size - 1)


async def _program(link: Link) -> LinkModel | None:
    if link.node != link.lead:
        while (message := await link.listen(link.lead))[0] != STOP.name:
            if message[0] == "ping":
                link.send(link.lead, "pong")
        return None
    everyone = range(link.lead)
    some, crowd = everyone[:: max(1, len(everyone) // 4)], everyone[:64]
    empty = np.median([await _round_trip(link, [node], 0, 1, 2000 // len(some)) for node in some])
    large = np.median([await _round_trip(link, [node], _LARGE_BYTES, 1, 15) for node in some])
    burst = await _round_trip(link, everyone[:1], 0, _BURST, 15)
    to_all = await _round_trip(link, crowd, _LARGE_BYTES, 1, 15)
    link.broadcast(everyone, STOP.name)
    overhead = np.clip((burst - empty) / (_BURST - 1), 0, empty / 2)
    bandwidth = _LARGE_BYTES / max(large - empty, 1e-9)
    central_bandwidth = len(crowd) * _LARGE_BYTES / max(to_all - empty, 1e-9)
    return LinkModel(float(empty / 2 - overhead), float(bandwidth), float(central_bandwidth), float(overhead))


async def _round_trip(link: Link, nodes: Sequence[int], size: int, burst: int, repeats: int) -> float:
    """The time to send each of these nodes `burst` messages of `size` bytes, and to hear that the last has arrived.

    The answer is empty, since an echo would overlap the sending. The lower quartile is taken: just after the start,
    ranks often still share a core.
    """
    payload, times = np.zeros(size, np.uint8), list[float]()
    while len(times) < 3 or (len(times) < repeats and sum(times) < _SECONDS):
        started = perf_counter()
        link.broadcast([*nodes] * (burst - 1), "load", payload)
        link.broadcast(nodes, "ping", payload)
        await link.gather(nodes, "pong")
        times.append(perf_counter() - started)
    return float(np.quantile(times, 0.25))
