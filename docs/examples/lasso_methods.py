"""Solve one LASSO problem by five methods, and plot the duality gap against bytes and against rounds."""

import matplotlib.pyplot as plt
import numpy as np

import distspca
from distspca import lasso

random = np.random.default_rng(0)
A = random.standard_normal((300, 1200))
x = random.standard_normal(1200) * (random.random(1200) < 0.05)
b = A @ x + 0.1 * random.standard_normal(300)

methods = ["stela", "accelerated", "fista", "block", "working-set"]
results = {method: lasso.solve(A, b, mu_ratio=0.05, method=method, processors=8) for method in methods}
print(distspca.table(results)[["status", "objective", "iterations", "bytes", "rounds"]])

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
distspca.plot(results, x="bytes", ax=left)
distspca.plot(results, x="rounds", ax=right)
left.legend(loc="lower left", fontsize="small")
right.get_legend().remove()
right.set_ylabel("")
figure.savefig("lasso_methods.png")
