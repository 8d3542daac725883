"""Measures the links between the ranks, through the same door that the algorithms use."""

from collections.abc import Sequence
from time import perf_counter

import numpy as np

from distspca.net.cost import LinkModel
from distspca.net.link import Link
from distspca.net.protocol import STOP, Protocol, Step, node_names
from distspca.net.runner import run
from distspca.net.world import World

_LARGE_BYTES, _BURST = 1 << 20, 50


def calibrate(world: World) -> LinkModel | None:
    """Collective. The model on the leading rank."""
    steps = [Step("ping"), Step("pong"), STOP]
    return run(Protocol(node_names("P", world.size - 1), steps, _program), world).returned.get(world.size - 1)


async def _program(link: Link) -> LinkModel | None:
    if link.node != link.lead:
        while (message := await link.listen(link.lead))[0] != STOP.name:
            link.send(link.lead, "pong", message[1])
        return None
    everyone = range(link.lead)
    some = everyone[:: max(1, len(everyone) // 8)]
    empty = np.median([await _one_way(link, [node], 0, 1, 2000 // len(some)) for node in some])
    large = np.median([await _one_way(link, [node], _LARGE_BYTES, 1, 15) for node in some])
    burst = await _one_way(link, everyone[:1], 0, _BURST, 15)
    crowd = await _one_way(link, everyone[:64], _LARGE_BYTES, 1, 15)
    link.broadcast(everyone, STOP.name)
    overhead = min(burst / _BURST, empty)
    bandwidth = _LARGE_BYTES / max(large - empty, 1e-9)
    central_bandwidth = len(everyone[:64]) * _LARGE_BYTES / max(crowd - empty, 1e-9)
    return LinkModel(*map(float, (empty - overhead, bandwidth, central_bandwidth, overhead)))


async def _one_way(link: Link, nodes: Sequence[int], size: int, burst: int, repeats: int) -> float:
    """Half the time for these nodes to echo `burst` messages of `size` bytes each.

    The lower quartile: just after the start, ranks often still share a core.
    """
    payload, times = np.zeros(size, np.uint8), []
    for _ in range(repeats):
        started = perf_counter()
        link.broadcast([*nodes] * burst, "ping", payload)
        await link.gather([*nodes] * burst, "pong")
        times.append(perf_counter() - started)
    return float(np.quantile(times, 0.25)) / 2
