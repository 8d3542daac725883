"""Seeded 3GPP-like drops, and exact feasibility for single antennas. Rates are in nats, powers in watts."""

import numpy as np

from distspca.mimo.model.scenarios import complex_normal

NOISE = 10 ** (-95 / 10) / 1e3
# Inter-site and least distance, path loss at 1 km and for each decade, shadowing; then a macro and a pico power model.
LAYOUTS = {"uma": (500, 35, 128.1, 37.6, 8), "umi": (200, 10, 140.7, 36.7, 10)}
POWERS = {
    "uma": {"power": 10**1.6, "circuit_power": 130.0, "rho": 4.7},
    "umi": {"power": 1.0, "circuit_power": 6.8, "rho": 4.0},
}


def scenario(seed, site="uma", K=7, M=4, N=2, correlated=False):
    """(H, options of ee.solve). One user a cell, attached to its strongest site."""
    (spacing, nearest, at_km, per_decade, shadow), random = LAYOUTS[site], np.random.default_rng(seed)
    grid = [i + j * np.exp(1j * np.pi / 3) for i in range(-4, 5) for j in range(-4, 5)]
    sites = spacing * np.array(sorted(grid, key=lambda z: (round(abs(z), 6), round(np.angle(z), 6)))[:K])
    gains = []
    while len(gains) < K:
        offset = spacing / 3**0.5 * random.random() ** 0.5 * np.exp(2j * np.pi * random.random())
        lengths = abs(sites[len(gains)] + offset - sites)
        loss = at_km + per_decade * np.log10(lengths / 1e3)
        loss += shadow * (random.normal() + random.normal(size=K)) / 2**0.5
        if lengths.min() >= nearest and loss.argmin() == len(gains):
            gains.append(10 ** (-loss / 10))
    fading = complex_normal(random, K, K, N, M)
    if correlated:
        at_user, at_site = (
            np.linalg.cholesky(c ** abs(np.arange(n)[:, None] - np.arange(n))) for n, c in ((N, 0.5), (M, 0.9))
        )
        steering = np.exp(1j * np.pi * np.sin(random.uniform(-1.05, 1.05, (K, K, 1, 1))) * np.arange(M))
        fading = at_user @ fading @ at_site.T * steering
    return np.sqrt(gains)[:, :, None, None] * fading, POWERS[site] | {"noise": NOISE}


def siso_max_min(H, model):
    """Single antennas: the largest common rate, exactly, by a Perron root."""
    gains = abs(H[:, :, 0, 0]) ** 2 / model["noise"]
    direct, eye = np.diag(gains), np.eye(len(gains))
    couplings = (gains / direct[:, None] - eye + np.outer(1 / direct, row) / model["power"] for row in eye)
    return np.log1p(1 / max(abs(np.linalg.eigvals(each)).max() for each in couplings))
