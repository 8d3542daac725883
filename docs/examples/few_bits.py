"""Solve a LASSO problem to the same duality gap on fewer and fewer bits, and see what that saves and costs."""

import matplotlib.pyplot as plt
import numpy as np

from distspca import lasso

random = np.random.default_rng(0)
A = random.standard_normal((400, 800))
x = random.standard_normal(800) * (random.random(800) < 0.1)
b = A @ x + 0.1 * random.standard_normal(400)

precisions = [64, 32, 16, 8, 4]
results = {
    method: [lasso.solve(A, b, mu_ratio=0.1, method=method, bits=bits, processors=4) for bits in precisions]
    for method in ("stela", "block")
}

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
labels = [str(bits) for bits in precisions]
for method, runs in results.items():
    print(method, {bits: run.traffic.total.bytes for bits, run in zip(precisions, runs)})
    left.semilogy(labels, [run.traffic.total.bytes for run in runs], "o-", label=method)
    right.plot(labels, [run.iterations for run in runs], "o-", label=method)
left.set(xlabel="bits an entry", ylabel="bytes to a gap of 1e-6")
right.set(xlabel="bits an entry", ylabel="iterations", ylim=0)
left.legend()
figure.savefig("few_bits.png")
