"""Every node sends every other one arrays of each type and several sizes, and checks what it gets."""

import json

import numpy as np
from support import bare

from distspca.net.messages.payloads import DTYPES
from distspca.net.messages.steps import Step
from distspca.net.runtime import mpi, runner
from distspca.net.runtime.world import World


def payloads(sender, receiver):
    return [(np.arange(size) + 10 * sender + receiver).astype(dtype) for dtype in DTYPES for size in (0, 3, 10_003)]


async def node(link):
    others = [other for other in range(link.lead + 1) if other != link.node]
    for other in others:
        for payload in payloads(link.node, other):
            link.send(other, "any", payload)
    for other in reversed(others):
        for expected in payloads(other, link.node):
            np.testing.assert_array_equal(await link.receive(other, "any"), expected, strict=True)


mpi.LARGEST_COUNT = 1000
world, protocol = mpi.MpiWorld(), bare(4, [Step("any")], node)
traffic = runner.run(protocol, world).traffic
if world.leads:
    print(json.dumps({"mpi": traffic.as_dict(), "alone": runner.run(protocol, World()).traffic.as_dict()}))
