"""Least squares on a ring of eight nodes, by decentralised gradient descent and by gradient tracking.

Each node has some rows of the data, and talks only to its two neighbours.
"""

import matplotlib.pyplot as plt
import numpy as np

import distspca
from distspca import protocol as dp

random = np.random.default_rng(0)
A, b = random.standard_normal((8, 300, 100)), random.standard_normal((8, 300))
best = np.linalg.lstsq(A.reshape(-1, 100), b.ravel())[0]


@dp.message
class Iterate:
    x: np.ndarray


@dp.message
class Estimate:
    x: np.ndarray  # the iterate
    y: np.ndarray  # the estimate of the mean gradient


def gradient(node, x):
    return A[node.index].T @ (A[node.index] @ x - b[node.index])


async def descent(node, step=2e-4):
    async for own in node.iterations(x=np.zeros(100)):
        heard = await node.exchange(Iterate(own.x))
        own.x = sum(w * heard[j].x for j, w in node.weights.items()) - step * gradient(node, own.x)


async def tracking(node, step=2e-4):
    async for own in node.iterations(x=np.zeros(100), y=gradient(node, np.zeros(100))):
        heard = await node.exchange(Estimate(own.x, own.y))
        sent = heard[node.index]  # this node's own message, as its neighbours decode it
        x = own.x + sum(w * (heard[j].x - sent.x) for j, w in node.weights.items()) - step * own.y
        y = own.y + sum(w * (heard[j].y - sent.y) for j, w in node.weights.items())
        own.x, own.y = x, y + gradient(node, x) - gradient(node, own.x)


def measure(xs):
    """Return the objective at the nodes' mean, and the largest error of any node."""
    return np.sum((A @ xs.mean(axis=0) - b) ** 2) / 2, abs(xs - best).max()


common = {"graph": dp.ring(8), "messages": [Iterate, Estimate], "measure": measure, "max_iter": 300}
results = {
    "gradient descent": dp.run(descent, **common),
    "tracking": dp.run(tracking, **common),
    "tracking, 4 bits": dp.run(tracking, codecs={Estimate: dp.Quantised(4)}, **common),
}
print(distspca.table(results)[["status", "certificate", "iterations", "bytes"]])

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
distspca.plot(results, x="bytes", ax=ax)
figure.savefig("gradient_tracking.png")
