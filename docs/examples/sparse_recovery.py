"""Recover a sparse signal from a quarter of its cosine transform, without ever forming the matrix."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator

from distspca import basis_pursuit

N, K, random = 128, 512, np.random.default_rng(0)
kept = random.choice(K, N, replace=False)
signal = np.zeros(K)
signal[random.choice(K, 15, replace=False)] = random.standard_normal(15)


def forward(x):
    return dct(x, norm="ortho")[kept]


def adjoint(y):
    spectrum = np.zeros(K)
    spectrum[kept] = y
    return idct(spectrum, norm="ortho")


b = forward(signal)
result = basis_pursuit.solve(LinearOperator((N, K), matvec=forward, rmatvec=adjoint, dtype=float), b, processors=4)
print(result.status, f"with an error of {abs(result.x - signal).max():.1e};", result.traffic.total)

figure, ax = plt.subplots(figsize=(8, 3.4), layout="constrained")
ax.plot(adjoint(b), color="silver", label="least squares")
ax.plot(result.x, label="basis pursuit")
ax.plot(np.flatnonzero(signal), signal[signal != 0], "o", fillstyle="none", label="true nonzeros")
ax.set(xlabel="index", ylabel="value")
figure.legend(loc="outside upper center", ncols=3)
figure.savefig("sparse_recovery.png")
