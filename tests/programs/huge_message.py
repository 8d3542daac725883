import json

import numpy as np

from distspca.net.runtime import mpi, runner
from distspca.net.runtime.protocol import Protocol
from distspca.protocol import Message, Step, array, star

SIZE = 2**31 + 13
MARKS = [0, 2**30, 2**31 - 1, SIZE - 1]


class Huge(Message, step=Step("huge")):
    payload: np.ndarray = array("u1", "size")


async def program(node):
    if node.index == node.lead:
        payload = (await node.receive(0, Huge)).payload
        assert len(payload) == SIZE and payload[MARKS].tolist() == [1, 2, 3, 4]
    else:
        payload = np.zeros(SIZE, np.uint8)
        payload[MARKS] = 1, 2, 3, 4
        node.hand_over(node.lead, Huge(payload))


world = mpi.MpiWorld()
traffic = runner.run(Protocol(star(1), [Huge.step], program), world).traffic
if world.leads:
    print(json.dumps(traffic["total"]))
