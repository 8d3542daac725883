"""How many bits does the fronthaul need? The central unit solves on quantised channels, and we score the true ones."""

import matplotlib.pyplot as plt
import numpy as np

from distspca import ee

precisions = [3, 4, 6, 8, 10]
drops = [ee.urban_drop("urban-macro", cells=3, rx=2, tx=4, seed=seed) for seed in range(5)]


def efficiency(drop, bits):
    result = ee.solve(drop.H, serving=drop.serving, flow="cran", method="accelerated", bits=bits, **drop.options)
    return result.objective


exact = np.array([efficiency(drop, 64) for drop in drops])
shares = 100 * np.array([[efficiency(drop, bits) for drop in drops] for bits in precisions]) / exact
for bits, share in zip(precisions, shares):
    print(f"{bits} bits: {share.mean():.2f}% of the efficiency with exact channels")

figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
ax.plot(precisions, shares, color="lightgrey")[0].set_label("single drops")
ax.plot(precisions, shares.mean(axis=1), "o-", label="mean")
ax.set(xlabel="bits for each real entry of a channel", ylabel="efficiency (% of exact channels)")
ax.legend()
figure.savefig("fronthaul_bits.png")
