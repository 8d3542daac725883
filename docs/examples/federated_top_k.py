"""Federated least squares, in which each client uploads only the largest entries of its update.

The plot counts the uploads alone, since the uplink is usually the scarce direction.
"""

import matplotlib.pyplot as plt
import numpy as np

from distspca import protocol as dp

random = np.random.default_rng(0)
A, best = random.standard_normal((8, 200, 100)), random.standard_normal(100)
b = A @ best


@dp.message
class Model:
    x: np.ndarray


@dp.message
class Update:
    change: np.ndarray


async def federated(node, local_steps=3, rate=2e-4):
    if node.index == node.lead:  # the server
        async for own in node.iterations(x=np.zeros(100)):
            node.broadcast(Model(own.x))
            own.x = own.x + (await node.sum(Update)).change / len(node.neighbours)
    else:
        async for _ in node.iterations():
            x = start = (await node.receive(node.lead, Model)).x
            for _ in range(local_steps):
                x = x - rate * A[node.index].T @ (A[node.index] @ x - b[node.index])
            node.send(node.lead, Update(x - start))


def measure(xs):
    return np.sum((A @ xs[0] - b) ** 2) / 2, abs(xs[0] - best).max()


variants = {
    "all 100 entries": {},
    "top 10": {Update: dp.TopK(10, error_feedback=False)},
    "top 10, error feedback": {Update: dp.TopK(10)},
}
results = {
    label: dp.run(federated, dp.star(8), messages=[Model, Update], codecs=codecs, measure=measure, tol=1e-4)
    for label, codecs in variants.items()
}

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for label, result in results.items():
    uploaded = result.traffic.steps["Update"].bytes
    print(f"{label}: {result.iterations} iterations, {uploaded:,} bytes uploaded")
    errors = result.history["certificate"]
    ax.semilogy(np.linspace(0, uploaded / 1000, len(errors)), errors, label=label)  # every iteration uploads as much
ax.set(xlabel="kilobytes uploaded", ylabel="largest error of the model")
ax.legend()
figure.savefig("federated_top_k.png")
