import json

import numpy as np

from distspca.net.link import hand_over
from distspca.net.runtime import mpi, runner
from distspca.net.runtime.protocol import Protocol, Step

SIZE = 2**31 + 13
MARKS = [0, 2**30, 2**31 - 1, SIZE - 1]


async def node(link):
    if link.node == link.lead:
        payload = await link.receive(0, "huge")
        assert len(payload) == SIZE and payload[MARKS].tolist() == [1, 2, 3, 4]
    else:
        payload = np.zeros(SIZE, np.uint8)
        payload[MARKS] = 1, 2, 3, 4
        hand_over(link, link.lead, "huge", payload)


world = mpi.MpiWorld()
traffic = runner.run(Protocol(["P1", "central"], [Step("huge")], node), world).traffic
if world.leads:
    print(json.dumps(traffic["total"]))
